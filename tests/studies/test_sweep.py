import csv
import io
import itertools
import json
import pickle
import shutil
import subprocess
import tracemalloc

import numpy as np
import pytest
from paper_values import REFERENCE
from support import cli, close

import sojourn
from sojourn.runtime.studies import point_solver

UNIT = """
model "One unit"
param λ = 0.1 "failure rate"
param μ = 10 * λ
state Up up
state Down down
Up -> Down rate λ
Down -> Up rate μ
"""


def rows(text):
    return list(csv.reader(io.StringIO(text)))


def test_kamals_grid():
    over = {"lambda1": np.arange(1, 11) / 20, "lambda2": np.arange(8, 17) / 20}
    sweep = sojourn.example("kamal_priority").sweep(over)
    assert sweep["mtsf"].shape == (10, 9)
    assert sweep.method == "regenerative"
    for case in REFERENCE["kamal_priority"]:
        place = tuple(sweep.over[name].index(case[name]) for name in over)
        for name in case.keys() - over.keys():
            close(sweep[name][place], case[name])
    # The paper's equation 5, with the transform of the Erlang repair.
    l1, l2 = np.meshgrid(*over.values(), indexing="ij")
    g = (0.02 / (0.02 + l2)) ** 2
    close(sweep["mtsf"], (1 / l1 + 0.6 * (1 - g) / l2) / (1 - 0.6 * g), 1e-13)


@pytest.mark.parametrize(("rate", "own"), [("lambda1", "busy_hardware"), ("lambda2", "busy_human")])
def test_mahmouds_trends(rate, own):
    over = {"nu1": [0.01, 0.02, 0.08], rate: np.linspace(0.001, 0.02, 20)}
    sweep = sojourn.example("mahmoud_facility").sweep(over)
    for name in ("mtsf", "availability", "profit"):
        assert (np.diff(sweep[name]) < 0).all()
    assert (np.diff(sweep[own]) > 0).all()
    # Section 10 has all three busy shares rise. Work of the other kinds is crowded out.
    for name in {"busy_hardware", "busy_human", "busy_standby"} - {own}:
        assert (np.diff(sweep[name]) < 0).all()


def test_the_best_unit_is_kept_for_last():
    orders = list(itertools.permutations([0.05, 0.04, 0.025]))
    model, table = sojourn.example("papageorgiou_exponential"), REFERENCE["papageorgiou"]["table4"]
    mtsf = model.sweep({"rates": orders}, "mtsf")["mtsf"]
    survival = model.sweep({"rates": orders, "time": table["times"]}, "reliability")["reliability"]
    close(mtsf[0], table["mtsf"])
    close(survival[0], table["reliability"])
    last = np.array([order[2] == 0.025 for order in orders])
    assert mtsf[last].min() > mtsf[~last].max()
    assert (survival[last].min(axis=0) > survival[~last].max(axis=0)).all()


def test_lists_of_different_lengths_and_their_items():
    model = sojourn.example("papageorgiou_exponential")
    # n - 1 failures at twice the rate, and the last at the rate itself.
    close(model.sweep({"rates": [[0.04] * n for n in range(2, 7)]})["mtsf"], 12.5 * np.arange(3, 8))
    assert model.sweep({"rates[3]": [0.04, 0.02]})["mtsf"][0] == pytest.approx(50, rel=1e-12)


def test_a_derived_parameter_follows_unless_it_is_swept():
    model, rates = sojourn.loads(UNIT), np.linspace(0.1, 1, 10)
    close(model.sweep({"lambda": rates})["unavailability"], np.full(10, 1 / 11), 1e-14)
    close(model.sweep({"lambda": rates, "mu": [2]})["mdt"], np.full((10, 1), 0.5), 1e-14)
    close(model.sweep({"mu": ["λ", "3 * λ"]})["availability"], [0.5, 0.75], 1e-14)


def test_a_rate_of_zero_changes_the_graph():
    sweep = sojourn.example("sadeghi_switch").sweep({"mu": np.linspace(0, 0.2, 5)})
    close(sweep["mtsf"][[0, 4]], [109.258717, REFERENCE["sadeghi_switch"]["mtsf"]], 1e-8)
    assert sweep["availability"][0] == 0
    assert sweep.notes[0].startswith("at mu = 0: the system ends for good")


def test_csv_has_the_parameters_as_typed_and_the_last_varies_fastest():
    over = ("--over", "lambda=1,2", "--over", "μ=1..100:3:log")
    run = cli(
        "sweep", "-", *over, "--measure", "mdt", "--measure", "mttf", "--format", "csv", stdin=UNIT
    )
    header, *body = rows(run.out)
    assert header == ["lambda", "μ", "mdt", "mttf"]
    expected = [(a, b, 1 / b, 1 / a) for a in (1, 2) for b in (1, 10, 100)]
    close(np.array(body, dtype=float), expected, 1e-14)


def test_two_parameters_print_as_a_two_way_table():
    run = cli(
        "sweep",
        "-",
        "--over",
        "λ=1,1e-9",
        "--over",
        "μ=1,3",
        "--measure",
        "availability",
        stdin=UNIT,
    )
    assert [line.split() for line in run.out.splitlines()[3:] if "--" not in line] == [
        ["availability"],
        ["λ", "\\", "μ", "1", "3"],
        ["1", "0.5", "0.75"],
        ["1e-09", "0.999999999", "0.999999999667"],
    ]


