"""The gamma family, and the other laws that are made of exponential stages."""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import ClassVar

import numpy as np
import scipy

from sojourn.compiler.expressions.expr import ONE, ZERO, Expr, make
from sojourn.compiler.laws.base import Arguments, BadLaw, Forms, Law, Stages, Value, first_time
from sojourn.compiler.numerics.arrays import Floats
from sojourn.compiler.numerics.expm import Propagator
from sojourn.compiler.numerics.poisson import poisson

_MOST_STAGES = 10_000
"""Each stage multiplies the states in which its clock runs."""
_LARGE_SHAPE = 1e4
"""Above this SciPy's incomplete gamma functions, and their inverses, may cut a series short on
the left flank."""
_laguerre_rule = cache(np.polynomial.laguerre.laggauss)


def _scaled(t: Floats, rate: Floats | float) -> Floats:
    with np.errstate(over="ignore"):
        return t * rate


def _in_series(rates: list[Expr]) -> Stages:
    return [*((rate, ZERO) for rate in rates[:-1]), (ZERO, rates[-1])]


class Gamma(Law):
    name: ClassVar[str] = "gamma"
    forms: ClassVar[Forms] = (("shape", "rate"), ("shape", "scale"), ("shape", "mean"))

    def __init__(self, shape: float, rate: float) -> None:
        self.shape, self.rate = shape, rate
        self.mean = shape / rate if rate else np.inf
        self.constant_rate = rate if shape == 1 else None

    @staticmethod
    def canonical(given: Arguments) -> Arguments:
        shape = given.get("shape") or given.get("k") or ONE
        if "scale" in given:
            return {"shape": shape, "rate": 1 / given["scale"]}
        return {"shape": shape, "rate": given.get("rate") or shape / given["mean"]}

    @staticmethod
    def mean_of(a: Arguments) -> Expr:
        return make("/", a["shape"], a["rate"])

    @staticmethod
    def transform(a: Arguments, s: Expr) -> Expr:
        return make("^", a["rate"] / (a["rate"] + s), a["shape"])

    @staticmethod
    def stages(a: Arguments, value: Value) -> Stages | None:
        shape = value(a["shape"])
        whole = shape.is_integer() and shape <= _MOST_STAGES
        return _in_series([a["rate"]] * int(shape)) if whole else None

    def cdf(self, t: Floats) -> Floats:
        x = _scaled(t, self.rate)
        found = np.asarray(scipy.special.gammainc(self.shape, x))
        early = (x < self.shape - 4 * self.shape**0.5) & (self.shape > _LARGE_SHAPE)
        if early.any():
            # DLMF 8.2.1, by a Gauss-Laguerre rule.
            nodes, weights = _laguerre_rule(30)
            x, gap = x[early], self.shape - x[early]
            u = nodes / gap[:, None]
            integral = np.exp(-x[:, None] * (u + np.expm1(-u))) @ weights
            found[early] = poisson(self.shape, x) * self.shape / gap * integral
        return found

    def survival(self, t: Floats) -> Floats:
        x = _scaled(t, self.rate)
        if self.shape > _LARGE_SHAPE:
            return np.where(x < self.shape, 1 - self.cdf(t), scipy.special.gammaincc(self.shape, x))
        return np.asarray(scipy.special.gammaincc(self.shape, x))

    def density(self, t: Floats) -> Floats:
        return poisson(self.shape, _scaled(t, self.rate)) * self.shape / t

    def quantile(self, p: Floats) -> Floats:
        if self.shape > _LARGE_SHAPE:
            return super().quantile(p)
        return np.asarray(scipy.special.gammaincinv(self.shape, p) * (self.mean / self.shape))

    def upper_quantile(self, p: Floats) -> Floats:
        if self.shape > _LARGE_SHAPE:
            return super().upper_quantile(p)
        return np.asarray(scipy.special.gammainccinv(self.shape, p) * (self.mean / self.shape))


class Erlang(Gamma):
    name = "erlang"
    forms = (("k", "rate"), ("k", "mean"))
    domains: ClassVar[Mapping[str, str]] = {"k": "count"}


class Exponential(Gamma):
    name = "exponential"
    forms = (("rate",), ("mean",))
    domains: ClassVar[Mapping[str, str]] = {"rate": "non-negative"}


class Lindley(Law):
    name = "lindley"
    forms = (("theta",),)

    def __init__(self, theta: float) -> None:
        self.theta = theta
        self._one, self._two = Gamma(1, theta), Gamma(2, theta)
        self.mean = (theta + 2) / (theta + 1) / theta

    @staticmethod
    def mean_of(a: Arguments) -> Expr:
        return make("/", a["theta"] + 2, a["theta"] * (a["theta"] + 1))

    @staticmethod
    def transform(a: Arguments, s: Expr) -> Expr:
        theta: Expr = a["theta"]
        return theta**2 * (theta + s + 1) / ((theta + 1) * (theta + s) ** 2)

    @staticmethod
    def stages(a: Arguments, value: Value) -> Stages:
        theta = a["theta"]
        return [(theta / (theta + 1), theta**2 / (theta + 1)), (ZERO, theta)]

    def _mix(self, one: Floats, two: Floats) -> Floats:
        return (self.theta * one + two) / (self.theta + 1)

    def cdf(self, t: Floats) -> Floats:
        return self._mix(self._one.cdf(t), self._two.cdf(t))

    def survival(self, t: Floats) -> Floats:
        return self._mix(self._one.survival(t), self._two.survival(t))

    def density(self, t: Floats) -> Floats:
        return self._mix(self._one.density(t), self._two.density(t))


