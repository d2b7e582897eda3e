"""Several readings of one series, one above the other."""

from collections.abc import Sequence

import numpy as np

from skcpd._typing import Canvas
from skcpd.base import BaseDetector, fit_of
from skcpd.compose._choice.wording import counted
from skcpd.plotting import SegmentationDisplay, make_axes

_HEIGHT = 2.0  # inches for each


def draw_readings(readings: Sequence[BaseDetector], ax: Canvas) -> list[SegmentationDisplay]:
    """Each panel has all the changes of its reading, on the column that moves at most of them."""
    displays = []
    for k, (reading, axis) in enumerate(zip(readings, make_axes(ax, len(readings), _HEIGHT))):
        parts = fit_of(reading).drawing()
        moved, names, outliers = parts.pop("moved"), parts["names"], parts["outliers"]
        j = 0 if moved is None else int(moved.sum(axis=0).argmax())
        parts |= {name: parts[name][:, [j]] for name in ("data", "signal")}
        parts["names"] = names and [names[j]]
        parts["outliers"] = outliers[:, j] if np.ndim(outliers) == 2 else outliers
        displays.append(SegmentationDisplay(**parts).plot(axis))
        title = f"{reading.model_.capitalize()}: {counted(len(reading.change_points_), 'change')}"
        axis.set_title(title if k else f"{title} (chosen)", loc="left")
        if k and (legend := axis.get_legend()):
            legend.remove()
        if k < len(readings) - 1:
            axis.set_xlabel("")
    return displays
