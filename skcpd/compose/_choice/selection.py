"""The candidates for a series, and the one criterion that ranks them.

Each has two scores per row: BIC under its own fitted noise, and the coarsened score of `coarse.py`.
The criterion is their weighted mean. The weight of the second is the *doubt*, which grows from 0
with the evidence that even the most likely candidate leaves a pattern.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skcpd._input import SeriesData, as_matrix
from skcpd._numerics.conventions import LONG_SERIES, NOTABLE_RATIO, TELLING_ROWS
from skcpd._numerics.repeats import repeated_readings
from skcpd._seasons import Clock
from skcpd._utils.progress import Progress
from skcpd._utils.warning import held_warnings
from skcpd.base import fit_of
from skcpd.compose._choice.candidate import Candidate
from skcpd.compose._choice.coarse import Coarsening, Criterion
from skcpd.compose._choice.form import Form
from skcpd.compose._choice.judge import Judge
from skcpd.compose._choice.kinds import KINDS, LEVELS, NO_CHANGE, SETTLING, SHAPE, SPREAD, Kind
from skcpd.compose._choice.trial import Misfit, Trial
from skcpd.compose._log_scale import logarithms
from skcpd.compose._seasons.period_choice import fit_season
from skcpd.compose._seasons.step import SeasonStep, readings_of
from skcpd.offline import ClaSP

_FEWEST_ROWS_FOR_SHAPE = 200
_OSCILLATING = 0.3  # share of the variance that levels and lines must leave to a waveform
_SLIGHT = 0.1  # share of the variance; beside larger steps, nobody sees it vary
_MOST_PAIRS = 1e9  # the search for shapes may compare so many pairs of rows, times columns
_LEAST_RANGE, _USUAL_RANGE = 1000, 10_000


class Selection(NamedTuple):
    """The candidates, from the best down, and what the most likely one leaves unexplained."""

    candidates: list[Candidate]
    misfit: Misfit


class Selector:
    """Fits the candidates of some kinds or, if ``kinds`` is None, of all that may win."""

    def __init__(
        self, data: SeriesData, kinds: Collection[Kind] | None, progress: Progress | None = None
    ) -> None:
        self._data, self._kinds, self._progress = data, kinds, progress
        runs = repeated_readings(data.values)
        self._judges = [Judge(form, runs and runs.starts) for form in _forms(data)]
        self._trials = []
        for k, judge in enumerate(self._judges):
            for step, trial in enumerate(self._fine_trials(judge)):
                self._trials.append(trial)
                self._report((k + min(step / len(KINDS), 1)) / len(self._judges) / 2)
        best = min(filter(self._is_wanted, self._trials), key=_bic, default=self._trials[0])
        self._misfit, self._n_independent = best.misfit(), best.n_independent()
        levels = next((each for each in self._trials if each.kind is LEVELS), best)
        adds_many = best.draws_the_series and best.n_changes >= 2 * levels.n_changes > 0
        if adds_many and levels.unexplained < _SLIGHT:
            self._misfit = Misfit(1.0, "most of its changes are slight beside the steps")

    def _report(self, done: float) -> None:
        if self._progress:
            self._progress(done)

    def _is_wanted(self, trial: Trial) -> bool:
        return self._wants(trial.kind) or self._wants(trial.tried_as)

    def _wants(self, kind: Kind | None) -> bool:
        return self._kinds is None or kind in self._kinds

    def _fine_trials(self, judge: Judge) -> Iterator[Trial]:
        """Fit each kind with its automatic penalty, unless a quick test shows that it can't win."""
        levels = judge.fit(LEVELS, *LEVELS.detectors(judge.form))
        trials = [judge.no_change(levels.detector) if levels.n_changes else levels.as_no_change()]
        if levels.n_changes:
            trials.append(judge.with_even_steps(levels, trials[0]))
        yield from trials
        if (len(self._data) < TELLING_ROWS and self._kinds is None) or not levels.columns:
            return
        for kind in KINDS.values():
            is_tried = kind.is_suggested(trials) if self._kinds is None else kind in self._kinds
            for detector in kind.detectors(judge.form) if is_tried and kind is not LEVELS else ():
                trial = judge.fit(kind, detector)
                # If no step takes time, it is only a less robust search for levels.
                if trial.tried_as is not SETTLING or not self._wants(LEVELS):
                    trials.append(trial)
                    yield trial

    def select(self, constants: Coarsening) -> Selection:
        doubt, trials = constants.most_doubt * self._misfit.doubt, list(self._trials)
        size = len(self._data) * max(len(trials[0].columns), 1)
        if not doubt and (self._kinds is None or SHAPE not in self._kinds):
            return self._ranked_by_bic()
        raw = Criterion(self._judges[0].form, self._n_independent, constants)
        if not raw.varies.any():  # without its spikes, the series is constant
            return self._ranked_by_bic()
        # A change is large or not as the series is seen, which is on the raw scale.
        judges = [judge for judge in self._judges if not judge.form.is_log]
        criteria = {judge.form.has_season: raw.of(judge.form) for judge in judges}
        for k, judge in enumerate(judges):
            tried = {trial.kind for trial in trials if trial.form is judge.form}
            for kind, detector in criteria[judge.form.has_season].detectors(tried, self._wants):
                trials.append(judge.fit(kind, detector))
            self._report(1 / 2 + (k + 1) / len(judges) / 4)
        # A segmentation is at least as likely as no change, since its steps could be zero.
        plain = {each.form: each.bic for each in trials if each.kind is NO_CHANGE}
        charge = 2 * math.log(len(self._data))
        bics = [
            min(each.bic, plain[each.form] + charge * each.n_changes)
            if each.n_changes
            else each.bic
            for each in trials
        ]
        coarse = [criteria.get(each.form.has_season, raw).judged(each) for each in trials]
        # The rows count as something between their number and the coarsened one.
        n_rows = size ** (1 - doubt) * raw.m**doubt
        found = [
            Candidate(each, n_rows * ((1 - doubt) * bic / size + doubt * score / raw.m), left)
            for each, bic, (score, left) in zip(trials, bics, coarse)
        ]
        left = min(each.unexplained for each in found if each.trial.is_outline)
        is_tried = left > _OSCILLATING if self._kinds is None else SHAPE in self._kinds
        if is_tried and (shape := self._shape):
            # A waveform has no likelihood. Its test already counts independent windows.
            baseline = min((each for each in found if not each.trial.n_changes), key=_score)
            trial = replace(
                trials[0], kind=SHAPE, detector=shape[0], result=fit_of(shape[0]).result
            )
            gain = n_rows * doubt * shape[1] / raw.m
            found.append(Candidate(trial, baseline.score - gain, np.nan))
        return self._ranked(found)

    def _ranked_by_bic(self) -> Selection:
        return self._ranked([Candidate(each, each.bic, each.unexplained) for each in self._trials])

    def _ranked(self, found: list[Candidate]) -> Selection:
        wanted = [each for each in found if self._is_wanted(each.trial)]
        best, *others = sorted(wanted or found[:1], key=_score)
        if best.kind.fits_roughness and best.trial.is_white:
            # The roughness of independent noise is its spread, and that is the plainer word.
            twins = (each for each in others if each.kind is SPREAD)
            if (twin := next(twins, None)) and not best.trial.differs_from(twin.trial):
                others[others.index(twin)], best = best, replace(twin, score=best.score)
        return Selection([best, *sorted(others, key=_score)], self._misfit)

    @cached_property
    def _shape(self) -> tuple[ClaSP, float] | None:
        """ClaSP, if it finds changes, and the margin by which they pass its test."""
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
        return detector, float(
            np.maximum(fit_of(detector).savings() - detector.threshold_, 0).sum()
        )


def _bic(trial: Trial) -> float:
    return trial.bic


def _score(candidate: Candidate) -> float:
    return candidate.score


def _forms(data: SeriesData) -> Iterator[Form]:
    raw = Form(data)
    for form in [raw, Form(logarithms(data), True)] if _is_multiplicative(raw) else [raw]:
        yield form
        clock, columns = Clock.of(data), map(form.data.column, range(data.n_columns))
        step = SeasonStep.of(
            [fit_season(readings_of(each), clock, "auto") for each in columns], data
        )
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
