"""Arithmetic on the segments of a matrix, given their boundaries."""

from collections.abc import Sequence

import numpy as np

from skcpd._typing import FloatArray, IntArray


def segment_means(values: FloatArray, bounds: IntArray) -> FloatArray:
    """The mean of each segment and column."""
    return np.add.reduceat(values, bounds[:-1], axis=0) / np.diff(bounds)[:, None]


def segment_variances(values: FloatArray, bounds: IntArray) -> FloatArray:
    """The mean squared distance from the mean, in each segment and column."""
    means = np.repeat(segment_means(values, bounds), np.diff(bounds), axis=0)
    return segment_means((values - means) ** 2, bounds)


def segment_medians(values: FloatArray, bounds: IntArray) -> FloatArray:
    """The median of each segment and column."""
    return np.array([np.median(part, axis=0) for part in np.split(values, bounds[1:-1])])


def named_columns(name: str, table: np.ndarray, columns: Sequence[str]) -> dict[str, np.ndarray]:
    """One entry called ``name``, or one per column of the data with the column's name added."""
    if table.shape[1] == 1:
        return {name: table[:, 0]}
    if len(set(columns)) < len(columns):
        columns = [f"{column}_{j}" for j, column in enumerate(columns)]
    return {f"{name}_{column}": table[:, j] for j, column in enumerate(columns)}
