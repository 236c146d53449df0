"""Rates that read `age(activity)` or `time`, against closed forms and laws of the same hazard."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import integrate, special
from support import close, covers

import sojourn


def model(text, **params):
    return sojourn.loads(text.replace("; ", "\n"), params=params)


UNIT = "state W up; state F down; W -> F rate {}; F -> W rate 1"
PERIODIC = """param k = 2.5; param T = 2; activity period ~ deterministic(T)
state W up; state F down
W -> F rate k * age(period)^(k - 1) as fix; W -> W on period; F -> W on period; F -> W {}
measure cost = frequency(fix) + 5 * frequency(period)"""


def agree(one, other, names, largest=1e-6):
    for name in names:
        error = one.error(name) + other.error(name)
        assert np.all(np.abs(one[name] - other[name]) <= error + 4e-16 * np.abs(one[name])), name
        assert np.all(error <= largest * np.max(one[name])), name


@pytest.mark.parametrize("k", [0.5, 2.5])
def test_periodic_replacement_with_minimal_repair(k):
    """Barlow and Hunter (1960): T^k repairs in each period."""
    system, times = model(PERIODIC.format("after deterministic(0)"), k=k), np.array([0.5, 2, 2.3])
    covers(system.solve(["cost"], method="exact"), "cost", (2**k + 5) / 2)
    counts = system.curve(times, ["failure_frequency"], total=True, method="exact")
    covers(counts, "failure_frequency", times // 2 * 2**k + (times % 2) ** k, 1e-8)


def test_a_sweep_of_the_period():
    """Barlow and Hunter's cost, with up to 5,000 repairs in a period."""
    system = model(PERIODIC.format("after deterministic(0)"))
    periods = np.array([1, 4, 30])
    close(system.sweep({"T": periods}, ["cost"])["cost"], (periods**2.5 + 5) / periods, 1e-10)


def test_many_repairs_in_a_period():
    """At a constant rate, by the expansion of the delayed renewal function (Cox, 1962)."""
    text = PERIODIC.format("after uniform(low = 0, high = 0.002)")
    system = model(text.replace("k * age(period)^(k - 1)", "6 * k"))
    mean, variance = 1 / 15 + 0.001, 1 / 15**2 + 0.002**2 / 12
    count = (2 - 1 / 15) / mean + (1 + variance / mean**2) / 2
    covers(system.solve(["failure_frequency"], method="exact"), "failure_frequency", count / 2)


def test_a_repair_that_takes_time():
    """The chance to be down at each age solves a linear equation, here by SciPy."""

    def slopes(age, y):
        return [2.5 * age**1.5 * (1 - y[0]) - 10 * y[0], y[0]]

    down = integrate.solve_ivp(slopes, (0, 2), [0, 0], "DOP853", rtol=1e-12, atol=1e-15).y[1, -1]
    found = model(PERIODIC.format("rate 10")).solve(["unavailability"], method="exact")
    close(found["unavailability"], down / 2, 1e-9)
    assert found.method == "supplementary-variable"


@pytest.mark.parametrize(
    ("law", "moment"),
    [
        ("exponential(mean = 2)", 8),
        ("weibull(shape = 0.7, scale = 1)", math.gamma(1 + 2 / 0.7)),
        ("erlang(k = 2, rate = 1)", 6),
        ("empirical(values = [1, 3])", 5),
    ],
)
def test_repairs_in_a_period_of_any_law(law, moment):
    """By the renewal-reward theorem, E[X²] / E[X] for the rate 2 * age."""
    system = model(
        f"activity a ~ {law}; state W up; W -> W on a; W -> W rate 2 * age(a) as fix"
        "; measure ratio = frequency(fix) / frequency(a)"
    )
    covers(system.solve(["ratio"], method="exact"), "ratio", moment)


