"""What a model means. With fixed times the expected values can be read off a timeline."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import close

import sojourn


def value(text, name="mtsf", **options):
    return sojourn.loads(text).simulate(name, seed=1, **options)[name]


def agrees(text, name, expected, runs=100_000):
    __tracebackhide__ = True
    result = sojourn.loads(text).simulate(name, seed=1, runs=runs)
    assert abs(result[name] - expected) < 2 * result.error(name) < 0.06 * abs(expected)


@pytest.mark.parametrize(("order", "expected"), [("ab", 1), ("ba", 0)])
def test_a_tie_goes_to_the_activity_declared_first(order, expected):
    declared = "\n".join(f"activity {name} ~ deterministic(2)" for name in order)
    rules = "state S, A up\nstate B down\nS -> B on b\nS -> A on a\nmeasure m = at(2, availability)"
    assert value(f"{declared}\n{rules}", "m") == expected


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    ("step", "count", "whole"), [(0.1, 3, 0.3), (0.7, 3, 2.1), (0.001, 100_000, 100)]
)
def test_times_tie_despite_rounding(first, step, count, whole):
    both = [f"activity limit ~ deterministic({whole})", f"activity tick ~ deterministic({step})"]
    text = "\n".join(both if first else both[::-1])
    text += f"""
        var ticks: 0..{count} = 0
        var late: 0..1 = 0
        down when late == 1
        when ticks < {count} and late == 0 -> ticks += 1 on tick
        when ticks < {count} and late == 0 -> late = 1 on limit
        measure m = at({2 * whole}, unreliability)"""
    assert value(text, "m") == first


STEEP = "exp(-max(0, t - {})^0.1)"
"""A twentieth of its mass lies within 1e-13 of its start."""


@pytest.mark.parametrize(
    ("rules", "chance"),
    [
        (f"A -> C after custom(survival = {STEEP.format(1)})", 0),
        (
            "A -> B after deterministic(2 / 3)\n"
            f"B -> C after custom(survival = {STEEP.format('1 / 3')})",
            0,
        ),
        ("A -> B after deterministic(1)\nB -> C after weibull(shape = 0.1, scale = 1)", 0),
        ("A -> B after deterministic(1)\nB -> C rate 1e15", 0),
        ("A -> C after custom(survival = max(0, 1 - t)^0.1)", 1),
    ],
)
def test_a_continuous_duration_never_ties(rules, chance):
    """The failure comes surely after t = 1, or surely before. A tie would go the other way."""
    text = f"state A, B, D up\nstate C down\n{rules}\n"
    curve = sojourn.loads(text).curve([1], method="simulate", seed=1, runs=2000)
    assert curve["reliability"] == curve["availability"] == 1 - chance
    limit = "activity limit ~ deterministic(1)\nA -> D on limit\nB -> D on limit\n"
    race = (limit + text if chance else text + limit) + "measure m = at(9, unreliability)"
    assert value(race, "m", runs=2000) == chance


def test_an_atom_of_a_mixed_law_still_ties():
    law = "custom(survival = 1 if t < 1 else 0.7 * exp(1 - t))"
    text = f"state A up\nstate B down\nA -> B after {law}\nmeasure m = at(1, unreliability)"
    agrees(text, "m", 0.3)


def test_two_durations_beside_one_pole_have_the_same_chance():
    law = "custom(survival = exp(-max(0, t - 1)^0.02))"
    text = f"state A, B up\nstate C down\nA -> C after {law}\nA -> B after {law}\n"
    agrees(text + "measure m = at(1e200, unreliability)", "m", 0.5)


def test_a_law_of_scipy_does_not_tie_with_its_start():
    text = "state A up\nstate B down\nactivity a ~ deterministic(1)\nA -> B on a\n"
    laws = {"a": stats.weibull_min(0.1, loc=1)}
    assert value(text + "measure m = at(1, unreliability)", "m", runs=2000, laws=laws) == 0


def test_an_event_at_a_requested_time_has_happened():
    model = sojourn.loads(
        "state A, B up\nstate C down\nA -> B after deterministic(0.1)\n"
        "B -> C after deterministic(0.2)\nC -> A after deterministic(0.4)"
    )
    times, options = [0.3, 0, 0.7, 0.29999, 0.3, 700.3], {"method": "simulate", "seed": 1}
    curve = model.curve(times, **options)
    assert curve["availability"].tolist() == [0, 1, 1, 1, 0, 0]
    assert curve["reliability"].tolist() == [0, 1, 0, 1, 0, 0]
    totals = model.curve(times, ["failure_frequency", "availability"], total=True, **options)
    assert totals["failure_frequency"].tolist() == [1, 0, 1, 0, 1, 1001]
    close(totals["availability"], [0.3, 0, 0.3, 0.29999, 0.3, 300.3], rel=1e-12)


def test_events_at_time_zero_change_the_state_but_lie_outside_a_total():
    text = """state A up
        state B down
        A -> B after deterministic(0)
        measure now = at(0, availability)
        measure count = total(1, failure_frequency)"""
    assert [value(text, name) for name in ("now", "count", "mtsf")] == [0, 0, 0]


@pytest.mark.parametrize(
    ("resume", "pause", "back", "expected"),
    [
        ("", "", "", 8),
        ("resume", "", "", 7),
        ("resume", "restart work", "", 8),
        ("resume", "", "restart work", 8),
    ],
)
def test_interrupted_work(resume, pause, back, expected):
    text = f"""activity work ~ deterministic(5) {resume}
        state A, Pause, B up
        state Done down
        A -> Pause after deterministic(1) {pause}
        Pause -> B after deterministic(2) {back}
        A -> Done on work
        B -> Done on work"""
    close(value(text), expected, rel=1e-12)


@pytest.mark.parametrize(("restart", "expected"), [("", 5), ("restart work", 6)])
def test_a_clock_runs_on_unless_restarted(restart, expected):
    text = f"""activity work ~ deterministic(5)
        state A, B up
        state Done down
        A -> B after deterministic(1) {restart}
        A -> Done on work
        B -> Done on work"""
    close(value(text), expected, rel=1e-12)


def test_a_self_loop_is_counted_and_carries_other_clocks():
    text = """state A up
        state B down
        A -> A after deterministic(2) as check
        A -> B after deterministic(7)
        measure checks = total(100, frequency(check, A -> A))"""
    assert value(text, "checks") == 3
    close(value(text), 7, rel=1e-12)


def test_a_short_repair_keeps_its_digits_after_a_long_life():
    text = "state A up\nstate B down\nA -> B rate 1e-15\nB -> A after deterministic(0.001)"
    close(value(text, "mdt", runs=100), 0.001, rel=1e-9)


PAIR = """var x: 0..1 = 0
    var y: 0..1 = 0
    down when x + y == 2
    when x == 0 -> x = 1 on a
    when y == 0 -> y = 1 on b
    measure both = at(1, fraction(x + y == 0))
