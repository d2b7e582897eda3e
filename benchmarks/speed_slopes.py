"""PiecewiseLinear on zigzags: its accuracy, its time beside pwlf's, and a million rows."""

from common import MILLION, race, report, steps  # isort: skip

import numpy as np
import pwlf

from skcpd import PELT, PiecewiseLinear, RobustFPOP

N_SERIES, KINKS = 300, [200, 400, 600, 800]


def zigzag(seed, n=1000, length=200):
    """Of height 5, in unit noise."""
    knots = np.arange(0, n + 1, length)
    signal = np.interp(np.arange(n), knots, 5 * (knots // length % 2))
    return signal + np.random.default_rng(seed).normal(size=n)


if __name__ == "__main__":
    for model in [PiecewiseLinear(), PiecewiseLinear(jumps=True), PELT("linear")]:
        found = [model.fit(zigzag(seed)).change_points_ for seed in range(N_SERIES)]
        errors = [np.abs(each - KINKS) for each in found if len(each) == len(KINKS)]
        share = len(errors) / N_SERIES
        print(f"{model}: right count in {share:.1%}, mean error {np.mean(errors):.2f}")
    x = zigzag(0)
    peer = pwlf.PiecewiseLinFit(np.arange(len(x)), x, seed=0)
    times, (ours, _) = race(lambda: PiecewiseLinear().fit(x), lambda: peer.fit(5), repeats=2)
    squares = np.sum((x - ours.signal_) ** 2)
    report("a zigzag of 1,000 rows", *times, f"squared error {squares:.2f}, peer {peer.ssr:.2f}")
    x, plain = zigzag(0, MILLION, 1000), steps()
    times, (ours, _) = race(
        lambda: PiecewiseLinear().fit(x), lambda: RobustFPOP().fit(plain), repeats=3
    )
    note = f"{times[0] / times[1]:.0f} RobustFPOP fits; {len(ours.change_points_)} of 999 kinks"
    report("a zigzag of a million rows", times[0], note=note)
