"""Reads a formula in t without losing its tails to cancellation.

In floating point 1 - (1 - exp(-t))^3 is 0 from t = 38 on. Here each value is a head and a small
rest that are never added, so when the heads cancel, the rest is still there with all its digits.

The weights of a mixture cancel only all together, and only within rounding. So where the terms of
a sum are close to their limits, the head is the sum of the limits, and the rest what each lacks.
"""

from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from sojourn.compiler.expressions.arithmetic import OPERATORS, on_arrays, to_float
from sojourn.compiler.expressions.evaluation import Evaluator
from sojourn.compiler.expressions.expr import Expr, walk
from sojourn.compiler.laws.custom_breaks import BESIDE
from sojourn.compiler.laws.custom_overflow import read_scaled
from sojourn.compiler.numerics.arrays import Booleans, Floats

_Pair = tuple[Any, Any]
_Limits = dict[Expr, list[Floats]]
"""For each sum, the values that its terms tend to together."""
_SMALL = 1e-3
"""A term this far below a head goes to the rest. A larger one loses three digits at most."""
_NO_REST = np.float64(0)
_ENDS = (1e-300, 1e-250, 1e250, 1e300)
"""Two times at each end. A head that is the same at both has reached its limit."""


def read(formula: Expr, t: Floats, least: float = 1e-2) -> Floats:
    """In plain floats, but for values under `least` and those that an overflow has touched."""
    plain = Evaluator(lambda _: t)
    values = np.array(np.broadcast_to(plain(formula), t.shape), dtype=float)
    doubtful = ~(values >= least) | _any_infinite(map(plain, walk([formula])), t)
    if doubtful.any():
        values[doubtful] = read_exactly(formula, t[doubtful])
    return values


def read_exactly(formula: Expr, t: Floats, slope: bool = False) -> Floats:
    with np.errstate(all="ignore"):
        limits = {} if slope else _limits(formula)
        parts = _all_parts(formula, t, limits)
        values = np.array(np.broadcast_to(_value(parts[formula]), t.shape))
        if (lost := np.isnan(values) | _any_infinite((h for h, _ in parts.values()), t)).any():
            scaled = read_scaled(formula, t[lost], slope)
            values[lost] = _value(_all_parts(formula, t[lost], limits, scaled)[formula])
    return values


def overflows(formula: Expr, t: Floats) -> Booleans:
    """Where some part of the formula is infinite, so that its value may say nothing."""
    return _any_infinite(map(Evaluator(lambda _: t), walk([formula])), t)


def _any_infinite(parts: Iterable[Any], t: Floats) -> Booleans:
    return np.asarray(reduce(np.logical_or, map(np.isinf, parts), np.zeros(t.shape, dtype=bool)))


@lru_cache(maxsize=256)
def _limits(formula: Expr) -> _Limits:
    """At 0, at infinity, and after each delay."""
    t = np.append(_ENDS, np.outer(_delays(formula), [1, 1 + BESIDE]))
    scaled = read_scaled(formula, t, slope=False)
    limits: _Limits = {}
    parts: dict[Expr, _Pair] = {}
    for node in walk([formula]):
        if node.op == "+":
            heads = np.array([np.broadcast_to(parts[arg][0], t.shape) for arg in node.args]).T
            settled = np.isfinite(heads[::2]) & (OPERATORS["=="](heads[::2], heads[1::2]) == 1)
            rows = np.unique(np.where(settled, heads[::2], 0.0), axis=0)
            # Beside whole numbers alone, a small term keeps more digits in the rest.
            weights = np.abs(rows) * [not arg.whole for arg in node.args]
            limits[node] = list(rows[weights.max(axis=1) > _SMALL * np.abs(rows).max(axis=1)])
        parts[node] = _part(node, parts, t, limits, scaled)
    return limits


def _delays(formula: Expr) -> Floats:
    """The root of each sum such as t - 5 or t / 5 - 1. Other sums give times that do no harm."""
    far = 1e100
    plain = Evaluator(lambda _: np.array([0, far]))
    sums = [plain(node) for node in walk([formula]) if node.op == "+" and node.reads]
    roots = np.array([-at_zero / (later / far) for at_zero, later in sums])
    return np.extract((roots > 0) & (roots < np.sqrt(far)), roots)


def _all_parts(
    formula: Expr, t: Floats, limits: _Limits, scaled: dict[Expr, Any] | None = None
) -> dict[Expr, _Pair]:
    parts: dict[Expr, _Pair] = {}
    for node in walk([formula]):
        parts[node] = _part(node, parts, t, limits, scaled)
    return parts


