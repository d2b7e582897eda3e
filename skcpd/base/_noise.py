"""The noise model: what the residuals of a series are like."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import signal, special, stats

from skcpd._numerics.conventions import (
    CLIP,
    NOTABLE_PHI,
    SIGNIFICANT_Z,
    TELLING_ROWS,
    WANDERING_PHI,
)
from skcpd._numerics.dependence import (
    ar1_factor,
    kendall_correction,
    lag1_correlation,
    phi_from_differences,
)
from skcpd._numerics.gaps import observed_columns
from skcpd._numerics.noise_scale import spread_despite_ties
from skcpd._numerics.normality import looks_normal
from skcpd._numerics.quadratic_form import pairwise_correlation
from skcpd._numerics.standardize import noise_scales, standardize
from skcpd._typing import FloatArray, IntArray

# On a short series, dependence causes false changes before it is significant. This much counts.
HARMFUL_PHI = 0.15
OUTLIER_DISTANCE = 3.5  # in scales, from the levels on both sides of a change

# From differences alone, the estimate is rough. It must pass this many times 1 / sqrt(n).
_DIFFERENCE_Z = 6.0

_SIMULATED_PHI = 0.995  # at most, either way
_TINY = 1e-300
# A bootstrap block spans this many correlation times, up to twice the root of the length.
_CORRELATION_TIMES_PER_BLOCK = 25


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
    keeps_values : bool
        Whether a simulated series must have the distribution of ``sample`` itself, as counts must.
    """

    scale: FloatArray
    phi: FloatArray
    sample: FloatArray | None = None
    keeps_values: bool = False

    @classmethod
    def from_differences(cls, values: FloatArray) -> Self:
        """Estimate the noise without a segmentation. Its phi is 0 unless that is evident."""
        return cls(
            noise_scales(values),
            np.array([_evident_phi(column) for column in observed_columns(values)]),
        )

    @classmethod
    def from_residuals(cls, values: FloatArray, fitted: FloatArray) -> Self:
        """Estimate the noise from what a segmentation leaves unexplained."""
        halves = values / 2 - fitted / 2  # these cannot overflow
        columns = zip(observed_columns(halves), observed_columns(values))
        scale = np.array(
            [2 * spread_despite_ties(r, x, "tau") if len(x) else 0 for r, x in columns]
        )
        # No dependence makes residuals smaller than this; rounded readings can make them look it.
        scale = np.maximum(scale, noise_scales(values) / np.sqrt(2))
        z = np.clip(standardize(values, fitted, scale, clip=True), -CLIP, CLIP)
        return cls(scale, np.array([lag1_correlation(column) for column in observed_columns(z)]))

    @classmethod
    def from_sample(cls, sample: FloatArray, scale: FloatArray, keeps_values: bool = False) -> Self:
        """Estimate the noise from a stretch without a change. Its gaps are simulated away."""
        if np.isnan(sample).any():
            sample = _without_gaps(sample)
        z = _normal_scores(sample)
        phi = np.array([lag1_correlation(column - column.mean()) for column in z.T])
        corrected = phi + kendall_correction(phi, 1 / len(z))
        counts = (np.abs(phi) * math.sqrt(len(z)) > SIGNIFICANT_Z) | (corrected > HARMFUL_PHI)
        return cls(
            scale,
            np.clip(counts * corrected, -_SIMULATED_PHI, _SIMULATED_PHI),
            sample,
            keeps_values,
        )

    @property
    def long_run_factor(self) -> float:
        """The long-run variance over the variance, in the most dependent column."""
        return max(ar1_factor(float(self.phi.max())), 1.0)

    def simulate(self, rows: IntArray, rng: np.random.Generator, white: bool = False) -> FloatArray:
        """A series without a change, observed at the given positions.

        It is AR(1) noise, with the innovations of ``sample`` unless those look
        normal. Any autocorrelation is drawn anew, within its standard error. With ``white``, it is
        independent normal noise.
        """
        span, width = int(rows[-1] - rows[0]) + 1, len(self.scale)
        if self.sample is None or white:
            z = rng.standard_normal((len(rows), width))
            return self._with_sampled_values(z) if self.keeps_values else self.scale * z
        size = len(self.sample)
        error = np.sqrt((1 - self.phi**2) / size) * rng.standard_normal(width)
        phi = np.clip(self.phi + error * (self.phi != 0), -_SIMULATED_PHI, _SIMULATED_PHI)
        innovations = self._innovations
        if self._has_normal_innovations:
            mixing = np.linalg.qr(innovations / math.sqrt(len(innovations)), mode="r")
            drawn = rng.standard_normal((span, len(mixing))) @ mixing
        else:
            drawn = innovations[rng.integers(len(innovations), size=span)]
        drawn[0] /= np.sqrt(1 - phi**2)
        columns = [signal.lfilter([1], [1, -p], column) for p, column in zip(phi, drawn.T)]
        noise = np.column_stack(columns)[rows - rows[0]]
        return (
            self._with_sampled_values(noise * np.sqrt(1 - phi**2)) if self.keeps_values else noise
        )

    @cached_property
    def _has_normal_innovations(self) -> bool:
        """Whether the innovations of every column pass the Jarque-Bera test."""
        if len(self._innovations) < TELLING_ROWS:
            return True
        z = self._innovations / np.maximum(np.abs(self._innovations).max(axis=0), _TINY)
        z /= np.maximum(z.std(axis=0), _TINY)
        return all(map(looks_normal, z.T))

    @cached_property
    def _innovations(self) -> FloatArray:
        assert self.sample is not None
        x = _normal_scores(self.sample) if self.keeps_values else self.sample
        innovations = x[1:] - self.phi * x[:-1] if len(x) > 1 else x
        innovations = innovations - innovations.mean(axis=0)
        if not self.keeps_values:
            return innovations
        # Ties would leave the scores too few values to map back from.
        jitter = np.random.default_rng(0).standard_normal(innovations.shape)
        innovations += jitter * np.sqrt(np.maximum(1 - x.var(axis=0), 0) * (1 - self.phi**2))
        return innovations / np.maximum(innovations.std(axis=0), _TINY)

    def _with_sampled_values(self, z: FloatArray) -> FloatArray:
        """Standard normal values, mapped to the quantiles of the sample."""
        assert self.sample is not None
        columns = []
        for levels, ordered in zip(special.ndtr(z).T, np.sort(self.sample, axis=0).T):
            if (ordered[1:] == ordered[:-1]).any() or (ordered % 1 == 0).all():
                columns.append(
                    ordered[np.minimum(levels * len(ordered), len(ordered) - 1).astype(np.int64)]
                )
            else:  # a continuous distribution must not get ties
                columns.append(np.interp(levels, np.linspace(0, 1, len(ordered)), ordered))
        return np.column_stack(columns)

    def resample(
        self, n_samples: int, rng: np.random.Generator, block_length: int | None = None
    ) -> FloatArray:
        """A series of blocks from ``sample``, by the circular bootstrap."""
        if self.sample is None:
            raise ValueError("This noise model holds no sample to draw from.")
        phi = float(self.phi.max())
        phi *= phi * math.sqrt(len(self.sample)) > SIGNIFICANT_Z
        suitable = min(_CORRELATION_TIMES_PER_BLOCK * phi / (1 - phi), 2 * math.sqrt(n_samples))
        length = block_length or max(math.ceil(suitable), 1)
        starts = rng.integers(len(self.sample), size=(math.ceil(n_samples / length), 1))
        rows = (starts + np.arange(min(length, n_samples))).ravel()[:n_samples]
        return self.sample[rows % len(self.sample)]


