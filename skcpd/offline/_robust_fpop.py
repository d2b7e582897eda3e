"""Exact changes in level under a robust loss."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import PROBABILITY, between, one_of
from skcpd._utils.warning import warn_user
from skcpd.base import PenalizedDetector, Segmentation, SeriesData
from skcpd.base._summary import Evidence
from skcpd.offline._levels import SQUARED_ERROR, fpop, segment_means_exactly, try_functional_pruning
from skcpd.penalties._criteria import CRITERIA

_USUAL_THRESHOLD = 3.0
_AFFORDABLE_STEPS = 2e9  # pieces times samples: some seconds


class RobustFPOP(PenalizedDetector):
    """Changes in level that outliers do not disturb, found exactly.

    Minimises the loss of ``(x - level) / scale`` over all samples plus a penalty for each change,
    by functional pruning (Fearnhead and Rigaill, 2019).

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
    scale : float or "auto", default="auto"
        The standard deviation of the noise.
    quantile : float, default=0.5
        The quantile that ``loss="quantile"`` follows.

    Attributes
    ----------
    outliers_ : ndarray of bool, shape (n_samples,)
        The samples further from their level than the biweight's threshold, or under another loss
        than 3 scales. The other attributes are those of :class:`~skcpd.base.PenalizedDetector`.

    Examples
    --------
    >>> from skcpd import RobustFPOP
    >>> from skcpd.datasets import load_nile
    >>> RobustFPOP().fit(load_nile()).change_times_.tolist()
    [1899]
    """

    _is_exact = True
    _parameter_constraints = {
        **PenalizedDetector._parameter_constraints,
        "loss": [one_of("biweight", "huber", "l1", "l2", "quantile")],
        "threshold": [between(1e-6, 1e6, "both"), None],
        "quantile": [PROBABILITY],
    }

    def __init__(
        self,
        loss: str = "biweight",
        penalty: Any = "auto",
        threshold: float | None = None,
        scale: Any = "auto",
        quantile: float = 0.5,
    ) -> None:
        self.loss = loss
        self.penalty = penalty
        self.threshold = threshold
        self.scale = scale
        self.quantile = quantile

    def _loss_shape(self) -> tuple[float, float, float, float]:
        """How far the loss is quadratic, then its offset and its slopes above and below."""
        if self.loss == "l2":
            return SQUARED_ERROR
        if self.loss == "biweight":
            reach = self.threshold or _USUAL_THRESHOLD
            return reach, reach**2, 0.0, 0.0
        if self.loss == "huber":
            reach = self.threshold or 1.345
            return reach, -(reach**2), 2 * reach, 2 * reach
        if self.loss == "quantile" and self.threshold is not None:
            raise ValueError('loss="quantile" has no threshold. Set the level with quantile=.')
        quantile = self.quantile if self.loss == "quantile" else 0.5
        return 0.0, 0.0, 2 * quantile, 2 * (1 - quantile)

    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        loss = self._loss_shape()
        if self.loss == "l2":
            return segment_means_exactly(data.values, scale, penalty)
        raised = self.penalty == "auto" and penalty[0] > 5 * CRITERIA["bic"](len(data), 1)
        most_pieces = max(_AFFORDABLE_STEPS / len(data), 500) if raised else np.inf
        result = try_functional_pruning(data.values, scale, penalty, loss, most_pieces)
        spacing = 1
        while result is None:
            spacing *= 32
            allowed = np.full(len(data), np.inf)
            allowed[_largest_moves(data.values[:, 0], spacing)] = penalty[0]
            result = try_functional_pruning(
                data.values, scale, allowed, loss, most_pieces * spacing / 8
            )
        if spacing > 1:
            warn_user(
                "The series drifts so smoothly that an exact search would take quadratic time, so "
                f"changes were tried only at the largest move in every {spacing} samples. For an "
                'exact result give a numeric penalty, or use loss="l2" or DeCAFS.',
            )
        return result

    def _pilot(self, data: SeriesData) -> tuple[Segmentation, bool]:
        if self.loss != "biweight":
            return super()._pilot(data)
        # On a steep trend nearly all samples are outliers at any level, and none is ever pruned.
        settings = data.values, np.atleast_1d(self.scale_), self._penalties(data)
        result = try_functional_pruning(*settings, self._loss_shape(), most_pieces=4000)
        return result or segment_means_exactly(*settings), result is not None

    def _outliers(self, data: SeriesData, result: Segmentation) -> np.ndarray:
        threshold = self._loss_shape()[0] if self.loss == "biweight" else _USUAL_THRESHOLD
        mask = fpop.far_from_level(
            data.values[:, 0],
            result.bounds(len(data)),
            result.levels[:, 0],
            threshold * self.scale_,
        )
        return data.spread(mask, False)

    def _evidence(self, data: SeriesData, result: Segmentation) -> Iterator[Evidence]:
        def cost(start: int, stop: int) -> float:
            scale, never = np.atleast_1d(self.scale_), np.array([np.inf])
            whole = try_functional_pruning(
                data.values[start:stop], scale, never, self._loss_shape()
            )
            assert whole is not None
            assert whole.cost is not None
            return whole.cost

        bounds = result.bounds(len(data))
        costs = [cost(start, stop) for start, stop in pairwise(bounds)]
        for k, evidence in enumerate(super()._evidence(data, result)):
            yield evidence._replace(saving=cost(bounds[k], bounds[k + 2]) - costs[k] - costs[k + 1])


def _largest_moves(x: FloatArray, spacing: int) -> IntArray:
    """In each block of rows, the one that differs most from the row before."""
    moves = np.abs(np.diff(x / 2, prepend=x[0] / 2))
    blocks = np.pad(moves, (0, -len(x) % spacing)).reshape(-1, spacing)
    return blocks.argmax(axis=1) + np.arange(0, len(x), spacing)
