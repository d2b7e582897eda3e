"""Series transformers: features that know only the past, and cleaning."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sktime.transformations.base import BaseTransformer

from skcpd._typing import FloatArray, IntArray
from skcpd._utils.composition import decompose
from skcpd._utils.validation import POSITIVE, at_least, check_arguments, one_of
from skcpd.base import BaseDetector
from skcpd.exceptions import MisfitWarning
from skcpd.offline import PELT, RobustFPOP
from skcpd.online import BOCPD
from skcpd.robust import noise_scale
from skcpd.sktime._shared import CREDITS, extended

FEATURES = ["time_since_change", "level", "last_change_size"]
_SERIES_TAGS = {
    **CREDITS,
    "X_inner_mtype": "pd.Series",
    "capability:multivariate": False,
    "capability:missing_values": True,
    "capability:categorical_in_X": False,
    "fit_is_empty": False,
    "transform-returns-same-time-index": True,
}


def _after_its_past(history: pd.Series, series: pd.Series) -> pd.Series:
    """``series`` behind what is remembered from before it, with rows for any steps skipped."""
    if history.index.dtype != series.index.dtype or not len(series):
        return series
    past = history[history.index < series.index[0]]
    if not len(past):
        return series
    first, last = past.index[-1], series.index[-1]
    steps = series.index
    if isinstance(steps, pd.PeriodIndex):
        steps = pd.period_range(first, last)
    elif getattr(history.index, "freq", None) is not None:
        steps = pd.date_range(first, last, freq=history.index.freq)
    elif steps.dtype.kind == "i" and (np.diff(history.index) == 1).all() and last - first < 10**6:
        steps = pd.RangeIndex(first, last)
    joined = pd.concat([past, series])
    return joined.reindex(joined.index.union(steps))


class ChangePointFeatures(BaseTransformer):
    """At each row, what was known just before it about the last change.

    The columns are ``time_since_change`` in rows, the current ``level``, and ``last_change_size``
    (0 before any). The first row has no past, and its own value as the level. Data seen in ``fit``
    and ``update`` serves as the past of later data.

    Parameters
    ----------
    detector : estimator
        An online detector takes one pass. Any other is fitted anew on the past of each row.
    source : {"X", "y"}, default="X"
        The series to describe. ``"y"`` makes features of the target in a ``ForecastingPipeline``,
        and adds them to any exogenous data.
    window : int, default=500
        The most past rows that an offline detector sees.

    Examples
    --------
    >>> from skcpd import RobustFPOP
    >>> from skcpd.datasets import load_nile
    >>> from skcpd.sktime import ChangePointFeatures
    >>> ChangePointFeatures(RobustFPOP()).fit_transform(load_nile()).loc[1910].round().tolist()
    [11.0, 849.0, -249.0]
    """

    _tags = _SERIES_TAGS

    def __init__(self, detector: BaseEstimator, source: str = "X", window: int = 500) -> None:
        self.detector = detector
        self.source = source
        self.window = window
        super().__init__()
        if source == "y":
            mtypes = {"X_inner_mtype": "pd.DataFrame", "y_inner_mtype": "pd.DataFrame"}
            self.set_tags(
                **mtypes, requires_X=False, requires_y=True, **{"capability:multivariate": True}
            )

    def _described(self, X: Any, y: Any) -> pd.Series:
        if self.source == "X":
            return X
        if y.shape[1] > 1:
            raise ValueError('ChangePointFeatures(source="y") takes a target of one column.')
        return y.iloc[:, 0] if y.shape[1] else pd.Series(np.nan, y.index)

    def _fit(self, X: Any, y: Any = None) -> "ChangePointFeatures":
        check_arguments(
            "ChangePointFeatures",
            source=(self.source, one_of("X", "y")),
            window=(self.window, at_least(2)),
        )
        self._history = self._described(X, y)
        return self

    def _update(self, X: Any, y: Any = None) -> "ChangePointFeatures":
        self._history = extended(self._history, self._described(X, y))
        return self

    def _transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        series = self._described(X, y)
        whole = _after_its_past(self._history, series)
        values = whole.to_numpy(dtype=np.float64, na_value=np.nan)
        rows = np.flatnonzero(whole.index.isin(series.index))
        describe = self._from_stream if hasattr(self.detector, "partial_fit") else self._from_refits
        start, level, size = describe(values, np.maximum(rows, 1))
        features = pd.DataFrame(
            dict(zip(FEATURES, [rows - start, level, size])), index=series.index
        )
        return features if self.source == "X" or X is None else X.join(features, how="outer")

    def _from_refits(self, values: FloatArray, stops: IntArray) -> FloatArray:
        """For each stop: where the segment before it started, its level, and the step into it."""
        observed = np.flatnonzero(~np.isnan(values))
        least = 2 * (getattr(decompose(self.detector).detector, "n_change_points", None) or 0) + 2
        known: dict[int, tuple[float, float, float]] = {0: (0, np.nan, 0)}
        last = (0, 0.0)
        counts = np.searchsorted(observed, stops)
        # A change that has left the window must be remembered, so go through the earlier rows too.
        for count in range(1, counts.max(initial=0) + 1):
            if count < counts.min() and count % max(self.window // 4, 1):
                continue
            rows = observed[max(count - self.window, 0) : count]
            if count < least:
                known[count] = (0, float(values[rows].mean()), 0)
                continue
            with warnings.catch_warnings(
                action="ignore", category=MisfitWarning
            ):  # one for each row
                fitted = decompose(clone(self.detector).fit(values[rows])).detector
            if len(fitted.change_points_):
                change = fitted.change_points_[-1]
                last = (int(rows[change]), fitted.signal_[change] - fitted.signal_[change - 1])
            elif last[0] >= rows[0] + (count > self.window) * self.window // 2:
                last = (0, 0.0)  # in plain view, and no longer a change
            known[count] = (last[0], fitted.signal_[-1], last[1])
        return np.array([known[count] for count in counts], dtype=np.float64).reshape(-1, 3).T

    def _from_stream(self, values: FloatArray, stops: IntArray) -> FloatArray:
        fitted = clone(self.detector).partial_fit(values)
        changes = fitted.change_points_
        starts = np.concatenate([[0, 0], changes])
        known = np.searchsorted(fitted.alarms_[len(fitted.alarms_) - len(changes) :], stops)
        totals, counts = (
            np.append(0, np.cumsum(v)) for v in (np.nan_to_num(values), ~np.isnan(values))
        )

        def mean(first: IntArray, stop: IntArray) -> FloatArray:
            sizes = counts[stop] - counts[first]
            return (totals[stop] - totals[first]) / np.where(sizes > 0, sizes, np.nan)

        start = starts[known + 1]
        level = mean(start, stops)
        return np.array([start, level, np.where(known > 0, level - mean(starts[known], start), 0)])

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The instances that sktime's checks run on."""
        return [{"detector": RobustFPOP(penalty="bic"), "window": 12}, {"detector": BOCPD()}]


