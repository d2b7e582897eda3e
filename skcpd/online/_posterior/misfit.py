"""Where the posterior is not to be believed."""

import numpy as np

from skcpd._numerics.conventions import FEWEST_ROWS, NOTABLE_RATIO, TELLING_ROWS, WANDERING_PHI
from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.sampling import middle_of
from skcpd._numerics.segments import segment_means
from skcpd.base import fit_residuals
from skcpd.online._posterior.learning import Posterior

_TOO_HIGH = (
    "Noise that is more dependent than the model allows for explains the series as well as its "
    "smaller changes do, so their probabilities may be too high. The p-values of summary() allow "
    "for such noise, and DeCAFS fits a drift."
)
_SIZES = (0, 1, 2, 4)  # the least steps that the rivals keep, in standard deviations


def misfit(posterior: Posterior) -> str | None:
    """What to warn of, if the noise may be more dependent than the model allows for.

    Such noise passes for changes, and segments of a few rows cannot be told from it. Otherwise
    Schwarz's criterion compares the most probable segmentation
    with its larger steps alone, each with the noise that fits it best.
    """
    series, settings = posterior.posed.series, posterior.posed.settings
    if settings.phi > WANDERING_PHI:
        return (
            f"The noise wanders, with autocorrelation {settings.phi:.2f}, so only sudden changes "
            'get any probability. For a trend or a drift, try model="trend" or DeCAFS.'
        )
    if TELLING_ROWS <= len(series.z) < FEWEST_ROWS * posterior.probabilities.sum():
        return _TOO_HIGH
    rows = middle_of(len(series.z))
    z, changes = series.z[rows], posterior.most_probable - rows.start
    if len(z) < TELLING_ROWS or posterior.posed.regressors() is not None:
        return None
    bounds = np.concatenate([[0], changes[(changes > 0) & (changes < len(z))], [len(z)]])
    means = segment_means(z, bounds)
    units = (z - np.repeat(means, np.diff(bounds), axis=0)).std(axis=0)
    if not units.all():
        return None
    sizes = np.pad((np.abs(np.diff(means, axis=0)) / units).max(axis=1), 1, constant_values=np.inf)
    options = {len(kept): kept for kept in (bounds[sizes >= size] for size in _SIZES)}.values()
    fits = [fit_residuals((z - z.mean(axis=0)) / units, each) for each in options]
    charge = CRITERIA["bic"](len(z), z.shape[1])
    noise = fits[np.argmin([f.deviance.sum() + charge * len(b) for f, b in zip(fits, options)])]
    # These are the autocorrelations of AR(1) noise that has the same long-run variance.
    phi = np.median((noise.long_run - noise.variance) / (noise.long_run + noise.variance))
    return _TOO_HIGH if 1 - settings.phi > NOTABLE_RATIO * (1 - phi) else None
