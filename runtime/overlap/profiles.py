"""A rate that changes with an age, as the mesh of that age sees it."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sojourn.compiler.laws import Law
from sojourn.compiler.laws.base import POLE
from sojourn.compiler.laws.intensity import Intensity
from sojourn.compiler.numerics.arrays import EPSILON, UNDERFLOW, Floats
from sojourn.compiler.numerics.quadrature import gauss_rule

_LEVELS = 4.0 ** np.arange(-1, 5)
"""Of the integral of a rate. Between two, the chance that it has not struck is nearly a
polynomial, or is negligible."""
CERTAIN = 1e25
"""A rate whose integral has come so far is held constant, since it may grow beyond floats."""
_MISSED = 1e-6
"""The share of a rate's integral that a low Gauss rule may miss on a panel."""
_ROUNDING = 1e-12
"""The share of all the integral so far that the difference of two of its values may be off."""
_NARROWEST = 1e-7
"""Of a panel, relative to its age. Rounding would blur the ages inside a narrower one."""
_MOST_ADDED = 120
"""Edges that a few peaks need, or a rate that fades 1e60 times sooner than the mesh ends."""
_MOST_MARKS = 400
"""Of a rate that repeats itself. A mesh with more would be given up in any case."""
_NEVER = 1e-200
"""Where a survival is this small, its hazard still has all its digits."""
_FEW_CORNERS = 12
"""After each of so few, a mesh follows how the fastest events settle."""


class Profile(NamedTuple):
    intensity: Intensity
    factor: float
    """The largest that the state gives it."""
    offset: float = 0.0
    """The age at which the axis starts."""

    def at(self, age: Floats) -> Floats:
        return self.intensity(np.minimum(self.offset + age, self.held_from + self.offset))

    @property
    def held_from(self) -> float:
        """From here on the formula is not followed."""
        return float(_times(self.intensity, self.factor)[-1]) * (1 - 1e-13) - self.offset

    @property
    def wait(self) -> float:
        """A typical time until its event, if that comes, from the age 0."""
        whole = float(self.intensity.cumulative.before[-1])
        return float(_times(self.intensity, max(self.factor, 2 / whole if whole else 0))[1])

    def integral(self, age: Floats) -> Floats:
        return self.intensity.cumulative.up_to(self.offset + age)

    def corners(self, end: float) -> Floats:
        ages = self.intensity.corners - self.offset
        return ages[(ages > 1e-12 * self.offset) & (ages < end * (1 - 1e-12))]

    def pieces(self, end: float) -> Floats:
        """Ages between which a Gauss rule integrates it."""
        integral = self.intensity.cumulative
        matters = integral.before > EPSILON * self.integral(np.array([1e-6 * end]))
        edges = integral.edges[matters | np.roll(matters, -1)]
        ages = np.append(edges - self.offset, self.held_from)
        # Points any closer to a fixed time would be taken for it, when the clock has run out.
        return np.union1d(ages[(ages > 0) & (ages < end * (1 - POLE))], self.corners(end))


@lru_cache(maxsize=256)
def _times(intensity: Intensity, factor: float) -> Floats:
    return intensity.reaching(np.append(_LEVELS, CERTAIN) / factor)


def singular_power(profiles: Iterable[Profile]) -> float:
    """The least k that is not whole, of the integrals that start as t^k."""
    powers = (p.intensity.power for p in profiles if not p.offset and p.intensity.power < math.inf)
    return min((k for k in powers if abs(k - round(k)) > 1e-3), default=math.inf)


def resolving(cuts: Floats, profiles: Sequence[Profile], shortest: float) -> Floats:
    """The edges of a mesh, with more where these rates jump, turn or strike."""
    end = cuts[-1]
    for profile in profiles:
        corners = profile.corners(end)[:_MOST_MARKS]
        marks = [cuts, corners, _times(profile.intensity, profile.factor)[:-1] - profile.offset]
        for corner in corners.tolist() if len(corners) <= _FEW_CORNERS else ():
            steps = min(shortest, profile.wait) * 4.0 ** np.arange(20)
            marks.append(corner + steps[steps < corner])
        cuts = np.unique(np.concatenate(marks))
        cuts = cuts[(cuts >= 0) & (cuts <= end)]
    for profile in profiles:
        cuts = _halved(cuts, profile)
    return cuts


