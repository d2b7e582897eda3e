"""Grouping segments into regimes."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.cluster import hierarchy
from scipy.spatial import distance
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from skcpd._adapters import fit_on
from skcpd._input import is_cycle_table, read_cycle_table, read_positions, read_series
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
from skcpd._utils.warning import held_warnings
from skcpd.base import Segmentation
from skcpd.cycles import DelayModelMCMC, DelayModelMLE
from skcpd.plotting import DendrogramDisplay
from skcpd.regimes._kernels.warping import warping_distances

_MOST_SEGMENTS = {"level": 10_000, "dtw": 2_000}
_POINTS_PER_SHAPE = 100
_MOST_AUTOMATIC_REGIMES = 10
_LEAST_JUMP = 2.0
_SHORTEST_MOULD = 50  # cycles; rejects can sway the usual parts per cycle for fewer


class RegimeClustering(BaseEstimator):
    """Hierarchical clustering of a series' segments.

    Parameters
    ----------
    detector : detector, optional
        Finds the segments. By default :class:`~skcpd.DelayModelMLE`.
    change_points : array-like of int, optional
        Known changes, instead of a detector.
    n_clusters : int, optional
        The number of regimes. Without it or ``distance_threshold``, the tree is cut where the
        distances jump by the largest ratio, into at most 10 regimes. If no ratio reaches 2, there
        is one.
    distance_threshold : float, optional
        Cuts the tree at this distance, in the data's units.
    metric : {"level", "dtw"}, default="level"
        The difference of the segments' means (up to 10,000 segments), or dynamic time warping
        of their shapes, each reduced to at most 100 medians (up to 2,000 segments).
    linkage : {"complete", "average", "single"}, default="complete"
        The distance between two clusters.

    Attributes
    ----------
    segments_ : DataFrame
        As for a detector, with the ``regime`` of each segment. Regimes are numbered by level, which
        is the delay model's mean, without outliers. A table with ``parts`` adds their mean, and a
        change of the parts per cycle starts a segment.
    labels_ : ndarray of shape (n_samples,)
        The regime of each sample.
    n_clusters_ : int
        The number of regimes.
    linkage_matrix_ : ndarray of shape (n_segments - 1, 4)
        The tree, in SciPy's form.
    """

    _parameter_constraints: Constraints = {
        "detector": [has_methods("fit_predict"), has_methods("fit", "predict"), None],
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
        """Segment ``X``, one column or a table from ``cycle_times``, and cluster the segments."""
        check_parameters(self)
        for pair in [("detector", "change_points"), ("n_clusters", "distance_threshold")]:
            if all(getattr(self, name) is not None for name in pair):
                raise ValueError(f"Give either {pair[0]} or {pair[1]}, not both.")
        table: Any = X if is_cycle_table(X) else {}
        X, runs = read_cycle_table(X)
        data = read_series(X, one_column_for="RegimeClustering")
        positions = self._positions(X, runs, data.n_samples)
        if "parts_per_cycle" in table:
            positions = np.union1d(positions, _lasting_changes(table["parts_per_cycle"].to_numpy()))
        bounds = np.concatenate([[0], data.observed_changes(positions), [len(data)]])
        with held_warnings():  # the warnings concern the variances
            model = DelayModelMLE(change_points=data.positions(bounds[1:-1])).fit(X, runs=runs)
        result = Segmentation(bounds[1:-1], model.segments_[["level"]].to_numpy())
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
            wanted = self._count(tree[:, 2], _process_scale(model))
            order = np.column_stack([tree[:, :2], np.arange(count - 1), tree[:, 3]])  # has no ties
            clusters = hierarchy.fcluster(order, wanted, "maxclust") - 1
        typical = np.bincount(clusters, levels) / np.bincount(clusters)
        regimes = np.argsort(np.argsort(typical))[clusters]
        self.linkage_matrix_, self.n_clusters_ = tree, len(typical)
        self.segments_ = pd.DataFrame(result.segment_columns(data) | {"regime": regimes})
        if "parts" in table:
            self.segments_["parts"] = table["parts"].groupby(model.labels_).mean().to_numpy()
        self.labels_ = regimes[result.row_labels(data)]
        return self

    def _positions(self, X: ArrayLike, runs: ArrayLike | None, n_samples: int) -> IntArray:
        if self.change_points is not None:
            return read_positions(self.change_points, n_samples, "change_points")
        detector = clone(DelayModelMLE() if self.detector is None else self.detector)
        if isinstance(detector, (DelayModelMLE, DelayModelMCMC)):
            with held_warnings():
                return detector.fit(X, runs=runs).change_points_
        if hasattr(detector, "fit_predict"):  # which a frozen one lacks
            return np.flatnonzero(np.diff(detector.fit_predict(X))) + 1
        return np.flatnonzero(np.diff(fit_on(detector, X).predict(X))) + 1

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
        ratios = top[:-1] / top[1:]
        return 2 + int(ratios.argmax()) if ratios.max() >= _LEAST_JUMP else 1

    def fit_predict(self, X: ArrayLike, y: object = None) -> IntArray:
        """Fit on ``X`` and return the regime of each sample."""
        return self.fit(X).labels_

    def plot(self, ax: Canvas = None) -> DendrogramDisplay:
        """Draw the dendrogram."""
        check_is_fitted(self)
        return DendrogramDisplay(
            linkage_matrix=self.linkage_matrix_, n_clusters=self.n_clusters_
        ).plot(ax)


def _process_scale(model: DelayModelMLE) -> float:
    """Levels closer than a cycle's own scatter, or than their errors, are one regime."""
    share = (
        model.process_variance_ / model.total_variance_ if 0 < model.total_variance_ < np.inf else 1
    )
    return max(model.scale_ * share**0.5, 3 * float(np.median(model.means_se_)))


def _lasting_changes(counts: IntArray) -> IntArray:
    starts = np.flatnonzero(np.diff(counts, prepend=-1))
    lasting = starts[np.diff(starts, append=len(counts)) >= _SHORTEST_MOULD]
    return lasting[1:][np.diff(counts[lasting]) != 0]
