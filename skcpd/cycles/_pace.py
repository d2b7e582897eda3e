"""What the waits between a log's rows show by themselves. The first wait is NaN."""

import numpy as np
import pandas as pd

from skcpd._typing import BoolArray, FloatArray, IntArray

WINDOW = 21  # rows that give what is usual around one
_CLOCK_TICKS = (60.0, 1.0, 0.1, 0.01, 0.001)  # seconds
_BRIEF = 0.1  # rows within this share of a cycle may be the parts of one
_LEAST_BRIEF_SHARE = 0.2
_MOST_PARTS = 64
_MOST_LOST = 9
_TOLERANCE = 4.0  # standard deviations
_WIDEST = 0.15  # with a wider share of a cycle, any long wait would be near a multiple
_IRREGULAR = 0.15  # the median deviation of the waits, as a share of their median
_LONGER = 1.2  # times the typical wait, which a machine's cycle is if it shares the log
_MOST_MACHINES = 8
_BEAT_WIDTHS = (0.01, 0.03, 0.1)  # shares of the typical wait
_BEAT_SHARE, _BEAT_RATIO = 0.1, 1.6
_FEWEST_TICKS = 3  # in a cycle; with fewer, rounding alone doubles some


def usual(values: FloatArray, quantile: float = 0.5) -> FloatArray:
    """A rolling quantile around each row, ignoring NaN."""
    series = pd.Series(values)
    if len(series) <= WINDOW:
        return np.full(len(series), series.quantile(quantile, interpolation="lower"))
    nearby = series.rolling(WINDOW, center=True, min_periods=1)
    return nearby.quantile(quantile, interpolation="lower").ffill().bfill().to_numpy()


def usual_cycle(waits: FloatArray) -> FloatArray:
    return usual(np.where(waits > 0, waits, np.nan))


def clock_tick(waits: FloatArray) -> float:
    """The resolution of the stamps, if it is a usual one; else 0."""
    known = waits[~np.isnan(waits)]
    # A hundredth of a minute would take a steady machine of 60 s for a clock of minutes.
    errors = {tick: np.abs(known - tick * np.rint(known / tick)) for tick in _CLOCK_TICKS}
    fits = (tick for tick in errors if (errors[tick] < min(tick, 1) / 100).all())
    return next(fits, 0.0)


def is_coarse(waits: FloatArray) -> bool:
    """Whether rows share a stamp because the clock ticks more slowly than the machine."""
    n_shared, positive = np.count_nonzero(waits == 0), waits[waits > 0]
    if n_shared < max(3, 0.02 * len(waits)) or not len(positive):
        return False
    tick = clock_tick(waits)
    # Rows for the parts of a long cycle may be a tick apart too, but then most time lies between.
    is_long = positive > tick / _BRIEF
    has_cycles = (
        is_long.mean() > 1 / _MOST_PARTS
        and np.median(positive[is_long]) * is_long.sum() > positive[~is_long].sum()
    )
    return bool(np.median(positive) < 1.5 * tick and not has_cycles)


def same_cycle(waits: FloatArray) -> BoolArray:
    """The rows that follow another of their cycle, in a log with a row for each part."""
    positive = waits[waits > 0]
    if len(waits) < WINDOW or not len(positive):
        return np.zeros(len(waits), dtype=bool)
    # Half of the running time is spent in longer waits, however many brief ones there are.
    ordered = np.sort(positive)[: max(int(0.99 * len(positive)) - 1, 1)]
    cycle = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
    cycle = min(cycle, np.quantile(positive, 0.95))
    is_brief = waits < _BRIEF * cycle
    rest = waits[waits >= _BRIEF * cycle]
    is_regular = np.median(np.abs(rest / usual(rest) - 1)) < _IRREGULAR
    # The brief waits of a quick product follow each other for long, and duplicates are rare.
    groups = np.cumsum(~is_brief)
    share = pd.Series(is_brief).rolling(WINDOW, center=True, min_periods=1).mean().to_numpy()
    is_brief &= (np.bincount(groups)[groups] <= _MOST_PARTS) & (share >= _LEAST_BRIEF_SHARE)
    return is_brief & is_regular


