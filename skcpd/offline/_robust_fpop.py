"""Exact changes in level under a robust loss."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skcpd._numerics.criteria import CRITERIA
from skcpd._typing import BoolArray, FloatArray, IntArray, Penalty, Scale
from skcpd._utils.validation import PROBABILITY, between, one_of
from skcpd._utils.warning import warn_user
from skcpd.base import ColumnwiseDetector, Evidence, LevelModel, Segmentation, SeriesData
from skcpd.offline._levels import (
    SQUARED_ERROR,
    Loss,
    fpop,
    segment_means_exactly,
    try_functional_pruning,
)

_USUAL_THRESHOLD = 3.0
_HUBER_THRESHOLD = 1.345  # 95% efficient on normal noise

# On smooth data a search at a raised automatic penalty holds very many pieces. It may take this
# many pieces times samples, which is some seconds, and is then redone on ever fewer candidates.
_RAISED_BIC = 5
_AFFORDABLE_STEPS, _FEWEST_PIECES = 2e9, 500
_THINNING = 32
_BATCH_COST = 8  # between two candidates, in single steps
_PILOT_PIECES = 4000


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustLevelModel(LevelModel):
    """A level under a robust loss."""

    takes_row_scale: bool = True
    shape: Loss
    outlier_threshold: float

    def loss(self, residual: float) -> float:
        return self.shape.of(residual)

    def outliers(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        if data.row_scale is not None:
            residuals = data.values / 2 - result.fitted_values(len(data)) / 2
            return (np.abs(residuals) > self.outlier_threshold / 2 * data.local(scale))[:, 0]
        bounds, distance = result.bounds(len(data)), self.outlier_threshold * float(scale[0])
        return fpop.far_from_level(data.values[:, 0], bounds, result.levels[:, 0], distance)

    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        def cost(start: int, stop: int) -> float:
            no_change = np.array([np.inf])
            whole = try_functional_pruning(
                data.take(np.arange(start, stop)), scale, no_change, self.shape
            )
            assert whole is not None
            assert whole.cost is not None
            return whole.cost

        bounds = result.bounds(len(data))
        costs = [cost(start, stop) for start, stop in pairwise(bounds)]
        for k, evidence in enumerate(super().evidence(data, result, scale)):
            yield evidence._replace(saving=cost(bounds[k], bounds[k + 2]) - costs[k] - costs[k + 1])


class RobustFPOP(ColumnwiseDetector):
    """Changes in level that outliers do not disturb, found exactly.

    Minimises the loss of ``(x - level) / scale`` over all samples plus a penalty for each change,
    by functional pruning (Fearnhead and Rigaill, 2019). Each of several columns is segmented on
    its own; for changes that they share, use :class:`PELT`.

    Parameters
    ----------
    loss : {"biweight", "huber", "l1", "l2", "quantile"}, default="biweight"
        The loss of a scaled residual r. ``"biweight"`` is ``min(r², threshold²)``, the only one
        that no outlier can overpower. ``"huber"`` is r² up to the threshold and linear beyond.
        ``"l1"`` is ``|r|`` and ``"l2"`` is r². ``"quantile"`` is ``2 quantile r`` above the level
        and ``2 (1 - quantile) |r|`` below.
    penalty : float, str or transformer, default="auto"
        The cost of a change: a number, ``"auto"``, ``"bic"``, ``"mbic"``, ``"aic"``, ``"hq"``, a
        transformer from :mod:`skcpd.penalties`, or ``"precomputed"`` for the last column of ``X``.
    threshold : float, optional
        In units of ``scale``; 3 for ``"biweight"`` and 1.345 for ``"huber"`` by default.
    scale : float, array-like or "auto", default="auto"
        The standard deviation of the noise: in all columns, in each column, or in each row.
        ``"auto"`` follows it along the series if it clearly varies.
    quantile : float, default=0.5
        The quantile that ``loss="quantile"`` follows.

    Attributes
    ----------
    outliers_ : ndarray of bool, shape (n_samples,)
        The samples further from their level than the biweight's threshold, or under another loss
        than 3 scales. The other attributes are those of :class:`~skcpd.base.PenalizedDetector`
        and, for several columns, :class:`~skcpd.base.ColumnwiseDetector`.

    Examples
    --------
    >>> from skcpd import RobustFPOP
    >>> from skcpd.datasets import load_nile
    >>> RobustFPOP().fit(load_nile()).change_times_.tolist()
    [1899]
    """

    _is_exact = True
    _parameter_constraints = {
        **ColumnwiseDetector._parameter_constraints,
        "loss": [one_of("biweight", "huber", "l1", "l2", "quantile")],
        "threshold": [between(1e-6, 1e6, "both"), None],
        "quantile": [PROBABILITY],
    }

    def __init__(
        self,
        loss: str = "biweight",
        penalty: Penalty = "auto",
        threshold: float | None = None,
        scale: Scale = "auto",
        quantile: float = 0.5,
    ) -> None:
        self.loss = loss
        self.penalty = penalty
        self.threshold = threshold
        self.scale = scale
        self.quantile = quantile

    def _loss_shape(self) -> Loss:
        if self.loss == "l2":
            return SQUARED_ERROR
        if self.loss == "biweight":
            threshold = self.threshold or _USUAL_THRESHOLD
            return Loss(threshold, threshold**2)
        if self.loss == "huber":
            threshold = self.threshold or _HUBER_THRESHOLD
            return Loss(threshold, -(threshold**2), 2 * threshold, 2 * threshold)
        if self.loss == "quantile" and self.threshold is not None:
            raise ValueError('loss="quantile" has no threshold. Set the level with quantile=.')
        quantile = self.quantile if self.loss == "quantile" else 0.5
        return Loss(0.0, 0.0, 2 * quantile, 2 * (1 - quantile))

    def _column_model(self, data: SeriesData) -> RobustLevelModel:
        loss = self._loss_shape()
        threshold = loss.threshold if self.loss == "biweight" else _USUAL_THRESHOLD
        return RobustLevelModel(
            data.n_columns,
            bic_share=loss.bic_share,
            shape=loss,
            outlier_threshold=threshold,
        )

    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        loss = self._loss_shape()
        if self.loss == "l2":
            return segment_means_exactly(data, scale, penalty)
        raised = self._penalty_is("auto") and penalty[0] > _RAISED_BIC * CRITERIA["bic"](
            len(data), 1
        )
        most_pieces = max(_AFFORDABLE_STEPS / len(data), _FEWEST_PIECES) if raised else np.inf
        result = try_functional_pruning(data, scale, penalty, loss, most_pieces)
        spacing = 1
        while result is None:
            spacing *= _THINNING
            allowed = np.full(len(data), np.inf)
            allowed[_largest_differences(data.values[:, 0], spacing)] = penalty[0]
            result = try_functional_pruning(
                data, scale, allowed, loss, most_pieces * spacing / _BATCH_COST
            )
        if spacing > 1:
            warn_user(
                "The series drifts so smoothly that an exact search would take quadratic time, so "
                f"changes were tried only at the largest difference in every {spacing} samples. "
                'For an exact result give a numeric penalty, or use loss="l2" or DeCAFS.'
            )
        return result

    def _segment_roughly(
        self, data: SeriesData, scale: FloatArray, penalty: FloatArray
    ) -> tuple[Segmentation, bool]:
        if self.loss != "biweight":
            return super()._segment_roughly(data, scale, penalty)
        # On a steep trend nearly all samples are outliers at any level, and none is ever pruned.
        settings = data, scale, penalty
        result = try_functional_pruning(*settings, self._loss_shape(), _PILOT_PIECES)
        is_plain = type(self)._segment is RobustFPOP._segment  # noqa: SLF001
        return result or segment_means_exactly(*settings), is_plain and result is not None


def _largest_differences(x: FloatArray, spacing: int) -> IntArray:
    """In each block of rows, the one that differs most from the row before."""
    differences = np.abs(np.diff(x / 2, prepend=x[0] / 2))
    blocks = np.pad(differences, (0, -len(x) % spacing)).reshape(-1, spacing)
    return blocks.argmax(axis=1) + np.arange(0, len(x), spacing)
