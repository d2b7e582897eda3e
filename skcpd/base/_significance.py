"""How sure each change is: a p-value that holds although the data chose it, and a size interval.

Each contrast is compared with the null distribution of the maximum over all windows, as in TUNE
(arXiv:2409.15676). So it does not matter how the tested windows were picked.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from skcpd._numerics.conventions import CLIP, FEWEST_ROWS, OUTLIER
from skcpd._numerics.gaps import is_constant
from skcpd._numerics.repeats import ROUND_OFF
from skcpd._numerics.segments import segment_means
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._fit import Fit
from skcpd.base._regression_errors import RegressionErrors
from skcpd.base._regression_scan import RegressionScan
from skcpd.base._scan import Scan, distinct_readings

_STANDS = 0.05  # a change with a smaller p-value bounds the stretches of its neighbours


class _Channel(NamedTuple):
    """One kind of change in one column."""

    column: int
    scan: Scan
    rows: IntArray  # for each observed row of the series, and its end, the column's rows before it


class Significance:
    """The tests of the changes of one fit."""

    def __init__(self, fit: Fit) -> None:
        self.fit, core = fit, fit.core
        model, data, result = fit.model, fit.data, fit.result
        while inner := model.unwrapped(result):
            model, data, result, _ = inner
        # A change that a wrapper does not report still bounds its neighbours.
        self.positions = np.union1d(data.positions(result.change_points), fit.change_points())
        self.is_reported = np.isin(self.positions, fit.change_points())
        self.changes = core.data.positions().searchsorted(self.positions)
        self.bounds = np.concatenate([[0], self.changes, [len(core.data)]])
        self.channels = _channels(core) if self.is_reported.any() else []
        self.regression = None
        if self.is_reported.any() and not self.channels:
            self.regression = core.model._regression(core.data)  # noqa: SLF001

    def pvalues(self) -> FloatArray:
        """Test that nothing changes between the nearest stronger or significant changes."""
        pvalues = np.full(len(self.changes), np.nan)
        if self.channels:
            pvalues = _stepwise_pvalues([(e.scan, e.rows[self.bounds]) for e in self.channels])
        elif self.regression:
            pvalues = _regression_pvalues(RegressionScan(self.regression), self.bounds)
        return pvalues[self.is_reported]

    def size_margins(self, alpha: float) -> FloatArray:
        """Half the width of the interval for each step (rows) in each column that has a level."""
        data, result = self.fit.data, self.fit.result
        margins = np.full((len(self.changes), result.levels.shape[1]), np.nan)
        if self.regression and self.regression.centre is not None and self.fit.inner is None:
            errors = RegressionErrors(self.regression, self.bounds)
            return errors.of_changes(self.regression.centre[None]).margins(alpha)
        outliers, scans = self.fit.outliers(), {e.column: e.scan for e in reversed(self.channels)}
        fitted = result.row_signal(data)[data.positions()]
        residuals = data.values[:, : margins.shape[1]] / 2 - fitted / 2
        rows = np.concatenate([[0], data.positions().searchsorted(self.positions), [len(data)]])
        for j, scan in scans.items():
            is_kept = ~np.isnan(residuals[:, j])
            errors = residuals[is_kept, j]
            unit = np.abs(errors).max(initial=0) or 1
            bounds = np.append(0, is_kept.cumsum())[rows]
            if data.weights is not None:  # a weighted mean errs as the mean of these does
                core = self.fit.core.data.column(j)
                weights = (
                    np.ones(len(errors)) if core.row_scale is None else core.row_scale[:, 0] ** -2
                )
                means = segment_means(weights[:, None], filled := np.unique(bounds))[:, 0]
                errors = errors * weights / np.repeat(means, np.diff(filled))
            is_outlier = np.zeros(len(errors), dtype=bool)
            if outliers is not None:
                marked = outliers if outliers.ndim == 1 else outliers[:, j]
                is_outlier = marked[data.positions()][is_kept]
            elif (np.abs(np.append(0, (errors / unit).cumsum())[bounds]) > ROUND_OFF).any():
                # The levels are no means, so the detector resists the rows that lie far out.
                usual = np.quantile(np.abs(errors), special.erf(0.5**0.5))
                is_outlier = np.abs(errors) > OUTLIER * (usual or np.inf)
            held = np.sqrt(len(errors) / scan.windows.n_rows)  # repeats tell nothing more
            margins[:, j] = (
                2 * unit * held * _margins(errors / unit, is_outlier, bounds, scan, alpha)
            )
        return margins[self.is_reported]


def _stepwise_pvalues(scans: Sequence[tuple[Scan | RegressionScan, IntArray]]) -> FloatArray:
    """The p-values from some scans, each with the bounds of the segments in its own rows.

    Weak changes are set aside in turn, so a penalty that is too low does not split a real one.
    """
    count = len(scans[0][1]) - 2
    pvalues, left = np.empty(count), np.arange(count)
    order_of_ties = np.random.default_rng(0).permutation(count)
    while len(left):
        own = [(scan, bounds[np.r_[0, left + 1, -1]]) for scan, bounds in scans]
        rarest = np.min([scan.rarest(b[:-2], b[1:-1], b[2:]) for scan, b in own], axis=0)
        pvalues[left] = np.maximum(-np.expm1(-len(scans) * rarest), np.finfo(np.float64).tiny)
        ranks = np.lexsort((order_of_ties[left], -rarest)).argsort()
        ranks = np.pad(ranks, 1, constant_values=len(left))
        is_weakest = (ranks[1:-1] < ranks[:-2]) & (ranks[1:-1] < ranks[2:])
        if not (is_set_aside := is_weakest & (pvalues[left] > _STANDS)).any():
            break
        left = left[~is_set_aside]
    return pvalues


def _regression_pvalues(scan: RegressionScan, bounds: IntArray) -> FloatArray:
    """Learn the dependence around the changes that stand, and test again, until none falls."""
    pvalues = _stepwise_pvalues([(scan.scaled(bounds), bounds)])
    stands = np.ones(len(pvalues), dtype=bool)
    while True:
        stands &= pvalues <= _STANDS
        pvalues = _stepwise_pvalues([(scan.whitened(bounds[np.r_[True, stands, True]]), bounds)])
        if (pvalues[stands] <= _STANDS).all():
            return pvalues


def _channels(fit: Fit) -> list[_Channel]:
    channels = []
    for j in range(fit.model.n_fitted_columns(fit.data)):
        part = fit.parts[j] if fit.parts else fit
        column, kinds = distinct_readings(fit.data.column(j)), part.model.tested_kinds(part.result)
        if not kinds or len(column) < FEWEST_ROWS or is_constant(column.values).all():
            continue
        rows = np.append(column.positions().searchsorted(fit.data.positions()), len(column))
        scan = Scan.of(column, kinds[0])
        channels += [_Channel(j, scan if k != "spread" else scan.of_spread(), rows) for k in kinds]
    return channels


def _margins(
    errors: FloatArray, is_outlier: BoolArray, bounds: IntArray, scan: Scan, alpha: float
) -> FloatArray:
    """Welch's interval from the two segments' own errors, widened for dependence."""

    def totals(values: FloatArray) -> FloatArray:
        return np.diff(np.append(0, values.cumsum())[bounds])

    degree, lengths, counts = (
        scan.windows.degree,
        np.diff(bounds),
        totals((~is_outlier).astype(float)),
    )
    # A robust level is moved by the rows that cross its limit, as if they lay there.
    limit = np.abs(errors[~is_outlier]).max(initial=0)
    limit = min(limit, CLIP * np.std(errors[~is_outlier])) if is_outlier.any() else np.inf
    squares = totals(np.where(is_outlier, np.minimum(np.abs(errors), limit), errors) ** 2)
    # A short segment borrows a few rows' worth of the others' spread.
    free = np.maximum(counts - degree - 1, 0)
    variances = (squares + 2 * squares.sum() / max(free.sum(), 1)) / (free + 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        # The end of a line has four times the variance of a mean.
        factors = 4**degree * scan.noise.sum_variances(lengths) / (lengths * counts)
        of_levels = variances * factors
        of_steps = of_levels[1:] + of_levels[:-1]
        shares = np.nan_to_num(of_levels[1:] / of_steps, nan=0.5)
    freedom = 1 / (shares**2 / (free[1:] + 2) + (1 - shares) ** 2 / (free[:-1] + 2))
    return special.stdtrit(freedom, 1 - alpha / 2) * np.sqrt(of_steps)
