"""The picture of a regression with breaks."""

from typing import Any, Self

import numpy as np

from skcpd._typing import Canvas, FloatArray
from skcpd.plotting._axes import FIT, TimeAxis, legend_above, make_axes, plain
from skcpd.plotting._segmentation import SegmentationDisplay

_MOST_PANELS = 4


class RegressionDisplay(SegmentationDisplay):
    """The response with its fit, above the coefficients of each regime with their 95% intervals.

    Make one with :meth:`skcpd.SegmentedRegressor.plot`.

    Parameters
    ----------
    coefficients : dict of str to ndarray of shape (n_regimes, 3)
        For each term, its estimate and the ends of its interval. The first four are drawn.
    is_scatter : bool
        Whether the rows are sorted by a regressor, so that no line joins them.
    **parts
        As in :class:`SegmentationDisplay`.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        That of the fit, and then one for each coefficient.
    """

    def __init__(
        self, *, coefficients: dict[str, FloatArray], is_scatter: bool, **parts: Any
    ) -> None:
        super().__init__(**parts)
        self.coefficients = coefficients
        self.is_scatter = is_scatter

    def plot(self, ax: Canvas = None) -> Self:
        """Draw on a new figure, or on the given axes, of which the first is for the fit."""
        heights = [2] + [1] * min(len(self.coefficients), _MOST_PANELS)
        count = len(heights) if ax is None else np.size(np.asarray(ax, dtype=object))
        axes = make_axes(ax, count, 1.4 * sum(heights) / count, height_ratios=heights)
        super().plot(axes[:1])
        data, fit = axes[0].get_lines()[:2]
        fit.set(drawstyle="default", label="fit")
        if self.is_scatter:
            data.set(linestyle="", marker=".")
        legend_above(axes[0])
        self.axes_, time = axes, TimeAxis(self.index, ax)
        edges = time(np.concatenate([[0], self.change_points.repeat(2), [len(self.data) - 1]]))
        for panel, (name, table) in zip(axes[1:], self.coefficients.items()):
            estimate, lower, upper = table.repeat(2, axis=0).T
            panel.fill_between(edges, lower, upper, color=FIT, alpha=0.25, linewidth=0)
            panel.plot(edges, estimate, color=FIT)
            panel.set_ylabel(plain(name))
        axes[0].set_xlabel("")
        time.decorate(axes[-1])
        return self
