"""Builds the SymPy expression of a formula, node by node and never from text."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import sympy

from sojourn.compiler.expressions.expr import Expr, walk

_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "neg": lambda x: -x,
    "/": lambda a, b: a / b,
    "^": sympy.Pow,
    "sqrt": sympy.sqrt,
    "exp": sympy.exp,
    "log": sympy.log,
    "gamma": sympy.gamma,
    "min": sympy.Min,
    "max": sympy.Max,
    "abs": sympy.Abs,
}


def to_sympy(root: Expr) -> Any:
    found: dict[Expr, Any] = {}
    for node in walk([root]):
        args = [found[arg] for arg in node.args]
        if node.op == "parameter":
            found[node] = sympy.Symbol(node.value)
        elif node.op == "transform":
            found[node] = _transform(*node.value, *args)
        elif not node.is_constant:
            found[node] = _OPERATORS[node.op](*args)
        elif isinstance(node.value, Fraction):
            found[node] = sympy.Rational(*node.value.as_integer_ratio())
        else:
            found[node] = int(math.copysign(1, node.value)) * sympy.oo
    return found[root]


def _transform(name: str, order: int, at: Any) -> Any:
    function, x = sympy.Function(name), sympy.Symbol("ξ_")
    return sympy.Subs(function(x).diff(x, order), x, at) if order else function(at)
