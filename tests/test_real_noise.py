"""The defaults under noise that is not independent, normal and of one size."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from registry import each, having
from scipy import optimize, signal, stats

from skcpd import PELT, BinSeg, DeCAFS, RobustFPOP
from skcpd._numerics.chance_runs import penalty_against_runs, representative_rows
from skcpd.datasets import make_rwar
from skcpd.penalties import CalibratedPenalty
from skcpd.robust import noise_scale

pytestmark = pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
rep = np.repeat


def ar(rng, n, phi):
    return signal.lfilter([1], [1, -phi], rng.normal(size=n + 100))[100:]


def deadband(x, width):
    held = x.copy()
    for t in range(1, len(x)):
        held[t] = x[t] if abs(x[t] - held[t - 1]) > width else held[t - 1]
    return held


def found_in(count, detector, draw):
    problems = (detector.prepare(draw(rng)) for rng in map(np.random.default_rng, range(count)))
    return [each.data.positions(each.segmentation().change_points) for each in problems]


# The detector, a series with a change of size s in its middle row, and the margin.
CASES = {
    "two modes": (RobustFPOP(), lambda r, s: r.normal(10 * s) - 40 * (r.random(600) < 0.25), 5),
    "a rare mode": (BinSeg(), lambda r, s: r.normal(3 * s) + 15 * (r.random(600) < 0.1), 5),
    "ties at zero": (
        RobustFPOP(),
        lambda r, s: r.normal(10 + 20 * s, 2) * (r.random(600) < 0.7),
        9,
    ),
    "filled forward": (PELT(), lambda r, s: rep(r.normal(3 * s[::5]), 5), 15),
    "a deadband": (RobustFPOP(), lambda r, s: deadband(r.normal(5 * s), 1.5), 10),
    "a growing scale": (
        RobustFPOP(),
        lambda r, s: r.normal(0, np.geomspace(1, 30, 600)) + 20 * s,
        4,
    ),
    "overdispersion": (PELT("poisson"), lambda r, s: r.negative_binomial(5, 0.05 / (1 + s)), 15),
    "extra zeros": (
        BinSeg("poisson"),
        lambda r, s: r.poisson(8 + 12 * s) * (r.random(600) < 0.7),
        15,
    ),
    "clustered events": (
        PELT("bernoulli"),
        lambda r, s: np.where(s, r.random(600) < 0.02, (r.random(600) < 0.2).cumsum() % 2),
        30,
    ),
    "a long tail": (PELT("gamma"), lambda r, s: r.lognormal(1.5 * s, 1), 15),
    "heavy tails": (PELT("variance"), lambda r, s: r.standard_t(5, 600) * (1 + 3 * s), 15),
    "exact zeros": (
        PELT("normal"),
        lambda r, s: r.normal(0, 1 + 3 * s) * (r.random(600) < 0.8),
        15,
    ),
    **{
        f"dependence under {cost}": (PELT(cost), lambda r, s: ar(r, 600, 0.7) + 5 * s, 15)
        for cost in ["normal", "empirical", "rbf"]
    },
    "rare events": (PELT("rank"), lambda r, s: 1.0 * (r.random(600) < 0.04 + 0.6 * s), 15),
    "a running total": (PELT("linear"), lambda r, s: r.poisson(20 + 6 * s).cumsum(), 30),
    "unequal errors": (
        PELT("regression"),
        lambda r, s: np.c_[(z := r.normal(size=600)) + r.normal(3 * s, rep([1, 8], [450, 150])), z],
        5,
    ),
    "spikes on a drift": (
        DeCAFS(),
        lambda r, s: (
            r.normal(r.normal(0, 0.3, 600).cumsum() + 12 * s) + 30 * (r.random(600) < 0.02)
        ),
        2,
    ),
}


# The penalty against a second mode is one for the whole series, and here the mode moves away.
LIMITS = {"ties at zero": pytest.mark.xfail(reason="runs of zeros are cut out", strict=True)}


@pytest.mark.parametrize("name", [pytest.param(k, marks=LIMITS.get(k, ())) for k in CASES])
def test_noise_is_left_alone_and_a_change_in_it_is_found(name):
    detector, draw, margin = CASES[name]
    quiet = found_in(20, detector, lambda rng: draw(rng, np.zeros(600)))
    changed = found_in(10, detector, lambda rng: draw(rng, rep([0, 1], 300)))
    assert sum(map(bool, map(len, quiet))) <= 3
    assert sum(len(c) <= 3 and (abs(c - 300) <= margin).any() for c in changed) >= 8


@each(having("penalty"))
@pytest.mark.parametrize("n", [8, 20, 70])
def test_short_white_noise_is_left_alone(detector, n):
    assert sum(map(bool, map(len, found_in(150, detector, lambda r: r.normal(size=n))))) <= 8


@each([RobustFPOP(), RobustFPOP(threshold=5), RobustFPOP(scale=1), BinSeg(), DeCAFS()])
@pytest.mark.parametrize("row", [0, -1])
def test_an_outlier_at_an_end_is_an_outlier(detector, row):
    found = found_in(100, detector, lambda r: r.normal(size=40) - 50 * (np.arange(40) == row % 40))
    assert sum(map(bool, map(len, found))) <= 10


@each([RobustFPOP(), BinSeg(), DeCAFS()])
def test_spikes_in_noiseless_data_are_outliers(detector):
    x = rep([1, 2, 1.5], 40)
    x[[5, 70, 71]] = 50, -9, -9
    assert detector.fit(x).change_points_.tolist() == [40, 80]
    assert_allclose(detector.segments_["level"], [1, 2, 1.5])
    assert_allclose(detector.segments_["spread"], 0, atol=1e-12)
    assert noise_scale(x) < 0.5 / 4


@pytest.mark.parametrize("mean", [100, 1000])
def test_a_huge_step_in_overdispersed_counts_is_found(mean):
    means = rep([2, mean], 500)
    found = found_in(10, PELT("poisson"), lambda r: r.negative_binomial(2, 2 / (2 + means)))
    assert sum(len(c) <= 3 and (abs(c - 500) <= 5).any() for c in found) >= 9


def test_set_points_are_not_taken_for_repeated_readings():
    x = rep(np.tile([0, 10, 25, 10], 10), 30)
    assert RobustFPOP().fit(x).change_points_.tolist() == list(range(30, 1200, 30))


def test_abrupt_changes_survive_in_a_level_that_wanders():
    falls = found_in(
        20, RobustFPOP(), lambda r: r.normal(size=400).cumsum() - 25 * (np.arange(400) >= 250)
    )
    assert sum(250 in c and len(c) <= 4 for c in falls) >= 17
    dips = found_in(
        10, RobustFPOP(), lambda r: ar(r, 5000, 0.95) - 20 * (abs(np.arange(5000) - 2030) < 30)
    )
    assert sum(c.tolist() == [2001, 2060] for c in dips) >= 9


def test_slow_wander_is_noise_beside_large_steps_and_weak_steps_alone_are_not(rng):
    t = np.arange(6000)
    x = rng.normal(0.08 * ar(rng, 6000, 0.98) + 30 * (t // 2000 % 2))
    assert RobustFPOP().fit(x).change_points_.tolist() == [2000, 4000]
    assert len(RobustFPOP().fit(rng.normal(t // 100 % 2)).change_points_) > 50


@pytest.mark.parametrize("detector", [PELT("l1"), RobustFPOP("l1")])
def test_the_absolute_error_finds_a_small_step(detector):
    found = found_in(60, detector, lambda r: r.normal(rep([0, 0.6], 100)))
    assert sum(map(bool, map(len, found))) >= 42


def test_decafs_sees_a_slow_drift():
    t = np.arange(6000)
    found = found_in(5, DeCAFS(), lambda r: r.normal(8 * np.cos(t / 700) + 4 * (t >= 2200)))
    assert [c.tolist() for c in found] == [[pytest.approx(2200, abs=2)]] * 5


def test_decafs_treats_outliers_as_missing_unless_all_is_given():
    x = make_rwar(400, sd_drift=0.3, phi=0.3, scenario="up", n_change_points=1, random_state=0).data
    spikes = np.isin(np.arange(400), [0, 90, 91, 190, 399])
    model = DeCAFS().fit(x + 40 * spikes)
    assert (model.outliers_ == spikes).all()
    given = DeCAFS(model.penalty_, "rwar", model.sd_drift_, model.sd_noise_, model.phi_)
    given.fit(np.where(spikes, np.nan, x))
    assert model.objective_ == pytest.approx(given.objective_)
    assert_allclose(model.signal_, given.signal_)
    columns = ["position", "saving", "lower", "upper"]
    assert_allclose(model.summary()[columns], given.summary()[columns])
    assert not given.fit(x + 40 * spikes).outliers_.any()
    assert {90, 92} <= set(given.change_points_)


def test_the_penalty_against_runs_solves_lundbergs_equation(rng):
    z = stats.t.ppf(np.linspace(0.0005, 0.9995, 3000), 5)
    savings = 2 * 1.5 * z - 1.5**2
    root = optimize.brentq(lambda r: np.exp(r * savings).mean() - 1, 1e-3, 1)
    rows, shares = representative_rows(rng.permuted(z, out=z))
    found = penalty_against_runs((2 * 1.5 * z - 1.5**2)[rows, None], shares, 3000)
    assert found == pytest.approx((np.log(3000) + 4.5) / (2 * root), rel=0.04)


def test_calibration_keeps_the_times_and_drops_the_trend(rng):
    days = np.cumsum(rng.choice([1, 30], 200))
    x = pd.Series(rng.normal(0.5 * days + rep([0, 6], 100)), pd.to_datetime(days, unit="D"))
    model = PELT("linear", CalibratedPenalty(0.1, n_resamples=39, random_state=0)).fit(x)
    assert model.change_points_.tolist() == [100]
    assert 8 < model.penalty_ < 25


def test_calibration_holds_its_level_under_dependence(rng):
    false = []
    for seed in range(12):
        calibrated = CalibratedPenalty(0.2, n_resamples=49, random_state=seed)
        penalty = PELT(penalty=calibrated).fit(ar(rng, 400, 0.7)).penalty_
        false += [
            len(PELT().prepare(ar(rng, 400, 0.7)).solve(penalty).change_points) > 0
            for _ in range(40)
        ]
    assert 0.1 < np.mean(false) < 0.27


def large_steps(phi, seed):
    noise = signal.lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=400))
    return np.repeat([0, 6, 2, 8], 100) + noise


@pytest.mark.parametrize("direction", [1, -1])
def test_a_chance_run_beside_a_step_is_not_taken_for_a_far_tail(direction):
    found = [PELT("normal").fit(large_steps(0.5, seed)[::direction]) for seed in range(20)]
    assert [len(each.change_points_) for each in found] == [3] * 20


@pytest.mark.parametrize("cost", ["empirical", "rank", "rbf", "normal", "linear"])
def test_dependence_blinds_no_cost_to_large_steps(cost):
    found = [PELT(cost).fit(large_steps(0.7, seed)).change_points_ for seed in range(20)]
    assert all(0 < len(each) <= 3 for each in found)
    assert max(np.abs((np.concatenate(found) + 50) % 100 - 50)) <= 25
