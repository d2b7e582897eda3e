"""Clustering by cuts through regions of low density."""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import ndimage
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from skcpd._input import as_float_matrix
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import POSITIVE, PROBABILITY, Constraints, between, check_parameters

_BINS = 512
_STANDARD_ERRORS = 2.5  # by which a valley must lie below the lower of its peaks


def _read_weights(sample_weight: ArrayLike | None, n: int) -> FloatArray:
    weights = np.ones(n) if sample_weight is None else np.asarray(sample_weight, dtype=np.float64)
    if weights.shape != (n,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"sample_weight must hold {n} finite numbers that are not negative.")
    if not weights.any():
        raise ValueError("Sample weights must contain at least one non-zero number.")
    return weights


class OptiGrid(ClusterMixin, BaseEstimator):
    """Cuts the data where its density along one column is lowest (Hinneburg and Keim, 1999).

    Each part is cut again until none has a clear valley, so the number of clusters is found.
    Columns need no scaling.

    Parameters
    ----------
    max_valley : float, default=0.5
        The density at a cut must be below this share of the lower peak beside it.
    min_share : float, default=0.02
        The least share of the total weight in a cluster.
    bandwidth : float, optional
        The density's smoothing, as a share of the column's standard deviation within a part. By
        default it follows Scott's rule, halved since that rule assumes a single peak.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each sample.
    n_clusters_ : int
        Their number.
    bounds_ : ndarray of shape (n_clusters, n_columns, 2)
        The box of each cluster, from above its lower bounds to its upper ones.
    """

    _parameter_constraints: Constraints = {
        "max_valley": [PROBABILITY],
        "min_share": [between(1e-4, 0.5, "both")],
        "bandwidth": [POSITIVE, None],
    }

    def __init__(
        self, max_valley: float = 0.5, min_share: float = 0.02, bandwidth: float | None = None
    ) -> None:
        self.max_valley = max_valley
        self.min_share = min_share
        self.bandwidth = bandwidth

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Find the clusters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_columns)
            The points, without missing values.
        y : ignored
            Accepted for pipelines.
        sample_weight : array-like of shape (n_samples,), optional
            How many observations each point stands for, such as the length of its segment.

        Returns
        -------
        self
        """
        check_parameters(self)
        points = validate_data(self, X, dtype=np.float64)
        weights = _read_weights(sample_weight, len(points))
        boxes, smallest = [], self.min_share * weights.sum()
        parts = [(np.flatnonzero(weights), np.tile([-np.inf, np.inf], (points.shape[1], 1)))]
        while parts:
            rows, box = parts.pop()
            cuts = [self._best_cut(column, weights[rows], smallest) for column in points[rows].T]
            column = int(np.argmin([round(valley, 9) for valley, _ in cuts]))
            valley, place = cuts[column]
            if valley >= self.max_valley:
                boxes.append(box)
                continue
            low, high, below = box.copy(), box.copy(), points[rows, column] <= place
            low[column, 1] = high[column, 0] = place
            parts += [(rows[~below], high), (rows[below], low)]
        self.bounds_, self.n_clusters_ = np.array(boxes), len(boxes)
        self.labels_ = self._assign(points)
        return self

    def _best_cut(self, x: FloatArray, weights: FloatArray, smallest: float) -> tuple[float, float]:
        """The lowest density as a share of the lower peak beside it, and its place."""
        # The tails are pulled in, so that a wild reading does not put all the rest into one bin.
        low, high = np.quantile(x, [0.005, 0.995], weights=weights, method="inverted_cdf")
        if not low < high:
            return 1.0, 0.0
        z = (np.clip(x, low, high) - low) / (high - low)
        counts = np.bincount(np.minimum(z * _BINS, _BINS - 1).astype(np.int64), weights, _BINS)
        spread = np.sqrt(np.average((z - np.average(z, weights=weights)) ** 2, weights=weights))
        width = np.clip(_BINS * spread * (self.bandwidth or 0.53 * counts.sum() ** -0.2), 1, _BINS)
        density = ndimage.gaussian_filter1d(counts, width, mode="constant")
        peak = np.minimum(
            np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
        )
        error = np.sqrt((peak + density) / (2 * np.sqrt(np.pi) * width))
        below = np.cumsum(counts) - counts / 2
        allowed = (np.minimum(below, counts.sum() - below) >= smallest) & (
            peak - density > _STANDARD_ERRORS * error
        )
        valleys = np.where(allowed, density / np.maximum(peak, 1e-300), 1)
        first = int(np.argmax(valleys <= valleys.min() + 1e-12))
        stop = first + int(np.argmax(np.append(valleys[first:], 2) > valleys[first] + 1e-12))
        return float(valleys[first]), float(low + (high - low) * (first + stop) / 2 / _BINS)

    def _assign(self, points: FloatArray) -> IntArray:
        labels = np.zeros(len(points), dtype=np.int64)
        for label, box in enumerate(self.bounds_):
            labels[((points > box[:, 0]) & (points <= box[:, 1])).all(axis=1)] = label
        return labels

    def predict(self, X: ArrayLike) -> IntArray:
        """The cluster whose box holds each point."""
        check_is_fitted(self)
        return self._assign(validate_data(self, X, dtype=np.float64, reset=False))

    def stability(
        self, X: ArrayLike, output: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> pd.DataFrame:
        """How an output behaved in each cluster.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_columns)
            The settings.
        output : array-like of shape (n_samples,)
            The output under each. Missing values are left out.
        sample_weight : array-like of shape (n_samples,), optional
            As in ``fit``.

        Returns
        -------
        DataFrame
            For each cluster, its ``share`` of the weight, and the output's ``mean`` and ``sd``.
        """
        labels, values = self.predict(X), as_float_matrix(output).values
        if values.shape != (len(labels), 1):
            raise ValueError(f"output must have one value for each of the {len(labels)} rows.")
        weights = _read_weights(sample_weight, len(labels)) * ~np.isnan(values[:, 0])
        totals, y = np.bincount(labels, weights, self.n_clusters_), np.nan_to_num(values[:, 0])
        divisors = np.where(totals > 0, totals, np.nan)
        means = np.bincount(labels, weights * y, self.n_clusters_) / divisors
        variances = (
            np.bincount(labels, weights * (y - means[labels]) ** 2, self.n_clusters_) / divisors
        )
        table = pd.DataFrame(
            {"share": totals / np.nansum(divisors), "mean": means, "sd": np.sqrt(variances)}
        )
        return table.rename_axis("cluster")
