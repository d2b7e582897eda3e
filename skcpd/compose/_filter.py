"""Only the changes that matter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcpd._input import SeriesData
from skcpd._numerics.segments import segment_means
from skcpd._typing import BoolArray, FloatArray
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import NON_NEGATIVE, at_least, has_methods, one_of
from skcpd.base import ColumnwiseSegmentation, Fit, Segmentation, Step
from skcpd.compose._seasons.step import SeasonalSegmentation
from skcpd.compose._step_merging import Bounds, merge_small_steps
from skcpd.compose._wrapped import WrappedSegmentation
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
        The fitted detector, with all its changes. Its other attributes can be read here too.

    See Also
    --------
    SeasonalDetector : It may be wrapped, and the steps are then those without the season.

    Notes
    -----
    A change that several columns share is kept if any column meets the bounds.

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

    def _make_step(self, data: SeriesData) -> "FilterStep":
        bounds = Bounds(
            self._min_steps, self.min_relative_step or 0.0, self.min_segment_length or 1
        )
        return FilterStep(bounds, _SIGNS[self.direction])


@dataclass(frozen=True, eq=False)
class FilterStep(Step):
    """Leaves the series as it is, and filters the result. ``sign`` is 0 for both directions."""

    bounds: Bounds
    sign: int

    def backward(self, inner: Fit) -> WrappedSegmentation:
        data = inner.data
        bounds = self.bounds._replace(step=self.bounds.step[: inner.result.levels.shape[1]])
        merged, passes = _merged(inner, bounds, self.sign)
        is_kept = np.asarray(passes.any(axis=1))
        moved = None
        if passes.shape[1] > 1 and len(passes):
            moved = (passes & inner.model.moved_columns(data, merged, inner.scale))[is_kept]
        shown = merged if is_kept.all() else _reported(data, merged, is_kept)
        return WrappedSegmentation(
            shown.change_points,
            shown.levels,
            None,
            shown.signal,
            shown.parameters,
            inner=merged,
            inner_data=data,
            is_kept=is_kept,
            moved=moved,
        )


def _reported(data: SeriesData, result: Segmentation, is_kept: BoolArray) -> Segmentation:
    """The same fit, with some of its changes. A level is then the mean of the fit."""
    changes, n = result.change_points[is_kept], len(data)
    level = result.inner if isinstance(result, SeasonalSegmentation) else result
    levels = segment_means(level.fitted_values(n), np.concatenate([[0], changes, [n]]))
    return Segmentation(changes, levels, None, result.fitted_values(n))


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


def _merged(fit: Fit, bounds: Bounds, sign: int) -> tuple[Segmentation, BoolArray]:
    """The segmentation after merging, and the columns in which each of its changes is reported."""
    data, result, model = fit.data, fit.result, fit.model
    if fit.inner and fit.step:
        if isinstance(result, SeasonalSegmentation):
            inner, passes = _merged(fit.inner, bounds, sign)
            return fit.step.backward(fit.inner.with_result(inner)), passes
    elif fit.parts:
        columns = [part.data for part in fit.parts]
        each = [
            _merged(part, bounds._replace(step=bounds.step[[j]]), sign)
            for j, part in enumerate(fit.parts)
        ]
        joined = ColumnwiseSegmentation.join(data, [part for part, _ in each])
        own = [
            column.positions(part.change_points[passes[:, 0]])
            for column, (part, passes) in zip(columns, each)
        ]
        return joined, np.column_stack(
            [np.isin(data.positions(joined.change_points), rows) for rows in own]
        )
    elif result.signal is None:
        result = merge_small_steps(data, result, bounds, model.resists_outliers)
    n, changes = len(data), result.change_points
    steps = result.steps()
    passes = bounds.strengths(result.fitted_values(n)[changes - 1], steps) >= 1
    if result.signal is not None:
        lengths = np.diff(result.bounds(n))
        passes &= (np.minimum(lengths[1:], lengths[:-1]) >= bounds.length)[:, None]
    return result, passes & ((sign * steps > 0) | (sign == 0))
