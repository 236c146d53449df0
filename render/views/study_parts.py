"""What the tables and plots of all studies share."""

from collections.abc import Sequence
from typing import Any

from sojourn.render.formats.blocks import Table
from sojourn.render.formats.plain import html_notes, html_table, html_text, text_page, text_table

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
        heading = f"<p><b>{html_text(study.model)}</b> ({html_text(how(study))})</p>"
        return heading + "".join(map(html_table, tables)) + html_notes([*study.notes, *notes])
    return text_page(study.model, how(study), *map(text_table, tables))
