"""P-values, intervals for sizes, and stretches that must hold a change."""

import numpy as np
import pandas as pd
import pytest
from naive import windows as naive
from numpy.testing import assert_allclose, assert_array_equal
from registry import LEVEL_DETECTORS, each
from scipy.signal import lfilter

from skcpd import (
    PELT,
    AutoDetector,
    BinSeg,
    ChangeFilter,
    CROPSSearchCV,
    DeCAFS,
    LogScale,
    PiecewiseLinear,
    RobustFPOP,
    SeasonalDetector,
)
from skcpd._numerics._kernels.windows import best_splits
from skcpd._numerics.despike import running_median
from skcpd._numerics.least_squares import Regression
from skcpd._numerics.window_scan import Windows, expected_exceedances, scan_thresholds
from skcpd.base._regression_scan import RegressionScan
from skcpd.base._scan_noise import ScanNoise, _sum_variances
from skcpd.datasets import load_nile
from skcpd.exceptions import MisfitWarning
from skcpd.plotting import SegmentationDisplay
from skcpd.stats import change_intervals, change_test

pytestmark = pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
T = np.arange(300)
NOISES = {
    "white": lambda rng, n: rng.normal(size=n),
    "t(3)": lambda rng, n: rng.standard_t(3, n) / 3**0.5,
    "AR(0.6)": lambda rng, n: lfilter([0.8], [1, -0.6], rng.normal(size=n)),
    "skewed": lambda rng, n: rng.lognormal(size=n) / 2.16,
    "rounded": lambda rng, n: rng.normal(0, 0.6, n).round(),
    "counts": lambda rng, n: rng.poisson(0.3, n) * 1.0,
}


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("form", [lambda x: x, np.round, lambda x: -x[::-1], np.zeros_like])
def test_windows_equal_their_definition(form, is_even, degree, rng):
    x = form(rng.normal(np.repeat([0, 4, -3, 2], [9, 14, 3, 11])))
    scales = np.ones(37) if is_even else rng.uniform(0.5, 2, 37)
    times = np.arange(37.0) if is_even else rng.exponential(size=37).cumsum()
    windows = Windows(
        x, degree, *((None, None) if is_even else (scales, times if degree else None))
    )
    for width, sizes in zip(windows.widths, all_contrasts(windows).values()):
        expected = [naive.contrast(x, k, width, degree, scales, times) for k in range(len(sizes))]
        assert_allclose(sizes, expected, atol=1e-9)


def all_contrasts(windows):
    lengths = {w: (windows.degree + 2) * w for w in windows.widths}
    return {n: windows.contrasts(w, np.arange(windows.n_rows + 1 - n)) for w, n in lengths.items()}


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("cutoff", [0.5, 2.1, 3.3, 9.1, 99])
@pytest.mark.parametrize("form", [np.array, np.round, np.flip, np.zeros_like])
def test_no_other_choice_has_more_windows_or_narrower_ones(form, cutoff, degree, rng):
    x = form(rng.normal(np.repeat(rng.normal(0, 3, 12), rng.integers(1, 90, 12))))
    windows = Windows(x, degree, None, None)
    starts, stops = windows.most_disjoint(np.full(len(windows.widths), cutoff, float)).T
    sizes = all_contrasts(windows)
    assert (len(starts), (stops - starts).sum()) == naive.most_disjoint(sizes, cutoff)
    assert (starts[1:] >= stops[:-1] - 1).all()
    assert all(sizes[stop - start][start] > cutoff for start, stop in zip(starts, stops))


@pytest.mark.parametrize("is_line", [False, True])
def test_the_pilot_splits_each_window_by_least_squares(is_line, rng):
    for x in rng.normal(size=(20, 60)):
        times = rng.exponential(size=60).cumsum() if is_line else None
        stretches = [(0, 5, 15, 21), (14, 20, 36, 52)]
        expected = [naive.best_split(x, times, *each) for each in stretches]
        assert best_splits(x, times, np.array([[5, 15], [20, 36]])).tolist() == expected


