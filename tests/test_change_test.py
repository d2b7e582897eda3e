from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from naive import two_sample as naive
from naive.greedy import binary_segmentation, cusum_gain
from naive.variants import VARIANTS, vary
from numpy.testing import assert_allclose
from scipy import stats

from skcpd import BinSeg, SeededBinSeg, SlidingWindow, WildBinSeg
from skcpd.datasets import load_nile
from skcpd.stats import STATISTICS, change_test, power_study, sic_critical_value
from skcpd.stats._kernels.scans import scans

RANKS = [
    "mann_whitney",
    "mood",
    "mood_unequal_means",
    "ansari_bradley",
    "kolmogorov_smirnov",
    "cramer_von_mises",
]
OF_SPREAD = ["variance", "sic", "mood", "mood_unequal_means", "ansari_bradley"]


def options(name):
    return {"scale": 1, "threshold": 2} if name == "bounded_mean" else {}


@pytest.mark.parametrize("name", naive.STATISTICS)
@pytest.mark.parametrize("n", [20, 31])
def test_every_split_agrees_with_the_two_sample_test(name, n, rng):
    x = rng.gamma(2, 2, n)
    expected = [naive.STATISTICS[name](x[:k], x[k:]) for k in range(2, n - 1)]
    result = change_test(
        np.r_[np.nan, x], name, min_segment_length=2, method="asymptotic", **options(name)
    )
    assert_allclose(result.statistics[3:-1], expected, atol=1e-6)
    assert np.isnan(result.statistics[[0, 1, 2, -1]]).all()
    assert expected[result.change_point - 3] == pytest.approx(max(expected))


@pytest.mark.parametrize("name", sorted({*RANKS, "bounded_mean"} - {"mood_unequal_means"}))
def test_every_split_agrees_on_tied_data(name, rng):
    x = rng.normal(0, 3, 40).round() + 30 * (rng.random(40) < 0.4)
    twin = naive.WITH_TIES.get(name, naive.STATISTICS[name])
    expected = [twin(x[:k], x[k:]) for k in range(1, 40)]
    assert_allclose(
        change_test(x, name, method="asymptotic", **options(name)).statistics[1:],
        expected,
        atol=1e-7,
    )


@pytest.mark.parametrize("name", sorted(set(naive.STATISTICS) - {"variance", "sic"}))
@pytest.mark.parametrize("variant", list(VARIANTS)[1:])
@pytest.mark.filterwarnings("ignore:Precision loss:RuntimeWarning")  # SciPy, on a constant side
def test_every_split_agrees_on_awkward_data(name, variant, rng):
    x = vary(rng.gamma(2, 2, 15) - 3, variant, name)
    twin = naive.WITH_TIES.get(name, naive.STATISTICS[name])
    result = change_test(x, name, min_segment_length=2, method="asymptotic", **options(name))
    assert_allclose(result.statistics[2:-1], [twin(x[:k], x[k:]) for k in range(2, 14)], atol=1e-6)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_variance_ratio_has_a_floor_for_ties(variant, rng):
    x = vary(rng.normal(size=15), variant)
    expected = [naive.variance(x[:k], x[k:], floor=0.1) for k in range(1, 15)]
    assert_allclose(scans.VarianceScan(x, np.nan, 0.1).gains(0, 15), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("n", "variant"), [(50, "plain"), (700, "plain"), (701, "plain"), *product([260], VARIANTS)]
)
def test_the_cusums_and_the_known_variance(n, variant, rng):
    x = vary(rng.standard_t(2, n), variant)
    for name, transform, gain in [
        ("adjusted_cusum", lambda s: s, cusum_gain(x, True)),
        ("cusum", lambda s: 4 * s**2, cusum_gain(x, False)),
        ("mean", np.square, cusum_gain(x, True, np.inf)),
    ]:
        ours = change_test(3 * x, name, scale=3).statistics[1:]
        assert_allclose(transform(ours), [gain(0, k, n) for k in range(1, n)], atol=1e-12)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_gamma_statistics_are_weighted_sums(variant, rng):
    x = vary(rng.gamma(3, np.repeat([1, 3], [70, 30])), variant, "gamma")
    for name, scores in [("gamma_scale", x), ("gamma_shape", np.log(x))]:
        assert change_test(x, name, method="asymptotic").statistic == pytest.approx(
            np.sqrt(99) * abs(np.corrcoef(scores, np.arange(100))[0, 1]), abs=1e-9
        )


def test_the_gamma_statistics_locate_a_change(rng):
    x = rng.gamma(3, np.repeat([1, 3], [70, 30]))
    for name in ["gamma_scale", "gamma_shape"]:
        assert change_test(x, name).change_point == pytest.approx(70, abs=2)
    with pytest.raises(ValueError, match="positive values"):
        change_test(x - 1, "gamma_scale")


NULLS = {
    "its own": lambda rng, name: rng.gamma(2, size=30) if "gamma" in name else rng.normal(size=30),
    "tied": lambda rng, name: rng.poisson(2, 30),
    "Student-t": lambda rng, name: rng.standard_t(3, 30),
}


@pytest.mark.parametrize(
    ("name", "null"),
    [(name, "its own") for name in STATISTICS]
    + [(name, null) for name in RANKS for null in ["tied", "Student-t"]],
)
def test_five_percent_are_rejected_under_the_null(name, null, rng):
    cached = null != "tied" and name in [*RANKS, "mean", "variance", "sic"]
    results = (
        change_test(
            NULLS[null](rng, name),
            name,
            **({} if cached else {"n_resamples": 99, "random_state": rng}),
        )
        for _ in range(1500)
    )
    assert np.mean([result.pvalue <= 0.05 for result in results]) == pytest.approx(0.05, abs=0.018)


