"""The base class of the built-in costs."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from skcpd._input import SeriesData, as_float_matrix, read_chunk, read_series
from skcpd._native import widest_build
from skcpd._native.scanner import CostKernel, SplitScanner
from skcpd._typing import FloatArray
from skcpd._utils.composition import is_overridden
from skcpd.costs._base import BaseCost

if TYPE_CHECKING:
    from skcpd.costs._kernels.moments import MomentKernel
else:
    MomentKernel = widest_build("skcpd.costs._kernels.moments").MomentKernel

__all__ = ["CompiledCost", "MomentKernel"]


class CompiledCost(BaseCost):
    """A cost with a kernel of its own, which serves unless a subclass overrides ``evaluate``."""

    _has_scores = True

    @abstractmethod
    def _compile(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        """The kernel of the built-in cost."""

    def evaluate(self, segment: ArrayLike) -> float:
        """The cost of one segment at scale 1, with the settings from ``fit`` or else its own."""
        data = read_chunk(as_float_matrix(segment), None)
        if not len(data):
            read_series(segment)  # which says why
        if not hasattr(self, "min_length_"):
            return CompiledCost.evaluate(clone(self).fit(data), segment)
        self._check_domain(data)
        kernel = self._compile(data, np.ones(data.n_columns))
        return float(kernel.costs(np.array([0]), np.array([len(data)]))[0])

    def fit(self, X: ArrayLike | SeriesData, y: object = None) -> Self:
        """Check that ``X`` is in the cost's domain, and learn the settings left open.

        A detector fits its own clone, which it keeps as ``cost_``.
        """
        data = X if isinstance(X, SeriesData) else read_series(X)
        super().fit(data)
        # What a subclass declares stands above what the built-in cost has worked out.
        if is_overridden(self, "n_parameters"):
            self.n_parameters_ = self.n_parameters * data.n_columns
        if is_overridden(self, "min_length"):
            self.min_length_ = max(self.min_length, self.min_length_)
        return self

    @property
    def _takes_row_scale(self) -> bool:  # type: ignore[override]
        return self._uses_scale and not is_overridden(self, "evaluate")

    def _bind(self, data: SeriesData, scale: FloatArray) -> SplitScanner:
        if not is_overridden(self, "evaluate"):
            return self._compile(data, scale)
        # The other costs have learned their settings in the data's units.
        return super()._bind(data, scale if self._uses_scale else np.ones(data.n_columns))
