"""The problem: one series, prepared once for one search."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
from sklearn.base import BaseEstimator

from skcpd._input import SeriesData
from skcpd._numerics.criteria import CRITERIA
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._model import SegmentModel
from skcpd.base._noise import NoiseModel
from skcpd.base._segmentation import Segmentation


@dataclass(frozen=True, eq=False)
class Problem:
    """A series with all that a detector has learned of it. Tools use this, not the detector.

    :meth:`BaseDetector.prepare` and :meth:`BaseDetector.get_problem` make one. It gives the same
    answers however often it is asked, and whatever becomes of the detector. The problem of a
    wrapper has the scale and the noise of the detector inside, so under :class:`~skcpd.LogScale`
    they are those of the logarithms.

    Attributes
    ----------
    data : SeriesData
        The series.
    model : SegmentModel
        What a segment is.
    scale : ndarray of shape (n_columns,)
        The scale that the search is given, which after ``prepare`` is that of a given penalty. Not
        every model uses one: see ``noise``.
    scale_is_given : bool
        Whether the user has set it.
    phi : float or ndarray of shape (n_columns,)
        The autocorrelation that the detector allows for.
    is_limited : bool or ndarray of shape (n_columns,)
        Whether the noise is more dependent than the detector can allow for in full.
    detector : detector
        A copy with the learned settings. After ``prepare``, it gains its penalty with the first
        call of ``segmentation``. The problem does not read it.
    segmentation : callable
        Takes no argument, and returns the detector's own :class:`Segmentation`.
    misfit : callable
        Takes that, and returns what a :class:`~skcpd.exceptions.MisfitWarning` would say, or None.
    """

    data: SeriesData
    model: SegmentModel
    scale: FloatArray
    scale_is_given: bool
    phi: float | FloatArray
    is_limited: bool | BoolArray
    detector: BaseEstimator
    segmentation: Callable[[], Segmentation]
    misfit: Callable[[Segmentation], str | None]

    @property
    def noise(self) -> NoiseModel:
        """The noise as the detector sees it."""
        return assumed_noise(self.data, self.model, self.scale, self.scale_is_given, self.phi)


def assumed_noise(
    data: SeriesData,
    model: SegmentModel,
    scale: FloatArray,
    scale_is_given: bool,
    phi: float | FloatArray,
) -> NoiseModel:
    """The noise that a search with these settings assumes. A given scale is believed."""
    scale = scale if scale_is_given else model.noise_scale(data, scale)
    return NoiseModel(scale, np.full(len(scale), phi))


@dataclass(frozen=True, eq=False)
class PenalizedProblem(Problem):
    """The :class:`Problem` of a penalised search, which can be solved at any penalty.

    Attributes
    ----------
    is_exact : bool
        Whether the search minimises cost plus penalties, and so has a penalty path.
    bic_multiple : float
        Where the automatic penalty starts. A search that tries more places needs more than BIC.
    search : callable
        ``search(data, scale, penalty)``, with a penalty for all rows or for each. The result is
        that of the detector when it is given that penalty, whatever its own is.
    pilot : callable
        As ``automatic_search``, where a rough result will do. It also returns whether the result is
        that search's own.
    fitted_detector : callable
        ``fitted_detector(penalty, segmentation)`` returns a detector as if fitted with that
        penalty, without another search. The segmentation must be one of all the rows.
    parts : tuple of PenalizedProblem
        If each column is segmented on its own, the problem of each.
    last_segments : callable or None
        If one pass gives the optimum of every leading part of a series: takes what ``search``
        does, and returns for each row the last segment's start, its level and the level before.
    automatic_search : callable or None
        ``search`` as it runs under ``penalty="auto"``, where a detector may follow the noise more
        closely or stop sooner. None stands for ``search`` itself.

    Examples
    --------
    >>> from skcpd import PELT
    >>> problem = PELT(scale=1).prepare([0, 0, 2, 2, 10, 10])
    >>> [problem.solve(penalty).change_points.tolist() for penalty in (1, 10, 200)]
    [[2, 4], [4], []]
    """

    is_exact: bool
    bic_multiple: float
    search: Callable[[SeriesData, FloatArray, FloatArray], Segmentation]
    pilot: Callable[[SeriesData, FloatArray, FloatArray], tuple[Segmentation, bool]]
    fitted_detector: Callable[[float, Segmentation], BaseEstimator]
    parts: tuple["PenalizedProblem", ...] = ()
    last_segments: Callable[[SeriesData, FloatArray, FloatArray], FloatArray] | None = None
    automatic_search: Callable[[SeriesData, FloatArray, FloatArray], Segmentation] | None = None

    @property
    def bic(self) -> float:
        """What BIC charges for a change."""
        return CRITERIA["bic"](len(self.data), self.model.n_parameters)

    def solve(self, penalty: float, rows: IntArray | None = None) -> Segmentation:
        """Segment the series, or some of its observed rows, at a penalty. Threads may share it.

        Parameters
        ----------
        penalty : float
            The cost of a change.
        rows : ndarray of int, optional
            The observed rows to use, in order. The result counts those alone.

        Returns
        -------
        Segmentation
        """
        if not isinstance(penalty, Real) or not float(penalty) >= 0:
            raise ValueError(
                f"penalty must be a number: zero, positive or infinite; got {penalty!r}."
            )
        if rows is not None:
            rows = np.asarray(rows)
            is_flat = rows.ndim == 1 and rows.dtype.kind in "iu" and len(rows) > 0
            if not (
                is_flat
                and 0 <= rows[0] <= rows[-1] < len(self.data)
                and (rows[1:] > rows[:-1]).all()
            ):
                raise ValueError(
                    "rows must be one or more rising whole numbers. They count the observed rows, "
                    f"from 0 to {len(self.data) - 1}."
                )
        data = self.data if rows is None else self.data.take(rows)
        return self.search(data, self.scale, np.array([penalty], dtype=np.float64))


def search_under_auto(problem: PenalizedProblem, scale: FloatArray, penalty: float) -> Segmentation:
    """Segment the series as the detector would if ``"auto"`` came to these two settings."""
    search = problem.automatic_search or problem.search
    return search(problem.data, scale, np.array([penalty], dtype=np.float64))
