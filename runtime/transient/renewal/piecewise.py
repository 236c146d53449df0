"""Many functions of time, as polynomials on the panels of one mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from sojourn.compiler.numerics.arrays import SMALLEST, Booleans, Floats, Integers
from sojourn.compiler.numerics.quadrature import gauss_rule

ORDER = 18
"""Above that of any pass of the solver, so that the tables are not what limits it."""
_TOLERANCE = 1e-11
"""For the last two coefficients on a panel: below the least error that the solver reports."""
_MOST_PANELS = 3000
"""Ends the bisection where noise keeps a function rough."""


def basis(x: Floats, order: int) -> Floats:
    """The first Legendre polynomials on (0, 1), along a new last axis."""
    # As numpy's legvander, but in place: this is where the renewal solver spends its time.
    values, x = np.empty((order, *x.shape)), 2 * x - 1
    values[0], values[1], scratch = 1, x, np.empty_like(x)
    for k in range(2, order):
        np.multiply(values[k - 1], x, out=scratch)
        np.subtract(scratch, values[k - 2], out=values[k])
        values[k] *= 1 - 1 / k
        values[k] += scratch
    return values.transpose(*range(1, values.ndim), 0)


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
    weighted: Floats
    """(pieces, order, nodes): the panel's polynomials times the weights."""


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
        weighted = basis(x, self.coefficients.shape[1]) * (length[:, None] * weights)[:, :, None]
        return Nodes(owner, offset, panel, weighted.swapaxes(1, 2))

    def integrate(self, nodes: Nodes, moments: Floats) -> Floats:
        """With the functions as g groups of j: the (k, g, j) integrals of k factors for each group
        times its functions, from the factors' (pieces, order, k, g) moments at these nodes."""
        count, groups = moments.shape[2:]
        if not len(moments):
            return np.zeros((count, groups, self.coefficients.shape[2] // groups))
        span = slice(nodes.panel.min(), nodes.panel.max() + 1)
        belongs = np.arange(span.start, span.stop)[:, None] == nodes.panel
        dense = belongs @ moments.reshape(len(moments), -1)
        left = np.ascontiguousarray(dense.reshape(-1, count, groups).transpose(2, 1, 0))
        right = self.coefficients[span].reshape(left.shape[2], groups, -1)
        return np.asarray((left @ right.transpose(1, 0, 2)).transpose(1, 0, 2))


def tabulate(
    functions: Callable[[Floats], Floats],
    edges: Floats,
    shortest: float,
    floor: Floats,
    noise: Floats,
) -> Piecewise:
    """Bisect panels until each function has a small relative error on each.

    A function is dropped on a panel where its integral is below `floor`, and below 1e-16 of
    its whole integral. A panel that starts at zero is not split below `shortest`, and none is
    split for less than the `noise` of an integral.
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
