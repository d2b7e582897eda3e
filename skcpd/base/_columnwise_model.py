"""The segmentation and the model of columns that are each segmented on their own."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skcpd._input import SeriesData
from skcpd._numerics.segments import segment_means
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._model import Evidence, SegmentModel
from skcpd.base._noise import NoiseModel
from skcpd.base._segmentation import Segmentation
from skcpd.base._simulator import Simulator


def own_rows(data: SeriesData, j: int) -> IntArray:
    """The observed rows at which column j has a value."""
    return np.flatnonzero(~np.isnan(data.values[:, j]))


@dataclass(frozen=True, eq=False)
class ColumnwiseSegmentation(Segmentation):
    """The union of the columns' own changes. ``parts[j]`` segments ``data.column(j)``."""

    parts: tuple[Segmentation, ...] = ()
    own_steps: FloatArray = field(default_factory=lambda: np.empty((0, 0)))  # 0 at others' changes

    @classmethod
    def join(cls, data: SeriesData, parts: list[Segmentation]) -> Self:
        own = [own_rows(data, j)[part.change_points] for j, part in enumerate(parts)]
        changes = np.unique(np.concatenate(own))
        bounds = np.concatenate([[0], changes, [len(data)]])
        costs = [part.cost for part in parts if part.cost is not None]
        cost = sum(costs) if len(costs) == len(parts) else None
        has_values = np.logical_or.reduceat(~np.isnan(data.values), bounds[:-1])
        steps = np.where(has_values[1:] & np.logical_or.accumulate(has_values[:-1]), 0, np.nan)
        for j, (part, rows) in enumerate(zip(parts, own)):
            steps[np.searchsorted(changes, rows), j] = part.steps()[:, 0]
        joined = cls(changes, np.empty(0), cost, parts=tuple(parts), own_steps=steps)
        if all(part.signal is None for part in parts):
            segments = [np.searchsorted(rows, bounds[:-1], side="right") for rows in own]
            levels = np.column_stack([part.levels[k, 0] for part, k in zip(parts, segments)])
            return replace(joined, levels=np.where(has_values, levels, np.nan))
        signal = joined.row_signal(data)[data.positions()]
        levels = segment_means(np.where(np.isnan(data.values), np.nan, signal), bounds)
        return replace(joined, levels=levels, signal=signal)

    @property
    def n_charged(self) -> int:
        return sum(part.n_charged for part in self.parts)

    def column(self, data: SeriesData, j: int) -> Segmentation:
        return self.parts[j]

    def steps(self) -> FloatArray:
        return self.own_steps

    def row_signal(self, data: SeriesData) -> FloatArray:
        return np.hstack([part.row_signal(data.column(j)) for j, part in enumerate(self.parts)])


@dataclass(frozen=True, eq=False, kw_only=True)
class ColumnwiseModel(SegmentModel):
    """One model for each column. A change adds the parameters of one."""

    models: tuple[SegmentModel, ...]
    shares_changes = False

    @classmethod
    def of(cls, models: list[SegmentModel]) -> Self:
        first = models[0]
        return cls(
            first.n_parameters, False, first.takes_row_scale, first.bic_share, models=tuple(models)
        )

    def column(self, j: int) -> SegmentModel:
        return self.models[j]

    def _each(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[tuple[SegmentModel, IntArray, tuple[SeriesData, Segmentation, FloatArray]]]:
        """For each column: its model, its rows, and the arguments for that model."""
        for j, model in enumerate(self.models):
            yield model, own_rows(data, j), (data.column(j), result.column(data, j), scale[[j]])

    def noise_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray:
        return scale

    def moved_columns(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        """For each change, the columns that it belongs to."""
        own = [
            rows[part.change_points] for _, rows, (_, part, _) in self._each(data, result, scale)
        ]
        return np.column_stack([np.isin(result.change_points, changes) for changes in own])

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        """Add the savings of columns that change at one row. The clearest places the change."""
        found: dict[int, list[Evidence]] = {}
        for model, rows, (column, part, unit) in self._each(data, result, scale):
            for row, each in zip(rows[part.change_points], model.evidence(column, part, unit)):
                # A change anywhere in a gap of the column is the same to it.
                places = np.diff(rows[each.first - 1 : each.first + len(each.deviance)])
                deviance = np.repeat(each.deviance + 2 * np.log(places), places)
                found.setdefault(row, []).append(
                    Evidence(each.saving, rows[each.first - 1] + 1, deviance)
                )
        for row in result.change_points:
            clearest = max(found[row], key=lambda each: each.saving)
            yield clearest._replace(saving=sum(each.saving for each in found[row]))

    def describe_changes(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, alpha: float
    ) -> dict[str, Any]:
        """Gather the columns' details as lists, with an entry for each column that moved."""
        count = len(result.change_points)
        table: dict[str, Any] = {}
        for model, rows, arguments in self._each(data, result, scale):
            own = np.searchsorted(result.change_points, rows[arguments[1].change_points])
            for name, entries in model.describe_changes(*arguments, alpha).items():
                lists = table.setdefault(name, pd.Series([[] for _ in range(count)], dtype=object))
                for k, entry in zip(own, entries.tolist()):
                    lists[k].append(entry)
        return table

    def held_out_loss(
        self,
        data: SeriesData,
        train: IntArray,
        test: IntArray,
        result: Segmentation,
        scale: FloatArray,
        noise: NoiseModel,
    ) -> float:
        loss = 0.0
        for j, (model, rows, (column, part, unit)) in enumerate(self._each(data, result, scale)):
            own_train, own_test = (np.flatnonzero(np.isin(rows, each)) for each in (train, test))
            if len(own_train) and len(own_test):
                own_noise = NoiseModel(noise.scale[[j]], noise.phi[[j]])
                loss += model.held_out_loss(column, own_train, own_test, part, unit, own_noise)
        return loss

    def outliers(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        """The mask of each column's outliers, shaped like the values."""
        mask = np.zeros(data.values.shape, dtype=bool)
        for j, (model, rows, arguments) in enumerate(self._each(data, result, scale)):
            if len(rows) and (found := model.outliers(*arguments)) is not None:
                mask[rows, j] = found
        return mask

    def residuals(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> FloatArray:
        residuals = np.full(data.values.shape, np.nan)
        for j, (model, rows, arguments) in enumerate(self._each(data, result, scale)):
            if len(rows):
                residuals[rows, j] = model.residuals(*arguments)[:, 0]
        return residuals

    def simulator(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> Simulator:
        parts = [
            model.simulator(*arguments) for model, _, arguments in self._each(data, result, scale)
        ]
        phi = np.concatenate([part.noise.phi for part in parts])
        return _ColumnwiseSimulator(data, NoiseModel(scale, phi), parts=parts)


@dataclass(frozen=True, eq=False)
class _ColumnwiseSimulator(Simulator):
    """Independent columns, which give more false changes between them than correlated ones."""

    parts: list[Simulator] = field(default_factory=list)

    def draw(
        self, rng: np.random.Generator, method: str = "auto", block_length: int | None = None
    ) -> SeriesData:
        values = np.full(self.data.values.shape, np.nan)
        for j, part in enumerate(self.parts):
            values[own_rows(self.data, j), j] = part.draw(rng, method, block_length).values[:, 0]
        return replace(self.data, values=values, penalty=None, row_scale=None)
