"""Fitters: they call a detector's hooks in the right order, and record the outcome as a Fit."""

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcpd._input import SeriesData, labels_of_runs
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.composition import is_overridden
from skcpd._utils.warning import warn_user
from skcpd.base._carrying import later_noise
from skcpd.base._fit import Fit
from skcpd.base._levels import LevelModel
from skcpd.base._model import SegmentModel
from skcpd.base._problem import Problem
from skcpd.base._reading import refusal_of_weights
from skcpd.base._scaling import given_scale, search_scale, with_row_scale
from skcpd.base._segmentation import Segmentation
from skcpd.base._traits import Traits
from skcpd.base._weights import Weighing
from skcpd.exceptions import MisfitWarning

if TYPE_CHECKING:
    from skcpd.base._detector import BaseDetector

# A detector's hooks are private so that users do not call them. Calling them is a fitter's job.
# ruff: noqa: SLF001

Detector = TypeVar("Detector", bound="BaseDetector")
Value = TypeVar("Value")
_MADE_ON_FIRST_USE = ("labels_", "signal_", "segments_")


class Fitter(Generic[Detector]):
    """Fits a detector to a series as a whole.

    ``learn``, ``tune``, ``fit`` and ``keep`` change the detector. The other methods only read it.
    """

    def __init__(self, detector: Detector) -> None:
        self.detector = detector

    def copy(self) -> Self:
        """A fitter of a copy of the detector, which a later fit of the original does not alter."""
        return type(self)(shallow_copy(self.detector))

    def learn(self, data: SeriesData) -> SeriesData:
        """Learn the settings that need no search. Returns the series with any row scales."""
        detector = self.detector
        detector._learn(data)
        model, unit = self.model(data), self.scale(data)
        if data.weights is not None:
            detector._weighing = self._weighing(model, data)
            return self.rescale(data)
        if model.takes_row_scale:
            data = with_row_scale(detector.scale, model, data, unit, always=False)
            detector._row_unit = None if data.row_scale is None else unit
        return data

    def _weighing(self, model: SegmentModel, data: SeriesData) -> Weighing:
        """Weights count as they are, unless the detector is left to learn the size of the noise."""
        assert data.weights is not None
        if (variances := model._unit_variances(data)) is not None:
            return (
                Weighing.estimated(data, np.sqrt(variances), True)
                if self.learns_noise()
                else Weighing()
            )
        if not model.takes_row_scale:
            raise refusal_of_weights(f"{type(self.detector).__name__} with this cost")
        if given_scale(self.detector) is not None:
            return Weighing()
        if isinstance(model, LevelModel):
            return Weighing.estimated(data, self.scale(data))
        return Weighing.around_a_line(data, model.n_fitted_columns(data))

    def learns_noise(self) -> bool:
        """Whether the detector itself decides how much of the series is noise."""
        return False

    def tune(self, data: SeriesData) -> Fit | None:
        """Learn the settings that take a search. Returns the fit, if that search has found it."""
        result = self.detector._tune_settings(data)
        if result is None or is_overridden(self.detector, "_search"):
            return None
        return self.restore(data, result)

    def fit(self, data: SeriesData) -> Fit:
        """Settle the remaining settings and segment the series that ``learn`` has returned."""
        return self.tune(data) or self.apply(data)

    def rescale(self, data: SeriesData) -> SeriesData:
        """Give a later series its row scales, if the scale varied in ``fit``."""
        if data.weights is not None:
            if self.detector._weighing is None:
                raise ValueError("A later series can have weights only if the first had them.")
            data, given = replace(data, row_scale=None), given_scale(self.detector)
            if given is not None and self.model(data).takes_row_scale:
                data = with_row_scale(
                    self.detector.scale, self.model(data), data, self.scale(data), False
                )
            return self.detector._weighing.applied_to(data)
        if (unit := self.detector._row_unit) is None:
            return data
        return with_row_scale(self.detector.scale, self.model(data), data, unit, always=True)

    def apply(self, data: SeriesData) -> Fit:
        """Segment a series with the learned settings."""
        return self.restore(data, self.detector._search(data))

    def carry(self, earlier: Fit, data: SeriesData, n_open: int) -> Fit:
        """Segment a series that continues a fit. Its last ``n_open`` rows may yet be revised."""
        detector: Any = self.detector
        if not detector._carries_search():
            return self.apply(self.rescale(data))
        if data.weights is not None:
            data = self.rescale(data)
        elif earlier.data.row_scale is not None:
            known = earlier.data.row_scale[: len(earlier.data) - earlier.n_open]
            later, n_open = later_noise(data.values, len(known), n_open)
            later = np.fmax(later / detector._row_unit, known.min(axis=0))
            data = replace(data, row_scale=np.vstack([known, later]))
        result = detector._result_of(
            detector._search_on(detector._carried(earlier, data), n_open), data
        )
        return replace(self.restore(data, result), n_open=n_open)

    def final(self, fit: Fit) -> IntArray:
        """The positions of the changes that ``carry`` will keep, whatever rows follow."""
        changes = fit.result.change_points
        last = fit.result.final_row if self.detector._carries_search() else 0
        return fit.data.positions(changes[changes <= last])

    def restore(self, data: SeriesData, result: Segmentation) -> Fit:
        """The record of a known result under the learned settings."""
        check_result(result, f"The search of {type(self.detector).__name__} must return")
        settings = self.model(data), self.scale(data), self.scale_is_given()
        return Fit(data, result, *settings, self.detector._penalty_choice)

    def keep(self, fit: Fit) -> None:
        """Make this the detector's own fit, and set the attributes that report it."""
        self.detector._fit_record = fit
        for name in (*_MADE_ON_FIRST_USE, "_pending"):
            self.detector.__dict__.pop(name, None)
        for name, value in self.detector._fitted_attributes(fit).items():
            setattr(self.detector, name, value)

    def reporting(self, fit: Fit) -> Detector:
        """A copy of the detector, with its learned settings, whose results are those of ``fit``."""
        fitter = self.copy()
        fitter.keep(fit)
        return fitter.detector

    def misfit(self, fit: Fit) -> str | None:
        """What a ``MisfitWarning`` should say of a fit, if anything."""
        return self.detector._misfit_of(fit)

    def warn_of_misfit(self, fit: Fit) -> None:
        if message := self.misfit(fit):
            warn_user(message, MisfitWarning)

    def model(self, data: SeriesData) -> SegmentModel:
        return self.detector._segment_model(data)

    def scale(self, data: SeriesData) -> FloatArray:
        return search_scale(self.detector, data)

    def scale_is_given(self) -> bool:
        return given_scale(self.detector) is not None and "scale_" in vars(self.detector)

    def prepare(self, data: SeriesData) -> Problem:
        """Learn the settings, and pose the problem with them."""
        data = self.learn(data)
        return self.problem(data, self.tune(data))

    def problem(self, data: SeriesData, fit: Fit | None = None) -> Problem:
        """The problem of a series under the learned settings, given its fit if that is known.

        The problem takes over this fitter, so nothing else may change its detector.
        """
        return self.pose(data, Answer(self, data, fit), self.copy().detector)

    def pose(self, data: SeriesData, answer: "Answer", shown: Detector) -> Problem:
        """Assemble a problem, which hands ``shown`` to its user as the detector."""
        if (fit := answer.fit) is not None:
            settings = fit.model, fit.scale.copy(), fit.scale_is_given, fit.phi, fit.is_limited
        else:
            choice = self.detector._penalty_choice
            dependence = (0.0, False) if choice is None else (choice.phi, choice.is_limited)
            settings = self.model(data), self.scale(data), self.scale_is_given(), *dependence
        return Problem(data, *settings, shown, answer.segmentation, answer.misfit)


