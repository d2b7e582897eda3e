"""Costs on columns that depend on each other, and on columns that only seem to."""

import numpy as np
import pandas as pd
import pytest
from naive.costs import least_squares
from naive.partition import best_objective
from numpy.testing import assert_allclose, assert_array_equal

from skcpd import PELT
from skcpd.costs import ARCost, LinearCost, NormalCost, RegressionCost
from skcpd.costs._kernels.covariance import CovarianceKernel
from skcpd.costs._kernels.triangular import LeastSquaresKernel


def with_sum(columns, weights):
    return np.c_[columns, columns @ np.asarray(weights, dtype=float)]


def start_end_duration(rng, n):
    start, duration = rng.integers(10**8, size=n), rng.integers(1, 9, size=n)
    return np.c_[start, start + duration, duration] * 1.0


DESIGNS = {
    "one_hot": lambda rng, n: np.eye(3)[rng.integers(3, size=n)],
    "two_one_hots": lambda rng, n: np.hstack([np.eye(k)[rng.integers(k, size=n)] for k in (4, 7)]),
    "duplicated": lambda rng, n: rng.normal(size=(n, 2)).round()[:, [0, 1, 0, 1, 1]],
    "many_copies": lambda rng, n: rng.normal(size=(n, 1)) * rng.uniform(1, 2, 24),
    "dependent": lambda rng, n: with_sum(rng.normal(size=(n, 3)), [0.1, -0.7, 3]),
    "tied": lambda rng, n: with_sum(rng.integers(-2, 3, size=(n, 2)) * 0.1, [1, 1]),
    "other_units": lambda rng, n: rng.integers(-3, 4, size=(n, 1)) * [0.1, 0.1] + [20, 293.15],
    "binary": lambda rng, n: (rng.random((n, 4)) < 0.2) * 1.0,
    "mostly_zero": lambda rng, n: with_sum(
        rng.normal(size=(n, 3)) * (rng.random((n, 3)) < 0.15), [1, 0.3, 0]
    ),
    "set_points": lambda rng, n: rng.normal(size=(4, 3))[np.sort(rng.integers(4, size=n))],
    "cancelling": start_end_duration,
}


def residual_squares(design, y):
    sizes = np.linalg.norm(design, axis=0)
    return least_squares(design / np.where(sizes, sizes, 1), y)


