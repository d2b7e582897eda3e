"""The stopping rule and the recursion that all greedy searches share."""

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skcpd._native.scanner import SplitScanner
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd._utils.progress import Progress
from skcpd.costs import CostModel

# Gains that agree to this many decimals are a tie, so that rounding error decides nothing.
_DECIMALS = 9
SMALLEST_SURPLUS = 10.0**-_DECIMALS


class TooManyScansError(Exception):
    """Each split only peels an end off its segment, as on a wave, which takes quadratic time."""


class Splits(NamedTuple):
    """Candidate changes, each with its gain and the interval that it was measured in.

    The fields are arrays, or numbers for a single candidate.
    """

    position: Any
    gain: Any
    start: Any
    stop: Any

    def take(self, which: BoolArray | IntArray | slice) -> "Splits":
        return Splits(self.position[which], self.gain[which], self.start[which], self.stop[which])


@dataclass
class StoppingRule:
    """Accepts a split that beats the penalty and is significant, while there is room."""

    model: CostModel
    penalty: FloatArray
    alpha: float | None
    at_most: int | None
    n_tests: float = 1  # the intervals that share alpha
    single_split: bool = False  # each is tested at one split, not at its best
    noise_bounds: IntArray | None = None  # the bounds of the stretches of one noise scale
    most_rows: float = np.inf  # the recursion may scan so many rows

    @property
    def min_length(self) -> int:
        return self.model.cost.min_length

    @cached_property
    def only_counts(self) -> bool:
        return self.at_most is not None and not self.penalty.any()

    def surplus(self, splits: Splits) -> Any:
        return splits.gain - (
            self.penalty[splits.position] if len(self.penalty) > 1 else float(self.penalty[0])
        )

    def pvalues(self, gain: FloatArray, length: IntArray) -> FloatArray:
        if self.single_split:
            single = special.chdtrc(self.model.n_parameters, np.maximum(gain, 0))
        else:
            single = self.model.cost.pvalue(gain, length, self.min_length)
        return np.minimum(single * self.n_tests, 1)

    def accepts(self, splits: Splits) -> BoolArray:
        accepted = self.surplus(splits) > (-np.inf if self.only_counts else SMALLEST_SURPLUS)
        if self.alpha is not None:
            accepted &= self.pvalues(splits.gain, splits.stop - splits.start) < self.alpha
        return accepted


def scan_intervals(
    scanner: SplitScanner,
    rule: StoppingRule,
    starts: ArrayLike,
    stops: ArrayLike,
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
    pool = pool.take(np.argsort(-rule.surplus(pool).round(_DECIMALS), kind="stable"))
    pool_surplus = rule.surplus(pool).round(_DECIMALS)
    queue: list[tuple[Any, ...]] = []
    chosen: list[tuple[Any, ...]] = []
    finished = n_scanned = 0

    def consider(start: int, stop: int, inside: IntArray) -> None:
        nonlocal finished, n_scanned
        surplus, best = -np.inf, None
        if len(inside):
            surplus, best = pool_surplus[inside[0]], tuple(column[inside[0]] for column in pool)
        if scan_segments:
            if (n_scanned := n_scanned + stop - start) > rule.most_rows:
                raise TooManyScansError
            position, gain = scanner.best_split(start, stop, rule.min_length, rule.penalty)
            own = Splits(position, gain, start, stop)
            if rule.accepts(own) and round(rule.surplus(own), _DECIMALS) > surplus:
                surplus, best = round(rule.surplus(own), _DECIMALS), own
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


def review(scanner: SplitScanner, rule: StoppingRule, splits: Splits) -> Splits:
    """Move each split to its best place between its neighbours, or drop it if it does not pay.

    Where the noise changes size at a step, the first split is often some rows off.
    """
    ordered = np.sort(splits.position).tolist()
    before = dict(zip([*ordered, scanner.n_rows], [0, *ordered]))
    after = {earlier: later for later, earlier in before.items()}
    kept = []
    for position in splits.position.tolist():
        start, stop = before.pop(position), after.pop(position)
        moved = Splits(*scanner.best_split(start, stop, rule.min_length, rule.penalty), start, stop)
        if rule.accepts(moved):
            kept.append(moved)
            before[moved.position], after[moved.position] = start, stop
            after[start] = before[stop] = moved.position
        else:
            after[start], before[stop] = stop, start
    return Splits(*map(np.array, zip(*kept))) if kept else splits.take(slice(0))
