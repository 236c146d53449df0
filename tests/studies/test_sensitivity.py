"""Expected derivatives come from closed forms, differentiated in 120-digit arithmetic."""

import math

import mpmath
import pytest
from support import cli, close

import sojourn
from sojourn.compiler.expressions.expr import Expr
from sojourn.compiler.expressions.kinds import KINDS, Kind
from sojourn.runtime.studies.sensitivity.extended_precision import precise_slopes

mp = mpmath.MPContext()
mp.dps = 120

STANDBY = """
param l = 0.01
param a = 2
param b = 3
param c = 1
state Both, One up
state None, Lost down
activity repair ~ {}
Both -> {{One: c, Lost: 1 - c}} rate l
One -> Both on repair
One -> None rate l
None -> One on repair
Lost -> Both rate 1
"""
TRANSFORMS = {
    "exponential(rate = b)": lambda s, a, b: b / (b + s),
    "erlang(k = 3, mean = b)": lambda s, a, b: (1 + b * s / 3) ** -3,
    "gamma(shape = a, rate = b)": lambda s, a, b: (b / (b + s)) ** a,
    "deterministic(b)": lambda s, a, b: mp.exp(-s * b),
    "uniform(low = a, high = b)": lambda s, a, b: (mp.exp(-s * a) - mp.exp(-s * b)) / (s * (b - a)),
    "weibull(shape = a, scale = b)": lambda s, a, b: mp.fsum(
        (-s * b) ** n * mp.gamma(1 + n / a) / mp.factorial(n) for n in range(30)
    ),
}
UNIT = "param l = 0.1\nparam m = 2\nstate U up\nstate D down\nU -> D rate l\nD -> U rate m\n"


def check(model, measure, formula, parameters=None):
    values = {name: mp.mpf(repr(value)) for name, value in model.parameters.items()}
    found = model.sensitivity(measure, parameters)[measure]
    for name in parameters or values:
        step = mp.mpf(10) ** -55
        ends = [formula(**{**values, name: values[name] + side * step}) for side in (1, -1)]
        expected = float((ends[0] - ends[1]) / (2 * step))
        close(found[name].derivative, expected, 1e-7)
        assert abs(found[name].derivative - expected) <= found[name].error + 3e-16 * abs(expected)
        close(found[name].elasticity, float(expected * values[name] / formula(**values)), 1e-7)


@pytest.mark.parametrize("rate", [0.01, 1e-8])
@pytest.mark.parametrize("law", TRANSFORMS)
def test_arguments_of_laws_and_a_coverage_of_one(law, rate):
    def mtsf(l, a, b, c):  # noqa: E741
        g = TRANSFORMS[law](l, a, b)
        return (1 + c * (1 - g)) / (l * (1 - c * g))

    check(sojourn.loads(STANDBY.format(law), {"l": rate}), "mtsf", mtsf)


def test_a_stiff_model_whose_availability_rounds_to_one():
    model = sojourn.loads(
        "param x = 1e-6\nparam m = 1\nparam shock = 0\nparam price = 500\n"
        "var f: 0..6 = 0\ndown when f == 6\n"
        "when f < 6 -> f += 1 rate (6 - f) * x\nwhen f > 0 -> f -= 1 rate m\n"
        "when f == 5 -> f = 6 rate shock\nmeasure profit = price * availability - 3"
    )

    def availability(x, m, shock, price):
        terms = [mp.mpf(1)]
        for f in range(6):
            terms.append(terms[-1] * ((6 - f) * x + shock * (f == 5)) / m)
        return 1 - terms[6] / sum(terms)

    check(model, "availability", availability)
    check(model, "profit", lambda **p: p["price"] * availability(**p) - 3)


def test_an_influence_far_below_rounding():
    text = UNIT + "param r = 2\nstate V up\nU -> V rate 1e-25\nV -> U rate exp(r)"

    def unavailability(l, m, r):  # noqa: E741
        return l / m / (1 + l / m + mp.mpf("1e-25") / mp.exp(r))

    check(sojourn.loads(text), "unavailability", unavailability)


def test_a_regenerative_availability_close_to_one():
    def availability(l, a, b, c):  # noqa: E741
        g = mp.exp(-l * b)
        return 1 / (g + l * b)

    model = sojourn.loads(STANDBY.format("deterministic(b)"), {"l": 1e-9})
    check(model, "availability", availability, ["l", "b"])


