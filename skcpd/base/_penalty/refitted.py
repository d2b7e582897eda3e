"""Candidates for the automatic penalty, from searches at rising penalties.

Lines and regressions need them: where two of their segments merge, the other changes move too.
"""

import math
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import LONGEST_SPIKE
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._noise_fit import ColumnSums, NoiseFit, noise_charges
from skcpd.base._penalty.comparison import Path, Stance, Verdict, compare
from skcpd.base._penalty.merged import row_scale_of
from skcpd.base._problem import PenalizedProblem, search_under_auto
from skcpd.base._segmentation import Segmentation

_N_REFITS = 8  # at most, and their penalties are at least twice apart
_BEYOND_ANY_SAVING = 1e250  # finite, as a user's search may not expect infinity


@dataclass(frozen=True, eq=False)
class RefittedCandidates:
    """The distinct results of those searches."""

    n_rows: int
    path: Path
    changes: list[IntArray]
    columns: list[list[ColumnSums]]  # of each candidate
    variances: FloatArray  # the search's squared scales over those of the columns

    @classmethod
    def of_results(
        cls, problem: PenalizedProblem, results: dict[float, Segmentation], unit: FloatArray
    ) -> Self:
        """``results`` maps rising penalties to what they gave, and ``unit`` is the noise scale."""
        data, n = problem.data, len(problem.data)
        runs = [[*run] for _, run in groupby(results, lambda key: len(results[key].change_points))]
        distinct = [results[run[0]] for run in runs]
        path = Path(
            counts=np.array([len(each.change_points) for each in distinct], dtype=np.float64),
            lowest=np.array([run[0] for run in runs]),
            highest=np.array([*(run[-1] for run in runs[:-1]), np.inf]),
            inequality=np.zeros(len(runs)),  # a change in a curve has no one size
            shredded=np.array(
                [np.mean(np.diff(each.bounds(n)) < LONGEST_SPIKE) for each in distinct]
            ),
        )
        outliers = problem.model.outliers(data, distinct[0], unit)
        columns = [_residual_sums(data, each, unit, outliers) for each in distinct]
        changes = [each.change_points for each in distinct]
        return cls(n, path, changes, columns, np.ones(len(columns[0])))

    def column(self, j: int) -> Self:
        """The same candidates, judged by one column."""
        columns = [each[j : j + 1] for each in self.columns]
        return replace(self, columns=columns, variances=np.ones(1))

    def choose(self, charge: float, stance: Stance) -> tuple[Verdict, IntArray]:
        """Compare the candidates. Return the verdict and the winner's changes."""
        charges = noise_charges(self.n_rows, stance.slow_charge)
        tables = [np.vstack([sums.fit(charges) for sums in each]) for each in zip(*self.columns)]
        noise = NoiseFit.of_columns(tables)
        # Residuals have no steps to integrate out. A column pays Schwarz's charge for its
        # parameters instead, or stays out of the changes if they save it less.
        saved = (noise.deviance[-1] - noise.deviance).clip(min=0)
        of_parameters = math.log(self.n_rows) * self.path.counts[:, None]
        noise = noise._replace(level_charge=np.minimum(of_parameters, saved))
        verdict = compare(self.path, noise, self.variances, self.n_rows, charge, stance)
        return verdict, self.changes[verdict.winner]


def refit(
    problem: PenalizedProblem,
    pilot: Segmentation,
    unit: FloatArray,
    settings: tuple[FloatArray, float],
    charge: float,
    stance: Stance,
) -> RefittedCandidates:
    """Search upwards from the pilot's scale and penalty, unless the two ends settle the choice."""
    scale, penalty = settings
    results = {penalty: pilot}
    if not len(pilot.change_points):
        return RefittedCandidates.of_results(problem, results, unit)
    none = search_under_auto(problem, scale, _BEYOND_ANY_SAVING)
    # No change pays for more than all of the pilot's changes save.
    top = 2 * max((none.cost or 0.0) - (pilot.cost or 0.0), penalty)
    ends = RefittedCandidates.of_results(problem, results | {top: none}, unit)
    verdict = ends.choose(charge, stance)[0]
    if verdict.winner == 0 and not verdict.noise.share.any() and not ends.path.shredded[0]:
        return ends
    ratio = max(math.pow(top / penalty, 1 / _N_REFITS), 2)
    while len(results[penalty].change_points) and penalty * ratio < top:
        penalty *= ratio
        results[penalty] = search_under_auto(problem, scale, penalty)
    return RefittedCandidates.of_results(problem, results | {top: none}, unit)


def _residual_sums(
    data: SeriesData, result: Segmentation, unit: FloatArray, outliers: BoolArray | None
) -> list[ColumnSums]:
    """The noise starts anew where the fit jumps, and runs on through a kink."""
    jumps = result.change_points[np.nan_to_num(result.steps()).any(axis=1)]
    bounds = np.concatenate([[0], jumps, [len(data)]])
    fitted, zeros = result.fitted_values(len(data)), np.zeros(len(jumps) + 1)
    halves = data.values[:, : fitted.shape[1]] / 2 - fitted / 2
    return [
        ColumnSums.of(x, zeros, bounds, unit[j] / 2, row_scale_of(data, j), skipped=outliers)
        for j, x in enumerate(halves.T)
    ]
