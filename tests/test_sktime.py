import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from registry import noise
from sklearn.linear_model import LinearRegression

pytest.importorskip("sktime")

from sktime.detection.compose import DetectorPipeline
from sktime.forecasting.compose import ForecastingPipeline, TransformedTargetForecaster, YfromX
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

from skcpd import BOCPD, PELT, BinSeg, CROPSSearchCV, RobustFPOP
from skcpd.model_selection import LabelSearchCV
from skcpd.penalties import BICPenalty
from skcpd.sktime import ChangePointFeatures, OutlierCleaner, RegimeForecaster, SktimeDetector

VALUES = np.repeat([10.0, 20], [60, 40]) + 1.4 * noise(100)
INDEXES = [pd.period_range("2015", periods=100, freq="M"), pd.date_range("2015", periods=100)]
MEAN = NaiveForecaster("mean")


@pytest.fixture(params=INDEXES, ids=["period", "datetime"])
def y(request):
    return pd.Series(VALUES, request.param, name="y")


def hierarchy(y):
    parts = {("north", "a"): y, ("north", "b"): y[::-1].set_axis(y.index), ("south", "a"): y + 100}
    return pd.concat(parts, names=["region", "line", "time"]).to_frame()


@parametrize_with_checks([SktimeDetector, ChangePointFeatures, OutlierCleaner, RegimeForecaster])
@pytest.mark.filterwarnings("ignore")
def test_sktimes_own_checks(obj, test_name):
    check_estimator(obj, tests_to_run=test_name, raise_exceptions=True, verbose=False)


