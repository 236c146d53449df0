"""What must hold over time for any model, judged by the reported errors alone.

SOJOURN_TEST_SCALE multiplies the number of random models.
"""

from functools import partial

import numpy as np
import pytest
from random_models import FIXED_LAWS, ROUGH_LAWS, SMOOTH_LAWS, TimedModel
from support import SCALE

import sojourn
from sojourn.runtime.transient.problem import OutOfReach
from sojourn.runtime.transient.renewal import dense, fourier, solve
from sojourn.runtime.transient.renewal.matrix_free import solve_matrix_free

NAMES = ["inside", "into", "out"]


def seeds(name, count):
    return pytest.mark.parametrize("seed", [f"{name}{i}" for i in range(count * SCALE)])


def measures(model):
    """Those of a first passage come from a process of their own."""
    return NAMES if model.draw.random() < 0.75 else ["reliability", "unreliability"]


def curve(model, times, names, total=False):
    """Values and errors, with a row a measure. Only the further seeds may be refused."""
    try:
        found = sojourn.loads(model.text).curve(times, names, total=total, method="exact")
    except OutOfReach as refusal:
        if SCALE == 1:
            raise
        pytest.skip(refusal.reason)
    return np.array([found[n] for n in names]), np.array([found.error(n) for n in names])


def agree(model, one, other, error):
    """Infinite and undefined values must be so in both."""
    __tracebackhide__ = True
    with np.errstate(invalid="ignore"):
        near = np.abs(one - other) <= error + 1e-15 * np.minimum(np.abs(one), np.abs(other))
    same = (one == other) | (np.isnan(one) & np.isnan(other))
    assert np.all(near | same), f"{one} is not {other} within {error}, for\n{model.text}"


@seeds("alone", 2)
def test_a_value_does_not_depend_on_what_else_is_asked(seed):
    model = TimedModel.of(seed)
    time, total, names = model.time(), model.draw.random() < 0.25, measures(model)
    value, error = curve(model, [0, time, time + model.time() / 4], names, total)
    for column, when in enumerate([0, time]):
        row = model.draw.randrange(len(names))
        alone, own = curve(model, [when], [names[row]], total)
        agree(model, alone[0, 0], value[row, column], own[0, 0] + error[row, column])


@seeds("total", 2)
def test_a_total_is_the_integral_of_the_curve(seed):
    model = TimedModel.of(seed)
    whole, names = model.draw.randint(1, 3), measures(model)
    # Between two multiples of the unit, or up the flank of a narrow law.
    low, high = model.draw.choice(
        [(0.7, 0.3), (4 * model.width * whole, 3.1 * model.width * whole)]
    )
    ends = model.unit * (whole - np.array([low, high]))
    times, weights = clenshaw_curtis(*ends, 32)
    value, error = curve(model, times, names)
    totals, errors = curve(model, ends, names, total=True)
    integral, rougher = value @ weights, value[:, ::2] @ clenshaw_curtis(*ends, 16)[1]
    doubt = np.abs(integral - rougher) + error @ weights + errors.sum(axis=1)
    agree(model, totals[:, 1] - totals[:, 0], integral, doubt)


def clenshaw_curtis(low, high, panels):
    nodes = -np.cos(np.pi * np.arange(panels + 1) / panels)
    polynomials = np.polynomial.legendre.legvander(nodes, panels)
    weights = np.linalg.solve(polynomials.T, np.eye(panels + 1)[0])
    return np.interp(nodes, [-1, 1], [low, high]), weights * (high - low)


@seeds("late", 2)
def test_a_late_curve_meets_the_long_run(seed):
    # Narrow laws take thousands of periods to smooth out, and fixed times may never do.
    periodic = int(seed[-1]) % 2
    model = TimedModel.of(seed, *([[FIXED_LAWS], ()] if periodic else [[SMOOTH_LAWS, ROUGH_LAWS]]))
    late = 1e15 * model.unit
    result = sojourn.loads(model.text).solve(NAMES, method="exact")
    value, error = curve(model, [late], NAMES, total=periodic)
    span = late if periodic else 1
    for row, name in enumerate(NAMES):
        # A total keeps what the start adds, which is at most some mean times between rare events.
        start = periodic * 1e5 * (model.unit if name == "inside" else 1)
        doubt = error[row, 0] + result.error(name) * span + start
        agree(model, value[row, 0], result[name] * span, doubt)


@seeds("flow", 2)
def test_the_flow_in_less_the_flow_out_is_the_change_in_probability(seed):
    model = TimedModel.of(seed)
    times = [0, model.time(), model.time()]
    (inside,), (error,) = curve(model, times, ["inside"])
    (into, out), errors = curve(model, times, ["into", "out"], total=True)
    agree(model, into - out, inside - inside[0], errors.sum(axis=0) + error + error[0])


@seeds("free", 3)
def test_the_solver_of_large_models_agrees_with_the_table(seed, monkeypatch):
    model = TimedModel.of(seed, [SMOOTH_LAWS, ROUGH_LAWS, FIXED_LAWS], ())
    times, total, names = [0, model.unit, model.time()], model.draw.random() < 0.3, measures(model)
    value, error = curve(model, times, names, total)
    monkeypatch.setattr(solve, "solve_dense", partial(solve_matrix_free, work=1e11))
    try:
        other, own = curve(model, times, names, total)
    except OutOfReach as refusal:
        assert "may take no time" in refusal.reason
    else:
        agree(model, other, value, error + own)


@seeds("grid", 3)
def test_the_grid_agrees_with_the_panels(seed, monkeypatch):
    model = TimedModel.of(seed)
    times, total, names = [0, model.unit, model.time()], model.draw.random() < 0.3, measures(model)
    value, error = curve(model, times, names, total)
    monkeypatch.setattr(dense, "_by_best_method", dense._on_grids)
    # However coarse the grid, its error must cover what it misses.
    monkeypatch.setattr(fourier, "_MOST_WORK", model.draw.choice([1e5, 1e6]))
    monkeypatch.setattr(fourier, "_ACCEPTABLE", 1e100)
    monkeypatch.setattr(fourier, "_RUNS", 1e-100)
    other, own = curve(model, times, names, total)
    agree(model, other, value, error + own)
