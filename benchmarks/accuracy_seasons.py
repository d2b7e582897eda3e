"""SeasonalDetector with the period not given: F1, false changes and the periods found.

python benchmarks/accuracy_seasons.py [number of series]
"""

import common  # noqa: F401  # isort: skip

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from skcpd import PiecewiseLinear, SeasonalDetector
from skcpd.metrics import f1_score

HOURS = np.arange(24 * 7 * 12)
DAILY = np.sin(2 * np.pi * HOURS / 24)
MONTHS = np.arange(240)


def white(rng):
    return rng.normal(size=len(HOURS))


def dependent(rng, phi=0.5):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], white(rng))


def hourly(x, zone=None):
    return pd.Series(x, pd.date_range("2024-02-05", periods=len(x), freq="h", tz=zone))


def local_days(rng, level):
    x = hourly(level + white(rng), "Europe/Berlin")
    return x + 6 * ((x.index.hour >= 8) & (x.index.hour < 17))


def uneven(rng, level):
    hours = np.cumsum(rng.exponential(size=len(level)))
    x = level + 5 * np.sin(2 * np.pi * hours / 24) + white(rng)
    return pd.Series(x, pd.Timestamp("2024") + pd.to_timedelta(hours, "h"))


def monthly(rng, level):
    x = level + 0.05 * MONTHS + 4 * np.sin(2 * np.pi * MONTHS / 12) + rng.normal(size=len(MONTHS))
    return pd.Series(x, pd.date_range("2000", periods=len(x), freq="MS"))


CASES = {
    "daily": lambda rng, level: level + 5 * DAILY + white(rng),
    "daily and weekly": lambda rng, level: (
        level + 3 * DAILY + 2 * np.sin(2 * np.pi * HOURS / 168) + white(rng)
    ),
    "daily, AR(0.5)": lambda rng, level: level + 5 * DAILY + dependent(rng),
    "monthly with a trend": monthly,
    "daily and weekends": lambda rng, level: hourly(
        level + 3 * DAILY - 5 * (HOURS % 168 >= 120) + white(rng)
    ),
    "a daily spike": lambda rng, level: level + 15 * (HOURS % 24 == 3) + white(rng),
    "a period of 29.53": lambda rng, level: (
        level + 5 * np.sin(2 * np.pi * HOURS / 29.53) + white(rng)
    ),
    "multiplicative": lambda rng, level: (6 + level) * (1 + 0.6 * DAILY) + white(rng),
    "growing": lambda rng, level: level + np.linspace(2, 8, len(HOURS)) * DAILY + white(rng),
    "across a clock change": local_days,
    "uneven times": uneven,
    "daily, Student-t(3)": lambda rng, level: level + 5 * DAILY + rng.standard_t(3, len(HOURS)),
    "no season": lambda rng, level: level + white(rng),
    "no season, AR(0.5)": lambda rng, level: level + dependent(rng),
    "no season, AR(0.9)": lambda rng, level: hourly(3 * level + dependent(rng, 0.9)),
}


def steps(rng, n, count):
    """Of 1.5 to 2, up or down, one in each of some equal stretches."""
    changes = ((np.arange(count) + rng.uniform(0.7, 1.3, count)) * n / (count + 1)).astype(int)
    sizes = rng.uniform(1.5, 2, count) * rng.choice([-1, 1], count)
    return sizes @ (np.arange(n) >= changes[:, None]), changes


def study(name, count):
    is_monthly = name.startswith("monthly")
    model = SeasonalDetector(PiecewiseLinear(jumps=True) if is_monthly else None)
    n, scores, false, periods = len(MONTHS if is_monthly else HOURS), [], [], Counter()
    for rng in map(np.random.default_rng, range(count)):
        level, truth = steps(rng, n, 1 if is_monthly else 4)
        found = model.fit(CASES[name](rng, level)).change_points_
        scores.append([f1_score(truth, found, margin=margin) for margin in (5, 10)])
        periods[tuple(model.periods_.round(1).tolist())] += 1
        false.append(len(model.fit(CASES[name](rng, np.zeros(n))).change_points_) > 0)
    (usual, times), (within_5, within_10) = periods.most_common(1)[0], np.mean(scores, axis=0)
    return within_5, within_10, np.mean(false), usual, times / count


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    columns = ["F1 within 5", "within 10", "false changes", "periods", "so often"]
    table = pd.DataFrame([study(name, count) for name in CASES], list(CASES), columns)
    print(table.to_string(float_format="%.3f"))
    walks = (rng.normal(size=2000).cumsum() for rng in map(np.random.default_rng, range(count)))
    print(
        "walks with a period:",
        np.mean([len(SeasonalDetector().fit(x).periods_) > 0 for x in walks]),
    )
