"""The scan for a change in a regression: a score test between the two halves of each window.

Each window is fitted on its own, so that a change elsewhere cannot show in it. The scores are
divided by their own squares (White, 1980), which allows for tails and for unequal spread.
"""

from dataclasses import dataclass
from itertools import pairwise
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
from skcpd.base._scan_noise import ScanNoise


@dataclass(frozen=True, eq=False)
class RegressionScan:
    """A regression whose errors are taken to be independent."""

    regression: Regression

    def whitened(self, bounds: IntArray) -> Self:
        """The scan that allows for the dependence of the errors around those segments."""
        response, changing, shared = self.regression
        design = np.column_stack([changing, shared])
        bases = [orthonormal_basis(design[start:stop]) for start, stop in pairwise(bounds)]
        parts = map(clipped_residuals, bases, np.split(response, bounds[1:-1]))
        residuals = np.concatenate(list(parts))
        rank = sum(int(basis.any(axis=0).sum()) for basis in bases)
        noise = ScanNoise.of_residuals(residuals / (residuals.std() or 1), rank + len(bases) - 1)
        return type(self)(Regression(*map(noise.innovations, self.regression)))

    def rarest(self, lows: IntArray, changes: IntArray, highs: IntArray) -> FloatArray:
        """How often chance gives the rarest window around each change, between two rows."""
        n, rarest = len(self.regression.response), np.full(len(changes), np.inf)
        widths = block_widths(n, 0)
        for width in widths[widths > self.regression.changing.shape[1]].tolist():
            starts = np.minimum(np.maximum(changes - width, lows), highs - 2 * width)
            fits = (starts >= lows) & (starts < changes) & (changes < starts + 2 * width)
            if fits.any():
                statistics, ranks, kept = self._scores(starts[fits, None] + np.arange(2 * width))
                expected = expected_exceedances(np.sqrt(statistics), width, n, 0, ranks, kept)
                rarest[fits] = np.minimum(rarest[fits], np.where(statistics > 0, expected, np.inf))
        return rarest

    def _scores(self, rows: IntArray) -> tuple[FloatArray, IntArray, FloatArray]:
        """Each window's statistic, its degrees of freedom, and the share of its contrasts that the
        regressors do not explain."""
        response, changing, shared = (each[rows] for each in self.regression)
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
