"""How good the default settings are on simulated steps.

F1 is that of the Turing study: margin 5, and position 0 counts as a change.
"""

import numpy as np
from scipy import signal

import skcpd
from skcpd.metrics import f1_score

NOISES = {
    "white": lambda rng, n: rng.standard_normal(n),
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "AR(1)": lambda rng, n: signal.lfilter([1], [1, -0.7], rng.standard_normal(n + 50))[50:],
}
# name: levels, segment length, noise
SCENARIOS = {
    "staircase": (3.0 * np.arange(21), 50, "white"),
    "teeth": (4.0 * (np.arange(50) % 2), 20, "white"),
    "2 in t(3)": (2.0 * (np.arange(10) % 2), 200, "t(3)"),
    "5 in AR(1)": (5.0 * (np.arange(10) % 2), 200, "AR(1)"),
    "1 sd": (1.0 * (np.arange(10) % 2), 200, "white"),
}


def on_simulations(detector, repeats):
    """Mean F1 in each scenario, then the share of each kind of noise left unsplit."""
    rng, row = np.random.default_rng(0), []
    for levels, length, noise in SCENARIOS.values():
        truth, clean = np.arange(1, len(levels)) * length, np.repeat(levels, length)
        fits = (detector.fit(clean + NOISES[noise](rng, len(clean))) for _ in range(repeats))
        row.append(
            np.mean([f1_score(truth, fit.change_points_, include_start=True) for fit in fits])
        )
    for draw in NOISES.values():
        row.append(
            np.mean(
                [not len(detector.fit(draw(rng, 2000)).change_points_) for _ in range(2 * repeats)]
            )
        )
    return row


if __name__ == "__main__":
    print(f"{'':20}", *(f"{name:>10}" for name in [*SCENARIOS, *NOISES]))
    names = "RobustFPOP PELT BinSeg WildBinSeg SeededBinSeg SlidingWindow BottomUp DeCAFS BOCPD"
    for name in names.split():
        detector = getattr(skcpd, name)()
        if name == "WildBinSeg":
            detector.set_params(random_state=0)
        simulated = on_simulations(detector, 500 if name == "RobustFPOP" else 100)
        print(f"{name:20}", *(f"{value:10.3f}" for value in simulated), flush=True)
