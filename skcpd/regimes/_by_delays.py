"""Regimes of cycle times, whose means the delay model knows far better than their scatter says."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from skcpd._input import SeriesData
from skcpd._typing import IntArray
from skcpd._utils.warning import held_warnings
from skcpd.cycles import DelayModelMLE
from skcpd.regimes._mixture import Features, Mixture

_SHORTEST_MOULD = 50  # cycles; rejects can sway the usual parts per cycle for fewer
_FARTHEST = 1e50


def delay_fit(data: SeriesData, bounds: IntArray, runs: ArrayLike | None) -> DelayModelMLE:
    """The delay model of these segments."""
    with held_warnings():  # the warnings concern the variances
        model = DelayModelMLE(change_points=data.positions(bounds[1:-1]))
        return model.fit(data.spread(data.values, np.nan), runs=runs)


def process_scale(model: DelayModelMLE) -> float:
    """A cycle's own scatter, or what the errors of the levels can resolve if that is more."""
    total = model.total_variance_
    share = model.process_variance_ / total if 0 < total < np.inf else 1
    return max(model.scale_ * share**0.5, 3 * float(np.median(model.means_se_)))


def mould_changes(parts_per_cycle: IntArray) -> IntArray:
    """Where the parts per cycle change for long."""
    starts = np.flatnonzero(np.diff(parts_per_cycle, prepend=-1))
    lasting = starts[np.diff(starts, append=len(parts_per_cycle)) >= _SHORTEST_MOULD]
    return lasting[1:][np.diff(parts_per_cycle[lasting]) != 0]


def delay_features(model: DelayModelMLE, unit: float) -> Features:
    """The means of a fit, and their variances, in that unit."""
    with np.errstate(over="ignore"):
        means, errors = (x[:, None] / unit for x in (model.means_, model.means_se_))
    errors = errors.clip(1 / _FARTHEST, _FARTHEST)
    return Features(means.clip(-_FARTHEST, _FARTHEST), errors**2, np.ones_like(means))


@dataclass(frozen=True, eq=False)
class DelayRegimes:
    """Known regimes of cycle times, in units of ``unit``."""

    mixture: Mixture
    unit: float

    @classmethod
    def of(cls, model: DelayModelMLE, labels: IntArray) -> Self:
        unit = process_scale(model)
        return cls(Mixture.of(delay_features(model, unit), labels), unit)

    def assign(self, data: SeriesData, bounds: IntArray, runs: ArrayLike | None) -> IntArray:
        """The regime of each observed row, or -1, given the detector's segments."""
        features = delay_features(delay_fit(data, bounds, runs), self.unit)
        return self.mixture.assign(features).repeat(np.diff(bounds))
