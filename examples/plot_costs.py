"""
Any cost with any search
========================

The cost says what kind of change to look for, and the search how hard to look.
"""

import matplotlib.pyplot as plt
import numpy as np

from skcpd import PELT, SeededBinSeg
from skcpd.stats import change_test

rng = np.random.default_rng(0)
rows, regime = np.arange(600), np.repeat([0, 1, 2], 200)
series = {
    "normal": rng.normal(0, np.array([1, 4, 2])[regime]),
    "poisson": rng.poisson(np.array([2, 6, 3])[regime]),
    "linear": np.interp(rows, [0, 200, 400, 600], [0, 20, 5, 8]) + rng.normal(size=600),
}

_, axes = plt.subplots(3, sharex=True, figsize=(9, 6.5), layout="constrained")
for ax, (cost, x) in zip(axes, series.items()):
    exact = PELT(cost).fit(x)
    exact.plot(ax=ax)
    ax.set_ylabel(cost)
    print(
        f"{cost:8} exact {exact.change_points_}, greedy {SeededBinSeg(cost).fit(x).change_points_}"
    )

# %%
# For a single change, a test also says how sure we are.

result = change_test(series["normal"][200:], "mood")
print(result)
result.plot()
