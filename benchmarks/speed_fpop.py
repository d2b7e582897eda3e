"""RobustFPOP's whole fit against skchange's FPOP, which has squared error only."""

from common import MILLION, peak_bytes, race, report, steps  # isort: skip

import numpy as np
from skchange.detectors import FPOP

from skcpd import RobustFPOP

PENALTY = 2 * np.log(MILLION)


def compare(name, x, with_outliers=None):
    times, (peer, squared, _) = race(
        lambda: FPOP(penalty=PENALTY).fit_predict(x[:, None]),
        lambda: RobustFPOP("l2", PENALTY, scale=1).fit(x),
        lambda: RobustFPOP("biweight", PENALTY, scale=1).fit(
            x if with_outliers is None else with_outliers
        ),
    )
    # Ties allow several optima, so it is the objectives that must agree.
    theirs = sum(len(part) * part.var() for part in np.split(x, peer)) + PENALTY * len(peer)
    np.testing.assert_allclose(squared.objective_, theirs, rtol=1e-9)
    report(f"{name}, l2", times[1], times[0], f"{len(peer)} changes")
    report(f"{name}, biweight", times[2], times[0])


if __name__ == "__main__":
    noise = np.random.default_rng(1).standard_normal(MILLION)
    compare("999 changes", steps(), steps(outliers=0.01))
    compare("10 changes", steps(MILLION // 11 * 11, MILLION // 11))
    compare("no change", noise)
    compare("ramp of 100 sd", noise + np.linspace(0, 100, MILLION))
    compare("ties (rounded to 1 sd)", steps().round())

    short, long = steps(outliers=0.01), steps(10 * MILLION, outliers=0.01)
    for loss in ["huber", "l1"]:
        model = RobustFPOP(loss, PENALTY, scale=1)
        report(f"999 changes, {loss}", race(lambda m=model: m.fit(short), repeats=1)[0][0])
        report(f"no change, {loss}", race(lambda m=model: m.fit(noise), repeats=1)[0][0])
    report("999 changes, all defaults", race(lambda: RobustFPOP().fit(short))[0][0])
    model = RobustFPOP(penalty=PENALTY, scale=1)
    times, _ = race(lambda: model.fit(short), lambda: model.fit(long), repeats=3)
    report(
        "10 times the samples, biweight", times[1], note=f"{times[1] / times[0]:.1f} times the time"
    )
    size = peak_bytes(RobustFPOP(penalty=PENALTY, scale=1).fit, long)
    print(f"peak memory: {size / len(long):.0f} bytes a sample")
