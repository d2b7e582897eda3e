"""Carrying the search of a drifting level forward over appended rows.

The noise links a segment to the one before it. But given the final changes, all that the earlier
rows say of the later ones is one parabola in the noise, from which the search goes on.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from skcpd._numerics.conventions import WIDE_WINDOW
from skcpd._typing import FloatArray, IntArray
from skcpd.base import Fit, SeriesData, later_noise
from skcpd.offline._drift.model import DriftModel, ExtendedDrift


def search_on(
    model: DriftModel,
    earlier: Fit,
    data: SeriesData,
    n_open: int,
    penalty: FloatArray,
    follows_noise: bool,
    n_jobs: int | None,
) -> ExtendedDrift:
    """The optimum of a longer series. The rows that had settled keep their outliers and charges."""
    known = _as_extended(model, earlier)
    ratio, is_outlier = known.noise_ratio, np.zeros(len(data), dtype=bool)
    if ratio is not None:
        later, n_open = later_noise(data.values, known.n_settled, n_open)
        later = np.fmax(later[:, 0] / model.sd_of_difference(1), 1)
        ratio = np.append(ratio[: known.n_settled], later)
    n_settled = len(data) - n_open
    if known.window:
        first = max(known.n_settled - known.window, 0)
        unit = known.unit * (1 if ratio is None else ratio[first:])
        is_outlier[first:] = model.far_from_median(data.values[first:, 0], known.window, unit)
        is_outlier[: known.n_settled] = known.is_outlier[: known.n_settled]
        n_settled -= known.window // 2
    n_settled = max(n_settled, known.n_settled)
    charges = np.broadcast_to(penalty, len(data))
    if ratio is not None and follows_noise:
        # The training rows took the largest noise around them, which later ones already have.
        widened = ndimage.maximum_filter1d(ratio[: known.n_trained], WIDE_WINDOW)
        charges = charges * np.append(widened, ratio[known.n_trained :]) ** 2

    rows = np.flatnonzero(~is_outlier)
    inliers, own_charges = data.take(rows), charges[rows]
    y = model.standardize(inliers)

    def continued(changes: IntArray, final: int, stop: int) -> tuple[IntArray, int]:
        changes, positions = changes[changes <= final], inliers.positions()
        state = model.smooth(y[: final + 1], positions[: final + 1], changes)
        start = float(state.curvature[-1]), float(state.vertex[-1])
        tail = slice(final, stop)
        found, certain = model.best_changes(y, positions, own_charges, n_jobs, tail, start)
        return np.append(changes, found), certain

    changes = rows.searchsorted(known.change_points)
    final, stop = int(rows.searchsorted(known.final_row)), int(rows.searchsorted(n_settled))
    if stop > final:
        changes, final = continued(changes, final, stop)
    if stop < len(rows):
        changes = continued(changes, final, len(rows))[0]
    result = model.among_outliers(data, rows, model.fitted_at(inliers, y, changes))
    surcharge = float((charges - penalty)[result.change_points].sum())
    return replace(
        known,
        **{name: getattr(result, name) for name in ("change_points", "levels", "signal")},
        cost=(result.cost or 0) + surcharge,
        final_row=int(rows[final]),
        is_outlier=is_outlier,
        noise_ratio=ratio,
        n_settled=n_settled,
    )


def _as_extended(model: DriftModel, fit: Fit) -> ExtendedDrift:
    """The result with what its search has learned of the outliers and the noise."""
    if isinstance(fit.result, ExtendedDrift):
        return fit.result
    window, unit = model.outlier_rule(fit.data)
    return ExtendedDrift(
        **vars(fit.result),
        is_outlier=model.find_outliers(fit.data),
        noise_ratio=model.noise_ratio(fit.data),
        window=window,
        unit=unit,
        n_trained=len(fit.data),
        n_settled=len(fit.data),
    )
