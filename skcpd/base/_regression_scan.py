"""The scan for a change in a regression: a score test between the two halves of each window.

Each window is fitted on its own, so that a change elsewhere cannot show in it. The scores are
divided by their own squares (White, 1980), which allows for tails and for unequal spread.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcpd._numerics.conventions import FEWEST_ROWS, NOTABLE_RATIO
from skcpd._numerics.least_squares import (
    COLLINEAR,
    Regression,
    clipped_residuals,
    fit_segments,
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
    scale: float = np.inf  # of the errors, where it is known

    def scaled(self, bounds: IntArray) -> Self:
        """The scan that knows the size of the errors around those segments."""
        fit, n = fit_segments(self.regression, bounds), len(self.regression.response)
        freedom = n - fit.changing.size - fit.shared.size
        scale = np.sqrt(fit.cost / freedom) if freedom >= FEWEST_ROWS else np.inf
        return replace(self, scale=max(scale, COLLINEAR * np.abs(self.regression.response).max()))

    def whitened(self, bounds: IntArray) -> Self:
        """The scan that allows for the dependence of the errors around those segments."""
        noise = noise_around(self.regression, bounds)
        if self.regression.times is None:
            scan = type(self)(self.regression.mapped(noise.innovations))
        else:
            scan = type(self)(self.regression, inflation_across_time(self.regression, noise))
        return scan.scaled(bounds)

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
        statistics = (total**2).sum(axis=-1)
        if 0 < self.scale < np.inf:
            wald = self._wald(basis, directions * is_seen[:, None], response)
            statistics = np.maximum(statistics, wald)
        return statistics, ranks, kept

    def _wald(self, basis: FloatArray, directions: FloatArray, response: FloatArray) -> FloatArray:
        """Each window's Wald statistic, which unlike the score is not bounded by its rows.

        The size of each error has a floor from ``scale``, as few rows can fit well by chance.
        """
        both = np.concatenate([basis, directions], axis=-1)
        shrinkage = np.sqrt(np.maximum(1 - (both**2).sum(axis=-1), COLLINEAR))[..., None]
        sizes = np.abs(projected_out(both, response[..., None])) / shrinkage
        sizes = np.maximum(sizes, NOTABLE_RATIO * self.scale)
        total = (orthonormal_basis(directions * sizes) * response[..., None] / sizes).sum(axis=-2)
        return (total**2).sum(axis=-1)
