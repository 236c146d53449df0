"""Smooth laws without an elementary transform in general."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import scipy

from sojourn.compiler.expressions.expr import Expr, constant, make
from sojourn.compiler.laws.base import Arguments, Forms, Law
from sojourn.compiler.numerics.arrays import UNDERFLOW, Floats
from sojourn.compiler.numerics.quadrature import gauss_rule


class Weibull(Law):
    name: ClassVar[str] = "weibull"
    forms: ClassVar[Forms] = (("shape", "scale"), ("shape", "mean"))

    def __init__(self, shape: float, scale: float) -> None:
        self.shape, self.scale = shape, scale
        self.mean = scale * math.gamma(1 + 1 / shape)
        self.constant_rate = 1 / scale if shape == 1 else None

    @staticmethod
    def canonical(given: Arguments) -> Arguments:
        shape = given["shape"]
        scale = given.get("scale") or given["mean"] / make("gamma", 1 + 1 / shape)
        return {"shape": shape, "scale": scale}

    @staticmethod
    def mean_of(a: Arguments) -> Expr:
        return make("*", a["scale"], make("gamma", 1 + 1 / a["shape"]))

    def _hazard(self, t: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.minimum((t / self.scale) ** self.shape, 1e4)

    def cdf(self, t: Floats) -> Floats:
        return -np.expm1(-self._hazard(t))

    def survival(self, t: Floats) -> Floats:
        return np.exp(-self._hazard(t))

    def density(self, t: Floats) -> Floats:
        hazard = self._hazard(t)
        return self.shape * hazard * np.exp(-hazard) / t

    def quantile(self, p: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return self.scale * (-np.log1p(-p)) ** (1 / self.shape)

    def upper_quantile(self, p: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return self.scale * (0.0 - np.log(p)) ** (1 / self.shape)


class Rayleigh(Weibull):
    name = "rayleigh"
    forms = (("sigma",),)

    @staticmethod
    def canonical(given: Arguments) -> Arguments:
        return {"shape": constant(2), "scale": given["sigma"] * make("sqrt", constant(2))}


class Lognormal(Law):
    name = "lognormal"
    forms = (("mu", "sigma"), ("mean", "sd"))
    domains: ClassVar[Mapping[str, str]] = {"mu": "real"}

    def __init__(self, mu: float, sigma: float) -> None:
        self.sigma, self.median = sigma, math.exp(mu)
        self.mean = math.exp(mu + sigma**2 / 2)
        if not (self.median > UNDERFLOW and sigma**2 > UNDERFLOW):
            raise ArithmeticError

    @staticmethod
    def canonical(given: Arguments) -> Arguments:
        if "mu" in given:
            return given
        variance = make("log", 1 + (given["sd"] / given["mean"]) ** 2)
        return {"mu": make("log", given["mean"]) - variance / 2, "sigma": make("sqrt", variance)}

    @staticmethod
    def mean_of(a: Arguments) -> Expr:
        return make("exp", a["mu"] + a["sigma"] ** 2 / 2)

    def _score(self, t: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return np.log(t / self.median) / self.sigma

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(scipy.special.ndtr(self._score(t)))

    def survival(self, t: Floats) -> Floats:
        return np.asarray(scipy.special.ndtr(-self._score(t)))

    def density(self, t: Floats) -> Floats:
        score = np.clip(self._score(t), -100, 100)
        return np.exp(-(score**2) / 2) / (self.sigma * math.sqrt(2 * math.pi)) / t

    def quantile(self, p: Floats) -> Floats:
        return np.asarray(self.median * np.exp(self.sigma * scipy.special.ndtri(p)))

    def upper_quantile(self, p: Floats) -> Floats:
        return np.asarray(self.median * np.exp(-self.sigma * scipy.special.ndtri(p)))


class InverseGaussian(Law):
    name = "inverse_gaussian"
    forms = (("mean", "shape"),)

    def __init__(self, mean: float, shape: float) -> None:
        self.mean, self.shape = mean, shape

    @staticmethod
    def mean_of(a: Arguments) -> Expr:
        return make("+", a["mean"])

    @staticmethod
    def transform(a: Arguments, s: Expr) -> Expr:
        mean, shape = a["mean"], a["shape"]
        return make("exp", shape / mean * (1 - make("sqrt", 1 + 2 * mean**2 * s / shape)))

    def _scores(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """a and b over √2, and exp(-a²/2), where the cdf is Φ(a) + exp(2 shape / mean) Φ(-b)."""
        with np.errstate(divide="ignore", over="ignore"):
            root = math.sqrt(self.shape / 2) / np.sqrt(t) / self.mean
            a = root * (t - self.mean)
            return a, root * (t + self.mean), np.exp(-(a**2))

    def cdf(self, t: Floats) -> Floats:
        a, b, bell = self._scores(t)
        return np.asarray((scipy.special.erfc(-a) + bell * scipy.special.erfcx(b)) / 2)

    def survival(self, t: Floats) -> Floats:
        erfc, erfcx = scipy.special.erfc, scipy.special.erfcx
        a, b, bell = self._scores(t)
        late = bell * (erfcx(np.abs(a)) - erfcx(b))
        apart = np.where(a > 0, late, erfc(a) - bell * erfcx(b))
        # Where a and b are close, their two terms cancel: integrate the slope of erfcx instead.
        nodes, weights = gauss_rule(6)
        with np.errstate(all="ignore"):
            width = math.sqrt(2 * self.shape) / np.sqrt(t)
            x = a[..., None] + width[..., None] * nodes
            near = bell * width * ((2 / math.sqrt(math.pi) - 2 * x * erfcx(x)) @ weights)
        return np.asarray(np.maximum(np.where((width < 0.1) & (bell > 0), near, apart) / 2, 0.0))

    def density(self, t: Floats) -> Floats:
        return self._scores(t)[2] * math.sqrt(self.shape / (2 * math.pi)) / np.sqrt(t) / t
