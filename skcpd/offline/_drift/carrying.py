"""Carrying the search of a drifting level forward over appended rows.

The noise links a segment to the one before it. But given the final changes, all that the earlier
rows say of the later ones is one parabola in the noise, from which the search goes on.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcpd._input import SeriesData
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base import NOISE_BLOCK, Carried, later_noise
from skcpd.offline._drift.model import DriftModel, DriftSegmentation, Resumption

# Before the final row, the tail keeps what the local scale and the running median look back to.
_CONTEXT = 4 * NOISE_BLOCK

# The model is public, and the steps that this module shares with it are no part of its interface.
# ruff: noqa: SLF001


@dataclass(frozen=True, eq=False)
class CarriedDrift(Carried):
    """Rows of ``resumption`` count from the tail. ``former`` has its arrays for the head."""

    resumption: Resumption
    final_row: int
    former: tuple[tuple[BoolArray, FloatArray], ...] = ()

    @classmethod
    def resuming(cls, data: SeriesData, result: DriftSegmentation) -> Self:
        whole = result.change_points, result.levels[:0], (), 0, data
        return cls(*whole, result.resumption, result.final_row).without_past()

    def without_past(self) -> Self:
        """Move to the head what the search no longer needs, in whole blocks of the local scale."""
        known, cut = self.resumption, max(self.final_row - _CONTEXT, 0) // NOISE_BLOCK * NOISE_BLOCK
        if not cut:
            return self
        past = known.is_outlier[:cut], known.charges[:cut]
        return replace(
            self.trimmed(cut),
            resumption=known._replace(
                is_outlier=known.is_outlier[cut:], charges=known.charges[cut:]
            ),
            final_row=self.final_row - cut,
            former=(*self.former, (past[0].copy(), past[1].copy()) if self.former else past),
        )

    def continued(
        self,
        model: DriftModel,
        penalty: FloatArray,
        follows_noise: bool,
        n_open: int,
        n_jobs: int | None,
    ) -> Self:
        """Search the tail. Its last ``n_open`` rows may yet be revised, and make nothing final."""
        known, data = self.resumption, self.tail
        n_known, ratio = len(known.is_outlier), np.ones(len(data))
        if known.noise_varies:
            later, n_open = later_noise(data.values, n_known, n_open)
            ratio[n_known:] = np.fmax(later[:, 0] / model.sd_of_difference(1), 1)
        is_outlier = np.zeros(len(data), dtype=bool)
        if known.window:
            is_outlier = model._far_from_median(data.values[:, 0], known.window, known.unit * ratio)
        is_outlier[:n_known] = known.is_outlier
        charges = penalty * ratio ** (2 * follows_noise)
        charges[:n_known] = known.charges
        n_settled = max(len(data) - n_open - known.window // 2, n_known)

        rows = np.flatnonzero(~is_outlier)
        y, positions = model.standardize(data.take(rows)), data.positions(rows)
        first, stop = rows.searchsorted([self.final_row, n_settled]).tolist()

        def search(part: slice, parabola: tuple[float, float]) -> tuple[IntArray, int]:
            series = y, positions, charges[rows], n_jobs, part
            return model._best_changes(*series, parabola, known.span, known.is_mirrored)

        changes, final = search(slice(first, stop), known.parabola)
        part, settled = slice(first, final + 1), changes[changes <= final]
        path = model.smooth(y[part], positions[part], settled - first, known.parabola)
        parabola = float(path.curvature[-1]), float(path.vertex[-1])
        if stop < len(rows):
            changes = np.append(settled, search(slice(final, len(rows)), parabola)[0])
        earlier = self.change_points[self.change_points <= self.n_head + self.final_row]
        known = known._replace(
            is_outlier=is_outlier[:n_settled],
            charges=charges[:n_settled],
            unsettled=(is_outlier[n_settled:], charges[n_settled:]),
            parabola=parabola,
            span=max(known.span, float(np.ptp(y[:stop]))),
        )
        changes = np.append(earlier, self.n_head + rows[changes])
        return replace(
            self, change_points=changes, resumption=known, final_row=int(rows[final])
        ).without_past()

    def result(self, model: DriftModel, data: SeriesData, penalty: FloatArray) -> DriftSegmentation:
        """The result for the whole series."""
        known = self.resumption
        settled = [
            np.concatenate(each) for each in zip(*self.former, (known.is_outlier, known.charges))
        ]
        is_outlier, charges = (np.append(*each) for each in zip(settled, known.unsettled))
        rows = np.flatnonzero(~is_outlier)
        inliers, changes = data.take(rows), self.change_points
        path = model.smooth(model.standardize(inliers), inliers.rows, rows.searchsorted(changes))
        result = model._result_of(data, rows, rows.searchsorted(changes), path)
        return DriftSegmentation(
            changes,
            result.levels,
            float(path.cost[-1] + (charges - penalty)[changes].sum()),
            result.signal,
            final_row=self.n_head + self.final_row,
            resumption=known._replace(is_outlier=settled[0], charges=settled[1]),
            is_outlier=is_outlier,
        )
