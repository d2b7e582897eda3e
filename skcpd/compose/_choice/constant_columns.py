"""A constant column says nothing about changes, so the model is chosen without it."""

from dataclasses import replace

import numpy as np
from sklearn.base import clone

from skcpd._input import SeriesData, as_matrix
from skcpd._numerics.gaps import is_constant
from skcpd._typing import BoolArray
from skcpd.base import BaseDetector, fit_of
from skcpd.compose._choice.sensitivity import with_pinned_penalty

_PER_COLUMN = ("scale", "min_variance")  # the parameters of a candidate that may be lists


def varying_columns(data: SeriesData) -> BoolArray:
    """The columns to choose the model by: those that vary, or all of them if none does."""
    varies = ~is_constant(data.values)
    return varies if varies.any() else ~varies


def without_gaps_in_constants(data: SeriesData) -> SeriesData:
    """Give a constant column its value wherever another column has one, and nowhere else."""
    if not data.has_missing_cells or (varies := varying_columns(data)).all():
        return data
    values = np.where(varies, data.values, np.fmax.reduce(data.values, axis=0))
    is_missing = np.isnan(values[:, varies])
    is_kept = ~is_missing.all(axis=1)
    filled = replace(data, values=values, has_missing_cells=bool(is_missing[is_kept].any()))
    return filled if is_kept.all() else filled.take(np.flatnonzero(is_kept))


def only_columns(data: SeriesData, columns: BoolArray) -> SeriesData:
    if columns.all():
        return data
    names = data.names and tuple(name for name, is_in in zip(data.names, columns) if is_in)
    return replace(data, values=np.ascontiguousarray(data.values[:, columns]), names=names)


def widened(detector: BaseDetector, varies: BoolArray) -> BaseDetector:
    """An unfitted copy of a detector of the varying columns, which takes all the columns."""
    settings = {}
    for name, value in detector.get_params().items():
        if name.endswith(_PER_COLUMN) and isinstance(value, list):
            entries = iter(value)
            settings[name] = [next(entries) if is_in else 1.0 for is_in in varies]
    return clone(detector).set_params(**settings)


def refitted(fitted: BaseDetector, data: SeriesData, varies: BoolArray) -> BaseDetector:
    """Fit a detector of the varying columns to the whole series, with the same changes."""
    if varies.all():
        return fitted
    detector = widened(fitted, varies).fit(as_matrix(data))
    own, wide = fit_of(fitted).core, fit_of(detector).core
    if own.choice is None or wide.choice is None or wide.parts:
        return detector
    if wide.choice.penalty == own.choice.penalty and _agree(detector, fitted):
        return detector
    # An automatic penalty charges for the parameters of constant columns too.
    pinned = widened(with_pinned_penalty(fitted), varies).fit(as_matrix(data))
    return pinned if _agree(pinned, fitted) or not _agree(detector, fitted) else detector


def _agree(one: BaseDetector, other: BaseDetector) -> bool:
    return np.array_equal(one.change_points_, other.change_points_)
