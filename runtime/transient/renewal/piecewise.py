"""Many functions of time, as polynomials on the panels of one mesh."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from sojourn.compiler.numerics.arrays import SMALLEST, Booleans, Floats, Integers
from sojourn.compiler.numerics.quadrature import gauss_rule

ORDER = 18
"""Above that of any pass of the solver, so that the tables are not what limits it."""
_TOLERANCE = 1e-11
"""For the last two coefficients on a panel: below the least error that the solver reports."""
_STEEPEST = 1e4
"""A function's largest value on a panel, which sets its rounding, against one at either end."""
_MOST_PANELS = 3000
"""Ends the bisection where noise keeps a function rough."""


def basis(x: Floats, order: int) -> Floats:
    """The first Legendre polynomials on (0, 1), along a new last axis."""
    return (_chebyshev(x, order).T @ _from_chebyshev(order)).reshape(*x.shape, order)


def weighted_basis(weights: Floats, x: Floats, order: int) -> Floats:
    """`weights @ basis(x, order)` for a row of x a piece, but quicker."""
    sums = weights @ _chebyshev(x, order).reshape(order, *x.shape).transpose(1, 2, 0)
    return (sums.reshape(-1, order) @ _from_chebyshev(order)).reshape(sums.shape)


def _chebyshev(x: Floats, order: int) -> Floats:
    """The renewal solver spends its time here. The degree doubles by T(m + j) = 2 T(m) T(j) -
    T(m - j), which takes far fewer passes than Legendre's recurrence."""
    values, known = np.empty((order, x.size)), 1
    values[0], values[1] = 1, 2 * x.ravel() - 1
    while count := min(known, order - 1 - known):
        part = values[known + 1 : known + 1 + count]
        np.multiply(values[1 : count + 1], 2 * values[known], out=part)
        part -= values[known - count : known][::-1]
        known += count
    return values


@cache
def _from_chebyshev(order: int) -> Floats:
    """P(n) is the sum over k of a(k) a(n - k) T(|n - 2k|), where a(k) = C(2k, k) / 4^k."""
    matrix, a = np.zeros((order, order)), [math.comb(2 * k, k) / 4**k for k in range(order)]
    for n, k in zip(*np.tril_indices(order), strict=True):
        matrix[abs(n - 2 * k), n] += a[k] * a[n - k]
    return matrix


@cache
def analysis(order: int) -> Floats:
    """From values at the Gauss nodes to Legendre coefficients."""
    return np.asarray(np.linalg.inv(basis(gauss_rule(order)[0], order)), dtype=float)


def spread(counts: Integers) -> tuple[Integers, Integers]:
    """For counts (2, 3): the owners 0 0 1 1 1, and the ranks 0 1 0 1 2."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


@dataclass(frozen=True)
class Nodes:
    """A Gauss rule on each of some pieces of panels."""

    owner: Integers
    """The interval that each piece is part of."""
    offset: Floats
    """(pieces, nodes), from the interval's origin."""
    panel: Integers
    places: Floats
    """(pieces, nodes), along the panel."""
    weights: Floats
    order: int

    @cached_property
    def weighted(self) -> Floats:
        """(pieces, order, nodes): the panel's polynomials times the weights."""
        return (basis(self.places, self.order) * self.weights[:, :, None]).swapaxes(1, 2)