def test_measures_at_a_time():
    model = sojourn.loads(UNIT + "param T = 3\nmeasure now = at(T, availability)", {"l": 1e-12})
    check(model, "now", lambda l, m, T: 1 + l / (l + m) * mp.expm1(-(l + m) * T))  # noqa: E741


def test_items_of_a_list_and_derived_parameters():
    found = sojourn.example("papageorgiou_exponential", {"rates": [1, 2]}).sensitivity("mtsf")
    # 1/a + 1/b - 1/(a + b)
    close([found["mtsf"][f"rates[{i}]"].derivative for i in (1, 2)], [1 / 9 - 1, 1 / 9 - 1 / 4])
    tied = sojourn.loads(UNIT.replace("m = 2", "m = 20 * l")).sensitivity("availability")
    assert list(tied["availability"]) == ["m", "l"]
    assert tied["availability"]["l"].derivative == 0


@pytest.mark.parametrize(
    ("formula", "why"),
    [
        ("abs(m - 2)", "-1 below, and 1 above"),
        ("floor(m)", "it jumps"),
        ("sqrt(abs(m - 2))", "infinite"),
    ],
)
def test_no_derivative_is_said_to_be_none(formula, why):
    found = sojourn.loads(UNIT + f"measure f = availability * 0 + {formula}").sensitivity("f", "m")
    assert math.isnan(found["f"]["m"].derivative)
    assert why in found.notes[-1]


def test_a_kink_nearby_does_no_harm():
    model = sojourn.loads(UNIT.replace("rate m", "rate min(m, 2.0001)"))
    close(model.sensitivity("mdt", "m")["mdt"]["m"].derivative, -1 / 4, 1e-7)


def test_whole_numbers_and_infinite_measures():
    text = "param n = 2\nparam k = 1\nparam x = 0\nvar f: 0..n = 0\ndown when f > k\n"
    text += "when f < n -> f += 1 rate x * max(f, crew)\nparam crew = 1"
    found = sojourn.loads(text).sensitivity(["mtsf", "availability"])
    assert list(found["mtsf"]) == ["x"]
    assert math.isnan(found["mtsf"]["x"].derivative)
    assert math.isnan(found["availability"]["x"].derivative)
    assert any("sweep over n, k and crew" in note for note in found.notes)


def test_the_command_ranks_by_elasticity():
    data = cli("sensitivity", "sadeghi_coverage", "--format", "json").json
    sizes = [abs(found["elasticity"]) for found in data["mtsf"].values()]
    assert sizes == sorted(sizes, reverse=True)
    # Sadeghi's equation 15.
    close(data["availability"]["c"]["derivative"], 2154600 * 3175 / (2177626 - 3175 * 0.8) ** 2)
    # A mean time scales inversely with all rates together.
    close(sum(found["elasticity"] for name, found in data["mtsf"].items() if name != "c"), -1)


def test_a_steep_slope_at_the_edge_of_a_range():
    model = sojourn.loads(
        "param x = 1e-6\nparam c = 1\nvar f: 0..4 = 0\ndown when f == 4\n"
        "when f < 3 -> {(f += 1): c, (f = 4): 1 - c} rate (4 - f) * x\n"
        "when f == 3 -> f += 1 rate x\nwhen f > 0 -> f -= 1 rate 0.1"
    )

    def mtsf(x, c):
        rates = mp.diag([(4 - f) * x + mp.mpf("0.1") * (f > 0) for f in range(4)])
        for f in range(3):
            rates[f, f + 1], rates[f + 1, f] = -c * (4 - f) * x, -mp.mpf("0.1")
        return mp.lu_solve(rates, mp.ones(4, 1))[0]

    check(model, "mtsf", mtsf)


def test_extended_precision_passes_over_an_unknown_kind(monkeypatch):
    monkeypatch.setitem(KINDS, "new", Kind("something new"))
    text = "param a = 2.5\nstate U up\nstate D down\nU -> D rate a\nD -> U rate 1"
    beside = sojourn.loads(text)._compiled
    mtsf = beside.symbolic.measures["mtsf"].value
    found = precise_slopes(beside, {"new": Expr("new", mtsf.args, ()), "mtsf": mtsf}, "a", 2.0)
    assert list(found) == ["mtsf"]
    close(found["mtsf"].slope, -1 / 2**2)  # The derivative of 1 / a.
