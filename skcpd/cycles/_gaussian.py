"""The Gaussian delay model, for given segments and outliers."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, optimize, special

from skcpd._input import SeriesData
from skcpd._numerics.noise_scale import column_noise_scale, spread_despite_ties
from skcpd._numerics.segments import segment_medians
from skcpd._numerics.standardize import standardize
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.cycles._kernels.likelihood import profile

OUTLIER_THRESHOLD = 4.5
ROUNDING_SD = 12**-0.5  # the standard deviation of one rounded stamp, in ticks
_TICKS_TO_OUTLIER = 1.6
_SKEW_QUANTILE, _FEWEST_FOR_SKEW = 0.85, 100
_SKEW_ERROR = 2.5  # the standard error of the log ratio of two quantile distances, times root n
_LEAST_SKEW_RATIO = 1.2


class Estimate(NamedTuple):
    """Variances in units of the residual scale, and what follows from them."""

    process: float
    delay: float
    log_likelihood: float
    offsets: FloatArray  # each segment's mean less its median
    offset_variances: FloatArray


def read_runs(runs: ArrayLike | None, n_samples: int) -> BoolArray:
    """For each row, whether it is in the same run as the row before."""
    labels = np.zeros(n_samples) if runs is None else np.asarray(runs)
    if labels.shape != (n_samples,) or pd.isna(labels).any():
        raise ValueError(f"runs must give a label, none missing, for each of the {n_samples} rows.")
    return np.append(False, labels[1:] == labels[:-1])


def residual_scale(x: FloatArray, level: FloatArray) -> float:
    """Differences overstate the noise here, since delays make neighbours move apart."""
    return 2 * spread_despite_ties(x / 2 - level / 2, x, "tau") or column_noise_scale(x)


def _upper_fence(z: FloatArray, threshold: float) -> float:
    """The upper outlier limit: the threshold's quantile in a lognormal through three quantiles."""
    if len(z) < _FEWEST_FOR_SKEW or not np.isfinite(threshold):
        return threshold
    below, above = np.quantile(z[:: max(len(z) // 10_000, 1)], [1 - _SKEW_QUANTILE, _SKEW_QUANTILE])
    least = max(_LEAST_SKEW_RATIO, np.exp(3 * _SKEW_ERROR / np.sqrt(len(z))))
    if not above > least * -below > 0:
        return threshold
    ratio = min(above / -below, math.e)  # beyond that, slow cycles are a kind of their own
    power = min(threshold / special.ndtri(_SKEW_QUANTILE), 50)
    return max(threshold, float(-below * ratio * (ratio**power - 1) / (ratio - 1)))


class Cycles:
    """The cycles that the model describes: observed, no outliers, and scaled around the medians."""

    def __init__(
        self,
        data: SeriesData,
        changes: IntArray,
        same_run: BoolArray,
        threshold: float,
        scale: float | None = None,
        resolution: float = 0.0,
    ) -> None:
        every = np.concatenate([[0], changes, [len(data)]])
        self.medians = segment_medians(data.values, every)[:, 0]
        x, level = data.values[:, 0], np.repeat(self.medians, np.diff(every))
        self.data, self.changes, self.resolution = data, changes, resolution
        self.scale = scale or max(residual_scale(x, level), resolution * ROUNDING_SD)
        self.z = standardize(x, level, self.scale, clip=True)
        size = np.abs(self.z)
        # Rounding alone puts a cycle one tick from the median, and any scatter now and then two.
        lower = max(threshold, _TICKS_TO_OUTLIER * resolution / self.scale)
        upper = lower if resolution else _upper_fence(self.z, threshold)
        # A segment keeps at least its most typical cycle, so that it has a mean.
        nearest = np.repeat(np.minimum.reduceat(size, every[:-1]), np.diff(every))
        self.outliers = ((self.z < -lower) | (self.z > upper)) & (size > nearest)
        kept = np.flatnonzero(~self.outliers)
        self.rows, self.y = data.positions(kept), self.z[kept]
        self.bounds = np.searchsorted(kept, every)
        self.same_run = same_run
        self.linked = (same_run[self.rows] & (np.diff(self.rows, prepend=-2) == 1)).view(np.uint8)

    def at(self, process: float, delay: float) -> Estimate:
        """The likelihood, in the data's units, at these variances and the best means."""
        squares, log_determinant, *means = profile(
            self.y, self.linked, self.bounds, process, delay
        )[:4]
        constant = len(self.y) * (np.log(2 * np.pi) + 2 * np.log(self.scale))
        return Estimate(process, delay, -(squares + log_determinant + constant) / 2, *means)

    def _concentrated(self, carry: float) -> tuple[float, float]:
        """The deviance and the variance of the best moving average e_t - carry e_{t-1}."""
        squares, log_determinant, *_ = profile(
            self.y, self.linked, self.bounds, (1 - carry) ** 2, carry
        )
        variance = max(squares / len(self.y), 1e-24)
        return len(self.y) * np.log(variance) + log_determinant, variance

    def maximise(self) -> tuple[Estimate, float]:
        """The maximum of the likelihood, and the likelihood ratio statistic against no delay."""
        grid = np.array([0, 0.25, 0.5, 0.75, 0.9, 0.99, 1]) if self.linked.any() else np.zeros(1)
        deviances = [self._concentrated(carry)[0] for carry in grid]
        best = int(np.argmin(deviances))
        around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        refined = optimize.minimize_scalar(
            lambda carry: self._concentrated(carry)[0], bounds=around, options={"xatol": 1e-7}
        )
        carry = float(refined.x if refined.fun < deviances[best] - 1e-9 else grid[best])
        deviance, variance = self._concentrated(carry)
        return self.at(variance * (1 - carry) ** 2, variance * carry), max(
            deviances[0] - deviance, 0.0
        )

    def covariance(self, estimate: Estimate) -> FloatArray:
        """The covariance of the two variances: the inverse information, -Hessian(log det) / 2."""
        total = estimate.process + 2 * estimate.delay
        centre = np.array([estimate.process, estimate.delay]) / total
        longest = np.diff(np.flatnonzero(np.append(self.linked, 0) == 0)).max()
        steps = 0.01 * (centre + np.array([1 / longest**2, 0.01]))

        def curvature(direction: FloatArray) -> float:
            points = [centre + sign * direction * steps for sign in (-1, 0, 1)]
            values = [profile(self.y, self.linked, self.bounds, *point)[1] for point in points]
            return (2 * values[1] - values[0] - values[2]) / 2

        first, second, both = (curvature(np.array(d)) for d in [(1, 0), (0, 1), (1, 1)])
        mixed = (both - first - second) / 2
        information = np.array([[first, mixed], [mixed, second]])
        if np.linalg.det(information) < 1e-9 * first * second:  # no two cycles are neighbours
            return np.full((2, 2), np.inf)
        return np.linalg.inv(information) * np.outer(steps, steps) * total**2

    def innovations(self, estimate: Estimate) -> FloatArray:
        """What the model cannot predict of each cycle, with a variance of 1 if it holds."""
        residuals = self.y - np.repeat(estimate.offsets, np.diff(self.bounds))
        total = estimate.process + 2 * estimate.delay
        if len(residuals) < 2:
            return np.zeros(len(residuals))
        bands = [np.full(len(residuals), total), np.roll(-estimate.delay * self.linked, -1)]
        root = linalg.cholesky_banded(bands, lower=True, check_finite=False)
        return linalg.lapack.dtbtrs(root, residuals[:, None], uplo="L")[0][:, 0]

    def slopes(self, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
        """Each segment's own slope, in the data's units per row, and its standard error."""
        firsts, lengths = self.bounds[:-1], np.diff(self.bounds)
        if len(self.y) < 2:
            return np.zeros(1), np.full(1, np.inf)
        linked = self.linked.copy()
        linked[firsts] = 0
        t = self.rows - np.repeat(np.add.reduceat(self.rows, firsts) / lengths, lengths)
        bands = [-estimate.delay * linked, np.full(len(t), estimate.process + 2 * estimate.delay)]
        u, v = linalg.solveh_banded(bands, np.column_stack([np.ones(len(t)), t])).T
        uu, ut, tt, uy, ty = (
            np.add.reduceat(each, firsts) for each in (u, v, v * t, u * self.y, v * self.y)
        )
        information = np.where(lengths > 2, tt - ut * ut / uu, 0)
        is_known = information > 0
        information[~is_known] = 1
        slopes = is_known * (ty - ut * uy / uu) / information
        return self.scale * slopes, np.where(is_known, self.scale / np.sqrt(information), np.inf)

    def smoothed_delays(self, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
        """The expected delay of the events that start and end each row, in the data's units."""
        residuals = self.y - np.repeat(estimate.offsets, np.diff(self.bounds))
        diagonal = np.full(len(self.y), estimate.process + 2 * estimate.delay)
        weights = np.zeros(len(self.same_run) + 1)
        if len(self.y) > 1:
            bands = np.array([-estimate.delay * self.linked, diagonal])
            weights[self.rows] = (
                linalg.solveh_banded(bands, residuals) * estimate.delay * self.scale
            )
        own, following = weights[:-1], np.append(self.same_run[1:], False) * weights[1:]
        return np.roll(own, 1) * self.same_run - own, own - following
