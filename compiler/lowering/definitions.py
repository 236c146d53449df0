"""What each declared name stands for."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from sojourn.compiler.expressions.arithmetic import spoken, to_float
from sojourn.compiler.expressions.expr import ONE, ZERO, Expr, constant, make, parameter, variable
from sojourn.compiler.lowering import unrolling
from sojourn.compiler.lowering.scope import WORDS
from sojourn.compiler.lowering.trampoline import Task
from sojourn.compiler.lowering.values import TOP, Value, Vector, already_reported, description
from sojourn.compiler.program import Parameter, Variable
from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import fault
from sojourn.dsl.source import Span

if TYPE_CHECKING:
    from sojourn.compiler.lowering.expressions import Lowering

NAMED_STATE = variable(0)
"""The variable whose values are the named states."""


def in_states(indices: list[int]) -> Expr:
    return make("member", NAMED_STATE, value=tuple(sorted(set(indices))))


def named(lowering: Lowering, name: syntax.Name) -> Task[Value]:
    scope, text = lowering.scope, name.text
    if text not in scope.names:
        if text.lower() in ("true", "false"):
            return ONE if text.lower() == "true" else ZERO
        if text.lower() in WORDS:
            holds: Expr = yield up(lowering, name.span)
            return holds if text.lower() == "up" else make("not", holds)
        if scope.is_measure(text) or text in scope.events:
            kind = "a transition" if text in scope.events else "a measure"
            hint = f"write frequency({text})" if text in scope.events else "use it outside the call"
            raise fault(name.span, f"'{text}' is {kind}, and has no value in a state", hint)
        raise already_reported()
    if (yield family(lowering, name)) is None:
        return (yield from member(lowering, name, None))
    everyone: Vector = yield members(lowering, name)
    if scope.kind(text) != "activity":
        return everyone
    return make("or", *lowering.flattened([everyone], name.span))


def family(lowering: Lowering, name: syntax.Name) -> Task[range | None]:
    """The indices of a family; None for any other name."""
    declared = lowering.scope.names.get(name.text)
    loop = getattr(declared and declared.statement, "family", None)
    if loop is None:
        return None

    def define() -> Task[range]:
        indices: range = yield lowering.indices(loop, TOP)
        lowering.charge(len(indices), loop.span)
        return indices

    return (yield from lowering.once(f"the range of {name.text}", name.span, define))


def members(lowering: Lowering, name: syntax.Name) -> Task[Vector]:
    def define() -> Task[Vector]:
        indices = yield family(lowering, name)
        items = []
        for index in indices:
            items.append((yield member(lowering, name, index)))
        return lowering.listed(items, name.span, indices.start)

    return lowering.once(f"all of {name.text}", name.span, define)


def member(lowering: Lowering, name: syntax.Name, index: int | None) -> Task[Value]:
    key = unrolling.member_name(name.text, index)
    return lowering.once(key, name.span, lambda: _define(lowering, name, index, key))


def _define(lowering: Lowering, name: syntax.Name, index: int | None, key: str) -> Task[Value]:
    scope = lowering.scope
    declared = scope.names[name.text]
    statement = declared.statement
    place = unrolling.member_place(statement, index)
    if declared.kind == "parameter":
        return (yield from _parameter(lowering, statement))
    if declared.kind == "derived value":
        return (yield from lowering.value(statement.value, place))
    if declared.kind == "variable":
        low = yield lowering.integer(statement.low, place, "a variable's lower bound")
        high = yield lowering.integer(statement.high, place, "a variable's upper bound")
        initial = yield lowering.integer(statement.initial, place, "a variable's initial value")
        if low > high:
            span = statement.low.span.to(statement.high.span)
            message = f"the range of '{key}' is {low}..{high}, which is empty"
            raise fault(span, message, "the lower bound comes first")
        if not low <= initial <= high:
            message = f"'{key}' starts at {initial}, outside its range {low}..{high}"
            raise fault(statement.initial.span, message, "widen the range, or start inside it")
        lowering.variables.append(Variable(key, low, high, initial, statement.family and name.text))
        return variable(len(lowering.variables) - 1)
    if declared.kind == "activity":
        guards = yield unrolling.guards_on(lowering, name)
        return make("or", *guards.get(key, ()))
    if declared.kind == "state":
        return in_states([scope.states[name.text]])
    if name.text in scope.tagged:
        return in_states(scope.tagged[name.text])
    return (yield from lowering.condition(statement.condition, TOP))


def _parameter(lowering: Lowering, statement: syntax.Param) -> Task[Value]:
    name = statement.name.text
    given = lowering.overrides.get(name, statement.value)
    node = given if isinstance(given, syntax.Node) else statement.name
    value = (yield lowering.value(given, TOP)) if given is node else _from_python(given)
    lowering.charge(value.size if isinstance(value, Vector) else 0, node.span)
    slots: dict[str, Expr] = {}

    def lay_out(item: Value, slot: str) -> tuple[Value, Any]:
        if isinstance(item, Vector):
            parts = [lay_out(part, f"{slot}[{i}]") for i, part in enumerate(item.items, 1)]
            return Vector(tuple(part for part, _ in parts)), tuple(layout for _, layout in parts)
        slots[slot] = lowering.fixed(item, node, "a parameter")
        number = lowering.bind.number(item)
        if not math.isfinite(to_float(number)):
            hint = "it must be a finite number; look for a division by zero, or an overflow"
            raise fault(node.span, f"the parameter '{slot}' is {spoken(to_float(number))}", hint)
        lowering.values[slot] = number
        return parameter(slot), slot

    result, layout = lay_out(value, name)
    span = statement.name.span
    lowering.parameters[name] = Parameter(name, layout, slots, span, description(statement))
    return result


def _from_python(value: Any) -> Value:
    """An override that is a number, or nested tuples of numbers."""
    return Vector(tuple(map(_from_python, value))) if isinstance(value, tuple) else constant(value)


def up(lowering: Lowering, span: Span) -> Task[Expr]:
    """The condition under which the system is up."""
    return lowering.once("when the system is up", span, lambda: _up(lowering))


def _up(lowering: Lowering) -> Task[Expr]:
    scope = lowering.scope
    if scope.states:
        flags = ({f.text for f in scope.names[name].statement.flags} for name in scope.states)
        return in_states([index for index, given in enumerate(flags) if "up" in given])
    for statement in scope.statements(syntax.Status):
        condition: Expr = yield lowering.condition(statement.condition, TOP)
        return condition if statement.status.text == "up" else make("not", condition)
    raise already_reported()
