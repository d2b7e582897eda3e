"""From noisy readings of settings to their steps."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcpd._adapters import fit_on
from skcpd._input import (
    Matrix,
    as_float_matrix,
    as_matrix,
    check_columns,
    input_names,
    read_chunk,
    read_series,
    remember_columns,
)
from skcpd._numerics.dependence import (
    lag1_correlation,
)
from skcpd._numerics.segments import clipped_rises
from skcpd._numerics.standardize import standardize
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd._utils.sklearn_compat import keeps_series_index
from skcpd._utils.validation import (
    N_JOBS,
    Constraints,
    at_least,
    check_parameters,
    has_methods,
    one_of,
)
from skcpd._utils.warning import WarnsAtCaller, warn_user
from skcpd.base import BaseDetector, PenalizedDetector, Segmentation, SeriesData
from skcpd.exceptions import MisfitWarning
from skcpd.offline import RobustFPOP
from skcpd.patterns._tree_steps import TreeSteps

_BRIEF = 6  # rows; too few to show a slope, so between two steps of one sign they are in passing
_RESIDUAL_CLIP = 4.0  # in scales
# A segment slopes if it rises by this share of the smaller step beside it, or of a large step.
_NOTABLE_SHARE, _LARGE_STEP = 0.4, 6.0
_CERTAIN_Z = 4.5  # a slope this significant needs no neighbour to confirm it
_FEWEST_TO_DRIFT, _SMALL_STEP, _WANDERING_PHI = 10, 2.0, 0.15  # steps, scales, and a correlation


class StepDiscretizer(TransformerMixin, BaseEstimator):
    """Turns each column of readings into its step function, and lists the adjustments.

    Parameters
    ----------
    detector : offline detector, optional
        By default ``RobustFPOP(penalty="mbic")``. The automatic penalty is less apt here: one ramp
        would raise it for the whole column.
    method : {"detector", "tree"}, default="detector"
        ``"tree"`` counts the jumps between adjacent windows, and fits a regression tree with that
        many steps. It is greedy and does not resist outliers.
    window : int, default=20
        The length of those windows.
    n_jobs : int, optional
        The number of threads.

    Attributes
    ----------
    events_ : DataFrame
        One row per adjustment, in order: ``time``, ``position``, ``setting``, ``old``, ``new``,
        ``direction`` (1 or -1) and ``gradual``. A ramp is one gradual event, at its start.
    signal_ : ndarray of shape (n_samples, n_columns)
        The step functions; NaN while the machine is off.
    step_like_ : ndarray of bool, shape (n_samples, n_columns)
        False where a setting ramps, so that its steps only approximate it.

    Examples
    --------
    >>> from skcpd.datasets import make_plant
    >>> from skcpd.patterns import StepDiscretizer
    >>> plant = make_plant(random_state=0)
    >>> events = StepDiscretizer().fit(plant.readings, off=plant.off).events_
    >>> events.loc[events["gradual"], "setting"].tolist()
    ['gas']
    """

    __metadata_request__fit = {"off": True}
    __metadata_request__transform = {"off": True}
    _parameter_constraints: Constraints = {
        "detector": [BaseDetector, has_methods("get_problem"), None],
        "method": [one_of("detector", "tree")],
        "window": [at_least(1)],
        "n_jobs": N_JOBS,
    }

    def __init__(
        self,
        detector: BaseDetector | None = None,
        method: str = "detector",
        window: int = 20,
        n_jobs: int | None = None,
    ) -> None:
        self.detector = detector
        self.method = method
        self.window = window
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: object = None, off: ArrayLike | None = None) -> Self:
        """Find the steps.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_columns)
            The readings. Each column has its own missing values.
        y : ignored
            Accepted for pipelines.
        off : array-like of bool, shape (n_samples,), optional
            The rows at which the machine was off, whose readings mean nothing.

        Returns
        -------
        self
        """
        check_parameters(self)
        matrix = as_float_matrix(X, order="F")
        template = RobustFPOP(penalty="mbic") if self.detector is None else self.detector
        template = TreeSteps(self.window) if self.method == "tree" else template
        check_parameters(template)
        names = matrix.names or range(matrix.values.shape[1])
        detectors = [clone(template) for _ in names]
        signal, step_like, events = self._discretize(matrix, off, detectors, fit=True)
        table = pd.concat(
            [
                pd.DataFrame(rows).assign(setting=[name] * len(rows["old"]))
                for name, rows in zip(names, events)
            ]
        )
        table = table.sort_values("position", kind="stable", ignore_index=True)
        positions = table["position"].to_numpy()
        table["time"] = (
            positions if matrix.index is None else matrix.index[positions].to_flat_index()
        )
        table["direction"] = np.where(table["new"] > table["old"], 1, -1)
        self.events_ = table[["time", "position", "setting", "old", "new", "direction", "gradual"]]
        self.signal_, self.step_like_, self._detectors = signal, step_like, detectors
        self._is_flat = matrix.is_flat
        self._column_names = remember_columns(self, matrix)
        return self

    @keeps_series_index
    def fit_transform(
        self, X: ArrayLike, y: object = None, off: ArrayLike | None = None
    ) -> FloatArray:
        """Fit, and return the step functions, with one search a column."""
        signal = self.fit(X, off=off).signal_.copy()
        return signal[:, 0] if self._is_flat else signal

    @keeps_series_index
    def transform(self, X: ArrayLike, off: ArrayLike | None = None) -> FloatArray:
        """The step functions of ``X``, with the noise scales and penalties from ``fit``."""
        check_is_fitted(self)
        matrix = as_float_matrix(X, order="F")
        check_columns(self, matrix)
        signal = self._discretize(matrix, off, self._detectors, fit=False)[0]
        return signal[:, 0] if matrix.is_flat else signal

    def _discretize(
        self, matrix: Matrix, off: ArrayLike | None, detectors: list[BaseDetector], fit: bool
    ) -> tuple[FloatArray, BoolArray, list[dict[str, np.ndarray]]]:
        n, width = matrix.values.shape
        if min(n, width) == 0 or n == 1:
            read_series(matrix)
        mask = np.zeros(n, dtype=bool) if off is None else np.asarray(off)
        if mask.shape != (n,) or mask.dtype != bool:
            raise ValueError(f"off must hold True or False for each of the {n} rows.")
        signal, step_like = np.empty((width, n)), np.empty((width, n), dtype=bool)

        drifting: dict[int, str] = {}

        def discretize(j: int) -> dict[str, np.ndarray]:
            name = matrix.names[j] if matrix.names else j
            column = matrix.values[:, j : j + 1]
            column[mask] = np.nan
            data = read_chunk(replace(matrix, values=column, names=(name,)), None)
            if not len(data):
                raise ValueError(f"Column {name!r} has no reading while the machine is on.")
            if not fit:
                problem = detectors[j].get_problem(data)
            elif isinstance(detectors[j], (PenalizedDetector, TreeSteps)):
                problem = detectors[j].prepare(data, validate=False)  # quicker than a whole fit
            else:
                problem = fit_on(detectors[j], as_matrix(data)).get_problem()
            result, detectors[j] = problem.segmentation(), problem.detector
            signal[j] = result.row_signal(data)[:, 0]
            signal[j, mask] = np.nan
            scale = problem.scale if problem.model.uses_scale else problem.noise.scale
            ramps = _ramp_segments(data, result, float(scale[0]))
            bounds = result.row_bounds(data)
            step_like[j] = np.repeat(~ramps, np.diff(bounds))
            events = _events(bounds, result.levels[:, 0], ramps)
            if fit and _drifts(data, result, ramps, float(scale[0])):
                drifting[j] = f"{name!r} ({len(events['old'])} events)"
            return events

        events = Parallel(n_jobs=self.n_jobs, require="sharedmem")(
            map(delayed(WarnsAtCaller(discretize)), range(width))
        )
        if drifting:
            warn_user(
                f"Column {', '.join(drifting[j] for j in sorted(drifting))} drifts, and seems to "
                "be a measurement, not a setting: its events only trace the drift. Leave it out, "
                "or find its jumps with DeCAFS.",
                MisfitWarning,
            )
        return signal.T, step_like.T, events

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """The names of the input's columns."""
        check_is_fitted(self)
        return input_names(self, input_features, self._column_names)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _ramp_segments(data: SeriesData, result: Segmentation, scale: float) -> BoolArray:
    """Segments between two steps of one sign that themselves slope that way, as stairs do not."""
    bounds, levels = result.bounds(len(data)), result.levels[:, 0]
    steps = np.diff(standardize(levels, levels[0], scale, clip=True))
    before, after, lengths = np.r_[0, steps], np.r_[steps, 0], np.diff(bounds)
    rising = before * after > 0
    rise = clipped_rises(data.values[:, 0], levels, bounds, scale, _RESIDUAL_CLIP) * np.sign(after)
    notable = _NOTABLE_SHARE * np.minimum(np.minimum(np.abs(before), np.abs(after)), _LARGE_STEP)
    sloped = rising & ((lengths <= _BRIEF) | (rise > notable))
    certain = rise * np.sqrt(lengths / 12) > _CERTAIN_Z
    # One slope may be chance, and so may one level stretch among slopes.
    sloped |= rising & np.roll(sloped, 1) & np.roll(sloped, -1)
    return sloped & (np.roll(sloped, 1) | np.roll(sloped, -1) | (rising & certain))


def _drifts(data: SeriesData, result: Segmentation, ramps: BoolArray, scale: float) -> bool:
    """Whether many steps are barely above the noise, or lie among ramps or wandering residuals."""
    if np.count_nonzero(~ramps) <= _FEWEST_TO_DRIFT:
        return False
    is_steady = np.repeat(~ramps, np.diff(result.bounds(len(data))))
    z = standardize(data.values, result.fitted_values(len(data)), scale, clip=True)[is_steady, 0]
    z = z.clip(-_RESIDUAL_CLIP, _RESIDUAL_CLIP)
    steps = np.abs(
        np.diff(standardize(result.levels[~ramps, 0], result.levels[0, 0], scale, clip=True))
    )
    return bool(
        np.median(steps) < _SMALL_STEP
        or ramps.mean() > 1 / 2
        or lag1_correlation(z) > _WANDERING_PHI
    )


def _events(bounds: IntArray, levels: FloatArray, ramps: BoolArray) -> dict[str, np.ndarray]:
    steady = np.flatnonzero(~ramps)
    return {
        "position": bounds[steady[:-1] + 1],
        "old": levels[steady[:-1]],
        "new": levels[steady[1:]],
        "gradual": np.diff(steady) > 1,
    }
