"""The contrasts of windows, and the narrowest of those over a cutoff, one window at a time."""

import numpy as np


def contrast(x, start, width, degree, scales, times):
    """The size of the one combination of block sums that is 0 for every polynomial."""
    blocks = [slice(start + k * width, start + (k + 1) * width) for k in range(degree + 2)]
    moments = np.array([[np.sum(times[b] ** power) for b in blocks] for power in range(degree + 1)])
    weights = np.linalg.svd(moments)[2][-1]
    variance = sum(w**2 * np.sum(scales[b] ** 2) for w, b in zip(weights, blocks))
    return abs(sum(w * x[b].sum() for w, b in zip(weights, blocks))) / np.sqrt(variance)


def narrowest(contrasts_by_length, cutoff):
    found, taken = [], set()
    for length, sizes in contrasts_by_length.items():
        for start in sorted(range(len(sizes)), key=lambda start: -sizes[start]):
            changes = set(range(start + 1, start + length))
            if sizes[start] > cutoff and not changes & taken:
                found.append([start, start + length])
                taken |= changes
    return sorted(found)
