"""From the chosen candidate to the detector that reports its changes, or more, or fewer."""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np
from sklearn.base import clone

from skcpd._input import SeriesData, as_matrix
from skcpd._typing import FloatArray
from skcpd.base import BaseDetector, fit_of
from skcpd.compose._choice.form import as_setting
from skcpd.compose._choice.kinds import NO_CHANGE, Kind
from skcpd.compose._choice.trial import Trial
from skcpd.compose._wrapper import core_of
from skcpd.penalties import AutoPenalty

_MORE_SHAPES = 3  # splits that are tried beyond twice the significant ones


def reporting_detector(best: Trial, data: SeriesData) -> BaseDetector:
    """The candidate's detector, wrapped and fitted so that it takes the series itself."""
    detector = best.form.wrap(_without_changes(best) if best.kind is NO_CHANGE else best.detector)
    return detector if hasattr(detector, "change_points_") else detector.fit(as_matrix(data))


def with_sensitivities(
    kind: Kind, detector: BaseDetector, data: SeriesData, sensitivities: Sequence[float]
) -> Iterator[BaseDetector]:
    """Fitted copies of a fitted detector, whose changes need pass only a lower or a higher bar."""
    fitted, latest, latest_settings = core_of(detector), detector, None
    savings = cache(partial(_savings_of_shapes, fitted, data))
    for sensitivity in sensitivities:
        if sensitivity == 1:
            yield detector
            continue
        if kind.is_penalized:
            settings = {"penalty": _times(fitted.penalty, 1 / sensitivity)}
        else:
            count = int((savings(sensitivity > 1) > fitted.threshold_ / sensitivity).sum())
            count = max(count, len(fitted.change_points_)) if sensitivity > 1 else count
            settings = {"window": fitted.window_, "n_change_points": count}
        if settings != latest_settings:
            latest, latest_settings = _changed(detector, **settings).fit(as_matrix(data)), settings
        yield latest


def _times(penalty: str | float, factor: float) -> AutoPenalty | float:
    return AutoPenalty(factor) if isinstance(penalty, str) else float(f"{penalty * factor:.3g}")


def with_pinned_penalty(fitted: BaseDetector) -> BaseDetector:
    """An unfitted copy that is given the penalty which the fitted detector has come to."""
    return _changed(fitted, **_pinned(core_of(fitted)))


def _changed(detector: BaseDetector, **settings: object) -> BaseDetector:
    detector = clone(detector)
    core_of(detector).set_params(**settings)
    return detector


def _pinned(fitted: BaseDetector) -> dict[str, object]:
    """The parameters that pin a fitted detector to its penalty."""
    penalty, settings = np.max(fitted.penalty_), dict[str, object]()
    if isinstance(fitted.get_params().get("scale"), str):
        # The automatic penalty may have raised the scale, and a given one does not.
        scale, data = np.atleast_1d(fitted.scale_), fitted.get_problem().data
        ratios = scale / fitted.prepare(data).scale
        if data.row_scale is not None and np.allclose(ratios, ratios[0]):
            penalty *= ratios[0] ** 2  # one number would lose the scale of each row
        elif not np.allclose(ratios, 1):
            settings["scale"] = as_setting(scale)
    return {"penalty": float(f"{penalty:.3g}"), **settings}


def _without_changes(candidate: Trial) -> BaseDetector:
    """The detector of levels, with a scale at which it finds nothing here.

    A higher penalty would do too, but is the slow case of a robust loss.
    """
    detector, data = candidate.detector, candidate.form.data
    while len(detector.change_points_):
        penalty = float(f"{np.max(detector.penalty_):.3g}")
        largest = max(fit_of(detector).savings().max() / penalty, 1)
        scale = as_setting(np.atleast_1d(detector.scale_) * np.sqrt(2 * largest))
        detector = _changed(detector, penalty=penalty, scale=scale).fit(as_matrix(data))
    return detector


def _savings_of_shapes(fitted: BaseDetector, data: SeriesData, with_more: bool) -> FloatArray:
    """What each change of shape saves, perhaps with some that are not significant."""
    if with_more:
        found, room = len(fitted.change_points_), len(data) // (10 * fitted.window_)
        count = max(min(2 * found + _MORE_SHAPES, room), found)
        fitted = _changed(fitted, window=fitted.window_, n_change_points=count).fit(as_matrix(data))
    return fit_of(fitted).savings()
