"""The credible band of the mean, from independent draws of segments and of their levels."""

import numpy as np

from skcpd._typing import FloatArray, IntArray
from skcpd.online._kernels.run_length import layout
from skcpd.online._posterior.series import Posed
from skcpd.online._posterior.sweeps import Sweeps

_N_DRAWS = 1000  # the ends of a 95% band are then good to a tenth of a standard deviation
_ROWS_AT_ONCE = 1000


def credible_band(posed: Posed, alpha: float) -> FloatArray:
    """The lower and the upper end at each observed row, in the data's units."""
    n, rng = len(posed.series.z), np.random.default_rng(0)
    keys = Sweeps(posed.filter, n, posed.settings.hazard).draws(_N_DRAWS, rng)
    starts = keys % n
    stops = starts + np.diff(keys, append=n * _N_DRAWS)
    coefficients, regressors = _drawn_coefficients(posed, starts, stops, rng), posed.regressors()
    # Levels move only where one of the draws has a change.
    rows = np.unique(starts) if regressors is None else np.arange(n)
    ends = []
    for part in np.array_split(rows, 1 + len(rows) * coefficients.shape[1] // _ROWS_AT_ONCE):
        means = coefficients[
            keys.searchsorted(np.arange(_N_DRAWS)[:, None] * n + part, "right") - 1
        ]
        if regressors is not None:
            slopes = (means[..., 1:] * regressors[part]).sum(axis=-1, keepdims=True)
            means = posed.location + (means[..., :1] + slopes) @ posed.mixing
        ends.append(np.quantile(means, [alpha / 2, 1 - alpha / 2], axis=0))
    band = np.repeat(np.concatenate(ends, axis=1), np.diff(rows, append=n), axis=1)
    return posed.in_data_units(band)


def _drawn_coefficients(
    posed: Posed, starts: IntArray, stops: IntArray, rng: np.random.Generator
) -> FloatArray:
    """One draw for each segment: its levels in the units of z, or the kernel's coefficients."""
    n, width = posed.series.z.shape
    segments, which = np.unique(starts * (n + 1) + stops, return_inverse=True)
    table = posed.filter.follow(*np.divmod(segments, n + 1))[0]
    of, model = layout.read_columns(posed.kind, posed.constants, table, width), posed.settings.model
    if model == "poisson":
        return rng.gamma(of["shape"][which], 1 / of["rate"][which])[:, None] @ posed.mixing
    if model == "bernoulli":
        return rng.beta(of["ones"][which], of["zeros"][which])[:, None]
    if model in ("trend", "ar"):
        spread = np.sqrt(of["beta"][which] / rng.gamma(of["alpha"][which]))
        targets = of["targets"][:, which] + spread * rng.normal(size=(len(of["root"]), len(which)))
        drawn = np.einsum(
            "sjk,ks->sj", np.linalg.inv(of["root"].transpose(2, 0, 1))[which], targets
        )
        if model == "trend":
            drawn[:, 0] -= drawn[:, 1] * posed.times[starts]
        return drawn
    if model == "multivariate":  # each column alone has a Student distribution
        freedom = of["degrees_of_freedom"] - width + 1
        scatter = (np.einsum("jks,kl->jsl", of["root"], posed.mixing) ** 2).sum(axis=0)
        means = of["mean"].T @ posed.mixing
    else:
        freedom, scatter = 2 * of["alpha"], 2 * of["beta"][:, None] @ posed.mixing**2
        means = of["mean"][:, None] @ posed.mixing
    scales = np.sqrt(scatter / (of["kappa"] * freedom)[:, None])
    errors = rng.standard_t(freedom[which, None], (len(which), width))
    return posed.location + means[which] + scales[which] * errors
