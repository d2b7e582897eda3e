"""A linear regression whose coefficients change."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcpd._input import (
    Matrix,
    as_float_matrix,
    check_columns,
    read_regressors,
    read_response,
    read_weights,
    remember_columns,
    warn_if_unordered,
)
from skcpd._numerics.conventions import LONGEST_SPIKE
from skcpd._numerics.criteria import CRITERIA
from skcpd._typing import Canvas, FloatArray, IntArray
from skcpd._utils.validation import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    at_least,
    check_arguments,
    check_parameters,
    one_of,
)
from skcpd.base import MultipleOfAuto
from skcpd.offline._cost_search import check_room
from skcpd.offline._regression import report
from skcpd.offline._regression.fitting import RegressionFit, predictions
from skcpd.offline._regression.penalty import automatic_choice
from skcpd.offline._regression.search import BreakSearch
from skcpd.offline._regression.table import Table, column_numbers
from skcpd.plotting import RegressionDisplay

Column = str | int


class SegmentedRegressor(RegressorMixin, BaseEstimator):
    """A linear regression with breaks in time, or at thresholds of one of its columns.

    It minimises the squared errors plus a penalty for each break (Bai and Perron, 2003). It
    leaves out outliers, and allows for dependent errors and for a spread that varies. A row with
    a missing value is skipped. See :doc:`/regression`.

    Parameters
    ----------
    penalty : "auto", float, {"bic", "mbic", "aic", "hq"} or AutoPenalty, default="auto"
        What a break must save, in squared units of ``scale``.
    shared : column, list of columns or "all", optional
        The columns, by name or position, whose coefficients do not change. The intercept always
        may. So ``"all"`` finds the shifts that the regressors do not explain.
    along : column, optional
        The column that orders the rows in place of time. They need not be sorted, and may tie.
    continuous : bool, default=False
        Whether the lines in ``along`` meet, at values that occur in it. All other columns are
        then shared. ``along`` may be left out if only one column is not in ``shared``.
    n_change_points : int, optional
        Find this many breaks, whatever the penalty.
    min_segment_length : int, optional
        The fewest rows in a regime. By default two more than twice its coefficients, and at least
        5. With ``continuous=True`` it holds only for the first and the last regime, and is 1 by
        default if ``n_change_points`` or ``scale`` is given.
    scale : float or "auto", default="auto"
        The standard deviation of the errors. If it is given, this is plain least squares.

    Attributes
    ----------
    coef_ : ndarray of shape (n_regimes, n_features)
        The slopes in each regime.
    intercept_ : ndarray of shape (n_regimes,)
        The intercept in each regime.
    change_points_ : ndarray of int64
        The first position of each new regime; with ``along``, among the rows sorted by it.
    change_times_ : pandas.Index or ndarray
        The entries of the index there; with ``along``, the thresholds.
    labels_, signal_, outliers_ : ndarray of shape (n_samples,)
        Each training row's regime, its fitted value, and whether it was left out as an outlier.
    segments_ : DataFrame
        One row per regime, with its coefficients.
    penalty_, scale_ : float
        Those in force. The penalty is NaN under ``n_change_points``.

    See Also
    --------
    PiecewiseLinear : Changes in the slope of one series over time.
    skcpd.stats.change_test : With ``regressors``, the test for one break.

    References
    ----------
    Bai, J. and Perron, P. (2003). Computation and analysis of multiple structural change models.
    *Journal of Applied Econometrics* 18, 1-22.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import SegmentedRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 1))
    >>> y = rng.normal(np.repeat([2, -1], 100) * X[:, 0], 0.1)
    >>> model = SegmentedRegressor().fit(X, y)
    >>> model.change_points_, model.coef_.round(1).tolist()
    (array([100]), [[2.0], [-1.0]])
    """

    _parameter_constraints = {
        "penalty": [NON_NEGATIVE, one_of("auto", *CRITERIA), MultipleOfAuto],
        "shared": [str, at_least(-(2**53)), "array-like", None],
        "along": [str, at_least(-(2**53)), None],
        "continuous": ["boolean"],
        "n_change_points": [at_least(0), None],
        "min_segment_length": [at_least(1), None],
        "scale": [POSITIVE, one_of("auto")],
    }

    def __init__(
        self,
        penalty: float | str | MultipleOfAuto = "auto",
        *,
        shared: Column | Sequence[Column] | None = None,
        along: Column | None = None,
        continuous: bool = False,
        n_change_points: int | None = None,
        min_segment_length: int | None = None,
        scale: float | str = "auto",
    ) -> None:
        self.penalty = penalty
        self.shared = shared
        self.along = along
        self.continuous = continuous
        self.n_change_points = n_change_points
        self.min_segment_length = min_segment_length
        self.scale = scale

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Find the regimes and their coefficients.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The regressors, with time running down the rows.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), optional
            The precision of each row. Rows of weight 0 are skipped.

        Returns
        -------
        self
        """
        check_parameters(self)
        regressors = read_regressors(X)
        response = read_response(y, regressors, type(self).__name__)
        n = len(regressors.values)
        weights = (
            np.ones(n)
            if sample_weight is None
            else read_weights(sample_weight, n, regressors.index)
        )
        if regressors.index is None:
            regressors = replace(regressors, index=response.index)
        table = Table.of(regressors, response, weights, *self._roles(regressors))
        if table.along is None:
            warn_if_unordered(regressors.index)
        scale = None if isinstance(self.scale, str) else float(self.scale)
        fit = RegressionFit.of(table, scale, self.continuous, self._min_length(table), self._choose)
        self._column_names = remember_columns(self, regressors)
        self._keep(fit)
        return self

    def _roles(self, X: Matrix) -> tuple[np.ndarray, int | None]:
        """Which columns have coefficients that change, and the one that orders the rows."""
        width = X.values.shape[1]
        is_changing = ~np.isin(
            np.arange(width), column_numbers("shared", self.shared, X.names, width)
        )
        along = column_numbers("along", self.along, X.names, width)
        if not self.continuous:
            return is_changing, along[0] if along else None
        along = along or np.flatnonzero(is_changing).tolist()
        if len(along) != 1 or not is_changing[along[0]]:
            raise ValueError(
                "continuous=True needs along, the one column in which the lines meet, and that "
                "column cannot be shared."
            )
        return np.arange(width) == along[0], along[0]

    def _min_length(self, table: Table) -> int:
        needed = 1 if self.continuous else int(table.is_changing.sum()) + 2
        if self.min_segment_length is None:
            is_free = self.continuous and (
                self.n_change_points is not None or not isinstance(self.scale, str)
            )
            return 1 if is_free else max(2 * needed, LONGEST_SPIKE + 1)
        if self.min_segment_length < needed:
            raise ValueError(
                f"min_segment_length is {self.min_segment_length}, but a regime with "
                f"{needed - 1} coefficient(s) of its own needs {needed} rows."
            )
        return self.min_segment_length

    def _choose(self, search: BreakSearch) -> tuple[float, IntArray]:
        """The penalty and the changes."""
        if (count := self.n_change_points) is not None:
            check_room(len(search), count, search.min_length)
            if count > search.room():
                raise ValueError(
                    f"The values of along tie too often to hold n_change_points={count}."
                )
            return np.nan, search.solve(0.0, count)
        if isinstance(self.penalty, MultipleOfAuto):
            check_parameters(self.penalty)
            penalty = self.penalty.factor * automatic_choice(search).penalty
        elif self.penalty == "auto":
            penalty, changes = automatic_choice(search)
            if changes is not None:
                return penalty, changes
        elif isinstance(self.penalty, str):
            penalty = CRITERIA[self.penalty](len(search), search.n_parameters)
        else:
            penalty = float(self.penalty)
        return penalty, search.solve(penalty)

    def _keep(self, fit: RegressionFit) -> None:
        self._fit, series, coefficients = fit, fit.table.series, fit.coefficients
        self.intercept_, self.coef_ = coefficients[:, 0].copy(), coefficients[:, 1:].copy()
        self.penalty_, self.scale_ = float(fit.penalty), fit.noise.scale
        self.change_points_ = changes = series.positions(fit.changes).copy()
        self.change_times_ = changes.copy() if series.index is None else series.index[changes]
        unsorted = fit.table.order.argsort()
        self.labels_ = changes.searchsorted(unsorted, "right")
        self.signal_ = series.spread(fit.fitted(), np.nan)[unsorted]
        self.outliers_ = series.spread(fit.noise.is_outlier, False)[unsorted]
        self.segments_ = report.segments(fit)

    def predict(self, X: ArrayLike) -> FloatArray:
        """The response by the regime of each row; NaN where a regressor is missing.

        With ``along``, that column decides the regime. Otherwise a training row has its own, if
        the index shows it to be one, and all other rows have the last.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The regressors.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        regressors = read_regressors(X)
        check_columns(self, regressors)
        return predictions(
            np.column_stack([self.intercept_, self.coef_]),
            self._fit.regimes_of(regressors),
            regressors.values,
        )

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The R² of :meth:`predict`, over the rows that lack no value."""
        predicted = self.predict(X)
        response = read_response(y, as_float_matrix(X), type(self).__name__).values[:, 0]
        is_complete = ~np.isnan(predicted + response)
        weights = (
            None
            if sample_weight is None
            else read_weights(sample_weight, len(response), None)[is_complete]
        )
        return float(r2_score(response[is_complete], predicted[is_complete], sample_weight=weights))

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each regime's coefficients, with errors that allow for dependence and unequal spread.

        They take the breaks as real. :meth:`summary` says whether they are.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            One row per ``regime`` and ``term``, with ``coef``, ``std_error``, ``lower`` and
            ``upper``. The last three are NaN for a coefficient that the regime does not determine.
            Then come the ``change`` from the regime before, its ``pvalue``, and ``moved``: whether
            that is below ``alpha``, shared among the coefficients that may change.
        """
        check_is_fitted(self)
        check_arguments("coefficients", alpha=(alpha, PROBABILITY))
        return report.coefficient_table(self._fit, alpha)

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per break, with the columns of a detector's :doc:`summary </certainty>`.

        ``size`` is the step in the fit at the mean of the regressors. With ``along`` it is the
        step at the threshold, and the columns for times hold values of that column. With
        ``continuous`` too there is no step, and ``slope_change`` holds the bend.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
        """
        check_is_fitted(self)
        check_arguments("summary", alpha=(alpha, PROBABILITY))
        return report.summary(self._fit, alpha)

    def plot(self, ax: Canvas = None) -> RegressionDisplay:
        """Draw the response with its fit, above the coefficients that change most clearly.

        With ``along``, the effect of the other columns is taken out of both.

        Parameters
        ----------
        ax : matplotlib Axes or sequence of Axes, optional
            Where to draw: one for the fit, and one for each coefficient to show.

        Returns
        -------
        RegressionDisplay
        """
        check_is_fitted(self)
        return RegressionDisplay(**report.drawing(self._fit)).plot(ax)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
