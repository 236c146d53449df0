"""The chain that runs under one set of clocks, as it acts on the polynomials of a short panel.

exp(Qt) is a Poisson mixture of the powers of a sparse step P, so no kernel is ever formed.
"""

from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import accumulate
from operator import matmul
from typing import Any

import numpy as np

from sojourn.compiler.laws import Law
from sojourn.compiler.numerics.arrays import Floats, Integers
from sojourn.compiler.numerics.matrix_polynomials import Polynomials
from sojourn.compiler.numerics.poisson import poisson
from sojourn.compiler.numerics.quadrature import gauss_rule
from sojourn.compiler.numerics.uniformised import Uniformised
from sojourn.runtime.transient.renewal.history import History, flushed, hull, span_of, widened
from sojourn.runtime.transient.renewal.panel_overlaps import Delays, rounded, self_overlap
from sojourn.runtime.transient.renewal.piecewise import analysis, basis

_SPARE_ORDER = 12
"""Degrees that exp(Qt) adds to a polynomial, on a panel of up to twenty steps."""
_SMALL = 150
"""States up to which a few dense products are quicker than many sparse ones."""
_STRIDE = 8
"""In Paterson and Stockmeyer's scheme for those: about the root of the terms of a series."""


@dataclass(frozen=True)
class Regime:
    laws: tuple[Law, ...]
    first_weights: Floats
    """The limits of `race_weights` at age zero."""
    states: Integers
    chain: Uniformised
    effects: Any
    """Sparse. A column for a unit of time in each state, then for each clock's ending there. A row
    for the regenerations in each state of the process, then for each quantity."""


