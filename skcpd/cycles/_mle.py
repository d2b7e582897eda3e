"""The Gaussian delay model by maximum likelihood, and comparisons by that likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator, clone

from skcpd._input import read_series
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.composition import decompose
from skcpd.cycles._delay_model import DelayModel, find_changes, fit_detector, same_observations
from skcpd.cycles._gaussian import OUTLIER_THRESHOLD, Cycles, read_runs


class DelayModelMLE(DelayModel):
    """Splits the scatter of cycle times into the process's own and that of late timestamps.

    A cycle time is ``mean + process noise + delay at its end - delay at its start``, all normal,
    so a late timestamp makes one cycle long and the next short. The exact likelihood is maximised,
    with outliers treated as missing.

    Parameters
    ----------
    detector : detector, optional
        Finds the segments. By default :class:`~skcpd.RobustFPOP`, at the scale of its residuals.
    change_points : array-like of int, optional
        Known changes, instead of a detector.
    threshold : float, default=4.5
        A cycle further than this many scales from its segment's median is an outlier.

    Attributes
    ----------
    means_, means_se_ : ndarray of shape (n_segments,)
        The mean cycle time of each segment, and its standard error.
    process_variance_, delay_variance_ : float
        The two variances. Either can be 0.
    process_variance_se_, delay_variance_se_ : float
        Their standard errors, which mean little when a variance is within two of them of 0.
        On 2,400 cycles, 1.96 of them cover the process variance about 93% of the time.
    total_variance_, lag1_autocorrelation_ : float
        Those of the cycle times within a segment.
    log_likelihood_ : float
        At the maximum, constants included.
    delay_statistic_, delay_pvalue_ : float
        The likelihood-ratio test of no delay.
    delays_ : ndarray of shape (n_samples,)
        The estimated delay of the event that ends each cycle, relative to the mean delay.
    outliers_ : ndarray of bool, shape (n_samples,)
        The cycles left out.
    imputed_ : ndarray of shape (n_samples,)
        The data, with outliers and missing cycles replaced by their expected values.
    scale_ : float
        The robust scale of the residuals.
    detector_ : detector
        The fitted detector, unless the changes were given. The other attributes are those of
        :class:`~skcpd.base.BaseDetector`.

    Examples
    --------
    >>> from skcpd import DelayModelMLE
    >>> from skcpd.datasets import make_cycle_times
    >>> machine = make_cycle_times(random_state=0)
    >>> model = DelayModelMLE().fit(machine.data, runs=machine.runs)
    >>> round(model.process_variance_, 4), round(model.delay_variance_, 3)
    (0.0012, 0.003)
    """

    def __init__(
        self,
        detector: BaseEstimator | None = None,
        change_points: ArrayLike | None = None,
        threshold: float = OUTLIER_THRESHOLD,
    ) -> None:
        self.detector = detector
        self.change_points = change_points
        self.threshold = threshold

    def _estimate(self, cycles: Cycles) -> tuple[FloatArray, FloatArray]:
        estimate, statistic = cycles.maximise()
        self._set_variances(estimate.process, estimate.delay)
        self.means_ = cycles.medians + cycles.scale * estimate.offsets
        self.means_se_ = cycles.scale * np.sqrt(estimate.offset_variances)
        errors = np.sqrt(np.diag(cycles.covariance(estimate))).tolist()
        self.process_variance_se_, self.delay_variance_se_ = (
            e * self.scale_ * self.scale_ for e in errors
        )
        self.log_likelihood_ = float(estimate.log_likelihood)
        # No delay lies on the boundary, where the statistic is 0 half of the time.
        self.delay_statistic_ = float(statistic)
        self.delay_pvalue_ = float(special.chdtrc(1, statistic) / 2) if statistic > 0 else 1.0
        return cycles.smoothed_delays(estimate)


class _Comparison:
    """Likelihoods compare only on the same cycles, so one robust fit sets the outliers for all."""

    def __init__(self, X: ArrayLike, runs: ArrayLike | None, threshold: float) -> None:
        self.data = data = read_series(X, one_column_for="The delay model")
        self.same_run = read_runs(runs, data.n_samples)
        changes = find_changes(fit_detector(None, data.spread(data.values, np.nan), data), data)
        reference = Cycles(data, changes, self.same_run, threshold)
        self.kept, self.scale = data.take(np.flatnonzero(~reference.outliers)), reference.scale

    def measure(self, positions: IntArray) -> dict[str, float]:
        changes = self.kept.observed_changes(positions)
        estimate = Cycles(self.kept, changes, self.same_run, np.inf, self.scale).maximise()[0]
        charge = (2 * len(positions) + 3) * np.log(len(self.kept))
        return {
            "n_change_points": len(positions),
            "log_likelihood": estimate.log_likelihood,
            "bic": charge - 2 * estimate.log_likelihood,
            "process_variance": estimate.process * self.scale**2,
            "delay_variance": estimate.delay * self.scale**2,
        }


class DelayCriterion:
    """The delay model's likelihood as a ``criterion`` for :class:`~skcpd.CROPSSearchCV`.

    The score is the log-likelihood less ``log n`` per change, or minus half of BIC.

    Parameters
    ----------
    runs : array-like of shape (n_samples,), optional
        As in :meth:`DelayModelMLE.fit`.
    threshold : float, default=4.5
        For the outliers, which one robust fit sets for all candidates.
    """

    def __init__(self, runs: ArrayLike | None = None, threshold: float = OUTLIER_THRESHOLD) -> None:
        self.runs = runs
        self.threshold = threshold
        self._last: _Comparison | None = None

    def __call__(self, estimator: BaseEstimator, X: ArrayLike) -> float:
        """Score a fitted detector's segmentation of ``X``."""
        data, comparison = read_series(X), self._last
        if comparison is None or not same_observations(data, comparison.data):
            comparison = self._last = _Comparison(X, self.runs, self.threshold)
        return -comparison.measure(decompose(estimator).detector.change_points_)["bic"] / 2


def compare_segmentations(
    detectors: Any,
    X: ArrayLike,
    runs: ArrayLike | None = None,
    threshold: float = OUTLIER_THRESHOLD,
) -> pd.DataFrame:
    """Fit several detectors, and rank their segmentations by the delay model's likelihood.

    Parameters
    ----------
    detectors : list or dict of detectors
        They are cloned. The keys of a dict name the rows.
    X : array-like of shape (n_samples,)
        The cycle times.
    runs : array-like of shape (n_samples,), optional
        As in :meth:`DelayModelMLE.fit`.
    threshold : float, default=4.5
        For the outliers, which one robust fit sets for all detectors.

    Returns
    -------
    DataFrame
        One row per detector, best first: ``n_change_points``, ``log_likelihood``, ``bic``, the two
        variances and the fitted ``estimator``.
    """
    pairs = list(
        detectors.items() if isinstance(detectors, Mapping) else ((repr(d), d) for d in detectors)
    )
    if not pairs:
        raise ValueError("detectors must hold at least one detector.")
    comparison = _Comparison(X, runs, threshold)
    fitted = [clone(detector).fit(X) for _, detector in pairs]
    rows = [
        comparison.measure(decompose(each).detector.change_points_) | {"estimator": each}
        for each in fitted
    ]
    return pd.DataFrame(rows, index=[name for name, _ in pairs]).sort_values("bic")
