"""The sup-F test for one break in a regression (Andrews, 1993)."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skcpd._input import Matrix, SeriesData, read_chunk, read_response
from skcpd._numerics.conventions import LONGEST_SPIKE, MOST_ROUNDS, SIGNIFICANT_Z
from skcpd._numerics.least_squares import (
    Regression,
    fit_segments,
    orthonormal_basis,
    split_gains,
)
from skcpd._numerics.regression_noise import RegressionNoise, inflation_by_spread
from skcpd._numerics.standardize import approximate_medians
from skcpd._numerics.tails import discrete_tail
from skcpd._typing import FloatArray, IntArray
from skcpd.base import noise_around

_TRIMMED_SHARE = 0.15  # at each end, as Andrews advises


class SupF(NamedTuple):
    """The null distribution, with the members of a `Procedure` that a result reads."""

    n_rows: int
    min_length: int
    n_parameters: int
    freedom: float
    statistic: str = "F"
    is_gamma: bool = False

    def report(self, gain: float, n: int) -> float:
        return gain

    def asymptotic(self, gain: float, n: int) -> float:
        """The tail of the largest statistic, from the chi-square that is as rare as this F."""
        q = self.n_parameters
        single = max(special.fdtrc(q, self.freedom, gain / q), np.finfo(np.float64).tiny)
        return discrete_tail(float(special.chdtri(q, single)), self.n_rows, self.min_length, q)


def sup_f(
    y: Any, regressors: Matrix, min_length: int | None
) -> tuple[SeriesData, IntArray, FloatArray, SupF]:
    """The series, the observed rows at which it may break, the statistic there, and its null."""
    response = read_response(y, regressors, "change_test")
    index = regressors.index if response.index is None else response.index
    values = np.column_stack([response.values, regressors.values])
    data = read_chunk(Matrix(values, index, None, False, False), None)
    needed = max(min_length or int(_TRIMMED_SHARE * len(data)), data.n_columns + 1)
    if len(data) <= 2 * needed:
        raise ValueError(f"{len(data)} complete row(s) cannot hold two segments of {needed}.")
    z = data.values - approximate_medians(data.values)
    regression = Regression(z[:, 0], np.column_stack([np.ones(len(z)), z[:, 1:]]), z[:, :0])
    longest = max(LONGEST_SPIKE, needed - 1)
    weights = RegressionNoise.of_blocks(regression, z[:, 1:], longest)
    # The fit at the best split shows the noise better than short blocks do.
    weighted, kept = weights.applied_to(regression), np.flatnonzero(~weights.is_outlier)
    split = _best_split(weighted, needed)
    lines = _robust_lines(weighted, split)
    fitted = (regression.changing * lines[(np.arange(len(z)) >= kept[split]) * 1]).sum(axis=1)
    weights = RegressionNoise.of_residuals(z[:, 0], z[:, 0] - fitted, z[:, 1:], longest)
    weighted, kept = weights.applied_to(regression), np.flatnonzero(~weights.is_outlier)

    n, q = len(kept), int(orthonormal_basis(weighted.changing).any(axis=0).sum())
    needed, freedom = min(needed, n // 2), float(max(n - 2 * q, 1))
    bounds = np.array([0, _best_split(weighted, needed), n])
    noise = noise_around(weighted, bounds)
    is_dependent = noise.phi > SIGNIFICANT_Z / np.sqrt(n)
    curve = freedom * _ratios(weighted.mapped(noise.innovations) if is_dependent else weighted)
    curve *= weights.share_in_full
    curve /= inflation_by_spread(weighted, fit_segments(weighted, bounds).residuals)
    if is_dependent:  # the error of the long-run factor adds to that of the variance
        freedom = 2 / (2 / freedom + noise.variance_of_log_factor)
    allowed = slice(needed, n - needed + 1)
    return data, kept[allowed], curve[allowed], SupF(n, needed, q, freedom)


def _robust_lines(regression: Regression, split: int) -> FloatArray:
    """The coefficients before and after a row, which spikes that are still there do not draw."""
    bounds = np.array([0, split, len(regression.response)])
    lines = fit_segments(regression, bounds).changing
    for _ in range(MOST_ROUNDS):  # Huber's weights, from the median size on
        fitted = (regression.changing * np.repeat(lines, np.diff(bounds), axis=0)).sum(axis=1)
        sizes = np.abs(regression.response - fitted)
        roots = np.maximum(sizes, np.median(sizes) or 1) ** -0.5
        lines = fit_segments(regression.weighted(roots), bounds).changing
    return lines


def _ratios(regression: Regression) -> FloatArray:
    """What a break at each row saves, over what it leaves."""
    (y, design), n = regression[:2], len(regression.response)
    gains = np.append(0, split_gains(design, y, design))
    left = fit_segments(regression, np.array([0, n])).cost - gains
    # The rows are in units of the noise, so less than this is an exact fit.
    return gains / np.maximum(left, np.finfo(np.float32).eps * n)


def _best_split(regression: Regression, min_length: int) -> int:
    n = len(regression.response)
    margin = min(min_length, n // 2)
    return margin + int(_ratios(regression)[margin : n - margin + 1].argmax())
