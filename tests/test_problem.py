"""The problem, the segment model and the noise model, as tools use them."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from registry import DETECTORS, STEP, each, having
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skcpd import PELT, CROPSSearchCV, PiecewiseLinear, RobustFPOP, SpikeFilter
from skcpd.base import BaseDetector, NoiseModel, automatic_penalty
from skcpd.cycles import compare_segmentations
from skcpd.datasets import make_piecewise
from skcpd.panel import detect_many
from skcpd.penalties import BICPenalty, CalibratedPenalty
from skcpd.plotting import SegmentationDisplay
from skcpd.sktime import OutlierCleaner

DEPENDENT = make_piecewise(600, 2, step=8, phi=0.7, random_state=0).data + 100


@each([each for each in DETECTORS if isinstance(each, BaseDetector)])
def test_a_problem_has_the_segmentation_of_fit_and_predict(detector):
    x, before = STEP + 20, pickle.dumps(detector)
    prepared = detector.prepare(x).segmentation().change_points
    assert pickle.dumps(detector) == before
    assert_array_equal(prepared, detector.fit(x).change_points_)
    assert_array_equal(detector.get_problem().segmentation().change_points, prepared)
    assert_array_equal(
        detector.get_problem(x[::-1]).segmentation().change_points,
        detector.predict_change_points(x[::-1]),
    )


@each([*having("penalty"), PELT("linear"), PELT("rank"), PELT("normal")])
def test_the_automatic_penalty_is_a_pure_function_of_the_problem(detector):
    problem = detector.prepare(DEPENDENT)
    before = pickle.dumps(problem.detector), problem.scale.tolist()
    choice = automatic_penalty(problem)
    assert (pickle.dumps(problem.detector), problem.scale.tolist()) == before
    detector.fit(DEPENDENT)
    assert (choice.penalty, choice.scale[0]) == (detector.penalty_, detector.scale_)
    solved = replace(problem, scale=choice.scale).solve(choice.penalty)
    assert_array_equal(solved.change_points, detector.change_points_)


def test_solving_on_some_rows_treats_the_others_as_missing():
    rows = np.flatnonzero(np.arange(600) % 3)
    problem = PELT("linear", scale=1).prepare(DEPENDENT)
    masked = np.where(np.arange(600) % 3, DEPENDENT, np.nan)
    expected = PELT("linear", 30, scale=1).fit(masked).change_points_
    assert_array_equal(rows[problem.solve(30, rows).change_points], expected)
    for penalty in [np.nan, -1, "bic"]:
        with pytest.raises(ValueError, match="zero, positive or infinite"):
            problem.solve(penalty)
    for bad in [rows[:0], rows[::-1], [3, 3], [-1, 4], [600], [0.5]]:
        with pytest.raises(ValueError, match="from 0 to 599"):
            problem.solve(30, bad)


def test_a_problem_and_its_detector_do_not_alter_each_other():
    model = PELT().fit(STEP)
    problem = model.get_problem(STEP)
    model.get_problem().segmentation().change_points[0] = 5
    assert model.summary()["position"].tolist() == [23]
    model.fit(STEP * 1e3)
    assert pickle.loads(pickle.dumps(problem)).segmentation().change_points.tolist() == [23]


def test_every_source_of_the_noise_model_finds_the_autocorrelation():
    truth = make_piecewise(20_000, 0, phi=0.6, random_state=0).data[:, None]
    centred = truth[:, 0] - truth.mean()
    usual = centred[1:] @ centred[:-1] / (centred @ centred)
    sampled = NoiseModel.from_sample(truth, np.ones(1), keeps_values=True)
    assert sampled.phi == pytest.approx(usual, abs=0.002)
    assert NoiseModel.from_residuals(truth, 0 * truth).phi == pytest.approx(usual, abs=0.005)
    assert NoiseModel.from_differences(truth).phi == pytest.approx(usual, abs=0.05)
    assert RobustFPOP().fit(truth).get_problem().noise.phi == pytest.approx(usual, abs=0.02)
    rng = np.random.default_rng(0)
    for again in [sampled.resample(20_000, rng), sampled.simulate(np.arange(20_000), rng)]:
        assert NoiseModel.from_residuals(again, 0 * again).phi == pytest.approx(usual, abs=0.04)


@pytest.mark.parametrize("cost", ["rank", "poisson", "gamma"])
def test_the_noise_scale_is_no_placeholder(cost, rng):
    counts = pd.Series(rng.poisson(np.repeat([2500, 3000], 200)) * 1.0)
    assert_allclose(PELT(cost).fit(counts).get_problem().noise.scale, 52, rtol=0.2)
    assert OutlierCleaner(PELT(cost)).fit_transform(counts).equals(counts)


def nested(detector):
    inner = Pipeline([("skip", "passthrough"), ("detector", detector)])
    return make_pipeline(FunctionTransformer(np.negative), inner)


@pytest.mark.parametrize(
    "estimator",
    [
        nested(RobustFPOP()),
        CROPSSearchCV(nested(make_pipeline(BICPenalty(), PELT(penalty="precomputed")))),
        nested(CROPSSearchCV(PELT())),
        GridSearchCV(nested(RobustFPOP()), {"pipeline__detector__penalty": [20]}),
    ],
)
def test_every_tool_finds_the_detector_inside(estimator):
    X = pd.DataFrame({"a": STEP + 20})
    assert detect_many(estimator, X)["start"].tolist() == [0, 23]
    assert compare_segmentations([estimator], X)["n_change_points"].item() == 1
    display = SegmentationDisplay.from_estimator(clone(estimator).fit(X), X)
    assert display.change_points.tolist() == [23]
    assert_array_equal(display.data, -X)


@each([each for each in DETECTORS if isinstance(each, BaseDetector)])
def test_a_problem_gives_one_answer(detector):
    x = make_piecewise(500, 3, step=4, phi=0.8, random_state=4).data + 50
    problem = detector.prepare(x)
    first = problem.segmentation()
    expected = first.change_points.tolist(), first.levels.tolist(), problem.misfit(first)
    first.change_points[:], first.levels[:] = 1, 0
    problem.detector.fit(STEP + 20)
    again = problem.segmentation()
    assert (again.change_points.tolist(), again.levels.tolist(), problem.misfit(again)) == expected


def test_a_random_penalty_is_drawn_once_and_shown_on_the_detector():
    problem = RobustFPOP(penalty=CalibratedPenalty(0.5, n_resamples=3)).prepare(DEPENDENT)
    penalties = {(problem.segmentation().cost, problem.detector.penalty_) for _ in range(3)}
    assert len(penalties) == 1


@each([*having("penalty"), PiecewiseLinear(jumps=True)])
@pytest.mark.parametrize("width", [1, 2])
def test_solve_reads_no_penalty_but_its_argument(detector, width):
    rng = np.random.default_rng(1)
    x = rng.normal(0, np.repeat([1, 6], 300)) + np.repeat([0, 25, 0], [400, 100, 100])
    X = np.column_stack([x, x[::-1]])[:, :width]
    expected = clone(detector).set_params(penalty=20).fit(X).change_points_
    choices = []
    for own in ["auto", "bic", 1e6]:
        problem = detector.set_params(penalty=own).prepare(X)
        problem.segmentation()
        assert_array_equal(problem.solve(20).change_points, expected)
        choices.append(automatic_penalty(problem).penalty)
    assert len(set(choices)) == 1


def test_the_tools_of_a_problem_name_a_wrong_argument():
    problem = RobustFPOP().prepare(STEP)
    with pytest.raises(TypeError, match="misfit takes a Segmentation"):
        problem.misfit([23])
    with pytest.raises(TypeError, match="fitted_detector takes a Segmentation"):
        problem.fitted_detector(20, [23])
    with pytest.raises(TypeError, match="the problem of a penalised detector"):
        automatic_penalty(SpikeFilter(PELT()).prepare(STEP))