def _part(
    node: Expr, parts: dict[Expr, _Pair], t: Floats, limits: _Limits, scaled: dict[Expr, Any] | None
) -> _Pair:
    """`scaled` stands in for the parts that floats cannot give."""
    if not node.args:
        return (np.float64(to_float(node.value)) if node.is_constant else t), _NO_REST
    x = [parts[arg] for arg in node.args]
    head, rest = _sum_near(limits[node], x) if limits.get(node) else _apply(node, x)
    if scaled:
        lost = ~np.isfinite(head) | _any_infinite((h for h, _ in x if node.op != "if"), t)
        head, rest = _where(lost, (scaled[node], 0.0), (head, rest))
    rest = np.where(np.isfinite(rest) & np.isfinite(head), rest, 0.0)
    apart = np.abs(rest) < 0.5 * np.abs(head)
    return np.where(apart, head, head + rest), np.where(apart, rest, 0.0)


def _value(pair: _Pair) -> Any:
    return pair[0] + pair[1]


def _where(condition: Any, then: _Pair, otherwise: _Pair) -> _Pair:
    return np.where(condition, then[0], otherwise[0]), np.where(condition, then[1], otherwise[1])


def _apply(node: Expr, x: list[_Pair]) -> _Pair:
    head, rest = x[0]
    match node.op:
        case "+":
            return _sum(x)
        case "neg":
            return -head, -rest
        case "*":
            return reduce(lambda a, b: (a[0] * b[0], a[0] * b[1] + a[1] * _value(b)), x)
        case "/":
            ratio = head / x[1][0]
            return ratio, (rest - ratio * x[1][1]) / _value(x[1])
        case "^" | "sqrt":
            return _power(x[0], _value(x[1]) if node.op == "^" else 0.5)
        case "exp":
            return _exp(x[0])
        case "expm1":
            value = _value(x[0])
            far = _sum([_exp(x[0]), (-1.0, 0.0)])
            return _where(np.abs(value) < 7, (np.expm1(value), 0.0), far)
        case "log":
            return np.log(head), np.log1p(rest / head)
        case "abs":
            return np.abs(head), np.sign(head) * rest
        case "if":
            return OPERATORS["if"](head, x[1][0], x[2][0]), np.where(head, x[1][1], x[2][1])
        case "min" | "max":
            sign = 1 if node.op == "min" else -1
            chosen = reduce(lambda a, b: _where(sign * (a[0] - b[0] + (a[1] - b[1])) > 0, b, a), x)
            return _where(reduce(np.logical_or, [np.isnan(h) for h, _ in x]), (np.nan, 0.0), chosen)
    values = [np.asarray(_value(pair)) for pair in x]
    return on_arrays(node.op, values, node.value) * 1.0, _NO_REST


def _sum(terms: list[_Pair]) -> _Pair:
    bound = _SMALL * reduce(np.maximum, [np.abs(head) for head, _ in terms])
    small = [np.abs(head) < bound for head, _ in terms]
    heads = [np.where(low, 0.0, head) for low, (head, _) in zip(small, terms, strict=True)]
    rests = [np.where(low, _value(term), term[1]) for low, term in zip(small, terms, strict=True)]
    return OPERATORS["+"](*heads), reduce(np.add, rests)


def _sum_near(limits: list[Floats], terms: list[_Pair]) -> _Pair:
    """From the nearest of the limits, where one is near."""
    found, nearest = _sum(terms), np.array(np.inf)
    for row in limits:
        gaps = [OPERATORS["+"](h, -limit) + r for (h, r), limit in zip(terms, row, strict=True)]
        distance, total = reduce(np.add, map(np.abs, gaps)), OPERATORS["+"](*row)
        head = np.where(OPERATORS["=="](total, np.rint(total)), np.rint(total), total)
        near = distance < np.minimum(nearest, _SMALL * np.abs(row).max())
        found = _where(near, (head, reduce(np.add, gaps)), found)
        nearest = np.where(near, distance, nearest)
    return found


def _exp(x: _Pair) -> _Pair:
    value, head = _value(x), np.exp(x[0])
    far = _where(np.abs(x[1]) < 0.1, (head, head * np.expm1(x[1])), (np.exp(value), 0.0))
    return _where(np.abs(value) < _SMALL, (1.0, np.expm1(value)), far)


def _power(base: _Pair, exponent: Any) -> _Pair:
    head, growth = base[0] ** exponent, exponent * np.nan_to_num(np.log1p(base[1] / base[0]))
    logarithm = exponent * np.log(base[0]) + growth
    far = _where(np.abs(growth) < 0.1, (head, head * np.expm1(growth)), (np.exp(logarithm), 0.0))
    far = _where((base[0] > 0) | (np.abs(growth) < 0.1), far, (_value(base) ** exponent, 0.0))
    return _where(np.abs(logarithm) < _SMALL, (1.0, np.expm1(logarithm)), far)
