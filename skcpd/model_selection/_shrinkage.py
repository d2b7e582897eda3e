"""Which candidate a few labelled series justify.

The gain of a candidate over the default is averaged over the series, and then reduced in two ways:
by its standard error, and by a charge for the distance from the default that is shared among the
series. `benchmarks/accuracy_tuning.py` measures what each of the constants is worth.
"""

from typing import NamedTuple

import numpy as np

from skcpd._typing import FloatArray, IntArray

_CHARGE_PER_DOUBLING = 0.03  # in units of the score
_OTHER_CURVE = 8.0  # doublings that another kind of model counts as
_BLUR = 0.5  # doublings by which the best setting for the next series may differ from these


class Grid(NamedTuple):
    """Where the candidates lie.

    ``doublings`` is the rising distance of each from the default, along a knob. Without one, all
    the others count as one doubling away. ``curves`` numbers the runs of the knob, if there are
    several, as there are for the kinds of an AutoDetector.
    """

    default: int
    doublings: FloatArray | None = None
    curves: IntArray | None = None


def choose(scores: FloatArray, grid: Grid) -> int:
    """The candidate to use, from scores with one row for each series."""
    distances, cautious = np.ones(scores.shape[1]), scores.copy()
    if grid.doublings is not None:
        curves = np.zeros(len(distances)) if grid.curves is None else grid.curves
        distances = np.abs(grid.doublings) + _OTHER_CURVE * (curves != curves[grid.default])
        # A setting at the edge of a good range is a poor bet, so none scores above its neighbours.
        for own in curves == np.unique(curves)[:, None]:
            blurred = _blurred(scores[:, own], grid.doublings[own])
            cautious[:, own] = np.minimum(scores[:, own], blurred)
    gains, count = cautious - scores[:, [grid.default]], len(scores)
    error = gains.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else 0
    worth = gains.mean(axis=0) - error - _CHARGE_PER_DOUBLING * distances / count
    tied = np.flatnonzero(worth == worth.max())
    return int(tied[len(tied) // 2]) if worth.max() > 0 else grid.default


def left_out_scores(scores: FloatArray, grid: Grid) -> FloatArray:
    """The score of each series under the choice that the others make. One series alone has NaN."""
    if len(scores) == 1:
        return np.full(1, np.nan)
    others = (np.delete(scores, k, axis=0) for k in range(len(scores)))
    return np.array([own[choose(rest, grid)] for own, rest in zip(scores, others)])


def _blurred(scores: FloatArray, doublings: FloatArray) -> FloatArray:
    weights = np.exp(-((np.subtract.outer(doublings, doublings) / _BLUR) ** 2) / 2)
    weights *= np.gradient(doublings)[:, None]
    return scores @ (weights / weights.sum(axis=0))
