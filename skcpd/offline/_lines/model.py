"""The model of lines that meet at kinks, or jump."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage, special

from skcpd._numerics.conventions import LONGEST_SPIKE, OUTLIER, TELLING_ROWS
from skcpd._numerics.despike import median_distances
from skcpd._numerics.local_scale import local_scale
from skcpd._numerics.noise_scale import (
    MOST_NOISELESS_STEPS,
    column_noise_scale,
    spread_despite_ties,
)
from skcpd._numerics.repeats import penalty_against_rounding
from skcpd._numerics.segments import segment_means
from skcpd._numerics.standardize import approximate_medians, standardize
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base import (
    Evidence,
    Inflation,
    LevelModel,
    NoiseModel,
    Segmentation,
    SegmentModel,
    SeriesData,
)
from skcpd.offline._lines.search import NO_CHANGES, Changes, Points

_MEDIAN_WINDOW = 2 * LONGEST_SPIKE + 1  # such a median follows a kink and a jump, but no spike
_STEP_RATIO, _MOST_STEPS_TRIED = 4, 5  # a segment so much shorter than both neighbours may be one
# A series that is straight at all but a few rows has no noise. Its slightest bend must show.
_NOISELESS_SHARE = 0.1
_FINEST_SCALE = 1e-11  # residuals under this share of the values' size are rounding error

# These results depend on the series alone, and each search and check needs them.
_LEVELLED: WeakKeyDictionary[SeriesData, FloatArray] = WeakKeyDictionary()
_OUTLIERS: WeakKeyDictionary[SeriesData, BoolArray] = WeakKeyDictionary()


def row_times(data: SeriesData) -> FloatArray:
    """The time of every row. Equal times are spread out, and disorder gives positions."""
    times = replace(data, rows=np.arange(data.n_samples)).times()
    steps = np.diff(times)
    if (steps > 0).all():
        return times
    positions = np.arange(len(times), dtype=np.float64)
    if (steps < 0).any() or not steps.any():
        return positions
    firsts = np.flatnonzero(np.append(True, steps > 0))
    beyond = times[-1] + steps[steps > 0][-1]
    return np.interp(positions, np.append(firsts, len(times)), np.append(times[firsts], beyond))


def _observed_times(data: SeriesData) -> FloatArray:
    return row_times(data) if data.rows is None else row_times(data)[data.rows]


@dataclass(frozen=True, eq=False)
class LineSegmentation(Segmentation):
    """``lines`` has a time, the fit there and the slope of each segment, in its three rows."""

    changes: Changes = NO_CHANGES  # among the rows that are no outliers
    lines: FloatArray = field(default_factory=lambda: np.empty((3, 0)))
    jumps: FloatArray = field(default_factory=lambda: np.empty(0))  # their sizes; 0 at a kink
    is_exact: bool = True

    def row_signal(self, data: SeriesData) -> FloatArray:
        return _evaluate(self.lines, self.row_bounds(data), row_times(data))

    def steps(self) -> FloatArray:
        return self.jumps[:, None]


def _evaluate(lines: FloatArray, bounds: IntArray, times: FloatArray) -> FloatArray:
    centres, values, slopes = np.repeat(lines, np.diff(bounds), axis=1)
    return (values + slopes * (times - centres))[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class LineModel(SegmentModel):
    """The segment model of :class:`~skcpd.PiecewiseLinear`. A kink adds one slope."""

    n_parameters: int = 1
    uses_scale: bool = True
    takes_row_scale: bool = True
    skips_outliers: bool
    n_refits = 1

    @property
    def resists_outliers(self) -> bool:
        return self.skips_outliers

    def tested_kinds(self, result: Segmentation) -> tuple[str, ...]:
        return ("slope",)

    def estimate_scale(self, data: SeriesData) -> FloatArray:
        """Estimate it from each row's distance to its neighbours' line (Gasser et al., 1986)."""
        x, steps = data.values[:, 0] / 4, np.diff(_observed_times(data))
        if len(x) < 3:
            return np.ones(1)
        share = steps[1:] / (steps[1:] + steps[:-1])  # the weight of the earlier neighbour
        errors = share * (x[:-2] - x[1:-1]) + (1 - share) * (x[2:] - x[1:-1])
        errors /= np.sqrt(1 + share**2 + (1 - share) ** 2)
        finest = _FINEST_SCALE * np.ptp(x)
        errors[np.abs(errors) < finest] = 0
        bends = np.abs(errors[errors != 0])
        if 0 < len(bends) < min(len(errors) / 2, MOST_NOISELESS_STEPS):
            return np.array([4 * _NOISELESS_SHARE * bends.min()])
        return np.array([4 * (spread_despite_ties(errors, x[1:-1]) or 1e4 * finest) or 1.0])

    def least_penalty(self, data: SeriesData, scale: FloatArray) -> float:
        """Where the only noise is rounding, no change may be paid for by that alone."""
        return penalty_against_rounding(data.values[:, 0], float(scale[0]))

    def local_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray | None:
        if len(data) < TELLING_ROWS or self.least_penalty(data, scale):
            return None
        x = _levelled(data)
        typical = column_noise_scale(x)
        local = local_scale(x, typical)
        return None if local is None else local[:, None] / typical * scale

    def outliers(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        return self.find_outliers(data).copy()

    def find_outliers(self, data: SeriesData) -> BoolArray:
        """Mark the rows far from a running median. No segmentation affects them."""
        if not self.skips_outliers or len(data) < TELLING_ROWS:
            return np.zeros(len(data), dtype=bool)
        if data not in _OUTLIERS:
            x = _levelled(data)
            unit = 1 if data.row_scale is None else data.row_scale[:, 0] / np.median(data.row_scale)
            distances = median_distances(x) / unit
            # Dependent noise strays further from its running median than its scale says. A local
            # scale will not do, as levelling leaves the differences larger than the noise's own.
            usual = np.quantile(distances, 0.9) / special.ndtri(0.95)
            limit = OUTLIER * max(self.estimate_scale(data)[0] / 4, usual)
            _OUTLIERS[data] = _unless_beside_a_jump(x, distances > limit, limit * unit)
        return _OUTLIERS[data]

    def points(self, data: SeriesData, scale: FloatArray) -> tuple[Points, IntArray, float]:
        """The standardised rows that are no outliers, which those are, and their centre."""
        rows = np.flatnonzero(~self.find_outliers(data))
        values, times = data.values[rows], _observed_times(data)[rows]
        centre = approximate_medians(values)
        weights = np.ones(len(rows)) if data.row_scale is None else data.row_scale[rows, 0] ** -2.0
        return Points(times, standardize(values, centre, scale)[:, 0], weights), rows, centre[0]

    def segmentation(
        self, data: SeriesData, scale: FloatArray, changes: Changes, is_exact: bool
    ) -> LineSegmentation:
        """The fit for those changes among the ``points``."""
        points, rows, centre = self.points(data, scale)
        starts = changes.last_rows + changes.is_jump
        # A kink on the first row after a jump changes nothing.
        is_kept = np.append(True, starts[1:] > starts[:-1])[: len(starts)]
        changes = Changes(changes.last_rows[is_kept], changes.is_jump[is_kept])
        fit = points.fit(changes)
        times, values, slopes, _ = fit.lines()
        lines = np.array([times, centre + scale[0] * values, scale[0] * slopes])
        bounds = np.concatenate([[0], rows[starts[is_kept]], [len(data)]])
        observed_times = _observed_times(data)
        signal = _evaluate(lines, bounds, observed_times)
        parameters = {"intercept": lines[1] - lines[0] * lines[2], "slope": lines[2]}
        levels, at = segment_means(signal, bounds), observed_times[bounds[1:-1]]
        continued = lines[1, :-1] + lines[2, :-1] * (at - lines[0, :-1])
        jumps = np.where(changes.is_jump, signal[bounds[1:-1], 0] - continued, 0)
        return LineSegmentation(
            bounds[1:-1], levels, fit.cost, signal, parameters, changes, lines, jumps, is_exact
        )

    def inflation(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, bic: float, penalty: float
    ) -> Inflation:
        if (outliers := self.find_outliers(data)).any():
            data = replace(
                data,
                values=np.where(outliers[:, None], result.fitted_values(len(data)), data.values),
            )
        return Inflation.from_curve(data, result, scale, bic)

    def _long_run_variance(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> float:
        """The long-run variance of the residuals, in squared scales."""
        z = self.residuals(data, result, scale)[~self.find_outliers(data)]
        n_free = max(len(z) - 2 * len(result.levels), 1)
        variance = float(np.mean(z**2)) * len(z) / n_free
        factor = NoiseModel.from_residuals(z, np.zeros_like(z)).long_run_factor
        return max(variance * factor, _FINEST_SCALE)

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        assert isinstance(result, LineSegmentation)
        points, rows, _ = self.points(data, scale)
        fit, inflation = points.fit(result.changes), self._long_run_variance(data, result, scale)
        firsts = np.append(0, result.changes.last_rows + 1)
        for k, (last_row, is_jump) in enumerate(zip(*result.changes)):
            savings = fit.savings(k, k + 2)[int(is_jump)]
            starts = rows[firsts[k] + is_jump :][: len(savings)]
            deviance = np.full(starts[-1] - starts[0] + 1, np.inf)
            deviance[starts - starts[0]] = -savings / inflation
            skipped = int(starts[0] == 0)  # the first row is no change
            yield Evidence(savings[last_row - firsts[k]], starts[0] + skipped, deviance[skipped:])

    def hidden_jump(
        self, data: SeriesData, result: LineSegmentation, scale: FloatArray, penalty: float
    ) -> int | None:
        """The position of two kinks so close that they are a step, if there are such."""
        points, rows, _ = self.points(data, scale)
        knots, fit = result.changes.last_rows, points.fit(result.changes)
        lengths = np.diff(knots, prepend=-1, append=len(points) - 1)
        is_brief = _STEP_RATIO * lengths[1:-1] < np.minimum(lengths[:-2], lengths[2:])
        for k in np.flatnonzero(is_brief)[:_MOST_STEPS_TRIED].tolist():
            pair = fit.cost - points.fit(result.changes.without(k).without(k)).cost
            if fit.savings(k, k + 3)[1].max() + pair > -penalty / 2:
                return int(data.positions(rows[knots[k + 1 : k + 2]])[0])
        return None

    def describe_changes(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, alpha: float
    ) -> dict[str, Any]:
        """A slope's error is that of its segment alone, as the knots are uncertain too."""
        assert isinstance(result, LineSegmentation)
        slopes, is_jump = result.lines[2], result.changes.is_jump
        scatters = self.points(data, scale)[0].fit(result.changes).lines()[3]
        with np.errstate(divide="ignore"):
            variances = self._long_run_variance(data, result, scale) / scatters
        margin = special.ndtri(1 - alpha / 2) * scale[0] * np.sqrt(variances[1:] + variances[:-1])
        return {
            "kind": np.where(is_jump, "jump", "kink"),
            "slope_before": slopes[:-1],
            "slope_after": slopes[1:],
            "slope_change_lower": np.diff(slopes) - margin,
            "slope_change_upper": np.diff(slopes) + margin,
        }

    def held_out_loss(
        self,
        data: SeriesData,
        train: IntArray,
        test: IntArray,
        result: Segmentation,
        scale: FloatArray,
        noise: NoiseModel,
    ) -> float:
        """The held-out loss of a level, once the lines are subtracted."""
        signal = result.row_signal(data.take(train))[data.positions()]
        flat = Segmentation(result.change_points, np.zeros_like(result.levels))
        residuals = replace(data, values=data.values - signal)
        return LevelModel(1).held_out_loss(residuals, train, test, flat, scale, noise)


