"""Unrolls `for`, and resolves references to members of a family."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sojourn.compiler.expressions.expr import ONE, STATE, ZERO, Expr, constant, make
from sojourn.compiler.lowering import definitions
from sojourn.compiler.lowering.trampoline import Task
from sojourn.compiler.lowering.values import TOP, Place
from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import ModelError, fault

if TYPE_CHECKING:
    from sojourn.compiler.lowering.expressions import Lowering

Instances = tuple[syntax.When | syntax.Transition, list[Place]]
Choices = list[tuple[int | None, Expr]]
"""The members that a reference may mean, each with the condition under which it does."""


def member_name(name: str, index: int | None) -> str:
    return name if index is None else f"{name}[{index}]"


def member_place(statement: Any, index: int | None) -> Place:
    return TOP if index is None else TOP.at(statement.family.variable.text, index)


def instances(lowering: Lowering, statement: syntax.Node) -> Task[Instances]:
    """The innermost rule of a statement, and the loop variables of each repetition."""

    def unroll() -> Task[Instances]:
        rule, places = statement, [TOP]
        while isinstance(rule, syntax.For):
            # Only the innermost repetitions are rules; the outer ones give way to them.
            lowering.charge(-len(places) if rule is not statement else 0, rule.span)
            ranges = []
            for place in places:
                ranges.append((yield lowering.indices(rule.range, place)))
                lowering.charge(len(ranges[-1]), rule.range.span)
            name = rule.range.variable.text
            places = [p.at(name, i) for p, steps in zip(places, ranges, strict=True) for i in steps]
            rule = rule.rule
        assert isinstance(rule, syntax.When | syntax.Transition)
        return rule, places

    if not isinstance(statement, syntax.For):
        return unroll()
    key = f"the loop on line {statement.span.line} ({id(statement)})"
    return lowering.once(key, statement.span, unroll)


def guard(lowering: Lowering, rule: syntax.When | syntax.Transition, place: Place) -> Task[Expr]:
    if isinstance(rule, syntax.When):
        return (yield from lowering.condition(rule.condition, place))
    lowering.scope.expect(rule.source, "state", "a transition leads from a state to a state")
    return definitions.in_states([lowering.scope.states[rule.source.text]])


def choices(lowering: Lowering, reference: syntax.Reference, place: Place) -> Task[Choices]:
    """The one member that a reference names, or all that a state-dependent index may pick."""
    name, node = reference.name, reference.index
    family = yield definitions.family(lowering, name)
    if family is None and node is None:
        return [(None, ONE)]
    if family is None:
        raise fault(reference.span, f"'{name.text}' is not a family", "remove the index")
    if node is None:
        hint = f"say which member, as in {name.text}[{family.start}]"
        raise fault(reference.span, f"'{name.text}' is a family", hint)
    index = yield lowering.number(node, place)
    if not index.reads & STATE:
        return [(lowering.position(index, node, family, name.text, place), ONE)]
    lowering.charge(len(family), node.span)
    # Selecting makes an index outside the family undefined, and not merely false.
    checked = make("select", index - family.start, *map(constant, family))
    return [(i, make("==", checked, constant(i))) for i in family]


def fixed_member(lowering: Lowering, reference: syntax.Reference, place: Place) -> Task[str]:
    """The name of the one member that a reference means in every state."""
    if (node := reference.index) is not None:
        lowering.fixed((yield lowering.number(node, place)), node, "this index")
    ((index, _),) = yield choices(lowering, reference, place)
    return member_name(reference.name.text, index)


def guards_on(lowering: Lowering, name: syntax.Name) -> Task[dict[str, list[Expr]]]:
    """The guards that enable each member of an activity."""

    def define() -> Task[dict[str, list[Expr]]]:
        guards: dict[str, list[Expr]] = {}
        for statement in lowering.scope.users.get(name.text, ()):
            rule, places = yield instances(lowering, statement)
            for place in places:
                holds = yield guard(lowering, rule, place)
                if holds == ZERO:
                    continue
                try:
                    found = yield choices(lowering, rule.timing.trigger, place)
                except ModelError as error:
                    if not lowering.excuses(error, holds):
                        raise
                    continue
                for index, picked in found:
                    key = member_name(name.text, index)
                    guards.setdefault(key, []).append(make("and", holds, picked))
        return guards

    return lowering.once(f"where {name.text} is enabled", name.span, define)
