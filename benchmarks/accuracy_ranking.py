"""False discoveries of rank_changes, and how soon a change of an appended series is final."""

import common  # noqa: F401  # isort: skip

import argparse
import warnings
from pathlib import Path

import numpy as np
from accuracy_real import read_set
from scipy import signal

from skcpd import AutoDetector, RobustFPOP
from skcpd.base import fit_of, fitter_of
from skcpd.panel import rank_changes

N_SERIES, LENGTH, Q, CHUNK = 2000, 300, 0.05, 50


def autoregression(rng, phi):
    return signal.lfilter([1], [1, -phi], rng.normal(size=LENGTH + 100))[100:] * np.sqrt(1 - phi**2)


NOISES = {  # each has a standard deviation of 1, but for the spikes
    "normal": lambda rng: rng.normal(size=LENGTH),
    "t(3)": lambda rng: rng.standard_t(3, LENGTH) / np.sqrt(3),
    "skewed": lambda rng: rng.lognormal(0, 0.6, LENGTH) / 0.788,
    "spikes": lambda rng: rng.normal(size=LENGTH) + 10 * (rng.random(LENGTH) < 0.02),
    "AR(0.3)": lambda rng: autoregression(rng, 0.3),
    "AR(0.6)": lambda rng: autoregression(rng, 0.6),
    "counts": lambda rng: rng.poisson(4, LENGTH) / 2,
    "bursts": lambda rng: rng.normal(0, np.exp(0.4 * autoregression(rng, 0.95) - 0.16)),
}


def fleet(rng):
    """The series, and the row of each one's step of 2 sd, or 0."""
    draws = list(NOISES.values())
    X = np.column_stack([draws[j % len(draws)](rng) for j in range(N_SERIES)])
    rows = rng.integers(LENGTH // 10, LENGTH - LENGTH // 10, N_SERIES)
    rows *= rng.permutation(N_SERIES) < N_SERIES // 20
    return X + 2 * rng.choice([-1, 1], N_SERIES) * (np.arange(LENGTH)[:, None] >= rows), rows


def discoveries(detector, n_fleets):
    counts = []
    for seed in range(n_fleets):
        X, rows = fleet(np.random.default_rng(1000 + seed))
        # The spread of the bursts does change.
        table = rank_changes(detector, X).query("kind not in ['spread', 'roughness']")
        is_true = (rows[table["series"]] > 0) & (
            abs(table["position"] - rows[table["series"]]) <= 20
        )
        for kept in (table["qvalue"] <= 1, table["qvalue"] <= Q):
            counts.append(
                [
                    1 - is_true[kept].mean(),
                    table["series"][kept & is_true].nunique() / np.count_nonzero(rows),
                ]
            )
    (any_false, any_found), (false, found) = np.reshape(counts, (-1, 2, 2)).mean(axis=0)
    print(
        f"{detector!r}: {false:.3f} false and {found:.3f} found; "
        f"unranked {any_false:.3f} and {any_found:.3f}"
    )


def shuffled(traces):
    rng = np.random.default_rng(0)
    series = [rng.permutation(x[:, 0]) for x in traces for _ in range(20)]
    table = rank_changes(RobustFPOP(), series)
    shares = [
        part["series"].nunique() / len(series) for part in (table, table[table["qvalue"] <= Q])
    ]
    print(
        f"{len(series)} shuffled traces: {shares[0]:.1%} get a change, "
        f"and {shares[1]:.1%} at q <= {Q}"
    )


def replay(detector, traces):
    waits, n_retracted, n_changes = [], 0, 0
    for x in traces:
        model, final = detector.fit(x[: len(x) // 4]), None
        for stop in range(len(x) // 4, len(x), CHUNK):
            now = set(fitter_of(model, (fit := fit_of(model)).data).final(fit))
            n_retracted += len((final or set()) - now)
            waits += [] if final is None else [stop - each for each in now - final]
            final = now
            model.update(x[stop : stop + CHUNK])
        n_changes += np.count_nonzero(model.change_points_ > len(x) // 4)
    median, most = np.quantile(waits, [0.5, 0.9])
    print(
        f"{detector!r}: {n_retracted} retracted; {len(waits)} of {n_changes} final, "
        f"after a median of {median:.0f} rows, 90% in {most:.0f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="?", type=Path, help="see accuracy_real.py")
    folder = parser.parse_args().sets
    warnings.simplefilter("ignore")
    discoveries(RobustFPOP(), 10)
    discoveries(AutoDetector(), 2)
    if folder:
        traces = [x for x, _ in read_set(folder, "rtt").values()]
        shuffled(traces)
        replay(RobustFPOP(), traces)
        replay(AutoDetector(), traces)
