"""Evaluates expressions on arrays: many states, parameter points or times at once."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sojourn.compiler.expressions.arithmetic import on_arrays, to_float
from sojourn.compiler.expressions.expr import QUANTITIES, Expr, walk
from sojourn.compiler.numerics.arrays import Floats


class Evaluator:
    """Remembers what it has computed, so expressions that share parts share the work.

    `leaf` gives the array for a parameter, a variable, the time or a quantity. A result is a
    NumPy array or scalar: of booleans for a condition, unless it is undefined somewhere.
    """

    def __init__(self, leaf: Callable[[Expr], Any]) -> None:
        self._leaf = leaf
        self._known: dict[Expr, Any] = {}

    def __call__(self, root: Expr) -> Any:
        known = self._known
        if root not in known:
            with np.errstate(all="ignore"):
                for node in walk([root], known, QUANTITIES):
                    known[node] = self._compute(node)
        return known[root]

    def _compute(self, node: Expr) -> Any:
        if node.is_constant:
            return np.float64(to_float(node.value))
        if not node.args or node.op in QUANTITIES:
            return np.asarray(self._leaf(node), dtype=float)
        return on_arrays(node.op, [self._known[arg] for arg in node.args], node.value, node.whole)


def evaluate(root: Expr, leaves: Mapping[Expr, Any]) -> Floats:
    return np.asarray(Evaluator(leaves.__getitem__)(root), dtype=float)
