"""The cases that `ablation.py` scores: the real sets, and draws from the accuracy benchmarks."""

import contextlib
import importlib
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import accuracy_auto
import accuracy_columns
import accuracy_defaults
import accuracy_episodes
import accuracy_noise
import accuracy_seasons
import accuracy_shapes
import numpy as np
from accuracy_real import SETS, UNLABELLED, finder, read_set
from scipy.signal import lfilter

from skcpd.datasets import make_rwar, make_sinusoid
from skcpd.exceptions import MisfitWarning
from skcpd.metrics import covering, f1_score

LABELLED = [name for name in SETS if name not in UNLABELLED]


class Case(NamedTuple):
    group: str
    run: Callable  # returns a score from 0 to 1, and the answer that earned it


def _answer(call, x):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        changes = finder(call)(x).tolist()
    return changes, any(issubclass(each.category, MisfitWarning) for each in caught)


def _covering(call, X, marks):
    answer = _answer(call, X)
    return covering(marks, answer[0], len(X)), answer


def _f1(call, x, truth, margin):
    answer = _answer(call, x)
    return f1_score(truth, answer[0], margin=margin) if len(truth) else not answer[0], answer


def real(folder):
    for name in LABELLED:
        for X, marks in read_set(folder, name).values():
            yield Case(f"default {name}", partial(_covering, "default", X, marks))
            yield Case(f"auto {name}", partial(_covering, "AutoDetector()", X, marks))


def simulated():
    rng = np.random.default_rng(0)
    for draw in (_levels, _columns, _any_model, _episodes, _seasons, _curves, _shapes) * 2:
        for call, x, truth, margin in draw(rng):
            yield Case("F1" if len(truth) else "quiet", partial(_f1, call, x, truth, margin))


def small_cases(folder):
    """The checks in `CASES` of the folder's `harness.py`, which its other files register."""
    sys.path.insert(0, str(folder))
    for path in sorted(folder.glob("[!_]*.py")):
        importlib.import_module(path.stem)
    return [Case("faults", partial(_holds, check)) for _, check in sys.modules["harness"].CASES]


def _holds(check):
    holds = False
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        holds = bool(check()[0])
    return holds, holds


def _levels(rng):
    for levels, length, noise in list(accuracy_defaults.SCENARIOS.values()) * 10:
        x = np.repeat(levels, length) + accuracy_defaults.NOISES[noise](rng, len(levels) * length)
        yield "RobustFPOP()", x, np.arange(length, len(x), length), 5
    for call in ["RobustFPOP()", "BinSeg()", "PELT('normal')", "PELT('poisson')", "PELT('linear')"]:
        for noise in accuracy_noise.NOISES:
            for n, step in [(100, 0), (100, 2), (2000, 0), (2000, 0.6)] * 3:
                if (x := accuracy_noise.draw(call, noise, rng, n, step)) is not None:
                    yield call, x, [n // 2] if step else [], n // 10
    for _ in range(10):  # dependence with heavy tails, and a slow ramp into a dip
        yield "RobustFPOP()", lfilter([1], [1, -0.9], rng.standard_t(3, 2000)), [], 0
        dip = np.interp(np.arange(4000), [1500, 1530, 1770, 1800], [0, -40, -40, 0])
        yield (
            "RobustFPOP()",
            dip + lfilter([1], [1, -0.99], rng.normal(size=4000)),
            [1515, 1785],
            15,
        )


def _columns(rng):
    for draw in accuracy_columns.NOISES.values():
        yield from (("PELT()", draw(rng, 1000, d), [], 0) for d in [2, 5, 20] * 2)
    for noise, d, *steps in list(accuracy_columns.STEPS.values()) * 3:
        X = accuracy_columns.NOISES[noise](rng, 1000, d)
        yield "PELT()", *accuracy_columns.with_steps(rng, X, *steps), 10


def _any_model(rng):
    for n in (200, 1000, 1000):
        yield from (
            ("AutoDetector()", each(rng, n), [], 0) for each in accuracy_auto.STEADY.values()
        )
        for draw, *_, margin in accuracy_auto.CHANGING.values():
            yield "AutoDetector()", *draw(rng, n), max(round(margin * n), 5)


def _episodes(rng):
    for n in (200, 1000, 10_000) * 4:
        yield from (("CAPA()", each(rng, n), [], 0) for each in accuracy_episodes.NOISES.values())
    for case in list(accuracy_episodes.CASES.values()) * 10:
        yield "CAPA()", *accuracy_episodes.planted(rng, **case), 10


def _seasons(rng):
    for name, draw in list(accuracy_seasons.CASES.items()) * 3:
        is_monthly = name.startswith("monthly")
        call = f"SeasonalDetector({'PiecewiseLinear(jumps=True)' if is_monthly else ''})"
        n = len(accuracy_seasons.MONTHS if is_monthly else accuracy_seasons.HOURS)
        level, truth = accuracy_seasons.steps(rng, n, 1 if is_monthly else 4)
        yield call, draw(rng, level), truth, 5
        yield call, draw(rng, np.zeros(n)), [], 0


def _curves(rng):
    for n in (100, 400, 2000) * 3:
        for make, settings in [
            (make_rwar, {"sd_drift": 0.5}),
            (make_rwar, {"sd_drift": 0.1}),
            (make_rwar, {"phi": 0.85}),
            (make_sinusoid, {"amplitude": 10}),
        ]:
            for scenario in ("up", "none"):
                series = make(n, **settings, scenario=scenario, random_state=rng.integers(2**31))
                x = series.data if n == 400 else accuracy_auto.spiked(rng, series.data)
                yield "DeCAFS()", x, series.change_points, 5
        kinked, truth = accuracy_auto.kinks(rng, n)
        stepped, steps = accuracy_auto.steps(8, 2)(rng, n)
        for x in (kinked, accuracy_auto.spiked(rng, kinked)):
            yield "PiecewiseLinear()", x, truth, n // 20
        yield "PiecewiseLinear(jumps=True)", stepped + np.arange(n), steps, 5
        for noise in ("white", "t(3)", "AR(0.5)", "AR(0.9)"):
            yield "PiecewiseLinear()", np.arange(n) + accuracy_auto.STEADY[noise](rng, n), [], 0


def _shapes(rng):
    for draw in list(accuracy_shapes.STEADY.values()) * 3:
        yield "ClaSP()", draw(rng, accuracy_shapes.length(rng) // 2), [], 0
    for noise in (0.1, 0.3, 0.6) * 4:
        yield "ClaSP()", *accuracy_shapes.changing(rng, noise), 50
