"""Offsets in a `Source`, and in the text as it was typed, which may be longer."""

import re
from bisect import bisect_left, bisect_right

from sojourn.dsl.source import Source, Span

_MAY_BE_DROPPED = re.compile("(?<=\r)\n|[^\x00-\x7f]")


class TypedText:
    def __init__(self, text: str, name: str) -> None:
        self.text, self.source = text, Source.of(text, name)
        self._dropped: list[int] = []
        for found in _MAY_BE_DROPPED.finditer(text):
            kept = Source.of(found[0], name).text
            place = found.start() - len(self._dropped)
            if found[0] == "\n" or not (kept and self.source.text.startswith(kept, place)):
                self._dropped.append(found.start())
        self._gaps = [offset - count for count, offset in enumerate(self._dropped)]

    def in_source(self, offset: int) -> int:
        return offset - bisect_left(self._dropped, offset)

    def as_typed(self, span: Span) -> tuple[int, int]:
        """Where a span starts and ends, without the dropped characters around it."""
        start = span.start + bisect_right(self._gaps, span.start)
        return start, max(start, span.end + bisect_left(self._gaps, span.end))
