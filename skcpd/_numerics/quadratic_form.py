"""What a split saves in several columns together, where there is no change.

With S the long-run covariance of the columns' noise, the saving is a sum of independent
chi-squares, weighted by the eigenvalues of S. Its tail is close to that of one chi-square with the
same three moments (Pearson, 1959; Imhof, 1961), and those need only the traces of S, S² and S³.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from skcpd._numerics.conventions import SIGNIFICANT_Z
from skcpd._typing import FloatArray

_MOST_COLUMNS = 512  # in a wider table, so many columns stand for all
# Along the series, a larger chi-square crosses its threshold more often for the same tail: about
# as the root of its degrees of freedom, up to this many times (Csorgo and Horvath, 1997).
_MOST_CROSSINGS = 3.0
_TINY = 1e-300


class Spectrum(NamedTuple):
    """The sums of the eigenvalues, of their squares and of their cubes."""

    first: float
    second: float
    third: float

    @classmethod
    def of_independent(cls, variances: FloatArray) -> "Spectrum":
        return cls(*(float((variances**power).sum()) for power in (1, 2, 3)))

    @classmethod
    def from_sample(
        cls, sample: FloatArray, variances: FloatArray, n_fitted: int = 0
    ) -> "Spectrum":
        """The spectrum for these variances and the correlation of a sample with gaps.

        Its rows are independent, but for the means of ``n_fitted`` groups that were taken off.
        """
        alone, width = cls.of_independent(variances), len(variances)
        if width > _MOST_COLUMNS:
            chosen = np.linspace(0, width - 1, _MOST_COLUMNS).astype(np.int64)
            sample, variances = sample[:, chosen], variances[chosen]
        correlation, counts = pairwise_correlation(sample)
        np.fill_diagonal(correlation, 0)
        # Between independent columns, a correlation from m rows has a mean square of 1 / m.
        chance = np.where(
            correlation == 0, 0, 1 / np.maximum(counts - np.minimum(n_fitted, counts / 2), 2)
        )
        squares = (correlation**2 - chance) / (1 - chance)
        pairs = float(variances @ squares @ variances)
        if pairs <= SIGNIFICANT_Z * 2 * math.sqrt(variances**2 @ chance**2 @ variances**2):
            return alone
        weighted, by_chance = correlation * variances, chance * variances
        triples = ((weighted @ weighted) * weighted.T).sum()
        triples -= ((by_chance @ by_chance) * variances[:, None] * (correlation != 0)).sum()
        ratio = width / len(variances)
        excess = 3 * ratio**2 * (variances**2 @ squares @ variances) + ratio**3 * triples
        return cls(alone.first, alone.second + ratio**2 * pairs, alone.third + float(excess))

    def repeated(self, times: float) -> Self:
        """The spectrum in which each eigenvalue occurs so many times."""
        return type(self)(*(times * total for total in self))

    def scaled(self, factor: float) -> Self:
        return type(self)(factor * self.first, factor**2 * self.second, factor**3 * self.third)

    def threshold(self, single: float, n_parameters: float = 1) -> float:
        """The saving that is as rare as ``single`` is in one column with so many parameters."""
        if self.second < _TINY:
            return 0.0
        third = min(max(self.third, self.second**2 / self.first), self.second**1.5)
        weight = third / self.second
        degrees_of_freedom = self.second / weight**2
        crossings = min(math.sqrt(max(degrees_of_freedom / n_parameters, 1)), _MOST_CROSSINGS)
        tail = max(special.chdtrc(n_parameters, single) / crossings, _TINY)
        quantile = float(special.chdtri(degrees_of_freedom, tail))
        return self.first + weight * (quantile - degrees_of_freedom)


def pairwise_correlation(sample: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The correlation around zero of each pair of columns, and the rows that each shares."""
    is_observed = ~np.isnan(sample)
    if is_observed.all():
        products = sample.T @ sample
        squares, counts = np.diag(products)[None], np.full(products.shape, float(len(sample)))
    else:
        sample, mask = np.where(is_observed, sample, 0), is_observed.astype(np.float64)
        products, squares, counts = sample.T @ sample, mask.T @ sample**2, mask.T @ mask
    norms = np.sqrt(squares) * np.sqrt(squares.T)
    return np.where(counts > 2, products / np.maximum(norms, _TINY), 0), counts
