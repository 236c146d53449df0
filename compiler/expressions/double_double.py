"""Arithmetic on arrays in twice the usual precision (Dekker), with a running bound on the error.

A number is the sum of two floats, so 1 - 1e-30 keeps its digits. This is the quick way to a
measure; `estimate.py` turns to ball arithmetic where its bound is poor.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from sojourn.compiler.expressions.arithmetic import COMPARISONS, Number, on_arrays, to_float
from sojourn.compiler.numerics.arrays import EPSILON

_ROUNDING = 2 * EPSILON
"""Covers a few operations on floats, or one of NumPy's exp and log."""
_UNDERFLOW = 2e-323
"""The same for floats too small to have a relative error."""
_SPLITTER = 2.0**27 + 1
"""Cuts a float into halves whose products are exact."""
_SMALL_POWERS = range(1, 33)
"""Products keep twice the digits of a logarithm, and this many are still quick."""


class Pair(NamedTuple):
    """The truth is within `radius` of `head + tail`. An undefined head has a finite radius."""

    head: Any
    tail: Any
    radius: Any

    @property
    def error(self) -> Any:
        """Of the head alone."""
        return self.radius + np.abs(self.tail)


def pair(value: Any, radius: Any = 0.0) -> Pair:
    return Pair(np.asarray(value, dtype=float), np.float64(0), np.asarray(radius, dtype=float))


def constant(value: Number) -> Pair:
    head = to_float(value)
    if not np.isfinite(head):
        return pair(head, 0.0 if type(value) is float else np.inf)
    if isinstance(value, Fraction) and value == head:
        return pair(head)
    tail = float(value - Fraction(head)) if isinstance(value, Fraction) else 0.0
    tail = getattr(value, "tail", tail)
    return Pair(np.float64(head), np.float64(tail), _ROUNDING * abs(tail) + _UNDERFLOW)


def apply(op: str, operands: Sequence[Pair], members: Any = None) -> Pair:
    if op in ("+", "*") and len(operands) > 2:
        return reduce(lambda x, y: apply(op, (x, y)), operands)
    if op == "if":
        return _choose(*operands)
    if op in COMPARISONS:
        return _compare(op, *operands)
    if op not in _OPERATORS:
        return _in_floats(op, operands, members)
    result = _OPERATORS[op](*operands)
    fine = np.isfinite(result.head + result.tail) & ~np.isnan(result.radius)
    return result if fine.all() else _where(fine, result, _in_floats(op, operands))


def _where(condition: Any, x: Pair, y: Pair) -> Pair:
    return Pair(*(np.where(condition, *parts) for parts in zip(x, y, strict=True)))


def _in_floats(op: str, operands: Sequence[Pair], members: Any = None) -> Pair:
    """For steps, infinities and the like: the sum of what each operand's error does."""
    heads = [x.head for x in operands]
    value = np.asarray(on_arrays(op, heads, members), dtype=float)
    rounding = 16 * _ROUNDING * np.abs(value) if op in (*_OPERATORS, "gamma") else 0.0
    radius = np.where(np.isfinite(value), rounding, 0.0)
    for i, x in enumerate(operands):
        # Steps in floats forgive four rounding errors, so the ends must lie beyond those.
        reach = x.error + 4 * _ROUNDING * np.abs(x.head)
        reach = np.where((x.error > 0) & np.isfinite(x.head), reach, 0)
        low, high, change = x.head - reach, x.head + reach, np.zeros(())
        # Poles and the ends of domains lie at 0. Outside its domain an operand cannot lie.
        for end in (low, high, np.clip(0, low, high)):
            moved = np.asarray(on_arrays(op, [*heads[:i], end, *heads[i + 1 :]], members), float)
            gap = np.where(np.isfinite(value), np.abs(moved - value), np.inf)
            change = np.fmax(change, np.where((moved == value) | np.isnan(moved), 0.0, gap))
        radius = radius + np.where(np.isinf(x.radius), np.inf, change)
    ordinary = reduce(np.logical_and, [np.isfinite(x) & (x != 0) for x in heads])
    return pair(value, np.where(ordinary & np.isinf(value), np.inf, radius))


