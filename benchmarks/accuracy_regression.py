"""False breaks, power and the intervals of SegmentedRegressor, and the level of the sup-F test.

python benchmarks/accuracy_regression.py [--series 400] [--seed 0]
"""

import common  # noqa: F401  # isort: skip

import argparse
import warnings

import numpy as np
import pandas as pd
from accuracy_certainty import autoregression
from joblib import Parallel, delayed

from skcpd import SegmentedRegressor
from skcpd.stats import change_test

# Each draws errors for a table of regressors.
NOISES = {
    "white": lambda rng, X: rng.normal(size=len(X)),
    "AR(0.7)": lambda rng, X: autoregression(rng, len(X), 0.7),
    "t(3)": lambda rng, X: rng.standard_t(3, len(X)),
    "spiked": lambda rng, X: rng.normal(20 * (rng.random(len(X)) < 0.02) * rng.choice([-1, 1])),
    "unequal": lambda rng, X: rng.normal(0, np.exp(0.7 * X[:, 0])),
    "skewed": lambda rng, X: rng.exponential(size=len(X)) - 1,
}
SLOPES = np.array([2, -1])


def regressors(rng, n, *phis):
    return np.column_stack([autoregression(rng, n, phi) for phi in phis])


def one_series(rng, noise, n):
    X = regressors(rng, n, 0, 0.9)
    y = X @ SLOPES + NOISES[noise](rng, X)
    forms = {"all change": {}, "all shared": {"shared": "all"}}
    forms |= {"threshold": {"along": 1}, "knot": {"along": 1, "continuous": True}}
    row = {
        name: len(SegmentedRegressor(**form).fit(X, y).change_points_) > 0
        for name, form in forms.items()
    }
    row["sup-F"] = change_test(y, regressors=X).pvalue < 0.05
    is_after = np.arange(n) >= n // 2
    model = SegmentedRegressor().fit(X, y + is_after * (3 + 2 * X[:, 0]))
    row["found"] = len(model.change_points_) == 1 and abs(model.change_points_[0] - n // 2) <= 5
    if row["found"]:
        table, truth = model.coefficients(), [0, 2, -1, 3, 4, -1]
        holds = ((table["lower"] < truth) & (truth < table["upper"])).to_numpy().reshape(2, 3)
        row |= zip(["intercept held", "fast slope held", "slow slope held"], holds.mean(axis=0))
    return row


def cell(noise, n, count, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    return pd.DataFrame([one_series(rng, noise, n) for _ in range(count)]).astype(float).mean()


def power_beside_slow_regressors(count, seed, phi):
    rng, found = np.random.default_rng(seed), 0
    for _ in range(count):
        X = regressors(rng, 500, *[phi] * 8)
        y = rng.normal(X.sum(axis=1) + 0.7 * (np.arange(500) >= 250))
        changes = SegmentedRegressor(shared="all").fit(X, y).change_points_
        found += len(changes) == 1 and abs(changes[0] - 250) <= 25
    return found / count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    cells = [(noise, n) for noise in NOISES for n in (100, 500)]
    rows = Parallel(-1)(delayed(cell)(*each, options.series, options.seed) for each in cells)
    print(pd.DataFrame(rows, cells).to_string(float_format="%.3f"))
    for phi in (0.95, 0.99):
        share = power_beside_slow_regressors(options.series, options.seed, phi)
        print(f"A step of 0.7 sd beside eight regressors with phi {phi}: {share:.2f}")
