"""What the delay model's likelihood says of each change: its saving, place, size and p-value."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, special

from skcpd._numerics.long_run_excess import long_run_excess
from skcpd._typing import FloatArray, IntArray
from skcpd.base import Evidence
from skcpd.cycles._changes import TICKS_OF_BEND
from skcpd.cycles._scatter import Group


def step_sizes(
    y: FloatArray, variances: FloatArray, covariances: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The best size of a step before each row from the second on, and its variance.

    ``covariances`` holds that of each row with the one before. With L the Cholesky factor, the
    whitened indicator of the first k rows is L^-1 1 up to there, and then dies away by the ratios
    of L's two bands. So one backward pass gives its squared length for all k.
    """
    root = linalg.cholesky_banded([variances, np.roll(covariances, -1)], lower=True)
    both = np.column_stack([np.ones(len(y)), y])
    ones = linalg.lapack.dtbtrs(root, both[:, :1], uplo="L")[0][:, 0]
    fades = (root[1, :-1] / root[0, 1:]) ** 2
    bands = np.array([-np.roll(fades, 1), np.ones(len(fades))])
    tails = linalg.lapack.dtbtrs(bands, fades[:, None], uplo="U")[0][:, 0]
    lengths = (ones**2).cumsum()[:-1] + ones[:-1] ** 2 * tails
    with_ones, with_y = linalg.cho_solve_banded((root, True), both).cumsum(axis=0).T
    share = with_ones[:-1] / with_ones[-1]
    information = np.maximum(lengths - share * with_ones[:-1], np.finfo(float).tiny)
    return (share * with_y[-1] - with_y[:-1]) / information, 1 / information


class _Window(NamedTuple):
    """The kept rows between the neighbours of a change, and a step before each but the first."""

    rows: IntArray
    own: int  # the change's place among the steps
    sizes: FloatArray
    variances: FloatArray
    savings: FloatArray

    def size_variance(self) -> float:
        """The error of the size, with that which the unsure position adds."""
        errors = self.variances + (self.sizes - self.sizes[self.own]) ** 2
        return float(special.softmax(self.savings / 2) @ errors)


@dataclass(frozen=True, eq=False)
class KeptCycles:
    """The cycles that are no outliers, in order and in units of ``unit``, under their variances."""

    observed: IntArray  # their numbers among the observed rows
    y: FloatArray
    variances: FloatArray
    covariances: FloatArray
    innovations: FloatArray
    unit: float
    resolution: float

    @classmethod
    def of(cls, groups: list[Group]) -> Self:
        unit, centre = max(g.cycles.scale for g in groups), groups[0].cycles.medians[0]
        parts = []
        for _, observed, cycles in groups:
            estimate, ratio = cycles.maximise()[0], cycles.scale / unit
            innovations = cycles.innovations(estimate)
            # The process variance is vague and often estimated as 0, so its upper bound is taken.
            error = float(np.nan_to_num(cycles.covariance(estimate)[0, 0], posinf=0).clip(0)) ** 0.5
            # Dependence that the model lacks makes every saving too large by one factor.
            factor = ratio**2 * long_run_excess(innovations)
            levels = 2 * ((cycles.medians / 2 - centre / 2) / unit).clip(-1e50, 1e50)
            y = ratio * cycles.y + levels.repeat(np.diff(cycles.bounds))
            total = np.full(len(y), factor * (estimate.process + 2 * error + 2 * estimate.delay))
            linked = -factor * estimate.delay * cycles.linked
            parts.append((observed[~cycles.outliers], y, total, linked, innovations))
        columns = [np.concatenate(each) for each in zip(*parts)]
        observed, y, variances, covariances, innovations = (
            each[columns[0].argsort()] for each in columns
        )
        resolution = groups[0].cycles.resolution / unit
        return cls(observed, y, variances, covariances, innovations, unit, resolution)

    def _windows(self, bounds: IntArray) -> Iterator[_Window]:
        kept = self.observed.searchsorted(bounds)
        for first, split, stop in zip(kept, kept[1:], kept[2:]):
            y = self.y[first:stop] - self.y[first:stop].mean()
            covariances = np.append(0, self.covariances[first + 1 : stop])
            sizes, variances = step_sizes(y, self.variances[first:stop], covariances)
            # The rounding of the stamps alone can bend the sum of the cycles so far.
            is_bent = np.abs(y.cumsum()[:-1]) >= TICKS_OF_BEND * self.resolution
            savings = is_bent * sizes**2 / variances
            yield _Window(self.observed[first:stop], split - first - 1, sizes, variances, savings)

    def evidence(self, bounds: IntArray) -> Iterator[Evidence]:
        for rows, own, _, _, savings in self._windows(bounds):
            # A change may lie anywhere among the outliers between two kept cycles.
            yield Evidence(float(savings[own]), int(rows[0]) + 1, -savings.repeat(np.diff(rows)))

    def tests(self, bounds: IntArray, alpha: float) -> tuple[FloatArray, FloatArray]:
        """Each change's p-value, and half the width of the interval for its size.

        Where delays rule, the savings of neighbouring rows are nearly independent, so Bonferroni's
        bound over all the rows is close. A short side has the heavy tails of single cycles, which
        Student's law with the same kurtosis allows for.
        """
        own = [
            (w.savings[w.own], w.size_variance(), min(w.own + 1, len(w.sizes) - w.own))
            for w in self._windows(bounds)
        ]
        savings, variances, shorter = np.reshape(own, (-1, 3)).T
        excess = max(float(np.mean(self.innovations**4)) - 3, np.finfo(np.float32).eps)
        tails = special.stdtr(4 + 6 * shorter / excess, -np.sqrt(savings))
        pvalues = (2 * len(self.y) * tails).clip(np.finfo(float).tiny, 1)
        return pvalues, -special.ndtri(alpha / 2) * self.unit * np.sqrt(variances)
