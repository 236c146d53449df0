"""Long-run averages and mean times from the chain of regenerations, at many points at once."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.compiler.kernel.integrated import causes, column_count
from sojourn.compiler.numerics.arrays import Booleans, Integers
from sojourn.compiler.numerics.digraphs import closed_classes, reachable
from sojourn.compiler.regeneration.process import Process
from sojourn.runtime.batch.planned_gth import FAINT, Elimination, Sums, total

_Part = tuple[Booleans, Integers, Elimination]
"""Some states, the steps that leave them, and the plan for their chain."""


class BatchLongRun:
    """An *amount* is what a period from some entry holds on average: the time in a state, or the
    chance that a firing ends it. `entry` and `column` say which each amount is; the
    columns are the states and then the firings. A state without clocks has the one amount 1, which
    leaves its edges their rates.
    """

    def __init__(
        self, process: Process, entry: Integers, column: Integers, most_work: float
    ) -> None:
        chain, self._most_work = process.chain, most_work
        self._entry, self._size = entry, chain.size
        self._is_time = column < chain.size
        self.cause = causes(process)
        columns = column_count(process)
        self._by_column = Sums(column, columns)
        ending = np.flatnonzero(~process.clocks.carries)
        holds = _pattern(np.arange(len(column)), column, (len(column), columns))
        steps = (holds @ _pattern(self.cause[ending], ending, (columns, len(chain.arc)))).tocoo()
        self._amount, self._edge = steps.row, steps.col
        self._source, self._target = entry[self._amount], chain.target[self._edge]
        self._start, self._stopped = chain.initial, process.stopped
        graph = _pattern(self._source, self._target, (chain.size, chain.size))
        self._reached = reachable(graph, chain.initial)
        self._classes = np.where(self._reached, closed_classes(graph), -1)

    def _within(self, states: Booleans) -> _Part:
        """The chain on these states that goes back to the start instead of leaving them."""
        steps = np.flatnonzero(states[self._source])
        target = np.where(states[self._target[steps]], self._target[steps], self._start)
        number = np.cumsum(states) - 1
        source, size = number[self._source[steps]], int(states.sum())
        return states, steps, Elimination(size, source, number[target], self._most_work)

    @cached_property
    def _closed(self) -> list[_Part]:
        labels = np.unique(self._classes[self._classes >= 0])
        return [self._within(self._classes == label) for label in labels]

    @cached_property
    def _passing(self) -> _Part:
        return self._within(self._reached & (self._classes < 0))

    @property
    def work(self) -> int:
        """Operations for one point, in what has been solved so far."""
        parts = [*vars(self).get("_closed", []), *filter(None, [vars(self).get("_passing")])]
        return len(self._entry) + sum(part[2].work for part in parts)

    def _visits(self, part: _Part, rates: Any) -> tuple[Any, Booleans]:
        states, steps, elimination = part
        visits = np.zeros((self._size, rates.shape[1]), dtype=rates.dtype)
        visits[states], sound = elimination.stationary(rates[steps])
        return visits, sound

    def _time(self, visits: Any, amounts: Any) -> Any:
        return total((visits[self._entry] * amounts)[self._is_time])

    def _inflow(self, visits: Any, rates: Any, states: Booleans) -> Any:
        steps = states[self._target]
        return total(visits[self._source[steps]] * rates[steps])

    def long_run(self, weights: Any, amounts: Any) -> tuple[Any, Booleans]:
        """The share of time in each state, then the rate of each firing."""
        rates = weights[self._edge] * amounts[self._amount]
        shares: list[Any] = [1]
        sound = np.ones(rates.shape[1], dtype=bool)
        if len(self._closed) > 1:
            visits, sound = self._visits(self._passing, rates)
            flows = [self._inflow(visits, rates, part[0]) for part in self._closed]
            sound = sound & (np.array(flows, dtype=float) > FAINT).all(axis=0)
            shares = list(np.array(flows) / total(np.array(flows)))
        periods = 0
        for part, share in zip(self._closed, shares, strict=True):
            visits, fine = self._visits(part, rates)
            periods = periods + visits * (share / self._time(visits, amounts))
            sound = sound & fine
        held = np.asarray(periods)[self._entry] * amounts
        if held.dtype != object:
            sound = sound & (held[self._classes[self._entry] >= 0] > FAINT).all(axis=0)
        return self._by_column(held), sound

    def mean_time(self, weights: Any, amounts: Any) -> tuple[Any, Booleans]:
        """Until the process is stopped."""
        count = weights.shape[1]
        if self._stopped[self._start] or ((self._classes >= 0) & ~self._stopped).any():
            value = 0.0 if self._stopped[self._start] else np.inf
            return np.full(count, value), np.ones(count, dtype=bool)
        rates = weights[self._edge] * amounts[self._amount]
        visits, sound = self._visits(self._passing, rates)
        flow = self._inflow(visits, rates, self._stopped)
        time = self._time(visits, amounts) / flow
        return time, sound & (flow.astype(float) > FAINT) & (time.astype(float) < 1 / FAINT)


def _pattern(rows: Integers, columns: Integers, shape: tuple[int, int]) -> Any:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
