"""Sojourn and Storm on the same models, each as a whole process, from text to answers."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import twins
from harness import MODELS, Run, Solved, middle, run, solve, table

LONG_RUN = ("unavailability", "mtsf")
ALL = (*LONG_RUN, "early")

# The model, its size, the measures, the seconds after which Storm is stopped, and its rounds.
# One run of a few seconds is noisy, so each such time is a median.
CASES = [
    ("priority", 18, ALL, 300, 3),
    ("priority", 20, ALL, 300, 1),
    ("pools", 99, ALL, 300, 1),
    ("stiff", 16, LONG_RUN, 30, 1),
    ("slow", 299, LONG_RUN, 30, 1),
]
AGREEMENT = 1e-5
"""Storm's defaults aim at 1e-6."""


def difference(ours: Solved, theirs: Run) -> float | None:
    """The largest, among the answers that Storm has given."""
    answers = [json.loads(line) for line in theirs.output.splitlines() if line.startswith("{")]
    gaps = [abs(value / ours.values[name] - 1) for one in answers for name, value in one.items()]
    return max(gaps, default=None)


def cells(ours: Solved, theirs: Run) -> list[str]:
    ratio, gap = theirs.seconds / ours.run.seconds, difference(ours, theirs)
    shown = "no answer" if gap is None else f"{gap:.0e}"
    if not theirs.finished:
        return [f"stopped at {theirs.seconds:.0f} s", f"over {ratio:.1f}×", shown]
    return [f"{theirs.seconds:.1f} s, {theirs.gigabytes:.2f} GB", f"{ratio:.1f}×", shown]


def rows(folder: Path, faults: list[str]) -> Iterator[list[str]]:
    solve(MODELS / "priority.rel", ALL, n=13)  # Writes the bytecode.
    script = str(Path(__file__).with_name("storm_process.py"))
    for name, n, measures, limit, rounds in CASES:
        twin = folder / f"{name}.sm"
        twin.write_text(getattr(twins, name)(n))
        solved = [solve(MODELS / f"{name}.rel", measures, n=n) for _ in range(5)]
        runs = {"default": [], "unsound": []}
        for _ in range(rounds):
            for mode, done in runs.items():
                done.append(run(sys.executable, script, str(twin), mode, *measures, limit=limit))
        ours = sorted(solved, key=lambda one: one.run.seconds)[len(solved) // 2]
        default, unsound = map(middle, runs.values())
        if (difference(ours, default) or 0) > AGREEMENT:
            faults.append(f"{name}: Sojourn gives {ours.values}, Storm {default.output}")
        yield [
            f"`{name}`, n = {n}",
            f"{ours.states:,}",
            f"{ours.run.seconds:.1f} s, {ours.run.gigabytes:.2f} GB",
            f"{ours.error:.0e}",
            *cells(ours, default),
            *cells(ours, unsound),
        ]


def main() -> None:
    headers = ["Model", "States", "Sojourn", "Its error"]
    headers += ["Storm", "Ratio", "Difference", "Storm, unsound", "Ratio", "Difference"]
    faults: list[str] = []
    with tempfile.TemporaryDirectory() as folder:
        table("Against Storm", headers, rows(Path(folder), faults))
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
