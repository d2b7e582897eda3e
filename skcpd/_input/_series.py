"""A validated series: its observed rows, and where they sit in the user's input."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcpd._input._columns import Matrix, as_float_matrix
from skcpd._input._day_order import warn_if_swapped
from skcpd._input._penalty_column import PENALTY_COLUMN, doubt_penalty_column, notice_penalty_column
from skcpd._input._times import MEAN_MONTH, TIME_INDEXES, time_index, whole_months
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.warning import warn_user


@dataclass(frozen=True, eq=False)
class SeriesData:
    """What a detector's search sees of the input.

    Attributes
    ----------
    values : ndarray of shape (n_observed, n_columns)
        The observed rows, as C-ordered float64. They hold no NaN, unless ``has_missing_cells``.
    n_samples : int
        The number of rows in the input, missing ones included.
    rows : ndarray of shape (n_observed,) or None
        The position of each observed row. None when all are observed.
    index : pandas.Index or None
        The index of the input, if it had one.
    names : tuple or None
        The column names of the input, if it had any.
    is_flat : bool
        Whether the input was one-dimensional.
    penalty : ndarray of shape (n_observed,) or None
        The penalty for a change at each observed row, with ``penalty="precomputed"``.
    row_scale : ndarray of shape (n_observed, n_columns) or None
        What the scale is multiplied by at each observed row, if the noise varies in size.
    has_missing_cells : bool
        Whether a row counts as observed if any column has a value, and ``values`` may hold NaN.
        A user's cost or detector is never given such a series.
    weights : ndarray of shape (n_observed,) or None
        The ``sample_weight`` of each observed row. A search finds it in ``row_scale``.
    """

    values: FloatArray
    n_samples: int
    rows: IntArray | None = None
    index: pd.Index | None = None
    names: tuple[Any, ...] | None = None
    is_flat: bool = False
    penalty: FloatArray | None = None
    row_scale: FloatArray | None = None
    has_missing_cells: bool = False
    weights: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_columns(self) -> int:
        return self.values.shape[1]

    @property
    def column_names(self) -> list[str]:
        if self.names is None:
            return [f"x{j}" for j in range(self.n_columns)]
        return [str(name) for name in self.names]

    def positions(self, observed: IntArray | None = None) -> IntArray:
        """Translate numbers of observed rows (by default all) to positions in the input."""
        if observed is None:
            return np.arange(len(self)) if self.rows is None else self.rows
        return observed if self.rows is None else self.rows[observed]

    def observed_changes(self, positions: IntArray) -> IntArray:
        """Positions as numbers of observed rows, without those that leave a segment empty."""
        changes = np.unique(np.searchsorted(self.positions(), positions))
        return changes[(changes > 0) & (changes < len(self))]

    def times(self) -> FloatArray:
        """When each observed row was taken: in seconds, periods, index units or positions."""
        index = time_index(self.index)
        if isinstance(index, pd.PeriodIndex) and not index.hasnans:
            ticks = index.asi8 - index.asi8[0]
        elif (months := whole_months(index)) is not None:
            ticks = months * MEAN_MONTH
        elif isinstance(index, TIME_INDEXES) and not index.hasnans:
            ticks = (index - index[0]).total_seconds().to_numpy()
        elif index is not None and index.dtype.kind in "iuf" and index.is_monotonic_increasing:
            # The differences of a narrow type could overflow, and those of floats be rounded.
            wide = index.to_numpy(dtype=np.float64 if index.dtype.kind == "f" else np.int64)
            ticks = wide - wide[0]
        else:
            return self.positions().astype(np.float64)
        return ticks[self.positions()].astype(np.float64)

    def take(self, observed: IntArray) -> "SeriesData":
        """The same series with all but the given observed rows made missing."""
        return replace(
            self,
            values=self.values[observed],
            rows=self.positions(observed),
            penalty=None if self.penalty is None else self.penalty[observed],
            row_scale=None if self.row_scale is None else self.row_scale[observed],
            weights=None if self.weights is None else self.weights[observed],
        )

    def column(self, j: int) -> "SeriesData":
        """One column as a series of its own, observed wherever it has a value."""
        row_scale = None if self.row_scale is None else self.row_scale[:, [j]]
        column = replace(
            self,
            values=self.values[:, [j]],
            names=None if self.names is None else self.names[j : j + 1],
            is_flat=True,
            row_scale=None if row_scale is None or (row_scale == 1).all() else row_scale,
        )
        return column.complete_rows()

    def complete_rows(self) -> "SeriesData":
        """The same series, in which a row that lacks any value is missing."""
        if not self.has_missing_cells:
            return self
        is_complete = ~np.isnan(self.values).any(axis=1)
        complete = self if is_complete.all() else self.take(np.flatnonzero(is_complete))
        return replace(complete, has_missing_cells=False)

    def local(self, scale: FloatArray) -> FloatArray:
        """A scale for each column, times ``row_scale`` if there is one."""
        return scale if self.row_scale is None else scale * self.row_scale[:, : len(scale)]

    def spread(self, per_row: np.ndarray, fill: Any) -> np.ndarray:
        """Place one entry per observed row at its position, and ``fill`` at the others."""
        if self.rows is None:
            return per_row
        full = np.full((self.n_samples, *per_row.shape[1:]), fill, dtype=per_row.dtype)
        full[self.rows] = per_row
        return full


def read_series(
    X: Any,
    *,
    with_penalty: bool = False,
    one_column_for: str | None = None,
    keep_cells: bool = False,
    is_later: bool = False,
) -> SeriesData:
    """Validate ``X``. ``one_column_for`` names the caller if that takes a single column.

    A row that lacks some of its values is missing, unless ``keep_cells``. ``is_later`` says that
    the columns are known from a fit.
    """
    matrix = as_float_matrix(X)
    values, names = matrix.values, matrix.names
    check_shape(values, with_penalty, is_later)
    penalty = None
    if with_penalty:
        if not is_later:
            doubt_penalty_column(values[:, -1], names)
        values, penalty = np.ascontiguousarray(values[:, :-1]), values[:, -1].copy()
        names = None if names is None else names[:-1]
    elif values.shape[1] > 1:
        notice_penalty_column(values, names, refuse=one_column_for is not None)
    if one_column_for and values.shape[1] > 1:
        found = f"{values.shape[1]}" + (f" ({', '.join(map(repr, names[:6]))})" if names else "")
        raise ValueError(
            f"{one_column_for} takes one column, but X has {found}. Select one, use "
            "skcpd.panel.detect_many for each, or PELT for changes that they share."
        )
    data = read_chunk(replace(matrix, values=values, names=names), None, keep_cells)
    if not len(data):
        raise ValueError(_why_nothing_is_observed(values, names))
    if penalty is not None:
        penalty = penalty if data.rows is None else penalty[data.rows]
        data = replace(data, penalty=penalty)
    if penalty is not None and not (penalty >= 0).all():
        bad = np.flatnonzero(~(penalty >= 0))[:1]
        raise ValueError(
            f"The penalty column holds {penalty[bad][0]} at row {data.positions(bad)[0]}. "
            "Penalties must be zero, positive or infinite. In a pipeline, put the penalty step "
            "right before the detector."
        )
    return data


def read_chunk(matrix: Matrix, one_column_for: str | None, keep_cells: bool = False) -> SeriesData:
    """Validate a part of a stream, which may be one row, or have no observed row at all."""
    values, index, names = matrix.values, matrix.index, matrix.names
    if values.shape[1] == 0 or (one_column_for and values.shape[1] > 1):
        read_series(matrix, one_column_for=one_column_for)
    warn_if_unordered(index)
    rows, has_missing_cells = None, False
    if not np.isfinite(values).all():
        refuse_infinity(values, index, names)
        is_missing = np.isnan(values)
        is_lost = is_missing.all(axis=1) if keep_cells else is_missing.any(axis=1)
        rows = np.flatnonzero(~is_lost) if is_lost.any() else None
        has_missing_cells = keep_cells and bool(is_missing[~is_lost].any())
    observed = values if rows is None else values[rows]
    weights = matrix.weights if rows is None or matrix.weights is None else matrix.weights[rows]
    layout = len(values), rows, index, names, matrix.is_flat
    return SeriesData(observed, *layout, has_missing_cells=has_missing_cells, weights=weights)


def as_matrix(data: SeriesData) -> Any:
    """Input for a detector, which it reads as this series."""
    values, names = data.spread(data.values, np.nan), data.names
    if data.penalty is not None:
        values = np.column_stack([values, data.spread(data.penalty, np.inf)])
        names = names and (*names, PENALTY_COLUMN)
    is_table = not data.is_flat and names is not None
    weights = None if data.weights is None else data.spread(data.weights, 0)
    return Matrix(values, data.index, names, is_table, data.is_flat, weights)


def read_column(x: Any, caller: str) -> FloatArray:
    """The observed values of a one-column input."""
    return read_series(x, one_column_for=caller).values[:, 0]


def read_positions(positions: Any, n_samples: int | None, name: str) -> IntArray:
    """Change points given by a user, sorted and without repeats."""
    given = np.asarray(positions)
    if given.size == 0:
        return np.empty(0, dtype=np.int64)
    whole = given.dtype.kind in "iu" or (
        given.dtype.kind == "f" and np.isfinite(given).all() and (given % 1 == 0).all()
    )
    if given.ndim != 1 or not whole:
        raise ValueError(f"{name} must be a flat list of whole-number positions.")
    last = np.inf if n_samples is None else n_samples - 1
    outside = given[(given < 1) | (given > last)]
    if len(outside):
        raise ValueError(
            f"{name} holds {outside[0]}, but a change point is the first position of a new "
            "segment: never 0, and never the length of the series or beyond."
        )
    return np.unique(given).astype(np.int64)


def warn_if_unordered(index: pd.Index | None) -> None:
    """Warn about a time index that lacks a time, repeats or goes back."""
    index = time_index(index)
    if isinstance(index, TIME_INDEXES) and index.hasnans:
        warn_user(
            f"The index has no time at row {index.isna().argmax()}, so seasons and slopes go by "
            "rows. Drop such rows, as X[X.index.notna()] does."
        )
    elif isinstance(index, TIME_INDEXES) and len(index) > 1:
        ticks = index.asi8
        stalls = ticks[1:] <= ticks[:-1]
        if stalls.any():
            row = int(stalls.argmax()) + 1
            warn_user(
                f"The time index is not increasing at row {row} ({index[row]}). Rows are taken "
                "in the order given; call sort_index() first if that is not the order of time.",
            )
        if isinstance(index, pd.DatetimeIndex):
            warn_if_swapped(index)


def check_shape(values: FloatArray, with_penalty: bool, is_later: bool) -> None:
    n_samples, n_columns = values.shape
    if n_columns == 0:
        raise ValueError(
            f"X has 0 feature(s) (shape={values.shape}) while a minimum of 1 is required."
        )
    if n_samples == 0:
        raise ValueError("X has 0 samples: there is no observed value.")
    if with_penalty and n_columns < 2:
        raise ValueError(
            'penalty="precomputed" takes the penalty from the last column of X, but X has only '
            "one column. Put a penalty transformer before the detector."
        )
    if n_samples == 1 and n_columns > 2 and not is_later:
        raise ValueError(
            f"X has 1 sample of {n_columns} columns, which looks transposed. "
            "Time runs down the rows: pass X.T."
        )


def refuse_infinity(
    values: FloatArray, index: pd.Index | None, names: tuple[Any, ...] | None
) -> None:
    infinite = np.isinf(values)
    if infinite.any():
        row, column = np.argwhere(infinite)[0]
        where = f"row {row}" + ("" if index is None else f" ({index[row]})")
        if names or values.shape[1] > 1:
            where += f" of column {names[column] if names else int(column)!r}"
        raise ValueError(f"X holds infinity at {where}. Replace it with NaN to mark it missing.")


def _why_nothing_is_observed(values: FloatArray, names: tuple[Any, ...] | None) -> str:
    empty = np.flatnonzero(np.isnan(values).all(axis=0))
    if values.shape[1] == 1:
        return "X has no observed value: every entry is missing."
    if len(empty):
        name = names[empty[0]] if names else int(empty[0])
        return f"X has no observed row, because column {name!r} is all missing. Leave it out."
    return (
        "X has no observed row: each has a missing value, and this method needs whole rows. PELT() "
        "and RobustFPOP() use every value."
    )


def warn_if_unsorted_numbers(index: pd.Index | None) -> None:
    """Warn about an index of numbers that slopes cannot be measured against."""
    if index is not None and index.dtype.kind in "iuf" and not index.is_monotonic_increasing:
        warn_user(
            "The index holds numbers that do not rise, so it is ignored and the rows are taken in "
            "the order given. For a change along those numbers, call sort_index(), or use "
            "SegmentedRegressor with along. Otherwise call reset_index(drop=True)."
        )
