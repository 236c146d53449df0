"""The Markov chain that runs under a race of clocks, from a regeneration to the next.

With Q its generator, the race's integrals of exp(Qt) are the mean time spent in each state (the
local kernel) and the chance that each clock ends there. Every way to them keeps the relative
accuracy of small entries, so the choice between them is one of speed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.compiler.kernel.by_squaring import by_squaring, squaring_seconds
from sojourn.compiler.kernel.by_tail_fit import Tail, fit_tail, resolvent_sum, tail_seconds
from sojourn.compiler.kernel.by_uniformisation import weights, weights_seconds
from sojourn.compiler.kernel.race import horizon, race
from sojourn.compiler.laws import Law
from sojourn.compiler.numerics.arrays import NEAR_UNDERFLOW, Floats, Integers, groups
from sojourn.compiler.numerics.digraphs import components
from sojourn.compiler.numerics.matrix_polynomials import Polynomials
from sojourn.compiler.numerics.poisson import poisson
from sojourn.compiler.numerics.uniformised import Uniformised
from sojourn.dsl.diagnostics import SolveError

MOST_SECONDS = 600
"""By the rough estimates of each method, which read no clock."""
_MOST_ENTRIES = 6e7
"""Of a kernel; with their errors and indices they take gigabytes."""
_MOST_DENSE = 5000
"""States; a dense matrix of them takes 200 MB, and several are held at once."""


def kernel_too_large(states: int) -> SolveError:
    return SolveError(
        f"an activity runs through {states:,} states with too many transitions in between for the"
        " exact method",
        "use --method simulate, or make the model smaller",
    )


@dataclass(frozen=True)
class Block:
    """Entries of the kernels: from the state `start`, in the state `state`."""

    start: Integers
    state: Integers
    value: Floats
    """Row 0 is the time spent; row c + 1 is the chance that clock c ends there."""
    error: Floats


def subordinated(
    laws: Sequence[Law], rates: Any, leak: Floats, starts: Integers
) -> Iterator[Block]:
    """`rates` is sparse and has no diagonal; `leak` is each state's rate of ending the period.

    All the entries from one start are in one block, and they are sorted by start and state.
    """
    moving = np.diff(rates.indptr)[starts] > 0
    if not moving.all():
        yield from _staying(laws, leak, starts[~moving])
    if moving.any():
        yield from Plan(laws, rates, leak, starts[moving]).blocks()


def _staying(laws: Sequence[Law], leak: Floats, starts: Integers) -> Iterator[Block]:
    """States that the period never leaves: the semi-Markov case."""
    distinct, which = np.unique(leak[starts], return_inverse=True)
    for first in range(0, len(distinct), 512):
        rates = distinct[first : first + 512]

        def stays(t: Floats, rates: Floats = rates) -> Floats:
            with np.errstate(over="ignore"):
                return np.exp(-np.outer(t, rates))

        value, error = race(laws, stays, float(rates[-1]))
        own = (which >= first) & (which < first + 512)
        columns = which[own] - first
        yield Block(starts[own], starts[own], value[:, columns], error[:, columns])


class Plan:
    """The quickest way to the kernels from some starts."""

    def __init__(self, laws: Sequence[Law], rates: Any, leak: Floats, starts: Integers) -> None:
        label = components(rates, "weak")
        members = groups(label)
        parts = [members[index] for index in np.unique(label[starts])]
        # Side by side, the parts that do not meet make a narrow band.
        self._states = states = np.concatenate(parts)
        self._bounds = np.cumsum([0, *map(len, parts)])
        self._starts = np.flatnonzero(np.isin(states, starts))
        self._laws, self._rates, self._leak = laws, rates[states][:, states], leak[states]
        self._chain = Uniformised(self._rates, self._leak)
        self._tail: Tail | None = None
        self._steps, self._series, stepping = self._series_until(horizon(laws))
        sizes, counts = np.unique(np.diff(self._bounds), return_counts=True)
        squaring = float(counts @ squaring_seconds(laws, sizes, self._chain.speed))
        self._squares = squaring < stepping and sizes[-1] <= _MOST_DENSE
        self.seconds = squaring if self._squares else stepping
        if self.seconds > 1 and len(states) <= _MOST_DENSE:
            self._try_tail()

    def _series_until(self, time: float) -> tuple[int, Polynomials, float]:
        steps = self._chain.steps_until(time)
        series = Polynomials(self._chain.step, self._starts, steps)
        seconds = weights_seconds(steps) + series.seconds + 2e-7 * series.entries
        return steps, series, seconds if series.entries < _MOST_ENTRIES else np.inf

    def _try_tail(self) -> None:
        rest = tail_seconds(self._rates)
        if rest < self.seconds and (tail := fit_tail(self._laws, 5e4 / self._chain.speed)):
            steps, series, seconds = self._series_until(tail.start)
            if rest + seconds < self.seconds:
                self._tail, self._steps, self._series = tail, steps, series
                self._squares, self.seconds = False, rest + seconds

    def blocks(self) -> Iterator[Block]:
        if self.seconds > MOST_SECONDS:
            raise kernel_too_large(int(np.diff(self._bounds).max()))
        for starts, low, value, error in self._squared() if self._squares else self._summed():
            row, column = np.nonzero(value.any(axis=0))
            ends = self._states[starts[row]], self._states[low + column]
            yield Block(*ends, value[:, row, column], error[:, row, column])

    def _squared(self) -> Iterator[tuple[Integers, int, Floats, Floats]]:
        owned = np.split(self._starts, np.searchsorted(self._starts, self._bounds[1:-1]))
        for starts, low, high in zip(owned, self._bounds, self._bounds[1:], strict=False):
            rates, leak = self._rates[low:high, low:high], self._leak[low:high]
            yield starts, low, *by_squaring(self._laws, rates, leak, starts - low)

    def _summed(self) -> Iterator[tuple[Integers, int, Floats, Floats]]:
        tail, speed, count = self._tail, self._chain.speed, len(self._laws) + 1
        value, error = weights(self._laws, speed, self._steps, tail.start if tail else np.inf)
        # In a long series one relative error stands for all, which halves the work.
        worst = float((error / (value + NEAR_UNDERFLOW)).max())
        own_errors = not self._series.strides or worst > 1e-11
        coefficients = [value, error] if own_errors else [value]
        if tail:
            coefficients.append(poisson(np.arange(value.shape[1]), speed * tail.start)[None])
            after = resolvent_sum(tail, self._rates, self._leak)
        for starts, low, sums in self._series.rows(np.concatenate(coefficients)):
            value = sums[:count]
            error = sums[count : 2 * count] if own_errors else worst * value
            if tail:
                high = low + sums.shape[2]
                rest = np.maximum(sums[-1] @ after[:, low:high], 0)
                padding = ((0, 0), (0, 0), (low, len(self._leak) - high))
                value = np.pad(value, padding) + rest
                error, low = np.pad(error, padding) + (tail.error + worst) * rest, 0
            yield starts, low, value, error
