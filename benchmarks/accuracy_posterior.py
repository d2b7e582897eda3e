"""Whether the probabilities of ChangePosterior are calibrated, and its time, beside Rbeast.

    python benchmarks/accuracy_posterior.py [--series 100]

An event is a true change in a bin of ten rows. Its forecast is the sum of the bin's probabilities.
The skill is one minus the Brier score over that of always forecasting the share of such bins.
"""

import common  # noqa: F401  # isort: skip

import argparse
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import Rbeast
from accuracy_certainty import NOISES

from skcpd import ChangePosterior, RobustFPOP
from skcpd.online._posterior import series, sweeps
from skcpd.stats import change_intervals

BIN, EDGES = 10, [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1]


def steps(rng, n):
    """Up to six steps of 0.5 to 2.5 sd, whose levels add up. No method has this as its prior."""
    changes = np.sort(rng.choice(np.arange(BIN, n - BIN), rng.integers(7), replace=False))
    sizes = rng.uniform(0.5, 2.5, len(changes)) * rng.choice([-1, 1], len(changes))
    level = np.repeat(np.append(0, sizes.cumsum()), np.diff([0, *changes, n]))
    return level - level.min(), changes


def episodes(rng, n):
    """Up to three excursions of 0.7 to 4 sd, for 10 to 60 rows. No constant was chosen on these."""
    level = np.zeros(n)
    for start in rng.choice(np.arange(BIN, n - 70), rng.integers(4)):
        level[start : start + rng.integers(10, 60)] += rng.uniform(0.7, 4)
    return level, np.flatnonzero(np.diff(level)) + 1


def beast(x):
    quiet = {"quiet": True, "print_param": False, "print_progress": False, "mcmc_seed": 1}
    return Rbeast.beast(x, season="none", torder_minmax=[0, 0], **quiet).trend.cpOccPr


def ours(x):
    return ChangePosterior().fit(x).change_probability_


def timed(call, x):
    start = time.perf_counter()
    return call(x), time.perf_counter() - start


def compare(noise, n, signal, count, methods):
    rng, events, found = np.random.default_rng(2), [], {name: [] for name in methods}
    for _ in range(count):
        level, changes = {"steps": steps, "episodes": episodes}[signal](rng, n)
        x = NOISES[noise](rng, level)
        events.append(np.isin(np.arange(n // BIN), changes // BIN))
        for name, method in methods.items():
            found[name].append(timed(method, x))
    events, row, bins = np.ravel(events), {}, {}
    for name, results in found.items():
        probabilities, times = zip(*results)
        forecasts = np.reshape(probabilities, (-1, BIN)).sum(axis=1).clip(0, 1)
        row[f"skill, {name}"] = 1 - np.mean((forecasts - events) ** 2) / events.var()
        row[f"ms, {name}"] = 1e3 * np.mean(times)
        bins[name] = forecasts
    return row, pd.DataFrame({"noise": noise, "forecast": bins["ours"], "happened": events})


def share_warned(noise, count):
    rng = np.random.default_rng(6)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(count):
            ours(NOISES[noise](rng, steps(rng, 500)[0]))
    return len(caught) / count


def band_coverage(noise, count):
    rng, shares = np.random.default_rng(3), []
    for _ in range(count):
        level = steps(rng, 500)[0]
        lower, upper = ChangePosterior().fit(NOISES[noise](rng, level)).credible_band()
        shares.append(np.mean((lower <= level) & (level <= upper)))
    return np.mean(shares)


def error_of_merging(count):
    """The largest error in a bin's probability, on series of 5,000 rows."""
    rng, errors = np.random.default_rng(4), []
    for _ in range(count):
        x = rng.normal(steps(rng, 5000)[0] * rng.choice([0.1, 0.3, 1]))
        model = ChangePosterior().fit(x)
        with mock.patch.object(sweeps, "EXACT_ROWS", len(x)):
            difference = model.predict_change_probability(x) - model.change_probability_
        errors.append(np.abs(difference.reshape(-1, BIN).sum(axis=1)).max())
    return np.median(errors), np.max(errors)


def long_series():
    rng = np.random.default_rng(5)
    noise = rng.normal(size=10**6)
    x = noise + np.repeat(rng.normal(0, 2, 1000), 1000)
    default = min(timed(RobustFPOP().fit, x)[1] for _ in range(5))
    return {
        "change_intervals": min(timed(change_intervals, x)[1] for _ in range(5)) / default,
        "a change every 1,000": timed(ours, x)[1] / default,
        "no change": timed(ours, noise)[1] / default,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=100)
    count = parser.parse_args().series
    warnings.simplefilter("ignore")
    methods = {"ours": ours, "Rbeast": beast}
    cases = [(noise, 500, signal) for signal in ("steps", "episodes") for noise in NOISES]
    cases += [("white", n, "steps") for n in (50, 2000, 10_000)]
    rows, forecasts = zip(*(compare(*case, count, methods) for case in cases))
    print(pd.DataFrame(rows, cases).to_string(float_format="%.3f"))
    for breadth in (1, 2, 4, 8):
        with mock.patch.object(series, "_BREADTH", breadth):
            for case in [("white", 100, "steps"), ("white", 500, "episodes")]:
                print("breadth", breadth, case, compare(*case, count, {"ours": ours})[0])
    table = pd.concat(forecasts)
    table["bin"] = pd.cut(table["forecast"], EDGES)
    print(
        table.pivot_table(["forecast", "happened"], "noise", "bin", observed=True)
        .round(2)
        .T.to_string()
    )
    print("warned", {noise: share_warned(noise, count) for noise in NOISES})
    print("band holds", {noise: band_coverage(noise, count) for noise in ("white", "AR(0.6)")})
    print("error of merging: median {:.4f}, largest {:.4f}".format(*error_of_merging(count)))
    print("a million rows, in default fits:", long_series())