def _tolerance(waits: FloatArray, cycle: FloatArray, multiple: FloatArray | int) -> FloatArray:
    """How far a span of so many cycles may be off; -1 where the machine is too irregular to say."""
    tick, deviations = clock_tick(waits), np.abs(waits - cycle)
    deviation = 1.5 * np.maximum(usual(deviations), np.nanmedian(deviations))
    # The usual cycle is itself known only to a third of a deviation, or half a tick.
    error = deviation * np.sqrt(multiple + (multiple / 3) ** 2)
    tolerance = _TOLERANCE * error + tick * (1 + multiple / 2) + 1e-6 * cycle
    is_regular = _TOLERANCE * deviation < _WIDEST * cycle + _TOLERANCE * 1.5 * tick
    is_regular &= cycle >= _FEWEST_TICKS * tick
    return np.where(is_regular, np.minimum(tolerance, _WIDEST * cycle), -1)


def probably_lost(waits: FloatArray, cycle: FloatArray) -> IntArray:
    """The events missing from each wait that is a whole multiple of the usual cycle."""
    if len(waits) <= WINDOW:
        return np.zeros(len(waits), dtype=np.int64)
    multiple = np.rint(np.nan_to_num(waits / cycle))
    is_multiple = np.abs(waits - multiple * cycle) <= _tolerance(waits, cycle, multiple)
    is_multiple &= (multiple >= 2) & (multiple <= _MOST_LOST + 1)
    return np.where(is_multiple, multiple - 1, 0).astype(np.int64)


def probably_stray(waits: FloatArray, cycle: FloatArray) -> BoolArray:
    """The rows that lie between two others which are one usual cycle apart. NaN is a stop."""
    is_stray = np.zeros(len(waits), dtype=bool)
    if len(waits) <= WINDOW:
        return is_stray
    tolerance = _tolerance(waits, cycle, 1)
    for first in np.flatnonzero(waits[:-1] + waits[1:] <= (cycle + tolerance)[:-1]):
        if first and is_stray[first - 1]:
            continue
        spans = np.nan_to_num(waits[first : first + WINDOW].cumsum(), nan=np.inf)
        errors = np.abs(spans - cycle[first])
        if errors.min() <= tolerance[first]:
            is_stray[first : first + errors.argmin()] = True
    return is_stray


def split_cycles(cycles: FloatArray) -> BoolArray:
    """The cycle times that are only parts of a cycle, as stray rows leave them."""
    is_stray = probably_stray(cycles, usual_cycle(cycles))
    return is_stray | np.append(False, is_stray[:-1])


def has_several_beats(waits: FloatArray) -> bool:
    """Whether the waits are irregular, and yet many events have another one cycle later."""
    waits = waits[waits > 0]
    if len(waits) < 3 * WINDOW or np.median(np.abs(np.diff(np.log(waits)))) < _IRREGULAR:
        return False
    seconds, typical = waits.cumsum(), np.median(waits[1:] + waits[:-1]) / 2
    spans = np.concatenate([seconds[k:] - seconds[:-k] for k in range(1, _MOST_MACHINES + 1)])
    spans, tick = spans[spans < 2 * _MOST_MACHINES * typical], clock_tick(waits)
    for width in np.maximum(np.multiply(_BEAT_WIDTHS, typical), tick):
        counts = np.bincount((spans / width).astype(np.int64), minlength=15)
        peaks = np.convolve(counts, np.ones(3), "same")
        floor = np.convolve(counts, np.ones(15), "same") / 5
        is_beat = (peaks - floor > _BEAT_SHARE * len(waits)) & (peaks > _BEAT_RATIO * floor)
        if width < typical / 4 and is_beat[int(_LONGER * typical / width) :].any():
            return True
    return False
