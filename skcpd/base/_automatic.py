"""The rule behind ``penalty="auto"``.

BIC is right for independent noise. Dependent noise needs BIC times its long-run variance, which can
only be read from the residuals of a good segmentation, while one that is too fine hides it. So we
start from the BIC fit and remove the changes that its own residuals do not justify, again and
again, until all that remain are justified.
"""

import math
from typing import NamedTuple

import numpy as np

from skcpd._numerics.standardize import usual_move
from skcpd._typing import FloatArray, IntArray
from skcpd.base._kernels.residual_sums import residual_sums
from skcpd.base._segmentation import Segmentation

# Cut into equal segments, a steady trend steps by sqrt(12) = 3.5 standard deviations of its
# residuals. A step of 4 is therefore real, however slowly the residuals move.
SUFFICIENT_STEP = 4.0
_STANDARD_ERRORS = 2.5  # weaker evidence of dependence leaves BIC as it is


class NoiseLevel(NamedTuple):
    """The residuals of a segmentation, in units of the scale that it was made with."""

    variance: float
    phi: float  # lag-1 autocorrelation; 0 unless clearly positive
    factor: float  # what BIC must be multiplied by, in units of that variance
    capped: bool  # the factor just silences a steady trend, and is below the long-run variance


def at_least_the_usual_move(values: FloatArray, scale: FloatArray) -> FloatArray:
    """A smooth trend has next to no noise, and a robust loss would call all of it outliers."""
    usual = usual_move(values)
    return np.where(usual > 1.3 * scale, usual, scale)


class Residuals:
    """What a fit leaves unexplained."""

    def __init__(
        self, values: FloatArray, result: Segmentation, scale: FloatArray, bic: float
    ) -> None:
        self.bic, self.n, bounds = bic, len(values), result.bounds(len(values))
        sums = residual_sums(
            values, result.levels, result.signal, bounds, scale, usual_move(values)
        )
        self.squares, self.jumps, correlation, self.means, self.across = sums
        self.counts = (bounds[1:] - bounds[:-1]).astype(np.float64)
        # Differences of AR(1) noise have lag-1 correlation (phi - 1) / 2, whatever the fit.
        self.least_phi = 1 + 2 * correlation - _STANDARD_ERRORS * math.sqrt(2 / self.n)

    def _judge(self, squares: float, jumps: float, count: int, least_phi: float = 0) -> NoiseLevel:
        """From the sums of squared residuals, and of their differences within `count` segments."""
        freedom = max(self.n - count, 1)
        phi = 1 - jumps / (2 * squares) if squares > 1e-9 else 0.0
        # Each fitted level takes the slowest part out of the residuals.
        phi = phi * (1 + 2 * count / self.n) if phi * math.sqrt(freedom) > _STANDARD_ERRORS else 0.0
        phi = min(max(phi, least_phi), 1 - 1e-12)
        # What a sufficient step saves, in units of the variance after the split or before it.
        step = SUFFICIENT_STEP**2
        sufficient = step / 2 * self.n / count if count > 1 else step / (step + 4) * self.n
        long_run, cap = (1 + phi) / (1 - phi), sufficient / self.bic
        variance = squares / (freedom * self.means.shape[1])
        return NoiseLevel(variance, phi, max(min(long_run, cap), 1.0), cap < long_run)

    def as_they_are(self) -> NoiseLevel:
        """Judge the segmentation without changing it."""
        return self._judge(self.squares, self.jumps, len(self.counts))

    def after_merging(self) -> NoiseLevel:
        """Merge segments of constant level until each change saves what the residuals ask."""
        squares, jumps, at_changes = self.squares, self.jumps, self.across
        counts, means = self.counts, self.means
        while True:
            noise = self._judge(squares, jumps, len(counts), self.least_phi)
            savings = ((means[1:] - means[:-1]) ** 2).sum(axis=1) / (
                1 / counts[1:] + 1 / counts[:-1]
            )
            asked = self.bic * noise.factor * noise.variance
            if not (savings < asked).any() or not len(weak := _weakest_apart(savings, asked)):
                return self._judge(squares, jumps, len(counts))
            squares, jumps = squares + savings[weak].sum(), jumps + at_changes[weak].sum()
            starts = np.delete(np.arange(len(counts)), weak + 1)
            totals = np.add.reduceat(means * counts[:, None], starts)
            counts = np.add.reduceat(counts, starts)
            means, at_changes = totals / counts[:, None], np.delete(at_changes, weak)


def _weakest_apart(savings: FloatArray, asked: float) -> IntArray:
    """Changes that can go in one round: too weak, and of two neighbours only the weaker."""
    # Savings within 20% count as a tie, settled by parity, so that a long trend takes few rounds.
    size = np.floor(4 * np.log2(np.maximum(savings / max(asked, 1e-300), 1e-300)))
    rank = np.pad(2 * size + np.arange(len(savings)) % 2, 1, constant_values=np.inf)
    return np.flatnonzero((savings < asked) & (rank[1:-1] < rank[:-2]) & (rank[1:-1] < rank[2:]))
