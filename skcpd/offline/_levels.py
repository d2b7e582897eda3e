"""Exact searches for the levels of one column, in the data's units."""

from typing import TYPE_CHECKING

import numpy as np

from skcpd._native import widest_build
from skcpd._native.scanner import CostKernel
from skcpd._numerics.segments import segment_means
from skcpd._numerics.standardize import standardize, typical_row
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.progress import Progress
from skcpd.base import Segmentation
from skcpd.costs._base import MomentKernel
from skcpd.offline._kernels.convex_fpop import search as convex_fpop
from skcpd.offline._kernels.partition import Partition, trace_back

if TYPE_CHECKING:
    from skcpd.offline._kernels.fpop import search as fpop
else:
    fpop = widest_build("skcpd.offline._kernels.fpop.search")

__all__ = ["SQUARED_ERROR", "fpop", "partition", "segment_means_exactly", "try_functional_pruning"]

SQUARED_ERROR = (np.inf, 0.0, 0.0, 0.0)
_PIECES_WORTH_KEEPING = 400  # with more, the search by groups is the faster


def try_functional_pruning(
    values: FloatArray,
    scale: FloatArray,
    penalty: FloatArray,
    loss: tuple[float, float, float, float],
    most_pieces: float = np.inf,
) -> Segmentation | None:
    """The optimum, or None if the search comes to hold more than ``most_pieces``."""
    centre = typical_row(values)
    bounded = np.isfinite(loss[0]) and not any(loss[2:])
    z = standardize(values, centre, scale, clip=bounded)[:, 0]
    reach, _, *slopes = loss
    if not any(slopes) or len(penalty) > 1:
        found = fpop.segment(z, penalty, *loss, most_pieces)
    elif penalty[0] >= max(slopes) * np.abs(z).sum():  # more than the whole series costs
        found = fpop.segment(z, np.array([np.inf]), *loss, most_pieces)
    else:
        found = convex_fpop.segment(z, penalty[0], reach, slopes[0], slopes[1], most_pieces)
    return found and Segmentation(found[0], centre + scale * found[1][:, None], found[2])


def partition(
    kernel: CostKernel, penalty: FloatArray, min_length: int, progress: Progress | None = None
) -> IntArray:
    """The optimal change points for any cost."""
    finite = penalty[np.isfinite(penalty)]
    if not len(finite) or kernel.n_rows < 2 * min_length:
        return np.empty(0, dtype=np.int64)
    margin = min(float(np.median(finite)) / 4, 1e6)
    return trace_back(Partition(kernel, min_length, penalty, None, margin, progress).solve()[1])


def segment_means_exactly(
    values: FloatArray, scale: FloatArray, penalty: FloatArray
) -> Segmentation:
    """The optimum under squared error, by whichever search suits the data."""
    result = try_functional_pruning(values, scale, penalty, SQUARED_ERROR, _PIECES_WORTH_KEEPING)
    if result is not None:
        return result
    kernel = MomentKernel(standardize(values, typical_row(values), scale), "squared_error")
    bounds = np.concatenate([[0], partition(kernel, penalty, 1), [len(values)]])
    cost = float(kernel.costs(bounds[:-1], bounds[1:]).sum())
    return Segmentation(bounds[1:-1], segment_means(values, bounds), cost)
