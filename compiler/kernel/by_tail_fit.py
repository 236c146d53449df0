"""The long tail of a race as a sum of exponentials, which spares a series of countless steps.

If g(t0 + τ) = Σ c exp(-sτ), then the integral of g(t) exp(Qt) from t0 on is
exp(Q t0) Σ c (sI - Q)⁻¹. The fit has a small relative error all the way down to underflow, and as
exp(Qt) is never negative, each entry of the integral has no more than that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.compiler.kernel.race import densities, horizon
from sojourn.compiler.laws import Law
from sojourn.compiler.numerics.arrays import EPSILON, Floats, Integers
from sojourn.compiler.numerics.digraphs import components
from sojourn.compiler.numerics.gth import fundamental
from sojourn.compiler.progress import task

_CLOSE = 3e-11
"""The relative error that a fit may have; every entry of the kernel inherits it."""
_MOST_RATES = 900
"""Each costs a resolvent of the whole chain."""
_LEAST = 1e-295
"""Where the fit ends: just above underflow, so that the values there have all their digits."""


@dataclass(frozen=True)
class Tail:
    start: float
    rates: Floats
    coefficients: Floats
    """A row for each column of the race's `densities`."""
    error: float
    """Relative."""


def fit_tail(laws: Sequence[Law], latest: float) -> Tail | None:
    """The earliest tail that fits; None if it would have to start after `latest`."""
    if any(law.bounded or len(law.atoms[0]) for law in laws):
        return None
    corner = max((corner for law in laws for corner in law.corners), default=0.0)
    for level in (1e-2, 1e-5, 1e-10, 1e-20, 1e-40, 1e-80):
        if (start := horizon(laws, level)) > latest:
            break
        with np.errstate(all="ignore"):
            if start > corner and (tail := _fit(laws, start)):
                return tail
    return None


def _fit(laws: Sequence[Law], start: float) -> Tail | None:
    end = horizon(laws, _LEAST)
    times = np.geomspace(start, end, 4000)
    fall = -np.log(densities(laws, times)[:, 0])
    power = np.gradient(fall, np.log(times))
    if not (np.isfinite(power).all() and power.min() > 0 and end < 1e299):
        return None
    # Where the tail falls as t^-p with the hazard h = p/t, the rates that matter lie around h,
    # within a relative width of √(bend / p).
    hazard = power / times
    bend = np.log(hazard[-100] / hazard[-2]) / np.log(times[-2] / times[-100])
    if not bend > 0.01:
        return None
    width = np.sqrt(bend / power.max())
    spacing = min(0.2, 0.55 * width)
    slowest, fastest = hazard.min() * np.exp(-12 * width), (40 + 3 * power[0]) / start
    if (count := int(np.log(fastest / slowest) / spacing)) > _MOST_RATES:
        return None
    rates = np.geomspace(slowest, fastest, count)
    along = np.log(times) / spacing + fall / 8
    even = np.interp(np.linspace(along[0], along[-1], 10 * count), along, np.log(times))
    delays = np.sort(np.append(np.exp(even) - start, np.linspace(0, 0.5, 100) ** 2 * start)).clip(0)
    coefficients, error = [], 0.0
    for values in densities(laws, start + delays).T:
        kept = values > _LEAST
        if not (kept[0] and kept[: kept.sum()].all()):
            return None
        logs = -np.outer(delays[kept], rates) - np.log(values[kept, None])
        scale = logs.max(axis=0)
        terms = np.exp(np.maximum(logs - scale, -100))
        # Half of the times make the fit, and all of them test it.
        mix = np.linalg.lstsq(terms[::2], np.ones(len(terms[::2])), rcond=1e-14)[0]
        miss = np.abs(terms @ mix - 1) + 16 * EPSILON * (terms @ np.abs(mix))
        if not (error := max(2 * float(miss.max()), error)) < _CLOSE:
            return None
        coefficients.append(mix * np.exp(-scale))
    return Tail(start, rates, np.array(coefficients), error)


def tail_seconds(rates: Any) -> float:
    """Roughly what a fit and `resolvent_sum` take."""
    size = rates.shape[0]
    each = 6e-11 * size**3 + 1e-5 * size if _downstream(rates) is None else 2e-9 * size * rates.nnz
    return float(0.5 + 300 * each + 1e-10 * size**3)


def resolvent_sum(tail: Tail, rates: Any, leak: Floats) -> Floats:
    """Σ c (sI - Q)⁻¹ for each row of coefficients."""
    size, order = len(leak), _downstream(rates)
    total = np.zeros((len(tail.coefficients), size, size))
    width = 1 if order is None else 32
    with task("Integrating the tail of an activity", len(tail.rates)) as advance:
        for first in range(0, len(tail.rates), width):
            shifts, mix = tail.rates[first : first + width], tail.coefficients[:, first:][:, :width]
            if order is None:
                total += mix[:, :, None] * fundamental(rates.toarray(), leak + shifts)
            else:
                _add_acyclic(total, rates[order][:, order], leak[order], shifts, mix)
            advance(first)
    if order is None:
        return total
    place = np.argsort(order)
    return total[:, place[:, None], place]


def _downstream(rates: Any) -> Integers | None:
    """An order in which every transition leads to an earlier state, if one is found."""
    edges = rates.tocoo()
    index = np.arange(rates.shape[0])
    for rank in (index, -index, components(rates, "strong")):
        if (rank[edges.col] < rank[edges.row]).all():
            return np.argsort(rank)
    return None


def _add_acyclic(total: Floats, rates: Any, leak: Floats, shifts: Floats, mix: Floats) -> None:
    """Each row of the resolvents follows from those of the states that it leads to."""
    out = rates.sum(axis=1) + leak
    waiting = np.bincount(rates.indices, minlength=len(leak))
    rows: dict[int, Floats] = {}
    for state in range(len(leak)):
        stay = 1 / (out[state] + shifts)
        row = np.zeros((state + 1, len(shifts)))
        row[state] = stay
        edges = slice(rates.indptr[state], rates.indptr[state + 1])
        for target, rate in zip(rates.indices[edges].tolist(), rates.data[edges], strict=True):
            row[: target + 1] += rows[target] * (rate * stay)
            waiting[target] -= 1
            if not waiting[target]:
                del rows[target]
        if waiting[state]:
            rows[state] = row
        total[:, state, : state + 1] += mix @ row.T
