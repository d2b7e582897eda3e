"""Costs for a change in a linear model."""

from abc import abstractmethod
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import special

from skcpd._input import SeriesData, warn_if_unsorted_numbers
from skcpd._native.scanner import CostKernel, SplitScanner
from skcpd._numerics.conventions import FEWEST_ROWS
from skcpd._numerics.gaps import carry_forward
from skcpd._numerics.least_squares import Regression
from skcpd._numerics.segments import named_columns, segment_means
from skcpd._numerics.standardize import approximate_medians, noise_scales, standardize
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import at_least
from skcpd.base import Segmentation
from skcpd.costs._base import Description
from skcpd.costs._compiled import CompiledCost
from skcpd.costs._kernels.triangular import LeastSquaresKernel
from skcpd.costs._models import CurveModel

# The scale comes from fits to blocks of this many rows per coefficient or, if the series has
# enough such blocks, of the usual length.
_ROWS_PER_COEFFICIENT, _USUAL_BLOCK, _FEWEST_BLOCKS = 3, 16, 8
_EXACT_FIT = 1e-10  # a block's sum of squares, in units of the scale of differences
_LEAST_NOISY_SHARE = 0.2  # with fewer noisy blocks, they hold the changes of a noiseless series
_NOISELESS_SCALE = 0.1  # a share of the scale of differences
_CONSTANT_REGRESSOR = 1e-13  # a regressor is constant if its spread over its mean is less


