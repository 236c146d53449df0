"""What every law of a duration knows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sojourn.compiler.expressions.expr import Expr
from sojourn.compiler.numerics.arrays import Floats
from sojourn.dsl.source import Span

Arguments = Mapping[str, Any]
"""The arguments of a law by name: each an `Expr`, or a tuple of them."""
Stages = list[tuple[Expr, Expr]]
"""Exponential stages in a row (a Coxian law): each one's rate to the next, and to the end."""
Value = Callable[[Expr], float]
Forms = tuple[tuple[str, ...], ...]

POLE = 1e-8
"""Nearer than this to a pole or a location, relative to it, a time has lost half its digits."""
NEAR_ZERO = 1e-200
"""An earlier time would mean nothing to the reader of a message."""
_AT_ONCE = 256
"""A formula takes hardly longer to read at so many times than at one."""
_LATEST = 1e300
"""A search starts from a finite time, which arithmetic must not overflow at once."""


class BadLaw(Exception):
    """Arguments that give no distribution: the argument to blame, a message and a hint."""


class Law:
    """The distribution of a duration.

    The static methods work on expressions, and serve closed forms and phase-type expansion too.
    An instance is built from the values of the canonical arguments, and works on arrays of
    finite, non-negative times.
    """

    name: ClassVar[str]
    forms: ClassVar[Forms]
    """The sets of arguments that it may be given; the first is the canonical one."""
    domains: ClassVar[Mapping[str, str]] = {}
    """A key of `build.DOMAINS` for each argument that need not simply be positive."""
    lists: ClassVar[tuple[str, ...]] = ()
    takes_location: ClassVar[bool] = False
    """Whether `canonical` works a `location` into the other arguments. Else see `shifted`."""

    mean: float
    support: tuple[float, float] = (0.0, np.inf)
    bounded: bool = False
    """Whether the support truly ends, and has not merely run out of digits."""
    atoms: tuple[Floats, Floats] = (np.zeros(0), np.zeros(0))
    """The rising times that have a probability of their own, and those probabilities."""
    discrete: bool = False
    """Whether it has nothing but atoms."""
    corners: tuple[float, ...] = ()
    """Other times at which the density is not smooth."""
    constant_rate: float | None = None
    """The rate, if the law is exponential under whatever name."""
    tail_index: float = np.inf
    """The moments of this order and above are infinite."""
    caveat: tuple[str, str] | None = None
    """A warning about its arguments, and a hint."""
    noise: float = 0.0
    """The relative error of integrals over it, where that is more than rounding."""
    absolute_noise: float = 0.0
    """The probability that rounding may misplace, where its density is a small difference."""

    def __init__(self, **arguments: Any) -> None: ...

    @staticmethod
    def canonical(given: Arguments) -> Arguments:
        return given

    @staticmethod
    def mean_of(a: Arguments) -> Expr | None:
        return None

    @classmethod
    def written_mean(cls, given: Arguments) -> Expr | None:
        """The mean in its simplest form, from the arguments as they are given."""
        return given.get("mean") or cls.mean_of(cls.canonical(given))

    @staticmethod
    def transform(a: Arguments, s: Expr) -> Expr | None:
        """E[exp(-sT)] for s > 0, where it is elementary."""
        return None

    @staticmethod
    def stages(a: Arguments, value: Value) -> Stages | None:
        """The law as exponential stages, where it is of phase type at these values."""
        return None

    def cdf(self, t: Floats) -> Floats:
        """P(T <= t), accurate where it is small."""
        return 1 - self.survival(t)

    def survival(self, t: Floats) -> Floats:
        """P(T > t), accurate where it is small."""
        return 1 - self.cdf(t)

    def density(self, t: Floats) -> Floats:
        """The density of the part without atoms, for t > 0."""
        return np.zeros_like(t)

    @property
    def poles(self) -> list[tuple[float, float, float]]:
        """Each short stretch in which an infinite density has its mean: from, to, and that mean."""
        return []

    @cached_property
    def has_atoms(self) -> bool:
        return len(self.atoms[0]) > 0

    @cached_property
    def may_be_instant(self) -> bool:
        return 0 in self.atoms[0]

    def mass_at(self, t: Floats) -> Floats:
        times, masses = self.atoms
        if not len(times):
            return np.zeros_like(t)
        nearest = np.minimum(np.searchsorted(times, t), len(times) - 1)
        return np.where(times[nearest] == t, masses[nearest], 0.0)

    def quantile(self, p: Floats) -> Floats:
        """The least t with cdf(t) >= p."""
        return first_time(lambda t: self.cdf(t) >= p, p.shape, self.support[1])

    def upper_quantile(self, p: Floats) -> Floats:
        """The least t with survival(t) <= p."""
        return first_time(lambda t: self.survival(t) <= p, p.shape, self.support[1])

    @cached_property
    def landmarks(self) -> Floats:
        """Times that split it into smooth pieces, so that quadrature cannot step over its mass."""
        marks = [np.array(self.corners), self.atoms[0]]
        if self.atoms[1].sum() < 1 - 1e-12:
            levels = 10.0 ** -np.array([0.5, 1.5, 4, 10, 24, 60, 150])
            with np.errstate(over="ignore", under="ignore"):
                marks += [self.quantile(levels), self.upper_quantile(levels)]
        return np.concatenate(marks)


def first_time(holds: Callable[[Floats], Any], shape: tuple[int, ...], latest: float) -> Floats:
    """The least float at which a lasting condition holds, by a search on the bit pattern."""
    low = np.full(shape, -1, dtype=np.int64)
    high = np.full(shape, min(latest, _LATEST)).view(np.int64)
    parts = max(2, _AT_ONCE // max(low.size, 1))
    ranks = np.arange(1, parts).reshape(-1, *[1] * len(shape))
    with np.errstate(all="ignore"):
        while (high - low > 1).any():
            tried = np.minimum(low - (low - high) // parts * ranks, high)
            found = holds(tried.view(np.float64))
            high = np.where(found, tried, high).min(axis=0)
            low = np.where(tried < high, tried, low).max(axis=0)
    return np.asarray(high).view(np.float64)


@dataclass(frozen=True)
class LawCall:
    """A law as written, before its arguments have values."""

    kind: type[Law]
    arguments: Arguments
    spans: Mapping[str, Span]
    span: Span


def map_arguments(arguments: Arguments, change: Callable[[Expr], Any]) -> dict[str, Any]:
    return {
        name: tuple(map(change, value)) if isinstance(value, tuple) else change(value)
        for name, value in arguments.items()
    }
