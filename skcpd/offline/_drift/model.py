"""The model of a level that drifts as a random walk, under AR(1) noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.signal import lfilter

from skcpd._numerics.chance_runs import penalty_against_second_mode
from skcpd._numerics.conventions import LONGEST_SPIKE, OUTLIER, WIDE_WINDOW
from skcpd._numerics.innovations import Noise
from skcpd._numerics.local_scale import local_scale
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.segments import segment_means
from skcpd._numerics.standardize import approximate_medians, standardize
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd._utils.lazy import once_per_series
from skcpd.base import (
    Evidence,
    LevelModel,
    NoiseModel,
    Segmentation,
    SegmentModel,
    SeriesData,
    Simulator,
)
from skcpd.offline._blocks import Run, of_rows, search_in_blocks
from skcpd.offline._drift.bounds import cost_of_crossing, widest_noise
from skcpd.offline._kernels.decafs.search import find_changes, follow, starts_downwards


class Smoothed(NamedTuple):
    """The smoother's state. A row's best cost is ``cost + curvature (noise - vertex)²``."""

    curvature: FloatArray
    vertex: FloatArray
    cost: FloatArray
    noise: FloatArray  # given all rows
    log_determinant: float


class Resumption(NamedTuple):
    """What a search needs to go on with appended rows."""

    is_outlier: BoolArray  # of the rows that have settled
    charges: FloatArray  # for a change at those rows
    parabola: tuple[float, float]  # the curvature and the vertex of the cost at the final row
    window: int  # this and the next are the training series' rule for outliers
    unit: float
    noise_varies: bool
    span: float  # of the standardised values
    is_mirrored: bool
    unsettled: tuple[BoolArray, FloatArray] = np.empty(0, dtype=bool), np.empty(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftSegmentation(Segmentation):
    """The result of a search. Once rows are appended, it has its own mask of outliers."""

    resumption: Resumption
    is_outlier: BoolArray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftModel(SegmentModel):
    """The segment model of :class:`~skcpd.DeCAFS`, which allows for dependence by itself.

    Attributes
    ----------
    sd_drift, sd_noise, autocorrelation : float
        The detector's ``sd_drift_``, ``sd_noise_`` and ``phi_``.
    skips_outliers : bool
        Whether outliers count as missing.
    """

    n_parameters: int = 1
    uses_scale: bool = False
    sd_drift: float
    sd_noise: float
    autocorrelation: float
    skips_outliers: bool = False

    @property
    def phi(self) -> float:
        return max(self.autocorrelation, 0.0)

    @property
    def drift(self) -> float:
        """The variance of the level's steps over that of the noise's innovations."""
        return (self.sd_drift / self.sd_noise) ** 2

    @property
    def resists_outliers(self) -> bool:
        return self.skips_outliers

    @once_per_series
    def noise_ratio(self, data: SeriesData) -> FloatArray | None:
        """Each row's noise over the usual one, but at least 1. None unless it clearly varies."""
        if not self.skips_outliers:
            return None
        x = data.values[:, 0]
        local = local_scale(x, column_noise_scale(x), may_wander=True)
        return None if local is None else np.maximum(local / self.sd_of_difference(1), 1)

    def sd_of_difference(self, lag: float) -> float:
        """The standard deviation of differences at that lag, over the square root of 2."""
        phi = self.autocorrelation
        return self.sd_noise * math.sqrt(
            lag * self.drift / 2 + (1 - abs(phi) ** lag * np.sign(phi)) / (1 - phi**2)
        )

    def outliers(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        own = result.is_outlier if isinstance(result, DriftSegmentation) else None
        return (self.find_outliers(data) if own is None else own).copy()

    def _fixes_noise_size(self) -> bool:
        return True

    @once_per_series
    def _outlier_rule(self, data: SeriesData) -> tuple[int, float]:
        """The window of the running median, or 0 for no outliers, and half their unit."""
        n, window = len(data), 2 * LONGEST_SPIKE + 1
        if not self.skips_outliers or n < window:
            return 0, np.inf
        # The median lies a few rows away, over which the noise and the drift both move.
        lag = LONGEST_SPIKE * (data.positions()[-1] - data.positions()[0]) / (n - 1)
        sd = max(self.sd_of_difference(1), self.sd_of_difference(lag)) / 2
        # The rows of a second mode form bursts by chance.
        if penalty_against_second_mode(data.values[:, 0] / 2, sd, None, abs) > 0:
            window = min(WIDE_WINDOW, n - 1 + n % 2)
        return window, sd

    @staticmethod
    def _far_from_median(x: FloatArray, window: int, unit: FloatArray | float) -> BoolArray:
        """Apply the rule of ``_outlier_rule``."""
        halves = x / 2
        return (
            np.abs(halves - ndimage.median_filter(halves, window, mode="mirror")) / OUTLIER > unit
        )

    @once_per_series
    def find_outliers(self, data: SeriesData) -> BoolArray:
        """Mark the rows far from a running median. No segmentation affects them."""
        # `without_spikes` takes the local scale too, which lets a second mode pass for noise.
        (window, unit), none = self._outlier_rule(data), np.zeros(len(data), dtype=bool)
        if not window:
            return none
        ratio = self.noise_ratio(data)
        mask = self._far_from_median(
            data.values[:, 0], window, unit if ratio is None else unit * ratio
        )
        return mask if 2 * np.count_nonzero(mask) < len(data) else none

    def _inliers(
        self, data: SeriesData, result: Segmentation
    ) -> tuple[SeriesData, IntArray, IntArray]:
        """The series without its outliers, which rows those are, and the changes among them."""
        rows = np.flatnonzero(~self.outliers(data, result, np.ones(1)))
        return (
            data.take(rows) if len(rows) < len(data) else data,
            rows,
            np.searchsorted(rows, result.change_points),
        )

    def segment(
        self, data: SeriesData, penalty: FloatArray, n_jobs: int | None = None
    ) -> Segmentation:
        """The optimum, for a penalty for all rows or for each."""
        rows = np.flatnonzero(~self.find_outliers(data))
        inliers = data.take(rows) if len(rows) < len(data) else data
        y, own = self.standardize(inliers), penalty[rows] if len(penalty) > 1 else penalty
        span, is_mirrored = float(np.ptp(y)), starts_downwards(y)
        changes, final = self._best_changes(
            y, inliers.rows, own, n_jobs, slice(0, len(y)), None, span, is_mirrored
        )
        path = self.smooth(y, inliers.rows, changes)
        resumption = Resumption(
            self.find_outliers(data),
            np.broadcast_to(penalty, len(data)),
            (float(path.curvature[final]), float(path.vertex[final])),
            *self._outlier_rule(data),
            self.noise_ratio(data) is not None,
            span,
            is_mirrored,
        )
        result = replace(self._result_of(data, rows, changes, path), final_row=int(rows[final]))
        return DriftSegmentation(**vars(result), resumption=resumption)

    def _best_changes(
        self,
        y: FloatArray,
        rows: IntArray | None,
        penalty: FloatArray,
        n_jobs: int | None,
        part: slice,
        parabola: tuple[float, float] | None,
        span: float,
        is_mirrored: bool,
    ) -> tuple[IntArray, int]:
        """The changes in a part of y, from its first row's parabola, and how far they are final."""
        phi = self.autocorrelation
        # The norm of y bounds the noise only if y is the whole series.
        widest = widest_noise(np.full(1, np.inf) if parabola else y, phi, float(penalty.max()))
        if self.skips_outliers:
            # With estimated parameters, no level is sought that would make every row an outlier.
            # The proven bound is a hundred times wider under strong dependence, and as much slower.
            widest = min(widest, max(span, float(np.ptp(y))) + OUTLIER / math.sqrt(1 - phi**2))
        limits = widest, *cost_of_crossing(phi, float(penalty.max()), widest)

        def search(start: int, stop: int, _: object) -> Run:
            first, start, stop = None if start else parabola, part.start + start, part.start + stop
            series = y[start:stop], None if rows is None else rows[start:stop]
            charges = of_rows(penalty, start, stop)
            return Run.of_changes(
                *find_changes(*series, phi, self.drift, charges, *limits, is_mirrored, first)
            )

        n_rows = part.stop - part.start
        if not np.isfinite(penalty).any() or not (run := search_in_blocks(search, n_rows, n_jobs)):
            return np.empty(0, dtype=np.int64), part.start
        return part.start + run.changes, part.start + run.certain

    def _result_of(
        self, data: SeriesData, rows: IntArray, changes: IntArray, path: Smoothed
    ) -> Segmentation:
        """The result for a series, from the changes and the path among its inliers, ``rows``."""
        inliers = data.take(rows) if len(rows) < len(data) else data
        noise = np.multiply(path.noise, self.sd_noise, out=path.noise)
        signal = np.subtract(inliers.values[:, 0], noise, out=noise)[:, None]
        levels = segment_means(signal, np.concatenate([[0], changes, [len(rows)]]))
        result = Segmentation(changes, levels, float(path.cost[-1]), signal if self.drift else None)
        if self.drift and len(rows) < len(data):
            result = replace(result, signal=result.row_signal(inliers)[data.positions()])
        return replace(result, change_points=rows[changes])

    def residuals(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> FloatArray:
        """The one-step prediction errors; 0 at changes and outliers."""
        return np.nan_to_num(self.likelihood(data, result, 1.0)[1][data.positions()])[:, None]

    def simulator(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> Simulator:
        shocks = self.sd_noise * np.random.default_rng(0).standard_normal((len(data), 1))
        sample = lfilter([1], [1, -self.autocorrelation], shocks, axis=0)
        noise = NoiseModel(np.array([self.sd_noise]), np.array([self.autocorrelation]), sample)
        return Simulator(data, noise, self.sd_drift)

    def noise_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray:
        return np.array([self.sd_noise])

    def standardize(self, data: SeriesData) -> FloatArray:
        """The series, centred and in units of the noise's innovations."""
        return standardize(data.values, approximate_medians(data.values), self.sd_noise)[:, 0]

    def smooth(
        self,
        y: FloatArray,
        rows: IntArray | None,
        changes: ArrayLike = (),
        start: tuple[float, float] | None = None,
    ) -> Smoothed:
        """Fit the level to a standardised series, for given changes."""
        at = np.asarray(changes, dtype=np.int64)
        return Smoothed(*follow(y, rows, self.autocorrelation, self.drift, at, start))

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        """Join the parabolas from both sides at each row; the model is reversible."""
        inliers, kept, changes = self._inliers(data, result)
        y, rows = self.standardize(inliers), inliers.positions()
        bounds = np.concatenate([[0], changes, [len(y)]])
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
            # A change lies at the first row after it that is no outlier.
            at_all_rows = np.full(kept[stop - 1] - kept[start], np.inf)
            at_all_rows[kept[start + 1 : stop] - kept[start] - 1] = deviance
            yield Evidence(saving, kept[start] + 1, at_all_rows)

    def held_out_loss(
        self,
        data: SeriesData,
        train: IntArray,
        test: IntArray,
        result: Segmentation,
        scale: FloatArray,
        noise: NoiseModel,
    ) -> float:
        """The held-out loss of a level that stays where the drift had taken it."""
        return LevelModel(self.n_parameters).held_out_loss(data, train, test, result, scale, noise)

    def scored_fit(self, data: SeriesData, result: Segmentation) -> FloatArray:
        """The fitted drift has seen the row that it fits, so it counts as noise."""
        return result.jumps_alone(len(data))

    def innovations(self, errors: FloatArray, bounds: IntArray) -> tuple[FloatArray, int]:
        noise = Noise.of(errors)
        return noise.innovations, max(noise.n_parameters, 1)

    def likelihood(
        self, data: SeriesData, result: Segmentation, unit: float
    ) -> tuple[float, FloatArray]:
        """Twice the negative log-likelihood, and each row's standardised prediction error.

        The drift is integrated out. Each new level has a flat prior of height ``1 / unit``, which
        must be the same for models that are to be compared.
        """
        data, _, changes = self._inliers(data, result)
        # In a part of the series, a change may have only outliers on one side.
        changes = np.unique(changes[(changes > 0) & (changes < len(data))])
        y, n_levels = self.standardize(data), len(changes) + 1
        path = self.smooth(y, data.rows, changes)
        decay = self.autocorrelation ** np.diff(data.positions())
        direction = np.diff(y) + (1 - decay) * path.vertex[:-1]
        errors = np.append(0, np.copysign(np.sqrt(np.abs(np.diff(path.cost))), direction))
        errors[changes] = np.nan
        log_scales = (len(y) - n_levels) * np.log(self.sd_noise) + n_levels * np.log(unit)
        deviance = (
            path.cost[-1] + path.log_determinant + 2 * log_scales + len(y) * np.log(2 * np.pi)
        )
        return float(deviance), data.spread(errors, np.nan)
