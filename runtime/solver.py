"""One entry point for the measures that are single numbers."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sojourn.compiler.expressions.expr import Expr
from sojourn.compiler.expressions.quantities import quantities_of, with_complements
from sojourn.compiler.host import isolated
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.regeneration.process import NotRegenerative
from sojourn.compiler.statespace.explore import idle_rules
from sojourn.dsl.diagnostics import SojournError, SolveError
from sojourn.dsl.wording import did_you_mean, listing
from sojourn.runtime.exact import Exact
from sojourn.runtime.measure_names import Names, timeless_measures
from sojourn.runtime.results.estimate import Estimate, combine
from sojourn.runtime.results.result import Result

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
        raise SojournError(f"unknown method '{method}'", "choose auto, exact or simulate")
    for name in simulation.keys() - _SIMULATION_OPTIONS:
        hint = did_you_mean(name, _SIMULATION_OPTIONS, "to set a parameter, use with_params")
        raise SojournError(f"unknown option '{name}'", hint)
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
    known = exact.estimates(with_complements(measures.values()))
    pairs = {name: combine(measure, known) for name, measure in measures.items()}
    values = {name: float(value) + 0.0 for name, (value, _) in pairs.items()}
    errors = {name: float(error) for name, (_, error) in pairs.items()}
    notes = exact_notes(exact, measures, known, errors)
    if undefined := [name for name, error in errors.items() if math.isnan(error)]:
        notes += (f"no value exists for {listing(undefined)}, as none does for 0 / 0",)
    if all(math.isnan(values[name]) and math.isinf(errors[name]) for name in measures):
        raise SolveError(
            f"no number can be given for {listing(measures)}: {_why_unknown(known.values())}"
        )
    title, size = model.program.title, model.chain.size
    return Result(
        title, exact.method, size, model.parameters, values, errors, exact.probabilities, notes
    )


def exact_notes(
    exact: Exact,
    measures: Mapping[str, Expr],
    known: Mapping[Expr, Estimate],
    errors: Mapping[str, Any],
) -> tuple[str, ...]:
    notes = [f"{found.span}: {found.message}" for found in idle_rules(exact.model.chain)]
    for name, measure in measures.items():
        subject = name if measure in known else f"a part of {name}"
        notes += [f"{subject} {known[q].note}" for q in quantities_of([measure]) if known[q].note]
    unknown: dict[str, list[str]] = {}
    for name, measure in measures.items():
        parts = [known[quantity] for quantity in quantities_of([measure])]
        if np.isinf(errors[name]).any() and not any(np.isinf(part.error).any() for part in parts):
            unknown.setdefault(_why_unknown(parts), []).append(name)
    notes += [f"nothing is known of {listing(names)}: {why}" for why, names in unknown.items()]
    return tuple(dict.fromkeys([*notes, *exact.notes]))


def _why_unknown(parts: Iterable[Estimate]) -> str:
    if any(np.any((np.abs(part.value) < part.error) & (part.error < 1e-280)) for part in parts):
        return "a part is lost to underflow, as floating point holds nothing below about 1e-300"
    return "within the errors of its parts, it may be infinite or undefined"
