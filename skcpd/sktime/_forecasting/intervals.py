"""What breaks add to the error of a forecast that was made without them.

The size of a recent shift or slope has an error. And more breaks may come: the error at step h is
mixed with what new breaks added within h rows of each earlier origin, the later origins weighing
more. One break says nothing of their rate, so the strongest counts only as recent ones join it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skcpd._typing import FloatArray, IntArray
from skcpd.sktime._forecasting.breaks import SHIFT, SLOPE, Breaks

_MEMORY = 0.1  # the share of the rows over which a weight falls to 1/e
_BISECTIONS = 30


@dataclass(frozen=True, eq=False)
class BreakErrors:
    """For forecasts ``points``, which lie so many ``steps`` after the last of the ``values``."""

    breaks: Breaks
    values: FloatArray
    steps: IntArray
    points: FloatArray

    def variances(self) -> FloatArray:
        """All that is added to the variance at each step."""
        mixtures = map(self._new_breaks, self.steps)
        return self._of_sizes() + [weights @ sizes**2 for sizes, weights in mixtures]

    def widened(self, quantiles: FloatArray, levels: FloatArray) -> FloatArray:
        """Take each quantile, a column for each level, for that of normal errors, and add these."""
        scores, tails = np.abs(special.ndtri(levels)), np.minimum(levels, 1 - levels)
        distances = quantiles - self.points[:, None]
        spreads = np.abs(distances) / np.where(scores > 0, scores, np.inf)
        spreads = np.hypot(spreads, np.sqrt(self._of_sizes())[:, None]).clip(np.finfo(float).tiny)
        for k, step in enumerate(self.steps):
            sizes, weights = self._new_breaks(step)
            low, high = np.zeros(len(levels)), sizes.max() + scores * spreads[k]
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                with np.errstate(over="ignore"):
                    beyond = [(each[:, None] - middle) / spreads[k] for each in (sizes, -sizes)]
                is_short = weights @ special.ndtr(beyond).mean(axis=0) > tails
                low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
            distances[k] = np.where(scores > 0, np.sign(levels - 1 / 2) * high, distances[k])
        return self.points[:, None] + distances

    def _of_sizes(self) -> FloatArray:
        shifts = sum(each.error**2 for each in self.breaks.of_kind(SHIFT))
        slope = sum(each.error**2 for each in self.breaks.of_kind(SLOPE)[-1:])
        return (shifts + slope * self.steps**2.0) * (self.points**2 if self.breaks.is_log else 1)

    def _new_breaks(self, step: int) -> tuple[FloatArray, FloatArray]:
        """The sizes that new breaks have had after so many rows, and the chance of each."""
        n, events = len(self.values), self.breaks.events
        step = min(step, n // 2)
        origins = np.arange(n - step)
        effects = np.array(
            [each.effect(origins + step) * (each.start > origins) for each in events]
        )
        weights = special.softmax(origins / (_MEMORY * n))
        strongest = effects[k := int((effects**2 @ weights).argmax())]
        sizes = np.array([effects.sum(axis=0), effects.sum(axis=0) - strongest])
        if self.breaks.is_log:
            sizes = np.nan_to_num(np.expm1(-sizes) * self.values[origins + step])
        lags = np.array([max(events[k].start - each.start, 0) for each in events])
        n_recent = np.exp(-lags / (_MEMORY * n)).sum()
        shares = np.array([n_recent - 1, 1]) / n_recent
        sizes, which = np.unique(np.abs(sizes), return_inverse=True)
        chances = np.bincount(which.ravel(), np.outer(shares, weights).ravel())
        return sizes, chances.astype(np.float64)
