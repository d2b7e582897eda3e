"""The segment model of CAPA: a baseline, and episodes with a mean and a spread of their own."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from skcpd._numerics.segments import named_columns, segment_means, segment_variances
from skcpd._numerics.standardize import standardize
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base import Evidence, LevelModel, Segmentation, SeriesData
from skcpd.offline._episodes.search import SPREAD_CHARGE, Found, Objective

_FALSE_COLUMN_RATE = 0.01  # for each episode
_WORTH_MENTION = 1.1


class Moments(NamedTuple):
    """The moments of each segment (rows) and column. They are 0 outside the episodes."""

    sizes: FloatArray
    mean: FloatArray
    variance: FloatArray

    @classmethod
    def of(cls, z: FloatArray, bounds: IntArray, is_inside: BoolArray) -> Self:
        """``z`` has the rows inside the episodes alone."""
        moments, chosen = np.zeros((3, len(bounds) - 1, z.shape[1])), is_inside[bounds[:-1]]
        if chosen.any():
            own = np.append(0, np.diff(bounds)[chosen].cumsum())
            sizes = np.add.reduceat(~np.isnan(z), own[:-1], axis=0, dtype=np.float64)
            moments[:, chosen] = sizes, segment_means(z, own), segment_variances(z, own)
        return cls(*np.nan_to_num(moments))

    def savings(self, least_variances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What a mean of its own saves, and what a variance saves on top of that."""
        fitted = np.maximum(self.variance, least_variances)
        by_spread = self.variance - np.log(fitted) - self.variance / fitted
        return self.sizes * self.mean**2, self.sizes * by_spread


@dataclass(frozen=True, eq=False, kw_only=True)
class EpisodeSegmentation(Segmentation):
    """The arrays have a row for each segment, but for ``is_outlier``."""

    is_episode: BoolArray
    is_affected: BoolArray  # for each column
    moments: Moments  # of the scores
    plain_moments: Moments  # of the values without outliers, in scales from the baseline
    is_outlier: BoolArray
    saving: float