def test_sktime_is_only_imported_on_request():
    code = (
        "import sys, skcpd; assert not {'sktime', 'matplotlib', 'dask'} & set(sys.modules);"
        "sys.modules['sktime'] = None; import skcpd.sktime"
    )
    assert (
        "skcpd[sktime]"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


@pytest.mark.parametrize("model", [RobustFPOP(), CROPSSearchCV(PELT()), BOCPD()], ids=repr)
def test_detector_outputs(model, y):
    detector = SktimeDetector(model).fit(y)
    assert (
        detector.predict(y)["ilocs"].tolist()
        == detector.predict_points(y)["ilocs"].tolist()
        == [60]
    )
    assert detector.predict_segments(y)["ilocs"].tolist() == [
        pd.Interval(0, 60, "left"),
        pd.Interval(60, 100, "left"),
    ]
    assert len(detector.predict_segments(y[:50])) == 1
    assert detector.transform(y)["labels"].idxmax() == y.index[60]
    assert detector.fit(hierarchy(y)).predict(hierarchy(y))["ilocs"].tolist() == [60, 40, 60]
    interleaved = hierarchy(y).sort_index(level="time")
    assert (
        detector.transform(interleaved).query("labels == 1").index.get_level_values(2).tolist()
        == y.index[[40, 60, 60]].tolist()
    )


def test_tags_and_updates(y):
    models = [RobustFPOP(), CROPSSearchCV(PELT()), BinSeg(), BinSeg("l2"), BOCPD(), BOCPD("robust")]
    takes_several = [SktimeDetector(m).get_tag("capability:multivariate") for m in models]
    assert takes_several == [1, 1, 1, 1, 1, 0]
    assert [SktimeDetector(m).get_tag("capability:update") for m in models] == [0, 0, 0, 0, 1, 1]
    online = SktimeDetector(BOCPD()).fit(y[:58])
    assert online.update_predict(y[58:])["ilocs"].tolist() == [2]
    assert online.detector_.n_samples_seen_ == 100
    assert SktimeDetector(PELT()).fit(y[:58]).update(y[58:]).detector_.change_points_.tolist() == [
        60
    ]


@pytest.mark.parametrize("model", [RobustFPOP(), BOCPD()], ids=repr)
def test_features_know_only_the_past(model, y):
    features = ChangePointFeatures(model).fit_transform(y)
    assert_allclose(features.iloc[90], [30, 20, 10], atol=0.6)
    for row in [5, 30, 62]:
        altered = y.where(np.arange(100) < row, -50 * y)
        assert_frame_equal(
            ChangePointFeatures(model).fit_transform(altered)[: row + 1], features[: row + 1]
        )
    assert_frame_equal(ChangePointFeatures(model).fit(y[:80]).transform(y[80:]), features[80:])


def test_features_remember_a_change_that_left_the_window(y):
    assert ChangePointFeatures(RobustFPOP(penalty=30), window=24).fit_transform(y).iloc[
        -1, 0
    ] == pytest.approx(39, abs=3)


@pytest.mark.parametrize("strategy", ["last_regime", "remove_shifts"])
def test_forecasts_follow_the_current_regime(strategy, y):
    model = RegimeForecaster(RobustFPOP(), MEAN, strategy).fit(y[:55], fh=[1, 2])
    assert_allclose(model.predict(), 10, atol=0.5)
    assert_allclose(model.update(y[55:65]).predict(), 20, atol=1)
    assert_allclose(
        model.update(y[65:]).predict_interval(coverage=0.9), [[18.4, 21.6]] * 2, atol=0.6
    )
    assert_allclose(model.fit(hierarchy(y), fh=1).predict().squeeze(), [20, 10, 120], atol=0.5)


def test_exogenous_data_passes_through(y, rng):
    X = pd.DataFrame({"x": rng.normal(size=100)}, y.index)
    target = y + 0.8 * X["x"]
    model = RegimeForecaster(RobustFPOP(), YfromX(LinearRegression())).fit(
        target[:99], X[:99], fh=1
    )
    assert (model.predict(X=X[99:] + 10) - model.predict(X=X[99:])).item() == pytest.approx(
        8, abs=3
    )


def test_pipelines(y):
    spiked = y.mask(np.isin(np.arange(100), [20, 97]), 900)
    cleaned = OutlierCleaner().fit_transform(spiked)
    assert np.flatnonzero(cleaned != spiked).tolist() == [20, 97]
    pipeline = TransformedTargetForecaster([OutlierCleaner(), RegimeForecaster(PELT(), MEAN)])
    assert_allclose(pipeline.fit(spiked[:96], fh=1).update(spiked[96:]).predict(), 20, atol=0.5)
    assert_allclose(
        pipeline.fit(hierarchy(spiked), fh=1).predict().squeeze(), [20, 10, 120], atol=0.5
    )
    assert DetectorPipeline([OutlierCleaner(), SktimeDetector(PELT())]).fit_predict(spiked)[
        "ilocs"
    ].tolist() == [60]

    features = ChangePointFeatures(BOCPD(), source="y")
    pipeline = ForecastingPipeline([features, YfromX(LinearRegression())]).fit(y, fh=[1, 3])
    assert_allclose(pipeline.predict(), 20, atol=1.5)
    assert (
        pipeline.steps_[0][1].transform(None, pd.DataFrame(index=y.index.shift(3)[-1:])).iloc[0, 0]
        == 42
    )
    assert len(ChangePointFeatures(BOCPD()).fit_transform(hierarchy(y))) == 300


def test_backtest_and_search_over_the_nested_penalty(y):
    cv = ExpandingWindowSplitter(fh=[1], initial_window=75, step_length=6)
    model = RegimeForecaster(RobustFPOP(penalty=BICPenalty()), MEAN)
    errors = [
        evaluate(each, cv, y, strategy="update", error_score="raise").iloc[:, 0].mean()
        for each in [model, MEAN]
    ]
    assert errors[0] < errors[1] / 3
    search = ForecastingGridSearchCV(
        model, cv, {"detector__penalty__factor": [1e4, 1]}, error_score="raise"
    )
    assert search.fit(y).best_params_ == {"detector__penalty__factor": 1}


@pytest.mark.parametrize(
    "search", [CROPSSearchCV(PELT(), (5, 2000), scoring="f1"), LabelSearchCV(PELT())]
)
def test_the_detector_gets_the_labels(search, rng):
    x, marks = pd.Series(rng.normal(np.repeat([0, 2, 12, 10], 100))), pd.DataFrame({"ilocs": [200]})
    model = SktimeDetector(search).fit(x, marks)
    assert model.predict(x)["ilocs"].tolist() == [200]
    later = pd.Series(rng.normal(np.repeat([10, 0], 100)), range(400, 600))
    model.update(later[:50]).update(later[50:], pd.DataFrame({"ilocs": [50]}))
    assert model.predict(pd.concat([x, later]))["ilocs"].tolist() == [200, 500]
    every = pd.DataFrame({"ilocs": [100, 200, 300]})
    panel, y = pd.concat({"a": x, "b": x}).to_frame(), pd.concat({"a": marks, "b": every})
    found = SktimeDetector(search).fit(panel, y).predict(panel)
    assert found.groupby(level=0).size().tolist() == [1, 3]


def test_update_keeps_the_settings_unless_rows_are_corrected(rng):
    x = pd.Series(rng.normal(np.repeat([0, 6, 0], 100)), pd.date_range("2024", periods=300))
    model = SktimeDetector(RobustFPOP()).fit(x[:150])
    scale = model.detector_.scale_
    assert model.update(x[140:250]).detector_.scale_ == scale
    assert model.detector_.change_points_.tolist() == [100, 200]
    assert model.update(x[240:] + 0.1).detector_.scale_ != scale
