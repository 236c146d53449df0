"""Laws whose mass lies between the nodes of a coarse rule, against mpmath's distributions."""

import mpmath as mp
import numpy as np
import pytest
from support import close, covers

import sojourn
from sojourn.compiler.laws.phase_laws import Gamma


def lognormal(sigma):
    return lambda t: mp.ncdf(mp.log(t) / sigma)


def weibull(shape):
    return lambda t: -mp.expm1(-(t**shape))


NARROW = [
    ("lognormal(mu = 0, sigma = 0.0003)", lognormal(0.0003), 0.999),
    ("lognormal(mu = 0, sigma = 0.0003)", lognormal(0.0003), 0.997),
    ("weibull(shape = 1e5, scale = 1)", weibull(100_000), 0.9999),
]


@pytest.mark.parametrize(("law", "cdf", "time"), NARROW)
def test_just_before_the_mode(law, cdf, time):
    # The unreliability of one unit is its cdf, and it cannot yet have failed twice.
    model = sojourn.loads(f"state A up\nstate B down\nA -> B after {law}\nB -> A rate 1")
    with mp.workdps(30):
        failed, density = float(cdf(mp.mpf(time))), float(mp.diff(cdf, time))
    curve = model.curve([time], ["unreliability", "failure_frequency"], method="exact")
    covers(curve, "unreliability", failed, 1e-7)
    covers(curve, "failure_frequency", density, 1e-7)
    total = model.curve([time], "failure_frequency", total=True, method="exact")
    covers(total, "failure_frequency", failed, 1e-7)


def test_the_error_covers_the_rounding_of_the_time():
    # The lognormal law, shifted by a delay that leaves it few of the time's digits.
    model = sojourn.loads("""
        state A, B up
        state C down
        A -> B after lognormal(mu = 0, sigma = 0.001)
        B -> C after deterministic(1000000.1)""")
    curve = model.curve([1000001.097], ["unreliability", "failure_frequency"], method="exact")
    with mp.workdps(30):
        cdf, age = lognormal(0.001), mp.mpf("0.997")
        covers(curve, "unreliability", float(cdf(age)), 1e-6)
        covers(curve, "failure_frequency", float(mp.diff(cdf, age)), 1e-6)


def test_a_law_too_narrow_for_floats_is_refused():
    model = sojourn.loads("state A up\nstate B down\nA -> B after lognormal(mu = 0, sigma = 1e-15)")
    with pytest.raises(sojourn.SolveError, match="too narrow"):
        model.curve([2], "unreliability", method="exact")


@pytest.mark.parametrize("time", [1, 1.7, 30])
def test_a_narrow_law_that_starts_at_a_random_time(time):
    # After an exponential time of rate 1: F(t) = E[1 - exp(X - t); X < t].
    model = sojourn.loads("""
        state A, B up
        state C down
        A -> B rate 1
        B -> C after lognormal(mu = 0, sigma = 0.0001)""")
    with mp.workdps(30):
        last = min(mp.log(time) / 0.0001, 12)
        expected = mp.quad(
            lambda z: -mp.expm1(mp.exp(0.0001 * z) - time) * mp.npdf(z), [-12, -4, 0, last]
        )
    covers(model.curve([time], "unreliability"), "unreliability", float(expected), 1e-7)


def test_the_left_flank_of_a_narrow_gamma_law():
    # The integral of its density; SciPy's incomplete gamma function is 38% too low here.
    model = sojourn.loads("state A up\nstate B down\nA -> B after gamma(shape = 1e8, rate = 1)")
    law, time = Gamma(1e8, 1), 99_954_000.0
    with mp.workdps(30):
        scale = mp.loggamma(10**8)
        failed = float(
            mp.quad(lambda x: mp.exp((10**8 - 1) * mp.log(x) - x - scale), [time - 1e5, time])
        )
    close(law.cdf(np.array([time])), failed, 1e-10)
    covers(model.curve([time], "reliability", method="exact"), "reliability", 1 - failed, 1e-9)


def test_a_race_that_is_decided_just_after_a_location():
    # The Weibull law has 1e-6 to win in, and its cdf is then 1 - exp(-1e-18).
    model = sojourn.loads("""
        state A, C up
        state B down
        A -> B after weibull(shape = 3, scale = 1, location = 450.3)
        A -> C after deterministic(450.300001)""")
    covers(model.curve([900], "unavailability", method="exact"), "unavailability", [1e-18], 1e-6)
