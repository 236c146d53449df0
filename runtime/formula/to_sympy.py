"""Builds the SymPy expression of a formula, node by node and never from text."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import sympy

from sojourn.compiler.expressions.expr import Expr, fold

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
    return fold(root, _node)


def _node(node: Expr, args: list[Any]) -> Any:
    if node.op == "parameter":
        return sympy.Symbol(node.value)
    if node.op == "transform":
        (name, order), (at,) = node.value, args
        function, x = sympy.Function(name), sympy.Symbol("ξ_")
        return sympy.Subs(function(x).diff(x, order), x, at) if order else function(at)
    if not node.is_constant:
        return _OPERATORS[node.op](*args)
    if isinstance(node.value, Fraction):
        return sympy.Rational(*node.value.as_integer_ratio())
    return int(math.copysign(1, node.value)) * sympy.oo
