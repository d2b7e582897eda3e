"""Readings that are equal but for the error of some arithmetic."""

import numpy as np

from skcpd._numerics.conventions import NOTABLE_SHARE
from skcpd._numerics.sampling import middle_of
from skcpd._typing import FloatArray

# Moves under this share of a large move are ties. Normal noise has one in about 40,000 rows.
_TIED = 2e-5
_LARGE = 0.9  # the quantile that is a large move
_SAMPLE = 10_000


def with_ties_restored(values: FloatArray) -> FloatArray:
    """Make nearly equal readings equal, in the columns where many moves are next to nothing."""
    restored = values
    for j, column in enumerate(values.T):
        sample = column[middle_of(len(column), _SAMPLE)]
        moves = np.abs(np.diff(sample[~np.isnan(sample)] / 2))
        if not len(moves):
            continue
        tolerance = _TIED * np.quantile(moves, _LARGE)
        if np.mean((moves > 0) & (moves < tolerance)) > NOTABLE_SHARE:
            rows = np.argsort(column)[: np.count_nonzero(~np.isnan(column))]
            is_first = np.diff(column[rows] / 2, prepend=-np.inf) >= tolerance
            firsts = column[rows[is_first]][is_first.cumsum() - 1]
            # Small real moves can add up to a long chain, and must stay.
            if (column[rows] / 2 - firsts / 2).max() < 2 * tolerance:
                restored = values.copy() if restored is values else restored
                restored[rows, j] = firsts
    return restored
