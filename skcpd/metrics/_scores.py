"""Agreement between true and predicted change points."""

import numpy as np
from numpy.typing import ArrayLike

from skcpd._input import read_positions
from skcpd._typing import IntArray
from skcpd._utils.validation import NON_NEGATIVE, check_arguments
from skcpd.metrics._positions import Annotations, annotators, read_bounds


def _count_matches(true: IntArray, predicted: IntArray, margin: float) -> int:
    """The most pairs within the margin that use no point twice. In one dimension greed finds it."""
    matches, waiting = 0, iter(predicted.tolist())
    candidate = next(waiting, None)
    for point in true.tolist():
        while candidate is not None and candidate < point - margin:
            candidate = next(waiting, None)
        if candidate is not None and candidate <= point + margin:
            matches, candidate = matches + 1, next(waiting, None)
    return matches


def precision_recall(
    true: Annotations, predicted: ArrayLike, margin: float = 5, *, include_start: bool = False
) -> tuple[float, float]:
    """The share of predictions that are right, and the share of true changes that are found.

    Parameters
    ----------
    true : array-like of int, or a list or dict of them
        The true change points, or those of each annotator. With several, precision is taken
        against all their marks together and recall is their mean.
    predicted : array-like of int
        The predicted change points. Each can match only one true change.
    margin : float, default=5
        The largest distance that counts as a match.
    include_start : bool, default=False
        Counts position 0 as a change in every set, as van den Burg and Williams (2020) do.

    Returns
    -------
    precision, recall : float
        Precision is 1 when nothing is predicted, and recall is 1 when nothing is true.

    Examples
    --------
    >>> from skcpd.metrics import precision_recall
    >>> precision_recall([100, 200], [98, 150, 201, 300])
    (0.5, 1.0)
    """
    check_arguments("precision_recall", margin=(margin, NON_NEGATIVE))
    start = np.zeros(int(include_start), dtype=np.int64)
    marks = [np.append(start, read_positions(each, None, "true")) for each in annotators(true)]
    found = np.append(start, read_positions(predicted, None, "predicted"))
    union = np.unique(np.concatenate(marks))
    precision = _count_matches(union, found, margin) / len(found) if len(found) else 1.0
    recalls = [
        _count_matches(each, found, margin) / len(each) if len(each) else 1 for each in marks
    ]
    return precision, float(np.mean(recalls))


def f1_score(
    true: Annotations, predicted: ArrayLike, margin: float = 5, *, include_start: bool = False
) -> float:
    """The harmonic mean of :func:`precision_recall`, whose parameters it takes.

    Returns
    -------
    float
        From 0 to 1. It is 1 when both sets are empty, and 0 when just one is.
    """
    precision, recall = precision_recall(true, predicted, margin, include_start=include_start)
    return 2 * precision * recall / (precision + recall) if precision + recall else 0.0


def hausdorff(true: Annotations, predicted: ArrayLike, n_samples: int | None = None) -> float:
    """The largest distance from a change in either set to the nearest in the other.

    Parameters
    ----------
    true : array-like of int, or a list or dict of them
        The true change points, or those of each annotator, over whom the result is averaged.
    predicted : array-like of int
        The predicted change points.
    n_samples : int, optional
        The length of the series, which is the distance when just one set is empty.

    Returns
    -------
    float
        0 when both sets are empty. When just one is, ``n_samples``, or infinity without it.
    """

    def furthest(points: IntArray, others: IntArray) -> float:
        after = np.minimum(np.searchsorted(others, points), len(others) - 1)
        nearest = np.abs(others[[np.maximum(after - 1, 0), after]] - points).min(axis=0)
        return float(nearest.max())

    def distance(marks: IntArray) -> float:
        if len(marks) and len(found):
            return max(furthest(marks, found), furthest(found, marks))
        return (n_samples or np.inf) if len(marks) + len(found) else 0.0

    found = read_positions(predicted, n_samples, "predicted")
    return float(
        np.mean([distance(read_positions(t, n_samples, "true")) for t in annotators(true)])
    )


def covering(true: Annotations, predicted: ArrayLike, n_samples: int) -> float:
    """The best Jaccard overlap of each true segment with a predicted one, weighted by its length.

    Parameters
    ----------
    true : array-like of int, or a list or dict of them
        The true change points, or those of each annotator, over whom the result is averaged.
    predicted : array-like of int
        The predicted change points.
    n_samples : int
        The length of the series.

    Returns
    -------
    float
        Up to 1. An empty set stands for one segment.
    """
    found, scores = read_bounds(predicted, n_samples, "predicted"), []
    for each in annotators(true):
        marks = read_bounds(each, n_samples, "true")
        cuts = np.union1d(marks, found)
        in_true, in_found = (
            np.searchsorted(b, cuts[:-1], side="right") - 1 for b in (marks, found)
        )
        overlap, lengths = np.diff(cuts), np.diff(marks)
        best = np.zeros(len(lengths))
        np.maximum.at(
            best, in_true, overlap / (lengths[in_true] + np.diff(found)[in_found] - overlap)
        )
        scores.append(best @ lengths / n_samples)
    return float(np.mean(scores))


def rand_index(true: Annotations, predicted: ArrayLike, n_samples: int) -> float:
    """The share of pairs of samples that both segmentations keep together, or both apart.

    It takes the parameters of :func:`covering`.

    Returns
    -------
    float
        Up to 1. An empty set stands for one segment.
    """

    def pairs_together(bounds: IntArray) -> float:
        lengths = np.diff(bounds).astype(np.float64)
        return float(lengths @ (lengths - 1) / 2)

    found, disagreements = read_bounds(predicted, n_samples, "predicted"), []
    for each in annotators(true):
        marks = read_bounds(each, n_samples, "true")
        in_both = pairs_together(np.union1d(marks, found))
        disagreements.append(pairs_together(marks) + pairs_together(found) - 2 * in_both)
    return 1 - float(np.mean(disagreements)) / max(n_samples * (n_samples - 1) / 2, 1)
