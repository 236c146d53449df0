"""Rows as aligned text, CSV or HTML, and data as strict JSON. A user's text stays text."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sojourn.dsl.wording import printable, width
from sojourn.render.formats.blocks import Table


def text_page(title: str, subtitle: str, *parts: Table | str) -> str:
    texts = (text_table(part) if isinstance(part, Table) else part for part in parts)
    return "\n".join([f"{printable(title)}\n{printable(subtitle)}\n", *texts])


def text_table(table: Table) -> str:
    """A caption with no rows stands alone."""
    caption = f"{printable(table.caption)}\n" if table.caption else ""
    if caption and not table.rows:
        return caption
    lines = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(width, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * size for size in widths])

    def padded(cell: str, size: int) -> str:
        return cell + " " * (size - width(cell))

    return caption + "".join("  ".join(map(padded, line, widths)).rstrip() + "\n" for line in lines)


def csv_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Numbers carry full precision; an undefined one is an empty cell.

    A heading that comes again is numbered, since a reader by name would drop one of the columns.
    """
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


def html_text(text: str) -> str:
    from html import escape

    return escape(printable(text))


def html_each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{html_text(text)}</{tag}>" for text in texts)


def html_table(table: Table) -> str:
    caption = html_each("caption", [table.caption]) if table.caption else ""
    head = f"<thead><tr>{html_each('th', table.header)}</tr></thead>"
    body = "".join(f"<tr>{html_each('td', row)}</tr>" for row in table.rows)
    return f"<table>{caption}{head}<tbody>{body}</tbody></table>"


def html_page(title: str, subtitle: str, table: Table, notes: Iterable[str]) -> str:
    return html_table(table._replace(caption=f"{title} ({subtitle})")) + html_notes(notes)


def html_notes(notes: Iterable[str]) -> str:
    return html_each("p", (f"Note: {note}" for note in notes))


def html_messages(messages: Iterable[object]) -> str:
    """Errors and warnings, which keep their lines."""
    from html import escape

    return "".join(f"<pre>{escape(str(message))}</pre>" for message in messages)


def json_text(data: Any) -> str:
    """Infinity is the text "inf", and an undefined value is null."""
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
