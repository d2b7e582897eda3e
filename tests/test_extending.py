"""Subclasses as users write them, with the hooks of the manual alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from registry import STEP, sample_for
from sklearn.base import clone

from skcpd import (
    CAPA,
    PELT,
    BinSeg,
    BottomUp,
    ClaSP,
    PiecewiseLinear,
    RobustFPOP,
    SegmentNeighborhood,
)
from skcpd.base import BaseDetector, PenalizedDetector, Segmentation, SeriesData
from skcpd.costs import COSTS, L2Cost, NormalCost
from skcpd.datasets import make_piecewise
from skcpd.panel import detect_many
from skcpd.patterns import StepDiscretizer
from skcpd.penalties import BICPenalty, CalibratedPenalty

DEPENDENT = make_piecewise(400, change_points=[150], step=6, phi=0.7, random_state=0).data


class BestSplit(PenalizedDetector):
    _multivariate = True

    def __init__(self, penalty="auto", scale="auto"):
        self.penalty = penalty
        self.scale = scale

    def _learn(self, data):
        super()._learn(data)
        self.first_scale_ = self.scale_

    def _segment(self, data, scale, penalty):
        z, left = (data.values - data.values.mean(axis=0)) / scale, np.arange(1, len(data))
        gains = (z.cumsum(axis=0)[:-1] ** 2).sum(axis=1) * len(z) / (left * left[::-1])
        surplus = gains - np.broadcast_to(penalty, len(z))[1:]
        return Segmentation.from_change_points(
            data, [surplus.argmax() + 1][: int(surplus.max() > 0)]
        )


# The penalty and the scale of release 0.1.0, for the settings that must keep them. Its score
# misled searches, and is corrected.
@pytest.mark.parametrize(
    ("settings", "released"),
    [
        ({"penalty": 20, "scale": 1}, [20, 1]),
        ({"penalty": "mbic", "scale": 2}, [17.974394, 2]),
        ({"penalty": BICPenalty(2), "scale": 1}, [23.965858, 1]),
    ],
)
def test_a_penalized_subclass_gives_the_released_results(settings, released):
    model = BestSplit(**settings).fit(DEPENDENT)
    assert model.change_points_.tolist() == [150]
    assert_allclose([model.penalty_, model.scale_], released, rtol=1e-6)


@pytest.mark.parametrize(
    "penalty", ["auto", "bic", CalibratedPenalty(0.2, n_resamples=9, random_state=0)]
)
def test_a_penalized_subclass_works_with_every_tool(penalty):
    model = BestSplit(penalty).fit(DEPENDENT)
    assert model.first_scale_ <= model.scale_
    assert model.summary()["position"].tolist() == [150]
    assert detect_many(model, {"a": DEPENDENT})["start"].tolist() == [0, 150]
    assert StepDiscretizer(model).fit(DEPENDENT).events_["position"].tolist() == [150]
    assert model.fit(np.c_[DEPENDENT, -DEPENDENT]).change_points_.tolist() == [150]


@pytest.mark.parametrize("parent", [RobustFPOP, PELT, BinSeg, BestSplit])
@pytest.mark.parametrize("hook", ["_search", "_segment"])
def test_an_overridden_hook_has_the_last_word(parent, hook, rng):
    def one_row_later(self, data, *settings):
        assert self.penalty_ > 0
        found = getattr(parent, hook)(self, data, *settings)
        return type(found)(**{**vars(found), "change_points": found.change_points + 1})

    x = np.repeat([0, 30], 500) + rng.uniform(size=1000)
    late = type("Late", (parent,), {hook: one_row_later})(scale=1).fit(x)
    assert late.change_points_.tolist() == late.predict_change_points(x).tolist() == [501]


@pytest.mark.parametrize("parent", [BinSeg, CAPA, ClaSP, PiecewiseLinear, SegmentNeighborhood])
def test_a_search_of_any_subclass_may_return_a_plain_segmentation(parent):
    def at_row_nine(self, data):
        return Segmentation.from_change_points(data, [9])

    model = type("Fixed", (parent,), {"_search": at_row_nine})().fit(DEPENDENT)
    assert model.change_points_.tolist() == model.predict_change_points(STEP).tolist() == [9]


@pytest.mark.parametrize("changes", [[0], [0, 5], [40], [41], [-1]])
def test_a_change_point_that_leaves_a_segment_empty_is_refused(changes):
    with pytest.raises(ValueError, match="never 0"):
        Segmentation.from_change_points(SeriesData(STEP[:, None], 40), changes)


@pytest.mark.parametrize("changes", [[0], [40], [9, 9], [20, 9]])
def test_a_segmentation_made_by_hand_is_checked_too(changes):
    class Careless(BaseDetector):
        def _search(self, data):
            return Segmentation(np.array(changes), np.zeros((len(changes) + 1, 1)))

    with pytest.raises(ValueError, match="must rise, from 1 to 39"):
        Careless().fit(STEP)


def test_change_points_may_come_in_any_order():
    result = Segmentation.from_change_points(SeriesData(np.arange(6.0)[:, None], 6), [4, 2, 4])
    assert result.change_points.tolist() == [2, 4]
    assert result.levels.ravel().tolist() == [0.5, 2.5, 4.5]


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize("search", [PELT, BinSeg, BottomUp])
def test_a_subclass_of_a_built_in_cost_is_asked(name, search, rng):
    class ByLength(COSTS[name]):
        def evaluate(self, segment):
            return 5.0 * (len(segment) > 24)

        def parameters(self, segment):
            return {"last": segment[-1, 0]}

    X = sample_for(name, 40, 1, rng)
    model = search(ByLength(), penalty=1).fit(X)
    assert (len(model.change_points_), model.objective_) == (1, 1)
    assert_array_equal(model.segments_["last"], X[model.segments_["end"] - 1, 0])


# The others look beyond a segment's own rows, which are all that `evaluate` is given.
@pytest.mark.parametrize("name", sorted(set(COSTS) - {"rank", "empirical", "ar"}))
def test_a_subclass_can_build_on_the_built_in_cost(name, rng):
    class Doubled(COSTS[name]):
        def evaluate(self, segment):
            return 2 * super().evaluate(segment)

    X = sample_for(name, 40, 3 if name == "l2" else 1, rng)
    plain, doubled = PELT(name, 3).fit(X), PELT(Doubled(), 6).fit(X)
    assert len(plain.change_points_)
    assert doubled.segments_.equals(plain.segments_)


def test_a_subclass_can_add_parameters_and_keep_the_kernel():
    class WithPeak(L2Cost):
        def parameters(self, segment):
            return {"peak": segment.max()}

    for model in [PELT(WithPeak()), SegmentNeighborhood(WithPeak())]:
        assert clone(model).fit(STEP).segments_["peak"].tolist() == [STEP[:23].max(), STEP.max()]


def test_a_subclass_can_declare_its_sizes():
    class Cautious(NormalCost):
        n_parameters, min_length = 5, 7

    model = PELT(Cautious(), "bic").fit(STEP)
    assert (model.penalty_, model.min_segment_length_) == (pytest.approx(6 * np.log(40)), 7)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"min_length": 0}, "'min_length' parameter of Mine"),
        ({"evaluate": lambda self, segment: None}, "must return one number"),
        ({"evaluate": lambda self, segment: segment.var(axis=1)}, "must return one number"),
        ({"parameters": lambda self, segment: {"start": 1.5}}, "has already"),
    ],
)
def test_mistakes_in_a_cost_are_named(members, message):
    with pytest.raises((ValueError, TypeError), match=message):
        PELT(type("Mine", (L2Cost,), members)()).fit(STEP)


def test_a_parameter_that_only_some_segments_have_is_kept():
    class Peaked(L2Cost):
        def parameters(self, segment):
            return {"peak": segment.max()} if segment.mean() > 4 else {}

    assert_array_equal(PELT(Peaked()).fit(STEP).segments_["peak"], [np.nan, STEP.max()])


@pytest.mark.parametrize(
    ("result", "message"),
    [([23], "must return a Segmentation"), (Segmentation(np.array([23]), np.zeros(2)), "a matrix")],
)
def test_mistakes_in_a_search_are_named(result, message):
    with pytest.raises((ValueError, TypeError), match=message):
        type("Mine", (BaseDetector,), {"_search": lambda self, data: result})().fit(STEP)
