"""The stopping rule and the recursion that all greedy searches share."""

import heapq
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from skcpd._native.scanner import SplitScanner
from skcpd._numerics.standardize import standardize
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd._utils.progress import Progress, progress_reporter
from skcpd._utils.validation import PROBABILITY, at_least, between, one_of
from skcpd._utils.warning import warn_user
from skcpd.base import PenalizedDetector, Segmentation, SeriesData
from skcpd.costs import COSTS, BaseCost, GammaCost, VarianceCost
from skcpd.offline._cost_detector import CostDetector, check_room, cost_from
from skcpd.stats._statistics import RECIPES, SplitStatistic
from skcpd.stats._tails import csorgo_horvath

# These tests locate a change by the likelihood ratio of a cost.
_TESTS_BY_COST = {"sic": VarianceCost, "gamma_scale": GammaCost}


class Splits(NamedTuple):
    """Candidate changes, each with its gain and the interval that it was measured in.

    The fields are arrays, or numbers for a single candidate.
    """

    position: Any
    gain: Any
    start: Any
    stop: Any

    def take(self, which: Any) -> "Splits":
        return Splits(self.position[which], self.gain[which], self.start[which], self.stop[which])


@dataclass(frozen=True, eq=False)
class GreedySegmentation(Segmentation):
    splits: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass
class StoppingRule:
    """A split stands if it beats the penalty, is significant, and there is room for one more."""

    cost: BaseCost
    min_length: int
    penalty: FloatArray
    alpha: float | None
    at_most: int | None
    n_tests: float = 1  # the intervals that share alpha
    single_split: bool = False  # each is tested at one split, not at its best

    @cached_property
    def only_counts(self) -> bool:
        return self.at_most is not None and not self.penalty.any()

    def surplus(self, splits: Splits) -> Any:
        return splits.gain - (
            self.penalty[splits.position] if len(self.penalty) > 1 else float(self.penalty[0])
        )

    def pvalues(self, gain: FloatArray, length: IntArray) -> FloatArray:
        if self.single_split:
            single = special.chdtrc(self.cost.n_parameters_, np.maximum(gain, 0))
        elif isinstance(self.cost, SplitStatistic):
            single = self.cost._pvalue(gain, length, self.min_length)
        else:
            single = csorgo_horvath(gain, length, self.min_length, self.cost.n_parameters_)
        return np.minimum(single * self.n_tests, 1)

    def accepts(self, splits: Splits) -> BoolArray:
        accepted = self.surplus(splits) > (-np.inf if self.only_counts else 1e-9)
        if self.alpha is not None:
            accepted &= self.pvalues(splits.gain, splits.stop - splits.start) < self.alpha
        return accepted


def scan_intervals(
    scanner: SplitScanner,
    rule: StoppingRule,
    starts: Any,
    stops: Any,
    progress: Progress | None = None,
) -> Splits:
    """The best split of each interval, where the rule accepts it."""
    starts, stops = np.asarray(starts, dtype=np.int64), np.asarray(stops, dtype=np.int64)
    best = scanner.best_splits(starts, stops, rule.min_length, rule.penalty, progress)
    splits = Splits(*best, starts, stops)
    return splits.take(rule.accepts(splits))


def split_recursively(
    scanner: SplitScanner,
    rule: StoppingRule,
    candidates: Splits | None,
    scan_segments: bool,
    progress: Progress | None,
) -> Splits:
    """Split the segment with the strongest evidence, until the rule accepts none.

    A segment's evidence is the best of the ``candidates`` measured inside it and, with
    ``scan_segments``, of a scan of the segment itself.
    """
    pool = scan_intervals(scanner, rule, [], []) if candidates is None else candidates
    pool = pool.take(np.argsort(-rule.surplus(pool).round(9), kind="stable"))
    pool_surplus = rule.surplus(pool).round(9)
    queue: list[tuple[Any, ...]] = []
    chosen: list[tuple[Any, ...]] = []
    finished = 0

    def consider(start: int, stop: int, inside: IntArray) -> None:
        nonlocal finished
        surplus, best = -np.inf, None
        if len(inside):
            surplus, best = pool_surplus[inside[0]], tuple(column[inside[0]] for column in pool)
        if scan_segments:
            position, gain = scanner.best_split(start, stop, rule.min_length, rule.penalty)
            own = Splits(position, gain, start, stop)
            if rule.accepts(own) and round(rule.surplus(own), 9) > surplus:
                surplus, best = round(rule.surplus(own), 9), own
        if best is None:
            finished += stop - start
        else:
            heapq.heappush(queue, (-surplus, start, stop, best, inside))

    consider(0, scanner.n_rows, np.arange(len(pool.gain)))
    while queue and len(chosen) != rule.at_most:
        _, start, stop, split, inside = heapq.heappop(queue)
        chosen.append(split)
        consider(start, split[0], inside[pool.stop[inside] <= split[0]] if len(inside) else inside)
        consider(split[0], stop, inside[pool.start[inside] >= split[0]] if len(inside) else inside)
        if progress:
            progress(0.99 * max(finished / scanner.n_rows, len(chosen) / (rule.at_most or np.inf)))
    return Splits(*map(np.array, zip(*chosen))) if chosen else pool.take(slice(0))


