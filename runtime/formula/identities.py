"""Shortens a layered formula as the papers do: the probabilities out of a state sum to 1."""

from collections.abc import Collection, Iterable

from sojourn.compiler.expressions.expr import Expr
from sojourn.runtime.formula.algebra.rational_functions import (
    Field,
    Polynomial,
    Ratio,
    gathered,
    terms_of,
)

_MOST_TERMS = 3000


def shortened(value: Ratio, totals: Iterable[Ratio], outer: Collection[Expr]) -> Ratio:
    """`totals` are sums of symbols that equal 1. Each coefficient of `outer` is treated alone."""
    field = value.field
    if sum(map(len, value.parts)) > _MOST_TERMS:
        return value
    zeros = [(field.one - total).parts[0] for total in totals]
    moves = [(i, zero) for zero in zeros for i, n in enumerate(zero.degrees()) if n > 0]

    def whole(polynomial: Polynomial) -> Ratio:
        groups = gathered(polynomial, terms_of(polynomial), field.places(outer))
        return field.sum(
            field.whole(_shortest(field, part, moves) * part.context().from_dict({powers: 1}))
            for powers, part in groups.items()
        )

    top, bottom = map(whole, value.parts)
    return top / bottom


def _shortest(field: Field, best: Polynomial, moves: list[tuple[int, Polynomial]]) -> Polynomial:
    """Puts 1 minus the others for one probability, for as long as that helps."""
    while True:
        start = best
        for place, zero in moves:
            if best.degrees()[place] == 1:
                trial = best + field.times(best.derivative(place), zero)
                if len(trial) < len(best) or (
                    len(trial) == len(best) and _size(trial) < _size(best)
                ):
                    best = trial
        if best is start:
            return best


def _size(polynomial: Polynomial) -> int:
    return int(sum(map(sum, polynomial.monoms())))
