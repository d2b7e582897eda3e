"""The exact search for a given number of changes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skcpd._typing import IntArray
from skcpd._utils.progress import progress_reporter, share_of
from skcpd._utils.validation import at_least
from skcpd.base import Segmentation, SeriesData
from skcpd.offline._cost_detector import COST, CostDetector, check_room, total_cost
from skcpd.offline._kernels.partition import Partition

LARGEST_TABLE = 500_000_000  # samples times changes, at 4 bytes each


@dataclass(frozen=True, eq=False)
class NestedSegmentation(Segmentation):
    smaller: list[IntArray] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)


class SegmentNeighborhood(CostDetector):
    """The segmentation with the least total cost for a given number of changes, for any cost.

    Memory grows as samples times changes, and a product above 5 x 10^8 is refused.

    Parameters
    ----------
    cost : str or cost object, default="l2"
        As in :class:`PELT`.
    n_change_points : int, default=1
        The number of changes.
    min_segment_length : int, optional
        The fewest observed rows in a segment. By default the least that the cost allows.
    scale : float, array-like or "auto", default="auto"
        The standard deviation of the noise in each column, for the costs that use one.
    verbose : bool, default=False
        Whether to print progress.

    Attributes
    ----------
    segmentations_ : list of ndarray
        Entry k holds the best k change points, for k from 0 to ``n_change_points``.
    costs_ : ndarray of shape (n_change_points + 1,)
        Their total costs.
    objective_ : float
        The last of those. The other attributes are those of :class:`PELT`, without the penalty.

    Examples
    --------
    >>> from skcpd import SegmentNeighborhood
    >>> SegmentNeighborhood(n_change_points=2).fit([0, 0, 2, 2, 10, 10]).segmentations_[1:]
    [array([4]), array([2, 4])]
    """

    _parameter_constraints = {
        **CostDetector._parameter_constraints,
        "cost": COST,
        "n_change_points": [at_least(0)],
    }

    def __init__(
        self,
        cost: Any = "l2",
        n_change_points: int = 1,
        min_segment_length: int | None = None,
        scale: Any = "auto",
        verbose: bool = False,
    ) -> None:
        self.cost = cost
        self.n_change_points = n_change_points
        self.min_segment_length = min_segment_length
        self.scale = scale
        self.verbose = verbose

    def _search(self, data: SeriesData) -> NestedSegmentation:
        n, count, shortest = len(data), self.n_change_points, self.min_segment_length_
        check_room(n, count, shortest)
        if n * count > LARGEST_TABLE:
            raise ValueError(
                f"{n:,} samples and {count:,} changes need a table of {4e-9 * n * count:.1f} GB; "
                f"the limit is {4e-9 * LARGEST_TABLE:.0f} GB. Use PELT with a penalty, or BinSeg "
                "with n_change_points."
            )
        kernel = self._bind(data, np.atleast_1d(self.scale_))
        progress = progress_reporter("SegmentNeighborhood", self.verbose)
        opening = np.concatenate([[0], np.full(n, np.inf)])
        last_starts = []
        for k in range(count + 1 if count else 0):
            report = share_of(progress, k, count + 1)
            margin = 2.0 * self.cost_.n_parameters_
            opening, last_start = Partition(kernel, shortest, None, opening, margin, report).solve()
            last_starts.append(last_start.astype(np.int32))
            if report:
                report(1)

        found = []
        for k in range(count + 1):
            bounds = [n]
            for layer in range(k, 0, -1):
                bounds.append(last_starts[layer][bounds[-1]])
            found.append(np.array(bounds[:0:-1], dtype=np.int64))
        costs = [total_cost(kernel, np.concatenate([[0], changes, [n]])) for changes in found]
        best = self._describe(data, kernel, found[-1])
        return NestedSegmentation(**vars(best), smaller=found, costs=costs)

    def _store(self, data: SeriesData, result: Segmentation) -> None:
        super()._store(data, result)
        assert isinstance(result, NestedSegmentation)
        self.segmentations_ = [data.positions(changes) for changes in result.smaller]
        self.costs_ = np.array(result.costs)
        self.objective_ = result.costs[-1]
