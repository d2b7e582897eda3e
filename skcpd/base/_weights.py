"""From the weights of rows to their scales."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skcpd._input import Matrix, SeriesData, as_float_matrix, with_weights
from skcpd._numerics.conventions import CLIP, MOST_ROUNDS, TELLING_ROWS
from skcpd._numerics.least_squares import orthonormal_basis, projected_out
from skcpd._numerics.sampling import sample_of
from skcpd._numerics.standardize import standardize
from skcpd._typing import FloatArray
from skcpd._utils.warning import warn_user

# The excesses tried run from one that the heaviest row hardly feels to one that rules the lightest.
_N_EXCESSES, _REACH = 30, 10.0
_NEARLY_AS_WELL = 2.0  # in deviance, which is what Akaike's criterion charges for a parameter
_CLASSES = (0.5, 0.75, 0.9)  # quantiles of the weights; the heaviest rows tell most of an excess


class Weighing(NamedTuple):
    """A row of weight w has ``(1 / w + excess) / unit`` times the cost's own variance."""

    excess: float = 0.0  # what no number of trials averages away, as in the beta-binomial
    unit: float = 1.0

    @classmethod
    def estimated(cls, data: SeriesData, scales: FloatArray, is_of_rates: bool = False) -> Self:
        """The weighing that fits the differences, if the cost assumes noise of those scales.

        Too small an excess makes heavy rows into changes, and too large a one costs little. So this
        takes the largest that fits nearly as well as the best.
        """
        assert data.weights is not None
        squares, inverses = _differences(data, scales)
        if is_of_rates:  # rows that expect under one event are mostly 0, whatever their variance
            is_telling = inverses < np.min(scales) ** 2
            squares, inverses = squares[is_telling], inverses[is_telling]
        if np.count_nonzero(squares) < TELLING_ROWS:
            return cls(unit=1.0 if is_of_rates else 1 / float(np.median(data.weights)))
        grid = np.geomspace(inverses.min() / _REACH, inverses.max() * _REACH, _N_EXCESSES)
        relative = inverses + grid[:, None]
        ratios = squares / relative
        variances = np.quantile(
            ratios[:, squares > 0], special.erf(0.5**0.5), axis=1, keepdims=True
        )
        for _ in range(MOST_ROUNDS):  # the changes and the outliers are clipped
            variances = np.minimum(ratios, CLIP**2 * variances).mean(axis=1, keepdims=True)
        # An excess adds to the variance of counting, and cannot take its place.
        found, variances = variances, np.maximum(variances, 1 if is_of_rates else 0)
        deviances = (np.log(relative * variances) + found / variances).sum(axis=1)
        best = np.flatnonzero(deviances <= deviances.min() + _NEARLY_AS_WELL)[-1]
        return cls(float(grid[best]), 1 / float(variances[best, 0]))

    @classmethod
    def around_a_line(cls, data: SeriesData, width: int) -> Self:
        """Estimate the excess from the residuals of the first ``width`` columns around one line.

        The unit is the variance of a row of median weight, since that is what the scale measures.
        """
        assert data.weights is not None
        design = np.column_stack([np.ones(len(data)), data.positions(), data.values[:, width:]])
        basis = orthonormal_basis(design - np.append(0, design[:, 1:].mean(axis=0)))
        values = data.values[:, :width]
        residuals = projected_out(
            basis, np.where(np.isnan(values), np.nanmedian(values, 0), values)
        )
        residuals[np.isnan(values)] = np.nan
        excess = cls.estimated(replace(data, values=residuals), np.nanstd(residuals, axis=0)).excess
        return cls(excess, 1 / float(np.median(data.weights)) + excess)

    def applied_to(self, data: SeriesData) -> SeriesData:
        assert data.weights is not None
        own = np.sqrt((1 / data.weights + self.excess) / self.unit)[:, None]
        others = np.ones(data.n_columns) if data.row_scale is None else data.row_scale
        return replace(data, row_scale=own * others)


def _differences(data: SeriesData, scales: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Half the squared differences of near rows, and their mean inverse weights.

    Rows are paired within classes of weight, or the lighter of two would hide the other's noise.
    """
    assert data.weights is not None
    rows = sample_of(np.arange(len(data)))
    classes = np.quantile(data.weights[rows], _CLASSES).searchsorted(data.weights[rows])
    order = classes.argsort(kind="stable")
    is_pair = np.diff(classes[order]) == 0
    first, second = rows[order[:-1][is_pair]], rows[order[1:][is_pair]]
    z = standardize(data.values[second], data.values[first], np.where(scales > 0, scales, 1), True)
    inverses = (1 / data.weights[first] + 1 / data.weights[second]) / 2
    is_known = ~np.isnan(z)
    return z[is_known] ** 2 / 2, np.broadcast_to(inverses[:, None], z.shape)[is_known]


def with_weights_like(training: SeriesData, X: ArrayLike) -> Matrix:
    """Give a series that has no weights those of the training series, or else a typical one."""
    assert training.weights is not None
    matrix = as_float_matrix(X)
    if matrix.weights is not None:
        return matrix
    if len(matrix.values) == training.n_samples and np.array_equal(
        matrix.values[training.positions(), : training.n_columns], training.values, equal_nan=True
    ):
        return with_weights(matrix, training.spread(training.weights, 0))
    warn_user(
        "The detector was fitted with weights, so each row of this series gets a typical one. "
        "predict_change_points and score take the true ones as sample_weight."
    )
    return with_weights(matrix, float(np.median(training.weights)))
