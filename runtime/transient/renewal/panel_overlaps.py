"""How a polynomial on one panel, delayed, projects on the polynomials of another."""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre

from sojourn.compiler.numerics.arrays import Floats
from sojourn.compiler.numerics.quadrature import gauss_rule
from sojourn.runtime.transient.renewal.piecewise import analysis, basis


def overlap(
    total: Floats, width: float, widths: Floats, order: int
) -> tuple[Floats, Floats, Floats]:
    """A Gauss rule for x + y = total, with x forward in the new panel and y back in an old one.

    Gives the weighted basis at x, the old panel's basis at y, and the length of the range.
    """
    points, weights = gauss_rule(order)
    length = np.minimum(np.minimum(total, widths + width - total), np.minimum(widths, width))
    x = np.maximum(total - widths, 0)[..., None] + length[..., None] * points
    y = np.maximum(total - width, 0)[..., None] + length[..., None] * (1 - points)
    new = basis(x / width, order) * (length[..., None] * weights)[..., None]
    return new, basis(1 - y / widths[..., None], order), length


@cache
def self_overlap(order: int) -> tuple[Floats, Floats]:
    """Legendre coefficients in d of the map that delays a polynomial on (0, 1) by d; and of minus
    its derivative."""
    delay, (points, weights) = gauss_rule(2 * order)[0][:, None], gauss_rule(order)
    new = basis(delay + (1 - delay) * points, order) * ((1 - delay) * weights)[..., None]
    maps = new.transpose(0, 2, 1) @ basis((1 - delay) * points, order)
    maps = np.tensordot(analysis(2 * order), maps * (2 * np.arange(order) + 1)[:, None], 1)
    return maps, np.pad(-2 * legendre.legder(maps, axis=0), ((0, 1), (0, 0), (0, 0)))


def stretches(width: float, widths: Floats) -> Floats:
    """The ends of the three ranges of x + y in which two panels overlap more, alike, and less."""
    ends = [0 * widths, np.minimum(widths, width), np.maximum(widths, width), widths + width]
    return np.stack(ends, axis=-1)


@lru_cache(512)
def pair_overlap(order: int, ratio: float) -> Floats:
    """For an old panel `ratio` times as wide as the new: the map between their polynomials, over
    the length of the overlap, as Legendre coefficients on each of the three stretches.

    Its rows are (stretch, coefficient, new polynomial), and its columns the old polynomials.
    """
    points, weights = gauss_rule(order)
    along, short = gauss_rule(2 * order)[0][:, None], min(ratio, 1.0)
    # Both panels as (0, 1); the overlap covers these shares of them.
    share = np.array([along, 1 + 0 * along, 1 - along])
    slide = np.array([0 * along, along, 1 + 0 * along])
    new, old = share * short, share * short / ratio
    x = slide * (1 - new) + new * points
    y = slide * (1 - old) + old * (1 - points)
    maps = (basis(x, order) * weights[:, None]).swapaxes(-1, -2) @ basis(1 - y, order)
    return np.asarray(analysis(2 * order) @ maps.reshape(3, 2 * order, -1)).reshape(-1, order)
