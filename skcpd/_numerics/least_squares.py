"""Least squares for stacks of small designs, whose columns may be collinear."""

from typing import NamedTuple

import numpy as np

from skcpd._numerics.conventions import CLIP, MOST_ROUNDS
from skcpd._typing import FloatArray

COLLINEAR = 1e-9  # a share of a column, or of a response, that is only rounding error
_SD_PER_MEAN_DEVIATION = np.sqrt(np.pi / 2)


class Regression(NamedTuple):
    """A response, and the regressors whose coefficients change and stay. Rows are weighted."""

    response: FloatArray
    changing: FloatArray
    shared: FloatArray


def orthonormal_basis(designs: FloatArray) -> FloatArray:
    """A basis of the columns of each matrix, with a column of zeros for each that adds nothing."""
    sizes = np.abs(designs).max(axis=-2, keepdims=True)
    basis, lengths, _ = np.linalg.svd(designs / np.where(sizes, sizes, 1), full_matrices=False)
    return basis * (lengths > COLLINEAR * lengths[..., :1])[..., None, :]


def projected_out(basis: FloatArray, columns: FloatArray) -> FloatArray:
    """What an orthonormal basis leaves of some columns."""
    return columns - basis @ (np.swapaxes(basis, -1, -2) @ columns)


def clipped_residuals(basis: FloatArray, responses: FloatArray) -> FloatArray:
    """The residuals of Huber's regression, by his method of clipping them and fitting again."""
    sizes = np.abs(responses).max(axis=-1, keepdims=True)
    y = (responses / np.where(sizes, sizes, 1))[..., None]
    clipped = y
    for _ in range(MOST_ROUNDS // 2):
        residuals = projected_out(basis, clipped)
        fitted = clipped - residuals
        limit = CLIP * _SD_PER_MEAN_DEVIATION * np.abs(residuals).mean(axis=-2, keepdims=True)
        clipped = fitted + np.clip(y - fitted, -limit, limit)
    is_exact = limit <= COLLINEAR**1.5 * np.abs(clipped).max(axis=-2, keepdims=True)
    return np.where(is_exact, 0, projected_out(basis, clipped))[..., 0] * sizes
