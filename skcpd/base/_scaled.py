"""Detectors that measure in units of the noise."""

from typing import Any

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.standardize import noise_scales
from skcpd._typing import FloatArray
from skcpd._utils.validation import POSITIVE, Constraints, one_of
from skcpd.base._detector import BaseDetector


class ScaledDetector(BaseDetector):
    """Learns ``scale_`` from the parameter ``scale``."""

    scale: Any
    scale_: Any
    _parameter_constraints: Constraints = {"scale": [POSITIVE, one_of("auto"), "array-like"]}

    def _estimate_scale(self, data: SeriesData) -> FloatArray:
        return noise_scales(data.values)

    def _learn(self, data: SeriesData) -> None:
        if isinstance(self.scale, str):
            self._set_scale(self._estimate_scale(data))
            return
        scale = np.asarray(self.scale, dtype=np.float64).ravel()
        if len(scale) not in (1, data.n_columns) or not (np.isfinite(scale) & (scale > 0)).all():
            raise ValueError(
                f"scale must be one positive number, or one for each of the {data.n_columns} "
                f"columns; got {self.scale!r}."
            )
        self._set_scale(np.resize(scale, data.n_columns))

    def _set_scale(self, scale: FloatArray) -> None:
        self.scale_ = float(scale[0]) if len(scale) == 1 else scale
