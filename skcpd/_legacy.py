"""Private names that the pickles of earlier releases refer to.

A pickle names each class by its module, and a stored ``Problem`` of format 2 holds bound private
methods of its detector. This module keeps those names alive, and no other code may use them.
"""

import sys
from types import ModuleType

from skcpd._input import SeriesData
from skcpd._seasons import Cycle, Period
from skcpd.base import (
    BaseDetector,
    Inflation,
    PenalizedDetector,
    PenaltyChoice,
    Segmentation,
    fitter_of,
)
from skcpd.base._penalized_fitter import FittedAt, PenalizedFitter
from skcpd.compose._seasons.gain import Gain
from skcpd.compose._seasons.season import Season
from skcpd.compose._seasons.step import SeasonalSegmentation
from skcpd.compose._wrapped import WrappedModel, WrappedSegmentation
from skcpd.compose._wrapper import Wrapper
from skcpd.offline import ClaSP, DriftModel, RWARParameters
from skcpd.offline._lines.model import LineModel, LineSegmentation
from skcpd.offline._lines.search import Changes
from skcpd.offline._shapes.search import ShapeSearch

_FORMER_MODULES: dict[str, list[type]] = {
    "skcpd.base._automatic": [PenaltyChoice],
    "skcpd.base._inflation": [Inflation],
    "skcpd.compose._clock": [Period],
    "skcpd.compose._gain": [Gain],
    "skcpd.compose._season": [Cycle, Season],
    "skcpd.compose._seasonal": [SeasonalSegmentation],
    "skcpd.compose._wrapper": [WrappedModel, WrappedSegmentation],
    "skcpd.offline._drift": [DriftModel],
    "skcpd.offline._line_search": [Changes],
    "skcpd.offline._lines": [LineModel, LineSegmentation],
    "skcpd.offline._rwar": [RWARParameters],
}


def _first_search(detector: BaseDetector, data: SeriesData) -> Segmentation:
    return fitter_of(detector, data).fit(data).result


def _later_search(detector: BaseDetector, data: SeriesData) -> Segmentation:
    return fitter_of(detector, data).apply(data).result


def _misfit(detector: BaseDetector, data: SeriesData, result: Segmentation) -> str | None:
    if isinstance(detector, Wrapper):  # which left the warning to the detector inside
        return None
    fitter = fitter_of(detector, data)
    return fitter.misfit(fitter.restore(data, result))


def _fitted_copy(
    detector: PenalizedDetector, data: SeriesData, penalty: float, result: Segmentation
) -> PenalizedDetector:
    return FittedAt(PenalizedFitter(detector), data)(penalty, result)


def _search_of(detector: ClaSP, data: SeriesData) -> ShapeSearch:
    if "window_" not in vars(detector):
        fitter_of(detector, data).tune(data)
    return detector._segment_model(data).search_of(data)  # noqa: SLF001


def restore_former_names() -> None:
    for module, classes in _FORMER_MODULES.items():
        namespace = vars(sys.modules.setdefault(module, ModuleType(module)))
        namespace.update({each.__name__: each for each in classes})
    for owner, method in [
        (BaseDetector, _first_search),
        (BaseDetector, _later_search),
        (BaseDetector, _misfit),
        (PenalizedDetector, _fitted_copy),
        (ClaSP, _search_of),
    ]:
        setattr(owner, method.__name__, method)
