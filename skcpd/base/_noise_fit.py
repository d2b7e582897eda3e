"""The noise around a segmentation: white, AR(1), or slow under a white part.

Each kind is fitted by maximum likelihood, and Schwarz's criterion chooses among them. The
likelihood is in `_kernels/noise_fit.pyx`.
"""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from skcpd._native import widest_build
from skcpd._numerics.criteria import CRITERIA, short_series_threshold
from skcpd._typing import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from skcpd.base._kernels import noise_fit as kernel
    from skcpd.base._kernels.transit import rows_in_transit
else:
    rows_in_transit = widest_build("skcpd.base._kernels.transit").rows_in_transit
    kernel = widest_build("skcpd.base._kernels.noise_fit")

# A step may take some 1, 4 or 16 rows either side of its middle.
_SPANS = np.array([1, 4, 16])
_FAR = 3.5  # standard deviations of the differences over such a span
_CLIP = 10.0  # scales from its level; what a row that is not left out counts for at most
SLOW_PARAMETERS = 2.0  # slow noise has a share and a memory


class NoiseFit(NamedTuple):
    """The fitted noise. The fields share one shape, such as (n_candidates, n_columns)."""

    deviance: FloatArray  # minus twice the log-likelihood, plus the charge for the noise
    level_charge: FloatArray  # what that rises by if the steps are integrated out
    share: FloatArray  # how much of the recent past a row repeats; 0 if the noise is white
    persistence: FloatArray  # the ratio of each autocorrelation to the one before
    phi: FloatArray  # the autocorrelation at lag 1
    variance: FloatArray
    long_run: FloatArray  # the sum of all autocovariances
    slow_gain: FloatArray  # by how much slower noise would lower the deviance, if it were free

    @classmethod
    def of_columns(cls, tables: list[FloatArray]) -> Self:
        """Join what `ColumnSums.fit` returns for each column."""
        return cls(*np.array(tables).T)

    def at(self, candidate: int) -> Self:
        return type(self)(*[field[candidate] for field in self])


class ColumnSums(NamedTuple):
    """All that the likelihood needs of one column, by segment and in units of its scale."""

    table: FloatArray
    means: FloatArray
    weights: FloatArray

    @classmethod
    def of(
        cls,
        x: FloatArray,
        levels: FloatArray,
        bounds: IntArray,
        scale: float,
        row_scale: FloatArray | None = None,
        resists_outliers: bool = False,
        skipped: BoolArray | None = None,
    ) -> Self:
        """Sum a column without its spikes, and without the rows in the middle of a fast move.

        A step that takes a few rows then counts as one jump, and not as a stair for each row.
        A model that leaves out rows by itself names them in ``skipped``.
        """
        x = np.ascontiguousarray(x)
        if skipped is None:
            skipped = rows_in_transit(x, row_scale, scale, _SPANS, _FAR).view(bool)
        limit = _CLIP if resists_outliers else np.inf
        return cls(
            *kernel.segment_sums(x, levels, bounds, scale, row_scale, limit, skipped.view(np.uint8))
        )

    def fit(
        self,
        charges: FloatArray,
        stages: IntArray | None = None,
        n_stages: int = 1,
        patience: float = np.inf,
    ) -> FloatArray:
        """Fit the noise at each stage of a nested path, or else around these segments alone.

        The scale comes from differences, so no noise of these kinds has smaller innovations.
        """
        if stages is None:
            stages = np.ones(len(self.means) - 1, dtype=np.int64)
        return kernel.fit_noise(self.table, stages, n_stages, 1, charges, patience)


def noise_charges(n_rows: int, slow_charge: float) -> FloatArray:
    """The charges for AR(1) noise and for slow noise, which counts as so many parameters.

    A parameter costs half as much as a change, which has two.
    """
    each = max(CRITERIA["bic"](n_rows, 1), short_series_threshold(n_rows)) / 2
    return np.array([each, slow_charge * each])


def fit_residuals(
    z: FloatArray, bounds: IntArray, slow_charge: float = SLOW_PARAMETERS
) -> NoiseFit:
    """Fit the noise of each column of residuals, around a level of its own in each segment."""
    zeros, stays = np.zeros(len(bounds) - 1), np.ones(len(bounds) - 2, dtype=np.int64)
    sums = (kernel.segment_sums(x, zeros, bounds, 1, None, np.inf, None)[0] for x in z.T)
    charges = noise_charges(len(z), slow_charge)
    tables = [kernel.fit_noise(each, stays, 1, 0, charges, np.inf) for each in sums]
    return NoiseFit.of_columns(tables).at(0)
