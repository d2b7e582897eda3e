"""The power of the tests, by simulation."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from skcpd._typing import FloatArray, Seed
from skcpd._utils.progress import with_progress
from skcpd._utils.random import make_rng
from skcpd._utils.validation import (
    FINITE,
    POSITIVE,
    PROBABILITY,
    at_least,
    check_arguments,
    check_choice,
)
from skcpd.stats._procedures import Procedure

_NOISES = {"normal": stats.norm(), "student_t": stats.t(3), "gamma": stats.gamma(2)}


def _several(values: Any) -> list[Any]:
    return [values] if np.ndim(values) == 0 else list(values)


def _distributions(noise: Any) -> dict[Any, tuple[Any, Any]]:
    """For each label, the distribution before the change and the one after it."""
    if not isinstance(noise, Mapping):
        for name in _several(noise):
            check_choice("noise, unless a dict,", name, _NOISES)
        noise = {name: _NOISES[name] for name in _several(noise)}
    return {
        label: distribution if isinstance(distribution, tuple) else (distribution, distribution)
        for label, distribution in noise.items()
    }


def power_study(
    statistics: Any,
    n_samples: Any = 100,
    *,
    change_point: Any = 0.5,
    shift: Any = 0.0,
    sd_ratio: Any = 1.0,
    noise: Any = "normal",
    alpha: float = 0.05,
    n_simulations: int = 5000,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """How often each test finds a change, and how well it locates it.

    Every combination of the settings is simulated. Critical values are simulated under the same
    noise, so all tests have the same level and their powers compare.

    Parameters
    ----------
    statistics : str, list or dict
        Names as for :func:`change_test`. A dict maps a label to that function's ``statistic`` and
        options, such as ``{"known": {"statistic": "mean", "scale": 1}}``.
    n_samples : int or list, default=100
        The length of the series.
    change_point : number or list, default=0.5
        A position, or a share of the length if below 1.
    shift, sd_ratio : float or list, default=0 and 1
        After the change the data is ``shift + sd_ratio * noise``.
    noise : str, list or dict, default="normal"
        ``"normal"``, ``"student_t"`` (3 degrees of freedom) or ``"gamma"`` (shape 2). A dict maps a
        label to a frozen SciPy distribution, or to a pair for before and after the change.
    alpha : float, default=0.05
        The level.
    n_simulations : int, default=5000
        The series per combination. Critical values take four times as many.
    random_state : int or Generator, optional
        The seed. Results do not depend on ``n_jobs``.
    n_jobs : int, optional
        The number of threads.
    verbose : bool, default=False
        Whether to print progress.

    Returns
    -------
    DataFrame
        The settings, ``power`` and its ``power_se``, and ``position_mean`` and ``position_sd`` of
        the estimated change among the series in which one was found.

    Examples
    --------
    >>> from skcpd.stats import power_study
    >>> power_study(["mean", "mood"], 60, shift=1.5, random_state=0)["power"].round(1).tolist()
    [1.0, 0.0]
    """
    check_arguments(
        "power_study", alpha=(alpha, PROBABILITY), n_simulations=(n_simulations, at_least(2))
    )
    if not isinstance(statistics, Mapping):
        statistics = {name: {"statistic": name} for name in _several(statistics)}
    procedures = {label: Procedure.from_options(**options) for label, options in statistics.items()}
    distributions, changes = (
        _distributions(noise),
        list(product(*map(_several, (change_point, shift, sd_ratio)))),
    )
    seed, tasks = int(make_rng(random_state).integers(2**63)), []
    for label, distribution, n in product(procedures, distributions, _several(n_samples)):
        check_arguments(
            "power_study", n_samples=(n, at_least(max(2 * procedures[label].min_length, 3)))
        )
        placed = [(round(at * n) if at < 1 else at, step, ratio) for at, step, ratio in changes]
        for at, step, ratio in placed:
            checks = {"shift": (step, FINITE), "sd_ratio": (ratio, POSITIVE)}
            check_arguments("power_study", change_point=(at, at_least(1, at_most=n - 1)), **checks)
        settings = {"statistic": label, "noise": distribution, "n_samples": n}
        tasks.append(
            delayed(_study)(
                settings,
                procedures[label],
                distributions[distribution],
                placed,
                alpha,
                n_simulations,
                seed,
            )
        )
    done = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")(tasks)
    return pd.DataFrame(
        [row for rows in with_progress(done, len(tasks), "power_study", verbose) for row in rows]
    )


def _study(
    settings: dict[str, Any],
    procedure: Procedure,
    distributions: tuple[Any, Any],
    changes: list[tuple[int, float, float]],
    alpha: float,
    count: int,
    seed: int,
) -> list[dict[str, Any]]:
    n, rng = settings["n_samples"], np.random.default_rng(seed)

    def simulate(at: int, step: float, ratio: float, count: int) -> tuple[Any, FloatArray]:
        def draw(shape: tuple[int, int]) -> FloatArray:
            before, after = (
                distribution.rvs((shape[0], size), random_state=rng)
                for distribution, size in zip(distributions, [at, n - at])
            )
            series = np.hstack([before, step + ratio * after])
            if procedure.is_gamma and series.min() <= 0:
                raise ValueError(
                    f'{procedure.statistic} needs positive data, such as noise="gamma".'
                )
            return series

        return procedure.simulate(draw, n, count, locate=at < n)

    critical, rows = np.quantile(simulate(n, 0, 1, 4 * count)[1], 1 - alpha), []
    for at, step, ratio in changes:
        positions, gains = simulate(at, step, ratio, count)
        found = pd.Series(positions[gains > critical + 1e-10])
        power = len(found) / count
        rows.append(
            settings
            | {"change_point": at, "shift": step, "sd_ratio": ratio}
            | {"power": power, "power_se": np.sqrt(power * (1 - power) / count)}
            | {"position_mean": found.mean(), "position_sd": found.std()}
        )
    return rows
