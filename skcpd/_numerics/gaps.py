"""Matrices in which NaN marks a missing value."""

import numpy as np

from skcpd._typing import BoolArray, FloatArray


def observed_columns(values: FloatArray) -> list[FloatArray]:
    """The values that each column has."""
    if values.shape[1] == 1 or not np.isnan(values).any():
        return list(values.T)
    return [column[~np.isnan(column)] for column in values.T]


def carry_forward(values: FloatArray) -> FloatArray:
    """Fill each gap with the value above it or, at the top, with the column's first."""
    is_missing = np.isnan(values)
    if not is_missing.any():
        return values
    rows = np.where(is_missing, is_missing.argmin(axis=0), np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows, axis=0), axis=0)


def is_constant(values: FloatArray) -> BoolArray:
    """Whether each column has one value wherever it has any."""
    return np.fmin.reduce(values, axis=0) == np.fmax.reduce(values, axis=0)
