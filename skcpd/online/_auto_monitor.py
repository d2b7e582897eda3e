"""A monitor for any stream."""

import datetime
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from skcpd._input import MEAN_MONTH, TIME_INDEXES, SeriesData, read_duration, time_index
from skcpd._numerics.dependence import (
    lag1_correlation,
)
from skcpd._numerics.standardize import noise_scales, standardize
from skcpd._seasons import SHORTEST_MONTH, zone_of
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import Constraints, at_least, between
from skcpd.base import Segmentation
from skcpd.online._alarms import Event
from skcpd.online._kernels import innovations as kernel
from skcpd.online._limits import SCORES, effective_columns, limit_for
from skcpd.online._stream import OnlineDetector, Stream
from skcpd.online._stream_noise import learn_column
from skcpd.online._stream_season import MOST_BINS, fits_better, local_seconds, season_at
from skcpd.plotting import ChartDisplay

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DURATIONS = (np.timedelta64, datetime.timedelta, str)
_WINDOW = 8192  # rows; over three weeks of five-minute readings
_LONGEST_PAUSE = 8 * _WINDOW  # between refits, which come after half as many rows again till then
_YOUNG_CYCLES = 12
_CROWD, _SOON = 3, 16  # alarms; and the rows seen, over those until the next refit
_STIRRING = 3.0  # a log-likelihood ratio that one far sample gives
_SHORTEST_RUN = 10
_LEVEL_FIRST = 0.7  # a shift in level moves the spread's statistic too, but hardly by more
_SHARE_TO_NAME = 0.5  # a column has a part in an alarm from this share of the limit
_ROWS_BEFORE = 200  # so many rows give the old level or spread
_LARGEST_VALUE = 1e50  # in scales of the warm-up; squares of sums stay finite


