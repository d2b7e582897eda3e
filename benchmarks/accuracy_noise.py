"""False changes and power of each default and each cost, under noise that is not textbook.

    python benchmarks/accuracy_noise.py [--series 200] [--lengths 15 100 2000] [--only PELT DeCAFS]

Each cell is the percentage of series without a change that get one, then the percentage of series
with one change in the middle in which it is found within a tenth of the length.
"""

import common  # noqa: F401  # isort: skip

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal, special, stats

import skcpd

# The size of the change at each length, in standard deviations of the usual noise.
STEPS = {15: 5.0, 100: 2.0, 2000: 0.6}


def autoregression(rng, n, phi=0.7):
    return signal.lfilter([1], [1, -phi], rng.normal(size=n + 50))[50:] * np.sqrt(1 - phi**2)


NOISES = {
    "white": lambda rng, n: rng.normal(size=n),
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "AR(0.7)": autoregression,
    "spikes": lambda rng, n: rng.normal(size=n) + (rng.random(n) < 0.02) * rng.uniform(-50, 50, n),
    "unequal": lambda rng, n: rng.normal(size=n) * np.where(np.arange(n) < 0.75 * n, 1, 5),
    "two modes": lambda rng, n: rng.normal(size=n) + 20 * (rng.random(n) < 0.2),
    "rounded": lambda rng, n: rng.normal(size=n),
    "zeros": lambda rng, n: rng.normal(size=n),
    "repeats": lambda rng, n: np.repeat(rng.normal(size=n), 3)[:n],
}
# Costs of spread should not ignore a change in it. Counts and events have noises of their own.
OF_SPREAD = ["normal", "variance", "empirical", "rbf"]
OF_FAMILIES = ["poisson", "bernoulli", "gamma"]
CALLS = [
    *(
        f"{name}()"
        for name in ["RobustFPOP", "BinSeg", "SeededBinSeg", "SlidingWindow", "BottomUp", "DeCAFS"]
    ),
    "WildBinSeg(random_state=0)",
    *(f"PELT({cost!r})" for cost in skcpd.costs.COSTS),
]


def from_family(cost, noise, rng, n, step):
    late = np.arange(n) >= n // 2
    u = special.ndtr(autoregression(rng, n) if noise == "AR(0.7)" else rng.normal(size=n))
    mixing = rng.gamma(5, 1 / 5, n) if noise == "t(3)" else 1  # overdispersion
    if cost == "poisson":
        return stats.poisson.ppf(u, (20 + step * np.sqrt(20) * late) * mixing)
    if cost == "gamma":
        return stats.gamma.ppf(u, 4) * np.exp(step / 2 * late) / mixing
    return 1.0 * (u < np.minimum(0.1 + 0.3 * step * late, 1))


def draw(call, noise, rng, n, step):
    """A series with the kind of change that the call looks for; None if the noise is moot."""
    cost, late = call.partition("'")[2].partition("'")[0], np.arange(n) >= n // 2
    if cost in OF_FAMILIES:
        applies = noise in ("white", "AR(0.7)") or (noise == "t(3)" and cost != "bernoulli")
        return from_family(cost, noise, rng, n, step) if applies else None
    if cost in OF_SPREAD and noise == "unequal":
        return None
    x = NOISES[noise](rng, n)
    x = x * np.exp(0.7 * step * late) if cost == "variance" else x + step * late
    x = x.round() if noise == "rounded" else x * (rng.random(n) > 0.3) if noise == "zeros" else x
    return np.column_stack([x + (z := rng.normal(size=n)), z]) if cost == "regression" else x


def rates(call, noise, n, count):
    rng, model = np.random.default_rng(0), eval(call, vars(skcpd))
    step = np.interp(np.log(n), np.log(list(STEPS)), list(STEPS.values()))
    if draw(call, noise, rng, n, 0) is None:
        return ""
    with warnings.catch_warnings(action="ignore"):
        false = [
            len(model.fit(draw(call, noise, rng, n, 0)).change_points_) > 0 for _ in range(count)
        ]
        found = [
            model.fit(draw(call, noise, rng, n, step)).change_points_ for _ in range(count // 4)
        ]
    power = np.mean([(np.abs(each - n // 2) <= n / 10).any() for each in found])
    return f"{100 * np.mean(false):.0f} / {100 * power:.0f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200, help="without a change; a quarter with")
    parser.add_argument("--lengths", type=int, nargs="+", default=list(STEPS))
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the calls to make")
    parser.add_argument("--noises", nargs="+", default=list(NOISES), choices=list(NOISES))
    options = parser.parse_args()
    calls = [call for call in CALLS if any(part in call for part in options.only)]
    for n in options.lengths:
        cells = Parallel(-1)(
            delayed(rates)(call, noise, n, options.series)
            for call in calls
            for noise in options.noises
        )
        table = pd.DataFrame(np.reshape(cells, (len(calls), -1)), calls, options.noises)
        print(f"\n{n} rows\n{table.to_string()}", flush=True)
