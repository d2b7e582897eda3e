"""The deviance that segments save by having more of their own than a mean."""

from itertools import pairwise

import numpy as np

from skcpd._numerics.innovations import scores_within, shape_features, spread_over_rows
from skcpd._typing import FloatArray, IntArray

_RIDGE = 1e-3  # keeps the correlation matrix of equal columns regular


def saved_by_spread(innovations: FloatArray, bounds: IntArray) -> float:
    """The deviance that a variance per segment saves, discounted for kurtosis (Box, 1953)."""
    if not (variance := np.mean(innovations**2)):
        return 0.0
    local = spread_over_rows(innovations**2, bounds) + 1e-6 * variance
    kurtosis = np.mean((innovations**2 / local) ** 2)
    return float(-np.log(local / variance).sum() / max((kurtosis - 1) / 2, 1))


def saved_by_correlation(innovations: list[FloatArray], bounds: IntArray) -> float:
    """The deviance that a correlation matrix per segment saves, discounted for kurtosis."""
    z = np.column_stack([scores_within(each, bounds) for each in innovations])

    parts = [z[start:stop] for start, stop in pairwise(bounds) if stop - start > 2 * z.shape[1]]
    if not parts or not z.any():
        return 0.0
    kurtosis = float(np.mean(z**4) / np.mean(z**2) ** 2)
    return (
        sum(map(saved_by_common_correlation, parts)) - saved_by_common_correlation(np.vstack(parts))
    ) / max((kurtosis - 1) / 2, 1)


def saved_by_shape(innovations: FloatArray, bounds: IntArray) -> float:
    """The deviance that a skewness and a tail weight per segment save."""
    features = shape_features(scores_within(innovations, bounds))
    within = [np.var(each - spread_over_rows(each, bounds)) for each in features]
    return len(innovations) * float(
        np.log((features.var(axis=1) + 1e-6) / np.add(within, 1e-6)).sum()
    )


def saved_by_common_correlation(z: FloatArray) -> float:
    """The deviance that one correlation matrix saves, for columns of variance about 1."""
    products = z.T @ z / len(z) + _RIDGE * np.eye(z.shape[1])
    return len(z) * float(np.log(products.diagonal()).sum() - np.linalg.slogdet(products)[1])
