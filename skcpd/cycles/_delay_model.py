"""What the two delay models share: segments, outliers and the attributes they report."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils.validation import check_is_fitted

from skcpd._input import read_cycle_table, read_positions
from skcpd._typing import BoolArray, Canvas, FloatArray, IntArray
from skcpd._utils.validation import PROBABILITY, Constraints, between, check_arguments, has_methods
from skcpd._utils.warning import warn_user
from skcpd.base import (
    BaseDetector,
    Evidence,
    LevelModel,
    Segmentation,
    SegmentModel,
    SeriesData,
    refuses_weights,
    residual_display,
)
from skcpd.cycles._changes import find_changes, fit_detector, refined_changes
from skcpd.cycles._evidence import KeptCycles
from skcpd.cycles._gaussian import ROUNDING_SD, Cycles, Estimate, read_runs
from skcpd.cycles._intervals import profile_intervals
from skcpd.cycles._misfit import check_innovations
from skcpd.cycles._repairs import find_stops
from skcpd.cycles._rounding import STANDARD_ALPHA, find_resolution, has_sawtooth, thinned_intervals
from skcpd.cycles._scatter import Group, scatter_groups
from skcpd.exceptions import MisfitWarning
from skcpd.plotting import RunningTimeDisplay, SegmentationDisplay

_MOST_ROUNDS_OF_WEAR = 4
_VAGUE_RATIO = 4.0  # an interval is vague if its ends differ by this factor


class Part(NamedTuple):
    """What a model makes of one scatter group, in the data's units."""

    means: FloatArray
    means_se: FloatArray
    variances: FloatArray  # of the process and the delay, in squared scales of the group
    errors: FloatArray  # the standard errors of the variances
    starts: FloatArray  # the delay at the start of each row of the input
    ends: FloatArray


def same_observations(one: SeriesData, other: SeriesData) -> bool:
    """Whether two series have the same values at the same positions."""
    same_values = np.array_equal(one.values, other.values)
    return same_values and np.array_equal(one.positions(), other.positions())


