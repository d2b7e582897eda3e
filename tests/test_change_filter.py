"""Only the changes that matter."""

import numpy as np
import pandas as pd
import pytest
from naive.variants import VARIANTS, vary
from numpy.testing import assert_allclose, assert_array_equal

from skcpd import PELT, ChangeFilter, DeCAFS, PiecewiseLinear, RobustFPOP, SeasonalDetector


def levels(values, length=40, sd=0.05):
    return np.random.default_rng(0).normal(np.repeat(values, length, axis=0), sd)


def merged_slowly(x, changes, least, share):
    """Drop the weakest step between the segments' means, until all are large enough."""
    changes = list(changes)
    while changes:
        means = np.array([part.mean() for part in np.split(x, changes)])
        strengths = np.abs(np.diff(means)) / np.maximum(least, share * np.abs(means[:-1]))
        if strengths.min() >= 1:
            break
        del changes[strengths.argmin()]
    return changes


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("least", "share"), [(0.71, 0), (1e-9, 0.37), (1.9, 0.11)])
def test_it_equals_merging_one_step_at_a_time(variant, least, share, rng):
    x = vary(rng.normal(size=60).cumsum(), variant).repeat(rng.integers(2, 9, 60))
    x = x + rng.normal(0, 1e-3, len(x))  # so that no two steps tie
    model = ChangeFilter(PELT(penalty=0.01, scale=1), min_step=least, min_relative_step=share).fit(
        x
    )
    expected = merged_slowly(x, model.detector_.change_points_, least, share)
    assert_array_equal(model.change_points_, expected)
    assert_allclose(
        model.segments_["level"], [part.mean() for part in np.split(x, expected)], atol=1e-12
    )
    assert (model.summary()["size"].abs() >= least).all()


def test_small_steps_may_add_up_to_one_that_counts():
    model = ChangeFilter(RobustFPOP(), min_step=1).fit(levels([0, 0.6, 1.2, 1.8]))
    assert len(model.detector_.change_points_) == 3
    assert len(model.change_points_) == 1


def test_a_step_of_exactly_the_bound_counts():
    x = np.repeat([100.0, 105, 105.1], 20)
    assert ChangeFilter(PELT(), min_relative_step=0.05).fit(x[:40]).change_points_.tolist() == [20]


@pytest.mark.parametrize(("direction", "expected"), [("up", [40, 120]), ("down", [80])])
def test_a_direction_leaves_the_fit_alone(direction, expected):
    x = levels([0, 5, 1, 3])
    model = ChangeFilter(RobustFPOP(), direction=direction).fit(x)
    assert model.change_points_.tolist() == expected
    assert_array_equal(model.signal_, model.detector_.signal_)
    table = model.detector_.summary().query("position in @expected").reset_index(drop=True)
    # A direction is final only once the segment after it has ended.
    pd.testing.assert_frame_equal(
        *(each.drop(columns="is_final") for each in (model.summary(), table))
    )
    assert model.predict_change_points(-x).tolist() == sorted({40, 80, 120} - set(expected))


def test_a_short_segment_joins_the_nearer_level_and_does_not_move_it():
    x = levels([0, 9, 8, 50, 8], [40, 5, 40, 6, 40])
    model = ChangeFilter(RobustFPOP(), min_segment_length=10, min_step=0.5).fit(x)
    assert model.change_points_.tolist() == [40]
    assert_allclose(model.segments_["level"], [0, 8], atol=0.05)


@pytest.mark.parametrize("detector", [PELT(), RobustFPOP()], ids=repr)
def test_each_column_has_its_own_bound(detector):
    X = pd.DataFrame(levels([[0, 0], [2, 0], [2, 2], [2, 40]]), columns=["a", "b"])
    model = ChangeFilter(detector, min_step={"b": 10, "a": 1}).fit(X)
    assert model.summary()[["position", "columns"]].to_numpy().tolist() == [
        [40, ["a"]],
        [120, ["b"]],
    ]


@pytest.mark.parametrize("detector", [DeCAFS(), PiecewiseLinear(jumps=True)], ids=repr)
def test_a_fit_that_varies_keeps_its_small_jumps(detector):
    x = levels([0, 1, 9], 100) + np.arange(300) / 500
    model = ChangeFilter(detector, min_step=4).fit(x)
    assert model.change_points_.tolist() == [200]
    assert_allclose(model.summary()["size"], 8, atol=0.2)
    assert_array_equal(model.signal_, model.detector_.signal_)


@pytest.mark.parametrize("is_outside", [True, False])
def test_under_a_season_the_steps_are_those_without_it(is_outside):
    x = levels([100, 101, 110, 100], 250, 0.2) + 20 * np.sin(np.arange(1000) * np.pi / 12)
    bounds = {"min_relative_step": 0.05, "direction": "up"}
    outside = ChangeFilter(SeasonalDetector(), **bounds)
    model = (outside if is_outside else SeasonalDetector(ChangeFilter(RobustFPOP(), **bounds))).fit(
        x
    )
    assert model.change_points_.tolist() == [500]
    assert_allclose(model.summary()["size"], 9.5, atol=0.1)
    assert np.abs(x - model.signal_).max() < 1.5
    assert model.periods_.tolist() == [24]
    assert np.isfinite(model.score(x))


@pytest.mark.parametrize("step", [[1, 2], [-1], {"a": 1}])
def test_bad_steps_are_named(step):
    with pytest.raises(ValueError, match="min_step"):
        ChangeFilter(PELT(), min_step=step).fit(levels([0, 1]))
