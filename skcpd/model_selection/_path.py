"""All optimal segmentations over a range of penalties."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcpd._typing import FloatArray
from skcpd._utils.warning import WarnsAtCaller
from skcpd.base import PenalizedProblem, Segmentation
from skcpd.model_selection._prepared import PreparedEstimator

# A segmentation that is optimal over a smaller share of penalties only ties with its neighbours.
_NARROWEST_INTERVAL = 1e-9
_RATIO_FROM_ZERO = 4  # an interval of penalties that starts at 0 counts as this wide
# Nearer penalties are not told apart by cross-validation, whose folds move every saving by chance.
CLEAR_RATIO = 1.5


class Path(NamedTuple):
    """The optima over a range of penalties."""

    table: pd.DataFrame
    results: list[Segmentation]
    penalties: FloatArray  # one that gives each; as far inside its interval as is known
    widths: FloatArray  # the width of each interval of penalties, on a logarithmic scale


def trace_path(
    problem: PenalizedProblem,
    penalty_range: ArrayLike,
    n_jobs: int | None,
    most_fits: float = np.inf,
) -> Path:
    """Trace the penalty path. Past ``most_fits``, look only between clearly unequal penalties."""
    low, high = _read_range(penalty_range)
    found, found_at, n_fits, unexplored = _find_optima(problem, low, high, n_jobs, most_fits)
    counts = sorted(found)
    while True:
        cuts = np.clip([high, *(_tie(found, *pair) for pair in pairwise(counts)), low], low, high)
        widths = (cuts[:-1] - cuts[1:]) / np.maximum(cuts[:-1], np.finfo(np.float64).tiny)
        if len(counts) == 1 or widths.min() > _NARROWEST_INTERVAL:
            break
        del counts[widths.argmin()]
    results = [found[count] for count in counts]
    table = pd.DataFrame(
        {
            "n_change_points": counts,
            "penalty_min": cuts[1:],
            "penalty_max": cuts[:-1],
            "cost": [result.cost for result in results],
            "change_points": [problem.data.positions(result.change_points) for result in results],
        }
    )
    table.attrs["n_fits"] = n_fits
    table.attrs["is_complete"] = not unexplored
    lows = np.where(cuts[1:] > 0, cuts[1:], cuts[:-1] / _RATIO_FROM_ZERO)
    penalties = [
        found_at[count] if count in unexplored else middle
        for count, middle in zip(counts, np.sqrt(lows * cuts[:-1]))
    ]
    log_widths = np.log(np.maximum(cuts[:-1], 1e-300) / np.maximum(lows, 1e-300))
    return Path(table, results, np.array(penalties), log_widths)


class _Optima(NamedTuple):
    """The optimal segmentations found so far, by their number of changes."""

    found: dict[int, Segmentation]
    found_at: dict[int, float]  # the penalty
    n_fits: int
    unexplored: set[int]  # the counts that may have a neighbour which was not looked for


def _find_optima(
    problem: PenalizedProblem, low: float, high: float, n_jobs: int | None, most_fits: float
) -> _Optima:
    solve, unexplored = delayed(WarnsAtCaller(problem.solve)), set[int]()
    with Parallel(n_jobs=n_jobs, prefer="threads") as parallel:
        # The largest penalty is the slowest, and finds nothing if the smallest does not.
        ends = [problem.solve(low)]
        ends += [problem.solve(high)] if high > low and ends[0].n_charged else []
        found = {result.n_charged: result for result in ends}
        found_at = {result.n_charged: penalty for result, penalty in zip(ends, (low, high))}
        n_fits, open_pairs = len(ends), [(min(found), max(found))]
        # Where two optima tie, either one in between is better or there is none.
        while open_pairs := [(few, many) for few, many in open_pairs if many > few + 1]:
            if n_fits + len(open_pairs) > most_fits:
                near = {p for p in open_pairs if found_at[p[0]] < CLEAR_RATIO * found_at[p[1]]}
                unexplored.update(*near)
                open_pairs = [pair for pair in open_pairs if pair not in near]
            ties = [_tie(found, *pair) for pair in open_pairs]
            n_fits += len(ties)
            pairs, open_pairs = open_pairs, []
            for (few, many), tie, result in zip(pairs, ties, parallel(map(solve, ties))):
                if few < (count := result.n_charged) < many:
                    found[count], found_at[count] = result, tie
                    open_pairs += [(few, count), (count, many)]
    return _Optima(found, found_at, n_fits, unexplored)


def _tie(found: dict[int, Segmentation], few: int, many: int) -> float:
    """The penalty at which two optima have the same objective."""
    higher, lower = found[few].cost, found[many].cost
    assert higher is not None
    assert lower is not None
    return max((higher - lower) / (many - few), 0.0)


def _read_range(penalty_range: ArrayLike) -> tuple[float, float]:
    ends = np.asarray(penalty_range)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not 0 <= ends[0] <= ends[1] < np.inf:
        raise ValueError(
            f"penalty_range must be finite, with 0 <= low <= high; got {penalty_range!r}."
        )
    return float(ends[0]), float(ends[1])


def crops_path(
    detector: BaseEstimator,
    X: ArrayLike,
    penalty_range: tuple[float, float],
    *,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Every segmentation that is optimal for some penalty in a range.

    This is CROPS (Haynes, Eckley and Fearnhead, 2017). It takes at most two fits more than the
    difference in the number of changes between the ends of the range.

    Parameters
    ----------
    detector : RobustFPOP, PELT, DeCAFS, or a Pipeline that ends in one
        It is cloned, and its own penalty ignored.
    X : array-like of shape (n_samples,) or (n_samples, n_columns)
        The series.
    penalty_range : (float, float)
        The lowest and the highest penalty.
    n_jobs : int, optional
        The number of threads.

    Returns
    -------
    DataFrame
        One row per segmentation, fewest changes first: ``n_change_points``, ``penalty_min`` and
        ``penalty_max`` between which it is optimal, ``cost`` without penalties, and
        ``change_points``. ``attrs["n_fits"]`` counts the fits. Where each column is segmented on
        its own, a change counts once for each column that has it.

    Examples
    --------
    >>> from skcpd import PELT
    >>> from skcpd.model_selection import crops_path
    >>> crops_path(PELT(scale=1), [0, 0, 2, 2, 10, 10], (1, 200))
       n_change_points  penalty_min  penalty_max   cost change_points
    0                0        108.0        200.0  112.0            []
    1                1          4.0        108.0    4.0           [4]
    2                2          1.0          4.0    0.0        [2, 4]
    """
    _read_range(penalty_range)
    return trace_path(PreparedEstimator(detector, X).problem, penalty_range, n_jobs).table
