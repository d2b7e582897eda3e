"""Steps that take time to settle."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skcpd._input import SeriesData
from skcpd._numerics.gaps import carry_forward, is_constant
from skcpd._numerics.standardize import standardize
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import has_methods
from skcpd._utils.warning import held_warnings, warn_user
from skcpd.base import Fit, Segmentation, Step, Traits, fit_of
from skcpd.compose._transitions import Stairs
from skcpd.compose._wrapped import WrappedSegmentation
from skcpd.compose._wrapper import Wrapper
from skcpd.exceptions import MisfitWarning


@dataclass(frozen=True, eq=False, kw_only=True)
class GradualSegmentation(WrappedSegmentation):
    """``inner`` has an abrupt step at the start of each transition, and ``signal`` their paths."""

    durations: IntArray  # in rows of the input
    n_path_parameters: int

    def row_signal(self, data: SeriesData) -> FloatArray:
        return Segmentation.row_signal(self, data)

    def described(self, of_inner: dict[str, Any]) -> dict[str, Any]:
        return super().described(of_inner) | {"duration": self.durations}


def _long_run_scales(fit: Fit) -> FloatArray:
    """The noise of each column, times what the penalty allows for its dependence."""
    # A constant column has no say in the stairs, though a penalty may count its parameter.
    share = np.mean(~is_constant(fit.data.values))
    bic = (fit.model.n_parameters * share + 1) * math.log(len(fit.data))
    return fit.scale * math.sqrt(max(fit.choice.penalty / bic if fit.choice else 1, 1))


class GradualStep(Step):
    """Leaves the series as it is, and joins the stairs of the result."""

    def backward(self, inner: Fit) -> GradualSegmentation:
        data, result = inner.data, inner.result
        if inner.inner or inner.parts or result.signal is not None or not inner.model.uses_scale:
            raise ValueError(
                "GradualSteps needs a detector of levels whose columns share their changes, such "
                "as PELT(), or RobustFPOP() for one column. Put any other wrapper around it."
            )
        if not len(result.change_points):
            none = np.empty(0, dtype=np.int64)
            return GradualSegmentation.whole(inner, durations=none, n_path_parameters=0)
        levels, units = carry_forward(result.levels), _long_run_scales(inner)
        z, heights = (standardize(each, levels[0], units, True) for each in (data.values, levels))
        stairs = Stairs(z, np.nan_to_num(heights), result.bounds(len(data)))
        found = stairs.transitions()
        shown = [each for each in found if each.start]
        kept = [0 if found[0].start else found[0].after, *(each.after for each in shown)]
        starts = np.array([each.start for each in shown], dtype=np.int64)
        ends = np.minimum(starts + [each.duration for each in shown], len(data) - 1).astype(int)
        parameters = {name: each[kept] for name, each in result.parameters.items()}
        merged = Segmentation(starts, result.levels[kept], None, None, parameters)
        whole = GradualSegmentation.whole(
            inner.with_result(merged),
            durations=data.positions(ends) - data.positions(starts),
            n_path_parameters=sum(each.n_parameters + 2 * (not each.start) for each in found),
        )
        if not whole.n_path_parameters:
            return whole
        signal = result.fitted_values(len(data))
        for each in found:
            signal[each.rows] += each.path * units
        # Savings and outliers are judged on the series with each path made an abrupt step.
        abrupt = replace(data, values=data.values - signal + merged.fitted_values(len(data)))
        return replace(whole, signal=signal, inner_data=abrupt)


@with_shared_entries
class GradualSteps(Wrapper):
    """One change for each step that takes time, where a detector of levels would cut stairs.

    A segment belongs to a transition if it slopes as the steps on both its sides imply. Each
    transition then gets the best path by BIC: a ramp, a first-order lag, or lines through its
    stairs. The change is its first row, and ``summary`` has its ``duration`` in rows, until 95% of
    it is made. The levels are those at rest, and ``signal_`` has the paths. A transition that is
    under way when the series starts is no change. The intervals of ``summary`` take the path as
    known, so the start of a slow transition is less sure than they say. Its p-values test the
    series as it is, in which a long ramp can pass for slow noise.

    Parameters
    ----------
    detector : offline detector
        One of levels, such as ``PELT()``, or ``RobustFPOP()`` for one column.

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    detector_ : detector
        The fitted detector, with its stairs. Its learned settings can be read here too.

    See Also
    --------
    PiecewiseLinear : If the series seldom rests.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import GradualSteps, RobustFPOP
    >>> x = np.random.default_rng(0).normal(np.interp(range(400), [199, 240], [0, 40]))
    >>> GradualSteps(RobustFPOP()).fit(x).summary()[["position", "size", "duration"]].round()
       position  size  duration
    0       199  40.0        40
    """

    _parameter_constraints = {"detector": [has_methods("fit", "predict_change_points")]}

    def __init__(self, detector: BaseEstimator) -> None:
        self.detector = detector

    def _template(self) -> BaseEstimator:
        return self.detector

    def _traits(self) -> Traits:
        return replace(super()._traits(), weights=False)

    def _fit_inside(self, data: SeriesData) -> Step:
        with held_warnings() as held:
            step = super()._fit_inside(data)
        has_paths = held and GradualStep().backward(fit_of(self._inside())).n_path_parameters
        for message, category in held:
            if not (has_paths and category is MisfitWarning):
                warn_user(message, category)
        return step

    def _misfit_of(self, fit: Fit) -> str | None:
        assert isinstance(fit.result, GradualSegmentation)
        # The stairs inside are no fault, where they have been joined.
        return None if fit.result.n_path_parameters else super()._misfit_of(fit)

    def _make_step(self, data: SeriesData) -> GradualStep:
        return GradualStep()

    def _final_of(self, fit: Fit, inner: IntArray) -> IntArray:
        return inner[:0]  # later stairs may join the earlier ones
