"""SegmentedRegressor, the sup-F test, and what the regression cost says."""

import json
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from sktime.forecasting.compose import make_reduction

from skcpd import PELT, AutoDetector, PiecewiseLinear, SegmentedRegressor
from skcpd.datasets import load_seat_belts
from skcpd.penalties import AutoPenalty
from skcpd.stats import change_test

STRUCCHANGE = json.loads((Path(__file__).parent / "data" / "strucchange.json").read_text())
HALF = np.arange(200) >= 100


def slow(rng, n, phi):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n + 100))[100:]


def broken(rng):
    X = pd.DataFrame(
        {"a": rng.normal(5, 1, 200), "b": slow(rng, 200, 0.9)}, pd.date_range("2020", periods=200)
    )
    return X, 1 + (2 + 2 * HALF) * X["a"] - X["b"] + rng.normal(0, 0.5, 200)


@pytest.mark.parametrize("case", STRUCCHANGE)
def test_it_has_the_answers_of_strucchange(case):
    X, y = np.array(case["X"]), np.array(case["y"])
    model = SegmentedRegressor(n_change_points=2, min_segment_length=int(0.15 * len(y))).fit(X, y)
    assert model.change_points_.tolist() == case["breaks"]
    assert_allclose(np.c_[model.intercept_, model.coef_].ravel(), case["coefficients"])
    assert_allclose(change_test(y, regressors=X).statistic, case["sup_f"])


def test_the_published_breaks_of_the_seat_belt_series():
    y = np.log10(load_seat_belts()["drivers"])
    model = SegmentedRegressor(n_change_points=2).fit(np.c_[y.shift(1), y.shift(12)], y)
    assert model.change_times_.astype(str).tolist() == ["1973-11", "1983-02"]


def squared_error(design, y, weights):
    design, y = design * np.sqrt(weights)[:, None], y * np.sqrt(weights)
    return np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)


@pytest.mark.parametrize("count", [1, 2, None])
@pytest.mark.parametrize("form", ["breaks", "shared", "thresholds", "knots", "knots and shared"])
def test_it_has_the_optimum_of_a_search_over_all_places(form, count, rng):
    for _ in range(4):
        X = np.c_[rng.integers(12, size=24), slow(rng, 24, 0.8)]
        y, weights = (
            rng.normal(np.abs(X[:, 0] - 5) + X[:, 1] + 3 * (np.arange(24) > 9)),
            rng.uniform(0.5, 2, 24),
        )
        options = (
            {"shared": "all"} if form == "shared" else {} if form == "breaks" else {"along": 0}
        )
        X = X[:, :1] if form in ("thresholds", "knots") else X
        key, ones = X[:, 0] if "along" in options else np.arange(24), np.ones((24, 1))
        is_joined, costs = form.startswith("knots"), []
        for places in (
            c for k in ([count] if count else range(4)) for c in combinations(np.unique(key)[1:], k)
        ):
            if (
                is_joined
                or min(((a <= key) & (key < b)).sum() for a, b in pairwise([-1, *places, 99])) >= 5
            ):
                changing = ones if form == "shared" else np.c_[ones, X]
                added = [
                    (key >= c)[:, None] * ((key - c)[:, None] if is_joined else changing)
                    for c in places
                ]
                costs.append(
                    squared_error(np.hstack([ones, X, *added]), y, weights) + 12 * len(places)
                )
        model = SegmentedRegressor(
            12, continuous=is_joined, n_change_points=count, scale=1, **options
        )
        model.set_params(min_segment_length=None if is_joined else 5).fit(X, y, weights)
        objective = weights @ (y - model.signal_) ** 2 + 12 * len(model.change_points_)
        assert objective == pytest.approx(min(costs)) or (
            len(model.change_points_) > 3 and objective < min(costs)
        )


NOISES = {
    "white": lambda rng, X: rng.normal(size=len(X)),
    "AR(0.7)": lambda rng, X: slow(rng, len(X), 0.7),
    "t(3)": lambda rng, X: rng.standard_t(3, len(X)),
    "spiked": lambda rng, X: rng.normal(30 * (rng.random(len(X)) < 0.03)),
    "unequal": lambda rng, X: rng.normal(0, np.exp(0.7 * X[:, 0])),
}


@pytest.mark.parametrize("noise", NOISES)
def test_noise_makes_no_breaks_and_the_intervals_hold(noise, rng):
    false, rejected, held = 0, 0, []
    for _ in range(60):
        X = np.c_[rng.normal(size=200), slow(rng, 200, 0.9)]
        y = 1 + X @ [2, -1] + NOISES[noise](rng, X)
        table = SegmentedRegressor().fit(X, y).coefficients()
        false += len(table) > 3
        rejected += change_test(y, regressors=X).pvalue < 0.05
        held.append((table["lower"][:3] < [1, 2, -1]) & (table["upper"][:3] > [1, 2, -1]))
    assert false <= 3
    assert rejected <= 7
    assert 0.89 < np.mean(held) < 0.99


