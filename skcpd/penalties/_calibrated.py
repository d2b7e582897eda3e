"""The penalty with a chosen chance of a false change."""

import heapq
import math
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import ndimage
from sklearn.base import clone

from skcpd._input import SeriesData
from skcpd._numerics.standardize import noise_scales, standardize
from skcpd._typing import FloatArray, Seed
from skcpd._utils.random import make_rng
from skcpd._utils.validation import NON_NEGATIVE, SEED, at_least, between, check_parameters, one_of
from skcpd.base import NoiseModel, PenalizedDetector, PenalizedProblem, Simulator
from skcpd.penalties._base import BasePenalty

_EXPECTED_EXCEEDANCES = 25  # by default; they set the level to about a fifth of itself
# Without a detector, the level is a running median of about twice the root of the length.
_NARROWEST_WINDOW, _WIDEST_WINDOW = 5, 201
# The bisection starts near BIC, widens fast, and stops at this ratio between its ends.
_FIRST_GUESS, _SMALLEST_PENALTY, _WIDENING, _PRECISION = 8.0, 1e-3, 4, 1.01
_LENGTHS_PER_DOUBLING = 8


class CalibratedPenalty(BasePenalty):
    """The penalty at which a series like this one, but without changes, gets any with chance alpha.

    It takes about ``3 n_resamples`` fits of the detector.

    Parameters
    ----------
    alpha : float, default=0.05
        The chance of any false change.
    method : {"auto", "simulation", "bootstrap"}, default="auto"
        ``"auto"`` simulates from the fitted model: its residuals give the size, the tails and the
        autocorrelation of the noise, and the series keeps its times, gaps and regressors.
        ``"simulation"`` draws independent normal noise, and ``"bootstrap"`` joins blocks of the
        residuals. For a cost that uses no scale, all three take their values from the longest
        segment.
    n_resamples : int, optional
        The number of series without a change. By default ``25 / alpha``.
    block_length : int, optional
        For the bootstrap. By default it follows the length and the autocorrelation.
    detector : detector, optional
        The detector to calibrate; inside a detector, that one. As a pipeline step without it, the
        penalty is for the optimal search under squared error.
    factor : float, default=1
        Multiplies the penalty.
    random_state : int or Generator, optional
        Seeds the resamples.

    Attributes
    ----------
    penalty_ : float
        The penalty for one change.
    """

    _parameter_constraints = {
        "alpha": [between(1e-4, 1, "left")],
        "method": [one_of("auto", "simulation", "bootstrap")],
        "n_resamples": [at_least(1), None],
        "block_length": [at_least(1), None],
        "detector": [PenalizedDetector, None],
        "factor": [NON_NEGATIVE],
        "random_state": SEED,
    }

    def __init__(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        n_resamples: int | None = None,
        block_length: int | None = None,
        detector: PenalizedDetector | None = None,
        factor: float = 1.0,
        random_state: Seed = None,
    ) -> None:
        self.alpha = alpha
        self.method = method
        self.n_resamples = n_resamples
        self.block_length = block_length
        self.detector = detector
        self.factor = factor
        self.random_state = random_state

    def fit_series(self, data: SeriesData) -> Self:
        """``fit`` as a detector calls it, with the series' times and gaps."""
        check_parameters(self)
        data = data if self._takes_missing_cells() else data.complete_rows()
        self.penalty_ = self._compute(replace(data, row_scale=None))
        return self

    def _takes_missing_cells(self) -> bool:
        return self.detector is not None and super()._takes_missing_cells()

    def _compute(self, data: SeriesData) -> float:
        count = self.n_resamples or math.ceil(_EXPECTED_EXCEEDANCES / self.alpha) - 1
        rank = math.floor(self.alpha * (count + 1) + 1e-9)
        if rank < 1:
            raise ValueError(
                f"alpha={self.alpha} needs n_resamples of at least {1 / self.alpha:.0f}."
            )
        # Only the `rank` largest critical penalties matter, so most series take one fit.
        largest: list[float] = []
        rng, simulator = make_rng(self.random_state), self._simulator(data)
        for _ in range(count):
            null = simulator.draw(rng, self.method, self.block_length)
            floor = largest[0] if len(largest) == rank else 0.0
            if self.detector is None:
                critical = _critical_for_squared_error(null.values)
            else:
                critical = _critical_by_bisection(
                    clone(self.detector).set_params(penalty="bic").prepare(null), floor
                )
            (heapq.heappushpop if len(largest) == rank else heapq.heappush)(largest, critical)
        return self.factor * largest[0]

    def _simulator(self, data: SeriesData) -> Simulator:
        if self.detector is not None:
            problem = clone(self.detector).set_params(penalty="auto").prepare(data)
            result = problem.segmentation()
            return problem.model.simulator(problem.data, result, problem.scale)
        values = data.values
        window = min(max(2 * int(len(values) ** 0.5) + 1, _NARROWEST_WINDOW), _WIDEST_WINDOW)
        levels = np.column_stack([ndimage.median_filter(column, window) for column in values.T])
        return Simulator(data, NoiseModel.from_sample(values - levels, noise_scales(values)))


def _critical_by_bisection(problem: PenalizedProblem, floor: float) -> float:
    """The least penalty that gives no change, or ``floor`` if that is enough."""

    def finds_change(penalty: float) -> bool:
        return len(problem.solve(penalty).change_points) > 0

    if floor and not finds_change(floor):
        return floor
    low, high = floor or _SMALLEST_PENALTY, 2 * (floor or _FIRST_GUESS)
    while finds_change(high):
        low, high = high, _WIDENING * high
    while high > _PRECISION * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if finds_change(middle) else (low, middle)
    return high


def _critical_for_squared_error(null: FloatArray) -> float:
    """The most that one change saves, or half of what two do. More changes hardly ever lead."""
    n = len(null)
    z = standardize(null, null.mean(axis=0), noise_scales(null))
    sums = np.vstack([np.zeros(z.shape[1]), np.cumsum(z, axis=0)])
    squares, before = (sums**2).sum(axis=1), np.arange(n + 1)
    as_head, as_tail = squares / np.maximum(before, 1), squares / np.maximum(n - before, 1)
    critical = (as_head + as_tail).max()
    for length in np.unique(np.geomspace(1, n, _LENGTHS_PER_DOUBLING * n.bit_length()).astype(int)):
        middle = ((sums[length:] - sums[:-length]) ** 2).sum(axis=1) / length
        critical = max(critical, (as_head[:-length] + middle + as_tail[length:]).max() / 2)
    return float(critical)
