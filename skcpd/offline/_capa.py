"""Episodes away from a baseline."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcpd._input import as_attribute, is_per_row, read_scale
from skcpd._numerics.conventions import TELLING_ROWS
from skcpd._typing import FloatArray, Penalty, Scale
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import at_least
from skcpd.base import (
    Fit,
    LevelModel,
    PenalizedDetector,
    PenaltyChoice,
    Segmentation,
    SegmentModel,
    SeriesData,
    search_scale,
)
from skcpd.offline._episodes.model import EpisodeModel, EpisodeSegmentation
from skcpd.offline._episodes.search import Objective

_SHORTEST = 5
_N_PARAMETERS = 3  # an end, a mean and a variance


@with_shared_entries
class CAPA(PenalizedDetector):
    """Episodes in which the mean or the spread leaves a baseline, told apart from outliers.

    Finds the stretches and the single rows that save the most deviance against the baseline, less
    a penalty for each (Fisch, Eckley and Fearnhead, 2022). The search is exact, and takes near
    linear time. Stretches that touch are reported as one episode, unless they lie on opposite
    sides of the baseline. Most rows must belong to the baseline.

    Parameters
    ----------
    penalty : float, str or transformer, default="auto"
        The cost of an episode: a number, a criterion such as ``"bic"``, or a transformer. Under
        ``"auto"``, about 95% of series without an episode get none, also under dependent noise.
    min_segment_length : int, optional
        The fewest observed rows of an episode, by default 5. Fewer are outliers.
    max_segment_length : int, optional
        The most. A longer excursion becomes several episodes.
    scale : float, array-like or "auto", default="auto"
        The standard deviation of the baseline, for all columns or for each. With ``"auto"`` its
        whole distribution is learned from the rows outside the episodes, and spikes are left out
        like missing values. With a given scale it is normal around the median, and all rows count.

    Attributes
    ----------
    episodes_ : DataFrame
        One row per episode: ``start``, ``end`` (exclusive), ``length`` and, with an index,
        ``start_time`` and ``end_time`` (of its last row). ``kind`` is ``"mean"`` or ``"spread"``,
        ``size`` is the mean's distance from the baseline, ``spread_ratio`` the standard deviation
        over the baseline's, and ``saving`` the deviance saved. Several columns each have their own
        size and ratio, and ``columns`` lists those affected.
    change_points_ : ndarray of int64
        The edges of the episodes.
    baseline_ : float or ndarray of shape (n_columns,)
        The level outside the episodes.
    outliers_ : ndarray of bool, shape (n_samples,) or (n_samples, n_columns)
        The single values that lie far out.
    objective_ : float
        The penalties less the savings.
    {results_} {penalty_}

    See Also
    --------
    SeasonalDetector : Wrap this detector in it, for episodes under a cycle.
    RobustFPOP : Changes of a level that need not return.

    References
    ----------
    Fisch, A. T. M., Eckley, I. A. and Fearnhead, P. (2022). A linear time method for the detection
    of collective and point anomalies. *Statistical Analysis and Data Mining* 15, 494-508.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import CAPA
    >>> x = np.random.default_rng(0).standard_normal(1000)
    >>> x[200:230] += 4
    >>> x[600:700] *= 5
    >>> x[400] = 30
    >>> CAPA().fit(x).episodes_[["start", "end", "kind"]]
       start  end    kind
    0    200  230    mean
    1    600  700  spread
    """

    _multivariate = True
    _parameter_constraints = {
        **PenalizedDetector._parameter_constraints,
        "min_segment_length": [at_least(2), None],
        "max_segment_length": [at_least(2), None],
    }

    def __init__(
        self,
        penalty: Penalty = "auto",
        *,
        min_segment_length: int | None = None,
        max_segment_length: int | None = None,
        scale: Scale = "auto",
    ) -> None:
        self.penalty = penalty
        self.min_segment_length = min_segment_length
        self.max_segment_length = max_segment_length
        self.scale = scale

    def takes_missing_cells(self) -> bool:
        """Whether rows that lack some values are used. They are: each value counts."""
        return True

    def predict_episodes(self, X: ArrayLike) -> pd.DataFrame:
        """The episodes of a later series, against the baseline from ``fit``.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            The series. It may be one episode from end to end, and then has no change point.

        Returns
        -------
        DataFrame
            Like ``episodes_``.
        """
        return self._fitted_attributes(self._apply(X))["episodes_"]

    def _learn(self, data: SeriesData) -> None:
        shortest, longest = self.min_segment_length or _SHORTEST, self.max_segment_length
        if longest is not None and longest < shortest:
            raise ValueError(
                f"max_segment_length={longest} is below min_segment_length={shortest}."
            )
        if not isinstance(self.scale, str) and is_per_row(self.scale, data):
            raise ValueError(
                f"CAPA takes one scale for all columns or for each ({data.n_columns}), not for "
                f"each row; got {np.size(self.scale)}."
            )
        scale = None if isinstance(self.scale, str) else read_scale(self.scale, data)
        self._learned, self._pilot = Objective.learn(data.values, scale, shortest, longest)
        self.baseline_ = as_attribute(self._learned.levels.copy())
        self.scale_ = as_attribute(self._learned.scale.copy())

    def _choose_penalty(self, data: SeriesData) -> PenaltyChoice:
        found = self.__dict__.pop("_pilot", None)  # `_learn` may have found the episodes already
        if found is None or not self._is_automatic():
            return super()._choose_penalty(data)
        model = self._episode_model()
        penalty, reason, phi = model.own_penalty()
        result = model.episodes(data, found)
        return PenaltyChoice(penalty, search_scale(self, data), reason, phi, result)

    def _episode_model(self) -> EpisodeModel:
        return EpisodeModel(_N_PARAMETERS, objective=self._learned)

    def _segment_model(self, data: SeriesData) -> SegmentModel:
        return self._episode_model() if hasattr(self, "baseline_") else LevelModel(_N_PARAMETERS)

    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        return self._episode_model().segment(data, scale, penalty)

    def _fitted_attributes(self, fit: Fit) -> dict[str, Any]:
        attributes = super()._fitted_attributes(fit)
        if isinstance(fit.result, EpisodeSegmentation):  # a subclass may return another kind
            attributes["episodes_"] = self._episode_model().table(fit.data, fit.result)
            attributes["objective_"] = -fit.result.saving
        return attributes

    def _misfit_of(self, fit: Fit) -> str | None:
        data, result = fit.data, fit.result
        is_checked = self._is_automatic() and len(data) >= 2 * TELLING_ROWS
        if not is_checked or not isinstance(result, EpisodeSegmentation):
            return None
        lengths, factors = np.diff(result.bounds(len(data))), self._learned.factors
        share = (lengths @ result.is_affected) / len(data)
        if share.max() > 1 / 2:
            j, evidence = int(share.argmax()), f"episodes cover {share.max():.0%} of the rows"
        elif factors.max() > len(data) / TELLING_ROWS:
            j, evidence = int(factors.argmax()), "the level wanders, which hides most episodes"
        else:
            return None
        where = f", in {data.column_names[j]!r}" if data.n_columns > 1 else ""
        return (
            f"The series has no steady baseline: {evidence}{where}. Try SeasonalDetector(CAPA()) "
            "under a cycle, RobustFPOP() for lasting steps, or DeCAFS() for a drift."
        )
