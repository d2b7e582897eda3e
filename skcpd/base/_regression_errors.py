"""Standard errors of a segmented regression, for dependent errors of unequal spread.

White's (1980) variance allows for the spread. It is multiplied by what the fitted autocorrelations
do to the same combination of rows, which is far steadier on short series than a kernel estimate.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from skcpd._numerics.least_squares import (
    COLLINEAR,
    Regression,
    clipped_residuals,
    fit_segments,
    intercept_first_inverse,
    orthonormal_basis,
    pseudo_inverse,
)
from skcpd._typing import FloatArray, IntArray
from skcpd.base._scan_noise import ScanNoise


def noise_around(regression: Regression, bounds: IntArray) -> ScanNoise:
    """The noise, in the order of time, around a robust fit of each segment."""
    shared = fit_segments(regression, bounds).shared if regression.shared.size else np.empty(0)
    parts = np.split(regression.response - regression.shared @ shared, bounds[1:-1])
    bases = [orthonormal_basis(regression.changing[a:b]) for a, b in pairwise(bounds)]
    residuals = np.concatenate(list(map(clipped_residuals, bases, parts)))
    rank = sum(int(basis.any(axis=0).sum()) for basis in bases) + len(shared)
    if regression.times is not None:
        residuals = residuals[regression.times.argsort()]
    residuals = residuals / (np.abs(residuals).max() or 1)
    return ScanNoise.of_residuals(residuals / (residuals.std() or 1), rank + len(bases) - 1)


def _correlated(noise: ScanNoise, x: FloatArray, times: IntArray | None) -> FloatArray:
    """Multiply by the correlation matrix of rows that lie at those times, or else in sequence."""
    if times is None:
        return noise.correlated(x)
    in_time = np.zeros((times.max() + 1, x.shape[1]))
    in_time[times] = x
    return noise.correlated(in_time)[times]


def inflation_across_time(regression: Regression, noise: ScanNoise) -> float:
    """The most that dependence in time raises the variance of a contrast of the two halves."""
    n = len(regression.response)
    basis, signs = orthonormal_basis(regression.design), np.sign(np.arange(n) - n / 2 + 1 / 4)
    contrasts = signs[:, None] * regression.changing
    contrasts = orthonormal_basis(contrasts - basis @ (basis.T @ contrasts))
    variances = np.linalg.eigvalsh(contrasts.T @ _correlated(noise, contrasts, regression.times))
    return max(float(variances[-1]), 1)


class Errors(NamedTuple):
    """Variances, which are NaN for what the data does not determine, and degrees of freedom."""

    variances: FloatArray
    freedom: FloatArray

    def plus(self, other: Self) -> Self:
        """The errors of a sum of independent parts, by Satterthwaite's rule."""
        total = self.variances + other.variances
        share = np.divide(self.variances, total, np.ones_like(total), where=total > 0)
        return type(self)(total, 1 / (share**2 / self.freedom + (1 - share) ** 2 / other.freedom))

    def margins(self, alpha: float) -> FloatArray:
        return special.stdtrit(self.freedom, 1 - alpha / 2) * np.sqrt(self.variances)


class _Block(NamedTuple):
    """Some coefficients, by the matrices whose quadratic forms give the variance of a contrast."""

    plain: FloatArray
    dependent: FloatArray
    robust: FloatArray
    undetermined: FloatArray
    freedom: float

    def errors(self, contrasts: FloatArray) -> Errors:
        plain, dependent, robust = (((contrasts @ m) * contrasts).sum(axis=-1) for m in self[:3])
        variances = np.maximum(robust * dependent / np.where(plain > 0, plain, 1), 0)
        sizes = np.abs(contrasts).max(axis=-1, initial=0)
        is_free = (
            np.abs(contrasts @ self.undetermined).max(axis=-1, initial=0) > COLLINEAR**0.5 * sizes
        )
        return Errors(np.where(is_free, np.nan, variances), np.full(plain.shape, self.freedom))


class RegressionErrors:
    """The errors of contrasts of the coefficients. Each contrast is a row of weights."""

    def __init__(self, regression: Regression, bounds: IntArray) -> None:
        self.noise, self.times = noise_around(regression, bounds), regression.times
        self.residuals = fit_segments(regression, bounds).residuals
        left, carried = regression.shared.copy(), []
        parts = []
        for rows in map(slice, bounds[:-1], bounds[1:]):
            design = regression.changing[rows]
            inverse = intercept_first_inverse(design)
            carried.append(inverse @ left[rows])
            left[rows] -= design @ carried[-1]
            parts.append((rows, design, inverse))
        self.carried = np.array(carried)  # how an error in the shared ones moves a segment's own
        inverse = pseudo_inverse(left, np.linalg.norm(regression.shared, axis=0))
        parts.append((slice(None), left, inverse))
        # A fit takes so much from the square of each residual, in variances of a row.
        losses = np.zeros(len(left))
        for rows, design, inverse in parts:
            covariances = self._correlated(inverse.T, rows)
            losses[rows] += (design * (2 * covariances - design @ (inverse @ covariances))).sum(
                axis=1
            )
        self.kept = np.maximum(1 - losses, COLLINEAR)
        *self.segments, self.shared = (self._block(*part) for part in parts)

    def _correlated(self, x: FloatArray, rows: slice) -> FloatArray:
        times = None if self.times is None else self.times[rows]
        return _correlated(self.noise, x, times) if x.size else x

    def _block(self, rows: slice, design: FloatArray, inverse: FloatArray) -> _Block:
        # The variance that leverage removes from a residual is restored from the pooled variance,
        # since a row that a rare dummy fits exactly shows nothing of its own noise.
        usual = (self.residuals**2).sum() / self.kept.sum()
        squares = np.maximum(self.residuals[rows] ** 2 + (1 - self.kept[rows]) * usual, 0)
        n_free = max(float(self.kept[rows].sum()), 1)
        return _Block(
            inverse @ inverse.T,
            inverse @ self._correlated(inverse.T, rows),
            inverse * squares @ inverse.T,
            inverse @ design - np.eye(len(inverse)),
            2 / (2 / n_free + self.noise.variance_of_log_factor),
        )

    def _own(self, contrasts: FloatArray) -> Errors:
        each = [segment.errors(contrasts) for segment in self.segments]
        return Errors(*map(np.array, zip(*each)))

    def of_segments(self, changing: FloatArray, shared: FloatArray) -> Errors:
        """The errors in each segment (rows) of contrasts with those weights on both kinds."""
        return self._own(changing).plus(self.shared.errors(shared - changing @ self.carried))

    def of_changes(self, changing: FloatArray) -> Errors:
        """The errors of the step of each contrast at each change (rows)."""
        variances, freedom = self._own(changing)
        steps = Errors(variances[1:], freedom[1:]).plus(Errors(variances[:-1], freedom[:-1]))
        return steps.plus(self.shared.errors(changing @ np.diff(self.carried, axis=0)))
