"""What the studies give. All of them pickle, show in a notebook, and plot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sojourn.compiler.binding.overrides import find_name
from sojourn.compiler.host import isolated
from sojourn.compiler.numerics.arrays import Booleans, Floats
from sojourn.compiler.regeneration.classification import METHODS
from sojourn.dsl.diagnostics import SojournError
from sojourn.dsl.wording import listing
from sojourn.runtime.results.columns import error_headings, measure_headings
from sojourn.runtime.results.notes import as_note
from sojourn.runtime.results.result import MeasureArrays, UnknownMeasure, key_for


@isolated
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Study:
    model: str
    """Its title."""
    method: str
    """The widest that any point needed."""
    notes: tuple[str, ...] = ()
    seed: int | None = None
    """Of every simulated point; None if there is none."""
    descriptions: Mapping[str, str] = field(default_factory=dict)
    """What the file says of the varied parameters."""
    _methods: Mapping[str, str] | None = None
    """The widest for each measure."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(map(as_note, self.notes)))

    def _method_of(self, measure: str) -> str:
        return (self._methods or {}).get(measure, self.method)

    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure; also saved, if a path to an SVG, PNG or PDF file is given."""
        from sojourn.render.plots.study_plots import study_plot

        return study_plot(self, path)

    def _repr_html_(self) -> str:
        from sojourn.render.views.study_views import study_text

        return study_text(self, "html")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model!r} ({self.method}): {self._gist()}>"

    def _gist(self) -> str:
        return ""


class Failure(NamedTuple):
    point: dict[str, Any]
    reason: str


@isolated
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(_Study, MeasureArrays):
    """A mapping from the name of a measure to its values, with an axis for each parameter.

    A point that is in `failures`, or not `finished`, holds NaN.
    """

    over: Mapping[str, Sequence[Any]]
    """The values of each parameter, by the name as it was typed."""
    finished: Booleans
    failures: tuple[Failure, ...]
    _values: Mapping[str, Floats]
    _errors: Mapping[str, Floats]
    _point_methods: Mapping[str, Any] | None = None
    """For each measure and point, an index into `METHODS`."""

    def _methods_along(self, measure: str) -> Any:
        """The name of the method at each point; None where it is invalid."""
        if self._point_methods is None:
            return np.full(self.finished.shape, self.method, dtype=object)
        return np.array([*METHODS, None], dtype=object)[self._point_methods[measure]]

    def _columns(self, errors: bool) -> list[tuple[str, Any]]:
        """The parameters and the measures at the finished points."""
        places = np.nonzero(self.finished)
        columns: list[tuple[str, Any]] = []
        for (name, values), place in zip(self.over.items(), places, strict=True):
            columns.append((name, np.fromiter(values, object, len(values))[place]))
        headings = measure_headings(self, self.over)
        columns += [(headings[name], values[places]) for name, values in self._values.items()]
        if errors or self.seed is not None:
            headings = error_headings(self, self.over)
            columns += [(headings[name], error[places]) for name, error in self._errors.items()]
        return columns

    def to_pandas(self, errors: bool = False) -> Any:
        """A frame with a row for each point. A simulated sweep always has `NAME_error` columns."""
        try:
            import pandas
        except ImportError:
            raise SojournError(
                "a data frame needs pandas, which is not installed",
                "install pandas, or read the arrays as sweep['availability']",
            ) from None
        series = [pandas.Series(values, name=name) for name, values in self._columns(errors)]
        return pandas.concat(series, axis=1).infer_objects()

    def to_latex(self) -> str:
        """LaTeX tables; with two parameters, a two-way table for each measure."""
        from sojourn.render.views.sweep_view import sweep_text

        return sweep_text(self, "latex")

    def plot(self, path: Any = None, kind: str = "auto") -> Any:
        """A matplotlib figure, saved if a path is given. `kind` may be `curves` or `heatmap`."""
        from sojourn.render.plots.sweep_plots import sweep_plot

        return sweep_plot(self, path, kind)

    def _repr_html_(self) -> str:
        from sojourn.render.views.sweep_view import sweep_text

        return sweep_text(self, "html")

    def _gist(self) -> str:
        sizes = " x ".join(f"{len(values)} of {name}" for name, values in self.over.items())
        return f"{list(self)} at {sizes}" + f", {len(self.failures)} invalid" * bool(self.failures)


class SweepInterrupted(KeyboardInterrupt):
    """Ctrl-C during a sweep. `partial` holds the points that were finished."""

    def __init__(self, partial: Sweep) -> None:
        super().__init__(partial)
        self.partial = partial


class Stretch(NamedTuple):
    low: float
    high: float
    higher: str | None
    """One of the comparison's `names`; None where the two cannot be told apart."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(_Study):
    """Where a measure of one model passes that of another, or passes a level."""

    measure: str
    parameter: str
    names: tuple[str, str]
    """Of the two models; for a level, `measure` and `level`."""
    crossings: list[float]
    """For a whole-number parameter, the first value at which the old order no longer holds."""
    errors: list[float]
    """Absolute, for each crossing."""
    ranges: list[Stretch]
    """They leave out what is `unresolved`."""
    level: float | None = None
    jumps: tuple[float, ...] = ()
    """Where the order changes by a jump or a pole. These are not among the `crossings`."""
    unresolved: tuple[tuple[float, float], ...] = ()
    """The stretches in which the search ran out of points; they may hold any crossings."""
    _samples: Floats
    """Rows: the parameter, the two values, the error of their difference, and that difference."""

    def _gist(self) -> str:
        rest = f", unresolved in {list(self.unresolved)}" * bool(self.unresolved)
        return f"{self.measure} crosses at {self.parameter} in {self.crossings}{rest}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Boundary(_Study):
    """A comparison along a second parameter, for each of some values of a first."""

    parameter: str
    values: list[float]
    comparisons: list[Comparison]

    def _gist(self) -> str:
        first = self.comparisons[0]
        return f"{first.measure} over {self.parameter} and {first.parameter}"


