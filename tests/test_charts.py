import numpy as np
import pytest
from degenerate_streams import each_form
from naive.charts import cusum, ewma, split_statistics
from numpy.testing import assert_allclose
from registry import CHARTS, STEP, each
from sklearn.exceptions import NotFittedError

from skcpd import ChangePointChart, CUSUMChart, EWMAChart, OmnibusEWMA, ShewhartChart
from skcpd.online import average_run_length, calibrate


@each_form
@pytest.mark.parametrize("mean", [0, -1.5])
def test_alarms_and_changes_equal_the_plain_recursions(mean, form, rng):
    x = form(rng.normal(0, 1.6, 5000))
    z, sd = x - mean, np.sqrt(2 * 0.1 / 1.9)
    for chart, expected in [
        (ShewhartChart(), [(t, t) for t in np.flatnonzero(np.abs(z) > 3)]),
        (CUSUMChart(), cusum(z, 0.5, 5)),
        (EWMAChart(), ewma(z, 0.2, 1)),
        (OmnibusEWMA(head_start=1), ewma(z**2, 0.1, 1 + 2.776 * sd, 1 + sd, centre=1)),
    ]:
        chart.set_params(mean=2 * mean, scale=2).fit(2 * x)
        expected = list(expected)
        assert chart.alarms_.tolist() == [alarm for alarm, _ in expected]
        assert chart.change_points_.tolist() == [change for _, change in expected if change]


def test_reset_after_an_alarm():
    chart = CUSUMChart(0.5, 5, mean=0, scale=1).fit(np.r_[np.zeros(10), 20, np.zeros(40)])
    assert (chart.alarms_.tolist(), chart.change_points_.tolist()) == ([10], [10])


def test_the_change_is_where_the_excursion_began():
    chart = CUSUMChart(mean=0, scale=1).fit(np.repeat([0, -1.5], [30, 6]))
    assert (chart.alarms_.tolist(), chart.change_points_.tolist()) == ([35], [30])


@each(CHARTS)
def test_limits_are_frozen(detector):
    detector.partial_fit(STEP[:20])
    frozen = detector.mean_, detector.scale_, detector.limits_
    assert frozen[:2] == pytest.approx((STEP[:20].mean(), STEP[:20].std(ddof=1)))
    detector.partial_fit(STEP[20:])
    assert (detector.mean_, detector.scale_, detector.limits_) == frozen
    assert detector.alarms_[0] == 23


@each_form
@pytest.mark.parametrize("window", [12, 500])
def test_statistics_equal_scipys(window, form, rng):
    x = form(rng.normal(1e6, 2, 40))
    chart = ChangePointChart("both", window=window, factor=100).fit(x)
    assert np.isnan(chart.statistic_[:9]).all()
    for n in [10, 11, 25, 40]:
        expected = [max(values.values()) for values in split_statistics(x[:n] - x[0], window)]
        assert_allclose(chart.statistic_[n - 1], expected, rtol=1e-7)


@each_form
@pytest.mark.parametrize(("kind", "which"), [("mean", 0), ("variance", 1)])
def test_an_alarm_names_the_best_split_and_starts_afresh(kind, which, form, rng):
    x = form(rng.normal(np.repeat([0, 6, 0, 6], 15), np.repeat([0.4, 3, 0.4, 3], 15)))
    chart = ChangePointChart(kind, alpha=0.05).fit(x)
    assert len(chart.alarms_) or not x.any()
    for start, alarm, change in zip([0, *chart.alarms_ + 1], chart.alarms_, chart.change_points_):
        statistics = split_statistics(x[start : alarm + 1], 500)[which]
        assert statistics[change - start] == pytest.approx(max(statistics.values()))
        assert statistics[change - start] > chart.limits_[alarm]


@each([*CHARTS, ChangePointChart("both")])
def test_iter_alarms_monitors_another_stream_chunk_by_chunk(detector):
    with pytest.raises(NotFittedError):
        next(detector.iter_alarms([STEP]))
    alarms = detector.fit(STEP).alarms_.tolist()
    first, empty, second = detector.iter_alarms([STEP[:24], [], STEP[24:]])
    assert (first, empty, second) == ([23], [], alarms[1:])
    assert detector.n_samples_seen_ == len(STEP)
    for chunk in [[np.nan], [[1.0]], 1.0]:
        with pytest.raises(ValueError, match="one-dimensional and finite"):
            next(detector.iter_alarms([chunk]))


