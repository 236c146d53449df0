"""Slopes of a simulated model, from pairs of runs that share their random numbers."""

from dataclasses import replace

import numpy as np

from sojourn.compiler.numerics.arrays import Floats
from sojourn.dsl.diagnostics import SojournError
from sojourn.runtime.studies.factors import number_of
from sojourn.runtime.studies.request import StudyRequest

STEP = 0.05
"""Relative. Long enough to stand out of the noise, and short enough that curvature hardly shows."""
_PAIRS = 10
"""Their scatter gives the interval; more would leave each with too few runs."""
_STUDENT = 2.2622
"""The 97.5% point of Student's t with 9 degrees of freedom."""
_RUNS = 100_000
"""In all, by default. A fixed count lets both ends share their random numbers."""


def simulated_slopes(request: StudyRequest) -> tuple[Floats, Floats]:
    """By the request's one parameter, with half their 95% intervals.

    The runs are split into independent pairs, whose spread shows what the shared numbers gain.
    """
    x = number_of(request.model, request.factors[0])
    if not x:
        raise SojournError("a simulation needs a step in proportion to it, and it is 0")
    ends, failure = [], ""
    for end in (x * (1 - STEP), x * (1 + STEP)):
        try:
            ends.append((end, request.bound([end])))
        except SojournError as error:
            ends.append((x, request.model))
            failure = error._in_one_line()
    (low, below), (high, above) = ends
    if low == high:
        raise SojournError(failure)
    options = {**request.options, "method": "simulate"}
    options.pop("precision", None)
    options["runs"] = max(options.get("runs", _RUNS) // _PAIRS, 100)
    pairs = []
    for seed in np.random.SeedSequence(options["seed"]).generate_state(_PAIRS).tolist():
        pair = replace(request, options={**options, "seed": seed})
        results = [pair.answer(end) for end in (below, above)]
        pairs.append([[(found[name], found.error(name)) for name in found] for found in results])
    values, errors = np.moveaxis(np.array(pairs), -1, 0)
    with np.errstate(invalid="ignore"):
        quotients = (values[:, 1] - values[:, 0]) / (high - low)
        scatter = _STUDENT * np.std(quotients, 0, ddof=1) / np.sqrt(_PAIRS)
        # A value that no seed moves is a mere bound, and its scatter says nothing.
        unmoved = np.where((values == values[0]).all(axis=0), errors.max(axis=0), 0)
        return np.mean(quotients, 0), scatter + unmoved.sum(axis=0) / abs(high - low)
