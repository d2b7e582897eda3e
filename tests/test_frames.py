"""Frames and labelled arrays of any library keep their times and names."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from skcpd import PELT, DeCAFS, RobustFPOP
from skcpd._input import column_named
from skcpd.panel import detect_many

DAYS = pd.date_range("2021-01-01", periods=200)
STEP = np.random.default_rng(0).normal(size=200) + 10 * (np.arange(200) >= 80)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas, pa.Table.from_pandas])
def test_the_only_column_of_dates_gives_the_times(convert, zone):
    days = DAYS.tz_localize(zone)
    model = RobustFPOP().fit(convert(pd.DataFrame({"flow": STEP, "day": days})))
    assert model.change_times_.tolist() == [days[80]]
    assert list(model.feature_names_in_) == ["flow"]


def test_two_columns_of_dates_are_refused():
    with pytest.raises(TypeError, match="holds dates"):
        RobustFPOP().fit(pl.DataFrame({"a": DAYS, "b": DAYS, "flow": STEP}))


@pytest.mark.parametrize("dims", [("station", "when"), ("when", "station")])
def test_an_xarray_array_has_its_time_wherever_it_lies(dims):
    coords = {"station": ["a", "b", "c"], "when": DAYS}
    array = xr.DataArray([STEP, -STEP, 2 * STEP], coords).transpose(*dims)
    model = PELT().fit(array)
    assert model.change_times_.tolist() == [DAYS[80]]
    assert list(model.feature_names_in_) == ["a", "b", "c"]
    found = detect_many(RobustFPOP(), array)
    assert found["start_time"].tolist() == [DAYS[0], DAYS[80]] * 3


def test_a_name_matches_despite_case_and_spaces_only_where_one_column_can_be_meant():
    assert column_named(["part  no", "x"], [" Part No", "X", "x"]) == [" Part No", "x"]
    assert column_named("flow", ["Flow", "FLOW"]) == "flow"


def test_only_swapped_dates_get_a_warning():
    hours = pd.date_range("2024-03-01", periods=200, freq="h")
    swapped = pd.to_datetime(hours.strftime("%d/%m/%Y %H"), format="%m/%d/%Y %H")
    with pytest.warns(UserWarning, match="look swapped"):
        DeCAFS().fit(pd.Series(STEP, swapped))
    months = pd.DatetimeIndex(list(pd.date_range("2000", periods=200, freq="MS")))
    with warnings.catch_warnings(action="error"):
        for index in months, pd.DatetimeIndex(list(hours)):
            RobustFPOP().fit(pd.Series(STEP, index))


def test_a_line_over_a_narrow_index_or_over_month_ends_is_a_line():
    narrow = pd.Index(np.arange(-100, 100), dtype=np.int8)
    for index in narrow, pd.date_range("2000", periods=200, freq="ME"):
        line = pd.Series(1000.0 * np.arange(200), index)
        assert PELT("linear", 10, scale=1).fit(line).change_points_.size == 0


@pytest.mark.parametrize("name", ["fit", "summary", "update"])
def test_a_bound_method_can_be_sent_to_another_process(name):
    method = getattr(RobustFPOP().fit(STEP), name)
    assert pickle.loads(pickle.dumps(method)).__func__ is method.__func__
