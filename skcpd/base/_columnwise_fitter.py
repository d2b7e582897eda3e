"""The fitter that segments each column on its own, with a copy of the detector for each."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import clone

from skcpd._input import Matrix, SeriesData, column_of_scale, remember_columns
from skcpd._typing import FloatArray, IntArray
from skcpd.base._columnwise_model import ColumnwiseModel, ColumnwiseSegmentation, own_rows
from skcpd.base._fit import Fit
from skcpd.base._fitter import Answer
from skcpd.base._penalized_fitter import PenalizedFitter
from skcpd.base._penalty.choice import PenaltyChoice
from skcpd.base._penalty.given import given_penalty
from skcpd.base._problem import PenalizedProblem
from skcpd.base._scaling import given_scale
from skcpd.base._segmentation import Segmentation

if TYPE_CHECKING:
    from skcpd.base._columnwise import ColumnwiseDetector

# A detector's hooks are private so that users do not call them. Calling them is a fitter's job.
# ruff: noqa: SLF001

_NO_VALUES = Segmentation(np.empty(0, dtype=np.int64), np.full((1, 1), np.nan), 0.0)


class ColumnwiseFitter(PenalizedFitter["ColumnwiseDetector"]):
    """Runs each of ``estimators_`` on its column, and gathers what they learn and find."""

    def _columns(self, data: SeriesData) -> Iterator[tuple[PenalizedFitter, SeriesData]]:
        for j, each in enumerate(self.detector.estimators_):
            yield PenalizedFitter(each), data.column(j)

    def _gather(self, name: str) -> Any:
        return np.array([getattr(each, name) for each in self.detector.estimators_])

    def copy(self) -> Self:
        duplicate = super().copy()
        copies = [PenalizedFitter(each).copy().detector for each in self.detector.estimators_]
        duplicate.detector.estimators_ = copies
        return duplicate

    def learn(self, data: SeriesData) -> SeriesData:
        self.detector.estimators_ = [self._for_column(data, j) for j in range(data.n_columns)]
        columns = [fitter.learn(column) for fitter, column in self._columns(data)]
        for name in self.detector._learned_numbers:
            setattr(self.detector, name, self._gather(name))
        return _with_row_scales(data, columns)

    def _for_column(self, data: SeriesData, j: int) -> "ColumnwiseDetector":
        """An unfitted copy of the detector, which has the scale and the name of column j."""
        each = clone(self.detector)
        if given_scale(each) is not None:
            each.scale = column_of_scale(self.detector.scale, data, j)
        names, width = data.names and data.names[j : j + 1], 1
        if each._penalty_is("precomputed"):
            names, width = names and (*names, "penalty"), 2
        layout = Matrix(np.empty((0, width)), None, names, False, False)
        each._column_names = remember_columns(each, layout)
        return each

    def tune(self, data: SeriesData) -> Fit:
        parts = [fitter.fit(column) for fitter, column in self._columns(data)]
        self._gather_choices(data)
        return self._joined(data, parts)

    def _gather_choices(self, data: SeriesData) -> None:
        for name in self.detector._learned_numbers:
            setattr(self.detector, name, self._gather(name))
        choices = [
            each._penalty_choice for each in self.detector.estimators_ if each._penalty_choice
        ]
        _, _, reasons, phi, _, is_limited = zip(*choices)
        reason = reasons[0]
        if len(set(reasons)) > 1:
            reason = "\n".join(f"{name}: {text}" for name, text in zip(data.column_names, reasons))
        if self.detector._penalty_is("precomputed"):
            penalty = given_penalty(self.detector, data, 0)[0]
        else:
            penalty = self._gather("penalty_")
        limits: Any = np.array(is_limited)
        choice = PenaltyChoice(penalty, self.scale(data), reason, np.array(phi), None, limits)
        self.keep_choice(choice)

    def rescale(self, data: SeriesData) -> SeriesData:
        columns = [
            fitter.rescale(column) if len(column) else column
            for fitter, column in self._columns(data)
        ]
        return _with_row_scales(data, columns)

    def apply(self, data: SeriesData) -> Fit:
        parts = [
            fitter.apply(column) if len(column) else fitter.restore(column, _NO_VALUES)
            for fitter, column in self._columns(data)
        ]
        return self._joined(data, parts)

    def carry(self, earlier: Fit, data: SeriesData, n_open: int) -> Fit:
        parts = [
            fitter.carry(part, column, int((own_rows(data, j) >= len(data) - n_open).sum()))
            for j, (part, (fitter, column)) in enumerate(zip(earlier.parts, self._columns(data)))
        ]
        whole = _with_row_scales(data, [part.data for part in parts])
        return replace(self._joined(whole, parts), n_open=n_open)

    def final(self, fit: Fit) -> IntArray:
        fitters = map(PenalizedFitter, self.detector.estimators_)
        return np.concatenate([fitter.final(part) for fitter, part in zip(fitters, fit.parts)])

    def restore(self, data: SeriesData, result: Segmentation) -> Fit:
        parts = [
            fitter.restore(column, result.column(data, j))
            for j, (fitter, column) in enumerate(self._columns(data))
        ]
        return self._joined(data, parts, result)

    def _joined(
        self, data: SeriesData, parts: list[Fit], result: Segmentation | None = None
    ) -> Fit:
        result = result or ColumnwiseSegmentation.join(data, [part.result for part in parts])
        model = ColumnwiseModel.of([part.model for part in parts])
        settings = model, self.scale(data), self.scale_is_given(), self.detector._penalty_choice
        return Fit(data, result, *settings, tuple(parts))

    def keep(self, fit: Fit) -> None:
        for each, part in zip(self.detector.estimators_, fit.parts):
            PenalizedFitter(each).keep(part)
        super().keep(fit)
        if fit.result.cost is not None:
            self.detector.objective_ = float(sum(self._gather("objective_")))

    def misfit(self, fit: Fit) -> str | None:
        found = [
            (name, message)
            for name, each, part in zip(fit.data.column_names, self.detector.estimators_, fit.parts)
            if len(part.data) and (message := each._misfit_of(part))
        ]
        if not found:
            return None
        others = f" (and {len(found) - 1} more)" if len(found) > 1 else ""
        return f"Column {found[0][0]!r}{others}: {found[0][1]}"

    def model(self, data: SeriesData) -> ColumnwiseModel:
        return ColumnwiseModel.of([fitter.model(column) for fitter, column in self._columns(data)])

    def parts(self, data: SeriesData) -> tuple[PenalizedProblem, ...]:
        if self.detector._penalty_choice is None:
            return tuple(fitter.open_problem(column) for fitter, column in self._columns(data))
        return tuple(
            fitter.pose(column, Answer(fitter, column), fitter.copy().detector)
            for fitter, column in self._columns(data)
        )

    def search(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        return self._search_each(PenalizedFitter.search, data, scale, penalty)

    def automatic_search(
        self, data: SeriesData, scale: FloatArray, penalty: FloatArray
    ) -> Segmentation:
        return self._search_each(PenalizedFitter.automatic_search, data, scale, penalty)

    def pilot(
        self, data: SeriesData, scale: FloatArray, penalty: FloatArray
    ) -> tuple[Segmentation, bool]:
        return self.automatic_search(data, scale, penalty), True

    def _search_each(
        self,
        search: Callable[[PenalizedFitter, SeriesData, FloatArray, FloatArray], Segmentation],
        data: SeriesData,
        scale: FloatArray,
        penalty: FloatArray,
    ) -> Segmentation:
        parts = []
        for j, (fitter, column) in enumerate(self._columns(data)):
            charges = penalty if len(penalty) == 1 else penalty[own_rows(data, j)]
            parts.append(search(fitter, column, scale[[j]], charges) if len(column) else _NO_VALUES)
        return ColumnwiseSegmentation.join(data, parts)

    def adopt(self, data: SeriesData, penalty: float) -> None:
        for fitter, column in self._columns(data):
            fitter.adopt(column, penalty)
        self.detector.penalty = penalty
        self._gather_choices(data)


def _with_row_scales(data: SeriesData, columns: list[SeriesData]) -> SeriesData:
    """The series with the row scales that its columns have."""
    if all(column.row_scale is None for column in columns):
        return data
    row_scale = np.ones(data.values.shape)
    for j, column in enumerate(columns):
        if column.row_scale is not None:
            row_scale[own_rows(data, j), j] = column.row_scale[:, 0]
    return replace(data, row_scale=row_scale)
