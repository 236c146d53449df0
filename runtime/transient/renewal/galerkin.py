"""The density u of regenerations, from the Markov renewal equation u = f + u * k.

It is found a panel at a time, as the polynomial whose moments satisfy the equation (the
discontinuous Galerkin method). That conserves probability, needs no smoothness across the edges
of panels, and stays stable on panels that span any number of periods.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sojourn.compiler.numerics.arrays import Floats
from sojourn.runtime.transient.problem import OutOfReach
from sojourn.runtime.transient.renewal.block_gth import block_solver
from sojourn.runtime.transient.renewal.epochs import Epochs
from sojourn.runtime.transient.renewal.local_kernel import LocalKernel
from sojourn.runtime.transient.renewal.panel_overlaps import (
    Delays,
    is_overlap,
    overlap,
    pair_overlap,
    rounded,
    self_overlap,
    stretch_nodes,
)
from sojourn.runtime.transient.renewal.piecewise import (
    ORDER,
    Nodes,
    Piecewise,
    basis,
    spread,
    weighted_basis,
)
from sojourn.runtime.transient.renewal.step_control import Control, power_of_two

_UNMERGED = 48
"""New panels that make it worth while to merge the old ones again."""
_MOST_PIECES = 200_000
"""Of the table, for one step; they take a second."""


class Marcher:
    """Holds the panels found so far, and gives the next.

    Without epochs, the start is spread over the first panel, and all that follows is a density.
    """

    def __init__(self, kernel: LocalKernel, ending: Piecewise, epochs: Epochs, order: int) -> None:
        self.kernel, self._ending, self.epochs, self.order = kernel, ending, epochs, order
        self._nodes = order + ORDER // 2
        self.timed = np.flatnonzero(~kernel.memoryless)
        self._onward = self._leading(ending)
        self.has_density = bool(self._onward.coefficients.any())
        self._atoms = kernel.atoms[:, self.timed, 2 : kernel.width]
        atoms = self._atoms.reshape(len(kernel.delays), self._onward.coefficients.shape[2])
        self.onward = Delays(self._onward, kernel.delays, atoms, max([0, *kernel.corners]))
        """From the start of a period with clocks to the next: by entry, and then by target."""
        self.held = np.zeros(kernel.size)
        """The probability of being in each state without clocks: all the history that it needs."""
        self._edges, self._panels = np.zeros(65), np.zeros((64, order, kernel.size))
        self._count = self._merged_at = 0
        self._merged: tuple[int, Piecewise] | None = None
        """So many of the first panels, on a coarser mesh."""
        self.for_width = lru_cache(max(8, int(3e7 / (order * kernel.size) ** 2)))(self._prepare)
        self.work = 0.0
        """In floating-point operations, roughly."""
        self._hold_arrivals()

    def _leading(self, ending: Piecewise) -> Piecewise:
        """The densities with which the entries with clocks lead to their targets."""
        columns = np.arange(self.kernel.size * self.kernel.width).reshape(self.kernel.size, -1)
        table = ending.columns(columns[self.timed, 2:].ravel()).trimmed()
        # Each atom is an edge of the table, though the densities may not jump there.
        return table.coarsened(np.zeros(0)) if len(self.kernel.delays) > _UNMERGED else table

    @property
    def now(self) -> float:
        return float(self._edges[self._count])

    def density(self) -> Piecewise:
        return Piecewise(self._edges[: self._count + 1], self._panels[: self._count])

    def trial(self, end: float) -> Floats:
        """(order, entries) coefficients on the panel from now to `end`."""
        kernel, width = self.kernel, end - self.now
        solve, _, outflow = self.for_width(rounded(width))
        flows = outflow * self.held[:, None]
        flows[:, self.timed] = (
            self._from_atoms(width) + self._from_panels(width) + self._delayed(width, end)
        )
        moments = np.zeros((kernel.size, self.order))
        np.add.at(moments, kernel.targets, flows.transpose(1, 2, 0))
        if not (self._count or len(self.epochs.times)):
            moments += np.outer(kernel.start, (-1.0) ** np.arange(self.order))
        self.work += 3e6 + 4 * moments.size**2
        source = moments * (2 * np.arange(self.order) + 1) / width
        return np.asarray(solve(source.ravel()).reshape(kernel.size, -1).T)

    def excess(self, end: float, panel: Floats, control: Control) -> float:
        return float(control.excess(panel, self.now, end - self.now))

    def accept(self, end: float, panel: Floats) -> None:
        width = end - self.now
        mirrored = panel * (-1.0) ** np.arange(self.order)[:, None]
        _, decay, _ = self.for_width(rounded(width))
        arrived = (mirrored * decay).sum(axis=0)
        with np.errstate(over="ignore"):
            kept = self.held * np.exp(-self.kernel.leak * width)
        self.extend(np.array([end]), panel[None], (kept + arrived) * self.kernel.memoryless)

    def extend(self, ends: Floats, panels: Floats, held: Floats) -> None:
        old, self._count = self._count, self._count + len(ends)
        if self._count > len(self._panels):
            self._panels = np.pad(self._panels, ((0, self._count), (0, 0), (0, 0)))
            self._edges = np.pad(self._edges, (0, self._count))
        self._panels[old : self._count], self._edges[old + 1 : self._count + 1] = panels, ends
        self.held = held
        self._hold_arrivals()

    def _hold_arrivals(self) -> None:
        self.held += self.epochs.masses[self._recent(0)].sum(axis=0) * self.kernel.memoryless

    def _recent(self, age: float) -> slice:
        """The epochs up to now that are no older than this."""
        times = self.epochs.times
        return slice(times.searchsorted(self.now - age), times.searchsorted(self.now, "right"))

    def _prepare(self, width: float) -> tuple[Callable[[Floats], Floats], Floats, Floats]:
        """What depends only on the width of a panel: the solver of its equations, the moments
        (order, entries) of survival, and those (order, entries, targets) of the kernel."""
        kernel, order, zero = self.kernel, self.order, np.zeros(1)
        nodes = self._ending.nodes(zero, zero, zero + width, self._nodes)
        moments = (nodes.weighted @ basis(nodes.offset / width, 2 * order))[..., None]
        smooth = self._ending.integrate(nodes, moments).reshape(-1, kernel.size, kernel.width)
        near = kernel.delays < width
        at_delays = basis(kernel.delays[near] / width, 2 * order)
        sudden = np.tensordot(at_delays, kernel.atoms[near, :, : kernel.width], (0, 0))
        delay, remain = self_overlap(order)
        blocks = np.tensordot(smooth + sudden, delay, (0, 0))
        excess = np.tensordot(smooth[:, :, 0], remain, (0, 0)) / width + blocks[:, 1]
        steps = np.zeros((kernel.size, kernel.size, order, order))
        np.add.at(steps, (kernel.targets, np.arange(kernel.size)[:, None]), blocks[:, 2:])
        elimination = 2e5 * kernel.size + (kernel.size * order) ** 3 / 5
        self.work += 3e6 + elimination + 20 * self._ending.coefficients.size
        return block_solver(steps, excess), smooth[:order, :, 0], smooth[:order, :, 2:]

    def _from_atoms(self, width: float) -> Floats | float:
        recent = self._recent(self._onward.edges[-1])
        masses = self.epochs.masses[recent][:, self.timed]
        if not (self.has_density and masses.any()):
            return 0.0
        table, ages = self._onward, self.now - self.epochs.times[recent]
        crossed = table.edges.searchsorted(ages + width) - table.edges.searchsorted(ages)
        if crossed.sum() > _MOST_PIECES:
            raise OutOfReach(
                f"{len(ages):,} fixed instants are each followed by a law with many corners"
            )
        nodes = table.nodes(ages, 0 * ages, 0 * ages + width, self._nodes)
        moments = nodes.weighted @ basis(nodes.offset / width, self.order)
        return self._integrate(table, nodes, moments[..., None] * masses[nodes.owner, None, None])

    def _integrate(self, table: Piecewise, nodes: Nodes, moments: Floats) -> Floats:
        """From the starts of periods to their ends."""
        self.work += 60 * moments.size + 20 * table.coefficients.size
        return table.integrate(nodes, moments)

    def _history(self) -> tuple[Floats, Floats]:
        """The edges and panels that still matter. Far back only their moments do, as the kernel is
        smooth there, so many are merged into few."""
        edges, now = self._edges[: self._count + 1], self.now
        oldest = max(int(np.searchsorted(edges, now - self._onward.edges[-1])) - 1, 0)
        if self._count - max(oldest, self._merged_at) > _UNMERGED + (self._count - oldest) // 50:
            width, self._merged_at = (
                power_of_two(4 * (now - edges[-_UNMERGED]) / _UNMERGED),
                self._count,
            )
            # The kernel has the degree of a table, and these moments have fewer.
            cut = int(np.searchsorted(edges, now - self.onward.smooth_from(4 * width))) - 1
            if cut > oldest:
                coarse = [edges[cut]]
                while coarse[-1] > edges[oldest]:
                    width *= 1 + (now - coarse[-1] > self.onward.smooth_from(8 * width))
                    coarse.append(coarse[-1] - width)
                mesh = np.array(coarse[::-1])
                self._merged = cut, Piecewise(mesh, self.density().projected(mesh, self.order))
        if self._merged is None or self._merged[0] <= oldest:
            return edges[oldest:], self._panels[oldest : self._count]
        cut, merged = self._merged
        panels = np.concatenate([merged.coefficients, self._panels[cut : self._count]])
        return np.append(merged.edges[:-1], edges[cut:]), panels

    def _from_panels(self, width: float) -> Floats | float:
        if not (self.has_density and self._count):
            return 0.0
        edges, panels = self._history()
        gap, widths = self.now - edges[1:], np.diff(edges)
        order = self.order
        nodes, lengths, along = stretch_nodes(self._onward, width, gap, widths, order)
        if not len(nodes.owner):
            return 0.0
        used, own = np.unique(nodes.owner // 3, return_inverse=True)
        ratios = map(rounded, widths[used] / width)
        pairs = zip(ratios, panels[used][:, :, self.timed], strict=True)
        maps = np.array([pair_overlap(order, ratio) @ panel for ratio, panel in pairs])
        self.work += 2e5 * len(used) + 600 * nodes.offset.size
        moments = weighted_basis(nodes.weighted * lengths, along, 2 * order)
        moments = moments @ maps.reshape(len(used), 3, 2 * order, -1)[own, nodes.owner % 3]
        return self._integrate(self._onward, nodes, moments.reshape(*moments.shape[:2], order, -1))

    def _delayed(self, width: float, end: float) -> Floats | float:
        """What the kernel's atoms carry over from earlier panels."""
        if not len(self.kernel.delays):
            return 0.0
        delays, edges = self.kernel.delays, self._edges[: self._count + 1]
        first = np.maximum(np.searchsorted(edges, self.now - delays) - 1, 0)
        final = np.minimum(np.searchsorted(edges, end - delays, "right"), self._count)
        atom, rank = spread(np.maximum(final - first, 0))
        old = first[atom] + rank
        total = delays[atom] - (self.now - edges[old + 1])
        new, earlier, length = overlap(total, width, edges[old + 1] - edges[old], self.order)
        real = is_overlap(length, end, delays[atom])
        arriving = new[real].swapaxes(-1, -2) @ (
            earlier[real] @ self._panels[old[real]][:, :, self.timed]
        )
        self.work += 100 * new.size
        chances = self._atoms[atom[real]].transpose(1, 0, 2)
        return np.asarray((arriving.transpose(2, 1, 0) @ chances).transpose(1, 0, 2))