@pytest.mark.parametrize(
    ("half", "n"), [(0, 5), (1, 19), (4, 1), (4, 2), (4, 45), (8, 19), (9, 45)]
)
def test_the_running_median_is_that_of_each_window(half, n, rng):
    x = rng.normal(size=n).round(1)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(x, half, "reflect"), 2 * half + 1)
    assert running_median(x, half).tolist() == np.median(windows, axis=1).tolist()


@pytest.mark.parametrize("degree", [0, 1])
def test_the_chance_of_the_strongest_window_is_near_its_formula_and_below_it(degree, rng):
    each = [Windows(x, degree, None, None) for x in rng.normal(size=(4000, 200))]
    for alpha in (0.2, 0.02):
        cutoffs = scan_thresholds(alpha, 200, degree)
        assert 0.6 < np.mean([len(one.most_disjoint(cutoffs)) > 0 for one in each]) / alpha < 1.1
    assert 0 < expected_exceedances(np.array(30.0), np.array(5), 200, degree) < 1e-190


def test_the_variance_of_a_sum_is_that_of_its_autocovariances():
    lags = np.abs(np.subtract.outer(np.arange(9), np.arange(9)))
    correlations = np.where(lags, 0.3 * 0.8 ** (lags - 1.0), 1)
    expected = [correlations[:n, :n].sum() for n in range(10)]
    assert_allclose(_sum_variances(np.arange(10), 0.3, 0.8), expected, atol=1e-12)


@pytest.mark.parametrize("noise", NOISES)
def test_false_changes_are_not_significant(noise, rng):
    series = [NOISES[noise](rng, n) for n in [50, 300] * 40]
    tables = [PELT(penalty=2).fit(x).summary() for x in series]
    assert np.mean([len(table) for table in tables]) > 5
    assert np.mean([(table["pvalue"] < 0.05).any() for table in tables]) <= 0.07
    assert np.mean([len(change_intervals(x)) > 0 for x in series]) <= 0.06


@pytest.mark.parametrize("noise", [each for each in NOISES if each != "AR(0.6)"])
def test_one_change_among_false_ones_stands_out(noise, rng):
    series = [NOISES[noise](rng, 300) + 1.2 * (T >= 150) for _ in range(20)]
    tables = [PELT(penalty=2).fit(x).summary() for x in series]
    assert sum((table["pvalue"] < 0.05).sum() == 1 for table in tables) >= 18


@pytest.mark.parametrize(
    ("detector", "draw"),
    [
        (PELT("normal", penalty=8), lambda rng: rng.normal(0, 1 + 2 * (T >= 150))),
        (PELT("poisson", penalty=4), lambda rng: rng.poisson(2 + 20 * (T >= 150))),
        (PELT("linear", penalty=6), lambda rng: rng.normal(T + 3 * (T >= 150))),
        (PiecewiseLinear(penalty=3), lambda rng: rng.normal(np.abs(T - 150) / 10)),
        (PELT(penalty=7), lambda rng: rng.normal(np.outer(T >= 150, [0, 2, 0]))),
        (RobustFPOP(penalty=4), lambda rng: rng.normal(np.outer(T >= 150, [0, 2, 0]))),
        (LogScale(PELT(penalty=4)), lambda rng: rng.lognormal(2 * (T >= 150))),
        (
            SeasonalDetector(PELT(penalty=4), period=12),
            lambda rng: rng.normal(2 * (T >= 150) + 5 * np.sin(T * np.pi / 6)),
        ),
        (
            ChangeFilter(PELT(penalty=3), min_segment_length=10),
            lambda rng: rng.normal(2 * (T >= 150)),
        ),
    ],
    ids=lambda value: repr(value) if hasattr(value, "fit") else "",
)
def test_each_kind_of_change_is_told_from_false_ones(detector, draw, rng):
    tables = pd.concat([detector.fit(draw(rng)).summary() for _ in range(8)])
    significant = tables.loc[tables["pvalue"] < 0.01, "position"]
    assert len(tables) > 16
    assert len(significant) == 8
    assert_allclose(significant, 150, atol=15)


