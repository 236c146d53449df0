"""One entry point for the measures that are single numbers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from sojourn.compiler.expression import Expr
from sojourn.compiler.host import isolated
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.quantities import quantities_of
from sojourn.compiler.regeneration import NotRegenerative
from sojourn.compiler.state_space import idle_rules
from sojourn.dsl.diagnostics import SojournError, did_you_mean, listing
from sojourn.runtime.estimate import Estimate, combine
from sojourn.runtime.exact import Exact
from sojourn.runtime.result import Result
from sojourn.runtime.selection import Names, timeless_measures

_Outcome = TypeVar("_Outcome", bound=Any)
_SIMULATION_OPTIONS = ("runs", "precision", "budget", "seed", "jobs", "executor", "laws")


@isolated
def solve(
    model: CompiledModel, measures: Names = None, *, method: str = "auto", **simulation: Any
) -> Result:
    """The named measures, or all that need no time. `simulation` holds the simulator's options."""
    chosen = timeless_measures(model.program, measures)

    def simulated() -> Result:
        from sojourn.runtime.simulation import simulate

        return simulate(model, chosen, **simulation)

    return by_method(method, simulation, lambda: solve_exactly(model, chosen), simulated)


def by_method(
    method: str,
    simulation: Mapping[str, Any],
    exact: Callable[[], _Outcome],
    simulated: Callable[[], _Outcome],
) -> _Outcome:
    """Under `auto`, a simulated outcome's first note says why it had to be."""
    if method not in ("auto", "exact", "simulate"):
        raise SojournError(f"unknown method '{method}'\n  hint: choose auto, exact or simulate")
    for name in simulation.keys() - _SIMULATION_OPTIONS:
        hint = did_you_mean(name, _SIMULATION_OPTIONS, "to set a parameter, use with_params")
        raise SojournError(f"unknown option '{name}'\n  hint: {hint}")
    if method == "simulate":
        return simulated()
    try:
        if simulation.get("laws"):
            raise NotRegenerative("a law is given from Python")
        return exact()
    except NotRegenerative as refusal:
        if method == "exact":
            raise
        reason = refusal.reason
    outcome = simulated()
    return replace(outcome, notes=(f"simulated, because {reason}", *outcome.notes))


def solve_exactly(model: CompiledModel, measures: Mapping[str, Expr]) -> Result:
    exact = Exact(model)
    known = exact.estimates(quantities_of(measures.values()))
    pairs = {name: combine(measure, known) for name, measure in measures.items()}
    values = {name: float(value) + 0.0 for name, (value, _) in pairs.items()}
    errors = {name: float(error) for name, (_, error) in pairs.items()}
    notes = exact_notes(exact, measures, known)
    if undefined := [name for name, value in values.items() if math.isnan(value)]:
        notes += (f"no value exists for {listing(undefined)}, as none does for 0 / 0",)
    title, size = model.program.title, model.chain.size
    return Result(
        title, exact.method, size, model.parameters, values, errors, exact.probabilities, notes
    )


def exact_notes(
    exact: Exact, measures: Mapping[str, Expr], known: Mapping[Expr, Estimate]
) -> tuple[str, ...]:
    notes = [f"{found.span}: {found.message}" for found in idle_rules(exact.model.chain)]
    for name, measure in measures.items():
        subject = name if measure in known else f"a part of {name}"
        notes += [f"{subject} {known[q].note}" for q in quantities_of([measure]) if known[q].note]
    return tuple(dict.fromkeys([*notes, *exact.notes]))
