import numpy as np
import pytest
from naive.costs import make_cost
from naive.partition import all_segmentations, best_objective, objective
from naive.variants import VARIANTS, in_turn, vary
from numpy.testing import assert_allclose, assert_array_equal
from registry import STEP, noise, sample_for, settled_cost

from skcpd import PELT, RobustFPOP, SegmentNeighborhood
from skcpd._native._cpu import supported_levels
from skcpd.costs import COSTS
from skcpd.costs._kernels import moments as _moments
from skcpd.datasets import make_piecewise
from skcpd.offline._kernels.partition import Partition


def problem(name, n, d, seed, variant="plain"):
    """Data with missing rows, its observed positions and its naive cost."""
    rng = np.random.default_rng(seed)
    X = vary(sample_for(name, n + 3, d, rng), variant, name)
    X[rng.choice(n + 3, 3, replace=False)] = np.nan
    rows = np.flatnonzero(~np.isnan(X[:, 0]))
    return X, rows, make_cost(name, X[rows], rows * 1.0)


def lengths_allowed(name, X):
    return range(settled_cost(name).fit(X).min_length_, 6)


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize("d", [1, 2])
def test_both_equal_exhaustive_search(name, d):
    for seed, variant in enumerate(["plain"] * 3 + list(VARIANTS)[d::2]):
        X, rows, cost = problem(name, 11, d, seed, variant)
        for m in lengths_allowed(name, X)[: None if variant == "plain" else 1]:
            totals = {s: objective(cost, 11, s, 0) for s in all_segmentations(11, m)}
            for penalty in [0.3, 3]:
                found = PELT(settled_cost(name), penalty, m, scale=1).fit(X).change_points_
                changes = tuple(np.searchsorted(rows, found))
                best = min(total + penalty * len(s) for s, total in totals.items())
                assert totals[changes] + penalty * len(changes) == pytest.approx(best, abs=1e-7)
            model = SegmentNeighborhood(settled_cost(name), 11 // m - 1, m, scale=1).fit(X)
            for k, found in enumerate(model.segmentations_):
                best = min(total for s, total in totals.items() if len(s) == k)
                assert len(found) == k
                assert totals[tuple(np.searchsorted(rows, found))] == pytest.approx(best, abs=1e-7)
                assert model.costs_[k] - model.costs_[0] == pytest.approx(
                    best - totals[()], abs=1e-7
                )


@pytest.mark.parametrize(("name", "variant"), [(name, "plain") for name in COSTS] + in_turn(COSTS))
def test_pelt_equals_an_unpruned_search_over_several_blocks(name, variant):
    X, rows, cost = problem(name, 80, 1, 0, variant)
    # The oracle's time goes with the number of rows at which a change is allowed.
    shares = None if variant == "plain" else [0.1, 0.05, 0.85]
    penalty = np.random.default_rng(1).choice([2, 6, np.inf], 83, p=shares)
    for m in [*lengths_allowed(name, X)[:1], 5, 30]:
        model = PELT(settled_cost(name), "precomputed", m, scale=1).fit(np.c_[X, penalty])
        changes = np.searchsorted(rows, model.change_points_)
        assert np.diff([0, *changes, 80]).min() >= m
        best = best_objective(cost, 80, penalty[rows], m)
        assert objective(cost, 80, changes, penalty[rows]) == pytest.approx(best, abs=1e-7)


def unpruned_layers(x, m, penalty=None, count=0):
    """Squared error by prefix sums: the penalised optimum, or that of each number of changes."""
    sums, squares = (np.concatenate([[0], np.cumsum(v)]) for v in [x, x**2])
    opening, optima = np.r_[0, np.full(len(x), np.inf)], []
    for _ in range(count + 1):
        best = np.full(len(x) + 1, np.inf)
        for t in range(m, len(x) + 1):
            s = np.arange(t - m + 1)
            best[t] = (
                opening[s] + squares[t] - squares[s] - (sums[t] - sums[s]) ** 2 / (t - s)
            ).min()
            if penalty is not None:
                opening[t] = best[t] + penalty
        opening = best
        optima.append(best[-1])
    return optima


@pytest.mark.parametrize(("seed", "variant"), list(enumerate(["plain"] * 6 + list(VARIANTS))))
def test_grouping_is_exact_on_long_series(seed, variant):
    rng = np.random.default_rng(seed)
    x = make_piecewise(
        2500, seed % 4 * 5, step=(0.1, 2), degrees_of_freedom=4, random_state=rng
    ).data
    x = vary(x + np.linspace(0, seed % 3, 2500), variant)
    m, penalty = rng.choice([2, 7, 60]), rng.choice([4.0, 15.0, 40.0])
    ours = PELT("l2", penalty, m, scale=1).fit(np.c_[x, np.zeros(2500)]).objective_
    assert ours == pytest.approx(unpruned_layers(x, m, penalty)[0])
    assert_allclose(
        SegmentNeighborhood("l2", 3, m, scale=1).fit(x).costs_, unpruned_layers(x, m, count=3)
    )


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_two_exact_kernels_agree_at_scale(variant):
    x = vary(make_piecewise(100_000, 40, step=(0.1, 2), random_state=0).data, variant)
    grouped = PELT(penalty=20, scale=1).fit(np.c_[x, np.zeros(len(x))])
    assert_array_equal(grouped.change_points_, RobustFPOP("l2", 20, scale=1).fit(x).change_points_)


@pytest.mark.parametrize("level", supported_levels())
@pytest.mark.parametrize("family", ["squared_error", "normal", "gamma", "poisson"])
def test_every_instruction_set_finds_the_same_changes(level, family, rng):
    x = rng.poisson(np.repeat(rng.uniform(3, 9, 30), 100))[:, None] * 1.0
    found = [
        Partition(module.MomentKernel(x, family, 0.2), 2, np.array([9.0]), None, 2, None).solve()[1]
        for module in [_moments, pytest.importorskip(f"{_moments.__name__}_{level}")]
    ]
    assert_array_equal(*found)


def test_pruning_waits_for_the_minimum_length():
    model = PELT(penalty=1, min_segment_length=2, scale=1).fit([4, 1, 0, 4, 0, 9])
    assert model.change_points_.tolist() == [3]
    assert model.objective_ == pytest.approx(50.333, abs=1e-3)


@pytest.mark.parametrize("cost", ["l2", "l1"])
@pytest.mark.parametrize("m", [1, 2, 3])
def test_a_sentinel_does_not_blind_the_rest(cost, m):
    X = np.c_[np.r_[STEP, STEP], noise(80)]
    X[10, 0] = 1e15
    changes = PELT(cost, 10, m, scale=1).fit(X).change_points_
    assert changes[changes > 13].tolist() == [23, 40, 63]


def test_jobs_that_cannot_be_done_are_refused():
    with pytest.raises(ValueError, match="Use PELT"):
        SegmentNeighborhood(n_change_points=9000).fit(np.arange(100_000.0))
    with pytest.raises(ValueError, match="cannot hold"):
        SegmentNeighborhood(n_change_points=3, min_segment_length=2).fit(np.arange(7.0))
    with pytest.raises(ValueError, match="needs 2 rows"):
        PELT("normal", min_segment_length=1).fit(STEP)
