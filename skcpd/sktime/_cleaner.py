"""Cleaning that leaves real changes as they are."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import BaseEstimator
from sktime.transformations.base import BaseTransformer

from skcpd._adapters import Found, fit_clone, found_in
from skcpd._numerics.conventions import TELLING_ROWS
from skcpd._numerics.despike import without_spikes
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd._utils.history import after_its_past, extended
from skcpd._utils.validation import POSITIVE, check_arguments
from skcpd.offline import PELT, RobustFPOP
from skcpd.robust import noise_scale
from skcpd.sktime._shared import SERIES_TAGS


class OutlierCleaner(BaseTransformer):
    """Replaces outliers by the level of their segment, so that real changes stay as they are.

    Two or more outliers on one side that end the series stay too, as they may be a new level.

    Parameters
    ----------
    detector : estimator, optional
        Gives the levels. By default :class:`~skcpd.RobustFPOP`.
    threshold : float, default=4
        A sample further from its level than this many noise scales is an outlier. Unless the
        detector is given its scale, that is at least the robust spread of the segment.

    Attributes
    ----------
    detector_ : estimator
        The fitted detector.
    scale_ : float
        The noise scale, in the units that a pipeline hands to its detector.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcpd.sktime import OutlierCleaner
    >>> readings = pd.Series([4, 6, 5, 4, 900, 6] + [5, 4, 6] * 10)
    >>> OutlierCleaner().fit_transform(readings).tolist()[3:6]
    [4.0, 5.0, 6.0]
    """

    _tags = {**SERIES_TAGS, "skip-inverse-transform": True}

    def __init__(self, detector: BaseEstimator | None = None, threshold: float = 4.0) -> None:
        self.detector = detector
        self.threshold = threshold
        super().__init__()

    def _fit(self, X: pd.Series, y: Any = None) -> "OutlierCleaner":
        check_arguments("OutlierCleaner", threshold=(self.threshold, POSITIVE))
        self._history = X
        self.detector_ = fit_clone(RobustFPOP() if self.detector is None else self.detector, X)
        problem = found_in(self.detector_, X, is_training=True).problem
        self.scale_ = noise_scale(X) if problem is None else float(problem.noise.scale[0])
        return self

    def update(self, X: Any, y: Any = None, update_params: bool = True) -> "OutlierCleaner":
        """Add to the remembered past. That is no parameter, so ``update_params`` is ignored."""
        return super().update(X, y, update_params=True)

    def _update(self, X: pd.Series, y: Any = None) -> "OutlierCleaner":
        self._history = extended(self._history, X)
        return self

    def _transform(self, X: pd.Series, y: Any = None) -> pd.Series:
        whole = after_its_past(self._history, X)
        found = found_in(self.detector_, whole, is_training=False)
        values = whole.to_numpy(dtype=np.float64, na_value=np.nan)
        is_spike = without_spikes(values[:, None], self.threshold)[1][:, 0]
        model = None if found.problem is None else found.problem.model
        if model is None or (model.uses_scale and model.resists_outliers):
            is_spike[:] = False
        elif is_spike.any():  # they would pull the levels, or be cut out as segments
            found = found_in(self.detector_, whole.mask(is_spike), is_training=False)
            is_spike &= np.abs(values - found.signal) > self.threshold * noise_scale(values)
        is_outlier = is_spike | (self._distances(whole, found) > self.threshold)
        is_outlier[_run_at_the_end(values - found.signal, is_outlier)] = False
        is_own = whole.index.isin(X.index)
        return X.astype(np.float64).mask(is_outlier[is_own], found.signal[is_own])

    def _distances(self, y: pd.Series, found: Found) -> FloatArray:
        """Each value's distance from the fit, in noise scales and after any transformers."""
        values, signal = y.to_numpy(dtype=np.float64, na_value=np.nan), found.signal
        scales = np.full(len(y), self.scale_)
        if (problem := found.problem) is not None:
            data = problem.data
            values, signal = (
                data.spread(data.values[:, 0], np.nan),
                found.result.row_signal(data)[:, 0],
            )
            if data.row_scale is not None:
                scales *= data.spread(data.row_scale[:, 0], 1.0)
        residuals = values - signal
        if problem is None or not problem.scale_is_given:
            # Differences understate dependent noise, and a segment may be noisier than the rest.
            for rows in np.split(np.arange(len(y)), found.changes):
                own = residuals[rows][~np.isnan(residuals[rows])]
                if len(own) >= TELLING_ROWS:
                    scales[rows] = np.maximum(
                        scales[rows], stats.median_abs_deviation(own, scale="normal")
                    )
        return np.abs(residuals) / scales

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The instances that sktime's checks run on."""
        return [{}, {"detector": PELT("l1"), "threshold": 2}]


def _run_at_the_end(residuals: FloatArray, is_outlier: BoolArray) -> IntArray:
    """The last observed rows, if several of them are outliers on one side."""
    rows = np.flatnonzero(~np.isnan(residuals))[::-1]
    sides = np.sign(residuals[rows]) * is_outlier[rows]
    run = rows[np.logical_and.accumulate(sides * sides[:1] > 0)]
    return run if len(run) > 1 else run[:0]
