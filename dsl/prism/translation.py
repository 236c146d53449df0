"""Lays out a PRISM file as `.rel`, in the same order and with the same comments."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

from sojourn.dsl import syntax as s
from sojourn.dsl.diagnostics import ModelError, Report, fault
from sojourn.dsl.editing import construction
from sojourn.dsl.editing.construction import description, joined, renamed
from sojourn.dsl.limits import Limits
from sojourn.dsl.parsing.parser import parse_expression
from sojourn.dsl.prism import modules, nodes, parser, to_rules
from sojourn.dsl.prism.composition import Step, compose
from sojourn.dsl.prism.naming import Naming
from sojourn.dsl.source import Source, Span
from sojourn.dsl.wording import did_you_mean, listing

_Line = str | None | tuple[s.Node, str | None]
"""A comment, a blank line, or a statement with the comment after it."""


@dataclass(frozen=True)
class Translation:
    text: str
    tree: s.File
    """The same statements, with their places in the PRISM file."""
    constants: Mapping[str, nodes.Constant]
    """By the name of the parameter that each became."""


def translate(
    source: Source,
    values: Mapping[str, Any],
    up: str | None,
    built_in: Collection[str],
    limits: Limits,
) -> Translation:
    """`values` are for constants. `built_in` holds the names that no measure may take."""
    budget = modules.Budget(limits)
    declarations = modules.with_copies(parser.parse(source, limits), budget)
    known = modules.declared(declarations)
    top = Span(source, 0, 0)
    if not any(isinstance(d, nodes.Variable) for d in known.values()):
        raise fault(top, "the model has no variables", "declare one in a module: x : [0..1];")
    constants = _constants(known, values, limits)
    layout = _Layout(declarations, known | constants, budget, built_in)
    names = layout.naming.values
    condition = nodes.TRUE if up is None else _typed(up, "<up>", known, limits)
    lines: list[_Line] = [
        (s.Title(description(PurePath(source.name).stem) or ""), None),
        None,
        *layout.lines(),
        None,
        *["PRISM has no up and down states: say here which are up"] * (up is None),
        (s.Status(s.Name("up"), renamed(condition, names), span=condition.span), None),
    ]
    tree = s.File(tuple(line[0] for line in lines if isinstance(line, tuple)), span=top)
    return Translation(_text(lines), tree, {names[name]: c for name, c in constants.items()})


def _typed(text: str, name: str, known: Mapping[str, modules.Named], limits: Limits) -> s.Node:
    """An expression from the caller, in either language. A bare name may be that of a label."""
    try:
        node = parser.parse_expression(Source.of(text, name), limits)
    except ModelError:
        if any(sign in text.replace("!=", "") for sign in '&|!?"'):
            raise
        node = parse_expression(text, name, limits=limits)
    labels = {label.strip('"'): label for label in known}
    node = renamed(node, {bare: label for bare, label in labels.items() if bare not in known})
    report = Report()
    modules.check_names(node, known, report)
    report.raise_errors()
    return node


def _constants(
    known: Mapping[str, modules.Named], values: Mapping[str, Any], limits: Limits
) -> dict[str, nodes.Constant]:
    constants = {name: d for name, d in known.items() if isinstance(d, nodes.Constant)}
    report = Report()
    for name, value in values.items():
        if name not in constants:
            others = (
                f"its constants are {listing(constants, most=20)}" if constants else "it has none"
            )
            place = Span(Source.of(str(name), "<parameters>"), 0, len(str(name)))
            hint = did_you_mean(str(name), constants, others)
            raise fault(place, f"the model has no constant '{name}'", hint)
        if isinstance(value, str):
            value = _typed(value, f"<{name}>", known, limits)
        constants[name] = replace(constants[name], value=construction.value(value, limits))
    for name, constant in constants.items():
        if constant.value is None:
            hint = f"give it one, as in --set {name}={'true' if constant.type == 'bool' else 2}"
            report.error(constant.name.span, f"the constant '{name}' has no value", hint)
    report.raise_errors()
    return constants


class _Layout:
    def __init__(
        self,
        declarations: list[nodes.Declaration],
        known: Mapping[str, modules.Named],
        budget: modules.Budget,
        built_in: Collection[str],
    ) -> None:
        self._declarations, self._known = declarations, known
        process = compose(declarations, budget)
        self.naming = Naming(declarations, known, process, built_in)
        self._measures = to_rules.Measures(process, self.naming)
        items = [d for d in modules.everything(declarations) if isinstance(d, nodes.Reward)]
        self._rewarded = {item.action.text for item in items if item.action}
        self._alone: dict[int, list[tuple[str, Step]]] = {}
        self._together: dict[str, list[Step]] = {}
        for action, steps in process.items():
            for step in steps:
                if len(step) == 1:
                    self._alone.setdefault(id(step[0].command), []).append((action, step))
                else:
                    self._together.setdefault(action, []).append(step)
        self._shared = {id(p.command) for all_ in self._together.values() for t in all_ for p in t}
        self._said: set[int | str] = set()

    def lines(self) -> Iterator[_Line]:
        last = next((d for d in self._declarations[::-1] if isinstance(d, nodes.Module)), None)
        for declaration in self._declarations:
            yield from self._declaration(declaration)
            if declaration is last:
                yield from self._synchronised()

    def _declaration(self, declaration: nodes.Declaration) -> Iterator[_Line]:
        if isinstance(declaration, nodes.Command):
            yield from self._command(declaration)
            return
        yield from declaration.remarks.before
        if isinstance(declaration, modules.Named):
            yield from self._named(self._known[declaration.name.text])
        elif isinstance(declaration, nodes.Module):
            yield ": ".join(
                filter(None, [f"Module {declaration.name.text}", declaration.remarks.after])
            )
            for member in declaration.members:
                yield from self._declaration(member)
            yield None
        elif isinstance(declaration, nodes.Rewards):
            yield from self._rewards(declaration)

    def _named(self, declaration: modules.Named) -> Iterator[_Line]:
        old, naming = declaration.name.text, self.naming
        new, said = renamed(declaration, naming.values), description(declaration.remarks.after)
        if old in naming.merged:
            yield f"The label {old} is the tag '{new.name.text}'"
            return
        yield from _change(old, new.name.text)
        statement: s.Node
        if isinstance(new, nodes.Variable):
            statement = s.Var(new.name, None, new.low, new.high, new.initial, said)
        elif isinstance(new, nodes.Constant):
            assert new.value is not None
            statement = s.Param(new.name, new.value, said)
        elif isinstance(new, nodes.Label) or f'"{old}"' in naming.merged:
            statement = s.Tag(new.name, new.value, said)
        else:
            statement = s.Let(new.name, None, new.value, said)
        yield replace(statement, span=new.name.span), None

    def _command(self, command: nodes.Command) -> Iterator[_Line]:
        for action, step in self._alone.get(id(command), []):
            yield from self._rule(action, step)
        if id(command) not in self._alone and id(command) not in self._shared:
            yield f"Left out, as no module joins in: {command.span.text}"

    def _synchronised(self) -> Iterator[_Line]:
        for action, steps in self._together.items():
            names = dict.fromkeys(part.module for step in steps for part in step)
            yield from (None, f"[{action}]: {listing(names)} together")
            for step in steps:
                yield from self._rule(action, step)
        yield None

    def _rule(self, action: str, step: Step) -> Iterator[_Line]:
        fresh = [part.command for part in step if id(part.command) not in self._said]
        for command in fresh:
            yield from (line for line in command.remarks.before if line or len(step) == 1)
        name = self.naming.actions[action]
        if action and action not in self._said:
            yield from _change(action, name)
        self._said.update([action, *map(id, fresh)])
        rule = renamed(to_rules.rule_of(step), self.naming.values)
        if action or action in self._rewarded:
            rule = replace(rule, timing=replace(rule.timing, name=s.Name(name)))
        yield rule, "; ".join(filter(None, (part.command.remarks.after for part in step)))

    def _rewards(self, structure: nodes.Rewards) -> Iterator[_Line]:
        naming, terms = self.naming, []
        for action, rate in self._measures.new_rates(structure):
            yield f"This repeats the rates of the rules '{naming.actions[action]}': keep it in step"
            yield renamed(rate, naming.values), None
        for item in structure.members:
            yield from filter(None, (*item.remarks.before, item.remarks.after))
            terms.append(self._measures.term(item))
        name, said = naming.measures[id(structure)], description(structure.remarks.after)
        if structure.name:
            yield from _change(structure.name.text, name)
        else:
            yield "This reward structure has no name in the PRISM file"
        place = structure.span
        yield s.Measure(s.Name(name, span=place), joined("+", terms), said, span=place), None


def _change(old: str, new: str) -> Iterator[str]:
    if old.strip('"') != new:
        yield f"Renamed: {modules.quoted(old)} of the PRISM file is '{new}' here"


def _text(lines: list[_Line]) -> str:
    texts: list[str] = []
    for line in lines:
        if isinstance(line, tuple):
            texts.append(str(line[0]) + (f"  # {description(line[1])}" if line[1] else ""))
        elif line is not None:
            texts.append(f"# {description(line)}".rstrip())
        elif texts[-1]:
            texts.append("")
    return "\n".join(texts) + "\n"
