"""What users wrote and stored with release 1330830 works unchanged."""

import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

from support import close, covers

import sojourn

RELEASE = Path(__file__).with_name("release_1330830")
RATE = 0.01


def mtsf(repair):
    """Gnedenko's formula for a cold standby, with g*(λ) = exp(-λr)."""
    return (1 + 1 / -math.expm1(-RATE * repair)) / RATE


def availability(repair):
    """A cycle is one repair, and the wait for a failure if the spare outlived it."""
    return 1 / (RATE * repair + math.exp(-RATE * repair))


def test_a_model_file():
    result = sojourn.load(RELEASE / "standby.rel").solve()
    covers(result, "mtsf", mtsf(2))
    covers(result, "availability", availability(2))


def test_pickles():
    stored = pickle.loads((RELEASE / "objects.pickle").read_bytes())
    covers(stored["model"].solve(), "mtsf", mtsf(2))
    covers(stored["changed"].solve(), "mtsf", mtsf(4))
    covers(sojourn.runtime.solve(stored["compiled"]), "mtsf", mtsf(2))
    covers(stored["result"], "mtsf", mtsf(2))
    assert set(stored["result"].methods.values()) == {"regenerative"}
    close(stored["result"].probabilities["none"], 1 - availability(2))
    close(stored["simulated"].probabilities["none"], 1 - availability(2), 0.1)
    # The system fails before the first repair can end if two failures come.
    close(stored["curve"]["reliability"], [1, math.exp(-RATE) * (1 + RATE)])
    covers(stored["sweep"], "mtsf", [mtsf(2), mtsf(4)])
    close(mtsf(stored["threshold"].crossings[0]), 5000)
    close(stored["sensitivity"]["mtsf"]["r"].derivative, -1 / (2 * math.sinh(RATE)) ** 2)
    close(stored["optimum"].value, mtsf(2))
    close(float(stored["formulas"]["mtsf"].evalf(subs={"λ": RATE, "r": 2})), mtsf(2))
    assert stored["check"].regenerative == stored["kernel"].states == ("both", "one")
    assert "both" in stored["diagram"].source
    assert str(stored["refusal"]).endswith("'mtfs'\n  hint: did you mean 'mtsf'?")
    shown = ("result", "simulated", "curve", "check", "kernel", "sweep", "threshold", "sensitivity")
    for name in (*shown, "optimum"):
        assert "Standby" in stored[name]._repr_html_()
    for name in ("curve", "sweep", "threshold", "sensitivity", "optimum"):
        assert stored[name].plot().axes


def test_a_pickle_may_be_the_first_to_import_sojourn():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).__name__)"
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=b"csojourn.runtime.studies.outcomes\nSweep\n.",
        capture_output=True,
        check=True,
    )
    assert done.stdout.strip() == b"Sweep"


def holds_all_of(new, old, path):
    """Every key is still there, and a value has its type. Numbers may have been corrected."""
    if isinstance(old, dict):
        for key in old:
            assert key in new, (*path, key)
            holds_all_of(new[key], old[key], (*path, key))
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for pair in zip(new, old, strict=True):
            holds_all_of(*pair, path)
    else:
        assert type(new) is type(old), path
        assert new == old or isinstance(old, int | float) or "notes" in path, path


def test_a_program(tmp_path):
    subprocess.run([sys.executable, RELEASE / "program.py", tmp_path], check=True)
    new, old = (
        json.loads((folder / "outputs.json").read_bytes()) for folder in (tmp_path, RELEASE)
    )
    holds_all_of(new, old, ())
    close(new["solve --states"]["measures"]["mtsf"]["value"], mtsf(2))
    # Its readers loop over the keys, so none may be added.
    ranked = new["sensitivity --measure mtsf"]
    assert list(ranked) == ["mtsf"]
    assert sorted(ranked["mtsf"]) == ["r", "λ"]
