"""An estimator's memory of the columns that it was fitted on, in scikit-learn's terms."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcpd._input._columns import Matrix


def _text_names(matrix: Matrix) -> list[str] | None:
    if matrix.names and all(isinstance(name, str) for name in matrix.names):
        return list(matrix.names)
    return None


def remember_columns(estimator: Any, matrix: Matrix) -> None:
    """Set ``n_features_in_``, and ``feature_names_in_`` for a table with named columns."""
    estimator.n_features_in_ = matrix.values.shape[1]
    estimator._column_names = _text_names(matrix)
    if matrix.is_table and estimator._column_names:
        estimator.feature_names_in_ = np.array(estimator._column_names, dtype=object)
    else:
        vars(estimator).pop("feature_names_in_", None)


def check_columns(estimator: Any, matrix: Matrix) -> None:
    """Refuse columns that differ from the fitted ones in number, names or order."""
    expected = estimator._column_names
    if (
        matrix.is_table
        and hasattr(estimator, "feature_names_in_")
        and _text_names(matrix) not in (None, expected)
    ):
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            f"Expected {expected}, in this order; got {_text_names(matrix)}."
        )
    if matrix.values.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has {matrix.values.shape[1]} features, but {type(estimator).__name__} is "
            f"expecting {estimator.n_features_in_} features as input."
        )


def input_names(estimator: Any, given: Any) -> np.ndarray:
    """The names for ``get_feature_names_out``, checked against the fitted ones."""
    check_is_fitted(estimator)
    count = estimator.n_features_in_
    if given is None:
        given = estimator._column_names or [f"x{j}" for j in range(count)]
    elif list(given) != list(getattr(estimator, "feature_names_in_", given)):
        raise ValueError("input_features is not equal to feature_names_in_.")
    elif len(given) != count:
        raise ValueError(f"input_features should have length equal to {count}; got {len(given)}.")
    return np.array(given, dtype=object)
