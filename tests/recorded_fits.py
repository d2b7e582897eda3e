"""Records what every detector answers on varied series, so that a refactoring cannot change it.

    python tests/recorded_fits.py         # renews the sample in data/, after an intended change
    python tests/recorded_fits.py FILE    # records all the fits in FILE or, if it exists, compares

The sample is checked by the test suite. The full record has every attribute and table, and takes
about two minutes.
"""

import json
import math
import pickle
import re
import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from registry import DETECTORS
from scipy import signal
from sklearn.base import clone

import skcpd
from skcpd.base import BaseDetector
from skcpd.penalties import CalibratedPenalty

SAMPLE = Path(__file__).parent / "data" / "recorded_fits.json"
N_ROWS = 400
T = np.arange(N_ROWS)
STEPS = np.repeat([0.0, 1.0, 0.3, 1.2], [90, 120, 70, 120])


def autoregression(rng, phi, shape=N_ROWS):
    return signal.lfilter([1], [1, -phi], rng.standard_normal(shape), axis=0)


def with_gaps(rng, X):
    return np.where(rng.random(X.shape) < 0.1, np.nan, X)


def hourly(X):
    frame = pd.DataFrame(X, pd.date_range("2024", periods=len(X), freq="h"))
    return frame.add_prefix("sensor ")


SERIES = {
    "steps": lambda rng: rng.normal(3 * STEPS),
    "steps in AR(0.5)": lambda rng: 5 * STEPS + autoregression(rng, 0.5),
    "steps in AR(0.9)": lambda rng: 12 * STEPS + autoregression(rng, 0.9),
    "AR(0.9)": lambda rng: autoregression(rng, 0.9),
    "a walk": lambda rng: autoregression(rng, 1),
    "a walk with jumps": lambda rng: rng.normal(10 * STEPS + autoregression(rng, 1) / 3),
    "heavy tails and gaps": lambda rng: with_gaps(rng, 4 * STEPS + rng.standard_t(2.5, N_ROWS)),
    "unequal spread": lambda rng: rng.normal(8 * STEPS, np.where(T < 250, 0.3, 3)),
    "a dated season": lambda rng: hourly(rng.normal(4 * STEPS + 5 * np.sin(T * np.pi / 12))),
    "kinks": lambda rng: rng.normal((STEPS - 0.6).cumsum() / 2),
    "growth": lambda rng: 40 * np.exp(rng.normal(T / 120 + 0.4 * STEPS, 0.05)),
    "repeated readings": lambda rng: rng.normal(4 * STEPS)[::4].repeat(4),
    "two waveforms": lambda rng: rng.normal(np.sin(T * np.where(T < 200, 0.5, 1.3)), 0.1),
    "three columns": lambda rng: hourly(
        np.outer(STEPS, [3, 0, 8]) + autoregression(rng, 0.4, (N_ROWS, 3))
    ),
    "columns with gaps and a walk": lambda rng: with_gaps(
        rng, np.column_stack([rng.normal(4 * STEPS), autoregression(rng, 1)])
    ),
}
ESTIMATORS = [
    *DETECTORS,
    skcpd.RobustFPOP(penalty=15, scale=1),
    skcpd.RobustFPOP(penalty=CalibratedPenalty(0.3, n_resamples=9, random_state=0)),
    skcpd.DeCAFS("bic"),
    skcpd.BinSeg(n_change_points=2),
    skcpd.BinSeg(alpha=0.01),
    skcpd.PiecewiseLinear(),
    skcpd.PiecewiseLinear(n_change_points=2),
    skcpd.ClaSP(),
    skcpd.AutoDetector(3),
    skcpd.LogScale(skcpd.RobustFPOP()),
    skcpd.LogScale(skcpd.SeasonalDetector(skcpd.PiecewiseLinear(jumps=True))),
    skcpd.SpikeFilter(skcpd.DeCAFS()),
    skcpd.ChangeFilter(skcpd.SeasonalDetector(), min_step=3, direction="up"),
    skcpd.CROPSSearchCV(skcpd.RobustFPOP()),
    skcpd.DelayModelMLE(wear=True),
]
CASES = {
    re.sub(r"\s+", " ", f"{estimator!r} on {name}"): (estimator, name)
    for estimator, name in product(ESTIMATORS, SERIES)
}
# The stride has no factor in common with the number of series, so the sample meets all of them.
SAMPLED_CASES = list(CASES)[::7]


