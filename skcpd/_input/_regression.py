"""The regressors and the response of a regression, and the weights of rows."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from skcpd._input._columns import Matrix, as_float_matrix
from skcpd._input._series import check_shape, refuse_infinity
from skcpd._typing import FloatArray
from skcpd._utils.warning import warn_user

_WIDEST_RATIO = 1e24  # beyond it the searches lose all precision


def read_regressors(X: Any) -> Matrix:
    """Validate a table of regressors, which may hold NaN."""
    matrix = as_float_matrix(X)
    if matrix.is_flat and matrix.index is None:
        raise ValueError(
            "Expected a 2D array of regressors, got a 1D array. Reshape your data with "
            "X.reshape(-1, 1) if it is one regressor, or X.reshape(1, -1) if it is one row."
        )
    check_shape(matrix.values, with_penalty=False, is_later=True)
    refuse_infinity(matrix.values, matrix.index, matrix.names)
    return matrix


def read_response(y: Any, X: Matrix, caller: str) -> Matrix:
    """Validate one column that goes with the rows of ``X``."""
    if y is None:
        raise ValueError(f"{caller} requires y to be passed, but the target y is None.")
    matrix = as_float_matrix(y)
    if matrix.values.shape != (len(X.values), 1):
        raise ValueError(
            f"y must be one column with a value for each of the {len(X.values)} rows of X; got the "
            f"shape {matrix.values.shape}."
        )
    if not matrix.is_flat and not matrix.is_table:
        message = "A column-vector y was passed when a 1d array was expected. Use y.ravel()."
        warn_user(message, DataConversionWarning)
    if np.isinf(matrix.values).any():
        raise ValueError(f"y holds infinity at row {np.isinf(matrix.values).argmax()}.")
    _check_order("y", matrix.index, X.index)
    return matrix


def read_weights(sample_weight: Any, n_samples: int, index: pd.Index | None) -> FloatArray:
    """Validate a weight for each row. A missing one is 0, which makes the row missing."""
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_samples, sample_weight)
    matrix = as_float_matrix(sample_weight)
    if matrix.values.shape != (n_samples, 1):
        raise ValueError(
            f"sample_weight must have one value for each of the {n_samples} rows; got the shape "
            f"{matrix.values.shape}."
        )
    weights = matrix.values[:, 0]
    if (is_bad := (weights < 0) | np.isinf(weights)).any():
        row = is_bad.argmax()
        raise ValueError(
            f"sample_weight must be finite and not negative; got {weights[row]:g} at row {row}."
        )
    if not (weights > 0).any():
        raise ValueError("sample_weight must have a value above zero.")
    _check_order("sample_weight", matrix.index, index)
    return np.nan_to_num(weights)


def with_weights(X: Any, sample_weight: Any) -> Any:
    """The series with those weights attached, in which rows of weight 0 are missing."""
    if sample_weight is None:
        return X
    matrix = as_float_matrix(X)
    weights = read_weights(sample_weight, len(matrix.values), matrix.index)
    if weights.max() / _WIDEST_RATIO > weights[weights > 0].min():
        raise ValueError(f"The weights differ over {_WIDEST_RATIO:g} times. Set the least to 0.")
    return replace(
        matrix, values=np.where(weights[:, None] > 0, matrix.values, np.nan), weights=weights
    )


def _check_order(name: str, own: pd.Index | None, index: pd.Index | None) -> None:
    """Rows are paired by position, which is wrong if the labels are the same in another order."""
    if own is not None and index is not None and not own.equals(index) and own.isin(index).all():
        raise ValueError(
            f"{name} has the labels of X in another order. Align it first, as with .loc[X.index]."
        )
