"""Wrappers compose: each ordered pair of them works around any detector."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skcpd import (
    CAPA,
    PELT,
    AutoDetector,
    BinSeg,
    ChangeFilter,
    ClaSP,
    CROPSSearchCV,
    DeCAFS,
    LogScale,
    PiecewiseLinear,
    RobustFPOP,
    SeasonalDetector,
    SpikeFilter,
)
from skcpd.base import SeriesData
from skcpd.datasets import make_piecewise
from skcpd.exceptions import MisfitWarning
from skcpd.panel import detect_many
from skcpd.penalties import BICPenalty

WRAPPERS = {
    "filter": ChangeFilter,
    "log": LogScale,
    "season": lambda detector: SeasonalDetector(detector, period=7),
    "spikes": SpikeFilter,
}
PAIRS = pytest.mark.parametrize(("outer", "inner"), list(product(WRAPPERS, repeat=2)))
PENALIZED = [RobustFPOP(), PELT(), BinSeg(), DeCAFS(), PiecewiseLinear(jumps=True)]


def around(detectors):
    return pytest.mark.parametrize("detector", detectors, ids=repr, indirect=True)


def wrapped(outer, inner, detector):
    return WRAPPERS[outer](WRAPPERS[inner](detector))


def series(levels, lengths, seed=0):
    return np.random.default_rng(seed).normal(np.repeat(levels, lengths), 0.3)


X = series([100, 110, 95], [90, 80, 70])
LATER = series([104, 96], [60, 100], seed=1)


@PAIRS
@around([*PENALIZED, CROPSSearchCV(PELT()), AutoDetector()])
def test_a_pair_fits_predicts_and_is_stored(outer, inner, detector):
    dated = pd.Series(X, pd.date_range("2024", periods=len(X)))
    model = wrapped(outer, inner, detector).fit(dated)
    table = model.summary()
    alone = clone(detector).fit(dated).change_points_.tolist()
    assert model.change_points_.tolist() == table["position"].tolist() == alone
    assert_allclose(table.set_index("position")["size"][[90, 170]], [10, -15], atol=1.5)
    assert_allclose(model.signal_, np.repeat([100, 110, 95], [90, 80, 70]), atol=1.5)
    assert_array_equal(model.predict(dated), model.labels_)
    assert model.predict_change_points(LATER).tolist() == [60]

    stored = pickle.loads(pickle.dumps(model))
    assert stored.summary().equals(table)
    assert_array_equal(stored.transform(LATER), model.transform(LATER))
    assert stored.score(LATER) == model.score(LATER)


@PAIRS
@around(PENALIZED)
def test_a_penalty_column_reaches_the_detector_through_a_pair(outer, inner, detector):
    model = wrapped(outer, inner, detector.set_params(penalty="precomputed"))
    pipeline = make_pipeline(BICPenalty(3), model).fit(X[:, None])
    assert model.penalty_ == pipeline[0].penalty_
    assert model.change_points_.tolist() == [90, 170]
    assert pipeline.predict(LATER[:, None]).tolist() == [0] * 60 + [1] * 100
    assert len(pipeline.get_feature_names_out()) == 1
    forbidding = np.where(np.arange(len(X)) < 130, np.inf, 20)
    assert model.fit(np.c_[X, forbidding]).change_points_.min() >= 130


@PAIRS
@around([RobustFPOP(), PELT("normal"), RobustFPOP(scale=0.5), AutoDetector()])
def test_the_problem_of_a_pair_has_the_model_and_the_noise_inside(outer, inner, detector):
    x = make_piecewise(400, 2, step=10, phi=0.7, random_state=0).data + 100
    model = wrapped(outer, inner, detector)
    prepared, fitted = model.prepare(x), model.fit(x).get_problem()
    core = model.detector_.detector_.get_problem()
    assert core.noise.phi[0] > 0.4 or "scale" in repr(detector)
    for problem in (prepared, fitted):
        assert_array_equal(problem.noise.phi, core.noise.phi)
        assert_array_equal(problem.noise.scale, core.noise.scale)
        assert problem.scale_is_given == core.scale_is_given
        evidence = problem.model.evidence(problem.data, problem.segmentation(), problem.scale)
        assert [each.saving for each in evidence] == model.summary()["saving"].tolist()


STAIRS = series([100, 103, 106, 109, 112, 130, 112, 140], [60, 60, 60, 60, 60, 8, 60, 60])


@PAIRS
@around([RobustFPOP(), PELT(), AutoDetector()])
@pytest.mark.parametrize(
    "bounds",
    [{"min_step": 5}, {"min_relative_step": 0.05, "min_segment_length": 20, "direction": "up"}],
)
def test_a_filter_merges_through_a_pair_as_around_the_detector_alone(
    outer, inner, detector, bounds
):
    model = ChangeFilter(wrapped(outer, inner, detector), **bounds).fit(STAIRS)
    table, levels = model.summary(), model.segments_["level"].to_numpy()
    assert (table["position"] < 300).any()  # only the sum of small steps is large enough
    assert (table["size"].abs() >= bounds.get("min_step", 0)).all()
    assert (np.abs(np.diff(levels)) >= bounds.get("min_relative_step", 0) * levels[:-1]).all()
    assert model.segments_["length"].min() >= bounds.get("min_segment_length", 1)
    assert table["position"].tolist()[-1] == 368
    assert_array_equal(model.predict(STAIRS), model.labels_)


@pytest.mark.parametrize("outer", ["log", "season", "spikes", "filter"])
@around([PELT(), DeCAFS(), PiecewiseLinear(jumps=True), CAPA(), ClaSP(5), AutoDetector()])
@pytest.mark.parametrize("width", [1, 2])
def test_a_filter_keeps_its_minimum_inside_and_outside_another_wrapper(outer, detector, width):
    X = np.column_stack([STAIRS, STAIRS + series([0], [len(STAIRS)], seed=1)])[:, :width]
    for model in [
        WRAPPERS[outer](ChangeFilter(detector, min_segment_length=20)),
        ChangeFilter(WRAPPERS[outer](detector), min_segment_length=20),
    ]:
        table = model.fit(X).summary()
        assert table["position"].tolist() == model.change_points_.tolist()
        if width > 1:
            table = table[table["columns"].map(lambda moved: "x0" in moved).astype(bool)]
        assert np.diff([0, *table["position"], len(X)]).min() >= 20


def test_a_filter_bounds_the_steps_of_the_series_that_it_is_given():
    x = np.exp(series(np.log([10, 20, 1000, 1100]) * 30, 80) / 30)
    assert ChangeFilter(LogScale(PELT()), min_step=50).fit(x).change_points_.tolist() == [160, 240]
    assert LogScale(ChangeFilter(PELT(), min_step=0.5)).fit(x).change_points_.tolist() == [80, 160]


def test_a_filter_around_another_keeps_the_bounds_of_both():
    model = ChangeFilter(ChangeFilter(PELT(), direction="down"), min_step=5).fit(STAIRS)
    assert model.change_points_.tolist() == [308]


def test_a_misfit_inside_wrappers_is_reported_once(rng):
    ramp, model = rng.normal(100 + np.arange(500) / 10), LogScale(SpikeFilter(RobustFPOP()))
    with pytest.warns(MisfitWarning) as caught:
        model.fit(ramp)
    problem = model.get_problem()
    assert [str(each.message) for each in caught] == [problem.misfit(problem.segmentation())]
    with pytest.warns(MisfitWarning, match="2 of 2 series") as caught:
        detect_many(model, {"a": ramp, "b": ramp})
    assert len(caught) == 1


@pytest.mark.parametrize("outer", WRAPPERS)
def test_replaced_spikes_are_the_outliers_of_an_outer_wrapper_too(outer):
    spiked = np.where(np.arange(len(X)) == 40, 150, X)
    model = wrapped(outer, "spikes", RobustFPOP()).fit(spiked)
    assert model.outliers_[40]


def test_a_series_of_another_width_is_refused():
    model = SpikeFilter(PELT()).fit(X)
    with pytest.raises(ValueError, match=r"2 column.s., but SpikeFilter was fitted on 1"):
        model.get_problem(SeriesData(np.c_[X, X], len(X)))