@pytest.mark.parametrize("detector", [PELT(), RobustFPOP(), LogScale(PELT())], ids=repr)
@pytest.mark.parametrize("noise", ["white", "t(3)", "AR(0.6)"])
def test_intervals_for_sizes_cover(noise, detector, rng):
    fits = (detector.fit(50 + 3 * (T >= 120) + NOISES[noise](rng, 300)) for _ in range(150))
    table = pd.concat([fit.summary() for fit in fits if len(fit.change_points_) == 1])
    assert 0.89 <= np.mean((table["size_lower"] <= 3) & (table["size_upper"] >= 3)) <= 0.99


@each(LEVEL_DETECTORS)
def test_a_table_for_later_data_has_times_and_is_free_of_units(detector, rng):
    x = pd.Series(rng.normal(20 + 8 * (T >= 150)), pd.date_range("2024", periods=300))
    table = detector.fit(x).summary()
    assert_array_equal(table["lower_time"], x.index[table["lower"]])
    assert_array_equal(table["upper_time"], x.index[table["upper"]])
    later = x.set_axis(x.index + pd.Timedelta(days=300))[40:]
    assert_array_equal(detector.summary(X=later)["position"], detector.predict_change_points(later))
    if isinstance(detector, DeCAFS):
        assert table[["pvalue", "size_lower"]].isna().all(axis=None)
    else:
        assert table["pvalue"].min() < 1e-20
        scaled = detector.fit(1000 * x).summary()
        assert_allclose(np.log(scaled["pvalue"]), np.log(table["pvalue"]), rtol=1e-6)


def test_a_search_and_the_explanation_report_it_too():
    flow = load_nile()
    expected = RobustFPOP().fit(flow).summary()["pvalue"].item()
    assert CROPSSearchCV(RobustFPOP()).fit(flow).summary(X=flow)["pvalue"].item() == expected
    assert f"Its p-value is {expected:.1g}." in AutoDetector().fit(flow).explain()


def test_a_spike_that_became_a_segment_is_not_significant(rng):
    table = PELT(penalty=20).fit(rng.normal(50.0 * (T == 100))).summary()
    assert len(table) == 2
    assert table["pvalue"].min() > 0.05


@pytest.mark.parametrize("kind", ["level", "slope"])
def test_each_interval_holds_a_change_across_gaps_and_uneven_times(kind, rng):
    hours = rng.exponential(size=600).cumsum() + 0.01 * np.arange(600)
    changes, segment = [200, 400], np.repeat([0, 1, 0], 200)
    clean = 3 * segment if kind == "level" else 50 * hours + (segment * np.gradient(hours)).cumsum()
    x = pd.Series(rng.normal(clean), pd.Timestamp("2024") + pd.to_timedelta(hours, "h"))
    x.iloc[[*range(195, 205), *rng.integers(600, size=50)]] = np.nan
    table = change_intervals(x, kind=kind)
    assert ((table["lower"] <= changes) & (table["upper"] >= changes)).all()
    assert (table["upper"] - table["lower"]).max() < 50
    assert_array_equal(table["upper_time"], x.index[table["upper"]])


@pytest.mark.parametrize("kind", ["level", "slope"])
@pytest.mark.parametrize(
    "x", [[1.0], [0, 9, 0], np.ones(50), 1e300 * np.sin(T**2.0), 1e-300 * np.sin(T**2.0)]
)
def test_odd_steady_series_have_no_interval(x, kind):
    assert change_intervals(x, kind=kind).shape == (0, 4)


def test_intervals_are_shaded():
    flow = load_nile()
    for display, table in [
        (RobustFPOP().fit(flow).plot(), RobustFPOP().fit(flow).summary()),
        (SegmentationDisplay.from_predictions(flow, []), change_intervals(flow)),
    ]:
        (patch,) = display.shade(table).ax_.collections[-1].get_paths()
        years = patch.vertices[:, 0]
        assert [years.min() + 1, years.max()] == table[["lower_time", "upper_time"]].iloc[
            0
        ].tolist()


@pytest.mark.parametrize("test", [lambda x: change_test(x, n_resamples=99), BinSeg(alpha=0.05).fit])
def test_tests_for_independent_rows_warn_of_dependence(test, rng, recwarn):
    test(rng.normal(3.0 * (T >= 150)))
    assert not recwarn.list
    with pytest.warns(MisfitWarning, match="autocorrelation 0.[456]"):
        test(lfilter([1], [1, -0.5], rng.normal(size=300)))


