"""The model of segments that each have a constant level."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.chance_runs import (
    may_have_second_mode,
    penalty_against_second_mode,
    tallest_spike,
)
from skcpd._numerics.conventions import OUTLIER
from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.quadratic_form import Spectrum
from skcpd._numerics.standardize import median_differences, standardize
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._column_steps import ColumnSteps, significant
from skcpd.base._kernels.positions import level_deviances
from skcpd.base._model import Evidence, SegmentModel
from skcpd.base._noise import OUTLIER_DISTANCE, NoiseModel
from skcpd.base._penalty.inflation import Inflation
from skcpd.base._segmentation import Segmentation

# The median absolute difference of normal noise is 0.95 scales. Well above that it shows a trend.
_TREND_DIFFERENCE = 1.3
_LARGEST_FACTOR = 10.0
_FAR = 1e3  # scales
_ABOVE_AN_OUTLIER = 1.01
_HELD_OUT_DEGREES_OF_FREEDOM = 4


@dataclass(frozen=True, eq=False)
class LevelModel(SegmentModel):
    """Each segment has one level in each column. It is the default model of a detector."""

    uses_scale: bool = True
    n_refits = 1

    def pilot_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray:
        """A smooth trend has next to no noise, and a robust loss would call all of it outliers."""
        difference = median_differences(data.values)
        return np.where(difference > _TREND_DIFFERENCE * scale, difference, scale)

    @property
    def largest_factor(self) -> float:
        """The most that the penalty may rise before a robust loss calls segments outliers.

        Raising the scale instead comes to the same, if the loss is a square near zero.
        """
        return _LARGEST_FACTOR if self.bic_share == 1 else np.inf

    @property
    def resists_outliers(self) -> bool:
        return not self.uses_scale or self.loss(_FAR) < _FAR**2

    def tested_kinds(self, result: Segmentation) -> tuple[str, ...]:
        return ("level",)

    def loss(self, residual: float) -> float:
        """What a row costs, at so many scales from its level."""
        return residual * residual

    def least_penalty(self, data: SeriesData, scale: FloatArray) -> float:
        """A second mode must form no segments, and nor must one outlier at an end."""
        if not self.uses_scale:
            return 0.0
        suspects: Iterable[int] = range(data.n_columns)
        is_plain = data.row_scale is None and not data.has_missing_cells and self.bic_share == 1
        if data.n_columns > 1 and is_plain:
            suspects = may_have_second_mode(data.values, scale).tolist()
        series = [(data.column(j) if data.n_columns > 1 else data, scale[j]) for j in suspects]
        columns = [
            (each.values[:, 0], unit, None if each.row_scale is None else each.row_scale[:, 0])
            for each, unit in series
        ]
        floors = [0.0, *(penalty_against_second_mode(*column, self.loss) for column in columns)]
        if self.bic_share < 1:  # what an outlier saves gets no such discount
            cut_out = self.loss(max(tallest_spike(*column) for column in columns)) / 2
            bic = CRITERIA["bic"](len(data), 1)
            floors.append(min(_ABOVE_AN_OUTLIER * cut_out, bic))
        outlier = self.loss(np.inf)
        return max(*floors, _ABOVE_AN_OUTLIER * outlier if outlier < np.inf else 0.0)

    def joint_threshold(self, noise: Spectrum, single: float, n_columns: int) -> float:
        if self.uses_scale and self.bic_share == 1:
            return max(noise.threshold(single), single)
        return super().joint_threshold(noise, single, n_columns)

    def moved_columns(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        """For each change, the columns whose level differs across it beyond their noise."""
        return significant(ColumnSteps.of(data, result).pvalues)

    def inflation(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, bic: float, penalty: float
    ) -> Inflation:
        inflation = Inflation.from_curve(data, result, scale[: result.levels.shape[1]], bic)
        return inflation if self.uses_scale else inflation._replace(variance=1.0)

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        """Weigh each position by the squared distances to the two levels, without outliers."""
        if not len(result.change_points):
            return
        bounds = result.bounds(len(data))
        if result.levels.shape[1] > 1:
            steps = ColumnSteps.of(data, result)
            for start, scores, deviance in zip(bounds, steps.scores, steps.deviances()):
                yield Evidence(float(scores @ scores), start + 1, deviance)
            return
        values = data.values[:, :1]
        noise = NoiseModel.from_residuals(values, result.fitted_values(len(data)))
        levels, unit = np.asarray(result.levels[:, 0], dtype=np.float64), float(noise.scale[0])
        deviances = level_deviances(
            values[:, 0], levels, bounds, unit, OUTLIER_DISTANCE, noise.long_run_factor
        )
        lengths, spans = np.diff(bounds), bounds[2:] - bounds[:-2]
        sizes = standardize(levels[1:], levels[:-1], unit, clip=True)
        savings = lengths[:-1] * lengths[1:] / spans * sizes**2
        ends = pairwise([0, *np.cumsum(spans - 1).tolist()])
        for saving, start, (first, stop) in zip(savings.tolist(), bounds.tolist(), ends):
            yield Evidence(saving, start + 1, deviances[first:stop])

    def held_out_loss(
        self,
        data: SeriesData,
        train: IntArray,
        test: IntArray,
        result: Segmentation,
        scale: FloatArray,
        noise: NoiseModel,
    ) -> float:
        """Student-t deviance of each test row from the fitted value of the training row before it.

        The noise that a row shares with the training rows beside it is taken off, as false changes
        would be rewarded for following it. The unit is the noise model's, never the detector's, so
        that different settings compare.
        """
        after, fitted = np.searchsorted(train, test), result.fitted_values(len(train))
        before, width = np.maximum(after - 1, 0), fitted.shape[1]
        values, unit, phi = data.values[:, :width], noise.scale[:width], noise.phi[:width]
        z = standardize(values[test], fitted[before], unit, clip=True)
        if phi.any():
            residuals = standardize(values[train], fitted, unit, clip=True)
            # An outlier, or a missed change, is no noise to share.
            residuals[~(np.abs(residuals) <= OUTLIER / np.sqrt(1 - phi))] = 0
            neighbours = residuals[before] + residuals[np.minimum(after, len(train) - 1)]
            z -= phi / (1 + phi**2) * neighbours
            z *= np.sqrt((1 + phi**2) / (1 + phi))
        df = _HELD_OUT_DEGREES_OF_FREEDOM
        deviance = (df + 1) * float(np.nansum(np.log1p(z**2 / df)))
        return deviance + self.held_out_charge * (result.levels.size - width)
