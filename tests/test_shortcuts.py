"""What makes long, wide and many series quick: each shortcut against the plain way."""

import warnings

import numpy as np
import pandas as pd
import pytest
from naive.variants import VARIANTS, vary
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from scipy.spatial import distance
from sklearn.base import clone

from skcpd import PELT, AutoDetector, RobustFPOP, SeededBinSeg
from skcpd._numerics._kernels.arma import first_order_fits
from skcpd.base._noise_fit import fit_residuals
from skcpd.compose._seasons import period_choice
from skcpd.costs import RBFCost
from skcpd.costs._kernel_features import kernel_features
from skcpd.exceptions import MisfitWarning
from skcpd.panel import _detect, detect_many


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("width", [1, 2])
def test_features_give_the_kernel_but_for_their_residuals(variant, width, rng):
    z = vary(rng.normal(0, 0.5, 200 * width), variant).reshape(-1, width)
    features = kernel_features(z, 3.0)
    left = 3 * np.exp(-distance.cdist(z, z, "sqeuclidean")) - features.values @ features.values.T
    assert_allclose(left.diagonal(), features.residuals, atol=1e-9)
    assert np.linalg.eigvalsh(left).min() > -1e-9
    assert features.is_accurate
    assert np.sort(features.residuals[:32])[:-1].sum() < 0.5


