"""What makes long, wide and many series quick: each shortcut against the plain way."""

import warnings

import numpy as np
import pandas as pd
import pytest
from naive.variants import VARIANTS, vary
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from scipy.spatial import distance

from skcpd import PELT, RobustFPOP, SeededBinSeg
from skcpd._numerics._kernels.arma import first_order_fits
from skcpd.base._noise_fit import fit_residuals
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
    assert shares.between(0.97 if x.ndim == 1 else 0.5, 1).all()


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
