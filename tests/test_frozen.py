"""A frozen detector keeps its learned settings inside every wrapper and adapter."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.forecasting.naive import NaiveForecaster

from skcpd import (
    BOCPD,
    PELT,
    AutoDetector,
    ChangeFilter,
    CROPSSearchCV,
    DelayModelMLE,
    LogScale,
    RobustFPOP,
    SeasonalDetector,
    SpikeFilter,
)
from skcpd.cycles import compare_segmentations
from skcpd.panel import detect_many
from skcpd.patterns import StepDiscretizer
from skcpd.preprocessing import PastChangeFeatures
from skcpd.regimes import RegimeClustering
from skcpd.sktime import OutlierCleaner, RegimeForecaster, SktimeDetector

RNG = np.random.default_rng(0)
TRAINING = RNG.normal(np.repeat([100, 140], [70, 130]), 3)
# A detector that learned anew would see the step at 50, which the training noise hides.
LATER = RNG.normal(np.repeat([100, 100.5, 150], [50, 60, 40]), 0.05)
DETECTORS = [RobustFPOP(), PELT(), CROPSSearchCV(PELT()), SpikeFilter(PELT()), AutoDetector()]


@pytest.fixture(params=DETECTORS, ids=repr)
def frozen(request):
    """Nothing may alter it."""
    estimator = FrozenEstimator(clone(request.param).fit(TRAINING))
    before = estimator.summary(), estimator.get_params(deep=True)["estimator"].get_params()
    yield estimator
    assert estimator.summary().equals(before[0])
    assert repr(estimator.estimator.get_params()) == repr(before[1])


@pytest.mark.parametrize(
    "wrap", [ChangeFilter, SpikeFilter, SeasonalDetector, lambda d: ChangeFilter(SpikeFilter(d))]
)
def test_a_wrapper_reports_its_own_series_under_the_frozen_settings(wrap, frozen):
    model = clone(wrap(frozen)).fit(LATER)
    assert model.change_points_.tolist() == model.summary()["position"].tolist() == [110]
    assert model.detector_.change_points_.tolist() == [110]
    assert (model.scale_, model.penalty_) == (frozen.scale_, frozen.penalty_)
    assert len(model.diagnose()) == 6
    assert pickle.loads(pickle.dumps(model)).predict_change_points(TRAINING).tolist() == [70]


def test_a_log_scale_takes_a_detector_frozen_on_logarithms():
    model = LogScale(FrozenEstimator(RobustFPOP().fit(np.log(TRAINING)))).fit(LATER)
    assert model.change_points_.tolist() == [110]
    assert model.outliers_.shape == LATER.shape


def test_every_adapter_uses_the_frozen_settings(frozen):
    later = pd.Series(LATER)
    assert detect_many(frozen, {"a": LATER})["start"].tolist() == [0, 110]
    assert SktimeDetector(frozen).fit(later).predict(later)["ilocs"].tolist() == [110]
    assert compare_segmentations([frozen], LATER)["n_change_points"].item() == 1
    assert DelayModelMLE(frozen).fit(LATER).change_points_.tolist() == [110]
    assert RegimeClustering(detector=frozen).fit(LATER).segments_["start"].tolist() == [0, 110]
    assert PastChangeFeatures(frozen).fit_transform(LATER)[100, 0] > 90
    assert OutlierCleaner(frozen).fit_transform(later).equals(later)
    forecaster = RegimeForecaster(frozen, NaiveForecaster("mean"), strategy="last_regime")
    assert_allclose(forecaster.fit(later).predict([1]), LATER[110:].mean())
    if not isinstance(frozen.estimator, CROPSSearchCV):
        assert StepDiscretizer(frozen).fit(LATER).events_["position"].tolist() == [110]


def test_a_frozen_pipeline_keeps_its_scaler():
    pipeline = make_pipeline(StandardScaler(), RobustFPOP()).fit(TRAINING[:, None])
    table = detect_many(FrozenEstimator(pipeline), pd.DataFrame({"a": LATER}))
    assert table["start"].tolist() == [0, 110]
    assert isinstance(pipeline[0].transform(LATER[:, None]), np.ndarray)
    assert pipeline[-1].change_points_.tolist() == [70]


def test_a_frozen_monitor_is_replayed_and_not_fed():
    monitor = BOCPD().fit(TRAINING)
    frozen, expected = FrozenEstimator(monitor), monitor.predict_change_points(LATER)
    assert_array_equal(detect_many(frozen, {"a": LATER})["start"][1:], expected)
    assert_array_equal(ChangeFilter(frozen).fit(LATER).change_points_, expected)
    SktimeDetector(frozen).fit(pd.Series(LATER)[:99]).update(pd.Series(LATER)[99:])
    PastChangeFeatures(frozen).fit_transform(LATER)
    assert monitor.n_samples_seen_ == len(TRAINING)


def test_a_frozen_season_keeps_its_phase(rng):
    t = np.arange(900)
    y = pd.Series(
        rng.normal(9 * np.sin(t * np.pi / 12)), pd.date_range("2024", periods=900, freq="h")
    )
    seasonal = SeasonalDetector().fit(y[:400])
    model = ChangeFilter(FrozenEstimator(seasonal)).fit(y[405:650])
    assert_allclose(model.seasonal_, 9 * np.sin(t[405:650] * np.pi / 12), atol=1)
    assert_array_equal(model.transform(y[655:]), seasonal.transform(y[655:]))


def test_there_is_no_penalty_path_of_a_frozen_detector():
    fitted = PELT().fit(TRAINING)
    with pytest.raises(TypeError, match="frozen detector keeps its penalty"):
        CROPSSearchCV(FrozenEstimator(fitted)).fit(LATER)
    assert fitted.penalty == "auto"