class Answer:
    """The detector's own solution of a problem. It searches at most once, on first use."""

    def __init__(self, fitter: Fitter, data: SeriesData, fit: Fit | None = None) -> None:
        self.fitter, self.data, self.fit = fitter, data, fit

    def find(self) -> Fit:
        return self.fitter.apply(self.data)

    def found(self) -> Fit:
        if self.fit is None:
            self.fit = self.find()
        return self.fit

    def segmentation(self) -> Segmentation:
        """A copy of the result, so that a caller who alters it alters no later answer."""
        return _copy_of_arrays(self.found().result)

    def misfit(self, result: Segmentation) -> str | None:
        check_result(result, "misfit takes")
        fit = self.found().with_result(result)
        return self.fitter.misfit(fit)


def check_result(result: object, demand: str) -> None:
    """Refuse anything but a Segmentation. ``demand`` opens the message."""
    if not isinstance(result, Segmentation):
        raise TypeError(
            f"{demand} a Segmentation, such as from Segmentation.from_change_points; got a "
            f"{type(result).__name__}."
        )


def _copy_of_arrays(value: Any) -> Any:
    """Copy a segmentation with all its arrays, but not the series inside that of a wrapper."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, dict):
        return {name: _copy_of_arrays(each) for name, each in value.items()}
    if isinstance(value, Segmentation):
        duplicate = shallow_copy(value)
        vars(duplicate).update(_copy_of_arrays(vars(value)))
        return duplicate
    return copy.deepcopy(value) if isinstance(value, (list, tuple)) else value


def shallow_copy(original: Value) -> Value:
    """Copy an object as ``copy.copy`` does, but without the methods that pickling uses."""
    duplicate = object.__new__(type(original))
    vars(duplicate).update(vars(original))
    return duplicate


def traits_of(detector: "BaseDetector") -> Traits:
    """What a detector can take, with its current parameters."""
    return detector._traits()


def fitter_of(detector: Detector, data: SeriesData) -> Fitter[Detector]:
    """The fitter that runs a detector on that series."""
    return detector._make_fitter(data)


def fit_of(detector: "BaseDetector", X: ArrayLike | SeriesData | None = None) -> Fit:
    """The record of a fitted detector's own fit or, given ``X``, of its prediction for that."""
    return detector._fitted() if X is None else detector._apply(X)


def training_series(detector: "BaseDetector") -> SeriesData | None:
    """The series of a fitted detector's own fit, or None if it is a stream without a history."""
    try:
        return detector._fitted().data
    except AttributeError:
        return None


def training_labels(detector: "BaseDetector") -> np.ndarray | None:
    """The labels that came with that series, in one column for each annotator, if any did."""
    return None if detector._label_runs is None else labels_of_runs(detector._label_runs)


def read_later(detector: "BaseDetector", X: ArrayLike) -> SeriesData:
    """``X`` as a fitted detector reads it in ``predict``."""
    check_is_fitted(detector)
    return detector._read(X, reset=False)
