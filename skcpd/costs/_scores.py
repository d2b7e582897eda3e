"""What the rows of a segmentation show of a cost's assumptions.

A cost's savings are chi-squares as long as its scores, the derivatives of its log-likelihood, are
independent and have the variance that it assumes. Otherwise they are larger in proportion to the
scores' long-run variance. Runs of unusual rows are a further matter: see `chance_runs`.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from skcpd._numerics.chance_runs import DISTANCES, penalty_against_runs, representative_rows
from skcpd._numerics.conventions import NOTABLE_SHARE, TELLING_ROWS
from skcpd._numerics.scale import mad, median
from skcpd._typing import BoolArray, FloatArray, IntArray

_LARGEST_LOG_RATIO = 14.0
# A row whose squared score is so many times the fifth largest is no part of the tail, but a gross
# error. It is left to become a segment: a penalty against it would hide every other change.
_GROSS_RATIO, _REFERENCE_RANK = 15.0, 5


class Scores(NamedTuple):
    """The standardised scores of one column under a cost."""

    values: FloatArray  # shaped (n_rows, n_kinds), each with variance 1 under the cost's model
    floor: float = 0.0  # the penalty that chance runs call for


class Segments(NamedTuple):
    """The boundaries of the segments that scores are taken in."""

    bounds: IntArray

    def means(self, x: FloatArray) -> FloatArray:
        """For each row, the mean of its segment."""
        lengths = np.diff(self.bounds)
        return np.repeat(np.add.reduceat(x, self.bounds[:-1]) / lengths, lengths)

    def at(self, is_kept: BoolArray) -> "Segments":
        """Restrict the segments to some rows."""
        return Segments(np.unique(np.append(0, is_kept.cumsum())[self.bounds]))


def without_gross_errors(squares: FloatArray) -> BoolArray:
    """The rows that belong to the noise, given a measure of their size."""
    if len(squares) <= _REFERENCE_RANK:
        return np.ones(len(squares), dtype=bool)
    reference = np.partition(squares, -_REFERENCE_RANK)[-_REFERENCE_RANK]
    return squares <= _GROSS_RATIO * max(reference, 1)


def scale_scores(ratios: FloatArray, shape: float, least: FloatArray | float = 0.0) -> Scores:
    """Score gamma values over their segment's mean. No mean is under ``least`` times that."""
    z = (ratios - 1) * np.sqrt(shape)
    kept = without_gross_errors(np.abs(z))
    z, floor = np.where(kept, z, 0), 0.0
    if len(z) >= TELLING_ROWS:
        rows, shares = representative_rows(z)
        changes = (
            _ratios_at_distances(z / np.sqrt(shape)) + np.broadcast_to(least, len(z))[rows, None]
        )
        values = 1 + z[rows, None] / np.sqrt(shape)
        savings = 2 * shape * (values * (1 - 1 / changes) - np.log(changes))
        floor = penalty_against_runs(savings, shares, len(z))
    return Scores(z[:, None], floor)


def count_scores(counts: FloatArray, rates: FloatArray) -> Scores:
    """Pearson's residuals of Poisson counts."""
    z = (counts - rates) / np.sqrt(np.maximum(rates, 1 / len(rates)))
    kept = without_gross_errors(z**2)
    z, counts, floor = np.where(kept, z, 0), np.where(kept, counts, rates), 0.0
    if len(z) >= TELLING_ROWS and rates.any():
        rows, shares = representative_rows(z)
        changes = _ratios_at_distances(z / np.sqrt(rates.mean()))
        savings = 2 * (counts[rows, None] * np.log(changes) - rates[rows, None] * (changes - 1))
        floor = penalty_against_runs(savings, shares, len(z))
    return Scores(z[:, None], floor)


def tie_floor(x: FloatArray, z: FloatArray, least: FloatArray) -> float:
    """The penalty against runs of the commonest value, fitted with ``least`` of the variance."""
    values, counts = np.unique(x, return_counts=True)
    tied = x == values[counts.argmax()]
    if len(x) < TELLING_ROWS or not NOTABLE_SHARE < tied.mean() < 1:
        return 0.0
    # Only ties that come singly show how often chance makes them; a flat stretch is a change.
    share = min(tied.mean(), (tied[1:] & ~tied[:-1]).sum() / (~tied).sum(), 0.9)
    saving = float(np.mean(z[tied] ** 2 - np.log(least[tied])))
    if share <= NOTABLE_SHARE or saving <= 0:
        return 0.0
    return penalty_against_runs(np.array([[saving], [-1e6]]), np.array([share, 1 - share]), len(x))


def core_floor(z: FloatArray, least: FloatArray) -> float:
    """The penalty against runs that lack the rows, as of a second mode, that widen the noise."""
    if len(z) < TELLING_ROWS:
        return 0.0
    rows, shares = representative_rows(z := np.where(without_gross_errors(z**2), z, median(z)))
    variance = mad(z) ** 2 + least[rows]
    savings = z[rows] ** 2 - (z[rows] - median(z)) ** 2 / variance - np.log(variance)
    return penalty_against_runs(savings[:, None], shares, len(z))


def rank_scores(x: FloatArray, segments: Segments) -> Scores:
    """Score the level and the spread by ranks, for costs that assume no distribution."""
    ranks = stats.rankdata(x)
    level = ranks - segments.means(ranks)
    spread = np.abs(level) - segments.means(np.abs(level))
    both = np.column_stack([level, spread])
    return Scores(both / np.maximum(both.std(axis=0), 1))


def _ratios_at_distances(relative: FloatArray) -> FloatArray:
    """The ratios of a positive parameter to try, given the rows' relative distances from it."""
    return np.exp(np.clip(DISTANCES * relative.std(), -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
