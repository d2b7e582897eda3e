"""Exact changes in level under a robust loss."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from skcpd._numerics.chance_runs import scale_within_modes
from skcpd._numerics.standardize import standardize
from skcpd._typing import BoolArray, FloatArray, IntArray, Penalty, Scale
from skcpd._utils.composition import is_overridden
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import N_JOBS, PROBABILITY, between, one_of
from skcpd.base import (
    ColumnwiseDetector,
    Evidence,
    LevelModel,
    Segmentation,
    SeriesData,
    summary_with_finality,
    update,
    weighted_fit,
)
from skcpd.offline._levels import (
    SQUARED_ERROR,
    Loss,
    fpop,
    last_segments,
    segment_means_exactly,
    try_functional_pruning,
)

_USUAL_THRESHOLD = 3.0
_HUBER_THRESHOLD = 1.345  # 95% efficient on normal noise

_PILOT_PIECES = 4000


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustLevelModel(LevelModel):
    """A level under a robust loss."""

    takes_row_scale: bool = True
    shape: Loss
    outlier_threshold: float

    def loss(self, residual: float) -> float:
        return self.shape.of(residual)

    def pilot_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray:
        """A bounded loss follows one mode of the noise, if it is given that mode's scale."""
        if self.loss(np.inf) < np.inf and data.row_scale is None:
            narrow = scale_within_modes(data.values[:, 0], float(scale[0]))
            if narrow < scale[0]:
                return np.array([narrow])
        return super().pilot_scale(data, scale)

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


@with_shared_entries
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
    {penalty}
    threshold : float, optional
        In units of ``scale``; 3 for ``"biweight"`` and 1.345 for ``"huber"`` by default.
    {scale}
    quantile : float, default=0.5
        The quantile that ``loss="quantile"`` follows.
    {n_jobs}

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    outliers_ : ndarray of bool, shape (n_samples,)
        The samples further from their level than the biweight's threshold, or under another loss
        than 3 scales.
    {penalty_} {objective_} {estimators_}

    See Also
    --------
    PELT : Any cost, a least segment length, and changes that columns share.
    DeCAFS : Steps in a level that also drifts.
    AutoDetector : If the model is not known.

    References
    ----------
    Fearnhead, P. and Rigaill, G. (2019). Changepoint detection in the presence of outliers.
    *Journal of the American Statistical Association* 114, 169-183.

    Maidstone, R., Hocking, T., Rigaill, G. and Fearnhead, P. (2017). On optimal multiple
    changepoint algorithms for large data. *Statistics and Computing* 27, 519-533.

    Examples
    --------
    >>> from skcpd import RobustFPOP
    >>> from skcpd.datasets import load_nile
    >>> RobustFPOP().fit(load_nile()).change_times_.tolist()
    [1899]
    """

    n_jobs: int | None = None  # for those stored without it
    _is_exact = True
    fit, _takes_weights = weighted_fit, True
    update, summary = update, summary_with_finality
    _parameter_constraints = {
        **ColumnwiseDetector._parameter_constraints,
        "loss": [one_of("biweight", "huber", "l1", "l2", "quantile")],
        "threshold": [between(1e-6, 1e6, "both"), None],
        "quantile": [PROBABILITY],
        "n_jobs": N_JOBS,
    }

    def __init__(
        self,
        loss: str = "biweight",
        penalty: Penalty = "auto",
        threshold: float | None = None,
        scale: Scale = "auto",
        quantile: float = 0.5,
        *,
        n_jobs: int | None = None,
    ) -> None:
        self.loss = loss
        self.penalty = penalty
        self.threshold = threshold
        self.scale = scale
        self.quantile = quantile
        self.n_jobs = n_jobs

    def _segment_model(self, data: SeriesData) -> RobustLevelModel:
        return _robust_model(self.loss, self.threshold, self.quantile, data.n_columns)

    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        if self.loss == "l2":
            return segment_means_exactly(data, scale, penalty, self.n_jobs)
        loss = self._segment_model(data).shape
        result = try_functional_pruning(data, scale, penalty, loss, n_jobs=self.n_jobs)
        assert result is not None
        return result

    def _carries_search(self) -> bool:
        return not is_overridden(self, "_search", "_segment")

    def _segmentation_at(
        self, data: SeriesData, changes: IntArray, levels: FloatArray
    ) -> Segmentation:
        fitted = Segmentation(changes, levels).fitted_values(len(data))
        z = standardize(data.values, fitted, data.local(np.atleast_1d(self.scale_)), clip=True)
        return Segmentation(changes, levels, self._segment_model(data).shape.total(z))

    def _last_segments(self, data: SeriesData) -> Callable[..., FloatArray] | None:
        if (
            type(self) is not RobustFPOP
            or self.loss not in ("biweight", "l2")
            or data.n_columns > 1
        ):
            return None
        return partial(last_segments, self._segment_model(data).shape)

    def _segment_roughly(
        self, data: SeriesData, scale: FloatArray, penalty: FloatArray
    ) -> tuple[Segmentation, bool]:
        if self.loss != "biweight":
            return super()._segment_roughly(data, scale, penalty)
        # On a steep trend nearly all samples are outliers at any level, and none is ever pruned.
        loss = self._segment_model(data).shape
        result = try_functional_pruning(data, scale, penalty, loss, _PILOT_PIECES, self.n_jobs)
        if result is None:
            return segment_means_exactly(data, scale, penalty, self.n_jobs), False
        return result, not is_overridden(self, "_segment")


def _named_loss(name: str, threshold: float | None, quantile: float) -> Loss:
    if name == "l2":
        return SQUARED_ERROR
    if name == "biweight":
        threshold = threshold or _USUAL_THRESHOLD
        return Loss(threshold, threshold**2)
    if name == "huber":
        threshold = threshold or _HUBER_THRESHOLD
        return Loss(threshold, -(threshold**2), 2 * threshold, 2 * threshold)
    if name == "quantile" and threshold is not None:
        raise ValueError('loss="quantile" has no threshold. Set the level with quantile=.')
    quantile = quantile if name == "quantile" else 0.5
    return Loss(0.0, 0.0, 2 * quantile, 2 * (1 - quantile))


@lru_cache(maxsize=64, typed=True)  # a fit asks for it many times
def _robust_model(
    name: str, threshold: float | None, quantile: float, width: int
) -> RobustLevelModel:
    loss = _named_loss(name, threshold, quantile)
    outlier = loss.threshold if name == "biweight" else _USUAL_THRESHOLD
    return RobustLevelModel(width, bic_share=loss.bic_share, shape=loss, outlier_threshold=outlier)
