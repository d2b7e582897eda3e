"""The noise scale as users give it and get it back."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcpd._input._series import SeriesData
from skcpd._typing import FloatArray, Scale

_WIDEST_RATIO = 1e12  # between the scales of two rows; beyond it the searches lose all precision


def is_per_row(scale: ArrayLike, data: SeriesData) -> bool:
    """Whether a given scale has an entry for each row. One for each column comes first."""
    return not isinstance(scale, (int, float)) and np.size(scale) not in (1, data.n_columns)


def read_scale(scale: ArrayLike, data: SeriesData) -> FloatArray:
    """A given scale, with one entry for each column: the median, if it has one for each row."""
    if isinstance(scale, (int, float)) and 0 < scale < np.inf:
        return np.full(data.n_columns, float(scale))
    if is_per_row(scale, data):
        scales = np.where(np.isnan(data.values), np.nan, read_row_scales(scale, data))
        return np.nanquantile(scales, 0.5, axis=0, method="lower")
    if isinstance(scale, dict):
        if set(scale) != set(data.names or ()):
            raise ValueError(f"scale must have an entry for each column of X; got {list(scale)}.")
        scale = pd.Series(scale)
    if isinstance(scale, pd.Series) and data.names and set(scale.index) == set(data.names):
        scale = scale[list(data.names)]
    given = np.asarray(scale, dtype=np.float64).ravel()
    if not (np.isfinite(given) & (given > 0)).all():
        raise ValueError(f"scale must be positive and finite; got {scale!r}.")
    return np.resize(given, data.n_columns)


def read_row_scales(scale: ArrayLike, data: SeriesData) -> FloatArray:
    """The scale of each observed row and column. A pandas object is matched by its index."""
    if isinstance(scale, (pd.Series, pd.DataFrame)):
        scale = _aligned(scale, data)
    given, (n, d) = np.asarray(scale, dtype=np.float64), (data.n_samples, data.n_columns)
    if given.shape not in [(n,), (n, 1), (n, d)]:
        raise ValueError(
            f"scale must be one positive number, or one for each column ({d}) or for each row "
            f"({n}); got an array of shape {given.shape}."
        )
    observed = np.broadcast_to(given.reshape(n, -1), (n, d))[data.positions()]
    if data.has_missing_cells:  # any scale of its column will do for a missing value
        is_missing = np.isnan(data.values)
        first = observed[is_missing.argmin(axis=0), np.arange(d)]
        observed = np.where(is_missing, np.where(is_missing.all(axis=0), 1, first), observed)
    if not (is_valid := np.isfinite(observed) & (observed > 0)).all():
        row, column = np.argwhere(~is_valid)[0]
        raise ValueError(
            f"scale holds {observed[row, column]:g} at row {data.positions()[row]}, where X has a "
            "value. It must be positive and finite; to leave the row out, set X to NaN."
        )
    if (observed.max(axis=0) / _WIDEST_RATIO > observed.min(axis=0)).any():
        raise ValueError(
            f"The scales of the rows differ over {_WIDEST_RATIO:g} times. To leave a row out, set "
            "X to NaN there."
        )
    return observed


def column_of_scale(scale: Any, data: SeriesData, j: int) -> Scale:
    """What a given scale says of one column, in a form that can be given again."""
    if not is_per_row(scale, data):
        return float(read_scale(scale, data)[j])
    read_row_scales(scale, data)  # which checks its shape
    if np.ndim(scale) == 1 or np.shape(scale)[1] == 1:
        return scale
    if not isinstance(scale, pd.DataFrame):
        return np.asarray(scale)[:, j]
    is_named = data.names is not None and set(scale.columns) == set(data.names)
    return scale[data.names[j]] if data.names and is_named else scale.iloc[:, j]


def _aligned(scale: pd.Series | pd.DataFrame, data: SeriesData) -> FloatArray:
    if data.index is not None and not scale.index.equals(data.index):
        if not scale.index.is_unique or not data.index.isin(scale.index).all():
            raise ValueError(
                "The index of scale must hold each entry of X's index once. To match them by "
                "position, pass scale.to_numpy()."
            )
        scale = scale.reindex(data.index)
    if scale.ndim == 2 and data.names and set(scale.columns) == set(data.names):
        scale = scale[list(data.names)]
    return scale.to_numpy(dtype=np.float64, na_value=np.nan)


def as_attribute(scale: FloatArray) -> float | FloatArray:
    """The form of ``scale_``: a number for one column."""
    return float(scale[0]) if len(scale) == 1 else scale
