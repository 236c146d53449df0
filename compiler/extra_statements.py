"""Statements that a study adds to a model, which are then checked like the author's own."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from sojourn.compiler.binding.overrides import find_name
from sojourn.compiler.expressions.quantities import needs_time
from sojourn.compiler.model import CompiledModel, compile_model
from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import SojournError, fault
from sojourn.dsl.parsing.parser import parse_expression

_OPERATORS = ("<", "<=", ">", ">=", "==")


@dataclass(frozen=True)
class Constraint:
    text: str
    operator: str
    sides: tuple[str, str]
    """The names of two measures."""


def _adding(model: CompiledModel, statements: Iterable[syntax.Node]) -> CompiledModel:
    tree = replace(model.tree, statements=(*model.tree.statements, *statements))
    return compile_model(tree, model.overrides, limits=model.limits)


def with_parameter(model: CompiledModel, name: str) -> CompiledModel:
    """With one more parameter, a real number that nothing reads yet."""
    return _adding(model, [syntax.Param(syntax.Name(name), syntax.Number("0.5"))])


def constrained(
    model: CompiledModel, texts: str | Iterable[str]
) -> tuple[CompiledModel, list[Constraint]]:
    """The model with a measure for each side of each comparison."""
    known = {node.text for node in model.tree.walk() if isinstance(node, syntax.Name)}
    constraints: list[Constraint] = []
    added = []
    for text in [texts] if isinstance(texts, str) else texts:
        if not isinstance(text, str):
            raise SojournError('give each constraint as text, such as "availability >= 0.999"')
        for comparison in _comparisons(parse_expression(text, "<constraint>", limits=model.limits)):
            # No name in a file has a space, and notes may show these.
            number = len(constraints) + 1
            names = [f"the {side} side of constraint {number}" for side in ("left", "right")]
            constraints.append(
                Constraint(str(comparison), comparison.operators[0], (names[0], names[1]))
            )
            added += [
                syntax.Measure(
                    syntax.Name(name, span=side.span), _declared(side, known), span=side.span
                )
                for name, side in zip(names, comparison.operands, strict=True)
            ]
    if not added:
        return model, []
    model = _adding(model, added)
    for statement in added:
        if needs_time(model.program.measures[statement.name.text].value):
            hint = "say when, as in at(1000, reliability)"
            raise fault(statement.span, "this has a value only at a time", hint)
    return model, constraints


def _comparisons(node: syntax.Node) -> Iterator[syntax.Chain]:
    operators = set(node.operators) if isinstance(node, syntax.Chain) else {""}
    if not isinstance(node, syntax.Chain) or not (
        operators == {"and"} or operators <= {*_OPERATORS}
    ):
        hint = (
            "compare with <=, >=, <, > or ==, as in availability >= 0.999; join several with 'and'"
        )
        raise fault(node.span, "this is not a constraint", hint)
    if operators == {"and"}:
        for part in node.operands:
            yield from _comparisons(part)
    else:
        for operator, sides in zip(node.operators, pairwise(node.operands), strict=True):
            yield syntax.Chain((operator,), sides, span=node.span)


def _declared(node: Any, known: set[str]) -> Any:
    """Outside the file, `lambda1` stands for `λ1`."""
    if isinstance(node, syntax.Name):
        return replace(node, text=find_name(node.text, known) or node.text)
    if isinstance(node, tuple):
        return tuple(_declared(item, known) for item in node)
    if not isinstance(node, syntax.Node):
        return node
    parts = {key: part for key, part in vars(node).items() if key not in ("span", "function")}
    return replace(node, **{key: _declared(part, known) for key, part in parts.items()})
