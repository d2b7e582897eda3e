"""A fitted candidate, and whether what it leaves is plain noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from skcpd._input import SeriesData
from skcpd._numerics.conventions import RARE, SAMPLE_ROWS, TELLING_ROWS
from skcpd._numerics.innovations import (
    Noise,
    Pattern,
    scores_within,
    shape_features,
    spread_over_rows,
)
from skcpd._numerics.residual_checks import slopes
from skcpd._typing import FloatArray, IntArray
from skcpd.base import BaseDetector, Segmentation
from skcpd.compose._choice.form import Form, magnitudes
from skcpd.compose._choice.kinds import LEVELS, NO_CHANGE, Kind
from skcpd.compose._wrapper import core_of
from skcpd.metrics import covering
from skcpd.offline import RobustFPOP

_ALPHA_FOR_WALKS = 0.01  # a walk explains little, so less evidence counts against it
_WORTH_A_FIT = 0.02  # a hint this unlikely calls for the detector that can test it
_PLAIN_SLOPE = 25.0  # a squared z-score that no test of a segment would miss
_ALIKE = 0.9
_FEWEST_CYCLES = 10
_SWING = -0.3  # an autocorrelation that only a wave has within a tenth of the series


class Column(NamedTuple):
    """What a fit leaves of one column."""

    residuals: FloatArray
    noise: Noise
    bounds: IntArray


class Misfit(NamedTuple):
    """How far a fit is in doubt, from 0 to 1, and why."""

    doubt: float
    reason: str


@dataclass(eq=False)
class Trial:
    """A detector fitted to a form. It has its BIC, with the noise's dependence fitted too."""

    kind: Kind
    form: Form
    detector: BaseDetector
    columns: list[Column]
    bic: float
    result: Segmentation
    tried_as: Kind | None = None  # the kind that it was fitted for, if it proved to be another

    def as_no_change(self) -> "Trial":
        return replace(self, kind=NO_CHANGE, tried_as=self.kind)

    @property
    def is_outline(self) -> bool:
        """Whether it draws the series as it is, with levels or lines that are not too many."""
        is_raw = not (self.form.has_season or self.form.is_log)
        return is_raw and (self.is_coarse or not self.n_changes) and not self.kind.fits_roughness

    @property
    def draws_the_series(self) -> bool:
        """Whether its fitted values are its changes alone, without drift, and are no medians."""
        return (
            not any(kind and kind.fits_drift for kind in (self.kind, self.tried_as))
            and not self.kind.fits_distribution
        )

    @property
    def is_coarse(self) -> bool:
        return isinstance(core_of(self.detector).get_params().get("penalty"), float)

    @property
    def n_changes(self) -> int:
        return len(self.result.change_points)

    @property
    def unexplained(self) -> float:
        return float(np.mean([column.residuals.var() for column in self.columns] or 0))

    @cached_property
    def _scores(self) -> list[tuple[FloatArray, IntArray]]:
        return [(scores_within(c.noise.innovations, c.bounds), c.bounds) for c in self.columns]

    @cached_property
    def values(self) -> Pattern:
        return _strongest([Pattern.of(z - z.mean(), len(bounds) - 1) for z, bounds in self._scores])

    @cached_property
    def sizes(self) -> Pattern:
        return _strongest([_pattern_within(np.abs(z), bounds) for z, bounds in self._scores])

    @cached_property
    def may_change_spread(self) -> bool:
        whole = np.array([0, -1])
        return any(
            may_step(np.abs(scores_within(c.noise.innovations, c.bounds[whole])))
            for c in self.columns
        )

    def may_change_correlation(self) -> bool:
        if len({len(z) for z, _ in self._scores}) != 1:
            return False
        pairs = list(combinations([z for z, _ in self._scores], 2))
        # The sum and the difference of two columns vary as 1 + r and 1 - r.
        return any(may_step(np.abs(a + b) - np.abs(a - b), len(pairs)) for a, b in pairs)

    def may_change_shape(self) -> bool:
        """Whether the distribution may change in more than its level and spread."""
        return any(may_step(each) for z, _ in self._scores for each in shape_features(z))

    @property
    def wanders(self) -> bool:
        return any(column.noise.wanders for column in self.columns)

    @property
    def is_white(self) -> bool:
        return not any(column.noise.n_parameters for column in self.columns)

    def may_slope(self) -> bool:
        """Whether its segments slope, or are too short to show the slope that its steps imply."""
        if self.n_changes:
            lengths = np.diff(self.result.bounds(len(self.form.data)))
            steps = np.nansum((self.result.steps() / self.detector.scale_) ** 2, axis=1)
            if np.median(np.minimum(lengths[1:], lengths[:-1]) * steps / 12) < _PLAIN_SLOPE:
                return True
        scores = np.concatenate([slopes(z, bounds) for z, bounds in self._scores])
        return bool(special.chdtrc(len(scores), scores @ scores) < _WORTH_A_FIT)

    def is_long_walk(self) -> bool:
        """Whether so many steps show no steady drift that lines need not be tried."""
        return (
            len(self.form.data) > SAMPLE_ROWS
            and all(column.noise.is_brisk_walk for column in self.columns)
            and not self.has_pattern
            and not any(may_step(z) for z, _ in self._scores)
        )

    @property
    def has_pattern(self) -> bool:
        return self._doubt(self.values) > 0

    def _doubt(self, pattern: Pattern) -> float:
        """It rises from 0 to 1 as the p-value falls from its threshold to the square of that."""
        # The values and the sizes of each column are checked, and share the chance.
        alpha = _ALPHA_FOR_WALKS if self.wanders else RARE / 2
        pvalue = max(pattern.notable_pvalue * max(len(self.columns), 1), alpha**2)
        return max(math.log(pvalue) / math.log(alpha) - 1, 0)

    def n_independent(self) -> float:
        """The rows, or fewer if steady noise without a change accounts for their dependence."""
        n = max((len(column.residuals) for column in self.columns), default=1)
        if self.n_changes or self.wanders or self.has_pattern:
            return n
        return n / max(min((column.noise.span for column in self.columns), default=1), 1)

    def differs_from(self, other: "Trial") -> bool:
        """Whether either answer covers the other by less than 0.9."""
        pair, n = (self.result.change_points, other.result.change_points), len(self.form.data)
        if np.array_equal(*pair):
            return False
        return min(covering(*pair, n), covering(*pair[::-1], n)) < _ALIKE

    def repeats(self) -> bool:
        return _repeats(self.result, len(self.form.data))

    def misfit(self) -> Misfit:
        n, is_dependent = len(self.form.data), any(each.noise.span > 1 for each in self.columns)
        swings = self.form.has_season and not self.is_white
        bends = self.kind.varies_within_segments or is_dependent
        # Steps and lines in independent noise hold whatever its size.
        fits_only_means = not (self.kind.fits_drift or self.kind.fits_spread)
        is_proof = fits_only_means and self.n_changes and self.is_white
        is_plain = self.kind is LEVELS and not self.form.has_season
        doubts = {
            "its errors follow a pattern": self._doubt(self.values),
            "its season changes": swings and any(_swings(each.residuals) for each in self.columns),
            "the series is a curve": bends and 0 < self.n_changes > n / TELLING_ROWS - 1,
            "its segments trace a waveform": not is_plain and self.repeats(),
            "the size of its errors follows a pattern": not is_proof and self._doubt(self.sizes),
        }
        reason = max(doubts, key=lambda each: doubts[each])
        return Misfit(float(doubts[reason]), reason if doubts[reason] else "")


