"""A wide frame, a long frame or a mapping, as a list of series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import (
    SHORTEST_SERIES,
    TIME_INDEXES,
    Matrix,
    as_float_matrix,
    as_pandas,
    column_named,
    the_date_column,
    time_index,
)
from skcpd._typing import FloatArray, IntArray


@dataclass
class Panel:
    """``keys`` has a row for each of ``series``. Frames share ``times``, from ``offsets`` on."""

    keys: pd.DataFrame
    series: Sequence[Any]
    times: pd.Index | None = None
    offsets: IntArray | None = None


@dataclass
class Columns(Sequence[Matrix]):
    """The columns of a table, each made into a series only when it is asked for."""

    table: FloatArray
    times: pd.Index

    def __len__(self) -> int:
        return self.table.shape[1]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return Columns(self.table[:, key], self.times)
        return Matrix(self.table[:, key][:, None], self.times, None, False, True)


def as_list(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list) else [names]


def matching_columns(frame: Any, *given: Any) -> list[Any]:
    """The columns, or levels of the index, that the given names mean."""
    index = frame.index
    known = [*frame.columns, *(index.names if isinstance(index, pd.Index) else [index.name])]
    return [column_named(name, known) for name in given]


def value_columns(columns: Any, by: Any, time: Any, value: Any, weight: Any = None) -> list[Any]:
    """Check the names given, and return those of the measurements."""
    named = [*as_list(by), *as_list(time), *as_list(value), *as_list(weight)]
    for name in named:
        if list(columns).count(name) != 1 or named.count(name) != 1:
            raise ValueError(f"{name!r} must name one of the columns {list(columns)[:20]}, once.")
    return as_list(value) or [name for name in columns if name not in named]


def read_panel(data: Any, by: Any, time: Any, value: Any, weight: Any = None) -> Panel:
    """Split the data. Converting each series is left to its worker, which can name it.

    With ``weight``, that is the last column of each series.
    """
    if _is_list_of_series(data) and by is None and time is None and value is None:
        data = dict(enumerate(data))
    if isinstance(data, Mapping):
        if any(name is not None for name in (by, time, value)):
            raise ValueError("by, time and value name columns, but data is a mapping of series.")
        keys = pd.DataFrame({"series": pd.Index(list(data), tupleize_cols=False)})
        if weight is None:
            return Panel(keys, list(data.values()))
        if not all(isinstance(each, pd.DataFrame) for each in data.values()):
            raise ValueError("weight names a column, so each series must be a DataFrame.")
        return Panel(
            keys,
            [
                each[[*value_columns(each.columns, None, None, None, weight), weight]]
                for each in data.values()
            ],
        )
    frame = pd.DataFrame(as_pandas(data))
    by, time, value, weight = matching_columns(frame, by, time, value, weight)
    if time is None and not isinstance(frame.index, pd.MultiIndex):
        time = the_date_column(frame.drop(columns=as_list(by), errors="ignore"))
    if by is None and isinstance(frame.index, pd.MultiIndex):
        frame, by, time = _name_levels(frame, time)
    in_index = [
        name
        for name in [*as_list(by), *as_list(time)]
        if name not in frame and name in frame.index.names
    ]
    frame = frame.reset_index(in_index) if in_index else frame
    names = value_columns(frame.columns, by, time, value, weight)
    if time is not None:
        frame = frame.set_index(time)
        times = time_index(frame.index)
        if pd.api.types.is_string_dtype(times) or (by is None and times.hasnans):
            raise ValueError(
                f"time={time!r} must hold dates or numbers, not text, with none missing."
            )
        frame = (
            frame
            if times.is_monotonic_increasing
            else frame.iloc[np.argsort(times.to_series().rank().to_numpy(), kind="stable")]
        )
    if by is None and weight is not None:
        return replace(_wide(frame[names]), series=[frame[[name, weight]] for name in names])
    if by is None:
        return _wide(frame[names] if value is not None else frame)
    if value is None and len(names) != 1:
        raise ValueError(f"Name the measurements with value=. The other columns are {names[:20]}.")
    return _long(
        frame,
        as_list(by),
        [*names, *as_list(weight)],
        timed=time is not None or isinstance(time_index(frame.index), TIME_INDEXES),
    )


def _is_list_of_series(data: Any) -> bool:
    """A list of records is a table, and so are many short lists of one length."""
    if not isinstance(data, (list, tuple)) or not all(map(pd.api.types.is_list_like, data)):
        return False
    if not data or any(isinstance(each, Mapping) for each in data):
        return False
    if not all(isinstance(each, (list, tuple)) for each in data):
        return True
    lengths = set(map(len, data))
    return len(lengths) > 1 or lengths.pop() >= min(len(data), SHORTEST_SERIES)


def _name_levels(frame: pd.DataFrame, time: Any) -> tuple[pd.DataFrame, Any, Any]:
    """The level of a MultiIndex that holds times, or else the last, is the time within a series."""
    index = frame.index
    if time is not None and time not in index.names:
        return frame, None, time
    timed = [
        k for k, level in enumerate(index.levels) if isinstance(time_index(level), TIME_INDEXES)
    ]
    at = index.names.index(time) if time is not None else (timed or [index.nlevels - 1])[-1]
    defaults = (
        ["series"] * 2 if index.nlevels == 2 else [f"level_{k}" for k in range(index.nlevels)]
    )
    names = [
        ("time" if k == at else defaults[k]) if name is None else name
        for k, name in enumerate(index.names)
    ]
    return frame.rename_axis(names), names[:at] + names[at + 1 :], names[at]


def _wide(frame: pd.DataFrame) -> Panel:
    if set(frame.dtypes.to_numpy()) <= {np.dtype(np.float64)}:
        series: Sequence[Any] = Columns(frame.to_numpy(), frame.index)
    else:
        series = [column for _, column in frame.items()]
    keys = pd.DataFrame({"series": frame.columns.to_flat_index()})
    return Panel(keys, series, frame.index, np.zeros(len(series), dtype=np.int64))


def _long(frame: pd.DataFrame, by: list[Any], names: list[Any], timed: bool) -> Panel:
    codes = frame.groupby(by, dropna=False, observed=True).ngroup().to_numpy(dtype=np.int64)
    if (np.diff(codes) < 0).any():
        frame = frame.iloc[np.argsort(codes, kind="stable")]
    bounds = np.append(0, np.cumsum(np.bincount(codes)))
    index = frame.index if timed else None
    try:
        values = as_float_matrix(frame[names].reset_index(drop=True)).values
        series: list[Any] = [
            Matrix(
                values[start:stop],
                None if index is None else index[start:stop],
                tuple(names),
                True,
                False,
            )
            for start, stop in pairwise(bounds.tolist())
        ]
    except (TypeError, ValueError):  # only the series that hold the text should fail
        measured = frame[names] if timed else frame[names].reset_index(drop=True)
        series = [measured.iloc[start:stop] for start, stop in pairwise(bounds.tolist())]
    return Panel(frame[by].iloc[bounds[:-1]].reset_index(drop=True), series, index, bounds[:-1])
