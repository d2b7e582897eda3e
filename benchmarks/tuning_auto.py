"""AutoDetector's three constants, on each labelled set, when chosen on the other sets alone.

    python benchmarks/tuning_auto.py FOLDER

FOLDER is as for accuracy_real.py. The constants that give the best mean covering on the other sets
are tried on the one left out. The form of the rule was developed with all sets in view.
"""

import common  # noqa: F401  # isort: skip

import argparse
from itertools import product
from pathlib import Path

import pandas as pd
from accuracy_real import TUNING_SETS, read_set
from joblib import Parallel, delayed

from skcpd._input import read_series
from skcpd._utils.warning import held_warnings
from skcpd.compose._choice.coarse import Coarsening
from skcpd.compose._choice.selection import Selector
from skcpd.compose._choice.sensitivity import reporting_detector
from skcpd.metrics import covering, f1_score

GRID = [Coarsening(*each) for each in product([4, 6, 9], [0.015, 0.03, 0.06], [0, 0.5, 1])]


def scores(name, X, marks):
    """For each point of the grid. The part of the choice that has no constants is made once."""
    rows, found = [], {}
    with held_warnings():
        data = read_series(X, keep_cells=True)
        selector = Selector(data)
        for constants in GRID:
            key = constants if X.shape[1] > 1 else constants[:2]  # one column has no pooling
            if key not in found:
                best = selector.select(constants).best
                found[key] = reporting_detector(best, data).change_points_
            f1 = f1_score(marks, found[key], include_start=True)
            rows.append((name, tuple(constants), covering(marks, found[key], len(X)), f1))
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    names = TUNING_SETS
    parts = Parallel(-1)(
        delayed(scores)(name, *entry) for name in names for entry in read_set(folder, name).values()
    )
    table = pd.DataFrame([row for part in parts for row in part])
    table.columns = ["set", "constants", "covering", "f1"]
    means = table.groupby(["constants", "set"]).mean().unstack()
    print(means["covering"].to_string(float_format="%.3f"))
    for name in names:
        chosen = means["covering"].drop(columns=name).mean(axis=1).idxmax()
        ours, left_out = (means.loc[[each]].iloc[0][:, name] for each in (Coarsening(), chosen))
        print(
            f"{name:8} covering {ours['covering']:.3f}, left out {left_out['covering']:.3f}; "
            f"F1 {ours['f1']:.3f}, left out {left_out['f1']:.3f}; with {chosen}"
        )