@with_shared_entries
class AutoMonitor(OnlineDetector):
    """Alarms for changes in level or spread, at a false-alarm rate that holds on real noise.

    From a warm-up it learns each column's season, dependence, distribution and resolution, and it
    goes on refining them from the past alone. What they leave is watched by :class:`FOCuS`. A lone
    spike is no change. A shift raises one alarm, after which the new state is learned.

    Parameters
    ----------
    arl0 : float or duration, default=10_000
        The mean number of rows between false alarms, over all columns. A duration such as ``"30D"``
        needs a time index in the warm-up.
    period : float, duration, "auto" or None, default="auto"
        The season's length, up to 4,096 rows. ``"auto"`` finds one after a few cycles. With
        a time index, the phase follows the local clock.
    n_warmup : int, default=100
        The observed rows to learn from before any alarm. A change among them is not reported.
    keep_history : bool, default=True
        Whether to keep the samples, their times and the statistic.

    Attributes
    ----------
    {alarms_}
    period_ : ndarray of shape (n_columns,)
        The season of each column in rows, or 0.
    statistic_, limits_ : ndarray of shape (n_samples,)
        The largest log-likelihood ratio and its limit; NaN while learning.

    See Also
    --------
    AutoDetector : For a series that is complete.

    References
    ----------
    Romano, G., Eckley, I. A., Fearnhead, P. and Rigaill, G. (2023). Fast online changepoint
    detection via functional pruning CUSUM statistics. *Journal of Machine Learning Research*
    24(81), 1-36.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import AutoMonitor
    >>> t = np.arange(2000)
    >>> x = np.random.default_rng(1).normal(5 * np.sin(t * np.pi / 12) + 3 * (t >= 1500))
    >>> AutoMonitor().fit(x).alarm_table_[["position", "start", "kind", "direction"]]
       position  start   kind  direction
    0       594    586  level         -1
    1      1502   1500  level          1

    The first alarm is false, as about one in 10,000 samples is by default.
    """

    _multivariate = True
    _parameter_constraints: Constraints = {
        "arl0": [*_DURATIONS, between(_SHORTEST_RUN, np.inf, "left")],
        "period": [*_DURATIONS, between(2, _WINDOW // 2, "both"), None],
        "n_warmup": [at_least(10, at_most=_WINDOW)],
        "keep_history": ["boolean"],
    }

    def __init__(
        self,
        *,
        arl0: float | str | datetime.timedelta = 10_000,
        period: float | str | datetime.timedelta | None = "auto",
        n_warmup: int = 100,
        keep_history: bool = True,
    ) -> None:
        self.arl0 = arl0
        self.period = period
        self.n_warmup = n_warmup
        self.keep_history = keep_history

    def _new_state(self, learned: dict[str, Any]) -> dict[str, Any]:
        _, _, width = self._layout
        if isinstance(self.arl0, _DURATIONS):
            read_duration(self.arl0, "arl0")
        if isinstance(self.period, _DURATIONS) and self.period != "auto":
            read_duration(self.period, "period")
        return {
            "n_seen": 0,
            "next_refit": self.n_warmup,
            "recent": np.zeros((_WINDOW, width)),  # a ring, with the positions in "rows"
            "rows": np.zeros(_WINDOW, dtype=np.int64),
            "clock": np.zeros(_WINDOW),  # their local times, while all rows have had one
            "seconds": learned.get("seconds", np.empty(0)),  # the times of the warm-up
            "filters": np.zeros(width, dtype=kernel.FILTER),
            "hulls": np.zeros((width, 4, kernel.HULL_SIZE)),
            "seasons": np.zeros((width, MOST_BINS)),
            "events": [],
        }

    def _feed(self, stream: Stream[Any], data: SeriesData, hazard: ArrayLike | None) -> None:
        state = stream.state
        n_lacking = self.n_warmup - len(state["seconds"])
        if n_lacking > 0 and isinstance(index := time_index(data.index), TIME_INDEXES):
            times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
            seconds = times[data.positions()[:n_lacking]].as_unit("us").asi8 / 1e6
            state["seconds"] = np.append(state["seconds"], seconds)
        self._hand_times_over(stream, data)
        super()._feed(stream, data, hazard)

    def _hand_times_over(self, stream: Stream[Any], data: SeriesData) -> None:
        """Leave the local times of these rows in the state, for ``_consume`` to take."""
        state = stream.state
        if "clock" in state and len(data):
            state["arriving"] = local_seconds(data, state.setdefault("zone", zone_of(data.index)))

    def _search(self, data: SeriesData) -> Segmentation:
        stream = self._spawn()
        self._hand_times_over(stream, data)
        return self._segmentation_of(stream, data)

    def _run_length(self, state: dict[str, Any]) -> float:
        """``arl0`` in rows."""
        if not isinstance(self.arl0, _DURATIONS):
            return self.arl0
        spacing = _spacing(state["seconds"], "arl0", np.mean)
        if (count := read_duration(self.arl0, "arl0") / spacing) < _SHORTEST_RUN:
            raise ValueError(f"arl0={self.arl0!r} is {count:.3g} rows, under {_SHORTEST_RUN}.")
        return count

    def _period(self, state: dict[str, Any]) -> float | None:
        """``period`` in rows; 0 for none, and None if it is to be found."""
        if not isinstance(self.period, _DURATIONS):
            return self.period or 0
        if self.period == "auto":
            return None
        spacing = _spacing(state["seconds"], "period", np.median)  # gaps in the warm-up aside
        if spacing >= SHORTEST_MONTH:
            spacing = round(spacing / MEAN_MONTH) * MEAN_MONTH
        if not 2 <= (count := read_duration(self.period, "period") / spacing) <= _WINDOW // 2:
            raise ValueError(
                f"period={self.period!r} is {count:.4g} rows. It must be 2 to {_WINDOW // 2:,}."
            )
        return count

    def _consume(
        self, stream: Stream[Any], values: FloatArray, rows: IntArray, hazard: FloatArray | None
    ) -> None:
        state, done = stream.state, 0
        seconds = _times_of(state, rows)
        if state["n_seen"] < self.n_warmup <= state["n_seen"] + len(rows):
            self._run_length(state)  # fail before anything changes
            self._period(state)
        outputs = np.full((2, len(rows)), np.nan)
        while done < len(rows):
            own = slice(done, done + min(state["next_refit"] - state["n_seen"], _WINDOW // 2))
            count = len(rows[own])
            if "limit" in state:
                count = kernel.advance(
                    state["filters"],
                    state["hulls"],
                    state["seasons"],
                    _in_units(state, values[own]),
                    rows[own],
                    _ticks(state, rows[own], seconds[own]),
                    state["limit"],
                    outputs[0, own],
                )
                outputs[1, own] = state["limit"]
            _remember(state, values[own][:count], rows[own][:count], seconds[own][:count])
            done += count
            if outputs[0, done - 1] > outputs[1, done - 1]:
                _raise_alarm(stream)
                self._hasten_refit(stream)
            if state["n_seen"] == state["next_refit"]:
                if _is_stirring(state, rows[done - 1]):
                    state["next_refit"] += kernel.N_RELEARNED
                else:
                    self._refit(stream)
        stream.record(rows, values, outputs.T)

    def _hasten_refit(self, stream: Stream[Any]) -> None:
        """Alarms that crowd suggest that the noise is no longer what was learned."""
        state, latest = stream.state, stream.alarms[-_CROWD:]
        if len(latest) == _CROWD and latest[-1] - latest[0] < self._run_length(state) / _CROWD:
            soon = state["n_seen"] + max(
                min(state["n_seen"], _WINDOW) // _SOON, 2 * kernel.N_RELEARNED
            )
            state["next_refit"] = min(state["next_refit"], soon)

    def _refit(self, stream: Stream[Any]) -> None:
        state = stream.state
        values, rows = _recent(state, _WINDOW)
        if "limit" not in state:
            state["origin"] = np.quantile(values, 0.5, axis=0, method="lower")
            state["unit"] = noise_scales(values).clip(max=np.finfo(np.float64).max)
            # A constant has no scale, so any later change of it must be far out.
            is_constant = (values == values[0]).all(axis=0)
            state["unit"][is_constant] = 1e-3 * np.abs(state["origin"][is_constant]).clip(1e-30)
        z = _in_units(state, values)
        period = self._period(state)
        ticks = self._choose_clock(state, z, rows, period)
        if period and state["step"] and isinstance(self.period, _DURATIONS):
            period = read_duration(self.period, "period") / state["step"]
        starts = rows.searchsorted(stream.change_points[-_WINDOW:]).astype(np.int64)
        is_level = np.array(
            [event[0] == "level" for event in state["events"][-_WINDOW:]], dtype=bool
        )
        settings = starts[is_level], starts[~is_level], period, ticks, state.get("step")
        scores = [
            learn_column(record, season, z[:, j].copy(), rows, j, *settings)
            for j, (record, season) in enumerate(zip(state["filters"], state["seasons"]))
        ]
        run_length = 2 * self._run_length(state)  # on each of the two sides
        counts = effective_columns(np.column_stack(scores), limit_for(run_length, SCORES)[0])
        state["limit"] = limit_for(run_length * counts.sum(), SCORES)[0]
        # A period from few cycles is not yet exact, and its error grows with the rows to come.
        is_young = _YOUNG_CYCLES * state["filters"]["period"].max() > len(rows) == state["n_seen"]
        state["next_refit"] += min(state["n_seen"] // (6 if is_young else 2), _LONGEST_PAUSE)

    def _choose_clock(
        self, state: dict[str, Any], z: FloatArray, rows: IntArray, period: float | None
    ) -> FloatArray:
        """Set the seconds in a step if the phase follows the clock, and return the ticks."""
        seconds, state["step"] = _recent_times(state), None
        steps = np.diff(seconds)
        # A month has no fixed length, so such rows are counted.
        if len(steps) and 0 < (step := float(np.median(steps))) < SHORTEST_MONTH and period != 0:
            is_in_rows = not isinstance(self.period, _DURATIONS) and np.ptp(steps) > 0
            # A number of rows may count the absent ones, or skip them as a market does weekends.
            if not (
                is_in_rows
                and period
                and fits_better(z[:, 0], period, rows.astype(float), seconds / step)
            ):
                state["step"] = step
        return _ticks(state, rows, seconds)

    def _alarm_events(self) -> list[Event]:
        return self._running().state["events"]

    @property
    def period_(self) -> FloatArray:
        return np.array(self._running().state["filters"]["period"])

    @property
    def statistic_(self) -> FloatArray:
        return self._outputs(0)

    @property
    def limits_(self) -> FloatArray:
        return self._outputs(1)

    def plot_chart(self, ax: "Axes | None" = None) -> ChartDisplay:
        """Draw the statistic with its limit and alarms, on the given axes or a new figure."""
        return ChartDisplay.from_estimator(self, ax=ax)


def _spacing(seconds: FloatArray, name: str, average: Callable[[FloatArray], Any]) -> float:
    if len(seconds) < 2 or not (spacing := average(np.diff(seconds))) > 0:
        raise ValueError(f"{name} is a duration, so the warm-up needs a rising time index.")
    return float(spacing)


def _in_units(state: dict[str, Any], values: FloatArray) -> FloatArray:
    z = standardize(values, state["origin"], state["unit"], clip=True)
    return np.ascontiguousarray(z.clip(-_LARGEST_VALUE, _LARGEST_VALUE))


def _is_stirring(state: dict[str, Any], position: int) -> bool:
    """Whether a change may just have begun, which a refit would learn as noise."""
    filters = state["filters"]
    is_fresh = filters["starts"] > position - kernel.N_RELEARNED
    return "limit" in state and bool((filters["ratios"][is_fresh] > _STIRRING).any())


def _times_of(state: dict[str, Any], rows: IntArray) -> FloatArray:
    """The local times of arriving rows. Without an index, they go on at the usual step."""
    seconds = state.pop("arriving", None)
    if seconds is not None and not np.isnan(seconds).any():
        return seconds
    if not state.get("step"):
        return np.full(len(rows), np.nan)
    last = (state["n_seen"] - 1) % _WINDOW
    return state["clock"][last] + (rows - state["rows"][last]) * state["step"]


def _ticks(state: dict[str, Any], rows: IntArray, seconds: FloatArray) -> FloatArray:
    """What gives the phase of those rows, in usual steps."""
    return seconds / state["step"] if state.get("step") else rows.astype(np.float64)


def _recent_times(state: dict[str, Any]) -> FloatArray:
    """The local times of the remembered rows, or NaN in a stream that was stored without any."""
    slots = np.arange(max(state["n_seen"] - _WINDOW, 0), state["n_seen"]) % _WINDOW
    return state["clock"][slots] if "clock" in state else np.full(len(slots), np.nan)


def _remember(
    state: dict[str, Any], values: FloatArray, rows: IntArray, seconds: FloatArray
) -> None:
    first = state["n_seen"] % _WINDOW
    room = min(len(rows), _WINDOW - first)
    rings = [(state["recent"], values), (state["rows"], rows)]
    for ring, new in [*rings, (state["clock"], seconds)] if "clock" in state else rings:
        ring[first : first + room], ring[: len(rows) - room] = new[:room], new[room:]
    state["n_seen"] += len(rows)


def _recent(state: dict[str, Any], count: int) -> tuple[FloatArray, IntArray]:
    slots = np.arange(max(state["n_seen"] - count, 0), state["n_seen"]) % _WINDOW
    return state["recent"][slots], state["rows"][slots]


def _step(before: FloatArray, after: FloatArray, centre: Callable[[FloatArray], Any]) -> float:
    """The step from the level expected without it, which in dependent noise is near the last."""
    level, persistence = centre(before), 0.0
    if len(before) >= _SHORTEST_RUN and np.ptp(before):
        ranks = stats.rankdata(before) - (len(before) + 1) / 2
        persistence = max(lag1_correlation(ranks), 0) ** ((len(after) + 1) / 2)
    return float(centre(after) - level - persistence * (before[-1] - level))


def _raise_alarm(stream: Stream[Any]) -> None:
    """Describe it from the kernel's evidence, and have every column learn its new state."""
    state = stream.state
    filters = state["filters"]
    ratios = filters["ratios"].reshape(-1, 2, 2)  # column, kind, direction
    is_spread = int(ratios[:, 0].max() < _LEVEL_FIRST * ratios[:, 1].max())
    evidence = ratios[:, is_spread].max(axis=1)
    order = np.argsort(-evidence, kind="stable")
    j, moved = (
        order[0],
        order[: max(np.count_nonzero(evidence > _SHARE_TO_NAME * state["limit"]), 1)],
    )
    is_down = int(ratios[j, is_spread].argmax())
    start = int(filters["starts"][j, 2 * is_spread + is_down])

    values, rows = _recent(state, _WINDOW)
    split = max(int(rows.searchsorted(start)), 1)
    first = min(
        max(split - _ROWS_BEFORE, int(rows.searchsorted(stream.change_points[-1:] or [0])[0])),
        split - 1,
    )
    x = _in_units(state, values[first:])[:, j]
    if period := filters["period"][j]:
        ticks = _ticks(state, rows, _recent_times(state))[first:]
        x = x - season_at(state["seasons"][j, : int(filters["n_bins"][j])], period, ticks)
    sides = np.split(x, [split - first])
    if filters["resolution"][j] and (values[first:, j] == values[-1, j]).all():
        filters["ratios"] = 0
        return  # only the noise that was added has changed
    centre = np.mean if filters["resolution"][j] else np.median
    size = _step(sides[0], sides[1], centre) * float(state["unit"][j])
    if is_spread:
        before, after = (float(np.abs(side - np.median(side)).mean()) for side in sides)
        size = after / before if before else 0.0 if is_down else np.inf
        filters["n_size"][moved] = 0
    filters["n_pending"] = filters["ratios"] = 0
    stream.alarms.append(int(rows[-1]))
    stream.change_points.append(start)
    state["events"].append((["level", "spread"][is_spread], 1 - 2 * is_down, size, moved.tolist()))
