"""Each cost against squared error, the hard shapes against plain steps, and one short fit."""

from common import MILLION, race, report, steps  # isort: skip

import warnings

import numpy as np
import rustures
from numpy.testing import assert_array_equal

from skcpd import PELT, AutoDetector, RobustFPOP

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng, x, is_high = np.random.default_rng(0), steps(), np.arange(MILLION) // 1000 % 2
    series = {
        "poisson": rng.poisson(4 + 4 * is_high),
        "bernoulli": rng.random(MILLION) < 0.3 + 0.4 * is_high,
        "gamma": rng.gamma(2, 1 + is_high),
        "variance": rng.normal(0, 1 + is_high),
    }
    for cost, values in series.items():
        fits = (PELT(cost, "bic", scale=1), values.astype(float)), (PELT("l2", "bic", scale=1), x)
        times, _ = race(*(lambda m=model, d=data: m.fit(d) for model, data in fits))
        report(f"PELT {cost}", times[0], note=f"{times[0] / times[1]:.1f} times squared error")
    for name, model, data in [
        ("PELT rbf, steps", PELT("rbf"), x),
        ("PELT rbf, two levels", PELT("rbf"), rng.normal(is_high)),
        ("RobustFPOP, a walk", RobustFPOP(), rng.normal(size=MILLION).cumsum()),
        (
            "PELT normal, 20,000 by 8",
            PELT("normal"),
            rng.normal(2 * is_high[:20_000], size=(8, 20_000)).T,
        ),
    ]:
        times, _ = race(lambda m=model, d=data: m.fit(d), lambda: RobustFPOP().fit(x), repeats=2)
        report(name, times[0], note=f"{times[0] / times[1]:.1f} default fits of steps")

    short, peer = x[950:1050], rustures.Pelt(model="l2", min_size=1, jump=1)
    times, (ours, theirs) = race(
        lambda: RobustFPOP("l2", 9, scale=1).fit(short),
        lambda: peer.fit_predict(short, pen=9),
        repeats=500,
    )
    assert_array_equal(ours.change_points_, theirs[:-1])
    print(f"100 rows: {1e6 * times[0]:.0f} microseconds; rustures {1e6 * times[1]:.0f}")
    (seconds,), _ = race(lambda: AutoDetector().fit(x[900:1100]), repeats=20)
    report("AutoDetector, 200 rows", seconds)
