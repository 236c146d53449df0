"""The instants at which regenerations have a probability, or their density is not smooth.

They are sums of the kernel's delays and corners, and are added as fractions, so that three
periods of 0.1 end exactly at 0.3.
"""

import heapq
import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from sojourn.compiler.numerics.arrays import EPSILON, UNDERFLOW, Floats, Integers
from sojourn.runtime.transient.problem import OutOfReach
from sojourn.runtime.transient.renewal.local_kernel import LocalKernel
from sojourn.runtime.transient.renewal.step_control import gaps

ROUGHEST = 7
"""Jumps are followed up to this derivative of the density; the mesh adapts to the rest."""
_ROUNDING = 1e-15
"""Relative, of a time that is the product or the sum of a few others."""
_MOST_EPOCHS = 200_000
"""They are listed one at a time in Python, so more would take too long."""
_HEAVY = 3000
"""Where not all are listed: one over the least probability that is."""


@lru_cache(2**16)
def as_fraction(time: float) -> Fraction:
    """The number that a float was most likely rounded from."""
    written = Fraction(Decimal(text := repr(time)))
    if len(text) <= 15 or written.denominator == 1:
        return written
    if time < 1e4 and _rounds_to(simple := Fraction(time).limit_denominator(100_000), time):
        return simple
    return short if _rounds_to(short := Fraction(Decimal(f"{time:.12g}")), time) else written


def _rounds_to(number: Fraction, time: float) -> bool:
    """Within two units of the last place. The test in floats is far quicker, and mostly decides."""
    ulp = math.ulp(time)
    return abs(float(number) - time) <= 3 * ulp and abs(number - Fraction(time)) <= 2 * ulp


def in_units(time: float, unit: Fraction) -> Fraction:
    """A multiple of a unit with many digits may miss it by rounding."""
    now = as_fraction(time) / unit
    whole, rest = divmod(2 * now.numerator + now.denominator, 2 * now.denominator)
    slack = _ROUNDING * float(now) if whole < 1e12 else 0
    return Fraction(whole) if abs(rest - now.denominator) / (2 * now.denominator) <= slack else now


def youngest(corners: list[float], times: Floats) -> float:
    """About the least distance after a corner at which these times read a table."""
    least = float(gaps(np.array([0.0, *corners]), times).min())
    if not corners:
        return least
    # A period may begin at any sum of corners.
    ages = np.fmod(times, float(in_common_unit(corners)[0]))
    found = float(ages.min(where=ages > 8 * EPSILON * times, initial=least))
    return max(found, 1e-9 * min(least, *corners))


def in_common_unit(times: list[float]) -> tuple[Fraction, list[int]]:
    """The longest time of which all these are multiples, and those multiples."""
    lengths = [as_fraction(time) for time in times]
    top = math.gcd(*(length.numerator for length in lengths)) or 1
    unit = Fraction(top, math.lcm(*(length.denominator for length in lengths)))
    return unit, [int(length / unit) for length in lengths]


@dataclass(frozen=True)
class Epochs:
    unit: Fraction
    ticks: list[int]
    """The instants that have a probability, in units."""
    times: Floats
    masses: Floats
    """(instants, entries)."""
    breaks: Floats
    """All instants where the density may not be smooth."""

    @classmethod
    def none(cls, entries: int) -> Self:
        return cls(Fraction(1), [], np.zeros(0), np.zeros((0, entries)), np.zeros(1))

    def counts(self, times: Floats) -> Integers:
        """How many instants lie at or before each time."""
        return np.searchsorted(self.times, times * (1 + _ROUNDING), "right")

    def ages(self, times: Floats, owner: Integers, instant: Integers) -> Floats:
        """How long before `times[owner]` these instants lie."""
        if not instant.any():
            return times[owner]
        # A recent one may lie right beside a jump, so what rounding took from each time is kept.
        last, own = self.counts(times) - 1, np.zeros(len(times))
        is_epoch = times - self.times[last] <= _ROUNDING * times
        own[~is_epoch] = [float(as_fraction(t) - Fraction(t)) for t in times[~is_epoch].tolist()]
        times, own = np.where(is_epoch, (self.times[last], self._rests[last]), (times, own))
        ages = (times[owner] - self.times[instant]) + (own[owner] - self._rests[instant])
        return np.asarray(np.maximum(ages, 0))

    @cached_property
    def _rests(self) -> Floats:
        """The instants less their floats."""
        top, bottom = self.unit.as_integer_ratio()
        pairs = zip(self.ticks, map(float.as_integer_ratio, self.times.tolist()), strict=True)
        return np.array([(tick * top * d - n * bottom) / (bottom * d) for tick, (n, d) in pairs])


