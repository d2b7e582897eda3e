"""The baseline of one column: what it is like outside the episodes."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from skcpd._numerics.conventions import OUTLIER
from skcpd._numerics.normality import looks_normal
from skcpd._numerics.scale import mad
from skcpd._numerics.standardize import standardize
from skcpd._typing import BoolArray, FloatArray
from skcpd.offline._kernels.spikes import find_spikes

LEAST_VARIANCE = 0.04  # an episode's variance is floored, so that a few ties are no episode
LARGEST_SCORE = 1e4  # beyond it, running sums of squares lose the ordinary rows
_WIDER = 2.0  # a local scale beyond this shows an episode of spread
_KNOT_STEP, _ROWS_BEYOND_KNOTS = 0.5, 10
COARSE_VARIANCE = 0.9  # scores with less variance than this come from a few distinct values


class Baseline(NamedTuple):
    """Maps a column to scores that are standard normal outside the episodes.

    The map is linear between its knots, which are in units of ``scale`` from ``level``.
    """

    level: float
    scale: float
    knots: FloatArray = np.array([-1.0, 1.0])
    knot_scores: FloatArray = np.array([-1.0, 1.0])
    least_variance: float = LEAST_VARIANCE

    @classmethod
    def from_blocks(cls, x: FloatArray, unit: float) -> Self:
        """Estimate it by medians over blocks, as an episode or a spike spoils few of them."""
        centre, size = x[len(x) // 2], max(math.isqrt(len(x)) // 2, 2)
        if len(x) < 2 * size:
            return cls(float(np.quantile(x, 0.5, method="lower")), unit)
        z = standardize(x, centre, unit, clip=True)
        blocks = z[: len(z) // size * size].reshape(-1, size)
        within = np.median(blocks.var(axis=1)) * (size - 1) / special.chdtri(size - 1, 1 / 2)
        means = blocks.mean(axis=1)
        level = float(np.quantile(means, 0.5, method="lower"))
        # Both of these hold up while half of the blocks lie in episodes.
        by_quartile = (np.quantile(np.abs(means - level), 1 / 4) / special.ndtri(5 / 8)) ** 2
        between = max(by_quartile, robust_variance(np.diff(means)) / 2)
        deviation = math.sqrt(within + between) or 1
        return cls(centre + unit * level, unit * deviation, least_variance=_least_variance(x))

    def refitted(self, x: FloatArray, is_spike: BoolArray) -> Self:
        """Refit it outside the episodes, mapping values that are not normal to normal scores.

        Equal values get the mean score of their ranks, which keeps the scores sub-Gaussian.
        """
        z = standardize(x, self.level, self.scale, clip=True)
        if not len(usual := z[~is_spike]):
            return self
        if usual.min() == usual.max():
            return type(self)(float(x[~is_spike][0]), self.scale, least_variance=1.0)
        mean, deviation = float(usual.mean()), float(usual.std(ddof=1))
        z = np.sort(z - mean) / deviation
        plain = type(self)(
            self.level + self.scale * mean,
            self.scale * deviation,
            least_variance=_least_variance(x),
        )
        reach = -special.ndtri(min(_ROWS_BEYOND_KNOTS / len(z), 1 / 2)) // _KNOT_STEP
        if reach < 2 or looks_normal((usual - mean) / deviation):
            return plain
        ranks = special.ndtr(_KNOT_STEP * np.arange(-reach, reach + 1)) * len(z)
        knots = np.unique(z[ranks.astype(np.int64)])
        knots = knots if len(knots) > 1 else np.unique([z[0], *knots, z[-1]])
        low, high = z.searchsorted(knots) / len(z), z.searchsorted(knots, "right") / len(z)
        densities = np.exp(-(special.ndtri([low, high]) ** 2) / 2) / math.sqrt(2 * math.pi)
        scores = (densities[0] - densities[1]) / (high - low)
        own = _through(z, knots, scores)
        own = own[np.abs(own) < OUTLIER]
        is_coarse = own.var() < COARSE_VARIANCE and (high - low).max() > 1 - COARSE_VARIANCE
        return plain._replace(
            knots=knots,
            knot_scores=(scores - own.mean()) / (1 if is_coarse else own.std()),
            least_variance=1.0 if is_coarse else plain.least_variance,
        )

    def scores(self, x: FloatArray) -> FloatArray:
        z = standardize(x, self.level, self.scale, clip=True)
        return _through(z, self.knots, self.knot_scores).clip(-LARGEST_SCORE, LARGEST_SCORE)


def spikes(z: FloatArray, min_length: int) -> BoolArray:
    """Mark the standardised values far from a running median that follows any episode."""
    is_spike = np.zeros(z.shape, dtype=bool)
    for j, is_missing in enumerate(np.isnan(z.T)):
        rows = ~is_missing if is_missing.any() else slice(None)
        is_spike[rows, j] = find_spikes(z[rows, j].copy(), min_length - 1, OUTLIER, _WIDER)
    return is_spike


def robust_variance(x: FloatArray) -> float:
    """The square of the median absolute deviation, made consistent at the normal."""
    return mad(x) ** 2


def _least_variance(x: FloatArray) -> float:
    """A run of equal readings must save less than its chance is worth, which is p for each."""
    p = np.count_nonzero(x[1:] == x[:-1]) / len(x)
    return float(np.clip(4 * p * p, LEAST_VARIANCE, 1))


def _through(z: FloatArray, knots: FloatArray, scores: FloatArray) -> FloatArray:
    """Interpolate scores. Past the knots, the gentler of the last and the overall slope holds."""
    slopes = np.diff(scores) / np.diff(knots)
    overall = (scores[-1] - scores[0]) / (knots[-1] - knots[0])
    if len(knots) == 2:
        return scores[0] + overall * (z - knots[0])
    far = LARGEST_SCORE * 2 / np.minimum(slopes[[0, -1]], overall)
    return np.interp(
        z,
        np.concatenate([[knots[0] - far[0]], knots, [knots[-1] + far[1]]]),
        np.concatenate([[scores[0] - 2 * LARGEST_SCORE], scores, [scores[-1] + 2 * LARGEST_SCORE]]),
    )
