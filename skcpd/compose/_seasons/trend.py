"""The trend under a season: lines between the steps that a robust search finds."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import CERTAIN_Z, CLIP, OUTLIER, SIGNIFICANT_Z
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.sampling import sample_of
from skcpd._seasons import moving_average, robust_scale
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.offline import RobustFPOP

_NEAR_CYCLES = np.array([-2, -1, 1, 2])
_SLACK = 0.08  # cycles, by which the noise may misplace a step


class Trend:
    """``level`` is the fit at each observed row."""

    def __init__(self, rows: IntArray, changes: IntArray, levels: FloatArray) -> None:
        self.changes, self.steps = changes, np.diff(levels)
        self._starts, self.lengths = np.append(0, changes), np.diff([0, *changes, len(rows)])
        self._rows, self.level, self.slope = rows, np.repeat(levels, self.lengths), 0.0

    @cached_property
    def offsets(self) -> FloatArray:
        """How far each row is from the middle of its segment."""
        return self._rows - self._means(self._rows)

    @cached_property
    def scatter(self) -> FloatArray:
        return np.maximum(np.add.reduceat(self.offsets**2, self._starts), 1 / 2)

    @classmethod
    def of(
        cls,
        column: SeriesData,
        z: FloatArray,
        weights: FloatArray | None,
        slope: float = 0.0,
        noise: float | None = None,
    ) -> Self:
        """The trend of a series without its season. A slope is taken out, or it gives stairs.

        ``noise`` is the scale of the noise, if that is known.
        """
        rows = column.positions()
        for _ in range(2):
            flat = z - slope * rows if slope else z
            data = replace(
                column, values=flat[:, None], penalty=None, row_scale=None, weights=weights
            )
            result = RobustFPOP(scale=noise or "auto").prepare(data, validate=False).segmentation()
            trend = cls(rows, result.change_points, result.levels[:, 0])
            errors = flat - trend.level
            scale = robust_scale(errors)
            errors = errors.clip(-CLIP * scale, CLIP * scale)
            trend.level += trend.lines(errors) + (slope * rows if slope else 0)
            more = float(errors @ trend.offsets / trend.scatter.sum())
            if abs(more) * np.sqrt(trend.scatter.sum()) <= SIGNIFICANT_Z * scale:
                break
            slope += more
        trend.slope = slope
        return trend

    def _means(self, x: FloatArray | IntArray) -> FloatArray:
        return np.repeat(np.add.reduceat(x, self._starts) / self.lengths, self.lengths)

    def lines(self, x: FloatArray) -> FloatArray:
        slopes = np.add.reduceat(x * self.offsets, self._starts) / self.scatter
        return self._means(x) + np.repeat(slopes, self.lengths) * self.offsets

    def simplest(self, level: FloatArray, scale: float) -> FloatArray:
        """A level that is made of lines, without the slopes that noise of that scale would give."""
        scores = np.add.reduceat(level * self.offsets, self._starts) / np.sqrt(self.scatter)
        is_sloped = np.repeat(np.abs(scores) > CERTAIN_Z * scale, self.lengths)
        return np.where(is_sloped, level, self._means(level))

    def without_lines(self, x: FloatArray) -> FloatArray:
        return x - self.lines(x)

    def jumps(self, steps: FloatArray) -> FloatArray:
        """The running sum of some steps, one at each change."""
        return np.repeat(np.append(0, steps.cumsum()), self.lengths)

    def recurs(self, ticks: FloatArray, length: float) -> BoolArray:
        """Whether each step has a like one a cycle or two away."""
        times, sizes = ticks[self.changes], self.steps[:, None, None]
        at = (times[:, None] + length * _NEAR_CYCLES)[:, :, None]
        near = (times.searchsorted(at) + np.array([-1, 0])).clip(0, len(times) - 1)
        is_like = np.abs(self.steps[near] - sizes) <= np.abs(sizes) / 2
        return (is_like & (np.abs(times[near] - at) <= length * _SLACK)).any(axis=(1, 2))


def scale_of_events(z: FloatArray) -> float | None:
    """The noise scale of a series of two values, which must be measured before a season is out.

    A robust fit of events shrinks their season to almost nothing. Taking that out turns their ties
    into tiny differences, at whose scale every row is an outlier and the search is quadratic.
    """
    return column_noise_scale(z) if len(np.unique(sample_of(z))) == 2 else None


def first_level(
    z: FloatArray, rows: IntArray, ticks: FloatArray, length: float, window: int, may_slope: bool
) -> tuple[FloatArray, float]:
    """A level that no cycle of that length, or of ``window`` rows, can disturb, and its slope."""
    jumps, sample = _unrepeated_jumps(z, ticks, length), sample_of(np.arange(len(z)))
    z, later = z - jumps, ticks[sample] + length
    is_covered = later <= ticks[-1]
    rises, runs = (
        np.interp(later, ticks, each)[is_covered] - each[sample][is_covered] for each in (z, rows)
    )
    rise = float(np.median(rises)) if len(rises) and may_slope else 0.0
    # The error of a slope that is not there would add up over the cycles to a trend.
    if not rise or abs(rise) * np.sqrt(len(rises)) <= SIGNIFICANT_Z * robust_scale(rises):
        return jumps + moving_average(z, rows, window), 0.0
    slope = rise / float(np.median(runs) or 1)
    return jumps + slope * rows + moving_average(z - slope * rows, rows, window), slope


def _unrepeated_jumps(z: FloatArray, ticks: FloatArray, length: float) -> FloatArray:
    """The running sum of the jumps from row to row that no near cycle has at the same phase."""
    rises, lags = np.diff(z), length * _NEAR_CYCLES[:, None]

    def excesses(rows: IntArray) -> FloatArray:
        """Each rise less the one that it is most like, or 0 if no other cycle covers its phase."""
        before, after = (
            np.interp(ticks[at] + lags, ticks, z, np.inf, np.inf) for at in (rows, rows + 1)
        )
        with np.errstate(invalid="ignore"):
            others = np.nan_to_num(
                rises[rows] - (after - before), nan=np.inf, posinf=np.inf, neginf=np.inf
            )
        least = np.take_along_axis(others, np.abs(others).argmin(axis=0)[None], axis=0)[0]
        return np.where(np.isinf(least), 0, least)

    sample = sample_of(np.arange(len(rises)))
    # The least of up to four excesses is about a third as large as one.
    limit = 3 * OUTLIER * robust_scale(excesses(sample))
    sizes = excesses(rows := np.flatnonzero(np.abs(rises) > limit))
    totals = np.append(0, np.cumsum(sizes * (np.abs(sizes) > limit)))
    return np.repeat(totals, np.diff(rows + 1, prepend=0, append=len(z)))
