"""Changes under a season."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcpd import (
    BOCPD,
    PELT,
    AutoDetector,
    CROPSSearchCV,
    DeCAFS,
    PiecewiseLinear,
    RobustFPOP,
    SeasonalDetector,
)

T = np.arange(24 * 7 * 8)
STEPS, TRUTH = 3.0 * (T >= 410) - 3.0 * (T >= 950), [410, 950]


def wave(period, t=T):
    return np.sin(2 * np.pi * t / period)


def rngs(count):
    return map(np.random.default_rng, range(count))


def is_near(found, truth, margin=4):
    return len(found) == len(truth) and np.allclose(found, truth, atol=margin, rtol=0)


def hourly(x, zone=None):
    return pd.Series(x, pd.date_range("2024-03-04", periods=len(x), freq="h", tz=zone))


SEASONS = {
    "wave": (5 * wave(24), [24]),
    "two waves": (4 * wave(24) + 3 * wave(168), [24, 168]),
    "two unrelated waves": (4 * wave(17) + 3 * wave(61), [17, 61]),
    "weekends": (4 * wave(24) - 6 * (T % 168 >= 120), [24, 168]),
    "a spike": (20.0 * (T % 48 == 5), [48]),
    "a sawtooth": (T % 50 / 4, [50]),
    "no whole period": (6 * wave(29.53), [29.53]),
    "two rows": (3.0 * (-1) ** T, [2]),
    "growing": (np.linspace(2, 9, len(T)) * wave(24), [24]),
    "multiplicative": ((8 + STEPS) * 0.6 * wave(24), [24]),
}


@pytest.mark.parametrize("name", SEASONS)
@pytest.mark.parametrize("is_given", [False, True])
def test_the_season_and_the_steps_are_both_found(name, is_given):
    season, periods = SEASONS[name]
    n_right = 0
    for rng in rngs(4):
        x = STEPS + season + rng.normal(size=len(T))
        model = SeasonalDetector(period=periods if is_given else "auto").fit(x)
        n_right += is_near(model.change_points_, TRUTH) and is_near(model.periods_, periods, 0.02)
        assert np.std(model.seasonal_ - season) < 0.45
    assert n_right >= 3
    assert_allclose(model.signal_ - model.seasonal_, model.detector_.signal_)
    assert_allclose(model.summary()["size"], [3, -3], atol=0.4)
    assert_array_equal(model.predict(x), model.labels_)


NO_SEASON = {
    "noise": lambda rng, n: rng.normal(size=n),
    "dependent": lambda rng, n: lfilter([1], [1, -0.9], rng.normal(size=n)),
    "walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "steps": lambda rng, n: rng.normal(np.repeat(rng.normal(0, 5, 6), n // 6)),
    "even teeth": lambda rng, n: rng.normal(np.repeat([0, 4] * 4, n // 8)),
    "three teeth": lambda rng, n: rng.normal(np.repeat([0, 4] * 3, n // 6)),
    "a curve": lambda rng, n: rng.normal(np.linspace(0, 9, n) ** 2),
    "spikes": lambda rng, n: rng.standard_cauchy(n),
}


@pytest.mark.parametrize("name", NO_SEASON)
@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
def test_no_period_is_found_without_a_season(name):
    series = [NO_SEASON[name](rng, n) for n in (240, 960) for rng in rngs(8)]
    models = [SeasonalDetector().fit(hourly(x) if k % 2 else x) for k, x in enumerate(series)]
    assert sum(len(model.periods_) > 0 for model in models) <= 1
    for model, x in zip(models[:2], series):
        assert not model.seasonal_.any()
        assert_array_equal(model.change_points_, RobustFPOP().fit(x).change_points_)


@pytest.mark.parametrize(
    "period", ["auto", "1D", "D", 24, pd.Timedelta(hours=24), pd.offsets.Day()]
)
def test_it_follows_the_local_clock_through_gaps(period, rng):
    x = hourly(STEPS + rng.normal(size=len(T)), "Europe/Berlin")
    x += 8 * ((x.index.hour >= 8) & (x.index.hour < 17))
    x = x[(rng.random(len(x)) > 0.15) & ((T < 100) | (T > 137))]
    model = SeasonalDetector(period=period).fit(x)
    assert is_near((model.change_times_ - x.index[0]) / pd.Timedelta("1h"), TRUTH, 5)
    assert model.period_times_ == [pd.Timedelta("1D")]
    assert not model.outliers_.mean() > 0.02


def test_a_long_stoppage_hides_no_season(rng):
    x = hourly(rng.normal(STEPS + 5 * wave(24)))
    x.index += pd.to_timedelta(3000 * (T >= 700), "D")
    assert is_near(SeasonalDetector().fit(x).change_points_, TRUTH)


def test_a_cost_for_events_says_why_it_cannot_be_wrapped(rng):
    with pytest.raises(ValueError, match="once its season is taken out"):
        SeasonalDetector(PELT("bernoulli")).fit(rng.random(len(T)) < 0.5 + 0.4 * wave(24))


def test_a_number_of_rows_may_skip_the_weekends(rng):
    x = pd.Series(rng.normal(STEPS + 6 * (T % 5 == 0)), pd.bdate_range("2020", periods=len(T)))
    for period in (5, "auto", "1W"):
        model = SeasonalDetector(period=period).fit(x)
        assert is_near(model.change_points_, TRUTH)
        assert np.std(x - model.signal_) < 1.05


@pytest.mark.parametrize("period", ["auto", "1Y", 12, "365D"])
@pytest.mark.parametrize("frequency", ["MS", "ME", "periods"])
def test_months_with_a_trend(period, frequency, rng):
    t = np.arange(180)
    x = 0.1 * t + 5 * (t >= 100) + np.resize(rng.normal(0, 4, 12), 180) + rng.normal(size=180)
    index = pd.period_range("2001", periods=180, freq="M")
    index = index if frequency == "periods" else pd.date_range("2001", periods=180, freq=frequency)
    model = SeasonalDetector(PiecewiseLinear(jumps=True), period=period).fit(pd.Series(x, index))
    assert model.summary()[["position", "kind"]].to_numpy().tolist() == [[100, "jump"]]
    assert model.period_times_ == [pd.DateOffset(months=12)]


def test_years_and_weeks_in_daily_data(rng):
    index = pd.date_range("2015", periods=2200)
    season = 6 * wave(365.25, np.arange(2200)) - 4 * (index.day_of_week > 4)
    model = SeasonalDetector().fit(pd.Series(rng.normal(season + 3 * (index >= "2018-06")), index))
    assert_allclose(model.periods_, [7, 365.2425])
    assert is_near(model.change_points_, [index.get_loc("2018-06-01")])


@pytest.mark.parametrize("name", ["two waves", "no whole period", "multiplicative", "growing"])
@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
@pytest.mark.parametrize("form", ["dated", "numbered", "plain", "plain, skipping", "undated later"])
def test_later_data_keeps_the_phase(name, form, rng):
    x = pd.Series(rng.normal(STEPS + SEASONS[name][0]))
    x = hourly(x.to_numpy()) if "dated" in form else x
    start = 750 + 13 * (form != "plain")
    earlier, later = x.iloc[:750], x.iloc[start:]
    if "plain" in form or form == "undated later":
        later = later.to_numpy()
    model = SeasonalDetector(period=SEASONS[name][1]).fit(earlier)
    assert is_near(model.predict_change_points(later), [950 - start])
    assert np.std(later - model.transform(later)) < 1.2
    assert model.score(later) > SeasonalDetector(period=[]).fit(earlier).score(later)


@pytest.mark.parametrize("detector", [None, PELT(), DeCAFS(), CROPSSearchCV(PELT())], ids=repr)
def test_each_column_has_its_own_season(detector, rng):
    X = rng.normal(np.c_[2 * STEPS + 5 * wave(24), 5 * wave(7), 0 * T])
    X[:200, 1] = np.nan
    model = SeasonalDetector(detector).fit(X)
    assert model.periods_.tolist() == [7, 24]
    assert not model.seasonal_[:, 2].any()
    assert model.summary()["columns"].tolist() == [["x0"], ["x0"]]
    assert len(model.plot().axes_) == 6


def test_the_plot_shows_the_fit_and_the_adjusted_series(rng):
    model = SeasonalDetector().fit(hourly(rng.normal(STEPS + 9 * wave(24))))
    above, below = model.plot().axes_
    assert np.ptp(above.lines[1].get_ydata()) > 18
    assert np.ptp(below.lines[1].get_ydata()) < 4
    assert len(model.plot(ax=plt.subplots()[1]).axes_) == 1


def test_a_noiseless_season():
    model = SeasonalDetector().fit(STEPS + 5 * wave(24))
    assert model.change_points_.tolist() == TRUTH
    assert_allclose(model.seasonal_, 5 * wave(24), atol=0.01)


def test_a_period_without_two_cycles_is_left_out(rng):
    with pytest.warns(UserWarning, match="spans 1.5 cycles"):
        model = SeasonalDetector(period=[24, 896]).fit(rng.normal(5 * wave(24)))
    assert model.periods_.tolist() == [24]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period": "1D"}, "needs an index of dates"),
        ({"period": 1}, "at least 2"),
        ({"period": np.nan}, "finite"),
        ({"period": "24"}, "a number of rows"),
        ({"period": "daily"}, 'such as "1D"'),
        ({"detector": BOCPD()}, "online"),
        ({"detector": make_pipeline(StandardScaler(), PELT())}, "detector"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((TypeError, ValueError), match=message),
    ):
        SeasonalDetector(**settings).fit(STEPS)


def test_later_data_may_be_in_another_time_zone(rng):
    x = hourly(rng.normal(STEPS + 5 * wave(24)), "Asia/Tokyo")
    model = SeasonalDetector().fit(x[:700])
    assert is_near(model.predict_change_points(x[700:].tz_convert("UTC")), [250])


def test_a_season_may_first_prove_multiplicative_in_later_data(rng):
    x = rng.normal(np.where(T < 800, 20, 60) * (1 + 0.4 * wave(24)))
    assert is_near(SeasonalDetector().fit(x[:700]).predict_change_points(x[700:]), [100])
    assert is_near(SeasonalDetector().fit(x[700:]).change_points_, [100])


@pytest.mark.parametrize(("n", "period"), [(2000, 365.25), (700, 288)])
def test_a_step_does_not_leak_into_a_season_of_few_cycles(n, period):
    signal = 5 * wave(period, np.arange(n)) + 4 * (np.arange(n) >= 0.6 * n)
    model = SeasonalDetector(period="auto" if n > 4 * period else period)
    found = [model.fit(rng.normal(signal)).change_points_ for rng in rngs(6)]
    assert sum(is_near(each, [0.6 * n]) for each in found) >= 5


@pytest.mark.filterwarnings("ignore:The time index is not increasing")
def test_rows_may_share_a_time(rng):
    x = hourly(STEPS + SEASONS["weekends"][0]).repeat(2) + rng.normal(size=2 * len(T))
    assert is_near(SeasonalDetector().fit(x).change_points_, [820, 1900])


def held(rng, n, size, every):
    """Steps under a season, read at every so many rows or else at random, and filled forward."""
    t = np.arange(n)
    x = rng.normal(size * wave(240, t) + 3 * (t // 1000 % 2))
    is_read = t % every == 0 if every else rng.random(n) < 0.2
    return x[np.maximum.accumulate(t * is_read)]


@pytest.mark.filterwarnings("ignore:Each reading repeats")
@pytest.mark.parametrize("detector", [SeasonalDetector(), AutoDetector()], ids=repr)
@pytest.mark.parametrize("every", [10, 7, None])
def test_the_season_repeats_with_a_reading_that_was_filled_forward(detector, every):
    for x in (held(rng, 8000, 5, every) for rng in rngs(3)):
        model = detector.fit(x[:6000])
        assert is_near(model.change_points_, np.arange(1000, 6000, 1000), 40)
        assert not np.diff(x[:6000] - model.seasonal_)[np.diff(x[:6000]) == 0].any()
        assert is_near(model.predict_change_points(x[2400:]), np.arange(600, 5600, 1000), 40)


@pytest.mark.filterwarnings("ignore:Each reading repeats")
def test_the_season_repeats_with_appended_readings(rng):
    x = held(rng, 8000, 5, 7)
    model = SeasonalDetector().fit(x[:4500]).update(x[4500:6001]).update(x[6001:])
    assert is_near(model.change_points_, np.arange(1000, 8000, 1000), 40)
    assert not np.diff(model.seasonal_)[np.diff(x) == 0].any()


@pytest.mark.filterwarnings("ignore:Each reading repeats")
def test_the_rate_of_the_readings_is_no_season(rng):
    levels = rng.choice([-2, 2], 100).cumsum().repeat(100)
    model = SeasonalDetector().fit(rng.normal(levels).repeat(10))
    assert not len(model.periods_)
    assert 95 <= len(model.change_points_) <= 100
