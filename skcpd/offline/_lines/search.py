"""The search for lines that meet or jump: among pruned candidates, then exact if affordable."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.offline._kernels.lines.scans import Fit, contrast_peaks
from skcpd.offline._kernels.lines.search import Search

# The exact search takes time in proportion to the sum of the squared lengths of the segments, and
# for a given number of changes to that number times the squared length. These take a second or two.
AFFORDABLE_SQUARES, _MOST_LAYERED_SQUARES, _MOST_EXACT_WORK = 2e6, 3e5, 4e7
_CANDIDATE_SHARE = 0.6  # a candidate's contrast must reach this share of the penalty
_WORK_PER_ROW, _LEAST_WORK = 30, 1e7  # candidates are thinned if their search would take more
_MOST_ROUNDS = 12
_SHIFTS = np.arange(-1, 2)  # neighbouring knots may gain only by moving together
_MOST_LAYERS, _CANDIDATES_PER_CHANGE = 40, 5
_BISECTIONS = 16
_ROUNDING = 1e-9


class Changes(NamedTuple):
    """Each is known by the last row before it. A kink lies at that row, and a jump after it."""

    last_rows: IntArray
    is_jump: BoolArray

    def without(self, k: int) -> "Changes":
        return Changes(np.delete(self.last_rows, k), np.delete(self.is_jump, k))

    def with_one(self, row: int, is_jump: bool) -> "Changes":
        k = np.searchsorted(self.last_rows, row)
        return Changes(np.insert(self.last_rows, k, row), np.insert(self.is_jump, k, is_jump))


NO_CHANGES = Changes(np.empty(0, dtype=np.int64), np.empty(0, dtype=bool))


class Charges(NamedTuple):
    """What a kink and a jump cost, after any row or after each."""

    kink: FloatArray
    jump: FloatArray

    def after(self, rows: IntArray) -> "Charges":
        return Charges(*(each[rows] if len(each) > 1 else each.repeat(len(rows)) for each in self))

    def raised(self, amount: float) -> "Charges":
        return Charges(self.kink + amount, self.jump + amount)

    def total(self, changes: Changes) -> float:
        kink, jump = self.after(changes.last_rows)
        return float(np.where(changes.is_jump, jump, kink).sum())


@dataclass(frozen=True, eq=False)
class Points:
    """A standardised series. Its times rise strictly."""

    times: FloatArray
    values: FloatArray
    weights: FloatArray

    def __len__(self) -> int:
        return len(self.times)

    def fit(self, changes: Changes) -> Fit:
        is_jump = changes.is_jump.view(np.uint8)
        return Fit(self.times, self.values, self.weights, changes.last_rows, is_jump)

    def peaks(self, least: float) -> IntArray:
        """Candidates, from the strongest down."""
        rows, evidence = contrast_peaks(self.times, self.values, self.weights, least)
        return rows[np.argsort(-evidence, kind="stable")]

    @cached_property
    def cost_of_one_line(self) -> float:
        return self.fit(NO_CHANGES).cost

    def search(
        self, rows: IntArray, charges: Charges, count: int, bound: float, most_work: float
    ) -> Changes | None:
        """The best changes after some of these rows; any number of them if ``count`` is -1."""
        ends = np.union1d(rows, [len(self) - 1])
        kink, jump = charges.after(ends)
        kink[-1] = np.inf
        kink[ends == 0] = np.inf  # a line has nothing to bend from at its first row
        bound += _ROUNDING * (abs(bound) + len(self))
        search = Search(self.times, self.values, self.weights, ends, kink, jump, count, bound)
        found = search.solve(most_work)
        return found and Changes(*found)


def find_changes(points: Points, charges: Charges, most_squares: float) -> tuple[Changes, bool]:
    """The changes with the least cost plus charges, and whether they are known to have it.

    The exact search is made if the squared lengths of the segments sum to at most ``most_squares``.
    """
    least = min(charges.kink.min(), charges.jump.min())
    if len(points) < 3 or least >= points.cost_of_one_line:
        return NO_CHANGES, True
    peaks = points.peaks(_CANDIDATE_SHARE * least)
    changes, objective = _refine(points, charges, NO_CHANGES, peaks, -1)
    if squared_lengths(changes, len(points)) <= most_squares:
        optimum = points.search(np.arange(len(points)), charges, -1, objective, _MOST_EXACT_WORK)
        if optimum is not None:
            return optimum, True
    return changes, False


def squared_lengths(changes: Changes, n: int) -> float:
    lengths = np.diff(changes.last_rows, prepend=-1, append=n - 1).astype(np.float64)
    return float(lengths @ lengths)


def find_count(points: Points, charges: Charges, count: int) -> tuple[Changes, bool]:
    """Find the best ``count`` changes, and whether that is proved. Charges only pick the kind."""
    if not count:
        return NO_CHANGES, True
    few = count <= _MOST_LAYERS
    changes = NO_CHANGES if few else _nearest_count(points, charges, count)
    while len(changes.last_rows) > count:
        savings = _net_savings(points, charges, changes)
        changes = changes.without(int(savings.argmin()))
    while len(changes.last_rows) < count:
        changes = changes.with_one(*_best_addition(points, charges, changes)[:2])
    peaks = points.peaks(0)[: _CANDIDATES_PER_CHANGE * (count + _MOST_LAYERS // 2)] if few else None
    objective = points.fit(changes).cost + charges.total(changes)
    if peaks is not None:
        changes, objective = _refine(points, charges, changes, peaks, count)
    every_row = np.arange(len(points))
    # An optimum at any penalty is also the best for its own number of changes.
    weakest = _net_savings(points, charges, changes).min()
    # The search is the quicker, the lower the penalty.
    next_best = _best_addition(points, charges, changes)[2]
    penalty = min((weakest + next_best) / 2, 2 * next_best)
    if penalty > _ROUNDING and squared_lengths(changes, len(points)) <= AFFORDABLE_SQUARES:
        bound = objective + count * penalty
        optimum = points.search(every_row, charges.raised(penalty), -1, bound, _MOST_EXACT_WORK)
        if optimum is not None and len(optimum.last_rows) == count:
            return optimum, True
    if count * len(points) ** 2 <= _MOST_LAYERED_SQUARES:
        optimum = points.search(every_row, charges, count, objective, _MOST_EXACT_WORK)
        if optimum is not None:
            return optimum, True
    return changes, False


def _net_savings(points: Points, charges: Charges, changes: Changes) -> FloatArray:
    """What each change saves beyond the extra charge for a jump."""
    jumps = charges.after(changes.last_rows).jump
    return points.fit(changes).losses() - np.where(changes.is_jump, jumps, 0)


def _refine(
    points: Points, charges: Charges, changes: Changes, peaks: IntArray, count: int
) -> tuple[Changes, float]:
    """Choose among the peaks and the best local moves, until that gains nothing."""
    fit, earlier = points.fit(changes), None
    objective, most_work = (
        fit.cost + charges.total(changes),
        _WORK_PER_ROW * len(points) + _LEAST_WORK,
    )
    for _ in range(_MOST_ROUNDS):
        near = (changes.last_rows[:, None] + _SHIFTS).clip(0, len(points) - 1)
        moves = np.append(near, _local_moves(fit, charges, changes, earlier))
        while (
            found := points.search(np.append(moves, peaks), charges, count, objective, most_work)
        ) is None:
            if not len(peaks):
                return changes, objective
            peaks = peaks[: len(peaks) // 2]
        fit = points.fit(found)
        lower = fit.cost + charges.total(found)
        if lower >= objective - _ROUNDING * (1 + objective):
            break
        earlier, changes, objective = changes, found, lower
    return changes, objective


def _local_moves(fit: Fit, charges: Charges, changes: Changes, earlier: Changes | None) -> IntArray:
    """The best row for a new change in a segment, for each change, and for each pair as one.

    Only the segments near what differs from the ``earlier`` changes are scanned again.
    """
    is_fresh = np.ones(len(changes.last_rows) + 1, dtype=bool)
    if earlier is not None:
        now, then = (2 * each.last_rows + each.is_jump for each in (changes, earlier))
        differs = np.setxor1d(now, then) // 2
        near = np.searchsorted(changes.last_rows, differs)[:, None] + np.arange(-1, 3)
        is_fresh = np.isin(np.arange(len(is_fresh)), near)
    moves = []
    for span in range(1, min(3, len(is_fresh)) + 1):
        is_wanted = np.convolve(is_fresh, np.ones(span), "valid") > 0
        rows, nets = fit.best_changes(span, is_wanted.view(np.uint8), *charges)
        moves.append(rows[nets > -np.inf])
    return np.concatenate(moves)


def _best_addition(points: Points, charges: Charges, changes: Changes) -> tuple[int, bool, float]:
    """The best change to add: its row, whether it is a jump, and its saving beyond its charge."""
    # No two changes may start their segments at one row.
    starts, rows = changes.last_rows + changes.is_jump, np.arange(len(points))
    kink, jump = charges.after(rows)
    kink[starts] = jump[starts - 1] = np.inf
    every = np.ones(len(starts) + 1, dtype=np.uint8)
    found, nets = points.fit(changes).best_changes(1, every, kink, jump)
    kind, k = np.unravel_index(nets.argmax(), nets.shape)
    return int(found[kind, k]), bool(kind), max(float(nets[kind, k]), 0)


def _nearest_count(points: Points, charges: Charges, count: int) -> Changes:
    """Come as near to ``count`` changes as bisecting the penalty's logarithm can."""
    nearest, low, high = NO_CHANGES, _ROUNDING, max(points.cost_of_one_line, 1)
    for _ in range(_BISECTIONS):
        penalty = (low * high) ** 0.5
        changes = find_changes(points, charges.raised(penalty), 0)[0]
        nearest = min(nearest, changes, key=lambda each: abs(len(each.last_rows) - count))
        if len(changes.last_rows) == count:
            break
        low, high = (penalty, high) if len(changes.last_rows) > count else (low, penalty)
    return nearest
