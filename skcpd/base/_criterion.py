"""The criterion behind ``score``: BIC under dependent noise, on one footing for every model."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from skcpd._input import SeriesData
from skcpd._numerics.conventions import OUTLIER
from skcpd._numerics.despike import without_spikes
from skcpd._numerics.innovations import scores_within
from skcpd._numerics.repeats import repeated_readings
from skcpd._numerics.savings import (
    saved_by_common_correlation,
    saved_by_correlation,
    saved_by_shape,
    saved_by_spread,
)
from skcpd._numerics.standardize import noise_scales, standardize
from skcpd._typing import FloatArray, IntArray
from skcpd.base._levels import LevelModel
from skcpd.base._model import SegmentModel
from skcpd.base._penalty.merged import MergedCandidates
from skcpd.base._segmentation import Segmentation

_EXACT = 1e-12  # in squared noise scales; less is rounding error
_ROWS_PER_COLUMN = 5  # with fewer, the correlation between columns is not estimated


class _Column(NamedTuple):
    innovations: FloatArray
    bounds: IntArray
    criterion: float
    is_dependent: bool


def information_criterion(model: SegmentModel, data: SeriesData, result: Segmentation) -> float:
    """Minus twice the log-likelihood of the fitted columns, plus the charge for the parameters."""
    if (parts := model.unwrapped(result)) is not None:
        return information_criterion(*parts[:3]) + parts.extra_deviance
    log_n, width = math.log(max(len(data), 2)), model.n_fitted_columns(data)
    series = [(j, data.column(j)) for j in range(width)]
    columns = [
        _fit_column(model.column(j), column, result.column(data, j), log_n)
        for j, column in series
        if len(column)
    ]
    total = sum(column.criterion for column in columns)
    innovations, bounds = [column.innovations for column in columns], columns[0].bounds
    is_whole = not data.has_missing_cells and len(set(map(len, innovations))) == 1
    if is_whole and 1 < width < len(innovations[0]) / _ROWS_PER_COLUMN:
        z = [scores_within(each, bounds[[0, -1]]) for each in innovations]
        total -= saved_by_common_correlation(np.column_stack(z))
        if model.fits_distribution:
            charge = (len(bounds) - 2) * math.comb(width, 2) * log_n
            total -= max(saved_by_correlation(innovations, bounds) - charge, 0)

    sharing = width if model.shares_changes else 1
    is_level = result.signal is None or model.fits_distribution
    each = 1 if is_level else max(model.n_parameters / sharing, 1)
    # Extended BIC (Chen and Chen, 2008) charges for all the places where the changes could be.
    count = max(result.n_charged, 1)
    places = len(data) * (width // sharing)
    position = -2 * (special.betaln(count + 1, places - count + 1) + math.log(places + 1)) / count
    # In several columns, a change must be as unlikely by chance as in one.
    chance = max(special.chdtrc(each, each * log_n + position), 1e-300)
    charge = float(special.chdtri(each * sharing, chance))
    # False changes make the noise look less dependent than it is.
    charge += log_n * all(column.is_dependent for column in columns)
    if isinstance(model, LevelModel) and model.uses_scale and model.n_refits and count > 1:
        levels = MergedCandidates.of_levels(data, model, result, noise_scales(data.values))
        total += levels.surcharge_of_pilot(2 * log_n)
    if model.fits_distribution:
        total += log_n  # so that the simpler model wins a tie
    return total + result.n_charged * charge + width * (1 if is_level else max(each, 2)) * log_n


def _fit_column(
    model: SegmentModel, data: SeriesData, result: Segmentation, log_n: float
) -> _Column:
    unit, bounds = noise_scales(data.values), result.bounds(len(data))
    z = standardize(data.values, model.scored_fit(data, result), unit, clip=True)
    if data.row_scale is not None:
        # The row scale only weighs the rows: just a model of spread gets credit for it.
        z /= data.row_scale / np.sqrt(np.mean(data.row_scale**2))
    if (runs := repeated_readings(data.values)) is not None:
        z, bounds = z[runs.starts], np.unique(runs.starts.searchsorted(bounds))
    # Among counts that are mostly equal, the others are no outliers.
    is_discrete = runs is None and 2 * np.count_nonzero(np.diff(data.values[:, 0])) < len(data)
    if not is_discrete:
        z = without_spikes(z, OUTLIER)[0]
    innovations, n_parameters = model.innovations(z[:, 0], bounds)
    squares = innovations**2
    deviance = plain = len(z) * math.log(max(squares.mean(), _EXACT))
    if (
        not is_discrete
        and (far := OUTLIER**2 * np.median(squares) / special.chdtri(1, 0.5)) > _EXACT
    ):
        losses = np.minimum(squares, far) + far * np.log(np.maximum(squares / far, 1))
        deviance = len(z) * math.log(losses.mean())
    if model.fits_distribution:
        charge = (len(bounds) - 2) * log_n
        deviance = min(deviance, plain - saved_by_spread(innovations, bounds) + charge)
        deviance -= max(saved_by_shape(innovations, bounds) - 2 * charge, 0)
    deviance += n_parameters * log_n + 2 * len(data) * math.log(unit[0])
    return _Column(innovations, bounds, deviance, n_parameters > 0)
