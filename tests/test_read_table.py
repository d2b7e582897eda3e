"""A table in each of the forms in which people save it gives the frame that was saved."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skcpd import RobustFPOP
from skcpd.cycles import cycle_times
from skcpd.io import _source, read_table
from skcpd.panel import detect_many


def sensor(n=288):
    """Twelve days of March at most, so that day and month could be either."""
    rng = np.random.default_rng(0)
    columns = {
        "Temp °C": (rng.normal(size=n) - 2 + 8 * (np.arange(n) >= 144)).round(2),
        "pressure": (1013 + rng.normal(size=n)).round(1),
        "count": rng.integers(900, 20_000, n),
    }
    return pd.DataFrame(columns, pd.date_range("2024-03-01", periods=n, freq="h", name="time"))


SENSOR = sensor()
CLEAN = SENSOR.to_csv(lineterminator="\n")
HEADER, ROWS = CLEAN.split("\n", 1)


def read(content, **options):
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    return read_table(file, **options)


def record(table):
    return table.attrs["read_table"]


def assert_same(table, expected=SENSOR):
    table, expected = (each.set_axis(each.index.as_unit("ms")) for each in (table, expected))
    assert_frame_equal(table, expected, check_freq=False, check_dtype=False, check_names=False)
    assert list(table) == list(expected)


def grouped(sep, marks):
    text = SENSOR.apply(lambda column: column.map("{:,}".format))
    return text.map(lambda cell: cell.translate(str.maketrans(",.", marks))).to_csv(sep=sep)


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def binary(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def with_date_and_clock(form):
    parts = {"Date": SENSOR.index.strftime(form), "Time": SENSOR.index.strftime("%H:%M")}
    return SENSOR.assign(**parts)[[*parts, *SENSOR]].to_csv(index=False)


FORMS = {
    "clean": lambda: CLEAN,
    "semicolons and decimal commas": lambda: SENSOR.to_csv(sep=";", decimal=","),
    "quoted decimal commas": lambda: SENSOR.to_csv(decimal=","),
    "tabs": lambda: SENSOR.to_csv(sep="\t"),
    "bars": lambda: SENSOR.to_csv(sep="|"),
    "declared separator": lambda: "sep=;\n" + SENSOR.to_csv(sep=";"),
    "padded cells": lambda: CLEAN.replace(",", " , "),
    "thousands commas": lambda: grouped(",", ",."),
    "thousands points": lambda: grouped(";", ".,"),
    "thousands spaces": lambda: grouped(";", "\u202f,"),
    "thousands apostrophes": lambda: grouped(";", "'."),
    "true minus": lambda: CLEAN.replace(",-", ",\u2212"),
    "trailing separator": lambda: CLEAN.replace("\n", ",\n"),
    "trailing separator in the rows": lambda: HEADER + "\n" + ROWS.replace("\n", ",\n"),
    "title": lambda: "Pump 3, hall B\nExported,2024-03-20 10:00\n\n" + CLEAN,
    "units": lambda: f"{HEADER}\nUTC,°C,hPa,1/h\n{ROWS}",
    "blank rows": lambda: CLEAN.replace("\n", "\n\n"),
    "repeated header": lambda: CLEAN.replace("\n2024-03-05 00", f"\n{HEADER}\n2024-03-05 00"),
    "footer": lambda: CLEAN + "\nEnd of report\n",
    "carriage returns": lambda: CLEAN.replace("\n", "\r"),
    "newest first": lambda: SENSOR[::-1].to_csv(),
    "row numbers": lambda: SENSOR.reset_index().to_csv(),
    "times last": lambda: SENSOR.assign(time=SENSOR.index).to_csv(index=False),
    "day first": lambda: SENSOR.to_csv(date_format="%d/%m/%Y %H:%M"),
    "month first": lambda: SENSOR.to_csv(date_format="%m/%d/%Y %I:%M %p"),
    "short year": lambda: SENSOR.to_csv(date_format="%d.%m.%y %H:%M:%S"),
    "month's name": lambda: SENSOR.to_csv(date_format="%d %b %Y %H:%M"),
    "date and time": lambda: with_date_and_clock("%Y-%m-%d"),
    "day first, and time": lambda: with_date_and_clock("%d/%m/%Y"),
    "windows": lambda: CLEAN.encode("cp1252"),
    "byte-order mark": lambda: CLEAN.encode("utf-8-sig"),
    "utf-16": lambda: SENSOR.to_csv(sep="\t").encode("utf-16"),
    "gzip": lambda: gzip.compress(CLEAN.encode()),
    "bzip2": lambda: bz2.compress(CLEAN.encode()),
    "xz": lambda: lzma.compress(CLEAN.encode()),
    "zip": lambda: zipped(table=CLEAN),
    "excel": lambda: binary(SENSOR.to_excel),
    "excel, off the corner": lambda: binary(lambda f: SENSOR.to_excel(f, startrow=2, startcol=1)),
    "parquet": lambda: binary(SENSOR.to_parquet),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_saved_frame(form):
    content = FORMS[form]()
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_same(read(content))


def test_a_change_in_a_day_first_file_keeps_its_date(tmp_path):
    (path := tmp_path / "pump.csv").write_text(FORMS["day first"](), encoding="utf-8")
    model = RobustFPOP().fit(read_table(path)["Temp °C"])
    assert model.change_times_.tolist() == [pd.Timestamp("2024-03-07")]


def test_the_record_has_each_guess_and_each_row_that_is_left_out():
    text = "Pump\nDay;Flow\n;m³/h\n30.03.2024;1,5\n\n31.03.2024;n/a\n01.04.2024;2\nTotal;3,5\n"
    with pytest.warns(UserWarning, match="Line 8 is left out, as it is a summary: 'Total"):
        table = read(text.encode("cp1252"))
    np.testing.assert_array_equal(table["Flow"], [1.5, np.nan, 2])
    found = record(table)
    assert [each[:2] for each in found.pop("left_out")] == [
        [1, "title"],
        [3, "units"],
        [5, "blank"],
        [8, "total"],
    ]
    assert found == {
        "encoding": "cp1252",
        "sep": ";",
        "decimal": ",",
        "header": 1,
        "units": {"Flow": "m³/h"},
        "missing": {"Flow": {"n/a": 1}},
        "time": ["Day"],
        "date_order": "day first",
        "reversed": False,
    }


@pytest.mark.parametrize(
    ("text", "cure", "options", "column"),
    [
        ("d,x\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n", "dayfirst", {"dayfirst": True}, None),
        ("t\tx\n1\t1,234\n2\t2,345\n", "decimal=", {"decimal": ","}, [1.234, 2.345]),
        ("t\tx\n1\t1,234\n2\t2,345\n", "thousands=", {"thousands": ","}, [1234, 2345]),
    ],
)
def test_a_true_ambiguity_is_refused_with_its_cure(text, cure, options, column):
    with pytest.raises(ValueError, match=cure):
        read(text)
    table = read(text, **options)
    if column is None:
        assert table.index.month.tolist() == [2, 3, 4]
    else:
        assert table["x"].tolist() == column


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["998", "999", "1.000", "1.001"], [998, 999, 1000, 1001]),
        (["998", "1.001", "2.125"], [998, 1.001, 2.125]),
        (["0", "1.250", "2.500"], [0, 1.25, 2.5]),
        (["$5", "($1200.50)", "-"], [5, -1200.5, np.nan]),
        (["12%", "#DIV/0!", "3.5 %"], [12, np.nan, 3.5]),
        (["007", "012", "100"], ["007", "012", "100"]),
    ],
)
def test_numbers(cells, values):
    text = "day,x,y\n" + "".join(f"2024-01-0{k + 1},{c},0.5\n" for k, c in enumerate(cells))
    np.testing.assert_array_equal(read(text)["x"].tolist(), values)


def test_an_unknown_word_keeps_its_column_as_text_until_it_is_named():
    text = "x,y\n1.5,1\nBAD,-999\n2.5,3\n3.5,4\n"
    with pytest.warns(UserWarning, match="line 3 has 'BAD'.*na_values"):
        assert read(text)["x"].tolist() == ["1.5", "BAD", "2.5", "3.5"]
    table = read(text, na_values=["BAD", -999])
    assert table.isna().sum().tolist() == [1, 1]
    assert record(table)["missing"].keys() == {"x", "y"}


def test_gaps_keep_their_rows():
    np.testing.assert_array_equal(read("x\nNA\n1\n\n3\n\n")["x"], [np.nan, 1, np.nan, 3])
    np.testing.assert_array_equal(read("x,y\n1,2\n,\n\n3,4\n,\n")["y"], [2, np.nan, 4])
    assert read("1.5,2\n2.5,3\n").to_numpy().tolist() == [[1.5, 2], [2.5, 3]]
    with pytest.warns(UserWarning, match="no time, the first at line 3"):
        assert read("t,x\n2024-01-01,1\n,2\n2024-01-03,3\n")["x"].tolist() == [1, 2, 3]


def test_null_bytes_do_not_cut_a_number_short():
    with pytest.warns(UserWarning, match="null bytes, the first in line 3"):
        assert read("x\n10\n1\x002\n13\n")["x"].tolist() == [10, 12, 13]


def test_each_guess_can_be_overridden():
    text = "a:b\nq:w\n2024 060:5\n2024 061:6\n".encode("utf-16-le")
    options = {"sep": ":", "header": 1, "encoding": "utf-16-le"}
    table = read(text, time="Q", date_format="%Y %j", **options)
    assert table["w"].to_dict() == {pd.Timestamp("2024-02-29"): 5, pd.Timestamp("2024-03-01"): 6}
    assert read(CLEAN, time=None)["time"][0] == "2024-03-01 00:00:00"


def test_a_long_table_and_an_event_log_go_straight_in():
    wide = SENSOR[["Temp °C", "pressure"]].rename(columns={"pressure": "NA"})
    long = wide.melt(var_name="Site ", value_name="VALUE", ignore_index=False)
    table = read(long.to_csv(sep=";", decimal=",", date_format="%d/%m/%Y %H:%M"))
    found = detect_many(RobustFPOP(), table, by="site", value="value")
    assert found.groupby(found.columns[0]).size().to_dict() == {"NA": 1, "Temp °C": 2}
    times = pd.date_range("2024-03-04 23:50", periods=50, freq="30s", name="Stamp")
    log = pd.DataFrame({"Counter": range(50)}, times).to_csv(date_format="%d/%m/%Y %H:%M:%S")
    assert set(cycle_times(read(log), counter="counter")["cycle_time"]) == {30}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        ('{"a": 1}', "no table"),
        (gzip.compress(CLEAN.encode())[:200], "damaged"),
        (zipped(a=CLEAN, b=CLEAN), "one file"),
        (sensor(1000).to_csv() + "2024-05-01 00:00:00,1,2,3,4\n", "ine 1002"),
        (CLEAN.replace("2024-03-05 00:00:00", "yesterday"), "'yesterday' at line 98"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 25 else "",
)
def test_what_is_no_table_is_refused(content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content)


def test_only_local_files_within_the_limit_are_read(monkeypatch):
    with pytest.raises(ValueError, match="only local files"):
        read_table("https://example.invalid/table.csv")
    packed = gzip.compress(CLEAN.encode())
    monkeypatch.setattr(_source, "MOST_BYTES", len(packed))
    with pytest.raises(ValueError, match="over 2 GB"):
        read(packed)


@pytest.mark.parametrize(
    ("name", "cells", "first"),
    [
        ("time", ["2024-03-01 10:00 GMT+2", "2024-03-01 11:00 GMT+2"], "2024-03-01 08:00Z"),
        ("time", ["2024-03-01 10:00 UTC-0330", "2024-03-01 15:00 UTC"], "2024-03-01 13:30Z"),
        ("time", ["27.10.2024 02:30 CEST", "27.10.2024 02:00 CET"], "2024-10-27 00:30Z"),
        ("time", ["3/13/2024 1:30 PM EDT", "3/13/2024 2:30 PM EDT"], "2024-03-13 17:30Z"),
        ("time", ["2024-02-29 24:00", "2024-03-01 01:00"], "2024-03-01"),
        ("time", ["2024030123", "2024030200"], "2024-03-01 23:00"),
        ("time", ["202403012330", "202403020000"], "2024-03-01 23:30"),
        ("date", ["20240301", "20240302"], "2024-03-01"),
        ("date", ["45352", "45353"], "2024-03-01"),
        ("time", ["1709287200", "1709287260"], "2024-03-01 10:00Z"),
        ("time", ["1709287200000000000", "1709287200000000001"], "2024-03-01 10:00Z"),
        ("time_ms", ["40000", "40100"], 40000),
    ],
)
def test_times(name, cells, first):
    index = read(f"{name},x\n{cells[0]},1.5\n{cells[1]},2.5\n").index
    assert index[0] == (pd.Timestamp(first) if isinstance(first, str) else first)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x\n24/03/01,1\n24/03/02,2\n24/03/03,3\n", "ambiguous"),
        ("t;x\n03.02.2024;1\n02/04/2024;1\n13.02.2024;2\n", "'02/04/2024' at line 3"),
        ("t;x\n12.03.2024;1\n13.03.2024;1\nRestart\n14.03.2024;1\n", "'Restart' at line 4"),
        ("t a b\n2024-03-01 1 2\n2024-03-02   4\n2024-03-03 1 2\n", "Line 3 lacks a cell"),
    ],
)
def test_a_doubtful_line_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_stamp_among_spaces_has_one_name():
    table = read("stamp a b\n2024-03-01 10:00 1 2\n2024-03-01 11:00 3 4\n")
    assert table.loc["2024-03-01 11:00"].to_dict() == {"a": 3, "b": 4}


def test_a_duration_is_no_time_of_day():
    table = read("Date,Duration\n2024-03-01,00:10:00\n2024-03-02,01:20:00\n")
    assert (list(table), record(table)["time"]) == (["Duration"], ["Date"])
    table = read("Date,Begin,x\n2024-03-01,00:10:00,1\n2024-03-01,01:20:00,2\n")
    assert record(table)["time"] == ["Date", "Begin"]


def test_headers_without_times():
    assert list(read("country,2021,2022\nDE,1.5,2\nFR,3,4\n")) == ["country", "2021", "2022"]
    text = "part,v\nA,pending\nB,3\nC,4\nD,5\n"
    with pytest.warns(UserWarning, match="line 1 is left out.*header="):
        read(text)
    assert read(text, header=0, na_values="pending")["part"].tolist() == list("ABCD")


def test_stored_numbers_are_not_guessed_at():
    frame = SENSOR[:3].assign(pressure=1.234, count="1,5")
    assert_same(read(binary(frame.to_excel)), frame.assign(count=1.5))
    table = read(binary(frame.assign(count=[1, -999, 2]).to_parquet), na_values=-999)
    np.testing.assert_array_equal(table["count"], [1, np.nan, 2])


def test_a_short_log_keeps_the_hour_that_the_clock_repeats():
    times = pd.date_range("2024-10-27 01:00", periods=7, freq="30min", tz="Europe/Berlin")
    log = read(pd.DataFrame({"x": 1}, times.tz_localize(None)).to_csv())
    assert cycle_times(log, timezone="Europe/Berlin")["cycle_time"].tolist() == [1800] * 6


def test_rows_that_a_stray_quote_swallows_get_a_warning():
    text = 'day,note,v\n2024-03-01,"3 pipe,1\n2024-03-02,ok,2\n2024-03-03,5",3\n2024-03-04,ok,4\n'
    with pytest.warns(UserWarning, match="line 2 seems to hold further rows"):
        read(text)
