"""Laws given by a formula. Each mean and each tail value is a closed form."""

import math

import mpmath
import numpy as np
import pytest
from support import close, covers

import sojourn

EULER_GOMPERTZ = 0.5963473623231940743


def model_of(formula):
    return sojourn.loads(f"state A up\nstate B down\nA -> B after custom({formula})")


def law_of(formula):
    return model_of(formula)._compiled.laws[0]


@pytest.mark.parametrize(
    ("formula", "mean"),
    [
        ("cdf = 1 - exp(-t / 1e6)", 1e6),
        ("cdf = 1 - (1 + 0.02 * t) * exp(-0.02 * t)", 100),
        ("cdf = 1 - exp(-t) - t * exp(-t) - t^2 / 2 * exp(-t)", 3),
        ("survival = (1 + t)^-1.1", 10),
        ("cdf = exp(-t^-1.5)", math.gamma(1 / 3)),
        ("survival = exp(1 - exp(t))", EULER_GOMPERTZ),
        ("survival = exp(-t^0.1)", math.gamma(11)),
        ("survival = exp(-t^100)", math.gamma(1.01)),
        ("survival = (1 - 1e-14) * exp(-t) + 1e-14 * exp(-t / 1e16)", 101),
        ("survival = t^-3 / (1 + t^-3)", math.pi / 3 / math.sin(math.pi / 3)),
        ("survival = exp(-t) * gamma(t + 2) / gamma(t + 1) if t < 100 else 0", 2),
        ("survival = min(1, t^-3)", 1.5),
        ("cdf = sqrt(min(t, 1))", 1 / 3),
        ("survival = 0.5^floor(t)", 2),
        ("survival = exp(-sqrt(max(0, t - 1)))", 3),
        ("survival = max(1 - t, 0)^0.1", 1 / 1.1),
        # 9000 + exp(0.001) E1(0.001), by mpmath.
        (
            "survival = 0.9 * exp(-t / 1e4) + 0.1 * exp(-0.001 * (exp(t / 10) - 1))",
            9006.337874070325,
        ),
        ("survival = (exp(-sqrt(max(0, t - 1))) + exp(-max(0, t - 2.5)^0.5)) / 2", 3.75),
        (
            "survival = 0.99 * exp(-t / 1e3) + 0.01 * exp(-(t / 50)^500)",
            990 + math.gamma(1.002) / 2,
        ),
        ("survival = (exp(-t / 1e4) + 1 / (1 + exp((t - 100) * 100))) / 2", 5050),
        ("cdf = (1 - exp(-t / 1e4) + (exp(t) - 1) / (exp(t) + 1)) / 2", 5000 + math.log(2)),
        ("survival = ((1 + t)^-1.5 + (1 + t + t^2 / 2) * exp(-t)) / 2", 2.5),
        ("survival = exp(-t / 1000) * (1 + exp(t))^0.001 / (1 + exp(t))^0.001", 1000),
    ],
)
def test_the_mean(formula, mean):
    close(model_of(formula).solve("mtsf")["mtsf"], mean, 1e-11)


def test_a_curve_with_an_infinite_density_after_time_0():
    shared = "state A up\nstate B down\nA -> B rate 0.001\n"
    law = "custom(survival = 1 if t < 2 else exp(-((t - 2) / 6)^0.8))"
    curve = sojourn.loads(f"{shared}B -> A after {law}").curve([10, 100], "availability")
    # The renewal equation, stepped in time.
    close(curve["availability"], [0.993803, 0.99128], 2e-6)


@pytest.mark.parametrize(
    "formula",
    ["cdf = 1 - sqrt(max(1 - t / 3, 0))", "cdf = 1 - sqrt(1 - t / 3) if t < 3 else 1"],
)
def test_a_curve_with_an_infinite_density_at_the_end(formula):
    curve = model_of(formula).curve([1, 2.9, 4], "unreliability")
    covers(curve, "unreliability", [1 - math.sqrt(2 / 3), 1 - math.sqrt(1 / 30), 1], 1e-7)


def test_the_error_covers_the_mass_of_a_pole_that_is_taken_for_a_jump():
    # The limit wins the tie at t = 1, so only the 0.7 before the jump fails.
    model = sojourn.loads(
        "state A, B up\nstate C down\nA -> B after deterministic(1)\n"
        "A -> C after custom(survival = 0.3 + 0.7 * sqrt(1 - t) if t < 1 else 0)"
    )
    covers(model.solve("unavailability", method="exact"), "unavailability", 0.7, 1e-6)
    covers(model.curve([2], "unreliability", method="exact"), "unreliability", [0.7], 1e-6)


