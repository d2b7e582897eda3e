"""The kernels behind the automatic penalty, against their slow twins."""

import importlib

import numpy as np
import pytest
from interruption import assert_answers_ctrl_c
from naive import noise_fit as naive
from naive.variants import VARIANTS, vary
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from skcpd._native._cpu import supported_levels
from skcpd.base._kernels.nested_path import nested_path
from skcpd.base._noise_fit import NoiseFit, fit_residuals, kernel
from skcpd.base._penalty.comparison import Path

BOUNDS, STAGES = np.array([0, 1, 30, 33, 90, 160, 240]), np.array([1, 3, 1, 4, 2])
BUILDS = pytest.mark.parametrize("level", [None, *supported_levels()])
ONLY = {"white": [np.inf, np.inf], "AR(1)": [0, np.inf], "slow": [np.inf, 0]}


def build(name, level):
    return importlib.import_module(f"skcpd.base._kernels.{name}" + (f"_{level}" if level else ""))


def slow_under_white(rng, n, phi=0.9):
    return lfilter([1], [1, -phi], rng.normal(size=n)) + 2 * rng.normal(size=n)


def fits(x, charges, row_scale=None, module=kernel):
    levels = np.nan_to_num(x[BOUNDS[:-1]])
    sums = module.segment_sums(x, levels, BOUNDS, 1, row_scale, np.inf, None)[0]
    return NoiseFit(*module.fit_noise(sums, STAGES, 5, 0, np.array(charges, float), np.inf).T)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("kind", ONLY)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_each_stage_has_the_likelihood_of_its_covariance_matrix(variant, kind, has_gaps, rng):
    x = vary(slow_under_white(rng, 240), variant)
    if has_gaps:
        x[rng.random(240) < 0.2] = x[30:33] = np.nan
    found = fits(x, ONLY[kind])
    assert found.share.any() == (kind != "white")
    for stage, (deviance, _, share, persistence, phi, total, long_run, _) in enumerate(zip(*found)):
        bounds = np.r_[0, BOUNDS[1:-1][stage < STAGES], 240]
        theta = (persistence - share) / (1 - share)
        expected, variance = naive.deviance(x, bounds, share, theta)
        at_lags = variance * naive.autocovariances(share, theta, 100_000)
        assert_allclose([deviance, total, phi], [expected, at_lags[0], at_lags[1] / at_lags[0]])
        assert_allclose(long_run, 2 * at_lags.sum() - at_lags[0])
        others = [naive.deviance(x, bounds, each, theta)[0] for each in np.linspace(0, 0.95, 8)]
        assert not share or deviance < min(others) + 1 / 2


@BUILDS
def test_every_build_gives_the_same_fit(level, rng):
    x, scales = slow_under_white(rng, 240), rng.uniform(0.5, 2, 240)
    assert_array_equal(fits(x, [3, 6], scales, build("noise_fit", level)), fits(x, [3, 6], scales))


def test_rows_count_by_their_scale(rng):
    x, scales = slow_under_white(rng, 240), rng.uniform(0.5, 2, 240)
    assert_allclose(fits(3 * x, [3, 6], np.full(240, 3.0)).deviance, fits(x, [3, 6]).deviance)
    errors = (x - np.average(x, weights=scales**-2)) / scales
    assert_allclose(fits(x, ONLY["white"], scales).variance[-1], errors @ errors / 239)


def test_rows_are_clipped_or_skipped():
    x, skipped = np.array([1, 3, 900, 2, -50, 8.0]), np.array([0, 0, 0, 0, 1, 0], np.uint8)
    _, means, weights = kernel.segment_sums(x, x[[0, 3]], np.array([0, 3, 6]), 2, None, 4, skipped)
    assert_allclose([means, weights], [[5 / 3, 2], [3, 2]])


@pytest.mark.parametrize(
    ("phi", "white", "long_run"),
    [(0, 0, 1), (0.7, 0, 1 / 0.09), (0.95, 5, 425), (0.99, 30, 10_900)],
)
def test_the_long_run_variance_is_found(phi, white, long_run, rng):
    shocks = rng.normal(size=(2, 200_000))
    z = lfilter([1], [1, -phi], shocks[0]) + white * shocks[1]
    found = fit_residuals(z[:, None], np.array([0, len(z)])).long_run
    # The memories are a factor of four apart, so that of slow noise may be off by two.
    assert abs(np.log2(found[0] / long_run)) < (1 if white else 0.07)


