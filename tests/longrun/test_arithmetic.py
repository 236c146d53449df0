"""Arithmetic on quantities and parameters loses no digits, and its error covers the true one."""

import math
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from support import cli, close, covers

import sojourn
from sojourn.compiler.expressions.expr import constant, make, variable
from sojourn.runtime.results.estimate import Estimate, combine

DISKS = """
param lam = 1e-8
param objects = 1e9
var bad: 0..3 = 0
down when bad == 3
when bad < 3 -> bad += 1 rate (3 - bad) * lam
when 0 < bad < 3 -> bad -= 1 rate 1 / 4
measure one = at(8760, unreliability)
measure any_lost = 1 - (1 - one)^objects
measure nines = -log(1 - at(8760, reliability)) / log(10)
measure lost = 1 - reliability^objects
"""

UNIT = """
param l = 1e-12
param year = 8760
state U up
state D down
U -> D rate l
D -> U {repair}
"""


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(120):
        yield


def lost(lam, time=8760):
    """mpmath's matrix exponential."""
    lam, mu = mpmath.mpf(repr(float(lam))), mpmath.mpf(1) / 4
    rates = mpmath.zeros(4)
    for bad in range(3):
        rates[bad, bad + 1] = (3 - bad) * lam
        if bad:
            rates[bad, bad - 1] = mu
        rates[bad, bad] = -sum(rates[bad, :])
    return mpmath.expm(rates * time)[0, 3]


def any_lost(lam, time=8760):
    return float(1 - (1 - lost(lam, time)) ** 10**9)


def sharp(result, name, expected, rel=1e-9):
    covers(result, name, expected, rel)
    assert np.all(result.error(name) <= rel * np.abs(expected))


def test_any_of_many_in_a_solve_a_curve_a_sweep_and_a_threshold():
    model = sojourn.loads(DISKS)
    result = model.solve()
    sharp(result, "any_lost", any_lost(1e-8))
    sharp(result, "nines", float(-mpmath.log10(lost(1e-8))))
    times = [0, 1, 8760, 1e13]
    sharp(model.curve(times, "lost"), "lost", [any_lost(1e-8, t) for t in times])
    rates = np.geomspace(1e-12, 1e-4, 9)
    sharp(model.sweep({"lam": rates}, "any_lost"), "any_lost", [any_lost(x) for x in rates])
    (crossing,) = model.threshold("any_lost", any_lost(3e-8), {"lam": (1e-9, 1e-7)}).crossings
    close(crossing, 3e-8, 1e-8)


CANCELLING = {
    "(1 - availability) * 525600": lambda u: u * 525600,
    "525600 - 525600 * availability": lambda u: u * 525600,
    "-log(availability)": lambda u: -mpmath.log1p(-u),
    "1 - sqrt(availability)": lambda u: 1 - mpmath.sqrt(1 - u),
    "1 / availability - 1": lambda u: u / (1 - u),
    "exp(unavailability) - 1": mpmath.expm1,
    "1 - (3 * availability^2 - 2 * availability^3)": lambda u: 3 * u**2 - 2 * u**3,
    "mtbf - mut": lambda u: 2,
    "1 if availability < 1 else 0": lambda u: 1,
    "max(0, 1 - fraction(U))": lambda u: u,
}


@pytest.mark.parametrize("repair", ["rate 1 / 2", "after uniform(low = 1, high = 3)"])
@pytest.mark.parametrize("text", CANCELLING)
def test_a_probability_near_one_carries_its_complement(text, repair):
    """The unavailability of an alternating renewal process is 2 l / (1 + 2 l)."""
    model = sojourn.loads(UNIT.format(repair=repair) + f"measure m = {text}")
    rates = [1e-18, 1e-15, 1e-12, 1e-9, 1e-3, 10.0]
    exact = [2 * mpmath.mpf(repr(rate)) for rate in rates]
    expected = [float(CANCELLING[text](x / (1 + x))) for x in exact]
    sharp(model.solve("m"), "m", expected[2])
    sharp(model.sweep({"l": rates}, "m"), "m", expected, rel=1e-8)


def test_a_total_near_its_whole():
    """The integral of the two-state chain's l / (l + 1) (1 - exp(-(l + 1) t))."""
    model = sojourn.loads(
        UNIT.format(repair="rate 1") + "measure m = year - total(year, availability)"
    )

    def down(time):
        return 1e-12 / (1 + 1e-12) * (time + math.expm1(-(1 + 1e-12) * time) / (1 + 1e-12))

    sharp(model.solve("m"), "m", down(8760))
    years = [1.1, 10.3, 8760, 8765.8]
    sharp(model.sweep({"year": years}, "m"), "m", [down(t) for t in years])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - (1 - p)^1e9", 1e-10 - 5e-21),
        ("1 - kept", 1e-10 - 5e-21),
        ("sqrt(1 + p) - 1", 5e-20),
        ("exp(-p) - exp(-3 * p)", 2e-19),
        ("log(exp(1000 + p)) - 1000", 1e-19),
        ("gamma(1 + p) - 1", -float(mpmath.euler) * 1e-19),
    ],
)
def test_irrational_parameters_cancel_without_loss(text, expected):
    """The first terms of each Taylor series."""
    lines = f"param p = 1e-19\nlet kept = (1 - p)^1e9\nmeasure m = {text}\n"
    model = sojourn.loads(f"{lines}state U up\nstate D down\nU -> D rate abs({text})")
    result = model.solve(["m", "mtsf"])
    sharp(result, "m", expected)
    sharp(result, "mtsf", 1 / abs(expected))
    close(model.simulate("m")["m"], expected)


