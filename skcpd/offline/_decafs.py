"""Abrupt changes under drift and autocorrelated noise."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from skcpd._numerics.conventions import WIDE_WINDOW
from skcpd._typing import FloatArray, Penalty
from skcpd._utils.composition import is_overridden
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import N_JOBS, PENALTY
from skcpd.base import (
    Carried,
    ColumnwiseDetector,
    Fit,
    Segmentation,
    SeriesData,
    row_penalties,
    summary_with_finality,
    update,
)
from skcpd.offline._drift.carrying import CarriedDrift
from skcpd.offline._drift.model import DriftModel, DriftSegmentation
from skcpd.offline._drift.parameters import MODEL_CONSTRAINTS, PHI_BOUNDS, fit_moments, settle_model
from skcpd.offline._drift.selection import select_model

_LARGEST_DRIFT = 1e50  # over the noise; products of its square must stay finite


@with_shared_entries
class DeCAFS(ColumnwiseDetector):
    """Abrupt changes in a level that drifts as a random walk, under AR(1) noise, found exactly.

    With e the noise, it minimises (Romano, Rigaill, Runge and Fearnhead, 2022)::

        (1 - phi²) e_1² / sd_noise² + sum of (e_t - phi e_{t-1})² / sd_noise²
        + sum, where there is no change, of (level_t - level_{t-1})² / sd_drift²
        + penalty * changes

    Drift and noise run on through missing values. With all three parameters given, the result is
    the optimum of that objective, in which an outlier becomes two changes. Otherwise outliers are
    left out like missing values, and the result is the optimum for the other rows, among levels
    within four standard deviations of the noise from the range of the data. Each of several columns
    is segmented on its own.

    Parameters
    ----------
    penalty : float, str or transformer, default="auto"
        What a change must save: a number, a criterion such as ``"bic"``, or a transformer.
        ``"auto"`` is 1.5 times BIC: the model already allows for dependence, but under drift every
        row is a test of its own. If a parameter is estimated and the noise is larger in some
        stretches, the penalty there rises with its variance.
    model : {"rwar", "ar", "rw"}, default="rwar"
        ``"ar"`` has no drift, and ``"rw"`` has independent noise.
    sd_drift : float, optional
        The standard deviation of the level's step from one row to the next.
    sd_noise : float, optional
        The standard deviation of the noise's innovations.
    phi : float, optional
        The autocorrelation of the noise, strictly between -1 and 1.
    {n_jobs}

    Attributes
    ----------
    {change_points_} {segments_}
    sd_drift_, sd_noise_, phi_ : float
        The parameters in force. Those left as None start from :func:`estimate_rwar_parameters`.
    outliers_ : ndarray of bool, shape (n_samples,)
        The rows left out: those far from a running median.
    signal_ : ndarray of shape (n_samples,)
        The drifting level, without the noise. ``level`` in ``segments_`` is its mean.
    {penalty_} {objective_} {estimators_}

    See Also
    --------
    estimate_rwar_parameters : The drift and the noise alone.
    RobustFPOP : A level that is constant between changes.
    PiecewiseLinear : A drift along straight lines.

    References
    ----------
    Romano, G., Rigaill, G., Runge, V. and Fearnhead, P. (2022). Detecting abrupt changes in the
    presence of local fluctuations and autocorrelated noise. *Journal of the American Statistical
    Association* 117, 2147-2162.

    Examples
    --------
    >>> from skcpd import DeCAFS
    >>> from skcpd.datasets import make_rwar
    >>> x = make_rwar(900, sd_drift=0.5, scenario="up", n_change_points=2, random_state=0).data
    >>> DeCAFS().fit(x).change_points_
    array([300, 600])
    """

    n_jobs: int | None = None  # for those stored without it
    _is_exact = True
    _auto_factor = 1.5
    _learned_numbers = ("scale_", "sd_drift_", "sd_noise_", "phi_")
    _is_estimated = False  # some parameter is, and outliers are then left out
    update, summary = update, summary_with_finality
    _parameter_constraints = {"penalty": PENALTY, **MODEL_CONSTRAINTS, "n_jobs": N_JOBS}

    def __init__(
        self,
        penalty: Penalty = "auto",
        model: str = "rwar",
        sd_drift: float | None = None,
        sd_noise: float | None = None,
        phi: float | None = None,
        *,
        n_jobs: int | None = None,
    ) -> None:
        self.penalty = penalty
        self.model = model
        self.sd_drift = sd_drift
        self.sd_noise = sd_noise
        self.phi = phi
        self.n_jobs = n_jobs

    def _learn(self, data: SeriesData) -> None:
        sd_drift, phi = settle_model(self.model, self.sd_drift, self.phi)
        sd_noise = self.sd_noise
        given = {"sd_drift": sd_drift, "sd_noise": sd_noise, "autocorrelation": phi}
        free = frozenset(name for name, value in given.items() if value is None)
        self._is_estimated = bool(free)
        if sd_drift is None or sd_noise is None or phi is None:
            found = fit_moments(
                data,
                (0, np.inf) if sd_drift is None else (sd_drift, sd_drift),
                (0, np.inf) if sd_noise is None else (sd_noise, sd_noise),
                PHI_BOUNDS if phi is None else (phi, phi),
            )
            sd_drift, sd_noise, phi = found.sd_drift, found.sd_noise, found.phi
        if sd_drift > _LARGEST_DRIFT * sd_noise:
            raise ValueError(
                f"sd_drift ({sd_drift:g}) is too large beside sd_noise ({sd_noise:g})."
            )
        model = self._drift_model(float(sd_drift), float(sd_noise), float(phi))
        model = select_model(data, model, self._auto_factor, free) if free else model
        self.sd_drift_, self.sd_noise_, self.phi_ = (
            model.sd_drift,
            model.sd_noise,
            model.autocorrelation,
        )
        self.scale_ = self.sd_noise_

    def _drift_model(self, sd_drift: float, sd_noise: float, phi: float) -> DriftModel:
        return DriftModel(
            sd_drift=sd_drift,
            sd_noise=sd_noise,
            autocorrelation=phi,
            skips_outliers=self._is_estimated,
        )

    def _segment_model(self, data: SeriesData) -> DriftModel:
        return self._drift_model(self.sd_drift_, self.sd_noise_, self.phi_)

    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        model = self._segment_model(data)
        noise_ratio = model.noise_ratio(data) if self._penalty_is("auto") else None
        if noise_ratio is None:
            return model.segment(data, penalty, self.n_jobs)
        # Where the noise is larger, so is all that a change saves.
        charges = penalty * maximum_filter1d(noise_ratio, WIDE_WINDOW) ** 2
        result = model.segment(data, charges, self.n_jobs)
        assert result.cost is not None
        return replace(
            result, cost=result.cost + float((charges - penalty)[result.change_points].sum())
        )

    def _carries_search(self) -> bool:
        return not is_overridden(self, "_search", "_segment")

    def _carried(self, earlier: Fit, data: SeriesData) -> Carried:
        result = earlier.result
        if not isinstance(result, DriftSegmentation):  # it was stored before format 3
            result = self._search(earlier.data)
        assert isinstance(result, DriftSegmentation)
        return CarriedDrift.resuming(data, result)

    def _search_on(self, carried: Carried, n_open: int) -> Carried:
        assert isinstance(carried, CarriedDrift)
        model, penalty = (
            self._segment_model(carried.tail),
            row_penalties(carried.tail, self.penalty_),
        )
        return carried.continued(model, penalty, self._penalty_is("auto"), n_open, self.n_jobs)

    def _result_of(self, carried: Carried, data: SeriesData) -> Segmentation:
        assert isinstance(carried, CarriedDrift)
        return carried.result(self._segment_model(data), data, row_penalties(data, self.penalty_))
