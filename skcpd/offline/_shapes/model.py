"""The segment model of ClaSP: each segment has a waveform of its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base import Evidence, Segmentation, SegmentModel, SeriesData
from skcpd.offline._shapes.search import ShapeSearch

_N_LAGS = 8  # enough for four sines


@dataclass(frozen=True, eq=False, kw_only=True)
class ShapeSegmentation(Segmentation):
    """``profile`` has the score of a change at each row of the input."""

    profile: FloatArray

    def _own_attributes(self, data: SeriesData) -> dict[str, Any]:
        return {"profile_": self.profile.copy()}


@dataclass(frozen=True, eq=False, kw_only=True)
class ShapeModel(SegmentModel):
    """``search_of`` prepares a series with the detector's window."""

    search_of: Callable[[SeriesData], ShapeSearch]
    fits_distribution = True

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        """The test statistic between the neighbouring changes, and at each other position."""
        search = self.search_of(data)
        positions, rows = search.waveform.positions, data.positions()
        changes = np.searchsorted(positions, data.positions(result.change_points))
        bounds = [0, *changes.tolist(), search.length]
        for k, change in enumerate(result.change_points, start=1):
            start, stop = search.around(bounds, k)
            if not search.can_split(start, stop):
                yield Evidence(0.0, change, np.zeros(1))
                continue
            tried = positions[start + search.min_length : stop - search.min_length + 1]
            first, last = np.searchsorted(rows, tried[[0, -1]]).clip(1, len(rows) - 1)
            first, last = min(first, change), max(last, change)
            statistic = np.interp(
                rows[first : last + 1], tried, search.profile(start, stop).statistic
            )
            # Any part of a window may decide its neighbours, so positions so near count alike.
            near = slice(
                max(change - first - search.window // 2, 0), change - first + search.window // 2 + 1
            )
            saving, statistic[near] = statistic[change - first], statistic[near].max()
            yield Evidence(float(saving), int(first), -statistic)

    def _change_name(self) -> str:
        return "shape"

    def moved_columns(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        """For each change, the columns whose own windows tell its sides apart."""
        columns = (data.column(j) for j in range(data.n_columns))
        changes = data.positions(result.change_points)
        return np.column_stack([self._is_significant(column, changes) for column in columns])

    def _is_significant(self, column: SeriesData, changes: IntArray) -> list[bool]:
        if not len(column):
            return [False] * len(changes)
        search = self.search_of(column)
        own = np.searchsorted(search.waveform.positions, changes)
        bounds = [0, *own.tolist(), search.length]
        return [search.separates(bounds, k) for k in range(1, len(bounds) - 1)]

    def innovations(self, errors: FloatArray, bounds: IntArray) -> tuple[FloatArray, int]:
        """Each segment is an autoregression of its own."""
        lagged = sliding_window_view(np.pad(errors, (_N_LAGS, 0)), _N_LAGS)[:-1]
        left = errors.copy()
        for start, stop in pairwise(bounds):
            if stop - start > 2 * _N_LAGS:
                past = lagged[start:stop]
                left[start:stop] -= past @ np.linalg.lstsq(past, errors[start:stop], rcond=None)[0]
        return left, _N_LAGS * (len(bounds) - 1)
