"""Many columns in one picture."""

from collections.abc import Sequence

import numpy as np

from skcpd._typing import Axes, FloatArray
from skcpd.plotting._axes import TimeAxis, plain

_MOST_BINS = 500
_MOST_LABELS = 40
_ALWAYS_LABELLED = 5
_DARKEST = 3.0  # standard deviations


def draw_heat_map(
    ax: Axes, time: TimeAxis, data: FloatArray, names: Sequence[str], first: Sequence[int]
) -> None:
    """Each column's distance from its median, averaged over bins of rows. Gaps are grey.

    Where not all names fit, the columns in ``first`` are labelled before the others.
    """
    n, width = data.shape
    starts = np.unique(np.linspace(0, n, _MOST_BINS, endpoint=False).astype(np.int64))
    means = np.full((width, len(starts)), np.nan)
    for j, column in enumerate(data.T):
        is_observed = ~np.isnan(column)
        if is_observed.any():
            counts = np.add.reduceat(is_observed, starts, dtype=np.int64)
            totals = np.add.reduceat(_scores(column, is_observed), starts)
            np.divide(totals, counts, out=means[j], where=counts > 0)
    edges = time(np.append(starts, n - 1))
    mesh = ax.pcolormesh(
        edges,
        np.arange(width + 1) - 0.5,
        means,
        cmap="RdBu_r",
        vmin=-_DARKEST,
        vmax=_DARKEST,
        rasterized=True,
    )
    ax.set_facecolor("0.75")
    ax.set_ylim(width - 0.5, -0.5)
    spacing = -(-width // _MOST_LABELS)
    labelled = list(first[:_ALWAYS_LABELLED])
    for j in [*first, *range(width)]:
        if all(abs(j - other) >= spacing for other in labelled):
            labelled.append(j)
    ax.set_yticks(labelled, [plain(names[j]) for j in labelled], fontsize="x-small")
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.01, 0, 0.015, 1)), label="standard deviations")


def _scores(column: FloatArray, is_observed: np.ndarray) -> FloatArray:
    """Outliers neither set the unit nor colour a whole bin. A missing value has 0."""
    low, centre, high = np.quantile(column[is_observed] / 2, [0.01, 0.5, 0.99])
    if low == high:
        low, high = column[is_observed].min() / 2, column[is_observed].max() / 2
    distances = (np.clip(column / 2, low, high) - centre) / ((high - low) or 1)
    return np.where(is_observed, distances / (distances[is_observed].std() or 1), 0)