def _normal_scores(x: FloatArray) -> FloatArray:
    return special.ndtri(stats.rankdata(x, axis=0) / (len(x) + 1))


def _without_gaps(sample: FloatArray) -> FloatArray:
    """A draw with each column's values and autocorrelation, and the correlation of each pair."""
    scores, columns = np.full(sample.shape, np.nan), observed_columns(sample)
    for j, column in enumerate(columns):
        scores[~np.isnan(sample[:, j]), j] = _normal_scores(column)
    correlation = pairwise_correlation(scores)[0]
    np.fill_diagonal(correlation, 1)
    variances, directions = np.linalg.eigh(correlation)
    shocks = np.random.default_rng(0).standard_normal(sample.shape)
    shocks = shocks * np.sqrt(np.maximum(variances, 0)) @ directions.T
    whole = np.empty(sample.shape)
    for j, (column, z) in enumerate(zip(columns, observed_columns(scores))):
        order = np.argsort(signal.lfilter([1], [1, -lag1_correlation(z)], shocks[:, j]))
        whole[order, j] = np.sort(column)[np.arange(len(order)) * len(column) // len(order)]
    return whole


def _evident_phi(x: FloatArray) -> float:
    if len(x) < TELLING_ROWS:
        return 0.0
    at_1, at_2 = (spread_despite_ties(x[k:] / 2 - x[:-k] / 2, x[k:], "tau") for k in (1, 2))
    phi = phi_from_differences(1, min(at_2 / at_1, 2) ** 2) if at_1 else 0.0
    is_evident = phi > max(_DIFFERENCE_Z / math.sqrt(len(x)), NOTABLE_PHI)
    return min(phi, WANDERING_PHI) if is_evident else 0.0
