"""Binary segmentation by the classification score."""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from skcpd._native import widest_build
from skcpd._typing import FloatArray, IntArray
from skcpd._utils.progress import Progress
from skcpd.offline._shapes.profile import N_NEIGHBOURS, Profile
from skcpd.offline._shapes.sampling import is_resampled
from skcpd.offline._shapes.waveform import Waveform

Windows = widest_build("skcpd.offline._kernels.neighbours").Windows

Stretch = tuple[int, int]

WINDOWS_PER_SEGMENT = 3
# Without a change, about 2% of stretches pass this, whatever the waveform or the noise.
THRESHOLD = 11.5
# Under a slow drift any split classifies well. This much of the statistic must be the split's own.
_LEAST_ABRUPTNESS, _ABRUPT_SHARE = 1.0, 0.03
# A shape that returns has neighbours on both sides of a change, so shorter stretches are tried too.
_SHRINK, _N_SHORTER, _WINDOWS_PER_STRETCH = 4, 2, 20
_SHORTER_CHARGE = 4.0
_STRETCHES_PER_REPORT = 16
_WINDOWS_PER_THREAD = 3000  # fewer take less time than handing them to a thread


class Split(NamedTuple):
    """The best split of a stretch."""

    position: int
    margin: float  # by which its statistic passes its threshold


