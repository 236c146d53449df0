"""A law given by a formula in t, which is checked to be a distribution."""

import numpy as np

from sojourn.compiler.expressions.derivatives import derivative
from sojourn.compiler.expressions.expr import ONE, ZERO, Expr, T, make, substitute, walk
from sojourn.compiler.laws.base import NEAR_ZERO, POLE, Arguments, BadLaw, Law, first_time
from sojourn.compiler.laws.custom_breaks import BESIDE, MOST_BREAKS, breaks_of, tidy
from sojourn.compiler.laws.custom_tails import overflows, read, read_exactly
from sojourn.compiler.numerics.arrays import NEAR_UNDERFLOW, UNDERFLOW, Booleans, Floats
from sojourn.compiler.numerics.quadrature import gauss_rule, integrate, panel_edges

_SLACK = 1e-12
"""So far rounding may take a sound formula out of its range, or off its course."""
_FADED = 1e-30
"""A tail so far out that a sound formula may overflow beyond it."""
_MOST_NODES = 1000
"""Each part of a formula, and of its derivative, is read at thousands of times."""
MOST_NOISE = 1e-6
"""A law must be as accurate as the curves of laws with jumps are."""
_MISSED = 1e-10
"""The share of a tail that a panel may miss: well above the rounding of a steep formula."""
_MOST_PANELS = 200
"""More than this at once are split by rounding, not by peaks."""


