import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from naive import scale as naive
from naive.variants import VARIANTS, vary
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skcpd import robust
from skcpd._numerics.scale import median
from skcpd.datasets import make_piecewise

SCALES = {"mad": robust.mad, "qn": robust.qn, "sn": robust.sn, "tau": robust.tau_scale}


def test_scales_equal_robustbase(reference):
    for case in reference["scale"]:
        for name, function in SCALES.items():
            for x in [case["x"], case["x"][::-1], np.negative(case["x"])]:
                assert function(x) == pytest.approx(case[name], rel=1e-5)


@given(st.lists(st.floats(-1e18, 1e18) | st.integers(-3, 3).map(float), min_size=2, max_size=40))
def test_scales_equal_their_definitions(x):
    assert robust.qn(x) == naive.qn(np.array(x))
    assert robust.sn(x) == naive.sn(np.array(x))
    assert robust.mad(x) == pytest.approx(stats.median_abs_deviation(x, scale="normal"))


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("n", [2, 3, 10, 301])
def test_scales_equal_their_definitions_on_awkward_data(variant, n, rng):
    x = vary(rng.normal(size=n), variant)
    assert (robust.qn(x), robust.sn(x)) == (naive.qn(x), naive.sn(x))


@pytest.mark.parametrize("method", SCALES)
def test_scales_are_consistent_and_resist_outliers(method, rng):
    assert SCALES[method](rng.normal(5, 2, 50_000)) == pytest.approx(2, rel=0.02)
    assert SCALES[method]([3.0, np.nan]) == 0
    x = make_piecewise(50_000, 50, scale=2, outlier_fraction=0.01, random_state=0).data
    assert robust.noise_scale(x, method) == pytest.approx(2, rel=0.06)


@pytest.mark.parametrize("sd", [0.5, 0.8, 1.5, 3, 6])
def test_noise_scale_is_not_locked_to_the_rounding_step(sd, rng):
    x = rng.normal(100, sd, 20_000).round() * 0.1
    assert robust.noise_scale(x) == pytest.approx(x.std(), rel=0.06)


def test_noise_scale_ignores_time_switched_off(rng):
    assert robust.noise_scale(np.r_[np.zeros(9000), rng.normal(50, 2, 3000)]) == pytest.approx(
        2, rel=0.08
    )


@pytest.mark.parametrize("order", [np.sort, lambda d: np.sort(d)[::-1], np.asarray])
def test_noise_scale_of_differences_in_any_order(order, rng):
    x = np.cumsum(order(rng.normal(size=300_000)))  # a careless selection takes minutes on these
    assert robust.noise_scale(x) == pytest.approx(
        stats.median_abs_deviation(np.diff(x), scale="normal") / 2**0.5
    )


def test_noise_scale_of_noiseless_series():
    assert robust.noise_scale(np.full(9, 3.0)) == 1
    assert robust.noise_scale(np.arange(500) * 0.1) == pytest.approx(0.1 / 2**0.5)
    assert robust.noise_scale(np.repeat([0, 1, 100], 30)) < 0.4


@pytest.mark.parametrize(
    ("loss", "rho"),
    [
        ("huber", lambda r: np.where(np.abs(r) < 1.345, r**2, 2.69 * np.abs(r) - 1.345**2)),
        ("bisquare", lambda r: 1 - (1 - np.minimum((r / 4.685) ** 2, 1)) ** 3),
        ("biweight", lambda r: np.minimum(r**2, 9)),
    ],
)
@pytest.mark.parametrize("variant", VARIANTS)
def test_m_location_minimises_its_loss(loss, rho, variant, rng):
    x = np.r_[10 + vary(rng.normal(0, 2, 200), variant), rng.normal(60, 5, 30)]
    best = optimize.minimize_scalar(lambda m: rho((x - m) / 2).sum(), bounds=(8, 12)).x
    assert robust.m_location(x, loss, scale=2) == pytest.approx(best, abs=1e-4)
    assert robust.m_location([4, 4, 4, 9], loss) == 4


def test_trimmed_mean():
    assert robust.trimmed_mean([1, 2, np.nan, 3, 4, 1000], 0.2) == 3


@pytest.mark.parametrize("method", ["spearman", "gk"])
def test_autocorrelation_survives_outliers_and_gaps(method):
    x = make_piecewise(20_000, 0, phi=0.6, outlier_fraction=0.005, random_state=0).data
    x[::17] = np.nan
    assert_allclose(robust.autocorrelation(x, 3, method), 0.6 ** np.arange(4), atol=0.04)
    assert np.isnan(robust.autocorrelation(np.ones(9), 12, method)[1:]).all()


@pytest.mark.parametrize("variant", ["plain", "zeros", "binary", "negated", "reversed"])
def test_spearman_agrees_with_scipy_on_ties(variant, rng):
    x = vary(np.cumsum(rng.normal(size=3000)).round() % 7, variant)
    expected = stats.spearmanr(x[2:], x[:-2]).statistic
    assert robust.autocorrelation(x, 2)[2] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("n", [1, 2, 255, 256, 257, 4000, 4001, 30_000, 30_001])
def test_median_and_mad_equal_numpys(n, rng):
    for x in [*(vary(rng.normal(size=n), name) for name in VARIANTS), np.arange(n) % 7 * 1.0]:
        assert median(x) == pytest.approx(np.median(x), rel=1e-14)
        assert robust.mad(x) == pytest.approx(stats.median_abs_deviation(x, scale="normal"))


def test_autocorrelation_near_the_largest_float(rng):
    x = rng.uniform(-1.7, 1.7, 500)
    assert_allclose(robust.autocorrelation(x * 1e308, 2, "gk"), robust.autocorrelation(x, 2, "gk"))
