"""The best parameters within bounds and under constraints."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sojourn.compiler.extra_statements import constrained
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.numerics.arrays import EPSILON, Floats
from sojourn.compiler.progress import task
from sojourn.compiler.regeneration.classification import widest
from sojourn.dsl.diagnostics import SojournError, SolveError
from sojourn.dsl.wording import listing
from sojourn.runtime.results.notes import Note
from sojourn.runtime.results.studies import Optimum
from sojourn.runtime.studies.bounds import intervals_of
from sojourn.runtime.studies.factors import descriptions, factors_of, spoken_point
from sojourn.runtime.studies.optimization.multistart import descend, search
from sojourn.runtime.studies.optimization.objective import Evaluations, Objective
from sojourn.runtime.studies.optimization.profiles import Profile, profile
from sojourn.runtime.studies.point_solver import PointSolver
from sojourn.runtime.studies.request import StudyRequest, named, needs_simulation, with_opposites

_MOST_RESTARTS = 3
"""One is the rule; more are needed only where a move in one parameter shifts another's breaks."""
_HAIR = 1e-7
"""A relative distance that the printed parameters do not show."""


def optimize(
    model: CompiledModel,
    measure: str,
    maximize: bool,
    over: Mapping[str, Any],
    subject_to: str | Iterable[str],
    whole: str | Iterable[str],
    options: Mapping[str, Any],
    executor: Executor | None,
) -> Optimum:
    if not isinstance(over, Mapping) or not over:
        raise SojournError('give the range of each free parameter, such as {"mu": (0.1, 2)}')
    factors = factors_of(model, over)
    named(measure, model.symbolic)
    model, constraints = constrained(model, subject_to)
    intervals = intervals_of(over, [(model, factors)], whole)
    names = (measure, *(side for constraint in constraints for side in constraint.sides))
    wanted = named if needs_simulation(model, names, options["method"]) else with_opposites
    request = StudyRequest(model, factors, partial(wanted, names), options)
    objective = Objective(
        PointSolver(request, executor), intervals, constraints, -1 if maximize else 1
    )
    with task("searching"):
        point, exhaustive = search(objective)
        # The lines that are drawn through the best point may find a better one.
        for restarts_left in range(_MOST_RESTARTS, -1, -1):
            profiles = [profile(objective, point, i, exhaustive) for i in range(len(point))]
            lines = [found.points for found in profiles]
            better = objective.best(np.vstack([point, *lines]))
            if exhaustive or (better == point).all():
                break
            point = descend(objective, better)
            if not restarts_left:
                objective.doubts.append(
                    "the search ran out of points while it still found better ones"
                )
        point = _with_margin(objective, _onto_edges(objective, point, profiles))
        unresolved = tuple(
            (interval.name, interval.plain(low), interval.plain(high))
            for interval, found in zip(intervals, profiles, strict=True)
            for low, high in found.unresolved
        )
        if unresolved:
            where = listing(f"{name} from {a:.6g} to {b:.6g}" for name, a, b in unresolved)
            text = f"the search ran out of points for {where}, where jumps or kinks may hide a"
            objective.doubts.append(
                Note(f"{text} better point", "budget", hint="search a narrower range")
            )
        _check_feasible(objective, point, exhaustive)
        final, notes, method = _confirmed(objective, point, names)
    bounds = {
        interval.name: "low" if x == interval.low else "high"
        for interval, x in zip(intervals, point, strict=True)
        if x in (interval.low, interval.high)
    }
    notes += [*objective.doubts, *_remarks(objective, measure, point, profiles, bounds)]
    if objective.whole.all() and not exhaustive:
        notes.append(f"there are too many designs to try all; {len(objective.known):,} were tried")
    return Optimum(
        model=model.program.title,
        method=widest(objective.solver.methods),
        notes=tuple(notes),
        seed=options["seed"] if objective.solver.is_simulated else None,
        descriptions=descriptions(factors),
        _methods={measure: method},
        measure=measure,
        maximized=maximize,
        parameters=_by_name(objective, point),
        value=float(final.values[0, 0]),
        error=float(final.errors[0, 0]),
        on_bounds=bounds,
        constraints=[(c.text, a, b) for c, (a, b) in zip(constraints, final.sides(), strict=True)],
        evaluations=len(objective.known),
        unresolved=unresolved,
        _profiles={
            interval.name: np.array(
                [line[:, i], objective(line).values[0], objective(line).violation == 0]
            )
            for i, (interval, line) in enumerate(zip(intervals, lines, strict=True))
        },
    )


def _by_name(objective: Objective, point: Sequence[float] | Floats) -> dict[str, float]:
    return {i.name: i.plain(x) for i, x in zip(objective.intervals, point, strict=True)}


