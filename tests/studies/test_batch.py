"""A batch must give what binding and solving each point alone gives."""

from itertools import product

import numpy as np
import pytest
from support import close

import sojourn
from sojourn.runtime.studies import request

STANDBY = """
param lambda = 0.01
param a = 2
param b = 8
param c = 0.9
activity repair ~ {law}
state Both up
state One up [busy]
state None down [busy]
state Stuck down
Both -> {{One: c, Stuck: 1 - c}} rate lambda
One -> Both on repair
One -> None rate lambda
None -> One on repair
Stuck -> One after deterministic(0.5) as reset
measure resets = frequency(reset)
measure profit = 500 * availability - b * busy - 100 * visits
"""

K_OF_N = """
param n = 4
param k = 2
param lambda = 0.01
param mu = 2 * sqrt(lambda)
param cost = 3
param T = 10
var failed: 0..n = 0
down when n - failed < k
when failed < n -> failed += 1 rate (n - failed) * lambda as failure
when failed > 0 -> {(failed -= 1): 1 - lambda * failed, (): lambda * failed} rate mu
measure bill = average(cost * failed) + frequency(failure)
measure mission = at(T, unreliability)
measure spent = total(T, bill)
measure now = at(T, failure_frequency)
"""

FATES = """
param a = 1
param b = 3
state Start up
state Again up
state Safe, Idle up
state Lost down
Start -> Again rate 2
Again -> Start rate b
Start -> Safe rate a
Again -> Lost rate b * (1 - a)
Safe -> Idle rate a
Idle -> Safe rate 1
Idle -> Idle rate b
measure idle = fraction(Idle)
"""

OVERLAP = """
param k = 2
param r = 1
var x: 0..1 = 0
var y: 0..1 = 0
down when x + y == 2
when x == 0 -> x = 1 after erlang(k = k, rate = r)
when y == 0 -> y = 1 after lindley(theta = r)
when x == 1 -> x = 0 after hypoexponential(rates = [r, 3])
when y == 1 -> y = 0 after exponential(mean = 1 / r)
"""

PROOF_TEST = """
param T = 100
param lambda = 0.01
var hidden: 0..3 = 0
activity test ~ deterministic(T)
down when hidden == 3
when hidden < 3 -> hidden += 1 rate (3 - hidden) * lambda
when hidden == 2 -> hidden = 1 rate 0.1 restart test
when true -> {(hidden = 0): 0.9, (): 0.1} on test
"""

RACE = """
param T = 1
param high = 3
state Works up
state Serviced up
state Failed down
Works -> Serviced after deterministic(T)
Works -> Failed after uniform(low = 1, high = high)
Serviced -> Works rate 5
Failed -> Works rate 1
"""


@pytest.fixture
def singles(monkeypatch):
    """The models that the ordinary solver is asked for."""
    asked, answer = [], request.StudyRequest.answer
    monkeypatch.setattr(
        request.StudyRequest, "answer", lambda q, m: asked.append(m) or answer(q, m)
    )
    return asked


def agrees(model, over, every=1):
    sweep = model.sweep(over)
    failed = [point for point, _ in sweep.failures]
    for place in list(np.ndindex(sweep.finished.shape))[::every]:
        point = {name: sweep.over[name][i] for name, i in zip(over, place, strict=True)}
        try:
            result = model.with_params(point).solve()
        except sojourn.SojournError:
            assert point in failed
            continue
        for name, expected in result.items():
            value, error = sweep[name][place], sweep.error(name)[place] + result.error(name)
            if np.isfinite(expected):
                assert abs(value - expected) <= min(error, 1e-9 * abs(expected)), (name, point)
            else:
                np.testing.assert_equal(value, expected)
    return sweep


