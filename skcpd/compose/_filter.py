"""Only the changes that matter."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcpd._input import SeriesData
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import NON_NEGATIVE, at_least, has_methods, one_of
from skcpd.base import Fit, Step, weighted_fit
from skcpd.compose._filter_step import FilterStep
from skcpd.compose._step_merging import Bounds
from skcpd.compose._wrapper import Wrapper

_SIGNS = {"up": 1, "down": -1, "both": 0}


@with_shared_entries
class ChangeFilter(Wrapper):
    """Only the changes of a detector that are large enough, last long enough, or go one way.

    Segments that are too short join the neighbour with the nearer level. Then steps that are too
    small are merged away, the weakest first, and the levels are refitted. So every step reported
    meets the bounds, and several small steps in a row may add up to one that does.

    Where the fit varies within segments, as in :class:`DeCAFS` or :class:`PiecewiseLinear`, the
    step is the jump in the fit. Smaller ones are then left out of the report, and the fit stays.

    Parameters
    ----------
    detector : offline detector
        The one whose changes are filtered.
    min_step : float or array-like of shape (n_columns,), optional
        The smallest step, in the data's units.
    min_relative_step : float, optional
        The smallest step as a share of the level before it: 0.05 for 5%.
    direction : {"both", "up", "down"}, default="both"
        The steps to report. The others stay in ``signal_``.
    min_segment_length : int, optional
        The fewest observed rows in a segment.

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    detector_ : detector
        The fitted detector, with all its changes. Its learned settings can be read here too.

    See Also
    --------
    SeasonalDetector : It may be wrapped, and the steps are then those without the season.

    Notes
    -----
    A change that several columns share is kept if any column meets the bounds. If each column is
    segmented on its own, the bounds hold for each column's own segments.

    The bounds are in the units of the series that the filter is given, whatever it wraps. So
    ``ChangeFilter(LogScale(...))`` bounds the steps of the data, while
    ``LogScale(ChangeFilter(...))`` bounds those of its logarithms.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import ChangeFilter, RobustFPOP
    >>> x = np.random.default_rng(1).normal(np.repeat([100, 102, 110, 100], 50), 0.3)
    >>> ChangeFilter(RobustFPOP(), min_relative_step=0.05).fit(x).change_points_
    array([100, 150])
    >>> ChangeFilter(RobustFPOP(), direction="up").fit(x).change_points_
    array([ 50, 100])
    """

    fit = weighted_fit
    _parameter_constraints = {
        "detector": [has_methods("fit", "predict_change_points")],
        "min_step": [NON_NEGATIVE, "array-like", None],
        "min_relative_step": [NON_NEGATIVE, None],
        "direction": [one_of(*_SIGNS)],
        "min_segment_length": [at_least(1), None],
    }

    def __init__(
        self,
        detector: BaseEstimator,
        *,
        min_step: float | ArrayLike | None = None,
        min_relative_step: float | None = None,
        direction: str = "both",
        min_segment_length: int | None = None,
    ) -> None:
        self.detector = detector
        self.min_step = min_step
        self.min_relative_step = min_relative_step
        self.direction = direction
        self.min_segment_length = min_segment_length

    def _template(self) -> BaseEstimator:
        return self.detector

    def _fit_inside(self, data: SeriesData) -> Step:
        self._min_steps = _read_steps(self.min_step, data)
        return super()._fit_inside(data)

    def _make_step(self, data: SeriesData) -> FilterStep:
        bounds = Bounds(
            self._min_steps, self.min_relative_step or 0.0, self.min_segment_length or 1
        )
        return FilterStep(bounds, _SIGNS[self.direction])

    def _final_of(self, fit: Fit, inner: IntArray) -> IntArray:
        """A direction is known once the segment after it has ended. Merging has no such end."""
        merges = (
            self._min_steps.any() or self.min_relative_step or (self.min_segment_length or 1) > 1
        )
        if merges or (
            self.direction != "both" and (fit.core.parts or fit.core.result.signal is not None)
        ):
            return inner[:0]
        return inner if self.direction == "both" else np.sort(inner)[:-1]


def _read_steps(min_step: float | ArrayLike | None, data: SeriesData) -> FloatArray:
    given: Any = 0.0 if min_step is None else min_step
    if isinstance(given, (dict, pd.Series)) and set(given.keys()) == set(data.names or ()):
        given = [given[name] for name in data.names or ()]
    elif isinstance(given, dict):
        given = np.nan  # its keys are not the columns, and it is refused below
    steps = np.asarray(given, dtype=np.float64)
    if steps.shape not in [(), (data.n_columns,)] or not (steps >= 0).all():
        raise ValueError(
            f"min_step must be a number from 0 up, or one for each of the {data.n_columns} "
            f"column(s); got {min_step!r}."
        )
    return np.resize(steps, data.n_columns)