def _pattern_within(x: FloatArray, bounds: IntArray) -> Pattern:
    return Pattern.of(x - spread_over_rows(x, bounds), len(bounds) - 1)


def may_step(x: FloatArray, n_tests: int = 1) -> bool:
    """Whether the mean of x changes, by BIC, which is more lenient than any candidate."""
    if not (scale := float(x.std())):
        return False
    detector = RobustFPOP("l2", penalty=2 * math.log(len(x) * n_tests), scale=scale)
    problem = detector.prepare(SeriesData(x[:, None], len(x)), validate=False)
    return len(problem.segmentation().change_points) > 0


def _swings(x: FloatArray) -> bool:
    """Whether much of x is a wave."""
    x = x - x.mean()
    products = signal.correlate(x, x, method="fft")[len(x) - 1 :][: len(x) // _FEWEST_CYCLES + 1]
    return bool(products.min() < _SWING * products[0])


def _repeats(result: Segmentation, n: int) -> bool:
    """Whether the fit is nearer to itself after a few segments than after half as many rows."""
    changes = result.change_points
    if len(changes) < 2 * _FEWEST_CYCLES:
        return False
    fitted = result.fitted_values(n)
    units = magnitudes(fitted)[1]
    fitted = fitted / np.where(units > 0, units, 1)
    for count in range(1, 5):
        lag = max(int(np.median(changes[count:] - changes[:-count])), 2)
        whole, half = (np.nanmean((fitted[k:] - fitted[:-k]) ** 2) for k in (lag, lag // 2))
        if whole < half / 2:
            return True
    return False


def _strongest(patterns: list[Pattern]) -> Pattern:
    pvalues, notable = np.min([(1, 1), *patterns], axis=0)
    return Pattern(pvalues * len(patterns), notable)