@pytest.mark.parametrize("name", STATISTICS)
def test_formulas_are_near_the_resampled_level_or_below_it(name, rng):
    x = rng.gamma(2, size=400) if "gamma" in name else rng.normal(size=400)
    settings = {"min_segment_length": 20}
    null = change_test(x, name, **settings).null_distribution
    level = {
        method: np.mean(null > change_test(x, name, method=method, **settings).critical_value(0.05))
        for method in ["asymptotic", "bonferroni"]
    }
    assert (0 if name == "bounded_mean" else 0.02) < level["asymptotic"] < 0.08
    assert level["bonferroni"] < (0.06 if "gamma" in name else 0.03)


def test_sic_critical_values():
    assert change_test(np.arange(100), "sic").critical_value() < sic_critical_value(100)
    assert sic_critical_value(100) == pytest.approx(8.626, abs=1e-3)


@pytest.mark.parametrize("name", STATISTICS)
def test_constant_data_is_no_change(name):
    assert change_test(np.full(30, 2.0), name).pvalue == 1


def test_result_and_plot():
    statistic, pvalue = result = change_test(load_nile())
    assert (statistic, pvalue, result.change_time) == (np.nanmax(result.statistics), 1e-4, 1899)
    assert result.plot().axes_[1].lines[1].get_ydata()[0] == result.critical_value()
    with pytest.raises(ValueError, match="scale applies to"):
        change_test(load_nile(), "mood", scale=1)
    with pytest.raises(ValueError, match="needs 4 observed"):
        change_test([1, 2, 3], "variance")
    with pytest.raises(ValueError, match="quadratic time"):
        change_test(np.arange(200_000), "cramer_von_mises")


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize(
    "search",
    [
        BinSeg(),
        WildBinSeg(n_intervals=20, random_state=0),
        SeededBinSeg(),
        SlidingWindow(window=100),
    ],
    ids=repr,
)
def test_every_statistic_drives_every_search(name, search, rng):
    middle = np.repeat([0, 1, 0], [150, 200, 150])
    x = rng.normal(0, 1 + 9 * middle) if name in OF_SPREAD else rng.gamma(4, 1 + 5 * middle)
    found = (
        search.set_params(statistic=name, n_change_points=2, min_segment_length=20)
        .fit(x)
        .change_points_
    )
    assert_allclose(found, [150, 350], atol=15)


@pytest.mark.parametrize("name", ["mann_whitney", "kolmogorov_smirnov", "bounded_mean"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_searches_rank_within_each_interval(name, variant, rng):
    x = vary(rng.normal(np.repeat([0, 3, 1], 12)), variant)
    twin, factor = naive.STATISTICS[name], {"mann_whitney": 1, "kolmogorov_smirnov": 4}.get(name)

    def gain(start, split, stop):
        value = twin(x[start:split], x[split:stop]) if np.ptp(x[start:stop]) else 0
        return factor * value**2 if factor else value

    found = BinSeg(name, 4, min_segment_length=3, **options(name)).fit(x).splits_["position"]
    assert found.tolist() == [split for _, split in binary_segmentation(cache(gain), 36, 3, 4)]


@pytest.mark.parametrize("length", [9, 31, 32, 500])
def test_short_and_long_intervals_are_ranked_alike(length, rng):
    x = rng.normal(0, 3, 1000).round()
    expected = scans.RankScan(x[70 : 70 + length]).gains(0, length)
    assert_allclose(scans.RankScan(x).gains(70, 70 + length), expected)


@pytest.mark.parametrize(
    ("n", "delta", "at", "expected"),
    [
        (30, 1.1, 15, [0.68, 0.60, 0.05]),
        (30, 2, 5, [0.93, 0.87, 0.09]),
        (30, 0.1, 10, [0.05, 0.06, 0.93]),
        (100, 1.1, 5, [0.39, 0.37, 0.05]),
        (100, 2, 50, [1, 1, 0.43]),
    ],
)
def test_the_published_power_table(n, delta, at, expected):
    settings = {"change_point": at, "n_simulations": 20_000, "random_state": 0}
    means = {"known": {"statistic": "mean", "scale": 1}, "unknown": {"statistic": "mean"}}
    tables = [
        power_study(means, n, shift=delta, **settings),
        power_study(
            {"variance": {"statistic": "variance", "mean": 0}}, n, sd_ratio=delta**0.5, **settings
        ),
    ]
    assert_allclose(pd.concat(tables)["power"], expected, atol=0.02)


def test_a_study_covers_its_grid_whatever_the_threads(capsys):
    noise = {"shape 2 to 9": (stats.gamma(2), stats.gamma(9))}
    arguments = {"change_point": [10, 0.5], "noise": noise, "n_simulations": 100, "random_state": 0}
    table = power_study(["gamma_shape", "cusum"], [40, 60], **arguments, verbose=True)
    assert "100%" in capsys.readouterr().err
    assert_allclose(table["position_mean"], [10, 20, 10, 30] * 2, atol=3)
    pd.testing.assert_frame_equal(
        table, power_study(["gamma_shape", "cusum"], [40, 60], **arguments, n_jobs=2)
    )