@pytest.mark.parametrize("hazard", ["0.1 + (t / 2)^9", "2 if t > 1.5 else 0"])
def test_age_replacement_is_a_race_with_the_law_of_that_hazard(hazard):
    text = "activity period ~ deterministic(2); state W up; state F down; W -> W on period"
    text += "; F -> W after uniform(low = 0, high = 1); W -> F "
    aged = model(text + "rate " + hazard.replace("t", "age(period)"))
    law = model(
        text.replace("on period", "on period restart life")
        + f"on life; activity life ~ custom(hazard = {hazard})"
    )
    names = ["mtsf", "unavailability", "failure_frequency"]
    agree(aged.solve(names, method="exact"), law.solve(names, method="exact"), names)
    curves = (m.curve([1.7, 5.2], ["reliability"], method="exact") for m in (aged, law))
    agree(*curves, ["reliability"], 1e-5)


def test_the_first_period_of_a_smooth_law_is_read_exactly():
    """No period ends before t = 1. Up to then the age is the time."""
    system = model(
        "activity a ~ uniform(low = 1, high = 3); state W up; W -> W on a"
        "; W -> W rate 0.5 / sqrt(age(a)) as fix; measure f = frequency(fix)"
    )
    covers(system.curve([0.25, 0.81], ["f"], method="exact"), "f", [1, 5 / 9], 1e-6)


def test_a_pause_is_left_out_of_an_age():
    """Each period has 3 units of work, so 9 repairs, whatever the pauses."""
    system = model(
        "activity work ~ deterministic(3) resume; state W up; state P down; W -> W on work"
        "; W -> P rate 2 * age(work) as fix; P -> W after uniform(low = 0, high = 2)"
    )
    covers(system.solve(["availability"], method="exact"), "availability", 3 / 12, 1e-7)
    simulated = system.solve(["availability"], method="simulate", seed=1, runs=100)
    assert abs(simulated["availability"] - 0.25) < 2 * simulated.error("availability") < 0.02


@pytest.mark.parametrize(
    ("rate", "cumulative", "mean"),
    [
        ("0.5 / sqrt(time)", np.sqrt, 2),
        ("exp(time)", np.expm1, math.e * special.exp1(1)),
        ("3 / (1 + time)", lambda t: 3 * np.log1p(t), 0.5),
        ("0.1 if time < 2 else 1", lambda t: np.maximum(t / 10, t - 1.8), 10 - 9 * math.exp(-0.2)),
        ("exp(-time)", lambda t: -np.expm1(-t), math.inf),
    ],
)
def test_a_rate_in_time_is_the_hazard_of_the_first_failure(rate, cumulative, mean):
    system, times = model(UNIT.format(rate)), np.array([0, 0.7, 2.5])
    expected = np.exp(-cumulative(times))
    covers(system.curve(times, ["reliability"], method="exact"), "reliability", expected, 1e-6)
    runs = system.curve(times, ["reliability"], method="simulate", seed=1, runs=10_000)
    assert np.all(np.abs(runs["reliability"] - expected) <= 2 * runs.error("reliability"))
    found = system.solve(method="exact")
    assert list(found) == ["mtsf"]
    close(found["mtsf"], mean, 1e-9)
    assert mean == math.inf or abs(found["mtsf"] - mean) <= found.error("mtsf") + 1e-15


def test_a_later_pole_is_in_the_error_or_is_refused():
    """A Weibull law with a location of 3."""
    rate = "{0} * (time - 3)^({0} - 1) if time > 3 else 0"
    found = model(UNIT.format(rate.format(0.5))).curve([4], ["reliability"], method="exact")
    covers(found, "reliability", math.exp(-1), 1e-6)
    with pytest.raises(sojourn.ModelError, match="too steep to integrate from time = 3"):
        model(UNIT.format(rate.format(0.1))).curve([4], ["reliability"], runs=100)


def test_competing_causes_and_discounting_in_time():
    system = model(
        "state W up; state A down; state B down; W -> A rate 2 * time; W -> B rate 1"
        "; measure first = reach(B); measure worth = discounted(1, fraction(W))"
    )
    # The integral of exp(-t² - rt), from Abramowitz and Stegun 7.4.2.
    first, worth = (math.sqrt(math.pi) / 2 * special.erfcx(r / 2) for r in (1, 2))
    found = system.solve(["first", "worth"], method="exact")
    covers(found, "first", first)
    covers(found, "worth", worth)