class ShapeSearch:
    """The changes of one waveform, for one length of window. Positions count its values."""

    def __init__(self, waveform: Waveform, window: int, search_range: int, n_threads: int) -> None:
        self.waveform, self.window, self.search_range = waveform, window, search_range
        self.length, self.min_length = waveform.length, WINDOWS_PER_SEGMENT * window
        self._columns, self._n_threads = waveform.columns, n_threads
        self._splits: dict[Stretch, Split | None] = {}
        self._scores: dict[Stretch, FloatArray] = {}

    def can_split(self, start: int, stop: int) -> bool:
        return len(self._columns) > 0 and stop - start >= 2 * self.min_length

    def neighbours(self, start: int, stop: int, n_threads: int) -> IntArray:
        """The nearest neighbours of each window of a stretch, among those clear of it."""
        windows = Windows(self._columns[:, start:stop], self.window)
        n = windows.n_windows
        n_parts = min(n_threads, n // _WINDOWS_PER_THREAD)
        if n_parts <= 1:
            return windows.search(self.window, N_NEIGHBOURS)[0]
        parts = Parallel(n_parts, require="sharedmem")(
            delayed(windows.search)(self.window, N_NEIGHBOURS, part, n_parts)
            for part in range(n_parts)
        )
        index, similarity = (np.hstack(each) for each in zip(*parts))
        nearest = np.argsort(-similarity, axis=1, kind="stable")[:, :N_NEIGHBOURS]
        return np.take_along_axis(index, nearest, axis=1)

    def profile(self, start: int, stop: int, n_threads: int | None = None) -> Profile:
        """The score of each change from `start + min_length` to `stop - min_length`."""
        whole = Profile.of(self.neighbours(start, stop, n_threads or self._n_threads), self.window)
        first = self.min_length - self.window // 2 - 1  # a window is on the side of its middle
        admissible = slice(first, first + stop - start - 2 * self.min_length + 1)
        return Profile(*(each[admissible] for each in whole))

    def split(self, start: int, stop: int) -> Split | None:
        if (start, stop) not in self._splits:
            self._splits[start, stop] = self._best_split(start, stop)
        return self._splits[start, stop]

    def splits(self, stretches: Iterable[Stretch]) -> list[Split]:
        """The best split of each stretch with room for one. Threads share many stretches."""
        stretches = list(stretches)
        new = [each for each in stretches if each not in self._splits]
        work = sum(stop - start for start, stop in new) // _WINDOWS_PER_THREAD
        if 1 < self._n_threads <= min(len(new), work):
            threads = Parallel(self._n_threads, require="sharedmem")
            self._splits |= zip(new, threads(delayed(self._best_split)(*each, 1) for each in new))
        return [split for each in stretches if (split := self.split(*each))]

    def _best_split(self, start: int, stop: int, n_threads: int | None = None) -> Split | None:
        if not self.can_split(start, stop):
            return None
        profile = self.profile(start, stop, n_threads)
        self._scores[start, stop] = profile.score.astype(np.float32)
        best = int(profile.score.argmax())
        statistic = float(profile.statistic[best])
        margin = statistic - THRESHOLD - 2 * math.log(self.length / (stop - start))
        if (lack := _LEAST_ABRUPTNESS + _ABRUPT_SHARE * statistic - profile.abruptness[best]) > 0:
            margin = min(margin, -float(lack))
        left = self.min_length + best
        if margin > 0 and is_resampled(self._columns[:, start:stop], left, self.window):
            margin = 0.0
        return Split(start + left, margin)

    def stretches(self, start: int, stop: int, level: int = 0) -> Iterator[Stretch]:
        """Cover a segment by stretches that overlap by half, on a grid so that most recur."""
        length = min(self.search_range, self.length) // _SHRINK**level
        if stop - start <= length:
            if level == 0:
                yield start, stop
        elif level == 0 or length >= _WINDOWS_PER_STRETCH * self.window:
            step = length // 2
            inner = range((start // step + 1) * step, stop - length, step)
            yield from ((first, first + length) for first in [start, *inner, stop - length])

    def strongest(self, start: int, stop: int) -> Split | None:
        """The strongest split among the longest stretches in which any is significant."""
        best = None
        for level in range(_N_SHORTER + 1):
            for split in self.splits(self.stretches(start, stop, level)):
                split = split._replace(margin=split.margin - _SHORTER_CHARGE * (level > 0))
                best = split if best is None or split.margin > best.margin else best
            if best and best.margin > 0:
                break
        return best

    @staticmethod
    def plainest(searches: list["ShapeSearch"], progress: Progress | None) -> "ShapeSearch":
        """The search whose strongest split passes its threshold by most."""
        for k, search in enumerate(searches if progress else []):
            stretches, step = list(search.stretches(0, search.length)), _STRETCHES_PER_REPORT
            for done in range(0, len(stretches), step):
                search.splits(stretches[done : done + step])
                assert progress is not None
                progress((k + done / len(stretches)) / len(searches) / 2)
        splits = [search.strongest(0, search.length) for search in searches]
        return searches[int(np.argmax([split.margin if split else -np.inf for split in splits]))]

    def run(self, count: int | None, progress: Progress | None) -> list[int]:
        """The significant changes or, as far as there is room, the `count` strongest."""
        changes: list[int] = []
        queue: list[tuple[float, int, int, int]] = []
        segments, settled = [(0, self.length)], 0
        while len(changes) != count:
            for start, stop in segments:
                split = self.strongest(start, stop)
                if split and (split.margin > 0 or count is not None):
                    heapq.heappush(queue, (-split.margin, split.position, start, stop))
                elif progress:
                    settled += stop - start
                    progress(0.5 + 0.4 * settled / self.length)
            if not queue:
                break
            _, position, start, stop = heapq.heappop(queue)
            changes.append(position)
            segments = [(start, position), (position, stop)]
        return self._refined(sorted(changes))

    def around(self, bounds: list[int], k: int) -> Stretch:
        """The stretch between the neighbours of bound k, cut to the search range."""
        start, change, stop = bounds[k - 1 : k + 2]
        half = self.search_range // 2
        start = max(start, min(change - half, stop - self.search_range))
        return start, min(stop, start + self.search_range)

    def _refined(self, changes: list[int]) -> list[int]:
        """Place each change again between its neighbours, where no other blurs it."""
        bounds = [0, *changes, self.length]
        for k in range(1, len(bounds) - 1):
            if split := self.split(*self.around(bounds, k)):
                bounds[k] = split.position
        return bounds[1:-1]

    def separates(self, bounds: list[int], k: int) -> bool:
        """Whether bound k, which was not sought in this waveform, is significant."""
        start, stop = self.around(bounds, k)
        if not self.can_split(start, stop):
            return False
        statistic = self.profile(start, stop).statistic
        own = np.clip(bounds[k] - start - self.min_length, 0, len(statistic) - 1)
        return bool(statistic[own] > THRESHOLD)

    def scores(self, changes: list[int]) -> FloatArray:
        """The highest score of each position, around the changes and within long segments."""
        bounds = [0, *changes, self.length]
        stretches = [self.around(bounds, k) for k in range(1, len(bounds) - 1)]
        for start, stop in pairwise(bounds):
            if not changes or stop - start > self.search_range // 2:
                stretches += self.stretches(start, stop)
        scores = np.full(self.length, np.nan)
        for start, stop in stretches:
            if self.split(start, stop):
                part = scores[start + self.min_length : stop - self.min_length + 1]
                np.fmax(part, self._scores[start, stop], out=part)
        return scores
