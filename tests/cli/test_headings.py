"""No column takes the place or the heading of another, whatever the model calls its parts."""

import csv
import io

import pytest
from support import cli, close

import sojourn

# The mean down time is `2 * mdt`, and each other measure is a number of its own.
MODEL = """
param mdt = 1
param error = 1
param higher = 1
param mut_error = 1
state U up
state D down
U -> D rate error * higher * mut_error
D -> U rate 1 / (2 * mdt)
measure time = 7 + 0 * availability
measure x = 8 + 0 * availability
measure x_error = 9 + 0 * availability
"""
MEASURES = ("--measure", "time,x,x_error")


def columns(command, *arguments):
    run = cli(command, "-", *arguments, "--format", "csv", stdin=MODEL)
    assert run.status == 0, run.err
    header, *rows = csv.reader(io.StringIO(run.out))
    assert len(set(header)) == len(header)
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def test_a_measure_named_time():
    found = columns("curve", "--times", "1,2", *MEASURES)
    assert list(found) == ["time", "time (measure)", "x", "x_error"]
    close([[*map(float, cells)] for cells in found.values()], [[1, 2], [7, 7], [8, 8], [9, 9]])
    assert "time (measure)" in cli("curve", "-", "--times", "1", *MEASURES, stdin=MODEL).out
    assert "<th>time (measure)</th>" in sojourn.loads(MODEL).curve([1], "time")._repr_html_()


def test_errors_of_a_simulated_curve():
    found = columns("curve", "--times", "1", *MEASURES, "--method", "simulate", "--seed", 1)
    assert list(found)[4:] == ["time_error", "x (error)", "x_error_error"]
    assert float(found["x_error"][0]) == 9


def test_a_sweep_over_the_name_of_a_measure():
    sweep = sojourn.loads(MODEL).sweep({"mdt": [3, 4], "mut_error": [5]}, ["mdt", "mut"])
    frame = sweep.to_pandas(errors=True)
    assert list(frame) == ["mdt", "mut_error", "mdt (measure)", "mut", "mdt_error", "mut (error)"]
    close(frame.iloc[0, :4], [3, 5, 6, 1 / 5])
    assert "mdt (measure)" in sweep.to_latex() and "mdt (measure)" in sweep._repr_html_()
    arguments = ("--over", "mdt=3,4", "--measure", "mdt")
    assert list(columns("sweep", *arguments)) == ["mdt", "mdt (measure)"]
    point = cli("sweep", "-", *arguments, "--format", "json", stdin=MODEL).json["points"][0]
    close([point["parameters"]["mdt"], point["measures"]["mdt"]["value"]], [3, 6])


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("optimize --maximize mdt --over mdt=1..3", [3, 6]),
        ("optimize --maximize mut --over mut_error=2..3", [2, 1 / 2]),
        ("threshold --measure mut --equals 0.5 --over error=1..3", [2]),
        ("threshold --measure mut --equals 0.5 --over higher=2..4 --over error=0.1..2", [2]),
    ],
)
def test_other_studies(arguments, expected):
    first = [cells[0] for cells in columns(*arguments.split()).values()]
    close([*map(float, first[: len(expected)])], expected)
