"""Time and memory of every default, on every shape of data, as the series grows.

A detector is named when ten times the rows cost over 15 times the time or 11 times the memory, or
when a shape costs over 10 times the steps. Each fit runs in a process of its own. Linux only.
A size is left out if a tenth of it shows that it would pass the timeout.
"""

from common import memory_growth, steps  # isort: skip

import argparse
import multiprocessing
import time
import warnings

import numpy as np
from scipy.signal import lfilter

import skcpd
from skcpd.penalties import CalibratedPenalty
from skcpd.regimes import RegimeClustering

MOST_TIME, MOST_MEMORY, MOST_OVER_STEPS = 15, 11, 10
# Under these, the clock and the allocator decide a ratio.
LEAST_SECONDS, LEAST_BYTES = 0.005, 2e6
REPEAT_UNDER = 0.5  # seconds


def shapes(n):
    """Each has n values. Those of the wide one are a thousand rows."""
    rng = np.random.default_rng(1)
    noise, time_ = rng.standard_normal(n), np.arange(n)
    return {
        "steps": lambda: steps(n),
        "white": lambda: noise,
        "walk": noise.cumsum,
        "wave": lambda: noise + 10 * np.sin(2 * np.pi * time_ / 288),
        "ramp": lambda: noise + 100 * time_ / n,
        "ar": lambda: lfilter([1], [1, -0.99], noise),
        "binary": lambda: 1.0 * (rng.random(n) < np.where(time_ // 1000 % 2, 0.3, 0.7)),
        "filled": lambda: np.repeat(steps(n)[::10], 10),
        "zeros": lambda: np.where(rng.random(n) < 0.05, 1 + np.abs(noise), 0),
        "vibration": lambda: np.sin(0.3 * time_ * (1 + 0.5 * (4 * time_ // n % 2))) + noise / 10,
        "seasonal": lambda: noise + 10 * np.sin(2 * np.pi * time_ / 288) + 100 * time_ / n,
        "wide": lambda: noise.reshape(1000, -1) + 2 * (np.arange(1000)[:, None] // 250 % 2),
        "missing": lambda: np.where(rng.random(n) < 0.3, np.nan, steps(n)),
    }


def detectors():
    needs_arguments = {
        "ChangeFilter": lambda: skcpd.ChangeFilter(skcpd.RobustFPOP(), min_step=1),
        "LogScale": lambda: skcpd.LogScale(skcpd.RobustFPOP()),
        "GradualSteps": lambda: skcpd.GradualSteps(skcpd.RobustFPOP()),
        "Roughness": lambda: skcpd.Roughness(skcpd.PELT()),
        "ColumnFilter": lambda: skcpd.ColumnFilter(skcpd.PELT()),
        "PELT(rbf)": lambda: skcpd.PELT("rbf"),
        "RegimeClustering": lambda: RegimeClustering(skcpd.RobustFPOP()),
        "SpikeFilter": lambda: skcpd.SpikeFilter(skcpd.PELT()),
        "CROPSSearchCV": lambda: skcpd.CROPSSearchCV(skcpd.RobustFPOP()),
        "CROPS(PELT)": lambda: skcpd.CROPSSearchCV(skcpd.PELT()),
        "Calibrated": lambda: skcpd.RobustFPOP(
            penalty=CalibratedPenalty(n_resamples=19, random_state=0)
        ),
    }
    need_labels = {"SegmentedRegressor", "LabelSearchCV"}
    names = [name for name in skcpd.__all__ if name[0].isupper() and name not in need_labels]
    return {name: getattr(skcpd, name) for name in names} | needs_arguments


def fit_once(name, shape, n, answer):
    warnings.simplefilter("ignore")
    x, make = shapes(n)[shape](), detectors()[name]
    if name in ("LogScale", "DelayModelMLE", "DelayModelMCMC"):  # they take positive values
        x = x - np.nanmin(x) + 10
    try:
        make().fit(x[:2000] if x.ndim == 1 else x[:, :3])  # the first call imports and caches
        times = []

        def fit():
            started = time.perf_counter()
            make().fit(x)
            times.append(time.perf_counter() - started)

        size = memory_growth(fit, ())
        while sum(times) < REPEAT_UNDER and len(times) < 3:
            fit()
        answer.send((min(times), size))
    except ValueError as error:
        answer.send(f"refused: {error}")


def measure(name, shape, n, timeout):
    """Seconds and bytes, or why there are none."""
    context = multiprocessing.get_context("fork")
    question, answer = context.Pipe(duplex=False)
    process = context.Process(target=fit_once, args=(name, shape, n, answer))
    process.start()
    answer.close()
    result = question.recv() if question.poll(timeout) else f"over {timeout:g} s"
    process.kill()
    process.join()
    return result


def faults(results, shape, n):
    now, smaller, usual = (results.get(key) for key in [(shape, n), (shape, n // 10), ("steps", n)])
    if isinstance(now, str):
        yield now
        return
    if isinstance(smaller, tuple):
        if (ratio := now[0] / max(smaller[0], LEAST_SECONDS)) > MOST_TIME:
            yield f"{ratio:.0f} times the time of a tenth"
        if (ratio := now[1] / max(smaller[1], LEAST_BYTES)) > MOST_MEMORY:
            yield f"{ratio:.0f} times the memory of a tenth"
    if isinstance(usual, tuple) and (ratio := now[0] / usual[0]) > MOST_OVER_STEPS:
        yield f"{ratio:.0f} times the steps"


def study(name, names_of_shapes, sizes, timeout):
    results = {}
    for n in sizes:
        for shape in names_of_shapes:
            smaller = results.get((shape, n // 10), (0, 0) if n == sizes[0] else "left out")
            if not isinstance(smaller, str) and 10 * smaller[0] < timeout:
                results[shape, n] = measure(name, shape, n, timeout)
        cells = [results.get((shape, n), "") for shape in names_of_shapes]
        row = "".join(f"{'-':>8}" if isinstance(c, str) else f"{c[0]:8.3f}" for c in cells)
        print(f"{name:20}{n:>8}{row}", flush=True)
    found = [(key, "; ".join(faults(results, *key))) for key in results]
    for (shape, n), text in found:
        if text:
            print(f"    {shape}, {n:,} rows: {text}", flush=True)
    return len(found), sum(bool(text) for _, text in found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(detectors()))
    parser.add_argument("--shapes", nargs="+", default=list(shapes(1)))
    parser.add_argument("--sizes", nargs="+", type=int, default=[10**4, 10**5, 10**6])
    parser.add_argument("--timeout", type=float, default=20)
    options = parser.parse_args()
    print(f"{'seconds':28}" + "".join(f"{shape[:7]:>8}" for shape in options.shapes))
    counts = [study(name, options.shapes, options.sizes, options.timeout) for name in options.names]
    total, missed = np.sum(counts, axis=0)
    print(f"{total - missed} of {total} fits keep within the limits")
