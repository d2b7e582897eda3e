"""The changes of one fitted detector, in the same columns whatever its model."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.preprocessing import FunctionTransformer

from skcpd._input import TIME_INDEXES, time_index
from skcpd._numerics.segments import named_columns
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.composition import decompose
from skcpd._utils.warning import warn_user
from skcpd.base import BaseDetector, Fit, fit_of

_KIND_NAMES = {"jump": "level", "kink": "slope", "size": "spread"}
_MEASURED_BY = ("slope", "spread", "roughness")  # the kinds whose size is no step in level


def times_of(index: pd.Index | None, n_samples: int) -> pd.Index:
    """The times of a series in a form that every file format takes, or else its positions."""
    index = time_index(index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    is_ordered = isinstance(index, TIME_INDEXES) or (
        index is not None and index.dtype.kind in "iuf"
    )
    return index if is_ordered and index.is_monotonic_increasing else pd.RangeIndex(n_samples)


def on_one_axis(times: Any) -> FloatArray:
    """Times as seconds, and numbers as they are."""
    times = pd.Index(times)
    if isinstance(times, pd.DatetimeIndex):
        times = times - pd.Timestamp(0, tz=times.tz and "UTC")
    return np.asarray(times.total_seconds() if times.dtype.kind == "m" else times, dtype=np.float64)


def describe(fitted: BaseEstimator, alpha: float) -> dict[str, Any]:
    """A row for the series' end, whose position is -1, and then one for each change."""
    parts = decompose(fitted)
    if not isinstance(parts.detector, BaseDetector):
        raise TypeError(f"{type(parts.detector).__name__} has no summary of its changes.")
    fit = fit_of(parts.detector)
    times = times_of(fit.data.index, fit.data.n_samples)
    first, last = on_one_axis(times[[0, -1]])
    at = dict.fromkeys(["position", "lower", "upper"], np.array([-1]))
    columns: dict[str, Any] = {}
    if len(fit.result.change_points):
        table = parts.detector.summary(alpha)
        at = {name: np.append(-1, table[name]) for name in at}
        columns = _sizes(fit, table, list(parts.transformers.values()))
        columns |= {"pvalue": table["pvalue"].to_numpy(), "is_final": table.get("is_final", False)}
    count = len(at["position"])
    return {
        "position": at["position"],
        "time": times[at["position"]],
        "lower_time": times[at["lower"]],
        "upper_time": times[at["upper"]],
        "first": np.full(count, first),
        "step": np.full(count, (last - first) / max(len(times) - 1, 1)),
    } | {
        name: np.resize(np.asarray(column), count - 1)[np.r_[0, : count - 1]]
        for name, column in columns.items()
    }


def _sizes(fit: Fit, table: pd.DataFrame, transformers: list[BaseEstimator]) -> dict[str, Any]:
    """The kind and the size of each change, in the column where it is largest beside the noise."""
    result, names = fit.result, fit.data.column_names
    width, each = result.levels.shape[1], np.arange(len(table))
    segments = result.segment_columns(fit.data, with_times=False)

    def matrix(source: Any, name: str) -> FloatArray | None:
        keys = named_columns(name, np.empty((0, width)), names[:width])
        return np.column_stack([source[key] for key in keys]) if set(keys) <= set(source) else None

    steps, spreads = result.steps(), matrix(segments, "spread")
    assert spreads is not None
    levels = np.nan_to_num(fit.values_before_changes())
    noise = np.hypot(spreads[1:], spreads[:-1]).clip(np.finfo(float).tiny)
    with np.errstate(all="ignore"):
        effects = {"level": np.nan_to_num(np.abs(steps) / noise)}
        measures = {
            kind: found for kind in _MEASURED_BY if (found := matrix(segments, kind)) is not None
        }
        for kind, values in measures.items():
            reach = _reach(fit) / noise if kind == "slope" else 1
            change = np.diff(values if kind == "slope" else np.log(values), axis=0)
            effects[kind] = np.nan_to_num(np.abs(change) * reach)
    kinds = _kinds(fit, table, effects)

    before, ends = levels.copy(), [matrix(table, f"size_{end}") for end in ("lower", "upper")]
    sizes, column = np.array([steps, *ends]), effects["level"].argmax(axis=1)
    is_level = np.ones(len(table), dtype=bool)
    for kind, values in measures.items():
        own = kinds == kind
        is_level &= ~own
        before[own], column[own] = values[:-1][own], effects[kind].argmax(axis=1)[own]
        sizes[0, own], sizes[1:, own] = np.diff(values, axis=0)[own], np.nan
        if kind == "slope" and "slope_change_lower" in table:
            for k, end in enumerate(["lower", "upper"], 1):
                sizes[k, own, 0] = table[f"slope_change_{end}"].to_numpy()[own]

    def in_units(values: FloatArray) -> FloatArray:
        """A spread or a slope is a distance from the level."""
        origin = np.where(is_level[:, None], 0, levels)
        found = _unscaled(origin + values, transformers)
        return (found - np.where(is_level[:, None], 0, _unscaled(levels, transformers)))[
            each, column
        ]

    if any(
        isinstance(step, FunctionTransformer) and step.func and not step.inverse_func
        for step in transformers
    ):
        warn_user(
            "Sizes are not in the data's units, as a FunctionTransformer has no inverse_func."
        )
    if transformers:
        size, *limits = (in_units(before + each_size) - in_units(before) for each_size in sizes)
        start, (lower, upper) = in_units(before), np.sort(limits, axis=0)
    else:
        start, (size, lower, upper) = before[each, column], sizes[:, each, column]
    return {
        "kind": kinds,
        "column": np.array(names, dtype=object)[column] if width > 1 else np.full(len(table), ""),
        "before": start,
        "size": size,
        "size_lower": lower,
        "size_upper": upper,
    }


def _reach(fit: Fit) -> FloatArray:
    """Half the time of the shorter segment beside each change."""
    times = fit.data.times()
    durations = np.diff(times[fit.result.bounds(len(times)).clip(max=len(times) - 1)])
    return np.minimum(durations[1:], durations[:-1])[:, None] / 2


def _kinds(fit: Fit, table: pd.DataFrame, effects: dict[str, FloatArray]) -> np.ndarray:
    """The detector's own words, or else the largest of the effects that its model tests."""
    core = fit.core
    tested = set(core.model.tested_kinds(core.result))
    if "roughness" in effects:
        tested = {"roughness"}
    elif "slope" in tested:
        tested.add("level")
    candidates = [kind for kind in effects if kind in tested]
    kinds = np.full(len(table), core.model._change_name(), dtype=object)  # noqa: SLF001
    if candidates:
        strongest: IntArray = np.argmax([effects[kind].max(axis=1) for kind in candidates], axis=0)
        kinds = np.array(candidates, dtype=object)[strongest]
    for k, own in enumerate(table.get("kind", ())):
        if isinstance(own, str) and own and (own != "level" or "strength" in table):
            kinds[k] = _KIND_NAMES.get(own, own)
    return kinds


def _unscaled(values: FloatArray, transformers: list[BaseEstimator]) -> FloatArray:
    """Undo the steps of a pipeline that can be undone and keep the columns."""
    is_missing, values = np.isnan(values), np.nan_to_num(values)
    for step in reversed(transformers):
        if hasattr(step, "inverse_transform"):
            with suppress(ValueError):  # an imputer has that method, but cannot use it
                undone = np.asarray(step.inverse_transform(values), dtype=np.float64)
                values = undone if undone.shape == values.shape else values
    return np.where(is_missing, np.nan, values)
