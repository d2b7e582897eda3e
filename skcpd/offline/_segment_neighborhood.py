"""The exact search for a given number of changes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skcpd._native.scanner import CostKernel
from skcpd._typing import FloatArray, IntArray, Scale
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.progress import Progress, progress_reporter, share_of, time_limit
from skcpd._utils.validation import SCALES, at_least
from skcpd.base import (
    BaseDetector,
    Segmentation,
    SeriesData,
    learn_scale,
    search_scale,
    weighted_fit,
)
from skcpd.costs import BaseCost, CostModel
from skcpd.offline._cost_search import (
    COST_CONSTRAINTS,
    check_room,
    fit_cost,
    make_cost,
    uses_every_cell,
)
from skcpd.offline._partition import Partition
from skcpd.offline._pelt import weighted_scale

LARGEST_TABLE = 500_000_000  # samples times changes, at 4 bytes each
# Groups of starts merge only when this far above the optimum. It affects the speed alone.
_MARGIN_PER_PARAMETER = 2.0
_TIE = 1e-9  # among costs this close, the earliest change wins


@dataclass(frozen=True, eq=False)
class NestedSegmentation(Segmentation):
    smaller: list[IntArray] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)

    def _own_attributes(self, data: SeriesData) -> dict[str, Any]:
        return {
            "segmentations_": [data.positions(changes).copy() for changes in self.smaller],
            "costs_": np.array(self.costs),
            "objective_": self.costs[-1],
        }


@with_shared_entries
class SegmentNeighborhood(BaseDetector):
    """The segmentation with the least total cost for a given number of changes, for any cost.

    Memory grows as samples times changes, and a product above 5 x 10^8 is refused. So is a
    search that would take over an hour, unless ``verbose`` is set.

    Parameters
    ----------
    {cost}
    n_change_points : int, default=1
        The number of changes.
    {min_segment_length}
    {scale}
    {verbose}

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    segmentations_ : list of ndarray
        Entry k holds the best k change points, for k from 0 to ``n_change_points``.
    costs_ : ndarray of shape (n_change_points + 1,)
        Their total costs.
    objective_ : float
        The last of those.
    {cost_}

    See Also
    --------
    PELT : A penalty in place of a number.
    BinSeg : Faster for many changes, but not exact.

    References
    ----------
    Auger, I. E. and Lawrence, C. E. (1989). Algorithms for the optimal identification of segment
    neighborhoods. *Bulletin of Mathematical Biology* 51, 39-54.

    Examples
    --------
    >>> from skcpd import SegmentNeighborhood
    >>> SegmentNeighborhood(n_change_points=2).fit([0, 0, 2, 2, 10, 10]).segmentations_[1:]
    [array([4]), array([2, 4])]
    """

    _multivariate = True
    fit, _takes_weights = weighted_fit, True
    _parameter_constraints = {**COST_CONSTRAINTS, "n_change_points": [at_least(0)], "scale": SCALES}

    def __init__(
        self,
        cost: str | BaseCost = "l2",
        n_change_points: int = 1,
        min_segment_length: int | None = None,
        scale: Scale = "auto",
        verbose: bool = False,
    ) -> None:
        self.cost = cost
        self.n_change_points = n_change_points
        self.min_segment_length = min_segment_length
        self.scale = scale
        self.verbose = verbose

    def takes_missing_cells(self) -> bool:
        """Whether the detector uses the rows that lack some of their values."""
        return uses_every_cell(self, make_cost(self.cost))

    def _learn(self, data: SeriesData) -> None:
        self.cost_, self.min_segment_length_ = fit_cost(
            make_cost(self.cost), data, self.min_segment_length
        )
        self.scale_ = learn_scale(self.scale, self._segment_model(data), data)

    def _segment_model(self, data: SeriesData) -> CostModel:
        return self.cost_.segment_model(self.min_segment_length_)

    def _tune_settings(self, data: SeriesData) -> None:
        if data.n_columns > 1 and isinstance(self.scale, str):
            self.scale_ = weighted_scale(data, self._segment_model(data), search_scale(self, data))

    def _search(self, data: SeriesData) -> NestedSegmentation:
        n, count, shortest = len(data), self.n_change_points, self.min_segment_length_
        check_room(n, count, shortest)
        if n * count > LARGEST_TABLE:
            raise ValueError(
                f"{n:,} samples and {count:,} changes need a table of {4e-9 * n * count:.1f} GB; "
                f"the limit is {4e-9 * LARGEST_TABLE:.0f} GB. Use PELT with a penalty, or BinSeg "
                "with n_change_points."
            )
        cost, scale = self._segment_model(data).cost, search_scale(self, data)
        kernel = cost.kernel(data, scale)
        progress = progress_reporter("SegmentNeighborhood", self.verbose)
        progress = progress or time_limit(
            "SegmentNeighborhood", "BinSeg with n_change_points", count
        )
        found = [np.empty(0, dtype=np.int64)]
        if count:
            margin = _MARGIN_PER_PARAMETER * self.cost_.n_parameters_
            found += best_changes(kernel, count, shortest, margin, progress)
        costs = [
            float(kernel.costs(np.append(0, changes), np.append(changes, n)).sum())
            for changes in found
        ]
        best = cost.segmentation(data, scale, kernel, found[-1])
        return NestedSegmentation(**vars(best), smaller=found, costs=costs)


def best_changes(
    kernel: CostKernel,
    count: int,
    shortest: int,
    margin: float,
    progress: Progress | None,
    barred: FloatArray | float = 0.0,
) -> list[IntArray]:
    """Find the optimal changes for each number of them from 1 to ``count``.

    A first segment starts at 0 and a last one ends at n, so those need one sweep each. Only the
    segments between them need a search. ``barred`` is infinite at the rows that cannot be changes.
    """
    n = kernel.n_rows
    ends = kernel.clipped_window_costs(n)
    heads, tails = np.append(np.inf, ends[:n]), np.append(ends[n - 1 :], np.inf)
    heads[:shortest] = tails[n - shortest + 1 :] = np.inf
    last_starts: list[np.ndarray] = []
    best, found = heads, []  # best[t]: the least cost of the rows before t
    for k in range(1, count + 1):
        best = best + barred
        totals = best + tails
        changes = [int(np.argmax(totals <= totals.min() + _TIE))]
        for last_start in reversed(last_starts):
            changes.append(int(last_start[changes[-1]]))
        found.append(np.array(changes[::-1], dtype=np.int64))
        if k < count:
            report = share_of(progress, k - 1, count)
            best, last_start = Partition(kernel, shortest, None, best, margin, report).solve()
            last_starts.append(last_start.astype(np.int32))
        if progress:
            progress(k / count)
    return found
