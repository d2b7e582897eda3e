"""An estimator's memory of the columns that it was fitted on, in scikit-learn's terms."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skcpd._input._columns import Matrix


def _text_names(matrix: Matrix) -> list[str] | None:
    if matrix.names and all(isinstance(name, str) for name in matrix.names):
        return list(matrix.names)
    return None


def remember_columns(estimator: BaseEstimator, matrix: Matrix) -> list[str] | None:
    """Set ``n_features_in_`` and, for a table with named columns, ``feature_names_in_``.

    Returns the names, which a single named column has too.
    """
    estimator.n_features_in_ = matrix.values.shape[1]
    names = _text_names(matrix)
    if matrix.is_table and names:
        estimator.feature_names_in_ = np.array(names, dtype=object)
    else:
        vars(estimator).pop("feature_names_in_", None)
    return names


def check_columns(estimator: BaseEstimator, matrix: Matrix) -> None:
    """Refuse columns that differ from the fitted ones in number, names or order."""
    expected = list(getattr(estimator, "feature_names_in_", ()))
    if matrix.is_table and expected and _text_names(matrix) not in (None, expected):
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            f"Expected {expected}, in this order; got {_text_names(matrix)}."
        )
    if matrix.values.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has {matrix.values.shape[1]} features, but {type(estimator).__name__} is "
            f"expecting {estimator.n_features_in_} features as input."
        )


def input_names(estimator: BaseEstimator, given: Any, remembered: list[str] | None) -> np.ndarray:
    """The names for ``get_feature_names_out``, checked against the fitted ones."""
    count = estimator.n_features_in_
    if given is None:
        given = remembered or [f"x{j}" for j in range(count)]
    elif list(given) != list(getattr(estimator, "feature_names_in_", given)):
        raise ValueError("input_features is not equal to feature_names_in_.")
    elif len(given) != count:
        raise ValueError(f"input_features should have length equal to {count}; got {len(given)}.")
    return np.array(given, dtype=object)
