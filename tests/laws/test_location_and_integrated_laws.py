"""`location`, `custom(pdf)` and `custom(hazard)`, against closed forms and named laws."""

import math
import pickle
import random

import mpmath
import numpy as np
import pytest
from random_models import RandomModel
from support import SCALE, close, covers

import sojourn

UNIT = "state A up\nstate B down\nA -> B after {}\nB -> A rate 0.1\n"
STANDBY = """activity repair ~ {}
state S0 up
state S1 up
state S2 down
S0 -> S1 rate 0.2
S1 -> S2 rate 0.2
S1 -> S0 on repair
S2 -> S1 on repair"""
TWINS = {
    "custom(hazard = 0.2)": "exponential(rate = 0.2)",
    "custom(hazard = 0.3 / 5 * (t / 5)^-0.7)": "weibull(shape = 0.3, scale = 5)",
    "custom(hazard = 100 * (t / 3)^299)": "weibull(shape = 300, scale = 3)",
    "custom(hazard = 3 * t^2 / (8 + t^3))": "loglogistic(shape = 3, scale = 2)",
    "custom(hazard = 0 if t < 2 else 0.5)": "exponential(rate = 0.5, location = 2)",
    "custom(hazard = 2 * t, location = 3)": "weibull(shape = 2, scale = 1, location = 3)",
    "custom(pdf = t^-0.5 * exp(-t) / gamma(0.5))": "gamma(shape = 0.5, rate = 1)",
    "custom(pdf = 0.25 if 2 <= t and t < 6 else 0)": "uniform(low = 0, high = 4, location = 2)",
    "custom(pdf = exp(-((t - 7) / 0.001)^2 / 2) / (0.001 * sqrt(2) * gamma(0.5)))": (
        "normal(mean = 7, sd = 0.001)"
    ),
    "custom(survival = exp(-t), location = 1)": "exponential(rate = 1, location = 1)",
}


def law_of(text):
    return sojourn.loads(UNIT.format(text))._compiled.laws[0]


@pytest.mark.parametrize(("text", "named"), TWINS.items())
def test_a_formula_gives_its_named_law_far_into_both_tails(text, named):
    law, twin = law_of(text), law_of(named)
    levels = np.array([0.4, 1e-3] + [1e-12, 1e-80] * (not twin.bounded))
    early = twin.quantile(levels[: 2 if twin.support[0] else 4])
    times = np.append(early, twin.upper_quantile(levels))
    for function in ("cdf", "survival", "density"):
        close(getattr(law, function)(times), getattr(twin, function)(times), 1e-9)
    close([law.mean, law.tail_index], [twin.mean, twin.tail_index], 1e-11)
    assert (law.bounded, law.support[0]) == (twin.bounded, twin.support[0])
    assert law.noise < 1e-10


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("weibull(shape = 1.7, scale = 300, location = 450)", 450 + 300 * math.gamma(1 + 1 / 1.7)),
        ("weibull(shape = 0.25, scale = 1, location = 10)", 34),
        ("gamma(shape = 2, mean = 1, location = 1e5)", 100001),
        ("deterministic(0.1, location = 0.2)", 0.3),
        ("empirical(values = [0, 2], location = 3)", 4),
        ("triangular(low = 0, mode = 1, high = 5, location = 1)", 3),
        ("loglogistic(shape = 1.05, scale = 1)", math.pi / 1.05 / math.sin(math.pi / 1.05)),
        ("normal(mean = 0, sd = 1)", math.sqrt(2 / math.pi)),
        ("custom(hazard = 1 / (10 - t))", 5),
        ("custom(pdf = 1.5 / (1 + t)^2.5)", 2),
        # A narrow peak of area 1 at t = 3, on a hazard of 0.1.
        (
            "custom(hazard = 0.1 + exp(-((t - 3) / 1e-6)^2) / (1e-6 * gamma(0.5)))",
            10 * (1 - math.exp(-0.3) + math.exp(-1.3)),
        ),
    ],
)
def test_the_mean_time(text, mean):
    result = sojourn.loads(UNIT.format(text)).solve(["mtsf"], method="exact")
    close(result["mtsf"], mean, 2e-7 if "1e-6" in text else 1e-9)
    assert "1e-6" in text or abs(result["mtsf"] - mean) <= result.error("mtsf") + 4e-16 * mean


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("custom(hazard = 1 - t)", "it is negative from t = 1"),
        ("custom(hazard = 1 / t)", "too large to integrate near t = 0"),
        ("custom(hazard = exp(-t))", "tends to 0.367879"),
        ("custom(hazard = 1 / (1 + t))", "mean is infinite"),
        ("custom(hazard = sqrt(2 - t))", "undefined from t = 2"),
        ("custom(pdf = exp(-2 * t))", "its integral is 0.5, not 1"),
        ("custom(pdf = 0.1)", "no distribution"),
        ("custom(pdf = 1 / (1 + t)^2)", "mean is infinite"),
        ("custom(pdf = 2 - 2 * t)", "negative from t = 1"),
        ("custom(pdf = exp(-t), hazard = 1)", "cannot take pdf and hazard together"),
        ("custom(cdf = 1 - exp(-t), location = -1)", "'location' of custom is -1"),
        ("uniform(low = 2, high = 3, location = -1)", "'location' of uniform is -1"),
        ("exponential(location = 1)", "lacks an argument"),
        ("loglogistic(shape = 1, scale = 2)", "the mean is infinite"),
        ("weibull(shape = 2, rate = 1 + 1)", r"scale = \(1 \+ 1\)\^\(-1 / 2\)"),
    ],
)
def test_a_faulty_law(text, words):
    with pytest.raises(sojourn.ModelError, match=words):
        law_of(text)


