"""Layout: what it changes, and what it never may."""

import re
from random import Random

import pytest
from support import ROOT

import sojourn
from sojourn.dsl import parse, syntax
from sojourn.dsl.editing import formatter
from sojourn.dsl.editing.formatter import formatted
from sojourn.dsl.editing.token_roles import lines_of
from sojourn.dsl.source import Source

MODELS = sorted(ROOT.glob("models/*/*.rel"))


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("", ""),
        ("\n\n  # note  \n\n\n\nmodel'T'\n\n", '# note\n\nmodel "T"\n'),
        ("param x=- 2**-a+( b )*c [ 1 ]", "param x = -2^-a + (b) * c[1]\n"),
        ("PARAM λ₁ = 2×10⁻³ “rate”", 'param λ₁ = 2 * 10⁻³  "rate"\n'),
        ("let x=y² ³", "let x = y² ³\n"),
        ("var x [ i in 1 .. n-1 ]:1. .. .5e1=0", "var x[i in 1..n - 1]: 1. .. .5e1 = 0\n"),
        ("state A,B Up non-regenerative[ t ]", "state A, B up nonregenerative [t]\n"),
        ("rate->on rate rate as as", "rate -> on  rate rate  as as\n"),
        ("A→{B:p,C:1−p}rate(x)#why", "A -> {B: p, C: 1 - p}  rate (x)  #why\n"),
        ("activity(a,b)~downton(r=.4)resume", "activity (a, b) ~ downton(r = .4) resume\n"),
        (
            "for i in 1..2:when not(x≥1)->{(x+=1):p,():q}on a[i]restart b",
            "for i in 1..2: when not (x >= 1) -> {(x += 1): p, (): q}  on a[i]  restart b\n",
        ),
        ("let x = 1\r\n\r\nlet y = [1,\r\n2]", "let x = 1\r\n\r\nlet y = [1,\r\n         2]\r\n"),
        ("let x = [1,5, 2,5]\nlet long=1", "let x = [1,5, 2,5]\nlet long = 1\n"),
        (
            "let x = [ # all\n[1,\n2], # one\n\n\n# two\n[\n3\n]\n]",
            "let x = [  # all\n    [1,\n     2],  # one\n\n    # two\n    [\n        3\n    ]\n]\n",
        ),
    ],
)
def test_layout(typed, expected):
    assert formatted(typed) == expected
    assert formatted(expected) == expected


def test_neighbours_line_up_and_outliers_do_not():
    expected = """\
param λ    = 0.01  "failures"
# A comment does not end a group.
param 修理 = 2     "repairs"
param a_name_that_is_very_much_longer = 3

param c = 1

state Both up   initial         "one waits"
state None down         [busy]  "none works"

Both -> {One: c, None: 0}  rate λ     as call
None -> Both               on repair           # afresh
"""
    assert formatted(re.sub(" +", " ", expected)) == expected


def test_lining_up_makes_no_line_too_long():
    text = f"let a = {'1 + ' * 22}1\nlet longer = 2\n"
    assert formatted(text) == text


@pytest.mark.parametrize("value", ["[1,5, 2,5]", "1·5", "5*10-3"])
def test_the_warning_about_a_doubtful_number_survives(value):
    assert parse(formatted(f"param x={value}")).warnings


def test_a_deep_expression():
    text = f"let x = {'1 + (' * 190}1{')' * 190}\n"
    assert formatted(text) == text


@pytest.mark.parametrize(("old", "new"), [("1", "2"), ("# a", "# b"), ("1", "(")])
def test_a_layout_that_changed_the_content_is_refused(old, new, monkeypatch):
    monkeypatch.setattr(formatter, "_spelling", lambda word: word.span.text.replace(old, new))
    with pytest.raises(sojourn.SojournError, match="left as it is"):
        formatted("let x = 1 # a")


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_bundled_models_keep_their_meaning(path):
    text = path.read_text(encoding="utf-8")
    assert parse(formatted(text)) == parse(text)
    assert formatted(formatted(text)) == formatted(text)


SHAPES = {
    "S": [
        "model Q",
        "param N = E Q",
        "let N [ N in A .. A ] = E",
        "activity N ~ L resume Q",
        "activity ( N , N ) ~ L",
        "correlate N , N [ E ] by L",
        "state N , N Up initial [ N , N ] Q",
        "state N down non-regenerative",
        "state N [ ]",
        "var N : A .. A = E",
        "down when E",
        "tag N when E Q",
        "measure N = N ( E -> E , )",
        "N -> N T",
        "N → { N : E , N : E } T",
        "R",
    ],
    "R": ["when E -> N += E , N [ E ] = E T", "when E -> { ( ) : E } T", "for N in A .. A : R"],
    "T": ["rate E", "on N restart N , N as N", "after L as N"],
    "L": ["N ( N = E , E )"],
    "E": ["A", "A", "A ≤ A AND not N or not - A", "A if A else A"],
    "A": ["N", "D", "N", "D", "- A", "A − A", "N ** A", "x ²", "( E )", "[ E , ]", "N ( E ) [ D ]",
          "N ( E for N in A .. A )"],
    "N": "x λ₁ 𝜇 修理 rate on up state param when as resume initial Up after by model".split(),
    "D": ["1", "1.", ".5", "1e-3", "２"],
    "Q": ['"a # b"', "'it \"is\"'", "“x”", r'"end\\"', '""'],
}  # fmt: skip


def random_file(random):
    """Statements of every form, with names that look like keywords, spaced at random."""

    def tokens(shape, depth):
        for part in shape.split(" "):
            if part not in SHAPES:
                yield part
            elif part == "Q":
                yield random.choice(SHAPES[part])
            else:
                yield from tokens(
                    random.choice(SHAPES[part][: None if depth < 5 else 2]), depth + 1
                )

    text = ""
    for _ in range(random.randint(1, 8)):
        depth = 0
        for token in tokens("S", 0):
            depth += (token in "([{") - (token in ")]}")
            gaps = [" ", " ", "\t ", "\u00a0"] + ["\n", " # c\n\n # d\n"] * (depth > 0)
            text += token + random.choice(gaps + [""] * 3 * (token in "([{,:~"))
        text += random.choice(["\n", "\n", "\n\n\n", "# e \n", "\n  #f\n"])
    return text


@pytest.mark.parametrize("seed", range(100))
def test_any_file_keeps_its_tree_comments_and_groups(seed):
    text = random_file(Random(seed))
    laid_out = formatted(text)
    assert parse(laid_out) == parse(text)
    assert formatted(laid_out) == laid_out

    def outline(text):
        """Comments, lines of code and blank lines, in their order."""
        text = re.sub(r"\n\s*\n", "\n\n", text.strip())
        return [(bool(line.split()), re.findall("# ?[c-f]", line)) for line in text.split("\n")]

    assert outline(laid_out) == outline(text)


@pytest.mark.parametrize("seed", range(50))
def test_words_are_keywords_exactly_where_the_parser_takes_them_so(seed):
    text = random_file(Random(seed))
    tree = parse(text)
    flags = {id(flag) for s in tree.statements for flag in getattr(s, "flags", ())}
    flags |= {id(s.status) for s in tree.statements if isinstance(s, syntax.Status)}
    parsed = [n.text for n in tree.walk() if isinstance(n, syntax.Name) and id(n) not in flags]
    words = (word for line in lines_of(Source.of(text, "")) for word in line)
    others = ("keyword", "flag", "string")
    names = [w.text for w in words if w.text.isidentifier() and w.role not in others]
    assert sorted(map(str.lower, names)) == sorted(map(str.lower, parsed))
