"""Trying the models that may leave plain noise, in the order of their table."""

from collections.abc import Iterator
from dataclasses import replace

from skcpd._input import SeriesData
from skcpd._numerics.conventions import TELLING_ROWS
from skcpd._numerics.repeats import repeated_readings
from skcpd._typing import IntArray
from skcpd.compose._choice.form import Form
from skcpd.compose._choice.judge import Judge
from skcpd.compose._choice.kinds import KINDS, LEVELS, NO_CHANGE
from skcpd.compose._choice.trial import Trial


def plain_trials(form: Form, readings: IntArray | None) -> Iterator[Trial]:
    """Fit each kind of model that can win, given what the earlier ones leave."""
    judge = Judge(form, readings)
    levels = judge.fit(LEVELS, *LEVELS.detectors(form))
    trials = [replace(levels, kind=NO_CHANGE)]
    if levels.n_changes:
        trials = [judge.no_change(levels.detector), levels]
    yield from trials
    if len(form.data) < TELLING_ROWS or not levels.columns:
        return
    for kind in KINDS.values():
        for detector in kind.detectors(form) if kind.is_suggested(trials) else ():
            trial = judge.fit(kind, detector)
            if kind.is_dismissed(trial, trials):
                return
            trials.append(trial)
            yield trial


def distinct_readings(data: SeriesData) -> IntArray | None:
    """The first row of each run of equal readings, if most rows only repeat the one before."""
    runs = repeated_readings(data.values)
    return None if runs is None else runs.starts