def test_hopeless_stages_are_passed_over(rng):
    x = np.repeat(30.0 * (np.arange(6) % 2), np.diff(BOUNDS)) + rng.normal(size=240)
    sums = kernel.segment_sums(x, x[BOUNDS[:-1]], BOUNDS, 1, None, np.inf, None)[0]
    hasty, whole = (kernel.fit_noise(sums, STAGES, 5, 1, np.full(2, 9.0), p) for p in (50, np.inf))
    assert np.isinf(hasty[2:4, 0]).all()
    assert_allclose(hasty[[0, 1, 4]], whole[[0, 1, 4]])


def test_the_fit_answers_ctrl_c(rng):
    x, bounds = rng.normal(size=200_000).cumsum(), np.arange(0, 200_001, 10)
    sums = kernel.segment_sums(x, x[::10], bounds, 1, None, np.inf, None)[0]
    stages = np.arange(1, len(sums))
    assert_answers_ctrl_c(lambda: kernel.fit_noise(sums, stages, len(sums), 1, np.ones(2), np.inf))


def path_of(X, bounds, ratio, least_step=0):
    weights = np.outer(np.diff(bounds), np.ones(X.shape[1]))
    stages, table = nested_path(
        np.add.reduceat(X, bounds[:-1]) / weights, weights, bounds, ratio, 4, least_step
    )
    return stages, Path(*table)


@pytest.mark.parametrize("width", [1, 3])
def test_the_weakest_change_goes_first(width, rng):
    X, bounds = rng.normal(size=(200, width)).cumsum(axis=0), np.arange(0, 201, 8)
    stages, _ = path_of(X, bounds, 1 + 1e-9)
    assert (np.diff(stages[np.array(naive.merging_order(X, bounds)) // 8 - 1]) >= 0).all()
    assert stages.max() > 15


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("least_step", [0, 0.5])
def test_the_path_has_the_figures_of_its_segmentations(variant, least_step, rng):
    X = vary(rng.normal(size=(200, 2)).cumsum(axis=0), variant)
    bounds = np.unique([0, *rng.integers(200, size=40), 200])
    stages, path = path_of(X, bounds, 1.5, least_step)
    each = [np.r_[0, bounds[1:-1][stages > stage], 200] for stage in range(len(path.counts))]
    errors = np.array([naive.squared_error(X, own) for own in each])
    assert path.counts.tolist() == [len(own) - 2 for own in each]
    assert path.counts[-1] == 0
    for penalty in np.geomspace(0.011, 1e4, 30):
        is_selected = (path.lowest < penalty) & (penalty < path.highest)
        assert np.flatnonzero(is_selected) == np.argmin(errors + penalty * path.counts)
    for own, inequality, shredded in zip(each[:-1], path.inequality, path.shredded):
        means = np.add.reduceat(X, own[:-1]) / np.diff(own)[:, None]
        steps = (np.diff(means, axis=0) ** 2).sum(axis=1)
        assert shredded == np.mean(np.diff(own) < 4)
        assert steps.min() < 1e-20 or inequality == pytest.approx(
            -np.log((steps / steps.mean()).clip(least_step**2)).sum()
        )


@BUILDS
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_rows_in_transit_equal_their_twin(level, variant, is_weighted, rng):
    x = rng.normal(size=403) + np.interp(np.arange(403), [100, 104, 200, 240], [0, 60, 60, 0])
    x = vary(x + 30 * (rng.random(403) < 0.02), variant)
    x[rng.random(403) < 0.05] = np.nan
    scales, spans = rng.uniform(0.5, 2, 403) if is_weighted else None, np.array([1, 4, 16, 32])
    found = build("transit", level).rows_in_transit(x, scales, 0.1, spans, 2)
    expected = naive.rows_in_transit(x, scales if is_weighted else np.ones(403), 0.1, spans, 2)
    assert expected.any()
    assert_array_equal(found, expected)
