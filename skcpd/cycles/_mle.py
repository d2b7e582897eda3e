"""The Gaussian delay model by maximum likelihood, and comparisons by that likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator, clone

from skcpd._adapters import fit_on
from skcpd._input import read_cycle_table, read_series
from skcpd._typing import IntArray
from skcpd._utils.composition import decompose
from skcpd._utils.docstrings import with_shared_entries
from skcpd.cycles._changes import find_changes, fit_detector
from skcpd.cycles._delay_model import DelayModel, Part, same_observations
from skcpd.cycles._gaussian import OUTLIER_THRESHOLD, ROUNDING_SD, Cycles, Estimate, read_runs
from skcpd.cycles._rounding import find_resolution
from skcpd.cycles._scatter import Group

_LEAST_SHARE = 0.5  # a share of the variance that the robust fit leaves


@with_shared_entries
class DelayModelMLE(DelayModel):
    """Splits the scatter of cycle times into the process's own and that of late timestamps.

    A cycle time is ``mean + process noise + delay at its end - delay at its start``, all normal,
    so a late timestamp makes one cycle long and the next short. The exact likelihood is maximised,
    with outliers treated as missing. Segments that clearly differ in scatter have variances, and
    outliers, of their own.

    Parameters
    ----------
    {segmenter}
    threshold : float, default=4.5
        A cycle further than this many scales from its segment's median is an outlier. Skew
        widens that on the slow side, and it is never under two ticks of the clock.
    wear : bool, default=False
        Whether the mean has a slope within each segment. ``segments_`` then has ``slope`` per cycle
        and ``slope_se``, a mean is that at the segment's middle, and the default detector is
        :class:`~skcpd.PiecewiseLinear`.

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    means_, means_se_ : ndarray of shape (n_segments,)
        The mean cycle time of each segment, and its standard error.
    process_variance_, delay_variance_ : float
        The two variances, averaged over the cycles; ``segments_`` has each segment's. Either can
        be 0. The delay includes the rounding of the stamps.
    process_variance_se_, delay_variance_se_ : float
        Their standard errors. On a short log, or near 0, use :meth:`variance_intervals`.
    resolution_ : float
        The tick of the clock, if the cycle times show one; else 0.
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
        The fitted detector, unless the changes were given.

    See Also
    --------
    skcpd.cycles.cycle_times : From an event log to cycle times.
    DelayModelMCMC : The whole posterior, with skewed delays.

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
        *,
        wear: bool = False,
    ) -> None:
        self.detector = detector
        self.change_points = change_points
        self.threshold = threshold
        self.wear = wear

    def _estimate(self, groups: list[Group], fits: list[tuple[Estimate, float]]) -> list[Part]:
        self.log_likelihood_ = float(sum(estimate.log_likelihood for estimate, _ in fits))
        self.delay_statistic_ = statistic = float(sum(statistic for _, statistic in fits))
        # No delay lies on the boundary, where each group's statistic is 0 half of the time.
        counts = np.arange(1, len(fits) + 1)
        chances = special.comb(len(fits), counts) / 2 ** len(fits)
        self.delay_pvalue_ = (
            float(chances @ special.chdtrc(counts, statistic)) if statistic else 1.0
        )
        return [
            Part(
                cycles.medians + cycles.scale * estimate.offsets,
                cycles.scale * np.sqrt(estimate.offset_variances),
                np.array([estimate.process, estimate.delay]),
                np.sqrt(np.diag(cycles.covariance(estimate))),
                *cycles.smoothed_delays(estimate),
            )
            for (_, _, cycles), (estimate, _) in zip(groups, fits)
        ]


class _Comparison:
    """Likelihoods compare only on the same cycles, so one robust fit sets the outliers for all."""

    def __init__(self, X: ArrayLike, runs: ArrayLike | None, threshold: float) -> None:
        self.data = data = read_series(X, one_column_for="The delay model")
        self.same_run = read_runs(runs, data.n_samples)
        changes = find_changes(fit_detector(None, data.spread(data.values, np.nan), data), data)
        resolution = find_resolution(data.values[:, 0])
        reference = Cycles(data, changes, self.same_run, threshold, None, resolution)
        # Enough changes fit any series exactly, and its likelihood then has no bound.
        estimate = reference.maximise()[0]
        self.least_variance = max(
            _LEAST_SHARE * (estimate.process + 2 * estimate.delay),
            2 * (ROUNDING_SD * resolution / reference.scale) ** 2,
        )
        self.kept, self.scale = data.take(np.flatnonzero(~reference.outliers)), reference.scale

    def measure(self, positions: IntArray) -> dict[str, float]:
        changes = self.kept.observed_changes(positions)
        cycles = Cycles(self.kept, changes, self.same_run, np.inf, self.scale)
        estimate = cycles.maximise()[0]
        if (factor := self.least_variance / (estimate.process + 2 * estimate.delay)) > 1:
            estimate = cycles.at(factor * estimate.process, factor * estimate.delay)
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
    X : DataFrame or array-like of shape (n_samples,)
        The table from :func:`cycle_times`, or just the cycle times.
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
    X, runs = read_cycle_table(X, runs)
    comparison = _Comparison(X, runs, threshold)
    fitted = [fit_on(clone(detector), X) for _, detector in pairs]
    rows = [
        comparison.measure(decompose(each).detector.change_points_) | {"estimator": each}
        for each in fitted
    ]
    return pd.DataFrame(rows, index=[name for name, _ in pairs]).sort_values("bic")