def regression_sample(rng, noise, n=200, effect=0):
    X = np.column_stack([lfilter([0.4], [1, -0.9], rng.normal(size=n)), rng.normal(size=n)])
    errors = noise(rng, n) if noise else rng.normal(size=n) * np.exp(0.7 * X[:, 0])
    return np.column_stack([X @ [2, -1] + errors + effect * (np.arange(n) >= n // 2) * X[:, 1], X])


@pytest.mark.parametrize("noise", ["white", "t(3)", "AR(0.6)", "unequal"])
def test_a_break_in_a_regression_is_told_from_false_ones(noise, rng):
    def significant(effect):
        X = regression_sample(rng, NOISES.get(noise), effect=effect)
        table = PELT("regression", penalty=6).fit(X).summary()
        return table["position"][table["pvalue"] < 0.05].tolist()

    assert sum(len(significant(0)) > 0 for _ in range(20)) <= 1
    assert_allclose(significant(3), [100], atol=8)


@pytest.mark.parametrize("n_shared", [0, 2])
def test_the_score_statistic_equals_its_definition(n_shared, rng):
    X, y = np.c_[np.ones(30), rng.normal(size=(30, 3))], rng.uniform(-1, 1, 30)
    changing, signs = X[:, : 4 - n_shared], np.repeat([-1, 1], 15)[:, None]
    left = np.eye(30) - X @ np.linalg.pinv(X)
    scores = left @ (signs * changing) * (left @ y)[:, None]
    expected = scores.sum(0) @ np.linalg.solve(scores.T / np.diag(left) @ scores, scores.sum(0))
    twice = np.c_[changing, changing[:, -1], np.zeros(30)]  # collinear columns add nothing
    scan = RegressionScan(Regression(y, twice, X[:, 4 - n_shared :]))
    statistics, ranks, _ = scan._scores(np.arange(30)[None])
    assert_allclose([*statistics, *ranks], [expected, 4 - n_shared])


def test_the_filter_whitens_slow_noise(rng):
    x = rng.normal(lfilter([0.3], [1, -0.95], rng.normal(size=20_000)))
    white = ScanNoise.of_residuals(x, 1).innovations(x)
    assert np.abs([np.corrcoef(white[k:], white[:-k])[0, 1] for k in (1, 2, 10)]).max() < 0.03


def test_a_long_series_has_an_interval_at_each_change(rng):
    x = rng.normal(np.repeat(np.arange(250) % 2 * 2.0, 1000))
    table = change_intervals(x)
    assert (table["upper"] // 1000).tolist() == list(range(1, 250))
    assert ((table["lower"] - 1) // 1000).tolist() == list(range(249))


@pytest.mark.parametrize(
    ("kind", "draw"),
    [
        ("level", lambda rng: np.repeat(rng.normal(size=80), 5)),
        ("slope", lambda rng: rng.normal(0.2, 0.2, 400).round()),
        ("slope", lambda rng: rng.random(400) < 0.05),
    ],
)
def test_held_and_sparse_readings_have_no_interval(kind, draw, rng):
    assert sum(len(change_intervals(draw(rng), kind=kind)) > 0 for _ in range(60)) <= 4


@pytest.mark.parametrize("detector", [BinSeg(), PELT("rank")], ids=repr)
def test_a_spike_does_not_widen_the_interval_of_a_robust_size(detector, rng):
    x = rng.normal(3.0 * (T >= 150)) + 9999 * (T == 50)
    [row] = detector.fit(x).summary().itertuples()
    assert 2 < row.size_lower < row.size_upper < 4


def test_shading_goes_by_the_times_in_the_table(rng):
    x = pd.Series(rng.normal(9.0 * (T >= 200)), 1000 + T)
    display = PELT().fit(x).plot().shade(change_intervals(x.iloc[80:]))
    assert_allclose(display.ax_.collections[-1].get_paths()[0].vertices[:, 0], 1200, atol=4)
    shorter = PELT().fit(x.iloc[:150]).plot().shade(change_intervals(x))
    assert not shorter.ax_.collections