class GreedySearch(CostDetector, PenalizedDetector):
    """Base class of the searches that decide on one change at a time."""

    alpha: float | None
    n_change_points: int | None
    verbose: bool
    _parameter_constraints = {
        **CostDetector._parameter_constraints,
        **PenalizedDetector._parameter_constraints,
        "alpha": [PROBABILITY, None],
        "n_change_points": [at_least(0), None],
    }

    @abstractmethod
    def _find(self, scanner: Any, rule: StoppingRule, progress: Progress | None) -> Splits:
        """The changes, in the order of their finding."""

    def _fit_automatically(self, data: SeriesData) -> Segmentation:
        if self.alpha is None and self.n_change_points is None:
            return super()._fit_automatically(data)
        self.penalty_, self.penalty_reason_ = (
            0.0,
            "None: alpha or n_change_points stops the search.",
        )
        return self._search(data)

    def _segment(self, data: SeriesData, scale: FloatArray, penalty: FloatArray) -> Segmentation:
        shortest, wanted = self.min_segment_length_, self.n_change_points
        rule = StoppingRule(self.cost_, shortest, penalty, self.alpha, wanted)
        exactly = wanted if rule.only_counts and self.alpha is None else None
        check_room(len(data), exactly or 0, shortest)
        scanner = self._bind(data, scale)
        progress = progress_reporter(type(self).__name__, self.verbose)
        splits = self._find(scanner, rule, progress)
        if progress:
            progress(1)
        if exactly is not None and len(splits.gain) < exactly:
            warn_user(
                f"Found {len(splits.gain)} of the {exactly} changes asked for: no segment is left "
                "that this search can split.",
            )
        length, statistic = splits.stop - splits.start, splits.gain
        if isinstance(self.cost_, SplitStatistic):
            statistic = self.cost_.recipe.report(splits.gain, length)
        table = {
            "position": data.positions(splits.position),
            "statistic": statistic,
            "pvalue": rule.pvalues(splits.gain, length),
            "start": data.positions(splits.start),
            "end": data.positions(splits.stop - 1) + 1,
        }
        result = self._describe(data, scanner, np.sort(splits.position))
        if isinstance(self.cost_, SplitStatistic) and self.cost_._uses_scale:
            z = standardize(data.values, result.fitted_values(len(data)), scale, clip=True)
            result = replace(result, cost=float(np.minimum(z**2, self.cost_.reach**2).sum()))
        return GreedySegmentation(**vars(result), splits=table)

    def _store(self, data: SeriesData, result: Segmentation) -> None:
        super()._store(data, result)
        assert isinstance(result, GreedySegmentation)
        self.splits_ = pd.DataFrame(result.splits)


class StatisticSearch(GreedySearch):
    """A greedy search whose ``statistic`` is a test or any cost."""

    statistic: Any
    threshold: float | None
    _parameter_constraints = {
        **GreedySearch._parameter_constraints,
        "statistic": [one_of(*COSTS, *RECIPES, *_TESTS_BY_COST), BaseCost],
        "threshold": [between(1e-6, np.inf, "both"), None],
    }

    def takes_several_columns(self) -> bool:
        return not (isinstance(self.statistic, str) and self.statistic in RECIPES)

    def _make_cost(self) -> BaseCost:
        name = self.statistic if isinstance(self.statistic, str) else ""
        if name in RECIPES:
            return SplitStatistic(name, self.threshold)
        return _TESTS_BY_COST[name]() if name in _TESTS_BY_COST else cost_from(self.statistic)
