"""The season of one column, fitted in turn with its trend until both settle.

The column is a trend with changes, plus a size times the sum of some cycles, plus noise. The
objective is Schwarz's criterion, in which changes, harmonics and edges all pay their way.
"""

import copy
import math
from collections.abc import Callable, Collection
from itertools import compress
from typing import Self

import numpy as np
from scipy import ndimage

from skcpd._input import SeriesData
from skcpd._numerics.conventions import (
    CERTAIN_Z,
    CLIP,
    FEWEST_ROWS,
    MOST_ROUNDS,
    OUTLIER,
    RARE,
    SIGNIFICANT_Z,
)
from skcpd._numerics.dependence import lag1_correlation
from skcpd._numerics.sampling import middle_of, sample_of
from skcpd._seasons import CALENDAR, Clock, Cycle, Period, Phases, robust_scale
from skcpd._typing import FloatArray
from skcpd.base import fit_residuals
from skcpd.compose._seasons.gain import Gain
from skcpd.compose._seasons.phase_noise import QUIETEST, variances_by_phase
from skcpd.compose._seasons.regimes import Regimes, Run, Sizes, follow
from skcpd.compose._seasons.season import Season
from skcpd.compose._seasons.shapes import SETTLED, Basis, joint_steps, simplest_shape
from skcpd.compose._seasons.trend import Trend, first_level, scale_of_events

_LEAST_SCALE = 1e-13  # of the column's spread; less is rounding error
_NEAR = 0.3  # scales
_PATIENCE = 2  # rounds without a better objective
_NO_WEIGHT = float(np.finfo(np.float32).eps)