def assert_sweeps_equal(kernel, cost, n, splits, atol):
    """A gain takes its left part from a forward sweep, and its right part from a backward one."""
    for start, stop in [(0, n), (n // 3, n - 1)]:
        rows = [t for t in splits if start < t < stop]
        expected = [cost(start, stop) - cost(start, t) - cost(t, stop) for t in rows]
        assert_allclose(
            kernel.gains(start, stop)[np.subtract(rows, start + 1)], expected, atol=atol
        )
        ours = kernel.costs(np.full(len(rows), start), np.array(rows))
        assert_allclose(ours, [cost(start, t) for t in rows], atol=atol)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("intercept", [True, False])
def test_least_squares_equals_lstsq_in_both_directions(design, intercept, rng):
    for n, splits in [*[(30, range(30))] * 4, (20_000, [1, 9, 7000, 19_990])]:
        X, y = DESIGNS[design](rng, n), rng.normal(size=n)
        A = np.c_[np.ones(n), X - np.sort(X, axis=0)[n // 2]] if intercept else X
        A = A / np.maximum(np.abs(A).max(axis=0), 1e-9)
        kernel = LeastSquaresKernel(np.ascontiguousarray(np.c_[A, y]), A.shape[1])

        def cost(start, stop, A=A, y=y):
            return residual_squares(A[start:stop], y[start:stop])

        assert_sweeps_equal(kernel, cost, n, splits, atol=1e-4 if design == "cancelling" else 1e-7)


@pytest.mark.parametrize("design", sorted(set(DESIGNS) - {"cancelling"}))
def test_covariance_equals_slogdet_in_both_directions(design, rng):
    for n, splits in [*[(30, range(30))] * 2, (600, [1, 9, 300, 590])]:
        X = np.ascontiguousarray(DESIGNS[design](rng, n))
        floors = rng.uniform(0.001, 0.01, X.shape[1])

        def cost(start, stop, X=X, floors=floors):
            covariance = np.cov(X[start:stop].T, bias=True) + np.diag(floors)
            return (stop - start) * np.linalg.slogdet(covariance)[1]

        assert_sweeps_equal(CovarianceKernel(X, floors), cost, n, splits, atol=1e-6)
        public = NormalCost(min_variance=0.01).evaluate(X)
        assert public == pytest.approx(cost(0, n, floors=np.full(X.shape[1], 0.01)))


def test_a_redundant_dummy_changes_nothing(rng):
    dummies, y = DESIGNS["one_hot"](rng, 300), rng.normal(size=300) + (np.arange(300) >= 150)
    full, short = (
        PELT("regression", 20, 5, scale=1).fit(np.c_[y, X]) for X in (dummies, dummies[:, :2])
    )
    assert full.objective_ == pytest.approx(short.objective_)
    assert_array_equal(full.change_points_, short.change_points_)


@pytest.mark.parametrize(("order", "n", "seed"), [(3, 30, 10), (5, 30, 4), (8, 40, 7)])
def test_autoregression_of_binary_data_is_optimal(order, n, seed):
    """In these series, the lags depend on each other within some short segments."""
    x = (np.random.default_rng(seed).random(n) < 0.5) * 1.0
    lags = np.column_stack([np.ones(n), *(np.roll(x, k + 1) for k in range(order))])

    def cost(start, stop):
        return least_squares(lags[max(start, order) : stop], x[max(start, order) : stop])

    model = PELT(ARCost(order), 0.1, order + 2, scale=1).fit(x)
    assert model.objective_ == pytest.approx(best_objective(cost, n, 0.1, order + 2))


@pytest.mark.parametrize("outlier", [1e9, 1e15, 1e100])
@pytest.mark.parametrize("row", [0, 1, 2, 20, 39])
def test_an_outlier_does_not_hide_its_regressor(outlier, row, rng):
    X = rng.normal(size=(40, 2))
    y = X @ [3, -2] + rng.normal(size=40)
    X[row, 1] = outlier
    A = np.c_[np.ones(40), X / np.abs(X).max(axis=0)]

    def cost(start, stop):
        return residual_squares(A[start:stop], y[start:stop])

    assert_sweeps_equal(LeastSquaresKernel(np.c_[A, y], 3), cost, 40, range(40), atol=1e-6)
    assert RegressionCost().evaluate(np.c_[y, X]) == pytest.approx(cost(0, 40))


@pytest.mark.parametrize("row", [0, 1, 20])
def test_an_outlier_in_two_regressors_does_not_make_them_one(row, rng):
    X = rng.normal(size=(40, 2))
    y = X @ [3, -3] + rng.normal(size=40)
    X[row] += 1e11
    expected = residual_squares(np.c_[np.ones(40), X[:, 0], X[:, 1] - X[:, 0]], y)
    assert RegressionCost().evaluate(np.c_[y, X]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("uneven", [False, True])
def test_a_short_segment_of_a_long_time_axis_has_a_slope(uneven, rng):
    n = 1_000_000
    times = np.cumsum(10 ** rng.uniform(-2, 2, n) if uneven else np.ones(n))
    y, starts = rng.normal(size=n), np.r_[0, n // 2 - 2, n - 5, rng.integers(n - 5, size=50)]
    kernel = LeastSquaresKernel(np.c_[np.ones(n), times / times[n // 2] - 1, y], 2)
    expected = [
        least_squares(np.c_[np.ones(5), times[s : s + 5] - times[s]], y[s : s + 5]) for s in starts
    ]
    assert_allclose(kernel.costs(starts, starts + 5), expected, atol=1e-5)


def test_bursts_far_apart_each_have_a_slope(rng):
    times = np.r_[np.arange(20), 1e9 + np.arange(20), 2e9 + np.arange(20)]
    y = np.tile(np.arange(20.0), 3) + rng.normal(0, 0.1, 60)
    found = PELT(LinearCost(), 20, scale=0.1).fit(pd.Series(y, index=times)).change_points_
    assert found.tolist() == [20, 40]