def test_parts_age_apart():
    """Two independent units in series, each with Weibull's survival exp(-t²)."""
    system = model(
        "component C; param wear = 0; state W up; state F down; W -> F rate wear; end"
        "; part c[i in 1..14] = C(wear = 2 * time); up when all(c)"
    )
    covers(system.curve([0.3], ["reliability"], method="exact"), "reliability", math.exp(-1.26))


@pytest.mark.parametrize(
    ("rate", "same"),
    [
        ("(x + 1) * time^x", "1 if x == 0 else 2 * time"),
        ("[1, 2 * time][x + 1]", "1 - x + 2 * x * time"),
        ("x * time + age(a) / (1 + x)", "age(a) if x == 0 else 1.5 * time"),
    ],
)
def test_the_state_may_stand_anywhere_in_a_rate(rate, same):
    text = "var x: 0..2 = 0; activity a ~ deterministic(9); when true -> x = x on a; up when x < 2"
    curves = (
        model(f"{text}; when x < 2 -> x = x + 1 rate {own}").curve([1.2], method="exact")
        for own in (rate, same)
    )
    agree(*curves, ["reliability"])


def test_wear_that_starts_after_the_replacement_never_ends_a_run():
    text = "activity a ~ deterministic(2); W -> W on a; " + UNIT.format("max(age(a) - 3, 0)")
    assert model(text).solve(["mtsf"], method="exact")["mtsf"] == math.inf


def test_a_rate_that_outgrows_the_tail_of_its_law_gets_no_number():
    text = "activity a ~ exponential(rate = 1); state W up; W -> W on a; measure f = frequency(fix)"
    with pytest.raises(sojourn.SolveError, match="changes with age"):
        model(text + "; W -> W rate exp(1.1 * age(a)) as fix").solve(["f"], method="exact")


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_rate_is_an_error_only_where_it_is_reached(method):
    system = model(UNIT.format("1 - time / 3"))
    found = system.curve([3], ["reliability"], method=method, seed=1, runs=1000)
    close(found["reliability"], math.exp(-1.5), 0.2 if method == "simulate" else 1e-8)
    with pytest.raises(sojourn.ModelError, match="this rate is negative from time = 3"):
        system.curve([3.5], ["reliability"], method=method, seed=1, runs=1000)
    text = "param T = 3; activity a ~ deterministic(T); W -> W on a; " + UNIT.format("3 - age(a)")
    assert model(text).solve(["mtsf"], method=method, seed=1, runs=1000)["mtsf"] < 1
    with pytest.raises(sojourn.ModelError, match=r"negative from age\(a\) = 3"):
        model(text, T=4).solve(["mtsf"], method=method, seed=1, runs=10_000)


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_an_age_needs_its_activity_enabled(method):
    system = model(
        "var x: 0..2 = 0; activity a ~ deterministic(1); when x == 0 -> x = 1 on a; up when x < 2"
        "; when x < 2 -> x = 2 rate age(a)"
    )
    with pytest.raises(sojourn.ModelError, match="'a', which is not enabled in the state x=1"):
        system.solve(["mtsf"], method=method)


@pytest.mark.parametrize(
    "work",
    [
        lambda m: m.kernel(),
        lambda m: m.formula(),
        lambda m: m.generator(),
        lambda m: m.to_prism(),
        lambda m: m.solve(["availability"]),
        lambda m: m.solve(["mdt"], method="simulate"),
        lambda m: m.solve().probabilities,
    ],
)
def test_what_needs_a_constant_rate_is_refused_by_name(work):
    with pytest.raises(sojourn.SojournError, match="changes with time"):
        work(model(UNIT.format("time")))


def test_a_graph_shows_the_formula_and_no_number():
    system = pickle.loads(pickle.dumps(model(UNIT.format("2 * time"))))
    edge = system.graph["W"]["F"][0]
    assert (edge["rate"], edge["rate_text"]) == (None, "2 * time")


