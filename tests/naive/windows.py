"""The contrasts of windows, and the most disjoint ones over a cutoff, one window at a time."""

import numpy as np


def contrast(x, start, width, degree, scales, times):
    """The size of the one combination of block sums that is 0 for every polynomial."""
    blocks = [slice(start + k * width, start + (k + 1) * width) for k in range(degree + 2)]
    moments = np.array([[np.sum(times[b] ** power) for b in blocks] for power in range(degree + 1)])
    weights = np.linalg.svd(moments)[2][-1]
    variance = sum(w**2 * np.sum(scales[b] ** 2) for w, b in zip(weights, blocks))
    return abs(sum(w * x[b].sum() for w, b in zip(weights, blocks))) / np.sqrt(variance)


def most_disjoint(contrasts_by_length, cutoff):
    """The largest number of windows that share no position, and their least total length."""
    n = max(length + len(sizes) - 1 for length, sizes in contrasts_by_length.items())
    best = [(0, 0)] * (
        n + 1
    )  # the number and minus the length, among the windows that stop by then
    for stop in range(1, n + 1):
        best[stop] = best[stop - 1]
        for length, sizes in contrasts_by_length.items():
            if stop >= length and sizes[stop - length] > cutoff:
                count, total = best[stop - length + 1]
                best[stop] = max(best[stop], (count + 1, total - length))
    return best[n][0], -best[n][1]


def best_split(x, times, low, start, stop, high):
    def errors(rows):
        design = np.ones((len(rows), 1)) if times is None else np.vander(times[rows], 2)
        return np.sum((x[rows] - design @ np.linalg.lstsq(design, x[rows])[0]) ** 2)

    return min(range(start + 1, stop), key=lambda k: errors(np.r_[low:k]) + errors(np.r_[k:high]))
