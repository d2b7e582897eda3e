"""Stored estimators that are not detectors, and what a user would do with each next.

`workflows` uses only names of the first release, so that any release can store them.
"""

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.forecasting.naive import NaiveForecaster

from skcpd import BOCPD, PELT, RobustFPOP
from skcpd.datasets import make_piecewise
from skcpd.patterns import MotifFinder
from skcpd.regimes import RegimeClustering
from skcpd.sktime import ChangePointFeatures, OutlierCleaner, RegimeForecaster, SktimeDetector


def workflows():
    """Each fitted estimator, with the rows that follow those it has seen."""
    values = make_piecewise(160, change_points=[40, 78, 120], step=6, random_state=0).data + 50
    values[[20, 100]] += 40
    series = pd.Series(values, pd.date_range("2024", periods=160), name="flow")
    past, later = series[:95], series[95:]
    for estimator in [
        SktimeDetector(RobustFPOP()),
        SktimeDetector(BOCPD()),
        SktimeDetector(make_pipeline(StandardScaler(), PELT("l1"))),
        ChangePointFeatures(RobustFPOP(penalty=15, scale=1)),
        ChangePointFeatures(BOCPD(decision="tail")),
        OutlierCleaner(),
        RegimeForecaster(RobustFPOP(), NaiveForecaster("mean")),
        RegimeForecaster(RobustFPOP(), NaiveForecaster("mean"), strategy="remove_shifts"),
        RegimeForecaster(RobustFPOP(), NaiveForecaster("mean"), strategy="auto"),
        MotifFinder(10),
        RegimeClustering(n_clusters=2),
    ]:
        yield estimator.fit(past), later


def observe_workflow(estimator, later):
    if isinstance(estimator, SktimeDetector):
        first = estimator.predict(later)["ilocs"].to_numpy()
        estimator.update(later)
        return [first, estimator.predict(later)["ilocs"].to_numpy()]
    if isinstance(estimator, RegimeForecaster):
        return [
            estimator.predict([1, 2]).to_numpy(),
            estimator.update(later[:5], update_params=False).predict([1]).to_numpy(),
            estimator.update(later[5:]).predict([1]).to_numpy(),
        ]
    if isinstance(estimator, (ChangePointFeatures, OutlierCleaner)):
        return [
            estimator.transform(later).to_numpy(),
            estimator.update(later[:30]).transform(later[30:]).to_numpy(),
        ]
    if isinstance(estimator, MotifFinder):
        tables = [estimator.motifs_, estimator.discords_]
        return [each.select_dtypes(np.number).to_numpy() for each in tables]
    if isinstance(estimator, RegimeClustering):
        can_predict = hasattr(estimator, "n_features_in_")  # from format 3 on
        return [estimator.labels_, *([estimator.predict(later)] if can_predict else [])]
    return None
