"""Where a test fold lay among the training rows, when no index says so.

The sizes of the two parts leave few places: a block of ``KFold``, the end, or every k-th row. Each
is judged by the marginal likelihood of the joined rows under a product partition model (Barry and
Hartigan, 1993). Its segments differ in the mean and the variance of the rows' normal scores, so it
knows nothing of the detector, and every candidate of a search gets the same place.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, ndtri

from skcpd._input import SeriesData, label_changes
from skcpd._numerics.conventions import CERTAIN_Z, CLIP
from skcpd._numerics.gaps import carry_forward
from skcpd._numerics.standardize import noise_scales, standardize
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._traits import Traits

_LOG_HAZARD = np.log(0.01)  # the prior chance of a change at a row
# The weight in rows of the prior for a segment's mean and for its variance, which is vague: a
# segment may take up a hundredth of the variance of the normal scores, or all of it.
_MEAN_WEIGHT, _VARIANCE_WEIGHT, _PRIOR_VARIANCE = 0.05, 1.0, 0.01
_N_CELLS = 64  # the rows on each side of a joint, and the stretches of a whole profile
_N_COARSE_CELLS, _ALIKE = 20, 0.15  # unrelated profiles differ by all of their sum of squares
# A joint is a seam if it has this share of the posterior weight of the changes around it. A plain
# change of spread leaves about a third on its own row.
_SEAM_SHARE = 0.1
_CLEAR_LEAD = np.log(20)  # strong evidence, after Kass and Raftery (1995)
_MOST_COLUMNS, _MOST_FOLDS = 4, 100  # these bound the time


class Placement(NamedTuple):
    """``is_test`` marks the fold's rows in the joined series. It is None if they have no place."""

    is_test: BoolArray | None
    is_doubtful: bool = False


def place_fold(
    training: SeriesData, test: SeriesData, traits: Traits, labels: np.ndarray | None = None
) -> Placement:
    """The most likely place of the test rows, given any labels of the training and the test rows.

    Rows that join nowhere stand alone, as another series does. That is no option for a detector
    that is told the number of changes in the whole series, which gets the best guess.
    """
    n_training, n_test = training.n_samples, test.n_samples
    blocks, turns = _blocks(n_training, n_test), _turns(n_training, n_test)
    # Judging the test rows alone deserves a warning if they are few enough to be a fold, or if
    # `n_change_points` is set, since that number is meant for the whole series.
    is_doubtful_alone, is_confirmed = n_test < n_training or traits.counts_changes, False
    if labels is not None:
        blocks, turns, is_confirmed = _most_coherent(blocks, turns, labels, n_training)
    if len(blocks) + len(turns) < 2 and (is_confirmed or not blocks + turns):
        is_test = next(iter(blocks + turns), None)
        return Placement(is_test, is_test is None and is_doubtful_alone)

    values = np.vstack([each.spread(each.values, np.nan) for each in (training, test)])
    scores = _normal_scores(values)
    outer, inner = scores[:n_training], scores[n_training:]
    shared = _evidence_for_one_profile(outer, inner)
    best_block, gain, seams, lead = _best_block(blocks, outer, inner)
    spans_series = not blocks or _are_alike(outer, inner)
    if spans_series or shared > max(gain, 0):
        is_test = _smoothest(turns, values) if turns else None
        if is_test is not None and _roughness(is_test, values) < CERTAIN_Z:
            return Placement(is_test)
        # Noise can look like a shared profile, but then a block joins without a seam.
        if not blocks or ((spans_series or seams.any()) and not is_confirmed):
            return Placement(None, is_doubtful=True)
    if traits.periodic and len(blocks) > 1:  # the evidence knows nothing of the phase
        return Placement(None, traits.counts_changes)
    if is_confirmed:
        return Placement(best_block)
    if n_test > n_training or (seams.all() and not traits.counts_changes):
        return Placement(None, is_doubtful_alone)
    # Any place in a like stretch serves to judge a model, but labels need the very segments.
    return Placement(best_block, bool(seams.any()) or (labels is not None and lead < _CLEAR_LEAD))


def joining_order(is_test: BoolArray) -> IntArray:
    """For each joined row, its number when the training rows are counted first."""
    return np.where(is_test, np.count_nonzero(~is_test) + is_test.cumsum(), (~is_test).cumsum()) - 1


