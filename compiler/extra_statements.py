"""Statements that a study adds to a model, which are then checked like the author's own."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from sojourn.compiler.binding.overrides import find_name
from sojourn.compiler.expressions.quantities import needs_time
from sojourn.compiler.model import CompiledModel, compile_model
from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import SojournError, fault
from sojourn.dsl.editing.construction import names_in, renamed
from sojourn.dsl.parsing.parser import parse_expression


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
            left, right = (f"the {side} side of constraint {number}" for side in ("left", "right"))
            constraints.append(Constraint(str(comparison), comparison.operators[0], (left, right)))
            for label, side in zip((left, right), comparison.operands, strict=True):
                # Outside the file, `lambda1` stands for `λ1`.
                meant = {n.text: find_name(n.text, known) or n.text for n in names_in(side)}
                name = syntax.Name(label, span=side.span)
                added.append(syntax.Measure(name, renamed(side, meant), span=side.span))
    if not added:
        return model, []
    model = _adding(model, added)
    for statement in added:
        if needs_time(model.program.measures[statement.name.text].value):
            hint = "say when, as in at(1000, reliability)"
            raise fault(statement.span, "this has a value only at a time", hint)
    return model, constraints


def _comparisons(node: syntax.Node) -> Iterator[syntax.Chain]:
    if isinstance(node, syntax.Chain) and set(node.operators) == {"and"}:
        for part in node.operands:
            yield from _comparisons(part)
    elif isinstance(node, syntax.Chain) and set(node.operators) <= {"<", "<=", ">", ">=", "=="}:
        for operator, sides in zip(node.operators, pairwise(node.operands), strict=True):
            yield syntax.Chain((operator,), sides, span=node.span)
    else:
        hint = (
            "compare with <=, >=, <, > or ==, as in availability >= 0.999; join several with 'and'"
        )
        raise fault(node.span, "this is not a constraint", hint)
