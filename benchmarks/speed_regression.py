"""SegmentedRegressor beside R's strucchange, in results and in time, and on a million rows.

    python benchmarks/speed_regression.py [--record FILE]

It needs `Rscript` with that package. `--record` saves the series with R's answers, for the tests.
"""

import common  # noqa: F401  # isort: skip

import argparse
import json
import subprocess
import tempfile
import timeit
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from skcpd import RobustFPOP, SegmentedRegressor
from skcpd.stats import change_test

PROGRAM = """
library(strucchange)
arguments <- commandArgs(TRUE)
table <- read.csv(arguments[1], header = FALSE)
h <- as.integer(arguments[2])
seconds <- system.time(all <- breakpoints(V1 ~ ., data = table, h = h))[["elapsed"]]
f <- Fstats(V1 ~ ., data = table, from = h)
lines <- list(seconds, breakpoints(all, breaks = 2)$breakpoints, t(coef(all, breaks = 2)),
              max(f$Fstats))
for (line in lines) cat(sprintf("%.15g", line), "\\n")
"""


def sample(seed, n, width, n_regimes=3, size=0.5):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, width)).round(3)
    slopes = rng.normal(0, size, (n_regimes, width))[np.arange(n) * n_regimes // n]
    return X, rng.normal((X * slopes).sum(axis=1)).round(3)


def strucchange(X, y, shortest):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "table.csv"), np.c_[y, X], delimiter=",")
        command = ["Rscript", "-e", PROGRAM, path, str(shortest)]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = [[float(word) for word in line.split()] for line in lines.splitlines()]
    return dict(zip(["seconds", "breaks", "coefficients", "sup_f"], rows))


def seconds(call):
    return min(timeit.repeat(call, number=1, repeat=3))


def compare(seed, n, width):
    """Whether the default has R's answers, which plain least squares must have."""
    (X, y), shortest = sample(seed, n, width), int(0.15 * n)
    theirs = strucchange(X, y, shortest)
    model = SegmentedRegressor(n_change_points=2, min_segment_length=shortest)
    ratio = theirs.pop("seconds")[0] / seconds(lambda: model.fit(X, y))
    is_same = model.change_points_.tolist() == theirs["breaks"]
    is_same &= np.allclose(np.c_[model.intercept_, model.coef_].ravel(), theirs["coefficients"])
    same_test = np.allclose(change_test(y, regressors=X).statistic, theirs["sup_f"])
    model.set_params(scale=1).fit(X, y)
    assert_allclose(model.change_points_, theirs["breaks"])
    assert_allclose(np.c_[model.intercept_, model.coef_].ravel(), theirs["coefficients"])
    print(f"{n} rows of {width}: {ratio:.0f} times as fast; same fit {is_same}, sup-F {same_test}")
    return {"X": X.tolist(), "y": y.tolist(), **theirs}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", type=Path)
    record = parser.parse_args().record
    cases = [compare(seed, 100 + 20 * (seed % 5), 1 + seed % 3) for seed in range(30)]
    if record:
        record.write_text(json.dumps(cases[:3]) + "\n")
    compare(0, 1000, 3)
    rng = np.random.default_rng(0)
    levels = rng.normal(np.repeat(rng.normal(0, 2, 1000), 1000))
    default = seconds(lambda: RobustFPOP().fit(levels))
    for n_regimes in (1000, 1):
        X, y = sample(0, 10**6, 3, n_regimes, size=1)
        ratio = seconds(lambda X=X, y=y: SegmentedRegressor().fit(X, y)) / default
        print(f"A million rows in {n_regimes} regimes: {ratio:.0f} default fits")
