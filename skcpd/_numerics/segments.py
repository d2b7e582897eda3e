"""Arithmetic on the segments of a matrix, given their boundaries.

Missing values are skipped. The result is NaN where a segment has no value in a column.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from skcpd._numerics._kernels.within_segments import clipped_rises
from skcpd._numerics._kernels.within_segments import spreads as segment_spreads
from skcpd._typing import FloatArray, IntArray

__all__ = [
    "clipped_rises",
    "named_columns",
    "segment_means",
    "segment_medians",
    "segment_spreads",
    "segment_variances",
]


def segment_means(
    values: FloatArray, bounds: IntArray, row_scale: FloatArray | None = None
) -> FloatArray:
    """The mean of each segment and column, weighted by any precisions."""
    if row_scale is None:
        means = np.add.reduceat(values, bounds[:-1], axis=0) / np.diff(bounds)[:, None]
        if not np.isnan(means).any():
            return means
    is_missing = np.isnan(values)
    weights = np.where(
        is_missing, 0, 1 if row_scale is None else row_scale[:, : values.shape[1]] ** -2.0
    )
    totals, weight = (
        np.add.reduceat(each, bounds[:-1], axis=0)
        for each in (np.where(is_missing, 0, values) * weights, weights)
    )
    return totals / np.where(weight > 0, weight, np.nan)


def segment_variances(values: FloatArray, bounds: IntArray) -> FloatArray:
    """The mean squared distance from the mean, in each segment and column."""
    means = np.repeat(segment_means(values, bounds), np.diff(bounds), axis=0)
    return segment_means((values - means) ** 2, bounds)


def segment_medians(
    values: FloatArray, bounds: IntArray, row_scale: FloatArray | None = None
) -> FloatArray:
    """The median of each segment and column, weighted by one over any scales."""
    medians = np.full((len(bounds) - 1, values.shape[1]), np.nan)
    if values.shape[1] > 1 and np.isnan(values).any():
        for j, is_observed in enumerate(~np.isnan(values.T)):
            own = np.append(0, is_observed.cumsum())[bounds]
            scales = None if row_scale is None else row_scale[is_observed, j, None]
            column = segment_medians(values[is_observed, j, None], np.unique(own), scales)
            medians[np.diff(own) > 0, j] = column[:, 0]
        return medians
    for k, (start, stop) in enumerate(pairwise(bounds.tolist())):
        if row_scale is not None:
            part, weights = values[start:stop], 1 / row_scale[start:stop]
            lower, upper = (
                sign * np.quantile(sign * part, 0.5, axis=0, method="inverted_cdf", weights=weights)
                for sign in (1, -1)
            )
            medians[k] = lower / 2 + upper / 2
            continue
        ordered = np.sort(values[start:stop], axis=0)
        medians[k] = ordered[(stop - start - 1) // 2] / 2 + ordered[(stop - start) // 2] / 2
    return medians


def named_columns(name: str, table: np.ndarray, columns: Sequence[str]) -> dict[str, np.ndarray]:
    """One entry called ``name``, or one per column of the data with the column's name added."""
    if table.shape[1] == 1:
        return {name: table[:, 0]}
    if len(set(columns)) < len(columns):
        columns = [f"{column}_{j}" for j, column in enumerate(columns)]
    return {f"{name}_{column}": table[:, j] for j, column in enumerate(columns)}


def without_lines(values: FloatArray, bounds: IntArray) -> FloatArray:
    """The residuals of each column around its least-squares line in each segment."""
    lengths = np.diff(bounds)
    times = np.where(np.isnan(values), np.nan, np.arange(len(values))[:, None])
    errors, offsets = (x - np.repeat(segment_means(x, bounds), lengths, 0) for x in (values, times))
    scatter = np.maximum(segment_means(offsets**2, bounds), np.finfo(np.float64).eps)
    return errors - offsets * np.repeat(
        segment_means(errors * offsets, bounds) / scatter, lengths, 0
    )
