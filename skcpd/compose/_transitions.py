"""From the stairs that a search cuts out of a gradual change to one transition."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize

from skcpd._numerics.conventions import CERTAIN_Z, LONGEST_SPIKE
from skcpd._numerics.gaps import is_constant
from skcpd._numerics.scale import NORMAL_QUARTILE
from skcpd._typing import BoolArray, FloatArray, IntArray

_TINY = 1e-150
_MOST_OF = 0.8  # of a step; if the slopes beside it make up so much, it is no jump
_LULL = 4.0  # times as slow as on both sides
_SETTLED = 3.0  # time constants, after which a lag has made 95% of its step
_REACHES = np.array([2, 8, 32])  # rows on each side, over which a lone step may prove gradual
# How much of a step is made, at some multiple of its duration after its start.
_SHAPES: tuple[Callable[[FloatArray], FloatArray], ...] = (
    lambda u: u.clip(0, 1),
    lambda u: -np.expm1(-_SETTLED * u.clip(0)),
)


class Transition(NamedTuple):
    """The way from the level of segment ``before`` to that of segment ``after``."""

    before: int
    after: int
    start: int  # the first row that has left the old level, or 0 if the series starts on the move
    duration: int = 0  # the rows that lie between the two levels
    n_parameters: int = 0  # beyond those of an abrupt step
    gain: float = 0.0  # over the stairs, in BIC
    rows: IntArray = np.empty(0, dtype=np.int64)
    path: FloatArray = np.empty((0, 1))  # at those rows, less the stairs


class Stairs:
    """Levels between ``bounds``, for values in units of their noise's long-run deviation."""

    def __init__(self, z: FloatArray, levels: FloatArray, bounds: IntArray) -> None:
        self.levels, self.bounds, self.lengths = levels, bounds, np.diff(bounds)
        self.fitted = np.repeat(levels, self.lengths, axis=0)
        self.errors, self.steps = np.nan_to_num(z - self.fitted), np.diff(levels, axis=0)
        self.charge = math.log(len(z))
        self.speeds, self.expected, self.seen = self._slopes()
        # The few rows of a lone step err by the noise's own variance, which is the smaller.
        squares = self.errors[:, ~is_constant(z)] ** 2
        self.variance = float(np.clip(np.median(squares) / NORMAL_QUARTILE**2, 1e-4, 1))
        self.is_blurred = self._is_blurred()

    def transitions(self) -> list[Transition]:
        """All the transitions in order, abrupt ones too."""
        # A segment is at rest if the steps around it oppose, or if it lacks the slope they imply.
        turns = (self.steps[:-1] * self.steps[1:]).sum(axis=1) <= 0
        lacks_slope = (self.expected - self.seen > CERTAIN_Z) & (self.lengths > LONGEST_SPIKE)
        lacks_slope &= self.seen < _MOST_OF * self.expected
        resting = np.flatnonzero(turns | lacks_slope[1:-1]) + 1
        ends = [0, *resting.tolist(), len(self.levels) - 1]
        found = [each for pair in pairwise(ends) for each in self._best_between(*pair)]
        if found[0].duration and self.seen[0] > max(self.expected[0] / 2, 1):
            found[0] = found[0]._replace(start=0)
        return found

    def _best_between(self, before: int, after: int) -> list[Transition]:
        """One transition, or those on both sides of the segment that is the most at rest."""
        if after == before + 1:
            abrupt = Transition(before, after, int(self.bounds[after]))
            gradual = self._fitted(before, after) if self.is_blurred[before] else abrupt
            return [gradual if gradual.gain > 0 else abrupt]
        inside = slice(before + 1, after)
        # One transition speeds up once and slows down once, so a lull lies between two.
        speeds = self.speeds[inside]
        peaks = np.minimum(np.maximum.accumulate(speeds), np.maximum.accumulate(speeds[::-1])[::-1])
        is_long = self.lengths[inside] > LONGEST_SPIKE
        if (lulls := is_long * peaks / speeds).max() > _LULL:
            rest = before + 1 + int(lulls.argmax())
            return self._best_between(before, rest) + self._best_between(rest, after)
        whole = self._fitted(before, after)
        # This is the deviance by which each stair is flat rather than sloping. Where they slope on
        # the whole, some will look flat by chance, so a rest pays for naming its stair.
        evidence = (self.expected * (self.expected - 2 * self.seen))[inside]
        may_rest = is_long & (evidence > (2 * math.log(len(evidence)) if evidence.sum() < 0 else 0))
        if not may_rest.any():
            return [whole]
        rest = before + 1 + int(np.where(may_rest, evidence, -np.inf).argmax())
        parts = self._best_between(before, rest) + self._best_between(rest, after)
        return [whole] if whole.gain > sum(each.gain for each in parts) else parts

    def _slopes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The slope that its steps imply for each segment; that and its own in standard errors."""
        starts, lengths = self.bounds[:-1], self.lengths
        offsets = np.arange(len(self.errors)) - np.repeat(starts + (lengths - 1) / 2, lengths)
        steps = np.vstack([self.steps[:1], self.steps, self.steps[-1:]])
        implied = (steps[:-1] + steps[1:]) / 2 / lengths[:, None]
        speeds = np.maximum(np.linalg.norm(implied, axis=1), _TINY)
        expected = speeds * np.sqrt((lengths**3.0 - lengths) / 12)
        products = np.add.reduceat(self.errors * offsets[:, None], starts)
        return speeds, expected, (products * implied).sum(axis=1) / np.maximum(expected, _TINY)

    def _is_blurred(self) -> BoolArray:
        """Whether the rows on both sides of each step lean towards the other side."""
        totals = np.vstack([np.zeros(self.errors.shape[1]), self.errors.cumsum(axis=0)])
        changes = self.bounds[1:-1]
        reaches = np.minimum(_REACHES[:, None], np.minimum(self.lengths[1:], self.lengths[:-1]))
        leans = 2 * totals[changes] - totals[changes - reaches] - totals[changes + reaches]
        sizes = np.maximum(np.linalg.norm(self.steps, axis=1), _TINY)
        scores = (leans * self.steps).sum(axis=2) / sizes / np.sqrt(2 * reaches * self.variance)
        return scores.max(axis=0, initial=0) > CERTAIN_Z

    def _fitted(self, before: int, after: int) -> Transition:
        """The best of a ramp, a first-order lag, and the stairs joined by lines."""
        first, last = self.bounds[[before + 1, after]].tolist()
        reach, n_stairs = last - first + int(_REACHES[-1]), after - before - 1
        rows = np.arange(
            first - min(reach, self.lengths[before] // 2),
            last + min(2 * reach, (self.lengths[after] + 1) // 2),
        )
        stairs, errors = self.fitted[rows] - self.levels[before], self.errors[rows]
        step = self.levels[after] - self.levels[before]

        def along(path: FloatArray, start: int, duration: int, count: int) -> Transition:
            gain = (errors**2 - (errors + stairs - path) ** 2).sum() / (
                1 if n_stairs else self.variance
            )
            gain += self.charge * (2 * n_stairs - count)
            return Transition(before, after, start, duration, count, gain, rows, path - stairs)

        options = [along(self._joined(before, after, rows), first, last - first, n_stairs)]
        size = max(float(np.linalg.norm(step)), _TINY)
        progress = (stairs + errors) @ step / size**2
        guess = [first - 1 - (last - first) / 8, math.log(last - first + _REACHES[0])]
        for shape in _SHAPES if len(rows) > len(guess) else ():
            made = partial(_shares, shape, rows)
            fit = optimize.leastsq(lambda p, f=made: f(p) - progress, guess, full_output=True)
            if (shares := made(fit[0])).any():
                duration = np.count_nonzero((shares > 0) & (shares < -math.expm1(-_SETTLED)))
                start = max(int(rows[np.argmax(shares > 0)]), 1)
                options.append(along(shares[:, None] * step, start, int(duration), 1))
        return max(options, key=lambda each: each.gain)

    def _joined(self, before: int, after: int, rows: IntArray) -> FloatArray:
        """The way from the first level, along lines through the middles of the stairs."""
        bounds = self.bounds[before + 1 : after + 1]
        knots = np.concatenate([bounds[:1] - 1, (bounds[1:] + bounds[:-1] - 1) / 2, bounds[-1:]])
        heights = self.levels[before : after + 1] - self.levels[before]
        return np.column_stack([np.interp(rows, knots.astype(float), each) for each in heights.T])


def _shares(shape: Callable[[FloatArray], FloatArray], rows: IntArray, p: FloatArray) -> FloatArray:
    """How much of a step is made at those rows, for a start and the logarithm of a duration."""
    return shape((rows - p[0]) / math.exp(min(max(p[1], 0), math.log(2 * len(rows)))))
