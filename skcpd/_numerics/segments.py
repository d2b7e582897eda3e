"""Arithmetic on the segments of a matrix, given their boundaries."""

from collections.abc import Sequence
from itertools import pairwise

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
    medians = np.empty((len(bounds) - 1, values.shape[1]))
    for k, (start, stop) in enumerate(pairwise(bounds.tolist())):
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