def _onto_edges(objective: Objective, point: Floats, profiles: Sequence[Profile]) -> Floats:
    """A real that rounding keeps a hair from a bound or a break is put on it, if as good."""
    for i in np.flatnonzero(~objective.whole).tolist():
        for end in (objective.low[i], objective.high[i], *profiles[i].breaks):
            if 0 < abs(point[i] - end) < _HAIR * (abs(end) or objective.high[i] - objective.low[i]):
                moved = np.where(np.arange(len(point)) == i, end, point)
                seen = objective(np.array([point, moved]))
                if not seen.violation[1] and seen.cost[1] <= seen.cost[0] + seen.cost_errors[0]:
                    point = moved
    return point


def _with_margin(objective: Objective, point: Floats) -> Floats:
    """A hair further inside a constraint, so that it holds whichever way a solver rounds."""

    def is_safe(points: Floats) -> Any:
        seen = objective(points)
        rounding = 4 * EPSILON * np.minimum(np.abs(seen.values[1::2]), np.abs(seen.values[2::2]))
        inside = seen.margins >= seen.margin_errors + rounding
        return (inside | objective.equal).all(axis=0) & (seen.violation == 0)

    free = ~objective.whole & (point > objective.low) & (point < objective.high)
    if objective.solver.is_simulated or not free.any() or is_safe(point)[0]:
        return point
    steps = np.eye(len(point))[free] * objective.scale(point)
    for size in np.logspace(-12, -5, 8):
        near = objective.within(point + size * np.vstack([steps, -steps]))
        if (safe := is_safe(near)).any():
            return objective.best(near[safe])
    return point


def _check_feasible(objective: Objective, point: Floats, exhaustive: bool) -> None:
    seen, where = objective(point), spoken_point(_by_name(objective, point))
    if np.isinf(seen.violation[0]):
        why = objective.failures.get(tuple(point.tolist()), "a measure is undefined, as 0 / 0 is")
        raise SolveError(f"the model has no value at any point that was tried; at {where}: {why}")
    if seen.violation[0]:
        state = "; ".join(
            f"'{c.text}' reads {a:.10g} {c.operator} {b:.10g}"
            for c, (a, b) in zip(objective.constraints, seen.sides(), strict=True)
        )
        claim = "nothing is feasible" if exhaustive else "no feasible point was found"
        hint = "; ".join(objective.doubts) or "widen the ranges, or loosen a constraint"
        raise SolveError(f"{claim}: the nearest is {where}, where {state}", hint)


def _confirmed(
    objective: Objective, point: Floats, names: Sequence[str]
) -> tuple[Evaluations, list[str], str]:
    """The best of many simulated values is lucky, so it is measured again with another seed."""
    request = objective.solver.request
    seed = request.options["seed"] + objective.solver.is_simulated
    again = PointSolver(replace(request, options={**request.options, "seed": seed}))
    found = again.at(point.tolist())
    if found.failures:
        raise SolveError(f"at {spoken_point(_by_name(objective, point))}: {found.failures[0]}")
    seen = objective.evaluations(found.values, found.errors)
    asked = (note for note in found.notes if {*note.measures} & {*names} or not note.measures)
    notes: list[str] = [note for note in asked if note.kind != "computed"]
    if objective.solver.is_simulated:
        what = "the value comes" if "simulation" in found.methods(0) else "the constraints come"
        notes.append(f"{what} from a new simulation of the best point, with seed {seed}")
        spread = seen.margin_errors[:, 0]
        for constraint, margin, error in zip(
            objective.constraints, seen.margins[:, 0], spread, strict=True
        ):
            if margin < error:
                notes.append(f"the simulation cannot tell whether '{constraint.text}' holds there")
    return seen, notes, widest(found.methods(0))


def _remarks(
    objective: Objective,
    measure: str,
    point: Floats,
    profiles: Sequence[Profile],
    bounds: Mapping[str, str],
) -> list[str]:
    notes, best = [], objective(point)
    for i, (interval, (line, breaks, _)) in enumerate(
        zip(objective.intervals, profiles, strict=True)
    ):
        for x in breaks[(breaks != point[i]) & np.isclose(point[i], breaks, _HAIR, 0)][:1]:
            side = "below" if point[i] < x else "above"
            notes.append(f"the best point lies just {side} {interval.name} = {x:.9g}, not at it")
        seen = objective(line)
        allowed = seen.cost_errors + best.cost_errors
        with np.errstate(invalid="ignore"):
            level = (seen.cost == best.cost) | (np.abs(seen.cost - best.cost) <= allowed)
        alike = line[level & (seen.violation == 0), i]
        if len(alike) > 1 and np.ptp(alike) > 1e-3 * objective.scale(point)[i]:
            notes.append(
                f"{measure} is as good, to within its error, at other values of {interval.name}"
                f" from {alike[0]:.6g} to {alike[-1]:.6g}"
            )
    if bounds:
        ends = listing(
            f"the {'upp' if end == 'high' else 'low'}er bound of {n}" for n, end in bounds.items()
        )
        notes.append(f"the best point lies on {ends}; a wider range may hold a better one")
    if objective.failures:
        failed, why = next(iter(objective.failures.items()))
        notes.append(
            f"{len(objective.failures):,} of the points tried have no value, such as"
            f" {spoken_point(_by_name(objective, failed))}: {why}"
        )
    return notes
