"""Appending 1,000 rows to a million, against fitting the whole again."""

from common import MILLION, steps  # isort: skip

import copy
import time
import tracemalloc

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcpd import PELT, AutoDetector, DeCAFS, LogScale, RobustFPOP


def timed(function, *arguments):
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def compare(name, detector, x, repeats=5):
    fitted, new = clone(detector).fit(x[:MILLION]), x[MILLION:]
    refit = min(timed(clone(detector).fit, x) for _ in range(repeats))
    update = min(timed(copy.deepcopy(fitted).update, new) for _ in range(repeats))
    expected = fitted.predict_change_points(x)
    tracemalloc.start()
    fitted.update(new)
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(fitted.change_points_, expected)
    print(
        f"{name:34}{1000 * update:8.1f} ms, 1/{refit / update:.1f} of a refit, {size / 1e6:.1f} MB"
    )


if __name__ == "__main__":
    x = steps(MILLION + 1000)
    dated = pd.Series(x, pd.date_range("2024-01-01", periods=len(x), freq="s"))
    compare("RobustFPOP()", RobustFPOP(), x)
    compare("RobustFPOP(), dated", RobustFPOP(), dated)
    compare(
        "RobustFPOP(), no change at all", RobustFPOP(), np.random.default_rng(0).normal(size=len(x))
    )
    compare("PELT()", PELT(), x)
    compare('PELT("normal")', PELT("normal"), x, 2)
    compare("DeCAFS()", DeCAFS(), x, 2)
    compare("LogScale(RobustFPOP())", LogScale(RobustFPOP()), np.exp(x / 10))
    compare("AutoDetector()", AutoDetector(), x, 2)
