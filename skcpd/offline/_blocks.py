"""An exact search of a long series, in blocks that threads can share.

Each block is searched as if the series began there, and a little way into the next block. The first
run is the true one. If it has a change that no later row can alter, and the next run has that
change too, then what follows it in the next run is also optimal. So the two are spliced there.

The blocks depend on the series alone, so the result is the same for any number of threads.
"""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple, TypeVar

import numpy as np
from joblib import effective_n_jobs

from skcpd._typing import FloatArray, IntArray
from skcpd._utils.progress import Progress

SHORTEST_BLOCK = 250_000
_MOST_BLOCKS = 16
# An overlap is searched three times: by both blocks, and before that to see if runs can meet in it.
_OVERLAPS_PER_BLOCK = 40
_FEWEST_CERTAIN = 2  # changes in an overlap; the first may be due to where its run began
_STATE_TOLERANCE = 1e-7

Result = TypeVar("Result")


class Run(NamedTuple):
    """The optimum of some rows."""

    changes: IntArray
    segments: FloatArray  # a row for each, with whatever the search has to say of it
    certain: int  # no later row can alter the changes up to this one
    state: FloatArray | None = None  # at the end, if segments depend on those before them

    @classmethod
    def of_changes(cls, changes: IntArray, certain: int, state: FloatArray | None = None) -> "Run":
        return cls(changes, np.empty((len(changes) + 1, 0)), certain, state)

    @property
    def last_final(self) -> int:
        """The last change that is certain, or 0."""
        return int(self.changes[self.changes <= self.certain].max(initial=0))

    def shifted(self, rows: int) -> "Run":
        return self._replace(changes=self.changes + rows, certain=self.certain + rows)

    def followed_by(self, later: "Run", row: int) -> "Run":
        """Join this run's changes up to that row with the later run's after it."""
        own, skipped = (np.searchsorted(run.changes, row, "right") for run in (self, later))
        return later._replace(
            changes=np.concatenate([self.changes[:own], later.changes[skipped:]]),
            segments=np.concatenate([self.segments[:own], later.segments[skipped:]]),
        )


Search = Callable[[int, int, Progress | None], Run | None]


def of_rows(penalty: FloatArray, start: int, stop: int) -> FloatArray:
    """The part of a penalty that has one entry for all rows, or one for each."""
    return penalty if len(penalty) == 1 else penalty[start:stop]


def search_in_blocks(
    search: Search, n: int, n_jobs: int | None, progress: Progress | None = None
) -> Run | None:
    """``search(start, stop, progress)`` counts from its start. If it gives up, so does this."""
    n_blocks = min(1 << max(n // SHORTEST_BLOCK, 1).bit_length() - 1, _MOST_BLOCKS)
    if n_blocks == 1:
        return search(0, n, progress)
    overlap = n // n_blocks // _OVERLAPS_PER_BLOCK

    def solve(start: int, stop: int, progress: Progress | None = None) -> Run | None:
        run = search(start, stop, progress)
        return run and run.shifted(start)

    joints = [k * n // n_blocks for k in range(1, n_blocks)]
    tried = _in_threads(solve, [(joint, joint + overlap) for joint in joints], n_jobs)
    probes = {joint: run for joint, run in zip(joints, tried) if run and _may_meet(run, joint)}
    if not probes:
        return search(0, n, progress)
    starts = [0, *probes]
    stops = [*(joint + overlap for joint in probes), n]
    with closing(_in_threads(solve, list(zip(starts, stops)), n_jobs)) as runs:
        whole, last_met = next(runs), 0
        for start, stop in zip(starts[1:], stops[1:]):
            if whole is None or (run := next(runs)) is None:
                return None
            if (row := _meeting(whole, run, probes[start])) is None:
                break
            before, whole, last_met = (whole, row), whole.followed_by(run, row), start
            if progress and stop < n:
                progress(stop / n)
        else:
            return whole
    # Two runs have not met, so the last that is known to be true goes on to the end.
    rest = solve(last_met, n)
    return before[0].followed_by(rest, before[1]) if rest and last_met else rest


def _may_meet(probe: Run, start: int) -> bool:
    if probe.state is not None and probe.certain > start and not len(probe.changes):
        return True  # a drifting level forgets where it began
    return len(probe.changes[probe.changes <= probe.certain]) >= _FEWEST_CERTAIN


def _meeting(true: Run, later: Run, probe: Run) -> int | None:
    """A row after which the later run is true too. The probe is its part in the overlap."""
    if true.state is None or probe.state is None:
        certain = true.changes[true.changes <= min(true.certain, later.certain)]
        shared = np.intersect1d(certain, later.changes, assume_unique=True)
        return int(shared[0]) if len(shared) else None
    is_same = (true.certain, true.state.shape) == (probe.certain, probe.state.shape)
    is_same = is_same and np.allclose(true.state, probe.state, _STATE_TOLERANCE, _STATE_TOLERANCE)
    return true.certain if is_same else None


def _in_threads(
    function: Callable[[int, int], Result], spans: Sequence[tuple[int, int]], n_jobs: int | None
) -> Generator[Result, None, None]:
    """The results in order. Calls that have not begun are dropped when it is closed."""
    n_threads = min(effective_n_jobs(n_jobs), len(spans))
    if n_threads == 1:
        yield from (function(*span) for span in spans)
        return
    with ThreadPoolExecutor(n_threads) as threads:
        yield from threads.map(function, *zip(*spans))
