"""Appending rows to a fitted detector."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcpd._input import (
    Matrix,
    SeriesData,
    as_float_matrix,
    check_columns,
    is_per_row,
    joined,
    new_rows,
    read_chunk,
    warn_if_rows_are_lost,
    with_weights,
)
from skcpd._typing import IntArray
from skcpd._utils.validation import PROBABILITY, check_arguments
from skcpd._utils.warning import warn_user
from skcpd.base._carrying import Carried
from skcpd.base._detector import BaseDetector
from skcpd.base._fit import Fit
from skcpd.base._fitter import fit_of
from skcpd.base._reading import read_input
from skcpd.base._suitability import NoiseWatch
from skcpd.base._summary import summary_table
from skcpd.exceptions import MisfitWarning

# These functions are methods of the detectors that have `update`.
# ruff: noqa: SLF001

Detector = TypeVar("Detector", bound=BaseDetector)
OF_EVERY_ROW = ("labels_", "signal_", "segments_", "outliers_", "objective_")


class Pending(NamedTuple):
    """Appended rows that are searched, but not yet joined to the record of the fit."""

    carried: Carried
    n_head_samples: int
    positions: IntArray  # of the changes, in the input


def update(
    self: Detector, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
) -> Detector:
    """Append rows to the fitted series, and segment the whole with the learned settings.

    An exact search goes on from where its changes are final: see :doc:`/watching`. It warns if
    the new rows no longer suit the settings. If it fails, the detector is left as it was.

    Parameters
    ----------
    X : array-like of shape (n_samples,) or (n_samples, n_columns)
        The next rows. By their index, rows that were sent before are skipped, and late or
        altered ones are refused.
    y : ignored
        Accepted for symmetry with ``fit``.
    sample_weight : array-like of shape (n_samples,), optional
        The weights of those rows, if the detector was fitted with weights.

    Returns
    -------
    self
    """
    check_is_fitted(self)
    # The record may lack pending rows, but its settings hold.
    record = self._fit_record or self._fitted()
    tail = record.data if self._pending is None else self._pending.carried.tail
    chunk = _read_appended(self, with_weights(X, sample_weight), tail, record)
    if not chunk.n_samples:
        return self
    watch = self._noise_watch or NoiseWatch.of(record.core.data)
    if _needs_only_the_tail(self, record):
        chunk = self._read(chunk, reset=False)
        state, seen = _state_after(self, record, chunk), chunk
    else:
        whole = self._read(joined([replace(tail, row_scale=None), chunk]), reset=False)
        fitter = self._make_fitter(whole)
        fit = fitter.carry(record, whole, 0)
        state = vars(fitter.reporting(fit))
        seen = replace(fit.core.data, values=fit.core.data.values[len(record.core.data) :])
    watch, core = watch.after(seen.values), record.core
    size_is_fixed = core.data.row_scale is None and core.model._fixes_noise_size()
    if len(seen) and (message := watch.complaint(seen.column_names, size_is_fixed)):
        warn_user(message, MisfitWarning)  # which a user's filter may turn into an error
    self.__dict__ = state | {"_noise_watch": watch, "_label_runs": None}
    return self


def _needs_only_the_tail(detector: BaseDetector, fit: Fit) -> bool:
    """Whether the rows before the last final change have no say in the rest."""
    data = fit.data
    is_plain = data.row_scale is None and data.weights is None and data.penalty is None
    return is_plain and not fit.parts and detector._carries_search()


def _read_appended(detector: BaseDetector, X: Any, tail: SeriesData, record: Fit) -> SeriesData:
    """The rows that are new. Unlike a series, they may be few or all missing."""
    traits, matrix = detector._traits(), as_float_matrix(X)
    if traits.given_scale is not None and is_per_row(traits.given_scale, record.data):
        raise ValueError("scale has an entry for each row of the fit, and none for new rows.")
    if (matrix.weights is None) != (tail.weights is None):
        raise ValueError("update takes sample_weight if, and only if, fit was given it.")
    if len(matrix.values):
        check_columns(detector, matrix)
    matrix = new_rows(
        matrix,
        tail,
        (lambda: tail) if detector._pending is None else detector._pending.carried.data,
    )
    is_missing = np.isnan(matrix.values[:, : tail.n_columns])
    if is_missing.all():
        empty = Matrix(
            np.full((len(is_missing), tail.n_columns), np.nan), matrix.index, None, False, False
        )
        return read_chunk(empty, None)
    chunk = read_input(detector, replace(traits, missing_cells=True), matrix, reset=False)
    if not traits.missing_cells:
        warn_if_rows_are_lost(matrix.values, chunk.complete_rows())
    return replace(chunk, names=tail.names, is_flat=tail.is_flat)


def _state_after(detector: Any, record: Fit, chunk: SeriesData) -> dict[str, Any]:
    """The attributes once a chunk is searched. None takes a pass over the earlier rows."""
    if detector._pending is None:
        carried = detector._carried(record, record.data)
        offset = record.data.n_samples - carried.tail.n_samples
        positions = record.data.positions(carried.change_points)
    else:
        carried, offset, positions = detector._pending
    tail, start = joined([carried.tail, chunk]), carried.n_head
    n_final = carried.change_points.searchsorted(start, "right")
    carried = detector._search_on(replace(carried, tail=tail), 0)
    later = tail.positions(carried.change_points[n_final:] - start)
    positions = np.append(positions[:n_final], offset + later)
    times = positions.copy()
    if tail.index is not None:
        times = detector.change_times_[:n_final].append(tail.index[later])
    pending = Pending(carried, offset + tail.n_samples - carried.tail.n_samples, positions)
    kept = {name: value for name, value in vars(detector).items() if name not in OF_EVERY_ROW}
    return kept | {
        "_pending": pending,
        "change_points_": positions.copy(),
        "change_times_": times,
    }


def summary_with_finality(
    self: BaseDetector, alpha: float = 0.05, *, X: ArrayLike | None = None
) -> pd.DataFrame:
    """One row per change: how large it is, :doc:`how sure </certainty>`, and whether final.

    Parameters
    ----------
    alpha : float, default=0.05
        One minus the confidence level of the intervals.
    X : array-like, optional
        A series to segment with the learned settings. By default the one from ``fit``, with
        the rows from ``update``.

    Returns
    -------
    DataFrame
        That of :meth:`BaseDetector.summary <skcpd.base.BaseDetector.summary>`, and
        ``is_final``: whether no ``update`` can move or remove the change.
    """
    check_arguments("summary", alpha=(alpha, PROBABILITY))
    return table_with_finality(self, fit_of(self, X), alpha)


summary_with_finality.__name__ = "summary"  # a bound method is pickled by its name


def table_with_finality(detector: BaseDetector, fit: Fit, alpha: float) -> pd.DataFrame:
    table = summary_table(fit, alpha)
    return table.assign(is_final=table["position"].isin(detector._make_fitter(fit.data).final(fit)))
