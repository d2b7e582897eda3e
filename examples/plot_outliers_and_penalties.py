"""
Outliers, and choosing the penalty
==================================

Squared error turns each outlier into a segment. The biweight does not. The penalty path then shows
how firm the number of changes is, and ``summary`` how firm their positions are.
"""

import matplotlib.pyplot as plt
import pandas as pd

from skcpd import PELT, CROPSSearchCV, RobustFPOP
from skcpd.datasets import make_piecewise
from skcpd.plotting import ScreeDisplay

truth = make_piecewise(
    1500, 5, step=(1.5, 4), outlier_fraction=0.01, outlier_size=100, random_state=3
)
readings = pd.Series(
    truth.data, pd.date_range("2024-05-01", periods=1500, freq="h"), name="pressure"
)

_, axes = plt.subplots(2, sharex=True, figsize=(9, 5.5), layout="constrained")
for ax, model in zip(axes, [PELT(), RobustFPOP()]):
    model.fit(readings).plot(ax=ax)
    ax.set_title(f"{model!r}: {len(model.change_points_)} changes", loc="left")

# %%
# The five planted changes are at the elbow of the path.

search = CROPSSearchCV(RobustFPOP(), penalty_range=(7, 1500)).fit(readings)
ScreeDisplay.from_estimator(search)
print("Planted:", truth.change_points)
print(search.summary().round({"size": 2, "saving": 0}))