@dataclass(frozen=True)
class Piecewise:
    edges: Floats
    coefficients: Floats
    """(panels, order, functions). All functions are zero outside the mesh."""

    def columns(self, which: slice | Integers) -> Piecewise:
        return replace(self, coefficients=np.ascontiguousarray(self.coefficients[:, :, which]))

    @cached_property
    def _nonzero(self) -> Booleans:
        return np.asarray(self.coefficients.any(axis=(1, 2)))

    def trimmed(self) -> Piecewise:
        """Without the panels at the end where all is zero."""
        count = max([0, *np.flatnonzero(self._nonzero)[-1:]]) + 1
        return Piecewise(self.edges[: count + 1], self.coefficients[:count])

    def at_nodes(self, nodes: Nodes) -> Floats:
        """(pieces, functions, nodes) values, times the weights."""
        return (self.along(nodes.panel, nodes.places) * nodes.weights[:, :, None]).swapaxes(1, 2)

    def along(self, panels: Integers, places: Floats) -> Floats:
        """(pieces, places, functions) values, for a panel and a row of places on it a piece."""
        order = self.coefficients.shape[1]
        values = _chebyshev(places, order).reshape(order, *places.shape).transpose(1, 2, 0)
        return np.asarray(values @ self._in_chebyshev[panels])

    @cached_property
    def _in_chebyshev(self) -> Floats:
        return _from_chebyshev(self.coefficients.shape[1]) @ self.coefficients

    def smooth_from(self, width: float) -> float:
        """The edge past which no panel is narrower than this."""
        return float(self.edges[self._least_widths.searchsorted(width)])

    @cached_property
    def _least_widths(self) -> Floats:
        widths = np.pad(np.diff(self.edges), 1)
        # Two close landmarks make a sliver, which says nothing of the functions.
        widths = np.max([widths[:-2], widths[1:-1], widths[2:]], axis=0)
        return np.minimum.accumulate(widths[::-1])[::-1]

    def coarsened(self, kept: Floats) -> Piecewise:
        """Without the edges that the functions do not need, but for those to be kept."""
        table, order, idle, turn = self, self.coefficients.shape[1], 0, 0
        places = np.concatenate([[0], gauss_rule(order)[0], [1]])
        while idle < 2 and len(table.edges) > 2:
            # Panels are tried in pairs, from the first and from the second in turn.
            first = np.arange((turn := turn + 1) % 2, len(table.edges) - 2, 2)
            if not len(first):
                break
            edges, series = table.edges, table.coefficients.copy()
            joined = table.projected(np.append(edges[first], edges[first[-1] + 2]), order)
            share = ((edges[first + 1] - edges[first]) / (edges[first + 2] - edges[first]))[:, None]
            fits = ~np.isin(edges[first + 1], kept)
            for own, along in (first, share * places), (first + 1, share + (1 - share) * places):
                old = basis(places, order) @ series[own]
                gap = np.abs(basis(along, order) @ joined - old)
                fits &= (gap <= _TOLERANCE / 10 * np.abs(old).max(axis=1)[:, None]).all(axis=(1, 2))
            series[first[fits]], gone = joined[fits], first[fits] + 1
            table = Piecewise(np.delete(edges, gone), np.delete(series, gone, axis=0))
            idle = 0 if fits.any() else idle + 1
        return table

    def by_degree(self, order: int) -> tuple[Piecewise, Piecewise]:
        """Two parts that add up to it. The first has the panels that need only this order."""
        sizes = np.abs(self.coefficients)
        low = (sizes[:, order:] <= 1e-13 * sizes[:, :1]).all(axis=(1, 2), keepdims=True)
        parts = self.coefficients[:, :order] * low, self.coefficients * ~low
        return Piecewise(self.edges, parts[0]), Piecewise(self.edges, parts[1])

    def masses(self) -> Floats:
        return np.asarray(np.diff(self.edges) @ self.coefficients[:, 0])

    def __call__(self, times: Floats) -> Floats:
        """Values, continuous from the right."""
        panel = np.clip(np.searchsorted(self.edges, times, "right") - 1, 0, len(self.edges) - 2)
        x = np.clip((times - self.edges[panel]) / np.diff(self.edges)[panel], 0, 1)
        values = (basis(x[:, None], self.coefficients.shape[1]) @ self.coefficients[panel])[:, 0]
        inside = (times >= self.edges[0]) & (times < self.edges[-1])
        return np.asarray(values * inside[:, None])

    def integral(self, jump_times: Floats, jumps: Floats) -> tuple[Piecewise, Floats]:
        """The integrals from zero, with jumps at some edges; and their values at all edges."""
        widths = np.diff(self.edges)
        result = legendre.legint(self.coefficients, lbnd=-1, axis=1) * (widths[:, None, None] / 2)
        steps = np.zeros((len(self.edges), result.shape[2]))
        steps[1:] = widths[:, None] * self.coefficients[:, 0]
        np.add.at(steps, np.searchsorted(self.edges, jump_times), jumps)
        at_edges = np.cumsum(steps, axis=0)
        result[:, 0] += at_edges[:-1]
        return Piecewise(self.edges, result), at_edges

    def projected(self, edges: Floats, order: int) -> Floats:
        """The (panels, order, functions) coefficients on another mesh, with the same moments."""
        widths, own = np.diff(edges), self.coefficients.shape[1]
        nodes = self.nodes(edges[:-1], 0 * widths, widths, (order + own + 1) // 2)
        width = widths[nodes.owner, None]
        maps = (nodes.weighted @ basis(nodes.offset / width, order)).swapaxes(1, 2)
        found = np.zeros((len(widths), order, self.coefficients.shape[2]))
        np.add.at(found, nodes.owner, maps @ self.coefficients[nodes.panel] / width[:, None])
        return found * (2 * np.arange(order) + 1)[:, None]

    def nodes(self, origin: Floats, low: Floats, high: Floats, count: int) -> Nodes:
        """For integrals over the intervals from origin + low to origin + high.

        Offsets from the origin keep their digits where an interval is short and far from zero.
        """
        edges, last = self.edges, len(self.edges) - 2
        first = np.clip(np.searchsorted(edges, origin + low, "left") - 1, 0, last)
        final = np.minimum(np.searchsorted(edges, origin + high, "right") - 1, last)
        owner, rank = spread(np.maximum(final - first + 1, 0))
        panel: Integers = first[owner] + rank
        start = np.maximum(low[owner], edges[panel] - origin[owner])
        length = np.minimum(high[owner], edges[panel + 1] - origin[owner]) - start
        matters = (length > 0) & self._nonzero[panel]
        owner, panel, start, length = (part[matters] for part in (owner, panel, start, length))
        points, weights = gauss_rule(count)
        offset = start[:, None] + length[:, None] * points
        x = (offset + (origin[owner] - edges[panel])[:, None]) / np.diff(edges)[panel, None]
        return Nodes(owner, offset, panel, x, length[:, None] * weights, self.coefficients.shape[1])

    def integrate(self, nodes: Nodes, moments: Floats) -> Floats:
        """With the functions as g groups of j: the (k, g, j) integrals of k factors for each group
        times its functions, from the factors' (pieces, order, k, g) moments at these nodes."""
        count, groups = moments.shape[2:]
        if not len(moments):
            return np.zeros((count, groups, self.coefficients.shape[2] // groups))
        span = slice(nodes.panel.min(), nodes.panel.max() + 1)
        shape, ones = (span.stop - span.start, len(moments)), np.ones(len(moments))
        belongs = sparse.csc_array(
            (ones, nodes.panel - span.start, np.arange(len(ones) + 1)), shape
        )
        dense = belongs @ moments.reshape(len(moments), -1)
        left = np.ascontiguousarray(dense.reshape(-1, count, groups).transpose(2, 1, 0))
        right = self.coefficients[span].reshape(left.shape[2], groups, -1)
        return np.asarray((left @ right.transpose(1, 0, 2)).transpose(1, 0, 2))


def tabulate(
    functions: Callable[[Floats], Floats],
    edges: Floats,
    corners: Floats,
    shortest: float,
    floor: Floats,
    noise: Floats,
) -> Piecewise:
    """Bisect panels until each function has a small relative error on each.

    A function is dropped on a panel where its integral is below `floor`, and below 1e-16 of
    its whole integral. A panel that starts at zero is not split below `shortest`, and none is
    split for less than the `noise` of an integral. Functions may rise from zero at the `corners`.
    """
    low, high = edges[:-1], edges[1:]
    done: list[tuple[Floats, Floats]] = []
    mass, count = np.zeros(()), 0
    while len(low):
        width = high - low
        values = functions((low[:, None] + width[:, None] * gauss_rule(ORDER)[0]).ravel())
        values = values.reshape(len(low), ORDER, -1)
        fitted, size = analysis(ORDER) @ values, np.abs(values).max(axis=1)
        masses = np.abs(fitted[:, 0]) * width[:, None]
        slight = np.minimum(floor, 1e-16 * (mass + masses.sum(axis=0))) + SMALLEST
        rough = np.abs(fitted[:, -2:]).sum(axis=1)
        relative = _TOLERANCE + 1e-14 * (high / width)[:, None]
        split = ((rough > relative * size) & (rough * width[:, None] > slight + noise)).any(axis=1)
        first = np.where(np.isin(low, corners)[:, None], size, np.abs(values[:, 0]))
        is_steep = size > _STEEPEST * np.minimum(first, np.abs(values[:, -1]))
        split |= (is_steep & (size * width[:, None] > slight + _STEEPEST * noise)).any(axis=1)
        split &= (width > np.where(low > 0, 1e-12 * high, shortest)) & (
            count + 2 * len(low) < _MOST_PANELS + len(edges)
        )
        fitted *= ((size * width[:, None] > slight) | (low == 0)[:, None])[:, None]
        done.append((low[~split], fitted[~split]))
        mass, count = mass + masses[~split].sum(axis=0), count + int((~split).sum())
        middle = (low + high)[split] / 2
        low, high = np.concatenate([low[split], middle]), np.concatenate([middle, high[split]])
    starts = np.concatenate([part for part, _ in done])
    order = np.argsort(starts)
    return Piecewise(
        np.append(starts[order], edges[-1]), np.concatenate([c for _, c in done])[order]
    )
