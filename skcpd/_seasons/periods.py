"""Finding the periods of one column.

A season is a set of lines in the spectrum, and each is tested against the frequencies beside it.
Noise, however dependent, a random walk and a few steps have smooth spectra. Theirs may be steep,
so a line must stand out in the spectrum of the differences too.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from skcpd._numerics.conventions import LONG_SERIES, MOST_ROUNDS, OUTLIER, RARE, WIDE_WINDOW
from skcpd._numerics.sampling import sample_of
from skcpd._numerics.scale import median
from skcpd._seasons.clock import CALENDAR, Clock, Period
from skcpd._seasons.cycle import Cycle, robust_scale
from skcpd._typing import FloatArray, IntArray

_FEWEST_ROWS = 16
FEWEST_CYCLES = 2  # of a known period; with fewer, a change cannot be told from the season
_FEWEST_FREE_CYCLES = 3.5
MOST_PERIODS = 3
_PADDING = 4  # points of the periodogram for each natural frequency; a long series gets half
_MOST_SLOTS_PER_ROW = 20  # where the rows are sparser, each slot spans several steps
_LONGEST_GAP = 0.5  # a gap over this share of the span spreads a line over its neighbours
_N_PEAKS, _N_HARMONICS = 60, 6
_LARGEST_MULTIPLE = 12  # a longer period may contain a found one up to so many times
_PULL = 0.25  # cycles over the series, by which steps may move a line
_BLOCKS = 32  # whose sums place a peak
_SPARSE = 12  # tolerances between two harmonics
_COMPARABLE_POWER = 4.0
_LINE_WIDTH = 2.0  # frequencies, by which a change in the season's size spreads a line
_LEAST_SHARE = 1e-5  # a line matters from this share of the variance, steps included
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A periodogram at ``padding`` points for each of the ``n_slots`` / 2 natural frequencies.

    Frequencies are in cycles over the whole series.
    """

    power: FloatArray
    padding: float
    n_slots: int

    @classmethod
    def of(cls, x: FloatArray, slots: IntArray) -> "Spectrum":
        n_slots = int(slots.max()) + 1
        grid = np.bincount(slots, x - x.mean(), n_slots)
        size = fft.next_fast_len(
            n_slots * (_PADDING if n_slots < LONG_SERIES else _PADDING // 2), real=True
        )
        transform = fft.rfft(grid.astype(np.float32) if n_slots > LONG_SERIES else grid, size)
        return cls(transform.real**2 + transform.imag**2, size / n_slots, n_slots)

    @cached_property
    def total(self) -> float:
        """The power at all the natural frequencies."""
        return float(self.power.sum()) / self.padding

    @cached_property
    def _floor(self) -> float:
        return max(_ROUNDING**2 * self.total, 1e-300)

    def at(self, frequencies: ArrayLike) -> FloatArray:
        points = np.rint(np.asarray(frequencies) * self.padding).astype(np.int64)
        return self.power[np.clip(points, 0, len(self.power) - 1)].astype(np.float64)

    def surprises(self, frequencies: FloatArray) -> FloatArray:
        """Minus the logarithm of the chance that noise stands so far above its neighbours."""
        half = self.n_slots / 2
        count = int(min(WIDE_WINDOW - 1, half - 3))
        # Take as many neighbours on each side as there is room for, and the rest on the other.
        below = np.clip(np.floor(frequencies - 1), 0, count // 2)
        below = np.maximum(below, count - np.floor(half - frequencies))[:, None]
        offsets = np.arange(count) - below
        around = frequencies[:, None] + offsets + (offsets >= 0)
        rank, ratios = count // 2, np.full(len(frequencies), np.inf)
        for exponent in (0, 2):
            own, others = (
                self.at(f) * np.abs(np.sin(np.pi * f / self.n_slots)) ** exponent
                for f in (frequencies, around)
            )
            middle = np.partition(others, rank, axis=1)[:, rank]
            ratios = np.minimum(ratios, own / np.maximum(middle, self._floor))
        ratios = np.where(
            frequencies > half - 1 / 2, ratios / 2, ratios
        )  # there it is one square, not two
        return np.log1p(ratios[:, None] / (count - np.arange(rank + 1))).sum(axis=1)

    def peaks(self, lowest: float) -> FloatArray:
        """The highest local maxima that matter, of the values and of their differences."""
        power, last = self.power, len(self.power) - 1
        points = np.flatnonzero(power > _LEAST_SHARE * self.total)
        is_peak = (power[points] > power[points - 1]) & (
            power[points] >= power[np.minimum(points + 1, last)]
        )
        points = points[is_peak & (points >= lowest * self.padding)]
        count = min(_N_PEAKS, len(points))
        heights = [power[points], power[points] * points.astype(np.float64) ** 2]
        highest = [points[np.argpartition(-each, count - 1)[:count]] for each in heights if count]
        return np.unique(np.concatenate([points[:0], *highest])) / self.padding


def find_periods(
    x: FloatArray, clock: Clock, rows: IntArray, known: Sequence[Period] = ()
) -> list[Period]:
    """Find the periods of the values at those rows, from the shortest up, beyond known ones."""
    if len(x) < _FEWEST_ROWS or not np.ptp(x):
        return []
    step, ticks = clock.step(clock.unit), clock.ticks(clock.unit)[rows]
    elapsed = (ticks - ticks.min()) / step
    gap = int(np.abs(np.diff(elapsed)).argmax()) + 1
    if abs(elapsed[gap] - elapsed[gap - 1]) > _LONGEST_GAP * elapsed.max():
        side = np.s_[:gap] if 2 * gap > len(x) else np.s_[gap:]
        return find_periods(x[side], clock, rows[side], known)
    width = max(math.ceil(elapsed.max() / (_MOST_SLOTS_PER_ROW * len(x))), 1)
    slots = np.rint(elapsed / width).astype(np.int64)
    span = (slots.max() + 1) * width  # in rows
    if slots.max() < _FEWEST_ROWS - 1:
        return []
    calendar = {
        each: span / clock.in_rows(each)
        for each in CALENDAR
        if clock.has(each.unit) and (each.unit == clock.unit or each.unit == "months")
    }
    x = _without_line(x, elapsed)
    if np.ptp(x) < _ROUNDING:  # the rounding errors of an exact line repeat
        return []
    found = {each: span / clock.in_rows(each) for each in known}  # with its number of cycles
    first = spectrum = Spectrum.of(_clipped(x), slots)
    for _ in range(MOST_ROUNDS):
        period, line = None, _strongest_line(spectrum, list(found.values()))
        if line is not None:
            order, harmonic = line
            frequency = _refined(harmonic, _clipped(x), elapsed / span) / order
            period = _name(frequency, order, spectrum, clock, span, found, calendar)
        if period is None or period in found:
            period = _calendar_period(spectrum, calendar, found)
        if period is None:
            break
        found[period] = span / clock.in_rows(period)
        x = _without_cycle(x, period, clock, rows)
        if np.ptp(x) < _ROUNDING:
            break
        spectrum = Spectrum.of(_clipped(x), slots)
    kept = [
        each
        for each, cycles in found.items()
        if each not in known
        and (each in calendar or not _is_harmonic(cycles, found.values(), first))
    ]
    # A long period that was found first has taken in any shorter one that divides it.
    for period in kept[:]:
        orders = np.arange(2, _LARGEST_MULTIPLE + 1)
        for order in orders[orders * found[period] < first.n_slots / 2].tolist():
            own = np.array([order * found[period]])
            part = Period(period.length / order, period.unit)
            is_line = first.surprises(own)[0] > _least_surprise(first)
            # A fifth of a year of months is no cycle of its own.
            is_line &= clock.in_rows(period) % 1 > 0 or clock.in_rows(period) % order == 0
            if (
                is_line
                and part not in [*kept, *known]
                and not _is_harmonic(own[0], [found[period]], first)
            ):
                kept.append(part)
                break
    return sorted(kept[:MOST_PERIODS], key=clock.in_rows)


def better_reading(readings: list[Period], x: FloatArray, clock: Clock, rows: IntArray) -> Period:
    """Of the ways to read a given period, the one that leaves the smallest differences."""
    if len(readings) == 1 or not np.ptp(x):
        return readings[0]
    x = _without_line(x, rows.astype(np.float64))
    return min(
        readings, key=lambda each: robust_scale(np.diff(_without_cycle(x, each, clock, rows)))
    )


def _without_cycle(x: FloatArray, period: Period, clock: Clock, rows: IntArray) -> FloatArray:
    cycle = Cycle.flat(period, clock)
    phases = cycle.phases(clock, rows)
    return x - phases.read(cycle.fitted_to(x, phases).shape)


def _without_line(x: FloatArray, times: FloatArray) -> FloatArray:
    """Scale x to its range and subtract a line, as a trend would leak into every frequency."""
    x = x / 2 - median(sample_of(x)) / 2
    x, times = x / np.abs(x).max(), times - times.mean()
    return x - times * (times @ _clipped(x) / (times @ times))


def _clipped(x: FloatArray) -> FloatArray:
    """Outliers would raise the whole spectrum. A sharp season's peaks still show once clipped."""
    centre, reach = median(sample_of(x)), OUTLIER * robust_scale(x)
    return np.clip(x, centre - reach, centre + reach) if reach else x


def _is_line_of(frequencies: FloatArray, fundamentals: list[float], width: float) -> np.ndarray:
    """Whether each is within ``width`` of a harmonic. Close harmonics leave less room."""
    is_line = np.zeros(len(frequencies), dtype=bool)
    for each in fundamentals:
        orders = np.maximum(np.rint(frequencies / each), 1)
        is_line |= np.abs(frequencies - orders * each) < min(width, each / 3)
    return is_line


def _least_surprise(spectrum: Spectrum) -> float:
    """The threshold for a peak, allowing for the frequencies between the natural ones too."""
    return math.log(3 * spectrum.n_slots / 2 / RARE)


def _strongest_line(spectrum: Spectrum, known: list[float]) -> tuple[int, float] | None:
    """Find the lowest of the spectral lines that are about as strong as the strongest.

    Returns the order and the frequency of the harmonic that places it best.
    """
    peaks = spectrum.peaks(_FEWEST_FREE_CYCLES)
    peaks = peaks[~_is_line_of(peaks, known, _LINE_WIDTH)]
    surprises = spectrum.surprises(peaks)
    lines, surprises = (each[surprises > _least_surprise(spectrum)] for each in (peaks, surprises))
    if not len(lines):
        return None
    powers = spectrum.at(lines)
    lowest = lines[powers * _COMPARABLE_POWER >= powers.max()].min()
    # A season whose size changes has weaker lines on each side of its own.
    lowest = lines[np.where(np.abs(lines - lowest) < _LINE_WIDTH, powers, 0).argmax()]
    orders = np.maximum(np.rint(lines / lowest), 1)
    is_near = np.abs(lines / orders - lowest) < _PULL
    is_harmonic = is_near & (orders <= min(_LARGEST_MULTIPLE, max(lowest / (4 * _PULL), 1)))
    best = int(np.where(is_harmonic, orders * surprises, 0).argmax())
    return int(orders[best]), float(lines[best])


def _refined(frequency: float, x: FloatArray, times: FloatArray) -> float:
    """The peak between the points of the periodogram. ``times`` run from 0 to 1."""
    cycles, starts = frequency * times, np.arange(_BLOCKS) * len(x) // _BLOCKS
    angles = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    x = (x - x.mean()).astype(np.float32)
    if len(x) > _BLOCKS:
        real, imaginary = (np.add.reduceat(x * wave(angles), starts) for wave in (np.cos, np.sin))
        times = np.add.reduceat(times, starts) / np.diff(starts, append=len(x))
    else:
        real, imaginary = x * np.cos(angles), x * np.sin(angles)
    shifts = np.linspace(-0.4, 0.4, 161)
    powers = np.abs(np.exp(-2j * np.pi * np.outer(shifts, times)) @ (real - 1j * imaginary))
    return frequency + float(shifts[powers.argmax()])


def _name(
    frequency: float,
    order: int,
    spectrum: Spectrum,
    clock: Clock,
    span: float,
    found: dict[Period, float],
    calendar: dict[Period, float],
) -> Period:
    """The period of a line: one that it plausibly belongs to, or else its own.

    ``order`` is that of the harmonic by which it was measured.
    """
    line = order * frequency
    around = line + np.arange(WIDE_WINDOW) - WIDE_WINDOW // 2
    noise = np.median(spectrum.at(around[around > 0])) / math.log(2)
    # Four standard errors of a frequency (Rife and Boorstyn, 1974), or the pull of other lines.
    error = 4 * math.sqrt(1.5 / np.pi**2 * noise / spectrum.at([line])[0])
    tolerance = min(max(error, 0.02 + 0.3 / line), 0.5) / order
    multiples = [
        (Period(each.length * k, each.unit), cycles / k)
        for each, cycles in found.items()
        for k in range(2, _LARGEST_MULTIPLE + 1)
    ]
    for period, cycles in [*calendar.items(), *multiples]:
        order = max(round(frequency / cycles), 1)
        # Where its harmonics lie close together, any line would be near one.
        is_telling = order == 1 or (
            order <= _LARGEST_MULTIPLE and cycles > _SPARSE * max(tolerance, _PULL)
        )
        is_near = abs(frequency - order * cycles) < max(tolerance, _PULL)
        if is_near and is_telling and cycles >= FEWEST_CYCLES:
            return period
    n_rows = round(span / frequency)
    if n_rows >= 2 and abs(span / n_rows - frequency) < tolerance:
        return clock.from_rows(n_rows)
    return clock.from_rows(max(span / frequency, 2))


def _calendar_period(
    spectrum: Spectrum, calendar: dict[Period, float], found: dict[Period, float]
) -> Period | None:
    """A period that is named beforehand needs less evidence, and its harmonics can pool theirs."""
    for period, cycles in calendar.items():
        lines = cycles * np.arange(1, _N_HARMONICS + 1, dtype=np.float64)
        lines = lines[
            (lines <= spectrum.n_slots / 2) & ~_is_line_of(lines, list(found.values()), 1)
        ]
        if period in found or cycles < FEWEST_CYCLES or not len(lines) or lines[0] > cycles:
            continue
        matters = spectrum.at(lines).sum() > _LEAST_SHARE * spectrum.total
        surprises = spectrum.surprises(lines)
        chance = min(special.gammaincc(len(lines), surprises.sum()), math.exp(-surprises[0]))
        if matters and chance < RARE / 2:
            return period
    return None


def _is_harmonic(cycles: float, others: Iterable[float], spectrum: Spectrum) -> bool:
    """Whether a period is only one of the lines of a longer one, and no stronger than the rest."""
    for other in others:
        order = round(cycles / other)
        if order > 1 and abs(cycles - order * other) < 0.5:
            beside = cycles + other * np.array([-2, -1, 1, 2])
            strongest = spectrum.at(
                beside[(beside > other / 2) & (beside < spectrum.n_slots / 2)]
            ).max(initial=0)
            if spectrum.at([cycles])[0] < _COMPARABLE_POWER * strongest:
                return True
    return False
