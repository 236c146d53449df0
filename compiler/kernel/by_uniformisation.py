"""Uniformisation under a race of clocks: a series in the powers of one step, with its weights."""

from collections.abc import Sequence

import numpy as np

from sojourn.compiler.kernel.race import race
from sojourn.compiler.laws import Law
from sojourn.compiler.numerics.arrays import EPSILON, Floats
from sojourn.compiler.numerics.poisson import poisson, reach


def weights_seconds(steps: int) -> float:
    """Roughly what `weights` takes."""
    return float(5e-8 * steps * (1500 + 60 * steps**0.5))


def weights(
    laws: Sequence[Law], speed: float, steps: int, until: float = np.inf
) -> tuple[Floats, Floats]:
    """The race's integrals, up to a time, of the chance of k steps; and their errors."""

    def chances(t: Floats) -> Floats:
        found = np.zeros((len(t), steps))
        means = np.minimum(t, 1e300 / max(speed, 1)) * speed
        rows = np.flatnonzero((t <= until) & (means - 40 * np.sqrt(means) < steps))
        for part in np.array_split(rows, 1 + len(rows) // 64) if len(rows) else ():
            least, most = means[part].min(), means[part].max()
            low, high = max(int(least - 40 * least**0.5), 0), min(reach(most, 38), steps)
            found[part, low:high] = poisson(np.arange(low, high), means[part, None])
        return found

    value, error = race(laws, chances, speed, marks=[until])
    used = np.flatnonzero(value.any(axis=0)).max(initial=0) + 1
    return value[:, :used], (error + 2 * EPSILON * np.arange(steps) * value)[:, :used]
