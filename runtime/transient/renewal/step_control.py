"""Chooses the panels on which the density of regenerations is found."""

from dataclasses import dataclass

import numpy as np

from sojourn.compiler import progress
from sojourn.compiler.numerics.arrays import EPSILON, SMALLEST, Floats
from sojourn.runtime.transient.renewal.galerkin import Marcher
from sojourn.runtime.transient.renewal.piecewise import Piecewise


@dataclass(frozen=True)
class Accuracy:
    order: int
    tolerance: float
    """For the last two coefficients on a panel, against the density there."""
    grading: float
    """The narrowest panel, against the distance from a break to the next time asked for."""
    work: float
    """Where to give up, in floating-point operations."""


def gaps(breaks: Floats, times: Floats) -> Floats:
    """How far each time above zero lies after the last break that is not the time itself."""
    return times - breaks[np.maximum(np.searchsorted(breaks, times * (1 - 8 * EPSILON)) - 1, 0)]


def march(
    marcher: Marcher,
    breaks: Floats,
    times: Floats,
    sizes: Floats,
    lives: Floats,
    accuracy: Accuracy,
    scale: float,
) -> Piecewise:
    """The density up to the last time, or as far as the work allowed reaches.

    `sizes` is the least probability that matters at each time, `lives` the mean period of each
    entry, and `scale` the shortest time that is typical of the model.
    """
    last, order = float(times[-1]), accuracy.order
    stops = np.append(breaks[(breaks > 0) & (breaks < last)], last)
    sizes = np.minimum.accumulate(sizes[::-1])[::-1]
    narrowest = accuracy.grading * min(float(gaps(breaks, times).min()), scale)
    width, opening, on_break, wait = scale, np.inf, True, 0
    with progress.task("Solving the renewal equations", last) as advance:
        while marcher.now < last and marcher.work < accuracy.work:
            now = marcher.now
            stop = float(stops[np.searchsorted(stops, now, "right")])
            asked = min(int(np.searchsorted(times, now * (1 + 8 * EPSILON))), len(times) - 1)
            least = max(narrowest, 64 * EPSILON * now)
            if on_break:
                # A polynomial that rises from zero has no relative accuracy near its start.
                width = min(width, opening, 4 * (times[asked] - now))
            width = max(width, least)
            end = stop if now + 1.2 * width >= stop else now + width
            panel, used = marcher.trial(end), end - now
            relative = (accuracy.tolerance + 16 * EPSILON * end / used) * np.abs(panel).sum(axis=0)
            absolute = accuracy.tolerance * sizes[asked] / np.minimum(lives, used) + SMALLEST
            excess = float((np.abs(panel[-2:]).sum(axis=0) / (relative + absolute)).max())
            if excess > 1 and used > 2 * least:
                width, wait = _power_of_two(used / (2 if excess < 2**order else 4)), 3
                continue
            marcher.accept(end, panel)
            advance(end)
            # Rounding noise may hide that a wider panel would do, so one is tried now and then.
            wait -= 1
            wider = wait < 0 or excess < 2.0 ** (4 - order) or used <= 2 * least
            growth = 4 if excess < 4.0 ** (4 - order) else 2 if wider else 1
            width = max(width if end == stop else 0, growth * _power_of_two(used))
            # One break is much like the last.
            opening, on_break = 2 * width if on_break else opening, end == stop
    return marcher.density()


def _power_of_two(width: float) -> float:
    """Widths that recur share their matrices."""
    return float(2.0 ** np.round(np.log2(width)))
