"""The renewal equations with a table of the kernel, which serves any horizon and any stiffness.

With U the expected regenerations and L what one adds to a quantity as it ages, the quantity at t
is ∫ L(t - x) dU(x). U has atoms, which are listed exactly, and a density.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from sojourn.compiler.numerics.arrays import Floats, Integers
from sojourn.runtime.transient.problem import OutOfReach, TransientProblem
from sojourn.runtime.transient.renewal.convolution import Response, undecided_at_zero
from sojourn.runtime.transient.renewal.epochs import Epochs, find_epochs, in_common_unit, youngest
from sojourn.runtime.transient.renewal.fourier import MARGIN, solve_on_grids
from sojourn.runtime.transient.renewal.galerkin import Marcher
from sojourn.runtime.transient.renewal.lattice import Lattice
from sojourn.runtime.transient.renewal.local_kernel import LocalKernel
from sojourn.runtime.transient.renewal.passes import (
    DRIFT,
    LEAST_ERROR,
    SMALLEST_SIZE,
    mesh_error,
    refined,
    table_error,
)
from sojourn.runtime.transient.renewal.periodic import march_through
from sojourn.runtime.transient.renewal.smoothing import smoothed
from sojourn.runtime.transient.renewal.step_control import Accuracy, Control
from sojourn.runtime.transient.renewal.time_scales import TimeScales

_PASSES = (
    Accuracy(10, 1e-5, 1e-3, 2e11),
    Accuracy(12, 3e-7, 1e-4, 4e11),
    Accuracy(14, 5e-8, 1e-6, 2e11),
    Accuracy(13, 3e-8, 1e-8, 3e10),
    Accuracy(15, 2e-8, 1e-10, 3e10),
)
_MANY = 200
"""Atoms; the sums of fewer are followed."""
_FEW_UNITS = 1000
"""So are those that fall on no more multiples of one unit."""


def solve_dense(problem: TransientProblem, scales: TimeScales) -> tuple[Floats, Floats]:
    kernel = LocalKernel(problem, scales)
    value, error = _by_best_method(kernel, problem)
    if problem.times[0] == 0:
        value[0, (kernel.start @ kernel.instant_events > 0) & ~problem.summed] = np.inf
        value[0, undecided_at_zero(kernel) & ~problem.summed & np.isfinite(value[0])] = np.nan
    staying = kernel.staying * problem.spans()
    return kernel.moving * value + staying, kernel.moving * error + LEAST_ERROR * np.abs(staying)


def _by_best_method(kernel: LocalKernel, problem: TransientProblem) -> tuple[Floats, Floats]:
    """Panels give more digits, but need an edge at each sum of fixed times."""
    last = float(problem.times[-1])
    delays = kernel.delays[(kernel.delays > 0) & (kernel.delays <= last)].tolist()
    if len(delays) > _MANY and last > _FEW_UNITS * in_common_unit(delays)[0]:
        return _on_grids(kernel, problem)
    try:
        return _on_panels(kernel, problem)
    except OutOfReach:
        if len(delays) > 1:
            with suppress(OutOfReach):
                return _on_grids(kernel, problem)
        raise


def _on_grids(kernel: LocalKernel, problem: TransientProblem) -> tuple[Floats, Floats]:
    """But for the times by which all detail has died out."""
    times = problem.times
    finest = youngest(kernel.scales.corners, times[times > 0])
    tables = kernel.tabulate(finest, MARGIN * float(times[-1]), 1e-16 * SMALLEST_SIZE)
    early, late = np.split(times, [smoothed(kernel, tables.ending, times)[0]])
    parts = [solve_on_grids(kernel, tables, problem.at(early))] if len(early) else []
    parts += [_on_panels(kernel, problem.at(late))] if len(late) else []
    value, error = map(np.concatenate, zip(*parts, strict=True))
    return value, error


def _on_panels(kernel: LocalKernel, problem: TransientProblem) -> tuple[Floats, Floats]:
    return refined(partial(_solve, kernel, problem), _PASSES, problem, kernel.scales)


def _solve(
    kernel: LocalKernel, problem: TransientProblem, times: Floats, sizes: Floats, accuracy: Accuracy
) -> tuple[Floats, Floats]:
    later, scales = times > 0, kernel.scales
    asked = times[later] if later.any() else np.array([scales.shortest])
    floor = 1e-16 * float(sizes[later].min(initial=1))
    tables = kernel.tabulate(youngest(scales.corners, asked), float(asked[-1]), floor)
    last, blur = float(tables.ending.edges[-1]), table_error(scales, times, tables.defect)
    masses = tables.ending.masses().reshape(kernel.size, -1)
    response = Response(kernel, tables, problem.summed)
    if not kernel.square(masses).any() and last > 200 * kernel.longest():
        if lattice := Lattice.of(kernel, masses[:, 1] + kernel.atoms[:, :, 1].sum(axis=0)):
            return lattice.values(response, times), blur
    values = np.zeros((len(times), kernel.quantities))
    lives = np.maximum(masses[:, 0], 1e-6 * scales.shortest)

    def add_density(rows: Integers, epochs: Epochs, coarse: float = 0.0) -> None:
        marcher, own = Marcher(kernel, tables.ending, epochs, accuracy.order), times[rows]
        control = Control(epochs.breaks, own, sizes[rows], lives, accuracy, scales.shortest)
        if coarse:
            control.coarsen(coarse)
        march_through(marcher, control)
        density = marcher.density()
        if density.edges[-1] < own[-1]:
            raise OutOfReach(
                f"after {len(density.edges):,} steps the renewal equations have reached only"
                f" t = {density.edges[-1]:.6g}, since the process has not smoothed out"
            )
        values[rows] += response.to_density(density, own, 1e-2 * accuracy.tolerance)
        blur[rows] += mesh_error(scales, own, epochs.breaks, accuracy)
        blur[rows] += (tables.defect + DRIFT) * density.edges.searchsorted(own)

    first_late, width = smoothed(kernel, tables.ending, times)
    early, late = np.split(np.arange(len(times)), [first_late])
    if len(early):
        smooth, until = kernel.square(masses), times[early[-1]] * (1 + 1e-9)
        epochs = find_epochs(kernel, smooth, until, floor)
        values[early] = response.to_epochs(epochs, times[early])
        if smooth.any() and later[early].any():
            add_density(early[later[early]], epochs)
    if len(late):
        add_density(late, Epochs.none(kernel.size), width)
    return values, blur
