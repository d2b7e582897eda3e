"""The noise model: what the residuals of a series are like."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from skcpd._numerics.noise_scale import spread_despite_ties
from skcpd._numerics.standardize import approximate_medians, noise_scales, standardize
from skcpd._typing import FloatArray

# An autocorrelation within this many standard errors of 0 is no evidence of dependence.
SIGNIFICANT_Z = 2.5
# Residuals are clipped at this many scales, so that outliers cannot hide dependence.
RESIDUAL_CLIP = 3.0
# The scale of differences understates dependent noise, so in its units the clip is wider.
_DIFFERENCE_CLIP = 9.0

# From differences alone, the estimate is rough. It needs some rows, must pass this many times
# 1 / sqrt(n), and counts only in a range: a random walk would give 1.
_FEWEST_DIFFERENCES = 30
_DIFFERENCE_Z = 6.0
_SMALLEST_PHI, _LARGEST_PHI = 0.2, 0.9

# A bootstrap block spans this many correlation times, up to twice the root of the length.
_CORRELATION_TIMES_PER_BLOCK = 25


def lag1_autocorrelation(squares: float, squared_differences: float) -> float:
    """From von Neumann's ratio: differences have 2 (1 - phi) times the variance of the values."""
    return 1 - squared_differences / (2 * squares) if squares else 0.0


def phi_from_differences(squares: float, squared_sums: float) -> float:
    """The autocorrelation of AR(1) noise, from its differences and the sums of adjacent ones.

    Differences have lag-1 autocorrelation (phi - 1) / 2, and changes in level hardly touch them.
    A sum is a difference with one sign turned, which turns the sign of the correlation.
    """
    return 1 - 2 * lag1_autocorrelation(squares, squared_sums)


def long_run_factor(phi: float) -> float:
    """How many times more the mean of a long stretch varies than under independence."""
    return max((1 + phi) / (1 - phi), 1.0)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The size, the dependence and the distribution of a series' noise.

    Attributes
    ----------
    scale : ndarray of shape (n_columns,)
        The standard deviation of each column's noise.
    phi : ndarray of shape (n_columns,)
        Its lag-1 autocorrelation.
    sample : ndarray of shape (n_rows, n_columns) or None
        A stretch without a change, which holds the tails and the correlation between columns.
    is_normal : bool
        Whether the model of the segments takes the noise to be normal.
    """

    scale: FloatArray
    phi: FloatArray
    sample: FloatArray | None = None
    is_normal: bool = True

    @classmethod
    def from_differences(cls, values: FloatArray) -> Self:
        """Without a segmentation. The autocorrelation is 0 unless it is plain."""
        return cls(noise_scales(values), np.array([_evident_phi(column) for column in values.T]))

    @classmethod
    def from_residuals(cls, values: FloatArray, fitted: FloatArray) -> Self:
        """From what a segmentation leaves unexplained. The columns share one autocorrelation."""
        halves = values / 2 - fitted / 2  # these cannot overflow
        scale = np.array([2 * spread_despite_ties(r, x, "tau") for r, x in zip(halves.T, values.T)])
        # No dependence makes residuals smaller than this; rounded readings can make them look it.
        scale = np.maximum(scale, noise_scales(values) / np.sqrt(2))
        z = standardize(values, fitted, scale, clip=True)
        return cls(scale, _pooled_phi(np.clip(z, -RESIDUAL_CLIP, RESIDUAL_CLIP)))

    @classmethod
    def from_sample(cls, sample: FloatArray, scale: FloatArray, is_normal: bool) -> Self:
        """From a stretch without a change. The autocorrelation is 0 unless it is significant."""
        z = standardize(sample, approximate_medians(sample), noise_scales(sample), clip=True)
        z = np.clip(z, -_DIFFERENCE_CLIP, _DIFFERENCE_CLIP)
        phi = _pooled_phi(z - z.mean(axis=0))
        return cls(scale, phi * (phi * math.sqrt(len(z)) > SIGNIFICANT_Z), sample, is_normal)

    @property
    def long_run_factor(self) -> float:
        """The long-run variance over the variance, in the most dependent column."""
        return long_run_factor(float(self.phi.max()))

    def simulate(self, n_samples: int, rng: np.random.Generator) -> FloatArray:
        """A series of independent normal noise at this scale."""
        return self.scale * rng.standard_normal((n_samples, len(self.scale)))

    def resample(
        self, n_samples: int, rng: np.random.Generator, block_length: int | None = None
    ) -> FloatArray:
        """A series of blocks from ``sample``, by the circular bootstrap."""
        if self.sample is None:
            raise ValueError("This noise model holds no sample to draw from.")
        phi = float(self.phi.max())
        suitable = min(_CORRELATION_TIMES_PER_BLOCK * phi / (1 - phi), 2 * math.sqrt(n_samples))
        length = block_length or max(math.ceil(suitable), 1)
        starts = rng.integers(len(self.sample), size=(math.ceil(n_samples / length), 1))
        rows = (starts + np.arange(min(length, n_samples))).ravel()[:n_samples]
        return self.sample[rows % len(self.sample)]


def _pooled_phi(z: FloatArray) -> FloatArray:
    """Of centred columns. With zeros beyond both ends, it is the usual sample autocorrelation."""
    differences = np.diff(z, axis=0, prepend=0, append=0)
    phi = lag1_autocorrelation(float(np.vdot(z, z)), float(np.vdot(differences, differences)))
    return np.full(z.shape[1], phi)


def _evident_phi(x: FloatArray) -> float:
    if len(x) < _FEWEST_DIFFERENCES:
        return 0.0
    at_1, at_2 = (spread_despite_ties(x[k:] / 2 - x[:-k] / 2, x[k:], "tau") for k in (1, 2))
    phi = phi_from_differences(1, min(at_2 / at_1, 2) ** 2) if at_1 else 0.0
    is_evident = phi > max(_DIFFERENCE_Z / math.sqrt(len(x)), _SMALLEST_PHI)
    return min(phi, _LARGEST_PHI) if is_evident else 0.0