class Influence(NamedTuple):
    derivative: float
    elasticity: float
    """The relative change of the measure for a relative change of the parameter."""
    error: float
    """Absolute, of the derivative."""
    elasticity_error: float


class Ranking(dict[str, Influence]):
    """From parameter to influence, the largest elasticity first. Greek may be spelled out."""

    def __missing__(self, name: str) -> Influence:
        if (found := find_name(name, self)) is None:
            known = listing(self, most=30) or "none"
            raise UnknownMeasure(f"there is no derivative by '{name}'", f"it has {known}")
        return self[found]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(_Study, Mapping[str, Ranking]):
    """A mapping from the name of a measure to the influence of each parameter on it."""

    parameters: Mapping[str, float]
    _rankings: Mapping[str, Ranking]

    def __getitem__(self, name: str) -> Ranking:
        return Ranking(self._rankings[key_for(name, self._rankings)])

    def __iter__(self) -> Iterator[str]:
        return iter(self._rankings)

    def __len__(self) -> int:
        return len(self._rankings)

    def _gist(self) -> str:
        return f"{list(self)} by {list(self.parameters)}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(_Study):
    """The best feasible point that was found."""

    measure: str
    maximized: bool
    parameters: dict[str, float]
    """By the names as they were typed."""
    value: float
    error: float
    on_bounds: dict[str, str]
    """`low` or `high`, for each parameter that lies on a bound."""
    constraints: list[tuple[str, float, float]]
    """Each comparison, with its two sides at the best point."""
    evaluations: int
    unresolved: tuple[tuple[str, float, float], ...] = ()
    """Parameters, each with a stretch in which the search ran out of points."""
    _profiles: Mapping[str, Floats]
    """Along each parameter through the best point. Rows: it, the measure, and 1 where feasible."""

    def _gist(self) -> str:
        return f"{self.measure} = {self.value} at {self.parameters}"
