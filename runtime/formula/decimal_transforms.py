"""Evaluates a formula to many digits: terms such as 1 - g*(λ) cancel badly in floating point."""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from sojourn.compiler.expressions.arithmetic import Number
from sojourn.compiler.expressions.expr import Expr, walk
from sojourn.compiler.kernel.race import horizon
from sojourn.compiler.laws import Law
from sojourn.compiler.laws.phase_laws import Gamma
from sojourn.compiler.numerics.quadrature import gauss_rule, panel_edges
from sojourn.runtime.formula.notation import UnknownLaw


def _gamma(x: Decimal) -> Decimal:
    if x > 0:
        return Decimal(math.lgamma(x)).exp()
    return Decimal("nan" if x == x.to_integral_value() else math.gamma(x))


_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: math.prod(factors),
    "neg": Decimal.__neg__,
    "/": Decimal.__truediv__,
    "^": Decimal.__pow__,
    "sqrt": Decimal.sqrt,
    "exp": Decimal.exp,
    "log": Decimal.ln,
    "gamma": _gamma,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "abs": abs,
}


class Precise:
    """One point. With `nudged`, each value is moved a little, which finds the limit of a 0/0."""

    def __init__(
        self,
        values: Mapping[str, Number],
        laws: Mapping[UnknownLaw, Law],
        definitions: Mapping[str, Expr],
        digits: int,
        nudged: bool = False,
    ) -> None:
        self._context = decimal.Context(digits, None, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[])
        self._definitions = definitions
        self._known: dict[Expr, Decimal] = {}
        with decimal.localcontext(self._context):
            self._values = {name: _decimal(value) for name, value in values.items()}
            for place, (name, value) in enumerate(self._values.items() if nudged else (), 2):
                step = Decimal(place).ln() / 10**30
                self._values[name] = value * (1 - step) if value else step
            self._laws = {unknown.transform: _transform(law) for unknown, law in laws.items()}
            for unknown in laws:
                self._values[unknown.mean] = -self._laws[unknown.transform](Decimal(0), 1)

    def __call__(self, root: Expr) -> float:
        with decimal.localcontext(self._context):
            return float(self._value(root))

    def _value(self, root: Expr) -> Decimal:
        known = self._known
        for node in walk([root], known):
            args = [known[arg] for arg in node.args]
            if node.is_constant:
                known[node] = _decimal(node.value)
            elif node.op == "transform":
                known[node] = self._laws[node.value[0]](args[0], node.value[1])
            elif node.op != "parameter":
                known[node] = _OPERATORS[node.op](*args)
            elif node.value in self._values:
                known[node] = self._values[node.value]
            else:
                known[node] = self._value(self._definitions[node.value])
        return known[root]


def _decimal(value: Number) -> Decimal:
    if isinstance(value, Fraction):
        return Decimal(value.numerator) / value.denominator
    return Decimal(value)


def _transform(law: Law) -> Callable[[Decimal, int], Decimal]:
    """g* and its derivatives. They belong exactly to a law that is very close to the given one.

    So their errors cancel wherever their values do.
    """
    if isinstance(law, Gamma):
        shape, rate = Decimal(law.shape), Decimal(law.rate)
        return lambda x, order: (
            math.prod(-(shape + k) / (rate + x) for k in range(order))
            * (rate / (rate + x)) ** shape
        )
    times, masses = ([Decimal(x) for x in part] for part in _discrete(law))
    total = sum(masses)

    def transform(x: Decimal, order: int) -> Decimal:
        terms = zip(times, masses, strict=True)
        sum_ = sum(
            mass * (-t) ** order * (-x * t).exp() if t else mass * (not order) for t, mass in terms
        )
        return Decimal(sum_ / total)

    return transform


def _discrete(law: Law) -> tuple[list[float], list[float]]:
    """Its atoms, and the nodes of a Gauss rule that is even in log t."""
    times, masses = law.atoms
    if masses.sum() < 1 - 1e-12:
        at_zero = law.mass_at(np.zeros(1))
        low = max(float(law.quantile(at_zero + 1e-15)[0]), 1e-290)
        high = horizon([law], 1e-40)
        steps = np.exp(np.arange(np.log(low), np.log(high), 2.0))
        edges = panel_edges(low, high, np.concatenate([steps, law.landmarks]))
        nodes, weights = gauss_rule(20)
        width = np.log1p(np.diff(edges) / edges[:-1])[:, None]
        grid = edges[:-1, None] * np.exp(width * nodes)
        mass = law.density(grid.ravel()) * (grid * width * weights).ravel()
        times, masses = np.concatenate([times, grid.ravel()]), np.concatenate([masses, mass])
    return times[masses > 0].tolist(), masses[masses > 0].tolist()
