"""A series as evenly spaced values that windows can slide over, and the length of a window."""

from bisect import bisect_left
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from skcpd._numerics.conventions import LONG_SERIES
from skcpd._numerics.sampling import middle_of
from skcpd._numerics.standardize import standardize
from skcpd._typing import FloatArray, IntArray
from skcpd.base import SeriesData

SHORTEST_WINDOW = 10  # an automatic window is no shorter, as fewer values have too few shapes
_LONGEST_FILLED_GAP = 4
# Equal windows would all choose the same neighbour, and flat ones have no correlation. Noise of
# this share of the standard deviation breaks ties at random, and gives flat stretches a shape.
_DITHER = 1e-3
_BULK = (0.002, 0.998)  # quantiles, beyond which a spike must not set the unit or the window
_LIKENESS = 0.89  # a window must be so like the series (Ermshaus, Schäfer and Leser, 2023)


class Waveform(NamedTuple):
    """Short gaps are filled by a line. Long ones, in any column, are closed up."""

    columns: FloatArray  # the columns that vary, standardised, with time along each row
    positions: IntArray  # in the input

    @classmethod
    def of(cls, data: SeriesData) -> Self:
        observed = data.positions()
        positions = np.arange(observed[0], observed[-1] + 1)
        is_kept, columns = np.ones(len(positions), dtype=bool), []
        for j in range(data.n_columns):
            column = data.column(j)
            if (z := _standardized(column.values[:, 0])) is None:
                continue
            if len(z) < len(positions):
                rows = column.positions()
                bounds = np.concatenate([[positions[0] - 1], rows, [positions[-1] + 1]])
                gaps = np.diff(bounds)[np.searchsorted(rows, positions)] - 1
                is_kept &= (gaps <= _LONGEST_FILLED_GAP) | np.isin(positions, rows)
                z = np.interp(positions, rows, z)
            columns.append(z)
        values = np.reshape(columns, (len(columns), len(positions)))[:, is_kept]
        values += _DITHER * np.random.default_rng(0).standard_normal(values.shape[1])
        return cls(values, positions[is_kept])

    @property
    def length(self) -> int:
        return len(self.positions)

    def share_across_gaps(self, window: int, changes: IntArray) -> FloatArray:
        """The share of each segment's windows that span a gap which was closed up."""
        is_seam = np.diff(self.positions, prepend=self.positions[0]) > 1
        totals = np.append(0, ndimage.maximum_filter1d(is_seam, window).cumsum())
        bounds = np.concatenate([[0], self.positions.searchsorted(changes), [self.length]])
        return np.diff(totals[bounds]) / np.diff(bounds)

    def summary_window(self) -> int:
        """The median over the columns of the shortest window that resembles the whole column."""
        columns = self.columns[:, middle_of(self.length, LONG_SERIES)]
        if self.length < 4 * SHORTEST_WINDOW or not len(columns):
            return SHORTEST_WINDOW
        return int(np.median([_summary_window(column) for column in columns]))


def _standardized(x: FloatArray) -> FloatArray | None:
    """Standardise a column robustly, or return None if it does not vary."""
    if not len(x) or x.min() / 2 == x.max() / 2:
        return None
    low, high = np.quantile(x / 2, _BULK, method="nearest")
    if low == high:
        low, high = x.min() / 2, x.max() / 2
    z = standardize(x / 2, low, high - low, clip=True)
    return z / z.clip(0, 1).std()


def _summary_window(x: FloatArray) -> int:
    """SuSS: by how far the mean, standard deviation and range of a window are from the series'."""
    low, high = np.quantile(x, _BULK, method="nearest")
    x = (x.clip(low, high) - low) / (high - low)
    sums, squares = np.append(0, x.cumsum()), np.append(0, (x * x).cumsum())

    def distance(w: int) -> float:
        means = (sums[w:] - sums[:-w]) / w
        deviations = np.sqrt(np.maximum((squares[w:] - squares[:-w]) / w - means**2, 0))
        ranges = ndimage.maximum_filter1d(x, w) - ndimage.minimum_filter1d(x, w)
        ranges = ranges[w // 2 : w // 2 + len(means)]
        total = (means - x.mean()) ** 2 + (deviations - x.std()) ** 2 + (ranges - 1) ** 2
        return float(np.sqrt(total / w).mean())

    # No distance exceeds sqrt(3 / w), which bounds the search.
    enough = (1 - _LIKENESS) * distance(1)
    lengths = range(SHORTEST_WINDOW, min(int(3 / enough**2), len(x) // 4))
    return SHORTEST_WINDOW + bisect_left(lengths, True, key=lambda w: distance(w) <= enough)
