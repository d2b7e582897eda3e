"""The changes of many series in one table, and the tables of alarms."""

import io
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler

import skcpd
from skcpd import PELT, AutoDetector, ChangeFilter, LogScale, RobustFPOP
from skcpd.panel import detect_many, plot_changes, rank_changes
from skcpd.panel._rank import qvalues

pytestmark = pytest.mark.filterwarnings("ignore::skcpd.exceptions.MisfitWarning")

DAYS = pd.date_range("2024-01-01", periods=300)
LONG = {"by": "metric", "time": "day", "value": "value"}


def metrics(rng):
    """Three of them step on one day, and two on days of their own."""
    frame = pd.DataFrame(rng.normal(50, 1, (300, 12)), DAYS.rename("day"), list("abcdefghijkl"))
    frame.iloc[200:, :3] += [10, -8, 6]
    frame.iloc[60:, 3] += 5
    frame.iloc[280:, 4] -= 20
    return frame


def melted(frame):
    return frame.reset_index().melt("day", var_name="metric")


def test_the_table(rng):
    table = rank_changes(RobustFPOP(), melted(metrics(rng)), **LONG)
    assert table["qvalue"].is_monotonic_increasing
    table = table.sort_values("series")
    assert table["series"].tolist() == list("abcde")
    assert table["time"].tolist() == DAYS[[200, 200, 200, 60, 280]].tolist()
    assert_allclose(table["relative_size"], [0.2, -0.16, 0.12, 0.1, -0.4], atol=0.01)
    assert table["size"].between(table["size_lower"], table["size_upper"]).all()
    assert pd.factorize(table["event"])[0].tolist() == [0, 0, 0, 1, 2]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"since": "30D"}, "e"),
        ({"since": np.timedelta64(30, "D")}, "e"),
        ({"since": pd.DateOffset(months=1)}, "e"),
        ({"since": "2024-06-01"}, "abce"),
        ({"since": DAYS[200], "direction": "up"}, "ac"),
        ({"direction": "down"}, "be"),
        ({"since": "2030-01-01"}, ""),
    ],
)
@pytest.mark.parametrize("tz", [None, "US/Eastern"])
def test_options_keep_some_changes(options, expected, tz, rng):
    table = rank_changes(RobustFPOP(), metrics(rng).tz_localize(tz), **options)
    assert "".join(sorted(table["series"])) == expected


def test_qvalues_are_those_of_benjamini_and_hochberg(rng):
    pvalues = np.append(rng.random(20) ** 6, np.ones(80))
    assert_allclose(
        qvalues(pvalues[:20], np.arange(20), 100), stats.false_discovery_control(pvalues)[:20]
    )
    # A series with many changes counts once, and a change without a p-value not at all.
    found = qvalues(np.array([1e-3, 1e-3, np.nan, 1e-3]), np.array([0, 0, 1, 0]), 100)
    assert_allclose(found, [0.1, 0.1, np.nan, 0.1])


def test_false_discoveries_are_few_under_a_loose_detector(rng):
    X = rng.standard_t(4, (200, 500))
    X[100:, :25] += 2.5
    table = rank_changes(RobustFPOP(penalty=8), X)
    kept = table["series"][table["qvalue"] <= 0.05]
    assert np.mean(table["series"] >= 25) > 0.5
    assert np.mean(kept >= 25) <= 0.08
    assert kept[kept < 25].nunique() >= 24


def test_noise_of_two_modes_has_no_sure_change(rng):
    series = [rng.normal(10 * (rng.random(6000) < 0.4), 0.1) for _ in range(20)]
    assert not (rank_changes(RobustFPOP(), series)["qvalue"] <= 0.05).any()


def test_scattered_changes_share_no_event(rng):
    rows = np.append(rng.integers(20, 480, 60), [250] * 15)
    table = rank_changes(RobustFPOP(), rng.normal(4 * (np.arange(500)[:, None] >= rows)))
    shared = table[table["event"].duplicated(keep=False)]
    assert set(range(60, 75)) <= set(shared["series"])
    assert (abs(shared["position"] - 250) <= 3).all()


def test_columns_are_the_same_for_every_model(rng):
    is_late = np.arange(600) >= 300
    series = {
        "level": rng.normal(10 + 5 * is_late),
        "slope": rng.normal(np.cumsum(np.where(is_late, 0.3, 0.1))),
        "spread": rng.normal(10, 1 + 3 * is_late),
        "shape": np.sin(np.arange(600) * np.where(is_late, 0.9, 0.3)) + rng.normal(0, 0.05, 600),
    }
    detectors = {
        "level": skcpd.BOCPD(),
        "slope": skcpd.PiecewiseLinear(),
        "spread": PELT("normal"),
        "shape": skcpd.ClaSP(),
    }
    fitted = {name: detectors[name].fit(x) for name, x in series.items()}
    tables = (
        rank_changes(fitted),
        rank_changes(AutoDetector(), {name: series[name] for name in list(series)[:3]}),
    )
    for table in tables:
        assert list(table) == list(rank_changes(RobustFPOP(), {"flat": np.zeros(50)}))
        assert table["kind"].tolist() == table["series"].tolist()
        found = table.set_index("series").loc[["level", "slope", "spread"], ["before", "size"]]
        assert_allclose(found, [[10, 5], [0.1, 0.2], [1, 3]], rtol=0.15)


