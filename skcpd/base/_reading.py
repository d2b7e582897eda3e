"""From a user's input to the series that a detector takes."""

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcpd._input import (
    SeriesData,
    as_float_matrix,
    check_columns,
    doubt_list_of_series,
    read_series,
    refuse_empty_columns,
    remember_columns,
    warn_if_rows_are_lost,
)
from skcpd.base._traits import Traits

# These functions are the body of `BaseDetector._read`.
# ruff: noqa: SLF001


def read_input(
    detector: BaseEstimator, traits: Traits, X: ArrayLike | SeriesData, reset: bool
) -> SeriesData:
    """Validate ``X``. Its columns are remembered if ``reset``, and else checked against those."""
    if isinstance(X, SeriesData):
        if not reset:
            _check_width(detector, traits, X)
        return X if traits.missing_cells else X.complete_rows()
    if reset:
        doubt_list_of_series(X)
    matrix = as_float_matrix(X)
    if not reset:
        check_columns(detector, matrix)
    # A detector that sets `_multivariate` words its own refusal of several columns.
    may_be_wide = traits.several_columns or detector._multivariate
    data = read_series(
        matrix,
        with_penalty=traits.penalty_column,
        one_column_for=None if may_be_wide else traits.name,
        keep_cells=matrix.values.shape[1] > 1 and traits.missing_cells,
        is_later=not reset,
    )
    warn_if_rows_are_lost(matrix.values, data)
    if reset:
        refuse_empty_columns(data)
        detector._column_names = remember_columns(detector, matrix)
    return data


def _check_width(detector: BaseEstimator, traits: Traits, data: SeriesData) -> None:
    """Refuse another number of columns, if the detector has counted those of its input."""
    counted = vars(detector).get("n_features_in_")
    if counted is not None and data.n_columns != counted - traits.penalty_column:
        raise ValueError(
            f"The series has {data.n_columns} column(s), but {type(detector).__name__} was fitted "
            f"on {counted - traits.penalty_column}."
        )
