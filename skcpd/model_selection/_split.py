"""Cross-validation that keeps every segment in every fold."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skcpd._input import SeriesData, marks_segments
from skcpd._numerics.conventions import NOTABLE_PHI
from skcpd._typing import IntArray
from skcpd._utils.validation import at_least, check_arguments
from skcpd._utils.warning import warn_user

Fold = tuple[IntArray, IntArray]  # training and test rows, counted among the observed ones

_FEWEST_TEST_ROWS = 15
_LARGEST_PHI = 1 - 1e-9
_FEWEST_RUNS, _LONGEST_RUN = 10, 5  # fewer and longer runs of test rows are blocks


class InterleavedKFold(BaseCrossValidator):
    """Folds that take turns along the series, so that each one spans all of it, in order.

    Parameters
    ----------
    n_splits : int, default=2
        The number of folds. Two give the even and the odd samples.
    gap : int, default=0
        The samples on each side of a test sample that are kept out of training. Under
        autocorrelated noise it should cover the lags that are correlated.

    Examples
    --------
    >>> from skcpd.model_selection import InterleavedKFold
    >>> next(InterleavedKFold(3, gap=1).split(range(12)))
    (array([ 2,  3,  4,  8,  9, 10]), array([0, 6]))
    """

    def __init__(self, n_splits: int = 2, gap: int = 0) -> None:
        check_arguments(
            "InterleavedKFold", n_splits=(n_splits, at_least(2)), gap=(gap, at_least(0))
        )
        self.n_splits = n_splits
        self.gap = gap

    def get_n_splits(self, X: Any = None, y: object = None, groups: Any = None) -> int:
        """The number of folds."""
        return self.n_splits

    def split(
        self, X: Any, y: object = None, groups: Any = None
    ) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield the sorted training and test rows of each fold."""
        rows, period = np.arange(len(X)), self.n_splits * (self.gap + 1)
        if len(rows) < period:
            raise ValueError(f"{self!r} needs at least {period} samples; got {len(rows)}.")
        if self.gap and y is not None and marks_segments(y):
            warn_user(
                f"{self!r} leaves rows out of both parts, so labels are scored on a thinned "
                "series. Use gap=0: a detector does not learn from labels, so they need no gap."
            )
        for fold in range(self.n_splits):
            phase = (rows - fold * (self.gap + 1)) % period
            yield rows[np.minimum(phase, period - phase) > self.gap], rows[phase == 0]


def interleaved_folds(data: SeriesData, count: int, phi: float) -> list[Fold]:
    """Interleaved folds, with a gap that suits that autocorrelation. A tiny series has none."""
    gap = int(math.log(NOTABLE_PHI) / math.log(min(phi, _LARGEST_PHI))) if phi > 0 else 0
    splitter = InterleavedKFold(count, min(gap, len(data) // (_FEWEST_TEST_ROWS * count)))
    return list(splitter.split(data.values)) if len(data) >= 2 * count else []


def observed_folds(
    data: SeriesData, splitter: BaseCrossValidator, metadata: dict[str, Any]
) -> list[Fold]:
    """The folds of any splitter, without the missing rows."""
    given = {name: value for name, value in metadata.items() if value is not None}
    folds = [
        (
            np.flatnonzero(np.isin(data.positions(), train)),
            np.flatnonzero(np.isin(data.positions(), test)),
        )
        for train, test in splitter.split(np.empty((data.n_samples, 0)), **given)
    ]
    if not all(len(train) and len(test) for train, test in folds):
        raise ValueError("cv gives a fold without an observed training or test row.")
    return folds


def are_blocks(folds: list[Fold]) -> bool:
    """Whether some fold's test rows lie in a few long runs, with no training row among them."""
    runs = [(len(np.unique(np.searchsorted(train, test))), len(test)) for train, test in folds]
    return any(count < _FEWEST_RUNS and size > _LONGEST_RUN * count for count, size in runs)
