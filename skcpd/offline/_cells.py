"""Laying out the cells of levels in which the biweight is searched under a large penalty."""

from typing import TYPE_CHECKING

import numpy as np

from skcpd._native import widest_build
from skcpd._typing import FloatArray, IntArray

if TYPE_CHECKING:
    from skcpd.offline._kernels.fpop import cells
else:
    cells = widest_build("skcpd.offline._kernels.fpop.cells")

_LARGEST_THRESHOLD = 10.0  # beyond it, hardly a sample is an outlier and cuts a piece
# Narrower cells hold fewer pieces, but more of them lie within a sample's reach. The search starts
# again with narrower ones when its work on the pieces is so many times that on the bounds.
_CELLS_IN_REACH, _NARROWING, _WORK_PER_CELL = 24, 4, 8.0
_MOST_CELLS_PER_ROW, _FREE_CELLS = 4, 200_000  # at 24 bytes each


def suits_cells(penalty: FloatArray, threshold: float) -> bool:
    """Whether the search by cells can take these settings."""
    return len(penalty) == 1 and penalty[0] < np.inf and threshold <= _LARGEST_THRESHOLD


def search_by_cells(
    z: FloatArray, penalty: FloatArray, threshold: float, weights: FloatArray | None
) -> tuple[IntArray, FloatArray, int] | None:
    """Find the optimum by cells of levels, or None if the values spread over too many."""
    reach = threshold if weights is None else threshold / float(weights.min())
    typical_reach = threshold if weights is None else threshold / float(np.median(weights))
    most_cells = _MOST_CELLS_PER_ROW * len(z) + _FREE_CELLS
    in_reach = _CELLS_IN_REACH
    while True:
        width = typical_reach / in_reach
        x = z - z.min() if np.ptp(z) < most_cells * width else _without_gaps(z, 2 * reach + width)
        x += reach + width
        n_cells = (float(x.max()) + reach) / width + 1
        if n_cells > most_cells:
            return None
        found = cells.segment(
            x, penalty, threshold, width, int(n_cells), _WORK_PER_CELL * in_reach, weights
        )
        if found:
            break
        in_reach *= _NARROWING
    changes, segments, certain = found
    # A level has moved as far as the sample of its segment that is nearest to it.
    starts = np.append(0, changes)
    lengths = np.diff(starts, append=len(x))
    distances = x - np.repeat(segments[:, 0], lengths)
    least = np.repeat(np.minimum.reduceat(np.abs(distances), starts), lengths)
    nearest = np.flatnonzero(np.abs(distances) == least)
    nearest = nearest[np.searchsorted(nearest, starts)]
    segments[:, 0] = z[nearest] - distances[nearest]
    return changes, segments, certain


def _without_gaps(z: FloatArray, widest: float) -> FloatArray:
    """Shift values to start at 0, and cut their gaps to a width that no level can bridge."""
    order = np.argsort(z)
    rising = z[order]
    firsts = np.flatnonzero(np.append(True, np.diff(rising) > widest))
    counts = np.diff(firsts, append=len(z))
    extents = rising[firsts + counts - 1] - rising[firsts] + widest
    x = np.empty_like(z)
    x[order] = rising - np.repeat(rising[firsts], counts)
    x[order] += np.repeat(np.cumsum(extents) - extents, counts)
    return x
