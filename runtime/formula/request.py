"""What a caller asks for, with its names looked up in the model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from sojourn.compiler.binding.overrides import find_name, parameter_name
from sojourn.compiler.expressions.expr import Expr, parameters_of
from sojourn.compiler.laws import Exponential
from sojourn.compiler.model import CompiledModel
from sojourn.dsl.diagnostics import SojournError
from sojourn.dsl.wording import did_you_mean, listing
from sojourn.runtime.measure_names import Names, named_measures, timeless_measures

MOST_TERMS = 20_000


@dataclass(frozen=True)
class Request:
    measures: Mapping[str, Expr]
    keep: frozenset[str] | None
    """Slots; None for all that can be kept."""
    general: tuple[int, ...]
    """The activities whose laws stay unknown."""
    laplace: bool
    layered: bool
    most_terms: int


def measures_asked(model: CompiledModel, names: Names, laplace: bool) -> dict[str, Expr]:
    if names is None and not laplace:
        return timeless_measures(model.symbolic)
    usual = ("reliability", "availability")
    return named_measures(model.symbolic, usual if names is None else names)


def slots_kept(model: CompiledModel, names: Names) -> frozenset[str] | None:
    """A list stands for all its items, and `rates[2]` for one."""
    if names is None:
        return None
    found: set[str] = set()
    for name in _split(names, "keep"):
        if item := find_name(name, model.values):
            found.add(item)
        else:
            found.update(model.symbolic.parameters[parameter_name(model.tree, name)].slots)
    return frozenset(found)


def activities_left_unknown(model: CompiledModel, general: bool | Names) -> tuple[int, ...]:
    """True stands for every law not written as exponential, but for an instant."""
    activities = model.symbolic.activities
    if general is True:
        return tuple(
            index
            for index, (activity, law) in enumerate(zip(activities, model.laws, strict=True))
            if activity.law.kind is not Exponential
            and (law.mean or _reads_parameters(activity.law.arguments.values()))
        )
    members: dict[str, set[int]] = {}
    for index, activity in enumerate(activities):
        for key in (activity.name, activity.name.partition("[")[0]):
            members.setdefault(key, set()).add(index)
    found: set[int] = set()
    for name in _split(general or (), "general"):
        if (key := find_name(name, members) or "") not in members:
            others = f"its activities are {listing(members)}" if members else "it has none"
            hint = did_you_mean(name, members, others)
            raise SojournError(f"the model has no activity '{name}'", hint)
        found |= members[key]
    return tuple(sorted(found))


def _reads_parameters(arguments: Iterable[Expr | tuple[Expr, ...]]) -> bool:
    return any(parameters_of(a if isinstance(a, tuple) else [a]) for a in arguments)


def _split(names: str | Iterable[str], option: str) -> list[str]:
    if not isinstance(names, Iterable):
        raise SojournError(f"{option} takes names, not {names!r}", "give a list of them")
    texts = [names] if isinstance(names, str) else map(str, names)
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]