def _choose(condition: Pair, then: Pair, otherwise: Pair) -> Pair:
    chosen = _where(condition.head != 0, then, otherwise)
    open_ = (condition.radius > 0) & (condition.radius >= np.abs(condition.head))
    spread = np.nan_to_num(np.abs(then.head - otherwise.head), nan=np.inf, posinf=np.inf)
    radius = np.where(open_, spread + then.error + otherwise.error, chosen.radius)
    return _where(np.isnan(condition.head), condition, chosen._replace(radius=radius))


def _compare(op: str, x: Pair, y: Pair) -> Pair:
    """Numbers that their errors cannot tell apart compare as they do in a guard."""
    gap = apply("+", (x, _negative(y)))
    clear = np.abs(gap.head) > gap.error
    sides = np.where(clear, gap.head, x.head), np.where(clear, 0.0, y.head)
    value = np.asarray(on_arrays(op, sides), dtype=float)
    return pair(value, np.where(np.isnan(value), gap.radius, ~clear & (gap.radius > 0)))


def _two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _two_product(a: Any, b: Any) -> tuple[Any, Any]:
    a1, b1 = (x * _SPLITTER - (x * _SPLITTER - x) for x in (a, b))
    product, a2, b2 = a * b, a - a1, b - b1
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


def _gathered(head: Any, small: Sequence[Any], radius: Any) -> Pair:
    """A head and some terms, of which only the terms are rounded."""
    return Pair(*_two_sum(head, sum(small)), radius + _ROUNDING * sum(map(np.abs, small)))


def _negative(x: Pair) -> Pair:
    return Pair(0.0 - x.head, -x.tail, x.radius)


def _sum(x: Pair, y: Pair) -> Pair:
    head, tail = _two_sum(x.head, y.head)
    return _gathered(head, (tail, x.tail, y.tail), x.radius + y.radius)


def _product(x: Pair, y: Pair) -> Pair:
    head, tail = _two_product(x.head, y.head)
    radius = (np.abs(x.head) + x.error) * y.radius + (np.abs(y.head) + np.abs(y.tail)) * x.radius
    radius = radius + _UNDERFLOW * (
        (np.abs(x.head) + x.radius > 0) & (np.abs(y.head) + y.radius > 0)
    )
    return _gathered(head, (tail, x.head * y.tail, x.tail * y.head, x.tail * y.tail), radius)


def _quotient(x: Pair, y: Pair) -> Pair:
    head = x.head / y.head
    rest = _sum(x, _product(pair(-head), y))
    least = np.maximum(np.abs(y.head) - y.error, 0)
    radius = (rest.error + np.abs(rest.head / y.head) * y.error) / least
    return _gathered(head, (rest.head / y.head,), radius + _UNDERFLOW * (x.head != 0))


def _logarithm(x: Pair) -> Pair:
    radius = -np.log1p(-np.minimum(x.radius / (x.head - np.abs(x.tail)), 1))
    return _gathered(0.0, (np.log(x.head), np.log1p(x.tail / x.head)), radius)


def _exponential(x: Pair) -> Pair:
    near_one, size = np.abs(x.head) < 0.5, np.exp(x.head)
    radius = size * np.expm1(x.error) + _UNDERFLOW * ~near_one
    return _gathered(1.0 * near_one, (np.where(near_one, np.expm1(x.head), size),), radius)


def _power(x: Pair, y: Pair) -> Pair:
    if np.ndim(y.head) == 0 and y.error == 0 and float(y.head) in _SMALL_POWERS:
        return reduce(_product, [x] * int(y.head))
    result = _exponential(_product(y, _logarithm(x)))
    # Where the base may be 0, its logarithm says nothing.
    return result._replace(radius=np.where(np.isinf(result.radius), np.nan, result.radius))


_OPERATORS: dict[str, Callable[..., Pair]] = {
    "+": _sum,
    "*": _product,
    "neg": _negative,
    "/": _quotient,
    "%": lambda x, y: _sum(x, _negative(_product(y, apply("floor", [_quotient(x, y)])))),
    "^": _power,
    "sqrt": lambda x: _power(x, pair(0.5)),
    "exp": _exponential,
    "expm1": lambda x: _sum(_exponential(x), pair(-1.0)),
    "log": _logarithm,
}
