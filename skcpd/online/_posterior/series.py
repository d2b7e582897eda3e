"""A series as the segment models see it, and the prior of their levels, which it decides."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import OUTLIER, TELLING_ROWS
from skcpd._numerics.dependence import ar1_factor
from skcpd._numerics.despike import running_median, without_spikes
from skcpd._numerics.local_scale import local_scale
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.repeats import tick_of
from skcpd._numerics.sampling import sample_of
from skcpd._numerics.standardize import approximate_medians, noise_scales, standardize
from skcpd._typing import BoolArray, FloatArray
from skcpd.online._bocpd_priors import Prior, coarse_resolution, kernel_model
from skcpd.online._kernels.run_length import layout
from skcpd.online._posterior.sweeps import kernel, table_width

DISCRETE = ("poisson", "bernoulli")
_WINSOR = 2.5  # scales; normal rows keep 98% of their variance, and t(3) rows get normal tails
# The prior variance of a level over that of the rows. At 1, chance passes for many small changes;
# `benchmarks/accuracy_posterior.py` measures it.
_BREADTH = 4.0
_STUCK_DITHER = 0.3  # scales; a far quieter segment would make the prior too vague for the others
_LEAST_DITHER = 1e-4  # scales; it gives constant and duplicate columns a noise to learn


@dataclass(frozen=True, eq=False)
class Settings:
    """What is learned from the training series, or given."""

    model: str
    order: int
    given: Prior  # the entries of the prior that the user has set
    hazard: float = 0.5
    phi: float = 0.0
    scale: FloatArray = field(default_factory=lambda: np.ones(1))  # of the innovations, in z
    correlation: FloatArray = field(default_factory=lambda: np.eye(1))
    alpha: float = 1.0  # the larger it is, the more alike are the variances of the segments
    dispersion: float = 1.0  # of counts: their long-run variance over their mean

    @property
    def n_parameters(self) -> int:
        """The number that a segment has."""
        width = len(self.scale)
        own = {"trend": 3, "ar": 2 + self.order, **dict.fromkeys(DISCRETE, 1)}
        return own.get(self.model, width * (width + 3) // 2)


@dataclass(frozen=True, eq=False)
class Series:
    """The observed rows as ``(x - centre) / unit``, with a running median in place of spikes."""

    z: FloatArray
    centre: FloatArray
    unit: FloatArray
    is_spike: BoolArray
    times: FloatArray  # from the first row, in mean steps

    @classmethod
    def of(cls, data: SeriesData, settings: Settings) -> Self:
        x, n = data.values, len(data)
        times = data.times() if settings.model == "trend" else np.arange(n, dtype=np.float64)
        times = (times - times[0]) * ((n - 1) / (np.ptp(times) or 1))
        centre, unit, is_spike = np.zeros(1), np.ones(1), np.zeros(x.shape, dtype=bool)
        if settings.model not in DISCRETE:
            centre, unit = approximate_medians(x), noise_scales(x)
        z = standardize(x, centre, unit, clip=True)
        if "beta" not in settings.given and settings.model == "poisson":
            z, is_spike = _counts_without_spikes(x)
        elif "beta" not in settings.given and settings.model != "bernoulli":
            widths = np.column_stack([_dither_widths(column) for column in z.T])
            z, is_spike = without_spikes(z + widths * _dither(*z.shape), OUTLIER)
            z = np.column_stack([_winsorized(column) for column in z.T])
        return cls(z, centre, unit, is_spike, times)

    def rows(self, rows: slice) -> Self:
        parts = {name: getattr(self, name)[rows] for name in ("z", "is_spike", "times")}
        return replace(self, **parts)


def sample_of_rows(x: FloatArray) -> FloatArray:
    return x[sample_of(np.arange(len(x)))]


def lagged(values: FloatArray, order: int) -> FloatArray:
    """The first column's values before each row. The first row stands in for those before it."""
    return values[np.maximum(np.arange(len(values))[:, None] - 1 - np.arange(order), 0), 0]


