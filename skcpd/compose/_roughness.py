"""Changes in how much a series moves from row to row."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import BaseEstimator

from skcpd._input import SeriesData
from skcpd._numerics.segments import named_columns, segment_means
from skcpd._typing import FloatArray
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import has_methods
from skcpd.base import Fit, Segmentation, Step, Traits
from skcpd.compose._wrapped import WrappedSegmentation
from skcpd.compose._wrapper import Wrapper

# This share of the mean move is added to each, so that ties have a logarithm. For normal noise the
# logarithms are then nearly symmetric.
_OFFSET = 0.3


def half_moves(values: FloatArray) -> FloatArray:
    """Half the distance of each value from the one before it. The first repeats the second."""
    moves = np.full(values.shape, np.nan)
    for j, column in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(column))
        sizes = np.abs(np.diff(column[rows] / 2))
        moves[rows, j] = np.append(sizes[:1], sizes) if len(sizes) else 0
    return moves


def usual_moves(moves: FloatArray) -> FloatArray:
    """The mean of each column without overflow, or 1 if it never moves."""
    means = np.nansum(moves / np.maximum(np.count_nonzero(~np.isnan(moves), axis=0), 1), axis=0)
    return np.where(means > 0, means, 1)


def log_moves(moves: FloatArray, units: FloatArray) -> FloatArray:
    return np.log(moves / units + _OFFSET)


@dataclass(frozen=True, eq=False, kw_only=True)
class RoughSegmentation(WrappedSegmentation):
    """A result with the means as levels, whose ``inner`` segments the roughness."""

    def row_signal(self, data: SeriesData) -> FloatArray:
        return Segmentation.row_signal(self, data)

    def steps(self) -> FloatArray:
        return Segmentation.steps(self)

    def without_season(self) -> FloatArray:
        return self.fitted_values(len(self.inner_data))

    def values_before_changes(self) -> FloatArray:
        return self.without_season()[self.change_points - 1]


@dataclass(frozen=True, eq=False)
class RoughnessStep(Step):
    """Replaces the values of ``data`` by the logarithms of their moves, in ``units``."""

    data: SeriesData
    moves: FloatArray
    units: FloatArray

    def forward(self, data: SeriesData) -> SeriesData:
        return replace(data, values=log_moves(self.moves, self.units))

    def backward(self, inner: Fit) -> RoughSegmentation:
        bounds, names = inner.result.bounds(len(self.data)), self.data.column_names
        return replace(
            RoughSegmentation.whole(inner),
            levels=segment_means(self.data.values, bounds),
            signal=None,
            parameters=named_columns("roughness", 2 * segment_means(self.moves, bounds), names),
        )


@with_shared_entries
class Roughness(Wrapper):
    """The changes that a detector of levels finds in the size of the moves from row to row.

    Bursts, vibration and alternating values all show in it, whatever the level does meanwhile. The
    detector gets log(d / m + 0.3), where d is the absolute difference of a row from the one before,
    and m the mean of those in the training series. ``segments_`` has the mean of d as
    ``roughness``, and the mean of the values as ``level``.

    Parameters
    ----------
    detector : offline detector
        The one that is fitted to the logarithms.

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    detector_ : detector
        The fitted detector. Its learned settings can be read here too.

    See Also
    --------
    AutoDetector : With ``kind="roughness"`` it sets the penalty too, and allows for short regimes.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import PELT, Roughness
    >>> walk = np.random.default_rng(0).normal(0, np.repeat([1, 5], 200)).cumsum()
    >>> Roughness(PELT()).fit(walk).segments_[["start", "roughness"]].round(1)
       start  roughness
    0      0        0.8
    1    200        4.1
    """

    _parameter_constraints = {"detector": [has_methods("fit", "predict_change_points")]}

    def __init__(self, detector: BaseEstimator) -> None:
        self.detector = detector

    def _template(self) -> BaseEstimator:
        return self.detector

    def _traits(self) -> Traits:
        return replace(super()._traits(), weights=False)

    def _fit_inside(self, data: SeriesData) -> Step:
        self._units = usual_moves(half_moves(data.values))
        return super()._fit_inside(data)

    def _make_step(self, data: SeriesData) -> RoughnessStep:
        return RoughnessStep(data, half_moves(data.values), self._units)
