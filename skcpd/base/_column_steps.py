"""What each of several columns shows of a change that they share."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from skcpd._input import SeriesData
from skcpd._numerics.differences import difference_variances
from skcpd._numerics.gaps import carry_forward
from skcpd._numerics.segments import segment_means
from skcpd._numerics.standardize import noise_scales, standardize
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._long_run import long_run_variances
from skcpd.base._noise import OUTLIER_DISTANCE, NoiseModel
from skcpd.base._segmentation import Segmentation

# A column is named if it passes the first level, shared among all columns. If none does, the
# change is spread thinly, and those that pass the second by themselves are named.
_SHARED_ALPHA, _OWN_ALPHA = 0.01, 0.05
_LEAST_VARIANCE = 0.5  # in squared noise scales; a noiseless column has no less
_FEWEST_ROWS_AROUND = 250  # on each side of a change, to measure the noise along its direction
_LEAST_TEMPERING = _LEAST_SIGNAL_SHARE = 0.25
_NOISIER = 2.0  # times the column's variance


def significant(pvalues: FloatArray) -> BoolArray:
    """The columns that moved, from a row of p-values for each change."""
    passes = pvalues < _SHARED_ALPHA / pvalues.shape[1]
    return np.where(passes.any(axis=1, keepdims=True), passes, pvalues < _OWN_ALPHA)


class ColumnSteps:
    """The steps in the mean of each column, beside its long-run noise. Outliers are clipped.

    Attributes
    ----------
    scores : ndarray of shape (n_changes, n_columns)
        Each step over its standard error; 0 where the column has no value after it.
    """

    def __init__(self, values: FloatArray, bounds: IntArray, levels: FloatArray) -> None:
        self._values, self._bounds, self._levels = values, bounds, levels
        fitted = np.repeat(levels, np.diff(bounds), axis=0)
        self._scale = NoiseModel.from_residuals(values, fitted).scale
        z = standardize(values, fitted, self._scale, clip=True)
        z = z.clip(-OUTLIER_DISTANCE, OUTLIER_DISTANCE)
        offsets = segment_means(z, bounds)
        self.residuals = z - np.repeat(offsets, np.diff(bounds), axis=0)
        is_gradual = difference_variances(values, noise_scales(values), None)[1]
        noise = long_run_variances(self.residuals, bounds, is_gradual)
        self._long_run = np.maximum(noise.total, _LEAST_VARIANCE)
        # A segment that is noisier than the rest has a less certain mean.
        excess = segment_means(self.residuals**2, bounds) / np.maximum(
            noise.variance, _LEAST_VARIANCE
        )
        excess = np.where(excess > _NOISIER, excess, 1)
        counts = np.add.reduceat(~np.isnan(values), bounds[:-1], dtype=np.int64)
        # A step within a gap of its column counts at the change after which the values resume.
        errors = carry_forward(self._long_run * excess / np.where(counts, counts, np.nan))
        before = carry_forward(levels)[:-1]
        steps = standardize(levels[1:], before, self._scale, clip=True)
        steps += np.diff(carry_forward(offsets), axis=0)
        self.scores = np.nan_to_num(steps / np.sqrt(errors[1:] + errors[:-1]))

    @classmethod
    def of(cls, data: SeriesData, result: Segmentation) -> "ColumnSteps":
        return cls(data.values, result.bounds(len(data)), result.levels)

    @property
    def pvalues(self) -> FloatArray:
        return special.chdtrc(1, self.scores**2)

    def deviances(self) -> Iterator[FloatArray]:
        """Yield, for each change, the deviance of each position between its neighbours.

        The sum of the columns' gains falls away from the true position like a random walk. It is
        tempered by that walk's variance over its drift, which is 1 for independent columns.
        """
        for k, moved in enumerate(significant(self.pvalues)):
            signals = self.scores[k] ** 2 - 1
            is_sparse = signals[moved].sum() > max(signals.sum() / 2, 0)
            columns = np.flatnonzero(moved) if is_sparse else np.arange(len(moved))
            scores = self.scores[k, columns] / max(np.abs(self.scores[k]).max(), 1)
            unbiased = np.clip(
                1 - len(columns) / max((signals[columns] + 1).sum(), 1), _LEAST_SIGNAL_SHARE, 1
            )
            tempering = self._variance_along(k, columns, scores) / unbiased
            yield -self._gains(k, columns) / max(tempering, _LEAST_TEMPERING)

    def _gains(self, k: int, columns: IntArray) -> FloatArray:
        x, scale = (
            self._values[self._bounds[k] : self._bounds[k + 2], columns],
            self._scale[columns],
        )
        before, after = (
            standardize(x, level[columns], scale, clip=True) for level in self._levels[k : k + 2]
        )
        # Only what is far from both levels is left out: the rest tells which side it is on.
        counts = np.minimum(np.abs(before), np.abs(after)) <= OUTLIER_DISTANCE
        totals, left = np.where(counts, before, 0).cumsum(axis=0), counts.cumsum(axis=0)
        whole = np.maximum(left[-1], 1)
        variances = np.maximum(left * (whole - left), 1) / whole * self._long_run[columns]
        return ((totals - left / whole * totals[-1]) ** 2 / variances).sum(axis=1)[:-1]

    def _variance_along(self, k: int, columns: IntArray, scores: FloatArray) -> float:
        """The long-run variance of the residuals in the change's direction."""
        split = self._bounds[k + 1]
        first = max(min(self._bounds[k], split - _FEWEST_ROWS_AROUND), 0)
        last = min(max(self._bounds[k + 2], split + _FEWEST_ROWS_AROUND), self._bounds[-1])
        z = self.residuals[first:last, columns] / np.sqrt(self._long_run[columns])
        if not (observed := float(np.mean(~np.isnan(z), axis=0) @ scores**2)):
            return 1.0
        inside = self._bounds[slice(*np.searchsorted(self._bounds, [first + 1, last]))]
        bounds = np.concatenate([[first], inside, [last]]) - first
        along = np.nan_to_num(z) @ scores
        return float(long_run_variances(along[:, None], bounds).total[0]) / observed
