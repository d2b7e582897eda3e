"""Abrupt changes on top of a drifting level."""

import numpy as np
from sklearn.utils import Bunch

from skcpd._typing import FloatArray, Seed
from skcpd._utils.random import make_rng
from skcpd._utils.validation import FINITE, NON_NEGATIVE, at_least, between, check_arguments, one_of
from skcpd.datasets._piecewise import autoregress, random_change_points


def _add_changes(
    drift: FloatArray,
    noise: FloatArray,
    scenario: str,
    count: int,
    step: float,
    rng: np.random.Generator,
) -> Bunch:
    check_arguments(
        "a generator",
        scenario=(scenario, one_of("none", "up", "updown", "random")),
        n_change_points=(count, at_least(0)),
        step=(step, FINITE),
    )
    n, count = len(drift), 0 if scenario == "none" else count
    changes = random_change_points(n, count, rng)
    steps = rng.uniform(0.5, 1, count) * rng.choice([-1, 1], count)
    if scenario != "random":
        changes = np.arange(1, count + 1) * n // (count + 1)
        steps = np.resize([1, -1] if scenario == "updown" else [1], count)
    labels = np.searchsorted(changes, np.arange(n), side="right")
    signal = drift + step * np.concatenate([[0], np.cumsum(steps)])[labels]
    return Bunch(data=signal + noise, change_points=changes, signal=signal, labels=labels)


def make_rwar(
    n_samples: int = 1000,
    *,
    sd_drift: float = 0.0,
    sd_noise: float = 1.0,
    phi: float = 0.0,
    scenario: str = "none",
    n_change_points: int = 19,
    step: float = 10.0,
    random_state: Seed = None,
) -> Bunch:
    """A random walk with abrupt changes, under AR(1) noise: the model of :class:`~skcpd.DeCAFS`.

    Parameters
    ----------
    n_samples : int, default=1000
        The length.
    sd_drift : float, default=0
        The standard deviation of the walk's steps.
    sd_noise : float, default=1
        The standard deviation of the noise's innovations.
    phi : float, default=0
        The autocorrelation of the noise.
    scenario : {"none", "up", "updown", "random"}, default="none"
        No change; evenly spaced steps up; steps up and down in turn; or steps at random places, of
        either sign and from half of ``step`` to all of it.
    n_change_points : int, default=19
        The number of changes, unless the scenario is ``"none"``.
    step : float, default=10
        The size of the changes.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    Bunch
        ``data``, and the truth: ``change_points``, ``signal`` and ``labels``.
    """
    check_arguments(
        "make_rwar",
        n_samples=(n_samples, at_least(1)),
        sd_drift=(sd_drift, NON_NEGATIVE),
        sd_noise=(sd_noise, NON_NEGATIVE),
        phi=(phi, between(-1, 1)),
    )
    rng = make_rng(random_state)
    drift = np.cumsum(rng.normal(0, sd_drift, n_samples))
    noise = autoregress(rng.normal(0, sd_noise, n_samples), phi)
    return _add_changes(drift, noise, scenario, n_change_points, step, rng)


def make_sinusoid(
    n_samples: int = 1000,
    *,
    amplitude: float = 1.0,
    frequency: float = 0.001,
    phase: float = 0.0,
    sd_noise: float = 1.0,
    scenario: str = "none",
    n_change_points: int = 19,
    step: float = 10.0,
    random_state: Seed = None,
) -> Bunch:
    """A sine wave with abrupt changes, under independent noise.

    Parameters
    ----------
    n_samples, sd_noise, scenario, n_change_points, step, random_state
        As in :func:`make_rwar`.
    amplitude : float, default=1
        The height of the wave.
    frequency : float, default=0.001
        In cycles per sample.
    phase : float, default=0
        In radians, at the first sample.

    Returns
    -------
    Bunch
        ``data``, and the truth: ``change_points``, ``signal`` and ``labels``.
    """
    check_arguments(
        "make_sinusoid", n_samples=(n_samples, at_least(1)), sd_noise=(sd_noise, NON_NEGATIVE)
    )
    rng = make_rng(random_state)
    wave = amplitude * np.sin(2 * np.pi * frequency * np.arange(n_samples) + phase)
    return _add_changes(
        wave, rng.normal(0, sd_noise, n_samples), scenario, n_change_points, step, rng
    )
