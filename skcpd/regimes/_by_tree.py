"""Trees of segments by their levels or by time warping, and the regimes that a cut leaves."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial import distance

from skcpd._numerics.segments import segment_medians
from skcpd._typing import FloatArray, IntArray
from skcpd.regimes._kernels.warping import warping_distances

MOST_SEGMENTS = {"level": 10_000, "dtw": 2_000}
_POINTS_PER_SHAPE = 100
_MOST_AUTOMATIC_REGIMES = 10
_LEAST_JUMP = 2.0


def outlines(values: FloatArray, bounds: IntArray) -> list[FloatArray]:
    """Each segment of the first column as the medians of at most 100 blocks."""
    sizes = np.minimum(np.diff(bounds), _POINTS_PER_SHAPE)
    blocks = [
        a + np.arange(size) * (b - a) // size for a, b, size in zip(bounds, bounds[1:], sizes)
    ]
    medians = segment_medians(values, np.concatenate([*blocks, bounds[-1:]]))[:, 0]
    return np.split(medians, sizes.cumsum()[:-1])


def _warping(shapes: list[FloatArray]) -> FloatArray:
    return warping_distances(np.concatenate(shapes), np.cumsum([0, *map(len, shapes)]))


def tree_of(points: FloatArray | list[FloatArray], linkage: str) -> FloatArray:
    """The tree of points (rows) or of outlines, in SciPy's form."""
    if len(points) < 2:
        return np.empty((0, 4))
    distances = (
        _warping(points) if isinstance(points, list) else distance.pdist(points, "cityblock")
    )
    return hierarchy.linkage(np.minimum(distances, 1e300), linkage)


def count_at_largest_jump(heights: FloatArray, noise: float) -> int:
    """The clusters below the largest ratio of heights, if that is at least 2."""
    if not len(heights):
        return 1
    # Distances well below the noise, or the typical one, all count as small.
    top = np.append(heights[::-1], 0)[:_MOST_AUTOMATIC_REGIMES] + max(
        noise, np.median(heights) * (len(heights) > 4)
    )
    ratios = top[:-1] / top[1:]
    return 2 + int(ratios.argmax()) if ratios.max() >= _LEAST_JUMP else 1


@dataclass(frozen=True, eq=False)
class WarpedRegimes:
    """Outlines of known regimes. A segment further than ``reach`` from all of them is new."""

    shapes: list[FloatArray]
    labels: IntArray
    reach: float

    def assign(self, values: FloatArray, bounds: IntArray) -> IntArray:
        """The regime of each row, or -1, given the detector's segments."""
        distances = np.array(
            [[_warping([new, old])[0] for old in self.shapes] for new in outlines(values, bounds)]
        )
        labels = self.labels[distances.argmin(axis=1)]
        return np.where(distances.min(axis=1) <= self.reach, labels, -1).repeat(np.diff(bounds))
