"""A regression whose errors are an ARIMA process, and what a further event would save in it.

An event is a filter's response to one impulse, and so is the whitening of the errors. The score of
an event at every row at once is therefore one pass of both filters, backwards in time (Chen and
Liu, 1993).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

from skcpd._typing import FloatArray

_COLLINEAR = 1e-9  # the share of its sum of squares that a column must add to the others


class Filter(NamedTuple):
    """A ratio of two polynomials in the lag."""

    numerator: tuple[float, ...] = (1.0,)
    denominator: tuple[float, ...] = (1.0,)

    def __call__(self, x: FloatArray) -> FloatArray:
        return signal.lfilter(self.numerator, self.denominator, x, axis=0)

    def backwards(self, x: FloatArray) -> FloatArray:
        return self(x[::-1])[::-1]

    def then(self, other: "Filter") -> "Filter":
        return Filter(*(tuple(np.convolve(a, b)) for a, b in zip(self, other)))

    def response(self, n_rows: int, start: int = 0) -> FloatArray:
        return self(signal.unit_impulse(n_rows, start))


@dataclass(frozen=True, eq=False)
class Regression:
    """Least squares of ``z`` on the columns of ``design``, after ``whitening`` both."""

    z: FloatArray
    design: FloatArray
    whitening: Filter

    @cached_property
    def _decomposition(self) -> tuple[FloatArray, FloatArray]:
        """An orthonormal basis of the whitened columns, and the map from it to coefficients."""
        columns = self.whitening(self.design)
        norms = np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
        sizes, axes = linalg.eigh((columns / norms).T @ (columns / norms), check_finite=False)
        is_kept = sizes > _COLLINEAR
        to_coefficients = axes[:, is_kept] / np.sqrt(sizes[is_kept]) / norms[:, None]
        return columns @ to_coefficients, to_coefficients

    @cached_property
    def innovations(self) -> FloatArray:
        basis, white = self._decomposition[0], self.whitening(self.z)
        return white - basis @ (basis.T @ white)

    @cached_property
    def coefficients(self) -> FloatArray:
        basis, to_coefficients = self._decomposition
        return to_coefficients @ (basis.T @ self.whitening(self.z))

    @property
    def freedom(self) -> int:
        return len(self.z) - self._decomposition[0].shape[1]

    @property
    def unit_variances(self) -> FloatArray:
        """The variance of each coefficient, for innovations of variance 1."""
        return (self._decomposition[1] ** 2).sum(axis=1)

    @cached_property
    def _weights(self) -> FloatArray:
        both = np.column_stack([self.innovations, self._decomposition[0]])
        return self.whitening.backwards(both)

    def savings(self, shape: Filter) -> FloatArray:
        """The fall in the sum of squares from an event of that shape, starting at each row."""
        products = shape.backwards(self._weights)
        whole = (self.whitening(shape.response(len(self.z))) ** 2).cumsum()[::-1]
        new = whole - (products[:, 1:] ** 2).sum(axis=1)
        return products[:, 0] ** 2 / np.where(new > _COLLINEAR * whole, new, np.inf)
