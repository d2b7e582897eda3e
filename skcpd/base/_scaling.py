"""From the parameter ``scale`` to the scale of each column and of each row."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcpd._input import SeriesData, as_attribute, is_per_row, read_row_scales, read_scale
from skcpd._typing import FloatArray, Scale
from skcpd.base._model import SegmentModel


def given_scale(detector: BaseEstimator) -> ArrayLike | None:
    """The detector's parameter ``scale``, if it has one and the user has set it to numbers."""
    setting = getattr(detector, "scale", None)
    return None if isinstance(setting, str) else setting


def search_scale(detector: BaseEstimator, data: SeriesData) -> FloatArray:
    """A copy of ``scale_`` with an entry for each column, or ones if the detector has none."""
    scale = getattr(detector, "scale_", None)
    return np.ones(data.n_columns) if scale is None else np.array(scale, ndmin=1)


def learn_scale(setting: Scale, model: SegmentModel, data: SeriesData) -> float | FloatArray:
    """Estimate or read ``scale_``. The automatic penalty may raise it later."""
    if isinstance(setting, str):
        return as_attribute(model.estimate_scale(data))
    scale = read_scale(setting, data)
    if is_per_row(setting, data) and not model.takes_row_scale:
        raise ValueError(
            "This detector cannot take one scale for each row. RobustFPOP can, and so can the "
            'CUSUM statistics and the costs "l2", "l1", "linear", "regression" and "ar".'
        )
    return as_attribute(scale)


def with_row_scale(
    setting: Scale, model: SegmentModel, data: SeriesData, unit: FloatArray, always: bool
) -> SeriesData:
    """The series with each row's scale, as a multiple of ``unit``.

    Where the noise is of one size it has none, unless ``always``.
    """
    if not isinstance(setting, str):
        local = read_row_scales(setting, data) if is_per_row(setting, data) else None
    elif not always:
        local = model.local_scale(data, unit)
    else:
        typical = model.estimate_scale(data)
        local = model.local_scale(data, typical)
        local = np.tile(typical, (len(data), 1)) if local is None else local
    return data if local is None else replace(data, row_scale=local / unit)
