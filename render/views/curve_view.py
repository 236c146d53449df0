"""Measures against time, as a table or a plot."""

from __future__ import annotations

from typing import Any

import numpy as np

from sojourn.dsl.wording import printable
from sojourn.render.formats.plain import csv_table, html_notes, html_table, json_text, text_table
from sojourn.render.numbers import error_text, supported
from sojourn.render.views.result_view import measures_data
from sojourn.runtime.results.columns import error_headings, measure_headings
from sojourn.runtime.results.curve import Curve

_MOST_HTML_ROWS = 40


def curve_text(curve: Curve, form: str) -> str:
    if form == "json":
        return json_text(_data(curve))
    if form == "csv":
        columns = {"time": curve.times} | {h: curve[name] for name, h in _headings(curve).items()}
        if curve.method == "simulation":
            columns |= {h: curve.error(name) for name, h in error_headings(curve, ["time"]).items()}
        return csv_table(list(columns), np.column_stack(list(columns.values())).tolist())
    return f"{printable(curve.model)}\n{_how(curve)}\n\n{text_table(*_rows(curve, slice(None)))}"


def curve_html(curve: Curve) -> str:

    shown = np.unique(np.linspace(0, len(curve.times) - 1, _MOST_HTML_ROWS).astype(int))
    part = f"; {len(shown)} of {len(curve.times)} times" * (len(shown) < len(curve.times))
    notes = html_notes(curve.notes)
    return html_table(*_rows(curve, shown), caption=f"{curve.model} ({_how(curve)}{part})") + notes


def _headings(curve: Curve) -> dict[str, str]:
    return measure_headings(curve, ["time"])


def _how(curve: Curve) -> str:
    seed = "" if curve.seed is None else f", seed {curve.seed}"
    return curve.method + seed + ", totals over (0, time]" * curve.total


def _rows(curve: Curve, shown: Any) -> tuple[list[str], list[tuple[str, ...]]]:
    header, columns = ["time"], [[supported(time, most=15) for time in curve.times[shown].tolist()]]
    for name, heading in _headings(curve).items():
        values, errors = curve[name][shown].tolist(), curve.error(name)[shown].tolist()
        header.append(heading)
        columns.append([supported(*pair, most=10) for pair in zip(values, errors, strict=True)])
        if curve.methods[name] == "simulation":
            header.append("± (95%)")
            columns.append(list(map(error_text, errors)))
    return header, list(zip(*columns, strict=True))


def _data(curve: Curve) -> dict[str, Any]:
    data = {
        "model": curve.model,
        "method": curve.method,
        "parameters": curve.parameters,
        "total": curve.total,
        "times": curve.times,
        "measures": measures_data(curve),
        "notes": curve.notes,
    }
    return (
        data if curve.seed is None else {**data, "seed": curve.seed, "simulation": curve.simulation}
    )
