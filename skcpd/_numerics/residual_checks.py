"""Evidence, in one column of residuals, against independent normal noise of one size.

Each check is meant to be passed by all but about one in 500 series of such noise, and asks for an
effect that is large enough to matter as well as significant.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from skcpd._numerics.local_scale import scale_changes
from skcpd._numerics.noise_scale import column_noise_scale, spread_despite_ties
from skcpd._numerics.segments import clipped_rises
from skcpd._typing import BoolArray, FloatArray, IntArray

LEVEL = 0.002
OUTLIER = 4.0  # standard deviations
_LEAST_SPREAD_RATIO = 1.5
_LEAST_TAIL_SHARE = 0.002
_LEAST_EXPLAINED = 0.02  # the share of the variance that a trend or a season must have
_FEWEST_CYCLES, _FEWEST_ROWS_FOR_CYCLES = 4, 32
_BACKGROUND_WINDOW = 41  # frequencies, whose median stands for the noise at the middle one
_PEAK_MARGIN = 1.6  # as that median is uncertain
_SHORTEST_RUN = 5


class Finding(NamedTuple):
    is_present: bool
    evidence: str


def robust_scores(residuals: FloatArray) -> FloatArray:
    """The residuals over their own robust standard deviation."""
    spread = spread_despite_ties(residuals, np.ones(len(residuals)), "tau")
    return residuals / spread if spread else np.zeros(len(residuals))


def check_spread(z: FloatArray) -> Finding:
    changes = scale_changes(z, column_noise_scale(z))
    scales = [column_noise_scale(part) for part in np.split(z, changes)]
    if (ratio := max(scales) / min(scales)) < _LEAST_SPREAD_RATIO:
        return Finding(False, "the noise is of one size")
    return Finding(True, f"the noise is {ratio:.3g} times as large in some stretches as in others")


def check_tails(z: FloatArray, n_cut_out: int) -> Finding:
    """``n_cut_out`` rows are segments of their own, and so have no residual."""
    count = np.count_nonzero(np.abs(z) > OUTLIER) + n_cut_out
    # The scale of a short series is uncertain, as in Student's distribution.
    expected = 2 * len(z) * special.stdtr(max(len(z) / 2, 1), -OUTLIER)
    is_present = count > _LEAST_TAIL_SHARE * len(z) and special.gammainc(count, expected) < LEVEL
    return Finding(bool(is_present), f"{count} of {len(z)} rows are outliers")


def slopes(z: FloatArray, bounds: IntArray) -> FloatArray:
    """The slope in each segment, over its standard error under independence."""
    rises = clipped_rises(z, np.zeros(len(bounds) - 1), bounds, 1, OUTLIER)
    return rises * np.sqrt(np.diff(bounds) / 12)


def staircase_score(slope_scores: FloatArray, levels: FloatArray) -> float:
    """How far segments slope the way of the steps beside them, as a smooth curve's do. About a z."""
    steps = np.sign(np.diff(levels / 2))
    directions = np.append(steps, 0) + np.append(0, steps)
    return float(slope_scores @ directions) / math.sqrt(max(directions @ directions, 1))


def check_trend(z: FloatArray, bounds: IntArray, levels: FloatArray, inflation: float) -> Finding:
    """``inflation`` is the long-run variance of the noise around the lines, over its variance."""
    scores = slopes(z, bounds)
    share = min(float(scores @ scores) / len(z), 1.0)
    is_significant = (
        special.chdtrc(len(scores), scores @ scores / inflation) < LEVEL
        or special.ndtr(-staircase_score(scores, levels) / math.sqrt(inflation)) < LEVEL / 10
    )
    evidence = f"lines within the segments explain {share:.0%} of the residuals' variance"
    return Finding(bool(is_significant and share > _LEAST_EXPLAINED / 4), evidence)


def check_season(x: FloatArray, rows: IntArray) -> Finding:
    """The highest peak of the periodogram, against the frequencies beside it."""
    slots = (rows - rows[0]) // max(int(np.gcd.reduce(np.diff(rows))), 1) if len(rows) > 1 else rows
    none = Finding(False, "no period stands out")
    if len(x) < _FEWEST_ROWS_FOR_CYCLES or not np.ptp(x):
        return none
    grid = np.zeros(slots[-1] + 1)
    grid[slots] = x - x.mean()
    size = fft.next_fast_len(len(grid), real=True)
    # Differencing flattens the steep spectrum of steps and drift, which a median would not follow.
    power = np.abs(fft.rfft(grid, size)[1:]) ** 2
    excess = np.minimum(
        _over_background(power), _over_background(power * np.arange(1, len(power) + 1) ** 2)
    )
    shares = ndimage.uniform_filter1d(power, 3) * 3 / power.sum()
    excess[(shares < _LEAST_EXPLAINED) | (np.arange(len(power)) < _FEWEST_CYCLES - 1)] = 0
    peaks = excess > _PEAK_MARGIN * math.log(len(power) / LEVEL)
    if not peaks.any():
        return none
    peak = int(np.where(peaks, power, 0).argmax())
    period = size / (peak + 1) * (rows[-1] - rows[0]) / slots[-1]
    return Finding(True, f"a cycle of about {period:.3g} rows stands out")


def _over_background(power: FloatArray) -> FloatArray:
    background = ndimage.median_filter(power, _BACKGROUND_WINDOW, mode="mirror") / math.log(2)
    return power / np.maximum(background, np.finfo(np.float64).eps * power.mean())


def check_runs(is_outlier: BoolArray) -> Finding:
    """Whether outliers follow each other for longer than their share explains."""
    rows = np.flatnonzero(is_outlier)
    lengths = np.diff(np.flatnonzero(np.diff(rows, prepend=-2, append=-2) != 1))
    if (longest := int(lengths.max(initial=0))) < _SHORTEST_RUN:
        return Finding(False, "no outliers follow each other for long")
    is_present = len(lengths) * (len(rows) / len(is_outlier)) ** (longest - 1) < LEVEL
    return Finding(is_present, f"{longest} outliers follow each other")
