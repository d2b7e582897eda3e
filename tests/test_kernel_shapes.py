"""Kernels index without bounds checks, so arrays that do not agree must be refused on entry."""

from dataclasses import replace

import numpy as np
import pytest
from registry import STEP, each, having

from skcpd import CAPA, PELT, PiecewiseLinear
from skcpd._native.column_sum import ColumnSumScanner, ThresholdedSumScanner
from skcpd._numerics._kernels import differences, medians, pairwise, windows, within_segments
from skcpd.base import SeriesData
from skcpd.base._kernels import contrasts, nested_path, noise_fit, positions, transit
from skcpd.costs._kernels.covariance import CovarianceKernel
from skcpd.costs._kernels.moments import MomentKernel
from skcpd.costs._kernels.weighted import WeightedSquaredErrorKernel
from skcpd.cycles._kernels import likelihood
from skcpd.offline._kernels import episodes, merging, neighbours, partition, shared_means
from skcpd.offline._kernels.convex_fpop import search as convex_fpop
from skcpd.offline._kernels.decafs import search as decafs
from skcpd.offline._kernels.fpop import search as fpop
from skcpd.offline._kernels.lines import scans as line_scans
from skcpd.offline._kernels.lines import search as line_search
from skcpd.online._kernels import baseline_charts, focus
from skcpd.online._kernels.run_length import smoothing
from skcpd.regimes._kernels.warping import warping_distances
from skcpd.stats._kernels.scans.scans import WeightedCusumScan

N = len(STEP)
X, TABLE = STEP, np.column_stack([STEP, -STEP, STEP**2])
ONES, PER_COLUMN, ROWS, TIMES = np.ones(N), np.ones(3), np.arange(N), np.arange(N) * 1.0
BOUNDS, LEVELS, LINKED = np.array([0, 10, 23, N]), np.zeros((3, 3)), np.ones(N, np.uint8)
COST, BIWEIGHT = MomentKernel(TABLE, "squared_error"), (3, 9, 0, 0)
SUMS = noise_fit.segment_sums(X, PER_COLUMN, BOUNDS, 1, None, 3, None)[0]
TOTALS = windows.cumulative(TIMES)
IS_OBSERVED = np.ones((N, 3), dtype=bool)

