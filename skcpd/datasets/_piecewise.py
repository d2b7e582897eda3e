"""Piecewise constant signals with known truth."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal as filters
from sklearn.utils import Bunch

from skcpd._input import read_positions
from skcpd._typing import FloatArray, IntArray, Seed
from skcpd._utils.random import make_rng
from skcpd._utils.validation import NON_NEGATIVE, POSITIVE, at_least, between, check_arguments


def make_piecewise(
    n_samples: int = 1000,
    n_change_points: int = 4,
    *,
    change_points: ArrayLike | None = None,
    step: float | tuple[float, float] = (2.0, 5.0),
    scale: float = 1.0,
    degrees_of_freedom: float | None = None,
    phi: float = 0.0,
    outlier_fraction: float = 0.0,
    outlier_size: float = 20.0,
    random_state: Seed = None,
) -> Bunch:
    """A level that steps up and down, under noise and outliers.

    Parameters
    ----------
    n_samples : int, default=1000
        The length.
    n_change_points : int, default=4
        The number of changes, placed at random but at least half the mean length apart.
    change_points : array-like of int, optional
        The positions of the changes, instead of random ones.
    step : float or (float, float), default=(2, 5)
        The size of each step, or the range to draw it from. The sign is random.
    scale : float, default=1
        The scale of the noise's innovations.
    degrees_of_freedom : float, optional
        Makes the noise Student-t, and so heavy-tailed, instead of normal.
    phi : float, default=0
        The lag-1 autocorrelation of the noise.
    outlier_fraction : float, default=0
        The chance that a sample is an outlier.
    outlier_size : float, default=20
        Outliers lie between once and twice this far from the level, on either side.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    Bunch
        ``data``, and the truth: ``change_points``, ``signal``, ``labels`` and the mask
        ``outliers``.

    Examples
    --------
    >>> from skcpd.datasets import make_piecewise
    >>> truth = make_piecewise(300, change_points=[100, 250], random_state=0)
    >>> truth.data.shape, truth.change_points
    ((300,), array([100, 250]))
    """
    check_arguments(
        "make_piecewise",
        n_samples=(n_samples, at_least(1)),
        n_change_points=(n_change_points, at_least(0)),
        scale=(scale, NON_NEGATIVE),
        degrees_of_freedom=(degrees_of_freedom, POSITIVE, None),
        phi=(phi, between(-1, 1)),
        outlier_fraction=(outlier_fraction, between(0, 1, "both")),
    )
    rng = make_rng(random_state)
    if change_points is None:
        changes = random_change_points(n_samples, n_change_points, rng)
    else:
        changes = read_positions(change_points, n_samples, "change_points")
    smallest, largest = np.broadcast_to(step, 2)
    steps = rng.uniform(smallest, largest, len(changes)) * rng.choice([-1, 1], len(changes))
    labels = np.searchsorted(changes, np.arange(n_samples), side="right")
    signal = np.concatenate([[0], np.cumsum(steps)])[labels]

    if degrees_of_freedom is None:
        innovations = rng.standard_normal(n_samples)
    else:
        innovations = rng.standard_t(degrees_of_freedom, n_samples)
    data = signal + scale * autoregress(innovations, phi)
    outliers = rng.random(n_samples) < outlier_fraction
    count = np.count_nonzero(outliers)
    deviations = outlier_size * rng.uniform(1, 2, count) * rng.choice([-1, 1], count)
    data[outliers] = signal[outliers] + deviations
    return Bunch(data=data, change_points=changes, signal=signal, labels=labels, outliers=outliers)


def random_change_points(n_samples: int, count: int, rng: np.random.Generator) -> IntArray:
    """Positions that leave every segment at least half of the mean length."""
    if count >= n_samples:
        raise ValueError(f"{n_samples} samples cannot hold {count} change points.")
    shortest = max(n_samples // (2 * (count + 1)), 1)
    slack = np.sort(rng.integers(0, n_samples - shortest * (count + 1) + 1, count))
    return slack + shortest * np.arange(1, count + 1)


def autoregress(innovations: FloatArray, phi: float) -> FloatArray:
    """AR(1) noise that starts with its stationary variance."""
    started = np.concatenate([innovations[:1] / np.sqrt(1 - phi**2), innovations[1:]])
    return filters.lfilter([1], [1, -phi], started)
