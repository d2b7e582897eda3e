import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from registry import STEP

from skcpd import CUSUMChart, RobustFPOP

WHOLE = (STEP * 10).round() + 20
GAPPED = np.where(np.arange(40) == 5, np.nan, WHOLE)
WITH_NONE = [None if np.isnan(v) else v for v in GAPPED]


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


@pytest.mark.parametrize(
    "X",
    [
        WHOLE.tolist(),
        tuple(WHOLE),
        *(WHOLE.astype(dtype) for dtype in ["u1", "i8", "f2", "f4", ">f8", np.longdouble, object]),
        np.asfortranarray(np.c_[WHOLE, WHOLE])[:, :1],
        np.repeat(WHOLE, 2)[::2],
        WHOLE[::-1].copy()[::-1],
        read_only(WHOLE),
        pd.Index(WHOLE),
        pd.Series(WHOLE).astype("category"),
        [decimal.Decimal(int(v)) for v in WHOLE],
    ],
)
def test_containers_give_the_same_result(X):
    assert_array_equal(RobustFPOP().fit(X).signal_, RobustFPOP().fit(WHOLE).signal_)


@pytest.mark.parametrize(
    "X",
    [
        WITH_NONE,
        [pd.NA if v is None else v for v in WITH_NONE],
        np.ma.masked_equal(np.nan_to_num(GAPPED, nan=-999).astype(int), -999),
        pd.array(WITH_NONE, dtype="Int64"),
        *(pd.Series(WITH_NONE, dtype=t) for t in ["Int64", "Float32", "double[pyarrow]"]),
        pd.DataFrame({"a": pd.Series(WITH_NONE, dtype="int64[pyarrow]")}),
        pd.Series(pd.to_timedelta(GAPPED, unit="s")),
        pd.Series(pd.to_timedelta(GAPPED, unit="s")).astype("duration[ns][pyarrow]"),
        pd.to_timedelta(GAPPED, unit="s").to_numpy().astype("m8[ms]"),
        pl.Series(WITH_NONE),
        pl.DataFrame({"a": WITH_NONE}).cast(pl.Int32),
        pl.Series(pd.to_timedelta(GAPPED, unit="s").to_numpy().astype("m8[us]")),
        pa.table({"a": WITH_NONE}),
    ],
)
def test_missing_values_in_every_form(X):
    assert_array_equal(RobustFPOP().fit(X).signal_, RobustFPOP().fit(GAPPED).signal_)


def test_memory_map(tmp_path):
    np.save(tmp_path / "x.npy", STEP)
    model = RobustFPOP().fit(np.load(tmp_path / "x.npy", mmap_mode="r"))
    assert model.change_points_.tolist() == [23]


DAYS = pd.date_range("2020-03-01", periods=3)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.Series([1, np.inf, 2], DAYS, name="v"), r"infinity at row 1 \(2020-03-02.*'v'"),
        ([np.nan, np.nan], "no observed value"),
        ([], "no observed value"),
        (pd.DataFrame({"v": ["1,5", "2,5"]}), "Column 'v' holds text.*decimal comma"),
        (pd.DataFrame({"v": ["1.5", "n.a.", "2"]}), "'n.a.' at row 1"),
        ([1.0, "x"], "'x' at row 1"),
        (pd.DataFrame({"day": DAYS, "due": DAYS, "v": 1.0}), "Column 'day' holds dates"),
        (pd.Series(DAYS.to_period()), "holds dates"),
        (pl.DataFrame({"day": DAYS.date.tolist()}), "Column 'day' holds dates"),
        (STEP[None, :], "looks transposed"),
        (np.zeros((2, 2, 2)), "3-dimensional"),
        ([[1, 2], [3]], "different lengths"),
        ([1j, 2j], "Complex"),
        (3.0, "a single float"),
        (pl.DataFrame({"a": [1.0]}).lazy(), "collect"),
    ],
)
def test_bad_input_is_named(X, message):
    with pytest.raises((ValueError, TypeError), match=message):
        RobustFPOP().fit(X)


def test_a_detector_of_one_column_names_the_others():
    with pytest.raises(ValueError, match=r"one column, but X has 2 \('a', 'b'\)"):
        CUSUMChart().fit(pd.DataFrame({"a": [1, 2], "b": [3, 4]}))


def test_an_unordered_time_index_is_warned_about():
    series = pd.Series(STEP, pd.date_range("2020-03-01", periods=40)[::-1])
    with pytest.warns(UserWarning, match="not increasing at row 1"):
        assert RobustFPOP().fit(series).change_points_.tolist() == [23]


def test_renamed_columns_are_refused():
    model = RobustFPOP().fit(pd.DataFrame({"a": STEP}))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(pd.DataFrame({"b": STEP}))


SAVED = pd.DataFrame({"flow": STEP.round(2)}, pd.date_range("2020-03-01", periods=40, name="day"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SAVED.to_csv(sep=";"), {}, "unsplit fields"),
        (SAVED.to_csv(sep=";", decimal=","), {}, "unsplit fields"),
        (SAVED.to_csv(sep=";", decimal=","), {"index_col": 0}, "unsplit fields"),
        (SAVED.to_csv(sep=";"), {"index_col": 0}, "unsplit fields"),
        (SAVED.to_csv(sep=";", decimal=","), {"sep": ";", "index_col": 0}, "decimal comma"),
        ("Flow at the weir,\n" + SAVED.to_csv(), {"index_col": 0}, "skiprows"),
        (SAVED.to_csv(), {}, "looks like a date"),
        *((f"month,flow\n{each},1", {}, "index_col") for each in ["1949-01", "1959Q1", "Jan 2020"]),
        ("flow\n#DIV/0!\n2", {}, "na_values"),
        ('flow\n"1,200.25"\n2', {}, "Pass thousands"),
        *((f"flow\n{each}\n2", {}, "plain digits") for each in ["\u22120.7", "(0.7)", "0.7-"]),
        ("Flow at the weir,\n,\n" + SAVED.to_csv(), {"index_col": 0}, "skiprows"),
        ("day;flow\n2020-03-01;1\u00a0200,13\n2020-03-02;1\u00a0199,87", {}, "unsplit fields"),
        (SAVED.to_csv() + "Total,99", {"index_col": 0}, "'Total', is a summary"),
    ],
    ids=range(18),
)
def test_a_misread_csv_file_is_refused_with_the_cure(text, options, message):
    with pytest.raises(ValueError, match=message):
        RobustFPOP().fit(pd.read_csv(io.StringIO(text), **options))


def test_an_empty_row_of_a_csv_file_is_named():
    text = SAVED.to_csv().replace("2020-03-05", ",\n2020-03-05")
    with pytest.warns(UserWarning, match="no time at row 4"):
        model = RobustFPOP().fit(pd.read_csv(io.StringIO(text), index_col=0, parse_dates=True))
    assert model.change_times_.tolist() == [pd.Timestamp("2020-03-24")]


def test_a_csv_file_with_empty_cells_gives_the_clean_result():
    text = SAVED.mask(SAVED.index.day.to_numpy()[:, None] == 7).to_csv(sep=";", decimal=",")
    frame = pd.read_csv(io.StringIO(text), sep=";", decimal=",", index_col=0, parse_dates=True)
    assert RobustFPOP().fit(frame).change_times_.tolist() == [pd.Timestamp("2020-03-24")]
