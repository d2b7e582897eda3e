"""Any detector, made to ignore single outliers."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import BaseEstimator

from skcpd._input import SeriesData
from skcpd._numerics.conventions import OUTLIER
from skcpd._numerics.despike import lookahead, without_spikes
from skcpd._numerics.standardize import noise_scales
from skcpd._typing import BoolArray, FloatArray
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import POSITIVE, at_least, has_methods
from skcpd.base import Fit, Step, weighted_fit
from skcpd.compose._wrapped import WrappedSegmentation
from skcpd.compose._wrapper import Wrapper


@dataclass(frozen=True, eq=False, kw_only=True)
class DespikedSegmentation(WrappedSegmentation):
    """``is_spike`` has an entry for each observed row and column."""

    is_spike: BoolArray

    def removed_values(self) -> BoolArray:
        return (self.is_spike[:, 0] if self.is_spike.shape[1] == 1 else self.is_spike).copy()


@dataclass(frozen=True, eq=False)
class SpikeStep(Step):
    """Puts ``replacements`` in the place of the spikes of one series."""

    is_spike: BoolArray
    replacements: FloatArray
    noise: FloatArray | None = None  # that of the training series, once rows are appended

    def forward(self, data: SeriesData) -> SeriesData:
        values = data.values.copy()
        values[self.is_spike] = self.replacements
        return replace(data, values=values)

    def backward(self, inner: Fit) -> DespikedSegmentation:
        return DespikedSegmentation.whole(inner, is_spike=self.is_spike)


@with_shared_entries
class SpikeFilter(Wrapper):
    """The changes that a detector finds once spikes are taken out.

    A spike is a value far from the running median, and is replaced by that median
    (Hampel's filter), corrected for the local slope. Use it with detectors that would cut
    outliers out as segments.

    Parameters
    ----------
    detector : offline detector
        The one that is fitted to the filtered series.
    max_length : int, default=2
        The most rows in a spike. The median has a window of twice that and one.
    threshold : float, default=4.0
        How far a spike lies from the median, in standard deviations of the noise around it.

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    outliers_ : ndarray of bool, shape (n_samples,) or (n_samples, n_columns)
        The values replaced.
    detector_ : detector
        The fitted detector. Its learned settings can be read here too.

    See Also
    --------
    RobustFPOP : Levels under a loss that resists outliers, and longer bursts too.

    References
    ----------
    Hampel, F. R. (1974). The influence curve and its role in robust estimation. *Journal of the
    American Statistical Association* 69, 383-393.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import PELT, SpikeFilter
    >>> X = np.random.default_rng(0).standard_normal((200, 3))
    >>> X[120:] += 2
    >>> X[50, 1] = 40
    >>> PELT().fit(X).change_points_, SpikeFilter(PELT()).fit(X).change_points_
    (array([ 50,  51, 120]), array([120]))
    """

    fit = weighted_fit
    _parameter_constraints = {
        "detector": [has_methods("fit", "predict_change_points")],
        "max_length": [at_least(1)],
        "threshold": [POSITIVE],
    }

    def __init__(
        self, detector: BaseEstimator, *, max_length: int = 2, threshold: float = OUTLIER
    ) -> None:
        self.detector = detector
        self.max_length = max_length
        self.threshold = threshold

    def _template(self) -> BaseEstimator:
        return self.detector

    def _continue_step(self, earlier: Fit, data: SeriesData, n_open: int) -> tuple[Step, int]:
        old = earlier.step
        assert isinstance(old, SpikeStep)
        assert earlier.inner is not None
        noise = noise_scales(earlier.data.values) if old.noise is None else old.noise
        new, n_settled = self._make_step(data, noise), len(earlier.data) - earlier.inner.n_open
        n_old, n_new = (np.count_nonzero(step.is_spike[:n_settled]) for step in (old, new))
        step = SpikeStep(
            np.vstack([old.is_spike[:n_settled], new.is_spike[n_settled:]]),
            np.append(old.replacements[:n_old], new.replacements[n_new:]),
            noise,
        )
        # Each column's last values are open, and so are all rows after the first of them.
        first = len(data) - n_open
        for is_observed in ~np.isnan(data.values[n_settled : len(data) - n_open].T):
            last = n_settled + np.flatnonzero(is_observed)[-lookahead(self.max_length) :]
            first = int(last.min(initial=first))
        return step, len(data) - first

    def _make_step(self, data: SeriesData, noise: FloatArray | None = None) -> SpikeStep:
        values, is_spike = without_spikes(data.values, self.threshold, self.max_length, None, noise)
        if data.weights is not None:  # a light row may lie further out
            scales = np.outer(
                np.sqrt(np.median(data.weights) / data.weights),
                noise_scales(data.values) if noise is None else noise,
            )
            is_spike &= np.abs(data.values - values) > self.threshold * scales
        return SpikeStep(is_spike, values[is_spike])
