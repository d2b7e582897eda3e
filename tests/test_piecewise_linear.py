"""Changes of slope."""

import numpy as np
import pandas as pd
import pytest
from interruption import assert_answers_ctrl_c
from naive.lines import all_changes, best_objective, squared_error
from naive.variants import VARIANTS, vary
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from skcpd import CROPSSearchCV, PiecewiseLinear
from skcpd.exceptions import MisfitWarning
from skcpd.offline import _piecewise_linear
from skcpd.offline._lines.search import Charges, Points

ZIGZAG = np.interp(np.arange(600), [0, 150, 300, 450, 600], [0, 6, 0, 6, 0])


def rngs(count):
    return map(np.random.default_rng, range(count))


def is_near(found, truth, margin):
    return len(found) == len(truth) and np.allclose(found, truth, atol=margin, rtol=0)


def short_series(variant, seed, n):
    """At uneven times, with a gap."""
    rng = np.random.default_rng(seed)
    x = vary(2 * rng.normal(size=n).cumsum(), variant)
    times = rng.choice([1.0, 1, 3], n + 1).cumsum()
    return pd.Series(np.insert(x, 3, np.nan), times), np.delete(times, 3), x


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("jumps", [False, True])
def test_it_equals_exhaustive_search(variant, jumps):
    for seed, penalty in enumerate([0.4, 1.5, 5]):
        series, times, x = short_series(variant, seed, 8 if jumps else 10)
        model = PiecewiseLinear(penalty, jumps=jumps, scale=1).fit(series)
        assert model.is_exact_
        assert model.objective_ == pytest.approx(best_objective(times, x, penalty, jumps), abs=1e-7)
        charges = penalty * np.where(model.summary()["kind"] == "jump", 1.5, 1).sum()
        assert np.nansum((series - model.signal_) ** 2) + charges == pytest.approx(model.objective_)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("jumps", "count"), [(False, 1), (False, 3), (True, 2)])
def test_a_given_number_equals_exhaustive_search(variant, jumps, count):
    series, times, x = short_series(variant, count, 13)
    model = PiecewiseLinear(2, jumps=jumps, n_change_points=count, scale=1).fit(series)
    best = min(
        squared_error(times, x, *each) + len(each[1]) for each in all_changes(13, count, jumps)
    )
    assert model.objective_ == pytest.approx(best, abs=1e-7)
    assert len(model.change_points_) == count


@pytest.mark.parametrize("jumps", [False, True])
def test_a_penalty_and_a_scale_for_each_row(jumps):
    for rng in rngs(6):
        x, scale = 3 * rng.normal(size=16).cumsum(), rng.choice([0.5, 1, 2], 16)
        penalty = rng.choice([1, 4, np.inf], 16, p=[0.15, 0.15, 0.7])
        model = PiecewiseLinear("precomputed", jumps=jumps, scale=scale).fit(np.c_[x, penalty])
        allowed = np.flatnonzero(penalty[1:] < np.inf) + 1
        best = np.inf
        for kinds in np.ndindex(*[2 + jumps] * len(allowed)):
            kinks, steps = (allowed[np.equal(kinds, kind)] for kind in (1, 2))
            charge = penalty[kinks].sum() + 1.5 * penalty[steps].sum()
            best = min(best, squared_error(np.arange(16.0), x, kinks, steps, scale) + charge)
        assert model.objective_ == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("jumps", [False, True])
def test_the_refined_search_is_near_the_exact_one(jumps, monkeypatch):
    series = [
        ZIGZAG[::2] + 3 * jumps * (np.arange(300) > 100) + r.normal(size=300) for r in rngs(10)
    ]
    model = PiecewiseLinear(12, jumps=jumps, scale=1)
    exact = [model.fit(x).objective_ for x in series]
    assert model.is_exact_
    monkeypatch.setattr(_piecewise_linear, "AFFORDABLE_SQUARES", 0)
    excess = np.array([model.fit(x).objective_ for x in series]) - exact
    assert not model.is_exact_
    assert excess.min() > -1e-7
    assert excess.mean() < 0.3


