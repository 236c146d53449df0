"""Ball arithmetic on flint's `arb`: a number of 660 digits with a radius that holds the truth."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial, reduce
from threading import RLock
from typing import Any

from flint import arb, ctx, fmpq

Ball = Any

_BITS = 2200
"""The largest float and the smallest still differ in their sum."""
_ROUNDING = arb(fmpq(1, 2**2000))
"""A radius below this is rounding alone, so a whole number inside it is taken for the value."""
_UNKNOWN = arb("nan")
_LOCK = RLock()
"""flint has one precision for all threads."""


@contextmanager
def precision(bits: int = _BITS) -> Iterator[None]:
    """All arithmetic on balls must stand inside this."""
    with _LOCK, ctx.workprec(bits):
        yield


def ball(value: Fraction | float, radius: float = 0.0) -> Ball:
    if isinstance(value, Fraction):
        return arb(fmpq(value.numerator, value.denominator)) + arb(0, radius)
    return getattr(value, "ball", arb(value)) + arb(0, radius)


def whole_number(x: Ball) -> int | None:
    """The one that a ball stands for, as in sqrt(2)^2."""
    if not (x.contains_integer() and x.rad() < _ROUNDING and abs(x) < 2**53):
        return None
    return int(x.unique_fmpz())


def apply(op: str, operands: Sequence[Ball]) -> Ball:
    """It is not finite where it is undefined, or a step lies within the operands' radii."""
    result = OPERATORS[op](*operands) if op in OPERATORS else _UNKNOWN
    whole = whole_number(result)
    return result if whole is None else arb(whole)


def _decided(true: bool, false: bool) -> Ball:
    return arb(1) if true else arb(0) if false else _UNKNOWN


def _compare(holds: Callable[..., bool], fails: Callable[..., bool], a: Ball, b: Ball) -> Ball:
    gap = apply("+", [a, -b])
    return _decided(holds(gap, 0), fails(gap, 0))


def _step(x: Ball) -> Ball:
    return x if x.is_exact() else _UNKNOWN


def _power(x: Ball, y: Ball) -> Ball:
    """flint gives no power of a ball around 0."""
    around_zero = x.contains(0) and y.is_integer() and y > 0
    return arb(0, x.abs_upper() ** y) if around_zero else x**y


def _select(index: Ball, *items: Ball) -> Ball:
    at = whole_number(index)
    return items[at] if at is not None and 0 <= at < len(items) else _UNKNOWN


OPERATORS: dict[str, Callable[..., Ball]] = {
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: math.prod(factors),
    "neg": operator.neg,
    "/": operator.truediv,
    "%": lambda x, y: x - y * apply("floor", [apply("/", [x, y])]),
    "^": _power,
    "<": partial(_compare, operator.lt, operator.ge),
    "<=": partial(_compare, operator.le, operator.gt),
    "==": partial(_compare, operator.eq, operator.ne),
    "!=": partial(_compare, operator.ne, operator.eq),
    "and": lambda *truths: _decided(all(x == 1 for x in truths), any(x == 0 for x in truths)),
    "or": lambda *truths: _decided(any(x == 1 for x in truths), all(x == 0 for x in truths)),
    "not": lambda x: _decided(x == 0, x != 0),
    "if": lambda x, then, otherwise: then if x != 0 else otherwise if x == 0 else _UNKNOWN,
    "select": _select,
    "min": lambda *values: reduce(arb.min, values),
    "max": lambda *values: reduce(arb.max, values),
    "abs": abs,
    "floor": lambda x: _step(x.floor()),
    "ceil": lambda x: _step(x.ceil()),
    **{name: getattr(arb, name) for name in ("sqrt", "exp", "expm1", "log", "gamma", "digamma")},
}
