"""The kernel, in each format."""

from collections.abc import Sequence
from typing import Any

from sojourn.dsl.wording import printable
from sojourn.render.formats.plain import csv_table, html_table, json_text, text_table
from sojourn.render.numbers import supported
from sojourn.runtime.inspection.kernel_table import Kernel, Term

DIGITS = 10
_MOST_ROWS_IN_NOTEBOOK = 300
_FIRST_STEPS = "* one step, into a state that is not entered as a regenerative one"

Table = tuple[tuple[str, ...], Sequence[tuple[str, ...]]]


def kernel_text(kernel: Kernel, form: str) -> str:
    if form == "json":
        return json_text(_data(kernel))
    if form == "csv":
        return csv_table(("quantity", "from", "to", "via", "value", "error"), _csv_rows(kernel))
    terms = text_table(*_term_rows(kernel))
    if not all(term.regenerates for term in kernel.terms):
        terms += f"{_FIRST_STEPS}\n"
    return (
        f"{printable(kernel.model)}\n{_how(kernel)}\n\n{terms}\n{text_table(*_time_rows(kernel))}"
    )


def kernel_html(kernel: Kernel) -> str:
    from html import escape

    notes = list(kernel.notes)
    if not all(term.regenerates for term in kernel.terms):
        notes.insert(0, _FIRST_STEPS)
    if len(kernel.terms) > _MOST_ROWS_IN_NOTEBOOK:
        notes.append(f"Only the first {_MOST_ROWS_IN_NOTEBOOK} rows are shown.")
    captions = (f"{kernel.model} ({_how(kernel)})", "Mean times")
    tables = zip((_term_rows(kernel), _time_rows(kernel)), captions, strict=True)
    return "".join(
        html_table(header, rows[:_MOST_ROWS_IN_NOTEBOOK], caption)
        for (header, rows), caption in tables
    ) + "".join(f"<p>{escape(printable(note))}</p>" for note in notes)


def term_values(term: Term) -> tuple[str, str]:
    return (
        supported(term.probability, term.probability_error, DIGITS),
        supported(term.contribution, term.contribution_error, DIGITS),
    )


def mean_times(kernel: Kernel, row: int) -> tuple[str, str]:
    return (
        supported(kernel.sojourn[row], kernel.sojourn_error[row], DIGITS),
        supported(kernel.period[row], kernel.period_error[row], DIGITS),
    )


def _how(kernel: Kernel) -> str:
    count = len(kernel.states)
    return f"{kernel.method}, {count:,} regenerative state{'s' * (count != 1)}"


def _route(kernel: Kernel, term: Term) -> str:
    via = term.via if len(term.via) < 5 else (*term.via[:2], "...", term.via[-1])
    if via and not kernel.whole_routes:
        via = ("...", *via)
    return " > ".join(via)


def _term_rows(kernel: Kernel) -> Table:
    rows = [
        (t.source, t.target + " *" * (not t.regenerates), _route(kernel, t), *term_values(t))
        for t in kernel.terms
    ]
    if any(term.via for term in kernel.terms):
        return ("from i", "to j", "via k", "p_ij", "m_ij"), rows
    return ("from i", "to j", "p_ij", "m_ij"), [row[:2] + row[3:] for row in rows]


def _time_rows(kernel: Kernel) -> Table:
    rows = [(state, *mean_times(kernel, row)) for row, state in enumerate(kernel.states)]
    return ("state i", "sojourn μ_i", "period"), rows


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
