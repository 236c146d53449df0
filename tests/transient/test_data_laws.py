"""Curves with laws of hundreds of values, against sums over those values."""

import numpy as np
import pytest
from scipy.signal import fftconvolve
from scipy.special import gammainc
from scipy.stats import poisson
from support import alternating, covers

import sojourn
from sojourn.runtime.transient.problem import OutOfReach


def after(values):
    return f"after empirical(values = {values.tolist()})"


def sample(seed, decimals):
    return np.random.default_rng(seed).uniform(1, 3, 400).round(decimals)


def chances(units, count):
    return np.bincount(np.rint(units).astype(int), minlength=count)[:count] / len(units)


def test_repairs_from_data():
    # As for a fixed repair, summed over the values of one repair and of two; three take too long.
    values = sample(1, 6)
    times, pairs = np.array([0.5, 1.7, 2.99]), (values[:, None] + values).ravel()
    expected = [
        sum(
            np.mean(poisson.pmf(n, np.maximum(t - sums, 0)))
            for n, sums in enumerate([0, values, pairs])
        )
        for t in times
    ]
    curve = alternating("rate 1", after(values)).curve(times, "availability", method="exact")
    covers(curve, "availability", expected, 1e-6)


def under_repair(days, rate, time):
    """The k-th repair runs once k lives and k - 1 repairs are over, until k repairs are."""
    since = time - np.arange(int(time) + 1)
    lives = own = chances(days, len(since))
    found = lives @ np.exp(-rate * since)
    for k in range(2, int(time / days.min()) + 1):
        lives = np.convolve(lives, own[: int(days.max()) + 1])[: len(since)]
        found += lives @ (gammainc(k - 1, rate * since) - gammainc(k, rate * since))
    return found


def test_lives_in_whole_days_leave_a_ripple():
    days, times = 200 * sample(2, 6) // 1, [1500, 2500.3]
    curve = alternating(after(days), "rate 2").curve(times, "unavailability", method="exact")
    covers(curve, "unavailability", [under_repair(days, 2, time) for time in times], 1e-3)


def test_a_ripple_that_no_grid_shows_is_refused():
    # The mean over a day has settled. Failures still come at midnight, and are soon repaired.
    days, time = 200 * sample(2, 6) // 1, 8000.01
    model, down = alternating(after(days), "rate 2000"), under_repair(days, 2000, time)
    assert down > 30 / 2000 / days.mean()
    with pytest.raises(OutOfReach, match="more detail at t = 8000"):
        model.curve([time], "unavailability", method="exact")


def test_lives_and_repairs_from_data():
    # All sums are multiples of 1e-4, so convolutions give the chances of failures and repairs.
    lives, repairs, times = sample(3, 4), sample(4, 4), np.array([2.5, 3.7, 9])
    count = 90_001
    begun, down = np.eye(1, count)[0], np.zeros(count)
    for _ in range(5):
        failed = fftconvolve(begun, chances(1e4 * lives, count))[:count]
        begun = fftconvolve(failed, chances(1e4 * repairs, count))[:count]
        down += np.cumsum(failed - begun)
    curve = alternating(after(lives), after(repairs)).curve(times, "unavailability", method="exact")
    covers(curve, "unavailability", down[np.rint(1e4 * times).astype(int)], 1e-3)


def test_early_and_very_late_times_together():
    # No repair is over by 0.5; and the long run is the mean life over the mean cycle.
    values = sample(1, 6)
    curve = alternating("rate 1", after(values)).curve([0, 0.5, 1e9], "availability")
    covers(curve, "availability", [1, np.exp(-0.5), 1 / (1 + values.mean())], 1e-6)


def test_an_intensity_right_on_its_jumps():
    # One life of rate 0.001, three fixed waits and a repair: that density, shifted by each sum.
    values = np.random.default_rng(5).uniform(1, 3, 1000).round(6)
    model = sojourn.loads(f"""
        var stage: 0..5 = 0
        down when stage > 0
        when stage == 0 -> stage = 1 rate 0.001
        when 0 < stage < 4 -> stage += 1 after deterministic(0.0137)
        when stage == 4 -> stage = 5 {after(values)} as done
        measure repairs = frequency(done)""")
    sums = np.sort(values + 0.0411).round(6)
    times = sums[300:400]
    expected = [np.mean(0.001 * np.exp(0.001 * (sums - t)) * (sums <= t)) for t in times]
    covers(model.curve(times, "repairs", method="exact"), "repairs", expected, 1e-2)


def test_the_ripple_of_a_cycle_that_is_seldom_entered_is_refused():
    # After 2,500 cycles the repairs are still in step to about 0.005, so the value is 0.501. Both
    # grids blur that to 0.50033, though most starts see no period end at all.
    lives = 1 + np.random.default_rng(6).integers(0, 300, 600) / 1e6
    model = sojourn.loads(f"""
        state Up up
        state Down down
        state Stored up
        state Lost down
        initial {{Up: 0.001, Stored: 0.499, Lost: 0.5}}
        Stored -> Lost rate 1e-12
        Lost -> Stored rate 1e-12
        Up -> Down {after(lives.round(6))}
        Down -> Up after deterministic(0.5)""")
    with pytest.raises(OutOfReach, match="more detail"):
        model.curve([2500 * (lives.mean() + 0.5) - 0.25], "unavailability", method="exact")
