"""Builds quantities, and reads from them what `kinds.py` says."""

from collections.abc import Container, Iterable

from sojourn.compiler.expressions.expr import (
    ONE,
    QUANTITIES,
    QUANTITY,
    Expr,
    make,
    transform,
    truth,
    walk,
)
from sojourn.compiler.expressions.kinds import KINDS, TIMED
from sojourn.dsl.diagnostics import Inapplicable


class NotTimed(Exception):
    """A measure has no value at a time, or no total. The argument says why."""


def quantities_of(measures: Iterable[Expr]) -> list[Expr]:
    return [node for node in walk(measures, leaves=QUANTITIES) if node.op in QUANTITIES]


def needs_time(measure: Expr) -> bool:
    return not all(KINDS[quantity.op].alone for quantity in quantities_of([measure]))


def untimed(quantity: Expr) -> Expr:
    """What stands inside an `at` or a `total`; any other quantity itself."""
    return quantity.args[1] if quantity.op in TIMED else quantity


def stop_condition(quantity: Expr) -> Expr | None:
    """The condition after which the process no longer matters to a quantity."""
    inner = untimed(quantity)
    return inner.args[0] if KINDS[inner.op].stops else None


def require(quantity: Expr, who: str, alone: Container[str], timed: Container[str] = ()) -> None:
    """Each method names the kinds that it knows, so none can take a new kind for an old one."""
    inner = untimed(quantity)
    if inner.op not in (alone if inner is quantity else timed):
        when = "" if inner is quantity else " over time"
        raise Inapplicable(f"{who} cannot give {KINDS[inner.op].meaning}{when}")


def complement(quantity: Expr) -> tuple[Expr, Expr] | None:
    """For a probability or its total: a whole, and the quantity that is the rest of that.

    Near the whole, the rest has the digits that the quantity itself has lost.
    """
    inner = untimed(quantity)
    if inner.op == "average" and truth(condition := inner.args[0]) == condition:
        negated = truth(condition.args[0]) if condition.op == "not" else make("not", condition)
        rest = make("average", negated)
    elif inner.op in KINDS and (opposite := KINDS[inner.op].opposite):
        rest = make(opposite, *inner.args)
    else:
        return None
    if quantity.op not in TIMED:
        return ONE, rest
    time = quantity.args[0]
    return time if quantity.op == "total" else ONE, make(quantity.op, time, rest)


def with_complements(measures: Iterable[Expr]) -> list[Expr]:
    """The quantities of some measures, and their complements wherever digits may cancel."""
    found: dict[Expr, None] = {}
    for measure in measures:
        own = quantities_of([measure])
        operators = {n.op for n in walk([measure], leaves=QUANTITIES) if n.reads & QUANTITY}
        if operators - QUANTITIES - {"*", "/", "neg"}:
            own += [pair[1] for pair in map(complement, own) if pair]
        found |= dict.fromkeys(own)
    return list(found)


def frequency(rules: Iterable[int] = (), changes: Iterable[tuple[Expr, Expr]] = ()) -> Expr:
    conditions = [condition for change in changes for condition in change]
    return make("frequency", *conditions, value=tuple(sorted(set(rules))))


def changes_of(quantity: Expr) -> list[tuple[Expr, Expr]]:
    """The pairs of conditions, before and after, that a `frequency` counts."""
    return list(zip(quantity.args[::2], quantity.args[1::2], strict=True))


def at(time: Expr, measure: Expr) -> Expr:
    """The measure at a time. Parts that have their own time keep it."""

    def timed(node: Expr) -> Expr | None:
        if node.op not in QUANTITIES or node.op in TIMED:
            return None
        if not KINDS[node.op].timed:
            raise NotTimed(f"{_subject(node)} has no value at a time")
        return make("at", time, node)

    return transform(measure, timed, leaves=QUANTITIES)


def total(time: Expr, measure: Expr) -> Expr:
    """The measure summed over (0, time]; it must be linear in its quantities."""
    sums: dict[Expr, Expr] = {}

    def summed(node: Expr) -> Expr:
        return sums.get(node) or node * time

    for node in walk([measure], leaves=QUANTITIES):
        if not node.reads & QUANTITY or node.op in TIMED:
            continue
        varying = [i for i, arg in enumerate(node.args) if arg in sums]
        if node.op in QUANTITIES:
            if not KINDS[node.op].timed:
                raise NotTimed(f"{_subject(node)} cannot be summed over time")
            sums[node] = make("total", time, node)
        elif not varying:
            continue
        elif node.op in ("+", "neg"):
            sums[node] = make(node.op, *map(summed, node.args))
        elif (node.op == "*" and len(varying) == 1) or (node.op == "/" and varying == [0]):
            sums[node] = make(node.op, *(sums.get(arg, arg) for arg in node.args))
        elif node.op in ("if", "select") and 0 not in varying:
            sums[node] = make(node.op, node.args[0], *map(summed, node.args[1:]))
        else:
            raise NotTimed("it is not linear in fractions, averages and frequencies")
    return summed(measure)


def _subject(quantity: Expr) -> str:
    meaning = KINDS[quantity.op].meaning
    return meaning + "," * ("," in meaning)
