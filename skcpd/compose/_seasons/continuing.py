"""The learned season at appended rows. Nothing is refitted, so earlier rows stay as they were."""

from dataclasses import replace

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import SAMPLE_ROWS
from skcpd._seasons import Clock
from skcpd._typing import FloatArray, IntArray
from skcpd.compose._seasons.column_fit import QUIETEST
from skcpd.compose._seasons.season import Season
from skcpd.compose._seasons.step import SeasonStep, held_from, readings_of


def continued(
    step: SeasonStep, seasons: list[Season], training: SeriesData, data: SeriesData
) -> SeasonStep:
    """The training series' step, extended to a series that begins with it."""
    clock, rows = Clock.of(data, training), np.arange(training.n_samples, data.n_samples)
    later = np.zeros((len(rows), len(seasons)))
    for j, season in enumerate(seasons):
        if season.cycles:
            later[:, j] = _pattern(season, clock, rows) * _gain(season, clock, data.column(j), rows)
    step = replace(step, seasonal=np.vstack([step.seasonal, later]))
    for j, season in enumerate(seasons):
        learned = training.column(j)
        if season.cycles and step.factors is None and readings_of(learned) is not learned:
            column = data.column(j)
            is_new = np.diff(column.values[:, 0], prepend=np.nan) != 0
            held = held_from(column.positions()[is_new], step.seasonal[:, j])
            step.seasonal[rows, j] = held[rows]
    season, observed = seasons[0], data.positions()[len(training) :]
    if step.factors is not None:
        # A rate's factor rises with the pattern, as the end of the training series shows.
        last = training.positions()[-SAMPLE_ROWS:]
        heights, firsts = np.unique(_pattern(season, clock, last[::-1]), return_index=True)
        factors = np.interp(
            _pattern(season, clock, rows), heights, step.factors[last[::-1][firsts], 0]
        )
        factors = np.append(step.factors, factors)
        return replace(step, factors=factors[:, None], weights=factors[data.positions()])
    if step.weights is not None and season.variances is not None:
        effects = (1 + season.gain.per_level * _pattern(season, clock, observed)) ** 2
        variances = season.cycles[0].phases(clock, observed).read(season.variances)
        return replace(step, weights=np.append(step.weights, effects.clip(QUIETEST**2) / variances))
    return step


def _pattern(season: Season, clock: Clock, rows: IntArray) -> FloatArray:
    return np.sum([cycle.phases(clock, rows).read(cycle.shape) for cycle in season.cycles], axis=0)


def _gain(season: Season, clock: Clock, column: SeriesData, rows: IntArray) -> FloatArray | float:
    """The last size. If it follows the level, that is the mean of the cycle up to each row."""
    values, per_level, centre = season.gain
    if not per_level:
        return float(values[-1])
    stops = column.positions().searchsorted(rows, "right")
    starts = (stops - clock.rows_per_cycle(season.cycles[0].period)).clip(0)
    sums = np.append(0, (column.values[:, 0] - centre).cumsum())
    return (values[-1] + per_level * (sums[stops] - sums[starts]) / (stops - starts)).clip(0)
