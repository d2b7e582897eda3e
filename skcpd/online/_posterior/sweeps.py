"""The posterior over segmentations: one sweep forward, and one backward for each question.

The forward sweep saves the table before each block of rows, and a backward sweep replays the
blocks. On a long series, neighbouring starts are merged between blocks. They keep their shares, and
only their later rows are judged alike, so each answer is exact for one and the same model.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skcpd._native import widest_build
from skcpd._typing import FloatArray, IntArray

if TYPE_CHECKING:
    from skcpd.online._kernels.run_length import smoothing as kernel
else:
    kernel = widest_build("skcpd.online._kernels.run_length.smoothing")

EXACT_ROWS = 1000  # no starts are merged in a series of up to so many rows
_BLOCK = 32  # rows; their record then stays in the cache
# The starts that are kept beyond that. `benchmarks/accuracy_posterior.py` measures the error.
_KEPT, _KEPT_WHILE_LEARNING = 144, 24
_NEGLIGIBLE = 1e-15  # the probability of a number of changes


def table_width(n_rows: int, is_rough: bool) -> int:
    """The most starts that are held at once."""
    kept = n_rows if n_rows <= EXACT_ROWS else _KEPT
    return _BLOCK + (_KEPT_WHILE_LEARNING if is_rough else kept + 1)


class _Block(NamedTuple):
    first: int
    stop: int
    table: FloatArray  # before the first row
    groups: IntArray  # for each start after the block, its column in the next one
    shares: FloatArray  # and its share of that column's probability

    @property
    def size(self) -> int:
        return self.table.shape[1]


class Smoothed(NamedTuple):
    probabilities: FloatArray  # of a change at each row
    coefficients: FloatArray  # their posterior mean at each row
    most_probable: IntArray  # the change points of that segmentation


class Sweeps:
    """The forward sweep over ``n_rows``, from which the others start."""

    def __init__(self, model: "kernel.Filter", n_rows: int, hazard: float) -> None:
        self.model, self.n_rows, self.hazard = model, n_rows, hazard
        self._blocks: list[_Block] = []
        cells, size, self.log_evidence = model.cells, 0, 0.0
        for first in range(0, n_rows, _BLOCK):
            stop, table = min(first + _BLOCK, n_rows), cells[:, :size].copy()
            self.log_evidence += model.advance(first, stop, size, hazard, None)
            groups, shares = model.merge(size + stop - first, model.n_columns - _BLOCK)
            self._blocks.append(_Block(first, stop, table, groups, shares))
            size = groups[-1] + 1

    def _replayed(self) -> Iterator[tuple[_Block, FloatArray]]:
        """The blocks from the last to the first, each with its record."""
        cells = self.model.cells
        record = np.zeros((_BLOCK, 1 + self.model.n_coefficients, cells.shape[1]))
        for block in reversed(self._blocks):
            cells[:, : block.size] = block.table
            self.model.advance(block.first, block.stop, block.size, self.hazard, record)
            yield block, record

    def smoothed(self) -> Smoothed:
        n, width = self.n_rows, self.model.n_coefficients
        probabilities, ends, means = np.empty(n), np.empty(n, np.int64), np.empty((n, width))
        sums = np.zeros((kernel.FIRST_COEFFICIENT + width, self.model.cells.shape[1]))
        after = np.ones(2)
        for block, record in self._replayed():
            kernel.unmerge(sums, after, block.groups, block.shares)
            rows = slice(block.first, block.stop)
            outputs = probabilities[rows], ends[rows], means[rows]
            kernel.smooth(record, block.first, block.size, sums, after, *outputs)
        changes = [ends[0]]
        while changes[-1] < n:
            changes.append(ends[changes[-1]])
        probabilities[0] = 0
        return Smoothed(np.minimum(probabilities, 1), means, np.array(changes[:-1], np.int64))

    def counts(self) -> FloatArray:
        """The probability of each number of changes, by the backward sums split by that number."""
        # The columns count the changes from `fewest` up, as far as they have any probability.
        fewest, after = 0, np.ones(1)
        sums = np.zeros((self._blocks[-1].groups[-1] + 1, 1))
        for block, record in self._replayed():
            n, size, width = block.stop - block.first, block.size, len(after)
            p = record[:n, 0]
            ending = np.zeros((n + 1, width + n))  # for a change before each row, and after all
            ending[n, :width], sums = after, sums[block.groups] * block.shares[:, None]
            ending[:n, 1 : 1 + width] = sums[size:]
            for r in reversed(range(n)):
                ending[r, 1:] += p[r:, size + r] @ ending[r + 1 :, :-1]
            before = p[:, :size].T @ ending[1:]
            before[:, :width] += sums[:size]
            low, high = np.flatnonzero(before.sum(axis=0) + ending[0] > _NEGLIGIBLE)[[0, -1]]
            fewest, sums, after = fewest + low, before[:, low : high + 1], ending[0, low : high + 1]
        # The start of the series was counted as a change.
        return np.concatenate([np.zeros(fewest - 1), after / after.sum()])

    def draws(self, n_draws: int, rng: np.random.Generator) -> IntArray:
        """The starts of the segments of independent draws, as sorted ``draw * n_rows + start``."""
        found, columns = [], np.full(n_draws, -1)  # -1 stands for a change just after the block
        for block, record in self._replayed():
            is_open = columns >= 0
            # The shares of a group add up to 1, so its number plus a uniform picks a member.
            picks = block.shares.cumsum().searchsorted(columns + rng.random(n_draws))
            members = (block.groups.searchsorted(columns + k) - k for k in (0, 1))
            columns = np.where(is_open, picks.clip(*members), -1)
            which = np.flatnonzero(~is_open)
            rows = np.full(len(which), block.stop - block.first - 1)
            while True:
                live = block.size + rows[:, None]
                p = record[rows, 0] * (np.arange(record.shape[2]) <= live)
                cumulative = p.cumsum(axis=1)
                limits = rng.random((len(which), 1)) * cumulative[:, -1:]
                columns[which] = (cumulative < limits).sum(axis=1)
                if not len(which := np.flatnonzero(columns >= block.size)):
                    break
                rows, columns[which] = columns[which] - block.size, -1
                found.append(which * self.n_rows + block.first + rows)
                which, rows = which[rows > 0], rows[rows > 0] - 1
        return np.sort(np.concatenate(found))
