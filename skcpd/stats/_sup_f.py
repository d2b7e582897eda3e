"""The sup-F test for one break in a regression (Andrews, 1993)."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skcpd._input import Matrix, SeriesData, read_chunk, read_response
from skcpd._numerics.conventions import LONGEST_SPIKE, SIGNIFICANT_Z
from skcpd._numerics.least_squares import Regression, fit_segments, split_gains
from skcpd._numerics.regression_noise import RegressionNoise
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
    weights = RegressionNoise.of_blocks(regression, z[:, 1:], max(LONGEST_SPIKE, needed - 1))
    regression, kept = weights.applied_to(regression), np.flatnonzero(~weights.is_outlier)
    n, q = (
        len(kept),
        int(
            np.linalg.matrix_rank(
                regression.changing / np.abs(regression.changing).max(axis=0).clip(1e-300)
            )
        ),
    )
    needed, freedom = min(needed, n // 2), float(max(n - 2 * q, 1))

    def statistics(regression: Regression) -> FloatArray:
        y, design = regression[:2]
        gains = split_gains(design, y, design)[needed - 1 : n - needed]
        left = fit_segments(regression, np.array([0, n])).cost - gains
        # The rows are in units of the noise, so less than this is an exact fit.
        return gains * max(n - 2 * q, 1) / np.maximum(left, np.finfo(np.float32).eps * n)

    curve = statistics(regression)
    noise = noise_around(regression, np.array([0, needed + curve.argmax(), n]))
    if noise.phi > SIGNIFICANT_Z / np.sqrt(n):
        curve = statistics(regression.mapped(noise.innovations))
        # The error of phi adds to that of the variance.
        freedom = 2 / (
            2 / freedom
            + 4 / (noise.n_free * (1 - noise.persistence) ** 2) / (1 + noise.persistence)
        )
    return data, kept[needed : n - needed + 1], curve, SupF(n, needed, q, freedom)
