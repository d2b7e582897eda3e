"""What holds for every detector."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from registry import DETECTORS, LEVEL_DETECTORS, PENALTIES, each, having, noise
from registry import STEP as AROUND_ZERO
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator

import skcpd
from skcpd.base import BaseDetector, Segmentation

STEP = AROUND_ZERO + 20  # cycle times must be positive
ORDERED_SERIES = dict.fromkeys(
    [
        "check_fit1d",
        "check_fit2d_predict1d",
        "check_methods_sample_order_invariance",
        "check_methods_subset_invariance",
        "check_sample_weight_equivalence_on_dense_data",
    ],
    "the input is an ordered series, and may be one-dimensional",
)


class FirstColumn:
    """scikit-learn's checks feed several columns; a one-column detector gets the first."""

    _multivariate = True

    def _read(self, X, reset):
        data = super()._read(X, reset)
        if self.__sklearn_tags__().input_tags.positive_only and data.values.min() < 0:
            raise ValueError("Negative values in data")
        return type(data)(data.values[:, :1].copy(), data.n_samples, data.rows)


class FirstColumnOfStream(FirstColumn):
    def partial_fit(self, X, y=None):
        if not hasattr(self, "n_features_in_"):
            return self.fit(X)
        self._feed(self._stream, self._read(X, reset=False), None)
        return self


def for_several_columns(detector):
    """The detector itself, unless it takes one column."""
    if getattr(detector, "takes_several_columns", lambda: True)():
        return detector
    name = f"FirstColumn{type(detector).__name__}"
    mixin = FirstColumnOfStream if hasattr(detector, "partial_fit") else FirstColumn
    globals().setdefault(name, type(name, (mixin, type(detector)), {"__module__": __name__}))
    return globals()[name](**detector.get_params(deep=False))


def fitted_attributes(detector):
    names = [name for name in dir(detector) if name.endswith("_") and not name.startswith("_")]
    return {name: getattr(detector, name) for name in names if hasattr(detector, name)}


def assert_same(first, second):
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        for name in first:
            assert_same(first[name], second[name])
    elif isinstance(first, pd.DataFrame):
        assert_same(first.to_dict("list"), second.to_dict("list"))
    elif isinstance(first, pd.Index):
        assert first.equals(second)
    elif isinstance(first, list) and first and hasattr(first[0], "get_params"):
        assert_same(dict(enumerate(first)), dict(enumerate(second)))
    elif hasattr(first, "toarray"):
        assert_same(first.toarray(), second.toarray())
    elif hasattr(first, "get_params"):
        assert_same(fitted_attributes(first), fitted_attributes(second))
    else:
        np.testing.assert_equal(first, second)


def test_the_registry_lists_every_detector():
    public = {getattr(skcpd, name) for name in skcpd.__all__}
    public.remove(skcpd.LogScale)  # the shared series are not all positive
    public.remove(skcpd.Roughness)  # the shared series change only in level
    public.remove(skcpd.SegmentedRegressor)  # it is no detector
    assert {cls for cls in public if isinstance(cls, type)} == {type(d) for d in DETECTORS}


