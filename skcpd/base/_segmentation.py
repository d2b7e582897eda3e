"""The result of a search, and its translation to the user's rows."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcpd._input import SeriesData, read_positions
from skcpd._numerics.gaps import carry_forward
from skcpd._numerics.segments import named_columns, segment_means, segment_spreads
from skcpd._typing import FloatArray, IntArray

_MANY_COLUMNS = 40


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What a search returns. It counts observed rows only, and is in the data's units.

    Attributes
    ----------
    change_points : ndarray of shape (n_changes,)
        The first observed row of each new segment, sorted.
    levels : ndarray of shape (n_changes + 1, n_levels)
        The level of each segment and column; NaN where the column has no value in the segment.
    cost : float or None
        The total cost of the segments, without penalties, if the search has one.
    signal : ndarray of shape (n_observed, n_levels) or None
        The fitted value of each row, if that varies within segments.
    parameters : dict of str to ndarray
        Further columns for ``segments_``.
    sizes : ndarray of shape (n_changes, n_levels) or None
        The size of each change, if the fit follows regressors and so two rows do not show it.
    final_row : int
        No later rows can alter the changes up to this observed row. An exact search may know one.
    """

    change_points: IntArray
    levels: FloatArray
    cost: float | None = None
    signal: FloatArray | None = None
    parameters: dict[str, np.ndarray] = field(default_factory=dict)
    sizes: FloatArray | None = field(default=None, kw_only=True)
    final_row: int = field(default=0, kw_only=True)

    @classmethod
    def from_change_points(cls, data: SeriesData, change_points: ArrayLike) -> Self:
        """The segmentation at the given observed rows, with the means as levels.

        They are sorted, and repeats are dropped. 0 and the number of rows are no change points.
        """
        changes = read_positions(np.asarray(change_points, np.int64), len(data), "change_points")
        return cls(changes, segment_means(data.values, np.concatenate([[0], changes, [len(data)]])))

    @property
    def n_charged(self) -> int:
        """The number of changes that pay a penalty."""
        return len(self.change_points)

    def column(self, data: SeriesData, j: int) -> "Segmentation":
        """The segmentation of ``data.column(j)``, without the segments where it has no value."""
        if self.levels.shape[1] == 1:
            return self
        is_observed = ~np.isnan(data.values[:, j])
        bounds = np.append(0, is_observed.cumsum())[self.bounds(len(data))]
        has_values = np.diff(bounds) > 0
        signal = None if self.signal is None else self.signal[is_observed, j, None]
        return Segmentation(
            bounds[:-1][has_values][1:], self.levels[has_values, j, None], None, signal
        )

    def bounds(self, n_observed: int) -> IntArray:
        """0, the change points and the number of observed rows."""
        return _between_ends(self.change_points, n_observed)

    def fitted_values(self, n_observed: int) -> FloatArray:
        """The fitted value of each observed row."""
        if self.signal is not None:
            return self.signal
        return np.repeat(carry_forward(self.levels), np.diff(self.bounds(n_observed)), axis=0)

    def steps(self) -> FloatArray:
        """The step in the fit at each change; NaN where a column has no value on one side."""
        if self.sizes is not None and len(self.sizes) == len(self.change_points):
            return self.sizes.copy()
        if self.signal is None:
            steps = np.diff(carry_forward(np.asarray(self.levels, dtype=np.float64)), axis=0)
        else:
            steps = self.signal[self.change_points] - self.signal[self.change_points - 1]
        is_empty = np.isnan(self.levels)
        return np.where(is_empty[1:] | np.logical_and.accumulate(is_empty[:-1]), np.nan, steps)

    def jumps_alone(self, n_observed: int) -> FloatArray:
        """The fitted values without the drift between changes."""
        steps = np.nan_to_num(self.steps())
        levels = np.vstack([np.zeros(self.levels.shape[1]), steps]).cumsum(axis=0)
        lengths = np.diff(self.bounds(n_observed))
        return np.repeat(levels + np.nan_to_num(self.levels[0]), lengths, axis=0)

    def row_bounds(self, data: SeriesData) -> IntArray:
        """Boundaries as positions in the input. Missing rows join the segment before them."""
        changes = np.asarray(self.change_points)
        if np.ndim(self.levels) != 2 or len(self.levels) != len(changes) + 1:
            raise ValueError(
                "The levels of a Segmentation must be a matrix with a row for each of the "
                f"{len(changes) + 1} segments; got the shape {np.shape(self.levels)}."
            )
        if len(changes) and not (
            0 < changes[0] <= changes[-1] < len(data) and (changes[:-1] < changes[1:]).all()
        ):
            raise ValueError(
                f"The change points of a Segmentation must rise, from 1 to {len(data) - 1} at "
                f"most; got {changes}."
            )
        return _between_ends(data.positions(self.change_points), data.n_samples)

    def row_labels(self, data: SeriesData) -> IntArray:
        """The segment number of each row of the input."""
        lengths = np.diff(self.row_bounds(data))
        return np.repeat(np.arange(len(lengths)), lengths)

    def row_signal(self, data: SeriesData) -> FloatArray:
        """The fitted value of each row of the input, as a matrix."""
        if self.signal is None:
            lengths = np.diff(self.row_bounds(data))
            return np.repeat(carry_forward(self.levels), lengths, axis=0)
        if data.rows is None:
            return self.signal.copy()
        every = np.arange(data.n_samples)
        before = np.maximum(np.searchsorted(data.rows, every, side="right") - 1, 0)
        signal = np.column_stack([np.interp(every, data.rows, column) for column in self.signal.T])
        ends_segment = np.isin(before + 1, self.change_points)
        signal[ends_segment] = self.signal[before[ends_segment]]
        return signal

    def _values_before_changes(self, n_observed: int) -> FloatArray:
        if self.signal is None:
            return carry_forward(self.levels)[:-1]
        return self.signal[self.change_points - 1]

    def _own_attributes(self, data: SeriesData) -> dict[str, Any]:
        """The fitted attributes that only this kind of result gives a detector, as copies."""
        return {}

    def segment_columns(self, data: SeriesData, with_times: bool = True) -> dict[str, Any]:
        """The columns of ``segments_``."""
        bounds = self.row_bounds(data)
        columns: dict[str, Any] = {
            "start": bounds[:-1],
            "end": bounds[1:],
            "length": bounds[1:] - bounds[:-1],
        }
        columns |= named_columns("level", self.levels, data.column_names) | self.parameters
        if with_times and data.index is not None:
            columns["start_time"] = data.index[bounds[:-1]].to_flat_index()
            columns["end_time"] = data.index[bounds[1:] - 1].to_flat_index()
        width, observed = self.levels.shape[1], self.bounds(len(data))
        values, centres = data.values[:, :width], self.levels
        if self.signal is not None:
            values, centres = values - self.signal, np.zeros_like(centres)
        spreads = segment_spreads(values, np.asarray(centres, dtype=np.float64), observed)
        extras = named_columns("spread", spreads, data.column_names) | {
            "n_observed": observed[1:] - observed[:-1]
        }
        # A cost's own parameter of the same name comes first.
        return columns | {name: extras[name] for name in extras if name not in columns}


def _between_ends(changes: IntArray, n: int) -> IntArray:
    bounds = np.empty(len(changes) + 2, dtype=np.int64)
    bounds[0], bounds[1:-1], bounds[-1] = 0, changes, n
    return bounds


def as_frame(columns: dict[str, Any]) -> pd.DataFrame:
    """pandas takes longer over hundreds of columns than their search does, unless they are one."""
    if len(columns) < _MANY_COLUMNS:
        return pd.DataFrame(columns)
    parts = []
    for is_float, run in groupby(columns, lambda name: getattr(columns[name], "dtype", 0) == "f8"):
        table = {name: columns[name] for name in run}
        parts.append(
            pd.DataFrame(np.array([*table.values()]).T, columns=list(table), copy=False)
            if is_float
            else pd.DataFrame(table)
        )
    return pd.concat(parts, axis=1)
