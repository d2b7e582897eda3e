"""What the two delay models share: segments, outliers and the attributes they report."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from skcpd._input import read_positions
from skcpd._numerics.segments import segment_medians
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd._utils.validation import Constraints, between, has_methods
from skcpd.base import BaseDetector, LevelModel, Segmentation, SegmentModel, SeriesData
from skcpd.cycles._gaussian import Cycles, read_runs, residual_scale
from skcpd.offline import RobustFPOP


def fit_detector(detector: Any, X: ArrayLike, data: SeriesData) -> Any:
    """A fitted clone; by default a biweight search, redone at the scale of its own residuals."""
    if detector is not None:
        return clone(detector).fit(X)
    first = RobustFPOP().fit(X)
    problem = first.get_problem()
    bounds = problem.segmentation().bounds(len(data))
    medians = np.repeat(segment_medians(data.values, bounds), np.diff(bounds))
    scale = residual_scale(data.values[:, 0], medians)
    if problem.phi or first.local_scale_ is not None or scale >= first.scale_:
        return first
    return RobustFPOP(penalty="mbic", scale=scale).fit(X)


def find_changes(detector: Any, data: SeriesData) -> IntArray:
    """The changes that a fitted detector, pipeline or search predicts."""
    labels = detector.predict(data.spread(data.values, np.nan))
    return data.observed_changes(np.flatnonzero(np.diff(labels)) + 1)


def same_observations(one: SeriesData, other: SeriesData) -> bool:
    """Whether two series have the same values at the same positions."""
    same_values = np.array_equal(one.values, other.values)
    return same_values and np.array_equal(one.positions(), other.positions())


@dataclass(frozen=True, eq=False, kw_only=True)
class CycleLevelModel(LevelModel):
    """A level, with outliers measured from each segment's median."""

    threshold: float

    def outliers(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        one_run = read_runs(None, data.n_samples)
        return Cycles(data, result.change_points, one_run, self.threshold, float(scale[0])).outliers


class DelayModel(BaseDetector):
    """A cycle time is the process's own time, plus the delay of its end, less that of its start."""

    detector: Any
    change_points: Any
    threshold: float
    process_variance_: float
    delay_variance_: float
    means_: FloatArray
    means_se_: FloatArray
    __metadata_request__fit = {"runs": True}
    _parameter_constraints: Constraints = {
        "detector": [has_methods("fit", "predict"), None],
        "change_points": ["array-like", None],
        "threshold": [between(1, np.inf, "both")],
    }

    @abstractmethod
    def _estimate(self, cycles: Cycles) -> tuple[FloatArray, FloatArray]:
        """Set the model's attributes. Returns the delays at the start and the end of each row."""

    def fit(self, X: ArrayLike, y: object = None, runs: ArrayLike | None = None) -> Self:
        """Segment the cycle times and estimate the model.

        Parameters
        ----------
        X : array-like of shape (n_samples,)
            The cycle times. NaN marks a missing cycle.
        y : ignored
            Accepted for pipelines.
        runs : array-like of shape (n_samples,), optional
            A label that changes wherever a cycle does not start with the end of the one before.

        Returns
        -------
        self
        """
        with self._fresh_fit():
            data = self._read(X, reset=True)
            same_run = read_runs(runs, data.n_samples)
            if self.change_points is None:
                self.detector_ = fit_detector(self.detector, data.spread(data.values, np.nan), data)
            elif self.detector is not None:
                raise ValueError("Give either detector or change_points, not both.")
            else:
                read_positions(self.change_points, data.n_samples, "change_points")
            changes = self._changes(data)
            cycles = self._cycles(data, changes, same_run, None)
            self.scale_ = cycles.scale
            starts, self.delays_ = self._estimate(cycles)
            columns = {"level_se": self.means_se_}
            # Without any scatter, a posterior mean would show only the priors.
            levels = self.means_ if cycles.y.any() else cycles.medians
            self._store(data, Segmentation(changes, levels[:, None], parameters=columns))
            self.outliers_ = data.spread(cycles.outliers, False)
            self.imputed_ = self.signal_ + self.delays_ - starts
            self.imputed_[cycles.rows] = data.values[~cycles.outliers, 0]
        return self

    def _changes(self, data: SeriesData) -> IntArray:
        if self.change_points is None:
            return find_changes(self.detector_, data)
        return data.observed_changes(read_positions(self.change_points, None, "change_points"))

    def _cycles(
        self, data: SeriesData, changes: IntArray, same_run: BoolArray, scale: float | None
    ) -> Cycles:
        return Cycles(data, changes, same_run, self.threshold, scale)

    def _search(self, data: SeriesData) -> Segmentation:
        if data.n_samples == self._data.n_samples and same_observations(data, self._data):
            return self._result  # which knew the runs, and may be a posterior mean
        changes = self._changes(data)
        cycles = self._cycles(data, changes, read_runs(None, data.n_samples), self.scale_)
        estimate = cycles.at(*self._scaled_variances)
        return Segmentation(changes, (cycles.medians + cycles.scale * estimate.offsets)[:, None])

    def _set_variances(self, process: float, delay: float) -> None:
        """From their values in units of ``scale_``."""
        self._scaled_variances = process, delay
        self.process_variance_ = process * self.scale_ * self.scale_
        self.delay_variance_ = delay * self.scale_ * self.scale_
        self.total_variance_ = self.process_variance_ + 2 * self.delay_variance_
        self.lag1_autocorrelation_ = -delay / (process + 2 * delay)

    def _segment_model(self, data: SeriesData) -> SegmentModel:
        return CycleLevelModel(1, threshold=self.threshold)
