"""The noise as a test needs it: its dependence, its tails, and the error of those estimates."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import signal, special

from skcpd._numerics.dependence import kendall_correction, lag1_correlation
from skcpd._numerics.sampling import sample_of
from skcpd._numerics.window_scan import COEFFICIENTS
from skcpd._typing import FloatArray, IntArray
from skcpd.base._noise_fit import fit_residuals

_TILTS = np.geomspace(0.02, 50, 40)  # at which the cumulant function is taken, per sd
_N_QUANTILES = 200
_SMALLEST_VARIANCE = 1e-12  # in squared scales; less is rounding error


@dataclass(frozen=True, eq=False)
class ScanNoise:
    """Its autocorrelation at lag k is ``phi * persistence ** (k - 1)``."""

    variance: float
    phi: float
    persistence: float
    n_free: int  # the rows, less the parameters of the pilot
    sizes: FloatArray  # of the contrast of single rows, in its standard deviations
    roots: FloatArray  # the normal z that is as rare as each size is for a mean of such contrasts

    @classmethod
    def of_residuals(cls, residuals: FloatArray, n_parameters: int, degree: int = 0) -> Self:
        n_free = max(len(residuals) - n_parameters, 1)
        variance = max(float(residuals @ residuals) / n_free, _SMALLEST_VARIANCE)
        phi = lag1_correlation(residuals)
        phi = persistence = phi + kendall_correction(max(phi, 0), n_parameters / len(residuals))
        slow = fit_residuals(residuals[:, None], np.array([0, len(residuals)]))
        if slow.persistence[0] > slow.share[0] > 0:
            phi, persistence = float(slow.phi[0]), float(slow.persistence[0])
        phi, persistence = np.clip([phi, persistence], 0, 1 - 1 / n_free)
        return cls(
            variance, phi, persistence, n_free, *_large_deviations(sample_of(residuals), degree)
        )

    @property
    def variance_of_log_factor(self) -> float:
        """The variance of the log of the long-run factor, through the error of the persistence."""
        return 4 / (self.n_free * (1 - self.persistence**2))

    def sum_variances(self, lengths: IntArray) -> FloatArray:
        """The variance of the sum of so many rows, over that of one row."""
        return _sum_variances(lengths, self.phi, self.persistence)

    def correlated(self, x: FloatArray) -> FloatArray:
        """Multiply each column by the correlation matrix of this noise."""
        taps = [0, self.phi], [1, -self.persistence]
        return x + signal.lfilter(*taps, x, axis=0) + signal.lfilter(*taps, x[::-1], axis=0)[::-1]

    def innovations(self, x: FloatArray) -> FloatArray:
        """Filter each column so that this noise would come out white."""
        phi, persistence = self.phi, self.persistence
        # Without its autoregressive part, the noise is a moving average with this correlation.
        left = (phi - persistence) / (1 + persistence**2 - 2 * phi * persistence)
        theta = 2 * left / (1 + np.sqrt(max(1 - 4 * left**2, 0)))
        if not phi or not x.size:
            return x
        filtered = signal.lfilter([1, -persistence], [1, theta], x, axis=0)
        filtered[0] *= np.sqrt(1 - phi**2)
        return filtered

    def z_scores(self, contrasts: FloatArray, width: int, degree: int) -> FloatArray:
        """The standard normal values that are as rare as contrasts of blocks of that width."""
        factor, freedom = self._factor_and_freedom(width, degree)
        t = contrasts / np.sqrt(self.variance * factor)
        # A window holds few independent rows, and then has the tails of the rows themselves.
        sizes = t / np.sqrt(max(width / max(factor, 1), 1))
        t = t * np.interp(sizes, self.sizes, np.minimum(self.roots / self.sizes, 1))
        # Student's distribution allows for the error of the variance (Wallace, 1959).
        return np.sqrt(max(freedom - 0.5, freedom / 2) * np.log1p(t * t / freedom))

    def _factor_and_freedom(self, width: int, degree: int) -> tuple[float, float]:
        """A contrast's variance over a row's, and the degrees of freedom of that estimate."""
        jumps = np.diff(COEFFICIENTS[degree], prepend=0, append=0)
        lags = width * np.abs(np.subtract.outer(*[np.arange(len(jumps))] * 2))

        def factor(phi: float, persistence: float) -> float:
            variance = -jumps @ _sum_variances(lags, phi, persistence) @ jumps / 2
            return float(variance / (width * (COEFFICIENTS[degree] ** 2).sum()))

        # The innovations' variance and the persistence have independent errors.
        error = min(np.sqrt((1 - self.persistence**2) / self.n_free), (1 - self.persistence) / 2)
        scaled = np.sqrt((1 - self.persistence**2) / self.n_free) / error
        phi, persistence = self.phi + error, self.persistence + error
        at_estimate = factor(self.phi, self.persistence)
        higher = factor(phi, persistence) * (1 - self.phi**2) / (1 - phi**2)
        return at_estimate, 2 / (2 / self.n_free + (scaled * np.log(higher / at_estimate)) ** 2)


def _sum_variances(lengths: IntArray, phi: float, persistence: float) -> FloatArray:
    reversion = 1 - persistence
    return lengths + 2 * phi * (lengths * reversion - 1 + persistence**lengths) / reversion**2


def _large_deviations(residuals: FloatArray, degree: int) -> tuple[FloatArray, FloatArray]:
    """Sizes of the contrast of single rows, and the roots of twice Cramér's rate at them."""
    z = np.sort(residuals - residuals.mean()) / (residuals.std() or 1)
    if not z.any():
        return _TILTS, _TILTS
    # The quantiles are finest at both ends, which decide the tails.
    edges = np.unique(np.rint(len(z) * special.expit(np.linspace(-12, 12, _N_QUANTILES)))[:-1])
    edges = np.union1d(0, edges[edges < len(z)]).astype(np.int64)
    counts = np.diff(edges, append=len(z))
    values = np.add.reduceat(z, edges) / counts
    weights = COEFFICIENTS[degree] / np.linalg.norm(COEFFICIENTS[degree])
    # The axes run over both signs of the contrast, its rows, the tilts and the quantiles.
    terms = np.multiply.outer([weights, -weights], values)[:, :, None]
    exponents = terms * _TILTS[:, None] + np.log(counts / len(z))
    cumulants = special.logsumexp(exponents, axis=-1, keepdims=True)
    sizes = (np.exp(exponents - cumulants) * terms).sum(axis=(1, 3))
    roots = np.sqrt(2 * np.maximum(_TILTS * sizes - cumulants.sum(axis=(1, 3)), 0))
    long, short = np.argsort(-sizes[:, -1])
    other = np.interp(sizes[long], sizes[short], roots[short], right=np.inf)
    return sizes[long], np.minimum(roots[long], other)
