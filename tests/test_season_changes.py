"""Seasons that are sharp, that change, or whose noise follows the phase, and the shared clock."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcpd import PELT, AutoDetector, AutoMonitor, SeasonalDetector

HOURS = pd.date_range("2024-01-01", periods=24 * 7 * 8, freq="h")
T = np.arange(len(HOURS))
IS_LATE = T >= 720
IS_OPEN = (HOURS.hour >= 9) & (HOURS.hour < 17) & (HOURS.day_of_week < 5)


def day(delay=0):
    return 5 * np.sin((T - delay) * np.pi / 12)


@pytest.mark.parametrize("detector", [SeasonalDetector, AutoDetector])
@pytest.mark.parametrize("step", [0, 3])
def test_office_hours_are_a_season_and_no_steps(detector, step, rng):
    x = pd.Series(rng.normal(20 * IS_OPEN + step * IS_LATE), HOURS)
    assert_allclose(detector().fit(x).change_points_, [720] * bool(step), atol=2)


@pytest.mark.parametrize(
    ("season", "ratio", "delay"),
    [
        (day() * (1 + IS_LATE / 2), 1.5, 0),
        (day() * ~IS_LATE, 0, 0),
        (day(IS_LATE * 1), 1, 1),
    ],
    ids=["grows", "stops", "moves"],
)
def test_a_change_of_the_season_is_reported_with_what_happened(season, ratio, delay, rng):
    x = pd.Series(rng.normal(season), HOURS)
    model = SeasonalDetector().fit(x[:-240])
    [row] = model.summary().itertuples()
    assert row.kind == "season"
    assert row.position == pytest.approx(720, abs=12)
    assert row.season_ratio == pytest.approx(ratio, abs=0.1)
    assert row.season_delay == pytest.approx(delay, abs=0.2)
    assert row.pvalue < 1e-4
    assert not len(model.predict_change_points(x[-240:]))


def test_noise_only_by_day_makes_no_changes():
    sunlight = np.maximum(day(), 0)
    series = np.random.default_rng(0).normal(sunlight, sunlight / 5, (5, len(T)))
    assert not any(len(SeasonalDetector().fit(pd.Series(x, HOURS)).change_points_) for x in series)


def test_a_season_multiplies_the_rate_of_counts(rng):
    counts = pd.Series(rng.poisson((5.2 + day()) * (1 + IS_LATE / 2)), HOURS)
    assert_allclose(SeasonalDetector(PELT("poisson")).fit(counts).change_points_, [720], atol=15)


def test_a_monitor_takes_its_phase_from_the_clock(rng):
    x = pd.Series(rng.normal(2 * day()), HOURS)[(T < 600) | (rng.random(len(T)) > 0.2)]
    assert len(AutoMonitor(period="1D").fit(x).alarms_) <= 1


@pytest.mark.parametrize(
    ("size", "what"), [(~IS_LATE, "stops"), (IS_LATE, "starts"), (1 + IS_LATE, "grows")]
)
def test_office_hours_that_change_are_one_change(size, what):
    series = np.random.default_rng(0).normal(10 * IS_OPEN * size, size=(5, len(T)))
    found = [SeasonalDetector().fit(pd.Series(x, HOURS)).summary()["season"] for x in series]
    assert sum(each.tolist() == [what] for each in found) >= 4


@pytest.mark.parametrize("delay", [3, 8])
def test_a_day_that_moves_far_is_still_a_day(delay, rng):
    model = SeasonalDetector().fit(pd.Series(rng.normal(day(delay * IS_LATE)), HOURS))
    assert model.periods_.tolist() == [24]
    assert model.summary()["season_delay"].sum() == pytest.approx(delay, abs=0.3)


@pytest.mark.parametrize(("night", "rate"), [(0, 20), (0.1, 20), (0.05, 0.55)])
def test_counts_may_be_rare_outside_the_opening_hours(night, rate, rng):
    counts = pd.Series(rng.poisson(np.where(IS_OPEN, rate, night)), HOURS)
    model = SeasonalDetector(PELT("poisson")).fit(counts)
    assert not len(model.change_points_)
    assert model.segments_["level"][0] == pytest.approx(counts.mean(), rel=0.05)
    assert not len(model.predict_change_points(counts[-500:]))


def test_rows_of_almost_no_exposure_keep_their_small_weight(rng):
    exposure = np.where(IS_OPEN, 4, 1e-4)
    rates = rng.poisson(5 * exposure) / exposure
    assert not len(PELT("poisson").fit(rates, sample_weight=exposure).change_points_)


def test_a_monitor_allows_for_the_errors_of_a_young_season():
    streams = np.random.default_rng(0).normal(10 * IS_OPEN, size=(10, len(T)))
    monitor = AutoMonitor(period="1W", n_warmup=504)
    assert sum(len(monitor.fit(pd.Series(x, HOURS)).alarms_) for x in streams) <= 3
