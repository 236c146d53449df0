import math
import warnings
from functools import partial
from itertools import product

import pytest
from scipy.optimize import brentq
from support import cli, close

import sojourn

UNIT = """
param λ = 0.1
param μ = 1
state U up
state D down
U -> D rate λ
D -> U rate μ
measure profit = 1000 * availability - 4 * μ
measure cost = 4 * μ + 1 / λ
"""
SPARES = """
param n = 2
param k = 1
param mu = 1
var failed: 0..n = 0
down when n - failed < k
when failed < n -> failed += 1 rate (n - failed) * 0.1
when failed > 0 -> failed -= 1 rate failed * mu
measure cost = 10 * n + 3 * mu
measure yield = k * availability - 0.3 * n
"""


def surface(formula):
    return sojourn.loads(UNIT + f"param x = 1.5\nparam y = 1.5\nmeasure f = ({formula}) * μ * mdt")


@pytest.mark.parametrize("ends", [(0.1, 50), (0, 1e6), (1e-9, 1e9)])
def test_an_inner_optimum(ends):
    best = sojourn.loads(UNIT).optimize(maximize="profit", over={"mu": ends})
    # 1000 λ / (λ + μ)² = 4
    close(best.parameters["mu"], 4.9, 1e-6)
    close(best.value, 1000 * 4.9 / 5 - 4 * 4.9, 1e-12)
    assert (best.on_bounds, best.notes) == ({}, ())


def test_a_bound_is_said():
    run = cli(
        "optimize",
        "-",
        "--maximize",
        "profit",
        "--over",
        "mu=0.1..2",
        "--format",
        "json",
        stdin=UNIT,
    )
    assert run.json["parameters"] == {"mu": 2}
    assert run.json["on_bounds"] == {"mu": "high"}
    assert "upper bound of mu" in run.err


@pytest.mark.parametrize("level", ["0.99", "0.999999999"])
def test_along_a_curved_constraint(level):
    model, over = sojourn.loads(UNIT), {"lambda": (1e-7, 1), "mu": (0.01, 1e6)}
    best = model.optimize(minimize="cost", over=over, subject_to=f"availability >= {level}")
    # With μ = r λ the cost is 4 r λ + 1 / λ.
    ratio = float(level) / (1 - float(level))
    close(best.value, 4 * math.sqrt(ratio), 1e-5)
    close(best.parameters["lambda"], 0.5 / math.sqrt(ratio), 3e-3)
    assert model.with_params(best.parameters).solve()["availability"] >= float(level)


def test_constraints_of_every_form():
    model, over = sojourn.loads(UNIT), {"lambda": (0.01, 1), "mu": (0.1, 10)}
    for texts, expected in [
        (["mu + 10 * lambda == 3 and mtsf <= 20"], [0.05, 2.5]),
        (["0.2 <= lambda <= 0.5", "mdt >= 0.25"], [0.2, 4]),
        (["at(2, reliability) <= exp(-1)"], [0.5, 10]),
    ]:
        best = model.optimize(maximize="availability", over=over, subject_to=texts)
        close(list(best.parameters.values()), expected, 1e-7)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-exp(-(x - 2)^2 - (y - 2)^2) - 1.2 * exp(-20 * ((x - 8)^2 + (y - 7)^2))", [8, 7]),
        ("(x - 3)^2 + 10 * (y - x^2 / 3)^2", [3, 3]),
    ],
    ids=["narrow well", "valley"],
)
def test_the_best_of_several_optima(formula, expected):
    best = surface(formula).optimize(minimize="f", over={"x": (0, 10), "y": (0, 10)})
    close(list(best.parameters.values()), expected, 1e-5)


def test_an_optimum_at_one_of_several_kinks():
    model = surface("abs((x + 3.7) % 4 - 2) + (x - 6.3)^2 / 50")
    close(model.optimize(minimize="f", over={"x": (0, 10)}).parameters["x"], 6.3, 1e-8)


def test_whole_and_real_parameters_together():
    def cheapest(n):
        # Independent units: the unavailability is (0.1 / (0.1 + mu))^n.
        mu = 0.1 * (1e-6 ** (-1 / n) - 1)
        return 10 * n + 3 * mu, n, mu

    over = {"n": (2, 6), "mu": (0.05, 50)}
    best = sojourn.loads(SPARES).optimize(
        minimize="cost", over=over, subject_to="unavailability <= 1e-6"
    )
    close([best.value, *best.parameters.values()], min(map(cheapest, range(3, 7))), 1e-7)
    assert isinstance(best.parameters["n"], int)


