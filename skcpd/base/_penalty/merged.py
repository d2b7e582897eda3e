"""Candidates for the automatic penalty, from merging the segments of one pilot search."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage, special, stats

from skcpd._input import SeriesData
from skcpd._numerics.conventions import LONGEST_SPIKE, WIDE_WINDOW
from skcpd._numerics.standardize import noise_scales
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._kernels.nested_path import nested_path
from skcpd.base._model import SegmentModel
from skcpd.base._noise_fit import ColumnSums, NoiseFit, noise_charges
from skcpd.base._penalty.comparison import FOR_STEPS, Path, Stance, Verdict, compare, surcharges
from skcpd.base._segmentation import Segmentation

# Neighbours on a merged path have penalties this ratio apart. So a search, which is finer, may drop
# a change at a penalty that differs by as much.
MARGIN = 1.3
_TELLING_MEMORIES = 5.0  # at this ratio of length to memory, a quarter of the threshold applies
# No step counts as less than this share of the others. Beside a jump to a fill value such as 1e36,
# every real step would otherwise pay too much for being small. At 0.03 a labelled real set loses.
_LEAST_STEP = 0.01


@dataclass(frozen=True, eq=False)
class MergedCandidates:
    """The pilot and what merging its segments makes of it. No further search is needed."""

    bounds: IntArray
    columns: list[ColumnSums]
    variances: FloatArray  # the search's squared scales over those of the columns

    @classmethod
    def of_levels(
        cls,
        data: SeriesData,
        model: SegmentModel,
        pilot: Segmentation,
        unit: FloatArray,
        skipped: BoolArray | None = None,
    ) -> Self:
        """The candidates of a loss of residuals, where ``unit`` is the noise scale."""
        bounds, levels = pilot.bounds(len(data)), np.asarray(pilot.levels, dtype=np.float64)
        columns = [
            ColumnSums.of(
                data.values[:, j],
                levels[:, j],
                bounds,
                unit[j],
                row_scale_of(data, j),
                model.resists_outliers,
                skipped,
            )
            for j in range(levels.shape[1])
        ]
        return cls(bounds, columns, np.ones(len(columns)))

    @classmethod
    def of_ranks(cls, data: SeriesData, model: SegmentModel, pilot: Segmentation) -> Self:
        """The candidates of any other cost, judged by the ranks of the level and of the spread.

        Ranks give a chance run of unusual rows little credit, whatever the noise's distribution.
        """
        features = data.values
        if model.sees_spread:
            distances = np.full(features.shape, np.nan)
            for j, is_observed in enumerate(~np.isnan(features.T)):
                x = features[is_observed, j] / 2
                usual = ndimage.median_filter(x, WIDE_WINDOW, mode="mirror")
                distances[is_observed, j] = np.abs(x - usual)
            features = np.hstack([features, distances])
        ranks = stats.rankdata(features, axis=0, nan_policy="omit")
        scores = special.ndtri(ranks / (np.count_nonzero(ranks > 0, axis=0) + 1))
        bounds, zeros = pilot.bounds(len(data)), np.zeros(len(pilot.levels))
        columns = [
            ColumnSums.of(z, zeros, bounds, unit) for z, unit in zip(scores.T, noise_scales(scores))
        ]
        return cls(bounds, columns, np.ones(len(columns)))

    def column(self, j: int) -> Self:
        """The candidates of one column, which merges the pilot's segments in its own order."""
        return replace(self, columns=self.columns[j : j + 1], variances=self.variances[j : j + 1])

    def choose(self, charge: float, stance: Stance) -> tuple[Verdict, IntArray]:
        """Compare the candidates. Return the verdict and the winner's changes."""
        stages, path = self._path()
        # Merging raises the deviance, so a candidate that has lost more than all charges is out.
        is_alone = len(self.columns) == 1 and not stance.charges_levels and not path.shredded[0]
        patience = charge * len(stages) if is_alone else np.inf
        n_rows = int(self.bounds[-1])
        charges = noise_charges(n_rows, stance.slow_charge)
        tables = [sums.fit(charges, stages, len(path.counts), patience) for sums in self.columns]
        noise = NoiseFit.of_columns(tables)
        if len(self.columns) == 1 and len(stages) and noise.share.any():
            path = _without_fading_jumps(path, noise, n_rows, charge)
        verdict = compare(path, noise, self.variances, n_rows, charge, stance)
        return verdict, self.bounds[1:-1][stages > verdict.winner]

    def surcharge_of_pilot(self, charge: float) -> float:
        """What the pilot itself pays for small and close changes."""
        n_rows, path = int(self.bounds[-1]), Path(*(field[:1] for field in self._path()[1]))
        charges = noise_charges(n_rows, FOR_STEPS.slow_charge)
        noise = NoiseFit.of_columns([sums.fit(charges) for sums in self.columns])
        return float(surcharges(path, noise, self.variances, n_rows, charge)[0])

    def _path(self) -> tuple[IntArray, Path]:
        means = np.array([each.means for each in self.columns]).T / np.sqrt(self.variances)
        weights = np.array([each.weights for each in self.columns]).T
        stages, table = nested_path(
            means.copy(), weights.copy(), self.bounds, MARGIN, LONGEST_SPIKE, _LEAST_STEP
        )
        return stages, Path(*table)


def _without_fading_jumps(path: Path, noise: NoiseFit, n_rows: int, charge: float) -> Path:
    """Rule out the candidates whose changes are jumps that the noise soon forgets.

    Heavy-tailed noise is full of those, and the normal likelihood rewards a change at each. Where
    segments are long beside the memory, a real change also shows in their means.
    """
    memories = n_rows / (path.counts + 1) * (1 - noise.persistence[:, 0])
    needed = charge * noise.long_run[:, 0] * (memories / (memories + _TELLING_MEMORIES)) ** 2
    is_out = (noise.share[:, 0] > 0) & (path.highest < needed)
    return path._replace(lowest=np.where(is_out, np.inf, path.lowest))


def row_scale_of(data: SeriesData, j: int) -> FloatArray | None:
    """The relative scale of each row of one column, if the rows differ."""
    return None if data.row_scale is None else data.row_scale[:, j]