def test_changes_without_a_test_are_not_dropped_in_silence(rng):
    drifting = rng.normal(size=600).cumsum() / 2 + np.repeat([0, 12, -2], 200)
    series = {"drifting": drifting, "steady": rng.normal(np.repeat([0, 3], 300))}
    with pytest.warns(UserWarning, match="1 series, such as drifting.*not qvalue > 0.05"):
        table = rank_changes(AutoDetector(), series)
    assert set(table.query("qvalue <= 0.05")["series"]) == {"steady"}
    kept = table.query("not qvalue > 0.05").query("series == 'drifting'")
    assert kept["position"].tolist() == [200, 400]


def test_the_column_that_moved_is_named(rng):
    frame = pd.DataFrame(
        {
            "site": "x",
            "host": 1,
            "cpu": rng.normal(0, 100, 200),
            "disk": rng.normal(np.repeat([5, 10], 100)),
        }
    )
    table = rank_changes(PELT(), frame, by=["site", "host"], value=["cpu", "disk"])
    assert table[["series", "column"]].to_numpy().tolist() == [["x/1", "disk"]]
    assert table["size"][0] == pytest.approx(5, abs=0.4)


@pytest.mark.parametrize(
    "detector",
    [
        make_pipeline(StandardScaler(), RobustFPOP()),
        make_pipeline(SimpleImputer(), MinMaxScaler(), StandardScaler(), RobustFPOP()),
        LogScale(RobustFPOP()),
    ],
    ids=repr,
)
def test_sizes_are_in_the_units_of_the_data(detector, rng):
    frame, columns = metrics(rng), ["before", "size", "size_lower", "size_upper"]
    plain, scaled = (
        rank_changes(each, frame).set_index("series").loc[list("abcde")]
        for each in (RobustFPOP(), detector)
    )
    assert_allclose(scaled[columns], plain[columns], atol=0.2)
    assert scaled["time"].equals(plain["time"])


