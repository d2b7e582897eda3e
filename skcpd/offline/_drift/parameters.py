"""Parameters of a random walk plus AR(1) noise, by the robust method of moments.

The difference at lag k has variance k sd_drift² + 2 sd_noise² (1 - phi^k) / (1 - phi²). For a given
phi this is linear in the two variances, so they follow by least squares, and phi is found on a grid
(after Romano, Rigaill, Runge and Fearnhead, 2022).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import golden_ratio

from skcpd._input import SeriesData, read_series
from skcpd._numerics.noise_scale import column_noise_scale, spread_despite_ties
from skcpd._numerics.scale import median
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import (
    NON_NEGATIVE,
    POSITIVE,
    Constraints,
    at_least,
    between,
    check_arguments,
    one_of,
)

MODEL_CONSTRAINTS: Constraints = {
    "model": [one_of("rwar", "ar", "rw")],
    "sd_drift": [NON_NEGATIVE, None],
    "sd_noise": [POSITIVE, None],
    "phi": [between(-1, 1), None],
}
PHI_BOUNDS = (-0.99, 0.999)  # nearer to 1, noise cannot be told from drift

_MAX_PAIRS = 250_000  # at one lag; more would add time and next to no precision
_MIN_PAIRS = 3  # the fewest that have a robust scale
_ROWS_PER_LAG = 4  # differences at longer lags overlap too much to say anything new
_FLAT_SHARE = 0.1  # if fewer readings differ from the one before, the series is plain steps
_PAIRED_SHARE = 0.25  # if fewer readings have a partner at a short lag, lags are pooled
_POOL_WIDTH = 1.1  # lags within this ratio have nearly the same variance
_POOL_SIZE = 200  # pairs that give a robust variance to about a sixth; a pool widens to hold them
_MAX_POOLED_PAIRS = 2_000_000  # at all lags together, as they must be sorted
# If the shortest lag is this many times the closest spacing, phi is not estimated: a chance value
# near 1 would leave close readings next to no noise, and turn their differences into changes.
_MAX_EXTRAPOLATION = 5
_SMALLEST_NOISE = 1e-3  # a share of the differences' scale, as the objective divides by it
_LARGEST_RATIO = 1e100  # its square is still finite
_PHI_GRID_SIZE = 101
_PHI_GRID_PASSES = 3  # each is 50 times finer than the last, which ends within 1e-5
_PHI_TIE_BREAK = 1e-9  # among equal fits, the one with the least autocorrelation wins
_SINGULAR = 1e-12  # a relative determinant this small is what rounding left of zero
_MAX_LAGS = 10_000  # the fit holds arrays of lags times grid points

_Pairs = tuple[int, FloatArray, FloatArray]  # a lag, the earlier readings and the later ones


@dataclass(frozen=True, eq=False)
class RWARParameters:
    """What :func:`estimate_rwar_parameters` returns.

    Attributes
    ----------
    sd_drift, sd_noise, phi : float
        The standard deviation of the level's steps, that of the noise's innovations, and the
        noise's autocorrelation.
    lags : ndarray of int
        The lags that had enough pairs. Pooled lags are given by their geometric mean.
    empirical_variances, fitted_variances : ndarray
        The variance of the differences at each lag, in the data and under the model.
    """

    sd_drift: float
    sd_noise: float
    phi: float
    lags: IntArray
    empirical_variances: FloatArray
    fitted_variances: FloatArray


def estimate_rwar_parameters(
    X: ArrayLike,
    model: str = "rwar",
    *,
    n_lags: int = 15,
    method: str = "mad",
    sd_drift: float | None = None,
    sd_noise: float | None = None,
    phi: float | None = None,
    phi_bounds: tuple[float, float] = PHI_BOUNDS,
    sd_drift_bounds: tuple[float, float] = (0.0, np.inf),
    sd_noise_bounds: tuple[float, float] = (0.0, np.inf),
) -> RWARParameters:
    """Estimate the drift and the noise of a series that also has abrupt changes.

    The difference at lag k has variance ``k sd_drift² + 2 sd_noise² (1 - phi^k) / (1 - phi²)``.
    This is fitted to robust variances by least relative squared error, so neither changes nor
    units matter. At most 250,000 evenly spread differences are used at each lag.

    Where missing values leave few pairs at the short lags, each reading is paired with the next
    ``n_lags`` readings instead, and pairs of similar lag are pooled. If even the shortest pool is
    far longer than the closest spacing, ``phi`` is set as near to 0 as its bounds allow.

    Parameters
    ----------
    X : array-like of shape (n_samples,)
        The series. Pairs with a missing value are left out.
    model : {"rwar", "ar", "rw"}, default="rwar"
        ``"ar"`` has no drift, and ``"rw"`` has independent noise.
    n_lags : int, default=15
        The number of lags, cut to a quarter of the length.
    method : {"mad", "sn", "qn", "tau"}, default="mad"
        The robust scale.
    sd_drift, sd_noise, phi : float, optional
        Values to hold fixed.
    phi_bounds, sd_drift_bounds, sd_noise_bounds : (float, float)
        Limits for those that are estimated.

    Returns
    -------
    RWARParameters

    See Also
    --------
    DeCAFS : The detector that uses them.

    References
    ----------
    Romano, G., Rigaill, G., Runge, V. and Fearnhead, P. (2022). Detecting abrupt changes in the
    presence of local fluctuations and autocorrelated noise. *Journal of the American Statistical
    Association* 117, 2147-2162.

    Examples
    --------
    >>> from skcpd.datasets import make_rwar
    >>> from skcpd.offline import estimate_rwar_parameters
    >>> x = make_rwar(100_000, sd_drift=0.5, phi=0.3, scenario="up", random_state=0).data
    >>> found = estimate_rwar_parameters(x)
    >>> round(found.sd_drift, 1), round(found.sd_noise, 1), round(found.phi, 1)
    (0.5, 1.0, 0.3)
    """
    given = {"model": model, "sd_drift": sd_drift, "sd_noise": sd_noise, "phi": phi}
    check_arguments(
        "estimate_rwar_parameters",
        n_lags=(n_lags, at_least(1, at_most=_MAX_LAGS)),
        method=(method, one_of("mad", "sn", "qn", "tau")),
        **{name: (value, *MODEL_CONSTRAINTS[name]) for name, value in given.items()},
    )
    if not -1 < phi_bounds[0] <= phi_bounds[1] < 1:
        raise ValueError(f"phi_bounds must rise, strictly between -1 and 1; got {phi_bounds!r}.")
    if not all(
        0 <= low <= high and low < np.inf for low, high in [sd_drift_bounds, sd_noise_bounds]
    ):
        raise ValueError("sd_drift_bounds and sd_noise_bounds must rise, from 0 or more.")
    sd_drift, phi = settle_model(model, sd_drift, phi)
    data = read_series(X, one_column_for="estimate_rwar_parameters")
    return fit_moments(
        data,
        sd_drift_bounds if sd_drift is None else (sd_drift, sd_drift),
        sd_noise_bounds if sd_noise is None else (sd_noise, sd_noise),
        phi_bounds if phi is None else (phi, phi),
        n_lags,
        method,
    )


def settle_model(
    model: str, sd_drift: float | None, phi: float | None
) -> tuple[float | None, float | None]:
    """The drift and the autocorrelation, with whichever the model leaves out set to 0."""
    if (model == "ar" and sd_drift) or (model == "rw" and phi):
        name = "sd_drift" if model == "ar" else "phi"
        raise ValueError(f'model="{model}" fixes {name} at 0. Use model="rwar" to set it.')
    return 0.0 if model == "ar" else sd_drift, 0.0 if model == "rw" else phi


def fit_moments(
    data: SeriesData,
    drift_bounds: tuple[float, float],
    noise_bounds: tuple[float, float],
    phi_bounds: tuple[float, float],
    n_lags: int = 15,
    method: str = "mad",
) -> RWARParameters:
    """:func:`estimate_rwar_parameters` for validated data; equal bounds fix a parameter."""
    lags, spreads = _lag_spreads(data, n_lags, method)
    if not len(lags):
        lags, spreads = np.array([1]), np.array([2**0.5 * column_noise_scale(data.values[:, 0])])
    if len(lags) < 3:  # fewer moments than parameters, so prefer independent noise
        phi_bounds = (float(np.clip(0, *phi_bounds)),) * 2
        drift_bounds = drift_bounds if len(lags) == 2 else (drift_bounds[0],) * 2
    elif data.rows is not None and lags[0] > _MAX_EXTRAPOLATION * np.diff(data.rows).min():
        phi_bounds = (float(np.clip(0, *phi_bounds)),) * 2
    unit = spreads[0]
    variances = (spreads / unit) ** 2
    # The bounds on the variances of the drift and the noise, in that unit.
    box = np.clip(np.array([drift_bounds, noise_bounds]) / unit, 0, _LARGEST_RATIO) ** 2
    box[1, 0] = np.clip(_SMALLEST_NOISE**2, *box[1])

    low, high = phi_bounds
    for _ in range(1 if low == high else _PHI_GRID_PASSES):
        grid = np.linspace(low, high, 1 if low == high else _PHI_GRID_SIZE)
        shapes = 2 * (1 - grid[:, None] ** lags) / (1 - grid[:, None] ** 2)
        errors, drift, noise = _least_squares_in_box(lags / variances, shapes / variances, box)
        best = int(np.argmin(errors + _PHI_TIE_BREAK * np.abs(grid)))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    with np.errstate(over="ignore"):
        return RWARParameters(
            float(np.clip(unit * np.sqrt(drift[best]), *drift_bounds)),
            float(np.clip(unit * np.sqrt(noise[best]), *noise_bounds)),
            float(grid[best]),
            lags,
            spreads**2,
            unit**2 * (drift[best] * lags + noise[best] * shapes[best]),
        )


def _lag_spreads(data: SeriesData, n_lags: int, method: str) -> tuple[IntArray, FloatArray]:
    """The lags, and the robust root mean square of the differences at each."""
    halves = data.values[:, 0] / 2  # their differences cannot overflow
    n_lags = min(n_lags, max(len(data) // _ROWS_PER_LAG, 1))
    stride = -(-len(data) // _MAX_PAIRS)
    pairs: Iterator[_Pairs]
    if data.rows is None or len(data) < 2:
        pairs = ((k, halves[:-k:stride], halves[k::stride]) for k in range(1, n_lags + 1))
        steps = halves[1::stride] - halves[:-1:stride]
    else:
        pairs = _pairs_across_gaps(halves, data.rows, n_lags, stride)
        steps = np.diff(halves)
    if np.count_nonzero(steps) < _FLAT_SHARE * len(steps):
        pairs = islice(pairs, 1)  # longer lags would measure only the changes

    lags, spreads = [], []
    for lag, earlier, later in pairs:
        if len(later) >= _MIN_PAIRS:
            differences = later - earlier
            spread = spread_despite_ties(differences, later, method)
            # A steady slope must count as drift, or the level could not follow it.
            if (spread := 2 * np.hypot(spread, median(differences))) > 0:
                lags.append(lag)
                spreads.append(spread)
    return np.array(lags, dtype=np.int64), np.array(spreads)


def _pairs_across_gaps(x: FloatArray, rows: IntArray, n_lags: int, stride: int) -> Iterator[_Pairs]:
    """The pairs at the first multiples of the rows' spacing, or pooled if any has too few."""
    spacing = int(np.gcd.reduce(np.diff(rows)))
    slots = (rows - rows[0]) // spacing
    grid = np.full(slots[-1] + 1 + n_lags, np.nan)
    grid[slots] = x
    observed, shifts = ~np.isnan(grid), range(1, n_lags + 1)
    if any(observed[slots + k].mean() < _PAIRED_SHARE for k in shifts):
        yield from _pairs_at_pooled_lags(x, rows, n_lags)
        return
    for k in shifts:
        # Thinning must come second: a stride can fall in step with the missing rows.
        earlier = slots[observed[slots + k]][::stride]
        yield k * spacing, grid[earlier], grid[earlier + k]