"""


@pytest.mark.parametrize("rho", [-0.6, 0.7, 1])
def test_gaussian_copula(rho):
    text = f"""activity a ~ lognormal(mu = 0, sigma = 1)
        activity b ~ uniform(low = 0, high = 2)
        correlate a, b by gaussian(rho = {rho})\n"""
    # Both have the median 1, so this is Sheppard's orthant probability.
    agrees(text + PAIR, "both", 0.25 + math.asin(rho) / (2 * math.pi))


def test_negative_correlation_over_a_family():
    text = """activity a[i in 1..3] ~ exponential(rate = log(2))
        correlate a by gaussian(rho = -0.2)
        var x[i in 1..3]: 0..1 = 0
        up when sum(x[i] for i in 1..3) == 0
        for i in 1..3: when x[i] == 0 -> x[i] = 1 on a[i]
        measure m = at(1, reliability)"""
    agrees(text, "m", 1 / 8 + 3 * math.asin(-0.2) / (4 * math.pi))


def test_downton_has_its_stated_density():
    def density(y, x, lam=1.5, mu=0.8, r=0.7):
        bessel = special.i0(2 * math.sqrt(lam * mu * r * x * y))
        return lam * mu * (1 - r) * math.exp(-lam * x - mu * y) * bessel

    text = "activity (a, b) ~ downton(rate1 = 1.5, rate2 = 0.8, r = 0.7)\n" + PAIR
    text += "measure gone = at(1, unreliability)"
    agrees(text, "gone", integrate.dblquad(density, 0, 1, 0, 1)[0])


IN_TURN = """var phase: 0..6 = 0
    down when phase == 6
    when phase < 3 -> phase += 1 on a
    when phase >= 3 and phase < 6 -> phase += 1 on b
    activity a ~ uniform(low = 0, high = 1)
    activity b ~ uniform(low = 0, high = 1)