def _levelled(data: SeriesData) -> FloatArray:
    """A quarter of the values, less the integral of a running median of their slopes."""
    if data not in _LEVELLED:
        rises, steps = np.diff(data.values[:, 0] / 4), np.diff(_observed_times(data))
        slopes = ndimage.median_filter(rises / steps, _MEDIAN_WINDOW, mode="mirror")
        _LEVELLED[data] = np.append(0, np.cumsum(rises - slopes * steps))
    return _LEVELLED[data]


def _unless_beside_a_jump(x: FloatArray, is_far: BoolArray, limit: FloatArray | float) -> BoolArray:
    """Clear the far rows that lie near one side, as beside a jump the running median is off."""
    rows, limit = np.flatnonzero(is_far), np.broadcast_to(limit, len(x))
    offsets = np.arange(1, _MEDIAN_WINDOW - 1)
    before, after = (
        np.median(x[(rows[:, None] + sign * offsets).clip(0, len(x) - 1)], axis=1)
        for sign in (-1, 1)
    )
    is_near = np.minimum(np.abs(x[rows] - before), np.abs(x[rows] - after)) < limit[rows]
    is_inside = (rows >= offsets[-1]) & (rows < len(x) - offsets[-1])
    is_far[rows[is_inside & is_near & (np.abs(after - before) > limit[rows])]] = False
    return is_far
