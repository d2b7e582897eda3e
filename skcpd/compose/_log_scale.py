"""Changes by a factor."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from skcpd._input import SeriesData
from skcpd._numerics.gaps import is_constant
from skcpd._typing import FloatArray
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import has_methods
from skcpd.base import Fit, Segmentation, Step, weighted_fit
from skcpd.compose._wrapped import WrappedSegmentation
from skcpd.compose._wrapper import Wrapper


@dataclass(frozen=True, eq=False, kw_only=True)
class LogSegmentation(WrappedSegmentation):
    """A result in the data's units, whose ``inner`` segments the logarithms."""

    offsets: FloatArray | float = 0.0  # what was subtracted before taking logarithms

    def row_signal(self, data: SeriesData) -> FloatArray:
        return np.exp(super().row_signal(data)) + self.offsets

    def log_jacobian(self) -> float:
        return float(np.nansum(self.inner_data.values[:, : self.levels.shape[1]]))

    def steps(self) -> FloatArray:
        return -self._values_after_changes() * np.expm1(-super().steps())

    def values_before_changes(self) -> FloatArray:
        # A season scales the step and the level alike, so here it stays in both.
        return self._values_after_changes() * np.exp(-super().steps())

    def without_season(self) -> FloatArray:
        return np.exp(super().without_season()) + self.offsets

    def _values_after_changes(self) -> FloatArray:
        return self.levels[1:] if self.signal is None else self.signal[self.change_points]


def log_steps(result: Segmentation) -> FloatArray | None:
    """The logarithm of the ratio at each change, if any wrapper of the result takes logarithms."""
    if not isinstance(result, WrappedSegmentation):
        return None
    steps = result.inner.steps() if isinstance(result, LogSegmentation) else log_steps(result.inner)
    return None if steps is None else result.of_each_change(steps, 0.0)


@dataclass(frozen=True, eq=False)
class LogStep(Step):
    """Takes logarithms of the values less ``offsets``, and brings the fit back to their units."""

    offsets: FloatArray

    @classmethod
    def of(cls, data: SeriesData) -> Self:
        """Shift to 1 each constant column that has no logarithm, if another column varies."""
        if data.n_columns == 1:
            return cls(np.zeros(1))
        highest, is_idle = np.fmax.reduce(data.values, axis=0), is_constant(data.values)
        return cls(np.where(is_idle & (highest <= 0) & ~is_idle.all(), highest - 1, 0))

    def forward(self, data: SeriesData) -> SeriesData:
        if self.offsets.any():
            is_set = (self.offsets != 0) & ~np.isnan(data.values)
            data = replace(data, values=np.where(is_set, 1, data.values))
        return logarithms(data)

    def backward(self, inner: Fit) -> LogSegmentation:
        offsets = self.offsets[: inner.result.levels.shape[1]]
        found = LogSegmentation.whole(inner, offsets=offsets)
        signal = None if found.signal is None else np.exp(found.signal) + offsets
        return replace(found, levels=np.exp(found.levels) + offsets, signal=signal)

    def steps_backward(
        self, levels: FloatArray, steps: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        return np.exp(levels), np.exp(levels) * np.expm1(steps)


@with_shared_entries
class LogScale(Wrapper):
    """The changes that a detector finds in the logarithm of a positive series.

    Growth by a steady rate is then a straight line, and noise in proportion to the level is of one
    size. ``signal_``, the levels and the sizes of the steps are in the data's units. The levels are
    geometric means. Slopes, scales and the season stay on the logarithmic scale. Beside columns
    that vary, a constant one may be zero or negative.

    Parameters
    ----------
    detector : offline detector
        The one that is fitted to the natural logarithms.

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    detector_ : detector
        The fitted detector. Its learned settings can be read here too.

    See Also
    --------
    AutoDetector : It takes logarithms where they fit better.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import LogScale, PiecewiseLinear
    >>> rates = np.repeat([0.08, 0.01], 60)
    >>> x = np.exp(rates.cumsum() + np.random.default_rng(0).normal(0, 0.02, 120))
    >>> LogScale(PiecewiseLinear()).fit(x).segments_["slope"].round(2).tolist()
    [0.08, 0.01]
    """

    fit = weighted_fit
    _parameter_constraints = {"detector": [has_methods("fit", "predict_change_points")]}

    def __init__(self, detector: BaseEstimator) -> None:
        self.detector = detector

    def _template(self) -> BaseEstimator:
        return self.detector

    def _make_step(self, data: SeriesData) -> LogStep:
        return LogStep.of(data)

    def _continue_step(self, earlier: Fit, data: SeriesData, n_open: int) -> tuple[Step, int]:
        return earlier.step or self._make_step(data), n_open


def logarithms(data: SeriesData) -> SeriesData:
    if (data.values <= 0).any():
        row, column = np.argwhere(data.values <= 0)[0]
        where = f" of column {data.column_names[column]!r}" if data.n_columns > 1 else ""
        raise ValueError(
            f"A logarithmic scale needs positive values, but X holds {data.values[row, column]:g} "
            f"at row {data.positions()[row]}{where}. Set it to NaN if it marks a missing value."
        )
    return replace(data, values=np.log(data.values))
