"""The metrics on labels with unmarked rows and within a fold, row by row."""

import numpy as np


def _segments(labels, changes):
    """The true and the predicted segment of each marked row. An unmarked stretch parts both."""
    true, found, t, f = {}, {}, 0, 0
    for row, label in enumerate(labels):
        if np.isnan(label):
            continue
        resumes = row > 0 and np.isnan(labels[row - 1])
        t += row > 0 and label != labels[row - 1]
        f += resumes or row in changes
        true[row], found[row] = t, f
    return true, found


def covering(labels, changes, rows):
    true, found = _segments(labels, changes)

    def best_overlap(row):
        own = {each for each in true if true[each] == true[row]}
        others = ({each for each in found if found[each] == k} for k in set(found.values()))
        return max(len(own & other) / len(own | other) for other in others)

    scores = [best_overlap(row) for row in rows if row in true]
    return np.mean(scores) if scores else 1.0


def rand_index(labels, changes, rows):
    true, found = _segments(labels, changes)
    agree = [
        (true[a] == true[b]) == (found[a] == found[b])
        for a in rows
        if a in true
        for b in true
        if b != a
    ]
    return np.mean(agree) if agree else 1.0


def region_precision_recall(regions, changes):
    right = judged = hits = needed = 0
    for start, end, fewest, most in regions:
        count = sum(start <= each < end for each in changes)
        right, judged = right + min(count, most), judged + count
        hits, needed = hits + min(count, fewest), needed + fewest
    return right / judged if judged else 1, hits / needed if needed else 1
