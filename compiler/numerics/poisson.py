"""Poisson probabilities that keep their relative accuracy for large counts."""

import numpy as np
from numpy.typing import ArrayLike

from sojourn.compiler.numerics.arrays import Floats


def poisson(count: ArrayLike, mean: ArrayLike) -> Floats:
    """mean^count exp(-mean) / count!, for real counts above -1.

    Large counts use the saddle-point form, exp(-count (d - log(1 + d))) over Stirling's series
    with d = mean / count - 1, in which no large logarithms cancel.
    """
    from scipy.special import gammaln, xlogy

    k, x = np.asarray(count, dtype=float), np.asarray(mean, dtype=float)
    large = np.maximum(k, 30.0)
    r = 1 / large**2
    stirling = (1 / 12 - (1 / 360 - (1 / 1260 - r / 1680) * r) * r) / large
    with np.errstate(all="ignore"):
        d = (x - large) / large
        log_ratio = np.where(d > -0.5, np.log1p(d), np.log(x / large))
        saddle = large * (log_ratio - d) - (stirling + np.log(2 * np.pi * large) / 2)
        logs = np.where(k < 30, xlogy(k, x) - x - gammaln(k + 1), saddle)
        return np.where(np.isinf(x), 0.0, np.exp(logs))


def reach(mean: float, deviations: float = 10.0) -> int:
    """A count that a Poisson variable passes with probability below exp(-deviations² / 2)."""
    return int(mean + deviations * np.sqrt(mean) + deviations**2 / 3) + 1
