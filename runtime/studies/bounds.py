"""The range in which a study looks, and points that cover it at every scale."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.compiler.binding.overrides import find_name
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.numerics.arrays import UNDERFLOW, Floats
from sojourn.dsl.diagnostics import SojournError
from sojourn.runtime.studies.factors import Factor, is_whole

GOLDEN = (5**0.5 - 1) / 2
"""Its multiples come back to no fraction of a period."""


@dataclass(frozen=True)
class Interval:
    name: str
    low: float
    high: float
    whole: bool

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.high >= 50 * self.low

    def plain(self, value: float) -> float:
        return int(value) if self.whole else float(value)

    def even(self, count: int) -> Floats:
        """Evenly spread, in the logarithm where the range spans decades."""
        if self.whole and self.width < count:
            return np.arange(self.low, self.high + 1)
        points = (np.geomspace if self.is_logarithmic else np.linspace)(self.low, self.high, count)
        return self._within([float(f"{x:.12g}") for x in points[1:-1]])

    def cover(self, count: int, per_decade: int, decades: int) -> Floats:
        """Nearly even steps, steps in the logarithm, and steps that close in on each end."""
        # Equal steps may keep time with an oscillation, and so never see it.
        shifts = np.arange(count) ** 2 * GOLDEN % 1 - 0.5
        points = [self.low + self.width * (np.arange(count) + shifts / 2)[1:-1] / (count - 1)]
        top = max(abs(self.low), abs(self.high))
        bottom = min(abs(self.low), abs(self.high))
        if self.low <= 0 <= self.high:
            bottom = max(min(top, 1) * 10.0**-decades, UNDERFLOW)
            points.append(np.zeros(1))
        if top > 4 * bottom:
            span = math.log10(top) - math.log10(bottom)
            sizes = np.geomspace(bottom, top, 2 + int(min(span, 40) * per_decade))[:-1]
            points += [sizes, -sizes]
        near = self.width * np.logspace(-decades, -1, max(decades - 1, 0) * per_decade // 6)
        points += [self.low + near] * (self.low != 0) + [self.high - near] * (self.high != 0)
        found = self._within(np.concatenate(points))
        # Two points that differ by rounding alone would make a slope out of noise.
        apart = np.diff(found) > 1e-14 * np.abs(found[1:])
        return np.unique([self.low, *found[:-1][apart], self.high])

    def _within(self, points: Any) -> Floats:
        points = np.asarray(np.rint(points) if self.whole else points, dtype=float)
        inside = points[(points > self.low) & (points < self.high)]
        return np.unique([self.low, *inside, self.high])


def interval_of(name: str, ends: Any, whole: bool) -> Interval:
    pair = list(ends) if isinstance(ends, Sequence | np.ndarray) and np.ndim(ends) == 1 else []
    if len(pair) != 2 or not all(
        isinstance(x, numbers.Real) and abs(float(x)) < 1e300 for x in pair
    ):
        raise SojournError(f"the range of '{name}' must be two finite numbers, (low, high)")
    low, high = map(float, pair)
    if not low < high:
        raise SojournError(
            f"the range of '{name}' runs from {low:g} to {high:g}",
            "give the lower end first, and two that differ",
        )
    if whole and math.ceil(low) >= math.floor(high):
        raise SojournError(
            f"'{name}' takes whole numbers, and {low:g}..{high:g} holds fewer than two",
            "widen the range, or set the parameter",
        )
    if whole:
        low, high = float(math.ceil(low)), float(math.floor(high))
    return Interval(str(name), low, high, whole)


def intervals_of(
    over: Mapping[str, Any],
    owners: Sequence[tuple[CompiledModel, Sequence[Factor]]],
    whole: str | Iterable[str],
) -> list[Interval]:
    """`whole` names the parameters that take whole numbers, besides those found to."""
    counts = {
        factor.typed for model, factors in owners for factor in factors if is_whole(model, factor)
    }
    for name in [whole] if isinstance(whole, str) else whole:
        if (found := find_name(name, list(over))) is None:
            raise SojournError(
                f"'{name}' is declared whole, but is not one of the varied parameters"
            )
        counts.add(found)
    return [interval_of(name, ends, name in counts) for name, ends in over.items()]
