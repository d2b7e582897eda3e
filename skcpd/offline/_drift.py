"""The model of a level that drifts as a random walk, under AR(1) noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skcpd._numerics.standardize import approximate_medians, standardize
from skcpd._typing import FloatArray, IntArray
from skcpd.base import Evidence, LevelModel, NoiseModel, Segmentation, SegmentModel, SeriesData
from skcpd.offline._kernels.decafs.search import follow


class Smoothed(NamedTuple):
    """At each row, the best cost so far is ``cost + curvature (noise - vertex)²``."""

    curvature: FloatArray
    vertex: FloatArray
    cost: FloatArray
    noise: FloatArray  # given all rows
    log_determinant: float


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftModel(SegmentModel):
    """The segment model of :class:`~skcpd.DeCAFS`, which allows for dependence by itself.

    Attributes
    ----------
    sd_drift, sd_noise, autocorrelation : float
        The detector's ``sd_drift_``, ``sd_noise_`` and ``phi_``.
    """

    n_parameters: int = 1
    uses_scale: bool = False
    sd_drift: float
    sd_noise: float
    autocorrelation: float

    @property
    def phi(self) -> float:
        return max(self.autocorrelation, 0.0)

    @property
    def drift(self) -> float:
        """The variance of the level's steps over that of the noise's innovations."""
        return (self.sd_drift / self.sd_noise) ** 2

    def noise_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray:
        return np.array([self.sd_noise])

    def standardize(self, data: SeriesData) -> FloatArray:
        """The series, centred and in units of the noise's innovations."""
        return standardize(data.values, approximate_medians(data.values), self.sd_noise)[:, 0]

    def smooth(self, y: FloatArray, rows: IntArray | None, changes: ArrayLike = ()) -> Smoothed:
        """Fit the level to a standardised series, for given changes."""
        at = np.asarray(changes, dtype=np.int64)
        return Smoothed(*follow(y, rows, self.autocorrelation, self.drift, at))

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        """Join the parabolas from both sides at each row; the model is reversible."""
        y, rows, bounds = self.standardize(data), data.positions(), result.bounds(len(data))
        stationary = 1 - self.autocorrelation**2  # the precision of the noise at one row
        for start, split, stop in zip(bounds, bounds[1:], bounds[2:]):
            part, times = y[start:stop], rows[start:stop]
            before, backward = (
                self.smooth(part, times),
                self.smooth(part[::-1].copy(), -times[::-1]),
            )
            after_curvature, after_vertex, after_cost = (each[::-1][1:] for each in backward[:3])
            # Carry the earlier parabola across the change, then minimise the sum of the two.
            decay = self.autocorrelation ** np.diff(times)
            curvature = 1 / ((1 - decay**2) / stationary + decay**2 / before.curvature[:-1])
            vertex = decay * before.vertex[:-1]
            pull = curvature * vertex + after_curvature * after_vertex
            deviance = before.cost[:-1] + after_cost + curvature * vertex**2
            deviance += after_curvature * after_vertex**2
            deviance -= pull**2 / (curvature + after_curvature - stationary)
            saving = float(before.cost[-1] - deviance[split - start - 1])
            yield Evidence(saving, start + 1, deviance)

    def held_out_loss(
        self,
        data: SeriesData,
        train: IntArray,
        test: IntArray,
        result: Segmentation,
        scale: FloatArray,
        noise: NoiseModel,
    ) -> float:
        """That of a level, from where the drift had taken it."""
        return LevelModel(self.n_parameters).held_out_loss(data, train, test, result, scale, noise)

    def likelihood(
        self, data: SeriesData, result: Segmentation, unit: float
    ) -> tuple[float, FloatArray]:
        """Twice the negative log-likelihood, and each row's standardised prediction error.

        The drift is integrated out. Each new level has a flat prior of height ``1 / unit``, which
        must be the same for models that are to be compared.
        """
        y, n_levels = self.standardize(data), len(result.change_points) + 1
        path = self.smooth(y, data.rows, result.change_points)
        decay = self.autocorrelation ** np.diff(data.positions())
        direction = np.diff(y) + (1 - decay) * path.vertex[:-1]
        errors = np.append(0, np.copysign(np.sqrt(np.abs(np.diff(path.cost))), direction))
        errors[result.change_points] = np.nan
        log_scales = (len(y) - n_levels) * np.log(self.sd_noise) + n_levels * np.log(unit)
        deviance = (
            path.cost[-1] + path.log_determinant + 2 * log_scales + len(y) * np.log(2 * np.pi)
        )
        return float(deviance), data.spread(errors, np.nan)
