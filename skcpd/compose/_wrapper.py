"""What the detectors that wrap another have in common."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from skcpd._adapters import fit_on
from skcpd._input import SeriesData, as_matrix
from skcpd._typing import Canvas, IntArray
from skcpd._utils.composition import decompose, is_overridden, with_detector
from skcpd._utils.warning import held_warnings, warn_user
from skcpd.base import (
    BaseDetector,
    Fit,
    Fitter,
    Problem,
    Segmentation,
    Step,
    Traits,
    fit_of,
    fitter_of,
    summary_with_finality,
    traits_of,
    update,
)
from skcpd.compose._wrapped import PlainStep, WrappedModel

# A wrapper's hooks are private so that users do not call them. Calling them is its fitter's job.
# ruff: noqa: SLF001

# These describe the wrapped detector's own changes, which a wrapper may have altered.
_NOT_PASSED_ON = frozenset({"objective_", "splits_", "segmentations_", "costs_", "estimators_"})


class Wrapper(BaseDetector):
    """Base class of detectors with the parameter ``detector``, which is fitted as ``detector_``.

    A subclass defines its :class:`Step`. Its traits, model, scale and noise are those of the
    detector inside.
    """

    detector_: BaseEstimator
    update, summary = update, summary_with_finality

    @abstractmethod
    def _template(self) -> BaseEstimator:
        """The unfitted detector, or a search over one."""

    def _wrapped(self) -> BaseDetector:
        """The unfitted detector itself."""
        if isinstance(template := self._template(), type):
            name = template.__name__
            raise TypeError(f"{type(self).__name__} got the class {name}. Write {name}().")
        parts = decompose(template)
        if parts.transformers or not isinstance(parts.detector, BaseDetector):
            raise TypeError(
                f"{type(self).__name__} wraps a detector, or a search over one; got "
                f"{self._template()!r}. In a Pipeline, put the wrapper in the last step."
            )
        return parts.detector

    def _make_step(self, data: SeriesData) -> Step:
        """What the wrapper does to this series, and to the result for it."""
        return PlainStep()

    def _fit_inside(self, data: SeriesData) -> Step:
        """Learn the step for the training series, and fit ``detector_`` to the series after it."""
        step = self._make_step(data)
        self._fit_detector(step.forward(data))
        return step

    def _fit_detector(self, data: SeriesData) -> None:
        """Fit ``detector_`` as a user would, so that it has all its attributes and warnings."""
        self.detector_ = fit_on(clone(self._template()), as_matrix(data))

    def _apply_inside(self, data: SeriesData) -> tuple[Step, Fit]:
        """The step for a later series, and what ``detector_`` finds in the series after it."""
        step = self._make_step(data)
        return step, fit_of(self._inside(), step.forward(data))

    def _continue_step(self, earlier: Fit, data: SeriesData, n_open: int) -> tuple[Step, int]:
        """The step for a series that continues a fit, and how many last rows it may yet revise.

        The rows that had settled must come out of it as they did before.
        """
        return self._make_step(data), n_open

    def _final_of(self, fit: Fit, inner: IntArray) -> IntArray:
        """The positions of the final changes, given those of the detector inside."""
        return inner

    def _inside(self) -> BaseDetector:
        """The fitted detector itself, out of any search."""
        return decompose(self.detector_).detector

    def _search(self, data: SeriesData) -> Segmentation:
        step, inner = self._apply_inside(data)
        return step.backward(inner)

    def _traits(self) -> Traits:
        traits = traits_of(self._wrapped())
        if decompose(self._template()).has_search:  # a search sets the penalty itself
            return replace(traits, penalty_column=False)
        return traits

    def _read(self, X: ArrayLike | SeriesData, reset: bool) -> SeriesData:
        data = super()._read(X, reset)
        if not data.has_missing_cells:
            return data
        # Both must count the same rows, and AutoDetector leaves out more than its traits can say.
        return (self._wrapped() if reset else self._inside())._read(data, reset)

    def _possible_parameters(self, names: list[str]) -> list[str]:
        return self._wrapped()._possible_parameters(names)

    def _misfit_of(self, fit: Fit) -> str | None:
        assert fit.inner is not None
        return fitter_of(self._inside(), fit.inner.data).misfit(fit.inner)

    def _make_fitter(self, data: SeriesData) -> "WrapperFitter":
        return WrapperFitter(self)

    def takes_several_columns(self) -> bool:
        """Whether the wrapped detector accepts more than one column."""
        return self._traits().several_columns

    def takes_missing_cells(self) -> bool:
        """Whether the wrapped detector uses the rows that lack some of their values."""
        return self._traits().missing_cells

    def diagnose(self, *, plot: bool = False, ax: Canvas = None) -> pd.DataFrame:
        """The wrapped detector's ``diagnose``."""
        check_is_fitted(self)
        return self._inside().diagnose(plot=plot, ax=ax)

    def __getattr__(self, name: str) -> Any:
        is_fitted_name = name.endswith("_") and not name.startswith("_")
        if is_fitted_name and name not in _NOT_PASSED_ON and "detector_" in vars(self):
            with suppress(AttributeError):
                return getattr(self._inside(), name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


class WrapperFitter(Fitter[Wrapper]):
    """Takes a series forward through a wrapper's step, and the inner result back through it."""

    def warn_of_misfit(self, fit: Fit) -> None:
        pass  # the detector inside has given its own warning

    def learn(self, data: SeriesData) -> SeriesData:
        return data  # the detector inside learns when it is fitted

    def rescale(self, data: SeriesData) -> SeriesData:
        return data

    def tune(self, data: SeriesData) -> Fit:
        step = self.detector._fit_inside(data)
        return _around(data, step, fit_of(self.detector._inside()))

    def apply(self, data: SeriesData) -> Fit:
        fit = _around(data, *self.detector._apply_inside(data))
        if is_overridden(self.detector, "_search"):
            return fit.with_result(self.detector._search(data))
        return fit

    def carry(self, earlier: Fit, data: SeriesData, n_open: int) -> Fit:
        wrapper = self.detector
        if is_overridden(wrapper, "_search") or earlier.inner is None:
            return self.apply(data)
        step, n_inner = wrapper._continue_step(earlier, data, n_open)
        inside = wrapper._inside()
        later = inside._read(step.forward(data), reset=False)
        inner = fitter_of(inside, later).carry(earlier.inner, later, n_inner)
        inner = replace(inner, n_open=max(inner.n_open, n_inner))
        return replace(_around(data, step, inner), n_open=n_open)

    def final(self, fit: Fit) -> IntArray:
        if is_overridden(self.detector, "_search") or fit.inner is None:
            return np.empty(0, dtype=np.int64)
        inner = fitter_of(self.detector._inside(), fit.inner.data).final(fit.inner)
        return self.detector._final_of(fit, inner)

    def restore(self, data: SeriesData, result: Segmentation) -> Fit:
        """The record of a known result for the series that ``detector_`` was fitted to."""
        step = self.detector._make_step(data)
        return _around(data, step, fit_of(self.detector._inside()), result)

    def reporting(self, fit: Fit) -> Wrapper:
        assert fit.inner is not None
        wrapper = super().reporting(fit)
        inside = fitter_of(wrapper._inside(), fit.inner.data).reporting(fit.inner)
        wrapper.detector_ = with_detector(wrapper.detector_, inside)
        return wrapper

    def prepare(self, data: SeriesData) -> Problem:
        with held_warnings() as held:
            fit = self.tune(data)
        self.keep(fit)
        problem = self.problem(data, fit)
        left_to_caller = problem.misfit(fit.result) if held else None
        for message, category in held:
            if message != left_to_caller:
                warn_user(message, category)
        return problem

    def problem(self, data: SeriesData, fit: Fit | None = None) -> Problem:
        # The model and the noise are those of the series after the step, which may take a search.
        return super().problem(data, fit or self.apply(data))


def _around(data: SeriesData, step: Step, inner: Fit, result: Segmentation | None = None) -> Fit:
    settings = WrappedModel.of(inner, step), inner.scale, inner.scale_is_given
    return Fit(data, result or step.backward(inner), *settings, inner=inner, step=step)


def core_of(detector: BaseDetector) -> BaseDetector:
    """The detector inside any wrappers, fitted if they are."""
    while isinstance(detector, Wrapper):
        detector = vars(detector).get("detector_", detector.detector)
    return detector
