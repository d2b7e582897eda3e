"""The labels of one series, and each measure of how well change points agree with them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.metrics._axis import Axis, Margin
from skcpd.metrics._marks import Marks, Regions, read_annotators

_WHOLE = (-np.inf, np.inf)


@dataclass(frozen=True)
class Truth:
    """What the annotators marked, and the rows that count.

    Changes are matched, and segments measured, over the whole series. Only those in the rows of
    ``span`` are then counted, so a change near the edge of a fold is judged as in the whole.
    """

    annotators: list[Marks | Regions]
    axis: Axis
    span: tuple[float, float] = _WHOLE  # the first and the last row

    @classmethod
    def read(cls, labels: Any, n_samples: int | None, index: Any, name: str = "true") -> Self:
        axis = Axis(n_samples, index)
        return cls(read_annotators(labels, axis, name), axis)

    def checked(self) -> Self:
        """Refuse labels that judge no row, under which any result would be perfect."""
        judged = (
            len(each.starts)
            if isinstance(each, Regions)
            else each.is_marked is None or each.is_marked.any()
            for each in self.annotators
        )
        if not any(judged):
            raise ValueError("The labels leave every row unmarked. Write [] for no change.")
        return self

    @property
    def has_regions(self) -> bool:
        return any(isinstance(each, Regions) for each in self.annotators)

    def read_predicted(self, predicted: Any, name: str = "predicted") -> IntArray:
        marks, *others = read_annotators(predicted, self.axis, name)
        if others or not isinstance(marks, Marks):
            raise ValueError(f"{name} must be one flat list of changes, or a label for each row.")
        return marks.changes

    def precision_recall(
        self, found: IntArray, margin: Margin = 5, include_start: bool = False
    ) -> tuple[float, float]:
        times, width = self.axis.measure(margin)
        marks = [each for each in self.annotators if isinstance(each, Marks)]

        def counts(true: IntArray, is_judged: BoolArray) -> FloatArray:
            """The numbers of right and of judged predictions, then of found and of true changes."""
            points = [each if times is None else times[each] for each in (true, found)]
            if include_start:
                lowest = 0 if times is None else times[0]
                points = [np.append(lowest, each) for each in points]
            is_found, is_right = (
                each[include_start:] for each in _matches(points[0], points[1], width)
            )
            hits = np.count_nonzero(is_found & self._counts(true))
            false = np.count_nonzero(~is_right & is_judged & self._counts(found))
            return include_start + np.array([hits, hits + false, hits, self._counts(true).sum()])

        each = np.array(
            [
                counts(one.changes, one.judges(found))
                if isinstance(one, Marks)
                else _counts_in_regions(one, found)
                for one in self.annotators
            ]
        )
        predictions = each[:, :2].sum(axis=0)
        if len(marks) == len(each) > 1:  # a prediction is right if any annotator has marked it
            union = np.unique(np.concatenate([one.changes for one in marks]))
            predictions = counts(union, np.any([one.judges(found) for one in marks], axis=0))[:2]
        shares = [_share(*predictions), float(np.mean([_share(*one) for one in each[:, 2:]]))]
        is_empty = [predictions[1] == include_start, (each[:, 3] == include_start).all()]
        if any(is_empty) and self.span != _WHOLE:
            # A fold with nothing to count would score 1, which favours finding nothing at all.
            whole = replace(self, span=_WHOLE).precision_recall(found, margin, include_start)
            shares = np.where(is_empty, whole, shares).tolist()
        return shares[0], shares[1]

    def f1(self, found: IntArray, **options: Any) -> float:
        precision, recall = self.precision_recall(found, **options)
        return 2 * precision * recall / (precision + recall) if precision + recall else 0.0

    def hausdorff(self, found: IntArray) -> float:
        def furthest(points: IntArray, others: IntArray) -> float:
            if not len(points) or not len(others):
                return (self.axis.n_samples or np.inf) if len(points) else 0.0
            after = np.minimum(np.searchsorted(others, points), len(others) - 1)
            return float(
                np.abs(others[[np.maximum(after - 1, 0), after]] - points).min(axis=0).max()
            )

        distances = [
            max(
                furthest(each.changes[self._counts(each.changes)], found),
                furthest(found[each.judges(found) & self._counts(found)], each.changes),
            )
            for each in self._marks("hausdorff")
        ]
        return float(np.mean(distances))

    def covering(self, found: IntArray) -> float:
        scores = []
        for pieces in self._overlaps(found, "covering"):
            jaccard = pieces.both / (pieces.true + pieces.found - pieces.both)
            best = np.zeros(pieces.segment[-1] + 1)
            np.maximum.at(best, pieces.segment, jaccard)
            scores.append(np.average(best[pieces.segment], weights=pieces.counted))
        return float(np.mean(scores)) if scores else 1.0

    def rand_index(self, found: IntArray) -> float:
        shares = [
            np.average(each.true + each.found - 2 * each.both, weights=each.counted)
            / max(each.both.sum() - 1, 1)
            for each in self._overlaps(found, "rand_index")
        ]
        return 1 - float(np.mean(shares)) if shares else 1.0

    def _counts(self, positions: IntArray) -> BoolArray:
        return (self.span[0] <= positions) & (positions <= self.span[1])

    def _marks(self, metric: str) -> list[Marks]:
        if self.has_regions:
            raise ValueError(
                f"Regions do not say where each change is, so they have no {metric}. Score them by "
                "F1, precision or recall."
            )
        return [each for each in self.annotators if isinstance(each, Marks)]

    def _overlaps(self, found: IntArray, metric: str) -> "list[_Pieces]":
        """The pieces for each annotator who has marked a row that counts."""
        assert self.axis.n_samples is not None
        pieces = (_cut(each, found, self.axis.n_samples, self.span) for each in self._marks(metric))
        return [each for each in pieces if each.counted.any()]


@dataclass(frozen=True)
class _Pieces:
    """The stretches between the changes of both segmentations. Only marked rows are counted."""

    segment: IntArray  # the number of the true segment around each
    both: FloatArray  # its own length
    true: FloatArray  # the length of the true segment around it
    found: FloatArray  # the length of the predicted segment around it
    counted: FloatArray  # the number of its rows in the span


def _cut(marks: Marks, found: IntArray, n_samples: int, span: tuple[float, float]) -> _Pieces:
    true = marks.changes
    ends = np.clip([span[0], span[1] + 1], 0, n_samples).astype(np.int64)
    if (is_marked := marks.is_marked) is not None:
        # An unmarked stretch may hide a change, so it parts the segments of both.
        resumes = np.flatnonzero(is_marked[1:] & ~is_marked[:-1]) + 1
        before = np.append(0, is_marked.cumsum())
        true, found = (before[np.union1d(each, resumes)] for each in (true, found))
        ends, n_samples = before[ends], int(before[-1])
    cuts = np.union1d(np.union1d(true, found), [0, n_samples])
    both = np.diff(cuts).astype(np.float64)
    in_true, in_found = (np.searchsorted(each, cuts[:-1], side="right") for each in (true, found))
    of_true, of_found = (
        np.bincount(each, both)[each].astype(float) for each in (in_true, in_found)
    )
    return _Pieces(in_true, both, of_true, of_found, np.diff(cuts.clip(*ends)).astype(np.float64))


def _matches(true: IntArray, found: IntArray, margin: float) -> tuple[BoolArray, BoolArray]:
    """The most pairs within the margin that use no point twice. In one dimension greed finds it."""
    is_found, is_right = np.zeros(len(true), dtype=bool), np.zeros(len(found), dtype=bool)
    candidates, k = found.tolist(), 0
    for j, point in enumerate(true.tolist()):
        while k < len(candidates) and candidates[k] < point - margin:
            k += 1
        if k < len(candidates) and candidates[k] <= point + margin:
            is_found[j] = is_right[k] = True
            k += 1
    return is_found, is_right


def _counts_in_regions(regions: Regions, found: IntArray) -> FloatArray:
    inside = found.searchsorted(regions.ends) - found.searchsorted(regions.starts)
    right, hits = np.minimum(inside, regions.most), np.minimum(inside, regions.fewest)
    return np.sum([right, inside, hits, regions.fewest], axis=1)


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else 1.0
