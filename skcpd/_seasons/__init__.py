"""The clock, the cycles and the period finder, which detectors, monitors and checks all share."""

from skcpd._seasons.clock import CALENDAR, SHORTEST_MONTH, Clock, Period, read_periods, zone_of
from skcpd._seasons.cycle import Cycle, Phases, moving_average, robust_scale
from skcpd._seasons.periods import FEWEST_CYCLES, MOST_PERIODS, better_reading, find_periods

__all__ = [
    "CALENDAR",
    "FEWEST_CYCLES",
    "MOST_PERIODS",
    "SHORTEST_MONTH",
    "Clock",
    "Cycle",
    "Period",
    "Phases",
    "better_reading",
    "find_periods",
    "moving_average",
    "read_periods",
    "robust_scale",
    "zone_of",
]