def _missed(cuts: Floats, profile: Profile, order: int) -> tuple[Floats, Floats]:
    """What a Gauss rule misses of a rate's integral on each panel, and that integral at the edges.

    The rate's factor is in both."""
    cuts, (nodes, weights) = cuts.clip(max=max(profile.held_from, 0)), gauss_rule(order)
    low, width, integral = cuts[:-1], np.diff(cuts), profile.integral(cuts)
    seen = profile.at(low[:, None] + np.outer(width, nodes)) @ weights * width
    if (power := singular_power([profile])) < math.inf:
        # Layers see to a power of the age, so the first rule is made exact for that.
        ages = np.maximum(width[0] * nodes ** (1 / power), UNDERFLOW)
        seen[0] = profile.at(ages) * ages / (power * nodes) @ weights
    # Far out, and past all peaks, the mesh need only be stable.
    matters = profile.factor * integral[:-1] < _LEVELS[-1]
    matters |= profile.offset + low < 1.1 * profile.intensity.peaks.max(initial=0)
    missed = np.abs(seen - np.diff(integral)) - _ROUNDING * integral[1:]
    return profile.factor * missed.clip(0) * matters, profile.factor * integral


def _halved(cuts: Floats, profile: Profile) -> Floats:
    most = 4 * len(cuts) + _MOST_ADDED
    while True:
        (missed, integral), low, width = _missed(cuts, profile, 6), cuts[:-1], np.diff(cuts)
        split = missed > _MISSED * np.maximum(np.diff(integral), min(integral[-1], 1))
        split &= width > np.maximum(_NARROWEST * (profile.offset + low), 1e20 * UNDERFLOW)
        if not 0 < split.sum() < most - len(cuts):
            return cuts
        cuts = np.union1d(cuts, (low + width / np.where(low > 0, 2, 4))[split])


def unresolved(cuts: Floats, profile: Profile) -> float:
    """The relative error from peaks that are too narrow for a mesh, which no order reveals.

    Polynomials take such a peak, of integral m, for a chance of m / (1 + m), not 1 - exp(-m)."""
    missed, integral = _missed(cuts, profile, 12)
    error = float(missed @ (missed / np.maximum(np.diff(integral), 1)))
    return error and error / min(float(integral[-1]) or 1, 1)


@lru_cache(maxsize=1024)
def step_ends(profiles: tuple[Profile, ...], length: float) -> tuple[Floats, float]:
    """The times in a span at which a step must end, and what those leave `unresolved`."""
    marks, error = [np.array([length])], 0.0
    for profile in profiles:
        own = np.union1d([0, length], profile.corners(length))
        if not isinstance(profile.intensity, Hazard):
            own = _halved(own, profile)
            error += unresolved(own, profile)
        marks.append(own)
        if (power := singular_power([profile])) < 1:
            # The error of the first step is about the square of the integral over it.
            first = min(own[1], profile.wait)
            marks.append(first / 4.0 ** np.arange(1, min(math.ceil(8 / power), 400)))
    ends: Floats = np.unique(np.concatenate(marks))
    return ends[np.append(np.diff(ends) > 1e-12 * ends[1:], True) & (ends > 0)], error


class Hazard(Intensity):
    """That of a law without atoms, for a clock whose age is known."""

    def __init__(self, law: Law) -> None:
        self._law, self.fault = law, ""
        last = law.support[1] if law.bounded else law.upper_quantile(np.array([_NEVER]))[0]
        self.end = min(float(last), 1 / UNDERFLOW)
        self.corners = np.union1d(law.corners, [self.end] * law.bounded)
        self.peaks, marks = np.zeros(0), law.landmarks.clip(UNDERFLOW, self.end)
        self._edges = np.union1d(np.geomspace(UNDERFLOW, self.end, 400), marks)
        self.power, self._head = self._start()

    def _read(self, t: Floats) -> Floats:
        t = np.maximum(t, UNDERFLOW)
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._law.density(t) / self._law.survival(t), posinf=0.0)


hazard_of = lru_cache(maxsize=64)(Hazard)
