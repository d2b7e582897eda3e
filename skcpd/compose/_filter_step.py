"""What ChangeFilter does to a result: merge the innermost levels, then pick the changes."""

from dataclasses import dataclass, replace

import numpy as np

from skcpd._numerics.segments import segment_means
from skcpd._typing import BoolArray, IntArray
from skcpd.base import ColumnwiseSegmentation, Fit, Segmentation, Step
from skcpd.compose._step_merging import Bounds, merge_small_steps
from skcpd.compose._wrapped import WrappedSegmentation, values_before_changes, without_season


@dataclass(frozen=True, eq=False)
class FilterStep(Step):
    """Leaves the series as it is, and filters the result. ``sign`` is 0 for both directions."""

    bounds: Bounds
    sign: int

    def backward(self, inner: Fit) -> WrappedSegmentation:
        bounds = self.bounds._replace(step=self.bounds.step[: inner.result.levels.shape[1]])
        merged = _merged(inner, bounds)
        passes, steps = _meets_bounds(merged, bounds), merged.result.steps()
        if self.sign:
            passes &= self.sign * steps > 0
        is_kept, moved = np.asarray(passes.any(axis=1)), merged.moved_columns()
        shown = merged.result if is_kept.all() else _with_fewer_changes(merged, is_kept)
        return WrappedSegmentation(
            shown.change_points,
            shown.levels,
            None,
            shown.signal,
            shown.parameters,
            inner=merged.result,
            inner_data=inner.data,
            is_kept=is_kept,
            moved=None if moved is None else (passes & moved)[is_kept],
        )


def _merged(fit: Fit, bounds: Bounds) -> Fit:
    """Merge the constant levels inside any wrappers, and bring the result back through them."""
    if fit.inner and fit.step:
        inner = _merged(fit.inner, bounds._replace(wrappers=(fit.step, *bounds.wrappers)))
        if inner is fit.inner:
            return fit
        return replace(fit, result=fit.step.backward(inner), inner=inner)
    result = fit.result
    if fit.parts:
        parts = [
            _merged(part, bounds._replace(step=bounds.step[[j]])).result
            for j, part in enumerate(fit.parts)
        ]
        result = ColumnwiseSegmentation.join(fit.data, parts)
    elif result.signal is None:
        result = merge_small_steps(fit.data, result, bounds, fit.model.resists_outliers)
    return fit if result is fit.result else fit.with_result(result)


def _meets_bounds(fit: Fit, bounds: Bounds) -> BoolArray:
    """Whether each change meets the bounds in each column, as it may not if the fit varies."""
    result, n = fit.result, len(fit.data)
    passes = bounds.strengths(values_before_changes(result, n), result.steps()) >= 1
    if not fit.core.parts:
        return passes & _is_between_long_segments(result.bounds(n), bounds.length)[:, None]
    moved = fit.moved_columns()
    assert moved is not None
    for j, is_own in enumerate(moved.T):
        n_values = np.append(0, np.cumsum(~np.isnan(fit.data.values[:, j])))
        edges = n_values[np.concatenate([[0], result.change_points[is_own], [n]])]
        passes[is_own, j] &= _is_between_long_segments(edges, bounds.length)
    return passes & moved


def _is_between_long_segments(edges: IntArray, shortest: int) -> BoolArray:
    lengths = np.diff(edges)
    return np.minimum(lengths[1:], lengths[:-1]) >= shortest


def _with_fewer_changes(fit: Fit, is_kept: BoolArray) -> Segmentation:
    """Keep the fitted values and some of the changes. A level is then the mean of the fit."""
    changes, n = fit.result.change_points[is_kept], len(fit.data)
    levels = segment_means(without_season(fit.result, n), np.concatenate([[0], changes, [n]]))
    return Segmentation(changes, levels, None, fit.result.fitted_values(n))
