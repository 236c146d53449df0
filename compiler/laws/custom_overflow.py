"""Reads a formula in t whose parts lie beyond the range of floats.

One term of a mixture may hold exp(t) / (1 + exp(t)) long after exp(t) has overflowed. Here each
value is m exp(e), for a pair of floats m and e.
"""

from functools import reduce
from typing import Any

import numpy as np

from sojourn.compiler.expressions.arithmetic import on_arrays, to_float
from sojourn.compiler.expressions.expr import Expr, walk
from sojourn.compiler.numerics.arrays import Floats

_Scaled = tuple[Any, Any]
_LARGEST_LOG = 300
"""Up to this a number is left as it is: the product of two is still a float."""


def read_scaled(formula: Expr, t: Floats, slope: bool) -> dict[Expr, Any]:
    """The value of each part. In a slope, a factor of 0 is a flat stretch, whatever the others."""
    parts: dict[Expr, _Scaled] = {}
    for node in walk([formula]):
        if node.args:
            parts[node] = _apply(node, [parts[arg] for arg in node.args], slope)
        else:
            parts[node] = _scaled(np.float64(to_float(node.value)) if node.is_constant else t, 0.0)
    return {node: _value(part) for node, part in parts.items()}


def _scaled(m: Any, e: Any) -> _Scaled:
    size = np.log(np.abs(m))
    far = np.abs(size) > _LARGEST_LOG
    return np.where(far, np.sign(m), m), np.where(m == 0, -np.inf, np.where(far, e + size, e))


def _value(x: _Scaled) -> Any:
    return x[0] * np.exp(x[1])


def _apply(node: Expr, x: list[_Scaled], slope: bool) -> _Scaled:
    m, e = x[0]
    match node.op:
        case "+":
            top = reduce(np.maximum, [e for _, e in x])
            return _scaled(sum(m * np.where(e == top, 1, np.exp(e - top)) for m, e in x), top)
        case "*" | "/":
            for factor, more in x[1:] if node.op == "*" else [(1 / x[1][0], -x[1][1])]:
                flat = slope & ((e == -np.inf) | (more == -np.inf))
                m, e = _scaled(np.where(flat, 0.0, m * factor), e + more)
            return m, e
        case "neg" | "abs":
            return on_arrays(node.op, [m], None), e
        case "^" | "sqrt":
            power = _value(x[1]) if node.op == "^" else 0.5
            size = np.where(power == 0, 0.0, power * (np.log(np.abs(m)) + e))
            return np.where(m == 0, 1.0, np.sign(m) ** power), size
        case "exp":
            return np.float64(1), _value(x[0])
        case "expm1":
            value = _value(x[0])
            return np.expm1(-np.abs(value)) * -np.sign(value), np.maximum(value, 0)
        case "log":
            return _scaled(np.log(m) + e, 0.0)
    return _scaled(on_arrays(node.op, [np.asarray(_value(a)) for a in x], node.value) * 1.0, 0.0)
