"""What the benchmarks share: timing a process, and printing a table."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

MODELS = Path(__file__).parent / "models"
SOJOURN = (sys.executable, "-c", "from sojourn.cli.main import main; main()")

# An installed package has its bytecode, as the peers do.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    """The peak of resident memory."""
    output: str
    finished: bool
    """False if it was stopped at its time limit."""


def run(*command: str, limit: float | None = None) -> Run:
    """Time a whole process. A failure ends the benchmark."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=errors)
        timer = threading.Timer(limit or 3600, process.kill)
        timer.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            timer.cancel()
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        stopped = limit is not None and seconds >= limit
        output.seek(0)
        errors.seek(0)
        if process.returncode and not stopped:
            sys.exit(f"{' '.join(command)} failed:\n{errors.read()}")
        unit = 1 if sys.platform == "darwin" else 1024
        return Run(seconds, usage.ru_maxrss * unit / 1e9, output.read(), not stopped)


def middle(runs: Sequence[Run]) -> Run:
    """The one with the median time, since a single run of a few seconds is noisy."""
    return sorted(runs, key=lambda one: one.seconds)[len(runs) // 2]


def release(commit: str, folder: Path) -> tuple[str, ...]:
    """The command of an earlier release, taken from the history into this folder."""
    package, root = folder / commit / "sojourn", Path(__file__).parent.parent
    package.mkdir(parents=True)
    others = "cli", "compiler", "dsl", "grammars", "models", "render", "runtime"
    for tree in ([f"{commit}:api"], [commit, *others]):
        archive = folder / "release.tar"
        run("git", "-C", str(root), "archive", f"--output={archive}", *tree)
        run("tar", "-xf", str(archive), "-C", str(package))
    # An editable install has a finder of its own, which must not come before the path.
    script = (
        f"import sys; sys.path.insert(0, {str(package.parent)!r});"
        "sys.meta_path[:] = [f for f in sys.meta_path if 'editable' not in f.__module__];"
    )
    command = sys.executable, "-c", script + SOJOURN[-1]
    run(*command, "solve", "kamal_priority")  # It writes the bytecode.
    return command


def table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is known."""
    print(f"\n### {title}\n\n| {' | '.join(headers)} |\n|{'---|' * len(headers)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


@dataclass(frozen=True)
class Solved:
    run: Run
    states: int
    values: dict[str, float]
    error: float
    """The largest that is reported, relative to its value."""


def solve(model: Path, measures: Sequence[str], **parameters: float) -> Solved:
    """`sojourn solve` by an exact method, as a whole process."""
    options = [f"--measure={name}" for name in measures]
    options += [f"--set={name}={value}" for name, value in parameters.items()]
    done = run(*SOJOURN, "solve", str(model), "--method=exact", "--format=json", *options)
    answer = json.loads(done.output)
    found = answer["measures"]
    values = {name: float(found[name]["value"]) for name in measures}
    error = max(float(found[name]["error"]) / values[name] for name in measures)
    return Solved(done, answer["states"], values, error)
