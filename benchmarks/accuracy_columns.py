"""False changes and F1 on simulated series of many columns.

python benchmarks/accuracy_columns.py ["PELT()" ...] [--series 200] [--rows 1000] [--only null]
"""

import common  # noqa: F401  # isort: skip

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import skcpd
from skcpd.metrics import f1_score


def autoregressive(shocks, phi):
    """With a variance of 1. It starts in its stationary state."""
    phi = np.broadcast_to(phi, shocks.shape[1])
    shocks = shocks * np.where(np.arange(len(shocks))[:, None], np.sqrt(1 - phi**2), 1)
    return np.column_stack([lfilter([1], [1, -p], column) for p, column in zip(phi, shocks.T)])


def correlated(rng, n, d, rho=0.7):
    return rho**0.5 * rng.normal(size=(n, 1)) + (1 - rho) ** 0.5 * rng.normal(size=(n, d))


def mixed(rng, n, d):
    """Three factors, autocorrelations from 0 to 0.95, and units far apart."""
    shocks = rng.normal(size=(n, 3)) @ rng.normal(size=(3, d)) + rng.normal(size=(n, d))
    phi = rng.choice([0, 0, 0.3, 0.6, 0.95], d)
    return autoregressive(shocks, phi) * 10 ** rng.uniform(-3, 3, d)


def with_gaps(rng, n, d):
    X = correlated(rng, n, d)
    X[rng.random((n, d)) < 0.2] = X[: n // 2, -1] = np.nan
    return X


def one_drifts(rng, n, d):
    X = rng.normal(size=(n, d))
    X[:, 0] += rng.normal(0, 0.1, n).cumsum()
    return X


NOISES = {
    "independent": lambda rng, n, d: rng.normal(size=(n, d)),
    "correlated 0.7": correlated,
    "AR(0.1)": lambda rng, n, d: autoregressive(rng.normal(size=(n, d)), 0.1),
    "AR(0.5)": lambda rng, n, d: autoregressive(rng.normal(size=(n, d)), 0.5),
    "AR(0.9)": lambda rng, n, d: autoregressive(rng.normal(size=(n, d)), 0.9),
    "AR(0.9) plus white noise": lambda rng, n, d: (
        autoregressive(rng.normal(size=(n, d)), 0.9) + rng.normal(size=(n, d))
    ),
    "mixed": mixed,
    "correlated, with gaps": with_gaps,
    "random walks": lambda rng, n, d: rng.normal(size=(n, d)).cumsum(axis=0),
    "one drifts under its noise": one_drifts,
    "all share a slow AR(0.95)": lambda rng, n, d: (
        rng.normal(size=(n, d)) + 0.5 * autoregressive(rng.normal(size=(n, 1)), 0.95)
    ),
    "Student-t(5)": lambda rng, n, d: rng.standard_t(5, (n, d)),
}


def with_steps(rng, X, n_moving, size, length):
    """At each change, other columns move."""
    changes = list(range(length, len(X), length))
    for row in changes:
        columns = rng.choice(X.shape[1], n_moving, replace=False)
        X[row:, columns] += (size or rng.exponential()) * rng.choice([-1, 1], n_moving)
    return X, changes


STEPS = {  # the noise, the columns, those that move, their step and the rows between changes
    "1 of 100 by 1.5": ("independent", 100, 1, 1.5, 200),
    "100 of 100 by 0.15": ("independent", 100, 100, 0.15, 200),
    "3 of 3 by 1, often": ("independent", 3, 3, 1, 50),
    "1 of 2 by 3, very often": ("independent", 2, 1, 3, 20),
    "2 of 3 by any size": ("independent", 3, 2, None, 100),
    "2 of 5 by 2, AR(0.5)": ("AR(0.5)", 5, 2, 2, 200),
    "1 of 20 by 2, correlated": ("correlated 0.7", 20, 1, 2, 200),
    "2 of 5 by 2, with gaps": ("correlated, with gaps", 5, 2, 2, 200),
    "2 of 5 by 2, one drifts": ("one drifts under its noise", 5, 2, 2, 200),
}


def changes_in(call, X):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return eval(call, vars(skcpd)).fit(X).change_points_


def false_share(call, noise, n, d, count):
    series = (NOISES[noise](np.random.default_rng(seed), n, d) for seed in range(count))
    return np.mean([len(changes_in(call, X)) > 0 for X in series])


def mean_f1(call, noise, d, *steps, n, count):
    rngs = map(np.random.default_rng, range(count))
    series = (with_steps(rng, NOISES[noise](rng, n, d), *steps) for rng in rngs)
    return np.mean([f1_score(truth, changes_in(call, X), margin=10) for X, truth in series])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("calls", nargs="*", default=["PELT()"])
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--columns", type=int, nargs="+", default=[2, 5, 20, 200])
    parser.add_argument("--only", choices=["null", "steps"])
    options = parser.parse_args()
    n, count = options.rows, options.series
    for call in options.calls if options.only != "steps" else []:
        shares = {
            d: {noise: false_share(call, noise, n, d, count) for noise in NOISES}
            for d in options.columns
        }
        print(f"{call}: share of series with a false change, by the number of columns")
        print(pd.DataFrame(shares).to_string(float_format="%.3f"), flush=True)
    if options.only != "null":
        scores = {
            call: {name: mean_f1(call, *case, n=n, count=count) for name, case in STEPS.items()}
            for call in options.calls
        }
        print(
            "F1 with a margin of 10", pd.DataFrame(scores).to_string(float_format="%.3f"), sep="\n"
        )
