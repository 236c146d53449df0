"""The renewal equations on a uniform grid, for fixed times whose sums are too many to follow.

On the grid they are a discrete convolution, which the fast Fourier transform solves. Exponential
tilting keeps late times from wrapping round (Grübel and Hermesmeier, 1999).

The error has two parts. A grid of twice the step shows that of the finer one. Both may miss a still
finer ripple, such as data in whole days leave for many periods. The same equations bound it, with
each density and each response replaced by what it passes on of such a ripple.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.compiler import progress
from sojourn.compiler.numerics.arrays import EPSILON, UNDERFLOW, Floats
from sojourn.runtime.transient.problem import OutOfReach, TransientProblem
from sojourn.runtime.transient.renewal.convolution import Response
from sojourn.runtime.transient.renewal.epochs import find_heavy_epochs
from sojourn.runtime.transient.renewal.local_kernel import LocalKernel, Tables
from sojourn.runtime.transient.renewal.moment_matching import (
    envelope,
    halved,
    hidden_pulses,
    of_atoms,
    of_densities,
)
from sojourn.runtime.transient.renewal.passes import (
    DRIFT,
    GOALS,
    largest_rates,
    table_error,
    without_noise,
)

MARGIN = 1.04
"""A grid against the last time, since its own last points lack the ages beyond them."""
_ACCEPTABLE, _RUNS = 1e-2, 1e6
"""An error must be below this share of the curve's peak, and beat a simulation of so many runs."""
_NOISE = 1e-9
"""What tilting makes of rounding, at most, against the largest value so far."""
_TILTS = 25.0, 24.0
"""Powers of e over a transform's length. They differ, so that the gap shows what wraps round."""
_FIRST_POINTS, _LEAST_POINTS = 2**11, 2**7
"""Of the first grid, and of the coarsest whose margin has several points."""
_MOST_WORK = 6e6
"""Points times the numbers for each: about half a second."""
_RANGE = 8
"""A grid is refined for the times down to its last over this. Earlier ones may need their own."""

_Spectra = NDArray[Any]
"""Complex, with the frequencies last."""
_Renewal = Callable[[_Spectra], _Spectra]
"""From some regenerations to those and all that follow them."""


def solve_on_grids(
    kernel: LocalKernel, tables: Tables, problem: TransientProblem
) -> tuple[Floats, Floats]:
    """Values and errors. The tables must reach to `MARGIN` times the last time."""
    times, response = problem.times, Response(kernel, tables, problem.summed)
    blur = table_error(kernel.scales, times, tables.defect)
    grids = _Grids(kernel, tables, response, float(times[-1]))
    listed = response.to_epochs(grids.epochs, times)
    sizes = np.abs(np.where(np.isinf(listed), 0, listed))
    value, error, peak = np.zeros((3, *listed.shape))
    numbers = 16 + kernel.size * (kernel.size + kernel.quantities)
    most = max(2 ** int(np.log2(_MOST_WORK / numbers)), _FIRST_POINTS)
    pending, points, error[times > 0] = np.flatnonzero(times > 0), _FIRST_POINTS, np.inf
    with progress.task("Solving the renewal equations", len(times)) as advance:
        while len(pending):
            found, doubt, peak[pending] = grids.solve(times[pending], points)
            value[pending] = np.where(doubt < error[pending], found, value[pending])
            error[pending] = np.fmin(doubt, error[pending])
            allowed = GOALS["rough"] * (sizes + np.abs(value)) + 2 * _NOISE * peak + UNDERFLOW
            excess = (error / allowed)[pending].max(axis=1)
            is_late = times[pending] > times[pending[-1]] / _RANGE
            if (worst := excess[is_late].max()) > 1 and points < most:
                # The error falls with the square of the step.
                points = min(points << int(min(np.log2(worst) / 2, 30) + 1), most)
            else:
                pending, points = pending[(excess > 1) & ~is_late], _FIRST_POINTS
                advance(len(times) - len(pending))
    sizes += np.abs(value)
    peak = np.maximum(sizes, peak).max(axis=0)
    largest = largest_rates(problem, kernel.scales) * problem.spans()[-1]
    allowed = np.minimum(_ACCEPTABLE * peak, np.sqrt(peak * largest / _RUNS))
    if (poor := (error > allowed + UNDERFLOW).any(axis=1)).any():
        raise OutOfReach(
            f"sums of fixed times leave more detail at t = {times[poor][0]:.6g} than a grid of"
            f" {most:,} points resolves"
        )
    return without_noise(value + listed, error + blur[:, None] * sizes)


