"""Measures on the ages as masses on a uniform grid, with their totals and their means kept.

Each age is shared between the two points beside it (local moment matching; Gerber, 1982). A row of
masses is a point of the grid, and a column a measure.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sojourn.compiler.numerics.arrays import UNDERFLOW, Floats
from sojourn.runtime.transient.renewal.piecewise import Piecewise, basis, weighted_basis

_WIDE = 64
"""Cells. On each cell of a wider panel, three nodes integrate the polynomial to 1e-12."""
_AT_ONCE = 2048
"""Cells whose polynomials fit the processor's cache."""


def of_atoms(times: Floats, masses: Floats, step: float, points: int) -> Floats:
    found = np.zeros((points + 1, masses.shape[1]))
    inside = times < step * points
    shares, cells = np.modf(times[inside] / step)
    cells = np.minimum(cells.astype(int), points - 1)
    np.add.at(found, cells, (1 - shares)[:, None] * masses[inside])
    np.add.at(found, cells + 1, shares[:, None] * masses[inside])
    return found[:-1]


def of_densities(table: Piecewise, step: float, points: int) -> Floats:
    panels, order, count = table.coefficients.shape
    found, series = np.zeros((points + 1, count)), table.coefficients.reshape(panels * order, count)
    is_wide = (np.diff(table.edges) > _WIDE * step)[:, None, None]
    for own, degree in (is_wide, 5), (~is_wide, order):
        part = replace(table, coefficients=table.coefficients * own).trimmed()
        for first in range(0, min(points, int(part.edges[-1] / step) + 1), _AT_ONCE):
            starts = step * np.arange(first, last := min(first + _AT_ONCE, points), dtype=float)
            nodes = part.nodes(starts, 0 * starts, 0 * starts + step, degree // 2 + 1)
            upper = nodes.weights * nodes.offset / step
            weights = np.stack([nodes.weights - upper, upper], axis=1)
            moments = weighted_basis(weights, nodes.places, order)[..., None, :]
            pointers = np.append(0, np.bincount(nodes.owner, minlength=len(starts)).cumsum())
            for side in (0, 1):
                shares = (moments[:, side], nodes.panel, pointers)
                matrix = sparse.bsr_array(shares, (len(starts), len(series)))
                found[first + side : last + side] += matrix @ series
    return found[:-1]


def halved(masses: Floats) -> Floats:
    """On a grid with every second point."""
    found = masses[::2] + masses[1::2] / 2
    found[1:] += masses[1:-1:2] / 2
    return np.asarray(found)


def envelope(masses: Floats) -> Floats:
    """What passes on a ripple that is too fine for the grid: the jumps and sharp bends.

    A jump of J passes on J / ω, where ω is π over the step or more. Nothing amplifies a ripple.
    """
    # Fourth differences leave out what is smooth. Two of them lie before age zero.
    early = np.abs(np.diff(np.pad(masses, ((4, 0), (0, 0))), 4, axis=0)) / 6
    bends = np.pad(early[2:-1], ((0, 3), (0, 0)))
    bends[0] += early[:2].sum(axis=0)
    sizes = np.abs(masses).sum(axis=0)
    return np.asarray(bends * np.minimum(sizes / (bends.sum(axis=0) + UNDERFLOW), 1))


def hidden_pulses(table: Piecewise, step: float, points: int) -> Floats:
    """How far the functions both rise and fall on the panels that are too narrow for the grid."""
    values = basis(np.linspace(0, 1, 9), table.coefficients.shape[1]) @ table.coefficients
    changes = np.diff(np.concatenate(values), axis=0, prepend=0).reshape(values.shape)
    is_wide = np.diff(table.edges) > 2 * step
    changes[is_wide, 1:] = 0
    parts = (np.maximum(sign * changes, 0).sum(axis=1) for sign in (1, -1))
    rise, fall = (of_atoms(table.edges[:-1], part, step, points) for part in parts)
    return np.minimum(rise, fall)
