"""Control charts with a known or learned in-control mean and standard deviation."""

import sys
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils.validation import check_is_fitted

from skcpd._typing import FloatArray, IntArray
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    SCALE,
    Constraints,
    at_least,
    between,
)
from skcpd.online._kernels import baseline_charts as kernel
from skcpd.online._stream import OnlineDetector, Stream
from skcpd.plotting import ChartDisplay

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WEIGHT = between(0, 1, "right")
_BASELINE_CONSTRAINTS: Constraints = {
    "threshold": [POSITIVE],
    "mean": [FINITE, None],
    "scale": SCALE,
    "n_warmup": [at_least(2)],
    "keep_history": ["boolean"],
}
# The scale of a flat baseline: any other value is out of control, unless it is rounding error.
_FLAT_RELATIVE_SCALE = 1e-14
_FLAT_SCALE_AT_ZERO = 1e-300
# Within this many scales, or this share of the mean, a sample is one of the warm-up again.
_SAME_SAMPLE, _ROUNDING = 0.01, 1e-12
_HUGE = 2.0**900  # sums of larger samples can overflow; dividing by a power of two is exact


class State(TypedDict):
    """The state of a baseline chart. Pickles hold these keys."""

    settings: FloatArray  # the kernel's
    memory: FloatArray  # the kernel's
    waiting: FloatArray  # the warm-up so far
    learned_from: FloatArray  # the warm-up of the earlier stream that gave the baseline
    mean: float | None
    scale: float | None


class ControlChart(OnlineDetector):
    """Base class of the charts: a statistic, its limits, and a restart after each alarm.

    Attributes
    ----------
    statistic_ : ndarray of shape (n_samples,) or (n_samples, 2)
        The chart's statistic; NaN where it was not monitoring.
    """

    @property
    @abstractmethod
    def statistic_(self) -> FloatArray: ...

    @property
    @abstractmethod
    def limits_(self) -> tuple[float, float] | FloatArray: ...

    def _assumptions(self) -> set[str]:
        return {"independence", "light tails", "no ties"}

    def iter_alarms(self, chunks: Iterable[ArrayLike]) -> Iterator[list[int]]:
        """Monitor another stream with the learned settings, leaving the estimator unchanged.

        Parameters
        ----------
        chunks : iterable of array-like of shape (n_samples,)
            The stream, with no missing value. It is read only as far as results are asked for.

        Yields
        ------
        list of int
            For each chunk, the alarms raised in it, as positions in the whole stream.
        """
        if not hasattr(self, "_stream"):  # the full check takes as long as a short run
            check_is_fitted(self)
        stream, seen = self._spawn(), 0
        for chunk in chunks:
            x, n_earlier = np.asarray(chunk, dtype=np.float64, order="C"), len(stream.alarms)
            if x.ndim != 1 or not np.isfinite(x).all():
                raise ValueError("Each chunk must be one-dimensional and finite.")
            self._consume(stream, x[:, None], np.arange(seen, seen + len(x)), None)
            seen += len(x)
            yield stream.alarms[n_earlier:]

    def plot_chart(self, ax: "Axes | Sequence[Axes] | None" = None) -> ChartDisplay:
        """Draw the statistic with its limits and alarms, on the given axes or a new figure."""
        return ChartDisplay.from_estimator(self, ax=ax)


