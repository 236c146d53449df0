"""Large regenerative models, with and without their kernel."""

import mpmath
import numpy as np
import pytest

import sojourn
from sojourn.compiler.regeneration.classification import exact_process, in_stages
from sojourn.dsl.diagnostics import SolveError
from sojourn.runtime.exact import Exact
from sojourn.runtime.longrun import embedded, matrix_free

QUEUE = """
activity repair ~ deterministic(1)
var x: 0..{n} = 0
down when x > {k}
when x < {n} -> x += 1 rate {load}
when x > 0 -> x -= 1 on repair
"""

POOLS = """
activity repair ~ {law}
var x: 0..7 = 0
var y: 0..7 = 0
var gone: 0..2 = 0
down when x + y > 3 or gone == 2
when x < 7 -> x += 1 rate (7 - x) * 0.004
when y < 7 -> y += 1 rate (7 - y) * 0.007
when x > 0 -> x -= 1 on repair
when x == 0 and y > 0 -> y -= 1 on repair
when x > 2 -> x -= 1 rate 0.3 restart repair
when x == 2 and gone == 0 -> {{(gone = 1): 0.3, (gone = 2): 0.7}} rate {loss}
measure repairs = frequency(repair)
measure full = fraction(x + y == 14)
"""


@pytest.fixture
def without_kernel(monkeypatch):
    def refuse(process):
        raise SolveError("no kernel")

    monkeypatch.setattr(embedded, "_LEAST_MATRIX_FREE", 0)
    monkeypatch.setattr(embedded, "kernel_seconds", lambda process: np.inf)
    monkeypatch.setattr(embedded, "integrated_kernel", refuse)


def beyond(load, k):
    """P(more than k in an M/D/1 queue), by the classical alternating sum in 200 digits."""
    with mpmath.workdps(200):
        r = mpmath.mpf(str(load))
        terms = (
            (-j * r) ** (k - j) * mpmath.exp(j * r) / mpmath.factorial(k - j) for j in range(k + 1)
        )
        return float(1 - (1 - r) * mpmath.fsum(terms))


@pytest.mark.parametrize(("n", "load"), [(1500, 0.9), (600, 0.3)])
def test_a_long_queue_with_fixed_service(n, load):
    result = sojourn.loads(QUEUE.format(n=n, k=40, load=load)).solve(["unavailability"])
    expected = beyond(load, 40)
    assert abs(result["unavailability"] - expected) <= result.error("unavailability")
    assert result.error("unavailability") < 1e-9 * expected


def test_a_queue_without_its_kernel(without_kernel):
    result = sojourn.loads(QUEUE.format(n=120, k=40, load=0.3)).solve(["unavailability"])
    expected = beyond(0.3, 40)
    assert abs(result["unavailability"] - expected) <= result.error("unavailability")
    assert result.error("unavailability") < 1e-9 * expected


@pytest.mark.parametrize("loss", [0, 0.05])
def test_without_the_kernel_erlang_repair_agrees_with_its_stages(loss, without_kernel):
    model = sojourn.loads(POOLS.format(law="erlang(k = 3, mean = 2)", loss=loss))
    names = ["unavailability", "repairs", "full", "mtsf"]
    result, staged = model.solve(names), in_stages(model._compiled)
    assert result.method == "regenerative"
    assert exact_process(staged).method == "markov"
    for name in names:
        quantity = staged.program.measures[name].value
        expected = Exact(staged).estimates([quantity])[quantity]
        assert abs(result[name] - expected.value) <= result.error(name) + expected.error
        assert result.error(name) < 1e-9 * expected.value


def test_the_series_grows_for_a_heavy_tail(request):
    model = sojourn.loads(POOLS.format(law="lognormal(mu = -7, sigma = 0.4)", loss=0))
    expected = model.solve(["full"])
    request.getfixturevalue("without_kernel")
    result = model.solve(["full"])
    assert expected["full"] < 1e-40
    assert abs(result["full"] - expected["full"]) <= result.error("full") + expected.error("full")
    assert result.error("full") < 1e-9 * result["full"]


def test_the_kernel_takes_over_when_iteration_stalls(monkeypatch):
    monkeypatch.setattr(embedded, "kernel_seconds", lambda process: np.inf)
    monkeypatch.setattr(matrix_free, "by_iteration", lambda *_: None)
    result = sojourn.loads(QUEUE.format(n=600, k=5, load=0.5)).solve(["unavailability"])
    assert result["unavailability"] == pytest.approx(beyond(0.5, 5), rel=1e-11, abs=0)


def test_many_private_activities_with_one_law():
    count = 300
    lines = [f"state S{i} {'down' if i % 3 == 2 else 'up'}" for i in range(count)]
    laws = ["deterministic(2)", "uniform(low = 0, high = 6)", "weibull(shape = 2, mean = 1)"]
    lines += [f"S{i} -> S{(i + 1) % count} after {laws[i % 3]}" for i in range(count)]
    result = sojourn.loads("\n".join(lines)).solve(["unavailability"])
    assert result["unavailability"] == pytest.approx(1 / 6, rel=1e-12, abs=0)