# Valid calls. Each is then tried with one row too few in each of its arrays in turn.
CALLS = [
    (ColumnSumScanner, np.array([COST] * 3), [IS_OBSERVED]),
    (ThresholdedSumScanner, np.array([COST] * 3), [IS_OBSERVED], *LEVELS),
    (COST.best_split, 0, N, 1, ONES),
    (COST.best_splits, BOUNDS[:-1], BOUNDS[1:], 1, ONES),
    (COST.costs, BOUNDS[:-1], BOUNDS[1:]),
    (differences.block_sums, TABLE, PER_COLUMN, np.ones((N, 3)), 4, 3),
    (differences.count_spikes, [TABLE], PER_COLUMN),
    (medians.deviation_without_ties, [X], ONES, 0.1),
    (medians.spike_heights, X, 1, ONES, 3),
    (pairwise.distance_to_kth_nearest, TIMES, N),
    (within_segments.clipped_rises, X, PER_COLUMN, BOUNDS, 1, 3, ONES),
    (within_segments.spreads, TABLE, LEVELS, BOUNDS),
    (windows.contrasts_at, TOTALS, TOTALS, TOTALS, 1, 3, [ROWS[:5]]),
    (windows.most_disjoint, [TOTALS], None, None, 0, BOUNDS[1:2], ONES[:1], LEVELS[:1, :1].copy()),
    (windows.best_splits, X, TIMES, [np.array([[5, 20]])]),
    (smoothing.unmerge, [np.ones((4, N))], np.ones(2), ROWS, ONES),
    (
        smoothing.smooth,
        [np.ones((3, 2, N))],
        0,
        1,
        np.ones((4, N)),
        np.ones(2),
        PER_COLUMN.copy(),
        np.arange(3),
        np.ones((3, 1)),
    ),
    (contrasts.row_sums, TABLE, [BOUNDS]),
    (contrasts.haar_sums, TABLE, [BOUNDS], 2),
    (contrasts.batch_innovations, [TABLE], PER_COLUMN, 4),
    (positions.level_deviances, X, PER_COLUMN, BOUNDS, 1, 3, 1),
    (positions.shortest_interval, X, N - 1, 0.05),
    (noise_fit.segment_sums, X, PER_COLUMN, BOUNDS, 1, ONES, 3, 1 - LINKED),
    (noise_fit.fit_noise, SUMS, np.array([1, 2]), 3, 1, np.ones(2), np.inf),
    (nested_path.nested_path, LEVELS, LEVELS + 1, BOUNDS, 2, 4, 0.01),
    (transit.rows_in_transit, X, ONES, 1, [np.array([1, 2])], 3),
    (CovarianceKernel, [TABLE], PER_COLUMN),
    (WeightedSquaredErrorKernel, TABLE, np.ones((N, 3))),
    (WeightedCusumScan, X, 3, True, ONES),
    (likelihood.profile, X, LINKED, [BOUNDS], 1, 1),
    (likelihood.best_splits, X, LINKED, BOUNDS[:-1], BOUNDS[1:], 1, 1, 0),
    (warping_distances, X, [BOUNDS]),
    (fpop.segment, X, ONES, *BIWEIGHT, np.inf, np.inf, ONES),
    (fpop.last_segments, X, ONES, *BIWEIGHT),
    (fpop.far_from_level, X, BOUNDS, PER_COLUMN, 3),
    (convex_fpop.segment, X, 5, 0, 1, 1, np.inf, ONES),
    (decafs.find_changes, X, ROWS, 0.5, 1, ONES, 100, 100, 100, False),
    (decafs.follow, X, ROWS, 0.5, 1, [BOUNDS[1:-1]]),
    (episodes.find_episodes, TABLE, ONES, ONES, [ONES], *[PER_COLUMN] * 3, 5, N),
    (line_scans.Fit, TIMES, X, ONES, BOUNDS[1:-1], LINKED[:2]),
    (line_scans.contrast_peaks, TIMES, X, ONES, 1),
    (line_search.Search, TIMES, X, ONES, ROWS, ONES, ONES, -1, np.inf),
    (merging.Boundaries, COST, 1, ONES),
    (neighbours.Windows, [TABLE.T], N),
    (partition.Partition, COST, 1, ONES, None, 1, None),
    (partition.Partition, COST, 1, None, np.zeros(N + 1), 1, None),
    (shared_means.SharedMeans, TABLE, *[PER_COLUMN] * 2, TABLE, ROWS[:3], 3, 1, ONES, None),
    (baseline_charts.advance, 0, *baseline_charts.new_state(3, 1), 0, 1, X, ROWS, TABLE.copy()),
    (focus.advance, *focus.new_state(0, 0, 1, 1, 1, 9, 0, 9), X, ROWS, True, TABLE.copy()),
]


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call[0].__name__)
def test_an_array_that_is_too_short_is_refused(call):
    """An array in a list may have any length."""
    kernel, *listed = call
    arguments = [each[0] if isinstance(each, list) else each for each in listed]
    kernel(*arguments)
    spoilt = [
        [*arguments[:k], argument[:-1], *arguments[k + 1 :]]
        for k, argument in enumerate(listed)
        if isinstance(argument, np.ndarray)
    ]
    for each_call in spoilt or [[arguments[0][:, :-1], *arguments[1:]]]:
        with pytest.raises(ValueError, match="shapes do not agree"):
            kernel(*each_call)


@pytest.mark.parametrize(("start", "stop"), [(-1, 5), (5, N + 1), (9, 3)])
def test_rows_outside_the_series_are_refused(start, stop):
    with pytest.raises(ValueError, match=f"rows {start} to {stop} are not among {N} rows"):
        COST.costs(np.array([start]), np.array([stop]))


@each([*having("penalty"), PELT("normal"), CAPA(), PiecewiseLinear()])
def test_a_problem_refuses_what_belongs_to_another_series(detector):
    problem, short = detector.fit(STEP).get_problem(), SeriesData(STEP[:20, None], 20)
    with pytest.raises((ValueError, IndexError)):
        problem.search(problem.data, problem.scale, np.ones(7))
    with pytest.raises((ValueError, IndexError)):
        replace(problem.segmentation(), signal=None).segment_columns(short)