class _LeastSquaresCost(CompiledCost):
    """Squared residuals of the response columns on an intercept and some regressors."""

    fit_intercept = True
    _model_type, _uses_scale = CurveModel, True

    @abstractmethod
    def _regressors(self, data: SeriesData) -> tuple[FloatArray, list[str]]:
        """The regressors of each row, and the names of their coefficients."""

    def _responses(self, data: SeriesData) -> FloatArray:
        return data.values

    def _unusable_rows(self) -> int:
        return 0

    def _learn(self, data: SeriesData) -> None:
        count = len(self._regressors(data)[1]) + self.fit_intercept
        self.n_parameters_, self.min_length_ = count * self._responses(data).shape[1], count + 1

    def _row_weights(self, data: SeriesData) -> FloatArray:
        """One over the scale of each row, which the responses must share."""
        if data.row_scale is None:
            return np.ones(len(data))
        of_responses = data.row_scale[:, : self._responses(data).shape[1]]
        if not np.allclose(of_responses, of_responses[:, :1], atol=0):
            raise ValueError(f"{type(self).__name__} needs one scale for all columns of a row.")
        return 1 / of_responses[:, 0]

    def _regression(self, data: SeriesData) -> Regression | None:
        responses, regressors = self._responses(data), self._regressors(data)[0]
        if responses.shape[1] > 1 or len(data) < FEWEST_ROWS:
            return None
        if self.fit_intercept:
            regressors = np.column_stack(
                [np.ones(len(data)), regressors - approximate_medians(regressors)]
            )
            responses = responses - approximate_medians(responses)
        roots = self._row_weights(data).copy()
        roots[: self._unusable_rows()] = 0
        regression = Regression(
            responses[:, 0], regressors, regressors[:, :0], regressors.mean(axis=0)
        )
        return regression.weighted(roots)

    def _kernel(self, data: SeriesData, responses: FloatArray, scale: FloatArray) -> CostKernel:
        regressors = self._regressors(data)[0]
        if self.fit_intercept:
            regressors = regressors - approximate_medians(regressors)
        sizes = np.abs(regressors).max(axis=0)
        design = [regressors / np.where(sizes, sizes, 1)]
        if self.fit_intercept:
            design.insert(0, np.ones(len(data)))
        centre = approximate_medians(responses) if self.fit_intercept else 0
        table = np.column_stack([*design, standardize(responses, centre, scale)])
        table[: self._unusable_rows()] = 0
        if data.row_scale is not None:
            table *= self._row_weights(data)[:, None]
        return LeastSquaresKernel(np.ascontiguousarray(table), table.shape[1] - len(scale))

    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        responses = self._responses(data)
        return self._kernel(data, responses, scale[: responses.shape[1]])

    def _estimate_scale(self, data: SeriesData) -> FloatArray:
        """Estimate the noise scale from fits to short blocks, most of which hold no change."""
        if data.has_missing_cells:
            columns = map(data.column, range(data.n_columns))
            return np.concatenate([self._estimate_scale(column) for column in columns])
        scales = noise_scales(data.values)
        count = self.min_length_ - 1
        usual = min(len(data) // _FEWEST_BLOCKS, _USUAL_BLOCK)
        length = min(max(_ROWS_PER_COEFFICIENT * count, usual), len(data))
        if length <= count:
            return scales
        starts = np.arange(0, len(data) - length + 1, length)
        for j, response in enumerate(self._responses(data).T):
            kernel = self._kernel(data, response[:, None], scales[j : j + 1])
            squares = kernel.costs(starts, starts + length)
            noisy = squares[squares > _EXACT_FIT]
            if len(noisy) > _LEAST_NOISY_SHARE * len(squares):
                scales[j] *= np.sqrt(np.median(noisy) / special.chdtri(length - count, 0.5))
            else:
                scales[j] *= _NOISELESS_SCALE
        return scales

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        responses, (regressors, names) = self._responses(data), self._regressors(data)
        if data.has_missing_cells:
            weights = ~np.isnan(responses) / (1 if data.row_scale is None else data.row_scale)
            fits = [
                self._fit_segments(regressors, np.nan_to_num(y)[:, None], w, bounds)
                for y, w in zip(responses.T, weights.T)
            ]
            fitted, coefficients = (np.concatenate(each, axis=-1) for each in zip(*fits))
        else:
            weights = self._row_weights(data)
            fitted, coefficients = self._fit_segments(regressors, responses, weights, bounds)
        columns: dict[str, np.ndarray] = {}
        for j, name in enumerate(["intercept", *names]):
            if j or self.fit_intercept:
                columns |= named_columns(name, coefficients[:, j], data.column_names)
        return segment_means(responses, bounds, data.row_scale), carry_forward(fitted), columns

    def _sizes(self, data: SeriesData, result: Segmentation) -> FloatArray | None:
        """The size of each change, unless that is the jump in the fit."""
        return None

    def _segmentation(
        self, data: SeriesData, scale: FloatArray, scanner: SplitScanner, changes: IntArray
    ) -> Segmentation:
        result = super()._segmentation(data, scale, scanner, changes)
        return replace(result, sizes=self._sizes(data, result))

    def _fit_segments(
        self, regressors: FloatArray, responses: FloatArray, weights: FloatArray, bounds: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """The fitted values and each segment's coefficients; NaN where all weights are 0."""
        fitted = np.full(responses.shape, np.nan)
        coefficients = np.full(
            (len(bounds) - 1, 1 + regressors.shape[1], responses.shape[1]), np.nan
        )
        for k, (start, stop) in enumerate(pairwise(bounds)):
            first = min(max(start, self._unusable_rows()), stop - 1)
            x, y, w = regressors[first:stop], responses[first:stop], weights[first:stop]
            if not w.all():
                x, y, w = x[w > 0], y[w > 0], w[w > 0]
            if not len(w):
                continue
            shares = w**2 / (w @ w) * self.fit_intercept
            x_mean, y_mean = shares @ x, shares @ y
            sizes = np.abs(x - x_mean).max(axis=0)
            sizes[sizes <= _CONSTANT_REGRESSOR * np.abs(x_mean)] = np.inf
            design, target = w[:, None] * (x - x_mean) / sizes, w[:, None] * (y - y_mean)
            slopes = np.linalg.lstsq(design, target)[0] / sizes[:, None]
            coefficients[k] = np.vstack([y_mean - x_mean @ slopes, slopes])
            fitted[start:stop] = y_mean + (regressors[start:stop] - x_mean) @ slopes
        return fitted, coefficients


class LinearCost(_LeastSquaresCost):
    """``"linear"``: a straight line per segment and column, free to jump at a change.

    The line is against the index if that holds times or increasing numbers, and against the
    position otherwise. ``slope`` is per second, period, index unit or sample, and ``intercept`` is
    the line's value at the first row of the series.
    """

    _adds_over_columns = True

    def _learn(self, data: SeriesData) -> None:
        warn_if_unsorted_numbers(data.index)
        super()._learn(data)

    def _regressors(self, data: SeriesData) -> tuple[FloatArray, list[str]]:
        return data.times()[:, None], ["slope"]


class RegressionCost(_LeastSquaresCost):
    """``"regression"``: a change in the regression of the first column on the others.

    Parameters
    ----------
    fit_intercept : bool, default=True
        Whether each segment has an intercept.
    """

    _parameter_constraints = {"fit_intercept": ["boolean"]}
    _has_regressors = True

    def __init__(self, fit_intercept: bool = True) -> None:
        self.fit_intercept = fit_intercept

    def _check_domain(self, data: SeriesData) -> None:
        if data.n_columns < 2:
            raise ValueError(
                "RegressionCost needs the response in the first column and at least one regressor "
                'after it. For a trend in one column, use cost="linear".'
            )

    def _responses(self, data: SeriesData) -> FloatArray:
        return data.values[:, :1]

    def _sizes(self, data: SeriesData, result: Segmentation) -> FloatArray:
        """The step in the fit at the mean of the regressors."""
        regressors, names = self._regressors(data)
        slopes = np.column_stack([result.parameters[name] for name in names])
        at_mean = result.parameters.get("intercept", 0) + slopes @ regressors.mean(axis=0)
        return np.diff(at_mean)[:, None]

    def _regressors(self, data: SeriesData) -> tuple[FloatArray, list[str]]:
        return data.values[:, 1:], [f"coef_{name}" for name in data.column_names[1:]]


class ARCost(_LeastSquaresCost):
    """``"ar"``: a change in an autoregression with intercept; a vector one for several columns.

    The lags of a row are the observed rows before it, also across a change or a gap. The first
    ``order`` rows of the series have none and add no cost.

    Parameters
    ----------
    order : int, default=1
        The number of lags.
    """

    _parameter_constraints = {"order": [at_least(1, at_most=100)]}

    def __init__(self, order: int = 1) -> None:
        self.order = order

    def _unusable_rows(self) -> int:
        return self.order

    def _sizes(self, data: SeriesData, result: Segmentation) -> FloatArray:
        """The step in the mean."""
        return np.diff(result.levels, axis=0)

    def _regression(self, data: SeriesData) -> Regression | None:
        regression = super()._regression(data)
        return regression and regression._replace(centre=None)

    def _regressors(self, data: SeriesData) -> tuple[FloatArray, list[str]]:
        rows, lags = np.arange(len(data)), range(1, self.order + 1)
        suffixes = [""] if data.n_columns == 1 else [f"_{name}" for name in data.column_names]
        lagged = np.hstack([data.values[np.maximum(rows - lag, 0)] for lag in lags])
        return lagged, [f"lag{lag}{suffix}" for lag in lags for suffix in suffixes]