class ColumnSeason:
    """Works on ``z``, which is the column's distance from its median over ``unit``."""

    def __init__(self, column: SeriesData, clock: Clock, cycles: list[Cycle]) -> None:
        self.column, self.rows, self.clock = column, column.positions(), clock
        halves = column.values[:, 0] / 2
        self.centre = 2 * float(np.median(sample_of(halves)))
        distances = halves - self.centre / 2
        half_unit = float(np.quantile(np.abs(sample_of(distances)), 1 - RARE / 2, method="lower"))
        self.unit = min(2 * (half_unit or float(np.abs(distances).max()) or 1), np.finfo(float).max)
        with np.errstate(over="ignore"):
            self.z = (distances / self.unit * 2).clip(-1 / _LEAST_SCALE, 1 / _LEAST_SCALE)
        self._scale = scale_of_events(self.z)
        self.regimes, self.sizes = Regimes(), Sizes()
        self.variances: FloatArray | None = None
        self.bases: list[Basis] = []
        self._courses: dict[Period, tuple[FloatArray, float, int]] = {}
        self.is_free = self.is_unnamed = np.zeros(len(cycles), dtype=bool)
        self.trend, self.slope = Trend(self.rows, self.rows[:0], np.zeros(1)), 0.0
        self.gain: FloatArray | float = 1.0
        self._place([each._replace(shape=each.shape / self.unit) for each in cycles])

    @classmethod
    def fitted(
        cls, column: SeriesData, clock: Clock, periods: list[Period], are_found: bool
    ) -> Self:
        """Fit the cycles of those periods. If they were found, their lengths may be refined."""
        fit = cls(column, clock, [Cycle.flat(each, clock) for each in periods])
        lengths = np.array([clock.in_rows(each) for each in periods])
        divides = (lengths[:, None] / lengths).round(6) % 1 == 0
        fit.is_unnamed = np.array([are_found and each not in CALENDAR for each in periods], bool)
        # A multiple of another period is as exact as that.
        fit.is_free = fit.is_unnamed & ((divides | divides.T).sum(axis=1) == 1)
        if not periods:
            fit.find_trend()
            return fit
        best = fit.settled(may_slope=True)
        if best.has_recurring_steps():
            # They may trace a season whose size has changed, so that is fitted before them.
            sized = copy.copy(fit)
            for _ in range(MOST_ROUNDS // 2):
                sized.start(may_slope=True)
                sized.follow(is_learning=True)
            best = min(best, sized.settled(may_slope=True), key=cls.objective)
        has_few_cycles = len(column) < FEWEST_ROWS * clock.in_rows(periods[-1])
        if best.has_recurring_steps() or (has_few_cycles and len(best.trend.changes)):
            # Over few cycles, a slope, steps and a sawtooth can stand in for each other.
            others = [best.settled(may_slope=True), fit.settled(may_slope=False)]
            best = min(best, *others, key=cls.objective)
        return best

    def settled(self, may_slope: bool) -> Self:
        """Start from these shapes, and fit each part in turn until the objective settles."""
        fit, is_near, n_fruitless = copy.copy(self), False, 0
        fit.start(may_slope)
        best, least = fit, np.inf
        for count in range(MOST_ROUNDS + MOST_ROUNDS // 2):
            before = fit.find_trend()
            if is_best := (objective := fit.objective()) < least:
                best, least = copy.copy(fit), objective
            if (n_fruitless := 0 if is_best else n_fruitless + is_near) > _PATIENCE:
                break
            fit.fit_shapes()
            # Until the shapes are near, their errors would pass for a size or a noise that varies.
            if is_near := is_near or fit.distance_from(before) < _NEAR or count == MOST_ROUNDS // 2:
                fit.follow(is_learning=True)
                errors, variances = fit.adjusted - fit.level, fit.variances
                fit.variances = variances_by_phase(
                    errors / fit.scale_of(errors), fit.cycles[0], fit.phases[0], fit.clock
                )
                if fit.distance_from(before) < SETTLED and (variances is None) == (
                    fit.variances is None
                ):
                    return min(fit, best, key=type(self).objective)
        return best

    def start(self, may_slope: bool) -> None:
        """Fit each shape around a level that needs no search. Across gaps, that needs the shape."""
        self.bases = [Basis.flat(len(each.shape)) for each in self.cycles]
        for k in range(len(self.cycles)):
            ticks, length, window = self._course_of(self.cycles[k].period)
            jumps = self._lone_jumps(ticks, length)
            for _ in range(MOST_ROUNDS // 2):
                before, period = self.seasonal, self.cycles[k].period
                level, self.slope = first_level(
                    self.adjusted - jumps, self.rows, ticks, length, window, may_slope
                )
                self.level = level + jumps
                self.choose_shape(k, is_start=True)
                if self.is_free[k]:
                    self._refine_period(k, lambda x: x)
                is_exact = period == self.cycles[k].period and np.ptp(np.diff(ticks)) == 0
                if is_exact or self.distance_from(before) < SETTLED:
                    break

    def has_recurring_steps(self) -> bool:
        """Whether most of the trend's steps come back a cycle or two later."""
        recurs = [self.trend.recurs(*self._course_of(each.period)[:2]) for each in self.cycles]
        return 2 * int(np.any(recurs, axis=0).sum()) > len(self.trend.steps)

    def _lone_jumps(self, ticks: FloatArray, length: float) -> FloatArray | float:
        """The running sum of the steps that are no part of that cycle."""
        if not len(self.trend.steps):
            return 0.0
        return self.trend.jumps(self.trend.steps * ~self.trend.recurs(ticks, length))

    def _course_of(self, period: Period) -> tuple[FloatArray, float, int]:
        """The ticks of the rows, which never go back, and the ticks and the rows in a cycle."""
        if period not in self._courses:
            ticks = np.maximum.accumulate(self.clock.ticks(period.unit)[self.rows])
            self._courses[period] = ticks, period.length, self.clock.rows_per_cycle(period)
        return self._courses[period]

    def _place(self, cycles: list[Cycle]) -> None:
        """Work out the phases of the rows, after a period or a delay has changed."""
        delays = self.regimes.delay_of_rows(len(self.z))
        self.cycles = cycles
        self.plain = [each.phases(self.clock, self.column.rows) for each in cycles]
        self.phases = self.plain
        if np.any(delays):
            self.phases = [each.phases(self.clock, self.column.rows, delays) for each in cycles]
        self._reshape([each.shape for each in cycles])

    def _reshape(self, shapes: list[FloatArray]) -> None:
        self.cycles = [each._replace(shape=shape) for each, shape in zip(self.cycles, shapes)]
        parts = list(map(Phases.read, self.phases, shapes)) or [np.zeros(len(self.z))]
        self.pattern = sum(parts[1:], parts[0])

    @property
    def seasonal(self) -> FloatArray:
        return self.gain * self.pattern if np.ndim(self.gain) or self.gain != 1 else self.pattern

    @property
    def adjusted(self) -> FloatArray:
        return self.z - self.seasonal

    def scale_of(self, errors: FloatArray) -> float:
        """The root mean square without outliers, which holds where many phases have no noise."""
        sizes = np.abs(sample_of(errors))
        reach = OUTLIER * max(robust_scale(errors), float(np.quantile(sizes, 0.9)) / 2)
        return max(float(np.sqrt(np.mean(np.minimum(sizes, reach) ** 2))), _LEAST_SCALE)

    def find_trend(self) -> FloatArray:
        """Fit the trend under the season, and return that season."""
        season = self.seasonal
        self.trend = Trend.of(self.column, self.z - season, self.weights(), self.slope, self._scale)
        self.level, self.slope = self.trend.level, self.trend.slope
        return season

    def distance_from(self, season: FloatArray) -> float:
        """How far the season has moved from an earlier one, in scales."""
        moves = sample_of(self.seasonal) - sample_of(season)
        return float(np.std(moves)) / self.scale_of(self.adjusted - self.level)

    def fit_shapes(self) -> None:
        for k in range(len(self.cycles)):
            self.choose_shape(k)
        self._fit_with_trend()
        for k in np.flatnonzero(self.is_free).tolist():
            self._refine_period(k, self.trend.without_lines)

    def choose_shape(self, k: int, is_start: bool = False) -> None:
        """Give a cycle the simplest shape that fits what the level and the others leave.

        What a first level leaves is no noise yet, so the start goes by the differences alone.
        """
        cycle, phases, errors = self.cycles[k], self.phases[k], self.adjusted - self.level
        gain, moves = self.gain, np.zeros(phases.n_bins)
        weights = phases.totals(np.square(gain)) if np.ndim(gain) else phases.counts * gain**2
        if np.ndim(gain):  # else the rows where the season is large would pass for outliers
            moves = phases.totals(gain * errors) / np.maximum(weights, _NO_WEIGHT)
        left = phases.without_outliers(
            errors - gain * phases.read(moves) if moves.any() else errors
        )
        moves += phases.totals(gain * left) / np.maximum(weights, _NO_WEIGHT)
        left = errors - gain * phases.read(moves)
        scale, phi = self._noise(
            np.diff(left, prepend=left[0]) / 2**0.5 if is_start else left, phases
        )
        if self.variances is not None:  # a detail of the shape must stand out in the noisiest phase
            scale *= math.sqrt(self.variances.max())
        means, length = phases.filled(cycle.shape + moves) / scale, self.clock.in_rows(cycle.period)
        shape, basis = simplest_shape(means, cycle, phases, weights, phi, length)
        shape = scale * (shape - shape @ phases.counts / len(errors))
        self.bases = [*self.bases[:k], basis, *self.bases[k + 1 :]]
        self._reshape([shape if each is cycle else each.shape for each in self.cycles])

    def _noise(self, errors: FloatArray, phases: Phases) -> tuple[float, float]:
        """The scale and the autocorrelation of residuals around the mean of each phase."""
        scale, n = self.scale_of(errors), len(errors)
        phi = lag1_correlation(errors[middle_of(n)].clip(-CLIP * scale, CLIP * scale))
        n_free = max(n - int(np.count_nonzero(phases.counts)), n / 2)
        return scale * math.sqrt(n / n_free), min(max(phi, 0), 1 - 1 / n)

    def _fit_with_trend(self) -> None:
        errors = self.adjusted - self.level
        scale = self.scale_of(errors)
        kept = self.phases[-1].without_outliers(errors) / scale
        steps = joint_steps(
            self.trend.without_lines(kept),
            self.phases,
            self.bases,
            self.gain,
            self.trend.without_lines,
        )
        centred = (step - step @ each.counts / len(kept) for step, each in zip(steps, self.phases))
        before = self.pattern
        self._reshape([each.shape + scale * step for each, step in zip(self.cycles, centred)])
        self.level = self.level + self.trend.lines(
            scale * kept - self.gain * (self.pattern - before)
        )

    def _refine_period(self, k: int, without_trend: Callable[[FloatArray], FloatArray]) -> None:
        """One Gauss-Newton step for a period. It is whole unless it clearly is not."""
        (period, origin, shape, _), phases = self.cycles[k], self.phases[k]
        errors = self.adjusted - self.level
        lengths = np.diff(self.regimes.starts, append=len(self.z))
        scale = self.scale_of(errors)
        middles = np.add.reduceat(phases.positions, self.regimes.starts) / lengths
        slopes = self.gain * phases.read(np.roll(shape, -1) - np.roll(shape, 1)) / (2 * scale)
        effects = without_trend(slopes * (phases.positions - np.repeat(middles, lengths)))
        if not (information := float(effects @ effects)):
            return
        stretch = float(effects @ (errors / scale).clip(-OUTLIER, OUTLIER)) / information
        error = SIGNIFICANT_Z * information**-0.5
        n_rows = self.clock.in_rows(period) / (1 + stretch)
        if abs(stretch) < error or abs(stretch) * np.ptp(phases.positions) > len(shape) / 2:
            return
        is_whole = abs(round(n_rows) / n_rows - 1) < CERTAIN_Z * information**-0.5
        flat = Cycle.flat(
            self.clock.from_rows(max(round(n_rows) if is_whole else n_rows, 2)), self.clock
        )
        if flat.period.unit == period.unit and flat.period != period:
            # The middle of the series keeps its phase.
            turns = (
                np.mean(phases.positions) / len(shape) * (period.length / flat.period.length - 1)
            )
            grid = Phases(
                (np.arange(len(flat.shape)) / len(flat.shape) - turns) * len(shape), len(shape)
            )
            cycle = flat._replace(origin=origin, shape=grid.read(shape))
            self.variances = None  # they are by bin, and are fitted anew
            self._place([*self.cycles[:k], cycle, *self.cycles[k + 1 :]])
            self.choose_shape(k)

    def follow(self, is_learning: bool) -> None:
        """Fit the size and the timing."""
        adjusted, lengths = self.adjusted, [self.clock.in_rows(each.period) for each in self.cycles]
        scale = self.scale_of(adjusted - self.level)
        if not np.any([np.ptp(each.shape) for each in self.cycles]):
            return
        # Where the season has stopped or grown, the trend's steps may have taken up the difference.
        cycle = self._course_of(self.cycles[0].period)
        jumps = self._lone_jumps(*cycle[:2])
        level = jumps + first_level(adjusted - jumps, self.rows, *cycle, may_slope=True)[0]
        # That level takes up the slow part of a longer cycle, so only the rest shows its size.
        shapes, target = [each.shape / scale for each in self.cycles], self.z - level
        target /= scale
        for k, shape in enumerate(shapes[1:], 1):
            width = max(round(len(shape) * lengths[0] / lengths[k]), 1)
            slow = ndimage.uniform_filter1d(shape, width, mode="wrap")
            shapes[k] = shape - slow
            target -= self.gain * self.phases[k].read(slow)
        run = Run(self.rows, target, level, shapes, self.plain, lengths)
        earlier = self.regimes
        self.regimes, self.sizes = follow(run, earlier, self.may_step)
        if is_learning and not self.sizes.n_parameters:  # the shapes hold a size that is constant
            self.sizes = Sizes()
        self.gain = self.sizes.at(self.trend.simplest(self.level, scale))
        if earlier.delays.any() or self.regimes.delays.any():
            self._place(self.cycles)

    @property
    def may_step(self) -> bool:
        """Edges that recur for a while, at no period that was given or known, are only steps."""
        return not any(len(each.edges) for each in compress(self.bases, self.is_unnamed))

    def weights(self) -> FloatArray | None:
        """How much each row tells of the level, if the noise follows the phase."""
        if self.variances is None:
            return None
        effects = np.maximum((1 + self.sizes.per_level * self.pattern) ** 2, QUIETEST**2)
        return effects / self.phases[0].read(self.variances)

    @property
    def n_parameters(self) -> int:
        return sum(each.n_parameters for each in self.bases) + self.sizes.n_parameters

    def savings(self) -> list[float]:
        """What each cycle saves beyond its charges, of what the trend could not take up."""
        scale, log_n, savings = self.scale_of(self.adjusted - self.level), math.log(len(self.z)), []
        for cycle, phases, basis in zip(self.cycles, self.phases, self.bases):
            own = self.trend.without_lines(self.gain * phases.read(cycle.shape / scale))
            savings.append(min(basis.saved, float(own @ own) - basis.n_parameters * log_n))
        return savings

    def is_better_than(self, other: Self, margin: float = 0.0) -> bool:
        """Compare by the objective. The cycles that both have cost both the same."""
        shared = {each.period for each in self.cycles} & {each.period for each in other.cycles}
        return self.objective(shared) + margin < other.objective(shared)

    def objective(self, free_of_charge: Collection[Period] = ()) -> float:
        """Schwarz's criterion, with the dependent noise that fits the residuals best."""
        n, errors = len(self.z), self.adjusted - self.level
        scales = (
            np.ones(1) if self.variances is None else self.phases[0].read(self.variances) ** 0.5
        )
        errors *= np.exp(np.log(scales).mean()) / scales
        scale, n_changes = self.scale_of(errors), len(self.trend.changes)
        z, bounds = (errors / scale).clip(-OUTLIER, OUTLIER), np.array([0, *self.trend.changes, n])
        deviance = fit_residuals(z[:, None], bounds).deviance[0] + 2 * n * math.log(scale)
        n_outliers = np.count_nonzero(np.abs(z) == OUTLIER)
        count = self.sizes.n_parameters + 2 * n_changes + n_outliers
        for cycle, phases, basis in zip(self.cycles, self.phases, self.bases):
            if cycle.period not in free_of_charge:
                count += cycle.period not in CALENDAR
                deviance += basis.n_parameters * phases.charge
        return float(deviance) + count * math.log(n) + self.surcharge

    @property
    def surcharge(self) -> float:
        """The extra charge that keeps a few evenly spaced steps from passing for a season.

        A cycle off the calendar gives back what its edges save over harmonics alone, unless it is
        a multiple of a stronger cycle.
        """
        bases = self.bases
        supports = np.maximum.accumulate([0, *(each.saved for each in self.bases)])
        is_doubtful = self.is_free | (
            self.is_unnamed & (supports[:-1] < [each.saved_by_edges for each in bases])
        )
        return sum(each.saved_by_edges for each in compress(bases, is_doubtful))

    def season(self) -> Season:
        """What later data starts from: the last size and the last timing."""
        delay, last = self.regimes.delays[-1], np.ravel(self.sizes.values)[-1:]
        cycles = tuple(
            each._replace(
                shape=each.shape * self.unit,
                origin=each.origin + delay * each.period.length / self.clock.in_rows(each.period),
            )
            for each in self.cycles
        )
        gain = Gain(last, self.sizes.per_level / self.unit, self.centre)
        return Season(cycles, gain, self.n_parameters, self.variances)

    def values(self) -> FloatArray:
        """The season at every row of the input, in the data's units."""
        if self.column.rows is None:
            return self.unit * self.gain * self.pattern
        before = (self.rows.searchsorted(np.arange(self.clock.n_samples), "right") - 1).clip(0)
        gain, delays = (
            np.take(each, before) if np.ndim(each) else each
            for each in (self.gain, self.regimes.delay_of_rows(len(self.z)))
        )
        parts = (each.phases(self.clock, None, delays).read(each.shape) for each in self.cycles)
        return self.unit * gain * sum(parts, np.zeros(self.clock.n_samples))