def test_a_normal_law_warns_of_a_notable_cut():
    (warning,) = sojourn.loads(UNIT.format("normal(mean = 3, sd = 1)"))._compiled.warnings
    assert "0.13% of this normal law" in warning.message
    assert not sojourn.loads(UNIT.format("normal(mean = 3.1, sd = 1)"))._compiled.warnings


def standby_mtsf(transform):
    """Gnedenko's cold standby, with the transform of the repair time at the failure rate 0.2."""
    return 5 + 5 / (1 - transform)


@pytest.mark.parametrize("own", [0, 1])
def test_a_location_in_sweeps_formulas_and_pickles(own):
    model = sojourn.loads(
        f"param d = {own}\n" + STANDBY.format("exponential(mean = 2, location = d)")
    )
    delays = np.linspace(0, 3, 13)
    expected = standby_mtsf(np.exp(-0.2 * delays) / 1.4)
    close(model.sweep({"d": delays}, ["mtsf"])["mtsf"], expected, 1e-10)
    covers(pickle.loads(pickle.dumps(model)).solve(["mtsf"]), "mtsf", expected[4 * own])
    forms = model.formula(["mtsf"])
    formula = forms["mtsf"]
    close(float(formula.subs(dict.fromkeys(formula.free_symbols, 3))), expected[-1], 1e-12)
    assert pickle.loads(pickle.dumps(model._compiled.laws[0])).mean == 2 + own


@pytest.mark.parametrize("seed", range(2 * SCALE))
def test_a_location_is_a_fixed_time_before_the_law(seed):
    draw = random.Random(seed)
    shape, delay = draw.choice([0.3, 0.5, 1, 1.7, 6]), draw.choice([0.01, 0.5, 3])
    law = draw.choice(
        [
            f"weibull(shape = {shape}, scale = 2",
            f"gamma(shape = {shape}, mean = 2",
            f"loglogistic(shape = 1 + {shape}, scale = 1",
            f"normal(mean = 2, sd = {shape}",
            f"custom(hazard = 0.1 + t^({shape} - 1)",
        ]
    )
    shared = (
        "state U up; state W down; state D down\nW -> U rate 1; U -> D rate 0.4; D -> W rate 0.3\n"
    )
    apart = (
        f"state E down; E -> W rate 0.3; D -> E after deterministic({delay}); E -> U after {law})"
    )
    models = [
        sojourn.loads((shared + x).replace("; ", "\n"))
        for x in (f"D -> U after {law}, location = {delay})", apart)
    ]
    times = np.array([0.4, 1.3, 4.1])
    for one, other in (
        [model.solve(["availability"], method="exact") for model in models],
        [model.curve(times, ["availability"], method="exact") for model in models],
    ):
        error = one.error("availability") + other.error("availability")
        assert np.all(np.abs(one["availability"] - other["availability"]) <= error + 4e-16)
        assert np.all(error < 1e-5)


@pytest.mark.parametrize("seed", range(SCALE))
def test_a_hazard_and_a_density_in_random_models(seed):
    model, k = RandomModel.of(seed), random.Random(seed).choice([0.4, 1.5, 3, 12])
    hazard = f"{k} / t * (t / ({{mean}}))^{k}"
    named, *others = (
        sojourn.loads(model.text(law=law)).solve(["availability", "mtsf"], method="exact")
        for law in (
            f"weibull(shape = {k}, scale = {{mean}})",
            f"custom(hazard = {hazard})",
            f"custom(pdf = {hazard} * exp(-(t / ({{mean}}))^{k}))",
        )
    )
    for other in others:
        for name in ("availability", "mtsf"):
            close(other[name], named[name], 1e-10)
            gap = 0 if other[name] == named[name] else abs(other[name] - named[name])
            assert gap <= other.error(name) + named.error(name)


def mixture(x):
    return -(1 - 1e-6) * mpmath.expm1(-2 * x) - 1e-6 * mpmath.expm1(-x / 10)


def root(x):
    return -mpmath.expm1(-mpmath.sqrt(x))


@pytest.mark.parametrize(
    ("law", "cdf", "x", "fixed"),
    [
        ("custom(survival = (1 - 1e-6) * exp(-2 * t) + 1e-6 * exp(-t / 10)", mixture, 1e-3, True),
        ("weibull(shape = 3, scale = 1", lambda x: -mpmath.expm1(-(x**3)), 1e-7, True),
        ("exponential(rate = 2", lambda x: -mpmath.expm1(-2 * x), 1e-7, False),
        ("custom(cdf = 1 - exp(-sqrt(t))", root, 1e-3, False),
    ],
)
def test_a_race_that_is_decided_just_after_a_location(law, cdf, x, fixed):
    # The mean of the cdf over the rival's law, by mpmath.
    rival = f"deterministic(1 + {x})" if fixed else f"uniform(low = 1, high = 1 + {x})"
    wins = float(cdf(x) if fixed else mpmath.quad(lambda u: cdf(u * x), [0, 1]))
    text = f"state A, C up\nstate B down\nA -> B after {law}, location = 1)\nA -> C after {rival}"
    result = sojourn.loads(text).solve("unavailability", method="exact")
    covers(result, "unavailability", wins, 1e-7)
    assert result.error("unavailability") < 1e-6 * wins


def test_a_fast_rate_against_an_infinite_density_at_a_location():
    # The Laplace transform of gamma(1/2), delayed by 1.
    law = "gamma(shape = 0.5, rate = 1, location = 1)"
    model = sojourn.loads(f"state A, C up\nstate B down\nA -> B after {law}\nA -> C rate 100")
    covers(model.solve("unavailability"), "unavailability", math.exp(-100) / math.sqrt(101), 1e-8)