def _dither(n_rows: int, n_columns: int) -> FloatArray:
    """Uniform noise of width 1. Each pair of rows cancels, so that it moves no level."""
    halves = np.random.default_rng(0).random(((n_rows + 1) // 2, 1, n_columns)) - 1 / 2
    return (halves * [[1], [-1]]).reshape(-1, n_columns)[:n_rows]


def _dither_widths(z: FloatArray) -> FloatArray:
    """The width of the noise that each row gets, or a run of ties would pass for a quiet segment.

    Rounded readings get their resolution. Other ties, as at a sensor's floor, get the size of the
    noise, unless they last so long that the sensor is stuck.
    """
    repeats = z[1:] == z[:-1]
    if not repeats.any():
        return np.full(len(z), _LEAST_DITHER)
    lengths = np.diff(np.flatnonzero(np.r_[True, ~repeats, True]))
    lengths, gaps = np.repeat(lengths, lengths), np.diff(np.unique(sample_of(z)))
    is_rounded = not len(gaps) or tick_of(gaps)
    widths = np.select(
        [lengths >= TELLING_ROWS, (lengths > 1) & (not is_rounded)],
        [_STUCK_DITHER, np.sqrt(12)],
        _LEAST_DITHER,
    )
    return np.maximum(widths, coarse_resolution(sample_of(z)))


def _winsorized(z: FloatArray) -> FloatArray:
    """Clip the distances from a running median, or heavy tails would pass for short segments."""
    if len(z) < TELLING_ROWS:
        return z
    centres, scale = running_median(z), column_noise_scale(z)
    distances = z - centres
    local = local_scale(z, scale)
    limit = _WINSOR * (scale if local is None else local)
    return centres + distances.clip(-limit, limit)


def _counts_without_spikes(counts: FloatArray) -> tuple[FloatArray, BoolArray]:
    """On Anscombe's scale, Poisson noise has a standard deviation of at most about 1."""
    roots = 2 * np.sqrt(counts + 3 / 8)
    usual, is_spike = without_spikes(roots, OUTLIER)
    is_spike &= np.abs(roots - usual) > OUTLIER
    return np.where(is_spike, np.maximum(usual**2 / 4 - 3 / 8, 0).round(), counts), is_spike


class Posed:
    """A series under some settings: the prior, and the kernel's form of both.

    Under AR(1) noise a row is replaced by ``(x_t - phi x_{t-1}) / (1 - phi)``, which has the same
    level and independent noise. The noise starts afresh with each segment, whose first row stays.
    """

    def __init__(self, series: Series, settings: Settings, is_rough: bool = False) -> None:
        self.series, self.settings, self.kind = series, settings, layout.MODEL_CODES[settings.model]
        z, phi, (n, width) = series.z, settings.phi, series.z.shape
        times, self.prior = series.times, _prior(series, settings)
        # The kernel's values are v, where z = location + v @ mixing.
        if settings.model in DISCRETE:
            self.location, self.mixing, phi = np.zeros(1), np.full((1, 1), settings.dispersion), 0
        else:
            self.location, scale = self.prior["mean"], np.sqrt(self.prior["beta"] / settings.alpha)
            self.mixing = np.linalg.cholesky(settings.correlation).T * scale
        values = (z - self.location) @ np.linalg.inv(self.mixing)
        if settings.model == "trend":  # a slope is about 1 a priori, in the kernel's units
            lag = max(min(TELLING_ROWS, n - 1), 1)
            times = times * np.sqrt(np.square(values[lag:] - values[:-lag]).sum() / n + 1) / lag
        opening = later = np.column_stack([values, times])
        if phi:
            later = np.vstack([opening[:1], (opening[1:] - phi * opening[:-1]) / (1 - phi)])
        self.lags = lagged(values, settings.order)
        fresh, self.constants = kernel_model(settings.model, self.prior, width, settings.order)
        self.times, log_gain = times, -width * np.log1p(-phi)
        self.filter = kernel.Filter(
            self.kind,
            fresh,
            self.constants,
            opening,
            later,
            self.lags,
            log_gain,
            table_width(n, is_rough),
        )

    def regressors(self) -> FloatArray | None:
        """What the coefficients after the first multiply, if the model is a regression."""
        return {"trend": self.times[:, None], "ar": self.lags}.get(self.settings.model)

    def fitted(self, coefficients: FloatArray) -> FloatArray:
        """The mean of each row in the units of z, from the kernel's coefficients at each."""
        if (regressors := self.regressors()) is not None:
            slopes = (coefficients[:, 1:] * regressors).sum(axis=1, keepdims=True)
            coefficients = coefficients[:, :1] + slopes
        return self.location + coefficients @ self.mixing

    def in_data_units(self, z: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.nan_to_num(self.series.centre + self.series.unit * z)

    def reported_prior(self) -> Prior:
        """The prior in the data's units, as BOCPD takes it."""
        prior, unit = dict(self.prior), self.series.unit
        if self.settings.model in DISCRETE:
            return prior
        with np.errstate(over="ignore"):
            beta = prior["beta"] * unit**2
        return prior | {"mean": self.in_data_units(prior["mean"]), "beta": beta}


def _prior(series: Series, settings: Settings) -> Prior:
    """Levels vary around the series' mean, twice as far as its rows do.

    So it allows for steps beyond the noise even in a steady series, and it suits later data at any
    level.
    """
    z, given, n = series.z, settings.given, len(series.z)
    if settings.model == "bernoulli":
        # The rarer outcome has Jeffreys's half an observation.
        counts = np.array([z.sum(), n - z.sum()]) + 1 / 2
        return dict(zip(("alpha", "beta"), (counts / counts.min() / 2).tolist())) | given
    if settings.model == "poisson":
        rates = z / settings.dispersion
        mean = float(rates.sum() + 1 / 2) / n
        rate = max(mean / (_BREADTH * max(float(rates.var()), mean)), 1 / (2 * mean))
        return {"alpha": mean * rate, "beta": rate} | given
    mean = (given["mean"] - series.centre) / series.unit if "mean" in given else z.mean(axis=0)
    scale = settings.scale / (1 - settings.phi)
    if "beta" in given:
        scale = np.sqrt(given["beta"] / settings.alpha) / series.unit
    distances = np.linalg.solve(np.linalg.cholesky(settings.correlation), ((z - mean) / scale).T)
    spread = max(float(np.mean(distances**2)), 1 / ar1_factor(settings.phi))
    kappa = given.get("kappa", 1 / (_BREADTH * spread))
    return {
        "mean": mean,
        "kappa": kappa,
        "alpha": settings.alpha,
        "beta": settings.alpha * scale**2,
    }
