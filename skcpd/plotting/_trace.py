"""The picture of Markov chains."""

from typing import Self

import numpy as np
from scipy import stats

from skcpd._typing import Canvas, FloatArray
from skcpd._utils.optional import require
from skcpd.plotting._axes import make_axes


class TraceDisplay:
    """Each chain's path beside its density. Chains that agree lie on top of each other.

    Parameters
    ----------
    draws : dict of str to ndarray of shape (n_chains, n_draws)
        The quantities to draw.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of matplotlib Axes, shape (n_quantities, 2)
        The traces and the densities.
    """

    def __init__(self, *, draws: dict[str, FloatArray]) -> None:
        self.draws = draws

    def plot(self, ax: Canvas = None) -> Self:
        """Draw on the given axes, or on a new figure."""
        count = len(self.draws)
        if ax is None:
            options = {"figsize": (9, 0.6 + 1.9 * count), "width_ratios": [3, 1], "sharey": "row"}
            _, ax = require("matplotlib.pyplot", "plot").subplots(
                count, 2, layout="constrained", **options
            )
        self.axes_ = make_axes(ax, 2 * count).reshape(count, 2)
        self.figure_ = self.axes_[0, 0].figure
        for (trace, density), (name, chains) in zip(self.axes_, self.draws.items()):
            grid = np.linspace(chains.min(), chains.max(), 200)
            for chain in chains:
                (line,) = trace.plot(chain, linewidth=0.4, alpha=0.7)
                if np.ptp(chain) > 0:
                    density.plot(stats.gaussian_kde(chain)(grid), grid, color=line.get_color())
            trace.set_title(name, loc="left")
            density.set_xticks([])
        self.axes_[-1, 0].set_xlabel("draw")
        self.axes_[-1, 1].set_xlabel("density")
        return self
