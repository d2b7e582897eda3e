"""Grouping segments into regimes."""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.cluster import hierarchy
from scipy.spatial import distance
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from skcpd._input import read_positions, read_series
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.segments import segment_medians
from skcpd._typing import Canvas, FloatArray, IntArray
from skcpd._utils.validation import (
    NON_NEGATIVE,
    Constraints,
    at_least,
    check_parameters,
    has_methods,
    one_of,
)
from skcpd.base import Segmentation
from skcpd.offline import RobustFPOP
from skcpd.plotting import DendrogramDisplay
from skcpd.regimes._kernels.warping import warping_distances

_MOST_SEGMENTS = {"level": 10_000, "dtw": 2_000}
_POINTS_PER_SHAPE = 100
_MOST_AUTOMATIC_REGIMES = 10


class RegimeClustering(BaseEstimator):
    """Hierarchical clustering of a series' segments.

    Parameters
    ----------
    detector : detector, optional
        Finds the segments. By default :class:`~skcpd.RobustFPOP`.
    change_points : array-like of int, optional
        Known changes, instead of a detector.
    n_clusters : int, optional
        The number of regimes. Without it or ``distance_threshold``, the tree is cut where the
        distances jump by the largest ratio, into at most 10 regimes.
    distance_threshold : float, optional
        Cuts the tree at this distance, in the data's units.
    metric : {"level", "dtw"}, default="level"
        The difference of the segments' medians (up to 10,000 segments), or dynamic time warping
        of their shapes, each reduced to at most 100 medians (up to 2,000 segments).
    linkage : {"complete", "average", "single"}, default="complete"
        The distance between two clusters.

    Attributes
    ----------
    segments_ : DataFrame
        As for a detector, with the ``regime`` of each segment. Regimes are numbered by level.
    labels_ : ndarray of shape (n_samples,)
        The regime of each sample.
    n_clusters_ : int
        The number of regimes.
    linkage_matrix_ : ndarray of shape (n_segments - 1, 4)
        The tree, in SciPy's form.
    """

    _parameter_constraints: Constraints = {
        "detector": [has_methods("fit_predict"), None],
        "change_points": ["array-like", None],
        "n_clusters": [at_least(1), None],
        "distance_threshold": [NON_NEGATIVE, None],
        "metric": [one_of(*_MOST_SEGMENTS)],
        "linkage": [one_of("complete", "average", "single")],
    }

    def __init__(
        self,
        detector: BaseEstimator | None = None,
        change_points: ArrayLike | None = None,
        n_clusters: int | None = None,
        distance_threshold: float | None = None,
        metric: str = "level",
        linkage: str = "complete",
    ) -> None:
        self.detector = detector
        self.change_points = change_points
        self.n_clusters = n_clusters
        self.distance_threshold = distance_threshold
        self.metric = metric
        self.linkage = linkage

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Segment ``X``, one column, and cluster the segments."""
        check_parameters(self)
        for pair in [("detector", "change_points"), ("n_clusters", "distance_threshold")]:
            if all(getattr(self, name) is not None for name in pair):
                raise ValueError(f"Give either {pair[0]} or {pair[1]}, not both.")
        data = read_series(X, one_column_for="RegimeClustering")
        if self.change_points is None:
            labels = clone(RobustFPOP() if self.detector is None else self.detector).fit_predict(X)
            positions = np.flatnonzero(np.diff(labels)) + 1
        else:
            positions = read_positions(self.change_points, data.n_samples, "change_points")
        bounds = np.concatenate([[0], data.observed_changes(positions), [len(data)]])
        result = Segmentation(bounds[1:-1], segment_medians(data.values, bounds))
        levels, count = result.levels[:, 0], len(bounds) - 1
        if not (self.n_clusters or 1) <= count <= _MOST_SEGMENTS[self.metric]:
            raise ValueError(
                f"There are {count} segments, but metric={self.metric!r} needs from "
                f"{self.n_clusters or 1} to {_MOST_SEGMENTS[self.metric]}. Change the penalty."
            )

        tree, clusters = np.empty((0, 4)), np.zeros(1, dtype=np.int64)
        if count > 1:
            distances = np.minimum(self._distances(data.values, bounds, result.levels), 1e300)
            tree = hierarchy.linkage(distances, self.linkage)
            wanted = self._count(tree[:, 2], column_noise_scale(data.values[:, 0]))
            order = np.column_stack([tree[:, :2], np.arange(count - 1), tree[:, 3]])  # has no ties
            clusters = hierarchy.fcluster(order, wanted, "maxclust") - 1
        typical = np.bincount(clusters, levels) / np.bincount(clusters)
        regimes = np.argsort(np.argsort(typical))[clusters]
        self.linkage_matrix_, self.n_clusters_ = tree, len(typical)
        self.segments_ = pd.DataFrame(result.segment_columns(data) | {"regime": regimes})
        self.labels_ = regimes[result.row_labels(data)]
        return self

    def _distances(self, values: FloatArray, bounds: IntArray, levels: FloatArray) -> FloatArray:
        if self.metric == "level":
            return distance.pdist(levels, "cityblock")
        sizes = np.minimum(np.diff(bounds), _POINTS_PER_SHAPE)
        blocks = [
            a + np.arange(size) * (b - a) // size for a, b, size in zip(bounds, bounds[1:], sizes)
        ]
        shapes = segment_medians(values, np.concatenate([*blocks, bounds[-1:]]))[:, 0]
        return warping_distances(shapes, np.append(0, np.cumsum(sizes)))

    def _count(self, heights: FloatArray, noise: float) -> int:
        if self.n_clusters is not None:
            return self.n_clusters
        if self.distance_threshold is not None:
            return 1 + int(np.count_nonzero(heights > self.distance_threshold))
        # Distances well below the noise, or the typical one, all count as small.
        top = np.append(heights[::-1], 0)[:_MOST_AUTOMATIC_REGIMES] + max(
            noise, np.median(heights) * (len(heights) > 4)
        )
        return 2 + int(np.argmax(top[:-1] / top[1:]))

    def fit_predict(self, X: ArrayLike, y: object = None) -> IntArray:
        """Fit on ``X`` and return the regime of each sample."""
        return self.fit(X).labels_

    def plot(self, ax: Canvas = None) -> DendrogramDisplay:
        """Draw the dendrogram."""
        check_is_fitted(self)
        return DendrogramDisplay(
            linkage_matrix=self.linkage_matrix_, n_clusters=self.n_clusters_
        ).plot(ax)