@pytest.mark.parametrize(
    ("formula", "late", "survival", "density", "cdf_at_1e_20"),
    [
        ("survival = exp(-t)", 200, math.exp(-200), math.exp(-200), 1e-20),
        ("survival = 1 - (1 - exp(-t))^3", 200, 3 * math.exp(-200), 3 * math.exp(-200), 1e-60),
        ("cdf = (1 - exp(-t)) * (1 - exp(-2 * t))", 200, math.exp(-200), math.exp(-200), 2e-40),
        ("cdf = (exp(t) - 1) / (exp(t) + 1)", 200, 2 * math.exp(-200), 2 * math.exp(-200), 5e-21),
        (
            "cdf = 0.3 * (1 - exp(-t)) + 0.7 * (1 - exp(-t / 10))",
            *(2000, 0.7 * math.exp(-200), 0.07 * math.exp(-200), 3.7e-21),
        ),
        ("cdf = t^3 / (1 + t^3)", 1e20, 1e-60, 3e-80, 1e-60),
        ("cdf = 1 / (1 + t^-3)", 1e20, 1e-60, 3e-80, 1e-60),
        ("cdf = (1 - (1 + t)^-2)^3", 1e20, 3e-40, 6e-60, 8e-60),
    ],
)
def test_both_tails_keep_their_digits(formula, late, survival, density, cdf_at_1e_20):
    law, times = law_of(formula), np.array([late], dtype=float)
    close([law.survival(times)[0], law.density(times)[0]], [survival, density], 1e-12)
    close(law.cdf(np.array([1e-20])), cdf_at_1e_20, 1e-12)
    close(law.upper_quantile(np.array([survival])), late, 1e-12)


@pytest.mark.parametrize(
    ("formula", "atoms", "support"),
    [
        ("cdf = t >= 5", {5: 1}, (5, 5)),
        ("cdf = t > 5", {5: 1}, (5, 5)),
        ("survival = exp(-t) if t < 1 else 0", {1: math.exp(-1)}, (0, 1)),
        ("survival = max(0.5 - t / 4, 0)", {0: 0.5}, (0, 2)),
        ("survival = [1, 0.5, 0.2, 0][min(floor(t), 3) + 1]", {1: 0.5, 2: 0.3, 3: 0.2}, (1, 3)),
        ("cdf = min(max((t - 2) / 8, 0), 1)", {}, (2, 10)),
    ],
)
def test_jumps_and_ends(formula, atoms, support):
    law = law_of(formula)
    assert law.bounded and law.support == support and law.atoms[0].tolist() == list(atoms)
    close(law.atoms[1], list(atoms.values()), 1e-12)
    samples = law.quantile((np.arange(1000) + 0.5) / 1000)
    assert support[0] * (1 - 1e-14) <= samples.min() and samples.max() <= support[1]
    for time, mass in atoms.items():
        close((np.abs(samples - time) <= 1e-14 * time).mean(), mass, 0.005)
    close(samples.mean(), law.mean, 0.005)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("cdf = 1 - (1 - 0.02 * t) * exp(-0.02 * t)", "it is 1.13534 at t = 100"),  # Kamal et al.
        ("cdf = t / 10", "must stay from 0 to 1"),
        ("survival = 2 * exp(-t)", "it is 2 near t = 0"),
        ("survival = t^-3", "near t = 0"),
        ("cdf = exp(-t)", "it falls"),
        ("survival = 1 - exp(-t)", "it rises"),
        ("survival = 0 if t < 1 else exp(-t)", "it rises at t = 1"),
        ("cdf = min(t, 1) if t < 1e6 else 0.5", "it falls at t = 1e+06"),
        ("survival = exp(-t) + 0.01 * exp(-(t - 5)^2 * 1e4)", "it rises at t = 4.99"),
        ("survival = exp(-t) * (1 + 0.5 * (t > 3 and t < 3.0001))", "it rises at t = 3"),
        ("cdf = 0.9 * (1 - exp(-t))", "it tends to 0.9"),
        ("cdf = 0.5", "it tends to 0.5"),
        ("cdf = 1", "always 0"),
        ("survival = sqrt(1 - t)", "undefined"),
        ("survival = log(-t)", "undefined"),
        ("survival = 1 / (1 + t)", "mean is infinite"),
        ("cdf = exp(-1 / t)", "mean is infinite"),
        ("cdf = (1 - 1e-17) * (1 - exp(-t)) + 1e-17 * t / (1 + t)", "mean is infinite"),
        ("cdf = (1 - 1e-6) * (1 - exp(-t)) + 0.9e-6 * (1 - exp(-t / 8))", "it tends to 0.9999999,"),
        ("survival = 0.3 + 0.7 * (1 - t)^0.2 if t < 1 else 0", "too steep beside a jump"),
        ("survival = 0.999^floor(t)", "pieces"),
        ("survival = sum(exp(-i * t) for i in 1..1000) / 1000", "parts"),
    ],
)
def test_what_is_no_distribution_is_refused(formula, reason):
    with pytest.raises(sojourn.ModelError) as caught:
        model_of(formula)
    (found,) = caught.value.diagnostics
    assert reason in found.message and found.hint
    assert found.span.text == formula.partition("= ")[2]


