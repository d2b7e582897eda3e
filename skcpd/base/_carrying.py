"""Carrying an exact search forward over appended rows.

A search knows a row up to which its changes are final: every optimum of every longer series has
them. Where segments are independent, the rest of the optimum is then the optimum of the rows from
the last final change on, and only those are searched again.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcpd._input import SeriesData, joined, part_of
from skcpd._numerics.conventions import TELLING_ROWS
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._typing import FloatArray, IntArray
from skcpd.base._segmentation import Segmentation

NOISE_BLOCK = 25  # rows that share a scale
_REACH = 2 * NOISE_BLOCK  # with the block, so many rows give a scale to about a seventh


@dataclass(frozen=True, eq=False)
class Carried:
    """The changes and levels of a series, and its rows: ``tail`` from the last final change on."""

    change_points: IntArray
    levels: FloatArray
    head: tuple[SeriesData, ...]
    n_head: int  # observed rows
    tail: SeriesData

    @classmethod
    def of(cls, data: SeriesData, result: Segmentation) -> Self:
        """``data`` may go on beyond the rows of the result."""
        whole = cls(result.change_points, result.levels, (), 0, data)
        return whole.trimmed(result.final_row)

    def trimmed(self, n_rows: int) -> Self:
        """Move so many observed rows from the tail to the head."""
        if not n_rows:
            return self
        head, tail = part_of(self.tail, 0, n_rows), part_of(self.tail, n_rows)
        if self.head:  # a view would keep the whole of each former tail alive
            head = joined([head])
        return replace(self, head=(*self.head, head), n_head=self.n_head + n_rows, tail=tail)

    def searched(self, search: Callable[[SeriesData], Segmentation], n_open: int = 0) -> Self:
        """Search the tail. Its last ``n_open`` rows may yet be revised, and make nothing final."""
        carried = self
        if (n_settled := len(self.tail) - n_open) > 0:
            found = search(part_of(self.tail, 0, n_settled) if n_open else self.tail)
            carried = self.with_tail(found).trimmed(found.final_row)
        return carried.with_tail(search(carried.tail)) if n_open else carried

    def with_tail(self, of_tail: Segmentation) -> Self:
        """Put that result in the place of what is not final."""
        n_final = self.change_points.searchsorted(self.n_head, "right")
        changes = np.append(self.change_points[:n_final], self.n_head + of_tail.change_points)
        return replace(
            self, change_points=changes, levels=np.vstack([self.levels[:n_final], of_tail.levels])
        )

    def data(self) -> SeriesData:
        """The whole series."""
        return joined([*self.head, self.tail])


def later_noise(values: FloatArray, first: int, n_open: int) -> tuple[FloatArray, int]:
    """Each column's noise scale at the rows from ``first`` on, and how many may yet be revised.

    A block of rows takes the larger of the scales on its two sides, so that a rise of the noise is
    never missed. Blocks start at fixed rows, however the rows arrive. A scale is NaN where the
    rows show no noise. The last ``n_open`` values may be revised themselves.
    """
    starts = np.arange(first - first % NOISE_BLOCK, len(values), NOISE_BLOCK)
    scales = np.full((2, len(starts), values.shape[1]), np.nan)
    for side, k, j in np.ndindex(scales.shape):
        start = max(starts[k] - side * _REACH, 0)
        x = values[start : start + NOISE_BLOCK + _REACH, j]
        if len(x := x[~np.isnan(x)]) >= TELLING_ROWS and x.min() < x.max():
            scales[side, k, j] = column_noise_scale(x)
    of_rows = np.fmax(*scales).repeat(NOISE_BLOCK, axis=0)[first % NOISE_BLOCK :][
        : len(values) - first
    ]
    n_settled = max((len(values) - n_open - _REACH) // NOISE_BLOCK * NOISE_BLOCK, first)
    return of_rows, len(values) - n_settled