@dataclass(frozen=True, eq=False, kw_only=True)
class EpisodeModel(LevelModel):
    """The segment model of CAPA, which judges the scores of ``objective``."""

    objective: Objective
    n_refits = 0
    fits_distribution = True

    @property
    def resists_outliers(self) -> bool:
        return True

    def own_penalty(self) -> tuple[float, str, float | FloatArray]:
        own = self.objective
        reason = f"The threshold for {own.n_rows} rows"
        if (largest := own.factors.max()) > _WORTH_MENTION:
            amount = f"up to {largest:.3g}" if len(own.scale) > 1 else f"{largest:.3g}"
            reason += f", raised {amount} times for dependence"
        if len(own.scale) > 1 and not own.is_plain:
            reason += ". Each column that takes part pays some of it"
        phi = np.array([each.phi for each in own.dependence])
        return own.penalty, f"{reason}.", phi if len(phi) > 1 else phi.item()

    def _scores(self, data: SeriesData, scale: FloatArray) -> FloatArray:
        return self.objective.scores(data.values) * (self.objective.scale / scale)

    def segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        return self.episodes(data, self.objective.optimum(self._scores(data, scale), penalty))

    def episodes(self, data: SeriesData, found: Found) -> Segmentation:
        """The optimum, with the stretches that touch joined."""
        own, z = self.objective, found.scores
        is_inside, is_outlier = found.is_inside(), own.far_values(data.values) | found.is_outlier
        bounds = self._joined(z, np.union1d(found.stretches, [0, len(z)]), is_inside)
        moments, is_episode = Moments.of(z[is_inside], bounds, is_inside), is_inside[bounds[:-1]]
        is_affected = self._affected(moments) & is_episode[:, None]
        values = np.where(is_outlier[is_inside], np.nan, data.values[is_inside])
        offsets = standardize(values, own.levels, own.scale, clip=True)
        plain = Moments.of(offsets, bounds, is_inside)
        levels = own.levels + own.scale * plain.mean * is_affected
        return EpisodeSegmentation(
            bounds[1:-1],
            levels,
            parameters={"is_episode": is_episode},
            is_episode=is_episode,
            is_affected=is_affected,
            moments=moments,
            plain_moments=plain,
            is_outlier=is_outlier,
            saving=found.saving,
        )

    def _joined(self, z: FloatArray, bounds: IntArray, is_inside: BoolArray) -> IntArray:
        """One episode that swells and fades is fitted in pieces. A swing makes two."""
        touching = np.flatnonzero(is_inside[bounds[1:-1]] & is_inside[bounds[1:-1] - 1]) + 1
        if not len(touching):
            return bounds
        moments = Moments.of(z[is_inside], bounds, is_inside)
        is_shifted = moments.mean**2 * moments.sizes > self._column_bar * moments.variance.clip(1)
        signs = np.sign(moments.mean) * is_shifted
        is_kept, longest, start = np.ones(len(bounds), bool), self.objective.max_length or len(z), 0
        for k in touching:
            start = bounds[k - 1] if is_kept[k - 1] else start
            is_kept[k] = (signs[k - 1] * signs[k] < 0).any() or bounds[k + 1] - start > longest
        return bounds[is_kept]

    @property
    def _column_bar(self) -> FloatArray:
        factors = self.objective.factors
        return factors * special.chdtri(1, _FALSE_COLUMN_RATE / len(factors))

    def _affected(self, moments: Moments) -> BoolArray:
        """The columns that are significant in a given stretch, and at least the strongest."""
        by_mean, by_spread = moments.savings(self.objective.least_variances)
        strength = (by_mean + (by_spread - SPREAD_CHARGE).clip(0)) / self._column_bar
        return (strength >= strength.max(axis=1, keepdims=True).clip(None, 1)) & (moments.sizes > 0)

    def table(self, data: SeriesData, result: EpisodeSegmentation) -> pd.DataFrame:
        """The table for ``episodes_``."""
        own, bounds, chosen = self.objective, result.bounds(len(data)), result.is_episode
        start, end = data.positions(bounds[:-1][chosen]), data.positions(bounds[1:][chosen] - 1) + 1
        table: dict[str, Any] = {"start": start, "end": end, "length": end - start}
        if data.index is not None:
            table["start_time"] = data.index[start].to_flat_index()
            table["end_time"] = data.index[end - 1].to_flat_index()
        moments, is_affected = result.moments, result.is_affected[chosen]
        by_mean, by_spread = (
            (each[chosen] / own.factors * is_affected).sum(axis=1)
            for each in moments.savings(own.least_variances)
        )
        counts, means, variances = (each[chosen] for each in result.plain_moments)
        sizes, ratios = np.where(counts > 0, [own.scale * means, np.sqrt(variances)], np.nan)
        table["kind"] = np.where(by_spread > by_mean, "spread", "mean").astype(object)
        table |= named_columns("size", sizes, data.column_names)
        table |= named_columns("spread_ratio", ratios, data.column_names)
        table["saving"] = by_mean + by_spread
        if data.n_columns > 1:
            names = data.column_names if data.names is None else data.names
            lists = [[names[j] for j in np.flatnonzero(row)] for row in is_affected]
            table["columns"] = pd.Series(lists, dtype=object)
        return pd.DataFrame(table)

    def moved_columns(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        """At each edge, the columns of the episodes that it bounds."""
        if not isinstance(result, EpisodeSegmentation):
            return super().moved_columns(data, result, scale)
        return result.is_affected[:-1] | result.is_affected[1:]

    def outliers(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> BoolArray | None:
        if not isinstance(result, EpisodeSegmentation):
            return None
        return (result.is_outlier[:, 0] if data.n_columns == 1 else result.is_outlier).copy()

    def tested_kinds(self, result: Segmentation) -> tuple[str, ...]:
        return ("level", "spread")

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        """Compare the normal likelihood of the scores under the two segments at each edge.

        Segments that are no episodes, as after ``ChangeFilter`` has merged some, count as levels.
        """
        if not isinstance(result, EpisodeSegmentation):
            yield from super().evidence(data, result, scale)
            return
        own, bounds = self.objective, result.bounds(len(data))
        z = np.where(result.is_outlier, np.nan, self._scores(data, scale))
        by_spread = result.moments.savings(own.least_variances)[1]
        means = np.where(result.is_affected, result.moments.mean, 0)
        has_spread = result.is_affected & (by_spread > SPREAD_CHARGE)
        variances = np.where(has_spread, result.moments.variance.clip(own.least_variances), 1)
        for k in range(len(result.change_points)):
            start, split, stop = bounds[k : k + 3]
            before, after = (
                (z[start:stop] - means[side]) ** 2 / variances[side] + np.log(variances[side])
                for side in (k, k + 1)
            )
            deviance = np.nansum((before - after) / own.factors, axis=1).cumsum()
            # Without the edge, the rows of the shorter side would join the other.
            saving = min(deviance[-1], 0) - deviance[split - start - 1]
            yield Evidence(max(float(saving), 0), start + 1, deviance[:-1])
