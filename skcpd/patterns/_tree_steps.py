"""Steps by counting jumps, then fitting a tree with that many."""

import numpy as np
from scipy import signal
from sklearn.tree import DecisionTreeRegressor

from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.standardize import approximate_medians, noise_scales, standardize
from skcpd.base import BaseDetector, Segmentation, SeriesData
from skcpd.costs import L2Cost

_MOST_SAMPLES = 2**24  # the tree holds positions as 32-bit floats


class TreeSteps(BaseDetector):
    """Counts the peaks of the difference between adjacent windows' means."""

    def __init__(self, window: int = 20) -> None:
        self.window = window

    def _learn(self, data: SeriesData) -> None:
        self.scale_ = float(noise_scales(data.values)[0])

    def _search(self, data: SeriesData) -> Segmentation:
        n = len(data)
        if n > _MOST_SAMPLES:
            raise ValueError(f'method="tree" takes at most {_MOST_SAMPLES:,} readings a column.')
        z = standardize(data.values, approximate_medians(data.values), self.scale_)
        kernel = L2Cost().fit(data).segment_model().cost.kernel(data, np.array([self.scale_]))
        contrast = np.pad(kernel.window_gains(self.window), 1)
        n_jumps = len(
            signal.find_peaks(contrast, height=CRITERIA["mbic"](n, 1) + 1, distance=self.window)[0]
        )
        positions = np.arange(n, dtype=np.float32)[:, None]
        if not n_jumps:
            return Segmentation.from_change_points(data, [])
        tree = DecisionTreeRegressor(max_leaf_nodes=n_jumps + 1, random_state=0).fit(
            positions, z[:, 0]
        )
        return Segmentation.from_change_points(
            data, np.flatnonzero(np.diff(tree.apply(positions))) + 1
        )
