"""What is kept of many runs: enough for means, their covariance, and their skew."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from sojourn.compiler.numerics.arrays import UNDERFLOW, Booleans, Floats

FEW = 10
"""With fewer cases of an outcome than this, the normal approximation is poor."""
UNSEEN = -np.log(0.025)
"""What n runs never showed has a chance below this over n: the end of its 95% interval."""


@dataclass(frozen=True)
class Moments:
    """Each array has a row for each time, and a column for each quantity."""

    count: int
    mean: Floats
    unit: Floats
    """What the deviations below are measured in, so that their powers stay in range."""
    products: Floats
    """Sums of the products of deviations, for each pair of quantities."""
    cubes: Floats
    least: Floats
    most: Floats

    @staticmethod
    def of(values: Floats) -> Moments:
        """From an array by time, quantity and run."""
        mean = values.mean(axis=2)
        least, most = values.min(axis=2), values.max(axis=2)
        unit = np.maximum(np.maximum(-least, most), UNDERFLOW)
        gaps = values - mean[..., None]
        gaps *= 1 / unit[..., None]
        # Not BLAS, whose rounding may change with the number of its threads.
        products = np.einsum("tir,tjr->tij", gaps, gaps)
        cubes = np.einsum("tir,tir,tir->ti", gaps, gaps, gaps)
        return Moments(values.shape[2], mean, unit, products, cubes, least, most)

    def joined(self, other: Moments | None) -> Moments:
        """With earlier runs, by the formulas of Chan, Golub and LeVeque, and of Pébay."""
        if other is None:
            return self
        count, unit = self.count + other.count, np.maximum(self.unit, other.unit)
        one, two = self._in(unit), other._in(unit)
        a, b = self.count / count, other.count / count
        gap, weight = (other.mean - self.mean) / unit, count * a * b
        cubes = weight * (a - b) * gap**3 + 3 * gap * (a * two._squares - b * one._squares)
        return Moments(
            count,
            np.where(np.isfinite(gap), self.mean + b * gap * unit, self.mean + other.mean),
            unit,
            one.products + two.products + weight * gap[:, :, None] * gap[:, None, :],
            one.cubes + two.cubes + cubes,
            np.minimum(self.least, other.least),
            np.maximum(self.most, other.most),
        )

    def _in(self, unit: Floats) -> Moments:
        ratio = self.unit / unit
        products = self.products * ratio[:, :, None] * ratio[:, None, :]
        return replace(self, unit=unit, products=products, cubes=self.cubes * ratio**3)

    @property
    def _squares(self) -> Floats:
        return np.diagonal(self.products, axis1=1, axis2=2)

    @property
    def alike(self) -> Booleans:
        """Where all runs gave one value, but for rounding."""
        return np.asarray(self.most - self.least <= 1e-12 * np.abs(self.mean))

    @property
    def standard_error(self) -> Floats:
        return np.asarray(self.unit * np.sqrt(self._squares / max(self.count - 1, 1) / self.count))

    @property
    def _jump(self) -> Floats:
        """How fast the variance grows with the mean: the size of a rare event."""
        return np.where(self.alike, 0, np.abs(self.cubes) / (self._squares + UNDERFLOW))

    @property
    def effective_count(self) -> Floats:
        """About how many runs carry the variance; k, if k runs saw a rare event."""
        return np.asarray(self._squares / (self._jump**2 + UNDERFLOW))

    @property
    def rough(self) -> Booleans:
        """Where the variance rests on a few unusual runs among many."""
        return np.asarray(~self.alike & (self.effective_count < min(FEW, self.count / 8)))

    @property
    def half_width(self) -> Floats:
        """Student's, widened towards the long side of a score interval where few runs count.

        For a few rare events it reaches about as far as the Poisson limit does. With many, the
        misses that skew adds on one side it takes from the other, so the widening fades.
        """
        if self.count < 2:
            return np.full(self.mean.shape, np.inf)
        shift = (
            1.96**2 * self.unit * self._jump / (2 * self.count) / (1 + self.effective_count / 25)
        )
        student = scipy.special.stdtrit(self.count - 1, 0.975)
        width = shift + np.hypot(student * self.standard_error, shift)
        return np.where(self.alike, 0, np.where(np.isnan(width), np.inf, width))

    @property
    def correlation(self) -> Floats:
        size = np.sqrt(self._squares)
        ratios = np.nan_to_num(self.products / size[:, :, None] / size[:, None, :], posinf=0)
        return np.where(np.eye(size.shape[1], dtype=bool), 1.0, np.clip(ratios, -1, 1))
