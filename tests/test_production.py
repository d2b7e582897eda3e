"""Stray rows, stops, and production forecasts in clock time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcpd import DelayModelMCMC, DelayModelMLE
from skcpd.cycles import classify_outliers, cycle_times
from skcpd.regimes import RegimeClustering, SemiMarkovModel

pytestmark = pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")


def weekday_shifts(rng, tz=None):
    """Six weeks of one cycle a minute from 6 to 14, up to 10 on a Friday."""
    days = pd.bdate_range("2024-01-01", periods=30, tz=tz)
    seconds = [6 * 3600 + rng.normal(60, 0.1, 480).cumsum() for _ in days]
    ends = [day + pd.to_timedelta(each, "s") for day, each in zip(days, seconds)]
    return cycle_times({"time": ends[0].append(ends[1:])[:-240]})


@pytest.mark.parametrize("offsets", [[20], [0.4], [15, 40], [20, 80]])
@pytest.mark.parametrize("tick", [0.001, 1])
def test_stray_rows_are_dropped_and_reported(offsets, tick, rng):
    ends = rng.normal(60, 0.01, 600).cumsum()
    strays = (ends[50:550:100, None] + np.add(offsets, tick)).ravel()
    clean, dirty = (
        cycle_times({"time": np.sort(each) // tick * tick})
        for each in (ends, np.append(ends, strays))
    )
    assert dirty.attrs["report"]["probable_stray_row"] == len(strays)
    assert_allclose(dirty["cycle_time"], clean["cycle_time"], atol=tick * 1.01)


def test_late_stamps_and_a_quicker_product_are_no_stray_rows(rng):
    ends = rng.normal(np.repeat([60, 30, 60], 200), 0.05).cumsum()
    ends[[50, 450]] += 40
    assert len(cycle_times({"time": ends})) == 599


def test_split_cycles_are_named_and_speed_nothing_up(rng):
    ends = rng.normal(np.repeat([60.0, 62], 1000), 0.05).cumsum()
    x = np.diff(np.sort(np.append(ends, ends[50:950:30] + 20)))
    assert classify_outliers(x)["kind"].tolist() == ["probable_stray_row"] * 30
    model = SemiMarkovModel(random_state=0).fit(x)
    assert_allclose(model.regimes_[["level", "lost_time"]], [[60, 0], [62, 0]], atol=0.01)


def test_slow_cycles_cost_the_regime_that_has_them(rng):
    x = rng.normal(np.repeat([60.0, 90, 60, 90], 1000), 0.05)
    x[20:1000:20] += 40
    model = SemiMarkovModel(random_state=0).fit(x)
    assert_allclose(model.regimes_[["level", "lost_time"]], [[60, 1], [90, 0]], atol=0.05)
    times = [model.time_to_make(100, regime=regime).median for regime in (0, 1)]
    assert_allclose(times, [6100, 9000], rtol=0.005)


@pytest.mark.parametrize("tz", [None, "Asia/Seoul"])
def test_shifts_and_weekends_are_learned(tz, rng):
    model = SemiMarkovModel(random_state=0).fit(weekday_shifts(rng, tz))
    assert model.stop_periods_ == ("day", "week")
    assert len(model.stops_) == 29
    made = [
        model.parts_in("8h").median,
        model.parts_in("8h", clock_time=True).median,
        model.parts_in("24h", clock_time=True, start="2024-02-11").median,
        model.parts_in("12h", clock_time=True, start="2024-02-12 10:00").median,
    ]
    assert_allclose(made, [480, 240, 0, 240], atol=3)
    assert model.time_to_make(300, clock_time=True).median / 3600 == pytest.approx(69, abs=0.1)


def test_intervals_cover_under_random_stops(rng):
    covered = []
    for _ in range(100):
        waits = rng.normal(60, 0.1, 2500) + (rng.random(2500) < 0.02) * rng.lognormal(
            7.5, 0.4, 2500
        )
        ends, clustering = waits.cumsum(), RegimeClustering(change_points=[])
        model = SemiMarkovModel(clustering, 400, rng).fit(cycle_times({"time": ends[:2000]}))
        found = model.parts_in("5h", 0.2, clock_time=True)
        covered.append(found.lower <= np.sum(ends[2000:] < ends[1999] + 5 * 3600) <= found.upper)
    assert np.mean(covered) == pytest.approx(0.8, abs=0.11)


def test_lost_events_are_no_stop_if_the_counter_went_on(rng):
    log = pd.DataFrame({"time": rng.normal(60, 0.1, 500).cumsum(), "count": np.arange(500)})
    log.loc[400:, "time"] += 3600
    model = SemiMarkovModel().fit(cycle_times(log.drop(range(100, 130)), counter="count"))
    assert_allclose(model.stops_["duration"], [3600], atol=1)


def test_options_of_a_forecast_are_checked(rng):
    table = weekday_shifts(rng)[:700]
    model = SemiMarkovModel().fit(table)
    for options, message in [
        ({"start": "2025-01-01"}, "needs clock_time"),
        ({"start": "2023-01-01", "clock_time": True}, "or later"),
        ({"regime": 1}, "ends at 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.parts_in("1h", **options)
    with pytest.raises(ValueError, match="table from cycle_times"):
        model.fit(table["cycle_time"]).time_to_make(5, clock_time=True)


@pytest.mark.parametrize(
    "draw",
    [lambda t: DelayModelMLE().fit(t).plot(), lambda t: RegimeClustering().fit(t).plot_regimes()],
)
def test_plots_are_over_running_time(draw, rng):
    ax = draw(weekday_shifts(rng)[:1400]).ax_
    (stops,) = (each for each in ax.collections if each.get_label() == "stop")
    assert_allclose([line[0, 0] for line in stops.get_segments()], [8, 16], atol=0.1)
    assert ax.get_xlim()[1] < 24


def test_diagnose_checks_the_innovations(rng):
    delays = np.diff(rng.normal(size=3001))
    x = rng.normal(60, 0.1, 3000) + delays
    x[::100] += 30
    table = DelayModelMLE().fit(x).diagnose()
    assert abs(float(table.loc["dependence", "evidence"].split()[-1])) < 0.06
    assert table.loc["tails", "verdict"] == "allowed for"
    # The delays hide this wave in the cycles themselves.
    waves = rng.normal(60, 0.1, 3000) + delays + 0.3 * np.sin(np.arange(3000) / 30)
    assert "misfit" in DelayModelMLE(change_points=[]).fit(waves).diagnose()["verdict"].tolist()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_draws_allow_for_rounded_stamps(rng):
    covered = []
    for _ in range(20):
        x = np.diff(np.floor(rng.normal(rng.uniform(26, 27), 0.02, 2000).cumsum()))
        model = DelayModelMCMC(change_points=[], n_chains=2, n_draws=200, random_state=0).fit(x)
        ends = np.quantile(model.posterior_["process_variance"], [0.025, 0.975])
        assert_allclose(ends, model.variance_intervals().iloc[0], atol=0.1 * ends[1])
        covered.append(ends[0] <= 0.02**2 <= ends[1])
    assert np.mean(covered) >= 0.85


def test_an_exact_timetable_gives_a_narrow_forecast(rng):
    model = SemiMarkovModel(random_state=0).fit(weekday_shifts(rng)[: 15 * 479])
    week = model.parts_in("7D", 0.2, clock_time=True)
    assert_allclose([week.lower, week.upper], 5 * 479, rtol=0.03)


@pytest.mark.filterwarnings("ignore:.*needed repair")
@pytest.mark.parametrize("every", ["1h", "317s"])
def test_heartbeat_rows_are_no_rejects(every, rng):
    ends = weekday_shifts(rng)["end"][:3000]
    beats = pd.date_range(ends.iloc[0], ends.iloc[-1], freq=every)[1:]
    log = pd.concat(
        [pd.DataFrame({"time": ends, "count": range(3000)}), pd.DataFrame({"time": beats})]
    )
    table = cycle_times(log.sort_values("time").ffill(), counter="count")
    assert_allclose(table["cycle_time"], 60, atol=1)
    assert (table["parts"] == 1).all()
