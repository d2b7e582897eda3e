"""Whether appended rows still have the noise that the settings were learned from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import CERTAIN_Z, FEWEST_ROWS, NOTABLE_RATIO, TELLING_ROWS
from skcpd._numerics.gaps import observed_columns
from skcpd._typing import FloatArray

_MOST_ROWS = 1000  # of the training series' end, and of the appended rows
_FEWEST_RECENT = 200  # rows; a smaller batch is judged together with those before it
_KEPT = 0.8  # the smallest moves count, so that steps and spikes do not
_LOG_ERROR = 1.3  # the standard error of the log of their mean size, times root n


def _moves(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's usual move over one row and over several, and its number of values."""
    sizes, counts = np.full((2, values.shape[1]), np.nan), np.ones(values.shape[1])
    for j, x in enumerate(observed_columns(values)):
        if len(x) >= TELLING_ROWS:
            counts[j] = len(x)
            for k, lag in enumerate([1, FEWEST_ROWS]):
                moves = np.abs(x[lag:] / 2 - x[:-lag] / 2)
                kept = np.partition(moves, int(_KEPT * len(moves)))[: int(_KEPT * len(moves))]
                # Among ties, the size of the rare other moves says nothing of the noise.
                sizes[k, j] = (
                    (kept / len(kept)).sum() if 2 * np.count_nonzero(kept) > len(kept) else np.nan
                )
    return sizes, counts


@dataclass(frozen=True, eq=False)
class NoiseWatch:
    """The moves at the end of the training series, and the latest appended rows."""

    sizes: FloatArray
    counts: FloatArray
    recent: FloatArray

    @classmethod
    def of(cls, training: SeriesData) -> Self:
        return cls(*_moves(training.values[-_MOST_ROWS:]), training.values[:0].copy())

    def after(self, values: FloatArray) -> Self:
        kept = min(max(len(values), _FEWEST_RECENT), _MOST_ROWS)
        return replace(self, recent=np.vstack([self.recent, values[-kept:]])[-kept:])

    def complaint(self, names: list[str], size_is_fixed: bool) -> str | None:
        """What a warning should say, if anything."""
        sizes, counts = _moves(self.recent)
        near, far = np.log(sizes / self.sizes)
        limit = CERTAIN_Z * _LOG_ERROR * np.sqrt(1 / counts + 1 / self.counts)
        limit = np.maximum(limit, np.log(NOTABLE_RATIO))
        for j, name in enumerate(names):
            where = f" in {name!r}" if len(names) > 1 else ""
            if size_is_fixed and abs(near[j]) > limit[j]:
                found = f"their noise{where} is {np.exp(near[j]):.2g} times that of the fit"
            elif far[j] - near[j] > limit[j]:
                found = f"they wander, climb or cycle{where} more than the rows of the fit did"
            else:
                continue
            return (
                f"The new rows no longer suit the learned settings: {found}. Changes may be "
                "feigned or missed. Call fit on the whole series to learn the settings anew."
            )
        return None
