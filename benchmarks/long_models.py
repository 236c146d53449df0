"""Models of many lines or many rules, against release 1330830, as whole processes."""

import json
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import SOJOURN, middle, release, run, table

SIZE, ROUNDS = 20_000, 3
LIMIT = 45
"""Seconds. The release takes minutes over the loop."""
HEAD = "param lam = 0.9\nparam mu = 1\n"


def named(size: int, arrival: str = "0.9", service: str = "1", general: int = 0) -> str:
    """A queue. `arrival` may hold `{free}`, and the first `general` services are Weibull."""
    lines = [f"state S{i} {'up' if i < 50 else 'down'}" for i in range(size)]
    for i in range(size - 1):
        timing = "after weibull(shape = 2, scale = 1)" if i < general else f"rate {service}"
        lines.append(f"S{i} -> S{i + 1} rate {arrival.format(free=size - i, size=size)}")
        lines.append(f"S{i + 1} -> S{i} {timing}")
    return HEAD * (service == "mu") + "\n".join(lines)


def loop(size: int, guard: str = "x == i") -> str:
    return f"""{HEAD}
    var x: 0..{size} = 0
    down when x >= 50
    for i in 0..{size - 1}: when {guard} -> x += 1 rate lam
    when x > 0 -> x -= 1 rate mu
    """


CASES = [
    ("Named states", "solve", True, named),
    ("Named states", "check", False, named),
    ("The same, five general laws", "solve", False, lambda size: named(size, "lam", "mu", 5)),
    (
        "The same, each rate a formula",
        "solve",
        True,
        lambda n: named(n, "{free} * lam / {size}", "mu"),
    ),
    ("A loop, `x == i`", "solve", True, loop),
    ("A loop, `x >= i and x < i + 1`", "solve", False, lambda n: loop(n, "x >= i and x < i + 1")),
]
"""The title, the command, whether the release runs too, and the text for a size."""


def rows(folder: Path) -> Iterator[list[str]]:
    earlier, path = release("1330830", folder), folder / "model.rel"
    for title, command, is_compared, text in CASES:
        arguments = command, str(path), "--format=json"
        path.write_text(text(SIZE // 4))
        small = middle([run(*SOJOURN, *arguments) for _ in range(ROUNDS)])
        path.write_text(text(SIZE))
        own, others = [], []
        for _ in range(ROUNDS):
            own.append(run(*SOJOURN, *arguments))
            if is_compared and all(one.finished for one in others):
                others.append(run(*earlier, *arguments, limit=LIMIT))
        ours, compared = middle(own), ["", ""]
        if is_compared:
            theirs = middle(others)
            over = "" if theirs.finished else "over "
            compared = [
                f"{over}{theirs.seconds:.1f} s",
                f"{over}{theirs.seconds / ours.seconds:.1f}×",
            ]
            if theirs.finished and not math.isclose(*map(_mtsf, (ours.output, theirs.output))):
                sys.exit(f"{title}: the two differ")
        yield [title, f"`{command}`", f"{small.seconds:.1f} s", f"{ours.seconds:.1f} s", *compared]


def _mtsf(output: str) -> float:
    return float(json.loads(output)["measures"]["mtsf"]["value"])


def main() -> None:
    headers = ["Model", "Command", f"{SIZE // 4:,}", f"{SIZE:,}", "Release 1330830", "Ratio"]
    with tempfile.TemporaryDirectory() as folder:
        table("Long models", headers, rows(Path(folder)))


if __name__ == "__main__":
    main()
