"""The best parameters within bounds and under constraints."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sojourn.compiler.additions import constrained
from sojourn.compiler.arithmetic import EPSILON
from sojourn.compiler.evaluation import Floats
from sojourn.compiler.model import CompiledModel
from sojourn.compiler.progress import task
from sojourn.dsl.diagnostics import SojournError, SolveError, listing
from sojourn.runtime.studies.intervals import intervals_of
from sojourn.runtime.studies.knobs import descriptions, knobs_of, spoken_point
from sojourn.runtime.studies.landscape import Landscape, Marks
from sojourn.runtime.studies.outcomes import Optimum
from sojourn.runtime.studies.points import PointSolver, widest
from sojourn.runtime.studies.profiles import Profile, profile
from sojourn.runtime.studies.question import Question, named, needs_simulation, with_opposites
from sojourn.runtime.studies.search import descend, search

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
    knobs = knobs_of(model, over)
    named(measure, model.symbolic)
    model, constraints = constrained(model, subject_to)
    intervals = intervals_of(over, [(model, knobs)], whole)
    names = (measure, *(side for constraint in constraints for side in constraint.sides))
    wanted = named if needs_simulation(model, names, options["method"]) else with_opposites
    question = Question(model, knobs, partial(wanted, names), options)
    land = Landscape(PointSolver(question, executor), intervals, constraints, -1 if maximize else 1)
    with task("searching"):
        point, exhaustive = search(land)
        # The lines that are drawn through the best point may find a better one.
        for restarts_left in range(_MOST_RESTARTS, -1, -1):
            profiles = [profile(land, point, i, exhaustive) for i in range(len(point))]
            lines = [found.points for found in profiles]
            better = land.best(np.vstack([point, *lines]))
            if exhaustive or (better == point).all():
                break
            point = descend(land, better)
            if not restarts_left:
                land.doubts.append("the search ran out of points while it still found better ones")
        point = _with_margin(land, _onto_edges(land, point, profiles))
        unresolved = tuple(
            (interval.name, interval.plain(low), interval.plain(high))
            for interval, found in zip(intervals, profiles, strict=True)
            for low, high in found.unresolved
        )
        if unresolved:
            where = listing(f"{name} from {a:.6g} to {b:.6g}" for name, a, b in unresolved)
            land.doubts.append(
                f"the search ran out of points for {where}, where jumps or kinks may hide a better"
                " point; search a narrower range"
            )
        _check_feasible(land, point, exhaustive)
        final, notes = _confirmed(land, point)
    bounds = {
        interval.name: "low" if x == interval.low else "high"
        for interval, x in zip(intervals, point, strict=True)
        if x in (interval.low, interval.high)
    }
    notes += [*land.doubts, *_remarks(land, measure, point, profiles, bounds)]
    if land.whole.all() and not exhaustive:
        notes.append(f"there are too many designs to try all; {len(land.known):,} were tried")
    return Optimum(
        model=model.program.title,
        method=widest(land.solver.methods),
        notes=tuple(notes),
        seed=options["seed"] if land.solver.is_simulated else None,
        descriptions=descriptions(knobs),
        measure=measure,
        maximized=maximize,
        parameters=_by_name(land, point),
        value=float(final.values[0, 0]),
        error=float(final.errors[0, 0]),
        on_bounds=bounds,
        constraints=[(c.text, a, b) for c, (a, b) in zip(constraints, final.sides(), strict=True)],
        evaluations=len(land.known),
        unresolved=unresolved,
        _profiles={
            interval.name: np.array([line[:, i], land(line).values[0], land(line).violation == 0])
            for i, (interval, line) in enumerate(zip(intervals, lines, strict=True))
        },
    )


def _by_name(land: Landscape, point: Sequence[float] | Floats) -> dict[str, float]:
    return {i.name: i.plain(x) for i, x in zip(land.intervals, point, strict=True)}


def _onto_edges(land: Landscape, point: Floats, profiles: Sequence[Profile]) -> Floats:
    """A real that rounding keeps a hair from a bound or a break is put on it, if as good."""
    for i in np.flatnonzero(~land.whole).tolist():
        for end in (land.low[i], land.high[i], *profiles[i].breaks):
            if 0 < abs(point[i] - end) < _HAIR * (abs(end) or land.high[i] - land.low[i]):
                moved = np.where(np.arange(len(point)) == i, end, point)
                marks = land(np.array([point, moved]))
                if not marks.violation[1] and marks.cost[1] <= marks.cost[0] + marks.cost_errors[0]:
                    point = moved
    return point


def _with_margin(land: Landscape, point: Floats) -> Floats:
    """A hair further inside a constraint, so that it holds whichever way a solver rounds."""

    def is_safe(points: Floats) -> Any:
        marks = land(points)
        rounding = 4 * EPSILON * np.minimum(np.abs(marks.values[1::2]), np.abs(marks.values[2::2]))
        inside = marks.margins >= marks.margin_errors + rounding
        return (inside | land.equal).all(axis=0) & (marks.violation == 0)

    free = ~land.whole & (point > land.low) & (point < land.high)
    if land.solver.is_simulated or not free.any() or is_safe(point)[0]:
        return point
    steps = np.eye(len(point))[free] * land.scale(point)
    for size in np.logspace(-12, -5, 8):
        near = land.within(point + size * np.vstack([steps, -steps]))
        if (safe := is_safe(near)).any():
            return land.best(near[safe])
    return point


def _check_feasible(land: Landscape, point: Floats, exhaustive: bool) -> None:
    marks, where = land(point), spoken_point(_by_name(land, point))
    if np.isinf(marks.violation[0]):
        why = land.failures.get(tuple(point.tolist()), "a measure is undefined, as 0 / 0 is")
        raise SolveError(f"the model has no value at any point that was tried; at {where}: {why}")
    if marks.violation[0]:
        state = "; ".join(
            f"'{c.text}' reads {a:.10g} {c.operator} {b:.10g}"
            for c, (a, b) in zip(land.constraints, marks.sides(), strict=True)
        )
        claim = "nothing is feasible" if exhaustive else "no feasible point was found"
        hint = "; ".join(land.doubts) or "widen the ranges, or loosen a constraint"
        raise SolveError(f"{claim}: the nearest is {where}, where {state}\n  hint: {hint}")


def _confirmed(land: Landscape, point: Floats) -> tuple[Marks, list[str]]:
    """The best of many simulated values is lucky, so it is measured again with another seed."""
    question = land.solver.question
    seed = question.options["seed"] + land.solver.is_simulated
    again = PointSolver(replace(question, options={**question.options, "seed": seed}))
    found = again.at(point.tolist())
    if found.failures:
        raise SolveError(f"at {spoken_point(_by_name(land, point))}: {found.failures[0]}")
    marks = land.marks(found.values, found.errors)
    notes = list(found.notes)
    if land.solver.is_simulated:
        notes.append(f"the value comes from a new simulation of the best point, with seed {seed}")
        spread = marks.margin_errors[:, 0]
        for constraint, margin, error in zip(
            land.constraints, marks.margins[:, 0], spread, strict=True
        ):
            if margin < error:
                notes.append(f"the simulation cannot tell whether '{constraint.text}' holds there")
    return marks, notes


def _remarks(
    land: Landscape,
    measure: str,
    point: Floats,
    profiles: Sequence[Profile],
    bounds: Mapping[str, str],
) -> list[str]:
    notes, best = [], land(point)
    for i, (interval, (line, breaks, _)) in enumerate(zip(land.intervals, profiles, strict=True)):
        for x in breaks[(breaks != point[i]) & np.isclose(point[i], breaks, _HAIR, 0)][:1]:
            side = "below" if point[i] < x else "above"
            notes.append(f"the best point lies just {side} {interval.name} = {x:.9g}, not at it")
        marks = land(line)
        allowed = marks.cost_errors + best.cost_errors
        with np.errstate(invalid="ignore"):
            level = (marks.cost == best.cost) | (np.abs(marks.cost - best.cost) <= allowed)
        alike = line[level & (marks.violation == 0), i]
        if len(alike) > 1 and np.ptp(alike) > 1e-3 * land.scale(point)[i]:
            notes.append(
                f"{measure} is as good, to within its error, at other values of {interval.name}"
                f" from {alike[0]:.6g} to {alike[-1]:.6g}"
            )
    if bounds:
        ends = listing(
            f"the {'upp' if end == 'high' else 'low'}er bound of {n}" for n, end in bounds.items()
        )
        notes.append(f"the best point lies on {ends}; a wider range may hold a better one")
    if land.failures:
        failed, why = next(iter(land.failures.items()))
        notes.append(
            f"{len(land.failures):,} of the points tried have no value, such as"
            f" {spoken_point(_by_name(land, failed))}: {why}"
        )
    return notes
