"""Least squares with columns that may be collinear: by segment, at every split, and in stacks."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from skcpd._numerics.conventions import CLIP, MOST_ROUNDS
from skcpd._typing import BoolArray, FloatArray, IntArray

COLLINEAR = 1e-9  # a share of a column, or of a response, that is only rounding error
_RIDGE = 1e-12  # of a column of norm 1
_SD_PER_MEAN_DEVIATION = np.sqrt(np.pi / 2)


class Regression(NamedTuple):
    """A response, and the regressors whose coefficients change and stay. Rows are weighted."""

    response: FloatArray
    changing: FloatArray
    shared: FloatArray
    centre: FloatArray | None = None  # the changing regressors at which a step is measured
    times: IntArray | None = None  # the rank of each row in time, if they are in another order

    @property
    def design(self) -> FloatArray:
        return np.concatenate([self.changing, self.shared], axis=-1)

    def mapped(self, function: Callable[[FloatArray], FloatArray]) -> Self:
        """The regression with a function applied to the response and to the regressors."""
        response, changing, shared = map(function, self[:3])
        return self._replace(response=response, changing=changing, shared=shared)

    def take(self, rows: IntArray | BoolArray | slice) -> Self:
        times = None if self.times is None else self.times[rows].argsort().argsort()
        return self.mapped(lambda each: each[rows])._replace(times=times)

    def weighted(self, roots: FloatArray) -> Self:
        """The regression with each row multiplied by the root of its weight."""
        return self.mapped(lambda each: (each.T * roots).T)


class SegmentFit(NamedTuple):
    changing: FloatArray  # the coefficients of each segment
    shared: FloatArray
    residuals: FloatArray

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


def pseudo_inverse(design: FloatArray, sizes: FloatArray | None = None) -> FloatArray:
    """The matrix that takes a response to its coefficients.

    What is left of a column is rounding error if it is tiny beside the norms in ``sizes``.
    """
    sizes = np.linalg.norm(design, axis=0) if sizes is None else sizes
    sizes = np.where(sizes, sizes, 1)
    left, lengths, right = np.linalg.svd(design / sizes, full_matrices=False)
    is_kept = lengths > COLLINEAR
    return (right[is_kept] / sizes).T / lengths[is_kept] @ left[:, is_kept].T


def intercept_first_inverse(design: FloatArray) -> FloatArray:
    """The pseudo-inverse under which the first column takes all that it can explain."""
    first, rest = design[:, 0] / (design[:, 0] @ design[:, 0] or 1), design[:, 1:]
    means = first @ rest
    inverse = pseudo_inverse(rest - np.outer(design[:, 0], means), np.linalg.norm(rest, axis=0))
    return np.vstack([first - means @ inverse, inverse])


def fit_segments(regression: Regression, bounds: IntArray) -> SegmentFit:
    """Fit the changing coefficients in each segment, and the shared ones over all of them."""
    targets = np.column_stack([regression.response, regression.shared])
    left, own = targets.copy(), []
    for rows in map(slice, bounds[:-1], bounds[1:]):
        own.append(intercept_first_inverse(regression.changing[rows]) @ targets[rows])
        left[rows] -= regression.changing[rows] @ own[-1]
    return with_shared(regression, np.array(own), left)


def with_shared(regression: Regression, own: FloatArray, left: FloatArray) -> SegmentFit:
    """Finish a fit, given those of the response and of each shared column on the changing ones.

    ``own`` has their coefficients and ``left`` their residuals (Frisch and Waugh, 1933).
    """
    shared = pseudo_inverse(left[:, 1:], np.linalg.norm(regression.shared, axis=0)) @ left[:, 0]
    combination = np.append(1, -shared)
    return SegmentFit(own @ combination, shared, left @ combination)


def split_gains(
    design: FloatArray, response: FloatArray, changing: FloatArray, knots: FloatArray | None = None
) -> FloatArray:
    """What a change at each row but the first saves, with all of ``design`` fitted again.

    The coefficients of ``changing`` change there. Given ``knots``, its one column has the roots of
    the weights instead, and a line in ``knots`` bends.
    """
    basis = orthonormal_basis(design)
    fitted = np.column_stack([projected_out(basis, response), basis])

    def from_each_row(products: FloatArray) -> FloatArray:
        return products[:0:-1].cumsum(axis=0)[::-1]

    if knots is None:
        added = orthonormal_basis(changing)[:, :, None]
        products = from_each_row(added * fitted[:, None])
        squares = from_each_row(added * np.swapaxes(added, 1, 2))
    else:
        t, roots = (knots - knots[-1])[:, None], changing / np.linalg.norm(changing)
        t = t / (np.abs(t).max() or 1)
        sums, moments = from_each_row(roots * fitted), from_each_row(roots * t * fitted)
        products = (moments - t[1:] * sums)[:, None]
        w, wt, wtt = (from_each_row(roots**2 * t**power) for power in range(3))
        squares = (wtt - 2 * t[1:] * wt + t[1:] ** 2 * w)[:, None]
    scores, explained = products[..., :1], products[..., 1:]
    # The ridge silences the directions that the design holds already.
    left = squares - explained @ np.swapaxes(explained, 1, 2) + _RIDGE * np.eye(len(squares[0]))
    return (scores * np.linalg.solve(left, scores)).sum(axis=(1, 2)).clip(min=0)


def orthonormal_basis(designs: FloatArray) -> FloatArray:
    """A basis of the columns of each matrix, with a column of zeros for each that adds nothing."""
    sizes = np.abs(designs).max(axis=-2, keepdims=True)
    basis, lengths, _ = np.linalg.svd(designs / np.where(sizes, sizes, 1), full_matrices=False)
    return basis * (lengths > COLLINEAR * lengths[..., :1])[..., None, :]


def projected_out(basis: FloatArray, columns: FloatArray) -> FloatArray:
    """What an orthonormal basis leaves of some columns."""
    return columns - basis @ (np.swapaxes(basis, -1, -2) @ columns)


def huber_residuals(basis: FloatArray, responses: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The residuals of Huber's regression, and the size at which each fit clips them.

    It follows his method of clipping the residuals and fitting again.
    """
    y = clipped = responses[..., None]
    for _ in range(MOST_ROUNDS // 2):
        residuals = projected_out(basis, clipped)
        fitted = clipped - residuals
        limit = CLIP * _SD_PER_MEAN_DEVIATION * np.abs(residuals).mean(axis=-2, keepdims=True)
        clipped = fitted + np.clip(y - fitted, -limit, limit)
    is_exact = limit <= COLLINEAR**1.5 * np.abs(clipped).max(axis=-2, keepdims=True)
    residuals = y - clipped + projected_out(basis, clipped)
    return np.where(is_exact, 0, residuals)[..., 0], limit[..., 0]


def clipped_residuals(basis: FloatArray, responses: FloatArray) -> FloatArray:
    """The residuals of Huber's regression, as it clips them."""
    residuals, limit = huber_residuals(basis, responses)
    return residuals.clip(-limit, limit)
