"""The inflation of BIC for constant levels, found by merging them without another search.

Dependent noise needs BIC times its long-run variance. That shows only in the residuals of a good
segmentation, while one that is too fine hides it. So the changes that do not save the inflated BIC
are merged away, again and again, until all that remain do.

Each merge turns a change into noise, and on a level that wanders this would not end until none was
left. Two kinds of change are therefore kept: those that together explain most of the series, and
abrupt ones.
"""

from typing import NamedTuple

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.abrupt import abrupt_moves
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._noise import SIGNIFICANT_Z
from skcpd.base._penalty.inflation import (
    FEWEST_ROWS_IN_BATCHES,
    Inflation,
    ResidualSums,
    batch_variance,
    inflation_of,
    sum_residuals,
)
from skcpd.base._segmentation import Segmentation

# A change is large if it explains this share of the whole variance. Large changes are kept if they
# leave no more than the second share unexplained, and a straight line does not do far better.
_LARGE_SHARE, _UNEXPLAINED_SHARE, _LINE_ADVANTAGE = 0.12, 0.4, 1.5
# A weak, slow component of the noise looks like changes at the limit of detection. It counts as
# noise only beside far larger changes: the penalty stays under this share of their mean saving.
_BACKGROUND_SHARE = 0.05
_SMOOTH_PHI = 0.5  # under weaker dependence, abrupt changes need no protection
# To keep an abrupt change, the penalty falls to this share of its saving: under a half, as a dip
# must pay for two. It falls by no more than the second share.
_ABRUPT_SHARE, _LEAST_ABRUPT_PENALTY = 0.35, 0.15
# Savings within about 20% of each other count as a tie, so that a long trend takes few rounds.
_TIES_PER_DOUBLING = 4
_TINY = 1e-300


class _Levels(NamedTuple):
    """The state of the merging."""

    sums: ResidualSums
    bounds: IntArray
    is_abrupt: BoolArray  # whether each change is abrupt
    slow_ceiling: float = 0.0  # the most that a slow component may raise the penalty to

    def inflation(self, bic: float, least_phi: float) -> Inflation:
        inflation = inflation_of(self.sums, int(self.bounds[-1]), bic, least_phi)
        at_lag_1 = inflation.factor * inflation.variance
        if inflation.limit or not 0 < at_lag_1 < self.slow_ceiling / bic:
            return inflation
        long_run, error = batch_variance(self.sums)
        if long_run < at_lag_1 * (1 + SIGNIFICANT_Z * error):
            return inflation
        factor = min(long_run, self.slow_ceiling / bic) / inflation.variance
        return inflation._replace(factor=factor, is_slow=True)

    def savings(self) -> FloatArray:
        means, weights = self.sums.means, self.sums.weights
        return ((means[1:] - means[:-1]) ** 2 / (1 / weights[1:] + 1 / weights[:-1])).sum(axis=1)

    def without(self, changes: IntArray, savings: FloatArray) -> "_Levels":
        """No two of the changes may be neighbours."""
        sums, stays = self.sums, np.ones(len(savings), dtype=bool)
        stays[changes] = False
        starts = np.flatnonzero(np.append(True, stays))
        weights = np.add.reduceat(sums.weights, starts)
        merged = ResidualSums(
            sums.squares + savings[changes].sum(),
            sums.within + sums.across[changes].sum(),
            sums.across[stays],
            np.add.reduceat(sums.means * sums.weights, starts) / weights,
            weights,
            sums.least_phi,
            sums.running,
        )
        bounds = np.append(self.bounds[starts], self.bounds[-1])
        return _Levels(merged, bounds, self.is_abrupt[stays], self.slow_ceiling)

    def total_and_line(self) -> tuple[float, float]:
        """The sums of squares around one level and, roughly, around one straight line."""
        weights, middles = self.sums.weights, (self.bounds[1:] + self.bounds[:-1])[:, None] / 2
        means, times = (
            each - (weights * each).sum(axis=0) / weights.sum(axis=0)
            for each in (self.sums.means, middles)
        )
        total = self.sums.squares + float((weights * means**2).sum())
        spread = np.maximum((weights * times**2).sum(axis=0), _TINY)
        return total, total - float(((weights * means * times).sum(axis=0) ** 2 / spread).sum())


