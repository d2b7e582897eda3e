"""Detectors that charge a penalty for each change."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from skcpd._input import SeriesData
from skcpd._numerics.standardize import noise_scales
from skcpd._typing import FloatArray
from skcpd._utils.validation import between, has_methods, one_of
from skcpd.base._automatic import NoiseLevel, Residuals, at_least_the_usual_move
from skcpd.base._scaled import ScaledDetector
from skcpd.base._segmentation import Segmentation
from skcpd.penalties._criteria import CRITERIA

PENALTY = [
    between(0, np.inf, "both"),
    one_of("auto", "precomputed", *CRITERIA),
    has_methods("fit", "transform"),
]

# Beyond this the scale is raised instead, which comes to the same for squared error. A robust loss
# would otherwise call whole segments outliers, and prune too little.
_LARGEST_FACTOR = 10.0


class PenalizedDetector(ScaledDetector):
    """Base class of detectors with the parameters ``penalty`` and ``scale``.

    A subclass defines ``_segment(data, scale, penalty)``. ``scale`` has one entry per column, and
    ``penalty`` one for all rows or one for each observed row.

    Attributes
    ----------
    scale_ : float or ndarray of shape (n_columns,)
        The noise scale that costs are measured in.
    penalty_ : float or ndarray of shape (n_samples,)
        The penalty for a change; an array if a precomputed one varies.
    penalty_reason_ : str
        How the penalty was arrived at.
    objective_ : float
        The total cost plus the penalties of the changes.
    """

    penalty: Any
    penalty_: Any
    _is_exact = False  # it minimises cost plus penalty, so that it has a penalty path
    _phi = 0.0  # the autocorrelation of the noise, if the automatic penalty found any
    _auto_factor = 1.0  # a search that tries more places for a change needs more than BIC
    _parameter_constraints = {**ScaledDetector._parameter_constraints, "penalty": PENALTY}

    @abstractmethod
    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        """Segment ``data`` with the given settings."""

    def _n_parameters(self, data: SeriesData) -> int:
        """The number of parameters that a new segment adds."""
        return data.n_columns

    def _fit(self, data: SeriesData) -> Segmentation:
        self._learn(data)
        self._phi = 0.0
        if isinstance(self.penalty, str) and self.penalty == "auto":
            return self._fit_automatically(data)
        self.penalty_, self.penalty_reason_ = self._resolve_penalty(data)
        return self._search(data)

    def _fit_automatically(self, data: SeriesData) -> Segmentation:
        """Fit with BIC, then again with what the residuals of that fit call for."""
        base = self._auto_factor * CRITERIA["bic"](len(data), self._n_parameters(data))
        name = "BIC" if self._auto_factor == 1 else f"{self._auto_factor:g} times BIC"
        self.penalty_, self.penalty_reason_ = base, f"{name}."
        if not self._detects_level() or len(data) < 8:
            return self._search(data)

        may_rescale = self._uses_scale() and isinstance(self.scale, str)
        if may_rescale and self._has_constant_levels():
            self._set_scale(at_least_the_usual_move(data.values, np.atleast_1d(self.scale_)))
        result, stands = self._pilot(data)
        self.penalty_reason_ = f"{name}: the residuals look independent."
        first_scale, width = np.atleast_1d(self.scale_), result.levels.shape[1]
        unit = first_scale[:width] if self._uses_scale() else noise_scales(data.values)
        allowed_for = 1.0
        # Constant levels are merged without refitting; a fitted curve must be fitted again.
        for _ in range(1 if self._has_constant_levels() else 4):
            residuals = Residuals(data.values[:, :width], result, unit, base)
            noise = (
                residuals.after_merging()
                if self._has_constant_levels()
                else residuals.as_they_are()
            )
            variance = (
                max(noise.variance, 1) if may_rescale or (noise.phi and self._uses_scale()) else 1
            )
            if variance * noise.factor < allowed_for * 1.04:
                break
            allowed_for = variance * noise.factor
            factor = min(noise.factor, _LARGEST_FACTOR) if may_rescale else allowed_for
            self.penalty_ = base * factor
            self._set_scale(first_scale * np.sqrt(allowed_for / factor))
            if noise.phi:
                self._phi, self.penalty_reason_ = noise.phi, _explain(name, noise, factor)
            result, stands = self._search(data), True
        return result if stands else self._search(data)

    def _pilot(self, data: SeriesData) -> tuple[Segmentation, bool]:
        """A first segmentation with the current settings, and whether it is the search's own."""
        return self._search(data), True

    def _detects_level(self) -> bool:
        """Whether the residuals from the fitted values show how good a segmentation is."""
        return True

    def _has_constant_levels(self) -> bool:
        return True

    def _uses_scale(self) -> bool:
        return True

    def _resolve_penalty(self, data: SeriesData) -> tuple[Any, str]:
        penalty = self.penalty
        if data.penalty is not None:
            constant = (data.penalty == data.penalty[0]).all()
            column = float(data.penalty[0]) if constant else data.spread(data.penalty, np.nan)
            return column, "Taken from the last column of X."
        if isinstance(penalty, str):
            return CRITERIA[penalty](len(data), self._n_parameters(data)), f"{penalty.upper()}."
        if not hasattr(penalty, "fit"):
            return float(penalty), "Given."
        transformer = clone(penalty)
        context = {
            "n_parameters": self._n_parameters(data),
            "detector": clone(self).set_params(penalty="bic"),
        }
        unset = [
            name for name, value in transformer.get_params(deep=False).items() if value is None
        ]
        transformer.set_params(**{name: context[name] for name in unset if name in context})
        return float(transformer.fit(data.values).penalty_), f"From {type(penalty).__name__}."

    def _penalties(self, data: SeriesData) -> FloatArray:
        if data.penalty is None:
            return np.array([self.penalty_], dtype=np.float64)
        return data.penalty[:1] if (data.penalty == data.penalty[0]).all() else data.penalty

    def _search(self, data: SeriesData) -> Segmentation:
        return self._segment(data, np.atleast_1d(self.scale_), self._penalties(data))

    def _store(self, data: SeriesData, result: Segmentation) -> None:
        super()._store(data, result)
        if result.cost is not None:
            charges = np.broadcast_to(self._penalties(data), len(data))[result.change_points]
            self.objective_ = result.cost + float(charges.sum())

    def _takes_penalty_column(self) -> bool:
        return isinstance(self.penalty, str) and self.penalty == "precomputed"

    def _score(self, data: SeriesData, phi: FloatArray) -> float:
        # Penalties that segment both halves alike would tie, and a grid search would take the
        # first. The largest is the safest, so it wins by a hair.
        smallest = min(float(self._penalties(data).min()), 1e100)
        if self._detects_level():
            # Every other row of AR(1) noise has this share of its long-run variance. Without a
            # penalty to match, the halves would hide the false changes of the whole.
            share = np.min((1 + phi**2) / (1 + phi) ** 2)
            data = replace(data, penalty=np.broadcast_to(share * self._penalties(data), len(data)))
        return super()._score(data, phi) + 1e-11 * float(np.log1p(smallest))


def _explain(name: str, noise: NoiseLevel, factor: float) -> str:
    reason = (
        f"{name}, raised {factor:.3g} times: the residuals have autocorrelation {noise.phi:.2f}"
    )
    if noise.capped:
        reason += ", so a change must stand out more than the steps of a steady trend would"
    if factor < noise.factor:
        reason += f". The scale is raised {np.sqrt(noise.factor / factor):.3g} times as well"
    return f"{reason}."
