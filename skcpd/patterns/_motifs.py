"""Repeated and unusual shapes, through stumpy's matrix profile."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcpd._input import as_float_matrix, read_series
from skcpd._typing import Canvas, FloatArray
from skcpd._utils.optional import require
from skcpd._utils.validation import Constraints, at_least, check_parameters, one_of
from skcpd.plotting import MotifDisplay

_MOST_VALUES = 500_000  # time grows with its square


class MotifFinder(BaseEstimator):
    """Finds the stretches that are most alike (motifs) and least like any other (discords).

    It needs the ``patterns`` extra, and takes up to 500,000 values, in quadratic time. A stretch
    with a missing value matches nothing.

    Parameters
    ----------
    length : int, default=50
        The rows in a stretch.
    n_motifs, n_discords : int, default=3
        How many of each to report. They do not overlap.
    smoothing : int, optional
        First average each column over this many rows.
    rolling : {"mean", "std"}, optional
        Then replace it by its mean or standard deviation over ``rolling_window`` rows.
    rolling_window : int, default=20
        For ``rolling``.
    lags : dict, optional
        For a column, by how many rows it follows the others.
    normalize : bool, default=True
        Whether to compare shapes only. Set it to False for flat, noisy signals, whose noise would
        be blown up; columns are then compared in units of their standard deviation.

    Attributes
    ----------
    motifs_ : DataFrame
        The positions ``start`` and ``match`` of each pair, their ``distance``, and their times.
    discords_ : DataFrame
        The same for each discord and its nearest neighbour.
    profile_ : ndarray of shape (n_samples - length + 1,)
        The distance from each stretch to its nearest neighbour, averaged over the columns.
    """

    _parameter_constraints: Constraints = {
        "length": [at_least(3)],
        "n_motifs": [at_least(0)],
        "n_discords": [at_least(0)],
        "smoothing": [at_least(1), None],
        "rolling": [one_of("mean", "std"), None],
        "rolling_window": [at_least(2)],
        "lags": [Mapping, None],
        "normalize": ["boolean"],
    }

    def __init__(
        self,
        length: int = 50,
        n_motifs: int = 3,
        n_discords: int = 3,
        smoothing: int | None = None,
        rolling: str | None = None,
        rolling_window: int = 20,
        lags: Mapping[Any, int] | None = None,
        normalize: bool = True,
    ) -> None:
        self.length = length
        self.n_motifs = n_motifs
        self.n_discords = n_discords
        self.smoothing = smoothing
        self.rolling = rolling
        self.rolling_window = rolling_window
        self.lags = lags
        self.normalize = normalize

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Find the motifs and discords of ``X``, one column or several."""
        check_parameters(self)
        matrix = as_float_matrix(X)
        read_series(matrix)
        if matrix.values.size > _MOST_VALUES or len(matrix.values) < 2 * self.length:
            raise ValueError(
                f"X needs at least twice length={self.length} rows and at most {_MOST_VALUES:,} "
                f"values; its shape is {matrix.values.shape}. Resample a long series first."
            )
        frame = self._prepare(pd.DataFrame(matrix.values, matrix.index, matrix.names))
        z = ((frame - frame.mean()) / frame.std().replace(0, 1)).to_numpy().T.copy()
        stumpy = require("stumpy", "patterns")
        if len(z) == 1:
            profile, neighbours = stumpy.stump(z[0], self.length, normalize=self.normalize).T[:2]
        else:
            profile, neighbours = (
                each[-1] for each in stumpy.mstump(z, self.length, normalize=self.normalize)
            )
        self.profile_, self._frame = profile.astype(np.float64), frame
        self.motifs_ = self._pick(self.profile_, neighbours, self.n_motifs, pairs=True)
        self.discords_ = self._pick(-self.profile_, neighbours, self.n_discords, pairs=False)
        return self

    def _prepare(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.smoothing:
            frame = frame.rolling(self.smoothing, center=True).mean()
        if self.rolling:
            frame = frame.rolling(self.rolling_window, center=True).agg(self.rolling)
        for name, lag in (self.lags or {}).items():
            if name not in frame or not isinstance(lag, (int, np.integer)):
                raise ValueError(
                    f"lags must map columns, of {list(frame)}, to whole numbers of rows."
                )
            frame[name] = frame[name].shift(-lag)
        return frame

    def _pick(self, ranking: FloatArray, neighbours: Any, count: int, pairs: bool) -> pd.DataFrame:
        taken = ~np.isfinite(ranking)
        chosen: list[list[Any]] = []
        for start in np.argsort(ranking, kind="stable"):
            ends = [start, int(neighbours[start])] if pairs else [start]
            if len(chosen) == count:
                break
            if not taken[ends].any() and (not pairs or abs(ends[0] - ends[1]) >= self.length):
                chosen.append(sorted(ends) if pairs else [start, int(neighbours[start])])
                chosen[-1].append(start)
                for end in ends:
                    taken[max(end - self.length + 1, 0) : end + self.length] = True
        starts, matches, found = np.array(chosen, dtype=np.int64).reshape(-1, 3).T
        index = self._frame.index.to_flat_index()
        table = {"start": starts, "match": matches, "distance": self.profile_[found]}
        return pd.DataFrame(table | {"start_time": index[starts], "match_time": index[matches]})

    def plot(self, ax: Canvas = None) -> MotifDisplay:
        """Draw the prepared columns and the profile, with the motifs and discords marked."""
        check_is_fitted(self)
        return MotifDisplay(
            data=self._frame,
            profile=self.profile_,
            motifs=self.motifs_[["start", "match"]].to_numpy(),
            discords=self.discords_["start"].to_numpy(),
        ).plot(ax)