def _blocks(n_training: int, n_test: int) -> list[BoolArray]:
    """The end, and each block of that size that ``KFold`` makes.

    The first of two halves is left out, as any other series of that length could pass for it.
    """
    n, starts = n_training + n_test, {n_training}
    for count in {n // n_test, -(-n // n_test)}:
        if 2 < count <= _MOST_FOLDS:
            sizes = n // count + (np.arange(count) < n % count)
            starts.update((sizes.cumsum() - sizes)[sizes == n_test].tolist())
    lengths = [(start, n_test, n_training - start) for start in sorted(starts, reverse=True)]
    return [np.repeat([False, True, False], each) for each in lengths]


def _turns(n_training: int, n_test: int) -> list[BoolArray]:
    """The interleaved folds of that size: every k-th row, from each possible first row."""
    n = n_training + n_test
    step = round(n / n_test)
    if not 1 < step <= _MOST_FOLDS:
        return []
    phases = np.arange(n) % step
    return [phases == first for first in range(step) if len(range(first, n, step)) == n_test]


def _most_coherent(
    blocks: list[BoolArray], turns: list[BoolArray], labels: np.ndarray, n_training: int
) -> tuple[list[BoolArray], list[BoolArray], bool]:
    """The places at which the labels change least often, and whether they confirm those places.

    Labels that number the segments confirm a place by rising throughout, and rule out all others.
    """
    is_number = labels.dtype.kind in "iuf"

    def falls(table: np.ndarray) -> int:
        return int(np.count_nonzero(table[1:] < table[:-1])) if is_number else 0

    joined = (labels[joining_order(each)] for each in blocks + turns)
    changes, n_falls = np.array([(label_changes(each).sum(), falls(each)) for each in joined]).T
    is_best = changes + n_falls == (changes + n_falls).min()
    is_rising = is_number and not falls(labels[:n_training]) + falls(labels[n_training:])
    if is_rising and len(np.unique(labels)) > 2:  # two labels may take turns
        is_best = n_falls == 0
    is_confirmed = is_rising and changes[is_best].all() and not n_falls[is_best].any()
    return (
        [each for each, is_kept in zip(blocks, is_best) if is_kept],
        [each for each, is_kept in zip(turns, is_best[len(blocks) :]) if is_kept],
        bool(is_confirmed),
    )


def _normal_scores(values: FloatArray) -> FloatArray:
    """The normal scores of the columns that vary most along the series."""
    ranks = pd.DataFrame(values).rank().to_numpy()
    shares = (ranks - 0.5) / np.count_nonzero(~np.isnan(ranks), axis=0).clip(1)
    scores = np.nan_to_num(ndtri(carry_forward(shares)))
    counts, sums, squares = _cells(scores, min(_N_CELLS, len(scores)))
    variation = (sums / counts).var(axis=0) + (squares / counts).var(axis=0) / 2
    return scores[:, np.argsort(-variation, kind="stable")[:_MOST_COLUMNS]]


def _cells(scores: FloatArray, count: int) -> FloatArray:
    """The number of rows, their sum and their sum of squares, in each of some equal stretches."""
    starts = np.arange(count) * len(scores) // count
    return np.array([np.add.reduceat(scores**power, starts) for power in range(3)])


def _posterior(cells: FloatArray) -> tuple[float, float]:
    """The log marginal likelihood over all segmentations, and the mean number of segments."""
    totals = np.pad(cells.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
    ends, starts = np.tril_indices(totals.shape[1], -1)
    counts, sums, squares = totals[:, ends] - totals[:, starts]
    freedom, prior_scatter = _VARIANCE_WEIGHT + counts, _VARIANCE_WEIGHT * _PRIOR_VARIANCE
    scatter = prior_scatter + np.maximum(squares - sums**2 / (_MEAN_WEIGHT + counts), 0)
    of_segments = _LOG_HAZARD + np.sum(
        gammaln(freedom / 2)
        - gammaln(_VARIANCE_WEIGHT / 2)
        + (_VARIANCE_WEIGHT * np.log(prior_scatter) - freedom * np.log(scatter)) / 2
        - np.log1p(counts / _MEAN_WEIGHT) / 2,
        axis=1,
    )
    evidence, n_segments = np.zeros((2, totals.shape[1]))
    for end in range(1, len(evidence)):
        first = end * (end - 1) // 2
        by_start = evidence[:end] + of_segments[first : first + end]
        evidence[end] = np.logaddexp.reduce(by_start)
        n_segments[end] = 1 + np.exp(by_start - evidence[end]) @ n_segments[:end]
    return float(evidence[-1]), float(n_segments[-1])


def _evidence_for_one_profile(outer: FloatArray, inner: FloatArray) -> float:
    """The log Bayes factor that both parts run through the same segments from end to end."""
    first, second = (_cells(each, min(_N_CELLS, len(outer), len(inner))) for each in (outer, inner))
    return _posterior(first + second)[0] - _posterior(first)[0] - _posterior(second)[0]


def _are_alike(outer: FloatArray, inner: FloatArray) -> bool:
    """Whether the coarse block means of both parts agree, as they do for a random split too."""
    if min(len(outer), len(inner)) < 2 * _N_COARSE_CELLS:
        return False
    first, second = (
        sums / counts for counts, sums, _ in (_cells(x, _N_COARSE_CELLS) for x in (outer, inner))
    )
    return bool(((first - second) ** 2).sum() < _ALIKE * ((first**2).sum() + (second**2).sum()))


@lru_cache(maxsize=256)  # each candidate of a search asks about the same stretches
def _posterior_of_rows(rows: bytes, count: int) -> tuple[float, float]:
    return _posterior(_cells(np.frombuffer(rows).reshape(count, -1), count))


def _joint(before: FloatArray, after: FloatArray) -> tuple[float, bool]:
    """The log Bayes factor that one stretch goes on from the other, and whether a seam is there."""
    if not len(before) or not len(after):
        return 0.0, False
    before, after = before[-_N_CELLS:], after[:_N_CELLS]
    (joined, n_segments), first, second = (
        _posterior_of_rows(each.tobytes(), len(each))
        for each in (np.vstack([before, after]), before, after)
    )
    evidence = joined - first[0] - second[0]
    chance_of_change = np.exp(-evidence)
    return evidence, chance_of_change > _SEAM_SHARE * max(n_segments - 1, 1)


class _Block(NamedTuple):
    is_test: BoolArray | None
    evidence: float
    seams: BoolArray  # for each of its joints
    lead: float = np.inf  # the log Bayes factor over the next best


def _best_block(blocks: list[BoolArray], outer: FloatArray, inner: FloatArray) -> _Block:
    judged = [_Block(None, -np.inf, np.ones(1, dtype=bool))]
    for is_test in blocks:
        before, after = np.split(outer, [is_test.argmax()])
        pairs = [(before, inner), (inner, after)]
        evidence, seams = zip(*(_joint(*each) for each in pairs if all(map(len, each))))
        judged.append(_Block(is_test, sum(evidence) - _joint(before, after)[0], np.array(seams)))
    best, *others = sorted(judged, key=lambda each: -each.evidence)
    return best._replace(lead=best.evidence - others[0].evidence) if others else best


def _smoothest(turns: list[BoolArray], values: FloatArray) -> BoolArray:
    """The interleaved fold with the least squared differences. Ranks would hide large jumps."""
    values = np.nan_to_num(carry_forward(values))
    values = (values - values[0]) / np.ptp(values, axis=0).clip(np.finfo(np.float64).tiny)
    return min(turns, key=lambda each: (np.diff(values[joining_order(each)], axis=0) ** 2).sum())


def _roughness(is_test: BoolArray, values: FloatArray) -> float:
    """By how many standard errors the joined rows take larger steps than the training rows."""
    n_test, values = np.count_nonzero(is_test), np.nan_to_num(carry_forward(values))
    if len(values) - n_test < 2:
        return np.inf
    z = standardize(values, values[0], noise_scales(values), clip=True)
    steps, own = (
        (np.diff(each, axis=0).clip(-2 * CLIP, 2 * CLIP) ** 2).sum(axis=1)
        for each in (z[joining_order(is_test)], z[:-n_test])
    )
    # Each test row adds a step, and the mean of the correlated steps is itself uncertain.
    error = own.std() * np.sqrt(n_test * (2 + 3 * n_test / len(own)))
    excess = steps.sum() - own.mean() * len(steps)
    return float(excess / error) if error else np.inf if excess > 0 else 0.0
