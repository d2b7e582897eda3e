"""Guided choice among the models of DeCAFS."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcpd._input import read_series
from skcpd._typing import FloatArray
from skcpd._utils.optional import require
from skcpd.offline import DeCAFS, estimate_rwar_parameters
from skcpd.plotting._axes import DATA, FIT
from skcpd.robust import autocorrelation, noise_scale

_FREE_PARAMETERS = {"rwar": 3, "ar": 2, "rw": 2}


def compare_decafs_models(
    X: ArrayLike, penalties: Sequence[Any] | None = None, *, plot: bool = True
) -> pd.DataFrame:
    """Fit the three models of :class:`~skcpd.DeCAFS` at a few penalties, and show the evidence.

    A model suits the data when its curve follows the variances of the differences, and its
    one-step prediction errors are uncorrelated.

    Parameters
    ----------
    X : array-like of shape (n_samples,)
        The series, with outliers set to NaN.
    penalties : sequence, optional
        By default 1, 1.5, 3 and 6 times BIC.
    plot : bool, default=True
        Whether to draw, in a new matplotlib figure, each model's best fit, variances and residual
        autocorrelations.

    Returns
    -------
    DataFrame
        One row per model and penalty, best first: ``model``, ``penalty``, ``n_change_points``,
        the three parameters, ``bic`` (from the likelihood with the drift integrated out; lower is
        better), ``residual_autocorrelation`` at lag 1, and the fitted ``estimator``.
    """
    n = len(read_series(X, one_column_for="compare_decafs_models"))
    if penalties is None:
        penalties = [factor * 2 * float(np.log(n)) for factor in (1, 1.5, 3, 6)]
    if not len(penalties):
        raise ValueError("penalties must hold at least one penalty.")
    moments = {model: estimate_rwar_parameters(X, model) for model in _FREE_PARAMETERS}
    unit, rows = noise_scale(X), []
    for model, found in moments.items():
        parameters = {"sd_drift": found.sd_drift, "sd_noise": found.sd_noise, "phi": found.phi}
        for penalty in penalties:
            fitted = DeCAFS(penalty, model, **parameters).fit(X)
            deviance, errors = _likelihood(fitted, unit)
            count = len(fitted.change_points_)
            rows.append(
                {"model": model, "penalty": fitted.penalty_, "n_change_points": count}
                | parameters
                | {
                    "bic": deviance + (2 * count + _FREE_PARAMETERS[model]) * np.log(n),
                    "residual_autocorrelation": autocorrelation(errors, 1)[1],
                    "estimator": fitted,
                }
            )
    table = pd.DataFrame(rows).sort_values(
        ["bic", "penalty"], ascending=[True, False], ignore_index=True
    )
    if plot:
        _draw(table, moments, unit)
    return table


def _likelihood(fitted: DeCAFS, unit: float) -> tuple[float, FloatArray]:
    """Twice the negative log-likelihood, and the standardised one-step prediction errors."""
    data, result = fitted._fitted()
    y, count = fitted._scaled(data), len(result.change_points) + 1
    _, noise, costs, _, log_determinant = fitted._follow(y, data.rows, result.change_points)
    # Free levels have a flat prior, whose height must not depend on the model.
    scales = (len(data) - count) * np.log(fitted.sd_noise_) + count * np.log(unit)
    surprise = np.diff(y) + (1 - fitted.phi_ ** np.diff(data.positions())) * noise[:-1]
    errors = np.append(0, np.copysign(np.sqrt(np.abs(np.diff(costs))), surprise))
    errors[result.change_points] = np.nan
    deviance = costs[-1] + log_determinant + 2 * scales + len(data) * np.log(2 * np.pi)
    return float(deviance), data.spread(errors, np.nan)


def _draw(table: pd.DataFrame, moments: dict[str, Any], unit: float) -> None:
    _, axes = require("matplotlib.pyplot", "plot").subplots(
        3,
        3,
        figsize=(13, 8),
        width_ratios=[3, 1, 1],
        sharex="col",
        sharey="col",
        layout="constrained",
    )
    for (fit_ax, variance_ax, residual_ax), row in zip(
        axes, table.drop_duplicates("model").itertuples()
    ):
        row.estimator.plot(ax=fit_ax)
        title = f"{row.model}: {row.n_change_points} changes, BIC {row.bic:.0f}"
        fit_ax.set_title(title, loc="left")

        found = moments[row.model]
        variance_ax.plot(found.lags, found.empirical_variances, "o", color=DATA, label="data")
        variance_ax.plot(found.lags, found.fitted_variances, color=FIT, label="model")
        variance_ax.set(xlabel="lag", title="variance of differences")
        variance_ax.legend(frameon=False, loc="lower right")

        errors = _likelihood(row.estimator, unit)[1]
        band = 2 / np.sqrt(len(errors))
        residual_ax.axhspan(-band, band, color=DATA, alpha=0.3)
        residual_ax.bar(np.arange(1, 16), autocorrelation(errors, 15)[1:], color=FIT)
        residual_ax.set(xlabel="lag", title="residual autocorrelation")
