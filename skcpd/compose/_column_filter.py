"""Any detector, with a say for only some of the columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcpd._input import SeriesData, warn_if_rows_are_lost
from skcpd._typing import BoolArray, FloatArray
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import has_methods
from skcpd.base import Fit, Step, read_input, weighted_fit
from skcpd.compose._wrapped import WrappedSegmentation
from skcpd.compose._wrapper import Wrapper


@dataclass(frozen=True, eq=False)
class MaskStep(Step):
    """Holds the ignored columns at their ``medians``."""

    is_ignored: BoolArray
    medians: FloatArray

    @classmethod
    def of(cls, data: SeriesData, is_ignored: BoolArray) -> "MaskStep":
        columns = (each[~np.isnan(each)] for each in data.values.T[is_ignored])
        medians = [np.quantile(each, 0.5, method="lower") if len(each) else 0 for each in columns]
        return cls(is_ignored, np.array(medians, dtype=np.float64))

    def forward(self, data: SeriesData) -> SeriesData:
        values = data.values.copy()
        values[:, self.is_ignored] = self.medians
        return replace(data, values=values)

    def backward(self, inner: Fit) -> WrappedSegmentation:
        return WrappedSegmentation.whole(inner)


@with_shared_entries
class ColumnFilter(Wrapper):
    """The changes that a detector finds while some columns are held at their medians.

    Those columns stay in the tables and the plots, each with one level.

    Parameters
    ----------
    detector : offline detector
        The one that is fitted to the series.
    ignore : list of int or str, default=()
        The columns that have no say, by position or by name.

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    detector_ : detector
        The fitted detector. Its learned settings can be read here too.

    See Also
    --------
    AutoDetector : It ignores the columns that hold only noise, if others hold more.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import PELT, ColumnFilter
    >>> X = np.random.default_rng(0).normal(np.repeat([[0, 0], [5, 0], [5, 5]], 100, axis=0))
    >>> ColumnFilter(PELT(), ignore=[0]).fit(X).change_points_
    array([200])
    """

    fit = weighted_fit
    _parameter_constraints = {
        "detector": [has_methods("fit", "predict_change_points")],
        "ignore": ["array-like"],
    }

    def __init__(self, detector: BaseEstimator, *, ignore: Sequence[int | str] = ()) -> None:
        self.detector = detector
        self.ignore = ignore

    def _template(self) -> BaseEstimator:
        return self.detector

    def _read(self, X: ArrayLike | SeriesData, reset: bool) -> SeriesData:
        data = read_input(self, replace(self._traits(), missing_cells=True), X, reset)
        if reset:
            self._is_ignored = _columns_named(self.ignore, data)
        data = with_gaps_filled(data, self._is_ignored)
        if not self.takes_missing_cells():
            complete = data.complete_rows()
            warn_if_rows_are_lost(data.values, complete)
            data = complete
        return super()._read(data, reset)

    def _make_step(self, data: SeriesData) -> MaskStep:
        return MaskStep.of(data, self._is_ignored)

    def _continue_step(self, earlier: Fit, data: SeriesData, n_open: int) -> tuple[Step, int]:
        return earlier.step or self._make_step(data), n_open


def with_gaps_filled(data: SeriesData, is_ignored: BoolArray) -> SeriesData:
    """Drop rows with values only in ignored columns, and fill those columns' gaps by medians."""
    if not data.has_missing_cells or not is_ignored.any() or is_ignored.all():
        return data
    data = data.take(np.flatnonzero(~np.isnan(data.values[:, ~is_ignored]).all(axis=1)))
    masked = MaskStep.of(data, is_ignored).forward(data).values
    values = np.where(np.isnan(data.values), masked, data.values)
    return replace(data, values=values, has_missing_cells=bool(np.isnan(values).any()))


def _columns_named(given: Sequence[int | str], data: SeriesData) -> BoolArray:
    is_named = np.zeros(data.n_columns, dtype=bool)
    for each in given:
        if isinstance(each, str) and each in (data.names or ()):
            is_named[data.column_names.index(each)] = True
        elif isinstance(each, Integral) and 0 <= int(each) < data.n_columns:
            is_named[int(each)] = True
        else:
            raise ValueError(
                f"ignore holds {each!r}, which is no name or position of one of the "
                f"{data.n_columns} column(s) of X."
            )
    return is_named
