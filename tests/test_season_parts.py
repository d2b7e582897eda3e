"""The parts of the season's model, against their naive twins."""

import numpy as np
import pandas as pd
import pytest
from naive import seasons as naive
from numpy.testing import assert_allclose, assert_array_equal

from skcpd import AutoMonitor, RobustFPOP, SeasonalDetector
from skcpd._seasons import Cycle, Period, Phases, moving_average
from skcpd.compose._seasons.shapes import simplest_shape
from skcpd.compose._seasons.trend import Trend


def shape_of(x, n_bins):
    phases = Phases(np.arange(len(x), dtype=float), n_bins)
    cycle = Cycle(Period(n_bins, "rows"), 0, np.zeros(n_bins))
    means = phases.totals(x) / phases.counts
    return phases, *simplest_shape(means, cycle, phases, phases.counts, 0, n_bins)


@pytest.mark.parametrize("sign", [1, -1, 0])
def test_a_smooth_shape_keeps_the_harmonics_that_pay(sign, rng):
    angles = 2 * np.pi * np.arange(47 * 20) / 47
    x = sign * rng.normal(3 * np.sin(angles) + np.cos(4 * angles) + 0.2 * np.sin(9 * angles))
    phases, _, basis = shape_of(x, 47)
    assert not len(basis.edges)
    expected = naive.paying_harmonics(phases.bins, x, 47, phases.charge)
    assert_array_equal(np.flatnonzero(basis.harmonics), expected)


@pytest.mark.parametrize("shift", [0, 40])
def test_a_square_shape_has_its_edges_and_their_means(shift, rng):
    is_high = np.tile(np.roll(np.arange(48) < 17, shift), 20)
    x = rng.normal(5 * is_high)
    _, shape, basis = shape_of(x, 48)
    assert_array_equal(basis.edges, sorted([shift, (shift + 17) % 48]))
    assert np.ptp(shape) == pytest.approx(x[is_high].mean() - x[~is_high].mean(), abs=0.01)


@pytest.mark.parametrize("window", [1, 7, 24, 200])
@pytest.mark.parametrize("kept", [1, 0.6])
def test_the_moving_average_is_that_of_a_loop(window, kept, rng):
    rows = np.flatnonzero((rng.random(200) < kept) | (np.arange(200) == 199))
    x = rng.integers(5, size=len(rows)).astype(float)
    assert_allclose(moving_average(x, rows, window), naive.moving_average(x, rows, window))


def test_steps_recur_if_a_like_one_is_a_cycle_away():
    changes, levels = (
        np.array([20, 60, 121, 150, 160, 219, 260]),
        np.array([0, 2, 0, 2, 7, 5, 7, 5]),
    )
    trend = Trend(np.arange(300), changes, levels.astype(float))
    assert_array_equal(trend.recurs(np.arange(300.0), 100), changes != 150)


def test_a_season_that_pauses_keeps_its_own_period():
    hours = pd.date_range("2024", periods=1008, freq="h")
    is_open = (hours.hour > 8) & (hours.hour < 21) & (np.arange(1008) // 336 != 1)
    for counts in np.random.default_rng(0).poisson(6 * is_open, (4, 1008)):
        assert_array_equal(SeasonalDetector().fit(pd.Series(counts, hours)).periods_, [24])


def test_three_weak_days_are_a_season_and_no_steps():
    times = pd.date_range("2024", periods=288, freq="15min")
    series = np.random.default_rng(0).normal(2.0 * (times.hour < 9), size=(20, 288))
    assert sum(len(SeasonalDetector().fit(pd.Series(x, times)).change_points_) for x in series) == 0


def test_a_year_means_the_same_to_the_detector_and_the_monitor(rng):
    months = pd.date_range("1990", periods=360, freq="MS")
    x = pd.Series(rng.normal(9 * (months.month == 12)), months)
    assert_array_equal(SeasonalDetector(period="1Y").fit(x).periods_, [12])
    assert_array_equal(*(AutoMonitor(period=each).fit(x).alarms_ for each in ("1Y", 12)))


def test_a_season_that_fades_away_leaves_events_their_noise(rng, monkeypatch):
    """At a scale near zero, every row is an outlier and the search takes quadratic time."""
    segment = RobustFPOP._segment

    def spy(self, data, scale, penalty):
        assert scale[0] > 1e-4
        return segment(self, data, scale, penalty)

    monkeypatch.setattr(RobustFPOP, "_segment", spy)
    events = rng.random(10**5) < np.where(np.arange(10**5) // 1000 % 2, 0.3, 0.7)
    assert len(SeasonalDetector().fit(1.0 * events).change_points_) == 99
