"""The automatic penalty as a comparison: what must win, and what must be said."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from registry import each, having
from scipy.signal import lfilter
from sklearn.base import clone

from skcpd import (
    CAPA,
    PELT,
    AutoMonitor,
    BinSeg,
    BottomUp,
    DeCAFS,
    PiecewiseLinear,
    RobustFPOP,
    SeededBinSeg,
)
from skcpd.base import LevelModel, PenalizedDetector, Segmentation
from skcpd.base._penalty.inflation import Inflation
from skcpd.costs import COSTS
from skcpd.exceptions import MisfitWarning
from skcpd.metrics import f1_score

pytestmark = pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
rep = np.repeat


def rngs(count):
    return map(np.random.default_rng, range(count))


def wander(rng, n, phi):
    """AR(1) noise of unit variance."""
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n + 300))[300:]


def fit_and_warnings(detector, x):
    with warnings.catch_warnings(record=True, action="always") as caught:
        changes = detector.fit(x).change_points_
    return changes, " ".join(str(each.message) for each in caught)


def count_right(detector, draw, truth, margin, count):
    found = (detector.fit(draw(rng)).change_points_ for rng in rngs(count))
    return sum(len(c) == len(truth) and (np.abs(c - truth) <= margin).all() for c in found)


BACKGROUNDS = {
    "white": lambda rng, n: rng.normal(size=n),
    "AR(0.9)": lambda rng, n: wander(rng, n, 0.9),
    "a walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "a smooth curve": lambda rng, n: rng.normal(5 * np.sin(np.linspace(0, 9, n)), 0.01),
    "none": lambda rng, n: np.zeros(n),
    "heavy tails": lambda rng, n: rng.standard_t(2, n),
    "rounding": lambda rng, n: rng.normal(0, 0.3, n).round(),
    "unequal": lambda rng, n: rng.normal(0, np.where(np.arange(n) < n / 2, 0.01, 1)),
}


def plain_steps(cost, rng):
    """Each step explains most of the variance, and is far larger than the differences."""
    for name, draw in BACKGROUNDS.items():
        for n in (16, 60, 500):
            noise, is_late = draw(rng, n), np.arange(n) >= rng.uniform(0.3, 0.7) * n
            size = max(6 * noise.std(), 25 * np.abs(np.diff(noise)).mean(), 1)
            x = noise + rng.choice([-1, 1]) * size * is_late
            if cost in ("poisson", "gamma"):
                x = (10 * (x - x.min())).round()
            elif cost == "bernoulli":
                x = 1.0 * (x > x.mean())
            yield f"{name}, {n} rows", np.c_[x, rng.normal(size=n)] if cost == "regression" else x


@each([*having("penalty"), *map(PELT, COSTS), BinSeg("mood"), PiecewiseLinear()])
def test_no_default_passes_over_a_plain_step_in_silence(detector, rng):
    for name, x in plain_steps(getattr(detector, "cost", None), rng):
        changes, said = fit_and_warnings(detector, x)
        assert len(changes) or said, name


@each([RobustFPOP(), RobustFPOP("l1"), PELT(), BinSeg()])
def test_a_detector_of_levels_finds_every_plain_step(detector, rng):
    assert all(len(detector.fit(x).change_points_) for _, x in plain_steps(None, rng))


def test_a_step_that_a_cost_cannot_see_is_named():
    with pytest.warns(MisfitWarning, match="step at row 30 would explain 100% of the variance"):
        assert not len(PELT("variance").fit(rep([1.0, 3.0], 30)).change_points_)


@pytest.mark.parametrize(("n", "phi", "most"), [(100, 0.7, 0.1), (300, 0.9, 0.1), (1000, 1, 0.02)])
def test_dependent_noise_wins_on_merit(n, phi, most):
    series = (lfilter([1], [1, -phi], rng.normal(size=n + 50))[50:] for rng in rngs(400))
    assert np.mean([len(RobustFPOP().fit(x).change_points_) > 0 for x in series]) <= most


@pytest.mark.parametrize(("phi", "degrees_of_freedom"), [(0.9, 3), (0.9, 5), (0.98, 4)])
@each([RobustFPOP(), PELT()])
def test_the_jumps_of_heavy_tailed_dependent_noise_are_no_changes(
    detector, phi, degrees_of_freedom
):
    series = (lfilter([1], [1, -phi], rng.standard_t(degrees_of_freedom, 3000)) for rng in rngs(30))
    assert sum(len(detector.fit(x).change_points_) > 0 for x in series) <= 3


@pytest.mark.parametrize(
    ("detector", "hold"), [(BottomUp(), 4), (BottomUp(), 8), (SeededBinSeg(), 5)]
)
def test_an_exact_fit_wins(detector, hold):
    found = detector.fit(rep([0.0, 1.0] * 10, hold)).change_points_
    assert found.tolist() == list(range(hold, 20 * hold, hold))


@pytest.mark.parametrize("levels", [np.arange(10.0), [0.0, 1, 1000, 1001]])
def test_a_few_noiseless_steps_are_no_rounded_ramp(levels):
    found = PiecewiseLinear(jumps=True).fit(rep(levels, 100)).change_points_
    assert found.tolist() == list(range(100, 100 * len(levels), 100))


def test_the_reason_says_where_the_search_differs_from_the_winner(rng):
    model = RobustFPOP(scale=0.5).fit(rng.normal(rep([0, 5, 1, 6], 150)))
    assert len(model.change_points_) > 3
    assert "prefers 3 changes" in model.penalty_reason_
    assert f"The search finds {len(model.change_points_)} at" in model.penalty_reason_


@pytest.mark.parametrize("width", [1, 3])
def test_frequent_changes_of_spread_are_no_slow_noise(width):
    spread, truth = rep([1, 2.5] * 10, 50)[:, None], np.arange(50, 1000, 50)
    found = (PELT("variance").fit(spread * rng.normal(size=(1000, width))) for rng in rngs(8))
    assert np.mean([f1_score(truth, each.change_points_, margin=15) for each in found]) > 0.8


def test_the_reason_says_what_won_over_what(rng):
    noise = wander(rng, 900, 0.7)
    of_noise, of_steps = (RobustFPOP().fit(noise + rep([0, s, 0], 300)) for s in (0, 5))
    assert "prefers no change in dependent noise to " in of_noise.penalty_reason_
    assert "prefers 2 changes in dependent noise to no change in " in of_steps.penalty_reason_


def staircase(rng, width):
    """Holds, and jumps of very unequal size that each take 8 rows, in smooth noise."""
    lengths = rng.integers(80, 200, 20)
    jumps = np.where(np.arange(20) % 4, 20, 300) * rng.choice([-1, 1], (width, 20))
    held = [lfilter(np.ones(8) / 8, [1], rep(each.cumsum() - each[0], lengths)) for each in jumps]
    X = np.column_stack([each + wander(rng, lengths.sum(), 0.9) for each in held])
    return X, lengths.cumsum()[:-1] + 3


def test_a_step_that_takes_some_rows_is_one_change():
    drawn = [staircase(rng, 1) for rng in rngs(5)]
    assert np.mean([f1_score(t, RobustFPOP().fit(X).change_points_) for X, t in drawn]) > 0.9


@pytest.mark.parametrize("width", [1, 2])
def test_squared_error_cuts_a_staircase_at_its_steps_alone(width):
    for X, truth in (staircase(rng, width) for rng in rngs(5)):
        distances = np.abs(PELT().fit(X).change_points_[:, None] - truth)
        assert distances.min(axis=0).max() <= 5
        assert np.mean(distances.min(axis=1) <= 5) > 0.9


@pytest.mark.parametrize("width", [1, 2])
def test_a_staircase_does_not_blind_the_normal_cost(width):
    for X, truth in (staircase(rng, width) for rng in rngs(4)):
        found = PELT("normal").fit(X).change_points_
        assert np.abs(found[:, None] - truth[3::4]).min(axis=0).max() <= 6


def test_slow_ramps_into_a_shutdown_are_found():
    dip = np.interp(np.arange(8000), [3000, 3030, 3270, 3300], [0, -6, -6, 0])
    assert count_right(PELT(), lambda rng: wander(rng, 8000, 0.99) + dip, [3015, 3285], 15, 10) >= 9


@pytest.mark.parametrize(("phi", "size"), [(0, 1.5), (0.6, 6)])
def test_a_plain_step_is_found_beside_a_huge_one(phi, size):
    levels = rep([0, 1e4, 1e4 + size, 1e4, 0, size], 200)
    truth = np.arange(200, 1200, 200)
    assert count_right(RobustFPOP(), lambda r: levels + wander(r, 1200, phi), truth, 9, 20) >= 16


@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
@pytest.mark.parametrize("fill", [1e16, 9.97e36, -3.4e38])
@pytest.mark.parametrize(
    ("detector", "length", "phi", "n_filled"),
    [(PELT(), 80, 0, 1), (RobustFPOP("huber"), 80, 0, 1), (RobustFPOP(), 400, 0.5, 30)],
)
def test_a_fill_value_hides_no_step(detector, length, phi, n_filled, fill):
    def draw(rng):
        x = np.repeat([10, 15, 10], length) + wander(rng, 3 * length, phi)
        return np.append(x, np.full(n_filled, fill))

    assert count_right(detector, draw, length * np.arange(1, 4), 5, 10) >= 9


def test_slow_noise_under_white_gives_no_change_or_a_warning():
    series = (rng.normal(size=2000) + 0.5 * wander(rng, 2000, 0.96) for rng in rngs(30))
    results = [fit_and_warnings(RobustFPOP(), x) for x in series]
    assert sum(len(changes) > 0 and "wander" not in said for changes, said in results) <= 3
    assert 8 <= sum(not len(changes) for changes, _ in results) < 30


def test_a_long_series_tells_slow_noise_from_steps(rng):
    model = RobustFPOP().fit(rng.normal(size=20_000) + 0.5 * wander(rng, 20_000, 0.95))
    assert not len(model.change_points_)
    assert "slow component" in model.penalty_reason_


@pytest.mark.parametrize(("n", "share"), [(500, 0.5), (500, 0.4), (4000, 0.5)])
@pytest.mark.parametrize("step", [0, 7])
def test_two_modes_move_together(n, share, step):
    def draw(rng):
        return 25 * (rng.random(n) < share) + rng.normal(step * (np.arange(n) >= 0.6 * n))

    assert count_right(RobustFPOP(), draw, [0.6 * n] if step else [], 6, 20) >= 16


def test_a_bend_in_thirty_rows_is_no_random_walk():
    bend = 0.3 * np.maximum(np.arange(30) - 13, 0)
    assert count_right(PiecewiseLinear(), lambda rng: rng.normal(bend, 0.3), [13], 4, 40) >= 36


@pytest.mark.parametrize("digits", [1, 2, 5])
@each([PiecewiseLinear(), PELT("linear")])
def test_the_last_digit_of_a_ramp_is_no_change(detector, digits):
    corners = [80, 170, 290, 340]

    def draw(rng):
        return np.interp(np.arange(450), corners, rng.uniform(20, 60, 3).cumsum()[[0, 1, 1, 2]])

    assert count_right(detector, lambda rng: draw(rng).round(digits), corners, 2, 8) == 8


def test_a_wait_of_zero_is_a_rounded_wait(rng):
    waits = np.floor(rng.exponential(rep([3, 25], 150)))
    model = PELT("gamma").fit(waits)
    assert (waits == 0).sum() > 30
    assert model.change_points_.tolist() == [pytest.approx(150, abs=4)]
    assert model.objective_ == PELT("gamma").fit(np.maximum(waits, 0.5)).objective_
    assert not len(PELT("gamma").fit(np.zeros(20)).change_points_)


@pytest.mark.parametrize("start", [321.4, 9_876_543.2])
def test_round_off_is_no_resolution(start, rng):
    used = np.diff((start + rng.poisson(0.5, 1501).cumsum() / 10).round(1))
    assert len(np.unique(used)) > len(np.unique(used.round(1)))
    assert len(AutoMonitor().fit(used).alarms_) <= 2


@pytest.mark.parametrize(("turn", "lowest"), [(360, 0), (360, -180), (2 * np.pi, -np.pi)])
@each([RobustFPOP(), PELT("normal"), DeCAFS()])
def test_angles_that_wrap_get_a_warning_with_the_cure(detector, turn, lowest, rng):
    heading = turn * (rep([0, 0.2], 200) + 0.015 * wander(rng, 400, 0.5))
    _, said = fit_and_warnings(detector, heading % turn + lowest)
    assert f"np.unwrap(x, period={turn:.6g})" in said
    changes, said = fit_and_warnings(detector, np.unwrap(heading % turn + lowest, period=turn))
    assert changes.tolist() == [200]
    assert "angle" not in said


@pytest.mark.parametrize("x", [np.arange(360.0), np.tile([0.0, 120, 240, 359, 200, 90], 20)])
def test_other_values_in_that_range_are_no_angles(x):
    assert "angle" not in fit_and_warnings(RobustFPOP(), x)[1]


def pinned(trusted, x):
    """The recipe of the manual."""
    settings = {"penalty": trusted.penalty_}
    if isinstance(trusted, DeCAFS):
        settings |= {name: getattr(trusted, f"{name}_") for name in ("sd_drift", "sd_noise", "phi")}
    elif not isinstance(trusted, CAPA):
        local = getattr(trusted, "local_scale_", None)
        settings["scale"] = trusted.scale_ if local is None else local
    if isinstance(trusted, (DeCAFS, PiecewiseLinear)):
        x = np.where(trusted.outliers_, np.nan, x)
    return clone(trusted).set_params(**settings).fit(x)


@each([*having("penalty"), PELT("linear"), PELT("normal"), PiecewiseLinear(), CAPA()])
@pytest.mark.parametrize("noise", ["white", "spikes", "dependent", "skewed"])
def test_the_recipe_pins_a_result(detector, noise, rng):
    x = {
        "white": rng.normal(size=500),
        "spikes": rng.normal(size=500) + rng.uniform(-40, 40, 500) * (rng.random(500) < 0.02),
        "dependent": wander(rng, 500, 0.7),
        "skewed": rng.gamma(3, 0.6, 500),
    }[noise] + rep([0, 8, 0], [200, 80, 220])
    assert len(detector.fit(x).change_points_)
    assert_array_equal(pinned(detector, x).change_points_, detector.change_points_)


def test_a_model_of_ones_own_still_sets_its_inflation(rng):
    class Wary(LevelModel):
        def inflation(self, data, result, scale, bic, penalty):
            return Inflation(1.0, phi=0.5, factor=3.0)

    class Halves(PenalizedDetector):
        def __init__(self, penalty="auto", scale="auto"):
            self.penalty, self.scale = penalty, scale

        def _segment_model(self, data):
            return Wary(1)

        def _segment(self, data, scale, penalty):
            return Segmentation.from_change_points(data, [len(data) // 2])

    assert Halves().fit(rng.normal(rep([0, 5], 500))).penalty_ == pytest.approx(6 * np.log(1000))


def test_ties_among_close_readings_give_no_scale_of_zero():
    # Just under a quarter of the differences are ties, and the few next in size set the quartile.
    rng = np.random.default_rng(0)
    steps = rng.permutation(np.r_[np.zeros(96), np.full(10, 0.01), rng.normal(0, 5, 294)])
    assert RobustFPOP().fit(steps.cumsum()).scale_ > 1
