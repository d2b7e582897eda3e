"""Detectors that charge a penalty for each change."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from skcpd._input import SeriesData
from skcpd._typing import FloatArray, IntArray, Penalty, Scale
from skcpd._utils.validation import PENALTY, SCALES, Constraints, check_parameters
from skcpd.base._carrying import Carried
from skcpd.base._detector import BaseDetector
from skcpd.base._diagnosis import misfit
from skcpd.base._fit import Fit
from skcpd.base._fitter import Answer
from skcpd.base._penalized_fitter import PenalizedFitter
from skcpd.base._penalty.automatic import automatic_penalty
from skcpd.base._penalty.choice import PenaltyChoice, multiplied, row_penalties
from skcpd.base._penalty.given import MultipleOfAuto, given_penalty
from skcpd.base._problem import PenalizedProblem
from skcpd.base._scaling import learn_scale, search_scale
from skcpd.base._segmentation import Segmentation
from skcpd.base._traits import Traits
from skcpd.base._update import OF_EVERY_ROW


class PenalizedDetector(BaseDetector):
    """Base class of detectors with the parameters ``penalty`` and ``scale``.

    A subclass defines ``_segment(data, scale, penalty)``. ``scale`` has one entry per column, and
    ``penalty`` one for all rows or one for each observed row.

    Attributes
    ----------
    scale_ : float or ndarray of shape (n_columns,)
        The noise scale that costs are measured in; the typical one, if it varies.
    local_scale_ : ndarray of shape (n_samples,) or (n_samples, n_columns), or None
        The scale of each sample if it varies, for the detectors that can follow it.
    penalty_ : float or ndarray of shape (n_samples,)
        The penalty for a change; an array if a precomputed one varies.
    penalty_reason_ : str
        How the penalty was arrived at.
    objective_ : float
        The total cost plus the penalties of the changes, if the search gives a cost.
    """

    penalty: Penalty
    scale: Scale
    penalty_: float | FloatArray
    scale_: float | FloatArray
    _is_exact = False  # PenalizedProblem.is_exact
    _auto_factor = 1.0  # PenalizedProblem.bic_multiple
    _parameter_constraints: Constraints = {"penalty": PENALTY, "scale": SCALES}

    @abstractmethod
    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        """Segment ``data`` with the given settings."""

    def _segment_roughly(
        self, data: SeriesData, scale: FloatArray, penalty: FloatArray
    ) -> tuple[Segmentation, bool]:
        """A segmentation to measure the noise by, and whether it is that of ``_segment``."""
        return self._segment(data, scale, penalty), True

    if TYPE_CHECKING:  # the inherited method returns the narrower kind of problem

        def prepare(
            self, X: ArrayLike | SeriesData, *, validate: bool = True
        ) -> PenalizedProblem: ...

    def _last_segments(self, data: SeriesData) -> Callable[..., FloatArray] | None:
        """The function for :attr:`PenalizedProblem.last_segments`, if the search has one."""
        return None

    def _learn(self, data: SeriesData) -> None:
        self.scale_ = learn_scale(self.scale, self._segment_model(data), data)

    def _tune_settings(self, data: SeriesData) -> Segmentation | None:
        factor = self._penalty_factor()
        choice = multiplied(self._choose_penalty(data), factor)
        PenalizedFitter(self).keep_choice(choice)
        return choice.segmentation

    def _choose_penalty(self, data: SeriesData) -> PenaltyChoice:
        """Resolve the parameter ``penalty`` for this series."""
        if not self._penalty_is("auto"):
            penalty, reason = given_penalty(self, data, self._segment_model(data).n_parameters)
            return PenaltyChoice(penalty, search_scale(self, data), reason)
        fitter = PenalizedFitter(self)
        problem = fitter.pose(data, Answer(fitter, data), self)
        self.penalty_ = problem.bic_multiple * problem.bic  # a subclass's `_segment` may read it
        return automatic_penalty(problem)

    def _search(self, data: SeriesData) -> Segmentation:
        return self._segment(data, np.atleast_1d(self.scale_), row_penalties(data, self.penalty_))

    def _search_tail(self, data: SeriesData) -> Segmentation:
        """For ``update``: segment the rows from a change on, and say how far they are final."""
        return self._search(data)

    def _segmentation_at(
        self, data: SeriesData, changes: IntArray, levels: FloatArray
    ) -> Segmentation:
        """The result for the whole series, whose optimum has those changes and levels."""
        raise NotImplementedError

    def _carried(self, earlier: Fit, data: SeriesData) -> Carried:
        """The state of the earlier search, with all the rows of a series that continues it."""
        return Carried.of(data, earlier.result)

    def _search_on(self, carried: Carried, n_open: int) -> Carried:
        """Search the tail, whose last ``n_open`` rows may yet be revised."""
        return carried.searched(self._search_tail, n_open)

    def _result_of(self, carried: Carried, data: SeriesData) -> Segmentation:
        result = self._segmentation_at(data, carried.change_points, carried.levels)
        return replace(result, final_row=carried.n_head)

    def _fitted(self) -> Fit:
        if (pending := self._pending) is not None:
            data = pending.carried.data()
            fitter = self._make_fitter(data)
            fitter.keep(fitter.restore(data, self._result_of(pending.carried, data)))
        return super()._fitted()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in OF_EVERY_ROW and "_pending" in vars(self):
                self._fitted()
                return getattr(self, name)
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _traits(self) -> Traits:
        traits = super()._traits()
        return replace(traits, penalty_column=True) if self._penalty_is("precomputed") else traits

    def _make_fitter(self, data: SeriesData) -> PenalizedFitter:
        return PenalizedFitter(self)

    def _fitted_attributes(self, fit: Fit) -> dict[str, Any]:
        attributes, result = super()._fitted_attributes(fit), fit.result
        if result.cost is not None and not fit.parts:
            penalties, changes = row_penalties(fit.data, self.penalty_), result.change_points
            charges = penalties.repeat(len(changes)) if len(penalties) == 1 else penalties[changes]
            attributes["objective_"] = result.cost + float(charges.sum())
        return attributes

    def _misfit_of(self, fit: Fit) -> str | None:
        return misfit(fit) if self._is_automatic() and self._penalty_factor() == 1 else None

    def _is_automatic(self) -> bool:
        """Whether the detector itself decides how much of the series is noise."""
        return self._penalty_is("auto")

    def _penalty_is(self, name: str) -> bool:
        if isinstance(self.penalty, MultipleOfAuto):
            return name == "auto"
        return isinstance(self.penalty, str) and self.penalty == name

    def _penalty_factor(self) -> float:
        """What the user multiplies the automatic penalty by."""
        if not isinstance(self.penalty, MultipleOfAuto):
            return 1.0
        check_parameters(self.penalty)
        return self.penalty.factor