class Subordinated:
    def __init__(self, regime: Regime, clocks: Delays, order: int, floor: float) -> None:
        """Series end where the chance of more steps is below `floor`."""
        self.regime, self.clocks, self._order, self._floor = regime, clocks, order, floor
        self._size, self._fine = len(regime.states), order + _SPARE_ORDER
        self.history = History(clocks, self._fine, self._size)
        rows, columns = regime.chain.step.nonzero()
        self._down, self._up = (int(far.max(initial=0)) for far in (rows - columns, columns - rows))
        self._back = regime.chain.step.T.tocsr()
        self._weights, self._moves = lru_cache(64)(self._new_weights), lru_cache(4)(self._new_moves)
        self._step = lru_cache(8)(lambda low, high: self._back[low:high, low:high])
        self._dense: list[Floats] = []
        """P and P^stride, of a small chain."""
        if self._size <= _SMALL:
            step = regime.chain.step.toarray()
            self._dense = [step, flushed(np.linalg.matrix_power(step, _STRIDE))]
        self.work = 0.0
        """In floating-point operations, roughly."""

    def from_history(self, now: float, end: float) -> Floats:
        """(order, effects) coefficients of what the periods that began before now do."""
        history, forward = self.history, self._weights(rounded(end - now))[0]
        if not history.rows:
            return np.zeros((self._order, self.regime.effects.shape[0]))
        span = self._reach(history.span, len(forward))
        ahead = history.ahead(now, end)
        at_nodes = widened(basis(gauss_rule(self._fine)[0], self._fine) @ ahead, history.span, span)
        moved = self._moved(np.tile(forward, len(ahead)), np.concatenate(at_nodes), span)
        self.work += 4e7 + 2 * history.rows * at_nodes.size
        return self._effects(
            analysis(self._fine)[: self._order] @ moved.reshape(at_nodes.shape), span
        )

    def from_panel(self, width: float, density: Floats) -> Floats:
        """The same, of the periods that begin on this panel with this density."""
        if not density.any():
            return np.zeros((self._order, self.regime.effects.shape[0]))
        span, found = self._mixed(self._weights(rounded(width))[1], density, span_of(density))
        return self._effects(found.reshape(-1, self._order, found.shape[1]), span)

    def accept(self, now: float, end: float, density: Floats, cut_off: float) -> None:
        """Chances below `cut_off` are dropped."""
        history, width = self.history, rounded(end - now)
        used = hull(history.span, span_of(density))
        if used.start == used.stop:
            return
        span, panel = self._mixed(self._weights(width)[2], density, used)
        self.work += 2e7
        history.move(now, end, partial(self._carried, width, history.span, span), span, panel)
        if not self.regime.laws:
            history.forget_ages(end)
        history.tidy(end, cut_off)

    def _carried(self, width: float, old: slice, new: slice, rows: Floats) -> Floats:
        """rows @ exp(Q width), from one range of states to another, within its band."""
        moves, steps = self._moves(width), len(self._weights(width)[0])
        found = np.zeros((len(rows), new.stop - new.start))
        for left in range(new.start, new.stop, _SMALL):
            right = min(left + _SMALL, new.stop)
            top = max(left - steps * self._up, old.start)
            bottom = max(min(right + steps * self._down, old.stop), top)
            part = rows[:, top - old.start : bottom - old.start]
            found[:, left - new.start : right - new.start] = part @ moves[top:bottom, left:right]
            self.work += (2 * part.size + 300 * len(rows)) * (right - left)
        return found

    def _chances(self, times: Floats, width: float) -> Floats:
        """(steps, times), for as many steps as a panel may hold."""
        counts = np.arange(
            -(-self.regime.chain.steps_until(width, self._floor) // _STRIDE) * _STRIDE
        )
        ratios = self.regime.chain.speed * times / np.maximum(counts, 1)[:, None]
        ratios[0] = poisson(0, ratios[0])
        return flushed(np.cumprod(ratios, axis=0, dtype=float))

    def _new_weights(self, width: float) -> tuple[Floats, Floats, Floats]:
        """For each count of steps: its chance up to each node; how the clocks then map the density
        on the panel to the panel itself; and the map to z at the panel's end."""
        order, points = self._order, gauss_rule(self._fine)[0]
        forward = self._chances(width * points, width)
        ages, weights = self.clocks.rule(width, order + self._fine)
        moments = (self._chances(ages, width) * weights[:, None]) @ basis(ages / width, 2 * order)
        own = np.tensordot(moments, self_overlap(order)[0], 1).swapaxes(0, 1)
        kept = analysis(self._fine) @ (forward[:, ::-1, None] * basis(points, order))
        self.work += 1e8
        return forward, own.reshape(len(forward), -1, order), kept

    def _new_moves(self, width: float) -> Floats:
        chances = self._chances(np.array([width]), width).T
        series = Polynomials(self.regime.chain.step, np.arange(self._size), chances.shape[1])
        self.work += 3e10 * series.seconds
        return flushed(series.matrices(chances)[0])

    def _reach(self, span: slice, steps: int) -> slice:
        """The states that so many steps may lead to; rounded, so that it recurs."""
        if self._dense:
            return slice(0, self._size)
        low, high = span.start - steps * self._down, span.stop + steps * self._up
        return slice(max(low // 32 * 32, 0), min(-(-high // 32) * 32, self._size))

    def _mixed(self, weights: Floats, density: Floats, used: slice) -> tuple[slice, Floats]:
        """The sum over k of weights[k] @ density @ P^k, and the states that it covers."""
        span = self._reach(used, len(weights))
        self.work += 2 * weights.size * (span.stop - span.start)
        if self._dense:
            powers = np.concatenate(self._powers(density))
            grouped = weights.reshape(-1, _STRIDE, *weights.shape[1:]).swapaxes(1, 2)
            parts = grouped.reshape(-1, len(powers)) @ powers
            return span, self._horner(parts.reshape(len(grouped), -1, self._size))
        step, columns = self._step(span.start, span.stop), np.ascontiguousarray(density[:, span].T)
        found, part = (
            np.zeros((len(columns), weights.shape[1])),
            np.empty((len(columns), _STRIDE, len(density))),
        )
        for group in weights.swapaxes(1, 2).reshape(-1, part[0].size, weights.shape[1]):
            for k in range(_STRIDE):
                part[:, k], columns = columns, step @ columns
            found += part.reshape(len(part), -1) @ group
        self.work += len(weights) * (3e5 + 20 * (step.nnz + len(columns)) * len(density))
        return span, found.T

    def _moved(self, weights: Floats, rows: Floats, span: slice) -> Floats:
        """The sum over k of rows @ P^k, where each row has its own weights[k]."""
        if self._dense:
            powers = np.array(self._powers(rows)).swapaxes(0, 1)
            grouped = weights.T.reshape(len(rows), -1, _STRIDE)
            return self._horner((grouped @ powers).swapaxes(0, 1))
        step, columns = self._step(span.start, span.stop), np.ascontiguousarray(rows.T)
        found = np.zeros_like(columns)
        for own in weights[::-1]:
            found = step @ found
            found += own * columns
        self.work += len(weights) * (3e5 + 20 * (step.nnz + len(columns)) * len(rows))
        return found.T

    def _powers(self, rows: Floats) -> list[Floats]:
        """rows @ P^k, for k below the stride."""
        self.work += 2e6 + 2 * _STRIDE * rows.size * self._size
        return list(accumulate([self._dense[0]] * (_STRIDE - 1), matmul, initial=rows))

    def _horner(self, parts: Floats) -> Floats:
        """The sum over j of parts[j] @ P^(j stride)."""
        self.work += 2 * parts[1:].size * self._size
        return np.asarray(reduce(lambda found, part: found @ self._dense[1] + part, parts[::-1]))

    def _effects(self, amounts: Floats, span: slice) -> Floats:
        """From (measures, order, span)."""
        whole = np.zeros((len(amounts), self._size, self._order))
        whole[:, span] = amounts.swapaxes(1, 2)
        return np.asarray((self.regime.effects @ whole.reshape(-1, self._order)).T)
