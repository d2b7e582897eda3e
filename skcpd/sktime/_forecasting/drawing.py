"""The history as a forecaster saw it."""

from typing import Any

import numpy as np
import pandas as pd

from skcpd._typing import Canvas
from skcpd.plotting._axes import (
    ALERT,
    CHANGE,
    DATA,
    FIT,
    TimeAxis,
    envelope,
    legend_above,
    make_axes,
    plain,
)
from skcpd.sktime._forecasting.breaks import EPISODE, SHIFT, SLOPE
from skcpd.sktime._forecasting.plan import Plan
from skcpd.sktime._forecasting.reading import as_floats


def draw_history(y: pd.Series, plan: Plan, ax: Canvas) -> Any:
    time, n = TimeAxis(y.index, ax), len(y)
    (ax,) = make_axes(ax)
    shown = plan.without_regressors or plan
    label = "as the forecaster got it" if shown is plan else "less the breaks"
    for line, color, name in [(y, DATA, "series"), (shown.history(y), FIT, label)]:
        rows = envelope(values := as_floats(line))
        ax.plot(time(rows + n - len(line)), values[rows], color=color, linewidth=1, label=name)
    span = {"ymin": 0, "ymax": 1, "transform": ax.get_xaxis_transform(), "color": CHANGE}
    for kind, style in [(SHIFT, "--"), (SLOPE, ":")]:
        if starts := [each.start for each in plan.breaks.of_kind(kind)]:
            ax.vlines(time(np.array(starts)), linestyle=style, linewidth=0.8, label=kind, **span)
    for each in plan.breaks.of_kind(EPISODE):
        ends = time(np.clip([each.start - 1, each.start + each.length], 0, n - 1))
        ax.axvspan(*ends, color=ALERT, alpha=0.15, linewidth=0, label=EPISODE)
    ax.set_ylabel("" if y.name is None else plain(y.name))
    ax.set_title(plan.strategy.replace("_", " ").capitalize(), loc="left")
    time.decorate(ax)
    legend_above(ax)
    return ax
