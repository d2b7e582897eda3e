"""How long a chart runs before an alarm, by simulation."""

from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import optimize
from sklearn.base import clone

from skcpd._typing import FloatArray, IntArray, Seed
from skcpd._utils.random import make_rng
from skcpd._utils.validation import FINITE, POSITIVE, at_least, between, check_arguments
from skcpd.online._change_point_chart import ChangePointChart
from skcpd.online._charts import BaselineChart, ControlChart
from skcpd.online._focus import FOCuS

ChartT = TypeVar("ChartT", bound=ControlChart)

# A simulation is given up beyond these, so that a chart that never raises an alarm cannot hang it.
_MOST_SAMPLES = 10**9
_LONGEST_RUN = 10**7
_LATEST_CHANGE = 10**6  # the samples before it are drawn at once
# Chunk sizes. A seed's result depends on them.
_STREAM_CHUNK = 10_000
_FIRST_CHUNK_AFTER_CHANGE = 32  # most shifts are found by then; later chunks double
_PER_BASELINE = 2000  # far more than a chart remembers of the last baseline
_LARGEST_CHUNK = 100_000
# The search of `calibrate`, on the logarithm of the limit.
_FIRST_STEP = 0.15
_MOST_DOUBLINGS = 8  # the step then spans a factor of 1e16
_TOLERANCE = 3e-4  # well below the error of the simulation
_TRIAL_BUDGET = 3  # times the samples that the right limit needs; a higher limit is cut short
_FEW_ALARMS = 10  # with no more, the run that was cut short counts too
# A trial for a short run length stops before a far too high limit would be given up.
_SHORT_RUN_LENGTH = 1e4
_SHORT_TRIAL_SAMPLES = 0.9 * _LONGEST_RUN


class RunLength(NamedTuple):
    """What :func:`average_run_length` returns."""

    mean: float
    """The average number of samples from the change to the alarm, both included."""
    standard_error: float
    """The error of that average."""
    false_alarm_share: float
    """The share of runs that raised an alarm before the change. They are left out."""


def _standardized(chart: ChartT) -> ChartT:
    """A clone that knows in-control data to be standard normal."""
    if not isinstance(chart, ControlChart):
        raise TypeError(f"Run lengths are for control charts; got {type(chart).__name__}.")
    known: dict[str, Any] = {"mean": 0.0, "scale": 1.0} if isinstance(chart, BaselineChart) else {}
    if isinstance(chart, FOCuS):
        if chart.model != "normal":
            raise ValueError(f"Run lengths are simulated for normal data, not {chart.model!r}.")
        known = {"mean": None if chart.mean is None else 0.0, "scale": 1.0}
    return clone(chart).set_params(**known, keep_history=False).fit([0.0])


class _Warmup(NamedTuple):
    """What a chart learns from its first samples."""

    size: int
    learns_mean: bool
    learns_scale: bool

    @classmethod
    def of(cls, chart: ControlChart, is_included: bool) -> "_Warmup | None":
        if not (is_included and isinstance(chart, BaselineChart)):
            return None
        return cls(chart.n_warmup, chart.mean is None, isinstance(chart.scale, str))

    def draw(self, rng: np.random.Generator) -> tuple[float, float]:
        """The mean and the scale that it might learn from standard normal data."""
        degrees_of_freedom = self.size - self.learns_mean
        variance = (
            rng.chisquare(degrees_of_freedom) / degrees_of_freedom if self.learns_scale else 1
        )
        return self.learns_mean * rng.standard_normal() / self.size**0.5, variance**0.5


def _alarms_per_baseline(
    chart: ControlChart, warmup: _Warmup, n_simulations: int, rng: np.random.Generator
) -> IntArray:
    """The false alarms in a stretch of samples, for each of many learned baselines."""
    baselines = (warmup.draw(rng) for _ in range(n_simulations))
    chunks = ((rng.standard_normal(_PER_BASELINE) - mean) / scale for mean, scale in baselines)
    return np.array([len(alarms) for alarms in chart.iter_alarms(chunks)])


def _first_alarm(
    chart: ControlChart,
    shift: float,
    sd_ratio: float,
    change_point: int,
    warmup: _Warmup | None,
    rng: np.random.Generator,
) -> int:
    def chunks() -> Iterator[FloatArray]:
        mean, scale = warmup.draw(rng) if warmup else (0, 1)
        seen, size = 0, change_point + _FIRST_CHUNK_AFTER_CHANGE
        while True:
            x = rng.standard_normal(size)
            changed = x[max(change_point - seen, 0) :]
            changed *= sd_ratio
            changed += shift
            seen, size = seen + size, min(seen + size, _LARGEST_CHUNK)
            _check_patience(seen, seen)
            yield (x - mean) / scale if warmup else x

    return next(filter(None, chart.iter_alarms(chunks())))[0]


def _alarms_of_one_stream(
    chart: ControlChart,
    shift: float,
    sd_ratio: float,
    n_simulations: int,
    most_samples: float,
    rng: np.random.Generator,
) -> IntArray:
    """A chart starts afresh at each alarm, so one stream holds many runs."""
    per_chunk = chart.iter_alarms(rng.normal(shift, sd_ratio, _STREAM_CHUNK) for _ in count())
    alarms: list[int] = []
    seen = 0
    while len(alarms) < n_simulations and seen < most_samples:
        alarms += next(per_chunk)
        seen += _STREAM_CHUNK
        _check_patience(seen, seen - (alarms or [0])[-1])
    return np.array(alarms[:n_simulations], dtype=np.int64)


