"""The picture of a segmentation."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcpd._input import as_float_matrix, read_positions, read_series
from skcpd._typing import Axes, BoolArray, Canvas, FloatArray, IntArray
from skcpd._utils.composition import decompose
from skcpd.plotting._axes import (
    ALERT,
    DATA,
    FIT,
    TimeAxis,
    envelope,
    legend_above,
    make_axes,
    mark_changes,
    one_per_pixel,
    plain,
)
from skcpd.plotting._heat_map import draw_heat_map

_MOST_DOTS = 500
_MOST_PANELS, _PANELS_UNDER_MAP = 10, 5


class SegmentationDisplay:
    """Data, fitted levels, changes and outliers on the series' own time axis.

    The vertical range follows the bulk of the data; a sample beyond it is a triangle at the edge.
    Long series are thinned to what a screen can show. Over 10 columns are drawn as a heat map,
    above the five that moved most. Make one with a detector's ``plot``,
    :meth:`from_estimator` or :meth:`from_predictions`.

    Parameters
    ----------
    data, signal : ndarray of shape (n_samples, n_columns)
        The series and its fitted levels.
    change_points : ndarray of int
        The first position of each new segment.
    outliers : ndarray of bool, optional
        The samples to mark, in all columns or in each.
    index : pandas.Index, optional
        The time of each sample.
    names : sequence, optional
        The name of each column.
    moved : ndarray of bool, shape (n_changes, n_columns), optional
        The columns that moved at each change. A column's panel marks its own changes alone.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of matplotlib Axes
        One per column or, with a heat map, that and then one per column shown.
    ax_ : matplotlib Axes
        The first of them.
    """

    def __init__(
        self,
        *,
        data: FloatArray,
        change_points: IntArray,
        signal: FloatArray,
        outliers: BoolArray | None = None,
        index: pd.Index | None = None,
        names: Sequence[Any] | None = None,
        moved: BoolArray | None = None,
    ) -> None:
        self.data = data
        self.change_points = change_points
        self.signal = signal
        self.outliers = outliers
        self.index = index
        self.names = names
        self.moved = moved

    @classmethod
    def from_estimator(
        cls, estimator: BaseEstimator, X: ArrayLike | None = None, *, ax: Canvas = None
    ) -> Self:
        """Draw a fitted detector, pipeline or search, on ``X`` or its training data."""
        parts = decompose(estimator)
        return parts.detector.plot(None if X is None else parts.detector_input(X), ax=ax)

    @classmethod
    def from_predictions(
        cls,
        X: ArrayLike,
        change_points: ArrayLike,
        *,
        signal: ArrayLike | None = None,
        outliers: ArrayLike | None = None,
        ax: Canvas = None,
    ) -> Self:
        """Draw given change points. Without ``signal``, the levels are the segments' medians."""
        series = read_series(X, keep_cells=True)
        data = series.spread(series.values, np.nan)
        changes = read_positions(change_points, len(data), "change_points")
        if signal is None:
            labels = np.searchsorted(changes, np.arange(len(data)), side="right")
            levels = pd.DataFrame(data).groupby(labels).transform("median").to_numpy()
        else:
            levels = as_float_matrix(signal).values
        mask = None if outliers is None else np.asarray(outliers, dtype=bool)
        if levels.shape != data.shape or (
            mask is not None and mask.shape not in [(len(data),), data.shape]
        ):
            raise ValueError(
                "signal must be shaped like X, and outliers have one entry per row or value."
            )
        return cls(
            data=data,
            change_points=changes,
            signal=levels,
            outliers=mask,
            index=series.index,
            names=series.names,
        ).plot(ax=ax)

    def plot(self, ax: Canvas = None) -> Self:
        """Draw on a new figure, or on the given axes: one per column, or one for a heat map."""
        width, time = self.data.shape[1], self._time_axis(ax)
        names = [str(name) for name in self.names or [f"x{j}" for j in range(width)]]
        n_given = None if ax is None else np.size(np.asarray(ax, dtype=object))
        has_map = width > _MOST_PANELS if ax is None else n_given == 1 < width
        shown = list(range(width))
        if has_map:
            moved_most = self._moved_most()
            shown = moved_most[:_PANELS_UNDER_MAP] if ax is None else []
            heights = [3] + [1] * len(shown)
            self.axes_ = make_axes(
                ax, len(heights), 1.2 * sum(heights) / len(heights), height_ratios=heights
            )
            draw_heat_map(self.axes_[0], time, self.data, names, moved_most)
            if len(self.change_points):
                mark_changes(self.axes_[0], time, self.change_points, len(self.data))
        else:
            self.axes_ = make_axes(ax, width)
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        for column, axis in zip(shown, self.axes_[int(has_map) :]):
            self._draw_column(axis, time, column)
            if has_map:  # the panel is too low for a long name to stand upright
                axis.set_ylabel(
                    plain(names[column]), rotation=0, ha="right", va="center", size="small"
                )
            elif self.names:
                axis.set_ylabel(plain(names[column]))
        time.decorate(self.axes_[-1])
        if shown:
            legend_above(self.ax_, self.axes_[int(has_map) :])
        return self

    def shade(self, intervals: pd.DataFrame) -> Self:
        """Shade the stretch in which each change lies.

        Parameters
        ----------
        intervals : DataFrame
            With the positions ``lower`` and ``upper``, as from a detector's ``summary`` or from
            :func:`~skcpd.stats.change_intervals`.

        Returns
        -------
        self
        """
        time = self._time_axis(self.ax_)
        lower, upper = intervals["lower"].to_numpy(), intervals["upper"].to_numpy()
        if (
            time.index is not None
            and "lower_time" in intervals
            and (intervals["lower_time"].to_numpy() != lower).any()
        ):
            # The table may come from another part of the series, so its times count.
            index = pd.Index(self.index)
            lower, upper = (
                index.searchsorted(intervals["lower_time"]),
                index.searchsorted(intervals["upper_time"], "right") - 1,
            )
        is_shown = (lower < len(self.data)) & (upper >= 0)
        # A change lies between the row before it and its own.
        starts, ends = (time(at[is_shown].clip(0, len(self.data) - 1)) for at in (lower - 1, upper))
        edges = np.column_stack([starts, ends, ends]).ravel()
        is_inside = np.tile([True, True, False], len(starts))
        for ax in self.axes_ if len(starts) else ():
            style = {"color": ALERT, "alpha": 0.2, "linewidth": 0.5, "label": "interval"}
            ax.fill_between(edges, 0, 1, is_inside, transform=ax.get_xaxis_transform(), **style)
        if len(starts) and self.ax_.get_legend() is not None:
            legend_above(self.ax_, self.axes_)
        return self

    def _time_axis(self, ax: Canvas) -> TimeAxis:
        return TimeAxis(self.index, ax)

    def _moved_most(self) -> list[int]:
        """The columns that moved, by the share of their variance that the levels explain."""
        moved = (
            np.ones(self.data.shape[1], dtype=bool)
            if self.moved is None
            else self.moved.any(axis=0)
        )
        shares = {}
        for j in np.flatnonzero(moved):
            observed = ~np.isnan(self.data[:, j] + self.signal[:, j])
            values, signal = self.data[observed, j], self.signal[observed, j]
            if len(signal) and np.ptp(signal / 2):
                unit = np.abs(values).max() or 1
                shares[int(j)] = np.std(signal / unit) / (np.std(values / unit) or 1)
        return sorted(shares, key=lambda j: -shares[j])

    def _draw_column(self, ax: Axes, time: TimeAxis, column: int) -> None:
        values, signal, n = self.data[:, column], self.signal[:, column], len(self.data)
        if np.isnan(values).all():
            return
        low, high = self._vertical_range(values, signal)
        marked = np.zeros(n, dtype=bool) if self.outliers is None else self.outliers
        marked = marked if marked.ndim == 1 else marked[:, column]
        in_range = (values >= low) & (values <= high)
        changes = self.change_points
        if self.moved is not None:  # a change that no column stands out in belongs to all
            changes = changes[self.moved[:, column] | ~self.moved.any(axis=1)]

        ordinary = np.where(in_range & ~marked, values, np.nan)
        shown = envelope(ordinary)
        shown = shown[~np.isnan(ordinary[shown]) | np.isnan(values[shown])]
        marker = "." if n <= _MOST_DOTS else None
        ax.plot(
            time(shown),
            ordinary[shown],
            color=DATA,
            linewidth=0.6,
            label="data",
            marker=marker,
            markersize=3,
        )

        corners = np.concatenate([self.change_points - 1, self.change_points])
        shown = envelope(signal)
        shown = np.union1d(shown, corners) if len(corners) < 20_000 else shown
        style = "steps-post" if (signal[1:] == signal[:-1]).any() else "default"
        ax.plot(time(shown), signal[shown], color=FIT, drawstyle=style, label="level")
        if len(changes):
            mark_changes(ax, time, changes, n)

        margin = 0.04 * (high - low)
        label = "off scale" if self.outliers is None else "outlier"
        for marker, mask in [("o", marked & in_range), ("^", values > high), ("v", values < low)]:
            if mask.any():
                heights = (np.clip(values[mask], low, high) - low) / (high - low)
                rows = one_per_pixel(np.flatnonzero(mask), n, heights)
                edge = np.clip(values[rows], low - margin / 2, high + margin / 2)
                size = 4 if len(rows) < 300 else 1.2
                ax.plot(time(rows), edge, marker, color=ALERT, markersize=size, label=label)
                label = "_nolegend_"
        ax.set_ylim(low - margin, high + margin)
        ax.margins(x=0.01)

    @staticmethod
    def _vertical_range(values: FloatArray, signal: FloatArray) -> tuple[float, float]:
        """The data within reach of the levels. A level that only fits a rare spike is left out."""
        observed = ~np.isnan(values + signal)
        values, signal = values[observed], signal[observed]
        lowest, highest = np.quantile(signal, [0.02, 0.98])
        noise = float(np.median(np.abs(values - signal)))
        lasting = np.zeros(len(signal), dtype=bool)
        lasting[2:] = (signal[2:] == signal[1:-1]) & (signal[2:] == signal[:-2])
        if lasting.any():
            lowest, highest = (
                min(lowest, signal[lasting].min()),
                max(highest, signal[lasting].max()),
            )
        reach = max(12 * noise, 0.5 * (highest - lowest))
        near = values[(values >= lowest - reach) & (values <= highest + reach)]
        low, high = near.min(initial=lowest), near.max(initial=highest)
        pad = 0.0 if high > low else max(abs(low) * 0.05, 0.5)
        return float(low - pad), float(high + pad)
