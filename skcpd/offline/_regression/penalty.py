"""The automatic penalty of a regression: searches at rising penalties, judged with their noise.

The criterion is Schwarz's, as for levels. The regression is in units of its noise from row to row.
"""

from typing import NamedTuple

import numpy as np

from skcpd._numerics.conventions import FEWEST_ROWS, NOTABLE_RATIO, SAMPLE_ROWS
from skcpd._numerics.criteria import CRITERIA, short_series_threshold
from skcpd._numerics.regression_noise import inflation_by_spread
from skcpd._numerics.sampling import middle_of
from skcpd._typing import IntArray
from skcpd.base import FOR_STEPS, fit_residuals, inflation_across_time, noise_around
from skcpd.offline._regression.search import BreakSearch

_EXACT = 0.01  # a variance so far below the scale's shows that the scale is only a floor


class Choice(NamedTuple):
    penalty: float
    changes: IntArray | None  # what it gives, if that is known


class _Candidate(NamedTuple):
    penalty: float
    changes: IntArray
    deviance: float
    long_run: float
    factor: float  # the long-run variance over the variance
    by_spread: float  # what unequal spread multiplies the savings of chance by


def automatic_choice(search: BreakSearch) -> Choice:
    n, n_parameters = len(search), search.n_parameters
    if n < 2 * SAMPLE_ROWS:
        return Choice(*_winner(search, n_parameters)[:2])
    # A long series is searched once, at the multiple of the charge that a part of it calls for.
    winner = _winner(search.take(middle_of(n)), n_parameters)
    multiple = max(
        winner.long_run * winner.by_spread, winner.penalty / _charge(SAMPLE_ROWS, n_parameters)
    )
    return Choice(multiple * _charge(n, n_parameters), None)


def _charge(n_rows: int, n_parameters: int, factor: float = 1) -> float:
    """The charge for a change. Dependence leaves fewer rows to estimate the noise from."""
    worth = max(n_rows / factor, min(FEWEST_ROWS, n_rows))
    threshold = max(
        CRITERIA["bic"](n_rows, n_parameters), short_series_threshold(worth, n_parameters)
    )
    # A change also fits away some of the dependence, as it uses up some of those rows. Their number
    # holds false changes to 5% in `benchmarks/accuracy_regression.py`.
    return threshold * (1 + 2 * (n_parameters + 2) * (1 / worth - 1 / n_rows))


def _winner(search: BreakSearch, n_parameters: int) -> _Candidate:
    n = len(search)
    path, ratio = [_candidate(search, _charge(n, n_parameters))], NOTABLE_RATIO
    if path[0].long_run < _EXACT:
        return path[0]
    penalty = path[0].penalty
    while len(path[-1].changes):
        penalty *= ratio
        found = _candidate(search, penalty)
        is_same = len(found.changes) == len(path[-1].changes)
        ratio = ratio**2 if is_same else NOTABLE_RATIO
        if not is_same:
            path.append(found)
        # Around white noise, changes that each pay twice over will not lose to fewer.
        if (
            is_same
            and path[-1].factor == path[-1].by_spread == 1
            and path[-1].deviance < np.inf
            and penalty >= 2 * path[-1].long_run * path[0].penalty
        ):
            break

    inflation, best = 1.0, path[-1]
    if search.regression.times is not None and len(path) > 1:
        noise = noise_around(search.regression, search.bounds(path[0].changes))
        inflation = inflation_across_time(search.regression, noise)
    for finer in reversed(path[:-1]):
        charge = (
            inflation * min(best.by_spread, finer.by_spread) * _charge(n, n_parameters, best.factor)
        )
        if best.deviance - finer.deviance > charge * (len(finer.changes) - len(best.changes)):
            best = finer
    return best


def _candidate(search: BreakSearch, penalty: float) -> _Candidate:
    changes = search.solve(penalty)
    residuals = search.fit(changes).residuals[:, None]
    jumps = search.bounds(changes[:0] if search.is_joined else changes)
    noise = fit_residuals(residuals, jumps, FOR_STEPS.slow_charge)
    long_run, variance = float(noise.long_run[0]), float(noise.variance[0])
    # Knots may lie close together, but three that only trace a spike are no answer.
    is_short = np.diff(search.bounds(changes)) < search.min_length
    deviance = np.inf if (is_short[1:] & is_short[:-1]).any() else float(noise.deviance[0])
    by_spread = inflation_by_spread(search.regression, residuals[:, 0])
    return _Candidate(
        penalty, changes, deviance, long_run, long_run / (variance or 1) or 1, by_spread
    )
