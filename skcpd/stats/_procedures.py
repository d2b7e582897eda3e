"""Each test as a whole: its scan, its scale, its null distribution and its approximations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy import special

from skcpd._input import SeriesData
from skcpd._numerics.noise_scale import column_noise_scale
from skcpd._numerics.nuisance import estimate_gamma_shape, smallest_sd
from skcpd._numerics.standardize import approximate_medians, standardize
from skcpd._numerics.tails import discrete_tail, kolmogorov
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import (
    FINITE,
    SCALE,
    THRESHOLD,
    at_least,
    check_arguments,
    check_choice,
)
from skcpd.costs import GammaCost
from skcpd.stats._gamma import shape_likelihood_ratios
from skcpd.stats._statistics import RECIPES, SplitStatistic, scans

STATISTICS = (*RECIPES, "variance", "sic", "gamma_scale")
_CLIPPED = ("cusum", "adjusted_cusum", "bounded_mean")
_OPTIONS = {"scale": ("mean", *_CLIPPED), "threshold": _CLIPPED, "mean": ("variance", "sic")}
_VALUES_AT_ONCE = 500_000
# The first rows are enough to find a unit to work in, or the shape of the distribution.
_ENOUGH_FOR_UNIT, _ENOUGH_FOR_SHAPE = 10_000, 100_000


@dataclass(frozen=True)
class Procedure:
    """A statistic with its options."""

    statistic: str
    min_segment_length: int | None = None
    scale: float | None = None
    mean: float | None = None
    threshold: float | None = None

    @classmethod
    def from_options(
        cls,
        statistic: str,
        min_segment_length: int | None = None,
        scale: float | str = "auto",
        mean: float | None = None,
        threshold: float | None = None,
    ) -> Self:
        """Make the procedure from the arguments of ``change_test``."""
        check_arguments("a test", scale=(scale, *SCALE))
        known_scale = None if isinstance(scale, str) else scale
        return cls(statistic, min_segment_length, known_scale, mean, threshold)

    def __post_init__(self) -> None:
        check_choice("statistic", self.statistic, STATISTICS)
        check_arguments(
            "a test",
            min_segment_length=(self.min_segment_length, at_least(1), None),
            mean=(self.mean, FINITE, None),
            threshold=(self.threshold, THRESHOLD, None),
        )
        for option, users in _OPTIONS.items():
            if getattr(self, option) is not None and self.statistic not in users:
                raise ValueError(
                    f"{option} applies to {', '.join(users)}, not to {self.statistic}."
                )

    @property
    def min_length(self) -> int:
        two = self.statistic in ("variance", "sic", "mood_unequal_means")
        return max(self.min_segment_length or 1, 1 + two)

    @property
    def assumes_normality(self) -> bool:
        return self.statistic in ("mean", "variance", "sic")

    @property
    def uses_ranks(self) -> bool:
        return self.statistic in RECIPES and RECIPES[self.statistic].uses_ranks

    @property
    def is_gamma(self) -> bool:
        return self.statistic in ("gamma_scale", "gamma_shape")

    @property
    def is_quadratic(self) -> bool:
        return self.statistic in RECIPES and RECIPES[self.statistic].is_quadratic

    def check(self, data: SeriesData) -> None:
        """Raise unless this test can be run on the data."""
        if len(data) < (needed := max(2 * self.min_length, 3)):
            raise ValueError(f"{self.statistic} needs {needed} observed samples; got {len(data)}.")
        if self.is_gamma:
            SplitStatistic("gamma_shape").fit(data)  # which refuses all but positive values
        elif self.statistic in RECIPES:
            SplitStatistic(self.statistic).fit(data)

    def scanner(self, series: FloatArray, floor: float = 0) -> "scans.Scan":
        """One scan over all the rows of ``series``, end to end. Each row is a series of its own."""
        flat = series.reshape(-1, 1)
        if self.is_gamma:
            logs = np.log(flat[:, 0] / flat.max())
            return scans.TrendScan(logs if self.statistic == "gamma_shape" else np.exp(logs))
        if self.statistic in ("variance", "sic"):
            unit = column_noise_scale(series[0, :_ENOUGH_FOR_UNIT])
            z = standardize(
                flat, approximate_medians(flat) if self.mean is None else self.mean, unit
            )
            return scans.VarianceScan(
                z[:, 0], np.nan if self.mean is None else 0, (floor / unit) ** 2 + 1e-200
            )
        known = self.statistic == "mean" and self.scale is not None
        recipe = RECIPES["adjusted_cusum" if known else self.statistic]
        recipe = recipe.clipped_at(np.inf if known else self.threshold)
        scale = self.scale or 1.0
        if self.scale is None and self.statistic in _CLIPPED:
            scales = np.array([[recipe.estimate_scale(x)] for x in series])
            flat = standardize(series, approximate_medians(flat), scales, clip=True).reshape(-1, 1)
        elif self.scale is None and self.statistic == "mean":
            scale = column_noise_scale(series[0, :_ENOUGH_FOR_UNIT])
        return recipe.scanner(flat, scale)

    def tie_floor(self, x: FloatArray) -> float:
        """The deviation to add so that readings equal to the mean are no infinite evidence."""
        tied = self.statistic in ("variance", "sic") and has_ties(x[:_ENOUGH_FOR_SHAPE])
        return float(smallest_sd(x[:, None])[0]) if tied else 0.0

    def likelihood_ratios(self, x: FloatArray) -> FloatArray:
        """The ratio at each split, for the gamma tests, whose statistics do not locate it."""
        if self.statistic == "gamma_shape":
            return shape_likelihood_ratios(x)
        data, shape = SeriesData(x[:, None], len(x)), estimate_gamma_shape(x[:_ENOUGH_FOR_SHAPE])
        cost = GammaCost(shape).fit(data).segment_model().cost
        return cost.scanner(data, cost.estimate_scale(data)).gains(0, len(x))

    def maxima(self, series: FloatArray, locate: bool = False) -> tuple[IntArray, FloatArray]:
        """For each row of ``series``, the best split and its gain."""
        count, n = series.shape
        starts = np.arange(count) * n
        splits, gains = self.scanner(series).best_splits(
            starts, starts + n, self.min_length, np.zeros(1)
        )
        if self.is_gamma and locate:
            allowed = slice(self.min_length - 1, n - self.min_length)
            splits = (
                starts
                + self.min_length
                + [self.likelihood_ratios(x)[allowed].argmax() for x in series]
            )
        return splits - starts, gains

    def report(self, gain: Any, n: int) -> Any:
        """The statistic on its usual scale."""
        if self.statistic in ("variance", "sic"):
            return gain - (np.log(n) if self.statistic == "sic" else 0)
        if self.is_gamma or (self.statistic == "mean" and self.scale is not None):
            return np.sqrt(np.maximum(gain, 0))
        return RECIPES[self.statistic].report(gain, n)

    def asymptotic(self, gain: float, n: int) -> float:
        """The p-value of the largest gain in a long series."""
        if self.is_gamma:
            return float(special.chdtrc(1, gain))
        if self.statistic == "cusum":
            return float(kolmogorov(gain))
        if self.statistic == "cramer_von_mises":  # its lesser components lift the tail by sqrt 2
            return min(2**0.5 * discrete_tail(gain, n, self.min_length), 1.0)
        return discrete_tail(gain, n, self.min_length, 1 + self.is_quadratic)

    def bonferroni(self, gain: float, n: int) -> float:
        """The p-value of one split, times the number of splits."""
        if self.is_gamma:
            return self.asymptotic(gain, n)
        if self.statistic == "kolmogorov_smirnov":
            single = kolmogorov(gain)
        elif self.statistic == "mean" and self.scale is None:
            single = 2 * special.stdtr(n - 2, -self.report(gain, n))
        else:
            single = special.chdtrc(1, max(gain, 0)) * (2**0.5 if self.is_quadratic else 1)
        return min(float(single) * (n - 2 * self.min_length + 1), 1.0)

    def simulate(
        self,
        draw: Callable[[tuple[int, int]], FloatArray],
        n: int,
        count: int,
        locate: bool = False,
    ) -> tuple[IntArray, FloatArray]:
        """:meth:`maxima` of ``count`` series from ``draw(shape)``, a batch at a time."""
        batch = max(_VALUES_AT_ONCE // n, 1)
        parts = [
            self.maxima(draw((min(batch, count - done), n)), locate)
            for done in range(0, count, batch)
        ]
        return np.concatenate([part[0] for part in parts]), np.concatenate(
            [part[1] for part in parts]
        )


def has_ties(x: FloatArray) -> bool:
    ordered = np.sort(x)
    return bool((ordered[1:] == ordered[:-1]).any())


def data_free_null(procedure: Procedure, n: int, count: int, seed: int) -> FloatArray:
    """Largest gains under independent normal noise or, equally for ranks, any continuous noise."""
    rng = np.random.default_rng(seed)
    if procedure.uses_ranks:
        scanner = procedure.scanner(np.arange(n, dtype=np.float64)[None])
        return scanner.permuted_maxima(count, procedure.min_length, rng)
    return procedure.simulate(
        lambda shape: rng.normal(procedure.mean or 0, procedure.scale or 1, shape), n, count
    )[1]


cached_null = lru_cache(maxsize=64)(data_free_null)
