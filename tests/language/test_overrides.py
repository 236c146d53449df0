"""An override equals editing the file."""

import pickle
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import sojourn
from sojourn.compiler.regeneration.phase_type import expand

TEXT = """
param λ1 = 0.5
param μ = 4 * λ1
param rates = [1,5, 2]
param n = len(rates)
param pick = 2
param speed = 1 / rates[pick]
param c = 0.9
param k = 2
var x: 0..n = 0
up when x < n
when x < n -> {(x += 1): c, (): 0.1} rate rates[x + 1] * speed
when x > 0 -> x -= 1 after erlang(k = k, rate = μ)
"""
FLAGGED = """
param k = 1
param back = 1
activity repair ~ erlang(k = k, rate = 1)
state A, B up
state C down regenerative
A -> B rate back
B -> C rate 1
B -> A on repair
C -> B on repair
"""


def outcome(make):
    try:
        model = make()
    except sojourn.ModelError as error:
        return sorted(found.message for found in error.diagnostics)
    result = model.solve(["mtsf", "availability"])
    return model.parameters, sorted(found.message for found in model.warnings), dict(result)


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        *(
            (TEXT, steps)
            for steps in [
                [{"λ1": 0.1}],
                [{"μ": 3}],
                [{"μ": "λ1² + c"}, {"λ1": 2}],
                [{"μ": "λ1"}, {"μ": 1}],
                [{"μ": 1}, {"μ": "2 * λ1"}],
                [{"rates": [3, 2, 1]}],
                [{"rates": [1, 2]}, {"rates": [1, 2, 3, 4]}],
                [{"rates": [1, 2, 3]}, {"rates": [1, 0, 3], "pick": 1}],
                [{"rates": [1, 2, 3]}, {"rates": [1, 0, 3]}],
                [{"rates": 1}],
                [{"λ1": [1, 2]}],
                [{"n": 2}, {"n": 1}],
                [{"pick": 4}],
                [{"pick": 1.5}],
                [{"c": 1.9}],
                [{"k": 0, "c": -1}],
                [{"λ1": "μ"}],
                [{"λ1": "missing"}],
            ]
        ),
        (FLAGGED, [{"k": 2}]),
        (FLAGGED, [{"back": 0}]),
        (FLAGGED, [{"back": 0}, {"back": 2}]),
    ],
    ids=lambda value: "" if isinstance(value, str) else str(value),
)
def test_an_override_equals_an_edit(text, steps):
    edited, merged = text, {}
    for name, value in (item for step in steps for item in step.items()):
        edited = re.sub(f"(?m)^param {name} = .*", f"param {name} = {value}", edited)
        merged[name] = value

    def stepwise():
        model = sojourn.loads(text)
        for step in steps:
            model.solve("mtsf")
            model = model.with_params(step)
        return model

    expected = outcome(lambda: sojourn.loads(edited))
    assert outcome(stepwise) == expected
    assert outcome(lambda: pickle.loads(pickle.dumps(sojourn.loads(text, merged)))) == expected


def test_an_override_replaces_a_faulty_definition():
    text = "param a = nothing / 0\nstate A up\nA -> A rate a"
    assert sojourn.loads(text, {"a": 2}).parameters == {"a": 2}


@pytest.mark.parametrize(
    ("typed", "found"),
    [("lambda1", "λ1"), ("λ₁", "λ1"), (" λ1\u200b", "λ1"), ("mu", "mu"), ("\u00b5", "μ")],
)
def test_names_outside_the_file(typed, found):
    model = sojourn.loads("param λ1 = 0\nparam μ = 0\nparam mu = 0\nstate A up", {typed: 1})
    assert [name for name, value in model.parameters.items() if value] == [found]


@pytest.mark.parametrize(
    "value", [0.1, "1/10", Fraction(1, 10), Decimal("0.1"), np.float32(0.1), np.array(0.1)]
)
def test_a_tenth_is_a_tenth_however_it_is_given(value):
    model = sojourn.loads("param a = 1\nparam b = 1 - 10 * a\nstate A up")
    assert model.with_params(a=value).parameters == {"a": 0.1, "b": 0}


def test_lists_from_python():
    import pandas

    model = sojourn.loads("param a = [1]\nstate A up")
    for value in ((1, 2), range(1, 3), np.array([1, 2]), pandas.Series([1, 2], index=[7, 5])):
        assert model.with_params(a=value).parameters == {"a": [1, 2]}


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"lamda1": 1}, "did you mean 'λ1'"),
        ({"λ¹": 1}, "no parameter"),
        ({"λ1": 1, "lambda1": 2}, "set twice"),
        ({"λ1": None}, "cannot take None"),
        ({"λ1": 1j}, "cannot take a complex"),
        ({"λ1": ["1"]}, "cannot take a str"),
        ({"λ1": Decimal("sNaN")}, "cannot take a Decimal"),
        ({"λ1": float("nan")}, "is undefined"),
        ({"λ1": 10**5000}, "is infinite"),
        ({"λ1": Fraction(1, 10**5000)}, "too small"),
        ({"λ1": ""}, "value is missing"),
        ({"λ1": "0,5"}, "write 0.5"),
        ({"rates": "[1,5, 2,5]"}, "write 1.5"),
        ({"rates": range(10**30)}, "limit"),
        ([("λ1", 1)], "mapping"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_values_that_are_refused(params, message):
    for make in (
        lambda: sojourn.loads(TEXT, params),
        lambda: sojourn.loads(TEXT).with_params(params),
    ):
        with pytest.raises(sojourn.SojournError, match=re.escape(message)):
            make()


def test_a_rewritten_model_pickles_as_rewritten():
    model = expand(sojourn.loads(TEXT)._compiled)
    assert len(pickle.loads(pickle.dumps(model)).program.variables) == 2
