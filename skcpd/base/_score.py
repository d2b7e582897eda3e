"""What ``score`` returns: minus BIC per row, of a test fold among the training rows."""

import numpy as np

from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.dependence import ar1_factor
from skcpd._numerics.standardize import noise_scales
from skcpd.base._criterion import information_criterion
from skcpd.base._fit import Fit
from skcpd.base._noise import NoiseModel
from skcpd.base._penalty.choice import row_penalties

# Penalties that segment alike would tie in `score`, and a grid search would take the first. The one
# nearest to twice BIC is the safest on later data, and wins by this much for each factor of e.
_TIE_BREAK = 1e-11
_LARGEST_PENALTY = 1e100  # stands for infinity there


def score_of(fit: Fit) -> float:
    """Minus BIC per row, with each column in units of its noise."""
    fitted = fit.data.values[:, : fit.model.n_fitted_columns(fit.data)]
    units = np.count_nonzero(~np.isnan(fitted), axis=0) @ np.log(noise_scales(fitted))
    criterion = information_criterion(fit.model, fit.data, fit.result) - 2 * units
    return float(-criterion / len(fit.data) + _tie_break(fit))


def _tie_break(fit: Fit) -> float:
    if fit.choice is None:
        return 0.0
    penalty = min(float(row_penalties(fit.data, fit.choice.penalty).min()), _LARGEST_PENALTY)
    bic = CRITERIA["bic"](max(len(fit.data), 2), fit.model.n_parameters)
    phi = float(NoiseModel.from_differences(fit.data.values).phi.max())
    # The scale comes from differences, which show only 1 - phi times the variance.
    safest = 2 * bic * ar1_factor(phi) / (1 - phi)
    return -_TIE_BREAK * abs(float(np.log((1 + penalty) / safest)))
