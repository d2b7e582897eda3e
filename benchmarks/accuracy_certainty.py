"""Whether p-values, size intervals and change_intervals hold their stated levels.

    python benchmarks/accuracy_certainty.py [--series 200] [--sets FOLDER]

FOLDER is as for accuracy_real.py.
"""

import common  # noqa: F401  # isort: skip

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy_real import F1_MARGINS, SETS, UNLABELLED, read_set
from joblib import Parallel, delayed
from scipy.signal import lfilter

from skcpd import PELT, RobustFPOP
from skcpd.stats import change_intervals


def autoregression(rng, n, phi):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n + 200))[200:]


# Each draws a series around a level, which is in standard deviations of the noise.
NOISES = {
    "white": lambda rng, level: rng.normal(level),
    "t(3)": lambda rng, level: level + rng.standard_t(3, len(level)) / np.sqrt(3),
    "AR(0.6)": lambda rng, level: level + autoregression(rng, len(level), 0.6),
    "skewed": lambda rng, level: level + rng.exponential(size=len(level)),
    "rounded": lambda rng, level: rng.normal(level).round(),
    "counts": lambda rng, level: rng.poisson(4 + 2 * level) / 2,
    "AR(0.9)": lambda rng, level: level + autoregression(rng, len(level), 0.9),
    "slow": lambda rng, level: rng.normal(level + 0.6 * autoregression(rng, len(level), 0.97)),
}
LENGTHS, FAR_TOO_LOW = [50, 300, 2000, 10_000], 2
# Donoho and Johnstone's signal, in noise of standard deviation 10.
BLOCK_CHANGES = [205, 267, 308, 472, 512, 820, 902, 1332, 1557, 1598, 1659]
BLOCK_LEVELS = [0, 14.64, -3.66, 7.32, -7.32, 10.98, -4.39, 3.29, 19.03, 7.68, 15.37, 0]
BLOCKS = np.repeat(BLOCK_LEVELS, np.diff([0, *BLOCK_CHANGES, 2048])) / 10


def steady(noise, rng, n):
    """Whether a steady series has a significant change, and whether it has an interval."""
    x = NOISES[noise](rng, np.zeros(n))
    pvalues = PELT(penalty=FAR_TOO_LOW).fit(x).summary()["pvalue"]
    return (pvalues < 0.05).any(), len(change_intervals(x)) > 0


def with_step(noise, rng):
    """Whether a step is significant, and whether the default's and PELT's intervals hold it."""
    x = NOISES[noise](rng, np.repeat([0, 1.2], 150))
    results = [(PELT(penalty=FAR_TOO_LOW).fit(x).summary()["pvalue"] < 0.05).any()]
    for detector in (RobustFPOP(), PELT()):
        table = detector.fit(x).summary()
        is_found = len(table) == 1 and abs(table["position"][0] - 150) < 30
        results.append(
            table["size_lower"][0] <= 1.2 <= table["size_upper"][0] if is_found else np.nan
        )
    return results


def on_blocks(noise, rng):
    table = change_intervals(NOISES[noise](rng, BLOCKS))
    ends = np.searchsorted(BLOCK_CHANGES, [table["lower"], table["upper"] + 1])
    return len(table), (ends[1] > ends[0]).all()


def row(noise, count):
    warnings.simplefilter("ignore")
    rng, results = np.random.default_rng(1), {}
    for n in LENGTHS:
        shares = np.mean([steady(noise, rng, n) for _ in range(count)], axis=0)
        results |= {f"p {n}": shares[0], f"interval {n}": shares[1]}
    step = np.nanmean(np.array([with_step(noise, rng) for _ in range(count)], float), axis=0)
    results |= zip(["power", "size, robust", "size, PELT"], step)
    if noise != "counts":  # which cannot be negative
        blocks = np.mean([on_blocks(noise, rng) for _ in range(count)], axis=0)
        results |= zip(["blocks found", "blocks hold"], blocks)
    return results


def marked_shares(folder, name):
    """Of the default's changes with a small and with a large p-value, the share that is marked."""
    warnings.simplefilter("ignore")
    found = []
    for X, marks in read_set(folder, name).values():
        table = (RobustFPOP() if X.shape[1] == 1 else PELT()).fit(X).summary()
        true = np.hstack([np.inf, *(marks.values() if isinstance(marks, dict) else marks)])
        distances = np.abs(np.subtract.outer(table["position"].to_numpy(), true)).min(axis=1)
        found += zip(table["pvalue"] < 0.05, distances <= F1_MARGINS.get(name, 5))
    table = pd.DataFrame(found, columns=["is_small", "is_marked"])
    return table.groupby("is_small")["is_marked"].agg(["size", "mean"]).stack()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--sets", type=Path)
    options = parser.parse_args()
    rows = Parallel(-1)(delayed(row)(noise, options.series) for noise in NOISES)
    print(pd.DataFrame(rows, NOISES).T.to_string(float_format="%.3f"), flush=True)
    if options.sets:
        names = [name for name in SETS if name not in UNLABELLED]
        shares = {name: marked_shares(options.sets, name) for name in names}
        print(
            pd.DataFrame({k: v for k, v in shares.items() if len(v)}).T.to_string(
                float_format="%.2f"
            )
        )
