"""What to say of the word under the cursor."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sojourn.cli.lsp import glossary
from sojourn.cli.lsp.analysis import Analysis
from sojourn.cli.lsp.names import Statement, Symbol
from sojourn.dsl.editing.token_roles import Word
from sojourn.dsl.wording import printable

KINDS = {
    "param": "parameter",
    "let": "derived value",
    "var": "variable",
    "activity": "activity",
    "state": "state",
    "tag": "tag",
    "measure": "measure",
    "event": "named transition",
    "index": "loop variable",
}
_LONGEST = 400
"""Characters of the author's text in a hover, which must not cover the editor."""
_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")


@dataclass(frozen=True)
class Explanation:
    markdown: str
    figure: Callable[[], str] | None = None
    """Works out a value to add, which may take a while."""


def explain(analysis: Analysis, word: Word, statement: Statement) -> Explanation | None:
    names = analysis.names
    if names.is_built_in_measure(word, statement):
        text = f"**{as_text(word.text)}**, built in: {glossary.MEASURES[word.text]}"
        redefined = word.text in names.measures
        return Explanation(text, None if redefined else partial(analysis.measure, word.text))
    if symbol := names.resolve(word, statement):
        return _declared(analysis, symbol)
    law = word.within[-1] if word.role == "argument" else word
    if law.role == "law" and law.text in glossary.FORMS:
        return Explanation(glossary.law(law.text), partial(analysis.means, law.span))
    if word.role == "function":
        meaning = {**glossary.FUNCTIONS, **glossary.MEASURE_FUNCTIONS}.get(word.text)
    elif word.role in ("keyword", "flag") or word.text in ("up", "down"):
        meaning = glossary.KEYWORDS.get(word.text)
    else:
        meaning = None
    return Explanation(meaning) if meaning else None


def _declared(analysis: Analysis, symbol: Symbol) -> Explanation:
    word, code = symbol.word, symbol.statement[: -1 if symbol.description else None]
    heading = f"**{as_text(word.text)}**, {KINDS[word.role]}"
    if symbol.description:
        heading += f": {as_text(symbol.description[:_LONGEST])}"
    figures = {
        "param": partial(analysis.value, word.text),
        "let": partial(analysis.value, word.text),
        "activity": partial(analysis.means, word.span),
        "measure": partial(analysis.measure, word.text),
    }
    if word.role == "tag" and code[0].text == "state":
        statements = analysis.names.statements
        lines = (s for s in statements if any(w.role == "tag" and w.text == word.text for w in s))
        states = ", ".join(w.text for line in lines for w in line if w.role == "state")
        return Explanation(f"{heading} of {as_text(states[:_LONGEST])}")
    written = _code_block(code[0].span.to(code[-1].span).text)
    return Explanation(f"{heading}\n\n{written}", figures.get(word.role))


def as_text(text: str) -> str:
    """An author's words, which must not become links or images."""
    return _PUNCTUATION.sub(r"\\\g<0>", printable(text))


def _code_block(code: str) -> str:
    code = re.sub(r"(?<=\S) +", " ", code[:_LONGEST]) + " ..." * (len(code) > _LONGEST)
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", code))])
    return "\n".join([f"{fence}rel", *map(printable, code.split("\n")), fence])
