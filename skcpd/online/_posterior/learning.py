"""Empirical Bayes: the hazard and the noise are learned in turn with the posterior."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from skcpd._numerics.conventions import (
    CERTAIN_Z,
    LONG_SERIES,
    MOST_ROUNDS,
    OUTLIER,
    TELLING_ROWS,
)
from skcpd._numerics.dependence import (
    ar1_factor,
    kendall_correction,
    lag1_correlation,
    phi_from_differences,
)
from skcpd._numerics.sampling import middle_of
from skcpd._typing import FloatArray, IntArray
from skcpd.online._posterior.series import DISCRETE, Posed, Series, Settings, sample_of_rows
from skcpd.online._posterior.sweeps import Sweeps

_LARGEST_PHI = 0.95  # beyond it a level is all but undefined
_FIRST_ALPHA = 10.0  # until segments show otherwise, their spreads differ by about a sixth
_FIRST_CHANGES = 3.0  # the search starts from the hazard that gives so many
_SETTLED = 0.25  # a relative change of the hazard or a variance that is not worth another round


class Posterior(NamedTuple):
    """The answers of one backward sweep. ``mean`` is in the units of the series' z."""

    posed: Posed
    probabilities: FloatArray
    mean: FloatArray
    most_probable: IntArray
    log_evidence: float  # the log density of z

    @classmethod
    def of(cls, series: Series, settings: Settings, is_rough: bool = False) -> Self:
        posed, n = Posed(series, settings, is_rough), len(series.z)
        sweeps = Sweeps(posed.filter, n, settings.hazard)
        probabilities, coefficients, changes = sweeps.smoothed()
        log_evidence = sweeps.log_evidence - n * np.log(np.diag(posed.mixing)).sum()
        return cls(posed, probabilities, posed.fitted(coefficients), changes, log_evidence)


def learn(series: Series, blank: Settings, hazard: float | None, phi: float | None) -> Settings:
    """The settings that their own posterior reproduces. A hazard or phi of None is learned.

    Many steps in white noise and few in dependent noise can both do so. Unless the differences
    tell them apart, both are tried, and the evidence decides.
    """
    n = len(series.z)
    if n > LONG_SERIES:
        starts = [learn(series.rows(middle_of(n)), blank, hazard, phi)]
    else:
        blank = replace(blank, hazard=hazard or _FIRST_CHANGES / (n + 2 * _FIRST_CHANGES))
        starts = [_first_settings(series, blank, phi)]
        # The autocorrelation from differences has a standard error of up to sqrt(2 / n).
        if phi is None and 0 < starts[0].phi < CERTAIN_Z * np.sqrt(2 / n):
            starts.append(_first_settings(series, blank, 0))
    tried = [_settled(series, each, hazard is None, phi) for each in starts]
    return max(tried, key=lambda each: 2 * each[1] - np.log(n) * (each[0].phi > 0))[0]


def _settled(
    series: Series, settings: Settings, learns_hazard: bool, phi: float | None
) -> tuple[Settings, float]:
    """Update the settings until they hardly move. Returns the last evidence too."""
    for _ in range(MOST_ROUNDS):
        posterior, before = Posterior.of(series, settings, is_rough=True), _position(settings)
        settings = _with_noise(posterior, phi)
        if learns_hazard:  # Jeffreys's prior adds half a change
            n_changes = posterior.probabilities.sum() + 1 / 2
            settings = replace(settings, hazard=n_changes / (len(series.z) + 1))
        if np.abs(_position(settings) - before).max() < _SETTLED:
            break
    return settings, posterior.log_evidence


def _position(settings: Settings) -> FloatArray:
    long_run = settings.dispersion * ar1_factor(settings.phi)
    return np.append(np.log([settings.hazard, long_run]), 2 * np.log(settings.scale))


