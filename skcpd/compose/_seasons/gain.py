"""The size of a season: constant, following the level, changing slowly, or stepping."""

from typing import NamedTuple, Self

import numpy as np

from skcpd._numerics.conventions import FEWEST_ROWS, OUTLIER
from skcpd._numerics.dependence import ar1_factor, lag1_correlation
from skcpd._numerics.despike import without_spikes
from skcpd._numerics.least_squares import pseudo_inverse, split_gains
from skcpd._numerics.scale import NORMAL_QUARTILE
from skcpd._typing import FloatArray, IntArray

SHORTEST_REGIME = 3  # cells; fewer are odd cycles, such as holidays
_CELLS_PER_KNOT = 4
_MOST_STEPS = 12  # a size that steps more often is left to the knots


class Gain(NamedTuple):
    """The size is the last of ``values``, plus a multiple of the level."""

    values: FloatArray
    per_level: float = 0.0
    centre: float = 0.0  # the level at which it adds nothing


UNIT_GAIN = Gain(np.ones(1))


class Cells(NamedTuple):
    """A coefficient, such as the size, measured in each of some short stretches of the series."""

    values: FloatArray
    weights: FloatArray  # their precisions
    times: FloatArray  # from 0 to 1
    levels: FloatArray

    @classmethod
    def of(
        cls,
        starts: IntArray,
        regressor: FloatArray,
        target: FloatArray,
        times: FloatArray,
        level: FloatArray,
    ) -> Self:
        """Regress the target on the regressor, in the cells that start at those rows."""
        squares = regressor * regressor
        weights, products = (
            np.add.reduceat(each, starts) for each in (squares, regressor * target)
        )
        levels = np.add.reduceat(np.multiply(squares, level, out=squares), starts)
        weights = np.maximum(weights, np.finfo(np.float32).eps * (weights.max() or 1))
        middles = (times[starts] + times[np.append(starts[1:], len(times)) - 1]) / 2
        return cls(products / weights, weights, middles, levels / weights)

    def design(self, n_knots: int, follows_level: bool, steps: IntArray) -> FloatArray:
        """A line through even knots, then any level, then each step."""
        columns = [
            np.maximum(1 - np.abs(self.times[:, None] * (n_knots - 1) - np.arange(n_knots)), 0)
        ]
        columns += [self.levels] * follows_level + [np.arange(len(self.times))[:, None] >= steps]
        return np.column_stack(columns)

    def fit(self, design: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The coefficients, and the residuals in their standard errors."""
        roots = np.sqrt(self.weights)
        coefficients = pseudo_inverse(design * roots[:, None]) @ (self.values * roots)
        return coefficients, (self.values - design @ coefficients) * roots


class Course(NamedTuple):
    """The form that a coefficient has over the cells."""

    n_knots: int
    follows_level: bool
    steps: IntArray  # the first cell after each
    noise: float  # the long-run variance of the cells around it, over what the rows' noise gives

    @classmethod
    def of(cls, cells: Cells, charge: float, may_follow_level: bool) -> Self:
        """The form with the least squared error, plus that charge for each parameter."""
        if len(cells.values) < FEWEST_ROWS:
            return cls(1, False, np.empty(0, dtype=np.int64), 1.0)
        if np.ptp(cells.weights) < np.median(cells.weights):  # else a light cell may lie far out
            cells = cells._replace(
                values=without_spikes(cells.values[:, None], OUTLIER, SHORTEST_REGIME - 1)[0][:, 0]
            )
        # Neighbouring cycles may differ by more than the noise of the rows explains.
        variances = 1 / cells.weights[1:] + 1 / cells.weights[:-1]
        squares = np.diff(cells.values) ** 2 / variances
        is_telling = variances <= 2 * np.median(variances)  # a weekend shows little of a season
        excess = max(float(np.median(squares[is_telling])) / NORMAL_QUARTILE**2, 1)
        cells = cells._replace(weights=cells.weights / excess)
        best, least, n_knots = (1, False, np.empty(0, dtype=np.int64), np.zeros(1)), np.inf, 1
        while (
            n_knots <= len(squares) / _CELLS_PER_KNOT + 1
            and charge * n_knots + len(squares) / 2 < least
        ):
            for follows_level in (False, True)[: 1 + may_follow_level]:
                steps, errors = _steps(cells, n_knots, follows_level, 2 * charge)
                cost = errors @ errors + charge * (n_knots + follows_level + 2 * len(steps))
                if cost < least:
                    best, least = (n_knots, follows_level, steps, errors), float(cost)
            n_knots = max(2 * n_knots - 1, 2)
        errors = best[3]
        dependence = ar1_factor(min(max(lag1_correlation(errors), 0), 1 - 1 / len(errors)))
        return cls(*best[:3], excess * max(float(np.mean(errors**2)) * dependence, 1))


def _steps(
    cells: Cells, n_knots: int, follows_level: bool, charge: float
) -> tuple[IntArray, FloatArray]:
    """Add the best step for as long as it pays. Returns the residuals too."""
    roots, steps = np.sqrt(cells.weights)[:, None], np.empty(0, dtype=np.int64)
    while True:
        design = cells.design(n_knots, follows_level, steps)
        gains = np.append(0, split_gains(design * roots, cells.values * roots[:, 0], roots))
        taken = np.append(steps, [0, len(gains)])
        gains[np.abs(np.arange(len(gains))[:, None] - taken).min(axis=1) < SHORTEST_REGIME] = 0
        if gains.max() <= charge or len(steps) == _MOST_STEPS:
            return steps, cells.fit(design)[1]
        steps = np.union1d(steps, [gains.argmax()])
