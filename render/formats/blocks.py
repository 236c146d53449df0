"""A document apart from its format. Every `str` in it is plain text, escaped on the way out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sojourn.render.diagram.digraph import Diagram
from sojourn.runtime.results.curve import Curve


@dataclass(frozen=True)
class Math:
    """MathML from `sojourn.render.formats.mathml`, with marks where a line may end."""

    markup: str


Inline = str | Math


def equation(left: Math, right: Math) -> Math:
    minus = right.markup.startswith("-")
    sign = '<mo form="prefix">−</mo>' * minus
    return Math(f"{left.markup}<mo>=</mo>{sign}{right.markup[minus:]}")


class Paragraph:
    def __init__(self, *parts: Inline) -> None:
        self.parts = parts


@dataclass(frozen=True)
class Omission:
    what: str
    reason: str

    def __str__(self) -> str:
        return f"{self.what} left out: {self.reason}"


@dataclass(frozen=True)
class Subheading:
    text: str


@dataclass(frozen=True)
class Table:
    header: Sequence[Inline]
    rows: Sequence[Sequence[str]]

    def trimmed(self) -> Table:
        """Without its empty columns."""
        kept = [i for i in range(len(self.header)) if any(row[i] for row in self.rows)]
        return Table([self.header[i] for i in kept], [[row[i] for i in kept] for row in self.rows])


@dataclass(frozen=True)
class Equations:
    rows: Sequence[tuple[Math, Math]]
    compact: bool = False
    """Short ones, which may stand side by side."""


@dataclass(frozen=True)
class Picture:
    diagram: Diagram


@dataclass(frozen=True)
class Plot:
    curve: Curve
    """Of one measure."""


@dataclass(frozen=True)
class Listing:
    lines: Sequence[str]


Block = Paragraph | Omission | Subheading | Table | Equations | Picture | Plot | Listing


@dataclass(frozen=True)
class Document:
    title: str
    byline: str
    sections: dict[str, list[Block]]