def inflation_after_merging(
    data: SeriesData, result: Segmentation, scale: FloatArray, bic: float
) -> Inflation:
    """Merge insignificant changes, then estimate the multiple of BIC from the residuals.

    ``scale`` has an entry for each column that has a level.
    """
    sums, n = sum_residuals(data, result, scale), len(data)
    levels = _Levels(sums, result.bounds(n), np.zeros(len(sums.across), dtype=bool))
    if len(sums.across) and n >= FEWEST_ROWS_IN_BATCHES:
        levels = levels._replace(slow_ceiling=_BACKGROUND_SHARE * float(levels.savings().mean()))
    inflation = _settle(levels, bic)
    if inflation.phi < _SMOOTH_PHI:
        return inflation
    steps, changes = np.abs(np.diff(sums.means[:, 0])), result.change_points
    for first, last in np.searchsorted(changes, abrupt_moves(data.values[:, 0]) + np.array([0, 1])):
        if first < last:
            levels.is_abrupt[first + steps[first:last].argmax()] = True
    if not levels.is_abrupt.any():
        return inflation
    return min(inflation, _settle(levels, bic), key=lambda each: each.factor * each.variance)


def _settle(finest: _Levels, bic: float) -> Inflation:
    inflation = finest.inflation(bic, finest.sums.least_phi)
    if inflation.factor == 1 and finest.savings().min(initial=np.inf) >= bic * inflation.variance:
        return inflation
    total, around_line = finest.total_and_line()
    ceiling = _LARGE_SHARE * total / bic
    levels, inflation = _merge(finest, bic, ceiling)
    if inflation.factor > 1 and inflation.factor * inflation.variance > ceiling:
        if levels.sums.squares < min(_UNEXPLAINED_SHARE * total, _LINE_ADVANTAGE * around_line):
            limit = "only the changes that explain much of the series are kept"
            factor = max(ceiling / inflation.variance, 1)
            return _keep_abrupt(levels, inflation._replace(factor=factor, limit=limit), bic)
        levels, _ = _merge(levels, bic, np.inf)
    return _keep_abrupt(levels, levels.inflation(bic, 0.0), bic)


def _merge(levels: _Levels, bic: float, ceiling: float) -> tuple[_Levels, Inflation]:
    """Merge until each change saves the inflated BIC, which is at most ``ceiling`` times BIC."""
    while True:
        savings, inflation = levels.savings(), levels.inflation(bic, levels.sums.least_phi)
        penalty = bic * max(min(inflation.factor * inflation.variance, ceiling), inflation.variance)
        candidates = np.where(levels.is_abrupt, np.inf, savings)
        if not (candidates < penalty).any() or not len(weak := _local_minima(candidates, penalty)):
            return levels, inflation
        levels = levels.without(weak, savings)


def _local_minima(savings: FloatArray, penalty: float) -> IntArray:
    """The changes that save less than the penalty and than both neighbours; parity breaks ties."""
    relative = np.maximum(savings / max(penalty, _TINY), _TINY)
    rank = 2 * np.floor(_TIES_PER_DOUBLING * np.log2(relative)) + np.arange(len(savings)) % 2
    rank = np.concatenate([[np.inf], rank, [np.inf]])
    return np.flatnonzero((savings < penalty) & (rank[1:-1] < rank[:-2]) & (rank[1:-1] < rank[2:]))


def _keep_abrupt(levels: _Levels, inflation: Inflation, bic: float) -> Inflation:
    if not levels.is_abrupt.any() or inflation.factor == 1:
        return inflation
    factors = _ABRUPT_SHARE * levels.savings()[levels.is_abrupt] / (bic * inflation.variance)
    factor = factors[factors > _LEAST_ABRUPT_PENALTY * inflation.factor].min(initial=np.inf)
    if factor >= inflation.factor:
        return inflation
    return inflation._replace(factor=max(float(factor), 1), limit="abrupt changes are kept")
