"""Samples a difference until no change of its sign is likely to hide between two samples."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from sojourn.compiler.numerics.arrays import Booleans, Floats, Integers
from sojourn.runtime.studies.bounds import GOLDEN, Interval
from sojourn.runtime.studies.breaks import Breaks, sides_of

TIED, MISSING = 0, 2
"""The sign of a difference that is within its error, and of one that has no value."""
_BY_CHANCE = 16
"""Among steps that are too long for a curve, fewer than this in a row may look smooth."""
_PER_BREAK = 8
"""The points that the piece between two breaks may need."""


class _Effort(NamedTuple):
    grid: tuple[int, int, int]
    """For `Interval.cover`."""
    breaks: int
    points: int
    rounds: int
    edge: float
    """How closely, relatively, the end of a tie is found."""


# Each allows about as long as a user will wait. A curve pays by the round more than by the point.
_BATCHED = _Effort((257, 32, 15), 2000, 20_000, 300, 1e-9)
_SINGLY = _Effort((33, 4, 9), 250, 600, 300, 1e-5)
_AS_CURVE = _Effort((129, 4, 9), 1000, 8000, 100, 1e-5)
_SIMULATED = _Effort((2, 1, 2), 8, 40, 40, 1 / 64)
_SIMULATED_CURVE = _Effort((33, 1, 2), 250, 200, 10, 1 / 64)


class Difference(Protocol):
    failures: dict[float, str]
    """Why it has no value at some points."""

    @property
    def is_quick(self) -> bool: ...

    @property
    def is_simulated(self) -> bool: ...

    @property
    def is_curve(self) -> bool:
        """Whether one solve gives many points."""

    def breaks(self, most: int) -> list[Breaks]:
        """Those of each model, with at most so many of a kind."""

    def __call__(self, x: Floats) -> Floats:
        """Rows: the difference, its error, and the two values."""


@dataclass(frozen=True)
class Samples:
    x: Floats
    rows: Floats
    breaks: Floats
    """Rising. Each has a sample on either side."""
    unseen: tuple[tuple[float, float, float], ...] = ()
    """Stretches with breaks that were not sampled, and how far those may move the difference."""

    @property
    def gap(self) -> Floats:
        return np.asarray(self.rows[0])

    @property
    def error(self) -> Floats:
        return np.asarray(self.rows[1] + self.slack(self.x))

    def slack(self, x: Floats) -> Floats:
        parts = [np.where((low <= x) & (x <= high), size, 0) for low, high, size in self.unseen]
        return np.asarray(sum(parts, np.zeros(len(x))))

    @property
    def at_break(self) -> Booleans:
        """The steps that hold a break."""
        before = np.searchsorted(self.breaks, self.x[:-1])
        return np.asarray(before < np.searchsorted(self.breaks, self.x[1:], "right"))

    @property
    def sign(self) -> Integers:
        tied = (np.abs(self.gap) <= self.error) & ~np.isinf(self.gap)
        sign = np.where(np.isnan(self.gap), MISSING, np.where(tied, TIED, np.sign(self.gap)))
        return sign.astype(int)

    def at(self, chosen: Booleans | Integers | slice) -> "Samples":
        return replace(self, x=self.x[chosen], rows=self.rows[:, chosen])

    def adding(self, difference: Difference, x: Floats) -> "Samples":
        x = np.setdiff1d(x, self.x)
        if not len(x):
            return self
        both = replace(self, x=np.append(self.x, x), rows=np.hstack([self.rows, difference(x)]))
        return both.at(np.argsort(both.x))


def local_scale(interval: Interval, a: Floats, b: Floats) -> Floats:
    """The length that matters between a and b: their size, or their distance to the nearer end."""
    to_end = np.minimum(b - interval.low, interval.high - a)
    return np.asarray(np.minimum(np.maximum(np.abs(a), np.abs(b)), to_end))


def sample(difference: Difference, interval: Interval) -> tuple[Samples, Booleans]:
    """The samples, and the steps between them that are left unresolved."""
    first = interval.even(9)
    samples = Samples(first, difference(first), np.zeros(0))
    if difference.is_simulated:
        effort = _SIMULATED_CURVE if difference.is_curve else _SIMULATED
    else:
        effort = _BATCHED if difference.is_quick else _AS_CURVE if difference.is_curve else _SINGLY
    if interval.whole and interval.width < effort.points / 4:
        samples = samples.adding(difference, np.arange(interval.low, interval.high + 1))
        return samples, np.zeros(len(samples.x) - 1, dtype=bool)
    grid = interval.cover(*effort.grid)
    apart = np.abs(grid[:, None] - first).min(axis=1) > 1e-11 * np.abs(grid)
    samples = samples.adding(difference, grid[apart])
    finest = np.diff(samples.x)[[0, -1]].min() * (effort.edge if difference.is_simulated else 1)
    samples = _with_breaks(samples, difference, interval, effort.breaks)
    budget = effort.points + _PER_BREAK * len(samples.breaks)
    for rounds_left in range(effort.rounds, -1, -1):
        a, b, sign = samples.x[:-1], samples.x[1:], samples.sign
        scale, split = local_scale(interval, a, b), sign[:-1] != sign[1:]
        if interval.whole:
            room = b - a > 1
        else:
            at_end = (a == interval.low) | (b == interval.high) | (a == 0) | (b == 0)
            room = b - a > np.maximum(1e-9 * scale, 16 * np.spacing(np.abs(b)))
            room &= (~at_end | (b - a > 1.01 * finest)) & ~samples.at_break
            # A root finder is quicker than halving, but needs exact values.
            split &= (sign[:-1] * sign[1:] != -1) | difference.is_simulated
            pieces = np.diff([-np.inf, *samples.breaks, np.inf])
            split &= b - a > effort.edge * np.minimum(scale, pieces[samples.breaks.searchsorted(b)])
        hiding = room & (_may_hide(samples) | _too_long(samples))
        split = (split & room) | hiding
        if not (split.any() and budget and rounds_left):
            break
        middle = (a + (b - a) / 2)[split][:budget]
        samples = samples.adding(difference, np.floor(middle) if interval.whole else middle)
        budget -= len(middle)
    # The error of a simulated crossing spans its step, however long that is.
    unresolved = hiding if difference.is_simulated and not interval.whole else split
    blurred = (samples.sign == TIED) & (samples.slack(samples.x) > samples.rows[1])
    return samples, _joined(unresolved) | blurred[:-1] | blurred[1:]


def _with_breaks(
    samples: Samples, difference: Difference, interval: Interval, most: int
) -> Samples:
    """With both sides of each break, and a point inside each piece, which shows how it bends.

    Breaks that are too many to list are taken to move the difference at most twice as far as the
    last listed did, by a jump or a kink. If none is listed, they may move it any distance.
    """
    lists = difference.breaks(most)
    edges = [np.array(found.unlisted) for found in lists if found.unlisted]
    breaks = np.unique(np.concatenate([[], *(found.x for found in lists), *edges]))
    inner = breaks[:-1] + GOLDEN * np.diff(breaks)
    points = np.append(sides_of(breaks, interval), np.rint(inner) if interval.whole else inner)
    samples, unseen = samples.adding(difference, points), []
    for found in lists:
        if found.unlisted:
            last = np.searchsorted(samples.x, sides_of(found.x[3 * len(found.x) // 4 :], interval))
            around = np.clip([last[0] - 1, last[1], last[2] + 1], 0, len(samples.x) - 1)
            (a, x, b), (before, at, after) = samples.x[around], samples.gap[around]
            with np.errstate(invalid="ignore"):
                kinks = 2 * np.abs(before + (after - before) * (x - a) / (b - a) - at)
                moves = np.fmax(np.abs(samples.gap[last[2]] - samples.gap[last[0]]), kinks)
            moves = moves[~np.isnan(moves)]
            unseen.append((*found.unlisted, 2 * moves.max() if len(moves) else np.inf))
    return replace(samples, breaks=breaks, unseen=tuple(unseen))


def _joined(steps: Booleans) -> Booleans:
    """With the short runs between these steps, and between them and the ends."""
    if not steps.any():
        return steps
    runs = np.diff([-1, *np.flatnonzero(steps), len(steps)]) - 1
    return np.asarray(steps | (runs[np.cumsum(steps)] < _BY_CHANCE))


def _too_long(samples: Samples) -> Booleans:
    """The steps that could hold a wave like the nearest ones seen, if that would reach zero."""
    x, gap, error = samples.x, samples.gap, samples.error
    with np.errstate(invalid="ignore"):
        rise = np.diff(gap)
        moving = np.flatnonzero(np.abs(rise) > error[:-1] + error[1:])
        turns = moving[1:][np.diff(np.sign(rise[moving])) != 0]
        start, end = x[turns[:-2]], x[turns[2:]]
        swings = np.abs(np.diff(gap[turns]))
    # A wave that holds a break is explained by it.
    free = samples.breaks.searchsorted(start) == samples.breaks.searchsorted(end, "right")
    start, end, swing = start[free], end[free], np.fmax(swings[:-1], swings[1:])[free]
    found = np.zeros(len(rise), dtype=bool)
    nearest = np.minimum(np.abs(gap[:-1]), np.abs(gap[1:]))
    for shift in range(-3, 1) if len(start) else ():
        wave = np.clip(start.searchsorted(x[1:]) + shift, 0, len(start) - 1)
        distance = np.maximum(np.maximum(start[wave] - x[1:], x[:-1] - end[wave]), 0)
        longest = (end[wave] - start[wave]) / 4 + distance / 2
        found |= (np.diff(x) > longest) & (nearest < swing[wave])
    return found


def _may_hide(samples: Samples) -> Booleans:
    """The steps in which the curve bends enough to cross zero more often than its ends show."""
    gap, error, sign = samples.gap, samples.error, samples.sign
    step = np.diff(samples.x)
    with np.errstate(all="ignore"):
        noise = (error[:-1] + error[1:]) / step
        slope = np.where(samples.at_break, np.nan, np.diff(gap) / step)
        turn = np.abs(np.diff(slope)) - noise[:-1] - noise[1:]
        curvature = np.pad(np.nan_to_num(turn / (step[:-1] + step[1:]), posinf=0), 1)
        bend = 2 * np.maximum(curvature[:-1], curvature[1:]) * step**2
        nearest = np.minimum(np.abs(gap[:-1]), np.abs(gap[1:]))
        rise = np.sign(slope)
    # Four samples of one sign that rise or fall throughout, as a power does, hold no dip.
    signs, rises = np.pad(sign, 1, "edge"), np.pad(rise, 1, "edge")
    steady = (signs[:-3] == signs[3:]) & (signs[:-3] == sign[1:])
    steady &= (rises[:-2] == rise) & (rises[2:] == rise)
    product = sign[:-1] * sign[1:]
    dips = (product == 1) & ~steady & (bend > nearest)
    with np.errstate(invalid="ignore"):
        return np.asarray(dips | ((product == -1) & (bend > np.abs(np.diff(gap)) / 2)))
