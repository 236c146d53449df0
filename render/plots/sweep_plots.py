"""A sweep as a family of curves or as a heat map, with a panel for each measure."""

import math
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from sojourn.compiler.numerics.arrays import Floats
from sojourn.dsl.diagnostics import SojournError
from sojourn.render.files import PathName
from sojourn.render.plots.figures import (
    axis_label,
    finished,
    finite,
    label,
    line_style,
    panel_grid,
    spans_decades,
)
from sojourn.runtime.results.columns import measure_headings
from sojourn.runtime.results.studies import Sweep
from sojourn.runtime.studies.factors import spoken_value

_MOST_CURVES = 12
"""A reader can hardly tell more apart."""
_LABEL_BOX = {"facecolor": "white", "linewidth": 0, "pad": 1}


def plot_kind(counts: list[int], kind: str) -> str:
    """What can be drawn for parameters with these numbers of values."""
    varied = sorted(count for count in counts if count > 1)
    curves = math.prod(varied[:-1])
    if kind not in ("auto", "curves", "heatmap"):
        raise SojournError(f"unknown kind of plot '{kind}'", "choose curves or heatmap")
    if kind == "auto":
        kind = "heatmap" if len(varied) == 2 and curves > _MOST_CURVES else "curves"
    if kind == "heatmap" and len(varied) != 2:
        raise SojournError("a heat map needs two parameters that vary", "plot curves")
    if kind == "curves" and curves > 2 * _MOST_CURVES:
        raise SojournError(
            f"a plot of {curves:,} curves cannot be read",
            "take fewer values of all but one parameter, or plot two as a heat map",
        )
    return kind


def sweep_plot(sweep: Sweep, path: PathName | None = None, kind: str = "auto") -> Figure:
    kind = plot_kind([len(values) for values in sweep.over.values()], kind)
    figure, panels = panel_grid(len(sweep), 4, 3, margin=2.6)
    headings = measure_headings(sweep, sweep.over)
    for axes, (name, heading) in zip(panels, headings.items(), strict=True):
        (_curves if kind == "curves" else _heat_map)(axes, sweep, name, heading)
    if kind == "curves":
        lines, names = figure.axes[0].get_legend_handles_labels()
        title = None if sweep.seed is None else "with 95% intervals"
        if sweep.finished.size > max(sweep.finished.shape):
            figure.legend(lines, names, loc="outside right center", title=title, fontsize=9)
        else:
            for axes, method in zip(figure.axes, sweep.methods.values(), strict=True):
                axes.legend(title=title if method == "simulation" else None)
    return finished(figure, path, sweep.model)


def _axis(axes: Any, which: str, sweep: Sweep, name: str) -> tuple[Floats, Any]:
    """Sets up one axis. Gives the rising places of the values, and the order that sorts them."""
    values = sweep.over[name]
    axes.set(**{f"{which}label": axis_label(sweep, name)})
    if not all(isinstance(value, int | float) and math.isfinite(value) for value in values):
        texts = [label(spoken_value(value)) for value in values]
        order = np.arange(len(values))
        getattr(axes, f"set_{which}ticks")(order, texts, rotation=30, ha="right", fontsize=8)
        axes.margins(**{which: 0.1})
        return order.astype(float), order
    places = np.array(values, dtype=float)
    if spans_decades(places):
        axes.set(**{f"{which}scale": "log"})
    elif (places % 1 == 0).all():
        getattr(axes, f"{which}axis").get_major_locator().set_params(integer=True)
    order = np.argsort(places)
    return places[order], order


def _curves(axes: Any, sweep: Sweep, measure: str, heading: str) -> None:
    """Along the parameter with the most values; the time, if that is one of them."""
    names = list(sweep.over)
    along = max(names, key=lambda name: len(sweep.over[name]))
    if "time" in names and sweep.finished.size <= _MOST_CURVES * len(sweep.over["time"]):
        along = "time"
    x, order = _axis(axes, "x", sweep, along)
    values, errors = (
        finite(np.moveaxis(grid, names.index(along), -1).reshape(-1, len(x))[:, order])
        for grid in (sweep[measure], sweep.error(measure))
    )
    others = [[f"{n} = {_short(v)}" for v in sweep.over[n]] for n in names if n != along]
    for index, parts in enumerate(product(*others)):
        style = line_style(index, len(x))
        if isinstance(sweep.over[along][0], list | str):
            style["linestyle"] = "none"
        axes.plot(x, values[index], label=label(", ".join(parts) or heading), **style)
        if sweep.methods[measure] == "simulation":
            axes.errorbar(
                x, values[index], errors[index], fmt="none", color=style["color"], capsize=2
            )
    if spans_decades(values, 300):
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylabel(label(heading))
    axes.grid(alpha=0.3)


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else spoken_value(value)


def _heat_map(axes: Any, sweep: Sweep, measure: str, heading: str) -> None:
    """The first parameter runs along x. The colours grow lighter throughout, so grey will do."""
    first, second = (name for name, values in sweep.over.items() if len(values) > 1)
    (x, by_x), (y, by_y) = _axis(axes, "x", sweep, first), _axis(axes, "y", sweep, second)
    values = finite(sweep[measure].squeeze()[by_x][:, by_y]).T
    norm = "log" if spans_decades(values, 100) else None
    edges = (_edges(x, axes.get_xscale()), _edges(y, axes.get_yscale()))
    mesh = axes.pcolormesh(*edges, values, cmap="viridis", norm=norm, rasterized=values.size > 400)
    bar = axes.figure.colorbar(mesh, ax=axes, label=label(heading))
    if norm is None:
        bar.formatter.set_useOffset(False)
    known = values[~np.isnan(values)]
    if min(values.shape) > 4 and len(known) and np.ptp(known) > 1e-9 * np.abs(known).max():
        halo = [withStroke(linewidth=2, foreground="white")]
        lines = axes.contour(x, y, values, _levels(known), colors="black", linewidths=0.6)
        lines.set(path_effects=halo)
        # `clabel` would call TeX, where the user has set `text.usetex`.
        style = {"fontsize": 8, "ha": "center", "va": "center", "bbox": _LABEL_BOX}
        for index, (level, pieces) in enumerate(zip(lines.levels, lines.allsegs, strict=True)):
            if len(line := max(pieces, key=len, default=())):
                # Staggered, so that the labels of close lines do not meet.
                axes.text(*line[len(line) * (2 + index % 3) // 6], f"{level:.12g}", **style)


def _levels(values: Floats) -> list[float]:
    """Round numbers that split the map into parts of like area."""
    marks = np.unique(np.quantile(values, np.linspace(0, 1, 8)))
    gaps = np.minimum(np.diff(marks)[:-1], np.diff(marks)[1:])
    inner = zip(marks[1:-1].tolist(), gaps.tolist(), strict=True)
    rounded = {round(mark, -math.floor(math.log10(gap / 2))) for mark, gap in inner}
    return sorted(rounded) or [float(marks.mean())]


def _edges(centres: Floats, scale: str) -> Floats:
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    middles = (centres[:-1] + centres[1:]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
