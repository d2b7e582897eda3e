"""The scan for a change in a regression: a score test between the two halves of each window.

Each window is fitted on its own, so that a change elsewhere cannot show in it. The scores are
divided by their own squares (White, 1980), which allows for tails and for unequal spread.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcpd._numerics.least_squares import (
    COLLINEAR,
    Regression,
    clipped_residuals,
    orthonormal_basis,
    projected_out,
)
from skcpd._numerics.window_scan import block_widths, expected_exceedances
from skcpd._typing import FloatArray, IntArray
from skcpd.base._regression_errors import inflation_across_time, noise_around


@dataclass(frozen=True, eq=False)
class RegressionScan:
    """A regression whose errors are taken to be independent."""

    regression: Regression
    inflation: float = 1.0  # of the statistics, by dependence that no filter takes out

    def whitened(self, bounds: IntArray) -> Self:
        """The scan that allows for the dependence of the errors around those segments."""
        noise = noise_around(self.regression, bounds)
        if self.regression.times is None:
            return type(self)(self.regression.mapped(noise.innovations))
        return type(self)(self.regression, inflation_across_time(self.regression, noise))

    def rarest(self, lows: IntArray, changes: IntArray, highs: IntArray) -> FloatArray:
        """How often chance gives the rarest window around each change, between two rows."""
        n, rarest = len(self.regression.response), np.full(len(changes), np.inf)
        widths = block_widths(n, 0)
        for width in widths[widths > self.regression.changing.shape[1]].tolist():
            starts = np.minimum(np.maximum(changes - width, lows), highs - 2 * width)
            fits = (starts >= lows) & (starts < changes) & (changes < starts + 2 * width)
            if fits.any():
                statistics, ranks, kept = self._scores(starts[fits, None] + np.arange(2 * width))
                expected = expected_exceedances(
                    np.sqrt(statistics / self.inflation), width, n, 0, ranks, kept
                )
                rarest[fits] = np.minimum(rarest[fits], np.where(statistics > 0, expected, np.inf))
        return rarest

    def _scores(self, rows: IntArray) -> tuple[FloatArray, IntArray, FloatArray]:
        """Each window's statistic, its degrees of freedom, and the share left of its contrasts."""
        response, changing, shared = (each[rows] for each in self.regression[:3])
        basis = orthonormal_basis(np.concatenate([changing, shared], axis=-1))
        signs = np.repeat([-1.0, 1], rows.shape[1] // 2)[:, None]
        contrasts = projected_out(basis, signs * orthonormal_basis(changing))
        directions, lengths, _ = np.linalg.svd(contrasts, full_matrices=False)
        is_seen = lengths**2 > COLLINEAR
        ranks = np.maximum(is_seen.sum(axis=-1), 1)
        leverages = np.minimum((basis**2).sum(axis=-1), 1 - COLLINEAR)
        errors = clipped_residuals(basis, response)[..., None]
        scores = directions * is_seen[:, None] * errors
        # With S the scores over their shrinkage by the fit, the statistic is g' (S'S)^-1 g.
        shrinkage = np.sqrt(1 - leverages)[..., None]
        total = (orthonormal_basis(scores / shrinkage) * shrinkage).sum(axis=-2)
        kept = np.maximum((lengths**2).sum(axis=-1) / ranks, COLLINEAR)
        return (total**2).sum(axis=-1), ranks, kept
