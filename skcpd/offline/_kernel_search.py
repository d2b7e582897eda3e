"""The search under the kernel cost, by squared error on features that approximate the kernel."""

from dataclasses import replace

import numpy as np

from skcpd._typing import FloatArray
from skcpd._utils.progress import Progress
from skcpd._utils.warning import warn_user
from skcpd.base import Segmentation, SeriesData
from skcpd.costs import RBFCost
from skcpd.offline._shared_means import segment_shared_means

_MOST_REFINED_ROWS = 4000  # between a change's neighbours; their exact scan takes some 10 ms


def segment_by_features(
    cost: RBFCost,
    data: SeriesData,
    scale: FloatArray,
    penalty: FloatArray,
    min_length: int,
    n_jobs: int | None,
    progress: Progress | None,
) -> Segmentation | None:
    """The optimum of the approximate cost, or None if the cost is not approximated here."""
    kernel, exact, features = cost._kernels(data, scale)  # noqa: SLF001
    if features is None:
        return None
    if not features.is_accurate and cost.approximate == "auto":
        warn_user(
            "The series is long, so the kernel is approximated, and roughly: weak changes may be "
            "missed, and so may short ones. RBFCost(approximate=False) is exact, and "
            "approximate=True ends this warning."
        )
    values, ones = SeriesData(features.values, len(data)), np.ones(features.values.shape[1])
    if (found := segment_shared_means(values, ones, penalty, min_length, n_jobs, progress)) is None:
        return None
    bounds = found.bounds(len(data))
    # Accurate features leave the exact cost nothing to correct.
    for k in () if features.is_accurate else range(1, len(bounds) - 1):
        if bounds[k + 1] - bounds[k - 1] <= _MOST_REFINED_ROWS:
            bounds[k] = exact.best_split(bounds[k - 1], bounds[k + 1], min_length, penalty)[0]
    result = cost.segment_model(min_length).cost.segmentation(data, scale, kernel, bounds[1:-1])
    return replace(result, cost=(result.cost or 0) + float(features.residuals.sum()))
