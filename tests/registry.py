"""Every estimator of the package, for the tests that all must pass."""

import re

import numpy as np
import pytest

import skcpd
from skcpd import costs, penalties


def noise(n):
    """Noise-like, with a standard deviation of about 0.7."""
    return np.sin(np.arange(n) ** 2.0)


STEP = np.repeat([0.0, 8.0], [23, 17]) + noise(40)

# Detectors that report a lasting step in level once.
LEVEL_DETECTORS = [
    *(skcpd.RobustFPOP(loss) for loss in ["biweight", "huber", "l1", "l2"]),
    skcpd.PELT(),
    skcpd.PELT("l1"),
    skcpd.BinSeg(),
    skcpd.BinSeg("l2"),
    skcpd.WildBinSeg(random_state=0),
    skcpd.WildBinSeg("l2", random_state=0),
    skcpd.SeededBinSeg(),
    skcpd.SeededBinSeg("l2"),
    skcpd.SlidingWindow(),
    skcpd.SlidingWindow("l2"),
    skcpd.BottomUp(),
    skcpd.DeCAFS(),
    skcpd.SeasonalDetector(),
    skcpd.ChangeFilter(skcpd.RobustFPOP(), min_segment_length=2),
    skcpd.SpikeFilter(skcpd.PELT()),
    skcpd.GradualSteps(skcpd.PELT()),
    skcpd.ColumnFilter(skcpd.PELT()),
    skcpd.AutoDetector(),
    skcpd.DelayModelMLE(),
    skcpd.ChangePosterior(),
    skcpd.BOCPD(),
    skcpd.BOCPD("robust"),
    skcpd.ChangePointChart(),
    skcpd.FOCuS(),
]
CHARTS = [skcpd.ShewhartChart(), skcpd.CUSUMChart(), skcpd.EWMAChart(), skcpd.OmnibusEWMA()]
DETECTORS = [
    *LEVEL_DETECTORS,
    *CHARTS,
    skcpd.ChangePointChart("both"),
    skcpd.AutoMonitor(n_warmup=15),
    skcpd.BOCPD(["normal", "trend", "ar"], decision="tail"),
    skcpd.SegmentNeighborhood(),
    skcpd.PiecewiseLinear(jumps=True),
    skcpd.SeasonalDetector(skcpd.PELT(), period=4),
    skcpd.CAPA(),
    skcpd.ChangePosterior("trend"),
    skcpd.ClaSP(3, n_change_points=1),
    skcpd.DelayModelMCMC(n_chains=2, n_draws=200, n_warmup=50, random_state=0),
    skcpd.CROPSSearchCV(skcpd.PELT()),
    *(skcpd.PELT(cost) for cost in ["normal", "linear", "rank", "empirical", "rbf"]),
]
PENALTIES = [
    penalties.BICPenalty(),
    penalties.MBICPenalty(),
    penalties.AICPenalty(),
    penalties.CalibratedPenalty(0.5, n_resamples=9, random_state=0),
    penalties.HannanQuinnPenalty(),
    penalties.AutoPenalty(),
]


def having(*parameters, among=LEVEL_DETECTORS):
    return [detector for detector in among if set(parameters) <= set(detector.get_params())]


def each(estimators, name="detector"):
    """Parametrise a test over estimators. The fixture of that name hands out a clone."""
    ids = [re.sub(r"\s|at 0x\w+", "", repr(estimator)) for estimator in estimators]
    return pytest.mark.parametrize(name, estimators, ids=ids, indirect=True)


def settled_cost(name):
    """The cost with nothing left to learn, as `naive.costs` defines it."""
    settings = {
        "normal": {"min_variance": 0.01},
        "variance": {"mean": 0, "min_variance": 0.01},
        "gamma": {"shape": 2},
        "empirical": {"n_quantiles": 3},
        "rbf": {"gamma": 0.3, "weight": 5},
    }
    return costs.COSTS[name](**settings.get(name, {}))


def sample_for(name, n, d, rng):
    """Data in the domain of a cost, with a few changes."""
    shape = (n, d + (name == "regression"))
    level = rng.uniform(0.2, 5, (5, shape[1]))[np.sort(rng.integers(5, size=n))]
    if name == "poisson":
        return rng.poisson(level) * 1.0
    if name == "bernoulli":
        return (rng.random(shape) < (level > 2.5) * 0.8 + 0.1) * 1.0
    return rng.gamma(2, level) if name == "gamma" else rng.normal(level, 0.3 + level / 3)
