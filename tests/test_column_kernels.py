"""The compiled routines for several columns, against their slow twins."""

import importlib

import numpy as np
import pytest
from interruption import assert_answers_ctrl_c
from naive import columns as naive
from naive.partition import best_objective, objective
from naive.variants import VARIANTS, vary
from numpy.testing import assert_allclose, assert_array_equal
from registry import sample_for, settled_cost

from skcpd import PELT, BinSeg, SegmentNeighborhood
from skcpd._native._cpu import supported_levels
from skcpd._numerics._kernels.differences import block_sums, count_spikes
from skcpd._numerics.differences import may_vary_in_scale
from skcpd._numerics.gaps import carry_forward
from skcpd._numerics.local_scale import local_scale
from skcpd._numerics.quadratic_form import Spectrum
from skcpd._numerics.standardize import noise_scales
from skcpd.base._kernels.contrasts import batch_innovations, haar_sums, row_sums
from skcpd.offline import _shared_means

ADDITIVE = ["l2", "l1", "poisson", "bernoulli", "gamma", "variance", "linear", "empirical"]


def with_gaps(X, rng, share=0.3):
    """The first column stays whole, and the last starts late."""
    X = X.copy()
    X[:, 1:][rng.random(X[:, 1:].shape) < share] = X[: len(X) // 3, -1] = np.nan
    return X


def steps(rng, n, d, size):
    return (
        rng.normal(size=(n, d)) + size * rng.normal(size=(6, d))[np.sort(rng.integers(6, size=n))]
    )


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("seed", range(6))
def test_shared_means_reach_the_optimum(variant, seed):
    rng = np.random.default_rng(seed)
    n, d, min_length = rng.integers(60, 150), [2, 3, 9, 20][seed % 4], [1, 2, 11][seed % 3]
    X = vary(steps(rng, n, d, [0.3, 1, 50][seed // 2]), variant)
    X = with_gaps(X, rng) if seed % 2 else X
    scale = rng.choice([0.5, 1, 3], (n, d)) if seed > 3 else np.ones((n, d))
    penalty = np.full(n, 1.5 * d + 3)
    if seed == 2:
        penalty = np.where(rng.random(n) < 0.5, np.inf, penalty * rng.uniform(1, 2, n))
    model = PELT("l2", "precomputed", min_length, scale).fit(np.c_[X, penalty])
    cost = naive.weighted_squared_error(X, scale**-2.0)
    assert_allclose(model.objective_, best_objective(cost, n, penalty, min_length), atol=1e-7)
    assert_allclose(objective(cost, n, model.change_points_, penalty), model.objective_, atol=1e-7)


@pytest.mark.parametrize("level", [None, *supported_levels()])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_the_bounds_lose_nothing_on_long_segments(level, has_gaps, rng, monkeypatch):
    """The changes are at the limit of detection, where a bound that is too tight would show."""
    name = "skcpd.offline._kernels.shared_means" + (f"_{level}" if level else "")
    module = pytest.importorskip(name) if level else importlib.import_module(name)
    X = steps(rng, 3000, 5, 0.12)
    X = with_gaps(X, rng) if has_gaps else X
    for penalty in (12, 16, 25):
        monkeypatch.setattr(_shared_means, "SharedMeans", module.SharedMeans)
        fast = PELT(penalty=penalty, scale=1).fit(X)
        monkeypatch.setattr(_shared_means, "_solve", lambda *_: None)
        general = PELT(penalty=penalty, scale=1).fit(X)
        monkeypatch.undo()
        assert len(fast.change_points_)
        assert_array_equal(fast.change_points_, general.change_points_)
        assert_allclose(fast.objective_, general.objective_)


@pytest.mark.parametrize("min_length", [1, 3])
@pytest.mark.parametrize("wild", [1e4, 1e7, 1e15])
def test_a_wild_reading_hides_no_other_change(wild, min_length, rng):
    X = rng.normal(size=(90, 3)) + np.repeat([[0], [3]], [60, 30], axis=0)
    X[20:23, 1] = wild
    model = PELT("l2", 20, min_length, 1).fit(X)
    assert model.change_points_.tolist() == [20, 23, 60]
    cost = naive.weighted_squared_error(X, 1.0)
    assert_allclose(model.objective_, objective(cost, 90, [20, 23, 60], 20))


def test_shared_means_answer_ctrl_c(rng):
    X = rng.normal(size=(20_000, 400))
    X[rng.random(X.shape) < 0.1] = np.nan
    assert_answers_ctrl_c(lambda: PELT(penalty=500, scale=1).fit(X), latency=0.5)


@pytest.mark.parametrize("name", ADDITIVE)
@pytest.mark.parametrize("variant", ["plain", "zeros", "reversed"])
def test_a_cost_with_gaps_is_the_sum_of_its_columns(name, variant, rng):
    X = with_gaps(vary(sample_for(name, 40, 3, rng), variant, name), rng)
    kernels = []
    for column in X.T:
        problem = PELT(settled_cost(name), scale=1).prepare(column)
        kernels.append(problem.model.cost.kernel(problem.data, problem.scale))
    counts = np.vstack([[0, 0, 0], (~np.isnan(X)).cumsum(axis=0)])

    def cost(start, stop):
        spans = zip(kernels, counts[[start]].T, counts[[stop]].T)
        return sum(kernel.costs(a.copy(), b.copy())[0] for kernel, a, b in spans if a < b)

    model = PELT(settled_cost(name), 4, scale=1).fit(X)
    assert_allclose(
        model.objective_, best_objective(cost, 40, 4, model.min_segment_length_), atol=1e-8
    )
    assert len(model.change_points_)
    fixed = SegmentNeighborhood(settled_cost(name), len(model.change_points_), scale=1).fit(X)
    assert_allclose(fixed.objective_, model.objective_ - 4 * len(model.change_points_), atol=1e-8)


@pytest.mark.parametrize("statistic", ["adjusted_cusum", "cusum", "mann_whitney", "mood", "l1"])
@pytest.mark.parametrize("variant", ["plain", "tied", "zeros", "reversed"])
def test_statistics_add_over_columns(statistic, variant, rng):
    X = with_gaps(vary(steps(rng, 50, 3, 2), variant), rng)

    def gains(series):
        problem = BinSeg(statistic, scale=1).prepare(series)
        return problem.model.cost.scanner(problem.data, problem.scale).gains(0, len(problem.data))

    expected = naive.summed_gains(X, lambda j, rows: gains(X[rows, j]))
    assert_allclose(gains(X), expected, atol=1e-9)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("n_moving", [1, 6, 40])
def test_esac_is_its_best_level_of_sparsity(n_moving, variant, rng):
    X = rng.normal(size=(60, 40))
    X[25:, :n_moving] += 2
    X = vary(X, variant)
    problem = BinSeg("esac", scale=1).prepare(X)
    gains = problem.model.cost.scanner(problem.data, problem.scale).gains(0, 60)
    cusums = [(X[:k].mean(0) - X[k:].mean(0)) ** 2 * k * (60 - k) / 60 for k in range(1, 60, 8)]
    offsets = gains[::8] - [max(naive.esac_scores(each, 60)) for each in cusums]
    assert_allclose(offsets, offsets[0])


@pytest.mark.parametrize("variant", VARIANTS)
def test_sums_within_segments(variant, rng):
    z, bounds = with_gaps(vary(steps(rng, 90, 3, 1), variant), rng), np.array([0, 1, 4, 20, 90])
    phi = np.array([0, 0.5, 0.9])
    for j, x in enumerate(z.T):
        parts = [part[~np.isnan(part)] for part in np.split(x, bounds[1:-1])]
        differences = sum((np.diff(part) ** 2).sum() for part in parts)
        sizes = [len(part) for part in parts]
        expected = [np.nansum(x**2), differences, sum(sizes), np.count_nonzero(sizes)]
        assert_allclose(row_sums(z, bounds)[:, j], expected)
        for level in range(4):
            contrasts, w = np.reshape([*naive.haar_contrasts(x, bounds, level)], (-1, 2)).T
            expected = [w @ contrasts, w.sum(), w @ w]
            assert_allclose(haar_sums(z, bounds, 4)[:, level, j], expected, atol=1e-9)
        rows = np.flatnonzero(~np.isnan(x))
        innovations = x[rows[1:]] - phi[j] * x[rows[:-1]]
        for batch, found in enumerate(batch_innovations(z, phi, 7)[:, j]):
            terms = innovations[rows[1:] // 7 == batch]
            assert_allclose(
                found, terms.sum() / len(terms) ** 0.5 if len(terms) else np.nan, atol=1e-12
            )


@pytest.mark.parametrize("variant", VARIANTS)
def test_sums_of_differences(variant, rng):
    whole, scale = vary(steps(rng, 50, 3, 3), variant), np.array([0.5, 1, 2])
    X, row_scale = with_gaps(whole, rng), rng.uniform(1, 2, (50, 3))
    sums = block_sums(X, scale, row_scale, 16, 1.3)
    for j, x in enumerate(X.T):
        rows = np.flatnonzero(~np.isnan(x))
        d = np.diff(x[rows]) / (2**0.5 * scale[j] * row_scale[rows[1:], j])
        for block in range(4):
            of_block = d[rows[1:] // 16 == block]
            parts = of_block, of_block[np.abs(of_block) <= 1.3]
            expected = [(part**power).sum() for part in parts for power in range(3)]
            assert_allclose(sums[:, block, j], expected, atol=1e-12)
    heights = np.abs(whole[1:-1] - np.median([whole[:-2], whole[1:-1], whole[2:]], axis=0))
    assert_array_equal(count_spikes(whole, scale), (heights > scale).sum(axis=0))


def test_the_screen_passes_nearly_every_change_of_scale(rng):
    X = rng.normal(size=(600, 300))
    assert may_vary_in_scale(X, noise_scales(X)).mean() < 0.15
    for column in X.T:
        column[(start := rng.integers(500)) : start + rng.integers(20, 300)] *= rng.choice([0.2, 3])
    scale = noise_scales(X)
    varies = np.array([local_scale(*each) is not None for each in zip(X.T, scale)])
    assert varies.sum() > 150
    assert may_vary_in_scale(X, scale)[varies].mean() > 0.98


def test_gaps_are_filled_from_above():
    filled = carry_forward(
        np.array([[np.nan, 1, np.nan], [2, np.nan, np.nan], [np.nan, 3, np.nan]])
    )
    assert_array_equal(filled, [[2, 1, np.nan], [2, 1, np.nan], [2, 3, np.nan]])


@pytest.mark.parametrize(("d", "rho"), [(2, 0), (5, 0.9), (50, 0.3), (50, 0), (700, 0.1)])
@pytest.mark.parametrize("share_missing", [0, 0.3])
def test_the_threshold_has_the_tail_of_the_quadratic_form(d, rho, share_missing, rng):
    sample = rho**0.5 * rng.normal(size=(600, 1)) + (1 - rho) ** 0.5 * rng.normal(size=(600, d))
    threshold = Spectrum.from_sample(with_gaps(sample, rng, share_missing), np.ones(d)).threshold(
        6.63
    )
    draws = (1 + (d - 1) * rho) * rng.chisquare(1, 10**5) + (1 - rho) * rng.chisquare(d - 1, 10**5)
    assert 0.002 < (draws > threshold).mean() < 0.016  # 1%, over up to three crossings
