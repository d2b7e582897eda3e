"""The noise scale as users give it and get it back."""

import numpy as np
from numpy.typing import ArrayLike

from skcpd._typing import FloatArray


def read_scale(scale: ArrayLike, n_columns: int) -> FloatArray:
    """A given scale, with one entry for each column."""
    given = np.asarray(scale, dtype=np.float64).ravel()
    if len(given) not in (1, n_columns) or not (np.isfinite(given) & (given > 0)).all():
        raise ValueError(
            f"scale must be one positive number, or one for each of the {n_columns} columns; "
            f"got {scale!r}."
        )
    return np.resize(given, n_columns)


def as_attribute(scale: FloatArray) -> float | FloatArray:
    """The form of ``scale_``: a number for one column."""
    return float(scale[0]) if len(scale) == 1 else scale
