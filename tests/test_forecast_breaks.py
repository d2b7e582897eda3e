"""Telling shifts, changes of slope and episodes apart, and what they add to an interval."""

import numpy as np
import pytest
from naive import breaks as naive
from numpy.testing import assert_allclose
from scipy import stats

from skcpd.sktime._forecasting.breaks import Breaks, Event
from skcpd.sktime._forecasting.events import find_breaks, shape_of, steady_columns
from skcpd.sktime._forecasting.intervals import BreakErrors
from skcpd.sktime._forecasting.regression import Filter, Regression

ROWS = np.arange(144)
SEASON = 8 * np.sin(ROWS * np.pi / 6)
EVENTS = Event("slope", 40, size=0.8), Event("episode", 70, 4, -25), Event("shift", 110, size=20)


def found_in(x, changes=()):
    return find_breaks(x, np.array(changes, dtype=np.int64), [12], np.empty((len(x), 0)))


@pytest.mark.parametrize("form", ["plain", "mirrored", "ties", "zeros"])
@pytest.mark.parametrize("noise", [Filter(), Filter((1, -0.6)), Filter((1, -1), (1, -0.5))])
@pytest.mark.parametrize("event", [Event("shift", 0), Event("slope", 0), Event("episode", 0, 3)])
def test_one_pass_gives_the_savings_of_a_refit_at_every_row(event, noise, form, rng):
    z, design = rng.normal(size=24).cumsum(), steady_columns(24, [4])
    z = {"plain": z, "mirrored": -z[::-1], "ties": z.round(), "zeros": 0 * z}[form]
    fit = Regression(z, design, noise)
    columns = [event._replace(start=row).effect(np.arange(24)) for row in range(24)]
    assert_allclose(fit.coefficients, naive.least_squares(z, design, noise)[0], atol=1e-9)
    assert_allclose(
        fit.savings(shape_of(event)), naive.savings(z, design, noise, columns), atol=1e-7
    )


def test_offsets_lead_to_the_last_level_and_slope():
    breaks = Breaks(EVENTS)
    assert_allclose(breaks.effect(144), sum(each.effect(ROWS) for each in EVENTS), atol=1e-9)
    assert_allclose(breaks.effect(144) + breaks.offsets(144), 20 + 0.8 * (ROWS - 39), atol=1e-9)


@pytest.mark.parametrize("unit", [1e-150, 1, -1, 1e150])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_the_three_kinds_are_told_apart_and_sized(unit, has_gaps, rng):
    x = rng.normal(SEASON + Breaks(EVENTS).effect(144))
    if has_gaps:
        x[[0, 15, 16, 17, 90, 143]] = np.nan
    found = found_in(unit * x, [42, 109]).events
    assert [(each.kind, each.length) for each in found] == [(e.kind, e.length) for e in EVENTS]
    assert_allclose([each.start for each in found], [40, 70, 110], atol=2)
    assert_allclose([each.size / unit for each in found], [0.8, -25, 20], rtol=0.1)


def test_a_shift_by_a_factor_is_a_ratio(rng):
    found = found_in(
        rng.lognormal(SEASON / 30 + np.log(np.where(ROWS < 100, 900, 60)), 0.02), [100]
    )
    assert found.is_log
    assert_allclose([np.exp(each.size) for each in found.events], [60 / 900], rtol=0.03)


def test_an_old_shift_needs_the_detector_and_a_recent_one_does_not(rng):
    x = rng.normal(SEASON)
    assert not found_in(x + 9 * (ROWS >= 60)).of_kind("shift")
    assert [each[:2] for each in found_in(x + 9 * (ROWS >= 141)).events] == [("shift", 141)]
    assert not found_in(x + 9 * (ROWS == 143)).of_kind("shift")


@pytest.mark.parametrize("noise", ["white", "walk", "t(5)", "smooth"])
def test_a_steady_series_seldom_has_a_break_even_where_a_detector_points(noise):
    def draw(rng):
        z = rng.normal(size=144)
        kinds = {"white": z, "walk": z.cumsum(), "smooth": z.cumsum().cumsum()}
        return SEASON + kinds.get(noise, rng.standard_t(5, 144))

    found = [found_in(draw(np.random.default_rng(seed)), [50, 100]) for seed in range(30)]
    lasting = [each.of_kind("shift") + each.of_kind("slope") for each in found]
    assert sum(map(bool, lasting)) <= 3


def upper_bounds(*events):
    errors = BreakErrors(Breaks(events), np.ones(144), np.array([1, 12]), np.zeros(2))
    return errors.widened(np.full((2, 1), stats.norm.ppf(0.95)), np.array([0.95]))[:, 0], errors


def test_the_error_of_a_shift_adds_to_the_variance():
    bounds, errors = upper_bounds(Event("shift", 141, size=30, error=0.75))
    assert_allclose(bounds, 1.25 * stats.norm.ppf(0.95), rtol=1e-6)
    assert_allclose(errors.variances(), 0.75**2)


def test_breaks_that_recur_widen_the_far_steps_and_old_ones_do_not():
    recent = upper_bounds(*(Event("shift", row, size=30) for row in (110, 125, 140)))[0]
    old = upper_bounds(*(Event("shift", row, size=30) for row in (10, 25, 40)))[0]
    assert recent[1] > 30 > recent[0]
    assert_allclose(old, stats.norm.ppf(0.95), rtol=0.02)


def test_one_recent_break_beside_an_old_one_does_not_recur():
    bounds = upper_bounds(Event("shift", 40, size=25), Event("episode", 134, 4, -70))[0]
    assert_allclose(bounds, stats.norm.ppf(0.95), rtol=0.02)