@dataclass(frozen=True, eq=False, kw_only=True)
class CycleSegmentation(Segmentation):
    """The result of ``fit``, which knew the runs. ``is_outlier`` marks the cycles it left out."""

    is_outlier: BoolArray
    same_run: BoolArray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class CycleLevelModel(LevelModel):
    """A level under the delay likelihood, with outliers measured from each segment's median."""

    threshold: float

    @property
    def resists_outliers(self) -> bool:
        return True

    def _groups(self, data: SeriesData, result: Segmentation) -> list[Group]:
        """The scatter groups, without any wear."""
        same_run = result.same_run if isinstance(result, CycleSegmentation) else None
        same_run = read_runs(None, data.n_samples) if same_run is None else same_run
        resolution = find_resolution(data.values[:, 0])
        if result.signal is not None:
            data = replace(data, values=data.values - result.signal)
        return scatter_groups(data, result.change_points, same_run, self.threshold, resolution)

    def _kept(self, data: SeriesData, result: Segmentation) -> KeptCycles:
        return KeptCycles.of(self._groups(data, result))

    def _checked_residuals(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> FloatArray:
        """The innovations. An outlier keeps its distance from the level, in its group's scales."""
        residuals = np.empty(len(data))
        for _, observed, cycles in self._groups(data, result):
            residuals[observed] = cycles.z
            residuals[observed[~cycles.outliers]] = cycles.innovations(cycles.maximise()[0])
        return residuals[:, None]

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        if result.signal is not None:  # a change of wear need have no step
            return super().evidence(data, result, scale)
        return self._kept(data, result).evidence(result.bounds(len(data)))

    def describe_changes(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, alpha: float
    ) -> dict[str, Any]:
        if result.signal is not None:
            return super().describe_changes(data, result, scale, alpha)
        pvalues, margins = self._kept(data, result).tests(result.bounds(len(data)), alpha)
        return {"pvalue": pvalues, "size_margin": margins}

    def outliers(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        if isinstance(result, CycleSegmentation):
            return result.is_outlier.copy()
        groups, outliers = self._groups(data, result), np.zeros(len(data), dtype=bool)
        if len(groups) == 1:
            own = groups[0].cycles
            settings = self.threshold, float(scale[0]), own.resolution
            return Cycles(own.data, own.changes, own.same_run, *settings).outliers
        for _, observed, cycles in groups:
            outliers[observed] = cycles.outliers
        return outliers


class DelayModel(BaseDetector):
    """A cycle time is the process's own time, plus the delay of its end, less that of its start."""

    detector: Any
    change_points: Any
    threshold: float
    wear: bool = False
    resolution_: float
    process_variance_: float
    delay_variance_: float
    means_: FloatArray
    means_se_: FloatArray
    _is_refined = False  # this default and the next serve a model stored in format 1
    _same_run: BoolArray | None = None
    __metadata_request__fit = {"runs": True}
    _parameter_constraints: Constraints = {
        "detector": [has_methods("fit", "predict"), None],
        "change_points": ["array-like", None],
        "threshold": [between(1, np.inf, "both")],
        "wear": ["boolean"],
    }

    @abstractmethod
    def _estimate(self, groups: list[Group], fits: list[tuple[Estimate, float]]) -> list[Part]:
        """Set the model's own attributes, given each group's maximum and its test of no delay."""

    @refuses_weights
    def fit(self, X: ArrayLike, y: object = None, runs: ArrayLike | None = None) -> Self:
        """Segment the cycle times and estimate the model.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples,)
            The table of one machine from :func:`~skcpd.cycles.cycle_times`, or the cycle times
            alone. NaN marks a missing cycle.
        y : ignored
            Accepted for pipelines.
        runs : array-like of shape (n_samples,), optional
            A label that changes wherever a cycle does not start with the end of the one before.
            By default the table's ``run``.

        Returns
        -------
        self
        """
        with self._fresh_fit(y):
            X, runs = read_cycle_table(X, runs)
            data = self._read(X, reset=True)
            self._same_run = same_run = read_runs(runs, data.n_samples)
            self.resolution_ = find_resolution(data.values[:, 0])
            self._is_refined = self.detector is None and not self.wear
            if self.change_points is None:
                series = data.spread(data.values, np.nan)
                self.detector_ = fit_detector(self.detector, series, data, self.wear)
            elif self.detector is not None:
                raise ValueError("Give either detector or change_points, not both.")
            else:
                read_positions(self.change_points, data.n_samples, "change_points")
            changes = self._changes(data, same_run)
            groups, trend, columns = self._groups(data, changes, same_run)
            self._fit_groups(data, changes, groups, trend, columns)
        return self

    def _read(self, X: ArrayLike | SeriesData, reset: bool) -> SeriesData:
        return super()._read(read_cycle_table(X)[0], reset)

    def _changes(self, data: SeriesData, same_run: BoolArray) -> IntArray:
        if self.change_points is not None:
            return data.observed_changes(read_positions(self.change_points, None, "change_points"))
        changes = find_changes(self.detector_, data)
        if not self._is_refined:
            return changes
        return refined_changes(data, changes, same_run, self.threshold, self.resolution_)

    def _groups(
        self, data: SeriesData, changes: IntArray, same_run: BoolArray
    ) -> tuple[list[Group], FloatArray, dict[str, FloatArray]]:
        """The groups without any wear, that wear at each observed row, and its slopes."""
        settings = changes, same_run, self.threshold, getattr(self, "resolution_", 0.0)
        groups, trend = scatter_groups(data, *settings), np.zeros(len(data))
        if not self.wear:
            return groups, trend, {}
        bounds = np.concatenate([[0], changes, [len(data)]])
        positions, lengths = data.positions(), np.diff(bounds)
        middles = (positions[bounds[:-1]] + positions[bounds[1:] - 1]) / 2
        slopes, errors = np.zeros((2, len(lengths)))
        # The outliers and the variances depend on the slopes, and the other way round.
        for _ in range(_MOST_ROUNDS_OF_WEAR):
            for segments, _, cycles in groups:
                steps, errors[segments] = cycles.slopes(cycles.maximise()[0])
                slopes[segments] += steps
            trend = slopes.repeat(lengths) * (positions - middles.repeat(lengths))
            groups = scatter_groups(replace(data, values=data.values - trend[:, None]), *settings)
        return groups, trend, {"slope": slopes, "slope_se": errors}

    def _fit_groups(
        self,
        data: SeriesData,
        changes: IntArray,
        groups: list[Group],
        trend: FloatArray,
        columns: dict[str, FloatArray],
    ) -> None:
        shares = np.array([len(group.cycles.y) for group in groups]) / sum(
            len(group.cycles.y) for group in groups
        )
        scales = np.array([group.cycles.scale for group in groups])
        self.scale_ = float(scales.max() * np.sqrt(shares @ (scales / scales.max()) ** 2))
        self._weights = shares * (scales / self.scale_) ** 2  # of each group's scaled variances
        fits = [group.cycles.maximise() for group in groups]
        parts = self._estimate(groups, fits)
        checked = [
            self._checked(g.cycles, fit[0], part) for g, fit, part in zip(groups, fits, parts)
        ]
        parts = [part for part, _ in checked]

        self._set_variances(*(self._weights @ [part.variances for part in parts]).tolist())
        errors = np.hypot.reduce(self._weights[:, None] * [part.errors for part in parts]).tolist()
        self.process_variance_se_, self.delay_variance_se_ = (
            e * self.scale_ * self.scale_ for e in errors
        )
        self.means_, self.means_se_, levels, process, delay = np.empty((5, len(changes) + 1))
        outliers, starts = np.zeros(len(data), dtype=bool), np.zeros(data.n_samples)
        self.delays_ = np.zeros(data.n_samples)
        for (segments, observed, cycles), part in zip(groups, parts):
            self.means_[segments], self.means_se_[segments] = part.means, part.means_se
            # Without any scatter, a posterior mean would show only the priors.
            levels[segments] = part.means if cycles.y.any() else cycles.medians
            process[segments], delay[segments] = (
                v * cycles.scale * cycles.scale for v in part.variances.tolist()
            )
            outliers[observed] = cycles.outliers
            starts, self.delays_ = starts + part.starts, self.delays_ + part.ends
        columns = {
            "level_se": self.means_se_,
            **columns,
            "process_variance": process,
            "delay_variance": delay,
        }
        result = self._segmentation(changes, levels, trend, columns)
        fitter = self._make_fitter(data)
        result = CycleSegmentation(**vars(result), is_outlier=outliers, same_run=self._same_run)
        fitter.keep(fitter.restore(data, result))
        self.imputed_ = self.signal_ + self.delays_ - starts
        self.imputed_[data.positions()[~outliers]] = data.values[~outliers, 0]
        if messages := [message for _, message in checked if message]:
            warn_user(messages[0], MisfitWarning)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_result" in state and "outliers_" in state:  # before format 3, the result had no mask
            is_outlier = state["outliers_"][state["_data"].positions()]
            result = CycleSegmentation(
                **vars(state["_result"]), is_outlier=is_outlier, same_run=state.get("_same_run")
            )
            state = state | {"_result": result}
        super().__setstate__(state)

    def _segmentation(
        self,
        changes: IntArray,
        levels: FloatArray,
        trend: FloatArray,
        columns: dict[str, FloatArray],
    ) -> Segmentation:
        result = Segmentation(changes, levels[:, None], parameters=columns)
        if not self.wear:
            return result
        return replace(result, signal=result.fitted_values(len(trend)) + trend[:, None])

    def _checked(self, cycles: Cycles, estimate: Estimate, part: Part) -> tuple[Part, str]:
        """Corrected for rounding, or with wider errors where the model fails; and any warning."""
        if has_sawtooth(cycles, estimate):
            return _without_sawtooth(cycles, part)
        misfit = check_innovations(cycles.innovations(estimate))
        part = part._replace(
            means_se=part.means_se * np.sqrt(misfit.of_means),
            errors=part.errors * np.sqrt(misfit.of_variances),
        )
        if not misfit.causes:
            return part, ""
        message = (
            f"The cycle times contradict the delay model: {', and '.join(misfit.causes)}. The "
            "errors are widened for that, but the split into process and delay is uncertain."
        )
        if misfit.of_means > 1 and not self.wear:
            message += " If they drift, try wear=True."
        return part, message

    def variance_intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for the two variances, which hold on short logs and near 0 too.

        They come from the profile of the restricted Gaussian likelihood, and allow for rounded
        stamps, dependence and heavy tails.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, for ``"process_variance"`` and ``"delay_variance"``.
        """
        check_is_fitted(self)
        check_arguments("variance_intervals", alpha=(alpha, PROBABILITY))
        fit = self._fitted()
        data, result = fit.data, fit.result
        same_run = read_runs(None, data.n_samples) if self._same_run is None else self._same_run
        groups = self._groups(data, result.change_points, same_run)[0]
        n_kept, tables = sum(len(group.cycles.y) for group in groups), []
        for _, _, cycles in groups:
            estimate = cycles.maximise()[0]
            if has_sawtooth(cycles, estimate):
                table = thinned_intervals(cycles, alpha)
            else:
                inflation = check_innovations(cycles.innovations(estimate)).of_variances
                table = profile_intervals(cycles.y, cycles.linked, cycles.bounds, alpha, inflation)
            tables.append(
                np.nan_to_num(table, posinf=np.inf) * len(cycles.y) / n_kept * cycles.scale**2
            )
        # The groups are independent, so their distances to each end add in squares.
        best = np.array(tables)[..., :1]
        reach = np.hypot.reduce(np.abs(np.array(tables)[..., 1:] - best))
        ends = np.maximum(best.sum(axis=0) + reach * [-1, 1], 0)
        return pd.DataFrame(ends, ["process_variance", "delay_variance"], ["lower", "upper"])

    def diagnose(self, *, plot: bool = False, ax: Canvas = None) -> pd.DataFrame:
        """Check the innovations: what the delay model cannot predict of each cycle.

        The arguments and the table are those of :meth:`skcpd.base.BaseDetector.diagnose`.
        """
        if plot or ax is not None:
            display = residual_display(fit := self._fitted())
            if len(find_stops(fit.data)):
                display.index = None  # most of a time axis would be empty
            display.plot(ax)
        return super().diagnose()

    def plot(self, X: ArrayLike | None = None, ax: Canvas = None) -> SegmentationDisplay:
        """Draw the cycles with their levels, changes and outliers, over running time if it stops.

        Parameters
        ----------
        X : array-like, optional
            Cycles to segment with the learned settings. By default those from ``fit``.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        SegmentationDisplay
        """
        fit = self._fitted() if X is None else self._apply(X)
        if len(stops := find_stops(fit.data)):
            return RunningTimeDisplay(stops=stops, **fit.drawing()).plot(ax)
        return SegmentationDisplay(**fit.drawing()).plot(ax)

    def _search(self, data: SeriesData) -> Segmentation:
        own = self._fitted()
        if data.n_samples == own.data.n_samples and same_observations(data, own.data):
            return own.result  # the fit knew the runs, and may be a posterior mean
        one_run = read_runs(None, data.n_samples)
        changes = self._changes(data, one_run)
        if self.wear or len(getattr(self, "_weights", ())) > 1:
            groups, trend, _ = self._groups(data, changes, one_run)
        else:
            resolution = getattr(self, "resolution_", 0.0)
            cycles = Cycles(data, changes, one_run, self.threshold, self.scale_, resolution)
            groups, trend = (
                [Group(np.arange(len(changes) + 1), np.arange(len(data)), cycles)],
                np.zeros(len(data)),
            )
        levels = np.empty(len(changes) + 1)
        for segments, _, cycles in groups:
            offsets = cycles.at(*self._scaled_variances).offsets
            levels[segments] = cycles.medians + cycles.scale * offsets
        return self._segmentation(changes, levels, trend, {})

    def _set_variances(self, process: float, delay: float) -> None:
        """Set the variances' attributes from their values in squared units of ``scale_``."""
        self._scaled_variances = process, delay
        self.process_variance_ = process * self.scale_ * self.scale_
        self.delay_variance_ = delay * self.scale_ * self.scale_
        self.total_variance_ = self.process_variance_ + 2 * self.delay_variance_
        self.lag1_autocorrelation_ = -delay / (process + 2 * delay)

    def _segment_model(self, data: SeriesData) -> SegmentModel:
        return CycleLevelModel(1, threshold=self.threshold)


def _without_sawtooth(cycles: Cycles, part: Part) -> tuple[Part, str]:
    best, lower, upper = thinned_intervals(cycles, STANDARD_ALPHA).T
    best = np.where(np.isnan(best), part.variances, best)
    best[1] = max(best[1], (ROUNDING_SD * cycles.resolution / cycles.scale) ** 2)
    errors = np.maximum(upper - best, best - lower) / special.ndtri(1 - STANDARD_ALPHA / 2)
    part = part._replace(
        means_se=cycles.scale * np.sqrt(cycles.at(*best).offset_variances),
        variances=best,
        errors=errors,
    )
    if upper[0] < _VAGUE_RATIO * lower[0]:
        return part, ""
    return part, (
        f"The stamps have a resolution of {cycles.resolution:.3g}, and their rounding hides the "
        f"process variance: it lies between {lower[0] * cycles.scale**2:.2g} and "
        f"{upper[0] * cycles.scale**2:.2g}. The means are not affected."
    )