def _check_patience(seen: int, since_alarm: int) -> None:
    if seen > _MOST_SAMPLES or since_alarm > _LONGEST_RUN:
        raise ValueError("Alarms are too rare to simulate. Lower the limit, or n_simulations.")


def average_run_length(
    chart: ControlChart,
    shift: float = 0.0,
    sd_ratio: float = 1.0,
    *,
    change_point: int = 0,
    include_warmup: bool = False,
    n_simulations: int = 10_000,
    random_state: Seed = None,
) -> RunLength:
    """The mean number of samples until a chart raises an alarm, on normal data.

    Parameters
    ----------
    chart : control chart
        It is cloned.
    shift : float, default=0
        The change in the mean, in in-control standard deviations.
    sd_ratio : float, default=1
        The standard deviation after the change, over that before it.
    change_point : int, default=0
        The number of in-control samples before the change.
    include_warmup : bool, default=False
        Whether what the chart is not given comes from ``n_warmup`` samples, as in ``fit``, or is
        known. Without a change, the result is then the samples per false alarm over many baselines.
    n_simulations : int, default=10000
        The number of simulated runs.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    RunLength

    Examples
    --------
    >>> from skcpd.online import CUSUMChart, average_run_length
    >>> round(average_run_length(CUSUMChart(), shift=1, random_state=0).mean)
    10
    """
    check_arguments(
        "average_run_length",
        shift=(shift, FINITE),
        sd_ratio=(sd_ratio, POSITIVE),
        change_point=(change_point, at_least(0, at_most=_LATEST_CHANGE)),
        n_simulations=(n_simulations, at_least(2)),
    )
    warmup = _Warmup.of(chart, include_warmup)
    chart, rng = _standardized(chart), make_rng(random_state)
    if warmup and (shift, sd_ratio) == (0, 1):
        counts = _alarms_per_baseline(chart, warmup, n_simulations, rng)
        _check_patience(0, 0 if counts.any() else _LONGEST_RUN + 1)
        length = _PER_BASELINE / counts.mean()
        return RunLength(
            float(length), float(length * counts.std() / counts.mean() / len(counts) ** 0.5), 0.0
        )
    if change_point == 0 and not warmup:
        lengths = np.diff(
            _alarms_of_one_stream(chart, shift, sd_ratio, n_simulations, np.inf, rng), prepend=-1
        )
    else:
        alarms = np.array(
            [
                _first_alarm(chart, shift, sd_ratio, change_point, warmup, rng)
                for _ in range(n_simulations)
            ]
        )
        lengths = alarms[alarms >= change_point] - change_point + 1
    if len(lengths) < 2:
        raise ValueError("Nearly every run raises an alarm before the change. Lower change_point.")
    error = lengths.std(ddof=1) / np.sqrt(len(lengths))
    return RunLength(float(lengths.mean()), float(error), 1 - len(lengths) / n_simulations)


def calibrate(
    chart: ChartT,
    arl0: float,
    *,
    include_warmup: bool = False,
    n_simulations: int = 5000,
    random_state: Seed = None,
) -> ChartT:
    """A clone of a chart, with the limit that gives a wanted in-control run length.

    Parameters
    ----------
    chart : control chart
        Its ``threshold`` is set or, for :class:`ChangePointChart`, its ``factor``.
    arl0 : float
        The average number of in-control samples per false alarm.
    include_warmup : bool, default=False
        As in :func:`average_run_length`. Set it unless the chart is given its mean and scale.
    n_simulations : int, default=5000
        The runs behind each trial. The relative error is about one over its square root.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    control chart
        Not fitted.

    Examples
    --------
    >>> from skcpd.online import ShewhartChart, calibrate
    >>> round(calibrate(ShewhartChart(), arl0=100, random_state=0).threshold, 1)
    2.6
    """
    check_arguments("calibrate", n_simulations=(n_simulations, at_least(2)))
    longest = _MOST_SAMPLES / ((_TRIAL_BUDGET + 1) * n_simulations)
    check_arguments("calibrate", arl0=(arl0, between(1, longest)))
    trial, seed = _standardized(chart), make_rng(random_state).integers(2**63)
    name = "factor" if isinstance(chart, ChangePointChart) else "threshold"
    budget = min(
        _TRIAL_BUDGET * arl0 * n_simulations,
        _SHORT_TRIAL_SAMPLES if arl0 < _SHORT_RUN_LENGTH else np.inf,
    )

    def excess(log_limit: float) -> float:
        """The logarithm of this limit's run length over the wanted one."""
        trial.set_params(**{name: float(np.exp(log_limit))})
        rng = np.random.default_rng(seed)
        if warmup := _Warmup.of(chart, include_warmup):
            counts = _alarms_per_baseline(trial, warmup, n_simulations, rng)
            return float(np.log(_PER_BASELINE * len(counts) / max(counts.sum(), 1e-3) / arl0))
        alarms = _alarms_of_one_stream(trial, 0, 1, n_simulations, budget, rng)
        n_samples = alarms[-1] + 1 if len(alarms) > _FEW_ALARMS else budget
        return float(np.log(n_samples / max(len(alarms), 1) / arl0))

    start = float(np.log(chart.get_params()[name] or np.log(arl0)))
    step = -_FIRST_STEP if excess(start) > 0 else _FIRST_STEP
    for _ in range(_MOST_DOUBLINGS):
        if excess(start + step) * step >= 0:
            limit = np.exp(optimize.brentq(excess, *sorted([start, start + step]), xtol=_TOLERANCE))
            return clone(chart).set_params(**{name: float(limit)})
        start, step = start + step, 2 * step
    raise ValueError(f"No limit gives this chart a run length of {arl0}.")
