"""The test for a single change."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from skcpd._input import SeriesData, as_float_matrix, read_series
from skcpd._numerics.nuisance import estimate_gamma_shape
from skcpd._typing import Canvas, FloatArray, Seed
from skcpd._utils.random import make_rng
from skcpd._utils.validation import PROBABILITY, SEED, at_least, check_arguments, one_of
from skcpd.base import warn_if_dependent
from skcpd.plotting import ChangeTestDisplay
from skcpd.stats._procedures import Procedure, cached_null, data_free_null, has_ties
from skcpd.stats._statistics import scans
from skcpd.stats._sup_f import SupF, sup_f

_LONGEST_TO_RESAMPLE = 5000
_LONGEST_TO_RESAMPLE_QUADRATIC = 1000


@dataclass(frozen=True, eq=False)
class ChangeTestResult:
    """What :func:`change_test` returns. It unpacks to ``statistic, pvalue``.

    Attributes
    ----------
    statistic : float
        The largest statistic over all splits.
    pvalue : float
        The chance of so large a maximum without a change.
    change_point : int
        The first position after the best split.
    change_time : object
        The entry of the input's index there; the position, if it had no index.
    statistics : ndarray of shape (n_samples,)
        The statistic for a change at each position, NaN where there is no split. For the gamma
        tests it is the likelihood ratio that locates the change.
    method : str
        How the p-value was found.
    null_distribution : ndarray or None
        The resampled maxima, if any.
    """

    statistic: float
    pvalue: float
    change_point: int
    change_time: Any
    statistics: FloatArray = field(repr=False)
    method: str
    null_distribution: FloatArray | None = field(repr=False)
    _procedure: Procedure | SupF = field(repr=False)
    _data: SeriesData = field(repr=False)

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def critical_value(self, alpha: float = 0.05) -> float:
        """What ``statistic`` must exceed at level ``alpha``; infinite if nothing would do."""
        check_arguments("critical_value", alpha=(alpha, PROBABILITY))
        if self.null_distribution is not None:
            rank = int(alpha * (len(self.null_distribution) + 1) + 1e-9)
            return float(np.sort(self.null_distribution)[-rank]) if rank else np.inf
        n, tail = len(self._data), getattr(self._procedure, self.method)
        if tail(1000, n) > alpha:
            return np.inf
        return float(
            self._procedure.report(optimize.brentq(lambda gain: tail(gain, n) - alpha, 0, 1000), n)
        )

    def plot(self, alpha: float = 0.05, ax: Canvas = None) -> ChangeTestDisplay:
        """Draw the data above the statistic at every split, on two axes or a new figure."""
        gamma = self._procedure.is_gamma
        return ChangeTestDisplay(
            data=self._data.spread(self._data.values[:, 0], np.nan),
            statistics=self.statistics,
            change_point=self.change_point,
            critical_value=np.inf if gamma else self.critical_value(alpha),
            label="likelihood ratio" if gamma else self._procedure.statistic,
            title=f"p = {self.pvalue:.2g}",
            index=self._data.index,
        ).plot(ax)


def change_test(
    x: ArrayLike,
    statistic: str = "adjusted_cusum",
    *,
    method: str = "auto",
    n_resamples: int | None = None,
    min_segment_length: int | None = None,
    scale: float | str = "auto",
    mean: float | None = None,
    threshold: float | None = None,
    random_state: Seed = 0,
    regressors: ArrayLike | None = None,
) -> ChangeTestResult:
    """Test whether a series of independent samples changed once, and find where.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The series. Missing values are skipped and keep their positions; ties get mid-ranks.
    statistic : str, default="adjusted_cusum"
        For the level: ``"mean"`` (the absolute t, or z if ``scale`` is given), ``"bounded_mean"``
        (capped squares around medians), ``"cusum"``, ``"adjusted_cusum"`` or ``"mann_whitney"``.
        For the spread: ``"variance"`` (the likelihood ratio), ``"sic"`` (that less ``log n``),
        ``"mood"``, ``"mood_unequal_means"`` or ``"ansari_bradley"``. For positive data:
        ``"gamma_scale"`` or ``"gamma_shape"``. For any change: ``"kolmogorov_smirnov"`` or
        ``"cramer_von_mises"``. The rank statistics are absolute z scores.
    method : {"auto", "permutation", "simulation", "asymptotic", "bonferroni"}, default="auto"
        ``"permutation"`` holds under any noise. ``"simulation"`` assumes normal (or gamma) noise.
        ``"auto"`` simulates for ``"mean"``, ``"variance"`` and ``"sic"`` unless there are ties,
        and permutes otherwise. Beyond 5,000 samples (1,000 for the two distribution tests) it is
        asymptotic.
    n_resamples : int, optional
        By default 9,999, and down to 999 as the work grows.
    min_segment_length : int, optional
        The fewest observed samples on each side of a split.
    scale : float or "auto", default="auto"
        The standard deviation of the noise if known, for ``"mean"`` and the clipped statistics.
    mean : float, optional
        The known mean, for ``"variance"`` and ``"sic"``. By default that of ``x``.
    threshold : float, optional
        Where the CUSUMs (by default 3) and ``"bounded_mean"`` (5) clip, in scales.
    random_state : int or Generator, default=0
        Seeds the resamples. With an int, those that do not depend on the data are cached.
    regressors : array-like of shape (n_samples, n_features), optional
        Test instead for a break in the regression of ``x`` on these and an intercept, by the
        largest F statistic (Andrews, 1993). Outliers, unequal spread and dependence are allowed
        for where they show. ``min_segment_length``, by default 15% of the rows, is its one option.

    Returns
    -------
    ChangeTestResult

    Examples
    --------
    >>> from skcpd.datasets import load_nile
    >>> from skcpd.stats import change_test
    >>> result = change_test(load_nile(), "mann_whitney")
    >>> int(result.change_time), result.pvalue
    (1899, 0.0001)
    """
    check_arguments(
        "change_test",
        method=(method, one_of("auto", "permutation", "simulation", "asymptotic", "bonferroni")),
        n_resamples=(n_resamples, at_least(1, at_most=10**8), None),
        random_state=(random_state, *SEED),
    )
    if regressors is not None:
        options = (statistic, n_resamples, scale, mean, threshold)
        if options != ("adjusted_cusum", None, "auto", None, None) or method not in (
            "auto",
            "asymptotic",
        ):
            raise ValueError("With regressors, change_test takes no option but min_segment_length.")
        return _regression_test(x, regressors, min_segment_length)
    procedure = Procedure.from_options(statistic, min_segment_length, scale, mean, threshold)
    data = read_series(x, one_column_for="change_test")
    procedure.check(data)
    warn_if_dependent(data, "change_test")
    values, n, shortest = data.values[:, 0], len(data), procedure.min_length
    scanner = procedure.scanner(values[None], procedure.tie_floor(values))
    allowed = slice(shortest - 1, n - shortest)
    gains = scanner.gains(0, n)[allowed]
    curve = (
        procedure.likelihood_ratios(values)[allowed]
        if procedure.is_gamma
        else procedure.report(gains, n)
    )
    statistics = np.full(data.n_samples, np.nan)
    statistics[data.positions()[shortest : n - shortest + 1]] = curve
    position, gain = int(data.positions()[shortest + curve.argmax()]), float(gains.max())

    longest = _LONGEST_TO_RESAMPLE_QUADRATIC if procedure.is_quadratic else _LONGEST_TO_RESAMPLE
    if method == "auto" and n > longest and n_resamples is None:
        method = "asymptotic"
    null = None
    if method in ("asymptotic", "bonferroni"):
        pvalue = getattr(procedure, method)(gain, n)
    else:
        work = n * (
            n // 8 if procedure.is_quadratic else 100 if statistic == "bounded_mean" else 10
        )
        count = n_resamples or int(np.clip(100_000_000 // work // 1000, 1, 10)) * 1000 - 1
        method, maxima = _resample(procedure, scanner, values, method, count, random_state)
        pvalue = (1 + np.count_nonzero(maxima >= gain - 1e-10 * (1 + abs(gain)))) / (count + 1)
        null = np.array(procedure.report(maxima, n))
    time = position if data.index is None else data.index[position]
    largest = float(procedure.report(gain, n))
    return ChangeTestResult(
        largest, float(pvalue), position, time, statistics, method, null, procedure, data
    )


def _regression_test(
    x: ArrayLike, regressors: ArrayLike, min_length: int | None
) -> ChangeTestResult:
    check_arguments("change_test", min_segment_length=(min_length, at_least(1), None))
    data, rows, curve, null = sup_f(x, as_float_matrix(regressors), min_length)
    statistics = np.full(data.n_samples, np.nan)
    statistics[data.positions(rows)] = curve
    largest, position = float(curve.max()), int(np.nanargmax(statistics))
    time = position if data.index is None else data.index[position]
    pvalue = null.asymptotic(largest, len(data))
    return ChangeTestResult(
        largest, pvalue, position, time, statistics, "asymptotic", None, null, data
    )


def _resample(
    procedure: Procedure,
    scanner: "scans.Scan",
    values: FloatArray,
    method: str,
    count: int,
    random_state: Seed,
) -> tuple[str, FloatArray]:
    """The method used, and the largest gains without a change."""
    n, tied = len(values), has_ties(values)
    if procedure.uses_ranks or (method == "auto" and (tied or not procedure.assumes_normality)):
        method = "permutation"
    elif method == "auto":
        method = "simulation"
    if method == "permutation" and (tied or not procedure.uses_ranks):
        return method, scanner.permuted_maxima(count, procedure.min_length, make_rng(random_state))
    if procedure.is_gamma:
        rng, shape = make_rng(random_state), estimate_gamma_shape(values)
        return method, procedure.simulate(
            lambda size: rng.gamma(shape, size=size) + 1e-300, n, count
        )[1]
    standard = replace(
        procedure, scale=procedure.scale and 1.0, mean=None if procedure.mean is None else 0.0
    )
    if isinstance(random_state, Integral):
        return method, cached_null(standard, n, count, int(random_state))
    return method, data_free_null(standard, n, count, int(make_rng(random_state).integers(2**63)))