class BaselineChart(ControlChart):
    """A chart of ``(x - mean) / scale``. What is not given is learned once, and then frozen."""

    mean: float | None
    scale: float | str
    n_warmup: int
    _kind: int
    _parameter_constraints = _BASELINE_CONSTRAINTS

    @abstractmethod
    def _kernel_state(self) -> tuple[FloatArray, FloatArray]:
        """The kernel's settings, and its memory before the first sample."""

    def _new_state(self, learned: dict[str, Any]) -> State:
        settings, memory = self._kernel_state()
        return {
            "settings": settings,
            "memory": memory,
            "waiting": np.empty(0),
            "learned_from": learned.get("waiting", np.empty(0)),
            "mean": learned.get("mean", self.mean),
            "scale": learned.get("scale", None if self.scale == "auto" else self.scale),
        }

    def _consume(
        self, stream: Stream[State], values: FloatArray, rows: IntArray, hazard: FloatArray | None
    ) -> None:
        state, x, done = stream.state, values[:, 0], 0
        if state["mean"] is None or state["scale"] is None:
            done = min(self.n_warmup - len(state["waiting"]), len(x))
            state["waiting"] = np.append(state["waiting"], x[:done])
            if len(state["waiting"]) == self.n_warmup:
                state["mean"], state["scale"] = self._baseline(state["waiting"])
        elif count := len(state["learned_from"]):
            # As in fit, the samples that gave the baseline are not judged against it.
            gaps = np.abs(x[:count] / 2 - state["learned_from"][: len(x)] / 2)
            tolerance = max(_SAME_SAMPLE * state["scale"], _ROUNDING * abs(state["mean"]))
            done = len(gaps) if (gaps <= tolerance / 2).all() else 0
            state["learned_from"] = np.empty(0)
        statistics = np.empty((len(x), kernel.n_statistics(self._kind)))
        statistics.fill(np.nan)
        mean, scale = state["mean"], state["scale"]
        if done < len(x) and mean is not None and scale is not None:
            found = kernel.advance(
                self._kind,
                state["settings"],
                state["memory"],
                mean,
                scale,
                x[done:],
                rows[done:],
                statistics[done:],
            )
            stream.alarms += found[0].tolist()
            stream.change_points += found[1].tolist()
        stream.record(rows, values, statistics)

    def _baseline(self, x: FloatArray) -> tuple[float, float]:
        unit = _HUGE if np.abs(x).max() > _HUGE else 1.0
        x = x / unit
        mean = unit * float(x[0] + np.mean(x - x[0])) if self.mean is None else self.mean
        if not isinstance(self.scale, str):
            return mean, self.scale
        deviations = x - mean / unit
        largest = float(np.abs(deviations).max())  # dividing by it keeps the squares finite
        if largest == 0:
            return mean, max(_FLAT_RELATIVE_SCALE * abs(mean), _FLAT_SCALE_AT_ZERO)
        degrees_of_freedom = len(x) - (self.mean is None)
        variance = np.sum((deviations / largest) ** 2) / degrees_of_freedom
        return mean, min(largest * float(np.sqrt(variance)) * unit, sys.float_info.max)

    @property
    def statistic_(self) -> FloatArray:
        return self._outputs(0, kernel.n_statistics(self._kind))

    def _baseline_of_alarms(self) -> tuple[float, float] | None:
        return None if self.mean_ is None or self.scale_ is None else (self.mean_, self.scale_)

    @property
    def mean_(self) -> float | None:
        return self._running().state["mean"]

    @property
    def scale_(self) -> float | None:
        return self._running().state["scale"]

    @property
    def limits_(self) -> tuple[float, float]:
        limit = kernel.limit_of(self._running().state["settings"])
        return -np.inf if self._kind == kernel.OMNIBUS else -limit, limit


@with_shared_entries
class ShewhartChart(BaselineChart):
    """Raises an alarm at any sample far from the mean. Best for large, brief shifts.

    Parameters
    ----------
    threshold : float, default=3
        The limit, in standard deviations.
    {baseline}

    Attributes
    ----------
    {alarms_} {baseline_}

    See Also
    --------
    CUSUMChart : For a small, lasting shift.
    skcpd.online.calibrate : The limit for a given rate of false alarms.

    References
    ----------
    Shewhart, W. A. (1931). *Economic Control of Quality of Manufactured Product*. Van Nostrand.

    Examples
    --------
    >>> from skcpd import ShewhartChart
    >>> chart = ShewhartChart(mean=0, scale=1).fit([0, 1, -1, 4, 0])
    >>> chart.alarms_, chart.change_points_
    (array([3]), array([3]))
    """

    _kind = kernel.SHEWHART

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

    def _kernel_state(self) -> tuple[FloatArray, FloatArray]:
        return kernel.new_state(self.threshold, rate=1)


