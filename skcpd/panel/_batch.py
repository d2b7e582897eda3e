"""Many series in one search, where the detector has nothing to learn from them.

The series are put end to end, and a change between two of them is free. The optimum of the whole is
then that of each, and the cost of a Python call is shared by all.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skcpd._input import Matrix, SeriesData, as_float_matrix, warn_if_unordered
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.warning import held_warnings
from skcpd.base import Segmentation
from skcpd.offline import RobustFPOP
from skcpd.panel._layouts import Columns, Panel

_LONGEST = 5000  # rows; a longer series pays for its own call
_WIDEST_RANGE = 1e6  # in scales; beyond it, one series would cost the next its precision


def segment_together(
    detector: BaseEstimator, panel: Panel
) -> tuple[dict[str, Any], IntArray] | None:
    """The columns of all segments, and how many each series has; None if each needs a fit."""
    if type(detector) is not RobustFPOP or detector.loss not in ("l2", "biweight"):
        return None
    penalty, scale = detector.penalty, detector.scale
    if not (isinstance(penalty, Real) and isinstance(scale, Real) and 0 < float(penalty) < np.inf):
        return None
    if (joined := _end_to_end(panel.series)) is None:
        return None
    values, lengths = joined
    starts = lengths.cumsum() - lengths
    # A missing or infinite value fails this test too.
    with np.errstate(all="ignore"):
        ranges = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
    if not (ranges < _WIDEST_RANGE * float(scale)).all():
        return None
    origins, charges = values[starts], np.array([float(penalty)])
    if detector.loss == "l2":
        # A jump that no segment can afford parts them too, and the search is faster at one penalty.
        jump = 2 * ranges.max() + float(scale) * np.sqrt(8 * float(penalty))
        origins = origins + jump * (np.arange(len(starts)) % 2)[:, None]
    else:
        charges = charges.repeat(len(values))
        charges[starts] = 0
    shifts = origins.repeat(lengths, axis=0)
    centred = SeriesData(np.subtract(values, shifts, out=shifts), len(values))
    problem = detector.prepare(centred, validate=False)
    found = problem.search(centred, problem.scale, charges)

    firsts = np.union1d(starts, found.change_points)
    owners = starts.searchsorted(firsts, "right") - 1
    levels = found.levels[found.change_points.searchsorted(firsts, "right")] + origins[owners]
    table = Segmentation(firsts[1:], levels).segment_columns(SeriesData(values, len(values)))
    return table | {end: table[end] - starts[owners] for end in ("start", "end")}, np.bincount(
        owners
    )


def _end_to_end(series: Sequence[Any]) -> tuple[FloatArray, IntArray] | None:
    """The values and lengths of short series, unless one needs times, a warning or an error."""
    columns, checked = [], None
    with held_warnings() as held:
        for one in series[:1] if isinstance(series, Columns) else series:
            is_array = isinstance(one, np.ndarray) and one.dtype == np.float64 and one.ndim == 1
            if not is_array and not isinstance(one, Matrix):
                return None
            matrix = as_float_matrix(one)
            if matrix.values.shape[1] != 1 or not 0 < len(matrix.values) <= _LONGEST:
                return None
            if matrix.index is not None and matrix.index is not checked:
                if matrix.index.nlevels > 1 or matrix.index.hasnans:
                    return None
                warn_if_unordered(checked := matrix.index)
            columns.append(matrix.values)
    if held or not columns:
        return None
    if isinstance(series, Columns):  # the first has stood for all
        return series.table.T.reshape(-1, 1), np.full(len(series), len(series.table))
    return np.concatenate(columns), np.array([len(each) for each in columns])