def test_the_names_of_a_file_win():
    own = model("param time = 2; param age = 3; " + UNIT.format("time * age"))
    covers(own.solve(["availability"]), "availability", 1 / 7)


def test_a_builder_takes_ages_and_locations():
    built = (
        sojourn.Builder()
        .activity("a", ("uniform", {"low": 0, "high": 2, "location": 1}))
        .state("W", up=True)
        .transition("W", "W", on="a")
        .transition("W", "W", rate="2 * age(a)", name="fix")
        .measure("repairs", "frequency(fix)")
    )
    # E[X²] / E[X] for a time that is uniform from 1 to 3.
    covers(built.build().solve(["repairs"]), "repairs", 13 / 6)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("0.01 / (1 + time)^2", 0.01),
        ("0.2 * exp(-time) + 1e-32 * exp(-time / 1e30)", 0.21),
    ],
)
def test_a_rate_that_fades_may_never_strike(rate, integral):
    """The chance that it does is 1 - exp(-its integral)."""
    found = model(UNIT.format(rate) + "; measure m = reach(F)").solve(["m"], method="exact")
    covers(found, "m", -math.expm1(-integral), 1e-8)


@pytest.mark.parametrize("age", ["time", "age(a)"])
def test_a_burst_is_seen_in_a_period_a_billion_times_as_long(age):
    text = "activity a ~ deterministic(1e9); state W up; state F down; W -> W on a; F -> W on a"
    system = model(f"{text}; W -> F rate 0.2 * exp(-{age}) + 1e-9")
    found = system.curve([5e8], ["reliability"], method="exact")
    covers(found, "reliability", math.exp(-0.7), 1e-8)


def test_a_burst_is_seen_after_many_failures():
    """From the balance before it, the chance to be up solves a linear equation, here by SciPy."""

    def slope(t, up):
        return 1 - (2 + 100 * math.exp(-((t / 0.001) ** 2))) * up

    up = integrate.solve_ivp(slope, (-0.01, 0.01), [0.5], "DOP853", rtol=1e-13, max_step=5e-4).y
    system = model(UNIT.format("1 + 100 * exp(-((time - 1000) / 0.001)^2)"))
    found = system.curve([1000.01], ["availability"], method="exact")
    covers(found, "availability", up[0, -1], 1e-7)


def test_the_hazard_of_a_steep_rate_is_that_rate():
    found = model(UNIT.format("exp(time - 100)")).curve([102], ["hazard"], method="exact")
    covers(found, "hazard", math.exp(2), 1e-7)


def test_a_chance_that_grows_for_ever_gets_no_number():
    """The chance is 1, but all but 1 - 1 / e of it comes later than any float."""
    system = model(UNIT.format("exp(-time) + 1e-9 / (1 + time)") + "; measure m = reach(F)")
    with pytest.raises(sojourn.SolveError, match="too long to follow"):
        system.solve(["m"], method="exact")


def test_importance_with_rates_in_time():
    """Two units in parallel: each decides while the other is down."""
    system = model(
        "component C; param k = 1; state W up; state F down; W -> F rate 2 * k * time; end"
        "; part x = C(); part y = C(k = 2); up when x or y"
    )
    close(system.importance(at=1).parts["x"].birnbaum, -math.expm1(-2), 1e-9)
    with pytest.raises(sojourn.SolveError, match="no long run to give importance"):
        system.importance()
    with pytest.raises(sojourn.SolveError, match="no long run to give state probabilities"):
        _ = system.solve(["mtsf"]).probabilities


def test_a_rate_acts_up_to_the_end_of_a_fixed_time():
    # Age replacement: the mean time in a period, over the chance to fail in it; by mpmath.
    system = model(
        "activity period ~ deterministic(2); state W up; state F down; W -> W on period"
        "; W -> F rate (age(period) / 2)^9"
    )
    time = mpmath.quad(lambda t: mpmath.exp(-((t / 2) ** 10) / 5), [0, 1, 2])
    covers(system.solve(["mtsf"], method="exact"), "mtsf", float(time) / -math.expm1(-0.2), 1e-12)
