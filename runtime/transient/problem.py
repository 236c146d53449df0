"""What a solver over time is asked."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from sojourn.compiler.expressions.expr import Expr
from sojourn.compiler.expressions.kinds import FIRST_PASSAGE, ONCE_STOPPED
from sojourn.compiler.expressions.quantities import once_stopped
from sojourn.compiler.kernel.integrated import rewards
from sojourn.compiler.numerics.arrays import Floats
from sojourn.compiler.regeneration.process import Process
from sojourn.dsl.diagnostics import Inapplicable


class OutOfReach(Inapplicable):
    """An exact method applies in principle, but would take too long."""

    _heading = "the exact method cannot finish: "
    hint = "ask for earlier times, use the long-run value, or simulate (--method simulate)"


class TransientProblem:
    """Its answer is two arrays, values and errors, with a row a time and a column a quantity."""

    def __init__(self, process: Process, quantities: Sequence[Expr], times: Floats) -> None:
        """`times` must rise."""
        self.process, self.times = process, times
        inner = [quantity.args[1] for quantity in quantities]
        inner = [once_stopped(own) if own.op in ONCE_STOPPED else own for own in inner]
        self.rewards = np.stack([self._rewards(quantity) for quantity in inner], axis=1)
        """A column a quantity: what it gains per unit time in each state, then per firing."""
        self.summed = np.array([quantity.op == "total" for quantity in quantities])
        """Which quantities are totals."""
        self._counts = np.array([quantity.op == "frequency" for quantity in inner])

    def _rewards(self, quantity: Expr) -> Floats:
        if quantity.op in FIRST_PASSAGE:
            holds = self.process.stopped == (quantity.op == "reaches")
            return np.pad(holds.astype(float), (0, int(self.process.first_firing[-1])))
        return rewards(self.process, quantity)

    def at(self, times: Floats) -> Self:
        other = copy(self)
        other.times = times
        return other

    def spans(self) -> Floats:
        """The time for a total, and 1 for any other quantity."""
        return np.where(self.summed, self.times[:, None], 1.0)

    def bounds(self) -> tuple[Floats, Floats]:
        """What no answer can lie outside, so that rounding gives no probability above 1."""
        in_states = self.rewards[: self.process.chain.size]
        low, high = in_states.min(axis=0) * self.spans(), in_states.max(axis=0) * self.spans()
        return np.where(self._counts, 0.0, low), np.where(self._counts, np.inf, high)
