"""The fitter of a penalised detector, whose problem can be solved at any penalty."""

import copy
from typing import TYPE_CHECKING, TypeVar

from skcpd._input import SeriesData, as_attribute
from skcpd._typing import FloatArray
from skcpd.base._fit import Fit
from skcpd.base._fitter import Answer, Fitter, check_result, shallow_copy
from skcpd.base._penalty.choice import PenaltyChoice
from skcpd.base._problem import PenalizedProblem
from skcpd.base._segmentation import Segmentation

if TYPE_CHECKING:
    from skcpd.base._penalized import PenalizedDetector

# A detector's hooks are private so that users do not call them. Calling them is a fitter's job.
# ruff: noqa: SLF001

Detector = TypeVar("Detector", bound="PenalizedDetector")


class PenalizedFitter(Fitter[Detector]):
    """Fits a penalised detector to a series as a whole."""

    def learns_noise(self) -> bool:
        return self.detector._is_automatic()

    def prepare(self, data: SeriesData) -> PenalizedProblem:
        """Learn the settings but the penalty, which is chosen only if the problem is asked to."""
        return self.open_problem(self.learn(data))

    def open_problem(self, data: SeriesData) -> PenalizedProblem:
        """The problem of the series that ``learn`` has returned, whose penalty is still open."""
        shown = self.copy().detector
        return self.pose(data, _AnswerAtOwnPenalty(self, data, shown), shown)

    def pose(self, data: SeriesData, answer: Answer, shown: Detector) -> PenalizedProblem:
        return PenalizedProblem(
            **vars(super().pose(data, answer, shown)),
            is_exact=self.detector._is_exact,
            bic_multiple=self.detector._auto_factor,
            search=self.search,
            pilot=self.pilot,
            fitted_detector=FittedAt(self, data),
            parts=self.parts(data),
            last_segments=self.detector._last_segments(data),
            automatic_search=self.automatic_search,
        )

    def parts(self, data: SeriesData) -> tuple[PenalizedProblem, ...]:
        """The problems of the columns, if they are segmented on their own."""
        return ()

    def search(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        """Search as the detector does when it is given that penalty, whatever its own is."""
        detector = shallow_copy(self.detector)
        if len(penalty) == 1:
            detector.penalty = detector.penalty_ = float(penalty[0])
        else:
            detector.penalty, detector.penalty_ = "precomputed", penalty
        return detector._segment(data, scale, penalty)

    def automatic_search(
        self, data: SeriesData, scale: FloatArray, penalty: FloatArray
    ) -> Segmentation:
        """Search as the detector does when ``"auto"`` has come to that penalty."""
        return self._under_auto(penalty)._segment(data, scale, penalty)

    def pilot(
        self, data: SeriesData, scale: FloatArray, penalty: FloatArray
    ) -> tuple[Segmentation, bool]:
        """Search as ``automatic_search`` does, but roughly where that is quicker."""
        return self._under_auto(penalty)._segment_roughly(data, scale, penalty)

    def _under_auto(self, penalty: FloatArray) -> Detector:
        if self.detector._penalty_is("auto") and "penalty_" in vars(self.detector):
            return self.detector
        detector = shallow_copy(self.detector)
        detector.penalty, detector.penalty_ = "auto", float(penalty[0])
        return detector

    def adopt(self, data: SeriesData, penalty: float) -> None:
        """Give the detector the settings of a fit with that penalty."""
        self.detector.penalty = penalty
        self.keep_choice(PenaltyChoice(penalty, self.scale(data), "Given."))

    def keep_choice(self, choice: PenaltyChoice) -> None:
        """Make a penalty and its scale the detector's own."""
        detector = self.detector
        detector._penalty_choice = choice._replace(segmentation=None)
        detector.penalty_, detector.penalty_reason_ = copy.copy(choice.penalty), choice.reason
        detector.scale_ = as_attribute(choice.scale.copy())


class _AnswerAtOwnPenalty(Answer):
    """Chooses the penalty on a copy, so that the problem's other answers do not depend on it."""

    def __init__(self, fitter: Fitter, data: SeriesData, shown: "PenalizedDetector") -> None:
        super().__init__(fitter, data)
        self.untuned, self.shown = fitter, shown

    def find(self) -> Fit:
        fitter = self.untuned.copy()
        fit = fitter.fit(self.data)
        self.fitter = fitter
        self.shown.__dict__.update(vars(fitter.copy().detector))
        return fit


class FittedAt:
    """Makes the detector that a fit with some penalty would give, from the result of that fit."""

    def __init__(self, fitter: PenalizedFitter, data: SeriesData) -> None:
        self.fitter, self.data = fitter, data

    def __call__(self, penalty: float, result: Segmentation) -> "PenalizedDetector":
        check_result(result, "fitted_detector takes")
        fitter = copy.deepcopy(self.fitter)
        fitter.adopt(self.data, penalty)
        fitter.keep(fitter.restore(self.data, result))
        return fitter.detector
