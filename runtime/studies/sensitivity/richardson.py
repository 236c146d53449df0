"""Derivatives by extrapolating difference quotients to a step of zero (Richardson).

Steps halve from level to level. More levels are added until the finest ones show only noise, so
the step suits a parameter at 0, or a probability close to 1, whose scale is not its size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sojourn.compiler.expressions.arithmetic import from_float
from sojourn.compiler.numerics.arrays import EPSILON, Booleans, Floats
from sojourn.runtime.studies.point_solver import Answers

_LEVELS_AT_ONCE = 8
"""As many as one extrapolation reads; they are solved as one batch."""
GOOD = 1e-9
"""The relative error that the manual promises to aim at."""
_SMALL = 1e-3
"""A parameter below this may have next to no effect within steps of its own size."""
_FINEST_LEVEL = 600
"""Such a step, times a few small rates, is still a float."""
_CLEAR = 1e-4
"""Fine enough steps show only noise, so a slope found there must stand this far out of it."""


@dataclass(frozen=True)
class Slopes:
    """An item for each measure. NaN where a side has no derivative."""

    value: Floats
    error: Floats
    left: Floats
    right: Floats
    beside: float | None
    """The nearest point at which the model is valid."""
    failure: str
    """Why it is not, if that is None."""
    at_edge: bool = False
    """Whether the model is valid on one side only."""


class _Tableau:
    """Difference quotients, by side and level."""

    def __init__(self, solve: Callable[[Any], Answers], x: float | Fraction, base: Answers) -> None:
        """From a fraction, the steps may be finer than floats are."""
        self._solve, self._x = solve, x
        self._base, self._base_error = base.values[:, 0], base.errors[:, 0]
        self.quotients: dict[tuple[int, int], tuple[float, Floats, Floats]] = {}
        """The step, the quotients and their noise."""
        self.levels: list[int] = []
        self.beside: float | None = None
        self.failure = ""

    def add(self, levels: range, sides: tuple[int, ...] = (-1, 1)) -> None:
        keys = [(side, level) for level in levels for side in sides]
        size: Any = abs(self._x) or 1
        steps = [side * size * Fraction(2) ** -level for side, level in keys]
        points = [self._x + step for step in steps]
        found = self._solve(np.array(points))
        self.failure = next(iter(found.failures.values()), self.failure)
        for i, (key, point) in enumerate(zip(keys, points, strict=True)):
            if i in found.failures or point == self._x:
                continue
            # A model reads a float as the decimal that it prints as.
            there, here = (from_float(x) if isinstance(x, float) else x for x in (point, self._x))
            step = float(there - here)
            change = found.values[:, i] - self._base
            noise = found.errors[:, i] + self._base_error + 2 * EPSILON * np.abs(self._base)
            self.quotients[key] = step, change / step, noise / abs(step)
            if levels.start > 0:
                self.beside = float(point)
        self.levels = sorted({*self.levels, *levels}, reverse=True)

    def _extrapolated(self, keys: list[tuple[int, int]]) -> tuple[Floats, Floats]:
        steps, quotients, noise = map(
            np.array, zip(*(self.quotients[k] for k in keys), strict=True)
        )
        ratios = steps / np.where(np.eye(len(steps)), steps, steps - steps[:, None])
        weights = ratios.prod(axis=1)
        return weights @ quotients, np.abs(weights) @ noise

    def best(
        self, sides: tuple[int, ...], windows: int | None = None
    ) -> tuple[Floats, Floats, Booleans]:
        """The derivative, its error, and whether the finest levels have settled.

        Long steps may seem to agree by overshooting all that happens, so a window of levels counts
        only if it agrees with each finer one.
        """
        count = len(self._base)
        value, error, merit = np.full(count, np.nan), np.full(count, np.inf), np.full(count, np.inf)
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        settled = None
        for finest in self.levels[:windows]:
            keys: list[tuple[int, int]] = []
            earlier: list[Floats] = []
            for level in range(finest, finest - 8 // len(sides) - 1, -1):
                keys += [(side, level) for side in sides]
                if not all(key in self.quotients for key in keys):
                    break
                slope, noise = self._extrapolated(keys)
                earlier.append(slope)
                if len(earlier) < 3:
                    continue
                last, before = np.abs(slope - earlier[-2]), np.abs(earlier[-2] - earlier[-3])
                cut = 2 * np.maximum(last, before / 16)
                # The solvers' errors are generous, so they weigh less in the choice of a step.
                better = (cut + noise / 16 < merit) & (low <= slope + cut) & (slope - cut <= high)
                value, error = np.where(better, slope, value), np.where(better, cut + noise, error)
                merit = np.where(better, cut + noise / 16, merit)
                if settled is None or settled[0] == finest:
                    calm = cut <= noise + GOOD * np.abs(slope)
                    settled = finest, calm if settled is None else calm | settled[1]
            if len(earlier) >= 3:
                low = np.fmax(low, slope - 4 * (cut + noise))
                high = np.fmin(high, slope + 4 * (cut + noise))
        return value, error, np.zeros(count, dtype=bool) if settled is None else settled[1]

    def is_flat(self) -> Booleans:
        """Where no step moved the value by more than rounding."""
        moves = [np.abs(step * quotient) for step, quotient, _ in self.quotients.values()]
        return np.asarray(np.max(moves, axis=0) <= 8 * EPSILON * np.abs(self._base))


def slopes(solve: Callable[[Floats], Answers], x: float, base: Answers) -> Slopes:
    """Of each measure at x, where `base` holds their values."""
    tableau, finite = _Tableau(solve, x, base), np.isfinite(base.values[:, 0])
    with np.errstate(all="ignore"):
        for first in range(2, 44 if x else 160, _LEVELS_AT_ONCE):
            tableau.add(range(first, first + _LEVELS_AT_ONCE))
            sides = [s for s in (-1, 1) if (s, tableau.levels[0]) in tableau.quotients]
            settled = [tableau.best((side,), 1)[2] | ~finite for side in sides]
            if (sides and np.all(settled)) or (not sides and first > 30):
                break
        if not tableau.quotients:
            nothing = np.full(len(finite), np.nan)
            return Slopes(nothing, nothing, nothing, nothing, None, tableau.failure)
        flat, found = tableau.is_flat(), _combined(tableau)
        outward, error = 1 if x >= 0 else -1, found.error.copy()
        # A parameter that is small for its effect, such as a rate of 1e-9, needs longer steps.
        for last in range(1, -40, -_LEVELS_AT_ONCE):
            wanting = found.error > GOOD * np.abs(found.value)
            if abs(x) > _SMALL or not wanting.any() or (outward, last + 1) not in tableau.quotients:
                break
            tableau.add(range(last - _LEVELS_AT_ONCE + 1, last + 1), (outward,))
            longer = _combined(tableau)
            if not (wanting & (longer.error < error / 16) & ~tableau.is_flat()).any():
                break
            # A small error around 0 may only mean that the steps have overshot all that happens.
            clear = (longer.error < found.error) & (longer.error < 1e-6 * np.abs(longer.value))
            found.value[clear], found.error[clear] = longer.value[clear], longer.error[clear]
            flat, error = flat & ~clear, longer.error
    found.value[flat] = 0.0
    return found


def steep_slopes(
    solve: Callable[[Any], Answers], x: Fraction, base: Answers, wanted: Booleans
) -> tuple[Floats, Floats]:
    """With their errors: slopes that show only at far finer steps than `slopes` takes, or NaN.

    A coverage of 1 - 1e-15 may halve a mean time, which is smooth at 1 for all that.
    """
    value, error = np.full((2, len(wanted)), np.nan)
    if not wanted.any():
        return value, error
    with np.errstate(all="ignore"):
        probe, tableau = _Tableau(solve, x, base), _Tableau(solve, x, base)
        probe.add(range(_FINEST_LEVEL - 1, _FINEST_LEVEL + 1))
        # A quotient that still grows at the finest step shows a jump, or an infinite slope.
        for (side, level), (_, quotient, noise) in probe.quotients.items():
            if coarser := probe.quotients.get((side, level - 1)):
                wanted = wanted & (np.abs(quotient - coarser[1]) <= 4 * noise)
        for first in range(26 if x else 146, _FINEST_LEVEL, _LEVELS_AT_ONCE):
            if not wanted.any():
                break
            tableau.add(range(first, first + _LEVELS_AT_ONCE))
            tableau.levels = tableau.levels[: 3 * _LEVELS_AT_ONCE]
            found = _combined(tableau)
            done = wanted & ~np.isnan(found.value)
            clear = done & (found.error < _CLEAR * np.abs(found.value))
            value[clear], error[clear] = found.value[clear], found.error[clear]
            wanted &= ~done
    return value, error


def _combined(tableau: _Tableau) -> Slopes:
    rows = [tableau.best(sides) for sides in ((-1,), (1,), (-1, 1))]
    values = np.array([np.where(settled, value, np.nan) for value, _, settled in rows])
    errors = np.array([np.where(settled, error, np.inf) for _, error, settled in rows])
    kinked = np.abs(values[0] - values[1]) > 8 * (errors[0] + errors[1])
    for row, side in enumerate((-1, 1)):
        # A side on which the model is valid, but the quotients do not settle, has a jump.
        kinked |= np.isnan(values[row]) & ((side, tableau.levels[0]) in tableau.quotients)
    choice = errors.argmin(axis=0), np.arange(values.shape[1])
    value = np.where(kinked, np.nan, values[choice])
    error = np.where(np.isnan(value), np.nan, errors[choice])
    at_edge = sum((side, tableau.levels[0]) in tableau.quotients for side in (-1, 1)) == 1
    return Slopes(value, error, values[0], values[1], tableau.beside, tableau.failure, at_edge)
