"""Which changes of many series fall at about the same time, more than chance would have them."""

import numpy as np
from scipy import special

from skcpd._typing import FloatArray, IntArray


def shared_events(
    lower: FloatArray, upper: FloatArray, spans: FloatArray, series: IntArray, alpha: float
) -> IntArray:
    """For each change, the first of the changes that share its event, which may be itself.

    The intervals that overlap at one time are an event, unless as many would do so at any of the
    changes by chance. By chance, each falls anywhere in the span of its series.
    """
    events, left = np.arange(len(lower)), np.arange(len(lower))
    while len(left) > 1:
        starts, ends = np.sort(lower[left]), np.sort(upper[left])
        depths = starts.searchsorted(starts, "right") - ends.searchsorted(starts)
        time = starts[depths.argmax()]
        is_member = (lower[left] <= time) & (time <= upper[left])
        # A series counts once, by its first change in the table.
        members = left[is_member][np.unique(series[left[is_member]], return_index=True)[1]]
        expected = np.minimum((upper - lower)[left] / spans[left], 1).sum()
        if len(members) > 1:
            if len(left) * special.gammainc(len(members) - 1, expected) > alpha:
                break
            events[members] = members.min()
        elif depths.max() == 1:
            break
        left = np.setdiff1d(left, members)
    return events
