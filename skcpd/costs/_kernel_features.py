"""A few features of each row whose products approximate a Gaussian kernel (Nyström's method).

Squared error on them is the kernel's cost, in linear time (Celisse et al., 2018). They are the
columns of a pivoted Cholesky factor of the Gram matrix. What they leave of a row's own product,
its residual, bounds what the row can add to the error of any saving. So each next pivot lies in
the block of rows with the largest residuals, until no block's are worth a fraction of a penalty.

In several columns that may take too many. The pivots, which lie at the edge of the data, then miss
much of a change in its bulk. So the features are instead the leading principal components of the
kernel at rows spread evenly over the series (Schölkopf, Smola and Müller, 1998).
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import distance

from skcpd._typing import FloatArray, IntArray

MOST_FEATURES = 32
_LANDMARKS = 8 * MOST_FEATURES  # rows that the principal components come from
_EXCURSIONS = 8  # features for brief excursions, which seldom hold a landmark
_CHUNK = 1024  # rows at a time, which limits the memory of their kernel matrix
_BLOCK = 32  # rows
_TOLERANCE = 0.5  # the cost that the features may miss of any block
_ROUNDING = 1e-10  # an eigenvalue under this share of the trace counts as zero
_FARTHEST = 700.0  # a squared distance whose exponential is no subnormal number yet


class KernelFeatures(NamedTuple):
    """``values`` has a row for each row of the series, in the units of the cost."""

    values: FloatArray
    residuals: FloatArray  # the cost of each row that no segmentation of the features can save
    is_accurate: bool


def kernel_features(z: FloatArray, weight: float) -> KernelFeatures:
    """Features for ``weight * exp(-|z_i - z_j|²)``."""
    columns, n = np.ascontiguousarray(z.T), len(z)
    blocks = np.zeros((-(-n // _BLOCK), _BLOCK))
    residuals, factor = blocks.reshape(-1)[:n], np.empty((MOST_FEATURES, n))
    residuals[:] = 1
    for rank in range(MOST_FEATURES + 1):
        # A lone outlier is no segment, and is not worth a feature.
        masses = blocks @ np.ones(_BLOCK) - np.maximum.reduceat(residuals, np.arange(0, n, _BLOCK))
        is_accurate = rank > 0 and weight * masses.max() < _TOLERANCE
        if is_accurate or rank == MOST_FEATURES:
            break
        worst = int(masses.argmax())
        pivot = worst * _BLOCK + int(np.argsort(-blocks[worst], kind="stable")[min(n, 2) - 1])
        new = factor[rank]
        new[:] = 0
        for column in columns:
            new -= np.square(column - column[pivot])
        np.exp(new.clip(-_FARTHEST, out=new), out=new)
        new -= factor[:rank, pivot] @ factor[:rank]
        new /= np.sqrt(residuals[pivot])
        residuals -= np.square(new)
    values = np.multiply(factor[:rank].T, np.sqrt(weight), order="C")
    return KernelFeatures(values, weight * residuals.clip(0), bool(is_accurate))


def principal_features(z: FloatArray, weight: float) -> KernelFeatures:
    """The leading components of the series, then one for each of the blocks that they miss most."""
    spread = np.unique(np.linspace(0, len(z) - 1, _LANDMARKS).astype(np.int64))
    values = _components(z, np.empty((len(z), 0)), spread, MOST_FEATURES)
    residuals = 1 - np.einsum("ij,ij->i", values, values)
    for _ in range(_EXCURSIONS):
        start = int(np.convolve(residuals, np.ones(min(_BLOCK, len(z))), "valid").argmax())
        new = _components(z, values, np.arange(start, min(start + _BLOCK, len(z))), 1)
        values, residuals = np.hstack([values, new]), residuals - np.square(new).sum(axis=1)
    return KernelFeatures(values * np.sqrt(weight), weight * residuals.clip(0), False)


def _components(z: FloatArray, known: FloatArray, rows: IntArray, count: int) -> FloatArray:
    """Each row's leading components of what the known features leave of the kernel at some rows."""

    def left(part: slice | IntArray) -> FloatArray:
        squares = distance.cdist(z[part], z[rows], "sqeuclidean")
        return np.exp(-squares.clip(max=_FARTHEST)) - known[part] @ known[rows].T

    variances, directions = np.linalg.eigh(left(rows))
    kept = np.flatnonzero(variances > _ROUNDING * len(rows))[-count:]
    projection = directions[:, kept] / np.sqrt(variances[kept])
    return np.vstack([left(slice(k, k + _CHUNK)) @ projection for k in range(0, len(z), _CHUNK)])
