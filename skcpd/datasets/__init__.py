"""Real series, and generators that return the truth with the data."""

from skcpd.datasets._drifting import make_rwar, make_sinusoid
from skcpd.datasets._event_log import make_event_log
from skcpd.datasets._machine import make_cycle_times
from skcpd.datasets._piecewise import make_piecewise
from skcpd.datasets._plant import make_plant
from skcpd.datasets._real import (
    fetch_well_log,
    load_co2,
    load_nile,
    load_real_interest_rate,
    load_seat_belts,
)

__all__ = [
    "fetch_well_log",
    "load_co2",
    "load_nile",
    "load_real_interest_rate",
    "load_seat_belts",
    "make_cycle_times",
    "make_event_log",
    "make_piecewise",
    "make_plant",
    "make_rwar",
    "make_sinusoid",
]
