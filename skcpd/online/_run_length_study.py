"""How long a chart runs before an alarm, by simulation."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from sklearn.base import clone

from skcpd._typing import IntArray, Seed
from skcpd._utils.random import make_rng
from skcpd._utils.validation import FINITE, POSITIVE, at_least, between, check_arguments
from skcpd.online._charts import ControlChart

_MOST_SAMPLES = 10**9
_LONGEST_RUN = 10**7


class RunLength(NamedTuple):
    """What :func:`average_run_length` returns."""

    mean: float
    """The average number of samples from the change to the alarm, both included."""
    standard_error: float
    """The error of that average."""
    false_alarm_share: float
    """The share of runs that raised an alarm before the change. They are left out."""


def _ready(chart: Any) -> Any:
    """A clone that knows in-control data to be standard normal."""
    if not isinstance(chart, ControlChart):
        raise TypeError(f"Run lengths are for control charts; got {type(chart).__name__}.")
    known = {"mean": 0.0, "scale": 1.0} if "mean" in chart.get_params() else {}
    return clone(chart).set_params(**known, keep_history=False).fit([0.0])


def _first_alarm(chart: Any, shift: float, sd_ratio: float, change_point: int, rng: Any) -> int:
    stream, seen, size = chart._spawn(), 0, change_point + 32
    while not stream.alarms:
        rows, z = np.arange(seen, seen + size), rng.standard_normal(size)
        chart._consume(
            stream, np.where(rows < change_point, z, shift + sd_ratio * z)[:, None], rows, None
        )
        seen, size = seen + size, min(seen + size, 100_000)
        _check_patience(seen, seen)
    return stream.alarms[0]


def _alarms_of_one_stream(
    chart: Any, shift: float, sd_ratio: float, n_simulations: int, most: float, rng: Any
) -> IntArray:
    """A chart starts afresh at each alarm, so one stream holds many runs."""
    stream, seen, size = chart._spawn(), 0, 10_000
    while len(stream.alarms) < n_simulations and seen < most:
        chart._consume(
            stream, rng.normal(shift, sd_ratio, (size, 1)), np.arange(seen, seen + size), None
        )
        seen += size
        _check_patience(seen, seen - (stream.alarms or [0])[-1])
    return np.array(stream.alarms[:n_simulations], dtype=np.int64)


def _check_patience(seen: int, since_alarm: int) -> None:
    if seen > _MOST_SAMPLES or since_alarm > _LONGEST_RUN:
        raise ValueError("Alarms are too rare to simulate. Lower the limit, or n_simulations.")


def average_run_length(
    chart: ControlChart,
    shift: float = 0.0,
    sd_ratio: float = 1.0,
    *,
    change_point: int = 0,
    n_simulations: int = 10_000,
    random_state: Seed = None,
) -> RunLength:
    """The mean number of samples until a chart raises an alarm, on normal data.

    The chart is taken to know the in-control mean and standard deviation, unless it needs neither.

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
        change_point=(change_point, at_least(0, at_most=10**6)),
        n_simulations=(n_simulations, at_least(2)),
    )
    chart, rng = _ready(chart), make_rng(random_state)
    if change_point == 0:
        lengths = np.diff(
            _alarms_of_one_stream(chart, shift, sd_ratio, n_simulations, np.inf, rng), prepend=-1
        )
    else:
        alarms = np.array(
            [_first_alarm(chart, shift, sd_ratio, change_point, rng) for _ in range(n_simulations)]
        )
        lengths = alarms[alarms >= change_point] - change_point + 1
    if len(lengths) < 2:
        raise ValueError("Nearly every run raises an alarm before the change. Lower change_point.")
    error = lengths.std(ddof=1) / np.sqrt(len(lengths))
    return RunLength(float(lengths.mean()), float(error), 1 - len(lengths) / n_simulations)


def calibrate(
    chart: Any, arl0: float, *, n_simulations: int = 5000, random_state: Seed = None
) -> Any:
    """A clone of a chart, with the limit that gives a wanted in-control run length.

    Parameters
    ----------
    chart : control chart
        Its ``threshold`` is set or, for :class:`ChangePointChart`, its ``factor``.
    arl0 : float
        The average number of in-control samples per false alarm.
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
    check_arguments("calibrate", arl0=(arl0, between(1, _MOST_SAMPLES / (4 * n_simulations))))
    trial, seed = _ready(chart), make_rng(random_state).integers(2**63)
    name = trial._limit_parameter

    def excess(log_limit: float) -> float:
        trial.set_params(**{name: float(np.exp(log_limit))})
        most = min(3 * arl0 * n_simulations, 0.9 * _LONGEST_RUN if arl0 < 1e4 else np.inf)
        alarms = _alarms_of_one_stream(
            trial, 0, 1, n_simulations, most, np.random.default_rng(seed)
        )
        return float(
            np.log((alarms[-1] + 1 if len(alarms) > 10 else most) / max(len(alarms), 1) / arl0)
        )

    start = float(np.log(getattr(chart, name)))
    step = -0.15 if excess(start) > 0 else 0.15
    for _ in range(8):
        if excess(start + step) * step >= 0:
            limit = np.exp(optimize.brentq(excess, *sorted([start, start + step]), xtol=3e-4))
            return clone(chart).set_params(**{name: float(limit)})
        start, step = start + step, 2 * step
    raise ValueError(f"No limit gives this chart a run length of {arl0}.")
