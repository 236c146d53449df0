"""Moves the real parameters to a local optimum, by sequential quadratic programming."""

from contextlib import suppress
from typing import Any

import numpy as np

from sojourn.compiler.numerics.arrays import Floats
from sojourn.runtime.studies.optimization.objective import Objective

_MOST_POINTS = 120
"""A smooth descent ends far sooner. One that has not is at a kink, which polling serves better."""


class _Enough(Exception):
    """Ends a descent from within."""


def sqp(objective: Objective, point: Floats) -> Floats:
    """It can follow a curved constraint, and starts again with new scales while that helps.

    A descent that comes close to where an earlier one ended, and is no better, ends there too.
    """
    if objective.whole.all() or objective.solver.is_simulated:
        return point
    for _ in range(8):
        seen = objective(point)
        if not np.isfinite([seen.cost[0], seen.violation[0]]).all():
            break
        best = objective.best(_Local(objective, point).solve())
        if (earlier := _earlier_end(objective, best)) is not None:
            return earlier
        moved, point = np.abs(best - point) / objective.scale(point), best
        # The scales were still right, so another start would end in the same place.
        if moved.max() < (0.3 if not objective(point).violation[0] else 1e-4):
            break
    objective.ends.append(point)
    return point


def _earlier_end(objective: Objective, point: Floats) -> Floats | None:
    for end in objective.ends:
        near = np.abs(end - point) <= np.where(objective.whole, 0, 0.02 * objective.scale(end))
        if near.all() and objective(np.array([end, point])).order[0] == 0:
            return end
    return None


class _Local:
    """The problem near a point, in units that make its variables and their slopes about 1."""

    def __init__(self, objective: Objective, origin: Floats) -> None:
        self._objective, self._origin, self._free = objective, origin, ~objective.whole
        self._scale = objective.scale(origin)[self._free]
        self._visited = [origin]
        self._offset = np.zeros(1 + len(objective.constraints))
        self._offset[0], self._units = objective(origin).cost[0], np.ones(len(self._offset))
        slopes = np.linalg.norm(self._slopes(np.zeros(len(self._scale))), axis=1)
        self._units = np.where(
            slopes > 0, slopes, [abs(self._offset[0]) or 1, *objective.units[:, 0]]
        )

    def _points(self, z: Floats) -> Floats:
        points = np.tile(self._origin, (len(z), 1))
        points[:, self._free] += z * self._scale
        return self._objective.within(points)

    def _rows(self, points: Floats) -> Floats:
        seen = self._objective(points)
        return np.asarray((np.vstack([seen.cost, seen.margins]).T - self._offset) / self._units)

    def _values(self, z: Floats) -> Floats:
        objective, point, last = self._objective, self._points(z[None])[0], self._visited[-1]
        if objective.solver.is_quick:
            objective(np.vstack([point, self._stencil(z)]))  # One batch, and not two.
        if (point != last).any():
            self._visited.append(point)
            stalled = (np.abs(point - last) < 1e-9 * objective.scale(point)).all()
            stalled &= not objective(point).violation[0]
            if (
                stalled
                or len(self._visited) > _MOST_POINTS
                or _earlier_end(objective, point) is not None
            ):
                raise _Enough
        row = self._rows(point)[0]
        worst = np.where(np.arange(len(row)) == 0, 1e6, -1e6)
        return np.asarray(np.clip(np.where(np.isnan(row), worst, row), -1e9, 1e9))

    def _stencil(self, z: Floats) -> Floats:
        here = self._points(z[None])[0]
        steps = np.diag(1e-5 * self._objective.scale(here)[self._free] / self._scale)
        return self._points(np.vstack([z + steps, z - steps]))

    def _slopes(self, z: Floats) -> Floats:
        points = self._stencil(z)
        above, below = np.split(self._rows(points), 2)
        run = np.diagonal(np.subtract(*np.split(points[:, self._free], 2))) / self._scale
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num((above - below).T / run, posinf=0, neginf=0)
        # SciPy's SLSQP misreads a gradient that is not contiguous.
        return np.ascontiguousarray(slopes)

    def solve(self) -> Floats:
        """The points that it went through."""
        from scipy.optimize import minimize

        def constraint(i: int, operator: str) -> dict[str, Any]:
            # It ends on either side of a constraint, so it is given one that is a hair tighter.
            kind, inset = ("eq", 0) if operator == "==" else ("ineq", 1e-10)
            return {
                "type": kind,
                "fun": lambda z: self._values(z)[i] - inset,
                "jac": lambda z: self._slopes(z)[i],
            }

        objective = self._objective
        low, high = (
            (end - self._origin)[self._free] / self._scale
            for end in (objective.low, objective.high)
        )
        # As `bounds`, they would make SciPy warn when rounding oversteps one, and warning filters
        # cannot be changed for one thread alone.
        walls, room = np.kron([[1.0], [-1.0]], np.eye(len(low))), np.fmin([*-low, *high], 1e12)
        constraints = [constraint(i, c.operator) for i, c in enumerate(objective.constraints, 1)]
        box = {"type": "ineq", "fun": lambda z: room + walls @ z, "jac": lambda _: walls}
        with suppress(_Enough):
            minimize(
                lambda z: self._values(z)[0],
                np.zeros(len(low)),
                jac=lambda z: self._slopes(z)[0],
                method="SLSQP",
                constraints=[*constraints, box],
                options={"ftol": 1e-12, "maxiter": 60 if objective.solver.is_quick else 25},
            )
        return np.array(self._visited)
