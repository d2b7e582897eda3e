"""Evidence, in one column of residuals, against independent normal noise of one size.

Each check is meant to be passed by all but about one in 500 series of such noise, and asks for an
effect that is large enough to matter as well as significant.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from skcpd._numerics.conventions import (
    LONGEST_SPIKE,
    NOTABLE_RATIO,
    NOTABLE_SHARE,
    OUTLIER,
    RARE,
    SIGNIFICANT_Z,
)
from skcpd._numerics.local_scale import scale_changes
from skcpd._numerics.noise_scale import column_noise_scale, spread_despite_ties
from skcpd._numerics.segments import clipped_rises
from skcpd._typing import BoolArray, FloatArray, IntArray

_SAMPLE, _EDGE = 2000, 3  # rows that stand for a long series, and for each side of a step
_TINY = 1e-300
_NEARLY_A_TURN = 0.95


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
    if (ratio := max(scales) / min(scales)) < NOTABLE_RATIO:
        return Finding(False, "the noise is of one size")
    return Finding(True, f"the noise is {ratio:.3g} times as large in some stretches as in others")


def check_tails(z: FloatArray, n_cut_out: int) -> Finding:
    """``n_cut_out`` rows are segments of their own, and so have no residual."""
    count = np.count_nonzero(np.abs(z) > OUTLIER) + n_cut_out
    # The scale of a short series is uncertain, as in Student's distribution.
    expected = 2 * len(z) * special.stdtr(max(len(z) / 2, 1), -OUTLIER)
    is_present = count > RARE * len(z) and special.gammainc(count, expected) < RARE
    return Finding(bool(is_present), f"{count} of {len(z)} rows are outliers")


def slopes(z: FloatArray, bounds: IntArray) -> FloatArray:
    """The slope in each segment, over its standard error under independence."""
    return clipped_rises(z, np.zeros(len(bounds) - 1), bounds, 1, OUTLIER) / rise_errors(bounds)


def rise_errors(bounds: IntArray) -> FloatArray:
    """The standard error of a line's rise over each segment, in white noise of unit size."""
    return np.sqrt(12 / np.diff(bounds))


def is_staircase(scores: FloatArray, levels: FloatArray) -> bool:
    """Whether segments slope the way of the steps beside them, as those cut from a curve do.

    ``scores`` are their standardised slopes.
    """
    steps = (levels[1:] > levels[:-1]).astype(np.float64) - (levels[1:] < levels[:-1])
    directions = np.append(steps, 0) + np.append(0, steps)
    return bool(scores @ directions > SIGNIFICANT_Z * math.sqrt(max(directions @ directions, 1)))


def check_trend(z: FloatArray, bounds: IntArray, levels: FloatArray, inflation: float) -> Finding:
    """``inflation`` is the long-run variance of the noise around the lines, over its variance."""
    scores = slopes(z, bounds)
    share = min(float(scores @ scores) / len(z), 1.0)
    evidence = f"lines within the segments explain {share:.1%} of the residuals' variance"
    scores = scores / math.sqrt(inflation)
    if is_staircase(scores, levels):
        return Finding(True, "the segments slope towards each other, like stairs cut from a curve")
    is_significant = special.chdtrc(len(scores), scores @ scores) < RARE
    return Finding(bool(is_significant and share > NOTABLE_SHARE), evidence)


def check_runs(is_outlier: BoolArray) -> Finding:
    """Whether outliers follow each other for longer than their share explains."""
    rows, span = np.flatnonzero(is_outlier), LONGEST_SPIKE
    if not (rows[span:] - rows[: max(len(rows) - span, 0)] == span).any():
        return Finding(False, "no outliers follow each other for long")
    lengths = np.diff(np.flatnonzero(np.diff(rows, prepend=-2, append=-2) != 1))
    longest = int(lengths.max())
    is_present = len(lengths) * (len(rows) / len(is_outlier)) ** (longest - 1) < RARE
    return Finding(is_present, f"{longest} outliers follow each other")


def wrapped_period(x: FloatArray) -> float:
    """A full turn, in degrees or radians, if the values are angles that pass it; else 0.

    They then fill the circle's range, and most of their long moves go nearly all the way round.
    """
    low, high = float(x.min()), float(x.max())
    for turn in (360, 2 * math.pi):
        is_in_range = 0 <= low <= high <= turn or -turn / 2 <= low <= high <= turn / 2
        if is_in_range and high - low > _NEARLY_A_TURN * turn:
            moves = np.abs(np.diff(x)) / turn
            n_wraps = np.count_nonzero(moves > _NEARLY_A_TURN)
            if 4 * n_wraps > np.count_nonzero(moves > 1 / 4):
                return turn
    return 0.0


def plain_step(x: FloatArray) -> tuple[int, float] | None:
    """The row of a sudden step that explains most of the variance, and the share, if any does."""
    # Evenly spaced rows show nearly the same share, so they rule most long series out quickly.
    if len(x) > _SAMPLE and _best_split(x[:: len(x) // _SAMPLE + 1] / 4)[1] < 1 / 4:
        return None
    row, share = _best_split(x := x / 4)
    if share <= 1 / 2 or min(row, len(x) - row) < _EDGE:
        return None
    jump = abs(np.median(x[row : row + _EDGE]) - np.median(x[row - _EDGE : row]))
    return (row, share) if jump > OUTLIER * np.median(np.abs(np.diff(x))) else None


def _best_split(x: FloatArray) -> tuple[int, float]:
    """The row at which one step explains most of the variance, and the share that it explains."""
    z, left = x - x[0], np.arange(1, len(x))
    z /= max(np.abs(z).max(), _TINY)
    z -= z.mean()
    savings = z.cumsum()[:-1] ** 2 / (left * (1 - left / len(x)))
    return int(savings.argmax()) + 1, float(savings.max()) / max(float(z @ z), _TINY)
