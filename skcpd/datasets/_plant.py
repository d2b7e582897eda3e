"""A plant whose operators adjust its settings, with its truth."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skcpd._typing import Seed
from skcpd._utils.random import make_rng
from skcpd._utils.validation import at_least, check_arguments

# name: the usual value, one adjustment, and the noise of a reading
_TUNED = {"oven": (9.0, 0.3, 0.03), "gas": (5.0, 0.1, 0.01), "power": (1800.0, 25.0, 3.0)}
_RECIPES = np.array([[120.0, 700.0], [120.0, 820.0], [180.0, 760.0]])  # of bias and solenoid
_OUTPUT_NOISE = np.array([0.5, 1.0, 2.0])
_SEQUENCE = (("oven", 1), ("gas", -1), ("power", 1))
_SLOT = 400  # rows; each slot holds one kind of happening, so that none disturbs another
_MOTIF_LAG, _MOTIF_LENGTH = 45, 60


def make_plant(
    n_samples: int = 40_000, *, planted: bool = True, random_state: Seed = None
) -> Bunch:
    """Noisy readings of five settings, a supply current and an output, one row a minute.

    Operators nudge ``oven``, ``gas`` and ``power`` at random. ``bias`` and ``solenoid`` follow one
    of three recipes, under each of which the output has another noise. The machine is off once,
    and ``gas`` ramps once.

    Parameters
    ----------
    n_samples : int, default=40000
        The length, at least 8,000.
    planted : bool, default=True
        Whether one sequence of adjustments precedes each change of the output.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    Bunch
        ``readings``, ``output``, ``current`` and the mask ``off``. The truth: ``settings``;
        ``events`` (without the ramp) and the mask ``ramp``; the output's ``change_points`` and the
        ``sequence`` before them; ``recipes`` per row; and ``motif_starts``, where the current
        swells for ``motif_length`` rows and the output dips ``motif_lag`` rows later.
    """
    check_arguments("make_plant", n_samples=(n_samples, at_least(20 * _SLOT)))
    rng, n, rows = make_rng(random_state), n_samples, np.arange(n_samples)
    slots = _SLOT * rng.permutation(np.arange(1, n // _SLOT))
    (off_at, ramp_at), motif_starts = slots[:2], np.sort(slots[2:4]) + 100
    changing, quiet = np.split(slots[4:], [len(slots) // 5])
    changes = np.sort(changing) + 300

    nudges = {name: np.zeros(n) for name in _TUNED}
    for start in [*quiet, *([] if planted else changing)]:
        for row in start + 40 * rng.choice(np.arange(1, 10), 3, replace=False):
            nudges[str(rng.choice(list(_TUNED)))][row] = rng.choice([-1, 1])
    for k, (name, direction) in enumerate(_SEQUENCE if planted else ()):
        nudges[name][changes - 100 + 35 * k] = direction
    index = pd.date_range("2024-03-04", periods=n, freq="min", name="time")
    settings = pd.DataFrame(
        {name: usual + step * np.cumsum(nudges[name]) for name, (usual, step, _) in _TUNED.items()},
        index,
    )
    recipes = (
        np.searchsorted(np.sort(quiet)[len(quiet) * np.arange(1, 6) // 6], rows, side="right") % 3
    )
    settings[["bias", "solenoid"]] = _RECIPES[recipes]

    moves = settings.diff().fillna(0).to_numpy()
    at, column = np.nonzero(moves)
    events = pd.DataFrame({"time": index[at], "position": at, "setting": settings.columns[column]})
    events["direction"] = np.sign(moves[at, column]).astype(np.int64)
    ramp = (rows >= ramp_at + 50) & (rows < ramp_at + 350)
    settings["gas"] += np.cumsum(ramp) * 0.001
    off = (rows >= off_at + 50) & (rows < off_at + 350)
    readings = settings + rng.normal(0, [noise for *_, noise in _TUNED.values()] + [3, 8], (n, 5))

    output = (
        100
        - 12.0 * (np.searchsorted(changes, rows, side="right") % 2)
        + rng.normal(0, _OUTPUT_NOISE[recipes])
    )
    current = rng.normal(2, 0.05, n)
    swell = np.sin(np.linspace(0, np.pi, _MOTIF_LENGTH)) * (
        1 + 0.5 * np.sin(np.arange(_MOTIF_LENGTH) / 3)
    )
    for start in motif_starts:
        current[start : start + _MOTIF_LENGTH] += swell
        output[start + _MOTIF_LAG : start + _MOTIF_LAG + _MOTIF_LENGTH] -= 8 * swell
    readings[off], output[off], current[off] = 0, 0, 0
    return Bunch(
        readings=readings,
        output=pd.Series(output, index, name="output"),
        current=pd.Series(current, index, name="current"),
        off=off,
        settings=settings,
        events=events,
        ramp=ramp,
        change_points=changes,
        sequence=tuple(name + "+-"[direction < 0] for name, direction in _SEQUENCE)
        if planted
        else (),
        recipes=recipes,
        motif_starts=motif_starts,
        motif_length=_MOTIF_LENGTH,
        motif_lag=_MOTIF_LAG,
    )
