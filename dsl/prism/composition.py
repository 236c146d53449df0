"""Which commands fire together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce

from sojourn.dsl.diagnostics import Report
from sojourn.dsl.prism import nodes
from sojourn.dsl.prism.modules import Budget, check_module, size
from sojourn.dsl.syntax import Name
from sojourn.dsl.wording import listing


@dataclass(frozen=True)
class Part:
    """One update of one command."""

    module: str
    command: nodes.Command
    choice: nodes.Choice
    size: int


Step = tuple[Part, ...]
"""Parts that happen at once, at the product of their rates."""

Process = dict[str, list[Step]]
"""The steps of each action. An action that is blocked has none, and still blocks others."""


def compose(declarations: list[nodes.Declaration], budget: Budget) -> Process:
    modules = {d.name.text: d for d in declarations if isinstance(d, nodes.Module)}
    systems = [d for d in declarations if isinstance(d, nodes.System)]
    _check(systems, modules)
    names = tuple(module.name for module in modules.values())
    root = systems[0].process if systems else nodes.Parallel(names, None)
    done: dict[int, Process] = {}
    for node in reversed(list(root.walk())):
        below = [done.pop(id(child)) for child in node.children()]
        if isinstance(node, nodes.Parallel):
            process = reduce(partial(_parallel, shared=node.shared, budget=budget), below or [{}])
        elif isinstance(node, nodes.Relabelled):
            process = {}
            for action, steps in below[0].items():
                process.setdefault(node.actions.get(action, action), []).extend(steps)
        else:
            assert isinstance(node, Name)
            process = _alone(modules[node.text], budget)
        done[id(node)] = process
    return done[id(root)]


def _check(systems: list[nodes.System], modules: Mapping[str, nodes.Module]) -> None:
    report = Report()
    for extra in systems[1:]:
        report.error(extra.span, "the file has a 'system' already", "keep one")
    for system in systems[:1]:
        seen: set[str] = set()
        for name in (node for node in system.walk() if isinstance(node, Name)):
            check_module(name, modules, report)
            if name.text in seen:
                report.error(name.span, f"'{name.text}' stands here twice", "name each module once")
            seen.add(name.text)
        if missing := [name for name in modules if name not in seen]:
            report.error(system.span, f"this lacks {listing(missing)}", "name each module once")
    report.raise_errors()


def _alone(module: nodes.Module, budget: Budget) -> Process:
    process: Process = {}
    for command in module.members:
        if isinstance(command, nodes.Command):
            sizes = [size(choice) for choice in command.choices]
            common = size(command) - sum(sizes)
            budget.charge(common * (len(sizes) - 1), command.span, "this command")
            process.setdefault(command.action.text, []).extend(
                (Part(module.name.text, command, choice, common + own),)
                for choice, own in zip(command.choices, sizes, strict=True)
            )
    return process


def _parallel(
    left: Process, right: Process, shared: frozenset[str] | None, budget: Budget
) -> Process:
    """Changes `left`, which is not needed again."""
    together = (right.keys() & left.keys() if shared is None else shared) - {""}
    for action in together - right.keys():
        if action in left:
            left[action] = []
    for action, steps in right.items():
        earlier = left.setdefault(action, [])
        if action not in together:
            earlier += steps
            continue
        if earlier and steps:
            terms = (len(steps) - 1) * _size(earlier) + (len(earlier) - 1) * _size(steps)
            budget.charge(terms, steps[0][0].command.action.span, f"synchronising on '{action}'")
        left[action] = [first + second for first in earlier for second in steps]
    return left


def _size(steps: list[Step]) -> int:
    return sum(part.size for step in steps for part in step)
