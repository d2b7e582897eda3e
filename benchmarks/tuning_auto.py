"""AutoDetector's five constants, on each labelled set, when chosen on the other sets alone.

    python benchmarks/tuning_auto.py FOLDER

FOLDER is as for accuracy_real.py. Each constant is moved both ways. The setting with the best mean
covering on the other sets is tried on the one left out.
The form of the rule was developed with all sets in view.
"""

import common  # noqa: F401  # isort: skip

import argparse
from pathlib import Path

import pandas as pd
from accuracy_real import SETS, UNLABELLED, read_set
from joblib import Parallel, delayed

from skcpd._input import read_series
from skcpd._utils.warning import held_warnings
from skcpd.compose._choice.coarse import Coarsening
from skcpd.compose._choice.constant_columns import (
    only_columns,
    varying_columns,
    without_gaps_in_constants,
)
from skcpd.compose._choice.selection import Selector
from skcpd.compose._choice.sensitivity import reporting_detector
from skcpd.compose._choice.steady_columns import ignored_columns
from skcpd.metrics import covering, f1_score

OTHER_VALUES = {
    "rows_per_root": [4, 9],
    "floor": [0.015, 0.06],
    "most_doubt": [0.6, 1],
    "clean": [1.5, 6],
    "pooling": [0, 1],
}
GRID = [Coarsening()] + [
    Coarsening(**{name: each}) for name, values in OTHER_VALUES.items() for each in values
]


def scores(name, X, marks):
    """For each point of the grid. The part of the choice that has no constants is made once."""
    rows = []
    with held_warnings():
        data = without_gaps_in_constants(read_series(X, keep_cells=True))
        data = only_columns(data, varying_columns(data) & ~ignored_columns(data))
        selector = Selector(data, None)
        for constants in GRID:
            best = selector.select(constants).candidates[0].trial
            found = reporting_detector(best, data).change_points_
            f1 = f1_score(marks, found, include_start=True)
            rows.append((name, tuple(constants), covering(marks, found, len(X)), f1))
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    names = [each for each in SETS if each not in UNLABELLED]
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
