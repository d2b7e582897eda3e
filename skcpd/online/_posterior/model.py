"""The posterior as a segmentation and a segment model, which tables and plots can read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skcpd._numerics.conventions import FEWEST_ROWS
from skcpd._numerics.least_squares import Regression
from skcpd._numerics.segments import segment_means, segment_spreads
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base import Evidence, Segmentation, SegmentModel, SeriesData
from skcpd.online._posterior.learning import Posterior
from skcpd.online._posterior.misfit import misfit
from skcpd.online._posterior.series import DISCRETE, Posed, Series, Settings, lagged


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorSegmentation(Segmentation):
    """The most probable segmentation, and what the whole posterior says of each observed row."""

    probabilities: FloatArray
    mean: FloatArray
    is_spike: BoolArray
    misfit: str | None

    @classmethod
    def of(cls, data: SeriesData, posterior: Posterior) -> Self:
        posed, changes = posterior.posed, posterior.most_probable
        series, bounds = posed.series, np.concatenate([[0], changes, [len(data)]])
        cleaned = np.where(series.is_spike, posed.in_data_units(series.z), data.values)
        levels, settings = segment_means(cleaned, bounds), posed.settings
        signal, parameters = None, {}
        if settings.model == "trend":
            signal, slopes = _least_squares(cleaned, data.times()[:, None], bounds)
            parameters = {"slope": slopes[0]}
        elif settings.model == "ar":
            signal, slopes = _least_squares(cleaned, lagged(cleaned, settings.order), bounds)
            parameters = {f"lag{k + 1}": each for k, each in enumerate(slopes)}
        return cls(
            changes,
            levels,
            sizes=np.diff(levels, axis=0) if settings.model == "ar" else None,
            signal=signal,
            parameters=parameters,
            probabilities=posterior.probabilities,
            mean=posed.in_data_units(posterior.mean),
            misfit=misfit(posterior),
            is_spike=series.is_spike,
        )

    def _own_attributes(self, data: SeriesData) -> dict[str, Any]:
        return {
            "change_probability_": data.spread(self.probabilities, 0).copy(),
            "posterior_mean_": at_every_row(data, self.mean),
        }


def _least_squares(
    y: FloatArray, regressors: FloatArray, bounds: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The fitted values, and each regressor's slope in each segment."""
    fitted, slopes = np.repeat(segment_means(y, bounds), np.diff(bounds), axis=0), []
    for rows in map(slice, bounds[:-1], bounds[1:]):
        centred = regressors[rows] - regressors[rows].mean(axis=0)
        slopes.append(np.linalg.lstsq(centred, y[rows] - fitted[rows])[0])
        fitted[rows] += centred @ slopes[-1]
    return fitted, np.hstack(slopes)


def at_every_row(data: SeriesData, observed: FloatArray) -> FloatArray:
    """A missing row takes the values of the observed one before it. One column comes flat."""
    before = data.positions().searchsorted(np.arange(data.n_samples), "right") - 1
    return observed[before.clip(0), 0 if data.n_columns == 1 else slice(None)]


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorModel(SegmentModel):
    """Segments whose parameters are integrated out."""

    settings: Settings

    def posed(self, data: SeriesData) -> Posed:
        return Posed(Series.of(data, self.settings), self.settings)

    @property
    def phi(self) -> float:
        return self.settings.phi

    @property
    def resists_outliers(self) -> bool:
        return True

    @property
    def sees_spread(self) -> bool:
        return self.settings.model not in DISCRETE

    def tested_kinds(self, result: Segmentation) -> tuple[str, ...]:
        kinds = {"trend": ("slope",), "ar": (), **dict.fromkeys(DISCRETE, ("level",))}
        return kinds.get(self.settings.model, ("level", "spread"))

    def _regression(self, data: SeriesData) -> Regression | None:
        if self.settings.model != "ar" or len(data) < FEWEST_ROWS:
            return None
        z = Series.of(data, self.settings).z
        design = np.column_stack([np.ones(len(z)), lagged(z, self.settings.order)])
        return Regression(z[:, 0], design, design[:, :0])

    def outliers(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        if isinstance(result, PosteriorSegmentation):
            is_spike = result.is_spike
        else:
            is_spike = Series.of(data, self.settings).is_spike
        return (is_spike[:, 0] if data.n_columns == 1 else is_spike).copy()

    def residuals(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> FloatArray:
        """The residuals over each segment's own spread."""
        residuals, bounds = super().residuals(data, result, scale), result.bounds(len(data))
        spreads = segment_spreads(residuals, np.zeros(result.levels.shape), bounds)
        return residuals / np.repeat(np.where(spreads > 0, spreads, 1), np.diff(bounds), axis=0)

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        """The posterior of each position between the neighbours, and twice the log Bayes factor.

        The later segment is read backward in time, so that one pass serves all of its starts.
        """
        forward, n, bounds = self.posed(data), len(data), result.bounds(len(data)).tolist()
        backward = Posed(forward.series.rows(slice(None, None, -1)), self.settings)
        for start, change, stop in zip(bounds, bounds[1:], bounds[2:]):
            lengths = np.arange(1, stop - start + 1)
            before = forward.filter.follow(np.full(len(lengths), start), start + lengths)[1]
            after = backward.filter.follow(np.full(len(lengths), n - stop), n - stop + lengths)[1]
            gains = 2 * (before[:-1] + after[-2::-1] - before[-1])
            yield Evidence(float(gains[change - start - 1]), start + 1, -gains)
