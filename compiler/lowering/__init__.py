"""From a syntax tree to a `Program`: resolves names, unrolls loops, and reports every fault."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from sojourn.compiler.expressions.arithmetic import Number
from sojourn.compiler.expressions.expr import ZERO
from sojourn.compiler.lowering import activities, definitions, measures
from sojourn.compiler.lowering.expressions import Lowering
from sojourn.compiler.lowering.rules import Rules
from sojourn.compiler.lowering.scope import Scope
from sojourn.compiler.lowering.size_estimate import SizeEstimate, check_state_lines
from sojourn.compiler.lowering.states import check_kind, named_states
from sojourn.compiler.lowering.trampoline import run
from sojourn.compiler.lowering.usage import check_usage
from sojourn.compiler.lowering.values import description
from sojourn.compiler.program import Joint, Measure, Program, Variable
from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import Report
from sojourn.dsl.limits import Limits
from sojourn.dsl.wording import printable

_UNROLLED_LATER = (syntax.Activity, syntax.Status, syntax.When, syntax.For, syntax.Measure)


def lower(
    tree: syntax.File, overrides: Mapping[str, Any], limits: Limits, report: Report
) -> tuple[Program, dict[str, Number]]:
    """What could be lowered, with the value of each slot. `report` says if that is not all.

    An override is a syntax node, a number, or nested tuples of numbers.
    """
    check_state_lines(tree, limits)
    scope = Scope(tree, report)
    check_kind(scope, report)
    check_usage(scope, overrides, report)
    lowering = Lowering(scope, overrides, limits, report)
    states, initial = named_states(scope, report)
    if states:
        lowering.variables.append(Variable("state", 0, len(states) - 1, initial))
    defined: dict[str, Any] = {}
    sizes = SizeEstimate(lowering)
    for kind in ("parameter", "variable", "derived value", "tag"):
        for name in scope.of_kind(kind):
            declared = scope.names[name]
            written = overrides.get(name, declared.statement)
            sizes.check([written] if isinstance(written, syntax.Node) else [])
            with report.catching():
                defined[name] = run(definitions.named(lowering, declared.name))
    sizes.check(s for s in tree.statements if isinstance(s, _UNROLLED_LATER))
    up = ZERO
    with report.catching():
        up = run(definitions.up(lowering, tree.span))
    rules = Rules(lowering)
    titles = [title.text for title in scope.statements(syntax.Title)]
    joints, all_measures = _joints(lowering, rules), _measures(lowering)
    program = Program(
        title=printable(titles[0] if titles else PurePath(tree.span.file).stem),
        span=tree.span,
        parameters=lowering.parameters,
        structure=lowering.structure,
        variables=tuple(lowering.variables),
        states=states,
        activities=tuple(rules.activities),
        joints=joints,
        rules=tuple(rules.rules),
        up=up,
        tags={name: defined[name] for name in scope.of_kind("tag") if name in defined},
        measures=all_measures,
        up_span=next((status.condition.span for status in scope.statements(syntax.Status)), None),
    )
    return program, lowering.values


def _joints(lowering: Lowering, rules: Rules) -> tuple[Joint, ...]:
    joints, taken = [], set[int]()
    for statement in lowering.scope.tree.statements:
        if isinstance(statement, syntax.JointActivity | syntax.Correlate):
            with lowering.report.catching():
                joints.append(activities.joint(lowering, statement, rules.index_of, taken))
    return tuple(joints)


def _measures(lowering: Lowering) -> dict[str, Measure]:
    found: dict[str, Measure] = {}
    scope = lowering.scope
    with lowering.report.catching():
        for name, value in run(measures.built_in(lowering)).items():
            found[name] = Measure(value, scope.tree.span, declared=False)
    for name, statement in scope.measures.items():
        with lowering.report.catching():
            value = run(measures.declared(lowering, statement.name))
            measures.without_state(value, statement.value)
            found[name] = Measure(value, statement.name.span, True, description(statement))
    return found
