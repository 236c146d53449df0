"""An objective and its constraints over a box of parameters; it remembers every point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.compiler.extra_statements import Constraint
from sojourn.compiler.numerics.arrays import (
    EPSILON,
    LEAST_FLOAT,
    UNDERFLOW,
    Booleans,
    Floats,
    Integers,
)
from sojourn.runtime.studies.bounds import Interval
from sojourn.runtime.studies.point_solver import PointSolver

_EQUAL = 1e-9
"""How far apart, relatively, the sides of `==` may be."""


@dataclass(frozen=True)
class Evaluations:
    """The last axis runs over points."""

    values: Floats
    """The objective, and then the two sides of each constraint."""
    errors: Floats
    cost: Floats
    """The lower the better; NaN where the model has no value."""
    cost_errors: Floats
    margins: Floats
    """For each constraint: how far it is from failing, or for `==` the gap."""
    margin_errors: Floats
    violation: Floats
    """0 where all constraints hold; infinite where the model has no value."""

    @property
    def order(self) -> Integers:
        """The best point first. Any feasible point is better than any other."""
        return np.lexsort((self.cost, self.violation))

    def sides(self) -> list[tuple[float, float]]:
        """At the first point."""
        return [(left, right) for left, right in self.values[1:, 0].reshape(-1, 2).tolist()]


class Objective:
    """The solver gives `Evaluations.values`, and for an exact model then 1 minus each of them."""

    def __init__(
        self,
        solver: PointSolver,
        intervals: Sequence[Interval],
        constraints: Sequence[Constraint],
        sign: int,
    ) -> None:
        self.solver, self.intervals, self.constraints = solver, intervals, constraints
        self.low, self.high = np.array([(i.low, i.high) for i in intervals]).T
        self.whole: Booleans = np.array([interval.whole for interval in intervals])
        operators = np.array([c.operator for c in constraints], dtype=str)[:, None]
        self.equal: Booleans = operators == "=="
        self._turned = np.where(np.isin(operators, ("<", "<=")), -1, 1)
        self._lenient = np.where(np.isin(operators, ("<", ">")), -1, 1)
        self._sign, self._count = sign, 1 + 2 * len(constraints)
        self._by_opposite = False
        self.units = np.ones((len(constraints), 1))
        """What makes the violations of different constraints comparable."""
        self.known: dict[tuple[float, ...], Floats] = {}
        self.ends: list[Floats] = []
        """Of the local descents so far."""
        self.failures: dict[tuple[float, ...], str] = {}
        self.doubts: list[str] = []
        """What the search has left undone, in words."""

    def __call__(self, points: Floats) -> Evaluations:
        """A row for each point."""
        keys = [tuple(point) for point in np.atleast_2d(points).tolist()]
        if new := list(dict.fromkeys(key for key in keys if key not in self.known)):
            found = self.solver(*np.array(new).T)
            self.known.update(zip(new, np.vstack([found.values, found.errors]).T, strict=True))
            self.failures.update((new[i], why) for i, why in found.failures.items())
        return self.evaluations(
            *np.array([self.known[key] for key in keys]).T.reshape(2, -1, len(keys))
        )

    def evaluations(self, given: Floats, given_errors: Floats) -> Evaluations:
        values, errors = given[: self._count], given_errors[: self._count]
        sharp, sharp_errors = values, errors
        if len(given) > self._count:
            # Numbers close to 1 are told apart by what they lack.
            near = (values > 0.5) & (values < 1.5)
            near[0] = self._by_opposite
            near[1::2] = near[2::2] = near[1::2] & near[2::2]
            sharp = np.where(near, -given[self._count :], values)
            sharp_errors = np.where(near, given_errors[self._count :], errors)
        cost, left, right = self._sign * sharp[0], sharp[1::2], sharp[2::2]
        with np.errstate(invalid="ignore", over="ignore"):
            margins = self._turned * np.where(left == right, 0, left - right)
            size = np.minimum(np.minimum(np.abs(left), np.abs(right)), 1e300)
            unequal = np.abs(margins) - _EQUAL * np.where(size > 0, size, self.units)
            slack = self._lenient * (2 * EPSILON * size + LEAST_FLOAT)
            short = np.where(self.equal, unequal, -margins - slack)
            scaled = np.clip(short / self.units, UNDERFLOW, 1e300)
            violation = np.where(short <= 0, 0, scaled).sum(axis=0)
        violation[np.isnan(violation) | np.isnan(cost)] = np.inf
        spread = sharp_errors[1::2] + sharp_errors[2::2]
        return Evaluations(values, errors, cost, sharp_errors[0], margins, spread, violation)

    def calibrate(self, points: Floats) -> None:
        """Choose the form of the cost, and the units, from a first sample."""
        for i, margins in enumerate(self(points).margins):
            sizes = np.abs(margins[np.isfinite(margins) & (margins != 0)])
            self.units[i] = np.median(sizes) if len(sizes) else 1.0
        self._by_opposite = 0.5 < self(self.best(points)).values[0, 0] < 1.5

    def best(self, points: Floats) -> Floats:
        """The first of the best."""
        return np.asarray(points[self(points).order[0]])

    def within(self, points: Floats) -> Floats:
        rounded = np.where(self.whole, np.rint(points), points)
        return np.asarray(np.clip(rounded, self.low, self.high))

    def scale(self, point: Floats) -> Floats:
        """A natural step for each parameter there: its size, unless the range is narrower."""
        width = self.high - self.low
        size = np.where(self.low * self.high < 0, width, np.abs(point))
        return np.asarray(np.where(size > 0, np.minimum(size, width), width / 1000))