def draw(name, seed):
    return 50 + SERIES[name](np.random.default_rng(seed))


def answer(call):
    """What a call returns and warns of, or the message of its refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = call()
        except (ValueError, TypeError, AttributeError) as error:
            value = f"{type(error).__name__}: {error}"
    return value, sorted({str(each.message) for each in caught})


def headline(case):
    """The few figures of a fit that the sample keeps."""
    estimator, name = CASES[case]
    model, warned = answer(lambda: clone(estimator).fit(draw(name, 0)))
    if isinstance(model, str):
        return {"refused": True}
    figures = {"changes": model.change_points_.tolist(), "warned": bool(warned)}
    for attribute in ("penalty_", "scale_"):
        if (value := getattr(model, attribute, None)) is not None:
            figures[attribute] = [float(f"{each:.8g}") for each in np.ravel(value)]
    return figures


def everything(case):
    estimator, name = CASES[case]
    X, later = draw(name, 0), draw(name, 1)
    model, warned = answer(lambda: clone(estimator).fit(X))
    if isinstance(model, str):
        return {"refusal": model}
    names = {"labels_", "signal_", "segments_", "penalty_", "scale_", "outliers_", *vars(model)}
    calls = {
        name: lambda name=name: getattr(model, name)
        for name in sorted(names)
        if name.endswith("_") and not name.startswith("_") and name != "cv_results_"
    }
    calls |= {
        "summary": lambda: model.summary(),
        "diagnose": lambda: model.diagnose(),
        "explain": lambda: model.explain(),
        "score": lambda: model.score(later),
        "predict": lambda: model.predict(later),
        "transform": lambda: model.transform(later),
    }
    if isinstance(model, BaseDetector):
        calls["problem"] = lambda: describe(model.get_problem())
        calls["later problem"] = lambda: describe(model.get_problem(later))
        calls["prepare"] = lambda: describe(estimator.prepare(X))
    return {"warnings": warned} | {name: plain(answer(call)) for name, call in calls.items()}


def describe(problem):
    result = problem.segmentation()
    noise = problem.noise
    return result.change_points, result.levels, noise.scale, noise.phi, problem.misfit(result)


def plain(value):
    """Convert to nested lists of floats and text."""
    if isinstance(value, pd.DataFrame):
        return [[name, plain(column)] for name, column in value.items()]
    if isinstance(value, (np.ndarray, pd.Index, pd.Series)):
        return plain(value.tolist())
    if isinstance(value, (list, tuple)):
        return [plain(each) for each in value]
    return value if isinstance(value, float) else re.sub(r" at 0x\w+", "", str(value))


def agree(a, b):
    """Whether two plain answers are equal up to rounding error."""
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(agree, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-12) or (math.isnan(a) and math.isnan(b))
    return a == b


def record_or_compare(path):
    now = {case: everything(case) for case in CASES}
    if not path.exists():
        path.write_bytes(pickle.dumps(now))
        print(f"Recorded {sum('refusal' not in each for each in now.values())} fits.")
        return 0
    differences = [
        f"{case}: {name}"
        for case, then in pickle.loads(path.read_bytes()).items()
        for name in then.keys() | now[case].keys()
        if not agree(then.get(name), now[case].get(name))
    ]
    print(*differences, f"{len(differences)} answers differ.", sep="\n")
    return int(bool(differences))


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(record_or_compare(Path(sys.argv[1])))
    lines = [f"{json.dumps(case)}: {json.dumps(headline(case))}" for case in SAMPLED_CASES]
    SAMPLE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