@pytest.mark.parametrize(
    ("text", "over", "every"),
    [
        (K_OF_N, {"lambda": np.geomspace(1e-9, 0.3, 12), "T": [0, 1e-6, 10, 1e7]}, 3),
        (K_OF_N, {"n": [2, 5], "k": [1, 3], "cost": [-1, 0, 2, 3, 4, 5], "mu": [1, 2, 3]}, 5),
        (FATES, {"a": np.linspace(0, 1, 9), "b": np.linspace(0, 4, 9)}, 2),
        (PROOF_TEST, {"T": np.geomspace(0.1, 1e3, 6), "lambda": [0, 1e-7, 1e-3, 0.01, 0.05]}, 4),
        (OVERLAP, {"k": [1, 3], "r": np.linspace(0.5, 3, 20)}, 7),
        (
            STANDBY.format(law="weibull(shape = a, scale = b)"),
            {"lambda": np.geomspace(1e-9, 9, 40)},
            9,
        ),
        (STANDBY.format(law="lognormal(mu = a, sigma = 2)"), {"c": np.linspace(0, 1, 40)}, 13),
        (STANDBY.format(law="deterministic(b)"), {"b": range(1, 7), "lambda": [0.1, 1, 2, 3]}, 5),
        (
            STANDBY.format(law="gamma(shape = a, mean = b)"),
            {"a": [1, 2, 2.5], "b": range(1, 11)},
            4,
        ),
    ],
    ids=[
        "times",
        "structure",
        "fates",
        "proof test",
        "stages",
        "weibull",
        "lognormal",
        "fixed",
        "gamma",
    ],
)
def test_most_points_are_batched_and_agree(text, over, every, singles):
    sweep = agrees(sojourn.loads(text), over, every)
    assert len(singles) < sweep.finished.size / 2


@pytest.mark.parametrize(
    ("text", "over"),
    [
        (RACE, {"T": [0, 0.5, 0.7, 1, 1.5, 2, 2.5, 3, 4], "high": [1, 3]}),
        (STANDBY.format(law="weibull(shape = a, scale = b)"), {"a": [-1, 0, 0.5, 2, 1, 3, 4]}),
        (STANDBY.format(law="erlang(k = a, rate = b)"), {"a": [1.5, 2], "b": [-1, 0, 1, 2, 3, 4]}),
        (
            STANDBY.format(law="hyperexponential(probabilities = [c, 1 - c], rates = [a, b])"),
            {"a": range(5, 12)},
        ),
        (STANDBY.format(law="hypoexponential(rates = [b])"), {"b": range(6)}),
        (K_OF_N, {"lambda": [-1, 0, 1e-200, 1e-90, 0.1, 0.2, 0.25, 0.26, 0.15], "T": [-1, 2]}),
        (K_OF_N, {"n": [1, 2, 2.5, 3], "k": [0, 1, 2.5]}),
    ],
    ids=["race", "shape", "count", "mixture", "one stage", "extremes", "counts"],
)
def test_points_that_change_the_graph_or_are_invalid(text, over):
    agrees(sojourn.loads(text), over)


def test_a_coverage_close_to_one_keeps_its_digits(singles):
    text = "param c = 0.5\nstate A up\nstate B down\nA -> {A: c, B: 1 - c} rate 1\nB -> A rate 1"
    gaps = [f"{digit}e-{power}" for digit, power in product((1, 3, 7), range(1, 15))]
    values = [float(f"{1 - float(gap):.14f}") for gap in gaps]
    # The mean time to the first of the events that are not covered.
    close(sojourn.loads(text).sweep({"c": values}, "mtsf")["mtsf"], 1 / np.float64(gaps), 1e-13)
    assert len(singles) == 1


def test_stiff_rates_against_the_birth_and_death_formula():
    model = sojourn.loads(
        "param l = 1e-6\nvar f: 0..6 = 0\ndown when f == 6\n"
        "when f < 6 -> f += 1 rate (6 - f) * l\nwhen f > 0 -> f -= 1 rate 1"
    )
    rates = np.geomspace(1e-30, 1, 61)
    terms = np.cumprod([np.ones(61), *((6 - f) * rates for f in range(6))], axis=0)
    close(model.sweep({"l": rates})["unavailability"], terms[6] / terms.sum(axis=0), 1e-13)


def test_random_chains():
    random = np.random.default_rng(4)
    for _ in range(6):
        size = int(random.integers(2, 12))
        lines = ["param a = 1", "param b = 1", "measure own = fraction(S1) + at(2, availability)"]
        lines += [f"state S{i} {random.choice(['up', 'up', 'down'])}" for i in range(size)]
        for source, target in random.integers(0, size, (2 * size, 2)):
            lines.append(f"S{source} -> S{target} rate {random.choice(['a', 'b', 'a * b', '0.3'])}")
        agrees(sojourn.loads("\n".join(lines)), {"a": [0, 1e-5, 1, 50], "b": [0.1, 1, 2, 9]}, 5)
