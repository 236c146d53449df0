"""Takes a process through many periods that each need panels of their own, as with proof tests."""

import numpy as np

from sojourn.compiler import progress
from sojourn.compiler.numerics.arrays import EPSILON, Booleans, Floats
from sojourn.runtime.transient.renewal.galerkin import Marcher
from sojourn.runtime.transient.renewal.piecewise import ORDER, basis
from sojourn.runtime.transient.renewal.recurrence import Recurrence, memory, period_work
from sojourn.runtime.transient.renewal.step_control import Control, gaps, march, power_of_two

_SAMPLE = 24
"""Steps that show the pace."""
_WORTH = 150
"""Steps ahead, at that pace, that cost more than setting up a recurrence."""
_LEAST_STEPS, _LEAST_WORK = 10_000, 1e10
"""Of a recurrence, before a coarser mesh is tried; they cost about as much as setting it up."""
_MOST_PANELS = 300
"""In a period."""
_MOST_NUMBERS = 2e7
"""In the matrices of a recurrence, and in its records."""


def march_through(marcher: Marcher, control: Control) -> None:
    """As `march`, but by a recurrence wherever the panels stay narrow."""
    last, due = control.times[-1], _SAMPLE + 8

    def is_slow() -> bool:
        edges = marcher.density().edges
        if len(edges) < due:
            return False
        ahead = control.stops[control.stops.searchsorted(marcher.now) :]
        pace = (edges[-1] - edges[-1 - _SAMPLE]) / _SAMPLE
        # Panels that widen with the time, or span several periods, need no help.
        is_steady = edges[-1] - edges[-1 - _SAMPLE // 2] < 0.8 * _SAMPLE * pace
        is_steady |= _SAMPLE * pace < marcher.now / 4
        is_steady &= pace < 2 * marcher.kernel.scales.longest
        is_aligned = len(ahead) == 1 or ahead[0] == marcher.now
        return bool(is_aligned and is_steady and last - marcher.now > _WORTH * pace)

    while marcher.now < last and marcher.work < control.accuracy.work:
        march(marcher, control, is_slow)
        count = len(marcher.density().edges)
        if marcher.now < last and marcher.work < control.accuracy.work:
            _repeat(marcher, control)
        # Where a recurrence was no help, the next try comes later.
        found = len(marcher.density().edges)
        due = found + _SAMPLE + 8 + (min(count, 500) if found < count + _WORTH else 0)


def _repeat(marcher: Marcher, control: Control) -> None:
    """Goes on for several times as long as so far, on a mesh that fits the recent past."""
    edges, last = marcher.density().edges, float(control.times[-1])
    pace = float(edges[-1] - edges[-1 - _SAMPLE]) / _SAMPLE
    end = min(last, max(4 * marcher.now, marcher.now + _LEAST_STEPS * pace))
    mesh = _fixed_edges(marcher, control, pace, end)
    if control.is_coarse:
        # What is left unresolved cannot be moved to another mesh, so the past is laid on this one.
        mesh = np.array([0, np.diff(edges[-_SAMPLE:]).min()])
        if (steps := memory(marcher, mesh[1])[0]) > _WORTH or marcher.now + steps * mesh[1] >= end:
            return
        for stop in marcher.now + mesh[1] * np.arange(1, steps + 1):
            marcher.accept(stop, marcher.trial(stop))
    start, spent = marcher.now, 0
    with progress.task("Solving the renewal equations", last) as advance:
        while mesh is not None and marcher.work < control.accuracy.work:
            # To set up a panel costs about a step. A mesh that keeps failing is not worth that.
            if spent > _WORTH + (marcher.now - start) / pace:
                return
            if not (periods := _periods(marcher, mesh, pace, end)):
                return
            run = _Run(marcher, control, mesh, periods, advance)
            mesh = run.finer_mesh()
            spent += run.panels_set_up
            if mesh is not None and _is_nearly_full(marcher, mesh):
                mesh = _graded(np.array([0, float(marcher.epochs.unit)]), marcher, control, end)


def _periods(marcher: Marcher, mesh: Floats, pace: float, end: float) -> int:
    """How many to take on this mesh; none if single steps are about as quick."""
    near, far = memory(marcher, period := mesh[-1])
    entries, count = marcher.kernel.size, len(mesh) - 1
    record = count * (marcher.order + 2) * entries
    # A panel reads those that a density reaches, and two for each fixed time.
    reached = marcher.has_density * marcher.onward.density.edges[-1] / period * count
    read = min(near * count, reached + 2 * len(marcher.onward.times) + 2)
    numbers = record**2 / count * read + min(far - near, end / period) * (ORDER * entries) ** 2
    work = period_work(count, numbers)
    if count > _MOST_PANELS or numbers > _MOST_NUMBERS or work > 1e7 * period / pace:
        return 0
    # The process may smooth out, so the work no more than doubles before the mesh is chosen anew.
    most = min(max(marcher.work, _LEAST_WORK) / work, _MOST_NUMBERS / record)
    periods = int(min((end - marcher.now) / period, most))
    return periods if periods > 2 * near + 1 else 0


def _fixed_edges(marcher: Marcher, control: Control, pace: float, end: float) -> Floats | None:
    """Those of one period from now that the breaks call for. None if they are too many."""
    now, breaks, unit = marcher.now, marcher.epochs.breaks, float(marcher.epochs.unit)
    period = power_of_two(2 * pace)
    since = now - memory(marcher, period)[0] * period
    if not ((breaks > since) & (breaks < end)).any():
        return np.array([0, period])
    longest = max([0, *(age for age in marcher.kernel.corners if age < end)])
    if now not in breaks or not longest or end > 1e14 * unit:
        return None
    count = round(longest / unit)
    since = now - (memory(marcher, longest)[0] + 0.5) * longest
    ticks = np.unique(np.round((breaks[(breaks > since) & (breaks <= end)] - now) / unit) % count)
    mesh = np.array([0, unit]) if len(ticks) == count else np.append(ticks * unit, longest)
    return _graded(mesh, marcher, control, end)


def _is_nearly_full(marcher: Marcher, mesh: Floats) -> bool:
    """Bounded laws put faint corners on ever more multiples of the unit; all are then taken."""
    epochs, laws = marcher.epochs, marcher.kernel.scales.laws
    units = mesh[-1] / float(epochs.unit)
    is_aligned = marcher.now in epochs.breaks and abs(units - round(units)) < 1e-9
    return bool(1.5 < units < 8 * len(mesh) and is_aligned and all(law.bounded for law in laws))


def _graded(mesh: Floats, marcher: Marcher, control: Control, end: float) -> Floats:
    """A polynomial that rises from zero has no relative accuracy near its start."""
    asked = control.times[(control.times > marcher.now) & (control.times < end)]
    first = 4 * gaps(marcher.epochs.breaks, asked).min(initial=mesh[-1])
    graded = mesh[:-1, None] + power_of_two(max(first, 1e-12 * end)) * 16.0 ** np.arange(10)
    return np.union1d(mesh, graded[2 * graded < (mesh[:-1] + mesh[1:])[:, None]])


class _Run:
    """On one mesh. The records begin with the periods before now that act panel by panel."""

    def __init__(
        self,
        marcher: Marcher,
        control: Control,
        mesh: Floats,
        periods: int,
        advance: progress.Advance,
    ) -> None:
        self._marcher, self._control, self._mesh = marcher, control, mesh
        self._near, self._far = memory(marcher, mesh[-1])
        self._periods, self._advance, self.panels_set_up = periods, advance, 0
        self._least = max(control.narrowest, 64 * EPSILON * (marcher.now + periods * mesh[-1]))

    def finer_mesh(self) -> Floats | None:
        """Takes the marcher as far as the mesh serves. None if that is to the end."""
        marcher, near, count = self._marcher, self._near, len(self._mesh) - 1
        edges = self._edges(0)
        past = (
            marcher.density()
            .projected(edges, marcher.order)
            .reshape(near, count, marcher.order, -1)
        )
        if (rough := self._is_rough(past, edges)).any():
            return self._split(rough)
        edges = self._edges(self._periods)
        records, summaries = self._records(edges, past), self._summaries()
        recurrence, done = Recurrence(marcher, self._mesh, len(summaries)), near
        self.panels_set_up = count
        marcher.work += 1e7 * count + 20 * recurrence.work
        while done < len(records) and marcher.work < self._control.accuracy.work:
            stop = min(len(records), done + 2 + done // 2)
            recurrence.run(records, summaries, done, stop)
            marcher.work += (stop - done) * recurrence.work
            own = edges[done * count : stop * count + 1]
            rough = self._is_rough(records[done:stop, :, 1:-1], own)
            good = int(np.append(rough.any(axis=1), True).argmax())
            if good:
                panels = records[done : done + good].reshape(-1, *records.shape[2:])
                marcher.extend(own[1 : good * count + 1], panels[:, 1:-1], panels[-1, -1].copy())
                self._advance(marcher.now)
            if rough.any():
                return self._split(rough)
            done = stop
        return None

    def _edges(self, periods: int) -> Floats:
        """An edge that is meant for a break, or for the last time, is set right on it."""
        mesh, now = self._mesh, self._marcher.now
        starts = now + mesh[-1] * np.arange(-self._near, periods + 1)
        edges = np.append(starts[:-1, None] + mesh[:-1], starts[-1])
        stops = np.union1d(self._marcher.epochs.breaks, self._control.times[-1:])
        slack = 8 * EPSILON * np.maximum(edges, now)
        nearest = stops[np.minimum(stops.searchsorted(edges - slack), len(stops) - 1)]
        return np.where(np.abs(nearest - edges) <= slack, nearest, edges)

    def _records(self, edges: Floats, past: Floats) -> Floats:
        marcher, epochs, count = self._marcher, self._marcher.epochs, past.shape[0] * past.shape[1]
        records = np.zeros((len(edges) - 1, marcher.order + 2, marcher.kernel.size))
        records[:count, 1:-1] = past.reshape(count, *past.shape[2:])
        # What arrives right now is held already.
        inside = (epochs.times >= edges[0]) & (epochs.times < edges[-1])
        records[edges.searchsorted(epochs.times[inside]), 0] = epochs.masses[inside]
        records[count - 1, -1] = marcher.held
        records[count, 0] *= ~marcher.kernel.memoryless
        return records.reshape(-1, past.shape[1], *records.shape[1:])

    def _summaries(self) -> Floats:
        marcher, epochs, period = self._marcher, self._marcher.epochs, self._mesh[-1]
        count = max(min(self._far, int(marcher.now / period) + 1), self._near)
        found = np.zeros((count + self._periods, ORDER, marcher.kernel.size))
        found[:count] = marcher.density().projected(
            marcher.now - period * np.arange(count, -1, -1), ORDER
        )
        places = (epochs.times - marcher.now) / period + count
        index = np.floor(places + 8 * EPSILON * (marcher.now / period + count)).astype(int)
        old = (index >= 0) & (index < count)
        shapes = basis((places - index)[old], ORDER) * (2 * np.arange(ORDER) + 1) / period
        np.add.at(found, index[old], shapes[:, :, None] * epochs.masses[old, None])
        return found

    def _is_rough(self, panels: Floats, edges: Floats) -> Booleans:
        starts, widths = np.maximum(edges[:-1], 0).reshape(panels.shape[:2]), np.diff(self._mesh)
        excess = self._control.excess(panels, starts, widths + 0 * starts)
        return np.asarray((excess > 1) & (widths > 2 * self._least))

    def _split(self, rough: Booleans) -> Floats:
        return np.union1d(
            self._mesh, (self._mesh[:-1] + np.diff(self._mesh) / 2)[rough.any(axis=0)]
        )
