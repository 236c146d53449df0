"""Textbook models. Each file gives its expected values, their tolerances and their origin."""

import math
import re
from decimal import Decimal
from pathlib import Path

import mpmath
import pytest
from support import SCALE, close, covers

import sojourn

LONG = ["three_of_four", "proof_test_pair"] * (SCALE == 1)
"""They take 15 and 20 seconds, so only a larger scale runs them."""
PATHS = [p for p in sorted(Path(__file__).parent.glob("models/*.rel")) if p.stem not in LONG]


@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
def test_it_is_computed_with_an_error_that_covers(path):
    expected = re.findall(r"# expect (\w+) = (\S+) within (\S+)", path.read_text())
    result = sojourn.load(path).solve([name for name, _, _ in expected])
    assert expected and result.method != "simulation"
    for name, value, tolerance in expected:
        close(result[name], float(value), float(tolerance))
        assert result.error(name) < float(tolerance) * result[name]
        # The last digit of an expected value is not sure.
        digit = 10.0 ** Decimal(value).as_tuple().exponent
        close(result[name], float(value), 0, result.error(name) + 5 * digit)


def test_the_error_covers_a_heavy_tail_beside_a_cycle():
    result = sojourn.loads("""
        activity wear ~ loglogistic(shape = 1.5, scale = 1)
        state A, B up
        state Failed down
        A -> B rate 1
        B -> A after weibull(shape = 2, scale = 1)
        A -> Failed on wear
        B -> Failed on wear
    """).solve("mtsf")
    # The mean of the log-logistic law.
    covers(result, "mtsf", math.pi / 1.5 / math.sin(math.pi / 1.5), 1e-4)


@pytest.mark.parametrize(
    ("shape", "location", "x", "rel"),
    [(1, 45.3, 0.01, 1e-10), (3, 450.3, 9, 1e-10)],
)
def test_a_race_that_is_decided_just_after_a_location(shape, location, x, rel):
    # The chance that `a` ends before `d`, and before the rate that cancels it; by mpmath.
    model = sojourn.loads(
        f"activity a ~ weibull(shape = {shape}, scale = 1, location = {location})\n"
        f"activity d ~ deterministic({location} + {x})\nstate A, B, C up\nstate F down\n"
        f"A -> F on a\nA -> C on d\nA -> B rate 20 / {location}\nB -> C on d"
    )

    def ending(hazard):
        return mpmath.exp(-hazard - 20 * hazard ** (1 / shape) / location)

    wins = mpmath.exp(-20) * mpmath.quad(ending, [0, min(x**shape, 1), x**shape])
    covers(model.solve("unavailability", method="exact"), "unavailability", float(wins), rel)
