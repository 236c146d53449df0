"""Each sparse method against the textbook's elimination, or detailed balance."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

from sojourn.compiler.numerics.csr import jump_chain
from sojourn.dsl.diagnostics import SolveError
from sojourn.runtime.stationary import aggregation, choice, gauss_seidel, krylov, nested_dissection

_spec = importlib.util.spec_from_file_location("chains", Path(__file__).with_name("chains.py"))
chains = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(chains)

METHODS = {
    "elimination": lambda jumps: choice._eliminated(jumps, 1e12),
    "iteration": lambda jumps: krylov.by_iteration(gauss_seidel.GaussSeidel(jumps), 0),
    "aggregation": lambda jumps: aggregation.by_aggregation(
        jumps, gauss_seidel.GaussSeidel(jumps), 0
    ),
}

SHAPES = {
    "line": lambda decades, random: chains.rough((200,), decades, random),
    "sheet": lambda decades, random: chains.rough((16, 18), decades, random),
    "block": lambda decades, random: chains.rough((6, 7, 7), decades, random),
    "units": lambda decades, random: chains.components(8, decades, random),
    "few clusters": lambda decades, random: chains.clustered(3, 80, 10.0**-decades, random),
    "many clusters": lambda decades, random: chains.clustered(50, 5, 10.0**-decades, random),
}


def solved(method, rates):
    jumps, speed = jump_chain(rates)
    found = METHODS[method](jumps)
    return found and choice.shares(*found, speed)


def assert_covers(found, expected, tolerance=None):
    vector, errors = found
    assert (np.abs(vector - expected) <= errors + 1e-14 * expected).all()
    if tolerance:
        assert (errors <= tolerance * expected + 1e-200).all()


@pytest.mark.parametrize("decades", [1, 6, 14])
@pytest.mark.parametrize("shape", SHAPES)
def test_no_method_claims_more_than_it_has(shape, decades, monkeypatch):
    monkeypatch.setattr(nested_dissection, "_NARROW_BAND", 20)
    monkeypatch.setattr(nested_dissection, "_LEAF", 24)
    monkeypatch.setattr(aggregation, "_COARSEST", 24)
    rates = SHAPES[shape](decades, np.random.default_rng(decades))
    expected = chains.textbook(rates)
    assert_covers(solved("elimination", rates), expected, 1e-12)
    if found := solved("iteration", rates):
        assert_covers(found, expected)
    else:
        assert decades > 1 or shape in ("line", "many clusters")
    if shape != "line":
        assert_covers(solved("aggregation", rates), expected, 1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_well_behind_a_high_ridge_is_not_missed(method):
    # Almost all the time is spent beyond a ridge of 1e-40, which a start at 0 does not show.
    along = np.interp(np.arange(40), [0, 20, 39], [0, -92, 10])
    rates, expected = chains.reversible((40, 6), np.repeat(along, 6))
    found = solved(method, rates)
    if found or method != "iteration":
        assert_covers(found, expected, None if method == "iteration" else 1e-9)


@pytest.mark.parametrize("peak", [0, 1234, 2999])
@pytest.mark.parametrize("width", [1, 5])
def test_shares_that_fall_far_below_floating_point(peak, width):
    logs = np.repeat(-2.0 * np.abs(np.arange(3000) - peak), width)
    rates, expected = chains.reversible((3000, width), logs)
    assert_covers(choice.stationary(rates), expected, 1e-12)


def test_two_wells_that_floating_point_cannot_compare_are_refused():
    along = np.interp(np.arange(3000), [0, 1500, 2999], [0, -3000, 0])
    with pytest.raises(SolveError, match="floating point"):
        choice.stationary(chains.reversible((3000,), along)[0])


def test_iteration_keeps_the_digits_of_tiny_shares():
    shape = (14, 14, 14)
    rates, expected = chains.reversible(shape, -20.0 * np.indices(shape).sum(axis=0).ravel())
    assert_covers(solved("iteration", rates), expected, 1e-10)


def test_sweeps_do_not_depend_on_scipys_private_routine(monkeypatch):
    monkeypatch.setattr(gauss_seidel, "_product_substitutes", lambda: False)
    rates = chains.rough((2,) * 6, 1, np.random.default_rng(0))
    assert_covers(solved("iteration", rates), chains.textbook(rates), 1e-9)


def test_a_stalled_method_hands_over_and_the_last_one_raises(monkeypatch):
    rates = chains.components(9, 14, np.random.default_rng(3))
    expected = chains.textbook(rates)
    monkeypatch.setattr(choice, "_eliminated", lambda *_: None)
    assert solved("iteration", rates) is None
    assert_covers(choice.stationary(rates), expected, 1e-9)
    monkeypatch.setattr(aggregation, "_MOST_CYCLES", 1)
    with pytest.raises(SolveError, match=r"512 states.*\n.*hint"):
        choice.stationary(rates)


def test_elimination_declines_what_would_fill_too_much():
    jumps, _ = jump_chain(chains.rough((2,) * 12, 1, np.random.default_rng(0)))
    assert nested_dissection.dissect(jumps, nested_dissection.Budget(1e8, 1e9)) is None
    assert nested_dissection.dissect(jumps, nested_dissection.Budget(1e12, 1e5)) is None
