"""Rows that arrive later: reading them, and joining them to the series so far."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcpd._input._columns import Matrix
from skcpd._input._series import SeriesData
from skcpd._input._times import TIME_INDEXES, time_index
from skcpd._typing import BoolArray, IntArray

_PER_ROW = ("penalty", "row_scale", "weights")


def part_of(data: SeriesData, start: int, stop: int | None = None) -> SeriesData:
    """Some observed rows as a series of their own, with the missing rows that follow them."""
    stop = len(data) if stop is None else stop
    first = int(data.positions(np.array([start]))[0]) if start else 0
    end = int(data.positions(np.array([stop]))[0]) if stop < len(data) else data.n_samples
    sliced = {name: getattr(data, name) for name in ("values", *_PER_ROW)}
    return replace(
        data,
        n_samples=end - first,
        rows=None if data.rows is None else data.rows[start:stop] - first,
        index=None if data.index is None else data.index[first:end],
        **{name: rows[start:stop] for name, rows in sliced.items() if rows is not None},
    )


def joined(parts: Sequence[SeriesData]) -> SeriesData:
    """The parts one after the other. What only some of them have for each row is dropped."""
    head, offsets = parts[0], np.cumsum([0, *(part.n_samples for part in parts)])
    rows = None
    if any(part.rows is not None for part in parts):
        rows = np.concatenate([part.positions() + at for part, at in zip(parts, offsets)])
    per_row: dict[str, Any] = {}
    for name in ("values", *_PER_ROW):
        arrays = [getattr(part, name) for part in parts if len(part)]
        per_row[name] = None if any(each is None for each in arrays) else np.concatenate(arrays)
    index = None
    if head.index is not None:
        index = head.index.append([part.index for part in parts[1:]]).set_names(head.index.names)
    has_gaps = any(part.has_missing_cells for part in parts)
    return replace(
        head,
        n_samples=int(offsets[-1]),
        rows=rows,
        index=index,
        has_missing_cells=has_gaps,
        **per_row,
    )


def new_rows(matrix: Matrix, tail: SeriesData, whole: Callable[[], SeriesData]) -> Matrix:
    """The rows that follow a series, under an index that continues its own.

    Rows that were sent before are skipped, and other rows of the past are refused. ``tail`` is the
    end of the series, and ``whole`` gives all of it.
    """
    known, index = time_index(tail.index), time_index(matrix.index)
    if tail.index is None or not len(matrix.values):
        return replace(matrix, index=None if tail.index is None else tail.index[:0])
    counts_rows = isinstance(known, pd.RangeIndex) and known.step == 1
    following = pd.RangeIndex(known.stop, known.stop + len(matrix.values)) if counts_rows else None
    if index is None:
        if not counts_rows:
            raise ValueError("The series has an index, so the new rows need one too.")
        return replace(matrix, index=following)
    matrix = replace(matrix, index=_like(tail.index, matrix.index))
    if not (isinstance(known, TIME_INDEXES) or known.dtype.kind in "iuf"):
        return matrix  # labels have no order
    index = time_index(matrix.index)
    if index.hasnans or not index.is_monotonic_increasing:
        raise ValueError("The index of the new rows must rise, with none missing. Sort them first.")
    # A default index starts anew in every table, and tells nothing unless the table is the whole.
    is_default = counts_rows and index.equals(pd.RangeIndex(len(index)))
    if is_default and len(index) < known.stop:
        return replace(matrix, index=following)
    n_old = int(index.searchsorted(known[-1], "right"))
    is_same = (
        _is_repeat(matrix.values[:n_old], index[:n_old], whole()) if n_old else np.ones(1, bool)
    )
    if is_same.all():
        return _rows_of(matrix, n_old + _distinct(matrix.values[n_old:], index[n_old:], known))
    if is_default and is_same.mean() < 1 / 2:
        return replace(matrix, index=following)
    raise ValueError(
        f"The series goes up to {known[-1]}, but the new row at {index[is_same.argmin()]} is late "
        "or has another value than before. Leave it out, or call fit on the corrected series."
    )


def _distinct(values: np.ndarray, times: pd.Index, known: pd.Index) -> IntArray:
    """The rows that repeat no other of their batch, unless the series has such repeats itself."""
    if times.is_unique or not known.is_unique:
        return np.arange(len(times))
    return np.flatnonzero(~pd.DataFrame(values).assign(time=times).duplicated())


def _rows_of(matrix: Matrix, rows: IntArray) -> Matrix:
    if len(rows) == len(matrix.values):
        return matrix
    weights = None if matrix.weights is None else matrix.weights[rows]
    index = pd.Index(matrix.index)
    # A slice keeps the frequency of dates, and the range of row numbers.
    index = index[len(index) - len(rows) :] if index.is_unique else index[rows]
    return replace(matrix, values=matrix.values[rows], index=index, weights=weights)


def _like(earlier: pd.Index, index: pd.Index | None) -> pd.Index | None:
    """The index in the time zone of the earlier one. One of another kind is refused."""
    known, times = time_index(earlier), time_index(index)

    def kind(each: pd.Index) -> str:
        if isinstance(each, pd.DatetimeIndex):
            return "dates without a time zone" if each.tz is None else "dates with a time zone"
        if isinstance(each, TIME_INDEXES):
            return str(each.dtype) if isinstance(each, pd.PeriodIndex) else "durations"
        return "numbers" if each.dtype.kind in "iuf" else "labels"

    if kind(known) != kind(times):
        raise ValueError(
            f"The series is indexed by {kind(known)}, but the new rows by {kind(times)}."
        )
    if not isinstance(earlier, TIME_INDEXES):
        return index
    return times.tz_convert(known.tz) if getattr(known, "tz", None) else times


def _is_repeat(values: np.ndarray, times: pd.Index, seen: SeriesData) -> BoolArray:
    """Whether each row is the one that the series has at its time."""
    known = time_index(seen.index)
    if not known.is_monotonic_increasing:
        return np.zeros(len(times), dtype=bool)
    # Rows that share a time are matched in order.
    at = known.searchsorted(times) + np.arange(len(times)) - times.searchsorted(times)
    at = at.clip(max=len(known) - 1)
    rows = seen.positions().searchsorted(at).clip(max=len(seen) - 1)
    values, before = values[:, : seen.n_columns], seen.values[rows]
    is_equal = np.isclose(values, before, rtol=1e-9, atol=0) | np.isnan(values)
    was_missing = seen.positions(rows) != at
    return (known[at] == times) & np.where(was_missing, np.isnan(values).any(1), is_equal.all(1))