def test_a_small_step_is_found_beside_slow_regressors(rng):
    found = 0
    for _ in range(20):
        X = np.column_stack([slow(rng, 500, 0.95) for _ in range(8)])
        y = rng.normal(X.sum(axis=1) + 0.7 * (np.arange(500) >= 250))
        changes = SegmentedRegressor(shared="all").fit(X, y).change_points_
        found += len(changes) == 1 and abs(changes[0] - 250) <= 25
    assert found >= 13


@pytest.mark.parametrize("shared", [None, "b"])
def test_the_tables_say_what_moved_and_by_how_much(shared, rng):
    X, y = broken(rng)
    model = SegmentedRegressor(shared=shared).fit(X, y)
    [row] = model.summary().itertuples()
    assert row.time == row.lower_time == row.upper_time == X.index[100]
    assert row.size_lower < 2 * X["a"].mean() < row.size_upper < row.size_lower + 0.5
    assert row.pvalue < 1e-6
    assert model.coefficients(0.01).query("moved").index.tolist() == [(1, "a")]
    assert (model.coef_[0, 1] == model.coef_[1, 1]) == (shared == "b")
    assert model.plot().axes_[1].get_ylabel() == "a"


def test_the_index_says_which_rows_have_their_own_regime(rng):
    X, y = broken(rng)
    model = SegmentedRegressor().fit(X, y)
    last = model.intercept_[1] + X.to_numpy() @ model.coef_[1]
    assert_allclose(model.predict(X[::-1]), model.signal_[::-1])
    assert_allclose(model.predict(X.shift(200, "D")), last)
    numbered = X.reset_index(drop=True)
    model.fit(numbered, y.to_numpy())
    assert_allclose(model.predict(numbered[50:]), model.signal_[50:])
    assert_allclose(model.predict(numbered[::-1].reset_index(drop=True)), last[::-1])
    assert_allclose(model.fit(X.to_numpy(), y.to_numpy()).predict(X.to_numpy()), last)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_threshold_in_unsorted_rows_that_tie(continuous, rng):
    X = pd.DataFrame({"t": rng.normal(13, 8, 365).round(), "off": np.arange(365) % 7 > 4})
    truth = (
        2 * np.maximum(15 - X["t"], 0) + 5 * X["off"] + (0 if continuous else 9 * (X["t"] >= 15))
    )
    X.loc[7, "t"] = np.nan
    model = SegmentedRegressor(along="t", shared="off", continuous=continuous).fit(
        X, rng.normal(truth)
    )
    assert model.change_times_.tolist() == [15]
    assert_allclose(model.predict(X), truth.where(X["t"].notna()), atol=0.8)
    assert_array_equal(model.labels_[8:], X["t"][8:] >= 15)
    assert model.summary()["size"][0] == pytest.approx(0 if continuous else 9, abs=0.6)
    assert model.plot().ax_.get_lines()[0].get_linestyle() == "None"


def test_dummies_collinear_columns_gaps_and_spikes(rng):
    X, y = broken(rng)
    X = X.assign(twice=2 * X["b"], early=(np.arange(200) % 4 == 0) & ~HALF, constant=7)
    y = y + 5 * X["early"]
    y.iloc[[3, 30]], X.iloc[60, 1], X.iloc[150, 0] = [np.nan, 1e6], np.nan, 999
    model = SegmentedRegressor().fit(X, y)
    assert model.change_points_.tolist() == [100]
    assert np.flatnonzero(model.outliers_).tolist() == [30, 150]
    assert_allclose(model.coef_[:, 0], [2, 4], atol=0.2)
    assert model.coefficients()["std_error"].loc[1].isna().tolist() == [
        True,
        False,
        True,
        True,
        True,
        True,
    ]
    assert np.isnan(model.predict(X)).sum() == 1
    assert np.isfinite(model.score(X, y))


@pytest.mark.parametrize(("a", "b"), [(1e-9, 0), (1e9, 0), (-3, 1e6)])
@pytest.mark.parametrize("noise", [0, 1])
def test_units(a, b, noise, rng):
    X = rng.normal(size=(200, 2))
    y = rng.normal(X @ [1, 2] + 9 * HALF, noise)
    for options in [{}, {"shared": "all"}]:
        assert SegmentedRegressor(**options).fit(X / a + b, a * y + b).change_points_.tolist() == [
            100
        ]
        assert not len(SegmentedRegressor(**options).fit(X, a * (y - 9 * HALF)).change_points_)


