"""Several columns: their noise, their gaps, and whose each change is."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from registry import each, sample_for
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skcpd import (
    BOCPD,
    PELT,
    BinSeg,
    BottomUp,
    CROPSSearchCV,
    DeCAFS,
    RobustFPOP,
    SeededBinSeg,
    SegmentNeighborhood,
    SlidingWindow,
    WildBinSeg,
)
from skcpd.costs import L2Cost
from skcpd.exceptions import MisfitWarning
from skcpd.penalties import BICPenalty, CalibratedPenalty

SHARED = [
    PELT(),
    PELT("l1"),
    PELT("linear"),
    BinSeg(),
    BinSeg("mann_whitney"),
    WildBinSeg(random_state=0, n_intervals=50),
    SeededBinSeg(),
    SeededBinSeg("esac"),
    SlidingWindow(),
    BottomUp(),
]
SEPARATE = [RobustFPOP(), DeCAFS()]
EVERY_CELL = [
    *SHARED,
    *SEPARATE,
    SegmentNeighborhood(),
    CROPSSearchCV(PELT()),
    CROPSSearchCV(RobustFPOP()),
]


def ar(rng, shape, phi):
    return lfilter([1], [1, -phi], rng.normal(size=shape), axis=0)


def correlated(rng, n, d, phi=0.0):
    return 0.9 * ar(rng, (n, 1), phi) + 0.44 * ar(rng, (n, d), phi)


def step(n, row, sizes):
    return np.outer(np.arange(n) >= row, sizes)


def rngs(count):
    return map(np.random.default_rng, range(count))


def changes(detector, X):
    with warnings.catch_warnings(action="ignore", category=MisfitWarning):
        return detector.fit(X).change_points_


def is_near(found, truth, margin=3):
    return len(found) == len(truth) and np.allclose(found, truth, atol=margin, rtol=0)


NOISES = {
    "independent": lambda rng, d: rng.normal(size=(500, d)),
    "correlated": lambda rng, d: correlated(rng, 500, d),
    "weakly dependent": lambda rng, d: ar(rng, (500, d), 0.08),
    "dependent": lambda rng, d: ar(rng, (500, d), 0.8),
    "both": lambda rng, d: correlated(rng, 500, d, 0.8),
    "one dependent": lambda rng, d: np.c_[ar(rng, 500, 0.9), rng.normal(size=(500, d - 1))],
    "copies": lambda rng, d: rng.normal(size=(500, 1)) * np.arange(1, d + 1),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("d", [2, 40])
def test_noise_alone_seldom_gives_a_change(noise, d):
    assert sum(len(changes(PELT(), NOISES[noise](rng, d))) > 0 for rng in rngs(25)) <= 2


@each([*SHARED[1:], PELT("rank"), PELT("variance"), PELT("empirical")])
def test_every_search_allows_for_the_columns_noise(detector):
    found = [changes(detector, NOISES[noise](rng, 6)) for noise in NOISES for rng in rngs(2)]
    assert sum(map(np.any, found)) <= 2


@pytest.mark.parametrize("nuisance", ["walk", "running total", "drift under noise", "ramp"])
@each([PELT(), SeededBinSeg()])
@pytest.mark.filterwarnings("ignore:Column 'x1' only counts up")
def test_a_wandering_column_neither_floods_nor_hides(detector, nuisance):
    def sample(rng):
        noise = rng.normal(size=800)
        other = {
            "walk": noise.cumsum(),
            "running total": rng.exponential(size=800).cumsum(),
            "drift under noise": 0.3 * noise.cumsum() + rng.normal(size=800),
            "ramp": np.linspace(0, 30, 800) + noise,
        }
        return np.c_[np.repeat([0, 3, 0, 3], 200) + rng.normal(size=800), other[nuisance]]

    assert sum(is_near(changes(detector, sample(rng)), [200, 400, 600]) for rng in rngs(10)) >= 8
    assert "long-run noise in 'x1'" in detector.penalty_reason_
    assert detector.summary()["columns"].tolist() == [["x0"]] * 3


@pytest.mark.parametrize(("n_moving", "size"), [(1, 1.5), (5, 0.7), (60, 0.2)])
def test_one_default_finds_sparse_and_dense_changes(n_moving, size):
    signal = step(600, 250, size * (np.arange(60) < n_moving))
    found = [changes(PELT(), signal + rng.normal(size=(600, 60))) for rng in rngs(10)]
    assert sum(is_near(each, [250], 10) for each in found) >= 9


@pytest.mark.parametrize(("phi", "white"), [(0.5, 0), (0.9, 2.3)])
def test_weak_dependence_in_very_many_columns_does_not_add_up(phi, white):
    for rng in rngs(4):
        assert not len(
            changes(PELT(), ar(rng, (400, 200), phi) + white * rng.normal(size=(400, 200)))
        )


def test_frozen_columns_do_not_shred_the_rest(rng):
    X = rng.normal(size=(400, 4))
    X[150:] = 9 + 1e-6 * np.sin(np.arange(250) / 30)[:, None]
    assert len(changes(PELT(), X)) <= 3


@each([PELT(), PELT("l1"), BinSeg(), PELT("linear")])
def test_units_do_not_matter_and_the_settings_reproduce_the_fit(detector, rng):
    X = np.c_[correlated(rng, 400, 3) + step(400, 150, [6, 0, 0]), ar(rng, 400, 0.9)]
    found = changes(detector, X)
    assert is_near(found, [150])
    again = clone(detector).set_params(penalty=detector.penalty_, scale=detector.scale_).fit(X)
    assert_array_equal(again.change_points_, found)
    assert_allclose(again.objective_, detector.objective_)
    assert_array_equal(detector.predict_change_points(X), found)
    assert_array_equal(changes(detector, X * [1e-8, -1, 1e8, 5] + [0, 9, 0, 1e4]), found)


@pytest.mark.parametrize("case", ["correlated", "dependent", "one of many"])
def test_intervals_cover(case):
    def covers(rng):
        X = {
            "correlated": correlated(rng, 300, 5) + step(300, 140, [1] * 5),
            "dependent": correlated(rng, 300, 3, 0.6) + step(300, 140, [2, 2, 0]),
            "one of many": rng.normal(size=(300, 30)) + step(300, 140, np.arange(30) == 0),
        }
        row = SegmentNeighborhood().fit(X[case]).summary().iloc[0]
        return row["lower"] <= 140 <= row["upper"], row["upper"] - row["lower"]

    covered, width = np.mean([covers(rng) for rng in rngs(80)], axis=0)
    assert covered >= 0.88
    assert width < 45


@pytest.fixture
def plant(rng):
    X = rng.normal(size=(600, 12)) + step(600, 200, 4 * (np.arange(12) == 3))
    X += step(600, 400, -5 * np.isin(np.arange(12), [0, 7]))
    names = [f"${j}$" for j in range(12)]
    return pd.DataFrame(X * (1 + np.arange(12)), pd.date_range("2024", periods=600), names)


@each([PELT(), PELT("linear"), BinSeg(), PELT("rank"), *SEPARATE])
def test_the_summary_names_the_columns_that_moved(detector, plant):
    table = detector.fit(plant).summary()
    assert table["position"].tolist() == [200, 400]
    assert table["columns"].tolist() == [["$3$"], ["$0$", "$7$"]]
    assert_allclose(np.concatenate(table["steps"]), [16, -5, -40], rtol=0.15)
    assert table["steps"][0][0] == table["size_$3$"][0]


@each([PELT("variance"), PELT("normal"), PELT("empirical")])
def test_the_summary_names_a_column_whose_spread_changed(detector, rng):
    X = rng.normal(size=(600, 3)) * (1 + step(600, 300, [0, 4, 0]))
    assert detector.fit(X).summary()["columns"].tolist() == [["x1"]]


@each([PELT(), RobustFPOP()])
def test_many_columns_are_drawn_as_a_heat_map_above_those_that_moved(detector, plant):
    display = detector.fit(plant).plot()
    display.figure_.canvas.draw()
    assert {ax.get_ylabel() for ax in display.axes_[1:]} == {r"\$0\$", r"\$3\$", r"\$7\$"}
    assert [len(ax.collections[0].get_segments()) for ax in display.axes_[1:]] == [1, 1, 1]
    assert len(detector.plot(ax=plt.subplots()[1]).axes_) == 1
    assert len(detector.plot(ax=plt.subplots(12)[1]).axes_) == 12


@each(EVERY_CELL)
@pytest.mark.filterwarnings("error")
def test_a_gap_in_one_column_hides_nothing_in_another(detector, rng):
    X = rng.normal(size=(300, 3)) + step(300, 80, [8, 0, 0])
    X[:200, 2] = X[::2, 1] = X[[0, 150]] = np.nan
    assert detector.fit(X).change_points_.tolist() == [80]
    assert detector.segments_["level_x2"].isna().tolist() == [True, False]
    assert np.isfinite(detector.transform(X)).all()
    assert np.isfinite(detector.score(X))
    assert detector.summary()["columns"].tolist() == [["x0"]]
    assert np.isnan(detector.summary()["size_x2"]).all()
    assert len(detector.diagnose(plot=True)) == 6
    detector.plot()
    X[:, 1] = np.nan  # a sensor may be dead in later data
    assert detector.predict_change_points(X).tolist() == [80]
    detector.plot(X)


@pytest.mark.parametrize("cost", ["poisson", "bernoulli", "gamma", "variance", "empirical"])
@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
def test_columns_need_never_share_a_row(cost, rng):
    X = sample_for(cost, 600, 2, rng)
    X[::2, 0] = X[1::2, 1] = np.nan
    model = PELT(cost).fit(X)
    assert model.segments_["n_observed"].sum() == 600
    assert 0 < len(model.summary()) < 6
    assert np.isfinite(model.score(X))


@each([PELT(), RobustFPOP(), DeCAFS(), PELT("poisson")])
def test_penalty_transformers_take_gaps(detector, rng):
    X = rng.poisson(400 + step(200, 60, [200, 0])).astype(float)
    X[::2, 0] = X[1::2, 1] = np.nan
    for penalty in [
        BICPenalty(2),
        CalibratedPenalty(0.1, n_resamples=19, factor=1.5, random_state=0),
    ]:
        assert is_near(detector.set_params(penalty=penalty).fit(X).change_points_, [61], 1)
    pipeline = make_pipeline(BICPenalty(2), detector.set_params(penalty="precomputed"))
    assert is_near(pipeline.fit(X)[-1].change_points_, [61], 1)


class OwnCost(L2Cost):
    def evaluate(self, segment):
        assert not np.isnan(segment).any()
        return super().evaluate(segment)


class OwnSearch(PELT):
    def _segment(self, data, scale, penalty):
        assert not np.isnan(data.values).any()
        return super()._segment(data, scale, penalty)


@each([PELT("normal"), PELT("rank"), PELT("ar"), PELT(OwnCost(), 20), OwnSearch(), BOCPD()])
def test_methods_that_need_whole_rows_say_how_many_are_lost(detector, rng):
    X = pd.DataFrame(rng.normal(size=(60, 2)), columns=["a", "late"])
    X.loc[:2, "late"] = np.nan
    with warnings.catch_warnings(action="error"):
        detector.fit(X)
    X.loc[:19, "late"] = np.nan
    with pytest.warns(UserWarning, match="20 of 60 rows are left out.*'late' lacks 20"):
        detector.fit(X)


@each([PELT(), RobustFPOP()])
def test_a_column_without_values_is_named(detector):
    with pytest.raises(ValueError, match="'b' is all missing"):
        detector.fit(pd.DataFrame({"a": [1.0, 2, 1], "b": np.nan}))


@each([*SEPARATE, RobustFPOP("huber", 15), DeCAFS(20, sd_drift=0.1, sd_noise=1, phi=0.2)])
@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
def test_each_column_is_segmented_exactly_as_alone(detector, rng):
    X = np.c_[rng.normal(size=500), 1e3 * ar(rng, 500, 0.6), rng.normal(0, np.repeat([1, 9], 250))]
    X += step(500, 100, [9, 0, 9]) + step(500, 330, [0, 2e4, 0])
    X[40, 0], X[320:335, 1], X[:30, 2] = 99, np.nan, np.nan
    frame = pd.DataFrame(X, pd.date_range("2024", periods=500), list("abc"))
    alone = [clone(detector).fit(frame[name]) for name in frame]
    detector = pickle.loads(pickle.dumps(detector.fit(frame)))
    assert_array_equal(
        detector.change_points_,
        np.unique([*np.concatenate([each.change_points_ for each in alone])]),
    )
    for name in ["signal_", "outliers_", "penalty_", "scale_"]:
        assert_array_equal(getattr(detector, name).T, [getattr(each, name) for each in alone])
    assert_allclose(detector.objective_, sum(each.objective_ for each in alone))
    table, later = detector.summary(), frame[::-1].set_axis(frame.index)
    for name, own, fitted in zip(frame, alone, detector.estimators_):
        is_its = [name in columns for columns in table["columns"]]
        assert_array_equal(table["position"][is_its], own.change_points_)
        assert_allclose(table[f"size_{name}"][is_its], own.summary()["size"])
        pd.testing.assert_frame_equal(fitted.segments_, own.segments_)
        assert_array_equal(fitted.predict(later[name]), own.predict(later[name]))
    expected = [own.transform(later[name]) for name, own in zip(frame, alone)]
    assert_array_equal(detector.transform(later).T, expected)
    assert not hasattr(detector.fit(X[:, 0]), "estimators_")


def test_a_given_scale_reaches_its_column(rng):
    frame = pd.DataFrame(rng.normal(size=(80, 2)) + step(80, 30, [6, 6]), columns=["a", "b"])
    by_row = pd.DataFrame({"b": 1.0, "a": np.full(80, 50.0)})
    for scale in [
        [50, 1],
        {"b": 1, "a": 50},
        pd.Series({"b": 1, "a": 50}),
        by_row,
        by_row[["a", "b"]].to_numpy(),
    ]:
        model = RobustFPOP(penalty=20, scale=scale).fit(frame)
        assert model.summary()["columns"].tolist() == [["b"]]


def test_a_subclass_sees_one_column_at_a_time(rng):
    class Checked(RobustFPOP):
        def _search(self, data):
            assert data.n_columns == 1
            return super()._search(data)

    X = rng.normal(size=(80, 2)) + step(80, 30, [0, 6])
    assert Checked().fit(X).predict_change_points(X).tolist() == [30]


def test_a_penalty_path_counts_each_columns_changes(rng):
    X = rng.normal(size=(200, 2)) + step(200, 60, [6, 3]) + step(200, 130, [0, 5])
    path = CROPSSearchCV(RobustFPOP(), (15, 3000)).fit(X).path_
    assert path["n_change_points"].tolist() == [0, 1, 2, 3]
    assert path["change_points"].iloc[-1].tolist() == [60, 130]


def test_a_misfit_names_its_column(rng):
    X = pd.DataFrame({"fine": rng.normal(size=2000), "walk": rng.normal(size=2000).cumsum()})
    with pytest.warns(MisfitWarning, match="Column 'walk': The model does not fit"):
        RobustFPOP().fit(X)


@pytest.mark.parametrize(
    "year", [np.arange(60), np.repeat(np.arange(2019, 2024), 12), np.arange(60) / 12]
)
@each([PELT(), PELT("linear"), RobustFPOP()])
@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
def test_a_column_that_counts_up_is_named(detector, year, rng):
    with pytest.warns(UserWarning, match=r"set_index\('year'\)"):
        detector.fit(pd.DataFrame({"year": year, "flow": rng.normal(size=60)}))


@pytest.mark.filterwarnings("error")
def test_set_points_and_regressors_do_not_count_up(rng):
    PELT().fit(np.c_[np.repeat([0, 5, 7, 12], 15), rng.normal(size=60)])
    PELT("regression").fit(np.c_[rng.normal(size=60), np.arange(60)])


@each([SegmentNeighborhood(n_change_points=2), BinSeg(n_change_points=2), CROPSSearchCV(PELT())])
def test_a_walk_does_not_rule_a_search_without_an_automatic_penalty(detector, rng):
    X = rng.normal(size=(600, 4)) + step(600, 200, [3, 0, 0, 0]) + step(600, 400, [0, -3, 0, 0])
    X[:, 3] = X[:, 3].cumsum()
    assert is_near(changes(detector, X), [200, 400])
    if hasattr(detector, "best_params_"):
        assert_array_equal(changes(PELT(**detector.best_params_), X), detector.change_points_)


@each([PELT(), SeededBinSeg("esac"), BinSeg("esac")])
def test_flat_and_sparse_columns_give_no_changes(detector, rng):
    X = rng.normal(size=(600, 100))
    X[:, :40] = 7
    X[np.arange(600) % 200 > 0, 80:] = np.nan
    for noise in [X, np.zeros((100, 20)), rng.normal(size=(5, 30))]:
        assert not len(changes(detector, noise))


def test_the_summary_skips_a_constant_and_keeps_a_step_within_a_gap(rng):
    X = rng.normal(size=(600, 3)) + step(600, 200, [0, 4, 0]) + step(600, 400, [8, 4, 0])
    X[:, 2] = 7.1
    assert PELT("normal").fit(X).summary()["columns"].tolist() == [["x1"], ["x0", "x1"]]
    X[190:410, 0] = np.nan
    assert PELT().fit(X).summary()["columns"].tolist() == [["x1"], ["x0", "x1"]]


def test_a_cost_without_a_scale_names_the_column_that_raises_its_penalty(rng):
    X = rng.normal(size=(600, 3)) + step(600, 200, [3, 0, 0])
    X[:, 2] = X[:, 2].cumsum()
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert "most of all in 'x2'" in PELT("rank").fit(X).penalty_reason_
    assert all("'x2'" in str(each.message) for each in caught)


@pytest.mark.parametrize("scale", [2, 3, [1, 2, 3]])
def test_steps_that_a_given_scale_passes_over_are_no_dependence(scale, rng):
    level = np.repeat([0, 3, 1, 4], 100)
    X = rng.normal(np.column_stack([level, level[::-1] / 2, np.roll(level, 50)]))
    model, of_noise = (PELT(scale=scale).fit(each) for each in (X, rng.normal(size=X.shape)))
    assert model.penalty_ < 1.3 * of_noise.penalty_
    assert len(model.change_points_) >= 4


def test_smooth_columns_without_a_change_are_said_to_wander(rng):
    X = lfilter([1], [1, -0.99], rng.normal(size=(8000, 4)), axis=0)
    with pytest.warns(MisfitWarning, match="wanders"):
        PELT().fit(X)
