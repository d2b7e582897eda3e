"""scikit-learn's searches, and the score that they go by."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from registry import LEVEL_DETECTORS, each, having
from scipy.signal import lfilter
from sklearn import config_context
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    HalvingGridSearchCV,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skcpd import PELT, BinSeg, CROPSSearchCV, DeCAFS, RobustFPOP, SeasonalDetector
from skcpd._input import read_series
from skcpd.base import join_fold, traits_of
from skcpd.datasets import make_piecewise
from skcpd.model_selection import InterleavedKFold
from skcpd.penalties import BICPenalty

pytestmark = pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")

GRID = {"penalty": [1, 30, 30_000]}
SPLITTERS = [None, TimeSeriesSplit(5), InterleavedKFold()]
FORMS = {
    "array": lambda x: x,
    "dated": lambda x: pd.Series(x, pd.date_range("2020", periods=len(x))),
}


def changes(estimator, grid, X, **options):
    search = GridSearchCV(estimator, grid, error_score="raise", **options).fit(X)
    return np.flatnonzero(np.diff(search.predict(X))) + 1


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cv", SPLITTERS, ids=repr)
@pytest.mark.parametrize("at", [20, 60, 150, 240, 250])
def test_a_step_is_found_wherever_it_lies(at, cv, form, rng):
    x = FORMS[form](rng.normal(5.0 * (np.arange(300) >= at)))
    assert_allclose(changes(RobustFPOP(), GRID, x, cv=cv), [at], atol=1)


@each(having("penalty"))
@pytest.mark.parametrize("cv", SPLITTERS[:2], ids=repr)
def test_every_penalty_can_be_searched_behind_a_scaler(detector, cv, rng):
    X = rng.normal(np.repeat([0.0, 6, 0, 6, 0], 60))[:, None]
    pipeline = Pipeline([("scaler", StandardScaler()), ("model", detector)])
    found = changes(pipeline, {"model__penalty": GRID["penalty"]}, X, cv=cv)
    assert_allclose(found, [60, 120, 180, 240], atol=2)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cv", SPLITTERS, ids=repr)
def test_the_number_of_changes_is_that_of_the_whole_series(cv, form, rng):
    x = FORMS[form](rng.normal(np.repeat([0.0, 6, 12, 3, 9, -3], [50, 110, 90, 120, 130, 100])))
    assert len(changes(BinSeg("l2"), {"n_change_points": range(9)}, x, cv=cv)) == 5


@pytest.mark.parametrize("cv", [KFold(5), TimeSeriesSplit(3), InterleavedKFold(3)], ids=repr)
@pytest.mark.parametrize("form", FORMS)
def test_a_fold_goes_back_to_its_place(cv, form, rng):
    x = np.arange(300.0) + rng.normal(0, 0.01, 300)
    x[[7, 130]] = np.nan
    X = FORMS[form](x)
    for train, test in cv.split(x):
        whole = join_fold(*(read_series(X.take(r)) for r in (train, test)), traits_of(PELT())).data
        assert_array_equal(whole.spread(whole.values, np.nan)[:, 0], x[: whole.n_samples])


SEGMENTS = np.repeat(np.arange(5), [130, 200, 240, 280, 150])
KINDS = {
    "level": lambda rng: rng.normal(3.0 * (SEGMENTS % 2)),
    "spread": lambda rng: rng.normal(0, 1 + 3 * (SEGMENTS % 2)),
    "rate": lambda rng: rng.poisson(0.5 + 4 * (SEGMENTS % 2)),
    "slope": lambda rng: rng.normal(0.2 * (SEGMENTS % 2 - 0.5).cumsum()),
    "one column of 20": lambda rng: rng.normal(3.0 * np.outer(SEGMENTS % 2, np.arange(20) == 11)),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("cv", [KFold(5), TimeSeriesSplit(4)], ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_a_block_of_an_array_is_placed_whatever_changes(kind, cv, rng):
    x = KINDS[kind](rng)
    for train, test in cv.split(x):
        joined = join_fold(read_series(x[train]), read_series(x[test]), traits_of(PELT()))
        regimes = SEGMENTS[np.r_[train, test]] % 2
        in_time = regimes[np.argsort(np.r_[train, test])]
        assert np.count_nonzero(np.diff(regimes[joined.order])) == np.count_nonzero(
            np.diff(in_time)
        )


@pytest.mark.parametrize("cv", [KFold(3), KFold(7)], ids=repr)
def test_a_change_near_an_edge_may_misplace_a_fold_but_not_mislead_the_search(cv, rng):
    grid = {"n_change_points": range(7)}
    assert len(changes(BinSeg("l2"), grid, KINDS["level"](rng), cv=cv)) == 4


@pytest.mark.parametrize("cost", ["l2", "normal"])
def test_changes_at_the_edges_of_an_arrays_folds_ask_for_an_index(cost, rng):
    is_on = np.repeat([0, 1, 0, 1, 0], 100)
    x = rng.normal(4.0 * is_on) if cost == "l2" else rng.normal(0, 1 + 4 * is_on)
    with pytest.warns(UserWarning, match="Without an index"):
        changes(BinSeg(cost), {"n_change_points": [3, 4]}, x)
    assert len(changes(BinSeg(cost), {"n_change_points": range(7)}, pd.Series(x))) == 4


@pytest.mark.filterwarnings("ignore:Without an index")
@pytest.mark.parametrize("length", [150, 300, 700])
def test_an_unrelated_array_is_judged_alone(length, rng):
    other, model = rng.normal(np.repeat([20.0, 26], [40, length - 40])), PELT(penalty=20, scale=1)
    alone = model.fit(other).score(other)
    assert model.fit(rng.normal(np.repeat([0.0, 5, 0], 100))).score(other) == alone


@pytest.mark.parametrize("form", [pd.Series, FORMS["dated"]])
@pytest.mark.parametrize("cv", SPLITTERS, ids=repr)
def test_an_index_that_restarts_is_named(cv, form, rng):
    x = rng.normal(np.repeat([0.0, 6, 0, 6], [130, 120, 200, 150]))
    with pytest.warns(UserWarning, match="reset_index"):
        found = changes(RobustFPOP(), GRID, pd.concat([form(x[:300]), form(x[300:])]), cv=cv)
    assert len(found) == 3


def test_an_array_that_is_split_at_random_is_not_joined(rng):
    x, cv = rng.normal(8.0 * (SEGMENTS % 2)), KFold(5, shuffle=True, random_state=0)
    with pytest.warns(UserWarning, match="Do not shuffle"):
        assert len(changes(BinSeg("l2"), {"n_change_points": range(2, 8)}, x, cv=cv)) == 4


def test_the_score_is_the_extended_bic(rng):
    from math import comb, log

    from skcpd.robust import noise_scale

    x = rng.uniform(-1, 1, 200) + np.repeat([0, 5], 100)
    variance = (x[:100].var() + x[100:].var()) / 2 / noise_scale(x) ** 2
    expected = 200 * log(variance) + 2 * log(200) + 2 * log(comb(200, 1))
    assert PELT(penalty=30).fit(x).score(x) == pytest.approx(-expected / 200, abs=1e-6)


@each(LEVEL_DETECTORS)
def test_the_score_is_free_of_units(detector, rng):
    x = rng.normal(np.repeat([20.0, 28], 60))
    plain = detector.fit(x[:90]).score(x[90:])
    assert detector.fit(1e3 * x[:90]).score(1e3 * x[90:]) == pytest.approx(plain, abs=1e-3)


def test_models_compare(rng):
    noise, pattern = rng.normal(size=600), np.repeat([0, 1, 0], [170, 240, 190])
    cases = [
        (PELT(), 3 * pattern + noise),
        (PELT("normal"), (1 + 2 * pattern) * noise),
        (PELT("linear"), 0.1 * (pattern - 0.5).cumsum() + noise),
        (DeCAFS(), 8 * pattern + lfilter([0.5], [1, -1], rng.normal(size=600)) + noise),
        (SeasonalDetector(), 3 * pattern + 3 * np.sin(np.arange(600) * np.pi / 6) + noise),
    ]
    for k, (_, x) in enumerate(cases):
        assert np.argmax([model.fit(x).score(x) for model, _ in cases]) == k


def test_the_count_is_right_under_dependent_noise():
    grid = {"penalty": [3, 10, 30, 100, 300, 1000]}
    draws = [make_piecewise(1000, 3, step=6, phi=0.7, random_state=seed).data for seed in range(20)]
    assert sum(len(changes(RobustFPOP(), grid, x)) == 3 for x in draws) >= 18


@pytest.mark.parametrize(
    ("search", "form"),
    [
        (HalvingGridSearchCV(RobustFPOP(), GRID), "dated"),
        (GridSearchCV(RobustFPOP(), GRID, cv=ShuffleSplit(2, random_state=0)), "dated"),
    ],
)
def test_shuffled_rows_are_named(search, form, rng):
    with pytest.warns(UserWarning) as caught:
        search.fit(FORMS[form](rng.normal(np.repeat([0, 5], 150))))
    assert any("InterleavedKFold" in str(each.message) for each in caught)


@pytest.mark.parametrize("last", [RobustFPOP(penalty="precomputed"), None])
def test_searches_under_metadata_routing(last, rng):
    X = rng.normal(np.repeat([0.0, 5, 1], 110))[:, None]
    pipeline, grid = make_pipeline(BICPenalty(), last), {"bicpenalty__factor": [0.1, 2]}
    if last is None:
        pipeline = make_pipeline(StandardScaler(), CROPSSearchCV(PELT()))
        grid = {"cropssearchcv__criterion": ["cv", "mbic"]}
    with config_context(enable_metadata_routing=True):
        assert_allclose(changes(pipeline, grid, X), [110, 220], atol=1)


@pytest.mark.parametrize("cv", [KFold(5), TimeSeriesSplit(5)], ids=repr)
def test_crops_replaces_block_folds(cv, rng):
    with pytest.warns(UserWarning, match="InterleavedKFold"):
        search = CROPSSearchCV(RobustFPOP(), cv=cv).fit(rng.normal(np.repeat([0, 4] * 5, 100)))
    assert len(search.change_points_) == 9


@pytest.mark.parametrize("routing", [False, True])
def test_crops_passes_on_metadata_and_output(routing, rng):
    X = FORMS["dated"](rng.normal(np.repeat([0, 6], 100))).to_frame("v")
    weights, groups = np.repeat([1.0, 0], 100), np.arange(200) % 3
    with config_context(enable_metadata_routing=routing):
        scaler = StandardScaler()
        scaler = scaler.set_fit_request(sample_weight=True) if routing else scaler
        search = CROPSSearchCV(make_pipeline(scaler, PELT()), cv=GroupKFold(3))
        params = {"standardscaler__" * (not routing) + "sample_weight": weights}
        search.set_output(transform="pandas").fit(X, groups=groups, **params)
    assert search.best_estimator_[0].mean_ == pytest.approx(X[:100].mean().item())
    assert search.change_times_.tolist() == [X.index[100]]


def test_a_search_over_a_pipeline_that_resamples(rng):
    weekly = FunctionTransformer(lambda x: x.resample("W").mean())
    x = FORMS["dated"](rng.normal(np.repeat([10, 15, 11], [96, 105, 99])))
    search = GridSearchCV(make_pipeline(weekly, PELT()), {"pelt__penalty": [0.5, 30, 5000]}).fit(x)
    assert search.best_params_ == {"pelt__penalty": 30}
