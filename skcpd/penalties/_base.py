"""What all penalty transformers share."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcpd._input import (
    PENALTY_COLUMN,
    SeriesData,
    as_float_matrix,
    check_columns,
    input_names,
    read_series,
    remember_columns,
)
from skcpd._utils.composition import is_overridden
from skcpd._utils.sklearn_compat import keeps_series_index
from skcpd._utils.validation import Constraints, check_parameters


class BasePenalty(TransformerMixin, BaseEstimator, metaclass=ABCMeta):
    """Learns the penalty for a change, and appends it to the data as a last column.

    A subclass defines ``_compute(data)``. A detector that is given the transformer as its
    ``penalty`` fills in the parameters ``n_parameters`` and ``detector`` where they are None.
    """

    _parameter_constraints: Constraints = {}

    @abstractmethod
    def _compute(self, data: SeriesData) -> float: ...

    def _takes_missing_cells(self) -> bool:
        """A user's ``_compute`` is promised whole rows."""
        return not is_overridden(self, "_compute")

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learn ``penalty_``.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            The series.
        y : ignored
            Accepted for pipelines.

        Returns
        -------
        self
        """
        check_parameters(self)
        matrix = as_float_matrix(X)
        data = read_series(matrix, keep_cells=self._takes_missing_cells())
        self.penalty_ = float(self._compute(data))
        self._column_names = remember_columns(self, matrix)
        return self

    @keeps_series_index
    def transform(self, X: ArrayLike) -> Any:
        """Append the penalty as a last column, for a detector with ``penalty="precomputed"``.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            The series.

        Returns
        -------
        ndarray or DataFrame of shape (n_samples, n_columns + 1)
            A DataFrame for pandas input, so that its index reaches the detector.
        """
        check_is_fitted(self)
        matrix = as_float_matrix(X)
        check_columns(self, matrix)
        table = np.column_stack([matrix.values, np.full(len(matrix.values), self.penalty_)])
        if matrix.index is None:
            return table
        names = self.get_feature_names_out()[:-1] if matrix.names is None else matrix.names
        return pd.DataFrame(table, index=matrix.index, columns=[*map(str, names), PENALTY_COLUMN])

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """The input's column names, then ``"penalty"``."""
        check_is_fitted(self)
        return np.append(input_names(self, input_features, self._column_names), PENALTY_COLUMN)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
