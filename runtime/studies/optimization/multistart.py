"""A global search: a spread of samples, then a local descent from each one that beats its
neighbours (topographical search, after Törn and Viitanen)."""

import math
from itertools import combinations, product

import numpy as np

from sojourn.compiler.numerics.arrays import Floats
from sojourn.runtime.studies.optimization.objective import Objective
from sojourn.runtime.studies.optimization.sqp import sqp

_MOST_ROUNDS = 120
"""Each polls with long leaps, so few are needed; this only bounds the wait."""
_MOST_POLLS = 40
"""Enough to shrink the step to its finest, with as many moves in between."""


def search(objective: Objective) -> tuple[Floats, bool]:
    """The best point, and whether every point of the box was tried."""
    dimensions, solver = len(objective.intervals), objective.solver
    objective(_spread(objective, 6))
    budget = 8 if solver.is_simulated else 1000 if solver.is_quick else 32
    budget *= min(dimensions, 4)
    choices = [range(int(i.low), int(i.high) + 1) for i in objective.intervals if i.whole]
    designs = math.prod(map(len, choices))
    if objective.whole.all() and designs <= budget * (4 if solver.is_simulated else 16):
        points = np.array(list(product(*choices)), dtype=float)
        objective.calibrate(points)
        return objective.best(points), True
    points = _spread(objective, budget)
    if dimensions <= 4:
        points = np.vstack(
            [points, list(product(*zip(objective.low, objective.high, strict=True)))]
        )
    points = np.unique(points, axis=0)
    objective.calibrate(points)
    if np.isinf(objective(points).violation).all():
        return points[0], False
    minima = _minima(objective, points)
    starts, seen = (
        minima[: 1 if solver.is_simulated else 10 if solver.is_quick else 4],
        objective(minima),
    )
    # Noise alone makes minima on a level surface.
    distinct = (seen.cost > seen.cost[0] + 2 * seen.cost_errors) & (seen.violation == 0)
    if distinct[len(starts) :].any():
        objective.doubts.append(
            f"the search saw {len(minima):,} local optima and followed only the best"
            f" {len(starts)}, so it may have missed a better point"
        )
    if 1 < designs <= 16 and not solver.is_simulated:
        ranked = points[objective(points).order]
        first = np.unique(ranked[:, objective.whole], axis=0, return_index=True)[1]
        starts = np.unique(np.vstack([starts, ranked[first]]), axis=0)
    ends = np.unique([sqp(objective, start) for start in starts], axis=0)
    finalists = ends[objective(ends).order[: 3 if solver.is_quick else 1]]
    return objective.best(np.array([descend(objective, point) for point in finalists])), False


def _spread(objective: Objective, count: int) -> Floats:
    """Points of an additive recurrence, which fill a box evenly in any dimension.

    Where a range spans decades or starts at 0, every other point is spread in the logarithm.
    """
    dimensions, root = len(objective.intervals), 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimensions + 1))
    index = np.arange(count)[:, None]
    unit = (0.5 + index // 2 * root ** -np.arange(1.0, dimensions + 1) + index % 2 * 0.31) % 1
    points = objective.low + unit * (objective.high - objective.low)
    for i, interval in enumerate(objective.intervals):
        if interval.whole:
            points[:, i] += unit[:, i] - 0.5
        if interval.is_logarithmic or (interval.low == 0 and not interval.whole):
            low = interval.low or interval.high * (1e-2 if objective.solver.is_simulated else 1e-8)
            points[1::2, i] = low * (interval.high / low) ** unit[1::2, i]
    return objective.within(points)


def _minima(objective: Objective, points: Floats) -> Floats:
    """The samples that are better than their nearest neighbours, the best first."""
    from scipy.spatial import KDTree

    seen = objective(points)
    points = points[seen.order][: int(np.isfinite(seen.violation).sum())]
    # Ranks measure distance as the samples are spread, in the logarithm or not.
    places = np.stack([np.searchsorted(np.sort(c), c) for c in points.T], axis=1)
    nearest = KDTree(places).query(places, [*range(1, 4 * points.shape[1] + 2)])[1]
    return np.asarray(points[nearest.min(axis=1) == np.arange(len(points))])


def descend(objective: Objective, point: Floats) -> Floats:
    """A local optimum: the whole numbers move one step at a time, and the reals follow."""
    point = _poll(objective, point)
    steps = np.eye(len(point))[objective.whole]
    trades = [a - b for a, b in combinations(steps, 2)]
    moves = np.array([sign * step for step in [*steps, *trades] for sign in (1, -1)])
    for _ in range(_MOST_ROUNDS if len(moves) else 0):
        neighbours = np.unique(objective.within(point + moves), axis=0)
        best = objective.best(np.array([point, *(sqp(objective, other) for other in neighbours)]))
        if (best == point)[objective.whole].all():
            break
        point = _poll(objective, best)
    return point


def _poll(objective: Objective, point: Floats) -> Floats:
    """Compass search, which needs no slopes: it serves at kinks, and on simulated values."""
    directions = np.vstack([np.eye(len(point)), -np.eye(len(point))])
    step, finest, shrink = 1 / 16, 1e-10, 4 if objective.solver.is_quick else 16
    if objective.solver.is_simulated:
        step, finest, shrink = 1 / 4, 1 / 40, 2
    sizes = (1 / shrink) ** np.arange(8 if objective.solver.is_quick else 1)[:, None, None]
    for _ in range(_MOST_POLLS):
        leaps = np.ceil(step * sizes * (objective.high - objective.low))
        reach = np.where(objective.whole, leaps, step * sizes * objective.scale(point))
        tried = np.vstack([point, *objective.within(point + directions * reach)])
        seen = objective(tried)
        best = seen.order[0]
        noise = 0 if objective.solver.is_simulated else seen.cost_errors[0] / 16
        with np.errstate(invalid="ignore"):
            stalled = not best or (not seen.violation[0] and seen.cost[0] - seen.cost[best] < noise)
        point, step = tried[best], step / shrink ** (len(sizes) * stalled)
        if step < finest:
            break
    return point