class Hypoexponential(Law):
    name = "hypoexponential"
    forms = (("rates",),)
    lists = ("rates",)

    def __init__(self, rates: tuple[float, ...]) -> None:
        if len(rates) > 100:
            raise BadLaw("rates", "a law may have 100 stages at most", "use erlang or gamma")
        self.rates = np.array(rates)
        self.mean = float((1 / self.rates).sum())
        self.constant_rate = rates[0] if len(rates) == 1 else None

    @staticmethod
    def mean_of(a: Arguments) -> Expr:
        return make("+", *(1 / rate for rate in a["rates"]))

    @staticmethod
    def transform(a: Arguments, s: Expr) -> Expr:
        return make("*", *(rate / (rate + s) for rate in a["rates"]))

    @staticmethod
    def stages(a: Arguments, value: Value) -> Stages:
        return _in_series(list(a["rates"]))

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(np.diag(self.rates, 1))

    def _stage_at(self, t: Floats) -> Floats:
        # The textbook sum of exponentials cancels when rates are close.
        return self._propagator(t.ravel(), np.array([0])).reshape(*t.shape, len(self.rates) + 1)

    def cdf(self, t: Floats) -> Floats:
        return self._stage_at(t)[..., -1]

    def survival(self, t: Floats) -> Floats:
        return np.asarray(self._stage_at(t)[..., :-1].sum(axis=-1))

    def density(self, t: Floats) -> Floats:
        return np.asarray(self._stage_at(t)[..., -2] * self.rates[-1])

    def quantile(self, p: Floats) -> Floats:
        return first_time(lambda t: self.cdf(t) >= p, p.shape, 2000 * self.mean)

    def upper_quantile(self, p: Floats) -> Floats:
        return first_time(lambda t: self.survival(t) <= p, p.shape, 2000 * self.mean)


class Hyperexponential(Law):
    name = "hyperexponential"
    forms = (("probabilities", "rates"),)
    lists = ("probabilities", "rates")
    domains: ClassVar[Mapping[str, str]] = {"probabilities": "probability"}

    def __init__(self, probabilities: tuple[float, ...], rates: tuple[float, ...]) -> None:
        if len(probabilities) != len(rates):
            counts = f"{len(probabilities)} probabilities and {len(rates)} rates"
            raise BadLaw("rates", f"there are {counts}", "give one probability for each rate")
        if abs(sum(probabilities) - 1) > 1e-12:
            message = f"the probabilities sum to {sum(probabilities):.13g}, not 1"
            raise BadLaw("probabilities", message, "write the last as 1 minus the others")
        self.probabilities, self.rates = np.array(probabilities), np.array(rates)
        self.mean = float(self.probabilities @ (1 / self.rates))
        used = set(self.rates[self.probabilities > 0].tolist())
        self.constant_rate = used.pop() if len(used) == 1 else None

    @staticmethod
    def mean_of(a: Arguments) -> Expr:
        return make("+", *(p / r for p, r in zip(a["probabilities"], a["rates"], strict=True)))

    @staticmethod
    def transform(a: Arguments, s: Expr) -> Expr:
        parts = zip(a["probabilities"], a["rates"], strict=True)
        return make("+", *(p * r / (r + s) for p, r in parts))

    @staticmethod
    def stages(a: Arguments, value: Value) -> Stages:
        # A time of rate r is one of a higher rate R, and with probability 1 - r/R itself again.
        parts = zip(a["probabilities"], a["rates"], strict=True)
        left = sorted(((p, r) for p, r in parts if value(p)), key=lambda part: -value(part[1]))
        stages = []
        while left:
            weight, top = make("+", *(p for p, _ in left)), left[0][1]
            finish = make("+", *(p * r for p, r in left)) / weight
            left = [(p * (top - r) / weight, r) for p, r in left if value(r) < value(top)]
            stages.append((make("+", *(p for p, _ in left)), finish))
        return stages

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(-np.expm1(-_scaled(t[..., None], self.rates)) @ self.probabilities)

    def survival(self, t: Floats) -> Floats:
        return np.asarray(np.exp(-_scaled(t[..., None], self.rates)) @ self.probabilities)

    def density(self, t: Floats) -> Floats:
        weights = self.probabilities * self.rates
        return np.asarray(np.exp(-_scaled(t[..., None], self.rates)) @ weights)
