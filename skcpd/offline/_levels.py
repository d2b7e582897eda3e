"""Exact searches for the levels of one column, in the data's units."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skcpd._native import widest_build
from skcpd._numerics.criteria import quantile_loss_share
from skcpd._numerics.standardize import approximate_medians, standardize
from skcpd._typing import FloatArray
from skcpd.base import Segmentation, SeriesData
from skcpd.costs import L2Cost
from skcpd.offline._blocks import Run, of_rows, search_in_blocks
from skcpd.offline._cells import search_by_cells, suits_cells
from skcpd.offline._kernels.convex_fpop import search as convex_fpop
from skcpd.offline._partition import partition
from skcpd.offline._shared_means import segment_shared_means

if TYPE_CHECKING:
    from skcpd.offline._kernels.fpop import search as fpop
else:
    fpop = widest_build("skcpd.offline._kernels.fpop.search")

__all__ = [
    "ABSOLUTE_ERROR",
    "SQUARED_ERROR",
    "Loss",
    "fpop",
    "last_segments",
    "segment_means_exactly",
    "try_functional_pruning",
]


class Loss(NamedTuple):
    """The loss of a residual r: r² up to ``threshold``, and ``offset + slope |r|`` beyond."""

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

    def total(self, residuals: FloatArray) -> float:
        """The summed loss of some residuals."""
        sizes, slopes = (
            np.abs(residuals),
            np.where(residuals > 0, self.slope_above, self.slope_below),
        )
        is_near = sizes <= self.threshold
        beyond = self.offset + slopes[~is_near] * sizes[~is_near]
        return float((sizes[is_near] ** 2).sum() + beyond.sum())

    @property
    def bic_share(self) -> float:
        return 1.0 if self.threshold else quantile_loss_share(self.slope_above / 2)


SQUARED_ERROR, ABSOLUTE_ERROR = Loss(np.inf), Loss(0.0, 0.0, 1.0, 1.0)
_PIECES_WORTH_KEEPING = 400  # with more, a search by groups of starts is the faster
_MEAN_PIECES_WORTH_KEEPING = 100  # under the biweight; with more, the search by cells is


def try_functional_pruning(
    data: SeriesData,
    scale: FloatArray,
    penalty: FloatArray,
    loss: Loss,
    most_pieces: float = np.inf,
    n_jobs: int | None = None,
) -> Segmentation | None:
    """The optimum, or None if the search comes to hold more than ``most_pieces``."""
    centre, slopes = approximate_medians(data.values), (loss.slope_above, loss.slope_below)
    is_bounded = loss.threshold < np.inf and not any(slopes)

    def search(start: int, stop: int, _: object) -> Run | None:
        z = standardize(data.values[start:stop], centre, scale, clip=is_bounded)[:, 0]
        weights = None if data.row_scale is None else 1 / data.row_scale[start:stop, 0]
        charges = of_rows(penalty, start, stop)
        if is_bounded and most_pieces == np.inf and suits_cells(charges, loss.threshold):
            found = fpop.segment(z, charges, *loss, np.inf, _MEAN_PIECES_WORTH_KEEPING, weights)
            if found := found or search_by_cells(z, charges, loss.threshold, weights):
                return Run(*found)
        if not any(slopes) or len(charges) > 1:
            found = fpop.segment(z, charges, *loss, most_pieces, np.inf, weights)
        elif charges[0] >= max(slopes) * np.abs(z if weights is None else z * weights).sum():
            # The penalty exceeds the cost of all these rows, so no change can pay.
            found = fpop.segment(z, np.array([np.inf]), *loss, most_pieces, np.inf, weights)
        else:
            found = convex_fpop.segment(
                z, charges[0], loss.threshold, *slopes, most_pieces, weights
            )
        return found and Run(*found)

    if (run := search_in_blocks(search, len(data), n_jobs)) is None:
        return None
    levels, costs = run.segments.T
    levels = centre + scale * levels[:, None]
    return Segmentation(run.changes, levels, float(costs.sum()), final_row=run.last_final)


def segment_means_exactly(
    data: SeriesData, scale: FloatArray, penalty: FloatArray, n_jobs: int | None = None
) -> Segmentation:
    """The optimum under squared error, by whichever search suits the data."""
    settings = data, scale, penalty
    result = try_functional_pruning(*settings, SQUARED_ERROR, _PIECES_WORTH_KEEPING, n_jobs)
    # On smooth data few starts are pruned, and bounds on the running sums cope best with them.
    result = result or segment_shared_means(*settings, 1, n_jobs, None)
    return result or partition(L2Cost().fit(data).segment_model(), *settings, 1, n_jobs)


def last_segments(
    loss: Loss, data: SeriesData, scale: FloatArray, penalty: FloatArray
) -> FloatArray:
    """Compute :attr:`PenalizedProblem.last_segments` for a finite penalty and no row scale."""
    centre = data.values[0]  # a median would have seen the later rows
    z = standardize(data.values, centre, scale, clip=loss.threshold < np.inf)[:, 0]
    table = fpop.last_segments(z, penalty, *loss)
    table[:, 1:] = centre + scale * table[:, 1:]
    return table
