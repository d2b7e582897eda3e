"""The season of a stream's recent rows, found quickly enough to be sought again and again."""

import math

import numpy as np
from scipy import fft, ndimage

from skcpd._numerics.dependence import (
    lag1_correlation,
)
from skcpd._typing import FloatArray, IntArray

MOST_BINS = 2048
_FEWEST_CYCLES = 3
_PADDING = 4
_FLOOR_WIDTH = 41  # frequencies whose median is the noise at one
_ALPHA = 1e-3
_FLOOR_ERROR = 1.4  # the floor is a median, which is itself uncertain
_MOST_HARMONICS = 7  # the strongest may be a day, in a season of a week
_NEGLIGIBLE_DRIFT = 0.04  # a period is whole if that shifts all rows by less of a cycle
_LARGEST_STEP = 5.0  # in typical differences; a larger one is a change or a spike


def find_period(x: FloatArray, rows: IntArray) -> float:
    """The period in rows, or 0 if no peak of the periodogram stands out."""
    span = int(rows[-1] - rows[0]) + 1
    if span > 4 * len(rows) or len(rows) < _FLOOR_WIDTH:
        return 0.0
    steps = np.diff(x)
    bound = _LARGEST_STEP * np.quantile(np.abs(steps), 0.9)
    y = np.append(0, steps.clip(-bound, bound).cumsum())
    y -= y.mean()
    if not y @ y:
        return 0.0
    whitened = np.zeros(span)  # so that the floor is nearly flat
    whitened[rows[1:] - rows[0]] = y[1:] - lag1_correlation(y) * y[:-1]
    size = _PADDING * fft.next_fast_len(span, real=True)
    power = np.abs(fft.rfft(whitened - whitened.mean(), size)) ** 2
    floor = ndimage.median_filter(power[::_PADDING], _FLOOR_WIDTH, mode="mirror") / math.log(2)
    ratios = power / (floor.repeat(_PADDING)[: len(power)] + 1e-9 * power.mean())
    lowest = math.ceil(_FEWEST_CYCLES * size / span)
    ratios[:lowest] = 0
    peak = int(ratios.argmax())
    if ratios[peak] < _FLOOR_ERROR * math.log(span / _ALPHA):
        return 0.0
    peak += int(power[peak - 2 : peak + 3].argmax()) - 2
    frequency = float(peak)
    if peak + 1 < len(power):
        left, top, right = np.sqrt(power[peak - 1 : peak + 2])
        frequency += np.clip((right - left) / (2 * (2 * top - left - right) + 1e-300), -1, 1)
    # A lower frequency that divides this one is the season's own, if it is there at all.
    is_there = _FLOOR_ERROR * math.log(_MOST_HARMONICS / _ALPHA)
    count = max(
        k
        for k in range(1, _MOST_HARMONICS + 1)
        if k == 1 or ratios[round(frequency / k)] > is_there
    )
    period = count * size / frequency
    is_whole = abs(period - round(period)) * span / period**2 < _NEGLIGIBLE_DRIFT
    return float(round(period)) if is_whole else period


def fit_season(x: FloatArray, rows: IntArray, period: float) -> FloatArray:
    """A value for each bin of the phase, with only the harmonics that stand out of the noise."""
    n_bins = min(round(period), MOST_BINS)
    # A mean over one period holds the level and no season.
    width, sums = (
        min(round(period * len(rows) / (rows[-1] - rows[0] + 1)) or 1, len(x)),
        np.append(0, x.cumsum()),
    )
    firsts = (np.arange(len(x)) - width // 2).clip(0, len(x) - width)
    y = x - (sums[firsts + width] - sums[firsts]) / width
    bins = np.rint(rows % period * (n_bins / period)).astype(np.int64) % n_bins
    counts = np.bincount(bins, minlength=n_bins)
    seen, kept = np.flatnonzero(counts), y
    for _ in range(3):  # Huber's mean, from the plain one
        shape = np.bincount(bins, kept, n_bins) / np.maximum(counts, 1)
        residuals = y - shape[bins]
        bound = 2 * np.quantile(np.abs(residuals), 0.7)
        kept = shape[bins] + residuals.clip(-bound, bound)
    spectrum = fft.rfft(np.interp(np.arange(n_bins), seen, shape[seen], period=n_bins))
    noise = np.var(kept - shape[bins]) * n_bins**2 / max(len(x) - len(seen), 1)
    spectrum[np.abs(spectrum) ** 2 < 2 * noise] = 0
    return fft.irfft(spectrum, n_bins)


def season_at(shape: FloatArray, period: float, rows: IntArray) -> FloatArray:
    phases = rows % period * (len(shape) / period)
    return np.interp(phases, np.arange(len(shape) + 1), np.append(shape, shape[0]))
