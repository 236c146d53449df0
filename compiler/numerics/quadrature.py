"""Adaptive Gauss quadrature over positive times, accurate in every component of the result.

Panels are even in log t, so that neither the time unit nor a singular density at zero matters.
"""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from sojourn.compiler.numerics.arrays import UNDERFLOW, Floats

Integrand = Callable[[Floats], tuple[Floats, Floats]]
"""From n times to weights (n, c) and values (n, m). Each product of the two is integrated."""

_TOLERANCE = 1e-12
"""Relative: close to rounding, but above the noise of an integrand that has decayed far."""
_ORDERS = (14, 21)
"""Far enough apart that the gap between the rules is the error of the lower."""
_WIDEST_PANEL = 12.0
"""In log t, so that a few dozen panels span all the times that floats can hold."""
_MOST_ROUNDS = 48
"""So many halvings bring a panel close to the spacing of floats."""
_MOST_OPEN_PANELS = 300
"""Where more than these disagree at once, the cause is noise."""


def panel_edges(low: float, high: float, marks: Iterable[float]) -> Floats:
    """Edges from `low` to `high` that include the marks between them."""
    count = int((np.log(high) - np.log(low)) / _WIDEST_PANEL) + 2
    even = np.exp(np.linspace(np.log(low), np.log(high), count))[1:-1]
    edges = np.unique(np.concatenate([[low, high], even, np.fromiter(marks, float)]))
    return edges[(edges >= low) & (edges <= high)]


def integrate(integrand: Integrand, edges: Floats) -> tuple[Floats, Floats]:
    """The (c, m) integrals of non-negative terms from the first edge to the last, and their errors.

    The error is the gap between two Gauss rules, of which the better gives the value. Where
    rounding noise keeps them apart, refinement stops and the error says so.
    """
    low, high = edges[:-1], edges[1:]
    value = error = np.zeros(())
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        rough, fine = (_gauss(integrand, low, high, order) for order in _ORDERS)
        gap = np.abs(fine - rough)
        allowed = _TOLERANCE * np.abs(value + fine.sum(axis=0)) + UNDERFLOW
        middle = np.sqrt(low) * np.sqrt(high)
        split = (gap > allowed).any(axis=(1, 2)) & (low < middle) & (middle < high)
        if not rounds_left or split.sum() > _MOST_OPEN_PANELS + len(edges):
            split[:] = False
        value, error = value + fine[~split].sum(axis=0), error + gap[~split].sum(axis=0)
        if not split.any():
            break
        low = np.concatenate([low[split], middle[split]])
        high = np.concatenate([middle[split], high[split]])
    return value, error


@cache
def gauss_rule(order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def _gauss(integrand: Integrand, low: Floats, high: Floats, order: int) -> Floats:
    nodes, weights = gauss_rule(order)
    width = np.log1p((high - low) / low)[:, None]
    times = low[:, None] * np.exp(width * nodes)
    steps = times * width * weights
    sums: list[Floats] = []
    start, count = 0, 8
    while start < len(low):
        part = slice(start, start + count)
        left, right = integrand(times[part].ravel())
        left = left.reshape(-1, order, left.shape[1]) * steps[part, :, None]
        sums.append(left.transpose(0, 2, 1) @ right.reshape(-1, order, right.shape[1]))
        start, count = start + count, max(1, 500_000 // (order * right.shape[1]))
    return np.concatenate(sums)
