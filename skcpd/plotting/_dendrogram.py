"""The picture of a hierarchical clustering."""

from typing import Self

from scipy.cluster import hierarchy

from skcpd._typing import Canvas, FloatArray
from skcpd.plotting._axes import CHANGE, DATA, make_axes


class DendrogramDisplay:
    """The tree of segments, cut into regimes. Beyond 60 leaves, the closest are drawn as one.

    Parameters
    ----------
    linkage_matrix : ndarray of shape (n_segments - 1, 4)
        The tree, in SciPy's form.
    n_clusters : int
        Where to draw the cut.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_ : matplotlib Axes
        The axes.
    """

    def __init__(self, *, linkage_matrix: FloatArray, n_clusters: int) -> None:
        self.linkage_matrix = linkage_matrix
        self.n_clusters = n_clusters

    def plot(self, ax: Canvas = None) -> Self:
        """Draw on the given axes, or on a new figure."""
        (self.ax_,) = make_axes(ax, height=3)
        self.figure_ = self.ax_.figure
        heights = [0, *self.linkage_matrix[:, 2]]
        if len(heights) > 1:
            cut = sum([*heights, 1.05 * heights[-1]][len(heights) - self.n_clusters :][:2]) / 2
            style = {"color_threshold": cut, "above_threshold_color": DATA}
            hierarchy.dendrogram(self.linkage_matrix, 60, "lastp", ax=self.ax_, **style)
            self.ax_.axhline(cut, color=CHANGE, linestyle="--", linewidth=0.8)
        self.ax_.set(xlabel="segment", ylabel="distance")
        return self
