"""Shifts, changes of slope and episodes, told apart and sized under a trend, a season and noise.

Events enter a regression one at a time while they save more than their charge, and leave it when
they no longer do. The detector's changes say where a shift or a change of slope may lie.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skcpd._numerics.conventions import CLIP, LONGEST_SPIKE, OUTLIER
from skcpd._numerics.repeats import ROUND_OFF
from skcpd._numerics.scale import NORMAL_QUARTILE
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.sktime._forecasting.breaks import EPISODE, SHIFT, SLOPE, Breaks, Event
from skcpd.sktime._forecasting.regression import Filter, Regression

MOST_EVENTS = 20
_MOST_HARMONICS = 12
_LENGTHS = (1, 2, 3, 4, 5, 6, 8, 10, 12)  # of a pulse; a longer episode is two shifts
_SURCHARGE = 10.0  # an event pays this beyond BIC, as real errors have heavy tails
_NEAR = 3  # rows by which a detector may miss a break
_UNSEEN = LONGEST_SPIKE + 2  # last rows, in which a detector cannot yet have seen a shift
_WALK, _TREND = (1.0, -1.0), (1.0, -2.0, 1.0)
# Autoregressions, a walk under noise, a walk with momentum, and a slope that wanders too (Holt).
_NOISES = (
    *(Filter((1.0, -phi)) for phi in (0, 0.3, 0.55, 0.8)),
    *(Filter(_WALK, (1.0, -theta)) for theta in (0.85, 0.7, 0.5, 0.25, 0)),
    *(Filter((1.0, -1 - phi, phi)) for phi in (0.3, 0.6)),
    *(Filter(_TREND, (1.0, -a - b, a * b)) for a, b in ((0.9, 0.6), (0.9, 0), (0.6, 0), (0, 0))),
)
_SEASON_MEMORIES = (0.75, 0.45)  # of a season that drifts, from one cycle to the next


def steady_columns(n_rows: int, periods: Sequence[float]) -> FloatArray:
    """A line and the waves of each season."""
    rows = np.arange(n_rows)
    columns = [np.ones(n_rows), rows / n_rows]
    for period in periods:
        for k in range(1, min(int(period / 2), _MOST_HARMONICS) + 1):
            angles = 2 * np.pi * k * rows / period
            columns += [np.cos(angles)] if 2 * k == period else [np.cos(angles), np.sin(angles)]
    return np.column_stack(columns)


def shape_of(event: Event) -> Filter:
    if event.kind == EPISODE:
        return Filter((1.0,) * event.length)
    return Filter(denominator=_WALK if event.kind == SHIFT else _TREND)


def _mean_square(errors: FloatArray, limit: float) -> float:
    """The errors are clipped, so that the events which are yet to be found hide none."""
    sizes = np.abs(errors)
    clipped = np.minimum(sizes, limit * np.median(sizes) / NORMAL_QUARTILE or np.inf)
    return max(float(np.mean(clipped**2)), ROUND_OFF**2)


@dataclass(frozen=True, eq=False)
class EventFit:
    """``z`` is of about unit size, and has guesses where it is not observed."""

    z: FloatArray
    is_observed: BoolArray
    steady: FloatArray
    events: tuple[Event, ...] = ()
    noise: Filter = _NOISES[0]

    @cached_property
    def design(self) -> FloatArray:
        rows = np.arange(len(self.z))
        return np.column_stack([self.steady, *(each.effect(rows) for each in self.events)])

    @cached_property
    def regression(self) -> Regression:
        return Regression(self.z, self.design, self.noise)

    @cached_property
    def variance(self) -> float:
        errors = self.regression.innovations[self.is_observed]
        return _mean_square(errors, CLIP) * len(self.z) / max(self.regression.freedom, 1)

    @property
    def bic(self) -> float:
        errors = self.regression.innovations[self.is_observed]
        deviance = len(errors) * math.log(_mean_square(errors, np.inf))
        return deviance + len(self.events) * (math.log(len(errors)) + _SURCHARGE)

    def sized(self) -> list[Event]:
        own = np.s_[self.steady.shape[1] :]
        errors = np.sqrt(self.regression.unit_variances[own] * self.variance)
        return [
            each._replace(size=float(size), error=float(error))
            for each, size, error in zip(self.events, self.regression.coefficients[own], errors)
        ]

    def with_best_noise(self, periods: Sequence[float]) -> Self:
        def score(noise: Filter) -> float:
            errors = Regression(self.z, self.design, noise).innovations[self.is_observed]
            return len(errors) * math.log(_mean_square(errors, OUTLIER)) + 2 * (noise != _NOISES[0])

        options = [best := min(_NOISES, key=score)]
        for period in periods[:1]:
            gap = (0.0,) * (round(period) - 1)
            drifts = (Filter((1.0, *gap, -1.0), (1.0, *gap, -each)) for each in _SEASON_MEMORIES)
            options += map(best.then, drifts if period == round(period) else ())
        return replace(self, noise=min(options, key=score))

    def with_one_more(self, charges: dict[Event, FloatArray]) -> Self:
        """Add the event that gains the most, if any does."""
        gains = {
            each: self.regression.savings(shape_of(each)) / self.variance - charge
            for each, charge in charges.items()
        }
        best = max(gains, key=lambda each: gains[each].max())
        if gains[best].max() <= 0 or len(self.events) >= min(
            MOST_EVENTS, self.regression.freedom / 3
        ):
            return self
        return replace(self, events=(*self.events, best._replace(start=int(gains[best].argmax()))))

    def with_better_places(self, charges: dict[Event, FloatArray]) -> Self:
        """Move each shift and slope to where it gains the most beside the other events."""
        fit = self
        for k, each in enumerate(self.events):
            if each.kind != EPISODE:
                before, after = fit.events[:k], fit.events[k + 1 :]
                savings = replace(fit, events=before + after).regression.savings(shape_of(each))
                start = int(np.argmax(savings / fit.variance - charges[each._replace(start=0)]))
                if start != each.start:
                    fit = replace(fit, events=(*before, each._replace(start=start), *after))
        return fit

    def pruned(self, charges: dict[Event, FloatArray]) -> Self:
        """Drop the events that do not pay, also where they only make up for a misplaced slope."""
        if not self.events:
            return self
        worths = [
            (sized.size / (sized.error or np.inf)) ** 2
            - charges[each._replace(start=0)][each.start]
            for each, sized in zip(self.events, self.sized())
        ]
        k = int(np.argmin(worths))
        fewer = replace(self, events=self.events[:k] + self.events[k + 1 :])
        if worths[k] <= 0:
            return fewer.pruned(charges)
        has_slope = any(each.kind == SLOPE for each in fewer.events)
        if has_slope and (fewer := fewer.with_better_places(charges)).bic < self.bic:
            return fewer.pruned(charges)
        return self


def _charges(n_rows: int, changes: IntArray) -> dict[Event, FloatArray]:
    """What each shape of event must save at each row."""
    rows, log_n = np.arange(n_rows), math.log(n_rows)
    is_near, bar = np.zeros(n_rows, dtype=bool), 2 * log_n + _SURCHARGE
    is_near[(changes[:, None] + np.arange(-_NEAR, _NEAR + 1)).clip(0, n_rows - 1)] = True
    # A shift that the detector has placed does not pay for its position again.
    shifts = np.select([is_near, rows >= n_rows - _UNSEEN], [bar - log_n, bar], np.inf)
    shifts[[0, -1]] = np.inf
    slopes = np.where(is_near & (rows > _NEAR) & (rows < n_rows - _UNSEEN), bar, np.inf)
    return {Event(SHIFT, 0): shifts, Event(SLOPE, 0): slopes} | {
        Event(EPISODE, 0, length): np.where(
            rows + length < n_rows + (length == 1), bar + math.log(length), np.inf
        )
        for length in _LENGTHS
    }


def _searched(
    fit: EventFit, periods: Sequence[float], charges: dict[Event, FloatArray]
) -> EventFit:
    """Alternate between the events and the noise, until either comes round again."""
    noises = set()
    while (fit := fit.with_best_noise(periods)).noise not in noises:
        noises.add(fit.noise)
        seen = set()
        while fit.events not in seen:
            seen.add(fit.events)
            fuller = fit.with_one_more(charges)
            fit = (fit.with_better_places(charges) if fuller is fit else fuller).pruned(charges)
        if not fit.events or len(noises) > 2:
            break
    return fit


def _best_fit(empty: EventFit, periods: Sequence[float], changes: IntArray) -> EventFit:
    """Search from no events, then from the detector's changes, which slow noise can hide."""
    charges = _charges(len(empty.z), changes)
    first = _searched(empty, periods, charges)
    offered = [
        Event(kind, row)
        for row in changes[-min(MOST_EVENTS, len(empty.z) // _UNSEEN) // 2 :].tolist()
        for kind in (SHIFT, SLOPE)
        if np.isfinite(charges[Event(kind, 0)][row])
        and not any(e.kind == kind and abs(e.start - row) <= _NEAR for e in first.events)
    ]
    if not offered:
        return first
    full = replace(empty, events=(*first.events, *offered)).with_better_places(charges)
    return min(first, _searched(full, periods, charges), key=lambda fit: fit.bic)


def _filled(z: FloatArray, is_observed: BoolArray, steady: FloatArray) -> FloatArray:
    """Fill the gaps from the season, and from the rows beside them."""
    if is_observed.all():
        return z
    rows = np.arange(len(z))
    usual = steady @ np.linalg.lstsq(steady[is_observed], z[is_observed], rcond=None)[0]
    return usual + np.interp(rows, rows[is_observed], (z - usual)[is_observed])


def find_breaks(
    values: FloatArray, changes: IntArray, periods: Sequence[float], regressors: FloatArray
) -> Breaks:
    """The events of the values or, if they are the more likely so, of their logarithms."""
    is_observed = ~np.isnan(values)
    steady = np.column_stack([steady_columns(len(values), periods), regressors])
    if is_observed.sum() < 2 * steady.shape[1] or not np.ptp(observed := values[is_observed]):
        return Breaks()
    options = []
    for is_log in [False, True][: 1 + (observed.min() > 0)]:
        z = np.log(values) if is_log else values
        centre, unit = np.nanmedian(z), float(np.ptp(z[is_observed]))
        z = _filled((z - centre) / unit, is_observed, steady)
        fit = _best_fit(EventFit(z, is_observed, steady), periods, changes)
        jacobian = len(observed) * math.log(unit) + (np.log(observed).sum() if is_log else 0)
        events = [e._replace(size=e.size * unit, error=_error(e, fit) * unit) for e in fit.sized()]
        # A lone last row may be anything, so it stays as it is.
        events = [each for each in events if each.start < len(z) - 1]
        events.sort(key=lambda each: each.start)
        options.append((fit.bic + 2 * jacobian, Breaks(tuple(events), is_log)))
    return min(options, key=lambda each: each[0])[1]


def _error(event: Event, fit: EventFit) -> float:
    """The rows since a shift make up for its error, even where the level wanders."""
    if event.kind != SHIFT:
        return event.error
    return min(event.error, math.sqrt(fit.variance / (len(fit.z) - event.start)))
