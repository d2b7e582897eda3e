"""The noise of one column as a short linear filter, and whether what that leaves is plain."""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, signal, special

from skcpd._numerics._kernels.arma import first_order_fits
from skcpd._numerics.conventions import (
    CLIP,
    FEWEST_ROWS,
    NOTABLE_SHARE,
    TELLING_ROWS,
    WANDERING_PHI,
)
from skcpd._numerics.dependence import (
    lag1_correlation,
)
from skcpd._numerics.sampling import middle_of
from skcpd._typing import FloatArray, IntArray

_THETAS = 1 - 1 / np.geomspace(1, 100, 10)  # moving-average roots, with memories up to 100 rows
_TRANSIENT = 10  # time constants
_LONGEST_ORDER = 4
_FEWEST_ROWS = 12
_EXACT = 1e-14  # share of the variance; less is rounding error
_N_LAGS, _GROWTH = 10, 4


class Filter(NamedTuple):
    """The innovations are ``lfilter(autoregressive, [1, -theta], noise)``."""

    autoregressive: FloatArray
    theta: float
    n_parameters: int
    variance: float
    is_walk: bool = False

    def innovations(self, noise: FloatArray) -> FloatArray:
        if not self.n_parameters:
            return noise
        errors = signal.lfilter(self.autoregressive, [1, -self.theta], _steps(noise, self.is_walk))
        if self.theta:
            return _without_transient(errors, self.theta)
        if not self.is_walk:  # the first have no past, and are the size of the noise itself
            errors[: len(self.autoregressive) - 1] *= math.sqrt(max(self.variance, 0) / noise.var())
        return errors


class Noise(NamedTuple):
    """The best of white noise, ARMA(1, 1), an autoregression, and a walk under AR(1) noise."""

    innovations: FloatArray
    variance: float
    n_parameters: int
    span: float  # the number of rows that count as one: the long-run variance over the variance
    is_brisk_walk: bool = False  # its own steps are not lost in faster noise

    @property
    def is_slow(self) -> bool:
        return self.wanders or self.span > TELLING_ROWS

    @property
    def wanders(self) -> bool:
        return self.n_parameters > 0 and self.span * FEWEST_ROWS > len(self.innovations)

    @classmethod
    def of(cls, residuals: FloatArray, may_walk: bool = True) -> Self:
        """Fit the noise of residuals that are in standard deviations of the series."""
        n, noise = len(residuals), residuals - residuals.mean()
        if (variance := float(noise @ noise) / n) < _EXACT:
            return cls(np.zeros(n), _EXACT, 0, 1.0)
        sample = noise[middle_of(n)]
        filters = [Filter(np.ones(1), 0.0, 0, float(sample @ sample) / len(sample))]
        if n >= _FEWEST_ROWS and sample.var() > _EXACT:
            filters += [*_first_order(sample, False), *_autoregressions(sample)]
            filters += _first_order(sample, True) if may_walk else []
        bic = partial(_bic, n=len(sample))
        best = min(filters, key=bic)
        errors = best.innovations(noise)
        if n > len(sample) and best.n_parameters and not best.is_walk and may_walk:
            # In a part of it, a walk passes for a very slow autoregression.
            walk = min((each for each in filters if each.is_walk), key=bic, default=best)
            if (steps := walk.innovations(noise)) @ steps < errors @ errors:
                best, errors = walk, steps
        innovation_variance = max(float(errors @ errors) / n, _EXACT)
        damping = variance * (best.autoregressive.sum() / (1 - best.theta)) ** 2
        span = n if best.is_walk else innovation_variance / max(damping, innovation_variance / n)
        is_brisk_walk = best.is_walk and best.theta < WANDERING_PHI
        return cls(errors, innovation_variance, best.n_parameters, span, is_brisk_walk)

    @property
    def deviance(self) -> float:
        return len(self.innovations) * math.log(self.variance)


def _bic(fitted: Filter, n: int) -> float:
    return n * math.log(max(fitted.variance, _EXACT)) + fitted.n_parameters * math.log(n)


def _steps(noise: FloatArray, is_walk: bool) -> FloatArray:
    return (
        np.append(0, np.diff(noise) - (noise[-1] - noise[0]) / (len(noise) - 1))
        if is_walk
        else noise
    )


def _without_transient(errors: FloatArray, theta: float) -> FloatArray:
    """The filter's first state is not known, so it is fitted by least squares. In place."""
    decay = theta ** np.arange(min(len(errors), int(_TRANSIENT / (1 - theta))))
    errors[: len(decay)] -= decay * (decay @ errors[: len(decay)]) / (decay @ decay)
    return errors


