"""What ``score`` returns: minus BIC per row, of a test fold among the training rows."""

import numpy as np

from skcpd._input import SeriesData, is_per_row
from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.dependence import ar1_factor
from skcpd._numerics.standardize import noise_scales
from skcpd.base._criterion import information_criterion
from skcpd.base._fit import Fit
from skcpd.base._folds import series_to_score
from skcpd.base._noise import NoiseModel
from skcpd.base._penalty.choice import row_penalties
from skcpd.base._traits import Traits

# Penalties that segment alike would tie in `score`, and a grid search would take the first. The one
# nearest to twice BIC is the safest on later data, and wins by this much for each factor of e.
_TIE_BREAK = 1e-11
_LARGEST_PENALTY = 1e100  # stands for infinity there


def scored_series(
    training: SeriesData | None, test: SeriesData, traits: Traits
) -> list[SeriesData]:
    """The one or two series to segment. The test rows stand alone if they cannot join the others.

    That is so if the training series was not stored, or the scale has a value per training row.
    """
    scale = traits.given_scale
    if training is None or (isinstance(scale, (list, np.ndarray)) and is_per_row(scale, training)):
        return [test]
    return series_to_score(training, test, may_guess=not traits.periodic)


def score_of(fits: list[Fit]) -> float:
    """Minus BIC per row, with each column in units of its noise."""
    total = 0.0
    for fit in fits:
        fitted = fit.data.values[:, : fit.model.n_fitted_columns(fit.data)]
        units = np.count_nonzero(~np.isnan(fitted), axis=0) @ np.log(noise_scales(fitted))
        total += information_criterion(fit.model, fit.data, fit.result) - 2 * units
    return float(-total / sum(len(fit.data) for fit in fits) + _tie_break(fits[-1]))


def _tie_break(fit: Fit) -> float:
    if fit.choice is None:
        return 0.0
    penalty = min(float(row_penalties(fit.data, fit.choice.penalty).min()), _LARGEST_PENALTY)
    bic = CRITERIA["bic"](max(len(fit.data), 2), fit.model.n_parameters)
    phi = float(NoiseModel.from_differences(fit.data.values).phi.max())
    # The scale comes from differences, which show only 1 - phi times the variance.
    safest = 2 * bic * ar1_factor(phi) / (1 - phi)
    return -_TIE_BREAK * abs(float(np.log((1 + penalty) / safest)))
