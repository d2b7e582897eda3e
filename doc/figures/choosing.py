"""The pictures of the page on choosing a detector. Each title is the line that was run."""

import matplotlib.pyplot as plt
import numpy as np

import skcpd

rng = np.random.default_rng(0)
rows, noise = np.arange(600), rng.normal(size=600)
regime = rows // 200
steps = np.array([0, 4, 1])[regime] + noise
spikes = np.where(rng.random(600) < 0.02, rng.choice([-12, 12], 600), 0)
wave = np.sin(rows / 2)

KINDS = [
    ("Steps among outliers", "RobustFPOP()", steps + spikes),
    ("Steps under a cycle", "SeasonalDetector()", steps + 5 * np.sin(rows * np.pi / 20)),
    ("Jumps in a drifting level", "DeCAFS()", noise.cumsum() / 2 + np.array([0, 9, -2])[regime]),
    (
        "A trend that bends",
        "PiecewiseLinear()",
        np.interp(rows, [0, 200, 400, 600], [0, 20, 5, 8]) + noise,
    ),
    ("Spread", 'PELT("normal")', noise * np.array([1, 4, 1.5])[regime]),
    ("The rate of counts", 'PELT("poisson")', rng.poisson(np.array([1, 5, 2])[regime])),
    (
        "The shape of a waveform",
        "ClaSP()",
        np.where(rows < 300, wave, np.sin(rows / 4) ** 3) + noise / 20,
    ),
    ("Episodes", "CAPA()", noise + 4 * (rows // 30 == 5) - 3 * (rows // 50 == 8)),
    (
        "A rate of growth",
        "LogScale(PiecewiseLinear())",
        np.exp(np.interp(rows, [0, 350, 600], [0, 3, 3.3]) + noise / 15),
    ),
    (
        "Only large steps",
        "ChangeFilter(RobustFPOP(), min_step=5)",
        np.array([0, 1.5, 10])[regime] + noise / 2,
    ),
    ("A known number", "SegmentNeighborhood(n_change_points=2)", steps),
    ("A live stream", "AutoMonitor()", steps),
]

_, axes = plt.subplots(6, 2, figsize=(9, 10.5), layout="constrained")
for ax, (kind, line, x) in zip(axes.flat, KINDS):
    ax.plot(x, color="0.45", linewidth=0.6)
    for change in eval(line, vars(skcpd)).fit(x).change_points_:
        ax.axvline(change, color="crimson", linewidth=1.2)
    ax.set_title(kind, loc="left", fontweight="bold", pad=18)
    ax.text(0, 1.04, line, transform=ax.transAxes, family="monospace")
    ax.set(xticks=[], yticks=[])
    ax.spines[["top", "right", "left"]].set_visible(False)