def _first_settings(series: Series, blank: Settings, phi: float | None) -> Settings:
    """The noise as the differences show it, which changes hardly touch."""
    z = sample_of_rows(series.z)
    steps = np.diff(z, axis=0) if len(z) > 1 else np.ones_like(z)
    if blank.model == "bernoulli":
        return blank
    if blank.model == "poisson":
        steps = 2 * np.diff(np.sqrt(z + 3 / 8), axis=0, prepend=np.sqrt(z[:1] + 3 / 8))
    elif blank.model == "trend" and len(steps) > 2:
        steps = steps - np.median(steps)
    sizes = np.abs(steps)
    limit = OUTLIER * np.quantile(sizes, special.erf(1 / np.sqrt(2)), axis=0)
    steps = np.where((sizes > limit).any(axis=1, keepdims=True), 0, steps)
    if blank.model == "poisson":
        first = max(float(np.mean(steps**2)) / 2, 1) if phi is None else ar1_factor(phi)
        return replace(blank, dispersion=first)
    scatter = steps.T @ steps
    variances = np.where(np.diag(scatter) > 0, np.diag(scatter), np.square(sizes).sum(axis=0))
    variances = np.where(variances > 0, variances, len(steps))
    units = np.sqrt(variances)
    correlation = np.eye(z.shape[1])  # too few steps would make the columns look collinear
    if "beta" not in blank.given and len(steps) > max(TELLING_ROWS, 2 * z.shape[1]):
        correlation = scatter / np.outer(units, units) + np.diag(np.diag(scatter) == 0)
        correlation += np.eye(len(units)) * np.finfo(np.float32).eps ** 2 * len(steps)
    if phi is None:
        sums = np.square((steps[1:] + steps[:-1]) / units).sum(axis=0)
        phi = phi_from_differences(1, float(sums.max()))
        phi = 0.0 if blank.model == "ar" else _notable(phi, len(z))
    scale = np.sqrt(variances / len(steps) * (1 + phi) / 2)
    alpha = blank.given.get("alpha", _FIRST_ALPHA)
    return replace(blank, phi=phi, scale=scale, correlation=correlation, alpha=alpha)


def _notable(phi: float, n_rows: int) -> float:
    """The autocorrelation, if Schwarz's criterion prefers it to none."""
    phi = min(max(phi, 0), _LARGEST_PHI)
    return phi if n_rows >= TELLING_ROWS and -n_rows * np.log1p(-(phi**2)) > np.log(n_rows) else 0.0


def _residual_phi(posterior: Posterior, scores: FloatArray) -> float:
    """The autocorrelation of the most dependent column, allowing for the levels fitted."""
    n, is_line = len(scores), posterior.posed.settings.model == "trend"
    phi = _notable(max(map(lag1_correlation, scores.T)), n)
    n_fitted = (1 + is_line) * (1 + posterior.probabilities.sum())
    return phi and min(phi + kendall_correction(phi, n_fitted / n), _LARGEST_PHI)


def _with_noise(posterior: Posterior, phi: float | None) -> Settings:
    """The settings with the noise that the posterior mean leaves."""
    series, settings = posterior.posed.series, posterior.posed.settings
    residuals, n = series.z - posterior.mean, len(series.z)
    n_free = max(n - 2 * posterior.probabilities.sum() - 1, n / 2)
    if settings.model == "poisson" and phi is None:
        scores = residuals / np.sqrt(posterior.mean)
        variance = float(np.vdot(scores, scores)) / n_free
        # Counts that vary less than Poisson's can be only so much more dependent.
        found = _residual_phi(posterior, scores) * min(variance, 1)
        return replace(
            settings, phi=_notable(found, n), dispersion=max(variance * ar1_factor(found), 1)
        )
    if settings.model in DISCRETE:
        return settings
    bounds = np.concatenate([[0], posterior.most_probable, [n]])
    lengths, scale = np.diff(bounds), settings.scale
    innovations = residuals / scale
    innovations[1:] -= settings.phi * innovations[:-1]
    innovations[bounds[:-1]] = residuals[bounds[:-1]] / scale * np.sqrt(1 - settings.phi**2)
    # Each segment's precision has a gamma posterior, and the gamma prior is refitted to those.
    shapes = (settings.alpha + lengths * n_free / n / 2)[:, None]
    rates = settings.alpha + np.add.reduceat(innovations**2, bounds[:-1]) / 2
    precisions = shapes / rates
    if phi is None and settings.model != "ar":
        scores = residuals / scale * np.repeat(np.sqrt(precisions), lengths, axis=0)
        settings = replace(settings, phi=_residual_phi(posterior, scores))
    if "beta" in settings.given:
        return settings
    mean = precisions.mean(axis=0)
    gap = np.mean(np.log(mean) - special.digamma(shapes) + np.log(rates))
    gap = (gap * len(lengths) + 1 / (2 * _FIRST_ALPHA)) / (len(lengths) + 1)
    # This inverts gap = log(alpha) - digamma(alpha) to 1.5% (Minka, 2002).
    alpha = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    alpha = settings.given.get("alpha", float(alpha))
    return replace(settings, scale=settings.scale / np.sqrt(mean), alpha=alpha)
