"""Taking a season out of a series, and putting it and its changes back into the result."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import isotonic_regression

from skcpd._input import SeriesData
from skcpd._numerics.repeats import repeated_readings
from skcpd._numerics.sampling import sample_of
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base import Evidence, Fit, Step
from skcpd.compose._seasons.column_fit import ColumnSeason
from skcpd.compose._seasons.season import SeasonChange
from skcpd.compose._wrapped import WrappedSegmentation

_KEPT_BITS = 33  # the adjusted series keeps so many bits below the season's size
_LEAST_LEVEL = 1e-3  # of the mean count


def readings_of(column: SeriesData) -> SeriesData:
    """Drop the repeats of a forward-filled column, whose values belong to an earlier phase."""
    runs = repeated_readings(column.values)
    return column.take(runs.starts) if runs else column


def _season_as_read(fit: ColumnSeason, x: FloatArray) -> FloatArray:
    """The season at every row. If ``x`` repeats the readings of the fit, it repeats with them."""
    is_held = len(fit.rows) < np.count_nonzero(~np.isnan(x))
    return held_from(fit.rows, fit.values()) if is_held else fit.values()


def held_from(readings: IntArray, season: FloatArray) -> FloatArray:
    """Repeat the season at each of those rows until the next."""
    return season[readings].repeat(np.diff(readings[1:], prepend=0, append=len(season)))


class Rates(NamedTuple):
    """The factor of the rate at some heights of the season.

    Squared error places a season well, but misjudges the small rates on which a count's
    likelihood turns. So the factors are the most likely ones that rise with the height.
    """

    heights: FloatArray
    factors: FloatArray

    @classmethod
    def of(cls, heights: FloatArray, counts: FloatArray, lengths: IntArray) -> Self:
        """Fit them to counts whose level is constant over segments of those lengths."""
        starts, order = lengths.cumsum() - lengths, heights.argsort()
        totals, shares = (np.add.reduceat(x, starts) for x in (counts, heights.clip(_LEAST_LEVEL)))
        # Half an event is Jeffreys' prior, and keeps a stretch without any from a rate of zero.
        exposures = np.repeat((totals + 1 / 2) / shares, lengths)[order]
        knots, firsts = np.unique(heights[order], return_index=True)
        events, exposures = (np.add.reduceat(x, firsts) for x in (counts[order], exposures))
        rising = isotonic_regression(events / exposures, weights=exposures).x
        blocks = np.unique(rising, return_inverse=True)[1]
        totals = np.bincount(blocks, exposures)
        factors = (np.bincount(blocks, events) + 1 / 2) / (totals + 1 / 2)
        is_end = (np.diff(blocks, prepend=-1) != 0) | (np.diff(blocks, append=-1) != 0)
        return cls(knots[is_end], factors[blocks[is_end]])


@dataclass(frozen=True, eq=False, kw_only=True)
class SeasonalSegmentation(WrappedSegmentation):
    """A result whose fitted values include ``seasonal``, the season at every row of the input.

    Its changes are those of the wrapped detector, marked in ``is_inner``, and those of the season.
    """

    seasonal: FloatArray
    is_inner: BoolArray | None = None  # None if the season has no change
    season_changes: tuple[SeasonChange | None, ...] = ()  # for each change, if the season has any

    def row_signal(self, data: SeriesData) -> FloatArray:
        return super().row_signal(data) + self.seasonal

    def _own_attributes(self, data: SeriesData) -> dict[str, Any]:
        seasonal = self.seasonal[:, 0] if self.seasonal.shape[1] == 1 else self.seasonal
        return {"seasonal_": seasonal.copy()}

    def of_each_change(self, of_inner: Any, fill: Any) -> np.ndarray:
        if self.is_inner is None:
            return np.asarray(of_inner)
        of_inner = np.asarray(of_inner)
        dtype = object if of_inner.dtype.kind in "OU" else np.result_type(of_inner, fill)
        table = np.full((len(self.is_inner), *of_inner.shape[1:]), fill, dtype)
        table[self.is_inner] = of_inner
        return table

    def _of_season_alone(self) -> list[tuple[int, SeasonChange]]:
        alone = np.flatnonzero(~self.is_inner).tolist() if self.is_inner is not None else ()
        return [(k, change) for k in alone if (change := self.season_changes[k])]

    def values_before_changes(self) -> FloatArray:
        return self.without_season()[self.change_points - 1]

    def evidence(self, of_inner: Iterable[Evidence]) -> list[Evidence]:
        found, positions = list(of_inner), self.inner_data.positions()
        for k, change in self._of_season_alone():
            first, stop = positions.searchsorted(
                [change.first, change.first + len(change.deviance)]
            )
            found.insert(
                k,
                Evidence(
                    change.saving, first, change.deviance[positions[first:stop] - change.first]
                ),
            )
        return found

    def moved_columns(self, of_inner: BoolArray) -> BoolArray:
        moved = self.of_each_change(of_inner, False)
        for k, change in self._of_season_alone():
            moved[k, change.column] = True
        return moved

    def described(self, of_inner: dict[str, Any]) -> dict[str, Any]:
        """Say of each change what kind it is, and what the season did there."""
        count = len(self.change_points)
        columns = super().described({"kind": np.full(len(self.is_kept), "level")} | of_inner)
        columns["kind"] = np.array(columns["kind"], dtype=object)
        pvalues = columns.get("pvalue", np.full(count, np.nan))
        for k, change in self._of_season_alone():
            columns["kind"][k], pvalues[k] = "season", change.pvalue
        changes = self.season_changes or (None,) * count
        return columns | {
            "season": np.array([each.what if each else "" for each in changes], dtype=object),
            "season_ratio": np.array([each.ratio if each else 1.0 for each in changes]),
            "season_delay": np.array([each.delay if each else 0.0 for each in changes]),
            "pvalue": pvalues,
        }


@dataclass(frozen=True, eq=False)
class SeasonStep(Step):
    """``seasonal`` has the season at every row of the input, for each column that has a level."""

    seasonal: FloatArray
    n_parameters: int = 0
    changes: tuple[SeasonChange, ...] = ()
    reach: int = 0  # a season's change is one with a change that lies within so many rows
    weights: FloatArray | None = None  # of the observed rows
    factors: FloatArray | None = None  # what multiplies a rate at every row, in place of a sum
    rates: Rates | None = None

    @classmethod
    def of(cls, fits: list[ColumnSeason | None], data: SeriesData) -> Self:
        """The step for the seasons of the first columns. A column without any value has None."""
        seasonal = np.column_stack(
            [
                _season_as_read(fit, x) if fit else np.zeros(data.n_samples)
                for fit, x in zip(fits, data.values.T)
            ]
        )
        found = {j: fit for j, fit in enumerate(fits) if fit and fit.cycles}
        changes = tuple(
            each._replace(column=j) for j, fit in found.items() for each in fit.regimes.changes
        )
        reach = max(
            (fit.clock.rows_per_cycle(fit.cycles[0].period) for fit in found.values()), default=0
        )
        return cls(seasonal, sum(fit.n_parameters for fit in found.values()), changes, reach)

    def of_rates(self, fit: ColumnSeason, rates: Rates | None = None) -> Self:
        """The step under which the season multiplies a rate. Later data gets the first's rates."""
        level = fit.centre + fit.unit * fit.level
        # The size over the level is taken over all rows where the season follows the level.
        ratio = np.mean(fit.gain) / np.mean(fit.column.values)
        if fit.regimes.changes and not fit.sizes.per_level:
            ratio = fit.gain / np.maximum(level, _LEAST_LEVEL * np.mean(fit.column.values))
        heights = 1 + ratio * fit.unit * fit.pattern
        rates = rates or Rates.of(heights, fit.column.values[:, 0], fit.trend.lengths)
        factors = np.interp(heights, *rates)
        spread = fit.column.spread(factors, 1.0)[:, None]
        return replace(self, factors=spread, weights=factors, rates=rates)

    def forward(self, data: SeriesData) -> SeriesData:
        if self.weights is not None:
            data = replace(
                data, weights=self.weights * (1 if data.weights is None else data.weights)
            )
        if self.factors is not None:
            return replace(data, values=data.values / self.factors[data.positions()])
        values = data.values.copy()
        values[:, : self.seasonal.shape[1]] -= (
            self.seasonal if data.rows is None else self.seasonal[data.rows]
        )
        for column, season in zip(values.T, self.seasonal.T):
            # What rounding leaves of a noiseless season would pass for noise.
            if size := np.abs(sample_of(season)).max():
                quantum = max(2.0 ** (math.floor(math.log2(size)) - _KEPT_BITS), 5e-324)
                with np.errstate(over="ignore"):
                    rounded = np.rint(column / quantum) * quantum
                np.copyto(column, rounded, where=np.isfinite(rounded))
        return replace(data, values=values)

    def backward(self, inner: Fit) -> SeasonalSegmentation:
        data, result, seasonal = inner.data, inner.result, self.seasonal
        if self.factors is not None:
            seasonal = result.row_signal(data) * (self.factors - 1)
        signal = result.fitted_values(len(data)) + (
            seasonal if data.rows is None else seasonal[data.rows]
        )
        whole = replace(SeasonalSegmentation.whole(inner, seasonal=seasonal), signal=signal)
        if not self.changes:
            return whole
        at_rows = self._by_observed_row(data, result.change_points)
        changes = np.array(sorted(at_rows), dtype=np.int64)
        segments = result.change_points.searchsorted(np.append(0, changes), "right")
        return replace(
            whole,
            change_points=changes,
            levels=result.levels[segments],
            parameters={
                name: np.asarray(each)[segments] for name, each in result.parameters.items()
            },
            is_inner=np.isin(changes, result.change_points),
            season_changes=tuple(at_rows[row] for row in changes),
        )

    def _by_observed_row(self, data: SeriesData, inner: IntArray) -> dict[int, SeasonChange | None]:
        """All the changes, each with what the season did there."""
        found: dict[int, SeasonChange | None] = dict.fromkeys(inner.tolist())
        for change in sorted(self.changes, key=lambda each: -each.saving):
            row = int(data.positions().searchsorted(change.position))
            nearest = min(found, key=lambda other: abs(other - row), default=row)
            row = nearest if abs(nearest - row) <= self.reach else row
            if 0 < row < len(data):
                found[row] = found.get(row) or change
        return found
