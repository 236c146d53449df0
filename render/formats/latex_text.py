"""Text as LaTeX for pdflatex. Text is never a command."""

import re
import unicodedata

from sojourn.dsl.greek import LETTERS, spelled_out
from sojourn.dsl.wording import printable


def _table(pairs: str) -> dict[str, str]:
    return {pair[0]: pair[1:] for pair in pairs.split()}


MATH = {
    **{letter: f"\\{name}" for name, letter in LETTERS.items()},
    **_table(r"""
        ε\varepsilon φ\varphi ς\varsigma οo −- ∗* ′\prime ∞\infty ±\pm ×\times ·\cdot ÷\div ≤\leq
        ≥\geq ≠\neq ≈\approx →\rightarrow ←\leftarrow ↔\leftrightarrow ⇒\Rightarrow ⇢\dashrightarrow
        ⇾-\!\!\triangleright •\bullet ◦\circ °{}^\circ √\surd ∑\Sigma ∫\int ∈\in ∂\partial
        ²{}^2 ³{}^3
    """),
}
_TEXT = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),
    **_table(r"""
        \\textbackslash{} ^\textasciicircum{} ~\textasciitilde{} <\textless{} >\textgreater{}
        |\textbar{} "\textquotedbl{} `\textasciigrave{} ß\ss{} æ\ae{} Æ\AE{} œ\oe{} Œ\OE{} ø\o{}
        Ø\O{} ł\l{} Ł\L{} đ\dj{} Đ\DJ{} ð\dh{} þ\th{} ı\i{} –\textendash{} —\textemdash{}
        ‘\textquoteleft{} ’\textquoteright{} “\textquotedblleft{} ”\textquotedblright{}
        …\ldots{} €\texteuro{} £\pounds{} ¥\textyen{} §\S{} ©\textcopyright{} ¿\textquestiondown{}
        ¡\textexclamdown{} «\guillemotleft{} »\guillemotright{} '\textquotesingle{}
    """),
}
_ACCENTS = _table(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv"
    " \u0327c \u0328k"
)
_ONLY_IN_T1 = '"đĐðÐþÞŋŊ«»‹›„‚˛\u0328'
"""LaTeX knows these, but its default fonts lack them."""
_LONGEST_WORD = 24
"""A longer one may not fit a narrow column."""


def text(plain: str, breaking: bool = True, packages: bool = True) -> str:
    """With `breaking`, a line may end inside a word that is longer than any column.

    With the `packages` of a report it is ASCII. Without, letters stay as they are, so that a
    document with fonts for their script shows them; any other needs their `stand_ins`.
    """
    plain = unicodedata.normalize("NFC", printable(plain))
    parts, write = [], _character if packages else _bare_character
    for run in re.findall(r"\S+|\s", plain):
        glue = r"\allowbreak{}" if breaking and len(run) > _LONGEST_WORD else ""
        parts.append(glue.join("".join(map(write, run[i : i + 6])) for i in range(0, len(run), 6)))
    # After the end of a row, these would be read as its options.
    start = "{}" * (not packages and plain.lstrip().startswith(("[", "*")))
    # These pairs would melt into one sign.
    return start + re.sub(r"([-,])(?=\1)", r"\1{}", "".join(parts))


def text_in_math(plain: str) -> str:
    """Upright, with amsmath only. A notebook reads no command inside \\text, so few stand there."""
    return "".join(
        f"{{{greek(run)}}}"
        if len(run) == 1 and greek(run)
        else r"\_"
        if run == "_"
        else f"\\text{{{text(run, breaking=False, packages=False).removeprefix('{}')}}}"
        for run in re.findall(r"[^_Α-ω]+|.", plain)
    )


def greek(word: str) -> str | None:
    """The command for a Greek letter, which may be spelled out."""
    name = spelled_out(word)
    return f"\\{name}" if name in LETTERS and word in (name, LETTERS[name]) else None


def stand_ins(latex: str) -> str:
    """Lines that let pdflatex write [U+code] for each character that it has no font for."""
    line = "\\expandafter\\providecommand\\csname u8:\\detokenize{%s}\\endcsname{{[U+%04X]}}\n"
    return "".join(line % (c, ord(c)) for c in sorted(set(latex)) if c > "ÿ")


def _bare_character(character: str) -> str:
    if set(unicodedata.normalize("NFD", character)).intersection(_ONLY_IN_T1):
        return f"{{\\fontencoding{{T1}}\\selectfont{_TEXT.get(character, character)}}}"
    special = character.isascii() or character in MATH
    return _character(character) if special and character not in "[]*⇢" else character


def _character(character: str) -> str:
    if character in _TEXT or character.isascii():
        return _TEXT.get(character, character)
    if character in MATH:
        return f"\\ensuremath{{{MATH[character]}}}"
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if (plainer := unicodedata.normalize("NFKC", character)) != character:
        return "".join(map(_character, plainer))
    if base in MATH:
        return _character(base)
    return f"\\unicode{{{ord(character):04X}}}"
