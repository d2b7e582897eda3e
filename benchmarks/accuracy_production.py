"""Production forecasts in clock time, backtested on the log of a press and on simulated shifts."""

import common  # noqa: F401  # isort: skip

import argparse
import warnings

import numpy as np
import pandas as pd

from skcpd import DelayModelMCMC
from skcpd.cycles import cycle_times
from skcpd.regimes import SemiMarkovModel

ALPHA = 0.1


def shifts(rng, n_days=35):
    """Cycles of a minute on weekdays from 6 to 22, with a stop of 20 minutes every two hours."""
    ends = []
    for day in pd.bdate_range("2024-01-01", periods=n_days * 5 // 7):
        waits = rng.normal(60, 0.1, 1000) + (rng.random(1000) < 1 / 120) * rng.lognormal(
            7.2, 0.4, 1000
        )
        seconds = 6 * 3600 + waits.cumsum()
        ends.append(day + pd.to_timedelta(seconds[seconds < 22 * 3600], "s"))
    return cycle_times({"time": np.concatenate(ends)})


def backtest(tables, step):
    """From the second half of each log, forecast after every so many cycles."""
    rows = []
    for table in tables:
        made = pd.Series(np.asarray(table.get("parts", np.ones(len(table)))), table["end"]).cumsum()
        for origin in range(len(table) // 2, len(table), step):
            model, now = SemiMarkovModel(random_state=0).fit(table[:origin]), made.index[origin - 1]
            for horizon in ["1h", "3h", "8h", "24h"]:
                if (end := now + pd.Timedelta(horizon)) <= made.index[-1]:
                    truth = made.asof(end) - made.iloc[origin - 1]
                    for clock in (False, True):
                        found = model.parts_in(horizon, ALPHA, clock_time=clock)
                        is_covered = found.lower <= truth <= found.upper
                        rows.append([horizon, clock, is_covered, abs(found.median - truth), truth])
    table = pd.DataFrame(rows, columns=["horizon", "clock_time", "covered", "error", "parts"])
    groups = table.groupby(["horizon", "clock_time"], sort=False)
    print(groups.mean().round(2).assign(n=groups.size()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="?", help="see accuracy_real.py")
    folder = parser.parse_args().sets
    warnings.simplefilter("ignore")
    print(f"Simulated shifts, {1 - ALPHA:.0%} intervals")
    backtest([shifts(np.random.default_rng(seed)) for seed in range(10)], 997)
    if folder:
        log = pd.read_csv(f"{folder}/real/moulding_log.csv", parse_dates=["TimeStamp"])
        table = cycle_times(log, time="TimeStamp")
        print("The press")
        backtest([table], 25)
        model = SemiMarkovModel().fit(table)
        own = log.groupby("TimeStamp")["Cycle_Time"].first()[table["end"]]
        print(model.regimes_.assign(machine=own.groupby(model.clustering_.labels_).median()))
        fits = [DelayModelMCMC(random_state=seed).fit(table) for seed in range(20)]
        print(
            "Worst R-hat of each seed:", np.round([f.diagnostics_["r_hat"].max() for f in fits], 3)
        )
