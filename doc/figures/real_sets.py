"""The covering of each call on each labelled set."""

import matplotlib.pyplot as plt
import pandas as pd

table = pd.read_csv("real_sets.csv", index_col=0).sort_values("AutoDetector()")
STYLES = {"No change": "k|", "Peer": "C1s", "Default": "C2^", "AutoDetector()": "C0o"}
figure, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
for name, style in STYLES.items():
    ax.plot(table[name], table.index, style, label=name, markersize=8, alpha=0.8)
ax.set(xlim=(0, 1), xlabel="Mean covering of the marked changes (1 is best)")
ax.grid(axis="y", color="0.9")
ax.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside upper center", ncols=len(STYLES), frameon=False)