@pytest.mark.parametrize("count", [None, 59])
def test_many_kinks(count, rng):
    knots = np.arange(0, 6001, 100)
    x = np.interp(np.arange(6000), knots, 8 * (knots // 100 % 2)) + rng.normal(size=6000)
    assert is_near(PiecewiseLinear(n_change_points=count).fit(x).change_points_, knots[1:-1], 8)


NOISES = {
    "white": lambda rng: rng.normal(size=600),
    "spikes": lambda rng: rng.normal(size=600) + 40 * (rng.random(600) < 0.02),
    "Student": lambda rng: 0.8 * rng.standard_t(3, 600),
    "dependent": lambda rng: lfilter([0.5], [1, -0.6], rng.normal(size=600)),
    "unequal": lambda rng: rng.normal(0, np.repeat([0.3, 1.3, 0.3], 200)),
    "gaps": lambda rng: np.where(rng.random(600) < 0.3, np.nan, 0.8 * rng.normal(size=600)),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("jumps", [False, True])
@pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")
def test_the_default_under_real_noise(noise, jumps):
    model, line = PiecewiseLinear(jumps=jumps), np.linspace(0, 90, 600)
    found = [model.fit(ZIGZAG + NOISES[noise](rng)).change_points_ for rng in rngs(15)]
    assert sum(is_near(each, [150, 300, 450], 25) for each in found) >= 12
    assert (
        sum(len(model.fit(line + NOISES[noise](rng)).change_points_) > 0 for rng in rngs(15)) <= 2
    )


@pytest.mark.parametrize("sd", [0, 1e-6])
def test_steep_lines_keep_their_corners(sd, rng):
    x = 1e6 + 1e3 * ZIGZAG + rng.normal(0, sd, 600)
    model = PiecewiseLinear().fit(x)
    assert model.change_points_.tolist() == [150, 300, 450]
    assert_allclose(model.signal_, x, atol=1e-4)


def test_the_summary_tells_kinks_from_jumps_in_the_units_of_the_index():
    rng = np.random.default_rng(1)
    years = np.sort(rng.uniform(2000, 2030, 600))
    x = 2 * np.minimum(years, 2010) + 5 * (years > 2020) + rng.normal(0, 0.5, 600)
    x[100:140] = np.nan
    model = PiecewiseLinear(jumps=True).fit(pd.Series(x, years))
    table = model.summary()
    assert table["kind"].tolist() == ["kink", "jump"]
    assert_allclose(table[["time", "size"]], [[2010, 0], [2020, 5]], atol=0.3)
    assert_allclose(table[["slope_before", "slope_after"]], [[2, 0], [0, 0]], atol=0.06)
    assert_allclose(model.signal_[100:140], 2 * years[100:140], atol=0.2)


@pytest.mark.parametrize("noise", ["white", "dependent"])
def test_intervals_cover(noise):
    covered = []
    for rng in rngs(60):
        row = (
            PiecewiseLinear(n_change_points=1)
            .fit(ZIGZAG[:300] + NOISES[noise](rng)[:300])
            .summary()
            .iloc[0]
        )
        covered.append(
            [
                row["lower"] <= 150 <= row["upper"],
                row["slope_change_lower"] < -0.08 < row["slope_change_upper"],
            ]
        )
    assert np.mean(covered, axis=0).min() >= 0.87


def test_a_step_without_jumps_gets_a_warning(rng):
    with pytest.warns(MisfitWarning, match=r"jumps=True"):
        PiecewiseLinear().fit(rng.normal(np.repeat([0, 8], 100)))


def test_repeated_times_are_spread_out(rng):
    x = pd.Series(ZIGZAG + rng.normal(0, 0.3, 600), np.arange(600) // 2)
    assert is_near(PiecewiseLinear().fit(x).change_points_, [150, 300, 450], 5)


def test_each_column_has_its_own_kinks(rng):
    X = np.c_[ZIGZAG, 9.0 * (np.arange(600) >= 220)] + rng.normal(0, 0.05, (600, 2))
    table = PiecewiseLinear(jumps=True).fit(X).summary()
    assert table["kind"].tolist() == [["kink"], ["jump"], ["kink"], ["kink"]]
    assert_allclose(table["size_x1"], [0, 9, 0, 0], atol=0.1)


def test_a_penalty_path(rng):
    search = CROPSSearchCV(PiecewiseLinear()).fit(ZIGZAG[::4] + rng.normal(0, 0.5, 150))
    assert_array_equal(search.change_points_ // 25, [1, 3 - (search.change_points_[1] < 75), 4])


def test_too_many_changes_are_refused():
    with pytest.raises(ValueError, match="cannot hold n_change_points=4"):
        PiecewiseLinear(n_change_points=4).fit([1, 2, 4, 3, 5])


def test_it_answers_ctrl_c(rng):
    points = Points(np.arange(9000.0), rng.normal(size=9000), np.ones(9000))
    charges = Charges(np.array([30.0]), np.array([np.inf]))
    assert_answers_ctrl_c(lambda: points.search(np.arange(9000), charges, -1, 1e9, np.inf), 0.5)


@pytest.mark.parametrize("size", [8, 100])
def test_no_row_beside_a_jump_is_lost(size):
    model, step = PiecewiseLinear(jumps=True), size * (np.arange(300) >= 220)
    assert (
        sum(model.fit(rng.normal(step)).change_points_.tolist() == [220] for rng in rngs(30)) >= 28
    )