def changes_of_shape(rng):
    """Normal noise, and two values of the same mean and spread, in turns."""
    return np.where(np.arange(6000) // 1000 % 2, rng.choice([-1, 1], 6000), rng.normal(size=6000))


def short_excursion(rng):
    return rng.normal(30.0 * (np.abs(np.arange(6000) - 4000) < 30))


def five_spreads(rng):
    return rng.normal(0, 1.0 + np.arange(6000)[:, None] // 1000 % 2, (6000, 5))


@pytest.mark.parametrize("draw", [changes_of_shape, short_excursion, five_spreads])
def test_the_approximate_kernel_finds_the_exact_changes(draw, rng):
    x = draw(rng)
    exact, quick = (PELT(RBFCost(approximate=each), 40).fit(x) for each in (False, True))
    assert len(exact.change_points_) > 1
    assert_array_equal(quick.change_points_, exact.change_points_)
    assert exact.objective_ < quick.objective_ < 1.15 * exact.objective_
    shares = quick.summary()["saving"] / exact.summary()["saving"]
    assert shares.between(0.97 if x.ndim == 1 else 0.95, 1).all()


def test_the_kernel_is_approximated_only_under_the_automatic_penalty_or_on_request(rng):
    x = changes_of_shape(rng)
    automatic = PELT("rbf").fit(x)
    costs = RBFCost(), RBFCost(approximate=False), RBFCost(approximate=True)
    given, exact, quick = (PELT(cost, automatic.penalty_).fit(x).objective_ for cost in costs)
    assert given == exact != quick == pytest.approx(automatic.objective_, rel=1e-12)
    assert "_kept" not in vars(automatic.cost_)
    assert_allclose(
        SeededBinSeg(costs[2], 40).fit(x).change_points_, automatic.change_points_, atol=5
    )


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("is_walk", [False, True])
def test_first_order_fits_equal_least_squares(variant, is_walk, rng):
    x, thetas = vary(rng.normal(size=60), variant), np.array([0, 0.5, 0.9])
    for theta, (phi, variance, _) in zip(thetas, first_order_fits(x, thetas, is_walk)):
        w = signal.lfilter([1], [1, -theta], x)
        limits = (-1, theta) if is_walk else (theta or -1, 1)
        assert phi == pytest.approx(np.clip(w[1:] @ w[:-1] / (w[:-1] @ w[:-1]), *limits))
        errors, decay = w[1:] - phi * w[:-1], theta ** np.arange(59.0) * (theta > 0)
        errors -= decay * np.linalg.lstsq(decay[:, None], errors)[0]
        assert variance == pytest.approx(np.mean(errors**2), rel=1e-5)


@pytest.mark.parametrize("phi", [0, 0.6])
def test_the_noise_of_very_many_segments_is_fitted_on_a_sample(phi, rng):
    z = signal.lfilter([1], [1, -phi], rng.normal(size=600_000))[:, None]
    few, many = (fit_residuals(z, np.arange(0, len(z) + 1, each)) for each in (300, 200))
    assert many.phi == pytest.approx(few.phi, abs=0.01)
    assert many.deviance == pytest.approx(few.deviance, rel=0.01)


def test_a_long_series_gets_the_warning_of_an_excerpt(rng):
    with pytest.warns(MisfitWarning, match="wanders"):
        RobustFPOP().fit(rng.normal(size=300_000).cumsum())
    with warnings.catch_warnings(action="error"):
        RobustFPOP().fit(rng.normal(np.arange(300_000) // 70_000 * 3))


@pytest.mark.parametrize("loss", ["l2", "biweight"])
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("layout", ["wide", "long", "list"])
def test_series_searched_together_have_their_own_segments(loss, variant, layout, rng, monkeypatch):
    X = vary(rng.standard_t(3, 2400) + rng.normal(0, 3, 120).repeat(20), variant).reshape(60, 40)
    wide = pd.DataFrame(X + 1000 * np.arange(40), pd.date_range("2024", periods=60, name="day"))
    data, names = {
        "wide": (wide, {}),
        "long": (wide.reset_index().melt("day")[:-59], {"by": "variable", "time": "day"}),
        "list": ([x[: k + 1] for k, x in enumerate(X.T)], {}),
    }[layout]
    detector = RobustFPOP(loss, 7.3, scale=0.9)
    with monkeypatch.context() as patched:
        patched.setattr(_detect, "for_each_series", None)
        together = detect_many(detector, data, **names)
    monkeypatch.setattr(_detect, "segment_together", lambda *_: None)
    pd.testing.assert_frame_equal(together, detect_many(detector, data, **names), atol=1e-8)


@pytest.mark.parametrize("part", [slice(100_000), slice(-100_000, None)])
def test_a_misfit_at_either_end_of_a_long_series_is_seen(part, rng):
    x = rng.normal(size=600_000)
    x[part] = rng.standard_t(2, 100_000)
    with pytest.warns(MisfitWarning, match="in a stretch of"):
        PELT().fit(x)


def test_a_rough_approximation_that_was_not_asked_for_gets_a_warning(rng):
    with pytest.warns(UserWarning, match="weak changes may be missed"):
        PELT("rbf").fit(rng.normal(size=(14_000, 5)))


def test_rough_features_keep_most_of_a_step_in_one_of_many_columns(rng):
    x = rng.normal(size=(2000, 10))
    x[1000:, 0] += 0.7
    exact, quick = (PELT(RBFCost(approximate=each), 100).fit(x).summary() for each in (False, True))
    assert_array_equal(quick["position"], exact["position"])
    assert 0.9 < quick["saving"][0] / exact["saving"][0] < 1


def test_rough_features_see_a_short_excursion_that_holds_no_landmark(rng):
    x = rng.normal(size=(20_000, 5))
    x[10_050:10_090] += 30
    assert PELT(RBFCost(approximate=True), 60).fit(x).change_points_.tolist() == [10_050, 10_090]


def test_plain_steps_in_many_columns_are_no_change_of_distribution(rng):
    x = rng.normal(size=(600, 150)) + 2 * (np.arange(600) // 150 % 2)[:, None]
    model = AutoDetector(kind=["levels", "distribution"]).fit(x)
    assert (model.model_, model.change_points_.tolist()) == ("levels", [150, 300, 450])


def test_the_chosen_model_reuses_the_season_of_its_candidate(rng, monkeypatch):
    x = 3 * np.sin(np.arange(600) * np.pi / 12) + rng.normal(3.0 * (np.arange(600) > 333))
    searched, find = [], period_choice._find_season
    monkeypatch.setattr(period_choice, "_find_season", lambda *a: searched.append(1) or find(*a))
    model = AutoDetector().fit(x)
    assert (model.model_, len(searched)) == ("levels under a season", 1)
    assert_array_equal(model.signal_, clone(model.detector_).fit(x).signal_)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("penalty", [0.5, 4, 12])
@pytest.mark.parametrize("cost", ["poisson", "bernoulli", "gamma", "variance", "normal"])
def test_the_bound_on_recent_starts_keeps_segments_shorter_than_a_block(
    cost, penalty, variant, rng
):
    z = vary(rng.normal(np.repeat(rng.normal(size=20), 5)), variant)
    z = z / max(np.abs(z).max(), 1) * 4
    x = {"poisson": np.round(z**2), "bernoulli": 1.0 * (z > 0), "gamma": np.exp(z)}.get(cost, z)
    problem = PELT(cost, penalty, scale=1).prepare(x)
    kernel = problem.model.cost.kernel(problem.data, problem.scale)
    fitted = PELT(cost, penalty, scale=1).fit(x)
    best, shortest = np.r_[-penalty, np.full(len(x), np.inf)], fitted.min_segment_length_
    for stop in range(shortest, len(x) + 1):
        starts = np.arange(stop - shortest + 1)
        costs = kernel.costs(starts, np.full_like(starts, stop))
        best[stop] = (best[starts] + penalty + costs).min()
    bounds = np.r_[0, fitted.change_points_, len(x)]
    found = kernel.costs(bounds[:-1], bounds[1:]).sum() + penalty * (len(bounds) - 2)
    assert found == pytest.approx(best[-1], abs=1e-6)


@pytest.mark.parametrize("width", [8, 20])
def test_rough_features_see_brief_excursions_in_many_columns(width, rng):
    x = rng.normal(size=(3000, width))
    for k, start in enumerate([500, 1500, 2500]):
        x[start : start + 30] += 10 * (k + 1)
    exact, quick = (PELT(RBFCost(approximate=each), 200).fit(x) for each in (False, True))
    assert len(exact.change_points_) == 6
    assert_array_equal(quick.change_points_, exact.change_points_)


@pytest.mark.parametrize("cost", ["poisson", "bernoulli", "gamma", "variance", "normal"])
def test_the_bound_on_recent_starts_keeps_a_last_change_that_barely_pays(cost, rng):
    for n in range(100, 148):
        is_odd = np.arange(n) >= n - 8
        x = {
            "poisson": rng.poisson(np.where(is_odd, 1040, 1000)),
            "bernoulli": rng.random(n) < np.where(is_odd, 1, 0.3),
            "gamma": rng.gamma(9, np.where(is_odd, 2, 1)),
        }.get(cost, rng.normal(0, np.where(is_odd, 4, 1)))
        problem = PELT(cost, 1, scale=1).prepare(1.0 * x)
        saving = problem.model.cost.kernel(problem.data, problem.scale).gains(0, n)[1:-1].max()
        assert len(PELT(cost, saving - 1e-4, scale=1).fit(1.0 * x).change_points_), n
