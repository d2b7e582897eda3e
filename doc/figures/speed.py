"""Each fit's speed beside its peer's."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

table = pd.read_csv("speed.csv").sort_values("Times faster")
ratios, rows = table["Times faster"], np.arange(len(table))
_, ax = plt.subplots(figsize=(9, 6), layout="constrained")
bars = ax.barh(rows, ratios - 1, left=1, color=np.where(ratios > 1, "tab:blue", "tab:red"))
ax.bar_label(bars, [f"{each:g}" for each in ratios], padding=3)
ax.axvline(1, color="black", linewidth=0.8)
ax.set_yticks(rows, table["Fit"] + "  vs  " + table["Peer"], fontsize=9)
ax.set(xscale="log", xlim=(0.1, 400), xlabel="Times faster than the peer")
ax.xaxis.set_major_formatter("{x:g}")
ax.spines[["top", "right"]].set_visible(False)