@with_shared_entries
class CUSUMChart(BaselineChart):
    """Page's cumulative sums, upward and downward. Best for a small, lasting shift.

    The statistic has two columns: the upward sum, and the downward sum as a negative number.

    Parameters
    ----------
    allowance : float, default=0.5
        Often called k: half of the shift to be found, in standard deviations.
    threshold : float, default=5
        Often called h: the limit of each sum.
    {baseline}

    Attributes
    ----------
    {alarms_} {baseline_}

    See Also
    --------
    FOCuS : All sizes of shift at once.
    skcpd.online.calibrate : The limit for a given rate of false alarms.

    References
    ----------
    Page, E. S. (1954). Continuous inspection schemes. *Biometrika* 41, 100-115.

    Examples
    --------
    >>> from skcpd import CUSUMChart
    >>> chart = CUSUMChart(mean=0, scale=1).fit([0, 0, 0, 2, 2, 2, 2])
    >>> chart.alarms_, chart.change_points_
    (array([6]), array([3]))
    """

    _kind = kernel.CUSUM
    _parameter_constraints = {**_BASELINE_CONSTRAINTS, "allowance": [NON_NEGATIVE]}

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

    def _kernel_state(self) -> tuple[FloatArray, FloatArray]:
        return kernel.new_state(self.threshold, rate=self.allowance)


@with_shared_entries
class EWMAChart(BaselineChart):
    """An exponentially weighted moving average, against its steady-state limits.

    Parameters
    ----------
    weight : float, default=0.2
        The weight of the newest sample.
    threshold : float, default=3
        The limit, in standard deviations of the average.
    {baseline}

    Attributes
    ----------
    {alarms_} {baseline_}

    See Also
    --------
    OmnibusEWMA : Also sees a wider spread.
    skcpd.online.calibrate : The limit for a given rate of false alarms.

    References
    ----------
    Roberts, S. W. (1959). Control chart tests based on geometric moving averages. *Technometrics*
    1, 239-250.

    Examples
    --------
    >>> from skcpd import EWMAChart
    >>> EWMAChart(mean=0, scale=1).fit([0, 0, 0, 2, 2, 2, 2]).alarms_
    array([6])
    """

    _kind = kernel.EWMA
    _parameter_constraints = {**_BASELINE_CONSTRAINTS, "weight": [_WEIGHT]}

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

    def _kernel_state(self) -> tuple[FloatArray, FloatArray]:
        sd = np.sqrt(self.weight / (2 - self.weight))
        return kernel.new_state(self.threshold * sd, rate=self.weight)


@with_shared_entries
class OmnibusEWMA(BaselineChart):
    """A moving average of ``|z| ** power``, which rises with a shift or a wider spread.

    This is the chart of Domangue and Patch (1991). The defaults give a false alarm every 250
    samples if the baseline is known, and every 60 if it comes from the default warm-up.

    Parameters
    ----------
    power : float, default=2
        The exponent.
    weight : float, default=0.1
        The weight of the newest sample.
    threshold : float, default=2.776
        The limit, in standard deviations of the average above its mean.
    head_start : float, default=0
        Where the average starts, in the same units: the fast initial response.
    {baseline}

    Attributes
    ----------
    {alarms_} {baseline_}

    See Also
    --------
    ChangePointChart : Also sees a narrower spread, and needs no baseline.
    skcpd.online.calibrate : The limit for a given rate of false alarms.

    References
    ----------
    Domangue, R. and Patch, S. C. (1991). Some omnibus exponentially weighted moving average
    statistical process monitoring schemes. *Technometrics* 33, 299-313.

    Examples
    --------
    >>> from skcpd import OmnibusEWMA
    >>> OmnibusEWMA(mean=0, scale=1).fit([1, -1, 1, 3, -3]).alarms_
    array([4])
    """

    _kind = kernel.OMNIBUS
    _parameter_constraints = {
        **_BASELINE_CONSTRAINTS,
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

    def _kernel_state(self) -> tuple[FloatArray, FloatArray]:
        # The first two moments of |z| ** power, for a standard normal z.
        powers = np.array([1, 2]) * self.power
        mean, mean_square = 2 ** (powers / 2) * special.gamma((powers + 1) / 2) / np.sqrt(np.pi)
        sd = np.sqrt(self.weight / (2 - self.weight) * (mean_square - mean**2))
        limit, start = mean + self.threshold * sd, mean + self.head_start * sd
        return kernel.new_state(limit, self.weight, start=start, power=self.power, centre=mean)
