"""The searches for breaks in a regression, and for knots at which its lines meet.

Both are exact if no coefficient is shared. Otherwise they alternate with the shared coefficients,
as in Bai and Perron (2003). Slow regressors can then hide a break by taking it up, so each break is
also tried at every row with all coefficients fitted again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from skcpd._input import SeriesData
from skcpd._numerics.conventions import MOST_ROUNDS
from skcpd._numerics.least_squares import (
    COLLINEAR,
    Regression,
    SegmentFit,
    fit_segments,
    split_gains,
    with_shared,
)
from skcpd._numerics.regression_noise import block_length
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd._utils.progress import time_limit
from skcpd.costs import RegressionCost
from skcpd.offline._lines.search import (
    AFFORDABLE_SQUARES,
    Charges,
    Points,
    find_changes,
    find_count,
)
from skcpd.offline._partition import partition
from skcpd.offline._segment_neighborhood import best_changes

_MOST_ENTRIES = 2e7  # in the tables of one round of trying each break at every row
NO_CHANGES = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class BreakSearch:
    """A weighted regression whose first changing column is the intercept.

    If its lines are joined, the second is ``along``, and there is no third.
    """

    regression: Regression
    along: FloatArray | None  # the sorted values that order the rows, if time does not
    is_joined: bool
    min_length: int

    def __len__(self) -> int:
        return len(self.regression.response)

    @property
    def n_parameters(self) -> int:
        """The number that a change adds."""
        return 1 if self.is_joined else int(np.linalg.matrix_rank(self.regression.changing))

    @property
    def is_allowed(self) -> BoolArray:
        """Whether a segment may start at each row. Rows that tie stay together."""
        allowed = np.ones(len(self), dtype=bool)
        if self.along is not None:
            allowed[1:] = np.diff(self.along) > 0
            allowed &= (self.along < self.along[-1]) | (not self.is_joined)
        allowed[: self.min_length] = allowed[max(len(self) - self.min_length + 1, 0) :] = False
        return allowed

    def room(self) -> int:
        """The most changes that the rows can hold."""
        rows = np.flatnonzero(self.is_allowed)
        if self.along is None or self.is_joined:
            return len(rows)
        count = k = 0
        while k < len(rows):
            count, k = count + 1, int(rows.searchsorted(rows[k] + self.min_length))
        return count

    def take(self, rows: slice) -> Self:
        along = None if self.along is None else self.along[rows]
        return replace(self, regression=self.regression.take(rows), along=along)

    def bounds(self, changes: IntArray) -> IntArray:
        return np.concatenate([[0], changes, [len(self)]])

    def fit(self, changes: IntArray) -> SegmentFit:
        if self.is_joined and len(changes):
            return _fit_joined(self.regression, self.bounds(changes))
        return fit_segments(self.regression, self.bounds(changes))

    def solve(self, penalty: float, count: int | None = None) -> IntArray:
        """The changes with the least squared error plus penalties, or the best ``count``."""
        y, _, shared = self.regression[:3]
        if count == 0 or (count is None and not self.is_allowed.any()):
            return NO_CHANGES
        if not shared.size:
            return self._exact(y, penalty, count)

        def objective(changes: IntArray) -> float:
            return self.fit(changes).cost + penalty * len(changes)

        # Short blocks give shared coefficients that no change has distorted.
        length = block_length(self.regression.changing.shape[1])
        blocks = np.linspace(0, len(y), max(len(y) // length, 1) + 1).astype(np.int64)
        starts = self.fit(NO_CHANGES), fit_segments(self.regression, blocks)
        best = min(
            (self._exact(y - shared @ fit.shared, penalty, count) for fit in starts), key=objective
        )
        least = objective(best)
        for _ in range(MOST_ROUNDS):
            again = self._exact(y - shared @ self.fit(best).shared, penalty, count)
            moved = min([again, *self._moves(best, count is None)], key=objective)
            if (lower := objective(moved)) >= least - COLLINEAR * (1 + least):
                break
            best, least = moved, lower
        return best

    def _exact(self, y: FloatArray, penalty: float, count: int | None) -> IntArray:
        """The optimum for a response from which the shared part has been taken."""
        barred = np.where(self.is_allowed, 0, np.inf)
        if self.is_joined:
            return self._exact_knots(y, barred + penalty, count)
        data = SeriesData(np.column_stack([y, self.regression.changing]), len(y))
        model = RegressionCost(fit_intercept=False).fit(data).segment_model(self.min_length)
        scale = np.ones(data.n_columns)
        if count is None:
            penalties = np.array([penalty]) if self.along is None else barred + penalty
            return partition(model, data, scale, penalties, self.min_length).change_points
        progress = time_limit("SegmentedRegressor", "a penalty", count)
        kernel, margin = model.cost.kernel(data, scale), float(model.n_parameters)
        return best_changes(kernel, count, self.min_length, margin, progress, np.append(barred, 0))[
            -1
        ]

    def _exact_knots(self, y: FloatArray, charges: FloatArray, count: int | None) -> IntArray:
        """Rows that tie act as one, with their mean and the sum of their weights."""
        assert self.along is not None
        roots, firsts = self.regression.changing[:, 0], np.unique(self.along, return_index=True)[1]
        weights = np.add.reduceat(roots**2, firsts)
        points = Points(self.along[firsts], np.add.reduceat(roots * y, firsts) / weights, weights)
        kinks = Charges(charges[firsts], np.full(len(firsts), np.inf))
        if count is None:
            return firsts[find_changes(points, kinks, AFFORDABLE_SQUARES)[0].last_rows]
        return firsts[find_count(points, kinks, count)[0].last_rows]

    def _moves(self, changes: IntArray, may_count_vary: bool) -> Iterator[IntArray]:
        """Each change moved to its best row and, if allowed, dropped; and the best one added."""
        q, count = self.regression.changing.shape[1], len(changes) + 1
        width = self.regression.shared.shape[1] + q * count
        if count > MOST_ROUNDS or len(self) * q * width * count > _MOST_ENTRIES:
            return
        fewer = [np.delete(changes, k) for k in range(len(changes))]
        if may_count_vary:
            yield from fewer
        for others in [*fewer, changes] if may_count_vary else fewer:
            gains = np.where(self.is_allowed, np.append(0, self.gains(others)), -1)
            for row in others:
                reach = 0 if self.is_joined else self.min_length - 1
                gains[row - reach : row + reach + 1] = -1
            if gains.max() >= 0:
                yield np.union1d(others, [gains.argmax()])

    def gains(self, others: IntArray) -> FloatArray:
        """What one more change at each row but the first would save."""
        y, changing = self.regression[:2]
        is_after = np.arange(len(y))[:, None] >= others
        if not self.is_joined:
            added = (changing[:, None] * is_after[..., None]).reshape(len(y), -1)
            return split_gains(np.hstack([self.regression.design, added]), y, changing)
        assert self.along is not None
        added = changing[:, :1] * is_after * (self.along[:, None] - self.along[others])
        return split_gains(
            np.hstack([self.regression.design, added]), y, changing[:, :1], self.along
        )


def _fit_joined(regression: Regression, bounds: IntArray) -> SegmentFit:
    """Fit lines that meet at the first row of each segment, by their heights at those knots."""
    roots, n = regression.changing[:, 0], len(regression.response)
    t, targets = (
        regression.changing[:, 1] / roots,
        np.column_stack([regression.response, regression.shared]),
    )
    knots, segments = (
        t[np.minimum(bounds, n - 1)],
        np.repeat(np.arange(len(bounds) - 1), np.diff(bounds)),
    )
    right = roots * (t - knots[segments]) / np.diff(knots)[segments]
    left = roots - right

    def at_knots(of_start: FloatArray, of_end: FloatArray) -> FloatArray:
        starts, ends = (np.add.reduceat(each, bounds[:-1]) for each in (of_start, of_end))
        return np.concatenate([starts[:1], starts[1:] + ends[:-1], ends[-1:]])

    bands = [np.append(0, np.add.reduceat(left * right, bounds[:-1])), at_knots(left**2, right**2)]
    heights = linalg.solveh_banded(
        bands, at_knots(left[:, None] * targets, right[:, None] * targets)
    )
    slopes = np.diff(heights, axis=0) / np.diff(knots)[:, None]
    own = np.stack([heights[:-1] - slopes * knots[:-1, None], slopes], axis=1)
    fitted = left[:, None] * heights[segments] + right[:, None] * heights[segments + 1]
    return with_shared(regression, own, targets - fitted)
