"""What kind each change is: a step in level, or a change in slope, spread or correlation."""

import numpy as np
import pandas as pd

from skcpd._input import SeriesData
from skcpd._numerics.segments import named_columns
from skcpd._typing import FloatArray
from skcpd.base import Fit, Segmentation
from skcpd.compose._choice.form import has_covariance, magnitudes
from skcpd.compose._choice.kinds import LEVELS, Kind
from skcpd.compose._choice.wording import from_to


def kinds_of_change(kind: Kind, summary: pd.DataFrame, fit: Fit) -> list[str]:
    """Name each change. One of the season alone has that name under every model."""
    own = summary["kind"] if "kind" in summary else [""] * len(summary)
    return [
        old if old == "season" else new
        for old, new in zip(own, _kinds_of_trend(kind, summary, fit))
    ]


def _kinds_of_trend(kind: Kind, summary: pd.DataFrame, fit: Fit) -> list[str]:
    """Where the model allows two names, the larger effect decides."""
    data, result = fit.data, fit.result
    if not len(summary) or not kind.may_step:
        return [kind.change] * len(summary)
    steps, other = effects(kind, data, result)
    is_step = (steps**2).sum(axis=1) > (other**2).sum(axis=1)
    if kind.fits_correlation and data.n_columns > 1:
        is_step &= [not correlation_change(kind, data, result, k) for k in range(len(summary))]
    if kind.fits_slope and "slope_before" in summary:
        is_step &= [is_paid_jump(row) for _, row in summary.iterrows()]
    return [LEVELS.change if each else kind.change for each in is_step]


def is_paid_jump(row: pd.Series) -> bool:
    """Whether a detector of lines has paid for a step at this row of its summary."""
    return "jump" in np.ravel(row.get("kind", ()))  # several columns give a list


def effects(kind: Kind, data: SeriesData, result: Segmentation) -> tuple[FloatArray, FloatArray]:
    """For each change and column, the step and the change in slope or spread, on one footing."""
    units = magnitudes(data.values)[1]
    units[units == 0] = 1
    spreads = spreads_of(data, result) / units + 1e-9
    around = np.hypot(spreads[1:], spreads[:-1])
    steps, other = result.steps() / units / around, np.diff(np.log(spreads), axis=0)
    if kind.fits_slope:
        lengths = np.diff(result.bounds(len(data)))
        reach = np.minimum(lengths[1:], lengths[:-1])[:, None] / 2
        other = np.diff(_slopes(data, result), axis=0) * reach / units / around
    return np.nan_to_num(steps), np.nan_to_num(other)


def spreads_of(data: SeriesData, result: Segmentation) -> FloatArray:
    """The spread of each segment and column, as ``segments_`` has it."""
    columns = result.segment_columns(data, with_times=False)
    return np.column_stack(
        [columns[name] for name in named_columns("spread", result.levels, data.column_names)]
    )


def correlation_change(kind: Kind, data: SeriesData, result: Segmentation, k: int) -> str:
    """Describe change k in a correlation, if on Fisher's scale that is its largest effect."""
    if not has_covariance(data):
        return ""
    centres, units = magnitudes(data.values)
    first, split, stop = result.bounds(len(data))[k : k + 3]
    z = pd.DataFrame((data.values[first:stop] - centres) / np.where(units > 0, units, 1))
    sides = np.nan_to_num([z[: split - first].corr(), z[split - first :].corr()])
    sizes = np.abs(np.diff(np.arctanh(sides.clip(-0.999, 0.999)), axis=0))[0]
    np.fill_diagonal(sizes, 0)
    if sizes.max() <= max(np.abs(each[k]).max() for each in effects(kind, data, result)):
        return ""
    i, j = sorted(np.unravel_index(sizes.argmax(), sizes.shape))
    names = data.column_names
    return f"the correlation of {names[i]!r} and {names[j]!r} {from_to(*sides[:, i, j].round(2))}"


def _slopes(data: SeriesData, result: Segmentation) -> FloatArray:
    """The slope of the fit per row, from end to end of each segment."""
    fitted, bounds = result.fitted_values(len(data)), result.bounds(len(data))
    first, last = bounds[:-1], bounds[1:] - 1
    spans = np.maximum(data.positions(last) - data.positions(first), 1)
    return (fitted[last] - fitted[first]) / spans[:, None]
