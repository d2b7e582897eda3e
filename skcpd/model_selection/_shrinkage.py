"""Which candidate a few labelled series justify.

The gain of a candidate over the default is averaged over the series, and then reduced in two ways:
by its standard error, and by a charge for the distance from the default that is shared among the
series. `benchmarks/accuracy_tuning.py` measures what each of the constants is worth.
"""

import numpy as np

from skcpd._typing import FloatArray

_CHARGE_PER_DOUBLING = 0.03  # in units of the score
_BLUR = 0.5  # doublings by which the best setting for the next series may differ from these


def choose(scores: FloatArray, default: int, doublings: FloatArray | None) -> int:
    """The candidate to use, from scores with one row for each series.

    ``doublings`` is the rising distance of each candidate from the default, along a knob. In a grid
    without one, all the others count as one doubling away.
    """
    distances = np.ones(scores.shape[1]) if doublings is None else np.abs(doublings)
    # A setting at the edge of a good range is a poor bet, so none scores above its neighbourhood.
    cautious = scores if doublings is None else np.minimum(scores, _blurred(scores, doublings))
    gains, count = cautious - scores[:, [default]], len(scores)
    error = gains.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else 0
    worth = gains.mean(axis=0) - error - _CHARGE_PER_DOUBLING * distances / count
    tied = np.flatnonzero(worth == worth.max())
    return int(tied[len(tied) // 2]) if worth.max() > 0 else default


def left_out_scores(scores: FloatArray, default: int, doublings: FloatArray | None) -> FloatArray:
    """The score of each series under the choice that the others make. One series alone has NaN."""
    if len(scores) == 1:
        return np.full(1, np.nan)
    others = (np.delete(scores, k, axis=0) for k in range(len(scores)))
    return np.array([own[choose(rest, default, doublings)] for own, rest in zip(scores, others)])


def _blurred(scores: FloatArray, doublings: FloatArray) -> FloatArray:
    weights = np.exp(-((np.subtract.outer(doublings, doublings) / _BLUR) ** 2) / 2)
    weights *= np.gradient(doublings)[:, None]
    return scores @ (weights / weights.sum(axis=0))
