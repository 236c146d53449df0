"""Measures against time, as a table or a plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.dsl.diagnostics import printable
from sojourn.render.figures import finish_figure, label, line_style, new_figure, spans_decades
from sojourn.render.files import PathName
from sojourn.render.numbers import error_text, supported
from sojourn.render.tables import csv_table, html_notes, html_table, json_text, text_table
from sojourn.runtime.columns import error_headings, measure_headings
from sojourn.runtime.curve import Curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_HTML_ROWS = 40
_PROBABILITIES = {"reliability", "unreliability", "availability", "unavailability"}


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
        if curve.method == "simulation":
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
        "measures": {name: {"value": curve[name], "error": curve.error(name)} for name in curve},
        "notes": curve.notes,
    }
    return (
        data if curve.seed is None else {**data, "seed": curve.seed, "simulation": curve.simulation}
    )


def curve_plot(curve: Curve, path: PathName | None = None) -> Figure:
    """Measures of like size share a panel. A simulated one has its interval as a band."""
    order = np.argsort(curve.times)
    times, panels, headings = curve.times[order], _panels(curve), _headings(curve)
    figure = new_figure(height=1.8 + 2.2 * len(panels))
    all_axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, names in zip(all_axes, panels, strict=True):
        for name in names:
            values = np.where(np.isfinite(curve[name]), curve[name], np.nan)[order]
            style = line_style(list(curve).index(name), len(times))
            axes.plot(times, values, label=label(headings[name]), **style)
            if curve.method == "simulation":
                half = np.nan_to_num(curve.error(name)[order], posinf=np.nan)
                axes.fill_between(
                    times,
                    values - half,
                    values + half,
                    color=style["color"],
                    alpha=0.2,
                    linewidth=0,
                )
        shown = np.concatenate([curve[name] for name in names])
        if spans_decades(times):
            axes.set_xscale("log")
            if shown.min() > 0 and np.median(shown) < 1e-2 * shown.max():
                axes.set_yscale("log")
        plain = "probability" if set(names) <= _PROBABILITIES and not curve.total else "value"
        axes.set_ylabel(
            (label(headings[names[0]]) if len(names) == 1 else plain)
            + ", total up to t" * curve.total
        )
        axes.grid(alpha=0.3)
        axes.legend(title="with 95% intervals" if curve.method == "simulation" else None)
    all_axes[0].set_title(label(curve.model), fontsize=10, wrap=True)
    all_axes[-1].set_xlabel("time t")
    return finish_figure(figure, path)


def _panels(curve: Curve) -> list[list[str]]:
    panels: list[tuple[float, list[str]]] = []
    for name in curve:
        size = float(np.abs(np.nan_to_num(curve[name], posinf=0, neginf=0)).max())
        for other, names in panels:
            if size <= 10 * other and other <= 10 * size:
                names.append(name)
                break
        else:
            panels.append((size, [name]))
    return [names for _, names in panels]