@each(
    [*{type(d): d for d in reversed(DETECTORS)}.values(), *PENALTIES, skcpd.Roughness(skcpd.PELT())]
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learn_checks(detector):
    if isinstance(detector, skcpd.ClaSP):  # their series are too short for a change to be asked for
        detector = skcpd.ClaSP()
    check_estimator(for_several_columns(detector), expected_failed_checks=ORDERED_SERIES)


def test_the_manual_lists_the_detectors_of_one_column():
    names = {type(d).__name__ for d in DETECTORS if for_several_columns(d) is not d}
    charts = {
        "ChangePointChart",
        "CUSUMChart",
        "EWMAChart",
        "FOCuS",
        "OmnibusEWMA",
        "ShewhartChart",
    }
    assert names - {"BOCPD", "ChangePosterior"} == charts | {"DelayModelMCMC", "DelayModelMLE"}


@each(DETECTORS)
def test_outputs_agree(detector):
    x = STEP.copy()
    x[[0, 5, 22, 39]] = np.nan
    detector.fit(x)
    changes = detector.change_points_
    assert changes.dtype == np.int64
    assert len(changes)
    assert_array_equal(np.flatnonzero(np.diff(detector.labels_)) + 1, changes)
    assert_array_equal(detector.change_times_, changes)
    assert_array_equal(detector.segments_["start"], [0, *changes])
    assert_array_equal(detector.segments_["end"], [*changes, 40])
    assert detector.segments_["length"].sum() == 40
    assert_array_equal(detector.predict(x), detector.labels_)
    assert_array_equal(detector.predict_change_points(x), changes)
    assert_array_equal(clone(detector).fit_predict(x), detector.labels_)
    assert_allclose(detector.transform(x), detector.signal_, atol=0.05)
    assert_allclose(clone(detector).fit_transform(x[:, None]), detector.signal_[:, None])
    assert np.isfinite(detector.signal_).all()
    assert np.isfinite(detector.score(x))
    table = detector.summary()
    assert_array_equal(table["position"], changes)
    assert table["position"].between(table["lower"], table["upper"]).all()


@each(DETECTORS)
def test_predicting_leaves_the_estimator_unchanged(detector):
    before = copy.deepcopy(fitted_attributes(detector.fit(STEP)))
    for method in ["predict", "predict_change_points", "transform", "score", "plot"]:
        getattr(detector, method)(STEP[::-1] + 1)
    assert_same(fitted_attributes(detector), before)


@each(DETECTORS)
def test_refit_forgets_the_first_series(detector):
    fresh = clone(detector).fit(STEP[::-1] * 100)
    detector.fit(pd.DataFrame({"a": STEP})).fit(STEP[::-1] * 100)
    assert_same(fitted_attributes(detector), fitted_attributes(fresh))


@each(DETECTORS)
def test_a_failed_fit_keeps_the_last_one(detector):
    before = copy.deepcopy(fitted_attributes(detector.fit(STEP)))
    with pytest.raises(ValueError, match="infinity"):
        detector.fit([1, 2, np.inf])
    assert_same(fitted_attributes(detector), before)


@each(DETECTORS)
def test_pickling_and_cloning(detector):
    restored = pickle.loads(pickle.dumps(detector.fit(STEP)))
    assert_same(fitted_attributes(restored), fitted_attributes(detector))
    assert_array_equal(restored.predict(STEP[::-1]), detector.predict(STEP[::-1]))
    with pytest.raises(NotFittedError):
        clone(detector).predict(STEP)


@each(DETECTORS)
def test_the_callers_data_is_neither_changed_nor_kept(detector):
    x = STEP.copy()
    table = detector.fit(x).summary()
    assert_array_equal(x, STEP)
    x[:] = 0
    assert_same(detector.summary(), table)


@each(DETECTORS)
def test_pandas_output(detector):
    frame = pd.DataFrame({"flow": STEP}, index=pd.date_range("2020-03-01", periods=40))
    for X in [frame, frame["flow"]]:
        result = detector.set_output(transform="pandas").fit(X).transform(X)
        assert result.columns.tolist() == ["flow"]
        assert result.index.equals(frame.index)


@each(DETECTORS)
@pytest.mark.parametrize(("a", "b"), [(1e-6, 0), (1e6, 0), (3, 1e9), (1e-150, 0), (1e150, 0)])
def test_units(detector, a, b):
    expected = clone(detector).fit(STEP).change_points_
    assert_array_equal(detector.fit(a * STEP + b).change_points_, expected)


@each([d for d in DETECTORS if not d.get_params().get("n_change_points")])
@pytest.mark.filterwarnings(
    "error", "ignore::sklearn.exceptions.ConvergenceWarning", "ignore:The series spans"
)
@pytest.mark.parametrize("n", [1, 2, 30])
def test_nothing_to_find(detector, n):
    x = np.full(n, 2.0)
    for changes in [detector.fit(x).change_points_, detector.predict_change_points(x)]:
        assert changes.dtype == np.int64
        assert changes.shape == (0,)
    assert len(detector.segments_) == 1
    assert len(detector.summary()) == 0
    assert_array_equal(detector.predict(x), np.zeros(n))
    assert_allclose(detector.transform(x), x)
    assert np.isfinite(detector.score(x))


@each(LEVEL_DETECTORS)
def test_the_step_is_found(detector):
    assert detector.fit(STEP).change_points_.tolist() == [23]
    assert detector.fit(STEP[::-1] * 100).change_points_.tolist() == [17]
    assert detector.fit(-STEP).change_points_.tolist() == [23]


@each(LEVEL_DETECTORS)
def test_zero_robust_scale(detector):
    assert detector.fit(np.repeat([0, 5], [33, 7])).change_points_.tolist() == [33]


@each([d for d in LEVEL_DETECTORS if not hasattr(d, "partial_fit")])
@pytest.mark.parametrize("sd", [0.25, 0.4, 0.7, 1.5])
def test_rounded_readings(detector, sd):
    x = (np.repeat([0, 6], 300) + np.random.default_rng(3).normal(0, sd, 600)).round() * 0.1
    assert_allclose(detector.fit(x).change_points_, [300], atol=2)


@each(LEVEL_DETECTORS)
@pytest.mark.parametrize("container", [np.asarray, pd.Series, pd.DataFrame])
def test_missing_values_keep_their_positions(detector, container):
    x = STEP.copy()
    x[5] = np.nan
    assert detector.fit(container(x)).change_points_.tolist() == [23]
    x[22:25] = np.nan
    assert detector.fit(container(x)).change_points_.tolist() == [25]


@each(LEVEL_DETECTORS)
def test_dates(detector):
    detector.fit(pd.Series(STEP, index=pd.date_range("2020-03-01", periods=40)))
    day = pd.Timestamp("2020-03-24")
    assert detector.change_times_.tolist() == [day]
    assert detector.segments_["start_time"][1] == day
    assert detector.segments_["end_time"][0] == pd.Timestamp("2020-03-23")
    assert detector.summary()["time"].tolist() == [day]


def squared_error(detectors):
    return [
        d
        for d in detectors
        if "l2" in [d.get_params().get(k) for k in ["loss", "cost", "statistic"]]
    ]


@each(squared_error(having("penalty", "scale")))
def test_large_offset(detector):
    detector.set_params(penalty=10, scale=1).fit(STEP + 1e9)
    assert detector.change_points_.tolist() == [23]
    assert detector.objective_ == pytest.approx(28.778, abs=1e-3)


@each([d for d in squared_error(having("penalty", "scale")) if "window" not in d.get_params()])
def test_segments_of_one(detector):
    detector.set_params(penalty=1, scale=1)
    if "min_segment_length" in detector.get_params():
        detector.set_params(min_segment_length=1)
    assert detector.fit([0, 0, 0, 9, 0, 0, 0]).change_points_.tolist() == [3, 4]


@each(squared_error(having("min_segment_length")))
def test_minimum_length_at_the_ends(detector):
    detector.set_params(penalty=1, scale=1, min_segment_length=4).fit([9, 9] + [0] * 10)
    if isinstance(detector, skcpd.BottomUp):  # it cannot bring back a position that it merged
        assert detector.segments_["length"].min() >= 4
    else:
        assert detector.change_points_.tolist() == [4]


@each(having("min_segment_length", "penalty"))
@pytest.mark.parametrize("length", [4, 7, 100])
def test_minimum_length_too_long(detector, length):
    detector.set_params(penalty=1, min_segment_length=length)
    assert len(detector.fit(np.arange(7.0)).change_points_) == 0


@each(having("verbose", among=DETECTORS))
def test_only_verbose_prints(detector, capsys):
    detector.fit(STEP)
    assert capsys.readouterr() == ("", "")
    detector.set_params(verbose=True).fit(STEP)
    assert "100%" in capsys.readouterr().err


def test_a_new_detector_needs_only_its_search():
    class LargestJump(BaseDetector):
        def _search(self, data):
            jumps = np.abs(np.diff(data.values[:, 0]))
            return Segmentation.from_change_points(data, [jumps.argmax() + 1])

    x = np.r_[np.nan, noise(9), noise(10) + 9]
    model = LargestJump().fit(x)
    assert model.change_points_.tolist() == [10]
    assert_allclose(model.segments_["level"], [np.nanmean(x[:10]), x[10:].mean()])
    assert model.transform(x).shape == (20,)


@each([*DETECTORS, skcpd.PiecewiseLinear(), skcpd.SpikeFilter(skcpd.DeCAFS())])
@pytest.mark.parametrize("width", [1, 2])
def test_altering_a_reported_array_alters_no_other_result(detector, width):
    X = np.column_stack([STEP, STEP[::-1]])[:, :width] + 20
    if width > 1 and not getattr(detector, "takes_several_columns", lambda: True)():
        X = X[:, 0]
    before = detector.fit(X).summary(), detector.diagnose(), detector.transform(X)
    for name in ["outliers_", "change_points_", "labels_", "signal_", "seasonal_", "profile_"]:
        if isinstance(reported := getattr(detector, name, None), np.ndarray):
            reported[:20] = 1
    assert detector.summary().equals(before[0])
    assert detector.diagnose().equals(before[1])
    assert_array_equal(detector.transform(X), before[2])
