"""The size of a regression's errors: how it varies with the regressors and in time, and outliers.

Each of these is allowed for only where normal errors of one size would rarely show it. So plain
data gets plain least squares.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage, special

from skcpd._numerics.conventions import (
    CLIP,
    MOST_ROUNDS,
    NOTABLE_RATIO,
    OUTLIER,
    RARE,
    TELLING_ROWS,
)
from skcpd._numerics.least_squares import (
    COLLINEAR,
    Regression,
    huber_residuals,
    orthonormal_basis,
    pseudo_inverse,
)
from skcpd._numerics.local_scale import local_scale
from skcpd._numerics.repeats import resolution_of_ties
from skcpd._numerics.sampling import sample_of
from skcpd._typing import BoolArray, FloatArray, IntArray

_ROWS_PER_COEFFICIENT = 8  # in a block of the pilot; an outlier then has little leverage
_LEAST_SCALE = 1e-7  # of the response's spread; its square is still far above rounding error
_HUBER = 2.0  # scales; a normal mean would keep 99% of its efficiency
_FEWEST_INEXACT = 0.15  # a share of the rows; fewer are outliers, or lie beside a change
_WIDEST_RATIO = 1e4  # of the scales of two rows


def block_length(n_coefficients: int) -> int:
    """The rows of a block, which is short enough to hold no change as a rule."""
    return max(TELLING_ROWS, _ROWS_PER_COEFFICIENT * n_coefficients)


class RegressionNoise(NamedTuple):
    scale: float
    row_scale: FloatArray  # what multiplies it
    is_outlier: BoolArray
    share_in_full: float = 1.0  # of the kept rows; Huber's weights overstate precision by as much

    @classmethod
    def of_blocks(cls, regression: Regression, features: FloatArray, longest: int) -> Self:
        """The noise around robust fits of short blocks, which need no segmentation."""
        y, design = regression.response, regression.design
        n, length = len(y), min(block_length(design.shape[1]), len(y))
        # A spike in a regressor would draw the fit to itself, so far rows count less in it.
        roots = np.maximum(np.abs(_scores(design)).max(axis=1) / OUTLIER, 1) ** -2
        rows = np.minimum(np.arange(0, n, length), n - length)[:, None] + np.arange(length)
        basis = orthonormal_basis((design * roots[:, None])[rows])
        residuals, limits = huber_residuals(basis, (y * roots)[rows])
        leverages = (basis**2).sum(axis=-1)
        variances = (1 - leverages) * ((1 - leverages) * roots[rows] ** 2 + leverages)
        errors, is_far = np.zeros(n), np.zeros(n, dtype=bool)
        errors[rows] = np.where(variances > COLLINEAR**3, residuals, 0) / np.sqrt(
            np.abs(variances) + COLLINEAR**3
        )
        # A block with a change fits badly throughout, and that makes no row an outlier.
        is_far[rows] = np.abs(errors[rows]) > limits
        return cls.of_residuals(y, errors, features, longest, is_far)

    @classmethod
    def of_residuals(
        cls,
        y: FloatArray,
        errors: FloatArray,
        features: FloatArray,
        longest: int,
        may_be_outlier: BoolArray | bool = True,
    ) -> Self:
        """The spread may follow ``features``. A run of over ``longest`` far rows is no outlier."""
        n, sample = len(y), sample_of(y)
        least = _LEAST_SCALE * (_spread(sample - np.median(sample)) or np.abs(sample).max() or 1)
        # Rounding makes many errors 0, and the others no outliers.
        least = max(least, resolution_of_ties(sample) / np.sqrt(12))
        scales = np.full(n, _spread(errors))
        if scales[0] > _LEAST_SCALE * least and n >= TELLING_ROWS:
            scales *= _scale_by_features(errors / scales, features)
            if (local := local_scale(errors / np.maximum(scales, least), 1.0)) is not None:
                scales *= local
            scales *= _spread(errors / scales)
        scales = np.maximum(scales, max(least, scales.max() / _WIDEST_RATIO))
        scale = float(np.median(scales))
        row_scale = scales / scale
        sizes = np.abs(errors) / (scale * row_scale) * may_be_outlier
        is_outlier, share = np.zeros(n, dtype=bool), 1.0
        if sizes.max() > -special.stdtrit(n / 2, RARE / (2 * n)):
            is_outlier = sizes > OUTLIER
            is_outlier &= ~ndimage.binary_opening(is_outlier, np.ones(longest + 1))
            # The tails are heavy, so nearer rows get Huber's weights.
            row_scale = row_scale * np.sqrt(np.clip(sizes, _HUBER, OUTLIER) / _HUBER)
            share = float(np.mean(sizes[~is_outlier] <= _HUBER))
        return cls(scale, row_scale, is_outlier, share)

    def applied_to(self, regression: Regression) -> Regression:
        """The regression without its outliers, in units of the noise of each row."""
        weighted = regression.weighted(1 / (self.scale * self.row_scale))
        return weighted.take(~self.is_outlier) if self.is_outlier.any() else weighted


def _spread(errors: FloatArray) -> float:
    """The root mean square, clipped around a quantile that allows for many outliers."""
    sizes = np.abs(sample_of(errors))
    if np.mean(is_inexact := sizes > COLLINEAR * sizes.mean()) > _FEWEST_INEXACT:
        sizes = sizes[is_inexact]  # rows that are fitted exactly say nothing of the others' noise
    rank = 3 * len(sizes) // 4
    scale = float(np.partition(sizes, rank)[rank] / special.ndtri(7 / 8))
    for _ in range(MOST_ROUNDS // 2 if scale else 0):
        clipped = np.minimum(sizes / scale, CLIP)
        scale *= float(clipped @ clipped / len(clipped)) ** 0.5
    return scale


def _scores(columns: FloatArray) -> FloatArray:
    """Each column from its median, in its robust spread or, if it is mostly tied, its range."""
    sample = columns[sample_of(np.arange(len(columns)))]
    centres = np.median(sample, axis=0)
    units = [
        _spread(each) or np.ptp(all_rows) or 1
        for each, all_rows in zip((sample - centres).T, columns.T)
    ]
    return (columns - centres) / units


def _normal_scores(columns: FloatArray, rows: IntArray) -> FloatArray:
    """The normal quantile of each value's mid-rank among those rows."""
    scores = np.empty(columns.shape)
    for j, column in enumerate(columns.T):
        values, counts = np.unique(column[rows], return_counts=True)
        scores[:, j] = np.interp(
            column, values, special.ndtri((counts.cumsum() - counts / 2) / len(rows))
        )
    return scores


