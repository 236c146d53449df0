"""A number with its error, and how errors pass from quantities to a measure."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from sojourn.compiler.expressions import double_double
from sojourn.compiler.expressions.arithmetic import from_float
from sojourn.compiler.expressions.derivatives import derivative
from sojourn.compiler.expressions.expr import QUANTITIES, Expr, parameter, substitute, walk
from sojourn.compiler.expressions.quantities import complement, quantities_of
from sojourn.compiler.numerics.arrays import EPSILON, LEAST_FLOAT, Floats

_MOST_GROWTH = 1000
"""A relative error this many times that of the quantities shows that digits have cancelled."""
_UPWARDS = 1 + 1e-10
"""The error is itself rounded."""


@dataclass(frozen=True)
class Estimate:
    value: Any
    """A float, or an array of them: one for each time."""
    error: Any = 0.0
    """Absolute."""
    note: str = ""
    """What to say of a measure that is this quantity; it follows the measure's name."""


def combine(measure: Expr, known: Mapping[Expr, Estimate]) -> tuple[Floats, Floats]:
    """A measure, and a bound on what its quantities' errors and all rounding can do to it.

    A parameter or a time in `known` stands for the decimal that it prints as. A value that does
    not exist is NaN with an error of NaN; one that the errors leave open has an infinite error.
    """
    if measure in known:
        return np.asarray(known[measure].value, float), np.asarray(known[measure].error, float)
    measure, leaves = _by_complements(measure, known)
    with np.errstate(all="ignore"):
        quick = _in_pairs(measure, leaves)
        value, error = (np.array(part) for part in np.broadcast_arrays(quick.head, quick.error))
        relative = (np.divide(leaf.error, np.abs(leaf.value)) for leaf in leaves.values())
        allowed = _MOST_GROWTH * reduce(np.fmax, relative, EPSILON) * np.abs(value)
        if (error > allowed).any() and _is_smooth(measure, leaves):
            closer = np.fmin(error, _mean_value_bound(measure, leaves, value))
            error = np.where(np.isfinite(error), closer, error)
        poor = np.isinf(error) | (error > allowed)
    for place in map(tuple, np.argwhere(poor)):
        point = {
            node: [float(np.broadcast_to(x, poor.shape)[place]) for x in (leaf.value, leaf.error)]
            for node, leaf in leaves.items()
        }
        closer = _in_balls(measure, point)
        if closer[1] < error[place]:
            value[place], error[place] = closer
    return value + 0.0, np.where(np.isnan(value) & ~np.isinf(error), np.nan, error * _UPWARDS)


def _by_complements(
    measure: Expr, known: Mapping[Expr, Estimate]
) -> tuple[Expr, dict[Expr, Estimate]]:
    """The measure and its leaves. A quantity becomes its whole less the rest, if that is finer."""
    known, forms = dict(known), {q: q for q in quantities_of([measure])}
    turned = {}
    for i, quantity in enumerate(forms):
        whole, rest = complement(quantity) or (None, None)
        if whole is not None and rest in known:
            own, other = known[quantity], known[rest]
            if (finer := np.less(other.error, own.error) & (other.value < own.value)).any():
                share = parameter(f"#{i}")
                forms[quantity], turned[share] = share * whole + quantity, Estimate(1.0 * finer)
                value = np.where(finer, -other.value, own.value)
                turned[quantity] = Estimate(value, np.where(finer, other.error, own.error))
    measure, known = substitute(measure, forms) if turned else measure, known | turned
    return measure, {n: known[n] for n in walk([measure], leaves=QUANTITIES) if n in known}


def _in_pairs(measure: Expr, leaves: Mapping[Expr, Estimate]) -> double_double.Pair:
    found = {}
    for node, leaf in leaves.items():
        is_decimal = node.op not in QUANTITIES and np.not_equal(leaf.value, np.rint(leaf.value))
        rounding = np.where(is_decimal, EPSILON / 2 * np.abs(leaf.value), 0)
        found[node] = double_double.pair(leaf.value, leaf.error + rounding)
    for node in walk([measure], found):
        if node.is_constant:
            found[node] = double_double.constant(node.value)
        else:
            found[node] = double_double.apply(node.op, [found[x] for x in node.args], node.value)
    return found[measure]


def _is_smooth(measure: Expr, leaves: Mapping[Expr, Estimate]) -> bool:
    smooth = ("+", "*", "neg", "/", "^", "exp", "expm1", "log")
    return all(n.op in smooth or n.is_constant or n in leaves for n in walk([measure], leaves))


def _mean_value_bound(measure: Expr, leaves: Mapping[Expr, Estimate], value: Floats) -> Any:
    """A quantity that stands in several places has one error in all, and these may cancel."""
    centre = _in_pairs(measure, {node: Estimate(leaf.value) for node, leaf in leaves.items()})
    bound = centre.error + np.abs(centre.head - value)
    for node, leaf in leaves.items():
        if np.any(leaf.error):
            slope = _in_pairs(_slope(measure, node), leaves)
            bound = bound + (np.abs(slope.head) + slope.error) * leaf.error
    return bound


def _in_balls(measure: Expr, point: Mapping[Expr, list[float]]) -> tuple[float, float]:
    """The value and the mean value bound at one point, with all the digits that they may need."""
    from sojourn.compiler.expressions import balls

    def read(root: Expr, found: dict[Expr, balls.Ball]) -> balls.Ball:
        for node in walk([root], found):
            if node.is_constant:
                found[node] = balls.ball(node.value)
            else:
                found[node] = balls.apply(node.op, [found[x] for x in node.args])
        return found[root]

    with balls.precision():
        middle, wide = {}, {}
        for node, (value, error) in point.items():
            number = value if node.op in QUANTITIES else from_float(value)
            middle[node], wide[node] = balls.ball(number), balls.ball(number, error)
        centre, whole = read(measure, middle), read(measure, wide)
        if not (whole.is_finite() and np.isfinite(value := float(centre))):
            return np.nan, np.inf
        moves = (
            read(_slope(measure, x), wide) * balls.ball(0, e) for x, (_, e) in point.items() if e
        )
        bounds = [abs(ball - value).upper() for ball in (whole, centre + sum(moves))]
        error = min(bound for bound in bounds if bound.is_finite())
        return value, max(float(error), LEAST_FLOAT) if error > 0 else 0.0


_slope = lru_cache(maxsize=64)(derivative)
