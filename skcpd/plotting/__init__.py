"""Pictures of results. They need matplotlib, from the ``plot`` extra."""

from skcpd.plotting._axes import make_axes as make_axes
from skcpd.plotting._change_test import ChangeTestDisplay
from skcpd.plotting._dendrogram import DendrogramDisplay
from skcpd.plotting._drift import DriftModelDisplay
from skcpd.plotting._history import HistoryDisplay
from skcpd.plotting._monitoring import ChartDisplay, RunLengthDisplay
from skcpd.plotting._motifs import MotifDisplay
from skcpd.plotting._profile import PosteriorDisplay, ProfileDisplay
from skcpd.plotting._ranking import RankingDisplay
from skcpd.plotting._regimes import RegimeDisplay
from skcpd.plotting._regression import RegressionDisplay
from skcpd.plotting._residuals import ResidualDisplay
from skcpd.plotting._running_time import RunningTimeDisplay
from skcpd.plotting._scree import ScreeDisplay
from skcpd.plotting._seasonal import SeasonalDisplay
from skcpd.plotting._segmentation import SegmentationDisplay
from skcpd.plotting._trace import TraceDisplay
from skcpd.plotting._tuning import TuningDisplay

__all__ = [
    "ChangeTestDisplay",
    "ChartDisplay",
    "DendrogramDisplay",
    "DriftModelDisplay",
    "HistoryDisplay",
    "MotifDisplay",
    "PosteriorDisplay",
    "ProfileDisplay",
    "RankingDisplay",
    "RegimeDisplay",
    "RegressionDisplay",
    "ResidualDisplay",
    "RunLengthDisplay",
    "RunningTimeDisplay",
    "ScreeDisplay",
    "SeasonalDisplay",
    "SegmentationDisplay",
    "TraceDisplay",
    "TuningDisplay",
]
