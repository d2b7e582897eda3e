"""From a user's input to the series that a detector takes."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcpd._input import (
    Matrix,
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

Method = TypeVar("Method", bound=Callable[..., Any])


def read_input(
    detector: BaseEstimator, traits: Traits, X: ArrayLike | Matrix | SeriesData, reset: bool
) -> SeriesData:
    """Validate ``X``. Its columns are remembered if ``reset``, and else checked against those."""
    if isinstance(X, SeriesData):
        if not reset:
            _check_width(detector, traits, X)
        return X if traits.missing_cells else X.complete_rows()
    if reset:
        doubt_list_of_series(X)
    matrix = as_float_matrix(X)
    if matrix.weights is not None and not traits.weights:
        raise refusal_of_weights(traits.name)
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


def refusal_of_weights(name: str) -> ValueError:
    return ValueError(
        f"{name} cannot use sample_weight. RobustFPOP and PiecewiseLinear can, and so can the "
        'CUSUM statistics and the costs "l2", "l1", "linear", "regression", "ar", "poisson" and '
        '"bernoulli".'
    )


def refuses_weights(fit: Method) -> Method:
    """Let ``fit`` say who takes weights. Its signature stays, as scikit-learn reads that."""

    @wraps(fit)
    def without_weights(detector: Any, *args: Any, sample_weight: None = None, **named: Any) -> Any:
        if sample_weight is not None:
            raise refusal_of_weights(type(detector).__name__)
        return fit(detector, *args, **named)

    return cast(Method, without_weights)


def _check_width(detector: BaseEstimator, traits: Traits, data: SeriesData) -> None:
    """Refuse another number of columns, if the detector has counted those of its input."""
    counted = vars(detector).get("n_features_in_")
    if counted is not None and data.n_columns != counted - traits.penalty_column:
        raise ValueError(
            f"The series has {data.n_columns} column(s), but {type(detector).__name__} was fitted "
            f"on {counted - traits.penalty_column}."
        )
