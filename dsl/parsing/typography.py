"""Characters as PDFs and word processors set them, mapped to what the author meant."""

import unicodedata
from functools import lru_cache

LETTER = "\x01"
"""Stands for any letter beyond ASCII."""
NAME_PART = "\x02"
"""Stands for what may go on a name but not begin one: a subscript digit, an accent."""
SUPERSCRIPT = "\x03"
UNKNOWN = "\x04"
"""Stand for any raised character, and for any that has no meaning."""

OPERATORS = {"→": "->", "≤": "<=", "≥": ">=", "≠": "!=", "**": "^", "-->": "->"}
"""Other spellings of an operator, after folding."""

_ALIKE = {
    "-": "−–—‐‑‒﹣",
    "*": "×·⋅∙•∗✕",
    "/": "÷∕⁄",
    "~": "∼˜",
    "^": "ˆ",
    ":": "∶",
    "→": "→⟶➔➝➞\uf0e0",  # the last is the Wingdings arrow that Word makes of -->
    "≤": "≤⩽≦",
    "≥": "≥⩾≧",
    "≠": "≠",
    "“": "“”„‟«»″＂",
    UNKNOWN: "＼",
    "'": "‘’‚",
    " ": "\u200c\u200d\x1a",
}
_FOLDED = {other: plain for plain, others in _ALIKE.items() for other in others}


def fold(text: str) -> str:
    """A text of the same length in a small alphabet, so that offsets hold for both."""
    return text.translate({ord(character): _fold(character) for character in set(text)})


def normal_name(text: str) -> str:
    """The form in which names are compared."""
    # The time that normalising takes grows with the square of a run of accents.
    return text if text.isascii() or len(text) > 1000 else unicodedata.normalize("NFKC", text)


@lru_cache(maxsize=4096)
def _fold(character: str) -> str:
    if character == "\n" or " " <= character <= "~":
        return character
    if character in _FOLDED:
        return _FOLDED[character]
    if character.isspace():
        return " "
    # Before NFKC, which would turn λ² into the name λ2.
    form = unicodedata.decomposition(character)
    if form.startswith("<super>"):
        return SUPERSCRIPT
    normal = unicodedata.normalize("NFKC", character)
    if form.startswith("<wide>") and normal.isascii():
        return normal
    if normal.isidentifier() and "·" not in normal:
        return LETTER
    return NAME_PART if ("a" + normal).isidentifier() and "·" not in normal else UNKNOWN
