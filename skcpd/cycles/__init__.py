"""From a machine's event log to cycle times, their outliers and the share of the sensor."""

from skcpd.cycles._events import cycle_times
from skcpd.cycles._mcmc import DelayModelMCMC
from skcpd.cycles._mle import DelayCriterion, DelayModelMLE, compare_segmentations
from skcpd.cycles._outliers import classify_outliers
from skcpd.cycles._pace import split_cycles as split_cycles
from skcpd.cycles._repairs import find_stops as find_stops

__all__ = [
    "DelayCriterion",
    "DelayModelMCMC",
    "DelayModelMLE",
    "classify_outliers",
    "compare_segmentations",
    "cycle_times",
]
