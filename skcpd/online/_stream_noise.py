"""What AutoMonitor learns of one column from its recent rows."""

import math
import zlib
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage, special

from skcpd._numerics.dependence import (
    kendall_correction,
)
from skcpd._numerics.long_run_excess import long_run_excess
from skcpd._numerics.repeats import resolution_of_ties
from skcpd._seasons import FEWEST_CYCLES
from skcpd._typing import FloatArray, IntArray
from skcpd.online._kernels import innovations as kernel
from skcpd.online._stream_season import fit_season, longest_period, optimism_of, season_at, week_of

_LARGEST_SCORE = 3.0  # so that no two spikes in a row reach a usual limit
_SMALLEST_SIZE = kernel.LEAST_SIZE
_FEWEST_ROWS_PER_LAG = 20
_UNIT_ROOT = 12.0  # over the rows; an autoregression nearer to 1 may be a random walk
_FEWEST_FOR_OWN_SIZE = 30
_JUMP_WIDTH, _PLAIN_JUMP = 5, 6.0  # rows on each side, and median differences
_SHIFT = 0.1  # in sizes, to measure the slope of the scores
_EDGE, _ABRUPT = 12, 0.5  # rows on each side of a change, and the share of its step within them
_ONE_WAY = 0.8  # the mean sign of the steps of a counter or a ramp
_DOUBTFUL_CYCLES = 2.0  # a season from so few cycles errs as much as the noise does
_SQUASHED = np.linspace(-1, 1, kernel.N_CELLS + 1)
_KNOTS = np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, 25)


def learn_column(
    record: np.void,
    season: FloatArray,
    x: FloatArray,
    rows: IntArray,
    column: int,
    shifts: IntArray,
    spreads: IntArray,
    period: float | None,
    ticks: FloatArray,
    step: float | None,
) -> FloatArray:
    """Set the column's filter and season, and return the scores of its rows.

    Earlier alarms of level and of spread began at the rows ``shifts`` and ``spreads`` of ``x``. A
    period of None is sought. The ``ticks`` give the phase, in steps of so many seconds or in rows.
    """
    is_counting = abs(np.sign(np.diff(x)).mean()) > _ONE_WAY
    record["resolution"] = resolution_of_ties(np.diff(x).round(9) if is_counting else x)
    if record["resolution"]:
        # The seed comes from the data, or all streams would share their noise and their alarms.
        record["seed"] = zlib.crc32(
            x.round(6).argsort(kind="stable").astype("<i8").tobytes(), column
        )
        x = x + record["resolution"] * kernel.dither(rows, record["seed"])
    if period is None:
        found = (
            None if is_counting else longest_period(x, rows, None if step is None else ticks * step)
        )
        period = week_of(x, ticks, found.length / (step or 1)) if found else 0
    record["period"] = period = period * bool(np.ptp(ticks) + 1 >= FEWEST_CYCLES * period)
    optimism = 1.0
    if period:
        shape = fit_season(x, ticks, period)
        optimism = optimism_of(shape, period, ticks)
        season[: len(shape)], x = shape, x - season_at(shape, period, ticks)
        record["n_bins"], record["n_cycles"] = len(shape), 2 * (np.ptp(ticks) + 1) / period
    bounds = np.unique(np.concatenate([[0, len(x)], _abrupt(x, shifts), spreads, _plain_jumps(x)]))
    lengths = np.diff(bounds)
    levels = np.repeat([np.median(x[a:b]) for a, b in pairwise(bounds)], lengths)
    if is_counting:  # its level is that of its steps
        levels, cleaned, phi = np.zeros(len(x)), x, np.ones(1)
    else:
        cleaned = _without_spikes(x - levels)
        phi = _autoregression(cleaned, len(lengths))

    errors = x - levels - np.convolve(np.append(0, cleaned), np.append(phi, 0))[: len(x)]
    centres, sizes, z = _standardized(errors, bounds)
    # The first rows of each segment have lags from another.
    is_settled = np.arange(len(x)) - bounds[:-1].repeat(lengths) >= len(phi)
    record["table"] = _score_table(z[is_settled] if is_settled.mean() > 1 / 2 else z)
    scores, shifted = (
        np.interp(each / (1 + np.abs(each)), _SQUASHED, record["table"]) for each in (z, z + _SHIFT)
    )
    record["per_score"] = _SHIFT / max(np.mean(shifted - scores), _SHIFT / 10)
    roots = np.sqrt(np.abs(scores))
    # With few rows, the dependence and the distribution are themselves in doubt.
    doubt = 1 + np.array([1 + 2 * bool(len(phi)), 1]) / math.sqrt(len(z))
    # An error of the season lasts for many rows.
    doubt[0] += _DOUBTFUL_CYCLES * period / (np.ptp(ticks) + 1)
    record["weights"] = 1 / doubt / [long_run_excess(scores), long_run_excess(roots - roots.mean())]
    record["offsets"], record["n_offsets"] = 0, min(len(z), kernel.MEMORY)
    record["order"], record["phi"] = len(phi), np.pad(phi, (0, kernel.MOST_LAGS - len(phi)))
    record["lags"] = np.pad((cleaned + levels)[::-1], (0, kernel.MOST_LAGS))[: kernel.MOST_LAGS]
    record["centre"] = centres[-1] + levels[-1] * (1 - phi.sum())
    record["size"] = sizes[-1] * optimism
    record["n_centre"] = record["n_size"] = min(lengths[-1], kernel.MEMORY)
    record["n_pending"] = kernel.N_RELEARNED * (lengths[-1] >= kernel.N_RELEARNED)
    return scores


