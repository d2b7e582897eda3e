"""Cross-validation that keeps every segment in every fold."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skcpd._typing import IntArray
from skcpd._utils.validation import at_least, check_arguments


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
        for fold in range(self.n_splits):
            phase = (rows - fold * (self.gap + 1)) % period
            yield rows[np.minimum(phase, period - phase) > self.gap], rows[phase == 0]
