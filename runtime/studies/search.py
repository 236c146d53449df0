"""A global search: a spread of samples, then a local descent from each one that beats its
neighbours (topographical search, after Törn and Viitanen)."""

import math
from itertools import combinations, product

import numpy as np

from sojourn.compiler.evaluation import Floats
from sojourn.runtime.studies.landscape import Landscape
from sojourn.runtime.studies.sqp import sqp

_MOST_ROUNDS = 120
_MOST_POLLS = 40


def search(land: Landscape) -> tuple[Floats, bool]:
    """The best point, and whether every point of the box was tried."""
    dimensions, solver = len(land.intervals), land.solver
    land(_spread(land, 6))
    budget = 8 if solver.is_simulated else 1000 if solver.is_quick else 32
    budget *= min(dimensions, 4)
    choices = [range(int(i.low), int(i.high) + 1) for i in land.intervals if i.whole]
    designs = math.prod(map(len, choices))
    if land.whole.all() and designs <= budget * (4 if solver.is_simulated else 16):
        points = np.array(list(product(*choices)), dtype=float)
        land.calibrate(points)
        return land.best(points), True
    points = _spread(land, budget)
    if dimensions <= 4:
        points = np.vstack([points, list(product(*zip(land.low, land.high, strict=True)))])
    points = np.unique(points, axis=0)
    land.calibrate(points)
    if np.isinf(land(points).violation).all():
        return points[0], False
    summits = _summits(land, points)
    starts, marks = (
        summits[: 1 if solver.is_simulated else 10 if solver.is_quick else 4],
        land(summits),
    )
    # Noise alone makes summits on a level surface.
    distinct = (marks.cost > marks.cost[0] + 2 * marks.cost_errors) & (marks.violation == 0)
    if distinct[len(starts) :].any():
        land.doubts.append(
            f"the search saw {len(summits):,} local optima and followed only the best"
            f" {len(starts)}, so it may have missed a better point"
        )
    if 1 < designs <= 16 and not solver.is_simulated:
        ranked = points[land(points).order]
        first = np.unique(ranked[:, land.whole], axis=0, return_index=True)[1]
        starts = np.unique(np.vstack([starts, ranked[first]]), axis=0)
    ends = np.unique([sqp(land, start) for start in starts], axis=0)
    finalists = ends[land(ends).order[: 3 if solver.is_quick else 1]]
    return land.best(np.array([descend(land, point) for point in finalists])), False


def _spread(land: Landscape, count: int) -> Floats:
    """Points of an additive recurrence, which fill a box evenly in any dimension.

    Where a range spans decades or starts at 0, every other point is spread in the logarithm.
    """
    dimensions, root = len(land.intervals), 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimensions + 1))
    index = np.arange(count)[:, None]
    unit = (0.5 + index // 2 * root ** -np.arange(1.0, dimensions + 1) + index % 2 * 0.31) % 1
    points = land.low + unit * (land.high - land.low)
    for i, interval in enumerate(land.intervals):
        if interval.whole:
            points[:, i] += unit[:, i] - 0.5
        if interval.is_logarithmic or (interval.low == 0 and not interval.whole):
            low = interval.low or interval.high * (1e-2 if land.solver.is_simulated else 1e-8)
            points[1::2, i] = low * (interval.high / low) ** unit[1::2, i]
    return land.within(points)


def _summits(land: Landscape, points: Floats) -> Floats:
    """The samples that are better than their nearest neighbours, the best first."""
    from scipy.spatial import KDTree

    marks = land(points)
    points = points[marks.order][: int(np.isfinite(marks.violation).sum())]
    # Ranks measure distance as the samples are spread, in the logarithm or not.
    places = np.stack([np.searchsorted(np.sort(c), c) for c in points.T], axis=1)
    nearest = KDTree(places).query(places, [*range(1, 4 * points.shape[1] + 2)])[1]
    return np.asarray(points[nearest.min(axis=1) == np.arange(len(points))])


def descend(land: Landscape, point: Floats) -> Floats:
    """A local optimum: the whole numbers move one step at a time, and the reals follow."""
    point = _poll(land, point)
    steps = np.eye(len(point))[land.whole]
    trades = [a - b for a, b in combinations(steps, 2)]
    moves = np.array([sign * step for step in [*steps, *trades] for sign in (1, -1)])
    for _ in range(_MOST_ROUNDS if len(moves) else 0):
        neighbours = np.unique(land.within(point + moves), axis=0)
        best = land.best(np.array([point, *(sqp(land, other) for other in neighbours)]))
        if (best == point)[land.whole].all():
            break
        point = _poll(land, best)
    return point


def _poll(land: Landscape, point: Floats) -> Floats:
    """Compass search, which needs no slopes: it serves at kinks, and on simulated values."""
    directions = np.vstack([np.eye(len(point)), -np.eye(len(point))])
    step, finest, shrink = 1 / 16, 1e-10, 4 if land.solver.is_quick else 16
    if land.solver.is_simulated:
        step, finest, shrink = 1 / 4, 1 / 40, 2
    sizes = (1 / shrink) ** np.arange(8 if land.solver.is_quick else 1)[:, None, None]
    for _ in range(_MOST_POLLS):
        leaps = np.ceil(step * sizes * (land.high - land.low))
        reach = np.where(land.whole, leaps, step * sizes * land.scale(point))
        tried = np.vstack([point, *land.within(point + directions * reach)])
        marks = land(tried)
        best = marks.order[0]
        noise = 0 if land.solver.is_simulated else marks.cost_errors[0] / 16
        with np.errstate(invalid="ignore"):
            stalled = not best or (
                not marks.violation[0] and marks.cost[0] - marks.cost[best] < noise
            )
        point, step = tried[best], step / shrink ** (len(sizes) * stalled)
        if step < finest:
            break
    return point