def _abrupt(x: FloatArray, shifts: IntArray) -> IntArray:
    """Keep the shifts that are steps in hindsight. The others are drift, to learn as noise."""
    bounds = np.unique(np.concatenate([[0, len(x)], shifts]))
    kept = []
    for start, row, stop in zip(bounds, bounds[1:], bounds[2:]):
        step = np.median(x[row:stop]) - np.median(x[start:row])
        edge = np.median(x[row : min(row + _EDGE, stop)]) - np.median(
            x[max(row - _EDGE, start) : row]
        )
        if edge * step > _ABRUPT * step * step:
            kept.append(row)
    return np.array(kept, dtype=np.int64)


def _plain_jumps(x: FloatArray) -> IntArray:
    """Changes in the warm-up, which no alarm has marked and which would pass for dependence."""
    steps = np.abs(np.diff(x))
    bound = _PLAIN_JUMP * max(np.median(steps), steps.mean() / 3)
    rows = np.flatnonzero(steps > bound) + 1
    rows = rows[(rows >= _JUMP_WIDTH) & (rows <= len(x) - _JUMP_WIDTH)]
    before, after = (
        np.median(x[rows[:, None] + side], axis=1)
        for side in np.arange(-_JUMP_WIDTH, _JUMP_WIDTH).reshape(2, -1)
    )
    return rows[np.abs(after - before) > bound]


def _without_spikes(x: FloatArray) -> FloatArray:
    medians = ndimage.median_filter(x, 5, mode="mirror")
    bound = kernel.CLIP * np.quantile(np.abs(np.diff(x)), 0.6) / math.sqrt(2)
    return medians + (x - medians).clip(-bound, bound)


def _autoregression(x: FloatArray, n_segments: int) -> FloatArray:
    """The coefficients of the order that BIC prefers, corrected for the fitted levels."""
    most = min(kernel.MOST_LAGS, len(x) // _FEWEST_ROWS_PER_LAG)
    lagged = sliding_window_view(x - x.mean(), most + 1)[:, ::-1].copy()
    moments, n = lagged.T @ lagged / len(lagged), len(lagged)
    if not moments[0, 0] > _SMALLEST_SIZE**2:
        return np.empty(0)
    moments = moments / moments[0, 0] + 1e-10 * np.eye(most + 1)
    # With the lags first, one Cholesky factor holds what each order leaves.
    order = np.roll(np.arange(most + 1), -1)
    root = linalg.cholesky(moments[np.ix_(order, order)], lower=True, check_finite=False)
    left = np.cumsum(root[-1, ::-1] ** 2)[::-1]
    if not (count := int(np.argmin(n * np.log(left) + np.arange(most + 1) * math.log(n)))):
        return np.empty(0)
    phi = linalg.solve_triangular(root[:count, :count].T, root[-1, :count])
    phi[0] += kendall_correction(phi.sum(), n_segments / n)
    if phi.sum() > max(1 - _UNIT_ROOT / n, 0.8):
        phi[0] += 1 - phi.sum()
    return phi


def _standardized(
    errors: FloatArray, bounds: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The centre and the size of each segment, as the kernel's running means would have them."""
    firsts, lengths = bounds[:-1], np.diff(bounds)
    # From the median, an error in the size shifts no score of skewed noise.
    centres = np.array([np.median(errors[a:b]) for a, b in pairwise(bounds)])
    errors = errors - centres.repeat(lengths)
    sizes = np.full(len(lengths), max(np.quantile(np.abs(errors), 0.7), _SMALLEST_SIZE))
    for _ in range(3):
        kept = np.minimum(np.abs(errors), kernel.CLIP * sizes.repeat(lengths))
        own = np.add.reduceat(kept, firsts) / np.maximum(lengths - 1, 1)
        # A short segment keeps a size of its own only if that is plainly different.
        usual = np.median(own.repeat(lengths))
        is_own = (lengths >= _FEWEST_FOR_OWN_SIZE) | (own > 2 * usual)
        sizes = np.maximum(np.where(is_own, own, usual), _SMALLEST_SIZE)
    return centres, sizes, errors / sizes.repeat(lengths)


def _score_table(z: FloatArray) -> FloatArray:
    """Normal scores at the kernel's cells. Beyond the rows seen, the tails go on in a line."""
    knots = _KNOTS[special.ndtr(-np.abs(_KNOTS)) * len(z) >= min(2, len(z) / 4)]
    quantiles = np.quantile(z, special.ndtr(knots), method="median_unbiased")
    if not (np.diff(quantiles) > 0).all():  # a constant, in which any other value is far out
        knots, quantiles = _KNOTS, _KNOTS * math.sqrt(math.pi / 2)
    reach = min(4, len(knots) - 1)
    slopes = (quantiles[[reach, -1]] - quantiles[[0, -1 - reach]]) / (knots[reach] - knots[0])
    room = _LARGEST_SCORE - knots[-1] + 1e-9
    quantiles = np.concatenate(
        [[quantiles[0] - room * slopes[0]], quantiles, [quantiles[-1] + room * slopes[1]]]
    )
    cells = _SQUASHED / np.maximum(1 - np.abs(_SQUASHED), 1e-9)
    return np.interp(cells, quantiles, np.concatenate([[-_LARGEST_SCORE], knots, [_LARGEST_SCORE]]))
