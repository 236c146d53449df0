"""A model as a notebook shows it."""

from base64 import b64encode
from contextlib import suppress
from html import escape

from sojourn.compiler.model import CompiledModel
from sojourn.dsl.diagnostics import SojournError
from sojourn.dsl.wording import counted, printable
from sojourn.render.diagram import Look, model_diagram
from sojourn.render.formats.plain import html_table
from sojourn.render.views.check_view import activity_rows
from sojourn.runtime.inspection.model_check import activity_means

_MOST_DRAWN = 40


def model_html(model: CompiledModel) -> str:
    """Quick for a model of any size, and never an exception."""
    parts = [f"<p><strong>{escape(printable(model.program.title))}</strong></p>"]
    try:
        chain = model.explored(_MOST_DRAWN)
    except SojournError as error:
        parts.append(f"<pre>{escape(str(error))}</pre>")
    else:
        if chain is None:
            rules = counted(len(model.program.rules), "rule")
            parts.append(f"<p>More than {_MOST_DRAWN} states, from {rules}.</p>")
        else:
            with suppress(SojournError):
                picture = b64encode(model_diagram(model, Look()).pipe("svg")).decode()
                parts.append(
                    f'<img alt="state diagram" style="max-width: 100%"'
                    f' src="data:image/svg+xml;base64,{picture}">'
                )
    if model.parameters:
        parts.append(html_table(("parameter", "value", "description"), parameter_rows(model)))
    if model.laws:
        parts.append(html_table(*activity_rows(activity_means(model))))
    parts += [f"<pre>{escape(str(found))}</pre>" for found in model.warnings]
    return "".join(parts)


def parameter_rows(model: CompiledModel) -> list[tuple[str, str, str]]:
    def shown(value: object) -> str:
        text = str(value)
        return text if len(text) <= 80 else f"{text[:75].rpartition(',')[0]}, ...]"

    declared = model.symbolic.parameters
    return [
        (name, shown(value), declared[name].description or "")
        for name, value in model.parameters.items()
    ]
