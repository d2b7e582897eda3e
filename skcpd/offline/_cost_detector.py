"""What the searches that take any cost have in common."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import clone

from skcpd._native.scanner import CostKernel, SplitScanner
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import at_least, one_of
from skcpd.base import Segmentation, SeriesData
from skcpd.base._held_out import CHARGE_PER_PARAMETER
from skcpd.base._scaled import ScaledDetector
from skcpd.base._summary import Evidence
from skcpd.costs import COSTS, BaseCost

COST = [one_of(*COSTS), BaseCost]


class CostDetector(ScaledDetector):
    """Fits ``cost_`` and ``min_segment_length_``, and describes segments through the cost."""

    min_segment_length: int | None
    _multivariate = True
    _parameter_constraints = {
        **ScaledDetector._parameter_constraints,
        "min_segment_length": [at_least(1), None],
        "verbose": ["verbose"],
    }

    def _make_cost(self) -> BaseCost:
        return cost_from(self.cost)  # type: ignore[attr-defined]

    def _learn(self, data: SeriesData) -> None:
        self.cost_ = self._make_cost().fit(data)
        self.min_segment_length_ = self.min_segment_length or self.cost_.min_length_
        if self.min_segment_length_ < self.cost_.min_length_:
            raise ValueError(
                f"min_segment_length is {self.min_segment_length}, but {self.cost_!r} needs "
                f"{self.cost_.min_length_} rows in a segment of this data."
            )
        super()._learn(data)

    def _estimate_scale(self, data: SeriesData) -> FloatArray:
        return self.cost_._estimate_scale(data)

    def _n_parameters(self, data: SeriesData) -> int:
        return self.cost_.n_parameters_

    def _detects_level(self) -> bool:
        return self.cost_._detects_level

    def _has_constant_levels(self) -> bool:
        return self.cost_._has_constant_levels

    def _uses_scale(self) -> bool:
        return self.cost_._uses_scale

    def _bind(self, data: SeriesData, scale: FloatArray) -> CostKernel:
        self.cost_._check_domain(data)
        return self.cost_._bind(data, scale)

    def _describe(self, data: SeriesData, scanner: SplitScanner, changes: IntArray) -> Segmentation:
        bounds = np.concatenate([[0], changes, [len(data)]])
        levels, signal, parameters = self.cost_._describe(data, bounds)
        total = total_cost(scanner, bounds) if isinstance(scanner, CostKernel) else None
        return Segmentation(changes, levels, total, signal, parameters)

    def _held_out_loss(
        self,
        data: SeriesData,
        train: IntArray,
        test: IntArray,
        result: Segmentation,
        phi: FloatArray | None = None,
    ) -> float:
        if self._detects_level() and self._has_constant_levels():
            return super()._held_out_loss(data, train, test, result, phi)
        # No level shows this kind of change. Count what each change saves on the held-out rows.
        scanner = self._bind(data.take(test), np.atleast_1d(self.scale_))
        bounds = [0]
        for row in np.searchsorted(test, train[result.change_points]):
            if min(row - bounds[-1], len(test) - row) >= self.cost_.min_length_:
                bounds.append(row)
        bounds.append(len(test))
        if isinstance(scanner, CostKernel):
            edges = np.array(bounds)
            saved = total_cost(scanner, edges[[0, -1]]) - total_cost(scanner, edges)
        else:
            triples = zip(bounds, bounds[1:], bounds[2:])
            saved = sum(scanner.gains(a, c)[b - a - 1] for a, b, c in triples)
        return (
            2 * CHARGE_PER_PARAMETER * self.cost_.n_parameters_ * len(result.change_points) - saved
        )

    def _evidence(self, data: SeriesData, result: Segmentation) -> Iterator[Evidence]:
        scanner, bounds = self._bind(data, np.atleast_1d(self.scale_)), result.bounds(len(data))
        by_level = super()._evidence(data, result)
        shortest = self.min_segment_length_
        for start, split, stop in zip(bounds, bounds[1:], bounds[2:]):
            gains = scanner.gains(start, stop)
            saving = float(gains[split - start - 1])
            if self._detects_level() and self._has_constant_levels():
                yield next(by_level)._replace(saving=saving)
            else:
                allowed = gains[shortest - 1 : len(gains) - shortest + 1]
                yield Evidence(saving, start + shortest, -allowed)


def cost_from(cost: Any) -> BaseCost:
    """A new, unfitted cost from a name or an object."""
    return COSTS[cost]() if isinstance(cost, str) else clone(cost)


def total_cost(kernel: CostKernel, bounds: IntArray) -> float:
    """The sum of the segments' costs."""
    return float(kernel.costs(bounds[:-1].copy(), bounds[1:].copy()).sum())


def check_room(n_observed: int, n_change_points: int, min_length: int) -> None:
    """Refuse a number of changes that the series is too short for."""
    if n_change_points and (n_change_points + 1) * min_length > n_observed:
        raise ValueError(
            f"{n_observed} sample(s) cannot hold n_change_points={n_change_points} with segments "
            f"of at least {min_length}."
        )
