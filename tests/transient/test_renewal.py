"""General laws over time, against sums in closed form and high-precision Laplace inversion."""

from fractions import Fraction

import flint
import mpmath as mp
import numpy as np
import pytest
from support import alternating, close, covers

import sojourn

SMOOTH, ROUGH = 1e-7, 1e-6


def cold_standby(rate, law):
    return sojourn.loads(f"""
        activity repair ~ {law}
        state Two, One up
        state None down
        Two -> One rate {rate}
        One -> Two on repair
        One -> None rate {rate}
        None -> One on repair""")


def inverse(transform, times, nodes=120):
    """The fixed Talbot method (Abate and Valkó 2004), good to about 0.6 digits a node."""
    values = []
    with flint.ctx.workdps(nodes):
        angles = [flint.arb.pi() * k / nodes for k in range(1, nodes)]
        path = [(flint.acb(1), 0.5)]
        for a, cot in ((a, a.cot()) for a in angles):
            path.append((flint.acb(a * cot, a), flint.acb(1, a + (a * cot - 1) * cot)))
        for t in times:
            r = flint.arb(2 * nodes) / 5 / t
            terms = ((t * r * z).exp() * transform(r * z) * weight for z, weight in path)
            values.append(float((r / nodes * sum(terms)).real))
    return values


