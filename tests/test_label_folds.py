"""A search with labels scores each fold on the segmentation of the whole series."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skcpd import BOCPD, PELT, BinSeg, ChangeFilter, RobustFPOP, SeasonalDetector
from skcpd.datasets import make_piecewise
from skcpd.exceptions import MisfitWarning
from skcpd.metrics import change_points_to_labels, covering, f1_score, make_scorer, rand_index
from skcpd.model_selection import InterleavedKFold
from skcpd.penalties import AutoPenalty, BICPenalty

F1 = make_scorer("f1")
WHOLE = [KFold(5), InterleavedKFold(), InterleavedKFold(5)]
FORMS = {
    "array": lambda x: x,
    "numbered": pd.Series,
    "dated": lambda x: pd.Series(x, pd.date_range("2020", periods=len(x), freq="h")),
}


@pytest.fixture(autouse=True)
def no_needless_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("ignore", MisfitWarning)
        yield


def allow_doubt_about_arrays():
    """Labels that do not number the segments may leave several places for a block."""
    warnings.filterwarnings("ignore", "Without an index")


def scores(detector, x, y, cv, scorer=F1):
    return cross_val_score(detector, x, y, scoring=scorer, cv=cv, error_score="raise")


def steps(rng, changes, n=600, size=8):
    y = change_points_to_labels(changes, n)
    return rng.normal(size * (y % 2)), y


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cv", WHOLE, ids=repr)
@pytest.mark.parametrize("penalty", [5, 20, 80])
def test_the_folds_add_up_to_the_score_of_the_whole_series(penalty, cv, form):
    drawn = make_piecewise(1000, 4, step=6, phi=0.8, random_state=1)
    x, detector = FORMS[form](drawn.data), PELT(penalty=penalty)
    found, tolerance = clone(detector).fit(x).change_points_, 1e-9 if cv is WHOLE[0] else 0.02
    for name, metric in [("covering", covering), ("rand_index", rand_index)]:
        mean = scores(detector, x, drawn.labels, cv, make_scorer(name)).mean()
        assert mean == pytest.approx(metric(drawn.change_points, found, 1000), abs=tolerance)
    if cv is not WHOLE[0]:
        real = f1_score(drawn.change_points, found)
        assert_allclose(scores(detector, x, drawn.labels, cv), real, atol=0.01)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cv", [*WHOLE, TimeSeriesSplit(5)], ids=repr)
def test_the_margin_counts_rows_of_the_series(cv, form, rng):
    allow_doubt_about_arrays()
    x = FORMS[form](steps(rng, [250], size=20)[0])
    near, far = (scores(RobustFPOP(), x, np.arange(600) >= at, cv) for at in (255, 256))
    assert (near.min(), far.min()) == (1, 0)


@pytest.mark.parametrize("cv", WHOLE, ids=repr)
def test_the_margin_may_be_a_duration(cv, rng):
    x, y = FORMS["dated"](steps(rng, [250], size=20)[0]), np.arange(600) >= 253
    near, far = (scores(PELT(), x, y, cv, make_scorer(margin=each)) for each in ("3h", "2h"))
    assert (near.min(), far.min()) == (1, 0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cv", WHOLE, ids=repr)
@pytest.mark.parametrize(
    "changes", [[80, 200, 340, 510], [120, 240, 360, 480], [118, 241, 362, 479]]
)
def test_the_count_is_found_wherever_the_changes_lie(changes, cv, form, rng):
    x, y = steps(rng, changes)
    search = GridSearchCV(BinSeg(), {"n_change_points": range(7)}, scoring=F1, cv=cv)
    assert search.fit(FORMS[form](x), y).best_params_ == {"n_change_points": 4}
    assert search.best_score_ == 1


@pytest.mark.parametrize(
    "form",
    [
        lambda y: np.array(["idle", "run"])[y % 2],
        lambda y: pd.Series(np.array(["a", "b", "c", None, "e"])[y]),
        lambda y: np.diff(y, prepend=0),
        lambda y: np.c_[y, y],
    ],
    ids=["states", "partly unmarked", "flags", "annotators"],
)
@pytest.mark.parametrize("cv", [*WHOLE, TimeSeriesSplit(5)], ids=repr)
def test_labels_of_each_form_are_split_with_the_rows(cv, form, rng):
    allow_doubt_about_arrays()
    x, y = steps(rng, [80, 210, 340, 510])
    assert scores(RobustFPOP(), x, form(y), cv).min() == 1
    assert scores(RobustFPOP(penalty=1e4), x, form(y), cv).min() == 0


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("cv", [*WHOLE, TimeSeriesSplit(3)], ids=repr)
def test_a_period_counts_rows_of_the_series(cv, form, rng):
    x, y = steps(rng, [330], size=5)
    x += 6 * np.sin(np.arange(600) * 2 * np.pi / 25)
    assert scores(SeasonalDetector(period=25), FORMS[form](x), y, cv).min() == 1


@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(StandardScaler(), PELT()),
        make_pipeline(BICPenalty(2), RobustFPOP(penalty="precomputed")),
        ChangeFilter(RobustFPOP(), min_segment_length=100),
        BOCPD(),
    ],
    ids=["scaler", "penalty step", "lengths in rows", "online"],
)
@pytest.mark.parametrize("cv", WHOLE[:2], ids=repr)
def test_any_estimator_is_scored_on_the_whole(cv, estimator, rng):
    x, y = steps(rng, [120, 240, 410])
    x[[5, 300]] = np.nan
    real = covering(y, clone(estimator).fit_predict(x[:, None]), 600)
    mean = scores(estimator, x[:, None], y, cv, make_scorer("covering")).mean()
    # Nothing in an array shows whether its even or its odd rows came first.
    assert mean == pytest.approx(real, abs=1e-9 if cv is WHOLE[0] else 0.01)
    assert real > 0.95


def test_a_penalty_step_is_learned_on_the_whole_series():
    drawn = make_piecewise(1000, 4, step=6, phi=0.8, random_state=1)
    pipeline = make_pipeline(AutoPenalty(0.2), PELT(penalty="precomputed"))
    real = f1_score(drawn.change_points, clone(pipeline).fit_predict(drawn.data))
    assert_allclose(scores(pipeline, pd.Series(drawn.data), drawn.labels, WHOLE[1]), real)
    assert real < 1


def test_folds_without_a_mark_do_not_favour_finding_nothing(rng):
    x, y = steps(rng, [20, 40, 60, 80, 250, 450])[0], change_points_to_labels([20, 40, 60, 80], 600)
    search = GridSearchCV(PELT(), {"penalty": [30, 1e6]}, scoring=F1).fit(pd.Series(x), y)
    assert_allclose(search.cv_results_["mean_test_score"], [(1 + 0.8 + 0.8) / 5, 0])


def test_flags_in_an_array_leave_the_place_in_doubt(rng):
    x, y = steps(rng, [88, 228, 408], size=2)
    with pytest.warns(UserWarning, match="Without an index"):
        scores(PELT(), x, np.diff(y, prepend=0), WHOLE[0])


def test_labels_without_a_scorer_are_not_dropped_in_silence(rng):
    with pytest.warns(UserWarning, match="make_scorer"):
        cross_val_score(PELT(), *steps(rng, [250]))


def test_a_frozen_detector_keeps_its_settings(rng):
    x, y = steps(rng, [250])
    blind = FrozenEstimator(PELT().fit(1000 * rng.normal(size=100)))
    assert scores(blind, pd.Series(x), y, WHOLE[1]).max() == 0


@pytest.mark.parametrize("form", FORMS)
def test_a_fold_is_placed_without_the_labels_of_the_training_rows(form, rng):
    x, y = FORMS[form](steps(rng, [250])[0]), np.arange(600) >= 258
    model = RobustFPOP().fit(x[::2])
    assert [make_scorer(margin=m)(model, x[1::2], y[1::2]) for m in (5, 9)] == [0, 1]


@pytest.mark.parametrize("with_labels", [False, True])
def test_another_series_is_scored_alone(with_labels, rng):
    (first, marks), (second, y) = steps(rng, [100, 400]), steps(rng, [250, 500])
    model = BinSeg(n_change_points=2).fit(pd.Series(first), marks if with_labels else None)
    assert F1(model, pd.Series(second), y) == 1
    model = RobustFPOP().fit(first, marks if with_labels else None)
    assert F1(model, second, y) == f1_score(y, model.predict(second))


def test_a_pipeline_that_resamples_is_scored_in_the_rows_of_its_input(rng):
    x = FORMS["dated"](steps(rng, [240])[0])
    model = make_pipeline(FunctionTransformer(lambda x: x.resample("6h").mean()), PELT()).fit(x)
    assert make_scorer(margin=0)(model, x, [240]) == 1


@pytest.mark.parametrize(
    ("detector", "cv", "form", "message"),
    [
        (PELT(), ShuffleSplit(2, test_size=0.3, random_state=0), "array", "shuffled"),
        (PELT(), ShuffleSplit(2, random_state=0), "dated", "shuffled"),
        (PELT(), KFold(5, shuffle=True, random_state=0), "array", "index"),
        (PELT(), InterleavedKFold(gap=2), "dated", "gap=0"),
        (BinSeg(n_change_points=3), TimeSeriesSplit(5), "dated", "TimeSeriesSplit leaves out"),
    ],
)
def test_a_splitter_that_cannot_work_says_so(detector, cv, form, message, rng):
    x, y = steps(rng, [130, 250, 470])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scores(detector, FORMS[form](x), y, cv)
    assert any(message in str(each.message) for each in caught)


@pytest.mark.parametrize("y", [3, "label", [[1], [1, 2]], np.zeros((2, 2, 2)), [], {"a": 1}])
def test_fit_accepts_any_y(y, rng):
    assert PELT().fit(steps(rng, [250])[0], y).change_points_.tolist() == [250]
