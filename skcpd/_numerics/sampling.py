"""A part of a long series that stands for all of it."""

import numpy as np

from skcpd._numerics.conventions import SAMPLE_ROWS

_BLOCK = 211  # rows; a prime, so that the blocks do not all start at one phase of a season


def sample_of(x: np.ndarray) -> np.ndarray:
    """Thin a long series to evenly spaced blocks, within which rows keep their neighbours."""
    if len(x) < 2 * SAMPLE_ROWS:
        return x
    blocks = x[: len(x) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    return blocks[:: len(x) // SAMPLE_ROWS].ravel()


def middle_of(n_rows: int, most: int = SAMPLE_ROWS) -> slice:
    """The rows in the middle, for a fit that needs one unbroken stretch."""
    first = max(n_rows - most, 0) // 2
    return slice(first, first + most)
