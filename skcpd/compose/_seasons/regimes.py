"""How a season of a given shape runs through a series: its size, its timing, and their changes."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from skcpd._numerics.conventions import CERTAIN_Z, OUTLIER, RARE
from skcpd._numerics.tails import discrete_tail
from skcpd._seasons import Phases
from skcpd._typing import FloatArray, IntArray
from skcpd.compose._seasons.gain import SHORTEST_REGIME, Cells, Course
from skcpd.compose._seasons.season import SeasonChange

# The size is measured per cycle. Fewer cycles than this range are halved, and more are grouped.
_FEWEST_CELLS, _MOST_CELLS = 16, 512
_NOTABLE = 0.1  # a season that changes by less of itself is fitted so, but not reported


class Sizes(NamedTuple):
    """The size of the season at each row is ``values`` plus ``per_level`` times the level."""

    values: FloatArray | float = 1.0
    per_level: float = 0.0
    n_parameters: int = 0

    def at(self, level: FloatArray) -> FloatArray | float:
        return (
            np.maximum(self.values + self.per_level * level, 0) if self.per_level else self.values
        )


class Regimes(NamedTuple):
    """The stretches between the steps in a season's size or timing."""

    starts: IntArray = np.zeros(1, dtype=np.int64)  # among the observed rows
    delays: FloatArray = np.zeros(1)  # in usual steps
    changes: tuple[SeasonChange, ...] = ()

    def delay_of_rows(self, n_rows: int) -> FloatArray | float:
        if not np.ptp(self.delays):
            return float(self.delays[0])
        return np.repeat(self.delays, np.diff(self.starts, append=n_rows))


class Run(NamedTuple):
    """A season without its level, and the pattern that it should follow, in units of the noise."""

    rows: IntArray
    target: FloatArray
    level: FloatArray
    shapes: list[FloatArray]
    phases: list[Phases]  # without any delay
    lengths: list[float]  # of each cycle in rows

    def pattern(
        self, rows: slice, delay: FloatArray | float, of_slopes: bool = False
    ) -> FloatArray:
        """The season at a size of 1 or, if asked, how much that falls for each row of delay."""
        total = np.zeros(len(self.rows[rows]))
        for shape, phases, length in zip(self.shapes, self.phases, self.lengths):
            pace = len(shape) / length
            if of_slopes:
                shape = (np.roll(shape, 1) - np.roll(shape, -1)) * (pace / 2)
            if np.any(delay) or rows != slice(None):
                phases = Phases(phases.positions[rows] - delay * pace, len(shape))
            total += phases.read(shape)
        return total

    def best_delay(self, rows: slice, usual: float, charge: float) -> float:
        """The delay of the shortest cycle in those rows, if it clearly is not the usual one."""
        shape, target = self.shapes[0], self.target[rows]
        phases = Phases(self.phases[0].positions[rows], len(shape))
        pace = len(shape) / self.lengths[0]
        products = fft.irfft(fft.rfft(phases.totals(target)) * np.conj(fft.rfft(shape)), len(shape))
        before, top, after = np.take(products, products.argmax() + np.arange(-1, 2), mode="wrap")
        peak = (products.argmax() + (after - before) / (2 * (2 * top - before - after) or 1)) / pace
        half = self.lengths[0] / 2
        delay = usual + (peak - usual + half) % self.lengths[0] - half
        options = [usual, float(round(delay)), delay]
        savings = [self.fit(rows, each)[1] - k * charge for k, each in enumerate(options)]
        return options[int(np.argmax(savings))]

    def fit(self, rows: slice, delay: float) -> tuple[float, float]:
        """The size that fits those rows, and what it saves."""
        pattern = self.pattern(rows, delay)
        product, squares = max(float(pattern @ self.target[rows]), 0), float(pattern @ pattern) or 1
        return product / squares, product**2 / squares


