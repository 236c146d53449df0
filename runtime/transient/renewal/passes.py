"""Solves again, with other polynomials and a tighter tolerance, until two solutions agree."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from sojourn.compiler.numerics.arrays import EPSILON, UNDERFLOW, Floats
from sojourn.runtime.transient.problem import OutOfReach, TransientProblem
from sojourn.runtime.transient.renewal.step_control import Accuracy, gaps
from sojourn.runtime.transient.renewal.time_scales import TimeScales

GOALS = {"smooth": 5e-8, "rough": 5e-7}
"""The relative error at which passes stop; jumps in a density make each digit dearer."""
LEAST_ERROR = 2e-10
"""Relative; all passes tabulate the kernel to one tolerance, so their gap cannot show its error."""
DRIFT = 3e-14
"""The probability that rounding may add or lose in each step; alike in all passes, perhaps."""
_ACCEPTABLE = 1e-6
"""A value with a larger relative error is refused."""
SMALLEST_SIZE = 1e-45
"""Smaller probabilities get only an absolute error."""

Pass = Callable[[Floats, Floats, Accuracy], tuple[Floats, Floats]]
"""From times, and the least probability that matters at each, to the values; and for each time the
relative error that another pass would not reveal."""


def refined(
    solve: Pass,
    passes: Sequence[Accuracy],
    problem: TransientProblem,
    scales: TimeScales,
) -> tuple[Floats, Floats]:
    """Values and errors. Two passes must finish and agree; the others only refine."""
    times, largest = problem.times, largest_rates(problem, scales) * problem.spans()
    value, error, last_gap = np.full((3, *largest.shape), np.inf)
    stalled = np.zeros(largest.shape)
    sizes, pending = np.ones(len(times)), np.arange(len(times))
    goal = GOALS["rough" if scales.corners else "smooth"]
    # Each period may add a law's noise, and no pass can resolve what lies below that.
    rounding = scales.absolute_noise * (times / scales.shortest + (times > 0))[:, None] * largest
    smallest = max(SMALLEST_SIZE, min(scales.absolute_noise / goal, 1))
    for number, accuracy in enumerate(passes):
        try:
            found, blur = solve(times[pending], sizes[pending], accuracy)
        except OutOfReach:
            if number < 2:
                raise
            break
        scale, finite = largest[pending], np.abs(np.where(np.isinf(found), 0, found))
        with np.errstate(invalid="ignore"):
            gap = np.where(found == value[pending], 0, np.abs(found - value[pending]))
        widest = np.maximum(gap, stalled[pending])
        # A tiny gap that no longer shrinks is rounding, and the next may be smaller by chance.
        stalled[pending] = np.where((gap > last_gap[pending] / 2) & (gap < 1e-13 * scale), gap, 0)
        last_gap[pending] = gap
        doubt = 2 * widest + 1e-13 * (sizes * (times > 0))[pending, None] * scale
        value[pending] = found
        error[pending] = doubt + blur[:, None] * finite + rounding[pending]
        exempt = (scale == 0) | np.isinf(found)
        share = np.where(exempt, 1, finite / np.maximum(scale, UNDERFLOW))
        # A value that is still noise may be far smaller than it looks. At first, that is one which
        # has fallen to the rounding of earlier ones.
        is_noise = finite < (10 * gap if number else 1e-13 * np.maximum.accumulate(finite))
        # The pass after that shows how small it really is.
        is_shown = (sizes[pending] == smallest) & (number == 1)
        share[is_noise & ~exempt & ~is_shown[:, None]] = 0
        most = np.where(is_shown, 1, sizes[pending])
        sizes[pending] = np.clip(share.min(axis=1) / 10, smallest, most)
        settled = (doubt <= goal * (finite + smallest * scale)) | (exempt & (widest == 0))
        pending = pending[~settled.all(axis=1)]
        if not len(pending):
            break
    poor = (error > _ACCEPTABLE * np.maximum(np.abs(value), 1e-3 * largest)).any(axis=1)
    if poor[pending].any():
        time = times[pending[poor[pending]][0]]
        raise OutOfReach(f"the renewal equations do not converge at t = {time:.6g}")
    return without_noise(value, error)


def without_noise(value: Floats, error: Floats) -> tuple[Floats, Floats]:
    """A value below its error has no digits, so it is given as zero."""
    noise = np.abs(value) < error
    return np.where(noise, 0, value), np.where(noise, 2 * error, error)


def largest_rates(problem: TransientProblem, scales: TimeScales) -> Floats:
    """Roughly the most that each quantity can gain in a unit of time."""
    in_states, in_firings = np.split(np.abs(problem.rewards), [problem.process.chain.size])
    return np.asarray(in_states.max(axis=0) + in_firings.max(axis=0) / scales.shortest)


def table_error(scales: TimeScales, times: Floats, defect: float) -> Floats:
    """Relative, where the tables miss this much probability."""
    if not defect < _ACCEPTABLE:
        # Every pass would share this loss, and a small value may be all that was lost.
        raise OutOfReach("a law is too narrow for its probability to be integrated")
    # Right after a law with a density begins, the rounding of the ages in its table shows.
    starts = np.unique([0, *(law.support[0] for law in scales.laws if not law.discrete)])
    late = 8 * EPSILON * times / np.maximum(gaps(starts, times), UNDERFLOW)
    # So it does before one ends, where a steep panel magnifies it. The cap spares a time that
    # only a long sum's rounding has put there.
    ends = np.unique([np.inf, *(law.support[1] for law in scales.laws if not law.discrete)])
    left = ends[ends.searchsorted(times, "right")] - times
    late += np.minimum(1000 * EPSILON * times / left, 1e-3)
    return LEAST_ERROR + scales.noise + 4 * defect + late + scales.rounding(times, times)


def mesh_error(scales: TimeScales, times: Floats, breaks: Floats, accuracy: Accuracy) -> Floats:
    """Relative, at times above zero."""
    # Right after a break, or a fixed time after one, the rounding of the time itself shows.
    shifted = (np.append(0, breaks + age) for age in (0, *scales.corners))
    since = reduce(np.minimum, (gaps(later, times) for later in shifted))
    # Two passes may agree by chance, and better than either is right.
    chance = accuracy.tolerance * (0.06 if scales.corners else 0.02)
    return np.asarray(chance + 4 * EPSILON * times / since + scales.rounding(times, since))
