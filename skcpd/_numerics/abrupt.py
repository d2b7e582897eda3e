"""Moves that are too sudden for the noise, however far the level wanders.

A level that wanders has no long-run variance, but over any one span its differences have a scale.
A difference far beyond that scale is a jump, or a ramp of about that span.
"""

import math

import numpy as np

from skcpd._numerics.scale import mad, median
from skcpd._typing import FloatArray, IntArray

_FEWEST_BLOCKS = 24  # for a robust scale of their differences
_MARGIN = 1.5  # standard deviations beyond the expected maximum, as that scale is itself uncertain
_ROUNDING = 1e-13
_ROWS_PER_MOVE = 100  # more frequent moves are what the noise is like


def abrupt_moves(x: FloatArray) -> IntArray:
    """The first and the last row of each such move, shaped (n_moves, 2). If they are many, none."""
    if len(x) < _FEWEST_BLOCKS + 2:
        return np.empty((0, 2), dtype=np.int64)
    # The median of three rows removes spikes. Quartered, differences cannot overflow.
    a, b, c = x[:-2] / 4, x[1:-1] / 4, x[2:] / 4
    blocks = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    limit, span = math.sqrt(2 * math.log(len(x))) + _MARGIN, 1
    rounding = _ROUNDING * float(np.abs(blocks).max())
    covered, moves = np.zeros(len(x), dtype=bool), []
    while len(blocks) >= _FEWEST_BLOCKS:
        # A block is left out between the two, for the move to lie in.
        differences = blocks[2:] - blocks[:-2]
        sizes, spread = np.abs(differences - median(differences)), mad(differences)
        # The differences of a noiseless line vary by rounding error alone.
        beyond = np.flatnonzero(sizes > limit * max(spread, rounding))
        for k in beyond[np.argsort(-sizes[beyond], kind="stable")]:
            first, last = k * span + 1, (k + 3) * span
            if not covered[first : last + 1].any():
                moves.append((first, last))
                if len(moves) > max(len(x) / _ROWS_PER_MOVE, 2):
                    return np.empty((0, 2), dtype=np.int64)
            covered[first : last + 1] = True
        blocks, span = blocks[:-1:2] / 2 + blocks[1::2] / 2, 2 * span
    return np.array(moves, dtype=np.int64).reshape(-1, 2)
