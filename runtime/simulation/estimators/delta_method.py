"""How the intervals of quantities pass to a measure that is arithmetic on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from sojourn.compiler.expressions.evaluation import Evaluator
from sojourn.compiler.expressions.expr import QUANTITIES, Expr, T, walk
from sojourn.compiler.expressions.quantities import quantities_of
from sojourn.compiler.numerics.arrays import UNDERFLOW, Floats
from sojourn.runtime.results.estimate import Estimate, combine


@dataclass(frozen=True)
class IntervalEstimate:
    """What is known of a quantity. Each number may be an array, with an item for each time."""

    value: Any
    spread: Any = 0.0
    """Half the 95% interval, from the scatter of the runs."""
    slack: Any = 0.0
    """A bound on what that scatter cannot show: a bias, or an event that no run saw."""
    low: Any = -np.inf
    high: Any = np.inf
    notes: tuple[str, ...] = ()
    """Each follows the names of the measures that it concerns, and a colon."""


Correlations = Sequence[tuple[Sequence[Expr], Floats]]
"""Groups of quantities that come from the same runs, with their correlations at each time."""


def between(low: Any, high: Any) -> tuple[Floats, Floats]:
    """A value and an error that say no more than that it lies in a range."""
    half = np.asarray((high - low) / 2)
    return np.where(np.isfinite(half), low + half, np.nan), np.where(half >= 0, half, np.inf)


def _value(measure: Expr, leaves: Mapping[Expr, Any]) -> Floats:
    return combine(measure, {leaf: Estimate(value) for leaf, value in leaves.items()})[0]


def interval(
    measure: Expr, known: Mapping[Expr, IntervalEstimate], correlations: Correlations, axis: Floats
) -> tuple[Floats, Floats, Floats]:
    """A measure's value, and how far its interval reaches below and above it.

    This is the delta method, but the measure is read at the two ends that the method points to.
    So a ratio whose denominator may be 0 gets no finite interval.
    """
    used = {quantity: known[quantity] for quantity in quantities_of([measure])}

    divisors = [
        node.args[node.op == "/"]
        for node in walk([measure], leaves=QUANTITIES)
        if node.op == "/"
        or (node.op == "^" and node.args[1].is_constant and node.args[1].value < 0)
    ]
    centre = {T: axis} | {quantity: found.value for quantity, found in used.items()}
    at_centre = Evaluator(centre.__getitem__)

    def moved(*moves: Mapping[Expr, Any]) -> Floats:
        """A row for each move. Reading a measure takes hardly longer for many than for one."""
        leaves, shape = dict(centre), (len(moves), len(axis))
        for quantity, found in used.items():
            step = np.array([np.broadcast_to(move.get(quantity, 0), len(axis)) for move in moves])
            # An unknown bound is infinite, and its quantity may be too.
            shifted = np.where(np.isinf(step), step, found.value + step)
            leaves[quantity] = np.where(step, np.clip(shifted, found.low, found.high), found.value)
        read, pole = Evaluator(leaves.__getitem__), np.zeros(shape, dtype=bool)
        for divisor in divisors:
            pole |= np.sign(read(divisor) * 1.0) * np.sign(at_centre(divisor) * 1.0) < 0
        return np.where(pole, np.nan, _value(measure, leaves))

    def sides(*moves: Mapping[Expr, Any]) -> tuple[Floats, Floats]:
        """The value, and how each move changes it, forwards and backwards."""
        both = ({q: sign * step for q, step in move.items()} for move in moves for sign in (1, -1))
        rows = moved({}, *both)
        return rows[0], np.where(rows == rows[0], 0.0, rows - rows[0])[1:].reshape(-1, 2, len(axis))

    def reach(changes: Floats) -> Floats:
        both = np.stack([-changes.min(axis=0), changes.max(axis=0)])
        return np.where(np.isnan(both), np.inf, np.maximum(both, 0))

    value, changes = sides(*({quantity: found.spread} for quantity, found in used.items()))
    alone = dict(zip(used, changes, strict=True))
    # Only the ratios of the slopes matter, and their squares must stay in range.
    unit = sum(np.abs(up - down) for up, down in alone.values()) + UNDERFLOW
    slopes = {quantity: (up - down) / unit for quantity, (up, down) in alone.items()}
    pulls = dict(slopes)
    for group, matrix in correlations:
        if members := [i for i, quantity in enumerate(group) if quantity in used]:
            own = np.stack([slopes[group[i]] for i in members], axis=1)
            shared = (matrix[:, members][:, :, members] * own[:, None, :]).sum(axis=2)
            pulls.update(zip((group[i] for i in members), shared.T, strict=True))
    linear = np.sqrt(np.maximum(sum(slopes[q] * pulls[q] for q in used), 0.0))
    steps = {q: np.where(linear > 0, used[q].spread * pulls[q] / linear, 0.0) for q in used}
    loose = {q: found.spread + found.slack for q, found in used.items() if np.any(found.slack)}
    reached, *wholly = map(reach, sides(steps, *({q: step} for q, step in loose.items()))[1])
    bend = sum(np.abs(up + down) / 2 for up, down in alone.values())
    if len(used) > 1:
        reached = np.maximum(reached, bend)
    wild = ~np.isfinite(linear)
    reached = np.where(wild, sum(map(reach, alone.values())), reached)
    for quantity, whole in zip(loose, wholly, strict=True):
        reached = reached + np.where(np.isinf(whole), np.inf, whole - reach(alone[quantity]))
    reached = np.where(np.isnan(reached), np.inf, reached)
    return value + 0.0, reached[0], reached[1]


def bounds(
    measure: Expr, known: Mapping[Expr, IntervalEstimate], time: float
) -> tuple[float, float]:
    """The least and the most that a measure is at the ends of its quantities' intervals."""
    used, ends = quantities_of([measure]), []
    if len(used) > 12:
        return -np.inf, np.inf
    for found in (known[quantity] for quantity in used):
        reach = found.value + np.array([-1, 1]) * (found.spread + found.slack)
        reach = np.where(np.isnan(reach), [-np.inf, np.inf], reach)
        ends.append(np.clip(reach, found.low, found.high))
    corners = dict(zip(used, np.array(list(product(*ends))).T, strict=True))
    values = _value(measure, {**corners, T: time})
    return float(values.min()), float(values.max())
