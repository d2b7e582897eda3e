"""Exact searches for the levels of one column, in the data's units."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skcpd._native import widest_build
from skcpd._native.scanner import CostKernel
from skcpd._numerics.criteria import quantile_loss_share
from skcpd._numerics.standardize import approximate_medians, standardize
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.progress import Progress
from skcpd.base import Segmentation, SeriesData
from skcpd.costs import L2Cost
from skcpd.offline._kernels.convex_fpop import search as convex_fpop
from skcpd.offline._kernels.partition import Partition, trace_back

if TYPE_CHECKING:
    from skcpd.offline._kernels.fpop import search as fpop
else:
    fpop = widest_build("skcpd.offline._kernels.fpop.search")

__all__ = [
    "SQUARED_ERROR",
    "Loss",
    "fpop",
    "partition",
    "segment_means_exactly",
    "try_functional_pruning",
]


class Loss(NamedTuple):
    """Of a residual r: r² up to ``threshold``, and ``offset + slope |r|`` beyond it."""

    threshold: float
    offset: float = 0.0
    slope_above: float = 0.0
    slope_below: float = 0.0

    def of(self, residual: float) -> float:
        """The loss of a positive residual, or a negative one if that is larger."""
        slope = max(self.slope_above, self.slope_below)
        if residual <= self.threshold:
            return residual * residual
        return self.offset + (slope * residual if slope else 0.0)

    @property
    def bic_share(self) -> float:
        return 1.0 if self.threshold else quantile_loss_share(self.slope_above / 2)


SQUARED_ERROR = Loss(np.inf)
# Groups of starts merge only when this far above the optimum. It affects the speed alone.
_MARGIN_SHARE, _LARGEST_MARGIN = 0.25, 1e6
_PIECES_WORTH_KEEPING = 400  # with more, the search by groups is the faster


def try_functional_pruning(
    data: SeriesData,
    scale: FloatArray,
    penalty: FloatArray,
    loss: Loss,
    most_pieces: float = np.inf,
) -> Segmentation | None:
    """The optimum, or None if the search comes to hold more than ``most_pieces``."""
    values, weights = data.values, None if data.row_scale is None else 1 / data.row_scale[:, 0]
    centre = approximate_medians(values)
    slopes = loss.slope_above, loss.slope_below
    z = standardize(values, centre, scale, clip=loss.threshold < np.inf and not any(slopes))[:, 0]
    if not any(slopes) or len(penalty) > 1:
        found = fpop.segment(z, penalty, *loss, most_pieces, weights)
    elif (
        penalty[0] >= max(slopes) * np.abs(z if weights is None else z * weights).sum()
    ):  # more than the whole series costs
        found = fpop.segment(z, np.array([np.inf]), *loss, most_pieces, weights)
    else:
        found = convex_fpop.segment(z, penalty[0], loss.threshold, *slopes, most_pieces, weights)
    return found and Segmentation(found[0], centre + scale * found[1][:, None], found[2])


def partition(
    kernel: CostKernel, penalty: FloatArray, min_length: int, progress: Progress | None = None
) -> IntArray:
    """The optimal change points for any cost."""
    finite = penalty[np.isfinite(penalty)]
    if not len(finite) or kernel.n_rows < 2 * min_length:
        return np.empty(0, dtype=np.int64)
    margin = min(float(np.median(finite)) * _MARGIN_SHARE, _LARGEST_MARGIN)
    return trace_back(Partition(kernel, min_length, penalty, None, margin, progress).solve()[1])


def segment_means_exactly(data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
    """The optimum under squared error, by whichever search suits the data."""
    result = try_functional_pruning(data, scale, penalty, SQUARED_ERROR, _PIECES_WORTH_KEEPING)
    if result is not None:
        return result
    cost = L2Cost().fit(data).segment_model().cost
    kernel = cost.kernel(data, scale)
    return cost.segmentation(data, scale, kernel, partition(kernel, penalty, 1))
