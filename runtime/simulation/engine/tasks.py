"""A task is a range of runs. Its outcome is a function of the task alone, wherever it is done."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sojourn.compiler.laws import Law
from sojourn.compiler.numerics.arrays import Booleans, Floats, Integers
from sojourn.runtime.simulation.engine import event_loop
from sojourn.runtime.simulation.engine.encoding import Machine
from sojourn.runtime.simulation.engine.moments import Moments
from sojourn.runtime.simulation.engine.state_cache import StateCache, new_table, store_initial
from sojourn.runtime.simulation.engine.user_laws import Sampler

_STEPS_A_CALL = 2**21
_CELLS = 2**17
"""Recorded numbers that are held at once."""


@dataclass(frozen=True)
class Design:
    """What each run of an experiment records, and how that becomes its values."""

    values: Callable[[Floats, Floats], Floats]
    """From what the gauges showed and the passage times, to an array by time, quantity and run."""
    marked: Booleans
    width: int = 1
    """How many values a run gives."""
    times: Floats = field(default_factory=lambda: np.zeros(0))
    gauges: tuple[tuple[int, int], ...] = ()
    stops: tuple[int, ...] = ()
    horizon: float = np.inf
    warm_up: int = 0
    """Events before a long-run window; `times` are then in units of their span."""
    laws: Mapping[int, Law] = field(default_factory=dict)
    """Those whose hazard rates an intensity may need."""
    shares: bool = False


@dataclass(frozen=True)
class Task:
    machine: Machine
    samplers: tuple[Sampler, ...]
    explored: tuple[Any, Integers]
    design: Design
    seed: int
    first: int
    count: int
    allowance: int
    """No run starts after this many steps."""
    cap: int
    """A run is cut off after this many steps, and that ends the task."""


@dataclass(frozen=True)
class Fault:
    state: tuple[int, ...]
    looping_rule: int | None = None


@dataclass(frozen=True)
class Tally:
    moments: Moments | None = None
    steps: int = 0
    events: int = 0
    cuts: tuple[tuple[float, bool], ...] = ()
    """For each run that was cut off: when, and whether it was still waiting for a passage."""
    random: bool = False
    """Whether chance played any part."""
    span: float = 0.0
    old: int = 0
    shares: Any = 0.0
    taken: Any = 0
    visits: Any = 0
    ends: Any = 0
    """How often each timer ran out."""
    longest: Any = 0.0
    """The longest duration of each that did."""

    @property
    def runs(self) -> int:
        return self.moments.count if self.moments else 0

    def __add__(self, later: Tally) -> Tally:
        summed = ("steps", "events", "cuts", "span", "old", "shares", "visits", "ends")
        with np.errstate(all="ignore"):
            moments = later.moments.joined(self.moments) if later.moments else self.moments
        return Tally(
            moments,
            random=self.random or later.random,
            taken=self.taken | later.taken,
            longest=np.maximum(self.longest, later.longest),
            **{name: getattr(self, name) + getattr(later, name) for name in summed},
        )


def perform(task: Task) -> Tally | Fault:
    # Arrays that have crossed a network may be read-only, for which numba would compile anew.
    machine = Machine(*(np.require(array, requirements=["C", "A", "W"]) for array in task.machine))
    table, sheet = new_table(machine, *task.explored), _new_sheet(task)
    run, fill, random = sheet.run[0], table.fill[0], np.random.default_rng([task.seed, task.first])
    status = event_loop.PAUSED if store_initial(machine, table) else event_loop.FAULTY
    tally, chunk = Tally(), sheet.shown.shape[2]
    while status == event_loop.PAUSED:
        run["count"] = min(chunk, task.count - tally.runs)
        run["pause"] = fill["steps"] + _STEPS_A_CALL
        if task.samplers and run["base"] + run["used"] >= len(sheet.samples):
            sheet = _with_more_samples(sheet, task.samplers, random)
        status = event_loop.advance(machine, table, sheet)
        with np.errstate(all="ignore"):
            _add_hazards(sheet, task.design.laws)
            if status in (event_loop.DONE, event_loop.CUT) and (done := int(run["done"])):
                values = task.design.values(sheet.shown[..., :done], sheet.passages[:, :done])
                tally += Tally(Moments.of(values))
                run["first"], run["done"] = run["first"] + done, 0
                status = event_loop.PAUSED if status == event_loop.DONE else status
    if status in (event_loop.FAULTY, event_loop.LOOPING):
        return _fault(table, run, status == event_loop.LOOPING)
    return replace(
        tally,
        steps=int(fill["steps"]),
        events=int(run["events"]),
        cuts=((float(run["now"]), bool(run["pending"])),) if status == event_loop.CUT else (),
        random=bool(run["random"]),
        span=float(run["span"]),
        old=int(run["old"]),
        shares=sheet.shares,
        taken=sheet.taken,
        visits=sheet.visits,
        ends=sheet.timers["ends"],
        longest=sheet.timers["longest"],
    )


def _fault(table: StateCache, run: Any, looping: bool) -> Fault:
    state = table.states[run["row"]] if looping else table.registers[: table.states.shape[1]]
    return Fault(tuple(map(int, state)), int(run["rule"]) if looping else None)


def _new_sheet(task: Task) -> event_loop.Sheet:
    design, run = task.design, np.zeros(1, dtype=event_loop.RUN)
    times, gauges = len(design.times), len(design.gauges)
    cells = times * gauges + len(design.stops) + design.width
    chunk = min(max(_CELLS // cells, 8) | 1, task.count)
    # One wait may pass every checkpoint, with every clock running.
    intensities = sum(kind == event_loop.INTENSITY for kind, _ in design.gauges)
    room = _CELLS if (most := times * intensities * len(design.laws)) else 0
    for name in ("seed", "first", "allowance", "cap"):
        run[name] = getattr(task, name)
    run["warm_up"], run["horizon"] = design.warm_up, design.horizon * (1 + event_loop.TIE)
    run["overhead"], run["room"], run["row"] = 1 + cells // 6, room, -1
    return event_loop.Sheet(
        run=run,
        timers=task.machine.timers.copy(),
        times=np.array(design.times, dtype=float),
        gauges=np.array([(*gauge, 0.0) for gauge in design.gauges], dtype=event_loop.GAUGE),
        stops=np.array(design.stops, dtype=np.int64),
        marked=design.marked.copy(),
        samples=np.zeros((0, sum(len(sampler.activities) for sampler in task.samplers))),
        shown=np.zeros((times, gauges, chunk)),
        passages=np.zeros((len(design.stops), chunk)),
        hazards=np.empty(room + most, dtype=event_loop.HAZARD),
        shares=np.zeros(len(design.marked) if design.shares else 0),
        taken=np.zeros(len(task.machine.arcs), dtype=np.int8),
        visits=np.zeros(len(design.marked), dtype=np.int64),
    )


def _with_more_samples(
    sheet: event_loop.Sheet, samplers: tuple[Sampler, ...], random: np.random.Generator
) -> event_loop.Sheet:
    """Each run takes the next rows. Its own stay, since one activity may lag behind another."""
    run = sheet.run[0]
    kept = sheet.samples[run["base"] :]
    size = max(len(kept), min(4 * len(sheet.samples), _CELLS // 4), 256)
    fresh = np.hstack([sampler(random, size) for sampler in samplers])
    run["base"] = 0
    return sheet._replace(samples=np.ascontiguousarray(np.concatenate([kept, fresh])))


def _add_hazards(sheet: event_loop.Sheet, laws: Mapping[int, Law]) -> None:
    logged = sheet.hazards[: sheet.run[0]["logged"]]
    sheet.run[0]["logged"] = 0
    for timer in np.unique(logged["timer"]).tolist():
        own, law = logged[logged["timer"] == timer], laws[timer]
        ages = np.maximum(own["age"], 1e-100 * law.mean)
        rates = np.nan_to_num(law.density(ages) / law.survival(ages))
        # At age 0 the rate is a limit, which may be 0 or infinite.
        far, near = law.density(np.array([1e-50, 1e-100]) * law.mean)
        if abs(near - far) > 1e-6 * far:
            rates[own["age"] == 0] = np.inf if near > far else 0.0
        np.add.at(sheet.shown, (own["checkpoint"], own["gauge"], own["run"]), rates * own["chance"])