def test_counts_are_found_by_themselves_or_declared():
    def worth(n, k):
        up = sum(math.comb(n, i) * 10**i / 11**n for i in range(k, n + 1))
        return k * up - 0.3 * n, n, k

    over = {"n": (1, 7), "k": (1, 7)}
    best = sojourn.loads(SPARES).optimize(maximize="yield", over=over, subject_to="k < n")
    designs = [worth(n, k) for n, k in product(range(1, 8), repeat=2) if k < n]
    close([best.value, *best.parameters.values()], max(designs))
    wide = {"x": (0, 1000), "y": (-500, 500)}
    best = surface("(x - 321.4)^2 + (y + 77.7)^2").optimize(
        minimize="f", over=wide, whole=["x", "y"]
    )
    assert best.parameters == {"x": 321, "y": -78}


def test_the_age_of_preventive_replacement():
    model = sojourn.loads("""
        param T = 1
        activity life ~ weibull(shape = 2, scale = 1)
        activity age ~ deterministic(T)
        state Works up
        Works -> Works on life restart age
        Works -> Works on age restart life
        measure cost = 10 * frequency(life) + frequency(age)
    """)

    def condition(t):
        # Barlow and Proschan: hazard × mean use - chance of failure = cp / (cf - cp).
        return t * math.sqrt(math.pi) * math.erf(t) + math.expm1(-(t**2)) - 1 / 9

    best = model.optimize(minimize="cost", over={"T": (0, 5)})
    close(best.parameters["T"], brentq(condition, 0.01, 3), 1e-5)


def test_an_availability_that_rounds_to_one_and_a_parameter_without_effect():
    model = surface("x").with_params({"λ": "1e-20 * (1 + (x - 3)^2)"})
    best = model.optimize(maximize="availability", over={"x": (0, 10), "y": (0, 1)})
    close(best.parameters["x"], 3, 1e-6)
    assert any("at other values of y from 0 to 1" in note for note in best.notes)


def test_nothing_is_feasible():
    arguments = (
        "--minimize",
        "cost",
        "--over",
        "mu=0.1..9.9",
        "--subject-to",
        "availability >= 0.999",
    )
    run = cli("optimize", "-", *arguments, stdin=UNIT)
    assert (run.status, run.out) == (1, "")
    assert "no feasible point was found: the nearest is mu = 9.9" in run.err
    assert "reads 0.99 >= 0.999" in run.err


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("availabilty >= 0.9", "<constraint>:1:1: error(.|\n)*did you mean 'availability'"),
        ("availability", "not a constraint"),
        ("mtsf > 1 or mdt < 1", "not a constraint"),
        ("reliability > 0.9", "only at a time"),
        ("__import__('os') > 1", "<constraint>:1"),
    ],
)
def test_wrong_constraints(constraint, message):
    with pytest.raises(sojourn.ModelError, match=message):
        sojourn.loads(UNIT).optimize(minimize="cost", over={"mu": (1, 2)}, subject_to=constraint)


def test_wrong_calls():
    assert cli("optimize", "-", "--over", "mu=1..2", stdin=UNIT).status == 2
    assert cli("optimize", "-", "--minimize", "cost", "--over", "mu=2..1", stdin=UNIT).status == 2
    with pytest.raises(sojourn.SolveError, match="no value at any point"):
        sojourn.loads(UNIT).optimize(minimize="cost", over={"mu": (-2, -1)})
    with pytest.raises(sojourn.SojournError, match=r"is a list(.|\n)*rates\[1\]"):
        sojourn.example("papageorgiou_exponential").optimize(
            maximize="mtsf", over={"rates": (1, 2)}
        )


def test_the_warning_filters_are_left_alone(monkeypatch):
    model = sojourn.loads(UNIT)
    search = partial(model.optimize, maximize="profit", over={"mu": (0, 3)}, subject_to="cost < 30")
    search()  # A library may set filters as it is imported.
    calls = []
    with monkeypatch.context() as patch:
        # Each change of the filters, and each `catch_warnings`, ends in this call.
        for name in ("_filters_mutated", "_filters_mutated_lock_held"):
            patch.setattr(warnings, name, lambda: calls.append(1), raising=False)
        assert search().parameters == {"mu": 3}
        assert not calls
        with warnings.catch_warnings():
            assert calls
