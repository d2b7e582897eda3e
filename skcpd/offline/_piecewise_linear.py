"""Changes of slope."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skcpd._input import warn_if_unsorted_numbers
from skcpd._numerics.criteria import CRITERIA
from skcpd._typing import FloatArray, Penalty, Scale
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import at_least
from skcpd.base import (
    ColumnwiseDetector,
    Fit,
    PenaltyChoice,
    Segmentation,
    SeriesData,
    row_penalties,
    search_scale,
    weighted_fit,
)
from skcpd.offline._lines.model import LineModel, LineSegmentation
from skcpd.offline._lines.search import AFFORDABLE_SQUARES, Charges, find_changes, find_count

# A kink has a position and a slope. A jump has a level too.
_JUMP_PENALTIES = 1.5
# An automatic penalty is itself rough, and takes several searches. These take some 20 ms each.
_SQUARES_UNDER_AUTO = 5e4


@with_shared_entries
class PiecewiseLinear(ColumnwiseDetector):
    """Changes of slope: lines that meet at their knots or, if allowed, jump.

    Minimises the sum of squared residuals, in units of ``scale``, plus a penalty for each kink and
    one and a half for each jump. The search is exact (Fearnhead, Maidstone and Letchford, 2019)
    while the squared lengths of the segments sum to at most 2 million, as for 50 segments of 200
    rows; under ``penalty="auto"``, to 50,000. Beyond that it refines a pruned set of candidates.
    ``is_exact_`` says which was done.

    The lines are against the index if that holds times or increasing numbers, and against the
    position otherwise. Slopes are per second, period, index unit or row. Each of several columns
    is segmented on its own.

    Parameters
    ----------
    {penalty}
    jumps : bool, default=False
        Whether a change may also be a jump, after which the line starts anew.
    n_change_points : int, optional
        Find this many changes. The penalty then only decides their kind.
    scale : float, array-like or "auto", default="auto"
        The standard deviation of the noise: in all columns, in each column, or in each row. With
        ``"auto"``, outliers are left out like missing values. With a given scale all rows count.

    Attributes
    ----------
    change_points_ : ndarray of int64
        The row at which each kink lies, or the first row after each jump.
    is_exact_ : bool
        Whether the result is known to be the optimum.
    outliers_ : ndarray of bool, shape (n_samples,)
        The rows left out: those far from a running median that follows the slope.
    segments_ : DataFrame
        With each line's ``slope``, and its ``intercept`` at the first row of the series.
    {results_} {penalty_} {objective_} {estimators_}

    See Also
    --------
    PELT : With ``cost="linear"``, lines that always jump, and changes that columns share.
    DeCAFS : Jumps in a level that wanders.

    References
    ----------
    Fearnhead, P., Maidstone, R. and Letchford, A. (2019). Detecting changes in slope with an L0
    penalty. *Journal of Computational and Graphical Statistics* 28, 265-275.

    Examples
    --------
    >>> from skcpd import PiecewiseLinear
    >>> model = PiecewiseLinear(jumps=True).fit([0, 1, 2, 3, 4, 3, 2, 1, 0, 9, 9, 9, 9])
    >>> model.summary()[["position", "kind", "slope_before", "slope_after"]].round(1)
       position  kind  slope_before  slope_after
    0         4  kink           1.0         -1.0
    1         9  jump          -1.0          0.0
    """

    fit, _takes_weights = weighted_fit, True
    _parameter_constraints = {
        **ColumnwiseDetector._parameter_constraints,
        "jumps": ["boolean"],
        "n_change_points": [at_least(0), None],
    }

    def __init__(
        self,
        penalty: Penalty = "auto",
        *,
        jumps: bool = False,
        n_change_points: int | None = None,
        scale: Scale = "auto",
    ) -> None:
        self.penalty = penalty
        self.jumps = jumps
        self.n_change_points = n_change_points
        self.scale = scale

    @property
    def _is_exact(self) -> bool:  # type: ignore[override]
        """Whether the objective is linear in the number of changes, as a penalty path needs."""
        return not self.jumps and self.n_change_points is None

    def _is_automatic(self) -> bool:
        return self._penalty_is("auto") and self.n_change_points is None

    def _read(self, X: ArrayLike | SeriesData, reset: bool) -> SeriesData:
        data = super()._read(X, reset)
        if reset and data is not X:
            warn_if_unsorted_numbers(data.index)
        return data

    def _segment_model(self, data: SeriesData) -> LineModel:
        return LineModel(skips_outliers=isinstance(self.scale, str))

    def _choose_penalty(self, data: SeriesData) -> PenaltyChoice:
        if self._is_automatic() or not self._penalty_is("auto"):
            return super()._choose_penalty(data)
        reason = "BIC. It only decides the kind of the n_change_points changes."
        return PenaltyChoice(CRITERIA["bic"](len(data), 1), search_scale(self, data), reason)

    def _charges(self, penalty: FloatArray) -> Charges:
        """The charges for a kink and a jump, from the penalty at each segment's start."""
        jump = (
            _JUMP_PENALTIES * np.roll(penalty, -1) if self.jumps else np.full(len(penalty), np.inf)
        )
        if self.n_change_points is None:
            return Charges(penalty, jump)
        if len(penalty) > 1:
            raise ValueError("n_change_points cannot be used with a penalty that varies by row.")
        return Charges(np.zeros(1), jump * (1 - 1 / _JUMP_PENALTIES))

    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        model, count = self._segment_model(data), self.n_change_points
        points, rows, _ = model.points(data, scale)
        charges = self._charges(penalty[rows] if len(penalty) > 1 else penalty)
        if count is None:
            squares = _SQUARES_UNDER_AUTO if self._penalty_is("auto") else AFFORDABLE_SQUARES
            return model.segmentation(data, scale, *find_changes(points, charges, squares))
        if count and count > (len(points) - 2) // (1 + self.jumps):
            raise ValueError(f"{len(points)} sample(s) cannot hold n_change_points={count}.")
        return model.segmentation(data, scale, *find_count(points, charges, count))

    def _fitted_attributes(self, fit: Fit) -> dict[str, Any]:
        attributes, result = super()._fitted_attributes(fit), fit.result
        if not isinstance(result, LineSegmentation):  # several columns, or a subclass's own search
            is_exact = bool(fit.parts) and all(each.is_exact_ for each in self.estimators_)
            return attributes | {"is_exact_": is_exact}
        assert result.cost is not None
        penalty = row_penalties(fit.data, self.penalty_)
        if len(penalty) > 1:
            penalty = penalty[~self._segment_model(fit.data).find_outliers(fit.data)]
        objective = result.cost + self._charges(penalty).total(result.changes)
        return attributes | {"objective_": objective, "is_exact_": result.is_exact}

    def _misfit_of(self, fit: Fit) -> str | None:
        if isinstance(fit.result, LineSegmentation) and self._is_automatic() and not self.jumps:
            model = self._segment_model(fit.data)
            row = model.hidden_jump(fit.data, fit.result, fit.scale, float(self.penalty_))
            if row is not None:
                return (
                    f"The model does not fit: the kinks near row {row} stand for a jump. "
                    "Try PiecewiseLinear(jumps=True)."
                )
        return super()._misfit_of(fit)
