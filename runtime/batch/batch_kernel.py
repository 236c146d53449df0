"""The kernels at many points, for the two kinds of period that have a closed form in time.

In one, a race of clocks is carried over one transition at most. That covers semi-Markov models,
and the usual regenerative ones in which a repair goes on while the other unit fails. Points with
the same laws share their quadrature nodes. In the other, a fixed time runs through a small chain.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sojourn.compiler.kernel.integrated import columns_of
from sojourn.compiler.kernel.race import race
from sojourn.compiler.laws import Law
from sojourn.compiler.laws.bounded import Deterministic
from sojourn.compiler.numerics.arrays import UNDERFLOW, Booleans, Floats, Integers, groups
from sojourn.compiler.numerics.expm import Propagator
from sojourn.compiler.regeneration.process import Process
from sojourn.runtime.batch import Unbatchable
from sojourn.runtime.batch.planned_gth import Sums

Laws = Sequence[Sequence[Law]]
"""For each activity its law at each point, or one law for all."""

_AT_ONCE = 256
"""Integrands in one quadrature, which refines its panels for the hardest of them."""
MOST_TIMED = 48
"""States of a chain over time; beyond it the products are the cost, and a batch saves nothing."""


def after_times(
    size: int, source: Integers, target: Integers, rates: Floats, times: Floats, starts: Integers
) -> tuple[Floats, Floats]:
    """For a small Markov chain with these edges: the chance of each state, then the time spent in
    it, by start, state and point; and their absolute errors."""
    cells = Sums(source.astype(int) * size + target, size * size)(rates)
    propagate = Propagator(cells.T.reshape(-1, size, size))
    held = propagate(times, starts, integral=True).transpose(0, 2, 3, 1)
    whole = np.stack([np.ones(len(times)), times])[:, None, None]
    return held, propagate.rounding(held, whole, times)


class BatchKernel:
    """Gives the amounts of a `BatchLongRun`; `entry` and `column` say which each one is."""

    def __init__(self, process: Process) -> None:
        chain, clocks, entries = process.chain, process.clocks, process.entries
        inner = clocks.carries & (chain.source != chain.target)
        leaving = inner | (~clocks.carries & (process.firing < 0))
        self._plain = entries[clocks.regime[entries] == 0]
        self._regimes: list[tuple[tuple[int, ...], _Race | _FixedTime]] = []
        entry, column = [self._plain], [self._plain]
        for starts in (entries[group] for group in groups(clocks.regime[entries])):
            index = int(clocks.regime[starts[0]])
            if racing := clocks.regimes[index]:
                own = leaving & (clocks.regime[chain.source] == index)
                is_fixed = [type(law) for law in process.laws(index)] == [Deterministic]
                is_small = (clocks.regime == index).sum() < MOST_TIMED
                regime = (_FixedTime if is_fixed and is_small else _Race)(process, starts, own)
                self._regimes.append((racing, regime))
                entry += [regime.start] * (len(racing) + 1)
                column += list(columns_of(process, regime.state, len(racing)))
        self.entry, self.column = np.concatenate(entry), np.concatenate(column)
        self.work = sum(regime.work for _, regime in self._regimes)
        """Operations for one point, roughly; 0 for a Markov chain."""

    def amounts(self, weights: Floats, laws: Laws) -> tuple[Floats, Floats]:
        """The amounts, and their largest relative error at each point."""
        count = weights.shape[1]
        rows, doubt = [np.ones((len(self._plain), count))], np.zeros(count)
        for racing, regime in self._regimes:
            value, relative = regime.amounts(weights, [laws[clock] for clock in racing])
            rows.append(value.reshape(-1, count))
            doubt = np.maximum(doubt, relative)
        return np.concatenate(rows), doubt


class _FixedTime:
    """`start` and `state` are pairs: where a period starts, and a state that it may be in."""

    def __init__(self, process: Process, starts: Integers, leaving: Booleans) -> None:
        chain, clocks = process.chain, process.clocks
        states = np.flatnonzero(clocks.regime == clocks.regime[starts[0]])
        self.start, self.state = starts.repeat(len(states)), np.tile(states, len(starts))
        self._edges, self._rows = np.flatnonzero(leaving), np.searchsorted(states, starts)
        source, target = np.searchsorted(states, [chain.source[leaving], chain.target[leaving]])
        # One more state takes the periods that another event ends.
        target = np.where(clocks.carries[leaving], target, len(states))
        self._graph = len(states) + 1, source, target
        self.work = 16 * (len(states) + 1) ** 2

    def amounts(self, weights: Floats, laws: Laws) -> tuple[Floats, Floats]:
        times = np.broadcast_to([law.mean for law in laws[0]], weights.shape[1])
        held, error = after_times(*self._graph, weights[self._edges], times, self._rows)
        return held[::-1, :, :-1], (error / np.where(held > 0, held, 1)).max(axis=(0, 1, 2))


class _Race:
    """Its pairs are as those of `_FixedTime`."""

    def __init__(self, process: Process, starts: Integers, leaving: Booleans) -> None:
        chain = process.chain
        inner = leaving & process.clocks.carries
        if np.isin(chain.target[inner], chain.source[inner]).any():
            raise Unbatchable
        self._leaving = np.flatnonzero(leaving)
        self._speed = Sums(chain.source[leaving], chain.size)
        self._edges = np.flatnonzero(inner & np.isin(chain.source, starts))
        ends = np.stack([chain.source[self._edges], chain.target[self._edges]])
        pairs, which = np.unique(np.hstack([ends, [starts, starts]]), axis=1, return_inverse=True)
        self.start, self.state = pairs
        self._into = Sums(which.ravel()[: len(self._edges)], pairs.shape[1])
        self.work = 200 * pairs.shape[1]

    def amounts(self, weights: Floats, laws: Laws) -> tuple[Floats, Floats]:
        speed, moved = self._speed(weights[self._leaving]), (self.start != self.state)[:, None]
        first, second = speed[self.start], np.where(moved, speed[self.state], -1.0)
        value, error = np.zeros((2, len(laws) + 1, *first.shape))
        for racing, points in _by_laws(laws, weights.shape[1]):
            part = np.s_[..., points]
            value[part], error[part] = _integrals(racing, first[part], second[part])
        rate = np.where(moved, self._into(weights[self._edges]), 1.0)
        return value * rate, (error / np.where(value > 0, value, 1)).max(axis=(0, 1))


def _by_laws(laws: Laws, count: int) -> list[tuple[tuple[Law, ...], Sequence[int]]]:
    if all(len(own) == 1 for own in laws):
        return [(tuple(own[0] for own in laws), range(count))]
    found: dict[tuple[Law, ...], list[int]] = {}
    for point in range(count):
        found.setdefault(tuple(own[point % len(own)] for own in laws), []).append(point)
    return list(found.items())


def _integrals(laws: Sequence[Law], first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The race's integrals of the chance to be in a state, which is left at the rate `first`.

    Where `second` is not negative: to be in the next one, which is left at that rate, for each
    unit of the rate into it.
    """
    distinct, which = np.unique(first + 1j * second, return_inverse=True)
    found = [
        race(laws, partial(_chance, part.real, part.imag), max(part.real.max(), part.imag.max()))
        for part in np.array_split(distinct, 1 + len(distinct) // _AT_ONCE)
    ]
    value, error = np.concatenate(found, axis=-1)[..., which.reshape(first.shape)]
    return value, error


def _chance(a: Floats, b: Floats, t: Floats) -> Floats:
    """exp(-at), or (exp(-at) - exp(-bt)) / (b - a) in a form that does not cancel."""
    moved = b >= 0
    value = np.exp(-np.outer(t, np.where(moved, np.minimum(a, b), a)))
    gap = np.maximum(np.abs(a - b)[moved], UNDERFLOW)
    spread = np.outer(t, gap)
    value[:, moved] *= np.where(spread < 1e-17, t[:, None], -np.expm1(-spread) / gap)
    return value
