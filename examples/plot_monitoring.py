"""
Monitoring a stream
===================

Online detectors take samples as they come, and never look ahead.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skcpd import BOCPD, ChangePointChart, OmnibusEWMA
from skcpd.online import average_run_length, calibrate

rng = np.random.default_rng(1)
stream = rng.normal(np.repeat([5, 8, 8], 200), np.repeat([1, 1, 3], 200))

model = BOCPD()
for value in stream:
    model.partial_fit(value)
print("Changes", model.change_points_, "noticed at", model.alarms_)

_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(9, 5.5), layout="constrained")
model.plot(ax=top)
top.fill_between(range(600), *model.predictive_interval(), alpha=0.15)
model.plot_run_length(ax=bottom)

# %%
# A self-starting chart needs no baseline.

ChangePointChart("both").fit(stream).plot_chart()

# %%
# The variance chart against the omnibus EWMA, at the same rate of false alarms. The EWMA is told
# the in-control mean and variance, so it is quicker when the spread grows, but it cannot see the
# spread shrink. The change-point chart has only the 50 samples before the change to go by.

variance_chart = ChangePointChart("variance", alpha=0.005)
charts = {
    "variance chart": variance_chart,
    "omnibus EWMA": calibrate(OmnibusEWMA(), 200, random_state=0),
}
run_lengths = {
    name: {
        sd: average_run_length(
            chart, sd_ratio=sd, change_point=50, n_simulations=500, random_state=0
        ).mean
        for sd in [0.8, 1, 1.25, 1.6, 2, 3]
    }
    for name, chart in charts.items()
}
print(pd.DataFrame(run_lengths).rename_axis("sd after the change").round(1))