ERLANG = "custom(survival = exp(-t) * (1 + sum(t^i / gamma(i + 1) for i in 1..24)))"


@pytest.fixture(scope="module")
def erlang():
    return sojourn.loads(f"state A up\nstate B down\nA -> B after {ERLANG}\nB -> A rate 1")


@pytest.mark.parametrize("time", [0.5, 2, 5])
def test_the_error_of_a_curve_covers_a_density_that_cancels(erlang, time):
    # Erlang's distribution function, from mpmath.
    curve = erlang.curve([time], "unreliability", method="exact")
    expected = float(mpmath.gammainc(25, 0, time, regularized=True))
    assert abs(curve["unreliability"][0] - expected) <= curve.error("unreliability")[0] < 1e-13


@pytest.mark.parametrize("rate", [1, 3, 10])
def test_the_error_of_a_race_covers_a_density_that_cancels(rate):
    # Each of 25 stages must end before the rival does.
    text = f"state A, C up\nstate B down\nA -> B after {ERLANG}\nA -> C rate {rate}"
    result = sojourn.loads(text).solve("unavailability", method="exact")
    assert (
        abs(result["unavailability"] - (1 + rate) ** -25) <= result.error("unavailability") < 1e-15
    )


@pytest.mark.parametrize("p", [1e-6, 3e-5])
def test_the_rounding_of_a_mixture_is_no_jump_at_time_0(p):
    # Each branch wins against a rate s with the chance r / (r + s).
    law = f"custom(survival = (1 - {p}) * exp(-2 * t) + {p} * exp(-t / 10))"
    model = sojourn.loads(f"state A, C up\nstate B down\nA -> B after {law}\nA -> C rate 1e12")
    wins = (1 - p) * 2 / (2 + 1e12) + p * 0.1 / (0.1 + 1e12)
    covers(model.solve("unavailability", method="exact"), "unavailability", wins)
    covers(model.curve([0], "failure_frequency"), "failure_frequency", 2 - 1.9 * p)


@pytest.mark.parametrize(
    ("formula", "p", "b"),
    [
        ("cdf = (1 - p) * (1 - exp(-t)) + p * (1 - exp(-b * t))", 1e-6, 0.125),
        ("cdf = (1 - p) * (1 - exp(-t)) + p * (1 - exp(-b * t))", 7e-4, 1e-5),
        ("cdf = (1 - p) * (1 - exp(-t)) + p * (1 - exp(-b * t))", 1e-17, 1e-20),
        ("cdf = ((3 - 3 * p) * (1 - exp(-t)) + 3 * p * (1 - exp(-b * t))) / 3", 1e-9, 1e-12),
        (
            "cdf = (0.3 * (1 - exp(-t)) + p * (1 - exp(-b * t))) + (0.7 - p) * (1 - exp(-t))",
            1e-6,
            9,
        ),
        ("survival = (1 - p) * exp(-t) + p * exp(-b * t)", 1e-9, 1e9),
    ],
)
def test_a_rare_branch_of_a_mixture_keeps_both_tails(formula, p, b):
    # The hyperexponential law's closed forms.
    text = f"param p = {p}\nparam b = {b}\nstate A up\nstate B down\nA -> B after custom({formula})"
    model = sojourn.loads(text)
    covers(model.solve("mtsf"), "mtsf", 1 - p + p / b, 1e-12)
    law, t = model._compiled.laws[0], np.geomspace(1e-30, 200 / min(b, 1), 100)
    close(law.survival(t), (1 - p) * np.exp(-t) + p * np.exp(-b * t), 1e-11)
    close(law.cdf(t), -(1 - p) * np.expm1(-t) - p * np.expm1(-b * t), 1e-11)


@pytest.mark.parametrize(
    "formula",
    [
        "survival = (1 - 1e-6) * exp(-t^2) + 1e-6 * exp(-t^3), location = 1",
        "survival = 1 if t < 1 else (1 - 1e-6) * exp(-(1 - t)^2) + 1e-6 * exp((1 - t)^3)",
    ],
)
def test_the_rounding_of_a_mixture_is_no_jump_after_a_delay(formula):
    # Two Weibull laws, whose cdfs begin as x^2 and x^3.
    law, x = law_of(formula), 2.0**-30
    assert not law.has_atoms
    close(law.cdf(np.array([1 + x])), (1 - 1e-6) * x**2 + 1e-6 * x**3, 1e-12)
