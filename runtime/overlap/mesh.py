"""Cuts the age of a cohort into panels, and a law into pieces that a Gauss rule integrates."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sojourn.compiler.laws import Law
from sojourn.compiler.laws.base import POLE
from sojourn.compiler.laws.bounded import Triangular, Uniform
from sojourn.compiler.numerics.arrays import NEAR_UNDERFLOW, Floats, Integers
from sojourn.compiler.numerics.quadrature import gauss_rule
from sojourn.runtime.overlap.profiles import Profile, resolving, singular_power

_RATIO = 4.0
"""Of the ends of a panel. Polynomials then converge fast on what is singular at age 0."""
_LAYER = 5.0
"""The same for the layers next to a singular density, where the order falls too."""
_MOST_CORNERS = 12
"""A law with more, such as a long table, is cut at its quantiles as a smooth one is."""
MOST_BREAKS = 40
"""Sums of fixed times. Collocation costs their square."""
_TAILS = -np.array([0.03, 1e-4])
"""Negated. A panel that is reached more rarely than each of these does with one order less."""
_LEVELS = 10.0 ** -np.array([0.3, 0.7, 1.3, 2, 3, 5, 8, 12, 17, 24, 31, 38, 45, 52, 60])
"""Of both tails. Between two of them a survival falls slowly enough for one Gauss rule."""
SLICED_ORDER = 6
"""A jump is blurred by about the same for as many stages of any order."""
_MISSED = 1e-13
"""The share of a tail that a Gauss rule may miss on one piece."""


class Resolution(NamedTuple):
    order: int
    """The number of polynomials on a panel."""
    parts: int = 1
    """Into how many each panel is split."""
    slices: int = 1
    """The same for the panels of rough laws alone, whose order then stays."""

    @property
    def of_rough(self) -> int:
        """The order for a law with corners."""
        return self.order if self.slices == 1 else SLICED_ORDER

    @property
    def cut(self) -> float:
        """The share of a law's mean that may lie beyond its last panel."""
        return 1e-24 if self.parts == 1 else 1e-58


class Timer(NamedTuple):
    """A clock as its numbers see it."""

    law: Law
    age: float = 0.0

    def corners(self) -> Floats:
        """How long after that age its density is not smooth."""
        times = corners_of(self.law) - self.age
        return times[times > 1e-13 * self.age]


class Rivals(NamedTuple):
    """What happens while a clock runs."""

    shortest: float
    """The least of their typical durations."""
    power: float
    """The least k of those whose cdf starts as t^k, and at most 1."""
    delays: tuple[float, ...] = ()
    """The corners of rough ones, if the clock itself is rough."""
    ageing: tuple[Profile, ...] = ()
    """The rates that change with its age, and that change a state or an age."""


def corners_of(law: Law) -> Floats:
    """Without the atoms of a long table, but with its ends."""
    atoms = law.atoms[0] if len(law.atoms[0]) <= _MOST_CORNERS else law.atoms[0][[0, -1]]
    corners = law.corners if len(law.corners) <= _MOST_CORNERS else ()
    return np.unique([*corners, *atoms, *law.support[1 : 1 + law.bounded]])


@lru_cache(maxsize=256)
def _quantiles(law: Law) -> tuple[Floats, Floats]:
    """The lower and the upper ones, at `_LEVELS`."""
    with np.errstate(over="ignore", under="ignore"):
        return law.quantile(_LEVELS), law.upper_quantile(_LEVELS)


def median(law: Law) -> float:
    """The mean where most durations are 0."""
    return float(_quantiles(law)[1][0]) or law.mean


def spread(law: Law) -> float:
    """Between the quantiles at 0.2 and 0.8 of what is not in atoms, relative to the median."""
    lower, upper = _quantiles(law)
    if law.has_atoms:
        times = pieces(law)
        ages, steps = (part.ravel() for part in gauss_points(times[:-1], times[1:], 16))
        mass = np.cumsum(law.density(ages) * steps)
        return float(np.ptp(np.interp([0.2 * mass[-1], 0.8 * mass[-1]], mass, ages))) / median(law)
    return float(upper[1] - lower[1]) / median(law)


@lru_cache(maxsize=256)
def power_at_zero(law: Law) -> float:
    """The k with which the cdf starts as t^k; infinite if it starts later or more slowly."""
    early, earlier = law.density(median(law) * np.array([1e-6, 1e-7])) if law.mean else (0, 0)
    return 1 + math.log10(early / earlier) if earlier * law.mean > 1e-60 else math.inf


