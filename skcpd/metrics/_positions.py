"""Change points as positions and as labels."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcpd._input import read_positions
from skcpd._typing import IntArray
from skcpd._utils.validation import at_least, check_arguments


def labels_to_change_points(labels: ArrayLike) -> IntArray:
    """The positions at which the label differs from the one before.

    Parameters
    ----------
    labels : array-like of shape (n_samples,)
        Any value per sample that is constant within a segment.

    Returns
    -------
    ndarray of int64
        The change points.

    Examples
    --------
    >>> from skcpd.metrics import labels_to_change_points
    >>> labels_to_change_points(["a", "a", "b", "a"])
    array([2, 3])
    """
    values = np.asarray(labels)
    if values.ndim != 1 or pd.isna(values).any():
        raise ValueError("labels must have one value for each sample, with none missing.")
    return np.flatnonzero(values[1:] != values[:-1]).astype(np.int64) + 1


def change_points_to_labels(change_points: ArrayLike, n_samples: int) -> IntArray:
    """The segment number of each sample.

    Parameters
    ----------
    change_points : array-like of int
        The first position of each new segment.
    n_samples : int
        The length of the series.

    Returns
    -------
    ndarray of shape (n_samples,)
        The labels, from 0.
    """
    check_arguments("change_points_to_labels", n_samples=(n_samples, at_least(1)))
    changes = read_positions(change_points, n_samples, "change_points")
    return np.repeat(np.arange(len(changes) + 1), np.diff(changes, prepend=0, append=n_samples))
