"""What the tables and plots of all studies share."""

from collections.abc import Sequence
from html import escape
from typing import Any

from sojourn.dsl.wording import printable
from sojourn.render.formats.plain import html_table, text_table

Table = tuple[str, Sequence[str], Sequence[Sequence[str]]]
"""A caption, a header and rows."""
UNRESOLVED = "not resolved"


def how(study: Any) -> str:
    return str(study.method) + ("" if study.seed is None else f", seed {study.seed}")


def provenance(study: Any) -> dict[str, Any]:
    """The keys that the JSON of a study ends with."""
    seed = {} if study.seed is None else {"seed": study.seed}
    return {"model": study.model, "method": study.method, "notes": study.notes, **seed}


def document(study: Any, tables: Sequence[Table], form: str, notes: Sequence[str] = ()) -> str:
    """For the terminal, or as `html` for a notebook, where the notes have no other way out."""
    if form == "html":
        heading = f"<p><b>{escape(printable(study.model))}</b> ({escape(how(study))})</p>"
        body = "".join(html_table(header, rows, caption) for caption, header, rows in tables)
        remarks = (f"<p>Note: {escape(printable(note))}</p>" for note in (*study.notes, *notes))
        return heading + body + "".join(remarks)
    parts = [f"{printable(study.model)}\n{how(study)}\n"]
    for caption, header, rows in tables:
        title = f"{printable(caption)}\n" if caption else ""
        parts.append(title + (text_table(header, rows) if rows or not caption else ""))
    return "\n".join(parts)
