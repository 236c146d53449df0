"""Measures against time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sojourn.compiler.host import isolated
from sojourn.compiler.numerics.arrays import Floats
from sojourn.runtime.results.notes import Note
from sojourn.runtime.results.result import MeasureArrays


@isolated
@dataclass(frozen=True, eq=False, repr=False)
class Curve(MeasureArrays):
    """A mapping from the name of a measure to its values, one for each of `times`."""

    model: str
    """Its title."""
    method: str
    parameters: Mapping[str, Any]
    times: Floats
    total: bool
    """Whether each value is summed over (0, t]."""
    _values: Mapping[str, Floats]
    _errors: Mapping[str, Floats]
    notes: tuple[Note, ...] = ()
    seed: int | None = None
    simulation: Mapping[str, Any] = field(default_factory=dict)
    _methods: Mapping[str, str] | None = None

    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure; also saved, if a path to an SVG, PNG or PDF file is given."""
        from sojourn.render.plots.curve_plot import curve_plot

        return curve_plot(self, path)

    def __repr__(self) -> str:
        return f"<Curve of {self.model!r} ({self.method}): {list(self)} at {len(self.times)} times>"

    def _repr_html_(self) -> str:
        from sojourn.render.views.curve_view import curve_html

        return curve_html(self)
