"""From the regenerations before a time to the quantities at that time."""

from itertools import product

import numpy as np

from sojourn.compiler.numerics.arrays import EPSILON, Booleans, Floats, Integers
from sojourn.runtime.transient.renewal.epochs import Epochs
from sojourn.runtime.transient.renewal.interpolation import interpolated, scales
from sojourn.runtime.transient.renewal.local_kernel import LocalKernel, Tables
from sojourn.runtime.transient.renewal.piecewise import ORDER, Piecewise, spread
from sojourn.runtime.transient.renewal.step_control import power_of_two

_AT_ONCE = 15_000
"""Pieces of panels times functions; more would leave the processor's cache."""
_MANY_TIMES, _MANY_PANELS = 50, 20
"""Beyond these it pays to merge the panels of the response, and of the density."""


class Response:
    """What one regeneration adds to each quantity, as a function of its age."""

    def __init__(self, kernel: LocalKernel, tables: Tables, summed: Booleans) -> None:
        self._shape, self._summed = (kernel.size, kernel.quantities), summed
        known = kernel.delays < tables.gain.edges[-1]
        self._delays = kernel.delays[known]
        self._counts, lasting = np.split(kernel.atoms[known, :, kernel.width :], 2, axis=2)
        flat = (len(self._delays), kernel.size * kernel.quantities)
        rate, left = tables.lasting.integral(self._delays, lasting.reshape(flat))
        rate.coefficients[:, :ORDER] += tables.gain.coefficients
        total, gained = rate.integral(self._delays, self._counts.reshape(flat))
        padded = np.pad(rate.coefficients, ((0, 0), (0, 1), (0, 0)))
        chosen = np.where(np.tile(summed, kernel.size), total.coefficients, padded)
        ends = (table.trimmed().edges[-1] for table in (tables.gain, tables.lasting))
        over = int(np.searchsorted(rate.edges, max([*ends, *self._delays])))
        self._memory = float(rate.edges[over])
        """The age from which the response is linear, with the value and slope that follow."""
        self._final = np.where(
            summed, *(part[over].reshape(self._shape) for part in (gained, left))
        )
        self._slope = summed * left[over].reshape(self._shape)
        # A polynomial is at its worst on its edge, so ages right on a corner get exact values.
        self._corners = np.array([0.0, *sorted(c for c in kernel.corners if c < rate.edges[-1])])
        on = np.concatenate([_at_zero(kernel)[None], kernel.densities(self._corners[1:])])
        self._table = Piecewise(rate.edges, chosen)
        edge = np.searchsorted(rate.edges, self._corners)
        rates = on[:, :, kernel.gains] + left[edge].reshape(-1, *self._shape)
        # Events at an instant of their own have no finite intensity.
        rates[np.isin(self._corners, self._delays)] += np.where(self._counts > 0, np.inf, 0)
        self._on_corners = np.where(summed, gained[edge].reshape(rates.shape), rates)
        first = kernel.start @ kernel.visits
        with np.errstate(invalid="ignore"):
            self._onset = first @ kernel.square(np.where(first[:, None], on[0], 0)) @ kernel.visits
        """The density of regenerations at time zero; not finite if that of a law is not."""

    def measures(self) -> tuple[Piecewise, Floats, Floats]:
        """As a density, and as ages with the masses there; by entry and quantity."""
        counts = (self._counts * ~self._summed).reshape(len(self._delays), np.prod(self._shape))
        return self._table, self._delays, counts

    def to_atoms(self, times: Floats, owner: Integers, ages: Floats, masses: Floats) -> Floats:
        """For regenerations so long before `times[owner]`, with a row of probabilities each."""
        values = np.zeros((len(times), self._shape[1]))
        for some in self._batches(np.ones(len(ages))):
            own, mass = ages[some], masses[some, :, None]
            corner = np.searchsorted(self._corners, own * (1 + 4 * EPSILON), "right") - 1
            on_corner = np.abs(own - self._corners[corner]) <= 4 * EPSILON * own
            each = self._table(own).reshape(-1, *self._shape)
            each[on_corner] = self._on_corners[corner[on_corner]]
            with np.errstate(invalid="ignore"):
                np.add.at(values, owner[some], np.where(mass > 0, mass * each, 0).sum(axis=1))
        return np.where(self._summed & (times[:, None] == 0), 0.0, values)

    def to_epochs(self, epochs: Epochs, times: Floats) -> Floats:
        first = self._over(epochs.times, times)
        values = self._to_old(epochs.times, epochs.masses, 0 * epochs.masses, times)
        counts = epochs.counts(times) - first
        for some in self._batches(counts / 10):
            owner, rank = spread(counts[some])
            instant = first[some][owner] + rank
            ages = epochs.ages(times[some], owner, instant)
            values[some] += self.to_atoms(times[some], owner, ages, epochs.masses[instant])
        return values

    def to_density(self, density: Piecewise, times: Floats, tolerance: float) -> Floats:
        """Where times are many, they are interpolated to this relative tolerance."""
        widths, series = np.diff(density.edges)[:, None], density.coefficients
        masses, aged = widths * series[:, 0], widths**2 * (series[:, 0] / 2 - series[:, 1] / 6)

        table = self._table
        if len(times) > _MANY_TIMES and 2 * len(self._corners) < len(table.edges):
            table = table.coarsened(np.append(self._corners, self._memory))
        tables = table.by_degree(4) if len(table.edges) > 10 * _MANY_PANELS else [table]
        levels = self._levels(table, density) if len(times) > 1 else []

        def at(some: Floats) -> Floats:
            values = self._to_old(density.edges[1:], masses, aged, some)
            low = density.edges[self._over(density.edges[1:], some)]
            # The cells of a level count only as wholes, so it takes over from the next finer one.
            spans = [(low, some, density)]
            for age, cells in levels:
                start, end, finer = spans[-1]
                first = cells.edges[
                    np.minimum(cells.edges.searchsorted(start), len(cells.edges) - 1)
                ]
                last = cells.edges[np.maximum(cells.edges.searchsorted(some - age, "right") - 1, 0)]
                first = np.minimum(first, end)
                last = np.clip(last, first, end)
                spans[-1:] = (start, first, finer), (last, end, finer), (first, last, cells)
            for part, (start, end, source) in product(tables, spans):
                values += self._between(part, source, start, end, some)
            return values + self._at_delays(density, some)

        ages = table.edges[table.edges <= self._memory]
        if (self._counts * ~self._summed).any():
            # An intensity repeats the density after a fixed time, as a panel of no width would.
            ages = np.sort(np.append(ages, self._delays))
        return interpolated(at, times, lambda: scales(density.edges, ages, times), tolerance)

    def _levels(self, table: Piecewise, density: Piecewise) -> list[tuple[float, Piecewise]]:
        """The density on ever wider cells, each with the age from which the response is so smooth
        that their moments suffice."""
        end = float(density.edges[-1])
        width, levels = power_of_two(4 * end / len(density.edges)), []
        while len(density.edges) > _MANY_PANELS and 2 * width < min(self._memory, end):
            age = max(table.smooth_from(2 * width), self._corners[-1] * (1 + 1e-9))
            if age + 2 * width < self._memory:
                edges = width * np.arange(end // width + 1)
                density = Piecewise(edges, density.projected(edges, ORDER))
                levels.append((age, density))
            width *= 4
        return levels

    def _batches(self, costs: Floats) -> list[Integers]:
        """Consecutive indices, few enough that their polynomials fit the cache."""
        label = np.cumsum(costs) * (np.prod(self._shape) + 20) // _AT_ONCE
        return np.split(np.arange(len(costs)), np.flatnonzero(np.diff(label)) + 1)

    def _over(self, ends: Floats, times: Floats) -> Integers:
        """How many of these rising instants are so old that their periods are surely over."""
        return np.searchsorted(ends, times * (1 - 16 * EPSILON) - self._memory)

    def _to_old(self, ends: Floats, masses: Floats, aged: Floats, times: Floats) -> Floats:
        """For masses that lie before these ends, and their summed ages there."""
        slopes = np.cumsum(masses @ self._slope, axis=0)
        steps = masses @ self._final + aged @ self._slope
        steps[1:] += slopes[:-1] * np.diff(ends)[:, None]
        last = self._over(ends, times) - 1
        found = np.cumsum(steps, axis=0)[last]
        found += slopes[last] * (times - self._memory - ends[last])[:, None]
        return np.where(last[:, None] >= 0, found, 0.0)

    def _between(
        self, table: Piecewise, density: Piecewise, low: Floats, high: Floats, times: Floats
    ) -> Floats:
        """For the regenerations in a span before each time."""
        edges, order = density.edges, density.coefficients.shape[1]
        first, widths = edges.searchsorted(low, "right") - 1, np.diff(edges)
        counts = np.where(high > low, np.minimum(edges.searchsorted(high), len(widths)) - first, 0)
        crossed = table.edges.searchsorted(times - low) - table.edges.searchsorted(times - high)
        count = (order + table.coefficients.shape[1] + 1) // 2
        values = np.zeros((len(times), self._shape[1]))
        for some in self._batches(counts + crossed) if counts.any() else ():
            owner, rank = spread(counts[some])
            old, row = first[some][owner] + rank, some[owner]
            starts, ends = np.maximum(edges[old], low[row]), np.minimum(edges[old + 1], high[row])
            nodes = table.nodes(times[row] - ends, 0 * ends, ends - starts, count)
            own = old[nodes.owner]
            x = ((ends - edges[old])[nodes.owner, None] - nodes.offset) / widths[own, None]
            masses = density.along(own, x) * nodes.weights[:, :, None]
            rows = count * self._shape[0]
            gains = table.along(nodes.panel, nodes.places).reshape(len(own), rows, self._shape[1])
            np.add.at(values, row[nodes.owner], (masses.reshape(len(own), 1, rows) @ gains)[:, 0])
        return values

    def _at_delays(self, density: Piecewise, times: Floats) -> Floats:
        """The intensity of the events that come a fixed time after a regeneration."""
        values, edges = np.zeros((len(times), self._shape[1])), density.edges
        counted = self._counts * ~self._summed
        for delay, counts in zip(self._delays, counted, strict=True):
            if not counts.any():
                continue
            # Just after a jump, as rounding may fall either side of it, but never past the mesh.
            began, slack = times - delay, 4 * EPSILON * times
            edge = edges[np.searchsorted(edges[1:], began + slack, "right")]
            began = np.where(np.abs(began - edge) <= slack, edge, began)
            arriving = density(np.minimum(began, np.nextafter(edges[-1], 0)))
            if np.isfinite(self._onset).all():
                arriving[began == 0] = self._onset
            values += arriving @ counts
        return values


def undecided_at_zero(kernel: LocalKernel) -> Booleans:
    """Intensities that may be a product of two infinite densities, with any limit."""
    infinite = np.isinf(_at_zero(kernel))
    gains = infinite[:, kernel.gains].any(axis=0)
    return np.asarray(gains & infinite[kernel.start @ kernel.visits > 0, 2 : kernel.width].any())


def _at_zero(kernel: LocalKernel) -> Floats:
    return kernel.scales.at_zero(kernel.densities)
