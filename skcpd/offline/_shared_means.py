"""The exact search under squared error for several columns."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from skcpd._native import widest_build
from skcpd._numerics.segments import segment_means
from skcpd._numerics.standardize import standardize
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.progress import Progress
from skcpd.base import Segmentation, SeriesData
from skcpd.offline._blocks import Run, of_rows, search_in_blocks
from skcpd.offline._kernels.partition import trace_back

if TYPE_CHECKING:
    from skcpd.offline._kernels.shared_means import SharedMeans
else:
    SharedMeans = widest_build("skcpd.offline._kernels.shared_means").SharedMeans

# The kernel subtracts running sums. Within these, their rounding error stays under about 1e-5.
_WIDEST_RANGE = 1e5  # in scales
_WIDEST_SCALE_RATIO = 1e3  # between the rows of a column
_LARGEST_OFFSET = 1e11  # in scales
_HUGE = 1e290
_SIDE_BY_SIDE = 64  # rows
_ISOLATING_CHANGES = 3  # so many part two neighbouring rows from each other and the rest


def segment_shared_means(
    data: SeriesData,
    scale: FloatArray,
    penalty: FloatArray,
    min_length: int,
    n_jobs: int | None,
    progress: Progress | None,
) -> Segmentation | None:
    """The optimum, or None if the values lie too far apart for this search."""
    result = _solve(data, scale, penalty, min_length, n_jobs, progress)
    if result is not None or min_length > 1 or len(penalty) > 1:
        return result
    # A wild reading is set apart in every optimum, so the stretches between can be solved alone.
    starts = _certain_changes(data, scale, penalty[0])
    changes, levels, cost = [starts], [], 0.0
    for start, stop in pairwise([0, *starts, len(data)]):
        part = _solve(data.take(np.arange(start, stop)), scale, penalty, 1, n_jobs, None)
        if part is None or part.cost is None:
            return None
        changes.append(start + part.change_points)
        levels.append(part.levels)
        cost += part.cost
    return Segmentation(np.sort(np.concatenate(changes)), np.vstack(levels), cost)


def _solve(
    data: SeriesData,
    scale: FloatArray,
    penalty: FloatArray,
    min_length: int,
    n_jobs: int | None,
    progress: Progress | None,
) -> Segmentation | None:
    values, row_scale = np.ascontiguousarray(data.values), data.row_scale
    low, high = (np.nan_to_num(_over_rows(each, values) / 2) for each in (np.fmin, np.fmax))
    is_weighted = (
        np.isnan(values).any(axis=0) if data.has_missing_cells else np.zeros(len(scale), dtype=bool)
    )
    finest = scale
    if row_scale is not None:
        smallest, largest = row_scale.min(axis=0), row_scale.max(axis=0)
        if (largest > _WIDEST_SCALE_RATIO * smallest).any():
            return None
        is_weighted, finest = is_weighted | (smallest != 1) | (largest != 1), scale * smallest
    if ((high - low) / _WIDEST_RANGE > finest).any() or not _is_ordinary(low, high, finest):
        return None
    order, n_plain = np.argsort(is_weighted, kind="stable"), int((~is_weighted).sum())

    def solver(start: int, stop: int, progress: Progress | None) -> SharedMeans:
        rows = None if row_scale is None else row_scale[start:stop]
        series = values[start:stop], low + high, scale, rows, order, n_plain
        return SharedMeans(*series, min_length, of_rows(penalty, start, stop), progress)

    def search(start: int, stop: int, progress: Progress | None) -> Run:
        part = solver(start, stop, progress)
        return Run.of_changes(trace_back(part.solve()), part.last_certain_change())

    may_change = np.isfinite(penalty).any() and len(data) >= 2 * min_length
    run = search_in_blocks(search, len(data), n_jobs, progress) if may_change else None
    changes = run.changes if run else np.empty(0, dtype=np.int64)
    bounds = np.concatenate([[0], changes, [len(data)]])
    levels = segment_means(values, bounds, row_scale)
    cost = solver(0, len(data), None).cost(bounds, levels)
    return Segmentation(changes, levels, cost, final_row=run.last_final if run else 0)


def _over_rows(extreme: np.ufunc, values: FloatArray) -> FloatArray:
    """The extreme of each column. NumPy is slow over short rows, so many are laid side by side."""
    n_whole, width = len(values) // _SIDE_BY_SIDE * _SIDE_BY_SIDE, values.shape[1]
    if not n_whole:
        return extreme.reduce(values)
    partial = extreme.reduce(values[:n_whole].reshape(-1, _SIDE_BY_SIDE * width))
    return extreme.reduce(np.vstack([partial.reshape(-1, width), values[n_whole:]]))


def _is_ordinary(low: FloatArray, high: FloatArray, scale: FloatArray) -> bool:
    """Whether sums and reciprocals stay finite, and a mean is rounded by far less than a scale."""
    magnitude = np.maximum(-low, high)
    is_precise = magnitude / _LARGEST_OFFSET < scale
    return bool((is_precise & (magnitude < _HUGE) & (scale > 1 / _HUGE)).all())


def _certain_changes(data: SeriesData, scale: FloatArray, penalty: float) -> IntArray:
    """The wild jumps at which one segment of two rows costs more than setting both apart."""
    unit = np.broadcast_to(data.local(scale), data.values.shape)
    jumps = standardize(data.values[1:], data.values[:-1], np.hypot(unit[1:], unit[:-1]), clip=True)
    least = max(_ISOLATING_CHANGES * penalty, _WIDEST_RANGE)
    return np.flatnonzero(np.nansum(jumps**2, axis=1) > least) + 1
