"""Places as the protocol counts them: lines end at CR or LF only, and columns are code units."""

import re
from bisect import bisect_right
from itertools import accumulate

from lsprotocol import types

from sojourn.dsl.editing.offsets import TypedText
from sojourn.dsl.source import Span

_CODECS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}
_LINE_END = re.compile("\r\n|\r|\n")


class Positions:
    def __init__(self, typed: TypedText, encoding: str) -> None:
        self._typed = typed
        self._codec, self._unit = _CODECS[encoding]
        breaks = list(_LINE_END.finditer(typed.text))
        self._starts = [0, *(found.end() for found in breaks)]
        self._ends = [*(found.start() for found in breaks), len(typed.text)]

    def offset(self, position: types.Position) -> int:
        """The offset in the source. A position past the end of its line is that end."""
        if position.line >= len(self._starts):
            return len(self._typed.source.text)
        start = self._starts[position.line]
        line = self._typed.text[start : self._ends[position.line]]
        column = bisect_right(list(accumulate(map(self._units, line))), position.character)
        return self._typed.in_source(start + column)

    def range(self, span: Span) -> types.Range:
        return types.Range(*map(self._position, self._typed.as_typed(span)))

    def whole(self) -> types.Range:
        return types.Range(self._position(0), self._position(len(self._typed.text)))

    def _position(self, offset: int) -> types.Position:
        line = bisect_right(self._starts, offset) - 1
        return types.Position(line, self._units(self._typed.text[self._starts[line] : offset]))

    def _units(self, text: str) -> int:
        return len(text.encode(self._codec, "surrogatepass")) // self._unit
