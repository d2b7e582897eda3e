"""What the first differences show of each of many columns, without a segmentation."""

import numpy as np

from skcpd._numerics._kernels.differences import block_sums
from skcpd._numerics.conventions import OUTLIER
from skcpd._typing import BoolArray, FloatArray

_GRADUAL_RATIO = 2.0  # the largest ratio of the differences' variance to its robust estimate
_BLOCK = 16  # rows
_WORTH_OF_A_DIFFERENCE = 2 / 3  # in independent squares, as neighbours share a value
_SCREEN_DEVIANCE = 13.0  # far under what a change of scale must save
_TINY = 1e-300


def difference_variances(
    values: FloatArray, scale: FloatArray, row_scale: FloatArray | None
) -> tuple[FloatArray, BoolArray]:
    """The variance of white noise with the same differences, in squared scales and without steps.

    Also whether each column moves gradually: whether its differences are all of one size.
    """
    sums = block_sums(np.ascontiguousarray(values), scale, row_scale, len(values), OUTLIER).reshape(
        2, 3, -1
    )
    counts = np.maximum(sums[:, 0], 1)
    of_all, without_steps = sums[:, 2] / counts - (sums[:, 1] / counts) ** 2
    return without_steps, of_all < _GRADUAL_RATIO


def may_vary_in_scale(values: FloatArray, scale: FloatArray) -> BoolArray:
    """A quick screen: whether the differences of any stretch differ in size from the column's."""
    counts, _, _, n_small, _, squares = block_sums(
        np.ascontiguousarray(values), scale, None, _BLOCK, OUTLIER
    )
    squares += (counts - n_small) * OUTLIER**2
    typical = np.maximum(squares.sum(axis=0) / np.maximum(counts.sum(axis=0), 1), _TINY)
    found = np.zeros(len(scale), dtype=bool)
    while len(counts) > 1:
        ratios = np.maximum(squares / (np.maximum(counts, 1) * typical), _TINY)
        deviances = _WORTH_OF_A_DIFFERENCE * counts * (ratios - 1 - np.log(ratios))
        found |= (deviances > _SCREEN_DEVIANCE * (1 - 1 / len(counts))).any(axis=0)
        pairs = np.arange(0, len(counts), 2)
        counts, squares = np.add.reduceat(counts, pairs), np.add.reduceat(squares, pairs)
    return found
