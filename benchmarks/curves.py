"""Curves with general laws, against exponential twins, fewer times and a small solve."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import MODELS, SOJOURN, Run, middle, run, table

MACHINES, WEEKLY = MODELS / "machines.rel", MODELS / "weekly_test.rel"


def median(*command: str) -> Run:
    if (first := run(*SOJOURN, *command)).seconds > 15:
        return first
    return middle([first, run(*SOJOURN, *command), run(*SOJOURN, *command)])


def curve(model: Path, times: str, *options: str) -> Run:
    flags = ("--method=exact", "--format=json", *options)
    return median("curve", str(model), "--times", times, *flags)


def with_repair(law: str, path: Path) -> Path:
    path.write_text(re.sub("repair ~ .*", f"repair ~ {law}", MACHINES.read_text()))
    return path


def row(work: str, own: Run, peer: str, other: Run) -> list[str]:
    seconds = (f"{one.seconds:.1f} s" for one in (own, other))
    return [work, next(seconds), peer, next(seconds), f"{own.seconds / other.seconds:.1f}×"]


def rows(folder: Path) -> Iterator[list[str]]:
    twin = with_repair("exponential(mean = 2)", folder / "twin.rel")
    for n in (100, 1999):
        own, other = (curve(model, "0..100:1001", f"--set=n={n}") for model in (MACHINES, twin))
        yield row(f"`machines`, {n + 1:,} states, 1,001 times", own, "Exponential repair", other)
    for name, model, end, options in (
        ("`machines`", MACHINES, 100, ()),
        ("`machines` with exponential repair", twin, 100, ()),
        ("`weekly_test`", WEEKLY, 87600, ("--measure=unavailability",)),
        ("`standby`, whose clocks overlap", MODELS / "standby.rel", 1000, ()),
    ):
        many, few = (curve(model, f"0..{end}:{count}", *options) for count in (10_000, 100))
        yield row(f"{name}, 10,000 times", many, "100 times", few)
    values = np.random.default_rng(1).lognormal(0.6, 0.5, 1000).round(6).tolist()
    data = with_repair(f"empirical(values = {values})", folder / "data.rel")
    lives = folder / "lives.rel"
    states = "state Up up\nstate Down down\nDown -> Up rate 10"
    lives.write_text(f"{states}\nUp -> Down after empirical(values = {values})")
    small = median("solve", "kamal_priority")
    pfd = ("solve", str(WEEKLY), "--measure=pfd", "--method=exact", "--format=json")
    for work, own in (
        ("`weekly_test`, the mean over ten years", median(*pfd)),
        ("`absorbed` at 1e12", curve(MODELS / "absorbed.rel", "1e12")),
        ("`machines`, 6 states, 1,000 repair times", curve(data, "0..100:101", "--set=n=5")),
        ("One unit, 1,000 lifetimes", curve(lives, "0..100:101")),
    ):
        yield row(work, own, "A small solve", small)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table("Curves", ["Work", "Sojourn", "Against", "Its time", "Ratio"], rows(Path(folder)))


if __name__ == "__main__":
    main()