class _Masses(NamedTuple):
    """On one grid."""

    listed: Floats
    """The regenerations at the epochs, by entry."""
    unfollowed: Floats
    """Those of them whose atoms lead to no epochs."""
    smooth: Floats
    """The kernel's densities, by pair of entries."""
    atoms: Floats
    """Its atoms after age zero."""
    responses: Floats
    """By entry and quantity."""

    def on(self, points: int) -> "_Masses":
        """On a coarser grid."""
        return self if len(self.listed) <= points else _Masses(*map(halved, self)).on(points)


class _Grids:
    """What the regenerations between the epochs add to the quantities."""

    def __init__(
        self, kernel: LocalKernel, tables: Tables, response: Response, last: float
    ) -> None:
        self._kernel, self._drift, self._response = kernel, tables.defect + DRIFT, response
        self.epochs, self._unfollowed = find_heavy_epochs(kernel, last)
        shape = kernel.size, kernel.width
        used = np.reshape(tables.ending.coefficients.any(axis=(0, 1)), shape)
        used |= kernel.atoms[:, :, : kernel.width].any(axis=0)
        entry, place = np.nonzero(used[:, 2:])
        self._pairs = np.column_stack([entry, kernel.targets[entry, place]])
        self._table = tables.ending.columns(entry * kernel.width + place + 2)
        atoms, is_later = kernel.atoms[:, entry, place + 2], kernel.delays > 0
        self._atoms, self._at_once = atoms * is_later[:, None], atoms[~is_later].sum(axis=0)

    def solve(self, times: Floats, points: int) -> tuple[Floats, Floats, Floats]:
        """Values, errors, and the largest values so far."""
        step, places = MARGIN * times[-1] / points, times / times[-1] * points / MARGIN
        fine = self._masses(step, points)
        coarse = fine.on(points // 2)
        values = self._convolved(fine, _TILTS[0]) / step
        others = self._convolved(coarse, _TILTS[1]) / (2 * step)
        gaps = np.abs(values - _read(others, np.arange(points) / 2))
        periods = self._periods(coarse)
        # Each period blurs by a part of a step, so longer ripples are lost as they go by.
        blur = 2 ** max(int(np.ceil(np.log2(periods) / 2)), 1)
        found, peaks = _read(values, places), _read(np.maximum.accumulate(np.abs(values)), places)
        if points < blur * _LEAST_POINTS:
            return found, np.full_like(found, np.inf), peaks
        coarse = coarse.on(points // blur)
        # Right on a blurred jump the error is half of it, and the gap beside it a sixth. Where that
        # is as little as a twelfth, the bound on ripples makes up the rest.
        error = 5 * _greatest(gaps, places, max(blur, 16))
        error += 2 * _greatest(self._ripples(coarse, blur * step, blur), places / blur, 3)
        return found, error + _NOISE * peaks + periods * self._drift * np.abs(found), peaks

    def _ripples(self, masses: _Masses, step: float, blur: int) -> Floats:
        """A bound on what is too fine for this grid. A narrow pulse counts with its full height,
        though the periods before it have spread it over `blur` points."""
        table, _, counts = self._response.measures()
        heights = envelope(masses.responses) / step
        heights += 2 * blur * hidden_pulses(table, step, len(heights))
        sharp = masses._replace(smooth=envelope(masses.smooth), responses=heights)
        # The intensity of events at a fixed age is the density of regenerations itself.
        peaks = self._table.coefficients[:, 0] * step / (self._table.masses() + UNDERFLOW)
        crowding = peaks.max(initial=1) + blur * (peaks.max(initial=1) - 1)
        crowding = 1 / EPSILON if self._unfollowed.any() else crowding
        is_density = counts.reshape(-1, self._kernel.quantities).any(axis=0)
        return np.abs(self._convolved(sharp, _TILTS[0])) * np.where(is_density, crowding, 1)

    def _masses(self, step: float, points: int) -> _Masses:
        grid = step, points
        table, ages, counts = self._response.measures()
        return _Masses(
            of_atoms(self.epochs.times, self.epochs.masses, *grid),
            of_atoms(self.epochs.times, self._unfollowed, *grid),
            of_densities(self._table, *grid),
            of_atoms(self._kernel.delays, self._atoms, *grid),
            of_densities(table, *grid) + of_atoms(ages, counts, *grid),
        )

    def _periods(self, masses: _Masses) -> float:
        """The most periods on the grid that lie, on average, before a regeneration at some entry
        and time. A mean over all entries would overlook a quick cycle that is seldom entered."""
        renew, first = self._equations(masses.on(_LEAST_POINTS), _TILTS[0])
        begun = renew(first)
        rounding = 1e-13 * np.abs(begun[:, :1]) + UNDERFLOW
        counts = np.fft.irfft(renew(begun)) / (np.abs(np.fft.irfft(begun)) + rounding)
        return float(counts[:, :_LEAST_POINTS].max(initial=1))

    def _convolved(self, masses: _Masses, tilt: float) -> Floats:
        """The masses of the quantities."""
        points, size = masses.listed.shape
        renew, first = self._equations(masses, tilt)
        responses = _transform(masses.responses, tilt).reshape(size, -1, points + 1)
        found = np.fft.irfft(np.einsum("ef,eqf->qf", renew(first), responses))
        return np.asarray(found[:, :points] / _weights(points, tilt)).T

    def _equations(self, masses: _Masses, tilt: float) -> tuple[_Renewal, _Spectra]:
        """With the first regenerations off the epochs."""
        points, size = masses.listed.shape
        listed, unfollowed, smooth, atoms = (_transform(own, tilt) for own in masses[:4])
        matrix = np.zeros((size, size, points + 1), dtype=complex)
        # Falling rows keep the pivots on the diagonal, and the rounding of others off a rare entry.
        scales = 0.5 ** np.arange(size)[:, None]
        matrix[np.arange(size), np.arange(size)], first = scales, np.zeros_like(listed)
        for pair, (source, target) in enumerate(self._pairs):
            first[target] += listed[source] * smooth[pair] + unfollowed[source] * atoms[pair]
            onward = smooth[pair] + atoms[pair] + self._at_once[pair]
            matrix[target, source] -= scales[target] * onward
        stack = matrix.transpose(2, 0, 1)
        return lambda own: np.linalg.solve(stack, (scales * own).T[..., None])[..., 0].T, first


def _weights(points: int, tilt: float) -> Floats:
    return np.exp(-tilt / 2 * np.arange(points) / points)


def _transform(columns: Floats, tilt: float) -> _Spectra:
    points, used = len(columns), columns.any(axis=0)
    found = np.zeros((columns.shape[1], points + 1), dtype=complex)
    found[used] = np.fft.rfft(columns.T[used] * _weights(points, tilt), 2 * points)
    return found


def _read(values: Floats, places: Floats) -> Floats:
    return np.transpose([np.interp(places, np.arange(len(values)), own) for own in values.T])


def _greatest(values: Floats, places: Floats, reach: int) -> Floats:
    """Within so many points of each place."""
    near = places.round().astype(int)[:, None] + np.arange(-reach, reach + 1)
    return np.asarray(values[np.clip(near, 0, len(values) - 2)].max(axis=1))
