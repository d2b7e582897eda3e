"""Control charts with a known or learned in-control mean and standard deviation."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import special

from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    SCALE,
    Constraints,
    at_least,
    between,
)
from skcpd.online._kernels.baseline_charts import advance
from skcpd.online._stream import OnlineDetector, Stream
from skcpd.plotting import ChartDisplay

_SHEWHART, _CUSUM, _EWMA, _OMNIBUS = range(4)
_WEIGHT = between(0, 1, "right")


class ControlChart(OnlineDetector):
    """Base class of the charts: a statistic, its limits, and a restart after each alarm.

    Attributes
    ----------
    statistic_ : ndarray of shape (n_samples,) or (n_samples, 2)
        The chart's statistic; NaN where it was not monitoring.
    """

    _n_statistics = 1
    _limit_parameter = "threshold"

    @property
    def statistic_(self) -> FloatArray:
        return self._outputs(0, self._n_statistics)

    @abstractmethod
    def _panels(self) -> dict[str, tuple[FloatArray, Any, Any]]:
        """What to draw: for each label the statistic, its lower limit and its upper limit."""

    def plot_chart(self, ax: Any = None) -> ChartDisplay:
        """Draw the statistic with its limits and alarms, on the given axes or a new figure."""
        return ChartDisplay.from_estimator(self, ax=ax)


class BaselineChart(ControlChart):
    """A chart of ``(x - mean) / scale``. What is not given is learned once, and then frozen."""

    mean: float | None
    scale: float | str
    n_warmup: int
    _kind: int
    _parameter_constraints: Constraints = {
        "threshold": [POSITIVE],
        "mean": [FINITE, None],
        "scale": SCALE,
        "n_warmup": [at_least(2)],
        "keep_history": ["boolean"],
    }

    @abstractmethod
    def _settings(self) -> tuple[float, ...]:
        """The limit, the starting value, the allowance or weight, the power and the centre."""

    def _new_state(self, learned: dict[str, Any]) -> dict[str, Any]:
        settings = np.array(self._settings(), dtype=np.float64)
        return {
            "settings": settings,
            "memory": np.array([settings[1], 0, -1, -1]),
            "waiting": np.empty(0),
            "learned_from": learned.get("waiting", np.empty(0)),
            "mean": learned.get("mean", self.mean),
            "scale": learned.get("scale", None if self.scale == "auto" else self.scale),
        }

    def _consume(self, stream: Stream, values: FloatArray, rows: IntArray, hazard: Any) -> None:
        state, x, done = stream.state, values[:, 0], 0
        if state["mean"] is None or state["scale"] is None:
            done = min(self.n_warmup - len(state["waiting"]), len(x))
            state["waiting"] = np.append(state["waiting"], x[:done])
            if len(state["waiting"]) == self.n_warmup:
                state["mean"], state["scale"] = self._baseline(state["waiting"])
        elif count := len(state["learned_from"]):
            # As in fit, the samples that gave the baseline are not judged against it.
            done = count if np.array_equal(x[:count], state["learned_from"]) else 0
            state["learned_from"] = np.empty(0)
        statistics = np.full((len(x), self._n_statistics), np.nan)
        if done < len(x):
            units = state["mean"], state["scale"]
            found = advance(
                self._kind,
                state["settings"],
                state["memory"],
                *units,
                x[done:],
                rows[done:],
                statistics[done:],
            )
            stream.alarms += found[0].tolist()
            stream.change_points += found[1].tolist()
        stream.record(rows, values, statistics)

    def _baseline(self, x: FloatArray) -> tuple[float, float]:
        mean = float(x[0] + np.mean(x - x[0])) if self.mean is None else self.mean
        if not isinstance(self.scale, str):
            return mean, self.scale
        size = float(np.abs(x - mean).max())
        if size == 0:  # after a flat baseline, any other value is out of control
            return mean, max(1e-14 * abs(mean), 1e-300)
        return mean, size * float(
            np.sqrt(np.sum(((x - mean) / size) ** 2) / (len(x) - (self.mean is None)))
        )

    @property
    def mean_(self) -> float | None:
        return self._running().state["mean"]

    @property
    def scale_(self) -> float | None:
        return self._running().state["scale"]

    @property
    def limits_(self) -> tuple[float, float]:
        limit = float(self._running().state["settings"][0])
        return -np.inf if self._kind == _OMNIBUS else -limit, limit

    def _panels(self) -> dict[str, tuple[FloatArray, Any, Any]]:
        return {type(self).__name__.removesuffix("Chart"): (self.statistic_, *self.limits_)}


_SHARED = """
    mean : float, optional
        The in-control mean. By default that of the warm-up.
    scale : float or "auto", default="auto"
        The in-control standard deviation. ``"auto"`` takes that of the warm-up.
    n_warmup : int, default=20
        The observed samples that form the baseline. They are not monitored. Few make the limits
        uncertain and false alarms more frequent; give 100 or more if you can.
    keep_history : bool, default=True
        Whether to keep the samples and the statistic.

    Attributes
    ----------
    mean_, scale_ : float or None
        Those in force; None during the warm-up. They never move afterwards.
    statistic_ : ndarray
        The chart's statistic for each sample, in units of ``scale_``.
    limits_ : (float, float)
        Its limits. A lasting shift goes on raising alarms. The other attributes are those of
        :class:`~skcpd.online.OnlineDetector`.
    """


class ShewhartChart(BaselineChart):
    __doc__ = (
        """Raises an alarm at any sample far from the mean. Best for large, brief shifts.

    Parameters
    ----------
    threshold : float, default=3
        The limit, in standard deviations."""
        + _SHARED
    )
    _kind = _SHEWHART

    def __init__(
        self,
        threshold: float = 3.0,
        mean: float | None = None,
        scale: float | str = "auto",
        n_warmup: int = 20,
        keep_history: bool = True,
    ) -> None:
        self.threshold = threshold
        self.mean = mean
        self.scale = scale
        self.n_warmup = n_warmup
        self.keep_history = keep_history

    def _settings(self) -> tuple[float, ...]:
        return self.threshold, 0, 1, 0, 0


class CUSUMChart(BaselineChart):
    __doc__ = (
        """Page's cumulative sums, upward and downward. Best for a small, lasting shift.

    The statistic has two columns: the upward sum, and the downward sum as a negative number.

    Parameters
    ----------
    allowance : float, default=0.5
        Often called k: half of the shift to be found, in standard deviations.
    threshold : float, default=5
        Often called h: the limit of each sum."""
        + _SHARED
    )
    _kind, _n_statistics = _CUSUM, 2
    _parameter_constraints = {**BaselineChart._parameter_constraints, "allowance": [NON_NEGATIVE]}

    def __init__(
        self,
        allowance: float = 0.5,
        threshold: float = 5.0,
        mean: float | None = None,
        scale: float | str = "auto",
        n_warmup: int = 20,
        keep_history: bool = True,
    ) -> None:
        self.allowance = allowance
        self.threshold = threshold
        self.mean = mean
        self.scale = scale
        self.n_warmup = n_warmup
        self.keep_history = keep_history

    def _settings(self) -> tuple[float, ...]:
        return self.threshold, 0, self.allowance, 0, 0


class EWMAChart(BaselineChart):
    __doc__ = (
        """An exponentially weighted moving average, against its steady-state limits.

    Parameters
    ----------
    weight : float, default=0.2
        The weight of the newest sample.
    threshold : float, default=3
        The limit, in standard deviations of the average."""
        + _SHARED
    )
    _kind = _EWMA
    _parameter_constraints = {**BaselineChart._parameter_constraints, "weight": [_WEIGHT]}

    def __init__(
        self,
        weight: float = 0.2,
        threshold: float = 3.0,
        mean: float | None = None,
        scale: float | str = "auto",
        n_warmup: int = 20,
        keep_history: bool = True,
    ) -> None:
        self.weight = weight
        self.threshold = threshold
        self.mean = mean
        self.scale = scale
        self.n_warmup = n_warmup
        self.keep_history = keep_history

    def _settings(self) -> tuple[float, ...]:
        return self.threshold * np.sqrt(self.weight / (2 - self.weight)), 0, self.weight, 0, 0


class OmnibusEWMA(BaselineChart):
    __doc__ = (
        """A moving average of ``|z| ** power``, which rises with a shift or a wider spread.

    This is the chart of Domangue and Patch (1991). The defaults give a false alarm every 250
    samples on average.

    Parameters
    ----------
    power : float, default=2
        The exponent.
    weight : float, default=0.1
        The weight of the newest sample.
    threshold : float, default=2.776
        The limit, in standard deviations of the average above its mean.
    head_start : float, default=0
        Where the average starts, in the same units: the fast initial response."""
        + _SHARED
    )
    _kind = _OMNIBUS
    _parameter_constraints = {
        **BaselineChart._parameter_constraints,
        "power": [between(0.01, 20, "both")],
        "weight": [_WEIGHT],
        "head_start": [NON_NEGATIVE],
    }

    def __init__(
        self,
        power: float = 2.0,
        weight: float = 0.1,
        threshold: float = 2.776,
        head_start: float = 0.0,
        mean: float | None = None,
        scale: float | str = "auto",
        n_warmup: int = 20,
        keep_history: bool = True,
    ) -> None:
        self.power = power
        self.weight = weight
        self.threshold = threshold
        self.head_start = head_start
        self.mean = mean
        self.scale = scale
        self.n_warmup = n_warmup
        self.keep_history = keep_history

    def _settings(self) -> tuple[float, ...]:
        powers = np.array([1, 2]) * self.power
        mean, mean_square = 2 ** (powers / 2) * special.gamma((powers + 1) / 2) / np.sqrt(np.pi)
        sd = np.sqrt(self.weight / (2 - self.weight) * (mean_square - mean**2))
        return (
            mean + self.threshold * sd,
            mean + self.head_start * sd,
            self.weight,
            self.power,
            mean,
        )
