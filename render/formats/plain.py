"""Rows as aligned text, CSV or HTML, and data as strict JSON. A user's text stays text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sojourn.dsl.wording import printable, width


def text_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], right: Iterable[int] = ()
) -> str:
    """Columns are flush left, but for those in `right`."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(width, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * size for size in widths])
    flush_right = set(right)

    def padded(index: int, cell: str) -> str:
        gap = " " * (widths[index] - width(cell))
        return gap + cell if index in flush_right else cell + gap

    return "".join(
        "  ".join(padded(*item) for item in enumerate(line)).rstrip() + "\n" for line in lines
    )


def csv_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Numbers carry full precision; an undefined one is an empty cell.

    A heading that comes again is numbered, since a reader by name would drop one of the columns.
    """
    import csv
    import io

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    earlier = [(name, header[:i].count(name)) for i, name in enumerate(header)]
    writer.writerow(_cell(f"{name} ({n + 1})" if n else name) for name, n in earlier)
    writer.writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return ("'" if value.lstrip()[:1] in tuple("=+-@") else "") + printable(value)
    return "" if value is None or value != value else value


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]], caption: str = "") -> str:
    from html import escape

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(printable(c))}</{tag}>" for c in cells) + "</tr>"

    title = f"<caption>{escape(printable(caption))}</caption>" if caption else ""
    body = "".join(line("td", row) for row in rows)
    return f"<table>{title}<thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def html_notes(notes: Iterable[str]) -> str:
    from html import escape

    return "".join(f"<p>Note: {escape(printable(note))}</p>" for note in notes)


def json_text(data: Any) -> str:
    """Infinity is the text "inf", and an undefined value is null."""
    import json

    text = json.dumps(_strict(data), indent=2, ensure_ascii=False, allow_nan=False)
    if not text.replace("\n", "").isprintable():
        text = "".join(c if c.isprintable() or c == "\n" else json.dumps(c)[1:-1] for c in text)
    return text + "\n"


def _strict(data: Any) -> Any:
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, float) and not math.isfinite(data):
        return None if math.isnan(data) else str(data)
    if isinstance(data, Mapping):
        return {key: _strict(value) for key, value in data.items()}
    return [_strict(item) for item in data] if isinstance(data, list | tuple) else data
