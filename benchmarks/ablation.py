"""What each constant and each rule of the automatic penalty is worth.

    python benchmarks/ablation.py FOLDER [--only PART ...] [--faults FAULTS]

FOLDER is as for accuracy_real.py. Each named constant is divided and multiplied by 1.5, and each
rule in RULES is switched off. A row has the change in the mean covering of the twelve real sets,
in the mean F1 on simulated changes, and in the share of steady series that get a change. "Left out"
is the mean covering when each set gets whichever of the three values suits the other eleven best.
FAULTS is an optional script of small cases, which prints "FAIL" for each that it finds wrong.
"""

import common  # noqa: F401  # isort: skip

import argparse
import ast
import contextlib
import importlib
import io
import runpy
import sys
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import accuracy_columns
import accuracy_defaults
import accuracy_noise
import numpy as np
import pandas as pd
from accuracy_real import SETS, UNLABELLED, finder, read_set
from joblib import Parallel, delayed
from scipy.signal import lfilter

import skcpd
from skcpd.metrics import covering, f1_score

FACTOR = 1.5
LABELLED = [name for name in SETS if name not in UNLABELLED]
PACKAGE = Path(skcpd.__file__).parent
SOURCES = [
    *sorted(PACKAGE.glob("base/_penalty/*.py")),
    *(PACKAGE / "base" / f"{name}.py" for name in ["_noise_fit", "_levels"]),
    *(
        PACKAGE / "_numerics" / f"{name}.py"
        for name in ["chance_runs", "criteria", "local_scale", "noise_scale", "repeats"]
    ),
    PACKAGE / "costs" / "_scores.py",
]
# Each rule is switched off by a value at which it never applies.
RULES = {
    "small changes pay more": ("base._penalty.comparison", "_SMALLNESS", 0),
    "plain changes do not": ("base._penalty.comparison", "_PLAIN", 1e9),
    "close changes pay more": ("base._penalty.comparison", "_CLOSENESS", 0),
    "a restart is paid for": ("base._penalty.comparison", "_RESTART", 0),
    "many white changes pay less": ("base._penalty.comparison", "_NEARLY_WHITE", 0),
    "shreds count as dependent": ("base._penalty.merged", "SHORTEST_REGULAR", 0),
    "jumps that fade are ruled out": ("base._penalty.merged", "_TELLING_MEMORIES", 1e9),
    "rows in transit are left out": ("base._noise_fit", "_FAR", np.inf),
    "far rows are clipped": ("base._noise_fit", "_CLIP", np.inf),
    "the search must keep the winner": ("base._penalty.one_factor", "_LEAST_KEPT", 0),
    "a common drift is sought": ("base._penalty.columns", "_COMMON_SHARE", 1),
    "short segments are not trusted": ("base._penalty.trial", "TELLING_LENGTH", 0),
    "a second mode sets a floor": ("_numerics.chance_runs", "_FEWEST_IN_MODE", np.inf),
    "the scale may vary": ("_numerics.local_scale", "_FEWEST_ROWS", np.inf),
    "readings may repeat": ("_numerics.repeats", "_LEAST_REPEATED_SHARE", 2),
}


def constants(paths):
    """The module and the name of each number at the top of these files, but for tiny guards."""
    for path in paths:
        name = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        values = vars(importlib.import_module(f"skcpd.{name}"))
        for statement in ast.parse(path.read_text()).body:
            for target in ast.walk(statement) if isinstance(statement, ast.Assign) else []:
                if isinstance(target, ast.Name) and isinstance(target.ctx, ast.Store):
                    value = values[target.id]
                    if type(value) in (int, float) and 1e-7 < abs(value) < 1e11:
                        yield name, target.id, value


def moved(value, factor):
    """A ratio or a share near 1 moves by its distance from 1, which it must not pass."""
    if isinstance(value, int):
        return round(value * factor)
    return 1 + (value - 1) * factor if 1 / FACTOR < value < FACTOR else value * factor


@contextlib.contextmanager
def setting(module, name, value):
    """Set a constant in its module, and in each that has imported it."""
    usual = vars(importlib.import_module(f"skcpd.{module}"))[name]
    with contextlib.ExitStack() as stack:
        for each in [each for key, each in sys.modules.items() if key.startswith("skcpd.")]:
            is_own = each.__name__ == f"skcpd.{module}"
            if is_own or (not name.startswith("_") and vars(each).get(name) is usual):
                stack.enter_context(mock.patch.object(each, name, value))
        yield


