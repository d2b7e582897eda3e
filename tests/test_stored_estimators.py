"""Pickles of every released format must load and go on working.

A release that raises FORMAT_VERSION adds a file, by running this module with the lowest supported
dependencies. Files are never rewritten. Format 1 has a second file, with the workflows that its
first lacks; release 0.1.0 wrote both.
"""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from registry import DETECTORS, PENALTIES, sample_for
from sklearn.base import clone
from stored_workflows import observe_workflow, workflows

import skcpd
from skcpd import (
    BOCPD,
    PELT,
    AutoDetector,
    AutoMonitor,
    BinSeg,
    CROPSSearchCV,
    DeCAFS,
    DelayModelMLE,
    FOCuS,
    LogScale,
    RobustFPOP,
)
from skcpd.base._detector import FORMAT_VERSION, BaseDetector
from skcpd.costs import COSTS
from skcpd.cycles import cycle_times
from skcpd.datasets import make_piecewise
from skcpd.patterns import OptiGrid, StepDiscretizer
from skcpd.preprocessing import PastChangeFeatures
from skcpd.regimes import RegimeClustering, SemiMarkovModel

FOLDER = Path(__file__).parent / "data"
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def observe(estimator, later):
    """What a user would do with it next."""
    if (observed := observe_workflow(estimator, later)) is not None:
        return observed
    if hasattr(estimator, "partial_fit"):
        return [estimator.partial_fit(later).alarms_, estimator.signal_]
    if hasattr(estimator, "coefficients"):
        return [estimator.predict(later), estimator.coefficients()["std_error"].to_numpy()]
    if hasattr(estimator, "change_points_"):
        return [
            estimator.predict(later),
            estimator.signal_,
            estimator.summary()["lower"].to_numpy(),
        ]
    if hasattr(estimator, "parts_in"):
        stops = hasattr(estimator, "stops_")
        return [estimator.regimes_.to_numpy(), estimator.parts_in(500, clock_time=stops).median]
    return [
        pd.DataFrame(
            getattr(estimator, "predict", getattr(estimator, "transform", None))(later)
        ).to_numpy()
    ]


def with_their_own_data():
    rng = np.random.default_rng(0)
    for cost in COSTS:
        yield PELT(cost, 10), sample_for(cost, 160, 1 if cost == "ar" else 2, rng)
    for detector in [PELT(), BinSeg("esac"), RobustFPOP(), DeCAFS()]:
        X = sample_for("l2", 160, 3, rng)
        X[::3, 1] = np.nan
        yield detector, X
    for model, width in [("poisson", 1), ("bernoulli", 1), ("multivariate", 2)]:
        yield BOCPD(model, max_run_length=50), sample_for(model, 160, width, rng)
    yield FOCuS("poisson"), sample_for("poisson", 160, 1, rng)
    t = np.arange(160)
    wave = 5 * np.sin(t * np.pi / 4) + 6 * (t % 80 >= 50)
    yield AutoMonitor(n_warmup=40, period=8), rng.normal(np.column_stack([wave, -wave]))
    yield AutoDetector(), rng.normal(wave + t)
    yield RobustFPOP(), rng.normal(30.0 * (t % 80 >= 60), np.where(t % 80 < 40, 0.1, 3))


def store():
    values = make_piecewise(160, change_points=[40, 78, 120], step=6, random_state=0).data + 50
    frame = pd.DataFrame({"flow": values}, pd.date_range("2024", periods=160))
    others = [
        CROPSSearchCV(DETECTORS[0]),
        StepDiscretizer(),
        DelayModelMLE(wear=True),
        LogScale(RobustFPOP()),
        skcpd.Roughness(PELT(penalty=3)),
        PastChangeFeatures(),
        OptiGrid(),
        SemiMarkovModel(random_state=0),
    ]
    fitted = list(workflows())
    for estimator in [*DETECTORS, *PENALTIES, *others]:
        for stop in [80, 9] if hasattr(estimator, "partial_fit") else [80]:  # 9 is in the warm-up
            fitted.append((clone(estimator).fit(frame[:stop]), frame[stop:]))
    fitted += [(estimator.fit(X[:80]), X[80:]) for estimator, X in with_their_own_data()]
    for detector in [RobustFPOP(), DeCAFS(), skcpd.SpikeFilter(PELT()), AutoDetector()]:
        fitted.append((detector.fit(frame[:60]).update(frame[60:100]), frame[100:]))
    for detector in [RobustFPOP(), PELT("normal"), skcpd.ClaSP(8), None]:
        fitted.append((RegimeClustering(detector).fit(frame[:130]), frame[90:]))
    waits = np.tile(values, 3) + 9000 * (np.arange(480) % 100 == 99)
    table = cycle_times({"time": waits.cumsum()})
    fitted.append((SemiMarkovModel(random_state=0).fit(table), table))
    lagged = frame.shift().assign(row=np.arange(160))
    fitted.append((skcpd.SegmentedRegressor().fit(lagged[:80], values[:80]), lagged[70:]))
    cases = [
        (stored := pickle.dumps(estimator), later, observe(pickle.loads(stored), later))
        for estimator, later in fitted
    ]
    with gzip.open(FOLDER / f"stored_format_{FORMAT_VERSION}.pickle.gz", "xb") as file:
        pickle.dump(cases, file)


def stored_cases(version):
    files = sorted(FOLDER.glob(f"stored_format_{version}[._]*gz"))
    return [case for file in files for case in pickle.loads(gzip.decompress(file.read_bytes()))]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stored_estimators_go_on_working(version):
    cases = stored_cases(version)
    assert len(cases) > 40
    for stored, later, expected in cases:
        estimator = pickle.loads(stored)
        if version == 1 and isinstance(estimator, PELT) and estimator.n_features_in_ > 1:
            # Corrected: the intervals of several columns took their noise as independent.
            expected = expected[:2]
        for now, then in zip(observe(estimator, later), expected):
            assert_allclose(now, then, rtol=1e-6, err_msg=repr(estimator))
        assert_array_equal(list(clone(estimator).get_params()), list(estimator.get_params()))


@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stored_detectors_take_further_rows(version):
    count = 0
    for stored, later, _ in stored_cases(version):
        if isinstance(model := pickle.loads(stored), BaseDetector) and hasattr(model, "update"):
            scale, n_rows = model.scale_, len(model.labels_) + len(later)
            assert len(model.update(later).labels_) == n_rows, model
            assert_array_equal(model.scale_, scale)
            count += 1
    assert count > 15


def test_the_current_format_has_every_estimator():
    stored = {type(pickle.loads(case[0])) for case in stored_cases(FORMAT_VERSION)}
    packages = [skcpd, skcpd.patterns, skcpd.preprocessing, skcpd.regimes, skcpd.sktime]
    public = [getattr(package, name) for package in packages for name in package.__all__]
    assert {each for each in public if hasattr(each, "fit")} <= stored


def test_format_1_gains_the_spread_and_keeps_its_one_scale():
    model = pickle.loads(stored_cases(1)[0][0])
    assert model.segments_["n_observed"].sum() == 80
    assert (model.segments_["spread"] > 0).all()
    assert model.local_scale_ is None


if __name__ == "__main__":
    store()