def follow(run: Run, regimes: Regimes, may_step: bool) -> tuple[Regimes, Sizes]:
    """Find the regimes and the sizes anew, from the timing that the earlier regimes had."""
    n, every = len(run.rows), slice(None)
    delays, charge = regimes.delay_of_rows(n), math.log(n)
    pattern, times = run.pattern(every, delays), run.rows / (run.rows[-1] + 1)
    # The limit clips outliers, and leaves room for a season that doubles or changes its sign.
    reach = OUTLIER + 2 * max(np.abs(shape).max() for shape in run.shapes)
    run = run._replace(target=pattern + (run.target - pattern).clip(-reach, reach))
    span, length = run.rows[-1] + 1 - run.rows[0], run.lengths[0]
    width = (
        length / 2
        if span < _FEWEST_CELLS * length
        else length * math.ceil(span / length / _MOST_CELLS)
    )
    starts = np.unique(
        run.rows.searchsorted(np.arange(run.rows[0], run.rows[-1] - width / 2, width))
    )
    cells = Cells.of(starts, pattern, run.target, times, run.level)
    course = Course.of(cells, charge, bool(np.ptp(run.level)))
    timing = Cells.of(
        starts, run.pattern(every, delays, True), run.target - pattern, times, run.level
    )
    if np.ndim(delays):
        timing = timing._replace(values=timing.values + np.take(delays, starts))
    moves = Course.of(timing, charge, False)
    distances = np.abs(moves.steps[:, None] - course.steps).min(axis=1, initial=SHORTEST_REGIME)
    steps = np.union1d(course.steps, moves.steps[distances >= SHORTEST_REGIME])
    regimes = Regimes(delays=regimes.delays[-1:] * (not may_step))
    if len(steps) and may_step:
        regimes = _regimes(run, np.append(starts, n), steps, max(course.noise, moves.noise), charge)
        pattern = run.pattern(every, regimes.delay_of_rows(n))
        starts = np.union1d(starts, regimes.starts)
        cells = Cells.of(starts, pattern, run.target, times, run.level)
    return regimes, _sizes(
        cells, course, starts.searchsorted(regimes.starts[1:]), regimes.starts, times
    )


def _sizes(
    cells: Cells, course: Course, steps: IntArray, starts: IntArray, times: FloatArray
) -> Sizes:
    n_knots, follows_level = course[:2]
    design = cells.design(n_knots, follows_level, steps)
    coefficients = cells.fit(design)[0]
    if len(coefficients) == 1:
        return Sizes(float(coefficients[0]))
    values = np.interp(times, np.linspace(0, 1, n_knots), coefficients[:n_knots])
    offsets = np.append(0, coefficients[n_knots + follows_level :].cumsum())
    values += np.repeat(offsets, np.diff(starts, append=len(times)))
    per_level = float(coefficients[n_knots]) if follows_level else 0.0
    return Sizes(values, per_level, len(coefficients) - 1 + 2 * len(steps))


def _regimes(run: Run, cells: IntArray, steps: IntArray, noise: float, charge: float) -> Regimes:
    """The regimes between those cells, each with its delay, and their first rows found exactly."""
    stretches = [slice(*each) for each in pairwise(cells[[0, *steps, -1]])]
    longest = int(np.argmax([each.stop - each.start for each in stretches]))
    delays = np.zeros(len(stretches))
    delays[longest] = run.best_delay(stretches[longest], 0.0, charge * noise)
    for k in [*range(longest + 1, len(delays)), *reversed(range(longest))]:
        usual = delays[k - 1 if k > longest else k + 1]
        delays[k] = run.best_delay(stretches[k], usual, 2 * charge * noise)
    starts, changes = [0], []
    for k, step in enumerate(steps.tolist()):
        # The sizes are measured close by, where slow growth has not yet added up.
        reach = [
            max(step - _FEWEST_CELLS, steps[k - 1] if k else 0),
            min(step + _FEWEST_CELLS, [*steps, len(cells) - 1][k + 1]),
        ]
        sides = slice(cells[reach[0]], cells[step - 1]), slice(cells[step + 1], cells[reach[1]])
        rows = slice(max(sides[0].start, starts[-1]), sides[1].stop)
        fits = [run.fit(side, delay) for side, delay in zip(sides, delays[k : k + 2])]
        before, after = (
            size * run.pattern(rows, delay) for (size, _), delay in zip(fits, delays[k : k + 2])
        )
        deviance = ((run.target[rows] - before) ** 2 - (run.target[rows] - after) ** 2).cumsum()[
            :-1
        ]
        near = slice(max(cells[step - 1] - rows.start - 1, 0), cells[step + 1] - rows.start)
        starts.append(rows.start + 1 + near.start + int(deviance[near].argmin()))
        n_before, n_after = starts[-1] - stretches[k].start, stretches[k + 1].stop - starts[-1]
        difference = np.mean((after - before) ** 2)
        largest = max(np.mean(before**2), np.mean(after**2))
        saving = float(difference * n_before * n_after / (n_before + n_after) / noise)
        pvalue = discrete_tail(saving, len(cells), SHORTEST_REGIME, 2)
        if difference > _NOTABLE**2 * largest and pvalue < RARE:
            most = max(size for size, _ in fits)
            is_there = [
                size > _NOTABLE * most and saved > CERTAIN_Z**2 * noise for size, saved in fits
            ]
            sizes = [size * (there or size == most) for (size, _), there in zip(fits, is_there)]
            spread = np.repeat(deviance / noise, np.diff(run.rows[rows]))
            position, delay = int(run.rows[starts[-1]]), float(delays[k + 1] - delays[k])
            first = int(run.rows[rows.start]) + 1
            changes.append(
                SeasonChange(
                    position, 0, (sizes[0], sizes[1]), delay, pvalue, saving, first, spread
                )
            )
    return Regimes(np.array(starts), delays, tuple(changes))
