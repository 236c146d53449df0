"""Curves with general laws, of many states, periods, times or atoms."""

import mpmath as mp
import numpy as np
import pytest
from scipy.special import gammainc
from scipy.stats import gamma
from support import alternating, close, covers

import sojourn

SMOOTH, ROUGH = 1e-7, 1e-6
ERLANG, AS_FORMULA = "erlang(k = 2, rate = 1)", "custom(survival = (1 + t) * exp(-t))"


def machines(n, rate, law, most=3):
    return sojourn.loads(f"""
        var f: 0..{n} = 0
        down when f > {most}
        when f < {n} -> f += 1 rate ({n} - f) * {rate}
        when f > 0 -> f -= 1 after {law}
        measure broken = average(f)""")


@pytest.mark.parametrize(
    ("n", "rate", "times"), [(300, 0.01, np.linspace(0, 12, 400)), (260, 2e-4, [0, 3, 1e9])]
)
def test_a_model_too_large_for_a_table(n, rate, times):
    # The law with stages is solved as a Markov chain.
    names = ["availability", "failure_frequency", "broken"]
    staged, general = (
        machines(n, rate, law).curve(times, names, method="exact", total=len(times) == 3)
        for law in (ERLANG, AS_FORMULA)
    )
    for name in names:
        covers(general, name, staged[name], SMOOTH)


def test_many_states_with_fixed_times():
    # Ticks come at 0.1, 0.2 and so on. Each state of the count is entered after so many of them.
    model = sojourn.loads("""
        var ticks: 0..300 = 0
        down when ticks >= 3
        when ticks < 300 -> ticks += 1 after deterministic(0.1)""")
    curve = model.curve([0.2999, 0.3, 0.45], ["unavailability", "failure_frequency"], total=True)
    covers(curve, "unavailability", [0, 0, 0.15], ROUGH)
    covers(curve, "failure_frequency", [0, 1, 1], ROUGH)


def test_ticks_that_no_state_shows_are_not_taken_for_settled():
    # The state is as in the long run from the first tick on, yet ticks come only at whole times.
    model = sojourn.loads("""
        var place: 0..299 = 0
        down when place > 0
        when place == 0 -> place = 1 after deterministic(1)
        when place > 0 -> place = 1 after deterministic(1) as tick
        when place > 0 and place < 299 -> place += 1 rate 1e-30
        measure ticks = frequency(tick)""")
    covers(model.curve([40.5], "ticks", total=True, method="exact"), "ticks", 39, ROUGH)


def test_a_fixed_repair_over_a_thousand_periods():
    # Up at t after exactly n repairs of length 2: a Poisson count of n in the time t - 2n.
    times = [999.0, 2000.5, 2001.25]
    expected = [
        float(
            sum(
                mp.exp(-x) * x**n / mp.factorial(n)
                for n in range(int(t // 2) + 1)
                for x in [20 * mp.mpf(t - 2 * n)]
            )
        )
        for t in times
    ]
    curve = alternating("rate 20", "after deterministic(2)").curve(times, "availability")
    covers(curve, "availability", expected, ROUGH)


def test_a_fixed_life_and_a_singular_repair_over_many_periods():
    # The n-th repair ends at 10 n plus a gamma time of shape n / 2, and then it is up for 10.
    def ended(n, t):
        return gammainc(n / 2, np.maximum(t - 10 * n, 0) / 3)

    times, counts = np.linspace(2000, 2300, 301), np.arange(1, 240)[:, None]
    expected = (ended(counts, times) - ended(counts, times - 10)).sum(axis=0)
    model = alternating("after deterministic(10)", "after gamma(shape = 0.5, scale = 3)")
    covers(model.curve(times, "availability"), "availability", expected, ROUGH)


def test_long_after_the_periods_have_died_out():
    # Ten lives of 100 on average, with nine repairs of 5 between them.
    model = sojourn.loads("""
        state U up
        state D, X down
        U -> {D: 0.9, X: 0.1} after deterministic(100)
        D -> U after uniform(low = 0, high = 10)
        measure repairing = average(D)""")
    totals = model.curve([150, 1e12], ["availability", "repairing"], total=True, method="exact")
    covers(totals, "availability", [100 + 0.9 * 45, 1000], ROUGH)
    covers(totals, "repairing", [0.9 * 5, 45], ROUGH)


def test_a_timetable_that_never_blurs_is_not_taken_for_settled():
    # One start in a thousand is on time for ever, and the others are spread over the period.
    model = sojourn.loads("""
        state Start, Wait, Off down
        state On up
        Start -> {On: 0.001, Wait: 0.999} after deterministic(1)
        Wait -> On after uniform(low = 0, high = 2)
        On -> Off after deterministic(1)
        Off -> On after deterministic(1)""")
    curve = model.curve([401.5, 402.5], "availability", method="exact")
    covers(curve, "availability", [0.999 / 2 + 0.001, 0.999 / 2], ROUGH)


def test_many_times_do_not_hide_a_pulse():
    # The failure comes a fixed time after a narrow gamma time.
    model = sojourn.loads("""
        state A, B up
        state D down
        A -> B after gamma(shape = 1e6 + 0.5, rate = 1e6)
        B -> D after deterministic(3.3)""")
    curve = model.curve(np.arange(150, 951) / 100, "failure_frequency", method="exact")
    close(curve["failure_frequency"][280], gamma.pdf(1, 1e6 + 0.5, scale=1e-6), ROUGH)


def test_a_chance_that_rises_as_a_high_power():
    # Down after 15 failures and before the first test: a Poisson tail.
    model = sojourn.loads("""
        activity test ~ deterministic(1000)
        var failed: 0..15 = 0
        down when failed == 15
        when failed < 15 -> failed += 1 rate 0.45
        when true -> failed = 0 on test""")
    times = np.array([0.3, 1.2, 4.8, 30])
    covers(model.curve(times, "unavailability"), "unavailability", gammainc(15, 0.45 * times))


def test_a_chance_that_falls_as_a_high_power():
    model = sojourn.loads("""
        state Up up
        state Down down
        Up -> Down after custom(cdf = 1 - max(1 - t / 100, 0) ^ 8.5)""")
    left = np.array([1, 2**-2, 2**-5])
    covers(model.curve(100 - left, "availability"), "availability", (left / 100) ** 8.5, SMOOTH)


def test_two_passes_that_misread_a_steep_density_alike():
    # So early, only the first life can have ended.
    model = sojourn.loads("""
        var step: 0..259 = 0
        down when step % 2 == 1
        when step % 2 == 0 -> step += 1 after gamma(shape = 150.5, rate = 1)
        when step % 2 == 1 -> step = (step + 1) % 260 after gamma(shape = 30, rate = 1)""")
    times, name = np.linspace(1.805, 90.25, 50), "failure_frequency"
    curve, expected = model.curve(times, name, method="exact"), gamma.pdf(times, 150.5)
    assert np.all(np.abs(curve[name] - expected) <= curve.error(name))
    close(curve[name][17:], expected[17:], SMOOTH)