def _scale_by_features(z: FloatArray, features: FloatArray) -> FloatArray:
    """A scale whose logarithm is quadratic in the rank of each feature that z clearly follows."""
    rows = sample_of(np.arange(len(z)))
    sizes, every = np.abs(z[rows]), np.arange(len(rows))
    scores = _normal_scores(np.column_stack([sizes, features[rows]]), every).T
    terms = np.stack([scores[1:], scores[1:] ** 2], axis=-1)
    bases = orthonormal_basis(terms - terms.mean(axis=1, keepdims=True))
    # This is Koenker's (1981) form of the Breusch-Pagan test, on ranks.
    statistics = np.square(scores[0] @ bases).sum(axis=-1) / (scores[0].var() or np.inf)
    is_chosen = statistics > special.chdtri(2, RARE / max(len(statistics), 1))
    if not is_chosen.any():
        return np.ones(len(z))
    chosen = _normal_scores(features[:, is_chosen], rows)
    design = np.column_stack([np.ones(len(z)), chosen, chosen**2])
    inverse, reach = pseudo_inverse(design[rows]), np.log(_WIDEST_RATIO)
    weights = inverse @ np.log(sizes + 1 / _WIDEST_RATIO**0.5)
    for _ in range(MOST_ROUNDS):  # Fisher's scoring of a gamma regression of the clipped squares
        ratios = sizes / np.exp((design[rows] @ weights).clip(-reach, reach))
        weights += inverse @ (np.minimum(ratios, CLIP) ** 2 - 1).clip(max=CLIP) / 2
    return np.exp((design @ weights).clip(-reach, reach))


def inflation_by_spread(regression: Regression, residuals: FloatArray) -> float:
    """The most that unequal spread raises the variance of a contrast, if that is notable."""
    scores = orthonormal_basis(regression.changing) * residuals[:, None]
    ratio = np.linalg.eigvalsh(scores.T @ scores)[-1] / (np.mean(residuals**2) or np.inf)
    return float(ratio) if ratio > NOTABLE_RATIO + 2 * scores.shape[1] / len(scores) ** 0.5 else 1.0
