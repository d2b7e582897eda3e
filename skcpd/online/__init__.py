"""Detectors for a live stream. None looks ahead, but ChangePosterior shares their models."""

from skcpd.online._auto_monitor import AutoMonitor
from skcpd.online._bocpd import BOCPD
from skcpd.online._change_point_chart import ChangePointChart
from skcpd.online._change_posterior import ChangePosterior as ChangePosterior
from skcpd.online._charts import CUSUMChart, EWMAChart, OmnibusEWMA, ShewhartChart
from skcpd.online._focus import FOCuS
from skcpd.online._run_length_study import RunLength, average_run_length, calibrate
from skcpd.online._stream import OnlineDetector

__all__ = [
    "BOCPD",
    "AutoMonitor",
    "CUSUMChart",
    "ChangePointChart",
    "EWMAChart",
    "FOCuS",
    "OmnibusEWMA",
    "OnlineDetector",
    "RunLength",
    "ShewhartChart",
    "average_run_length",
    "calibrate",
]
