"""A wide frame, a long frame or a mapping, as a list of series."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from skcpd._input import Matrix, as_float_matrix
from skcpd._typing import IntArray


@dataclass
class Panel:
    """``keys`` has a row for each of ``series``. Frames share ``times``, from ``offsets`` on."""

    keys: pd.DataFrame
    series: list[Any]
    times: pd.Index | None = None
    offsets: IntArray | None = None


def as_list(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list) else [names]


def value_columns(columns: Any, by: Any, time: Any, value: Any) -> list[Any]:
    """Check the names given, and return those of the measurements."""
    named = [*as_list(by), *as_list(time), *as_list(value)]
    for name in named:
        if list(columns).count(name) != 1 or named.count(name) != 1:
            raise ValueError(f"{name!r} must name one of the columns {list(columns)[:20]}, once.")
    return as_list(value) or [name for name in columns if name not in named]


def read_panel(data: Any, by: Any, time: Any, value: Any) -> Panel:
    """Split the data. Converting each series is left to its worker, which can name it."""
    if isinstance(data, Mapping):
        if any(name is not None for name in (by, time, value)):
            raise ValueError("by, time and value name columns, but data is a mapping of series.")
        return Panel(
            pd.DataFrame({"series": pd.Index(list(data), tupleize_cols=False)}), list(data.values())
        )
    frame = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
    in_index = [
        name
        for name in [*as_list(by), *as_list(time)]
        if name not in frame and name in frame.index.names
    ]
    frame = frame.reset_index(in_index) if in_index else frame
    names = value_columns(frame.columns, by, time, value)
    if time is not None:
        if frame[time].isna().any() or pd.api.types.is_string_dtype(frame[time]):
            raise ValueError(
                f"time={time!r} must hold dates or numbers, not text, with none missing."
            )
        frame = frame.set_index(time)
        frame = frame if frame.index.is_monotonic_increasing else frame.sort_index(kind="stable")
    if by is None:
        return _wide(frame[names] if value is not None else frame)
    if value is None and len(names) != 1:
        raise ValueError(f"Name the measurements with value=. The other columns are {names[:20]}.")
    return _long(
        frame,
        as_list(by),
        names,
        timed=time is not None or isinstance(frame.index, (pd.DatetimeIndex, pd.PeriodIndex)),
    )


def _wide(frame: pd.DataFrame) -> Panel:
    if all(dtype == np.float64 for dtype in frame.dtypes):
        series: list[Any] = [
            Matrix(column[:, None], frame.index, None, False, True) for column in frame.to_numpy().T
        ]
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
