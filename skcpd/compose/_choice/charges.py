"""What BIC charges for a segmentation: log n for each position and each parameter.

Each function takes the result, the number of columns and log n. In several columns a change is
charged so much that it is as unlikely by chance as in one.
"""

import math

import numpy as np
from scipy import special

from skcpd.base import Segmentation
from skcpd.compose._gradual_steps import GradualSegmentation
from skcpd.compose._wrapped import WrappedSegmentation


def per_segment(
    n_parameters: int, result: Segmentation, width: int, unit: float, n_fitted: int | None = None
) -> float:
    """The charge for segments that each have so many parameters in each column.

    ``n_fitted`` is the degrees of freedom that a change adds to a column, if that exceeds the
    parameters charged. It sets how the charge grows with the number of columns.
    """
    n_fitted = n_fitted or n_parameters
    chance = special.chdtrc(n_fitted, (n_parameters + 1) * unit)
    return result.n_charged * float(special.chdtri(n_fitted * width, chance))


def for_levels(result: Segmentation, width: int, log_n: float) -> float:
    # Among many steps, each has fewer places to be.
    crowding = max(math.log(max(result.n_charged, 1) / math.e), 0) / 2
    return per_segment(1, result, width, log_n - crowding)


def for_transitions(result: Segmentation, width: int, log_n: float) -> float:
    """One more parameter lets plain levels win where no step takes time."""
    return for_levels(result, width, log_n) + (1 + n_path_parameters(result)) * log_n


def n_path_parameters(result: Segmentation) -> int:
    """Those of any gradual steps inside the wrappers."""
    if isinstance(result, GradualSegmentation):
        return result.n_path_parameters
    return n_path_parameters(result.inner) if isinstance(result, WrappedSegmentation) else 0


def for_lines(result: Segmentation, width: int, log_n: float) -> float:
    if width == 1:  # lines may meet, and only a jump then adds a level
        return (1 + 2 * result.n_charged + int(np.count_nonzero(result.steps()))) * log_n
    return width * log_n + per_segment(2, result, width, log_n)


def for_drift(result: Segmentation, width: int, log_n: float) -> float:
    """Each jump belongs to one column, and pays for naming it."""
    return (2 * result.n_charged + 1) * log_n + 2 * result.n_charged * math.log(width)
