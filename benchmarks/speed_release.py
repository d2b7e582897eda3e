"""Jobs without a peer, against release 0.2.0. The argument is its folder, built in place."""

from common import race, report, steps  # isort: skip

import json
import os
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd

import skcpd
from skcpd import BOCPD, PELT, BinSeg, BottomUp, CROPSSearchCV, RobustFPOP
from skcpd.panel import detect_many
from skcpd.sktime import ChangePointFeatures


def measure():
    """For each job: the seconds that one takes, and the changes if they must stay the same."""
    x, short = steps(), [steps(200, 100, seed=k) for k in range(100)]
    features, series = ChangePointFeatures(RobustFPOP()), pd.Series(steps(3000, 100))
    found = {}
    for model in [PELT("linear", "bic"), PELT("l1", "bic"), BottomUp(penalty="mbic")]:
        times, _ = race(lambda m=model: m.fit(x), repeats=2)
        found[repr(model)] = times[0], model.change_points_.tolist()
    times, _ = race(lambda: [RobustFPOP().fit(each) for each in short], repeats=20)
    found["1,000 default fits of 200 rows"] = 10 * times[0], None
    times, _ = race(lambda: features.fit_transform(series), repeats=3)
    found["ChangePointFeatures on 3,000 rows"] = times[0], None
    return found | overheads(short)


def overheads(short):
    """Short series show the cost of all that surrounds a kernel."""
    positive, wide = [x + 100 for x in short], [np.column_stack([x, -x, x**2]) for x in short]
    fitted, monitor = RobustFPOP().fit(short[0]), BOCPD(keep_history=False).fit(short[0])
    nested = skcpd.ChangeFilter(skcpd.LogScale(skcpd.SpikeFilter(PELT())))
    jobs = {
        "PELT fits": lambda: [PELT(penalty=15, scale=1).fit(x) for x in short],
        "BinSeg fits": lambda: [BinSeg().fit(x) for x in short],
        "fits of three columns": lambda: [RobustFPOP().fit(X) for X in wide],
        "predictions": lambda: [fitted.predict(x) for x in short],
        "series in detect_many": lambda: detect_many(RobustFPOP(), dict(enumerate(short))),
        "penalty paths": lambda: [CROPSSearchCV(PELT()).fit(x) for x in short],
        "single samples for BOCPD": lambda: [monitor.partial_fit(x[0]) for x in short],
        "fits through three wrappers": lambda: [nested.fit(x) for x in positive],
        "seasonal fits": lambda: [skcpd.SeasonalDetector(period=7).fit(x) for x in short],
        "AutoDetector fits": lambda: [skcpd.AutoDetector().fit(x) for x in short],
    }
    return {f"100 {name}": (race(job, repeats=7)[0][0], None) for name, job in jobs.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) == 1:
        print(json.dumps(measure()))
        sys.exit()
    earlier = os.environ | {"PYTHONPATH": sys.argv[1]}
    released = json.loads(subprocess.check_output([sys.executable, __file__], env=earlier))
    ours = measure()
    for name, (seconds, changes) in released.items():
        assert ours[name][1] == changes, name
        report(name, ours[name][0], seconds)
