"""The base class of the searches that decide on one change at a time."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skcpd._native.scanner import SplitScanner
from skcpd._typing import FloatArray
from skcpd._utils.composition import is_overridden
from skcpd._utils.progress import Progress, progress_reporter, time_limit
from skcpd._utils.validation import PROBABILITY, at_least
from skcpd._utils.warning import warn_user
from skcpd.base import (
    LevelModel,
    PenalizedDetector,
    PenaltyChoice,
    Segmentation,
    SeriesData,
    search_scale,
    warn_if_dependent,
    weighted_fit,
)
from skcpd.costs import BaseCost, CostModel
from skcpd.offline._cost_search import check_room, fit_cost, uses_every_cell
from skcpd.offline._levels import segment_means_exactly
from skcpd.offline._pelt import weighted_scale
from skcpd.offline._splitting import Splits, StoppingRule, TooManyScansError, review

# A search that only measures the noise is given up after so many passes, and rows.
_PILOT_PASSES, _FREE_ROWS = 100, 10**7


@dataclass(frozen=True, eq=False)
class GreedySegmentation(Segmentation):
    splits: dict[str, np.ndarray] = field(default_factory=dict)

    def _own_attributes(self, data: SeriesData) -> dict[str, Any]:
        return {"splits_": pd.DataFrame(self.splits)}


class GreedySearch(PenalizedDetector):
    """Base class of the searches that decide on one change at a time."""

    alpha: float | None
    n_change_points: int | None
    min_segment_length: int | None
    verbose: bool
    _multivariate = _scans_whole_series = True
    fit, _takes_weights = weighted_fit, True
    _parameter_constraints = {
        **PenalizedDetector._parameter_constraints,
        "alpha": [PROBABILITY, None],
        "n_change_points": [at_least(0), None],
    }

    @abstractmethod
    def _make_cost(self) -> BaseCost:
        """A new, unfitted cost."""

    @abstractmethod
    def _find(self, scanner: SplitScanner, rule: StoppingRule, progress: Progress | None) -> Splits:
        """The changes, in the order of their finding."""

    def takes_missing_cells(self) -> bool:
        """Whether the detector uses the rows that lack some of their values."""
        return uses_every_cell(self, self._make_cost())

    def _learn(self, data: SeriesData) -> None:
        self.cost_, self.min_segment_length_ = fit_cost(
            self._make_cost(), data, self.min_segment_length
        )
        super()._learn(data)
        if self.alpha is not None:
            warn_if_dependent(data, "alpha")

    def _segment_model(self, data: SeriesData) -> CostModel:
        return self.cost_.segment_model(self.min_segment_length_)

    def _is_automatic(self) -> bool:
        return self._penalty_is("auto") and self.alpha is None and self.n_change_points is None

    def _choose_penalty(self, data: SeriesData) -> PenaltyChoice:
        if self._is_automatic() or not self._penalty_is("auto"):
            return super()._choose_penalty(data)
        scale = search_scale(self, data)
        if data.n_columns > 1 and isinstance(self.scale, str):
            scale = weighted_scale(data, self._segment_model(data), scale)
        return PenaltyChoice(0.0, scale, "None: alpha or n_change_points stops the search.")

    def _segment_roughly(
        self, data: SeriesData, scale: FloatArray, penalty: FloatArray
    ) -> tuple[Segmentation, bool]:
        model = self._segment_model(data)
        is_level = isinstance(model, LevelModel) and model.uses_scale and data.n_columns == 1
        if not is_level or is_overridden(self, "_segment"):
            return super()._segment_roughly(data, scale, penalty)
        try:
            return self._split(data, scale, penalty, _PILOT_PASSES * len(data) + _FREE_ROWS), True
        except TooManyScansError:
            return segment_means_exactly(data, scale, penalty), False

    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        return self._split(data, scale, penalty, np.inf)

    def _split(
        self, data: SeriesData, scale: FloatArray, penalty: FloatArray, most_rows: float
    ) -> Segmentation:
        model, wanted = self._segment_model(data), self.n_change_points
        rule = StoppingRule(model, penalty, self.alpha, wanted, most_rows=most_rows)
        if data.row_scale is not None and self._is_automatic() and isinstance(self.scale, str):
            differs = (data.row_scale[1:] != data.row_scale[:-1]).any(axis=1)
            rule.noise_bounds = np.flatnonzero(np.concatenate([[True], differs, [True]]))
        exactly = wanted if rule.only_counts and self.alpha is None else None
        check_room(len(data), exactly or 0, rule.min_length)
        scanner = model.cost.scanner(data, scale)
        progress = progress_reporter(type(self).__name__, self.verbose)
        if not progress and self._scans_whole_series:
            scanner.report_long_scans(time_limit(type(self).__name__, 'the cost "empirical"'))
        splits = self._find(scanner, rule, progress)
        if rule.noise_bounds is not None:
            splits = review(scanner, rule, splits)
        if progress:
            progress(1)
        if exactly is not None and len(splits.gain) < exactly:
            warn_user(
                f"Found {len(splits.gain)} of the {exactly} changes asked for: no segment is left "
                "that this search can split.",
            )
        length = splits.stop - splits.start
        table = {
            "position": data.positions(splits.position),
            "statistic": model.cost.statistic(splits.gain, length),
            "pvalue": rule.pvalues(splits.gain, length),
            "start": data.positions(splits.start),
            "end": data.positions(splits.stop - 1) + 1,
        }
        result = model.cost.segmentation(data, scale, scanner, np.sort(splits.position))
        return GreedySegmentation(**vars(result), splits=table)