def _pairs_at_pooled_lags(x: FloatArray, rows: IntArray, n_neighbours: int) -> Iterator[_Pairs]:
    """Each reading paired with the next few, however far off, in pools of similar lag."""
    starts = np.arange(len(x))
    if len(x) > (count := _MAX_POOLED_PAIRS // n_neighbours):
        # Multiples of an irrational number are evenly spread, and in step with no period.
        starts = np.unique((np.arange(count) * golden_ratio % 1 * len(x)).astype(np.int64))
    earlier = np.repeat(starts, n_neighbours)
    later = earlier + np.tile(np.arange(1, n_neighbours + 1), len(starts))
    earlier, later = earlier[later < len(x)], later[later < len(x)]
    lags = rows[later] - rows[earlier]
    order = np.argsort(lags, kind="stable")
    lags = lags[order]

    size = int(np.clip(len(starts) // 2, _MIN_PAIRS, _POOL_SIZE))
    first = 0
    while first + size <= len(lags):
        longest = max(int(_POOL_WIDTH * lags[first]), lags[first + size - 1])
        stop = int(np.searchsorted(lags, longest, side="right"))
        pool = np.sort(order[first:stop])
        # A robust scale of mixed variances lies nearer their geometric mean than their mean.
        lag = round(np.exp(np.log(lags[first:stop]).mean()))
        yield lag, x[earlier[pool]], x[later[pool]]
        first = stop


def _least_squares_in_box(
    u: FloatArray, v: FloatArray, box: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each row of v, the least |a u + b v - 1|² with a and b in the box, and those a and b."""
    uu, uv, vv, su, sv = u @ u, v @ u, (v * v).sum(axis=1), u.sum(), v.sum(axis=1)
    determinant = uu * vv - uv**2
    is_regular = determinant > _SINGULAR * uu * vv
    free_a = (su * vv - sv * uv) / np.where(is_regular, determinant, np.inf)
    # The minimum is inside the box, or on an edge with the other variable at its best.
    a_first = [np.clip(a, *box[0]) for a in (free_a, *np.outer(box[0], np.ones(len(v))))]
    b_first = list(np.outer(box[1], np.ones(len(v))))
    a = np.array(a_first + [np.clip((su - b * uv) / uu, *box[0]) for b in b_first])
    b = np.array([np.clip((sv - each * uv) / vv, *box[1]) for each in a_first] + b_first)
    residuals = a[..., None] * u + b[..., None] * v - 1
    errors = (np.minimum(np.abs(residuals), _LARGEST_RATIO) ** 2).sum(axis=2)
    best = errors.argmin(axis=0), np.arange(len(v))
    return errors[best], a[best], b[best]
