"""Scores a detector on the labelled real sets, beside no change and an untuned peer.

    python benchmarks/accuracy_real.py FOLDER ["PELT('rbf')" ...] [--sets rtt tcpd] [--each]

The sets are not shipped. FOLDER holds labelled_series.json, and real/<set>.npz with the change
points as JSON under "__labels__". The peer is ruptures' KernelCPD("linear") on z-scores, with the
penalty (d + 1) log n.
"""

import common  # noqa: F401  # isort: skip

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import skcpd
from skcpd.exceptions import MisfitWarning
from skcpd.metrics import covering, f1_score

TUNING_SETS = ["tcpd", "rtt", "skab", "tep", "mocap", "tssb", "run_log"]
SETS = [*TUNING_SETS, "moulding", "hydraulic", "gaze", "bees", "heart", "nab"]
F1_MARGINS = {"gaze": 20, "bees": 10}  # rows; the other sets have 5
UNLABELLED = {"nab"}  # it marks anomalies, not changes


def read_set(folder, name):
    """For each series, its matrix and its marked changes."""
    if name == "tcpd":
        entries = json.loads((folder / "labelled_series.json").read_text())
        series = {key: (entry["x"], entry["annotations"]) for key, entry in entries.items()}
    else:
        arrays = np.load(folder / "real" / f"{name}.npz")
        labels = json.loads(str(arrays["__labels__"]))
        series = {key: (arrays[key], marks) for key, marks in labels.items()}
    return {
        key: (np.array(x, float).reshape(len(x), -1), marks) for key, (x, marks) in series.items()
    }


def peer(X):
    import ruptures

    rows = np.flatnonzero(~np.isnan(X).any(axis=1))
    spread = X[rows].std(axis=0)
    z = (X[rows] - X[rows].mean(axis=0)) / np.where(spread > 0, spread, 1)
    search = ruptures.KernelCPD("linear").fit(z)
    return rows[search.predict(pen=(X.shape[1] + 1) * np.log(len(z)))[:-1]]


def finder(call):
    """A function from a matrix to change points. "default" is RobustFPOP() or, if wide, PELT()."""
    if call in ("no change", "peer"):
        return peer if call == "peer" else lambda X: []
    if call == "default":
        return lambda X: finder("RobustFPOP()" if X.shape[1] == 1 else "PELT()")(X)
    return lambda X: eval(call, vars(skcpd)).fit(X).change_points_


def score(find, X, marks, set_name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = find(X)
        except ValueError:  # such as too many columns
            return {}
    warned = any(issubclass(each.category, MisfitWarning) for each in caught)
    scores = {"changes": len(found), "warned": warned}
    if set_name not in UNLABELLED:
        margin = F1_MARGINS.get(set_name, 5)
        scores["covering"] = covering(marks, found, len(X))
        scores["f1"] = f1_score(marks, found, margin=margin, include_start=True)
    return scores


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "calls", nargs="*", default=["no change", "peer", "default", "AutoDetector()"]
    )
    parser.add_argument("--sets", nargs="+", default=SETS, choices=SETS)
    parser.add_argument("--each", action="store_true", help="list every series")
    options = parser.parse_args()
    table = pd.DataFrame(
        {
            "set": name,
            "call": call,
            "series": key,
            **score(finder(call), *entry, name),
        }
        for name in options.sets
        for key, entry in read_set(options.folder, name).items()
        for call in options.calls
    ).set_index(["set", "call", "series"])
    if options.each:
        print(table.to_string(float_format="%.3f"))
    print(
        table.astype(float)
        .groupby(["set", "call"], sort=False)
        .mean()
        .to_string(float_format="%.3f")
    )
