"""Seasons of random shape, length and size, with and without a trend, gaps and steps.

    python benchmarks/accuracy_season_mixtures.py [--series 600] [--first-seed 0]

A steady series is false if it gets a change. The same series with two clear steps gives the F1,
within 5 rows. The detector is told nothing but whether to fit lines.
"""

import common  # noqa: F401  # isort: skip

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skcpd import PiecewiseLinear, SeasonalDetector
from skcpd.metrics import f1_score

FACTORS = {
    "shape": ["smooth", "sharp"],
    "periods": [1, 2],
    "cycles": [3, 8, 30, 200],
    "size": [1, 10, 100],
    "trend": [False, True],
    "gaps": [False, True],
    "steps": ["4 sd", "large"],
}


def cycle(rng, phases, shape):
    """A shape with a range of about 2."""
    phases = phases + rng.random()
    if shape == "sharp":
        return 2.0 * (phases % 1 < rng.uniform(0.15, 0.6))
    return sum(np.sin(2 * np.pi * (k * phases + rng.random())) / k**2 for k in (1, 2, 3))


def draw(seed):
    """The factors, a steady series, the same with steps, and their positions."""
    rng = np.random.default_rng(seed)
    case = {name: levels[rng.integers(len(levels))] for name, levels in FACTORS.items()}
    # The rows are hours, or quarters of hours where there are few days.
    per_day = 96 if case["periods"] == 1 and case["cycles"] < 30 else 24
    t = np.arange(per_day * 7 ** (case["periods"] - 1) * case["cycles"])
    x = case["size"] * cycle(rng, t / per_day, case["shape"]) + rng.normal(size=len(t))
    if case["periods"] == 2:
        x += case["size"] / 2 * cycle(rng, t / (7 * per_day), case["shape"])
    x += case["trend"] * rng.uniform(-20, 20) * t / len(t)
    x = pd.Series(x, pd.date_range("2024", periods=len(t), freq=pd.Timedelta("1D") / per_day))
    if case["gaps"]:
        start = rng.integers(len(t))
        x = x[(rng.random(len(t)) > 0.1) & ((t < start) | (t > start + len(t) // 30))]
    changes = (len(x) * rng.uniform([0.2, 0.6], [0.4, 0.8])).astype(int)
    sizes = rng.choice([-1, 1], 2) * (4 if case["steps"] == "4 sd" else rng.uniform(10, 200, 2))
    return case, x, x + sizes @ (np.arange(len(x)) >= changes[:, None]), changes


def one(seed):
    warnings.simplefilter("ignore")
    case, steady, stepped, changes = draw(seed)
    model = SeasonalDetector(PiecewiseLinear(jumps=True) if case["trend"] else None)
    is_false = len(model.fit(steady).change_points_) > 0
    return case | {
        "false": is_false,
        "F1": f1_score(changes, model.fit(stepped).change_points_, margin=5),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=600)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.series)
    table = pd.DataFrame(Parallel(-1)(map(delayed(one), seeds)), seeds)
    for factors in [*FACTORS, ["cycles", "size"]]:
        print(table.groupby(factors)[["false", "F1"]].mean().round(3).to_string(), end="\n\n")
    print("Seeds with a false change:", table.index[table["false"]].tolist()[:30])
    print("Seeds with the lowest F1:", table["F1"].nsmallest(30).index.tolist())
