"""What each rule and each constant of the automatic choices is worth.

    python benchmarks/ablation.py FOLDER [--only PART ...] [--faults FAULTS] [--seconds 10]
                                         [--set NAME=VALUE ...]

FOLDER is as for accuracy_real.py, and FAULTS is an optional folder of small checks. Each rule in
RULES is switched off, and each constant is divided and multiplied by 1.5. Only the cases that read
the constant are run again, and of those only as many as take --seconds. A row has the number run,
how many of their answers moved, and the change in each mean score:

    default, auto   the covering of the twelve real sets, by the default and by AutoDetector
    F1, quiet       on simulated changes, and the share of steady series without a change
    faults          the number of small checks that hold

"Left out" is the change in covering when each set gets whichever of the constant's three values
suits the other eleven best. It is above 0 where another value would have carried over better.
"""

import common  # noqa: F401  # isort: skip

import argparse
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import ablation_cases
import numpy as np
import pandas as pd
from constants import constants_read_by, settings_to_try
from joblib import Parallel, delayed

# Each rule is switched off by a value at which it never applies.
RULES = {
    "comparison._SMALLNESS": 0,
    "comparison._PLAIN": 1e9,
    "comparison._CLOSENESS": 0,
    "comparison._NEARLY_WHITE": 0,
    "_noise_fit._FAR": 1e9,
    "_noise_fit._CLIP": 1e6,
    "columns._COMMON_SHARE": 1,
    "chance_runs._FEWEST_IN_MODE": 1e9,
    "local_scale._FEWEST_ROWS": 1e9,
    "local_scale._WANDERING_RATIO": 1e9,
    "repeats._LEAST_REPEATED_SHARE": 2,
    "_episodes.search._BLATANT_SHIFT": 1e9,
    "joint_fit._STRONG": 1,
    "merged._TELLING_MEMORIES": 1e9,
    "one_factor._LEAST_KEPT": 0,
}
CASES = []  # the workers inherit it


class Usual(NamedTuple):
    """What a case gives with every constant as it is."""

    score: float
    answer: object
    seconds: float
    reads: set


def run_as_usual(k):
    started = time.process_time()
    score, answer = CASES[k].run()
    seconds, is_known_to_fail = (
        time.process_time() - started,
        CASES[k].group == "faults" and not score,
    )
    return Usual(
        score, answer, seconds, set() if is_known_to_fail else constants_read_by(CASES[k].run)
    )


def cases_that_read(constant, usual, seconds):
    """All of them or, if they would take too long, the default's real series and the quickest."""
    chosen = []
    for k in np.lexsort(
        ([each.seconds for each in usual], ["default" not in each.group for each in CASES])
    ).tolist():
        if constant in usual[k].reads and usual[k].seconds < seconds:
            chosen.append(k)
            seconds -= usual[k].seconds
    return chosen


def run_with(constant, value, chosen):
    results = {}
    with constant.set_to(value):
        for k in chosen:
            try:
                results[k] = CASES[k].run()
            except Exception as error:  # a value may be one that the code cannot take
                results[k] = 0, repr(error)
    return results


def changes_by_group(results, usual):
    sizes, totals = Counter(case.group for case in CASES), Counter()
    for k, (score, _) in results.items():
        totals[CASES[k].group] += float(score) - usual[k].score
    return pd.Series({key: totals[key] / (1 if key == "faults" else n) for key, n in sizes.items()})


def by_call(scores):
    return scores.groupby(lambda group: group.split()[0], sort=False).mean()


def left_out(changes):
    """Score each set at the value that is best on the others. The usual value wins a tie."""
    table = pd.DataFrame([0 * changes[0], *changes]).filter(like=" ")
    table = table.T.groupby(lambda group: group.split()[1]).mean().T
    return np.mean([table[name][table.drop(columns=name).mean(axis=1).idxmax()] for name in table])


def report(constant, values, usual, seconds):
    chosen, changes = cases_that_read(constant, usual, seconds), []
    lines = [f"{constant}: {len(chosen)} of {sum(constant in each.reads for each in usual)} cases"]
    for value in values:
        results = run_with(constant, value, chosen)
        changes.append(changes_by_group(results, usual))
        moved = sum(answer != usual[k].answer for k, (_, answer) in results.items())
        figures = [f"{name} {each:+.3f}" for name, each in by_call(changes[-1]).items() if each]
        lines.append(f"    at {value:g}: " + ", ".join([f"{moved} moved", *figures]))
    if len(values) > 1:
        lines.append(f"    left out {left_out(changes):+.3f}")
    print("\n".join(lines), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names to try")
    parser.add_argument("--faults", type=Path)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--set", nargs="+", default=[], help="values to try in place of all others")
    options = parser.parse_args()
    CASES += [*ablation_cases.real(options.folder), *ablation_cases.simulated()]
    CASES += ablation_cases.small_cases(options.faults) if options.faults else []
    in_parallel = Parallel(-1, "multiprocessing")
    usual = in_parallel(delayed(run_as_usual)(k) for k in range(len(CASES)))
    scores = pd.Series([float(each.score) for each in usual], [case.group for case in CASES])
    scores = scores.groupby(level=0, sort=False).mean()
    print(pd.concat([scores, by_call(scores)[:2]]).to_string(float_format="%.3f"), flush=True)
    settings = settings_to_try(options.set, options.only)
    if not options.set:
        rules = [f"{name}={value}" for name, value in RULES.items()]
        settings = settings_to_try(rules, options.only) + settings
    in_parallel(delayed(report)(*setting, usual, options.seconds) for setting in settings)