def test_an_invalid_point_is_named_and_the_others_are_kept(tmp_path):
    run = cli("sweep", "sadeghi_coverage", "--over", "c=0.8,1.2,1", "-o", tmp_path / "s.csv")
    assert run.status == 1
    assert "at c = 1.2: sadeghi_coverage.rel:" in run.err
    assert "from 0 to 1" in run.err
    _, first, invalid, last = rows((tmp_path / "s.csv").read_text())
    close(float(first[1]), REFERENCE["sadeghi_coverage"]["mtsf"])
    assert set(invalid) == {"1.2", ""}
    assert round(float(last[1]), 1) == 536.2
    data = json.loads(cli("sweep", "sadeghi_coverage", "--over", "c=2,1", "--format", "json").out)
    assert data["points"][0]["measures"]["mtsf"] == {"value": None, "error": None}
    assert [failure["parameters"] for failure in data["failures"]] == [{"c": 2}]


def test_ctrl_c_keeps_the_rows_and_spares_the_older_file(tmp_path, monkeypatch):
    work, calls = point_solver._work, itertools.count()

    def interrupted(task):
        if task[2] is None and next(calls) == 2:
            raise KeyboardInterrupt
        return work(task)

    monkeypatch.setattr(point_solver, "_work", interrupted)
    (tmp_path / "s.csv").write_text("older")
    run = cli(
        "sweep", "-", "--over", "λ=1,2,4", "--measure", "mtsf", "-o", tmp_path / "s.csv", stdin=UNIT
    )
    assert run.status == 130
    assert "after 2 of 3 points" in run.err
    assert (tmp_path / "s.csv").read_text() == "older"
    assert rows((tmp_path / "s.partial.csv").read_text()) == [
        ["λ", "mtsf"],
        ["1", "1.0"],
        ["2", "0.5"],
    ]


def test_too_many_points_are_refused_before_any_are_made():
    model = sojourn.loads(UNIT)
    model.sweep({"λ": [1]})
    cli("sweep", "--help")
    tracemalloc.start()
    for over in ({"λ": range(10**7), "μ": range(10**7)}, {"λ": range(10**30)}):
        with pytest.raises(sojourn.SojournError, match="past the limit of 10,000,000"):
            model.sweep(over)
    run = cli("sweep", "-", "--over", "λ=0..1:1e7", "--over", "μ=1,2", stdin=UNIT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "20,000,000 points is past the limit" in run.err
    assert peak < 5e6
    with pytest.raises(sojourn.SojournError, match="limit of 5"):
        sojourn.loads(UNIT, limits=sojourn.Limits(points=5)).sweep({"λ": itertools.count(1)})


@pytest.mark.parametrize(
    ("over", "options", "message"),
    [
        ({"lamda": [1]}, {}, "did you mean 'λ'"),
        ({"lambda": [1], "λ": [2]}, {}, "one parameter"),
        ({"λ": 1}, {}, "must be a list"),
        ({"λ": []}, {}, "no values"),
        ({}, {}, "give the values"),
        ({"λ": [1]}, {"measures": "reliability"}, "only at a time"),
        ({"time": [1]}, {"measures": "mtsf"}, "cannot be followed over time"),
        ({"λ": [1]}, {"method": "fast"}, "unknown method"),
        ({"λ": [1]}, {"jobs": 0}, "jobs must be"),
        ({"λ": [1]}, {"sead": 1}, "did you mean 'seed'"),
    ],
)
def test_wrong_calls(over, options, message):
    with pytest.raises(sojourn.SojournError, match=message):
        sojourn.loads(UNIT).sweep(over, **options)


def test_frame_and_pickle():
    pytest.importorskip("pandas")
    sweep = pickle.loads(
        pickle.dumps(sojourn.loads(UNIT).sweep({"λ": [1, 2], "mu": [4.0, 5.0]}, "mdt"))
    )
    frame = sweep.to_pandas(errors=True)
    assert list(frame) == ["λ", "mu", "mdt", "mdt_error"]
    assert frame["λ"].tolist() == [1, 1, 2, 2]
    close(frame["mdt"], 1 / frame["mu"], 1e-14)


def test_latex_keeps_names_as_text(tmp_path):
    text = (
        UNIT.replace("One unit", r"50% \\input{x} $")
        + "param a_b = 1\nmeasure up_time = a_b * mtsf"
    )
    model = sojourn.loads(text)
    tables = model.sweep({"λ": [0, 1e-9], "a_b": [-1, 2]}, "up_time").to_latex()
    assert r"$\lambda$ \textbackslash{} a\_b & $-1$ & $2$" in tables
    assert r"$1 \times 10^{-9}$ & $-1 \times 10^{9}$" in tables
    assert r"$0$ & $-\infty$ & $\infty$" in tables
    if shutil.which("pdflatex"):
        tables += (
            sojourn.example("papageorgiou_exponential")
            .sweep({"rates": [[1, 2], [2, 3]]})
            .to_latex()
        )
        page = f"\\documentclass{{article}}\\begin{{document}}\n{tables}\\end{{document}}"
        (tmp_path / "t.tex").write_text(page, encoding="utf-8")
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "t.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=120)


def test_stages_beside_a_general_clock():
    # The batch must agree with single solves, which take the phase-type method here.
    model = sojourn.loads("""
        param d = 1
        activity work ~ erlang(k = 2, rate = 3) resume
        state A up
        state D down
        A -> D on work
        A -> D after deterministic(d)
        D -> A after uniform(low = 1, high = 2)
        D -> A rate 0.1""")
    values = np.linspace(1, 2, 60)
    single = [model.with_params(d=d).solve("availability")["availability"] for d in (1, 2)]
    close(model.sweep({"d": values}, "availability")["availability"][[0, -1]], single)
    assert model.sensitivity("availability")["availability"]