@pytest.mark.parametrize("layout", ["long", "wide", "mapping"])
def test_weights_tell_a_change_from_thin_data(layout, rng):
    trials = np.where(np.arange(300) // 50 == 2, 3, 2000)
    shares = rng.binomial(trials, np.repeat([0.2, 0.22], [220, 80])) / trials
    frame = pd.DataFrame({"share": shares, "n": trials})
    data, options = {
        "long": (frame.assign(k=0), {"by": "k"}),
        "wide": (frame, {}),
        "mapping": ({"a": frame}, {}),
    }[layout]
    table = rank_changes(PELT("bernoulli"), data, weight="n", **options)
    assert_allclose(table["position"], [220], atol=3)


@pytest.mark.parametrize("index", [DAYS.to_period(), DAYS.tz_localize("UTC"), DAYS.astype(str)])
def test_the_table_goes_to_files(index, rng):
    pytest.importorskip("pyarrow")
    frame = metrics(rng).set_axis(index).set_axis([(k, "x") if k else 0 for k in range(12)], axis=1)
    table = rank_changes(RobustFPOP(), frame)
    assert pd.read_parquet(io.BytesIO(table.to_parquet())).equals(table)
    for again in (
        pd.read_csv(io.StringIO(table.to_csv())),
        pd.read_json(io.StringIO(table.to_json(date_format="iso"))),
    ):
        assert_allclose(again["size"], table["size"])
        assert pd.to_datetime(again["time"]).dt.day.tolist() == table["time"].dt.day.tolist()


def test_a_failed_series_is_listed_last(rng):
    series = {7: [np.nan] * 9, 8: metrics(rng)["a"]}
    table = rank_changes(RobustFPOP(), series, on_error="collect")
    assert table["series"].tolist() == [8, 7]
    assert table["error"].notna().tolist() == [False, True]
    with pytest.raises(ValueError, match="Series 7 failed"):
        rank_changes(RobustFPOP(), series)


def test_updated_detectors_give_the_report_of_what_is_new(rng):
    frame = metrics(rng)
    fitted = {name: RobustFPOP().fit(x[:270]).update(x[270:]) for name, x in frame.items()}
    table = rank_changes(fitted, since=DAYS[270])
    assert table["series"].tolist() == ["e"]
    assert plot_changes(table, fitted).axes_[0].get_title("left") == "e\nlevel -40%, q < 0.001"


def test_the_plot_has_a_panel_for_each_top_change(rng):
    data = melted(metrics(rng).rename(columns={"a": "$a$"}))
    table = rank_changes(RobustFPOP(), data, **LONG).sort_values("series")
    axes = plot_changes(table, data, **LONG, n_changes=4).axes_
    assert [ax.get_title("left").split()[0] for ax in axes] == [r"\$a\$", "b", "c", "d"]
    assert plot_changes(table[:0], data, **LONG).axes_[0].get_title() == "No change"


@pytest.mark.parametrize("days", [DAYS, DAYS.astype(str)])
def test_a_cluster_of_two_processes_gives_the_same_tables(days, rng):
    distributed, dd = pytest.importorskip("distributed"), pytest.importorskip("dask.dataframe")
    frame = metrics(rng).set_axis(days.rename("day"))
    data = melted(frame.assign(l=frame["l"] + np.abs(np.arange(300) - 150) / 3))
    expected, lazy = (
        rank_changes(AutoDetector(), data, **LONG),
        dd.from_pandas(data, npartitions=14),
    )
    settings = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(n_workers=2, **settings) as cluster, distributed.Client(cluster):
        table = rank_changes(AutoDetector(), lazy, **LONG).compute()
        slopes = detect_many(AutoDetector(), lazy, **LONG).compute().dropna(subset="slope")
        assert len(plot_changes(table, lazy, **LONG).axes_) == 6
    pd.testing.assert_frame_equal(
        table.astype({"series": object}), expected.astype({"series": object})
    )
    assert slopes["metric"].tolist().count("l") == 2


def test_the_multiprocessing_backend(rng):
    frame = metrics(rng)
    with joblib.parallel_config(backend="multiprocessing"):
        table = rank_changes(RobustFPOP(), frame, n_jobs=2)
    assert table.equals(rank_changes(RobustFPOP(), frame))


@pytest.mark.parametrize("function", [detect_many, rank_changes])
@pytest.mark.parametrize(
    "detector",
    [ChangeFilter(RobustFPOP(), min_step=1), make_pipeline(StandardScaler(), RobustFPOP())],
    ids=repr,
)
def test_one_warning_names_the_first_series(function, detector, rng):
    walks = pd.DataFrame(rng.normal(size=(2000, 4)).cumsum(axis=0), columns=list("wxyz"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(detector, walks)
    (warning,) = caught
    assert "of 4 series contradict the model. The first is 'w'. " in str(warning.message)


@pytest.mark.parametrize(
    "monitor",
    [
        skcpd.BOCPD(),
        skcpd.CUSUMChart(),
        skcpd.EWMAChart(),
        skcpd.ShewhartChart(),
        skcpd.ChangePointChart(),
        skcpd.FOCuS(),
    ],
    ids=repr,
)
def test_every_monitor_has_the_table_of_alarms(monitor, rng):
    x = pd.Series(rng.normal(np.repeat([0, -8], [200, 100])), DAYS, name="load")
    table = monitor.fit(x).alarm_table_
    assert table.dtypes.equals(skcpd.AutoMonitor().fit(x).alarm_table_.dtypes)
    assert table["position"].tolist() == monitor.alarms_.tolist()
    alarm = table[table["position"] >= 200].iloc[0]
    assert (alarm["kind"], alarm["direction"], alarm["columns"]) == ("level", -1, ["load"])
    assert alarm["time"] == DAYS[alarm["position"]]
    assert alarm["size"] == pytest.approx(x[alarm["start"] : alarm["position"] + 1].mean(), abs=0.3)
    assert monitor.fit(x[:150]).partial_fit(x[150:]).alarm_table_.equals(table)


def test_an_alarm_of_spread_has_its_ratio(rng):
    x = rng.normal(0, np.repeat([6, 1], 300))
    alarm = skcpd.BOCPD().fit(x).alarm_table_.iloc[0]
    assert (alarm["kind"], alarm["direction"]) == ("spread", -1)
    assert alarm["size"] == pytest.approx(1 / 6, rel=0.5)
    assert skcpd.BOCPD(keep_history=False).fit(x).alarm_table_["size"].isna().all()


def test_rows_are_put_in_the_order_of_time(rng):
    frame = metrics(rng)
    assert rank_changes(RobustFPOP(), frame[::-1]).equals(rank_changes(RobustFPOP(), frame))


def test_a_step_without_an_inverse_gets_a_warning(rng):
    with pytest.warns(UserWarning, match="not in the data's units"):
        rank_changes(make_pipeline(FunctionTransformer(np.log), RobustFPOP()), metrics(rng))
