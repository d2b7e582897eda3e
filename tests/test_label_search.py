"""Tuning on several labelled series: AutoPenalty, EachSeries and LabelSearchCV."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from registry import each, having
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcpd
from skcpd import (
    CAPA,
    PELT,
    AutoDetector,
    BinSeg,
    CROPSSearchCV,
    DeCAFS,
    LogScale,
    PiecewiseLinear,
    RobustFPOP,
    SeasonalDetector,
    SpikeFilter,
    penalties,
)
from skcpd.compose import changes_by_sensitivity
from skcpd.datasets import make_piecewise
from skcpd.metrics import covering, make_scorer
from skcpd.model_selection import LabelSearchCV
from skcpd.model_selection._shrinkage import Grid, choose
from skcpd.panel import EachSeries
from skcpd.penalties import AutoPenalty, BICPenalty

pytestmark = pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")


def only_large_steps_marked(count, seed=0):
    """Series of different lengths and units, whose two small steps are left unmarked."""
    rng, lengths = np.random.default_rng(seed), 60 + 7 * np.arange(count)
    series = [
        (50 + rng.normal(np.repeat([0, 2, 12, 10], n))) * 3.0**k for k, n in enumerate(lengths)
    ]
    return series, [[2 * n] for n in lengths]


SERIES, LABELS = only_large_steps_marked(4)
DEPENDENT = make_piecewise(600, 3, step=5, phi=0.6, random_state=0).data


@each([*having("penalty"), CAPA(), PiecewiseLinear(), PELT("normal")])
def test_a_factor_multiplies_the_automatic_penalty(detector):
    default = clone(detector).fit(DEPENDENT)
    same, lower = (
        clone(detector).set_params(penalty=AutoPenalty(f)).fit(DEPENDENT) for f in (1, 0.05)
    )
    assert_array_equal(same.change_points_, default.change_points_)
    assert same.penalty_reason_ == default.penalty_reason_
    assert (lower.penalty_, lower.scale_) == pytest.approx((default.penalty_ / 20, default.scale_))
    assert len(lower.change_points_) > len(default.change_points_)
    assert_array_equal(lower.predict_change_points(DEPENDENT), lower.change_points_)


def test_a_factor_holds_for_each_column(rng):
    X = np.c_[DEPENDENT, rng.normal(size=600)]
    assert_allclose(
        RobustFPOP(penalty=AutoPenalty(3)).fit(X).penalty_, 3 * RobustFPOP().fit(X).penalty_
    )


def test_the_automatic_penalty_as_a_step_allows_for_dependence():
    step = AutoPenalty(detector=PELT())
    pipeline = make_pipeline(step, PELT(penalty="precomputed")).fit(DEPENDENT)
    assert_array_equal(pipeline[-1].change_points_, PELT().fit(DEPENDENT).change_points_)
    assert AutoPenalty(2).fit(DEPENDENT).penalty_ == 2 * AutoPenalty().fit(DEPENDENT).penalty_
    assert step.penalty_ > 2 * BICPenalty().fit(DEPENDENT).penalty_
    assert PELT(penalty=FrozenEstimator(step)).fit(SERIES[0]).penalty_ == step.penalty_


@pytest.mark.parametrize("factor", [0, -1, np.nan, "2"])
def test_a_nested_factor_is_checked(factor):
    with pytest.raises(ValueError, match="'factor' parameter of AutoPenalty"):
        PELT(penalty=AutoPenalty(factor)).fit(DEPENDENT)


@pytest.mark.parametrize("form", [list, lambda each: pd.Series(dict(zip("abcd", each)))])
@pytest.mark.parametrize("scoring", [None, make_scorer("f1")])
def test_scikit_learn_searches_over_whole_series(scoring, form):
    estimator, name = EachSeries(PELT(penalty=AutoPenalty())), "detector__penalty__factor"
    data, options = (form(SERIES), form(LABELS)), {"cv": 2, "scoring": scoring}
    grid = GridSearchCV(estimator, {name: [1, 30, 1e4]}, **options).fit(*data)
    assert (grid.best_params_, grid.best_score_) == ({name: 30}, 1)
    assert make_scorer("f1")(grid, *data) == 1
    drawn = RandomizedSearchCV(
        estimator, {name: stats.loguniform(1, 1e3)}, random_state=0, **options
    )
    assert drawn.fit(*data).best_score_ == 1
    assert_allclose(cross_validate(estimator, *data, **options)["test_score"], 0.5, atol=0.05)


def test_whole_series_are_searched_without_labels():
    grid = GridSearchCV(EachSeries(PELT()), {"detector__penalty": [1, 20, 1e4]}, cv=2).fit(SERIES)
    assert grid.best_params_ == {"detector__penalty": 20}


def test_each_series_gets_a_fit_of_its_own():
    named = dict(zip("abcd", SERIES))
    model = EachSeries(make_pipeline(StandardScaler(), PELT()), n_jobs=2).fit({"z": SERIES[0]})
    for key, labels in model.predict(named).items():
        assert_array_equal(labels, PELT().fit_predict(named[key]))
    assert_array_equal(model.change_points_["z"], model.predict_change_points(SERIES)[0])
    shuffled = dict(reversed(list(zip("abcd", LABELS))))
    assert model.score(named, shuffled) == model.score(SERIES, LABELS)


@pytest.mark.parametrize(
    "X",
    [
        SERIES,
        [x[:99] for x in SERIES],
        dict(enumerate(SERIES)),
        pd.Series(SERIES),
        np.ones((3, 9, 2)),
    ],
    ids=["ragged", "of one length", "mapping", "pandas", "three-dimensional"],
)
@pytest.mark.parametrize(
    "detector", [RobustFPOP(), AutoDetector(), CROPSSearchCV(PELT())], ids=repr
)
def test_several_series_are_no_table(detector, X):
    with pytest.raises((ValueError, TypeError), match="EachSeries"):
        clone(detector).fit(X)


def test_a_long_list_of_series_is_doubted_and_never_scored(rng):
    series = list(rng.normal(size=(30, 40)))
    with pytest.warns(UserWarning, match="EachSeries"):
        model = PELT().fit(series)
    with pytest.raises(ValueError, match="EachSeries"):
        make_scorer()(model, series, [np.zeros(40)] * 30)


@pytest.mark.parametrize(
    "detector",
    [
        None,
        PELT(),
        PELT(penalty=12),
        PELT(penalty="bic"),
        RobustFPOP("l2", penalty=BICPenalty(2)),
        BinSeg("l2"),
        DeCAFS(),
        LogScale(SpikeFilter(PELT())),
        SeasonalDetector(),
        SpikeFilter(AutoDetector()),
        make_pipeline(StandardScaler(), PELT()),
        make_pipeline(AutoPenalty(), PELT(penalty="precomputed")),
    ],
    ids=repr,
)
def test_the_natural_knob_is_tuned_and_every_score_is_that_of_a_fit(detector):
    series, labels = SERIES[:2], LABELS[:2]
    search = LabelSearchCV(detector).fit(series, labels)
    assert search.best_score_ > 0.97
    results, template = search.cv_results_, AutoDetector() if detector is None else detector
    for k in [*range(0, len(results["params"]), 5), search.best_index_]:
        each = EachSeries(clone(template).set_params(**results["params"][k])).fit(series[:1])
        if len(each.change_points_[0]) < 20:  # a finer path is thinned
            real = covering(labels[0], each.change_points_[0], len(series[0]))
            assert results["split0_test_score"][k] == pytest.approx(real)
    assert search.default_score_ == pytest.approx(
        EachSeries(template).fit(series).score(series, labels)
    )


def test_the_repr_can_be_pasted_and_suits_new_series():
    search = pickle.loads(pickle.dumps(LabelSearchCV(PELT(), n_jobs=2).fit(SERIES, LABELS)))
    pasted, (series, labels) = (
        eval(repr(search.best_estimator_), vars(skcpd) | vars(penalties)),
        only_large_steps_marked(3, 1),
    )
    assert [pasted.fit(x).change_points_.tolist() for x in series] == labels
    assert search.predict_change_points(series[2]).tolist() == labels[2]
    assert search.score(series, labels) == make_scorer("f1")(search, series, labels) == 1
    assert search.best_estimator_.change_points_.tolist() == LABELS[0]
    assert len(pd.DataFrame(search.cv_results_)) == len(search.cv_results_["factor"])


def test_the_exact_path_finds_a_range_between_the_points_of_the_grid():
    x = np.repeat([0, 3, 6.3], 50)  # the two steps save 225 and 776
    results = (
        LabelSearchCV(PELT(penalty=1, scale=1)).fit([x, 1.05 * x], [[100], [50, 100]]).cv_results_
    )
    best = results["factor"][results["mean_test_score"] == 1]
    assert len(best) == 1
    assert 225 < best[0] < 225 * 1.05**2


def test_one_choice_of_model_serves_every_sensitivity(rng):
    wave = np.sin(np.repeat([0.2, 0.35, 0.2], 400).cumsum()) + rng.normal(0, 0.1, 1200)
    for X in (wave, np.c_[DEPENDENT, np.ones(600)], rng.normal(size=200)):
        for value, found in zip([0.1, 1, 8], changes_by_sensitivity(X, [0.1, 1, 8])):
            assert_array_equal(found, AutoDetector(value).fit(X).change_points_)


def test_the_default_stays_where_it_is_right():
    drawn = [make_piecewise(300, 3, step=4, random_state=seed) for seed in range(3)]
    data = [each.data for each in drawn], [each.labels for each in drawn]
    assert repr(LabelSearchCV(RobustFPOP()).fit(*data).best_estimator_) == "RobustFPOP()"
    search = LabelSearchCV(RobustFPOP(), param_grid={"penalty": [1, 20, 1e4]}).fit(*data)
    assert search.best_params_ == {"penalty": "auto"}


@pytest.mark.parametrize(
    ("gains", "is_taken"),
    [
        ([0.029], False),
        ([0.031], True),
        ([0.011] * 3, True),
        ([0.5, 0, 0], False),
        ([0.5, 0.4, 0], True),
    ],
)
def test_a_gain_must_pass_its_error_and_the_charge(gains, is_taken):
    assert choose(np.c_[np.zeros(len(gains)), gains], Grid(0)) == is_taken


def test_the_choice_keeps_away_from_the_edge_of_a_good_range():
    doublings = np.arange(-20, 81) / 10
    assert doublings[
        choose(0.5 + 0.5 * (doublings >= 3)[None], Grid(20, doublings))
    ] == pytest.approx(4.1)


def test_the_left_out_score_is_that_of_searches_on_the_other_series():
    labels, grid = [*LABELS[:2], [74, 148, 222], LABELS[3]], {"penalty": [20, 400]}
    search = LabelSearchCV(PELT(), param_grid=grid)
    nested = cross_validate(search, SERIES, labels, cv=4)["test_score"].mean()
    assert search.fit(SERIES, labels).left_out_score_ == pytest.approx(nested)
    assert search.left_out_score_ < search.cv_results_["mean_test_score"].max() - 0.1
    assert np.isnan(search.fit(SERIES[0], LABELS[0]).left_out_score_)


def test_labels_of_different_forms_and_a_scorer_of_ones_own():
    hours = pd.date_range("2024", periods=240, freq="h")
    frame = pd.DataFrame({"a": SERIES[0], "b": 7 * SERIES[0][::-1]}, hours)
    table = pd.DataFrame(
        {"start": [0, 110], "end": [110, 130], "min_changes": [0, 1], "max_changes": [0, 1]}
    )
    search = LabelSearchCV(PELT()).fit(frame, {"b": table, "a": hours[[120]]})
    assert search.best_score_ == 1 > search.default_score_

    def has_count(fitted, series, count):
        return float(len(fitted.change_points_) == count)

    search = LabelSearchCV(PELT(), scoring=has_count).fit(SERIES, [1] * 4)
    assert search.score(SERIES, [1, 1, 1, 2]) == 0.75


@pytest.mark.parametrize(
    ("search", "series", "labels", "message"),
    [
        (LabelSearchCV(), SERIES, LABELS[:3], "4 series, but labels for 3"),
        (LabelSearchCV(), {"a": SERIES[0]}, {"b": [5]}, "no labels for the series 'a'"),
        (LabelSearchCV(), {"a": SERIES[0]}, {"a": [5], "b": [5]}, "'b', but no such series"),
        (LabelSearchCV(), {"a": SERIES[0]}, {"a": [5000]}, "Series 'a'.*5000"),
        (LabelSearchCV(), {"a": [np.nan] * 9}, {"a": []}, "Series 'a'.*no observed"),
        (LabelSearchCV(), [], [], "no series"),
        (LabelSearchCV(), SERIES, None, "needs labels"),
        (LabelSearchCV(), np.ones((3, 99)), [[5]] * 3, "each row is a series"),
        (LabelSearchCV(scoring=covering), SERIES, LABELS, "make_scorer"),
        (LabelSearchCV(PELT(), param_grid={"penalty__factor": [2]}), SERIES, LABELS, "AutoPenalty"),
        (LabelSearchCV(BinSeg(n_change_points=2)), SERIES, LABELS, "param_grid"),
        (LabelSearchCV(CROPSSearchCV(PELT())), SERIES, LABELS, "no setting left"),
        (LabelSearchCV(PELT(), param_grid={"pen": [1]}), SERIES, LABELS, "Invalid parameter 'pen'"),
        (LabelSearchCV(PELT(), scoring=lambda *_: np.nan), SERIES, LABELS, "must be finite"),
        (EachSeries(PELT()), SERIES[0], None, "for one series"),
    ],
)
def test_mistakes_are_named(search, series, labels, message):
    with pytest.raises((ValueError, TypeError), match=message):
        search.fit(series, labels)


@pytest.mark.parametrize("grid", [None, {"cost": ["l1", "l2"], "penalty": [400]}])
def test_progress_and_the_plot(grid, capsys):
    search = LabelSearchCV(PELT(), param_grid=grid, verbose=True).fit(SERIES, LABELS)
    assert "[LabelSearchCV] 100%" in capsys.readouterr().err
    lines = {each.get_label(): each for each in search.plot().ax_.lines}
    assert_array_equal(lines["mean"].get_ydata(), search.cv_results_["mean_test_score"])
    assert lines["chosen"].get_ydata() == [search.best_score_]
    assert len(search.plot().ax_.lines) == len(SERIES) + 3