class Custom(Law):
    name = "custom"
    forms = (("survival",), ("cdf",), ("pdf",), ("hazard",))
    takes_location = True

    def __init__(self, survival: Expr, cdf: Expr, written: Expr) -> None:
        self._survival, self._cdf = survival, cdf
        self._written = "cdf" if written == cdf else "survival"
        check_size(self._written, written)
        self._poles: list[tuple[float, float, float]] = []
        self._ends: dict[float, float] = {}
        self._density = -derivative(survival, T)
        coarse = np.geomspace(UNDERFLOW, 1 / UNDERFLOW, 3001)
        self._first = self._start(coarse)
        coarse = coarse[coarse >= self._first]
        end = self._end(coarse)
        self.support = (0.0, end)
        # Little of the mass lies before and after these two, which need only be rough.
        early, late = np.clip(self._fallen([1 - 1e-9, 1e-9], end, least=0), self._first, end)
        grid = np.concatenate([np.geomspace(early, end, 4001), np.linspace(early, late, 4001)])
        grid = np.union1d(coarse, grid)
        grid = grid[grid < end * (1 - 1e-9)]
        self._check(grid)
        self._find_breaks(grid)
        self._find_poles()
        self._integrate(early)
        self._find_cancellation()

    @staticmethod
    def canonical(given: Arguments) -> Arguments:
        name = "survival" if "survival" in given else "cdf"
        formula = given[name]
        if (delay := given.get("location", ZERO)) != ZERO:
            before = ONE if name == "survival" else ZERO
            formula = make("if", make("<", T, delay), before, substitute(formula, {T: T - delay}))
        other = "cdf" if name == "survival" else "survival"
        return {name: formula, other: 1 - formula, "written": formula}

    def _right_of(self, t: Floats) -> Floats:
        """The author may have written < or <= at a jump; a distribution takes the later value."""
        return np.asarray(np.maximum(t * (1 + BESIDE * (self.mass_at(t) > 0)), self._first))

    def cdf(self, t: Floats) -> Floats:
        inside = np.clip(read(self._cdf, self._right_of(t)), 0, 1)
        return np.where(t < self.support[1], inside, 1.0)

    def survival(self, t: Floats) -> Floats:
        inside = np.clip(read(self._survival, self._right_of(t)), 0, 1)
        return np.where(t < self.support[1], inside, 0.0)

    def density(self, t: Floats) -> Floats:
        # It is undefined at single times, such as a pole. The check of the mass covers that.
        slope = np.nan_to_num(read_exactly(self._density, t, slope=True), posinf=0.0)
        for low, high, mean in self._poles:
            slope = np.where((low <= t) & (t < high), mean, slope)
        return np.where(t < self.support[1], np.maximum(slope, 0), 0.0)

    @property
    def poles(self) -> list[tuple[float, float, float]]:
        return self._poles

    def upper_quantile(self, p: Floats) -> Floats:
        # The solvers ask again and again where the tail ends, and the search is slow.
        if p.shape != (1,):
            return super().upper_quantile(p)
        if (level := p.item()) not in self._ends:
            self._ends[level] = super().upper_quantile(p).item()
        return np.array([self._ends[level]])

    def _fallen(self, levels: list[float], latest: float, **how: float) -> Floats:
        """The first time at which the survival is down to each level, or is undefined."""

        def holds(t: Floats) -> Booleans:
            return ~(read(self._survival, np.maximum(t, self._first), **how) > levels)

        return first_time(holds, (len(levels),), latest)

    def _refuse(self, reason: str, hint: str = "") -> BadLaw:
        course = "rise from 0 to 1" if self._written == "cdf" else "fall from 1 to 0"
        other = "survival" if self._written == "cdf" else "cdf"
        hint = hint or f"a {self._written} must {course}; check the signs, or write '{other} ='"
        return BadLaw(self._written, f"this is no distribution: {reason}", hint)

    def _start(self, grid: Floats) -> float:
        """The first time at which the formula is read. Before it, t^-3 may overflow."""
        values = read(self._cdf, grid)
        first = int(np.argmax(~np.isnan(values)))
        if first and abs(values[first]) < _FADED and overflows(self._cdf, grid[:first]).all():
            return float(grid[first])
        return UNDERFLOW

    def _end(self, grid: Floats) -> float:
        """Where the survival has run out."""
        values = read(self._survival, grid)
        over = ~(values > UNDERFLOW)
        if not over.any():
            self._check(grid)
            if values[-1] > _SLACK:
                limit = 1 - values[-1] if self._written == "cdf" else values[-1]
                raise self._refuse(f"it tends to {limit:.12g}, so the duration may never end")
            return float(grid[-1])
        stop = int(over.argmax())
        ended = self._fallen([UNDERFLOW], grid[stop])
        # The formula must also stay at its limit: t / 10 is no cdf, but min(t / 10, 1) is.
        faded = stop > 0 and read(self._survival, ended * (1 - 1e-9))[0] < _FADED
        excused = (overflows(self._survival, grid) | np.isnan(values) & faded) & (grid >= ended)
        excused[stop] &= faded or not np.isnan(values[stop])
        self._check(grid[~excused])
        if stop == 0:
            hint = "for no delay, write deterministic(0); otherwise use t in the formula"
            raise BadLaw(self._written, "this duration is always 0", hint)
        return float(tidy(ended)[0])

    def _check(self, grid: Floats) -> None:
        values = read(self._survival, grid)
        shown = 1 - values if self._written == "cdf" else values
        if (undefined := np.isnan(values)).any():
            time = grid[-1 if undefined.all() else np.argmax(np.diff(undefined)) + ~undefined[0]]
            hint = "define it for every t > 0, with 'if', min or max where it has pieces"
            raise self._refuse(f"it is undefined {_at(1.0 if undefined.all() else time)}", hint)
        excess = np.abs(values - 0.5) - 0.5
        if excess.max(initial=0) > _SLACK:
            worst = int(np.argmax(excess >= min(excess.max(), 0.1)))
            hint = "check the signs; if it holds only for some times, clip it with min or max"
            size = f"{shown[worst]:.13g}" if excess[worst] < 1e-4 else f"{shown[worst]:.6g}"
            reason = f"it is {size.replace('inf', 'infinity')} {_at(grid[worst])}"
            raise self._refuse(f"{reason}, and must stay from 0 to 1", hint)
        rise = values - np.minimum.accumulate(values)
        if rise.max(initial=0) > _SLACK:
            way = "falls" if self._written == "cdf" else "rises"
            raise self._refuse(f"it {way} {_at(grid[np.argmax(rise > rise.max() / 2)])}")

    def _between(self, low: Floats, high: Floats) -> Floats:
        """The probability between two times, from the tail that is nearer."""
        below, above = read(self._cdf, high), read(self._survival, low)
        from_below = below - read(self._cdf, low)
        return np.where(below < above, from_below, above - read(self._survival, high))

    def _find_poles(self) -> None:
        """A density may be infinite at a corner. The mass that floats cannot resolve there is
        spread evenly over a very short time."""
        corners = np.array(self.corners)
        for side in (-1, 1):
            near, far = (self.density(corners * (1 + side * k * POLE)) for k in (1, 100))
            for corner in corners[near > 1.01 * far].tolist():
                ends = np.sort([corner, corner * (1 + side * POLE)])
                low, high = ends.tolist()
                mass = np.diff(self.cdf(ends))[0] - self.mass_at(ends)[1]
                self._poles.append((low, high, mass / (high - low)))
                self.corners = tuple(sorted({*self.corners, low, high}))

    def _find_breaks(self, grid: Floats) -> None:
        end = self.support[1]
        breaks = breaks_of(self._survival, np.append(grid, end * (1 + 1e-9)))
        if breaks is None:
            hint = "cut it off at a longest duration, or use a smooth formula"
            raise BadLaw(self._written, f"this formula has over {MOST_BREAKS} pieces", hint)
        self._check(np.union1d(grid, np.outer(breaks[breaks < end], [1 - BESIDE, 1 + BESIDE])))
        narrow, wide, wider = (
            self._between(breaks * (1 - gap), breaks * (1 + gap))
            for gap in BESIDE * np.array([1, 100, 100**2])
        )
        # A jump keeps its size as the window narrows; a steep stretch does not.
        nearer_tail = np.minimum(*(read(f, breaks) for f in (self._cdf, self._survival)))
        jumps = (narrow > 1e-13 * np.maximum(nearer_tail, UNDERFLOW)) & (narrow > 0.99 * wide)
        # Beside a pole the narrow window holds more than the jump. Aitken's rule says how much.
        first, second = (wide - narrow)[jumps], (wider - wide)[jumps]
        excess = first**2 / np.maximum(second - first, np.abs(first) / 100 + UNDERFLOW)
        self.noise = float(2 * excess.sum())
        if self.noise > MOST_NOISE:
            message = "this formula is too steep beside a jump for the two to be told apart"
            hint = "give the jump a branch of its own, with deterministic(...)"
            raise BadLaw(self._written, message, hint)
        start = read(self._cdf, np.array([0.0, self._first]))
        at_zero = start[int(np.isnan(start[0]) or start[1] - start[0] > 0.01)]
        times = np.append(0.0, breaks[jumps])
        real = at_zero > _SLACK or (at_zero > 0 and read(self._cdf, grid[:1] * 1e50)[0] == at_zero)
        masses = np.append(at_zero * real, narrow[jumps])
        self.corners = tuple(breaks.tolist())
        self.atoms = (times[masses > 0], masses[masses > 0])
        begun = first_time(lambda t: self.cdf(t) > 0, (1,), end)[0]
        # Only a break marks a true end; elsewhere the formula has merely run out of digits.
        low = next((t for t in self.corners if abs(t - begun) <= 1e-9 * t), 0.0)
        high = next((t for t in reversed(self.corners) if abs(t - end) <= 1e-9 * t), None)
        self.bounded = high is not None
        self.support = (low, high or end)

    def _find_cancellation(self) -> None:
        """Early on, a survival is 1 less a little, and its slope may have lost every digit."""
        t = self.mean * np.geomspace(1e-20, 1, 400)
        near = self.density(t[:, None] * (1 + POLE * np.arange(5)))
        # Over such short steps a fourth difference holds only rounding.
        rounding = np.abs(np.diff(near, 4)[:, 0])
        rounding[np.searchsorted(self.corners, t) < np.searchsorted(self.corners, t * 1.01)] = 0
        if (rounding > 1e-9 * near[:, 0] + NEAR_UNDERFLOW).any():
            self.absolute_noise = float(rounding @ np.gradient(t))

    def _peaks(self, edges: Floats) -> Floats:
        """Further edges, until a Gauss rule finds all the mass of each panel. Quantiles alone miss
        a narrow component of a mixture."""
        nodes, weights = gauss_rule(21)
        low, high, found = edges[:-1], edges[1:], [np.zeros(0)]
        while 0 < len(low) < _MOST_PANELS + len(edges):
            width = np.log1p((high - low) / low)
            t = low[:, None] * np.exp(width[:, None] * nodes)
            seen = (t * self.density(t)) @ weights * width + self.mass_at(high)
            below, above = self.cdf(np.stack([low, high])), self.survival(np.stack([low, high]))
            mass = np.where(below[1] < above[0], below[1] - below[0], above[0] - above[1])
            # Near t = 0 the rounding of the weights of a mixture may be all that the cdf holds.
            tail = np.minimum(below[1] + 1e-5, above[0] + _FADED)
            missed = (np.abs(seen - mass) > _MISSED * tail) & (width > 10 * POLE)
            low, high = low[missed], high[missed]
            found.append(np.sqrt(low) * np.sqrt(high))
            low, high = np.append(low, found[-1]), np.append(found[-1], high)
        return np.concatenate(found)

    def _integrate(self, early: float) -> None:
        """The mean, in two ways that must agree."""
        end = self.support[1]
        marks = [early, *self.corners, end]
        first = min((mark for mark in marks if mark > NEAR_UNDERFLOW), default=0)
        low = max(1e-18 * first, UNDERFLOW)

        def parts(t: Floats) -> tuple[Floats, Floats]:
            density = self.density(t)
            return np.stack([self.survival(t), t * density, density], 1), np.ones((len(t), 1))

        with np.errstate(over="ignore", invalid="ignore"):
            peaks = self._peaks(panel_edges(low, end, self.landmarks))
            self.landmarks = np.append(self.landmarks, peaks)
            mean, moment, mass = integrate(parts, panel_edges(low, end, self.landmarks))[0][:, 0]
        times, masses = self.atoms
        mass += masses[times > 0].sum() + self.cdf(np.array([low]))[0]
        self.mean = float(mean)
        self.tail_index = tail_index(self)
        check_tail(self._written, self)
        self.noise += float(abs(mass - 1) + abs(moment + times @ masses - mean) / (mean or 1))
        if not self.noise < MOST_NOISE:
            message = "this formula is too steep somewhere for its density to be integrated"
            raise BadLaw(self._written, message, "write a sudden change as a jump, with 'if'")


