"""What tuning on a few labelled series gains on the other series of the same set.

    python benchmarks/accuracy_tuning.py FOLDER [--call default] [--sets rtt tcpd] [--constants]

FOLDER is as for accuracy_real.py. One LabelSearchCV scores every setting on every series of a set.
The choice is then made from up to 200 draws of 1, 3 and all but one of them, and scored on the
rest. "Hindsight" is the one setting that is best on the whole set. With --constants it also moves
the constants of the choice, and scores each set at the pair that is best on the others.
"""

import common  # noqa: F401  # isort: skip

import argparse
import itertools
import math
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from accuracy_real import F1_MARGINS, SETS, TUNING_SETS, UNLABELLED, read_set
from joblib import Parallel, delayed

from skcpd import PELT, AutoDetector, RobustFPOP
from skcpd.compose import changes_by_sensitivity
from skcpd.metrics import f1_score
from skcpd.model_selection import LabelSearchCV, _shrinkage

N_DRAWS = 200
CHARGES, BLURS = [0, 0.02, 0.03, 0.045], [1e-3, 0.33, 0.5, 0.75]


def tables(folder, name, call):
    """The grid of settings, and each series' covering and F1 at each of them."""
    warnings.simplefilter("ignore")
    series, marks = zip(*read_set(folder, name).values())
    default = RobustFPOP() if series[0].shape[1] == 1 else PELT()
    options = {"margin": F1_MARGINS.get(name, 5), "include_start": True}
    results = LabelSearchCV(default if call == "default" else None).fit(series, marks).cv_results_
    multiples = results["factor" if call == "default" else "sensitivity"]
    curves, kinds = pd.factorize(pd.Series(results.get("param_kind", [""] * len(multiples))))

    def changes(X):
        if call == "default":
            problem = default.fit(X).get_problem()
            solutions = (problem.solve(each * default.penalty_) for each in multiples)
            return [problem.data.positions(each.change_points) for each in solutions]
        runs = (changes_by_sensitivity(X, multiples[curves == 0], kind) for kind in kinds)
        return itertools.chain(*runs)

    f1 = [[f1_score(m, each, **options) for each in changes(X)] for X, m in zip(series, marks)]
    covering = [results[f"split{k}_test_score"] for k in range(len(series))]
    grid = _shrinkage.Grid(int(np.argmax(multiples == 1)), np.log2(multiples), curves)
    return grid, np.array(covering), np.array(f1)


def draws(n_series, size):
    if math.comb(n_series, size) <= N_DRAWS:
        return list(map(list, itertools.combinations(range(n_series), size)))
    rng = np.random.default_rng(0)
    return [rng.choice(n_series, size, replace=False) for _ in range(N_DRAWS)]


def after_learning(grid, covering, scores, size):
    """The mean of the scores on the other series, when the covering of some chooses."""
    return np.mean(
        [
            np.delete(scores[:, _shrinkage.choose(covering[each], grid)], each).mean()
            for each in draws(len(scores), size)
        ]
    )


def row(grid, covering, scores):
    sizes = {"from 1": 1, "from 3": 3, "all but 1": len(scores) - 1}
    return {
        "default": scores[:, grid.default].mean(),
        **{name: after_learning(grid, covering, scores, k) for name, k in sizes.items()},
        "hindsight": scores[:, covering.mean(axis=0).argmax()].mean(),
    }


def with_constants(sets, charge, blur):
    with mock.patch.multiple(_shrinkage, _CHARGE_PER_DOUBLING=charge, _BLUR=blur):
        return {
            (size, name): after_learning(grid, covering, covering, size)
            for size in (1, 3)
            for name, (grid, covering, _) in sets.items()
        }


def show(table):
    is_new = ~table.index.isin(TUNING_SETS)
    means = pd.DataFrame({"the new sets": table[is_new].mean(), "all": table.mean()}).T
    print(pd.concat([table, means]).to_string(float_format="%.3f"), end="\n\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--call", default=repr(AutoDetector()), choices=["AutoDetector()", "default"]
    )
    parser.add_argument("--sets", nargs="+", default=SETS, choices=SETS)
    parser.add_argument("--constants", action="store_true")
    options = parser.parse_args()
    names = [each for each in options.sets if each not in {*UNLABELLED, "run_log"}]  # one series
    tasks = (delayed(tables)(options.folder, name, options.call) for name in names)
    sets = dict(zip(names, Parallel(-1)(tasks)))
    for metric, k in [("Covering", 1), ("F1", 2)]:
        print(metric)
        show(pd.DataFrame({name: row(*each[:2], each[k]) for name, each in sets.items()}).T)
    if options.constants:
        pairs = list(itertools.product(CHARGES, BLURS))
        table = pd.DataFrame([with_constants(sets, *each) for each in pairs], pairs)
        print("Mean covering from 1 and 3 series, by the charge and the blur")
        print(table.T.groupby(lambda key: key[0]).mean().T.to_string(float_format="%.3f"))
        best = {n: table[[c for c in table if c[1] != n]].mean(axis=1).argmax() for n in names}
        print("With the constants that are best on the other sets")
        show(pd.DataFrame({k: {n: table[k, n].iloc[best[n]] for n in names} for k in (1, 3)}))
