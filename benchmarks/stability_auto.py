"""How often the answer of AutoDetector() changes when a real series is disturbed a little.

    python benchmarks/stability_auto.py FOLDER [--sets rtt tcpd] [--each]

FOLDER is as for accuracy_real.py. An answer has changed if it covers the first by less than 0.9.
"""

import common  # noqa: F401  # isort: skip

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy_real import SETS, UNLABELLED, read_set
from joblib import Parallel, delayed

from skcpd import AutoDetector
from skcpd.metrics import covering

ALIKE = 0.9


def disturbed(X, rng):
    """For each disturbance, the new matrix and the rows of X that it holds."""
    n, every = len(X), np.arange(len(X))
    fewer, kept = every[: round(n / 1.05)], np.sort(rng.permutation(n)[: round(0.99 * n)])
    return {
        "a constant column": (np.column_stack([X, np.ones(n)]), every),
        "a column of noise": (np.column_stack([X, rng.standard_normal(n)]), every),
        "jitter of 1e-9": (X * (1 + 1e-9 * rng.standard_normal(X.shape)), every),
        "5% more rows": (X[fewer], fewer),
        "1% of rows dropped": (X[kept], kept),
    }


def agreement(first, other, rows):
    """The covering of the first answer by the other, on the rows that both have seen."""
    first = np.unique(rows.searchsorted(first))
    return covering(first[(first > 0) & (first < len(rows))], other, len(rows))


def changed(name, key, X):
    with warnings.catch_warnings(action="ignore"):
        first = AutoDetector().fit(X).change_points_
        return {"set": name, "series": key} | {
            what: agreement(first, AutoDetector().fit(other).change_points_, rows) < ALIKE
            for what, (other, rows) in disturbed(X, np.random.default_rng(0)).items()
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", default=[s for s in SETS if s not in UNLABELLED])
    parser.add_argument("--each", action="store_true", help="list every series")
    options = parser.parse_args()
    table = pd.DataFrame(
        Parallel(-1)(
            delayed(changed)(name, key, X)
            for name in options.sets
            for key, (X, _) in read_set(options.folder, name).items()
        )
    ).set_index(["set", "series"])
    if options.each:
        print(table.to_string())
    print(table.groupby("set", sort=False).mean().to_string(float_format="{:.0%}".format))
    print(
        f"All {len(table)} series:", table.mean().to_string(float_format="{:.1%}".format), sep="\n"
    )
