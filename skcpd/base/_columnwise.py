"""Detectors of one column, which take several by fitting a copy of themselves to each."""

from typing import Self

from skcpd._input import SeriesData
from skcpd.base._columnwise_fitter import ColumnwiseFitter
from skcpd.base._penalized import PenalizedDetector
from skcpd.base._penalized_fitter import PenalizedFitter


class ColumnwiseDetector(PenalizedDetector):
    """Base class of detectors that segment each column on its own, wherever it has values.

    Its hooks are only ever given one column. With several, ``change_points_`` is the union of the
    columns' changes, ``outliers_`` is shaped like ``X``, ``objective_`` is the sum, and each
    learned number, such as ``scale_`` or ``penalty_``, has an entry for each column.

    Attributes
    ----------
    estimators_ : list of detectors
        With several columns, the one fitted to each.
    """

    estimators_: list[Self]
    _learned_numbers: tuple[str, ...] = ("scale_",)  # the attributes with an entry for each column

    def takes_several_columns(self) -> bool:
        """Whether the detector accepts more than one column, which it does."""
        return True

    def takes_missing_cells(self) -> bool:
        """Whether the detector uses the rows that lack some of their values."""
        return not self._multivariate

    def _make_fitter(self, data: SeriesData) -> PenalizedFitter:
        # A subclass that sets `_multivariate` deals with the columns itself.
        if data.n_columns > 1 and not self._multivariate:
            return ColumnwiseFitter(self)
        return PenalizedFitter(self)
