"""Studies of measures whose arithmetic cancels, against mpmath in 120 digits."""

import mpmath
import pytest
from support import close

import sojourn

mp = mpmath.MPContext()
mp.dps = 120

MANY = """
param lam = 1e-8
param objects = 1e9
param T = 8760
var bad: 0..3 = 0
down when bad == 3
when bad < 3 -> bad += 1 rate (3 - bad) * lam
when 0 < bad < 3 -> bad -= 1 rate 1 / 4
measure any_lost = 1 - (1 - at(T, unreliability))^objects
measure nines = -log(1 - at(T, reliability)) / log(10)
measure hours = T - total(T, availability)
measure cost = any_lost + 1e-13 / lam
"""
MINUTES = """
param lam = 1e-5
param mu = 1
param year = 525600
var f: 0..4 = 0
down when f == 4
when f < 4 -> f += 1 rate (4 - f) * lam
when f > 0 -> f -= 1 rate mu
measure minutes = (1 - availability) * year
measure cost = minutes + 1e-14 * mu
"""


def lost(lam, time, column=3):
    """The matrix exponential. A fifth state sums the time in the fourth."""
    rates, mu = mp.zeros(5), mp.mpf(1) / 4
    for bad in range(3):
        rates[bad, bad + 1], rates[bad, bad] = (3 - bad) * lam, (bad - 3) * lam - mu * (bad > 0)
    rates[1, 0], rates[2, 1], rates[3, 4] = mu, mu, 1
    return mp.expm(rates * time)[0, column]


def any_lost(lam, objects=10**9, T=8760):
    return 1 - (1 - lost(lam, T)) ** objects


def minutes(lam=1e-5, mu=1, year=525600):
    """The product form of a birth-and-death process."""
    terms = [mp.ff(4, f) * (lam / mu) ** f for f in range(5)]
    return year * terms[4] / sum(terms)


def root(function, guess):
    return float(guess * mp.findroot(lambda z: function(z * guess), (1, 1.01), tol=1e-40))


@pytest.mark.parametrize(
    ("text", "measure", "formula"),
    [
        (MANY, "any_lost", any_lost),
        (MANY, "nines", lambda lam, objects, T: -mp.log10(lost(lam, T))),
        (MANY, "hours", lambda lam, objects, T: lost(lam, T, 4)),
        (MINUTES, "minutes", minutes),
    ],
    ids=["any_lost", "nines", "hours", "minutes"],
)
def test_derivatives(text, measure, formula):
    model = sojourn.loads(text)
    values = {name: mp.mpf(repr(value)) for name, value in model.parameters.items()}
    for name, found in model.sensitivity(measure)[measure].items():
        step = values[name] * mp.mpf(10) ** -30
        expected = float(
            (formula(**{**values, name: values[name] + step}) - formula(**values)) / step
        )
        assert abs(found.derivative - expected) <= found.error <= 1e-8 * abs(expected)


def test_a_threshold():
    found = sojourn.loads(MANY).threshold("any_lost", 1e-6, {"lam": (1e-9, 1e-5)})
    expected = root(lambda lam: any_lost(lam) * 10**6 - 1, 1e-7)
    close(found.crossings, [expected], 1e-11)
    assert abs(found.crossings[0] - expected) <= found.errors[0]


def test_a_comparison():
    first, second = sojourn.loads(MINUTES), sojourn.loads(MINUTES.replace("* lam", "* 2e-5"))
    close(first.compare(second, "minutes", {"lam": (0, 1)}).crossings, [2e-5], 1e-12)


def test_optima():
    best = sojourn.loads(MINUTES).optimize(minimize="cost", over={"mu": (0.1, 100)})
    mu = root(lambda mu: mp.diff(lambda x: minutes(mu=x), mu) * 10**14 + 1, 2)
    close(best.parameters["mu"], mu, 1e-6)
    close(best.value, float(minutes(mu=mu)) + 1e-14 * mu, 1e-11)
    bound = sojourn.loads(MANY).optimize(
        minimize="cost", over={"lam": (1e-9, 1e-5)}, subject_to="any_lost <= 1e-8"
    )
    close(bound.parameters["lam"], root(lambda lam: any_lost(lam) * 10**8 - 1, 2e-8), 1e-8)
