"""The exact penalised search, for any cost."""

import threading
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from skcpd._native import widest_build
from skcpd._native.scanner import CostKernel
from skcpd._typing import FloatArray
from skcpd._utils.progress import Progress, time_limit
from skcpd.base import Segmentation, SeriesData
from skcpd.costs import CostModel
from skcpd.offline._blocks import Run, of_rows, search_in_blocks
from skcpd.offline._kernels.partition import trace_back

if TYPE_CHECKING:
    from skcpd.offline._kernels.partition import Partition
else:
    Partition = widest_build("skcpd.offline._kernels.partition").Partition

__all__ = ["Partition", "partition"]

# Groups of starts merge only when this far above the optimum. It affects the speed alone.
_MARGIN_SHARE, _LARGEST_MARGIN = 0.125, 1e6
_LINEAR_SEARCHES = 'PELT("empirical") or SlidingWindow'
_N_SAMPLES, _SAMPLED_ROWS = 5, 3000


def partition(
    model: CostModel,
    data: SeriesData,
    scale: FloatArray,
    penalty: FloatArray,
    min_length: int,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> Segmentation:
    """The optimum, under the model's cost."""
    cost = model.cost

    @cache
    def kernel_of(_thread: int) -> CostKernel:
        """A kernel holds work space, so threads cannot share one."""
        return cost.kernel(data, scale)

    kernel, finite = kernel_of(threading.get_ident()), penalty[np.isfinite(penalty)]
    if not len(finite) or len(data) < 2 * min_length:
        return cost.segmentation(data, scale, kernel, np.empty(0, dtype=np.int64))
    margin = min(float(np.median(finite)) * _MARGIN_SHARE, _LARGEST_MARGIN)

    def solve(own: CostKernel, start: int, stop: int, progress: Progress | None = None) -> Run:
        charges = of_rows(penalty, start, stop)
        solver = Partition(own, min_length, charges, None, margin, progress, start, stop)
        return Run.of_changes(trace_back(solver.solve()[1]), solver.last_certain_change())

    def search(start: int, stop: int, progress: Progress | None) -> Run:
        return solve(kernel_of(threading.get_ident()), start, stop, progress)

    def is_quiet_throughout() -> bool:
        """Changes end the quadratic growth, so a quiet start may say little of the rest."""
        spare, length = cost.kernel(data, scale), min(_SAMPLED_ROWS, len(data))
        starts = np.linspace(0, len(data) - length, _N_SAMPLES).astype(np.int64)
        return not any(len(solve(spare, start, start + length).changes) for start in starts)

    if kernel.superadditive and not kernel.pairwise:
        run = search_in_blocks(search, len(data), n_jobs, progress)
    else:
        is_typical = is_quiet_throughout if kernel.superadditive else lambda: True
        progress = progress or time_limit("PELT", _LINEAR_SEARCHES, is_typical=is_typical)
        run = search(0, len(data), progress)
    assert run is not None
    return replace(cost.segmentation(data, scale, kernel, run.changes), final_row=run.last_final)
