"""The kernel, in each format."""

from typing import Any

from sojourn.dsl.wording import counted
from sojourn.render.formats.blocks import Table
from sojourn.render.formats.plain import (
    csv_table,
    html_each,
    html_table,
    json_text,
    text_page,
    text_table,
)
from sojourn.render.numbers import supported
from sojourn.runtime.inspection.kernel_table import Kernel, Term

_DIGITS = 10
"""More than a paper prints, and few enough for two columns."""
_MOST_ROWS_IN_NOTEBOOK = 300
"""A notebook stores all that it shows."""
_FIRST_STEPS = "* one step, into a state that is not entered as a regenerative one"


def kernel_text(kernel: Kernel, form: str) -> str:
    if form == "json":
        return json_text(_data(kernel))
    if form == "csv":
        return csv_table(("quantity", "from", "to", "via", "value", "error"), _csv_rows(kernel))
    terms = text_table(_term_table(kernel))
    if not all(term.regenerates for term in kernel.terms):
        terms += f"{_FIRST_STEPS}\n"
    return text_page(kernel.model, _how(kernel), terms, _time_table(kernel))


def kernel_html(kernel: Kernel) -> str:
    notes: list[str] = list(kernel.notes)
    if not all(term.regenerates for term in kernel.terms):
        notes.insert(0, _FIRST_STEPS)
    if len(kernel.terms) > _MOST_ROWS_IN_NOTEBOOK:
        notes.append(f"Only the first {_MOST_ROWS_IN_NOTEBOOK} rows are shown.")
    captions = (f"{kernel.model} ({_how(kernel)})", "Mean times")
    tables = zip((_term_table(kernel), _time_table(kernel)), captions, strict=True)
    return "".join(
        html_table(Table(table.header, table.rows[:_MOST_ROWS_IN_NOTEBOOK], caption))
        for table, caption in tables
    ) + html_each("p", notes)


def term_values(term: Term) -> tuple[str, str]:
    return (
        supported(term.probability, term.probability_error, _DIGITS),
        supported(term.contribution, term.contribution_error, _DIGITS),
    )


def mean_times(kernel: Kernel, row: int) -> tuple[str, str]:
    return (
        supported(kernel.sojourn[row], kernel.sojourn_error[row], _DIGITS),
        supported(kernel.period[row], kernel.period_error[row], _DIGITS),
    )


def _how(kernel: Kernel) -> str:
    return f"{kernel.method}, {counted(len(kernel.states), 'regenerative state')}"


def _route(kernel: Kernel, term: Term) -> str:
    via = term.via if len(term.via) < 5 else (*term.via[:2], "...", term.via[-1])
    if via and not kernel.whole_routes:
        via = ("...", *via)
    return " > ".join(via)


def _term_table(kernel: Kernel) -> Table:
    rows = [
        (t.source, t.target + " *" * (not t.regenerates), _route(kernel, t), *term_values(t))
        for t in kernel.terms
    ]
    if any(term.via for term in kernel.terms):
        return Table(("from i", "to j", "via k", "p_ij", "m_ij"), rows)
    return Table(("from i", "to j", "p_ij", "m_ij"), [row[:2] + row[3:] for row in rows])


def _time_table(kernel: Kernel) -> Table:
    rows = [(state, *mean_times(kernel, row)) for row, state in enumerate(kernel.states)]
    return Table(("state i", "sojourn μ_i", "period"), rows)


def _csv_rows(kernel: Kernel) -> list[tuple[Any, ...]]:
    rows: list[tuple[Any, ...]] = []
    for term in kernel.terms:
        ends = (term.source, term.target, " > ".join(term.via))
        kind = "" if term.regenerates else "step_"
        rows.append((f"{kind}probability", *ends, term.probability, term.probability_error))
        rows.append((f"{kind}contribution", *ends, term.contribution, term.contribution_error))
    for row, state in enumerate(kernel.states):
        rows.append(("sojourn", state, "", "", kernel.sojourn[row], kernel.sojourn_error[row]))
        rows.append(("period", state, "", "", kernel.period[row], kernel.period_error[row]))
    return rows


def _data(kernel: Kernel) -> dict[str, Any]:
    states = kernel.states

    def nested(matrix: Any) -> dict[str, dict[str, float]]:
        return {
            state: {states[j]: matrix[i, j] for j in kernel.probability[i].nonzero()[0]}
            for i, state in enumerate(states)
        }

    def flat(term: Term) -> dict[str, Any]:
        fields = dict(vars(term))
        return {"from": fields.pop("source"), "to": fields.pop("target"), **fields}

    return {
        "model": kernel.model,
        "method": kernel.method,
        "parameters": kernel.parameters,
        "states": states,
        "probability": nested(kernel.probability),
        "contribution": nested(kernel.contribution),
        **{
            name: dict(zip(states, getattr(kernel, name), strict=True))
            for name in ("sojourn", "period", "sojourn_error", "period_error")
        },
        "terms": [flat(term) for term in kernel.terms],
        "whole_routes": kernel.whole_routes,
        "notes": kernel.notes,
    }
