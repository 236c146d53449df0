"""Every point of a range at which a difference changes sign, and its sign in between."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from sojourn.compiler.numerics.arrays import Booleans, Floats, Integers
from sojourn.dsl.diagnostics import SolveError
from sojourn.runtime.studies.bounds import Interval
from sojourn.runtime.studies.breaks import BESIDE
from sojourn.runtime.studies.comparison.bracketing import (
    MISSING,
    TIED,
    Difference,
    Samples,
    local_scale,
    sample,
)

_Run = tuple[int, int, int]
"""Samples in a row with one sign: the first, the last, and that sign."""


@dataclass
class Scan:
    samples: Samples
    crossings: list[tuple[float, float]] = field(default_factory=list)
    """With their errors."""
    stretches: list[tuple[float, float, int]] = field(default_factory=list)
    """With their signs."""
    touches: list[tuple[float, float]] = field(default_factory=list)
    """Where the difference vanishes but does not change sign, as at an end of the range."""
    jumps: list[float] = field(default_factory=list)
    """Where the sign changes by a jump or a pole."""
    unresolved: list[tuple[float, float]] = field(default_factory=list)
    """Where the samples ran out. Nothing else is said of these stretches."""
    notes: list[str] = field(default_factory=list)


def scan(difference: Difference, interval: Interval) -> Scan:
    samples, unresolved = sample(difference, interval)
    notes = _check_gaps(samples, difference, interval)
    found = Scan(samples.at(samples.sign != MISSING), notes=notes)
    for first, last, is_open in _runs(unresolved):
        part = samples.at(slice(first, last + 2))
        valid = part.at(part.sign != MISSING)
        if is_open:
            found.unresolved.append((part.x[0], part.x[-1]))
        elif len(valid.x) and interval.whole:
            _among_whole_numbers(found, valid)
        elif len(valid.x):
            _among_reals(found, valid, difference, interval)
    return found


def _runs(sign: Integers | Booleans) -> list[_Run]:
    starts = [0, *(np.flatnonzero(np.diff(sign)) + 1).tolist(), len(sign)]
    return [(first, end - 1, int(sign[first])) for first, end in pairwise(starts)]


def _check_gaps(samples: Samples, difference: Difference, interval: Interval) -> list[str]:
    """A point or a sliver without a value, such as a mean of 0 at the low end, is left out."""
    notes = []
    for first, last, sign in _runs(samples.sign):
        if sign == MISSING:
            a, b = samples.x[[first, last]]
            shown = samples.x[(first + last) // 2]
            why = difference.failures.get(shown, "the measure is undefined, as 0 / 0 is")
            where = f"at {interval.name} = {a:.6g}"
            if first != last:
                where = f"for {interval.name} from {a:.6g} to {b:.6g}"
                why = f"at {shown:.6g}, {why}"
            if b - a > 1e-3 * interval.width or last - first + 1 == len(samples.x):
                raise SolveError(f"there is no value {where}: {why}", "narrow the range")
            notes.append(f"the search leaves out what has no value, {where}: {why}")
    return notes


def _among_whole_numbers(found: Scan, samples: Samples) -> None:
    x, runs = samples.x, _runs(samples.sign)
    found.stretches += [(x[first], x[last], sign) for first, last, sign in runs]
    signs = [TIED, *(sign for _, _, sign in runs), TIED]
    for (first, last, sign), before, after in zip(runs, signs, signs[2:], strict=False):
        if sign * before == -1:
            found.crossings.append((x[first], 0.0))
        elif sign == TIED and before * after == -1:
            found.crossings.append((x[first], x[last] - x[first]))
        elif sign == TIED and first == last:
            found.touches.append((x[first], 0.0))


def _among_reals(found: Scan, samples: Samples, difference: Difference, interval: Interval) -> None:
    x, runs = samples.x, _runs(samples.sign)
    signs = [TIED, *(sign for _, _, sign in runs), TIED]
    kept: list[_Run] = []
    for run, before, after in zip(runs, signs, signs[2:], strict=False):
        first, last, sign = run
        a, b = x[first], x[last]
        size = min(max(abs(a), abs(b)), interval.width)
        if sign != TIED or len(runs) == 1:
            kept.append(run)
        elif before * after == -1:
            # Around a crossing the two always agree to within their errors.
            kept += [run] * bool(b - a > 0.05 * size and not difference.is_simulated)
        elif b - a > 1e-4 * (size if x[0] > 0 or before * after else interval.width):
            kept.append(run)
        else:
            middle = a if not before else b if not after else (a + b) / 2
            found.touches.append((middle, b - a))
    if not kept:
        return
    changes = [(last, first, a, b) for (_, last, a), (first, _, b) in pairwise(kept) if a != b]
    left, right, old, new = np.array(changes, dtype=int).reshape(-1, 4).T
    ends, opposed = np.where(new == TIED, x[right], x[left]), old * new == -1
    if opposed.any():
        sides = samples.at(left[opposed]), samples.at(right[opposed])
        ends[opposed] = _locate(found, *sides, difference, interval)
    pieces = zip([x[0], *ends], [*ends, x[-1]], [kept[0][2], *new.tolist()], strict=True)
    found.stretches += [(a, b, sign) for a, b, sign in pieces if a < b]


def _locate(
    found: Scan, left: Samples, right: Samples, difference: Difference, interval: Interval
) -> Floats:
    """Where the sign changes between pairs of samples. Each is noted as a crossing or a jump."""
    a, b, breaks = left.x, right.x, np.append(left.breaks, np.inf)
    root = breaks[breaks.searchsorted(a)]
    known = (root <= b) & (b - a <= 4 * BESIDE * np.abs(b))
    with np.errstate(all="ignore"):
        share, slope = left.gap / (left.gap - right.gap), np.abs(right.gap - left.gap) / (b - a)
    if difference.is_simulated:
        root = np.where(known, root, a + (b - a) * np.where(np.isfinite(slope), share, 0.5))
        crosses, spread = ~known, np.maximum(root - a, b - root)
    else:
        if not known.all():
            root[~known] = _roots(left.at(~known), right.at(~known), difference)
        least = 1e-18 * (b - a)
        near = np.maximum(16 * np.spacing(np.abs(root)), 1e-12 * local_scale(interval, a, b))
        near = np.maximum(near, np.where(known, b - a, 4 * least))
        offsets = np.array([[-1024], [-1], [0], [1], [1024]])
        window = np.clip(root + near * offsets, interval.low, interval.high)
        gap, errors = difference(window.ravel())[:2].reshape(2, *window.shape)
        error = errors.max(axis=0) + left.slack(root)
        with np.errstate(all="ignore"):
            # A crossing's rise shrinks with the window; a jump's stays, and a pole's grows.
            rise, wide = np.abs(gap[3] - gap[1]), np.abs(gap[4] - gap[0])
            crosses = np.isfinite(gap).all(axis=0) & ((rise <= 4 * error) | (rise < wide / 2))
            steep = (wide > 8 * error) | np.isinf(slope)
            slope = np.where(steep, wide / (window[4] - window[0]), slope)
            spread = np.where(known, b - a, np.fmin(2 * error / slope, b - a))
        spread += 8 * np.spacing(np.abs(root)) + least
        for end in found.samples.x[[0, -1]]:
            root[~crosses & (np.abs(end - root) <= near)] = end
    found.crossings += zip(root[crosses].tolist(), spread[crosses].tolist(), strict=True)
    found.jumps += root[~crosses].tolist()
    return root


def _roots(left: Samples, right: Samples, difference: Difference) -> Floats:
    """All at once, so that they share their solves. A point without a value ends the search."""
    from scipy.optimize.elementwise import find_root

    def bounded(z: Floats, width: Floats, unit: Floats) -> Floats:
        gap, error = difference(z * width)[:2]
        # Far below its error, a difference is rounding, and has no sign to follow.
        return np.where((np.abs(gap) > error / 1e4) | np.isinf(gap), np.arctan2(gap, unit), 0.0)

    width = np.ldexp(1.0, np.frexp(right.x - left.x)[1])
    # The arc tangent tames a pole, but should leave a straight line nearly straight.
    unit = 1e6 * np.minimum(np.minimum(np.abs(left.gap), np.abs(right.gap)), 1e300)
    ends, tolerances = (left.x / width, right.x / width), {"xatol": 5e-19, "xrtol": 9e-16}
    return np.asarray(find_root(bounded, ends, args=(width, unit), tolerances=tolerances).x * width)
