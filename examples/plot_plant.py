"""
What the operators changed
==========================

A plant logs noisy readings of its settings, and one output.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skcpd import RobustFPOP
from skcpd.datasets import make_plant
from skcpd.patterns import MotifFinder, OptiGrid, StepDiscretizer, frequent_sequences

plant = make_plant(20_000, random_state=0)
steps = StepDiscretizer().set_output(transform="pandas")
settings = steps.fit_transform(plant.readings, off=plant.off)
print(f"{len(steps.events_)} adjustments found; {len(plant.events)} and one ramp were made")

_, ax = plt.subplots(figsize=(9, 3), layout="constrained")
ax.plot(plant.readings["gas"].mask(plant.off), color="0.7", linewidth=0.5, label="reading")
ax.plot(settings["gas"], label="steps")
ax.plot(settings["gas"].mask(steps.step_like_[:, 1]), color="crimson", linewidth=3, label="ramp")
ax.set_ylabel("gas")
ax.legend()

# %%
# What came before a change in the output?

output = plant.output.mask(plant.off)
changes = RobustFPOP(penalty=500, scale=2).fit(output).change_times_
print("Planted:", plant.sequence)
print(frequent_sequences(steps.events_, changes, window="2h").head(4).round(3).to_string())

# %%
# Under which recipe was the output steadiest?

recipes = plant.readings.loc[~plant.off, ["bias", "solenoid"]]
clusters = OptiGrid().fit(recipes)
print(clusters.stability(recipes, output[~plant.off].diff() / np.sqrt(2)).round(2))

# %%
# A swell of the current is followed by a dip of the output 45 minutes later. To keep this quick,
# only the hours around the two planted swells are searched.

rows = np.add.outer(plant.motif_starts, np.arange(-60, 140)).ravel()
both = pd.concat([plant.current, output], axis=1).iloc[rows].reset_index(drop=True)
finder = MotifFinder(60, n_motifs=1, n_discords=0, smoothing=3, lags={"output": 45}).fit(both)
print(finder.motifs_[["start", "match", "distance"]])
finder.plot()
