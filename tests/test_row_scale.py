"""A scale for each row: given, or found where the noise varies in size."""

import pickle

import numpy as np
import pandas as pd
import pytest
from naive import greedy
from naive import noise as naive
from naive.costs import least_squares
from naive.partition import best_objective, objective, weighted_location_cost
from naive.variants import VARIANTS, vary
from numpy.testing import assert_allclose, assert_array_equal
from registry import STEP, each, having
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skcpd import PELT, BinSeg, CROPSSearchCV, DeCAFS, RobustFPOP, SegmentNeighborhood
from skcpd._numerics._kernels import scale_path

LOSSES = ["biweight", "huber", "l1", "l2", "quantile"]


def sample(rng, n, variant="plain"):
    """Values, and scales that are drawn row by row or come in stretches."""
    scales = np.exp(rng.normal(0, 1.5, n))
    scales = scales if rng.random() < 0.5 else np.repeat(scales, 7)[:n].round(1) + 0.1
    levels = np.repeat(rng.normal(0, 4, n), n // 3)[:n]
    return vary(levels + scales * rng.standard_t(3, n), variant), scales


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("variant", VARIANTS)
def test_robust_fpop_is_exact(loss, variant, rng):
    for penalty in [0.5, 4, 15, rng.choice([1, 8, np.inf], 22)]:
        x, scales = sample(rng, 22, variant)
        model = RobustFPOP(loss, "precomputed", scale=scales, quantile=0.3)
        model.fit(np.c_[x, np.broadcast_to(penalty, 22)])
        cost = weighted_location_cost(x, scales, loss, 0.3)
        best = best_objective(cost, 22, penalty)
        assert model.objective_ == pytest.approx(best, abs=1e-6)
        assert objective(cost, 22, model.change_points_, penalty) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("variant", ["plain", "tied", "zeros"])
def test_long_series_agree_between_the_kernels_and_backwards(loss, variant, rng):
    x, scales = sample(rng, 3000, variant)

    def optimum(x, scales, penalty):
        model = RobustFPOP(loss, "precomputed", scale=scales, quantile=0.3)
        return model.fit(np.c_[x, np.broadcast_to(penalty, len(x))]).objective_

    forward = optimum(x, scales, 12)
    assert optimum(x[::-1], scales[::-1], 12) == pytest.approx(forward, rel=1e-9)
    assert optimum(x, scales, np.r_[0, np.full(2999, 12)]) == pytest.approx(forward, rel=1e-9)
    whole = weighted_location_cost(x, scales, loss, 0.3)(0, 200)
    assert optimum(x[:200], scales[:200], np.inf) == pytest.approx(whole)


@pytest.mark.parametrize("name", ["l2", "l1", "linear", "regression"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_costs_are_exact(name, variant, rng):
    (x, scales), (other, of_other) = sample(rng, 36, variant), sample(rng, 36, variant)
    if name in ("l2", "l1"):
        X, given = np.c_[x, other], np.c_[scales, of_other]
        parts = [weighted_location_cost(*column, name) for column in zip(X.T, given.T)]
    else:
        X, given = (x if name == "linear" else np.c_[x, other]), scales
        design = np.c_[np.ones(36), np.arange(36) if name == "linear" else other] / scales[:, None]
        parts = [lambda a, b: least_squares(design[a:b], (x / scales)[a:b])]

    def cost(start, stop):
        return sum(part(start, stop) for part in parts)

    model = PELT(name, 5, 3, scale=given).fit(X)
    assert model.objective_ == pytest.approx(best_objective(cost, 36, 5, 3), abs=1e-6)
    z = np.abs(X.reshape(36, -1)[:, : len(parts)] - model.signal_.reshape(36, -1))
    z /= given.reshape(36, -1)
    assert (z ** (1 if name == "l1" else 2)).sum() == pytest.approx(
        model.objective_ - 5 * len(model.change_points_), abs=1e-6
    )
    count = len(model.change_points_)
    counted = SegmentNeighborhood(name, count, 3, scale=given).fit(X)
    assert counted.objective_ + 5 * count == pytest.approx(model.objective_, abs=1e-6)


@pytest.mark.parametrize("variant", ["plain", "palindrome"])
def test_the_cusum_equals_its_twin(variant, rng):
    x, scales = sample(rng, 45, variant)

    def gain(start, split, stop):
        weights = 1 / scales[start:stop]
        scores = np.clip((x[start:stop] - np.median(x[start:stop])) * weights, -3, 3)
        is_before = np.arange(start, stop) < split
        contrast = is_before - weights[is_before].sum() / weights.sum()
        return (contrast @ scores) ** 2 / (contrast @ contrast)

    expected = greedy.binary_segmentation(gain, 45, 2, 2.5)
    found = BinSeg(penalty=2.5, min_segment_length=2, scale=scales).fit(x).splits_
    assert_allclose(found[["statistic", "position"]], expected)


@each([*having("penalty", "scale"), BinSeg("cusum"), PELT("linear")])
def test_equal_scales_are_one_scale(detector):
    x = np.r_[STEP, np.nan, STEP]
    one = clone(detector).set_params(penalty=6, scale=0.5).fit(x)
    many = detector.set_params(penalty=6, scale=np.where(np.isnan(x), np.nan, 0.5)).fit(x)
    assert_array_equal(many.change_points_, one.change_points_)
    assert many.objective_ == pytest.approx(one.objective_)
    assert_allclose(many.summary()["saving"], one.summary()["saving"])
    assert many.score(x) == pytest.approx(one.score(x), rel=0.02)


def test_a_series_of_scales_follows_the_index(rng):
    errors = pd.Series(rng.choice([0.1, 5], 200), pd.date_range("2024", periods=200))
    x = errors * rng.normal(size=200) + np.repeat([0, 0.5], [130, 70])
    assert_allclose(RobustFPOP(scale=errors[::-1]).fit(x).change_points_, [130], atol=4)
    search = GridSearchCV(RobustFPOP(scale=errors), {"penalty": [12]}, error_score="raise").fit(x)
    assert_allclose(search.best_estimator_.predict_change_points(x[100:]), [30], atol=4)
    assert_array_equal(search.best_estimator_.local_scale_, errors)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (RobustFPOP(scale=np.ones(39)), r"for each row \(40\)"),
        (RobustFPOP(scale=np.arange(40)), "holds 0 at row 0"),
        (RobustFPOP(scale=np.r_[np.ones(39), np.nan]), "holds nan at row 39"),
        (RobustFPOP(scale=np.geomspace(1, 1e20, 40)), "differ over"),
        (RobustFPOP(scale=pd.Series(1.0, np.arange(1, 41))), "index of scale"),
        (PELT("normal", scale=np.ones(40)), "cannot take one scale for each row"),
        (BinSeg("bounded_mean", scale=np.ones(40)), "cannot take one scale for each row"),
    ],
)
def test_bad_scales_are_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(pd.Series(STEP))


def noisy_level(rng):
    return np.r_[rng.normal(5, 0.1, 300), rng.normal(-200, 20, 120), rng.normal(5, 0.1, 200)]


@each([*having("penalty", "scale"), PELT("linear"), SegmentNeighborhood(n_change_points=2)])
def test_a_noisy_level_is_one_segment(detector, rng):
    found = [detector.fit(noisy_level(rng)).change_points_ for _ in range(10)]
    assert sum(len(c) == 2 and np.allclose(c, [300, 420], atol=2) for c in found) >= 8


def test_the_local_scale_is_reported_and_reproduces_the_fit(rng):
    x = noisy_level(rng)
    x[[7, 350]] = np.nan
    model = RobustFPOP().fit(x)
    assert isinstance(model.scale_, float)
    assert_allclose(model.local_scale_[[100, 360, 500]], [0.1, 20, 0.1], rtol=0.35)
    assert_allclose(model.segments_["spread"], [0.1, 20, 0.1], rtol=0.2)
    assert model.segments_["n_observed"].tolist() == [299, 119, 200]
    assert model.outliers_.sum() < 5
    again = RobustFPOP(penalty=model.penalty_, scale=model.local_scale_).fit(x)
    assert again.objective_ == pytest.approx(model.objective_)
    stored = pickle.loads(pickle.dumps(model))
    assert_array_equal(stored.predict(x), model.labels_)
    assert stored.predict_change_points(x[::-1][100:]).tolist() == [100, 220]
    assert len(stored.predict_change_points(rng.normal(0, 20, 300))) == 0
    assert_array_equal(RobustFPOP().fit(1e-7 * x + 3).change_points_, model.change_points_)
    assert CROPSSearchCV(RobustFPOP()).fit(x).change_points_.tolist() == [300, 420]


def test_a_scale_for_each_column_is_matched_by_name(rng):
    X = pd.DataFrame(rng.normal(0, [1, 100], (50, 2)), columns=["a", "b"])
    assert PELT(scale=pd.Series({"b": 100, "a": 1})).fit(X).scale_.tolist() == [1, 100]


def test_decafs_allows_for_a_noisy_stretch(rng):
    x = rng.normal(size=900) * np.repeat([1, 15, 1], 300)
    model = DeCAFS().fit(x)
    assert (len(model.change_points_), model.outliers_.sum()) == (0, 0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(size=1000),
        lambda rng: rng.standard_t(3, 1000),
        lambda rng: rng.normal(size=1000) + 50 * (rng.random(1000) < 0.05),
        lambda rng: rng.normal(0.3, 0.5, 1000).round(),
        lambda rng: rng.normal(np.repeat(rng.normal(0, 50, 50), 20)),
    ],
)
def test_noise_of_one_size_keeps_one_scale(draw, rng):
    assert sum(PELT().prepare(draw(rng)).data.row_scale is not None for _ in range(60)) <= 5


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_path_of_the_scale_equals_its_twin(variant, rng):
    x = vary(rng.normal(size=150) * np.repeat([1, 9, 2], 50), variant)
    symbols = scale_path.symbols_of(x, 0.77)[0]
    assert_array_equal(symbols, naive.symbols(x, 0.77))
    for n_states, penalty in [(16, 300), (32, 900), (48, 3000)]:
        costs = rng.integers(0, 400, (128, n_states)).astype(np.int16)
        prefix = np.vstack([np.zeros(n_states), costs[symbols].cumsum(axis=0)])

        def cost(start, stop, prefix=prefix):
            return (prefix[stop] - prefix[start]).min()

        changes = scale_path.changes_of_state(symbols, costs, penalty)
        best = best_objective(cost, len(symbols), penalty)
        assert naive.path_cost(symbols, costs, changes, penalty) == best
        on_blocks = best_objective(lambda a, b, f=cost: f(8 * a, 8 * b), len(symbols) // 8, penalty)
        assert not scale_path.may_change_state(symbols, costs, penalty, int(on_blocks))
        assert scale_path.may_change_state(symbols, costs, penalty, int(on_blocks) + 1)