def test_a_rate_that_is_any_of_many():
    """1 - (1 - p)^3 is 3p - 3p² + p³."""
    model = sojourn.loads(
        "param p = 1e-15\nvar x: 0..3 = 3\nup when x > 0\nwhen x > 0 -> x = 0 rate 1 - (1 - p)^x"
    )
    chances = np.array([1e-15, 1e-12, 1e-6, 0.1, 0.5, 0.9])
    expected = 1 / (3 * chances - 3 * chances**2 + chances**3)
    sharp(model.solve("mtsf"), "mtsf", expected[0])
    sharp(model.sweep({"p": chances}, "mtsf"), "mtsf", expected)


def test_a_pole_within_the_errors_gives_no_finite_error():
    text = "state U up\nstate D down\nU -> D rate 3\nD -> U rate 7\n"
    result = sojourn.loads(text + "measure m = 1 / (availability - 0.7)").solve()
    assert result.error("m") == math.inf
    assert any("nothing is known of m:" in note for note in result.notes)


@pytest.mark.parametrize("repair", ["rate 1", "after erlang(k = 2, mean = 1)"])
def test_underflow_is_named(tmp_path, repair):
    path = tmp_path / "queue.rel"
    path.write_text(
        "var x: 0..400 = 0\nup when x < 400\n"
        f"when x < 400 -> x += 1 rate 0.1\nwhen x > 0 -> x -= 1 {repair}"
    )
    result = sojourn.load(path).solve()
    assert math.isnan(result["mdt"])
    assert result.error("mdt") == math.inf
    assert result.error("failure_frequency") > 0
    assert [note for note in result.notes if "mdt" in note and "underflow" in note]
    assert not [note for note in result.notes if "0 / 0" in note]
    refused = cli("solve", path, "--measure", "mdt")
    assert refused.status == 1
    assert "underflow" in refused.err


FUNCTIONS = {
    "+": lambda x, y: x + y,
    "*": lambda x, y: x * y,
    "/": lambda x, y: x / y,
    "^": lambda x, y: x**y,
    "%": lambda x, y: x % y,
    "<": lambda x, y: mpmath.mpf(x < y),
    "min": min,
    "neg": lambda x: -x,
    "exp": mpmath.exp,
    "log": mpmath.log,
    "sqrt": mpmath.sqrt,
    "abs": abs,
    "floor": mpmath.floor,
}


def random_measure(draw, leaves, depth):
    """An expression, and the same in mpmath as a function of the leaves' values."""
    if not depth or draw.random() < 0.15:
        if draw.random() < 0.5:
            i = draw.randrange(len(leaves))
            return leaves[i], lambda values: values[i]
        number = Fraction(draw.choice(["1", "1", "-1", "2", "3", "0.1", "1e9", "1e-12"]))
        return constant(number), lambda _: mpmath.mpf(number.numerator) / number.denominator
    op = draw.choice([*FUNCTIONS, "+", "+", "+", "neg", "*"])
    count = 2 if op in ("+", "*", "/", "^", "%", "<", "min") else 1
    parts = [random_measure(draw, leaves, depth - 1) for _ in range(count)]

    def value(values):
        operands = [part(values) for _, part in parts]
        if any(x.imag or not (x == 0 or 1e-40 < abs(x) < 1e40) for x in operands):
            raise ArithmeticError
        found = FUNCTIONS[op](*operands)
        # 120 digits of 0.1 must not fall on the wrong side of a step.
        if op in ("%", "floor") and abs(mpmath.sinpi(operands[0] / [*operands, 1][1])) < 1e-70:
            raise ArithmeticError
        return found

    return make(op, *(node for node, _ in parts)), value


def test_the_error_of_random_measures_holds_for_any_values_within_the_leaves_errors():
    leaves, checked = [make("average", variable(i)) for i in range(2)], 0
    for seed in range(600):
        draw = random.Random(seed)
        measure, exactly = random_measure(draw, leaves, 4)
        values = [draw.choice([1e-20, 1e-9, 0.3, 1 - 1e-9, 1.0, 40.0]) for _ in leaves]
        errors = [value * draw.choice([0, 1e-15, 1e-7]) for value in values]
        known = {q: Estimate(*pair) for q, *pair in zip(leaves, values, errors, strict=True)}
        value, error = combine(measure, known)
        point = [
            mpmath.mpf(x) + mpmath.mpf(e) * draw.choice([-1, 1, 0.3])
            for x, e in zip(values, errors, strict=True)
        ]
        try:
            true = exactly(point)
        except (ArithmeticError, ValueError):
            continue
        if not true.imag and abs(true) < 1e300 and error != np.inf:
            assert abs(true - float(value)) <= float(error) + 1e-80 * (1 + abs(true)), seed
            checked += 1
    assert checked > 300