def find_epochs(kernel: LocalKernel, smooth: Floats, last: float, floor: float) -> Epochs:
    """`smooth` is the chance of each step between entries at no particular instant.

    Probabilities below `floor` are dropped.
    """
    for depth in (ROUGHEST, 3, 2, 1, 0) if smooth.any() else (0,):
        most = _MOST_EPOCHS if depth < 2 else _MOST_EPOCHS // 100
        if found := _search(kernel, smooth, last, floor, depth, most):
            return found
    raise OutOfReach(f"fixed times add up to over {_MOST_EPOCHS:,} instants by t = {last:.6g}")


def find_heavy_epochs(kernel: LocalKernel, last: float) -> tuple[Epochs, Floats]:
    """Without breaks, and only so many. Also the masses at them whose atoms were not followed."""
    counts = kernel.atoms[kernel.delays > 0, :, 2 : kernel.width].any(axis=2).sum(axis=0)
    none, heavy = np.zeros((kernel.size,) * 2), max(_HEAVY, len(kernel.delays))
    for least in (0, counts / heavy, np.where(counts, np.inf, 0)):
        if found := _search(kernel, none, last, UNDERFLOW, 0, 2 * heavy, least):
            break
    assert found
    return found, found.masses * (found.masses < least)


def _search(
    kernel: LocalKernel,
    smooth: Floats,
    last: float,
    floor: float,
    depth: int,
    most: int,
    followed: Floats | float = 0.0,
) -> Epochs | None:
    """Each instant holds weights for each order: a probability, a jump, a kink and so on. Those
    below `followed` lead to no others."""
    atoms = zip(kernel.delays.tolist(), kernel.atoms, strict=True)
    shifts = [(delay, False, kernel.square(atom)) for delay, atom in atoms if delay]
    shifts += [(age, True, smooth * rows[:, None]) for age, rows in kernel.corners.items() if depth]
    shifts = [shift for shift in shifts if shift[2].any()]
    unit, steps = in_common_unit([age for age, _, _ in shifts])
    end = Fraction(last * (1 + 2 * _ROUNDING)) // unit
    matrices = np.array([matrix for _, _, matrix in shifts]).reshape(-1, *smooth.shape)
    smoothing = np.array([is_corner for _, is_corner, _ in shifts], dtype=bool)
    least = np.array([floor, *[max(floor, 1e-7)] * depth])[:, None]
    pending = {0: np.zeros((depth + 1, kernel.size))}
    pending[0][0] = kernel.start
    queue, breaks, ticks, masses, work = [0], [], [], [], 0
    while queue:
        tick = heapq.heappop(queue)
        weights = pending.pop(tick) @ kernel.visits
        for order in range(depth):
            weights[order + 1] += weights[order] @ smooth @ kernel.visits
        weights *= weights > least
        breaks.append(tick * unit.numerator / unit.denominator)
        if weights[0].any():
            ticks.append(tick)
            masses.append(weights[0])
        moved = (weights * (weights >= followed)) @ matrices
        moved[smoothing, 1:], moved[smoothing, 0] = moved[smoothing, :-1], 0
        for shift in np.flatnonzero((moved > least).any(axis=(1, 2))).tolist():
            if (later := tick + steps[shift]) in pending:
                pending[later] += moved[shift]
            elif later <= end:
                pending[later] = moved[shift].copy()
                heapq.heappush(queue, later)
            work += 1
        if len(breaks) + len(queue) > most or work > 20 * most:
            return None
    times = np.array([tick * unit.numerator / unit.denominator for tick in ticks])
    return Epochs(unit, ticks, times, np.array(masses), np.unique(breaks))
