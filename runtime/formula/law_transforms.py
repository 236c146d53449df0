"""What a formula knows of a law: its mean, and the Taylor series of its transform g*."""

import math
from collections.abc import Sequence
from fractions import Fraction

from sojourn.compiler.expressions.expr import TIME, Expr, T, parameter, walk
from sojourn.compiler.program import Activity
from sojourn.runtime.formula.algebra.from_expr import Lifter, atom, power
from sojourn.runtime.formula.algebra.rational_functions import Ratio
from sojourn.runtime.formula.algebra.to_expr import shaped
from sojourn.runtime.formula.notation import UnknownLaw
from sojourn.runtime.formula.refusals import NoFormula

Series = Sequence[Ratio]


class Transform:
    def __init__(self, lift: Lifter, activity: Activity, unknown: UnknownLaw | None) -> None:
        self._lift, self._activity, self._unknown = lift, activity, unknown
        self._kind = activity.law.kind
        self._arguments = self._kind.canonical(activity.law.arguments)
        self._known: list[tuple[Ratio, Series]] = []

    def mean(self) -> Ratio:
        if self._unknown:
            return self._lift.field.generator(parameter(self._unknown.mean))
        mean = self._activity.law.arguments.get("mean") or self._kind.mean_of(self._arguments)
        if mean is None:
            raise self._refusal("mean")
        return self._lift(mean)

    def integrals(self, rate: Ratio, order: int) -> tuple[Ratio, Ratio]:
        """Of t^order exp(-rate t) / order!, against the survival function and against the law."""
        field = self._lift.field
        if not rate:
            # A generator's eigenvalue 0 has no Jordan block, so no higher moment is needed.
            return self.mean(), field.one
        running = field.one
        for k, term in enumerate(self._series(rate, order + 1)[: order + 1]):
            ending = -term if k % 2 else term
            running = (running - ending) / rate
        return running, ending

    def _series(self, at: Ratio, length: int) -> Series:
        for point, series in self._known:
            if point == at and len(series) >= length:
                return series
        field = self._lift.field
        if self._unknown:
            name, where = self._unknown.transform, (shaped(at),)
            series = [
                field.generator(Expr("transform", where, (name, k)))
                / field.number(math.factorial(k))
                for k in range(length)
            ]
        elif (formula := self._kind.transform(self._arguments, T)) is not None:
            series = _expanded(self._lift, formula, at, length)
        else:
            raise self._refusal("Laplace transform")
        self._known.append((at, series))
        return series

    def _refusal(self, what: str) -> NoFormula:
        activity = self._activity
        return NoFormula(
            f"the {self._kind.name} law of '{activity.name}' (line {activity.span.line}) has no"
            f" elementary {what}",
            "--general leaves it unknown in the formula; 'sojourn solve' gives the number",
        )


def _expanded(lift: Lifter, formula: Expr, at: Ratio, length: int) -> Series:
    """The Taylor coefficients of an expression in T."""
    field, formula = lift.field, lift.settled(formula)
    padding = [field.zero] * length
    found: dict[Expr, Series] = {}
    for node in walk([formula]):
        args = [found[arg] for arg in node.args]
        series: Series
        if not node.reads & TIME:
            series = [lift(node), *padding]
        elif node == T:
            series = [at, field.one, *padding]
        elif node.op in ("+", "neg"):
            series = [lift.apply(node, terms) for terms in zip(*args, strict=True)]
        elif node.op == "*":
            series = args[0]
            for factor in args[1:]:
                series = _product(series, factor)
        elif node.op == "/":
            series = _product(args[0], _power(args[1], -field.one))
        elif node.op == "exp":
            series = _exponential(args[0])
        else:
            half = field.number(Fraction(1, 2))
            series = _power(args[0], half if node.op == "sqrt" else args[1][0])
        found[node] = series[:length]
    return found[formula]


def _product(a: Series, b: Series) -> Series:
    return [a[0].field.sum(a[j] * b[k - j] for j in range(k + 1)) for k in range(len(a))]


def _power(a: Series, exponent: Ratio) -> Series:
    """From a b' = exponent a' b."""
    field, b = exponent.field, [power(a[0], exponent)]
    for k in range(1, len(a)):
        terms = (
            a[j] * b[k - j] * (exponent * j - field.number(k - j)) for j in range(1, k + 1) if a[j]
        )
        b.append(field.sum(terms) / (a[0] * k))
    return b


def _exponential(a: Series) -> Series:
    """From b' = a' b."""
    field, b = a[0].field, [atom("exp", a[0])]
    for k in range(1, len(a)):
        b.append(field.sum(a[j] * b[k - j] * j for j in range(1, k + 1)) / field.number(k))
    return b
