"""Forecasts under RegimeForecaster(AutoDetector(), ...), over those of the plain forecaster.

    python benchmarks/accuracy_forecasts.py FOLDER [--strategy auto] [--sets monthly shift] [--each]

FOLDER is as for accuracy_real.py, with real/monthly.csv. The origins are fixed by a series' length
alone, and every fold counts: one that fails is an error of the script. The figures are geometric
means over the series of the ratios of the mean absolute errors and of the 90% interval scores.
Ridge gives no intervals. ETS and ARIMA need statsmodels.
"""

import common  # noqa: F401  # isort: skip

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy_real import read_set
from joblib import Parallel, delayed
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.theta import ThetaForecaster

from skcpd import AutoDetector
from skcpd.sktime import RegimeForecaster

COVERAGE = 0.9
MONTHLY_IN_TCPD = {"businv", "construction", "jfk_passengers", "shanghai_license", "us_population"}
SIMULATED = ["episode", "shift", "steady"]


def forecasters(sp):
    season = "add" if sp > 1 else None
    return {
        "ETS": AutoETS(trend="add", damped_trend=True, seasonal=season, sp=sp, random_state=0),
        "ARIMA": SARIMAX((0, 1, 1), (0, 1, 1, sp) if season else (0, 0, 0, 0), trend="n"),
        "Theta": ThetaForecaster(sp=sp, deseasonalize=sp > 1),
        "ridge": make_reduction(Ridge(), window_length=13 if season else 6),
    }


def simulated(case, seed):
    """Eleven years of a wandering trend and a season. A break is of 7 to 17 times the noise."""
    rng, t = np.random.default_rng(seed), np.arange(132)
    x = 100 + t / 10 + rng.normal(0, 0.4, 132).cumsum() + rng.normal(0, 2, 132)
    x += 10 * np.sin(t * np.pi / 6 + rng.uniform(0, 7))
    size = rng.choice([-1, 1]) * rng.uniform(15, 35)
    if case == "episode":  # of 2 to 6 months, which ended 1 to 11 months before the origin
        end = 120 - rng.integers(1, 12)
        x[end - rng.integers(2, 7) : end] += size
    if case == "shift":  # 2 to 6 months before it
        x[120 - rng.integers(2, 7) :] += size
    return x


def cases(folder, name, n_simulated):
    """Each series' name, values, season, origins and horizon."""
    if name in SIMULATED:
        for seed in range(1000, 1000 + n_simulated):
            yield seed, simulated(name, seed), 12, [120], 12
    elif name == "monthly":
        for key, column in pd.read_csv(folder / "real" / "monthly.csv", index_col=0).items():
            x = column.interpolate(limit_area="inside").dropna().to_numpy()
            yield key, x, 12, range(len(x) - 12, max(len(x) - 72, 35), -5), 12
    else:
        for key, (X, _) in read_set(folder, name).items():
            x, sp = pd.Series(X[:, 0]).interpolate().to_numpy(), 12 if key in MONTHLY_IN_TCPD else 1
            if len(x) >= 50:
                yield key, x, sp, np.linspace(len(x) // 2, len(x) - 6, 10).astype(int), 6


def scores(model, y, origin, horizon):
    start = time.process_time()
    model.fit(y[:origin], fh=np.arange(1, horizon + 1))
    seconds, truth = time.process_time() - start, y[origin : origin + horizon].to_numpy()
    found = {"seconds": seconds, "error": np.abs(model.predict().to_numpy() - truth).mean()}
    assert np.isfinite(found["error"])
    if model.get_tag("capability:pred_int"):
        lower, upper = model.predict_interval(coverage=COVERAGE).to_numpy().T
        outside = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
        found["interval"] = np.mean(upper - lower + 2 / (1 - COVERAGE) * outside)
        found["coverage"] = np.mean(outside == 0)
    return found


def folds(name, key, x, sp, origins, horizon, strategy):
    warnings.simplefilter("ignore")
    index = pd.period_range("1950-01", periods=len(x), freq="M") if sp > 1 else None
    y, rows = pd.Series(100 * x / x.mean(), index), []
    for origin in origins:
        start = time.process_time()
        AutoDetector().fit(y[:origin])
        detecting = time.process_time() - start
        for label, plain in forecasters(sp).items():
            model = RegimeForecaster(AutoDetector(), plain, strategy)
            theirs, ours = (scores(each, y, origin, horizon) for each in (plain.clone(), model))
            ours["seconds"] -= detecting
            row = {"set": name, "forecaster": label, "series": key, "strategy": model.strategy_}
            rows.append(row | ours | {f"plain {what}": each for what, each in theirs.items()})
    return rows


def ratios(table, by):
    means = table.drop(columns="strategy").groupby([*dict.fromkeys([*by, "forecaster", "series"])])
    means = means.mean()
    logs = pd.DataFrame({k: np.log(means[k] / means[f"plain {k}"]) for k in ("error", "interval")})
    groups = table.assign(acted=table["strategy"] != "none").groupby(by)
    found = np.exp(logs.groupby(by).mean()).join(
        groups[["coverage", "plain coverage", "acted"]].mean()
    )
    return found.assign(fits=groups["seconds"].sum() / groups["plain seconds"].sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--strategy", default="auto")
    parser.add_argument("--sets", nargs="+", default=["monthly", "tcpd", *SIMULATED])
    parser.add_argument("--series", type=int, default=40, help="of each simulated kind")
    parser.add_argument("--each", action="store_true", help="list every series")
    options = parser.parse_args()
    parts = Parallel(-1)(
        delayed(folds)(name, *case, options.strategy)
        for name in options.sets
        for case in cases(options.folder, name, options.series)
    )
    table = pd.DataFrame([row for part in parts for row in part])
    for by in [["set", "series"]] * options.each + [["set", "forecaster"]]:
        print(ratios(table, by).to_string(float_format="%.2f"))
    print(table["strategy"].value_counts().to_string())