def test_a_long_series(rng):
    X, signs = rng.normal(size=(50_000, 2)), np.repeat([1, -1] * 5, 5000)
    y = signs * X[:, 0] + slow(rng, 50_000, 0.7) + 50 * (rng.random(50_000) < 0.01)
    assert_allclose(SegmentedRegressor().fit(X, y).change_points_, np.arange(1, 10) * 5000, atol=15)


def test_it_is_a_scikit_learn_regressor(rng):
    check_estimator(SegmentedRegressor())
    X, y = broken(rng)
    grid = {"segmentedregressor__penalty": [1e9, AutoPenalty(2), "bic"]}
    pipeline = make_pipeline(StandardScaler(), SegmentedRegressor())
    assert (
        GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2, test_size=30)).fit(X, y).best_index_ == 1
    )
    level = pd.Series(rng.normal(10 * HALF), pd.period_range("2000", periods=200, freq="M"))
    forecast = make_reduction(SegmentedRegressor(), window_length=2).fit(level).predict([1, 20])
    assert_allclose(forecast, 10, atol=0.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shared": ["c"]}, "names the column 'c'"),
        ({"along": 2}, "names the column 2"),
        ({"continuous": True}, "needs along"),
        ({"min_segment_length": 3}, "needs 4 rows"),
        ({"n_change_points": 30}, "cannot hold"),
    ],
)
def test_refusals(options, words, rng):
    with pytest.raises(ValueError, match=words):
        SegmentedRegressor(**options).fit(*broken(rng))


def test_the_sup_f_test_finds_its_break(rng):
    X, y = broken(rng)
    result = change_test(y, regressors=X)
    assert result.change_time == X.index[100]
    assert result.pvalue < 1e-9
    assert 13 < result.critical_value() < 15.5  # Andrews's table has 14.15 for three coefficients
    with pytest.raises(ValueError, match="takes no option but"):
        change_test(y, "mood", regressors=X)


def test_the_cost_measures_a_step_at_the_mean_and_points_to_the_regressor(rng):
    X, y = broken(rng)
    [row] = PELT("regression").fit(np.c_[y, X]).summary().itertuples()
    assert row.size_lower < 2 * X["a"].mean() < row.size_upper < row.size_lower + 0.5
    with pytest.warns(UserWarning, match="use SegmentedRegressor"):
        PELT("regression").fit(X, y)


@pytest.mark.parametrize("detector", [AutoDetector(), PiecewiseLinear(), PELT("linear")], ids=repr)
def test_an_index_of_unsorted_numbers_is_not_dropped_in_silence(detector, rng):
    with pytest.warns(UserWarning, match="numbers that do not rise"):
        detector.fit(pd.Series(rng.normal(size=50), rng.normal(size=50)))


RESPONSES = {
    "rain": lambda rng, x: (
        (rng.random(200) < 0.3) * rng.exponential(1, 200) * x + rng.normal(0, 0.05, 200)
    ),
    "rounded": lambda rng, x: np.round(0.2 * x + rng.normal(0, 0.3, 200)),
    "low counts": lambda rng, x: rng.poisson(0.3 * x).astype(float),
    "proportional": lambda rng, x: x * rng.normal(2, 0.2, 200),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", RESPONSES)
def test_awkward_errors_make_few_breaks(kind):
    n_broken = n_rejected = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = rng.lognormal(0, 1, (200, 1))
        y = RESPONSES[kind](rng, X[:, 0])
        n_broken += len(SegmentedRegressor().fit(X, y).change_points_) > 0
        n_rejected += change_test(y, regressors=X).pvalue < 0.05
    assert n_broken <= 4
    # The manual says that skewed errors make the test reject about 13% of the time.
    assert n_rejected <= (7 if kind in ("rain", "low counts") else 4)


def test_a_large_recent_break_is_significant():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2))
    y = X.sum(axis=1) + 30 * (np.arange(200) >= 190) + rng.normal(size=200)
    table = SegmentedRegressor().fit(X, y).summary()
    assert table["position"].tolist() == [190]
    assert table["pvalue"].item() < 1e-6


def test_a_dummy_of_one_row_has_the_error_of_a_row():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=200), "once": np.arange(200) == 70})
    fitted = SegmentedRegressor().fit(X, X["a"] + rng.normal(size=200))
    assert fitted.coefficients().loc[(0, "once"), "std_error"] == pytest.approx(1, abs=0.25)


def test_a_knot_is_reported_with_its_bend():
    x = np.linspace(0, 10, 200)
    y = 2 * np.maximum(x - 6, 0) + np.random.default_rng(0).normal(0, 0.2, 200)
    table = SegmentedRegressor(along=0, continuous=True).fit(x[:, None], y).summary()
    assert table["slope_change"].item() == pytest.approx(2, abs=0.1)
