"""Measures on a full grid of parameter values."""

import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from sojourn.compiler.model import CompiledModel
from sojourn.compiler.numerics.arrays import Integers
from sojourn.compiler.regeneration.classification import widest
from sojourn.dsl.diagnostics import SojournError
from sojourn.runtime.measure_names import Names
from sojourn.runtime.results.studies import Failure, Sweep, SweepInterrupted
from sojourn.runtime.studies.factors import descriptions, factors_of, spoken_point, with_time
from sojourn.runtime.studies.point_solver import Answers, PointSolver
from sojourn.runtime.studies.request import StudyRequest, named

_MOST_NOTES = 12
"""Notes that name a number may differ at every point."""


def sweep(
    model: CompiledModel,
    over: Mapping[str, Any],
    measures: Names,
    options: Mapping[str, Any],
    executor: Executor | None,
) -> Sweep:
    if not isinstance(over, Mapping) or not over:
        raise SojournError('give the values to sweep over, such as {"lambda": [0.01, 0.02]}')
    model = with_time(model, over)
    factors = factors_of(model, over)
    names = tuple(named(measures, model.symbolic))
    axes = _axes(over, model.limits.points)
    shape = tuple(map(len, axes.values()))
    arrays = [_array(values) for values in axes.values()]

    def columns_at(points: Integers) -> list[Any]:
        return [a[place] for a, place in zip(arrays, np.unravel_index(points, shape), strict=True)]

    def outcome() -> Sweep:
        failures = tuple(
            Failure(_point(axes, i), why) for i, why in sorted(answers.failures.items())
        )
        return Sweep(
            model=model.program.title,
            method=widest(answers.methods()),
            notes=_notes(answers, axes),
            seed=options["seed"] if "simulation" in answers.methods() else None,
            descriptions=descriptions(factors),
            over=axes,
            finished=answers.done.reshape(shape),
            failures=failures,
            _values=dict(zip(names, answers.values.reshape(-1, *shape), strict=True)),
            _errors=dict(zip(names, answers.errors.reshape(-1, *shape), strict=True)),
            _methods={name: widest(answers.methods(i)) for i, name in enumerate(names)},
            _point_methods=dict(
                zip(names, answers.method_numbers.reshape(-1, *shape), strict=True)
            ),
        )

    solver = PointSolver(StudyRequest(model, factors, partial(named, names), options), executor)
    answers = Answers.blank(len(names), math.prod(shape))
    try:
        solver.fill(answers, columns_at)
    except KeyboardInterrupt:
        raise SweepInterrupted(outcome()) from None
    return outcome()


def check_size(counts: Sequence[int], most: int) -> None:
    if (total := math.prod(counts)) > most:
        product = " x ".join(f"{count:,}" for count in counts) + " = " if counts[1:] else ""
        raise SojournError(
            f"a sweep of {product}{total:,} points is past the limit of {most:,}",
            "take fewer values; from Python, sojourn.Limits(points=...) raises the limit",
        )


def _axes(over: Mapping[str, Any], most: int) -> dict[str, tuple[Any, ...]]:
    """Counts the points before it copies any of them."""
    given: dict[str, Any] = {}
    for name, values in over.items():
        is_scalar = isinstance(values, np.ndarray) and not values.ndim
        if (
            is_scalar
            or isinstance(values, str | bytes | Mapping)
            or not isinstance(values, Iterable)
        ):
            raise SojournError(
                f"the values of '{name}' must be a list or an array, not {type(values).__name__}"
            )
        if isinstance(values, range) and values[most:]:
            check_size([(values[-1] - values[0]) // values.step + 1], most)
        given[str(name)] = values if isinstance(values, Sized) else list(islice(values, most + 1))
        if not len(given[str(name)]):
            raise SojournError(f"'{name}' has no values to sweep over", "give at least one")
    check_size([len(values) for values in given.values()], most)
    return {
        name: tuple(values.tolist() if isinstance(values, np.ndarray) else map(_plain, values))
        for name, values in given.items()
    }


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _array(values: Sequence[Any]) -> Any:
    kinds = set(map(type, values))
    if kinds == {float} or (kinds <= {int, float} and all(abs(x) < 2**53 for x in values)):
        return np.array(values, dtype=float)
    return np.fromiter(values, object, len(values))


def _point(axes: Mapping[str, Sequence[Any]], index: int) -> dict[str, Any]:
    places = np.unravel_index(index, tuple(map(len, axes.values())))
    return {name: values[int(i)] for (name, values), i in zip(axes.items(), places, strict=True)}


def _notes(answers: Answers, axes: Mapping[str, Sequence[Any]]) -> tuple[str, ...]:
    """Each note once, with the place where it holds unless that is everywhere."""
    solved = int(answers.done.sum()) - len(answers.failures)
    notes: list[str] = []
    for note, (first, count) in sorted(answers.notes.items(), key=lambda item: item[1][0]):
        others = f" and {count - 1:,} other point{'s' * (count > 2)}" * (count > 1)
        place = f"at {spoken_point(_point(axes, first))}{others}: " * (count < solved)
        notes.append(note.after(place))
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES:,} more notes are left out"]
    return tuple(notes)
