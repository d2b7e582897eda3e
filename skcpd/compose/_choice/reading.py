"""From a series to its best reading, with the columns that have no say put aside and back."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcpd._input import SeriesData, as_matrix
from skcpd._typing import BoolArray
from skcpd._utils.progress import Progress
from skcpd.base import BaseDetector
from skcpd.compose._choice.coarse import Coarsening
from skcpd.compose._choice.constant_columns import only_columns, refitted, varying_columns, widened
from skcpd.compose._choice.kinds import NO_CHANGE, Kind
from skcpd.compose._choice.selection import Selector
from skcpd.compose._choice.sensitivity import reporting_detector, with_sensitivities
from skcpd.compose._choice.trial import Trial
from skcpd.compose._column_filter import ColumnFilter, MaskStep


class Reading:
    """The choice for one series. ``is_ignored`` marks the columns of noise that had no say."""

    def __init__(
        self,
        data: SeriesData,
        is_ignored: BoolArray,
        kinds: Collection[Kind] | None,
        progress: Progress | None = None,
    ) -> None:
        self._data, self.is_ignored = data, is_ignored
        self._has_say = varying_columns(data) & ~is_ignored
        self._seen = only_columns(data, self._has_say)
        self.selection = Selector(self._seen, kinds, progress).select(Coarsening())
        self.best = self.selection.candidates[0].trial

    def detectors(self, sensitivities: Sequence[float]) -> Iterator[BaseDetector]:
        """The chosen detector at each sensitivity, fitted to the whole series."""
        chosen, data = reporting_detector(self.best, self._seen), self._data
        if self.is_ignored.any():
            data = MaskStep.of(data, self.is_ignored).forward(data)
        for each in with_sensitivities(self.best.kind, chosen, self._seen, sensitivities):
            wide = refitted(each, data, self._has_say)
            yield (
                self._ignoring(wide).fit(as_matrix(self._data)) if data is not self._data else wide
            )

    def _ignoring(self, detector: BaseDetector) -> BaseDetector:
        columns = np.flatnonzero(self.is_ignored).tolist()
        return ColumnFilter(clone(detector), ignore=columns) if columns else detector

    def _pasteable(self, trial: Trial) -> str:
        if trial.kind is NO_CHANGE:
            return ""
        detector = trial.form.wrap(trial.detector)
        return repr(self._ignoring(widened(detector, self._has_say)))

    def table(self) -> pd.DataFrame:
        """The table for ``candidates_``."""
        candidates, misfit = self.selection.candidates, self.selection.misfit
        return pd.DataFrame(
            {
                "model": each.name,
                "judged_by": "coarsened" if misfit.doubt else "likelihood",
                "score": each.score - candidates[0].score,
                "n_changes": each.trial.n_changes,
                "unexplained": each.unexplained,
                "misfit": misfit.reason,
                "detector": self._pasteable(each.trial),
            }
            for each in candidates
        )

    def other_kinds(self, most: int) -> dict[str, float]:
        """The kinds whose best answers differ from all better ones, and how far behind they are."""
        first, *others = self.selection.candidates
        shown, found = [first.trial], dict[str, float]()
        tried = {first.kind.name}
        for each in others:
            if each.kind.name not in tried and all(map(each.trial.differs_from, shown)):
                shown.append(each.trial)
                found[each.kind.name] = each.score - first.score
            tried.add(each.kind.name)
        return dict(list(found.items())[:most])
