import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcpd.cycles import classify_outliers, cycle_times
from skcpd.datasets import make_event_log

LOG = make_event_log(6000, start="2020-10-24 12:00", n_runs=4, n_outliers=12, random_state=0)
TIME = LOG.events["time"]
LOCAL = TIME.dt.tz_localize(None)


def repairs(cycles):
    return {kind: count for kind, count in cycles.attrs["report"].items() if count}


@pytest.mark.parametrize(
    ("time", "options"),
    [
        (TIME, {}),
        (TIME.astype(object), {}),
        (TIME.map(pd.Timestamp.isoformat), {}),
        (TIME.map(pd.Timestamp.timestamp), {}),
        (TIME - TIME[0], {}),
        (LOCAL, {"timezone": "Europe/Rome"}),
        (" " + LOCAL.astype(str).str.replace(".", ","), {"timezone": "Europe/Rome"}),
        (TIME.dt.strftime("%d/%m/%Y %H:%M:%S.%f%z"), {"date_format": "%d/%m/%Y %H:%M:%S.%f%z"}),
    ],
    ids=range(8),
)
def test_every_form_of_time_gives_the_true_cycles_across_a_clock_change(time, options):
    assert TIME.map(pd.Timestamp.utcoffset).nunique() == 2
    cycles = cycle_times(LOG.events.assign(time=time), "time", "counter", "run", **options)
    assert_allclose(cycles["cycle_time"], LOG.data, atol=1e-5)
    assert_array_equal(cycles["run"], LOG.runs)
    assert repairs(cycles) == LOG.defects


@pytest.mark.parametrize(
    "events",
    [
        LOG.events.set_index("time"),
        pl.from_pandas(LOG.events),
        LOG.events.sample(frac=1, random_state=0),
    ],
)
def test_runs_are_inferred_from_gaps(events):
    cycles, report = cycle_times(events, counter="counter", return_report=True)
    assert_array_equal(cycles["run"], LOG.runs)
    assert (report["repair"] == "inferred_stop").sum() == 3
    assert_allclose(
        (cycles["end"] - cycles["start"]).dt.total_seconds(), cycles["cycle_time"], atol=1e-5
    )
    assert cycles["counter"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("counter", "expected", "n_cycles"),
    [
        ([9997, 9998, 9999, 0, 1, 2], {"counter_overflow": 1}, 5),
        ([32766, 32767, -32768, -32767, -32766, -32765], {"counter_overflow": 1}, 5),
        ([65533, 65534, 0, 1, 2, 3], {"counter_overflow": 1, "lost_events": 1}, 4),
        ([5000, 5001, 5002, 0, 1, 2], {"counter_reset": 1}, 4),
        ([50, 51, 0, 53, 54, 55], {"stray_counter": 1, "lost_events": 1}, 3),
        ([50, 51, 9000, 7, 54, 55], {"stray_counter": 2, "lost_events": 2}, 2),
        ([7000, 51, 52, 53, 54, 3], {"stray_counter": 2}, 3),
        ([50, 51, None, 53, 54, 55], {"missing_value": 1, "lost_events": 1}, 3),
    ],
)
def test_counters(counter, expected, n_cycles):
    cycles = cycle_times({"time": 27 * np.arange(6), "n": counter}, counter="n")
    assert repairs(cycles) == expected
    assert cycles["cycle_time"].tolist() == [27] * n_cycles


def test_a_stray_after_a_long_outage():
    log = {"time": [0, 27, 754_515, 754_524, 754_551], "n": [38954, 38955, 112, 55226, 55227]}
    cycles = cycle_times(log, counter="n")
    assert (repairs(cycles)["stray_counter"], repairs(cycles)["lost_events"]) == (1, 16270)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (
            ["01/02/2020 10:00:00", "01/02/2020 10:00:27"],
            "'01/02/2020 10:00:00' at row 0.*ambiguous",
        ),
        (["2020-02-01 10:00:00", "2020-02-01 10:00:27+01:00"], "with and without a time zone"),
        (["2020-13-01 10:00:00", "2020-13-01 10:00:27"], "cannot be read"),
        ([1.59e12, 1.59e12 + 27_000], "too large for epoch seconds"),
        (
            pd.date_range("2020-10-25", periods=400, freq="27s", tz="UTC")
            .tz_convert("Europe/Rome")
            .tz_localize(None),
            "timezone=",
        ),
        ([5], "two complete events"),
    ],
)
def test_times_that_could_be_misread_are_refused(time, message):
    with pytest.raises(ValueError, match=message):
        cycle_times({"time": time})


def test_an_unknown_column_is_named():
    with pytest.raises(ValueError, match=r"counter='count' must name one of .*'counter'"):
        cycle_times(LOG.events, counter="count")


def test_outliers_are_classed_as_planted():
    log = make_event_log(random_state=1)
    groups = classify_outliers(cycle_times(log.events, counter="counter", run="run"))
    found = set(groups[["start", "end", "kind"]].itertuples(index=False, name=None))
    planted = set(log.outlier_groups.itertuples(index=False, name=None))
    assert len(found ^ planted) <= 3
    assert set(log.outlier_groups["kind"]) == {"measurement_error", "run_edge", "process_anomaly"}