def first_hazard(law: Law) -> float:
    """At age 0, for a duration that is longer than that."""
    if abs((power := power_at_zero(law)) - 1) > 1e-4:
        return math.inf if power < 1 else 0.0
    return float(law.density(np.array([1e-15 * law.mean]))[0] / law.survival(np.zeros(1))[0])


def _is_singular(power: float) -> bool:
    return power < math.inf and abs(power - round(power)) > 1e-3


@lru_cache(maxsize=256)
def pieces(law: Law) -> Floats:
    """Times between which a Gauss rule integrates the law, however far out in a tail."""
    marks = np.concatenate([law.corners, law.atoms[0]])
    if law.discrete or isinstance(law, Uniform | Triangular):
        return np.unique(marks)
    marks = np.unique(np.concatenate([marks, *_quantiles(law)]).clip(NEAR_UNDERFLOW, 1e300))
    low, high, found = marks[:-1], marks[1:], [marks]
    # A custom law may have a peak or a pole anywhere.
    for _ in range(40):
        times, steps = gauss_points(low, high, 16)
        mass = (law.density(times) * steps).sum(axis=1) + law.mass_at(high)
        below, above = law.cdf(high), law.survival(low)
        exact = np.where(below < above, below - law.cdf(low), above - law.survival(high))
        allowed = (_MISSED + law.noise) * 100 * np.minimum(below, above) + law.absolute_noise
        middle = np.sqrt(low) * np.sqrt(high)
        split = (np.abs(mass - exact) > allowed) & (high > low * (1 + 1e-12))
        if not 0 < split.sum() <= 2 * len(marks):
            break
        found.append(middle[split])
        low, high = np.append(low[split], middle[split]), np.append(middle[split], high[split])
    return np.unique(np.concatenate(found))


def gauss_points(low: Floats, high: Floats, order: int) -> tuple[Floats, Floats]:
    """Times and weights, a row for each interval. A wide one is taken evenly in log t."""
    nodes, weights = gauss_rule(order)
    times, steps = low[:, None] + np.outer(high - low, nodes), np.outer(high - low, weights)
    wide = (low > 0) & (high > 1.01 * _RATIO * low)
    width = np.log(high[wide] / low[wide])[:, None]
    times[wide] = low[wide, None] * np.exp(width * nodes)
    steps[wide] = times[wide] * width * weights
    return times, steps


@lru_cache(maxsize=256)
def _end(law: Law, cut: float) -> float:
    if law.bounded:
        return law.support[1]
    end = float(_quantiles(law)[1][np.argmax(cut >= _LEVELS * 0.99)])
    # Most of the mean that a heavy tail holds lies far beyond that quantile.
    while end < 1e290 and end * law.survival(np.array([end]))[0] > 100 * cut * law.mean:
        end *= _RATIO
    return min(end, law.support[1])


def last_age(timers: Iterable[Timer], resolution: Resolution) -> float:
    return min(_end(timer.law, resolution.cut) - timer.age for timer in timers)


def panels(
    timers: tuple[Timer, ...], rivals: Rivals, resolution: Resolution
) -> tuple[Floats, Integers]:
    """The edges, from 0, and the order of each panel."""
    order, parts, end = resolution.order, resolution.parts, last_age(timers, resolution)
    if len(corners := np.concatenate([timer.corners() for timer in timers])):
        order, parts = resolution.of_rough, parts * resolution.slices
    first = min(timers, key=lambda timer: median(timer.law) - timer.age)
    marks = np.concatenate([corners, _typical(first, resolution), [end]])
    edges = _graded(np.unique(marks[(marks > 0) & (marks <= end)]), first.law.bounded)
    if _is_singular(power := min(power_at_zero(timer.law) for timer in timers)):
        layers = math.ceil(1.1 * order / (power + rivals.power)) - 1
    else:
        layers = 0
    if (onset := singular_power(rivals.ageing)) < math.inf:
        layers = max(layers, math.ceil(1.1 * order / (onset + min(onset, power, rivals.power))) - 1)
    early = [2 * _quantiles(t.law)[0][4] for t in timers if power_at_zero(t.law) == math.inf]
    shortest = min([rivals.shortest, *(time for time in early if time > 0)])
    while edges[0] > 0.75 * shortest:
        edges.insert(0, edges[0] / _RATIO)
    cuts = np.concatenate([[0], edges, _breaks(corners[corners <= end], rivals.delays, end)])
    cuts = resolving(distinct(cuts), rivals.ageing, shortest)
    # The difference of two fixed times has the rounding of the times themselves.
    cuts = _split(distinct(cuts, max([*rivals.delays, *(t.age for t in timers)])), parts)
    reached = math.prod(survival(timer, cuts[:-1]) for timer in timers)
    orders = np.maximum(1, order - np.searchsorted(_TAILS, -reached))
    depths = np.arange(layers, 0, -1)
    falling = np.maximum(2, np.ceil(order * (1 - depths / (layers + 2)))).astype(int)
    return np.concatenate([[0], cuts[1] / _LAYER**depths, cuts[1:]]), np.append(falling, orders)