class OutlierCleaner(BaseTransformer):
    """Replaces outliers by the level of their segment, so that real changes stay as they are.

    Parameters
    ----------
    detector : estimator, optional
        Gives the levels. By default :class:`~skcpd.RobustFPOP`.
    threshold : float, default=4
        A sample further from its level than this many noise scales is an outlier.

    Attributes
    ----------
    detector_ : estimator
        The fitted detector.
    scale_ : float
        The noise scale.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcpd.sktime import OutlierCleaner
    >>> readings = pd.Series([4, 6, 5, 4, 900, 6] + [5, 4, 6] * 10)
    >>> OutlierCleaner().fit_transform(readings).tolist()[3:6]
    [4.0, 5.0, 6.0]
    """

    _tags = {**_SERIES_TAGS, "skip-inverse-transform": True}

    def __init__(self, detector: BaseEstimator | None = None, threshold: float = 4.0) -> None:
        self.detector = detector
        self.threshold = threshold
        super().__init__()

    def _fit(self, X: pd.Series, y: Any = None) -> "OutlierCleaner":
        check_arguments("OutlierCleaner", threshold=(self.threshold, POSITIVE))
        self._history = X
        self.detector_ = clone(RobustFPOP() if self.detector is None else self.detector).fit(
            X.to_numpy()
        )
        parts = decompose(self.detector_)
        if isinstance(parts.detector, BaseDetector):
            problem = parts.detector.get_problem(parts.detector_input(X.to_numpy()))
            self.scale_ = float(problem.noise.scale[0])
        else:
            self.scale_ = noise_scale(X)
        return self

    def _update(self, X: pd.Series, y: Any = None) -> "OutlierCleaner":
        self._history = extended(self._history, X)
        return self

    def _transform(self, X: pd.Series, y: Any = None) -> pd.Series:
        whole = _after_its_past(self._history, X)
        level = np.ravel(self.detector_.transform(whole.to_numpy()))[whole.index.isin(X.index)]
        return X.astype(np.float64).mask((X - level).abs() > self.threshold * self.scale_, level)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The instances that sktime's checks run on."""
        return [{}, {"detector": PELT("l1"), "threshold": 2}]
