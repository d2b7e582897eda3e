"""The delay model on rounded stamps, short logs and noise that contradicts it."""

import common  # noqa: F401  # isort: skip

import warnings

import numpy as np

from skcpd import DelayModelMLE
from skcpd.datasets import make_cycle_times

SEEDS = range(1000, 1200)
STEADY = {"change_points": [], "means": [26], "n_runs": 1, "n_outliers": 0}


def whole_seconds(seed, steps, length, sd):
    rng = np.random.default_rng(seed)
    levels = rng.uniform(26, 27) + np.repeat(steps, length)
    return np.diff(np.floor(rng.normal(levels, sd).cumsum()))


def report(name, draw, variance):
    rows = []
    for seed in SEEDS:
        model = DelayModelMLE().fit(draw(seed))
        lower, upper = model.variance_intervals().loc["process_variance"]
        found = len(model.change_points_) > 0
        rows.append([found, lower <= variance <= upper, model.process_variance_ / variance])
    false, covered, _ = np.mean(rows, axis=0)
    ratio = np.median(rows, axis=0)[2]
    print(f"{name:28} false change {false:4.0%}, covered {covered:4.0%}, median ratio {ratio:.2f}")


def report_intervals(name, rounded):
    """A step of a tenth of the scatter, of which the delays make most."""
    held = []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        ends = rng.normal(np.repeat([59.4, 59.5], 400), 0.04).cumsum()
        x = np.diff(rounded(ends + rng.normal(0, 0.65, 800)))
        if len(table := DelayModelMLE().fit(x).summary()) == 1:
            row = table.iloc[0]
            held.append([row.lower <= 399 <= row.upper, row.size_lower <= 0.1 <= row.size_upper])
    print(f"{name:28} position and size covered in {np.mean(held, axis=0).round(2)} of {len(held)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fits = (DelayModelMLE().fit(whole_seconds(seed, [0, 0.1], 1000, 0.05)) for seed in SEEDS)
    right = [(np.abs(fit.change_points_ - 1000) <= 30).tolist() == [True] for fit in fits]
    print(f"a shift of 0.1 s under whole seconds is found in {np.mean(right):.0%}")
    report_intervals("exact stamps", np.asarray)
    report_intervals("whole seconds", np.floor)
    for sd in (0.005, 0.02, 0.05, 0.2):
        report(f"whole seconds, sd {sd}", lambda s, sd=sd: whole_seconds(s, [0], 3000, sd), sd**2)
    for n in (49, 300, 3000):
        report(
            f"{n} cycles",
            lambda s, n=n: make_cycle_times(n, **STEADY, random_state=s).data,
            0.001263,
        )
    dependent = {**STEADY, "phi": 0.6, "delay_variance": 0}
    report("AR(0.6)", lambda s: make_cycle_times(3000, **dependent, random_state=s).data, 0.001263)
