"""Abrupt changes under drift and autocorrelated noise."""

import numpy as np

from skcpd._numerics.segments import segment_means
from skcpd._typing import FloatArray, Penalty
from skcpd._utils.validation import PENALTY
from skcpd.base import PenalizedDetector, Segmentation, SeriesData
from skcpd.offline._drift import DriftModel
from skcpd.offline._kernels.decafs.search import find_changes
from skcpd.offline._rwar import MODEL_CONSTRAINTS, PHI_BOUNDS, fit_moments, settle_model

_LARGEST_DRIFT = 1e50  # over the noise; products of its square must stay finite
# The pruning bounds hold for any number of rows k. They take the best of these.
_LONGEST_SERIES, _N_WIDTHS, _LONGEST_CROSSING = 1e9, 100, 64


class DeCAFS(PenalizedDetector):
    """Abrupt changes in a level that drifts as a random walk, under AR(1) noise, found exactly.

    With e the noise, it minimises (Romano, Rigaill, Runge and Fearnhead, 2022)::

        (1 - phi²) e_1² / sd_noise² + sum of (e_t - phi e_{t-1})² / sd_noise²
        + sum, where there is no change, of (level_t - level_{t-1})² / sd_drift²
        + penalty * changes

    Drift and noise run on through missing values. An outlier becomes two changes, so set outliers
    to NaN first.

    Parameters
    ----------
    penalty : float, str or transformer, default="auto"
        As in :class:`RobustFPOP`. ``"auto"`` is 1.5 times BIC: the model already allows for
        dependence, but under drift every row is a test of its own.
    model : {"rwar", "ar", "rw"}, default="rwar"
        ``"ar"`` has no drift, and ``"rw"`` has independent noise.
    sd_drift : float, optional
        The standard deviation of the level's step from one row to the next.
    sd_noise : float, optional
        The standard deviation of the noise's innovations.
    phi : float, optional
        The autocorrelation of the noise, strictly between -1 and 1.

    Attributes
    ----------
    sd_drift_, sd_noise_, phi_ : float
        The parameters in force. Those left as None come from :func:`estimate_rwar_parameters`.
    signal_ : ndarray of shape (n_samples,)
        The drifting level, without the noise. ``level`` in ``segments_`` is its mean. The other
        attributes are those of :class:`~skcpd.base.PenalizedDetector`.

    Examples
    --------
    >>> from skcpd import DeCAFS
    >>> from skcpd.datasets import make_rwar
    >>> x = make_rwar(900, sd_drift=0.5, scenario="up", n_change_points=2, random_state=0).data
    >>> DeCAFS().fit(x).change_points_
    array([300, 600])
    """

    _is_exact = True
    _auto_factor = 1.5
    _parameter_constraints = {"penalty": PENALTY, **MODEL_CONSTRAINTS}

    def __init__(
        self,
        penalty: Penalty = "auto",
        model: str = "rwar",
        sd_drift: float | None = None,
        sd_noise: float | None = None,
        phi: float | None = None,
    ) -> None:
        self.penalty = penalty
        self.model = model
        self.sd_drift = sd_drift
        self.sd_noise = sd_noise
        self.phi = phi

    def _learn(self, data: SeriesData) -> None:
        sd_drift, phi = settle_model(self.model, self.sd_drift, self.phi)
        sd_noise = self.sd_noise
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
        self.sd_drift_, self.sd_noise_, self.phi_ = float(sd_drift), float(sd_noise), float(phi)
        self.scale_ = self.sd_noise_

    def _segment_model(self, data: SeriesData) -> DriftModel:
        return DriftModel(
            sd_drift=self.sd_drift_, sd_noise=self.sd_noise_, autocorrelation=self.phi_
        )

    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        model = self._segment_model(data)
        y, changes = model.standardize(data), np.empty(0, dtype=np.int64)
        if np.isfinite(penalty).any():
            widest = _widest_noise(y, self.phi_, float(penalty.max()))
            crossing = _cost_of_crossing(self.phi_, float(penalty.max()), widest)
            changes = find_changes(y, data.rows, self.phi_, model.drift, penalty, widest, *crossing)
        path = model.smooth(y, data.rows, changes)
        noise = np.multiply(path.noise, self.sd_noise_, out=path.noise)
        signal = np.subtract(data.values[:, 0], noise, out=noise)[:, None]
        levels = segment_means(signal, np.concatenate([[0], changes, [len(data)]]))
        return Segmentation(changes, levels, float(path.cost[-1]), signal if model.drift else None)


def _widest_noise(y: FloatArray, phi: float, penalty: float) -> float:
    """A bound on the noise of the optimum, so that parabolas beyond it can be dropped."""
    # Changes at 2 k rows free the noise at their centre, which cannot save more than they cost.
    k = np.unique(np.geomspace(1, _LONGEST_SERIES, _N_WIDTHS).round())
    decay = abs(phi) ** k
    by_changes = np.sqrt(2 * k * penalty) * (1 + decay**2) / (1 - decay) ** 2
    # Nor can it cost more than calling all of y noise.
    return 1 + min(by_changes.min(), 2 * np.linalg.norm(y)) / np.sqrt(1 - phi**2)


def _cost_of_crossing(phi: float, penalty: float, widest: float) -> tuple[float, float]:
    """A bound on what it costs one path to join another, as slack + slope |difference in noise|."""
    if penalty == np.inf:
        return np.inf, 0.0
    # With changes at the next k rows, only the noise's own term over those rows can differ.
    k = np.arange(1, _LONGEST_CROSSING + 1)
    decay = abs(phi) ** k
    slack, slope = k * penalty + 1, 2 * widest * decay * (1 - phi**2) / (1 - decay)
    # Any k is valid. This one cuts nearest on the flattest parabola there can be.
    best = np.argmin(slope + np.sqrt(slope**2 + 4 * (1 - phi**2) * (slack - slack[0] / 2)))
    return float(slack[best]), float(slope[best])
