"""The order in which candidates are tried, and the rule that picks one."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcpd._input import SeriesData, as_matrix
from skcpd._numerics.conventions import LONG_SERIES, NOTABLE_RATIO, TELLING_ROWS
from skcpd._seasons import Clock
from skcpd._typing import BoolArray
from skcpd._utils.progress import Progress
from skcpd._utils.warning import held_warnings
from skcpd.base import fit_of
from skcpd.compose._choice.candidate import Candidate
from skcpd.compose._choice.coarse import Coarsening, Criterion, coarse_fits
from skcpd.compose._choice.constant_columns import widened
from skcpd.compose._choice.form import Form
from skcpd.compose._choice.kinds import NO_CHANGE, SHAPE
from skcpd.compose._choice.plain import distinct_readings, plain_trials
from skcpd.compose._log_scale import logarithms
from skcpd.compose._seasons.period_choice import fit_season
from skcpd.compose._seasons.step import SeasonStep
from skcpd.offline import ClaSP

_FEWEST_ROWS_FOR_SHAPE = 200
_OSCILLATING = 0.3  # share of the variance that levels and lines must leave to a waveform
_MOST_PAIRS = 1e9  # the search for shapes may compare so many pairs of rows, times columns
_LEAST_RANGE, _USUAL_RANGE = 1000, 10_000
_PLAIN_STEPS, _COARSE_STEPS = 4, 4


class Selection(NamedTuple):
    """``coarse`` is empty if the best of ``plain`` is believed. Each is sorted by score."""

    plain: list[Candidate]
    coarse: list[Candidate]

    @property
    def best(self) -> Candidate:
        return (self.coarse or self.plain)[0]

    def table(self, varies: BoolArray) -> pd.DataFrame:
        """The table for ``candidates_``. The candidates saw the columns marked in ``varies``."""
        return pd.DataFrame(
            {
                "model": each.name,
                "judged_by": name,
                "score": each.score - group[0].score,
                "n_changes": each.n_changes,
                "unexplained": each.unexplained,
                "misfit": each.misfit,
                "detector": "" if each.kind is NO_CHANGE else _pasteable(each, varies),
            }
            for name, group in [("coarsened", self.coarse), ("likelihood", self.plain)]
            for each in group
        )


def _pasteable(candidate: Candidate, varies: BoolArray) -> str:
    detector = candidate.form.wrap(candidate.detector)
    return repr(detector if varies.all() else widened(detector, varies))


class Selector:
    """Believes the best likelihood if its model leaves plain noise, and otherwise coarsens it."""

    def __init__(self, data: SeriesData, progress: Progress | None = None) -> None:
        self._data, self._progress = data, progress
        readings, trials = distinct_readings(data), []
        forms = list(_forms(data))
        # A change is large or not as the series is seen, which is on the raw scale.
        self._coarse_forms = [form for form in forms if not form.is_log]
        for k, form in enumerate(forms):
            for step, trial in enumerate(plain_trials(form, readings)):
                trials.append(trial)
                self._report((k + min(step / _PLAIN_STEPS, 1)) / len(forms) / 2)
        trials.sort(key=lambda trial: trial.score)
        self._plain = [trial.candidate(is_checked=trial is trials[0]) for trial in trials]
        self._n_independent = trials[0].n_independent()

    def _report(self, done: float) -> None:
        if self._progress:
            self._progress(done)

    def select(self, constants: Coarsening) -> Selection:
        if not self._plain[0].misfit:
            return Selection(self._plain, [])
        raw, coarse, criteria = self._coarse_forms[0], list[Candidate](), {}
        criterion = Criterion(raw, self._n_independent, constants)
        for form in self._coarse_forms:
            criteria[form] = criterion.of(form)
            for candidate in coarse_fits(criteria[form]):
                coarse.append(candidate)
                self._report(1 / 2 + len(coarse) / _COARSE_STEPS / len(self._coarse_forms) / 4)
        left = min(each.unexplained for each in coarse if each.form is raw)
        if left > _OSCILLATING and (shape := self._shape):
            # ClaSP's test already counts independent windows, so it needs no coarsening.
            baseline = min(each.score for each in coarse if not each.n_changes)
            coarse.insert(0, replace(shape, score=baseline + shape.score))
        best, *others = sorted(coarse, key=lambda candidate: candidate.score)
        return Selection(self._plain, [criteria[best.form].sharpened(best), *others])

    @cached_property
    def _shape(self) -> Candidate | None:
        """The candidate of ClaSP, scored as minus the margin by which its changes pass."""
        data = self._data
        if len(data) < _FEWEST_ROWS_FOR_SHAPE:
            return None
        affordable = max(int(_MOST_PAIRS / data.values.size), _LEAST_RANGE)
        is_long = affordable < min(len(data), _USUAL_RANGE)
        verbose = is_long and bool(self._progress)
        detector = ClaSP(search_range=affordable if is_long else "auto", verbose=verbose)
        with held_warnings() as doubts:
            detector.fit(as_matrix(data)).set_params(verbose=False)
        if doubts or not len(detector.change_points_):
            return None
        fit = fit_of(detector)
        evidence = fit.model.evidence(data, fit.result, fit.scale)
        margin = sum(max(each.saving - detector.threshold_, 0) for each in evidence)
        count = len(detector.change_points_)
        return Candidate(SHAPE, self._coarse_forms[0], detector, count, -margin, np.nan)


def _forms(data: SeriesData) -> Iterator[Form]:
    raw = Form(data)
    for form in [raw, Form(logarithms(data), True)] if _is_multiplicative(raw) else [raw]:
        yield form
        clock, columns = Clock.of(data), map(form.data.column, range(data.n_columns))
        step = SeasonStep.of([fit_season(each, clock, "auto") for each in columns], data)
        if step.n_parameters:
            yield Form(step.forward(form.data), form.is_log, step.n_parameters)


def _is_multiplicative(form: Form) -> bool:
    """Whether the values are positive, and the noise of some column grows with its level."""
    values = form.data.values
    if (values <= 0).any() or len(values) < TELLING_ROWS:
        return False
    for column in form.despiked.T:
        x = column[~np.isnan(column)]
        if len(x) < TELLING_ROWS or x.max() / NOTABLE_RATIO < x.min():
            continue
        x = np.log(x[:: max(len(x) // LONG_SERIES, 1)])
        raw = np.abs(np.diff(np.exp(x - x.mean())))
        if np.mean(np.diff(x) ** 2) < np.mean(raw**2):
            return True
    return False
