"""Uniformisation under a race of clocks: a series in the powers of one step, with its weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.compiler.kernel.race import race
from sojourn.compiler.laws import Law
from sojourn.compiler.numerics.arrays import EPSILON, UNDERFLOW, Floats
from sojourn.compiler.numerics.poisson import poisson, reach


@dataclass(frozen=True)
class Uniformised:
    """A chain that takes steps at the rate `speed`. What a row of `step` lacks has leaked."""

    step: Any
    speed: float

    @classmethod
    def of(cls, rates: Any, leak: Floats) -> "Uniformised":
        out = rates.sum(axis=1) + leak
        speed = 1.02 * float(out.max()) or 1.0
        step = sparse.csr_array(rates + sparse.diags_array(speed - out, format="csr"))
        step.data /= speed
        return cls(step, speed)

    def steps_until(self, time: float, level: float = UNDERFLOW) -> int:
        """A count of steps that is passed by that time with no more than this probability."""
        mean = min(self.speed * time, 1e15)
        counts = np.linspace(mean, reach(mean, np.sqrt(-2 * np.log(level))), 256).round() + 1
        return int(counts[(poisson(counts, mean) * (1 + mean) >= level).sum().clip(max=255)]) + 1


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
