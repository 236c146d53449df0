"""A law with a `location`: a fixed delay, and then a duration of that law."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sojourn.compiler.expressions.expr import Expr, make
from sojourn.compiler.laws.base import POLE, Arguments, Law, Stages, Value
from sojourn.compiler.numerics.arrays import EPSILON, LEAST_FLOAT, Floats


def _unshifted(arguments: Arguments) -> Arguments:
    return {name: value for name, value in arguments.items() if name != "location"}


class Shifted(Law):
    """For a law without atoms. `shifted` makes a subclass for each."""

    base: ClassVar[type[Law]]

    def __init__(self, location: float, **arguments: Any) -> None:
        self.location, self.law = location, self.base(**arguments)
        law = self.law
        if law.constant_rate == 0:
            self.constant_rate = 0.0
        self.mean, self.bounded, self.tail_index = location + law.mean, law.bounded, law.tail_index
        self.support = (location + law.support[0], location + law.support[1])
        self.corners = (location, *(location + corner for corner in law.corners))
        self.caveat = law.caveat
        self._pole = (location, 0.0)
        """Floats cannot resolve an infinite density. Until this time it has its mean value."""
        if location and law.constant_rate != 0:
            self._measure_rounding()

    def _measure_rounding(self) -> None:
        law, location = self.law, self.location
        low, high = law.quantile(np.array([0.25, 0.75]))
        self.noise = law.noise + EPSILON * location / max(high - low, location * POLE)
        after = location * (1 + POLE)
        gap = np.array([after - location])
        if law.density(gap)[0] > 1.01 * law.density(100 * gap)[0]:
            mass = float(law.cdf(gap)[0])
            self._pole, self.corners = (after, mass / gap[0]), (location, after, *self.corners[1:])
            self.noise = law.noise + 10 * POLE * mass
        if high - low < POLE * location and self._pole[1] * gap[0] > 0.5:
            raise ArithmeticError

    @classmethod
    def canonical(cls, given: Arguments) -> Arguments:
        return {**cls.base.canonical(_unshifted(given)), "location": given["location"]}

    @classmethod
    def mean_of(cls, a: Arguments) -> Expr | None:
        mean = cls.base.mean_of(_unshifted(a))
        return mean and make("+", a["location"], mean)

    @classmethod
    def written_mean(cls, given: Arguments) -> Expr | None:
        mean = cls.base.written_mean(_unshifted(given))
        return mean and make("+", given["location"], mean)

    @classmethod
    def transform(cls, a: Arguments, s: Expr) -> Expr | None:
        transform = cls.base.transform(_unshifted(a), s)
        return transform and make("exp", -(s * a["location"])) * transform

    @classmethod
    def stages(cls, a: Arguments, value: Value) -> Stages | None:
        return None if value(a["location"]) else cls.base.stages(_unshifted(a), value)

    def cdf(self, t: Floats) -> Floats:
        return self.law.cdf(np.maximum(t - self.location, 0))

    def survival(self, t: Floats) -> Floats:
        return self.law.survival(np.maximum(t - self.location, 0))

    def density(self, t: Floats) -> Floats:
        after, mean = self._pole
        later = self.law.density(np.where(t > after, t - self.location, self.law.mean))
        return np.where(t > after, later, np.where(t < self.location + LEAST_FLOAT, 0.0, mean))

    @property
    def poles(self) -> list[tuple[float, float, float]]:
        return [(self.location, *self._pole)] if self._pole[1] else []

    def quantile(self, p: Floats) -> Floats:
        return self.location + self.law.quantile(p)

    def upper_quantile(self, p: Floats) -> Floats:
        return self.location + self.law.upper_quantile(p)

    @cached_property
    def landmarks(self) -> Floats:
        return np.append(self.corners, self.location + self.law.landmarks)


def shifted(kind: type[Law]) -> type[Law]:
    """The kind of law that takes a `location` too."""
    if kind.takes_location:
        return kind
    name = f"Shifted{kind.__name__}"
    if name not in globals():
        shared = {key: getattr(kind, key) for key in ("name", "forms", "domains", "lists")}
        globals()[name] = type(name, (Shifted,), {**shared, "base": kind, "__module__": __name__})
    found: type[Law] = globals()[name]
    return found


def __getattr__(name: str) -> type[Law]:
    """A pickle may name a subclass that this process has not made yet."""
    kinds = [Law]
    for kind in kinds:
        if name == f"Shifted{kind.__name__}":
            return shifted(kind)
        kinds += kind.__subclasses__()
    raise AttributeError(name)
