"""Finds unknown and unused names, also where a loop is empty or a branch is never taken."""

from collections.abc import Iterator, Mapping
from typing import Any

from sojourn.compiler.lowering.scope import BUILT_IN, BUSY_MEASURES, WORDS, Scope
from sojourn.compiler.lowering.synonyms import measure_hint
from sojourn.dsl import syntax
from sojourn.dsl.diagnostics import Report
from sojourn.dsl.wording import Suggestion, did_you_mean

_DECLARE = {
    "state": "declare it, as in 'state {} up'",
    "activity": "declare it, as in 'activity {} ~ exponential(rate = 1)'",
    "variable": "declare it, as in 'var {}: 0..1 = 0'",
    "name": "declare it, as in 'param {} = 1'",
}
_NOT_BUILT_IN = {
    "t": "t is the time only inside custom(...); for a rate that ages, use a law",
    "e": "for a power of e, write exp(x)",
    **dict.fromkeys(("pi", "π"), "declare it, as in 'let pi = gamma(0.5)^2'"),
    **dict.fromkeys(("inf", "infinity", "nan"), "every number must be finite"),
}
_LOOKALIKES = str.maketrans(
    "ΑΒΕΖΗΙΚΜΝΟΡΤΥΧονАВЕКМНОРСТХаеорсх", "ABEZHIKMNOPTYXovABEKMHOPCTXaeopcx"
)
"""Greek and Cyrillic letters, and their Latin twins."""
_Use = tuple[syntax.Name, str, frozenset[str]]


def check_usage(scope: Scope, overrides: Mapping[str, Any], report: Report) -> None:
    used, meant = set[str](), {*syntax.RESERVED, *scope.tree.unread}
    unread = {*scope.tree.unread, *(BUSY_MEASURES if "busy" in scope.tree.unread else ())}
    for statement in scope.tree.statements:
        if isinstance(statement, syntax.Param):
            statement = overrides.get(statement.name.text, statement)
        in_measure = isinstance(statement, syntax.Measure)
        for name, kind, local in _uses(statement, scope, report):
            text = name.text
            if kind == "name" and text in local:
                continue
            used.add(text)
            if text in scope.names or text in unread or (kind == "name" and text.lower() in WORDS):
                continue
            if not (in_measure and (scope.is_measure(text) or text in scope.events)):
                hint = _hint(scope, text, kind, local, in_measure)
                report.error(name.span, f"unknown {kind} '{text}'", hint, f"unknown {kind}")
                # A misspelt name is also what leaves the right one unused.
                if isinstance(hint, Suggestion):
                    meant.update(hint.names)
    for text, declared in scope.names.items():
        if text in meant:
            continue
        if declared.kind == "activity" and text not in scope.users:
            hint = f"add a transition 'on {text}', or remove it"
            report.warn(declared.name.span, f"no transition is on the activity '{text}'", hint)
        elif declared.kind in ("parameter", "derived value") and text not in used:
            message = f"the {declared.kind} '{text}' is never used"
            report.warn(declared.name.span, message, "use it, or remove it")


def _check_chain(chain: syntax.Chain, scope: Scope, local: frozenset[str], report: Report) -> None:
    """Warns of what is legal, and hardly ever meant."""
    op = chain.operators[0]
    for operand in chain.operands:
        if op in ("and", "or") and isinstance(operand, syntax.Number):
            message = f"the number {operand.text} is used as a condition"
            report.warn(operand.span, message, "repeat the comparison, as in x == 1 or x == 2")
    for op, operand in zip(chain.operators, chain.operands[1:], strict=True):
        if op == "/" and isinstance(operand, syntax.Name) and operand.text not in local:
            if scope.kind(operand.text) == "activity":
                message = f"'{operand.text}' is 1 while it is enabled, and 0 otherwise"
                report.warn(operand.span, message, "for its mean or its rate, use a parameter")


def _uses(statement: Any, scope: Scope, report: Report) -> Iterator[_Use]:
    """Each name that is read, the kind it must be, and the loop variables known there."""
    pending = [(statement, frozenset[str]())] if isinstance(statement, syntax.Node) else []
    while pending:
        node, local = pending.pop()
        if isinstance(node, syntax.Name):
            yield node, "name", local
        if isinstance(node, syntax.Name | syntax.Number | syntax.State):
            continue
        below = list(node.children())
        match node:
            case syntax.Chain():
                _check_chain(node, scope, local, report)
            case syntax.Transition() | syntax.Target():
                state = below.pop(0)
                assert isinstance(state, syntax.Name)
                yield state, "state", local
            case syntax.Update():
                yield node.variable.name, "variable", local
                below = [node.value, *filter(None, [node.variable.index])]
            case syntax.Reference():
                yield node.name, "activity", local
                below = below[1:]
            case syntax.Timing() if node.name:
                below = below[:-1]
            case syntax.JointActivity():
                below = [node.law]
            case syntax.Law():
                below = [argument.value for argument in node.arguments]
                local |= {"t"} if node.name.text.lower() == "custom" else set()
            case syntax.Call() | syntax.Aggregate() | syntax.Status():
                below = below[1:]
            case _ if isinstance(getattr(node, "name", None), syntax.Name):
                below = below[1:]
        for loop in [child for child in below if isinstance(child, syntax.Range)]:
            pending += [(loop.high, local), (loop.low, local)]
            local |= {loop.variable.text}
            if scope.kind(loop.variable.text) == "variable":
                message = f"this loop's '{loop.variable.text}' hides the variable of that name"
                report.warn(loop.variable.span, message, "rename one of the two")
        pending.extend((c, local) for c in reversed(below) if not isinstance(c, syntax.Range))


def _hint(scope: Scope, text: str, kind: str, local: frozenset[str], in_measure: bool) -> str:
    plain = text.translate(_LOOKALIKES)
    for twin in (name for name in scope.names if name.translate(_LOOKALIKES) == plain):
        alike = "The two look alike, but are in different alphabets"
        return Suggestion(f"did you mean '{twin}'? {alike}", twin)
    if kind == "state" and not scope.states and scope.of_kind("variable"):
        return "a model with variables has no named states; write 'when CONDITION -> UPDATES'"
    if kind != "name":
        return did_you_mean(text, scope.of_kind(kind), _DECLARE[kind].format(text))
    if not in_measure and scope.is_measure(text):
        return "that is a measure, which only a 'measure' statement may read"
    if in_measure and text in BUSY_MEASURES:
        return "it needs a tag 'busy', as in 'state S1 up [busy]' or 'tag busy when x > 0'"
    known = [*local, *(name for name in scope.names if name not in scope.states)]
    if factors := _factors(text, set(known)):
        return Suggestion(f"for a product, write {' * '.join(factors)}", *factors)
    if in_measure:
        known += [*BUILT_IN, *scope.measures, *scope.events]
    if text in _NOT_BUILT_IN:
        return _NOT_BUILT_IN[text]
    # One letter in a file is more likely a parameter than a measure.
    suggest = measure_hint if in_measure and len(text) > 2 else did_you_mean
    return suggest(text, [*known, *scope.states], _DECLARE[kind].format(text))


def _factors(text: str, known: set[str]) -> list[str]:
    """Known names that, written together, spell this one: `nλ1` is n and λ1."""
    splits: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(text), 40) + 1):
        for start in list(splits):
            if text[start:end] in known:
                splits.setdefault(end, [*splits[start], text[start:end]])
    return splits.get(len(text), [])