"""


def test_the_kth_start_takes_the_kth_joint_draw():
    # Each b is 1 minus the a of three events before, so every run takes 3.
    result = sojourn.loads(IN_TURN + "correlate a, b by gaussian(rho = -1)").simulate(
        "mtsf", runs=500, seed=1
    )
    close(result["mtsf"], 3, rel=1e-9)


def opposite(rng, size):
    share = rng.random(size)
    return np.column_stack([share, 1 - share])


def test_the_kth_start_takes_the_kth_row_of_a_sampler():
    laws = {("a", "b"): opposite}
    close(value(IN_TURN, runs=5000, laws=laws), 3, rel=1e-9)
    long = IN_TURN.replace("6", "2000").replace("3", "1000")
    close(value(long, runs=20, laws=laws), 1000, rel=1e-9)


def test_intensities():
    text = """state A up
        state B down
        A -> B after weibull(shape = 2, scale = 3) as wear
        A -> B rate 0.2 as shock
        B -> A after deterministic(4)
        measure worn = at(2, frequency(wear))
        measure failed = at(2, failure_frequency)
        measure mended = at(6, frequency(down -> up))
        measure first = at(0, failure_frequency)"""
    alive, hazard = stats.weibull_min(2, scale=3).sf(2) * math.exp(-0.4), 2 * 2 / 9
    agrees(text, "worn", alive * hazard)
    agrees(text, "failed", alive * (hazard + 0.2))
    agrees(text, "mended", alive * (hazard + 0.2), runs=1_000_000)
    close(value(text, "first", runs=100), 0.2, rel=1e-12)


def test_a_model_with_2_to_the_80_states():
    text = """activity life[i in 1..80] ~ weibull(shape = 2, mean = 9)
        activity repair[i in 1..80] ~ lognormal(mean = 1, sd = 0.5)
        var f[i in 1..80]: 0..1 = 0
        let failed = sum(f[i] for i in 1..80)
        down when failed > 8
        for i in 1..80: when f[i] == 0 -> f[i] = 1 on life[i]
        for i in 1..80: when f[i] == 1 -> f[i] = 0 on repair[i]
        measure late = at(30, failure_frequency)"""
    result = sojourn.loads(text).simulate(
        ["availability", "failure_frequency", "late"], budget=6e6, seed=1
    )
    # Independent units, each down a tenth of the time whatever its laws.
    failures = stats.binom.pmf(8, 80, 0.1) * 72 / 9
    assert abs(result["late"] - failures) < 2 * result.error("late")
    for name, exact in [
        ("availability", stats.binom.cdf(8, 80, 0.1)),
        ("failure_frequency", failures),
    ]:
        assert abs(result[name] - exact) < 2 * result.error(name) < 0.2 * exact
    with pytest.raises(sojourn.SolveError, match="too many states"):
        result.probabilities  # noqa: B018
