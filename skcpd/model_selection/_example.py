"""One labelled series, and its score under each setting of a detector."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone

from skcpd._adapters import fit_one_of_many, fitted_changes
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.warning import held_warnings, warn_user
from skcpd.compose import AutoDetector, changes_by_sensitivity
from skcpd.exceptions import MisfitWarning
from skcpd.metrics import Scorer, Truth
from skcpd.model_selection._knob import Knob, changes_along_path, rounded

Setting = dict[str, Any]


class Curve(NamedTuple):
    """The score as a step function of the knob: each holds from its multiple on."""

    multiples: FloatArray
    scores: FloatArray
    is_path: bool = False  # whether it holds between the multiples too

    def at(self, multiples: FloatArray) -> FloatArray:
        return self.scores[(self.multiples.searchsorted(multiples, side="right") - 1).clip(0)]


class Example(NamedTuple):
    """``truth`` is None under a user's own scorer, which reads the labels itself."""

    series: Any
    labels: Any
    truth: Truth | None
    scorer: Callable[..., float]

    def scores(self, detector: BaseEstimator, settings: list[Setting], default: int) -> FloatArray:
        """The score of a fit with each setting."""
        fits = (self._fit(configured(detector, s), k == default) for k, s in enumerate(settings))
        return np.array(list(map(self._score, fits, settings)), dtype=np.float64)

    def curve(self, detector: BaseEstimator, knob: Knob) -> Curve:
        """The scores along a knob, with no more fits than it takes."""
        multiples = knob.multiples()
        if self.truth is not None and type(detector) is AutoDetector:
            values = [knob.value_at(each) for each in multiples]
            return Curve(
                multiples,
                self._agreements(changes_by_sensitivity(self.series, values, detector.kind)),
            )
        may_have_path = self.truth is not None and knob.name == "factor"
        if may_have_path and (path := changes_along_path(self._fit(detector, True), self.series)):
            return Curve(path[0], self._agreements(path[1]), is_path=True)
        scores = np.empty(len(multiples))
        rows = np.arange(len(multiples))[:: 1 if knob.name == "factor" else -1]
        for k, row in enumerate(rows):  # from the most changes to the fewest
            setting = knob.setting_at(detector, float(multiples[row]))
            fitted = self._fit(configured(detector, setting), multiples[row] == 1)
            scores[rows[k:]] = self._score(fitted, setting)
            has_met_default = 1 in multiples[rows[: k + 1]]
            if has_met_default and not len(fitted_changes(fitted, self.series)):
                break
        return Curve(multiples, scores)

    def _fit(self, detector: BaseEstimator, is_default: bool) -> BaseEstimator:
        """Only what is said of the input is passed on. Labels outrank doubts about the model."""
        with held_warnings() as held:
            fitted = fit_one_of_many(detector, self.series)
        for message, category in held:
            if is_default and category is not MisfitWarning:
                warn_user(message, category)
        return fitted

    def _score(self, fitted: BaseEstimator, setting: Setting) -> float:
        if self.truth is not None:
            return self._agreements([fitted_changes(fitted, self.series)])[0]
        if not np.isfinite(score := self.scorer(fitted, self.series, self.labels)):
            raise ValueError(f"The score of {setting} is {score}, but must be finite.")
        return score

    def _agreements(self, changes: list[IntArray]) -> FloatArray:
        assert isinstance(self.scorer, Scorer)
        assert self.truth is not None
        return np.array([self.scorer.agreement(self.truth, each) for each in changes])


def configured(detector: BaseEstimator, setting: Setting) -> BaseEstimator:
    own = detector.get_params()
    for name in setting:
        owner = name.removesuffix("__factor")
        if owner != name and isinstance(own.get(owner), str) and owner not in setting:
            raise ValueError(f"{name} needs {owner}=AutoPenalty() in the detector.")
    return clone(detector).set_params(**clone(setting, safe=False))


def multiples_to_compare(knob: Knob, curves: list[Curve]) -> FloatArray:
    """The knob's own multiples and, along exact paths, one in each range of equal scores."""
    multiples = knob.multiples()
    if not all(each.is_path for each in curves):
        return multiples
    steps = [each.multiples[1:][np.diff(each.scores) != 0] for each in curves]
    edges = np.unique(np.concatenate(steps))
    return rounded(np.append(multiples, np.sqrt(edges[1:] * edges[:-1])))
