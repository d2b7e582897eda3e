"""The base class of costs."""

import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcpd._input import SeriesData, read_series
from skcpd._native.column_sum import ColumnSumKernel, ColumnSumScanner
from skcpd._native.scanner import CostKernel, SplitScanner
from skcpd._numerics.least_squares import Regression
from skcpd._numerics.segments import segment_means
from skcpd._numerics.tails import csorgo_horvath
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd._utils.composition import is_overridden
from skcpd._utils.validation import (
    NON_NEGATIVE,
    Constraints,
    at_least,
    check_arguments,
    check_parameters,
)
from skcpd.base import Segmentation
from skcpd.costs._kernels.callback import PythonKernel
from skcpd.costs._models import CostFunctions, CostModel, LikelihoodModel, total_cost
from skcpd.costs._scores import Scores, Segments, rank_scores

# The levels of the segments, the fitted values if they vary within segments, and other parameters.
Description = tuple[FloatArray, FloatArray | None, dict[str, np.ndarray]]

_SPOT_CHECKS_PER_LENGTH = 8
_ROUNDING = 1e-9


class BaseCost(BaseEstimator):
    """Base class of segment costs. To add one, subclass it and define :meth:`evaluate`.

    A cost is twice the negative log-likelihood of a segment at its best parameters. Terms that do
    not depend on the segmentation may be left out.

    Attributes
    ----------
    n_parameters : int
        How many parameters a segment has, per column. Named penalties and p-values use it.
    min_length : int
        The shortest segment that ``evaluate`` can be given.
    superadditive : bool
        Whether splitting a segment never raises the total cost, as for any maximised likelihood.
        Set it to False otherwise; the optimal searches then take quadratic time.
    n_parameters_, min_length_ : int
        After ``fit``, the count over all columns and the shortest segment for this data.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import PELT
    >>> from skcpd.costs import BaseCost
    >>> class Exponential(BaseCost):
    ...     def evaluate(self, segment):
    ...         return 2 * len(segment) * np.log(segment.mean())
    >>> waits = np.random.default_rng(0).exponential(np.repeat([1, 20], 50))
    >>> PELT(Exponential()).fit(waits).change_points_
    array([50])
    """

    n_parameters = 1
    min_length = 1
    superadditive = True
    _parameter_constraints: Constraints = {}
    _model_type: type[CostModel] = LikelihoodModel
    _bic_share = 1.0
    _has_scores = False  # a user's cost may allow for dependence by itself
    _takes_row_scale = False
    _uses_scale = False  # whether the cost is a loss of residuals over the scale
    _adds_over_columns = False
    _learned_by_column: tuple[str, ...] = ()  # the attributes that have an entry for each
    _has_regressors = False  # all columns but the first
    _sees_spread = True  # whether a change of spread alone saves anything
    _decorrelates = False  # whether savings are free of the correlation between columns

    def evaluate(self, segment: FloatArray) -> float:
        """The cost of one segment.

        Parameters
        ----------
        segment : ndarray of shape (length, n_columns)
            Its observed rows, divided by the detector's ``scale`` if that is a number.

        Returns
        -------
        float
            The cost, which must be finite.
        """
        raise NotImplementedError(f"{type(self).__name__} must define evaluate(segment).")

    def parameters(self, segment: FloatArray) -> dict[str, float]:
        """The fitted parameters of one segment, for ``segments_``. None by default."""
        return {}

    def fit(self, X: ArrayLike | SeriesData, y: object = None) -> Self:
        """Check that ``X`` is in the cost's domain, and learn the settings left open.

        A detector fits its own clone, which it keeps as ``cost_``.
        """
        data = X if isinstance(X, SeriesData) else read_series(X)
        check_parameters(self)
        check_arguments(
            type(self).__name__,
            min_length=(self.min_length, at_least(1)),
            n_parameters=(self.n_parameters, NON_NEGATIVE),
        )
        self._check_domain(data)
        self.n_parameters_ = self.n_parameters * data.n_columns
        self.min_length_ = self.min_length
        self._learn(data)
        return self

    def adds_over_columns(self) -> bool:
        """Whether the cost is a sum over columns, and so can use the rows that lack some values.

        That of a user's class is not, as its methods are promised whole rows.
        """
        return self._adds_over_columns and not is_overridden(self, "evaluate", "parameters", "fit")

    def segment_model(self, min_segment_length: int | None = None) -> CostModel:
        """The fitted cost as a :class:`~skcpd.base.SegmentModel`, which is how a search uses it.

        Parameters
        ----------
        min_segment_length : int, optional
            The fewest observed rows in a segment. By default the least that the cost allows.
        """
        if not hasattr(self, "min_length_"):
            check_is_fitted(self, "min_length_")
        functions = CostFunctions(
            self.min_length_,
            min_segment_length or self.min_length_,
            self._estimate_scale,
            self._scanner,
            self._segmentation,
            self._statistic,
            self._pvalue,
            self._loss,
            self._least_penalty,
            self._column_scores if self._has_scores else None,
            self._column_scanner,
            self._decorrelates,
            self._has_regressors,
            self._sees_spread,
            self._regression,
            self._unit_variances,
        )
        return self._model_type(
            self.n_parameters_,
            self._uses_scale,
            self._takes_row_scale,
            self._bic_share,
            self.adds_over_columns(),
            cost=functions,
        )

    def _check_domain(self, data: SeriesData) -> None:
        """Raise if the cost cannot measure this data."""

    def _learn(self, data: SeriesData) -> None:
        """Store what the cost takes from the data."""

    def _estimate_scale(self, data: SeriesData) -> FloatArray:
        return np.ones(data.n_columns)

    def _scanner(self, data: SeriesData, scale: FloatArray) -> SplitScanner:
        self._check_domain(data)
        return (
            self._sum_of_columns(data, scale) if data.has_missing_cells else self._bind(data, scale)
        )

    def _sum_of_columns(self, data: SeriesData, scale: FloatArray) -> SplitScanner:
        scanners, is_observed = self._column_scanners(data, scale)
        kind = ColumnSumKernel if isinstance(scanners[0], CostKernel) else ColumnSumScanner
        return kind(scanners, is_observed)

    def _column_scanners(
        self, data: SeriesData, scale: FloatArray
    ) -> tuple[list[SplitScanner], BoolArray]:
        """A scanner for each column that has any value, and the mask of those values."""
        is_observed = ~np.isnan(data.values)
        columns = np.flatnonzero(is_observed.any(axis=0)).tolist()
        return [self._column_scanner(data, scale, j) for j in columns], is_observed[:, columns]

    def _column_scanner(self, data: SeriesData, scale: FloatArray, column: int) -> SplitScanner:
        """The scanner of the rows at which that column has a value."""
        return self._of_column(column)._bind(data.column(column), scale[[column]])  # noqa: SLF001

    def _of_column(self, column: int) -> Self:
        """What a cost that adds over columns has learned of one."""
        cost = copy.copy(self)
        for name in self._learned_by_column:
            setattr(cost, name, getattr(self, name)[[column]])
        return cost

    def _column_scores(self, data: SeriesData, column: int, segments: Segments) -> Scores:
        """The scores of the rows at which that column has a value."""
        if data.has_missing_cells:
            data, segments = data.column(column), segments.at(~np.isnan(data.values[:, column]))
            return self._of_column(column)._scores(data, 0, segments)  # noqa: SLF001
        return self._scores(data, column, segments)

    def _bind(self, data: SeriesData, scale: FloatArray) -> SplitScanner:
        """The kernel that measures this data."""
        values = data.values / scale
        values.flags.writeable = False
        if (trial := self.evaluate(values[: 2 * self.min_length_])) is None or np.size(trial) != 1:
            raise TypeError(
                f"{type(self).__name__}.evaluate must return one number; got {trial!r}."
            )
        prunable = self.superadditive and self._splitting_never_hurts(values)
        return PythonKernel(self.evaluate, values, self.min_length_, prunable)

    def _splitting_never_hurts(self, values: FloatArray) -> bool:
        """A spot check, so that an undeclared exception is searched in full and not misjudged."""
        half = self.min_length_
        while 2 * half <= len(values):
            for start in np.linspace(0, len(values) - 2 * half, _SPOT_CHECKS_PER_LENGTH).astype(
                int
            ):
                pair = values[start : start + 2 * half]
                whole = self.evaluate(pair)
                halves = self.evaluate(pair[:half]) + self.evaluate(pair[half:])
                if halves > whole + _ROUNDING * (1 + abs(whole)):
                    return False
            half *= 2
        return True

    def _describe(self, data: SeriesData, bounds: IntArray) -> Description:
        return segment_means(data.values, bounds, data.row_scale), None, {}

    def _segmentation(
        self, data: SeriesData, scale: FloatArray, scanner: SplitScanner, changes: IntArray
    ) -> Segmentation:
        bounds = np.concatenate([[0], changes, [len(data)]])
        levels, signal, columns = self._describe(data, bounds)
        if type(self).parameters is not BaseCost.parameters:
            rows = [self.parameters(part) for part in np.split(data.values.copy(), changes)]
            names = dict.fromkeys(name for row in rows for name in row)
            if taken := {"start", "end", "length"} & set(names):
                raise ValueError(
                    f"parameters() returns {sorted(taken)}, which segments_ has already."
                )
            columns |= {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
        total = total_cost(scanner, bounds) if isinstance(scanner, CostKernel) else None
        return Segmentation(changes, levels, total, signal, columns)

    def _regression(self, data: SeriesData) -> Regression | None:
        """The regression of one response that the cost fits in each segment, if there is one."""
        return None

    def _unit_variances(self, data: SeriesData) -> FloatArray | None:
        """Each column's variance at a weight of 1, if the cost is of rates that take weights."""
        return None

    def _loss(self, residual: float) -> float:
        return residual * residual

    def _least_penalty(self, data: SeriesData) -> float:
        return 0.0

    def _scores(self, data: SeriesData, column: int, segments: Segments) -> Scores:
        return rank_scores(data.values[:, column], segments)

    def _statistic(self, gain: FloatArray, length: IntArray) -> FloatArray:
        return gain

    def _pvalue(self, gain: FloatArray, length: IntArray, min_length: int) -> FloatArray:
        return csorgo_horvath(gain, length, min_length, self.n_parameters_)

    def _refuse(self, data: SeriesData, outside: np.ndarray, domain: str) -> None:
        if outside.any():
            row, column = np.argwhere(outside)[0]
            where = f" of column {data.column_names[column]!r}" if data.n_columns > 1 else ""
            raise ValueError(
                f"{type(self).__name__} needs {domain}, but X holds {data.values[row, column]:g} "
                f"at row {data.positions()[row]}{where}."
            )