@pytest.mark.parametrize("rate", [0.5, 20])
def test_fixed_repair(rate):
    # Up at t after exactly n repairs of length 2: a Poisson count of n in the time t - 2n.
    times = [0, 1e-9, 2 - 1e-9, 2, 2 + 1e-9, 4 - 1e-6, 4.001, 6.1, 41, 400.5]
    with mp.workdps(40):
        up = [
            sum(
                mp.exp(-x) * x**n / mp.factorial(n)
                for n in range(int(t // 2) + 1)
                for x in [rate * (mp.mpf(repr(t)) - 2 * n)]
            )
            for t in times
        ]
        down = [float(1 - value) for value in up]
    model = alternating(f"rate {rate}", "after deterministic(2)")
    curve = model.curve(times, ["availability", "unavailability", "failure_frequency"])
    covers(curve, "availability", np.array(up, dtype=float), ROUGH)
    covers(curve, "unavailability", down, ROUGH)
    covers(curve, "failure_frequency", rate * np.array(up, dtype=float), ROUGH)


def test_uniform_repair():
    # Expanding the transform in powers of exp(-s) gives a finite sum of residues at each time.
    def up(t):
        total = mp.mpf(0)
        for n in range(int(t) + 1):
            for k in range(n + 1):
                if (x := t - n - 2 * k) > 0:
                    term = mp.hyp1f1(n + 1, 2 * n + 1, -x) * x ** (2 * n) / mp.factorial(2 * n)
                    total += (-1) ** k * mp.binomial(n, k) * term / 2**n
        return float(total)

    times = [0.5, 1 - 1e-9, 1 + 1e-6, 2.0001, 3, 3 + 1e-7, 7.3, 25]
    with mp.workdps(60):
        expected = [up(mp.mpf(t)) for t in times]
    curve = alternating("rate 1", "after uniform(low = 1, high = 3)").curve(times, "availability")
    covers(curve, "availability", expected, ROUGH)


@pytest.mark.parametrize(
    "times", [[0, 0.1, 0.29999999, 0.3, 0.4, 30, 30.15], [3000.05, 3e11, 3e11 + 0.125]]
)
def test_a_strict_timetable(times):
    model = alternating("after deterministic(0.1)", "after deterministic(0.2)")
    cycles, phases = zip(*(divmod(Fraction(repr(t)), Fraction(3, 10)) for t in times), strict=True)
    up = np.array([phase < Fraction(1, 10) for phase in phases])
    close(model.curve(times, "availability")["availability"], up * 1.0, ROUGH)
    totals = model.curve(times, ["availability", "failure_frequency"], total=True)
    covers(totals, "failure_frequency", np.array(cycles, dtype=float) + ~up, ROUGH)
    covers(
        totals,
        "availability",
        [float(c / 10 + min(p, 0.1)) for c, p in zip(cycles, phases, strict=True)],
        ROUGH,
    )


def test_incommensurate_timetable():
    model = alternating("after deterministic(1)", "after deterministic(sqrt(2))")
    times = 1000 * (1 + 2**0.5) + np.array([-1e-6, 1e-6, 1 - 1e-6, 1 + 1e-6])
    close(model.curve(times, "availability")["availability"], [0, 1, 1, 0], ROUGH)


def test_proof_tests():
    # A hidden failure is found at the next test: a sawtooth, 1 - exp(-λ (t mod T)).
    model = sojourn.loads("""
        activity test ~ deterministic(8760)
        state Good up
        state Hidden down
        Good -> Hidden rate 1e-7
        Good -> Good on test
        Hidden -> Good on test""")
    times = np.array([1, 8759.999, 8760, 8760.001, 876_000_100, 1e12])
    curve = model.curve(times, ["unavailability", "reliability"])
    phases = [float(Fraction(repr(t)) % 8760) for t in times.tolist()]
    covers(curve, "unavailability", -np.expm1(-1e-7 * np.array(phases)), ROUGH)
    covers(curve, "reliability", np.exp(-1e-7 * times), ROUGH)


@pytest.mark.parametrize(("shape", "rate"), [(2.5, 0.1), (0.2, 0.1), (0.05, 1e-5), (0.5, 1e-9)])
def test_cold_standby_with_gamma_repair(shape, rate):
    # The renewal equations of the two-unit cold standby, solved in the transform domain.
    def failed(s):
        repaired = (1 + (s + rate) / shape) ** -shape
        leaves = rate / (s + rate)
        return leaves**2 * (1 - repaired) / (1 - leaves * repaired) / s

    times = [1e-6, 0.3, 10, 300, 1e6 if rate < 0.1 else 1000, 3e11 if rate < 0.1 else 2000]
    curve = cold_standby(rate, f"gamma(shape = {shape}, mean = 1)").curve(
        times, ["unreliability", "reliability"]
    )
    covers(curve, "unreliability", inverse(failed, times), SMOOTH)
    covers(curve, "reliability", inverse(lambda s: 1 / s - failed(s), times), SMOOTH)


@pytest.mark.parametrize("shapes", [(0.3, 0.6), (3.5, 1.5)])
def test_two_general_laws(shapes):
    # Alternating renewal: A*(s) = (1 - f) / (s (1 - f g)), and failures have density f / (1 - f g).
    def f(s):
        return (1 + 5 * s) ** -shapes[0]

    def cycle(s):
        return 1 - f(s) * (1 + s) ** -shapes[1]

    model = alternating(
        f"after gamma(shape = {shapes[0]}, scale = 5)",
        f"after gamma(shape = {shapes[1]}, scale = 1)",
    )
    times = [1e-9, 0.01, 4, 30, 1e4]
    curve = model.curve(times, ["availability", "failure_frequency"])
    covers(curve, "availability", inverse(lambda s: (1 - f(s)) / s / cycle(s), times), SMOOTH)
    covers(curve, "failure_frequency", inverse(lambda s: f(s) / cycle(s), times), SMOOTH)
    total = model.curve(times, "failure_frequency", total=True)
    covers(total, "failure_frequency", inverse(lambda s: f(s) / cycle(s) / s, times), SMOOTH)


def test_singular_life_beside_a_fixed_repair():
    # After n cycles the up times sum to a gamma variable, so A(t) is a finite sum.
    def below(shape, x):
        return 0 if x < 0 else mp.gammainc(shape, 0, x, regularized=True) if shape else 1

    times = [1, 1 + 1e-7, 1.5, 2 + 1e-4]
    with mp.workdps(30):
        expected = [
            float(
                sum(
                    below(0.25 * n, x) - below(0.25 * (n + 1), x)
                    for n in range(8)
                    for x in [mp.mpf(repr(t)) - n]
                )
            )
            for t in times
        ]
    model = alternating("after gamma(shape = 0.25, rate = 1)", "after deterministic(1)")
    covers(model.curve(times, "availability"), "availability", expected, ROUGH)


def test_rare_failure_with_weibull_repair():
    # To first order in λ, F(t) = λ² ∫ (t - x) S(x) dx; the next term is below 1e-4 of it.
    expected = 1e-11 * mp.quad(lambda x: (30 - x) * mp.exp(-(x**0.2)), [0, 1e-6, 1e-3, 1, 30])
    curve = cold_standby("sqrt(1e-11)", "weibull(shape = 0.2, scale = 1)").curve(
        [30], "unreliability"
    )
    close(curve["unreliability"], float(expected), 1e-4)


@pytest.mark.parametrize(
    "law",
    [
        "lognormal(mu = 0, sigma = 1)",
        "lognormal(mu = 1, sigma = 0.02)",
        "weibull(shape = 0.5, scale = 1)",
        "triangular(low = 0.5, mode = 1, high = 3)",
        "empirical(values = [0, 0.7, 1, 1, 2.3])",
        "deterministic(1.5)",
    ],
)
def test_curves_meet_the_long_run_solver(law):
    # The long-run solver shares no renewal equation with the curves.
    model = cold_standby(0.2, law)
    result, names = model.solve(), ["availability", "unavailability", "failure_frequency"]
    curve = model.curve([1e12], names)
    for name in names:
        close(curve[name], result[name], SMOOTH)
    close(model.curve([1e12], "reliability", total=True)["reliability"], result["mtsf"], SMOOTH)


def test_a_gamma_law_of_whole_shape_takes_either_way():
    # The same law as a formula has no stages, so it goes through the renewal equations.
    times = [0.1, 5, 80]
    staged = cold_standby(0.1, "erlang(k = 2, rate = 1)").curve(times)
    general = cold_standby(0.1, "custom(survival = (1 + t) * exp(-t))").curve(times)
    for name in staged:
        covers(general, name, staged[name], SMOOTH)


def test_an_event_at_a_fixed_instant_has_no_intensity():
    curve = alternating("after deterministic(2)", "rate 1").curve([1, 2, 4.5], "failure_frequency")
    close(curve["failure_frequency"], [0, np.inf, np.exp(-0.5)], ROUGH)
    assert "infinite" in curve.notes[0]


@pytest.mark.parametrize(
    ("formula", "time", "failed"),
    [
        ("cdf = 0 if t < 1 else 1e-9 if t < 3 else 1", 2, 1e-9),
        ("cdf = 1e-13 if t < 3 else 1", 2, 1e-13),
        ("survival = exp(-sqrt(max(0, t - 1)))", 1.000001, -np.expm1(-1e-3)),
        ("survival = exp(-max(0, t - 1) ^ 0.2)", 1, 0),
        ("survival = max(1 - t, 0) ^ 0.1", 0.999, 1 - 0.001**0.1),
    ],
)
def test_custom_laws_with_faint_jumps_and_poles(formula, time, failed):
    # The unreliability of one unit is its cdf.
    curve = alternating(f"after custom({formula})", "rate 1").curve([time], "unreliability")
    covers(curve, "unreliability", failed, ROUGH)


def test_two_singular_densities_leave_the_start_open():
    # The sum of the two durations is exponential, but no power of the age tells that at t = 0.
    law = "after gamma(shape = 0.5, scale = 1)"
    model = sojourn.loads(f"state A, B up\nstate D down\nA -> B {law}\nB -> D {law}")
    start, later = model.curve([0, 1], "failure_frequency")["failure_frequency"]
    assert np.isnan(start)
    close(later, np.exp(-1), SMOOTH)


def test_rare_states_of_a_longer_chain():
    # As above, the law with stages is solved as a Markov chain.
    text = """
        var failed: 0..14 = 0
        down when failed > 9
        when failed < 14 -> failed += 1 rate (14 - failed) * 1e-4
        when failed > 0 -> failed -= 1 after {}"""
    staged, general = (
        sojourn.loads(text.format(law)).curve([30, 1e4], "unavailability", method="exact")
        for law in ("erlang(k = 2, rate = 1)", "custom(survival = (1 + t) * exp(-t))")
    )
    assert staged["unavailability"].max() < 1e-20
    covers(general, "unavailability", staged["unavailability"], SMOOTH)


@pytest.mark.parametrize(
    ("events", "mean", "period", "periods", "age"),
    [(3, 8760, 8760, 10, 8.75), (3, 8760, 8760, 10**7, 8.75), (5, 73000, 730, 10**8, 0.75)],
)
def test_a_value_that_rises_from_zero_after_a_late_test(events, mean, period, periods, age):
    # So many Poisson events since the last test.
    model = sojourn.loads(f"""
        var x: 0..{events} = 0
        down when x == {events}
        when x < {events} -> x += 1 rate 1 / {mean}
        when true -> x = 0 on test
        activity test ~ deterministic({period})""")
    curve = model.curve([periods * period + age], "unavailability")
    covers(curve, "unavailability", float(mp.gammainc(events, 0, age / mean, regularized=True)))


def test_the_error_covers_a_reliability_that_has_fallen_to_rounding():
    # The sum of eight uniform times (Irwin and Hall), 1/32 before its end.
    laws = ["deterministic(1)", "triangular(low=0, mode=1, high=2)", "uniform(low=2, high=3)"]
    text = "".join(f"state S{i} up\nS{i} -> S{i + 1} after {laws[i % 3]}\n" for i in range(8))
    curve = sojourn.loads(text + "state S8 down").curve([15 - 1 / 32], "reliability")
    covers(curve, "reliability", 32.0**-8 / 40320, 1e-3)


def test_a_density_that_rises_from_zero_after_a_late_date():
    # Only the life that began at t = 9 can end now, with the density of (2 x)^6.
    model = sojourn.loads("""
        state A, B up
        state C down
        A -> {A: 0.99, B: 0.01} after deterministic(1)
        B -> C after custom(cdf = min(2 * t, 1)^6, location = 0.25)""")
    curve = model.curve([9.25 + 2**-14], "failure_frequency")
    covers(curve, "failure_frequency", 0.99**8 * 0.01 * 12 * 2.0**-65)
