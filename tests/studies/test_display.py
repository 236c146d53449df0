import pickle
from xml.etree import ElementTree

import numpy as np
import pytest
from support import cli

import sojourn
from sojourn.render.views import study_views

TEXT = """
model "<b>$5 & $6"
param λ = 0.1 "costs $\\\\frac{"
param _m = 1
state U up
state D down
U -> D rate λ
D -> U rate _m
"""
STUDIES = {
    "curves": lambda m: m.sweep({"λ": [0, 1, 2], "_m": [-1, 2]}, ["mtsf", "mdt"]),
    "heat map": lambda m: m.sweep({"λ": np.geomspace(1e-3, 1, 13), "_m": range(13)}, "mdt"),
    "comparison": lambda m: m.compare(m.with_params(_m="λ"), "mdt", {"λ": (0, 3)}),
    "boundary": lambda m: m.threshold("availability", 0.5, {"_m": (1, 3), "λ": (0, 9)}, whole="_m"),
    "sensitivity": lambda m: m.sensitivity("availability"),
    "optimum": lambda m: m.optimize(minimize="mdt", over={"_m": (1, 9)}, subject_to="_m < 4"),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_each_study_pickles_shows_and_plots(kind, tmp_path):
    study = pickle.loads(pickle.dumps(STUDIES[kind](sojourn.loads(TEXT))))
    page = ElementTree.fromstring(f"<div>{study._repr_html_()}</div>")
    assert page.find("table/tbody/tr/td") is not None
    assert page.find("p/b").text == study.model
    assert type(study).__name__ in repr(study)
    if not hasattr(study, "over"):
        for form in ("table", "csv", "json"):
            assert study_views.study_text(study, form).count("\n") > 1
    figure = study.plot(tmp_path / "plot.svg")
    assert (tmp_path / "plot.svg").stat().st_size > 5000
    assert all(axes.get_ylabel() for axes in figure.axes)
    assert any(axes.get_xlabel() for axes in figure.axes)
    assert kind == "heat map" or figure.legends or figure.axes[0].get_legend()
    looks = [(line.get_marker(), line.get_linestyle()) for line in figure.axes[0].get_lines()]
    assert kind != "curves" or len(set(looks)) == len(looks) == 2


def test_a_plot_that_could_not_be_read_is_refused_before_the_work(tmp_path):
    over = [word for name in ("c", "theta", "alpha1") for word in ("--over", f"{name}=0.1..1:9")]
    run = cli("sweep", "sadeghi_coverage", *over, "--plot", tmp_path / "plot.svg")
    assert (run.status, run.out) == (1, "")
    assert "81 curves" in run.err
