"""Measures against time, as a plot."""

import numpy as np
from matplotlib.figure import Figure

from sojourn.render.files import PathName
from sojourn.render.plots.figures import (
    finished,
    finite,
    label,
    line_style,
    new_figure,
    spans_decades,
)
from sojourn.runtime.results.columns import measure_headings
from sojourn.runtime.results.curve import Curve

_PROBABILITIES = {"reliability", "unreliability", "availability", "unavailability"}


def curve_plot(curve: Curve, path: PathName | None = None) -> Figure:
    """Measures of like size share a panel. A simulated one has its interval as a band."""
    order = np.argsort(curve.times)
    times, panels, headings = curve.times[order], _panels(curve), measure_headings(curve, ["time"])
    figure = new_figure(height=1.8 + 2.2 * len(panels))
    all_axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, names in zip(all_axes, panels, strict=True):
        for name in names:
            values = finite(curve[name])[order]
            style = line_style(list(curve).index(name), len(times))
            axes.plot(times, values, label=label(headings[name]), **style)
            if curve.methods[name] == "simulation":
                half = np.nan_to_num(curve.error(name)[order], posinf=np.nan)
                band = values - half, values + half
                axes.fill_between(times, *band, color=style["color"], alpha=0.2, linewidth=0)
        shown = np.concatenate([curve[name] for name in names])
        if spans_decades(times):
            axes.set_xscale("log")
            if shown.min() > 0 and np.median(shown) < 1e-2 * shown.max():
                axes.set_yscale("log")
        plain = "probability" if set(names) <= _PROBABILITIES and not curve.total else "value"
        heading = label(headings[names[0]]) if len(names) == 1 else plain
        axes.set_ylabel(heading + ", total up to t" * curve.total)
        axes.grid(alpha=0.3)
        simulated = any(curve.methods[name] == "simulation" for name in names)
        axes.legend(title="with 95% intervals" if simulated else None)
    all_axes[0].set_title(label(curve.model), fontsize=10, wrap=True)
    all_axes[-1].set_xlabel("time t")
    return finished(figure, path)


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
