"""Stretches in which a noisy series holds one value, and which a detector took for changes."""

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import FEWEST_ROWS, LONGEST_SPIKE
from skcpd._numerics.repeats import stuck_stretches
from skcpd._typing import IntArray
from skcpd._utils.warning import warn_user
from skcpd.exceptions import MisfitWarning


def stuck_message(data: SeriesData, changes: IntArray) -> str | None:
    """Describe the longest stuck stretch that has a change at or in it, if there is one.

    ``changes`` are positions among the observed rows.
    """
    if not len(changes):
        return None
    for j, values in enumerate(data.values.T):
        if np.count_nonzero(values[1:] == values[:-1]) < FEWEST_ROWS - 1:
            continue
        rows = np.flatnonzero(~np.isnan(values))
        starts, stops = stuck_stretches(values[rows])
        firsts, lasts = rows[starts], rows[stops - 1]
        before = changes.searchsorted(firsts - LONGEST_SPIKE)
        has_change = changes.searchsorted(lasts + LONGEST_SPIKE, "right") > before
        if has_change.any():
            k = ((stops - starts) * has_change).argmax()
            first, last = data.positions()[[firsts[k], lasts[k]]]
            where = f" of {data.column_names[j]!r}" if data.n_columns > 1 else ""
            return (
                f"Rows {first} to {last}{where} all read {values[firsts[k]]:g}, although the "
                "series is noisy. A filled gap, a stuck sensor or a code for a missing value "
                "feigns changes, and may hide others. If that is the cause, set such rows to NaN."
            )
    return None


def warn_if_stuck(data: SeriesData, changes: IntArray) -> None:
    if message := stuck_message(data, changes):
        warn_user(message, MisfitWarning)
