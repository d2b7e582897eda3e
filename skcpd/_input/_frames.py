"""Tables and labelled arrays of any library as pandas objects, with their times and names."""

import datetime
from collections.abc import Iterable
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd


def as_pandas(X: Any) -> Any:
    """A frame, a series or an xarray object as one of pandas. Anything else passes through."""
    if isinstance(X, (pd.DataFrame, pd.Series, list, tuple, dict)):
        return X
    if hasattr(X, "dims") and hasattr(X, "coords"):
        return _from_xarray(X)
    found = nw.from_native(X, allow_series=True, pass_through=True)
    if isinstance(found, nw.LazyFrame):
        raise TypeError(
            "X is a lazy frame. Call collect() or compute() on it first, or give a Dask frame of "
            "many series to skcpd.panel.detect_many."
        )
    if isinstance(found, nw.DataFrame):
        return pd.DataFrame({name: _column(found[name]) for name in found.columns})
    if isinstance(found, nw.Series):
        return _column(found)
    return X.to_pandas() if hasattr(X, "to_pandas") else X


def _column(series: Any) -> pd.Series:
    if zone := getattr(series.dtype, "time_zone", None):
        utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(utc, name=series.name).dt.tz_localize("UTC").dt.tz_convert(zone)
    return pd.Series(series.to_numpy(), name=series.name or None)


def _from_xarray(X: Any) -> pd.DataFrame | pd.Series:
    """Time runs down the rows, whichever dimension has it. The others name the columns."""
    if hasattr(X, "data_vars"):
        X = X.to_dataarray() if len(X.data_vars) > 1 else X[next(iter(X.data_vars))]
    timed = [name for name in X.dims if X[name].dtype.kind in "mM"]
    timed = timed or [name for name in X.dims if str(name).lower() == "time"] or list(X.dims)
    if not timed:
        raise ValueError("X must be a series or a table, but has no dimension.")
    X = X.transpose(timed[0], ...)
    index, *others = (X.get_index(name) for name in X.dims)
    if not others:
        return pd.Series(X.to_numpy(), index, name=X.name)
    columns = others[0] if len(others) == 1 else pd.MultiIndex.from_product(others).to_flat_index()
    return pd.DataFrame(X.to_numpy().reshape(len(index), -1), index, columns)


def holds_dates(column: pd.Series) -> bool:
    """Whether the entries are dates or periods. Text is not."""
    if column.dtype != object:
        return column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)
    present = column.iloc[:100].dropna()
    return len(present) > 0 and isinstance(present.iloc[0], (datetime.date, pd.Period))


def the_date_column(frame: pd.DataFrame) -> Any:
    """The name of the only column of dates, if the frame has other columns and no dated index."""
    if frame.shape[1] < 2 or isinstance(frame.index, (pd.DatetimeIndex, pd.PeriodIndex)):
        return None
    others = [k for k, dtype in enumerate(frame.dtypes) if dtype.kind not in "biuf"]
    dated = [frame.columns[k] for k in others if holds_dates(frame.iloc[:, k])]
    return dated[0] if len(dated) == 1 and list(frame.columns).count(dated[0]) == 1 else None


def column_named(name: Any, columns: Iterable[Any]) -> Any:
    """The column that a name, or each of a list, means despite case and spaces, if only one can."""
    columns = list(columns)
    if isinstance(name, list):
        return [column_named(each, columns) for each in name]
    if not isinstance(name, str) or name in columns:
        return name
    plain = name.casefold().split()
    found = [each for each in columns if isinstance(each, str) and each.casefold().split() == plain]
    return found[0] if len(found) == 1 else name
