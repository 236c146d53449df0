"""The lines through a point of a search, one along each parameter, with the breaks on them."""

from typing import NamedTuple

import numpy as np

from sojourn.compiler.numerics.arrays import Floats
from sojourn.runtime.studies.bounds import GOLDEN
from sojourn.runtime.studies.breaks import breaks_along, sides_of
from sojourn.runtime.studies.optimization.objective import Objective

_MOST_LISTED = 2000
"""Listing a break takes no solve, so more are listed than may be tried."""
_REFINED, _ROUNDS = 8, 3
"""The steps beside so many of the best samples are halved so often: a piece may peak inside."""


class Profile(NamedTuple):
    points: Floats
    breaks: Floats
    """Those that were tried, from both sides."""
    unresolved: list[tuple[float, float]]
    """The stretches that hold the others."""


def profile(objective: Objective, point: Floats, index: int, exhaustive: bool) -> Profile:
    """Of too many breaks, those nearest to the point are tried."""
    solver, interval, own = objective.solver, objective.intervals[index], point[index]
    # Each pair allows about as long as a user will wait.
    count, most = (7, 3) if solver.is_simulated else (121, 2000) if solver.is_quick else (17, 40)

    def line(values: Floats) -> Floats:
        return objective.within(np.where(np.arange(len(point)) == index, values[:, None], point))

    values = np.union1d(interval.even(count), own)
    if exhaustive:
        return Profile(line(values), np.zeros(0), [])
    found = breaks_along(solver.request, point.tolist(), index, interval, _MOST_LISTED)
    listed = np.unique(np.concatenate([[], *(kind.x for kind in found)]))
    unlisted = [kind.unlisted for kind in found if kind.unlisted]
    nearest = listed[np.argsort(np.abs(listed - own))]
    breaks, rest = np.sort(nearest[:most]), nearest[most:]
    inner = breaks[:-1] + GOLDEN * np.diff(breaks)
    values = np.unique(line(np.concatenate([values, inner, *sides_of(breaks, interval)]))[:, index])
    for _ in range(_ROUNDS if len(breaks) and not solver.is_simulated else 0):
        best = objective(line(values)).order[:_REFINED]
        beside = values[np.clip([best - 1, best + 1], 0, len(values) - 1)]
        middles = ((values[best] + beside) / 2)[~np.isclose(values[best], beside, 1e-9, 0)]
        values = np.union1d(values, line(middles)[:, index])
    # A break that was not tried leaves the pieces on both sides of it open.
    edges = np.union1d(listed, [interval.low, interval.high, *np.ravel(unlisted)])
    is_open = np.isin(edges[:-1], rest) | np.isin(edges[1:], rest)
    for low, high in unlisted:
        is_open |= (edges[1:] > low) & (edges[:-1] < high)
    ends = edges[np.flatnonzero(np.diff(is_open, prepend=False, append=False))].reshape(-1, 2)
    return Profile(line(values), breaks, [(low, high) for low, high in ends.tolist()])
