"""What an alarm was about, from the samples up to it."""

import numpy as np

from skcpd._numerics.conventions import SIGNIFICANT_Z
from skcpd._typing import FloatArray, IntArray

Event = tuple[str, int, float, list[int]]  # the kind, the direction, the size and the columns
UNKNOWN_EVENT: Event = "", 0, np.nan, []
_MOST_ROWS = 1000  # on each side of a change


def alarm_events(
    values: FloatArray, starts: IntArray, stops: IntArray, baseline: tuple[float, float] | None
) -> list[Event]:
    """Compare the rows of each alarm with the baseline, or else with the segment before them."""
    events, bounds = [], np.unique([0, *starts])
    for start, stop in zip(starts, stops):
        first = bounds[max(bounds.searchsorted(start) - 1, 0)]
        before, after = (
            values[max(first, start - _MOST_ROWS) : start],
            values[start:stop][-_MOST_ROWS:],
        )
        if not len(after) or (baseline is None and not len(before)):
            events.append(UNKNOWN_EVENT)
            continue
        with np.errstate(all="ignore"):
            events.append(_event(after, *(baseline or (before.mean(axis=0), before.std(axis=0)))))
    return events


def _event(after: FloatArray, mean: FloatArray | float, scale: FloatArray | float) -> Event:
    """The kind is the one under which the rows gain the most normal likelihood."""
    steps = after.mean(axis=0) - mean
    ratios = after.std(axis=0, ddof=1) / scale if len(after) > 1 else np.ones_like(steps)
    of_level = np.nan_to_num(len(after) * (steps / scale) ** 2)
    of_spread = np.nan_to_num((len(after) - 1) * (ratios**2 - 1 - 2 * np.log(ratios)), posinf=0)
    is_level = of_level.max() >= of_spread.max()
    gains = of_level if is_level else of_spread
    order = np.argsort(-gains, kind="stable")
    columns = order[: max(np.count_nonzero(gains > SIGNIFICANT_Z**2), 1)].tolist()
    if is_level:
        return "level", 1 if steps[order[0]] > 0 else -1, float(steps[order[0]]), columns
    return "spread", 1 if ratios[order[0]] > 1 else -1, float(ratios[order[0]]), columns
