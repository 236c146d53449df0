"""Quantities: what a solver computes. A measure is arithmetic on them.

| Quantity | Meaning |
|---|---|
| `average(x)` | Long-run time average of x, an expression of the state |
| `frequency(b1, a1, ...)` | Events per unit time: the rules in `value`, and changes from b to a |
| `time_to(c)` | Mean time until c first holds |
| `avoids(c)`, `reaches(c)` | Only inside the next two: c has not held so far, and the opposite |
| `at(T, q)`, `total(T, q)` | One of the others (not `time_to`) at T, or summed over (0, T] |
"""

from collections.abc import Iterable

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

TIMED = ("at", "total")
FIRST_PASSAGE = ("avoids", "reaches")


class NotTimed(Exception):
    """A measure has no value at a time, or no total. The argument says why."""


def quantities_of(measures: Iterable[Expr]) -> list[Expr]:
    return [node for node in walk(measures, leaves=QUANTITIES) if node.op in QUANTITIES]


def needs_time(measure: Expr) -> bool:
    return any(quantity.op in FIRST_PASSAGE for quantity in quantities_of([measure]))


def complement(quantity: Expr) -> tuple[Expr, Expr] | None:
    """For a probability or its total: a whole, and the quantity that is the rest of that.

    Near the whole, the rest has the digits that the quantity itself has lost.
    """
    inner = quantity.args[1] if quantity.op in TIMED else quantity
    if inner.op == "average" and truth(condition := inner.args[0]) == condition:
        negated = truth(condition.args[0]) if condition.op == "not" else make("not", condition)
        rest = make("average", negated)
    elif inner.op in FIRST_PASSAGE:
        rest = make("reaches" if inner.op == "avoids" else "avoids", inner.args[0])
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
        if node.op == "time_to":
            raise NotTimed("a mean time, such as mtsf, has no value at a time")
        return make("at", time, node) if node.op in QUANTITIES and node.op not in TIMED else None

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
        if node.op == "time_to":
            raise NotTimed("a mean time, such as mtsf, cannot be summed over time")
        if node.op in QUANTITIES:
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