@pytest.mark.parametrize(
    ("alpha", "of_mean", "of_variance"),
    [
        (0.05, [3.662, 3.255, 2.763, 2.476, 2.362], [6.374, 5.651, 5.128, 5.201, 5.260]),
        (0.02, [4.371, 3.902, 3.268, 2.898, 2.752], [8.003, 7.328, 6.974, 7.148, 7.234]),
        (0.01, [4.928, 4.413, 3.659, 3.219, 3.045], [9.229, 8.585, 8.346, 8.597, 8.720]),
        (0.005, [5.511, 4.950, 4.063, 3.546, 3.340], [10.451, 9.840, 9.718, 10.046, 10.206]),
        (0.002, [6.340, 5.718, 4.631, 3.997, 3.745], [12.039, 11.489, 11.532, 11.961, 12.171]),
        (0.001, [7.023, 6.353, 5.093, 4.358, 4.066], [13.238, 12.734, 12.905, 13.410, 13.657]),
    ],
)
def test_limits_match_the_published_tables(alpha, of_mean, of_variance):
    limits = ChangePointChart("both", alpha).fit(np.arange(60) % 2).limits_
    assert_allclose(limits[[9, 10, 15, 29, 59]].T, [of_mean, of_variance], atol=6e-4)


def test_another_alpha_is_refused_with_the_choices():
    with pytest.raises(ValueError, match=r"0.05, 0.02.*calibrate"):
        ChangePointChart(alpha=0.03).fit(STEP)


def test_ties_do_not_pass_for_a_change_in_variance(rng):
    assert len(ChangePointChart("variance").fit(rng.normal(0, 1.5, 5000).round()).alarms_) < 20


@pytest.mark.parametrize(
    ("mean", "sd", "expected"),
    [(0, 1, 271), (0, 0.512, 21), (0, 1.563, 54.9), (1, 1, 15), (1.5, 1, 6)],
)
def test_run_lengths_of_the_change_point_chart(mean, sd, expected):
    found = average_run_length(
        ChangePointChart("both"), mean, sd, change_point=49, n_simulations=2000, random_state=0
    )
    # The reference changes at the 50th sample and counts from the next; we count that one too.
    assert found.mean - 1 == pytest.approx(expected, abs=3.5 * found.standard_error)
    assert found.false_alarm_share == pytest.approx(0.15, abs=0.025)


@pytest.mark.parametrize(
    ("settings", "shift", "expected"),
    [
        ((2, 0.1, 2.776, 0), (0, 1), 249),
        ((2, 0.1, 2.776, 0), (0, 1.4), 16.6),
        ((2, 0.1, 2.776, 0), (1, 1), 15.8),
        ((2, 0.025, 1.842, 1), (0, 1), 249),
        ((2, 0.025, 1.842, 1), (0, 1.2), 24.8),
        ((0.5, 0.1, 2.231, 0), (0, 1), 249),
        ((0.5, 0.1, 2.231, 0), (1, 1), 16.6),
        ((0.5, 1, 2.688, 0), (0, 1), 515),
    ],
)
def test_run_lengths_of_the_omnibus_chart(settings, shift, expected):
    found = average_run_length(OmnibusEWMA(*settings), *shift, random_state=0)
    assert found.mean == pytest.approx(expected, abs=4 * found.standard_error)


@each([*CHARTS, ChangePointChart()])
def test_calibration_hits_the_wanted_run_length(detector):
    calibrated = calibrate(detector, 60, n_simulations=2000, random_state=0)
    assert average_run_length(calibrated, n_simulations=3000, random_state=1).mean == pytest.approx(
        60, rel=0.1
    )


def test_a_chart_that_never_alarms_is_given_up():
    with pytest.raises(ValueError, match="too rare"):
        average_run_length(ShewhartChart(50))
