"""The tables of a segmented regression."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skcpd._numerics.least_squares import Regression
from skcpd._numerics.segments import segment_means
from skcpd._typing import FloatArray
from skcpd.base import (
    Evidence,
    Fit,
    RegressionErrors,
    Segmentation,
    SegmentModel,
    SeriesData,
    inflation_across_time,
    noise_around,
    summary_table,
)
from skcpd.offline._regression.fitting import RegressionFit, predictions
from skcpd.offline._regression.search import NO_CHANGES, BreakSearch


@dataclass(frozen=True, eq=False, kw_only=True)
class BreakModel(SegmentModel):
    """The segments of one search, whose rows it holds."""

    search: BreakSearch

    def n_fitted_columns(self, data: SeriesData) -> int:
        return 1

    def _regression(self, data: SeriesData) -> Regression:
        return self.search.regression._replace(centre=None)

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        """The profile likelihood between the neighbours, tempered for dependence."""
        regression, bounds = self.search.regression, result.bounds(len(data)).tolist()
        noise = noise_around(regression, np.array(bounds))
        for start, change, stop in zip(bounds, bounds[1:], bounds[2:]):
            part = self.search.take(slice(start, stop))
            gains = part.gains(NO_CHANGES)
            saving, tempering = (
                gains[change - start - 1],
                inflation_across_time(part.regression, noise),
            )
            is_allowed = part.is_allowed[1:] | (np.arange(start + 1, stop) == change)
            yield Evidence(saving, start + 1, np.where(is_allowed, -gains / tempering, np.inf))


def segmentation(fit: RegressionFit) -> tuple[SeriesData, Segmentation]:
    """The rows that were fitted, and their segments with the coefficients."""
    data, changes, coefficients = (
        fit.table.series.take(fit.kept),
        fit.kept_changes(),
        fit.coefficients,
    )
    levels = segment_means(data.values[:, :1], np.concatenate([[0], changes, [len(data)]]))
    names = ["intercept", *(f"coef_{name}" for name in data.column_names[1:])]
    sizes = (np.diff(coefficients, axis=0) * _measured_at(fit)).sum(axis=1) * (not fit.is_joined)
    signal, parameters = fit.fitted()[fit.kept, None], dict(zip(names, coefficients.T))
    return data, Segmentation(changes, levels, None, signal, parameters, sizes=sizes[:, None])


def _measured_at(fit: RegressionFit) -> FloatArray:
    """For each change, a 1 and the mean of the regressors, but ``along`` at its threshold."""
    values, along = fit.table.series.values, fit.table.along
    points = np.tile(np.append(1, values[fit.kept, 1:].mean(axis=0)), (len(fit.changes), 1))
    if along is not None:
        points[:, 1 + along] = values[fit.changes, 1 + along]
    return points


def _errors(fit: RegressionFit) -> RegressionErrors:
    """The slopes beside an estimated knot vary as if the lines were not joined (Hinkley, 1969)."""
    search = fit.search()
    return RegressionErrors(search.regression, search.bounds(fit.kept_changes()))


def summary(fit: RegressionFit, alpha: float) -> pd.DataFrame:
    (data, result), series = segmentation(fit), fit.table.series
    model = BreakModel(1, True, search=fit.search())
    table = summary_table(Fit(data, result, model, np.ones(data.n_columns)), alpha)
    positions = series.positions(fit.changes)
    table["position"] = positions
    table["time"] = positions if series.index is None else series.index[positions].to_flat_index()
    margins = np.zeros(len(positions))
    if len(positions) and not fit.is_joined:
        contrasts = _measured_at(fit) @ fit.table.contrasts()[0]
        distinct, which = np.unique(contrasts, axis=0, return_inverse=True)
        margins = (
            _errors(fit)
            .of_changes(distinct)
            .margins(alpha)[np.arange(len(positions)), which.ravel()]
        )
    if fit.is_joined and fit.table.along is not None:
        table["slope_change"] = np.diff(fit.coefficients[:, 1 + fit.table.along])
    return table.assign(size_lower=table["size"] - margins, size_upper=table["size"] + margins)


def coefficient_table(fit: RegressionFit, alpha: float) -> pd.DataFrame:
    values, errors, contrasts = fit.coefficients, _errors(fit), fit.table.contrasts()
    own, of_steps = errors.of_segments(*contrasts), errors.of_changes(contrasts[0])
    may_move = np.append(True, fit.table.is_changing)
    steps = np.diff(values, axis=0) * may_move
    with np.errstate(divide="ignore", invalid="ignore"):
        pvalues = 2 * special.stdtr(of_steps.freedom, -np.abs(steps) / np.sqrt(of_steps.variances))
    before_first, margins = np.full((1, values.shape[1]), np.nan), own.margins(alpha)
    columns = {
        "coef": values,
        "std_error": np.sqrt(own.variances),
        "lower": values - margins,
        "upper": values + margins,
        "change": np.vstack([before_first, steps]),
        "pvalue": np.vstack([before_first, pvalues]),
    }
    columns["moved"] = columns["pvalue"] < alpha / may_move.sum()
    terms = ["intercept", *(fit.table.series.names or ())[1:]]
    index = pd.MultiIndex.from_product([range(len(values)), terms], names=["regime", "term"])
    return pd.DataFrame({name: each.ravel() for name, each in columns.items()}, index)


def segments(fit: RegressionFit) -> pd.DataFrame:
    data, result = segmentation(fit)
    table, series = pd.DataFrame(result.segment_columns(data)), fit.table.series
    # The outliers at the start of a regime belong to it.
    bounds = np.concatenate([[0], series.positions(fit.changes), [series.n_samples]])
    table = table.assign(start=bounds[:-1], end=bounds[1:], length=np.diff(bounds))
    if series.index is None:
        return table
    starts, ends = (series.index[at].to_flat_index() for at in (bounds[:-1], bounds[1:] - 1))
    return table.assign(start_time=starts, end_time=ends)


def drawing(fit: RegressionFit) -> dict[str, Any]:
    """The arguments of a :class:`~skcpd.plotting.RegressionDisplay`."""
    series, along, fitted = fit.table.series, fit.table.along, fit.fitted()
    y, positions, shown = series.values[:, 0], series.positions(fit.changes), slice(None)
    if along is not None:
        X = np.tile(series.values[:, 1:].mean(axis=0), (len(y), 1))
        X[:, along] = series.values[:, 1 + along]
        regimes = fit.changes.searchsorted(np.arange(len(y)), "right")
        line = predictions(fit.coefficients, regimes, X)
        y, fitted, shown = y - fitted + line, line, slice(series.positions()[-1] + 1)
    table = coefficient_table(fit, 0.05)
    values = (
        table[["coef", "lower", "upper", "pvalue"]].to_numpy().reshape(len(positions) + 1, -1, 4)
    )
    terms = np.flatnonzero(np.append(not fit.is_joined, fit.table.is_changing))
    terms = terms[np.nan_to_num(values[:, terms, 3], nan=1).min(axis=0).argsort(kind="stable")]
    names = ["intercept", *series.column_names[1:]]
    return {
        "data": series.spread(y, np.nan)[shown, None].copy(),
        "signal": series.spread(fitted, np.nan)[shown, None],
        "change_points": positions,
        "outliers": series.spread(fit.noise.is_outlier, False)[shown],
        "index": None if series.index is None else series.index[shown],
        "names": series.column_names[:1],
        "is_scatter": along is not None,
        "coefficients": {names[j]: values[:, j, :3] for j in terms},
    }
