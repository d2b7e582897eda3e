"""How well a model of drift and dependence suits a series."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from skcpd._typing import Canvas, FloatArray, IntArray
from skcpd.plotting._axes import DATA, FIT, make_axes


class DriftModelDisplay:
    """One row of the figure of :func:`~skcpd.model_selection.compare_decafs_models`.

    Parameters
    ----------
    estimator : DeCAFS
        The fitted detector.
    title : str
        Stands above its fit.
    lags, empirical_variances, fitted_variances : ndarray
        As in :class:`~skcpd.offline.RWARParameters`.
    autocorrelations : ndarray
        Those of the one-step prediction errors, from lag 1.

    Attributes
    ----------
    axes_ : ndarray of three matplotlib Axes
        The fit, the variances of the differences, and the autocorrelations.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(
        self,
        *,
        estimator: BaseEstimator,
        title: str,
        lags: IntArray,
        empirical_variances: FloatArray,
        fitted_variances: FloatArray,
        autocorrelations: FloatArray,
    ) -> None:
        self.estimator = estimator
        self.title = title
        self.lags = lags
        self.empirical_variances = empirical_variances
        self.fitted_variances = fitted_variances
        self.autocorrelations = autocorrelations

    def plot(self, ax: Canvas = None) -> Self:
        """Draw on three given axes, or on a new figure."""
        fit_ax, variance_ax, residual_ax = self.axes_ = make_axes(ax, 3, sharex=False)
        self.figure_ = fit_ax.figure
        self.estimator.plot(ax=fit_ax)
        fit_ax.set_title(self.title, loc="left")

        variance_ax.plot(self.lags, self.empirical_variances, "o", color=DATA, label="data")
        variance_ax.plot(self.lags, self.fitted_variances, color=FIT, label="model")
        variance_ax.set(xlabel="lag", title="variance of differences")
        variance_ax.legend(frameon=False, loc="lower right")

        band = 2 / np.sqrt(len(self.estimator.labels_))  # two standard errors under independence
        residual_ax.axhspan(-band, band, color=DATA, alpha=0.3)
        residual_ax.bar(1 + np.arange(len(self.autocorrelations)), self.autocorrelations, color=FIT)
        residual_ax.set(xlabel="lag", title="residual autocorrelation")
        return self
