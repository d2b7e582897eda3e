"""The strategies of RegimeForecaster on seasonal series, and the choice among them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sktime.forecasting.compose import YfromX, make_reduction
from sktime.forecasting.naive import NaiveForecaster, NaiveVariance
from sktime.forecasting.trend import PolynomialTrendForecaster

from skcpd import AutoDetector, LogScale, PiecewiseLinear, RobustFPOP, SeasonalDetector, SpikeFilter
from skcpd.sktime import OutlierCleaner, RegimeForecaster
from skcpd.sktime._forecasting.needs import rows_needed

pytestmark = pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
ROWS, YEAR = np.arange(132), np.arange(1, 13)
WAVE, MONTHS = np.sin(ROWS * np.pi / 6), pd.period_range("2010-01", periods=132, freq="M")
MEAN, SEASONAL_MEAN = NaiveForecaster("mean"), NaiveForecaster("mean", sp=12)
TRUTHS = {
    "episode": 100 + 10 * WAVE - 40 * ((ROWS >= 110) & (ROWS < 114)),
    "shift": 100 + 10 * WAVE + 30 * (ROWS >= 116),
    "steady": 100 + 10 * WAVE,
}


def past(truth, rng, noise=1.0):
    return pd.Series(rng.normal(truth, noise), MONTHS, name="sales")[:120]


def auto(forecaster, strategy="auto"):
    return RegimeForecaster(AutoDetector(), forecaster, strategy)


@pytest.mark.parametrize("strategy", ["remove_shifts", "last_regime"])
@pytest.mark.parametrize(
    "detector",
    [
        LogScale(SeasonalDetector(period=12)),
        SpikeFilter(LogScale(SeasonalDetector(period=12))),
        make_pipeline(FunctionTransformer(np.log), StandardScaler(), SeasonalDetector(period=12)),
    ],
)
def test_a_shift_on_a_log_scale_is_a_ratio_without_the_season(detector, strategy, rng):
    truth = np.where(ROWS < 103, 1000, 50) * np.exp(0.3 * WAVE)
    model = RegimeForecaster(detector, SEASONAL_MEAN, strategy).fit(past(truth, rng, truth / 100))
    assert_allclose(model.predict(YEAR), truth[120:], rtol=0.03)
    assert_allclose(model.breaks_[["size", "is_ratio"]].astype(float), [[0.05, 1]], rtol=0.03)
    assert_allclose(model.predict([-60]), truth[59], rtol=0.03)


def test_a_slope_is_no_part_of_a_shift(rng):
    y = past(5 * ROWS + 20 * (ROWS >= 60), rng, 0.2)
    model = RegimeForecaster(PiecewiseLinear(jumps=True), MEAN, "remove_shifts").fit(y)
    assert_allclose(model.breaks_["size"], [20], atol=0.5)


class Airline(NaiveForecaster):
    def __init__(self, seasonal_order=(0, 1, 1, 12)):
        self.seasonal_order = seasonal_order
        super().__init__()


@pytest.mark.parametrize(
    ("forecaster", "rows"),
    [
        (MEAN, 0),
        (NaiveForecaster("mean", window_length=9), 0),
        (SEASONAL_MEAN, 24),
        (OutlierCleaner() * SEASONAL_MEAN, 24),
        (Airline(), 37),
        (make_reduction(Ridge(), window_length=10), 30),
    ],
)
def test_a_forecaster_gets_the_rows_that_it_needs(forecaster, rows, rng):
    assert rows_needed(forecaster) == rows
    y = past(50 * (ROWS >= 114), rng)
    assert RegimeForecaster(RobustFPOP(), forecaster).fit(y)._plan.first == 120 - max(rows, 12)


def test_the_default_warns_of_too_few_cycles(rng):
    with pytest.warns(UserWarning, match="15 rows, which is too few for the season of 12"):
        RegimeForecaster(AutoDetector(), MEAN).fit(past(10 * WAVE + 30 * (ROWS >= 105), rng))


class Picky(NaiveForecaster):
    def _fit(self, y, X, fh):
        if y.iloc[0] > 25:
            raise ValueError("not this history")
        return super()._fit(y, X, fh)


@pytest.mark.parametrize("strategy", ["last_regime", "interventions"])
def test_it_says_when_it_falls_back(strategy, rng):
    with pytest.warns(UserWarning, match="gets the series as it is.*not this history"):
        model = auto(Picky("mean"), strategy).fit(y := past(50 * (ROWS >= 60), rng))
    assert model.strategy_ == "none"
    assert model.predict(1).item() == pytest.approx(y.mean())


@pytest.mark.parametrize("strategy", ["last_regime", "interventions", "auto"])
def test_a_promotion_is_no_regime_and_a_shift_beside_it_is(strategy, rng):
    X = pd.DataFrame({"offer": ROWS // 20 % 2.0}, MONTHS)
    truth = 20 + 10 * X["offer"] + 15 * (ROWS >= 70)
    model = RegimeForecaster(RobustFPOP(), YfromX(LinearRegression()), strategy)
    model.fit(past(truth, rng, 0.5), X[:120], fh=[1, 2])
    assert model.breaks_["position"].tolist() == [70]
    assert_allclose(model.predict(X=X[120:122]), truth[120:122], atol=0.5)


@pytest.mark.parametrize("forecaster", [YfromX(LinearRegression()), PolynomialTrendForecaster()])
@pytest.mark.parametrize("index", [MONTHS, MONTHS.to_timestamp(), pd.RangeIndex(7, 139)])
def test_steps_and_ramps_carry_on_and_pulses_end(forecaster, index, rng):
    truth = (ROWS - 39).clip(0) + 30 * (ROWS >= 100) - 40 * ((ROWS >= 70) & (ROWS < 73)) - 5
    y = pd.Series(rng.normal(truth, 0.3), index)
    model = RegimeForecaster(PiecewiseLinear(jumps=True), forecaster, "interventions").fit(y[:120])
    assert model.breaks_["kind"].tolist() == ["slope", "episode", "shift"]
    assert (model._plan.regressors is not None) == isinstance(forecaster, YfromX)
    assert_allclose(model.predict([2, 12]), truth[[121, 131]], atol=0.6)
    assert_allclose(model.predict([-100, -48, 1]), truth[[19, 71, 120]], atol=0.6)
    model = pickle.loads(pickle.dumps(model)).update(y.iloc[120:125], update_params=False)
    assert_allclose(model.predict([3]), truth[127], atol=0.6)
    assert_allclose(model.update(y.iloc[125:130]).predict([2]), truth[131], atol=0.6)


@pytest.mark.parametrize(
    "forecaster", [NaiveForecaster(sp=12), make_reduction(Ridge(), window_length=13)]
)
@pytest.mark.parametrize("case", ["episode", "shift"])
def test_auto_acts_on_a_recent_break(case, forecaster, rng):
    model = auto(forecaster).fit(past(TRUTHS[case], rng))
    assert model.strategy_ == model.backtest_["chosen"].idxmax() == "interventions"
    assert model.backtest_.loc["interventions", "relative_error"] < 0.7
    assert model.breaks_["kind"].tolist() == [case]
    assert_allclose(model.predict(YEAR), TRUTHS[case][120:], atol=4)


def test_auto_keeps_the_plain_forecaster_without_clear_evidence(rng):
    old_shift = past(TRUTHS["steady"] + 30 * (ROWS >= 30), rng)
    reasons = "no break was found", "no other is clearly better"
    for y, reason in zip([past(TRUTHS["steady"], rng), old_shift], reasons):
        model, plain = auto(NaiveForecaster(sp=12)).fit(y), NaiveForecaster(sp=12).fit(y)
        assert (model.strategy_, model.backtest_.loc["none", "reason"]) == ("none", reason)
        assert_series_equal(model.predict(YEAR), plain.predict(YEAR))
        assert_frame_equal(model.predict_interval(YEAR), plain.predict_interval(YEAR))


def test_intervals_cover_just_after_a_shift():
    inside = []
    for rng in map(np.random.default_rng, range(60)):
        y = pd.Series(rng.normal(20 * (ROWS >= 118)))
        model = RegimeForecaster(RobustFPOP(), MEAN, "interventions").fit(y[:120])
        lower, upper = model.predict_interval(YEAR, coverage=0.9).to_numpy().T
        inside.append((lower <= y[120:]) & (y[120:] <= upper))
    assert 0.87 < np.mean(inside) < 0.94  # without the error of the shift, it is 0.82


def test_the_probabilistic_forecasts_agree(rng):
    model = auto(NaiveVariance(SEASONAL_MEAN, initial_window=40), "interventions")
    model.fit(past(TRUTHS["shift"], rng), fh=[1, 6])
    points, bounds = model.predict(), model.predict_interval(coverage=0.8).to_numpy()
    quantiles = model.predict_quantiles(alpha=[0.1, 0.5, 0.9]).to_numpy()
    assert_allclose(quantiles, np.c_[bounds[:, 0], points, bounds[:, 1]])
    assert_allclose(
        model.predict_var().iloc[:, 0] ** 0.5 * 1.28155, bounds[:, 1] - points, rtol=1e-3
    )
    own = model.forecaster_.predict_var(cov=True).to_numpy(float)
    added = model.predict_var().to_numpy() - model.forecaster_.predict_var().to_numpy()
    assert_allclose(model.predict_var(cov=True).to_numpy(float), own + added)


def test_each_series_of_a_hierarchy_gets_its_own_strategy(rng):
    parts = {("shop", case): past(truth, rng) for case, truth in TRUTHS.items()}
    model = auto(NaiveForecaster(sp=12)).fit(pd.concat(parts).to_frame(), fh=YEAR)
    assert model.strategy_["shop"].tolist() == ["interventions", "interventions", "none"]
    assert model.breaks_.loc[("shop", "shift"), "position"].tolist() == [116]
    assert model.backtest_["chosen"].sum() == 3
    assert_allclose(model.predict()["sales"], np.ravel([e[120:] for e in TRUTHS.values()]), atol=4)
    with pytest.raises(ValueError, match="one of its forecasters_"):
        model.plot()


@pytest.mark.parametrize("x", [[3.0], [1.0, 2, 3], [5.0] * 40, [0.0] * 20 + [9] * 20])
@pytest.mark.parametrize("strategy", ["auto", "interventions"])
def test_short_and_noiseless_series(x, strategy):
    assert auto(NaiveForecaster(), strategy).fit(pd.Series(x)).predict(1).item() == pytest.approx(
        x[-1]
    )


def test_a_long_series_is_read_from_its_later_breaks_on(rng):
    y = pd.Series(rng.normal(np.arange(40).repeat(500) % 3 * 10))
    model = RegimeForecaster(RobustFPOP(), MEAN, "interventions").fit(y)
    assert model.predict(1).item() == pytest.approx(0, abs=0.15)


def test_the_plot_shows_the_history_that_the_forecaster_got(rng):
    ax = auto(SEASONAL_MEAN).fit(y := past(TRUTHS["episode"], rng).rename("$a$")).plot().ax_
    series, seen = (line.get_ydata() for line in ax.lines)
    assert_allclose(series, y)
    assert_allclose(seen, TRUTHS["steady"][:120], atol=4)
    assert (ax.get_title("left"), ax.get_ylabel()) == ("Interventions", r"\$a\$")


@pytest.mark.parametrize("length", [2, 3, 4])
def test_the_cleaner_keeps_a_run_at_the_end_but_not_one_that_is_over(length, rng):
    y = pd.Series(rng.normal(100, 3, 100))
    for end, is_kept in [(100, True), (98, False)]:
        collapsed = y.mask((y.index >= end - length) & (y.index < end), 5)
        cleaned = OutlierCleaner(RobustFPOP(penalty=200)).fit_transform(collapsed)
        assert (cleaned == 5).sum() == is_kept * length


@pytest.mark.parametrize(("start", "n_rows"), [(110, 120), (90, 60)])
def test_a_steep_new_slope_is_not_carried_through_the_whole_history(start, n_rows, rng):
    truth = 100 * np.exp(-0.1 * (ROWS - start + 1).clip(0))
    model = RegimeForecaster(LogScale(PiecewiseLinear()), MEAN, "interventions")
    seen = model.fit(past(truth, rng, truth / 100)).plot().ax_.lines[1].get_ydata()
    assert len(seen) == pytest.approx(n_rows, abs=2)
    assert seen.max() < 30 * truth[0]


@pytest.mark.parametrize(
    ("forecaster", "acts"), [(NaiveForecaster(), False), (PolynomialTrendForecaster(), True)]
)
def test_auto_after_a_change_of_slope(forecaster, acts, rng):
    model = auto(forecaster).fit(past(50 + (ROWS - 60).clip(0) / 2, rng))
    assert (model.strategy_ != "none") == acts
    assert model.predict(1).item() == pytest.approx(80, abs=2)


def test_auto_does_not_act_on_the_false_changes_of_a_walk(rng):
    y = pd.Series(rng.normal(size=120).cumsum())
    model = RegimeForecaster(RobustFPOP(penalty=10), MEAN, "auto").fit(y)
    assert len(model.detector_.change_points_) > 3
    assert (model.strategy_, model.backtest_["folds"].sum()) == ("none", 0)