def check_size(argument: str, formula: Expr) -> None:
    if sum(1 for _ in walk([formula])) > _MOST_NODES:
        hint = "for a table of observed times, use empirical(values = [...])"
        raise BadLaw(argument, f"this formula has over {_MOST_NODES} parts", hint)


def check_tail(argument: str, law: Law) -> None:
    end = law.support[1]
    cut_off = 0.0 if law.bounded else end * law.survival(np.array([end * (1 - 1e-9)]))[0]
    if cut_off > 1e-12 * law.mean or law.tail_index <= 1:
        raise BadLaw(
            argument,
            "this law's mean is infinite, or its tail is too heavy to integrate",
            "cut it off at a longest duration, as in '... if t < 1e6 else ...'",
        )


def tail_index(law: Law) -> float:
    """The k of a survival that falls as t^-k, judged by two stretches far out."""
    shares = np.array([0.5, 0.625, 0.75])
    times = law.support[1] ** shares * law.mean ** (1 - shares)
    if law.bounded or not times[2] > 10 * times[0] or not (left := law.survival(times)).all():
        return np.inf
    near, far = -np.diff(np.log(left)) / np.diff(np.log(times))
    return round(float(far), 9) if far < 1.01 * near else np.inf


def _at(time: float) -> str:
    return f"at t = {time:.4g}" if time > NEAR_ZERO else "near t = 0"
