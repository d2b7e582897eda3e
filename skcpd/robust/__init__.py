"""Estimates of scale, location and autocorrelation that resist outliers.

All take one column in any form that a detector accepts, and skip missing values.
"""

from skcpd.robust._autocorrelation import autocorrelation
from skcpd.robust._location import m_location, trimmed_mean
from skcpd.robust._noise import noise_scale
from skcpd.robust._scale import mad, qn, sn, tau_scale

__all__ = [
    "autocorrelation",
    "m_location",
    "mad",
    "noise_scale",
    "qn",
    "sn",
    "tau_scale",
    "trimmed_mean",
]
