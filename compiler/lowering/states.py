"""Named states with their flags, and the rule that a model is of one kind."""

from sojourn.compiler.lowering.scope import Scope
from sojourn.compiler.lowering.values import description
from sojourn.compiler.program import NamedState
from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import Report


def check_kind(scope: Scope, report: Report) -> None:
    variables, statuses = list(scope.statements(syntax.Var)), list(scope.statements(syntax.Status))
    rules = [*scope.statements(syntax.When), *scope.statements(syntax.For)]
    if scope.states and (variables or statuses or rules):
        report.error(
            [*variables, *statuses, *rules][0].span,
            "a model has named states or variables, never both",
            "with named states, flag each 'up' or 'down' and write transitions as 'A -> B rate 1'",
        )
    elif scope.tree.faults or any(scope.statements(syntax.State)):
        pass  # What seems to be missing may stand in a line that is faulty.
    elif not scope.states and not variables:
        report.error(
            scope.tree.span,
            "the model has no states" if scope.tree.statements else "the model is empty",
            "declare states, as in 'state Working up', or variables, as in 'var failed: 0..2 = 0'",
        )
    elif variables and not statuses:
        example = variables[0].name.text + ("[1]" if variables[0].family else "")
        hint = f"add a line such as 'up when {example} == 0'"
        report.error(variables[0].span, "the model does not say when the system is up", hint)
    for extra in statuses[1:]:
        message = f"line {statuses[0].span.line} already says when the system is up"
        report.error(extra.span, message, "join the conditions with 'and' or 'or'")
    for title in list(scope.statements(syntax.Title))[1:]:
        report.error(title.span, "the model has a title already", "keep one 'model' line")


def named_states(scope: Scope, report: Report) -> tuple[tuple[NamedState, ...], int]:
    """The states, and the index of the initial one."""
    states, initial = list[NamedState](), list[int]()
    for text in scope.states:
        declared = scope.names[text]
        statement = declared.statement
        flags = {flag.text: flag.span for flag in statement.flags}
        if "up" not in flags and "down" not in flags:
            hint = f"write 'state {text} up' or 'state {text} down'"
            report.error(declared.name.span, f"the state '{text}' is neither up nor down", hint)
        for one, other in (("up", "down"), ("regenerative", "nonregenerative")):
            if one in flags and other in flags:
                report.error(flags[other], f"a state cannot be both {one} and {other}", "keep one")
        if "initial" in flags:
            if initial:
                message = f"'{states[initial[0]].name}' is the initial state already"
                report.error(flags["initial"], message, "flag one state 'initial'")
            initial.append(len(states))
        flag = "regenerative" in flags if {"regenerative", "nonregenerative"} & set(flags) else None
        tags = tuple(dict.fromkeys(tag.text for tag in statement.tags))
        span = declared.name.span
        states.append(NamedState(text, "up" in flags, flag, tags, span, description(statement)))
    return tuple(states), initial[0] if initial else 0