def _first_order(noise: FloatArray, is_walk: bool) -> list[Filter]:
    """ARMA(1, 1) of the noise or of its steps, as for a slow AR(1) or a walk under faster noise."""
    fits, filters = first_order_fits(_steps(noise, is_walk), _THETAS, is_walk), []
    for theta, (phi, variance, at_zero) in zip(_THETAS.tolist(), fits.tolist()):
        options = [] if math.isnan(phi) else [(0.0, at_zero)] * is_walk + [(phi, variance)]
        for each, left in options:
            count = is_walk + (theta != 0) + (each != 0)
            filters.append(Filter(np.array([1, -each]), theta, count, left, is_walk))
    return filters


def _autoregressions(noise: FloatArray) -> list[Filter]:
    """Fit autoregressions of rising order by least squares."""
    lagged = np.array(
        [noise[_LONGEST_ORDER - k : len(noise) - k] for k in range(_LONGEST_ORDER + 1)]
    )
    moments, filters = lagged @ lagged.T / lagged.shape[1], []
    for order in range(2, min(_LONGEST_ORDER, len(noise) // _FEWEST_ROWS) + 1):
        past = slice(1, order + 1)
        weights = linalg.lstsq(moments[past, past], moments[past, 0], check_finite=False)[0]
        variance = moments[0, 0] - weights @ moments[past, 0]
        filters.append(Filter(np.append(1, -weights), 0.0, order, variance))
    return filters


class Pattern(NamedTuple):
    """The strongest sign that the values of a series are not in random order."""

    pvalue: float
    notable_pvalue: float  # the p-value among the patterns with a notable share of the variance

    @classmethod
    def of(cls, x: FloatArray, n_segments: int) -> Self:
        """Test the first autocorrelations of x, and its means over 4, 16, 64 or more rows.

        Both are sums of products of two rows. Their variance is taken from the squares of those
        products where that is more, so two rare values that happen to be close are no pattern.
        """
        n = len(x)
        if n < _FEWEST_ROWS or (variance := float(x @ x) / n) < _EXACT:
            return cls(1.0, 1.0)
        lags, powers = range(1, min(_N_LAGS, n // _GROWTH) + 1), x * x / variance
        rate = n_segments / n  # a fitted mean makes the rows of its segment disagree
        squares = sum(
            (x[k:] @ x[:-k] / (n * variance) + rate * max(1 - k * rate, 0)) ** 2
            / max(float(powers[k:] @ powers[:-k]) / n, 1)
            for k in lags
        )
        tests = [(special.chdtrc(len(lags), n * squares), squares - len(lags) / n)]
        totals, size = np.array([x, powers, powers**2]), 1
        while (count := totals.shape[1] // _GROWTH) >= 2:
            totals = totals[:, : count * _GROWTH].reshape(3, count, -1) @ np.ones(_GROWTH)
            (sums, power, fourth), size = totals, size * _GROWTH
            ratio = sums.var(ddof=1) / (size * variance)
            freedom = (count - 1) / max(np.mean(power**2 - fourth) / (size * (size - 1)), 1)
            tests.append((special.chdtrc(freedom, ratio * freedom), (ratio - 1) / size))
        notable = [pvalue for pvalue, share in tests if share > NOTABLE_SHARE]
        return cls(min(tests)[0] * len(tests), min(notable, default=1) * len(tests))


def first_order_innovations(x: FloatArray) -> tuple[FloatArray, int]:
    """Whiten x if BIC prefers AR(1) to white noise. Also returns the number of parameters."""
    if len(x) < _FEWEST_ROWS or x @ x < _EXACT:
        return x, 0
    phi = lag1_correlation(x)
    if -len(x) * math.log1p(-phi * phi) < math.log(len(x)):
        return x, 0
    return np.append(x[0] * math.sqrt(1 - phi * phi), x[1:] - phi * x[:-1]), 1


def scores_within(innovations: FloatArray, bounds: IntArray) -> FloatArray:
    """Divide the innovations by the root mean square of their segment, and clip them."""
    sizes = np.sqrt(spread_over_rows(innovations**2, bounds))
    return (innovations / np.maximum(sizes, _EXACT)).clip(-CLIP, CLIP)


def spread_over_rows(x: FloatArray, bounds: IntArray) -> FloatArray:
    """The mean of each row's segment."""
    lengths = np.diff(bounds)
    return np.repeat(np.add.reduceat(x, bounds[:-1]) / lengths, lengths)


def shape_features(z: FloatArray) -> FloatArray:
    """Points of the characteristic function that show skew, and a second mode or heavy tails."""
    z = z.astype(np.float32)
    return np.array([np.sin(2 * z), np.cos(3 * z)], dtype=np.float64)