@cache
def simulated():
    """Calls with their series, true changes and margins. Each is drawn once."""
    rng, cases = np.random.default_rng(0), []
    for levels, length, noise in accuracy_defaults.SCENARIOS.values():
        for _ in range(20):
            x = np.repeat(levels, length) + accuracy_defaults.NOISES[noise](
                rng, len(levels) * length
            )
            cases.append(("RobustFPOP()", x, np.arange(length, len(x), length), 5))
    for call in ["RobustFPOP()", "BinSeg()", 'PELT("normal")', 'PELT("poisson")', 'PELT("linear")']:
        for noise in accuracy_noise.NOISES:
            for n, step in [(100, 0), (100, 2), (2000, 0), (2000, 0.6)] * 6:
                x = accuracy_noise.draw(call.replace('"', "'"), noise, rng, n, step)
                cases += [] if x is None else [(call, x, [n // 2] if step else [], n // 10)]
    for _ in range(20):  # dependence with heavy tails, and a slow ramp into a dip
        cases.append(("RobustFPOP()", lfilter([1], [1, -0.9], rng.standard_t(3, 2000)), [], 0))
        dip = np.interp(np.arange(4000), [1500, 1530, 1770, 1800], [0, -40, -40, 0])
        x = dip + lfilter([1], [1, -0.99], rng.normal(size=4000))
        cases.append(("RobustFPOP()", x, [1515, 1785], 15))
    for draw in accuracy_columns.NOISES.values():
        cases += [("PELT()", draw(rng, 1000, d), [], 0) for d in [2, 5, 20] * 3]
    for noise, d, *steps in list(accuracy_columns.STEPS.values()) * 4:
        X = accuracy_columns.NOISES[noise](rng, 1000, d)
        cases.append(("PELT()", *accuracy_columns.with_steps(rng, X, *steps), 10))
    return cases


def count_failures(script):
    printed = io.StringIO()
    arguments = mock.patch.object(sys, "argv", [script, "defaults", "noise", "columns"])
    with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit), arguments:
        runpy.run_path(str(script), run_name="__main__")
    return printed.getvalue().count("FAIL")


def measure(folder, faults, change):
    is_set = setting(*change) if change else contextlib.nullcontext()
    with warnings.catch_warnings(action="ignore"), is_set:
        row = {name: mean_covering(labelled(folder, name)) for name in LABELLED}
        found = [(truth, finder(call)(x), margin) for call, x, truth, margin in simulated()]
        if faults:
            row["faults"] = count_failures(faults)
    row["F1"] = np.mean([f1_score(*each) for each in found if len(each[0])])
    row["false"] = np.mean([len(changes) > 0 for truth, changes, _ in found if not len(truth)])
    return row


@cache
def labelled(folder, name):
    return list(read_set(folder, name).values())


def mean_covering(series):
    return np.mean([covering(marks, finder("default")(X), len(X)) for X, marks in series])


def left_out(rows):
    """Score each set at the row that is best on the others. The first row wins a tie."""
    table = pd.DataFrame(rows)[LABELLED]
    return np.mean([table[name][table.drop(columns=name).mean(axis=1).idxmax()] for name in table])


def figures(row, usual):
    change = pd.Series(row) - pd.Series(usual)
    return {"real": change[LABELLED].mean()} | change.drop(LABELLED).to_dict()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names to try")
    parser.add_argument("--faults", type=Path)
    options = parser.parse_args()
    moves = {
        f"{module.rpartition('.')[2]}.{name} = {value:g}": [
            (module, name, moved(value, factor)) for factor in (1 / FACTOR, FACTOR)
        ]
        for module, name, value in constants(SOURCES)
    } | {name: [change] for name, change in RULES.items()}
    moves = {key: each for key, each in moves.items() if any(part in key for part in options.only)}
    changes = [None, *(change for each in moves.values() for change in each)]
    rows = Parallel(-1, "multiprocessing")(
        delayed(measure)(options.folder, options.faults, change) for change in changes
    )
    results = dict(zip(changes, rows))
    usual = results[None]
    print(pd.Series(usual).to_string(float_format="%.3f"))
    print(f"twelve {np.mean([usual[name] for name in LABELLED]):.3f}")
    off = {key: figures(results[each[0]], usual) for key, each in moves.items() if key in RULES}
    print("\nWith a rule off", pd.DataFrame(off).T.to_string(float_format="%+.3f"), sep="\n")
    table = {
        key: {
            (way, name): figure
            for way, change in zip(("lower", "higher"), each)
            for name, figure in figures(results[change], usual).items()
        }
        | {("", "left out"): left_out([usual, *(results[change] for change in each)])}
        for key, each in moves.items()
        if key not in RULES
    }
    print(
        "\nWith a constant moved", pd.DataFrame(table).T.to_string(float_format="%+.3f"), sep="\n"
    )