def _typical(timer: Timer, resolution: Resolution) -> Floats:
    """The quantiles at which a law turns."""
    law = timer.law
    if law.bounded and len(law.atoms[0]) <= _MOST_CORNERS:
        return timer.corners()[:1] / 2
    lower, upper = _quantiles(law)
    if resolution.parts == 1:
        return upper[[0, 3, 5]] - timer.age
    # Any closer to a location, the parts of a panel would be too narrow to be kept.
    steep = lower[1::2] > max(lower[0] / _RATIO, law.support[0] * (1 + POLE))
    return np.append(lower[1::2][steep], upper[[0, 3, 5, 7, 9, 11]]) - timer.age


def _graded(marks: Floats, bounded: bool) -> list[float]:
    """The marks, and more between those that are far apart. The far tail needs fewer."""
    edges = [float(marks[0])]
    for mark in marks[1:].tolist():
        ratio = _RATIO**2 if mark == marks[-1] and not bounded else _RATIO
        count = math.ceil(math.log(mark / edges[-1]) / math.log(ratio) - 1e-9)
        edges += [*(edges[-1] * (mark / edges[-1]) ** (np.arange(1, count) / count)), mark]
    return edges


def _breaks(corners: Floats, delays: tuple[float, ...], end: float) -> Floats:
    """The solution has kinks at the ages that differ from 0 or a corner by a few fixed times."""
    found, shifts = np.append(0, corners), np.concatenate([[0], delays, np.negative(delays)])
    kept, reach = found[:0], max(delays, default=0)
    for terms in range(2 * MOST_BREAKS if delays else 0):
        more = distinct(np.add.outer(found, shifts).ravel(), 100 * reach)
        more = more[np.abs(more - end / 2) <= end / 2 + 1.001 * reach]
        inside = more[(more > 1e-9 * end) & (more < end * (1 - 1e-9))]
        if len(inside) > MOST_BREAKS * (1 if terms else 10) or len(more) > 2000:
            break
        if len(more) == len(found) and terms:
            return np.asarray(inside)
        # Unless all can be had, a further term only leaves a smoother kink.
        found, kept = more, inside if terms < 4 else kept
    return kept


def distinct(times: Floats, scale: float = 0.0) -> Floats:
    """In order, without those that differ from the next only by rounding."""
    times = np.sort(times)
    apart = np.diff(times) > 1e-12 * np.abs(times[1:]) + 1e-14 * scale * (times[:-1] != 0)
    return np.asarray(times[np.append(apart, True)])


def _split(edges: Floats, parts: int) -> Floats:
    inner = edges[:-1, None] + np.outer(np.diff(edges), np.arange(parts) / parts)
    return np.append(inner, edges[-1])


def survival(timer: Timer, later: Floats, lead: Floats | float = 0.0, tied: bool = False) -> Floats:
    """The chance to outlast `later`, for a clock that is `lead` older; or to last that long."""
    law, now = timer.law, timer.age + np.asarray(lead)
    then = on_atoms(law, now + later)
    lasting = law.survival(then) + (law.mass_at(then) if tied else 0)
    return np.asarray(lasting / law.survival(on_atoms(law, np.atleast_1d(now))))


def on_atoms(law: Law, times: Floats) -> Floats:
    """A sum of times may miss an atom by rounding."""
    if not law.has_atoms:
        return times
    atoms = law.atoms[0]
    nearest = atoms[np.searchsorted(atoms, times * (1 - 2e-12)).clip(max=len(atoms) - 1)]
    return np.where(np.abs(nearest - times) <= 2e-12 * times, nearest, times)
