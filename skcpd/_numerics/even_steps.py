"""Whether a level that wanders does so by steps of one size, or a little at every row.

Steps no larger than the noise cannot be placed well, so a segmentation understates the evidence for
them. Here all their positions are summed over, by the forward algorithm on a grid of levels.
"""

import numpy as np

from skcpd._typing import FloatArray

_BLOCKS_PER_SEGMENT, _MOST_BLOCKS = 12, 300
_MOST_LEVELS = 150  # on the grid; a wider range has steps that a segmentation places well
_DRIFTS = np.geomspace(0.02, 4, 12)  # the variance that a block adds, over that of its noise
_RATES = np.array([0.5, 1, 2, 4]) / _BLOCKS_PER_SEGMENT  # of steps per block
_NEAR_DRIFTS = np.array([0.8, 1.1, 1.5])


def evidence_for_even_steps(x: FloatArray, n_segments: int) -> float:
    """Twice the log-likelihood ratio of the best steps of one size and the best normal walk."""
    size = max(len(x) // (n_segments * _BLOCKS_PER_SEGMENT), 2)
    blocks = x[: min(len(x) // size, _MOST_BLOCKS) * size].reshape(-1, size)
    if not (noise := float(np.sqrt(blocks.var(axis=1, ddof=1).mean() / size))):
        return 0.0
    z = blocks.mean(axis=1) / noise
    if 2 * np.ptp(z) > _MOST_LEVELS:
        return 0.0
    levels = np.arange(z.min() - 1, z.max() + 1, 1 / 2)
    distances = np.abs(levels[:, None] - levels)
    walks = log_likelihoods(z, levels, _normalized(distances**2 / _DRIFTS[:, None, None]))
    rates = np.repeat(_RATES, len(_NEAR_DRIFTS))[:, None, None]
    drifts = np.tile(_NEAR_DRIFTS, len(_RATES))[:, None, None] * _DRIFTS[walks.argmax()]
    # A size between two points of the grid is shared between them.
    jumps = _normalized(8 * (distances - np.sqrt(drifts / rates)) ** 2)
    steps = log_likelihoods(z, levels, rates * jumps + (1 - rates) * np.eye(len(levels)))
    return float(2 * (steps.max() - walks.max()) * len(x) / blocks.size)


def _normalized(squares: FloatArray) -> FloatArray:
    """Matrices of normal moves. Middle rows sum to 1, and the others lose what leaves the grid."""
    weights = np.exp(-squares / 2)
    return weights / np.maximum(weights.sum(axis=1).max(axis=1), 1e-300)[:, None, None]


def log_likelihoods(z: FloatArray, levels: FloatArray, moves: FloatArray) -> FloatArray:
    """That of values in unit noise, up to a constant, for each matrix of moves between levels."""
    beliefs, totals = np.ones((len(moves), len(levels), 1)), np.empty((len(z), len(moves), 1, 1))
    for k, chances in enumerate(np.exp(-((z[:, None, None] - levels[:, None]) ** 2) / 2)):
        beliefs = (moves @ beliefs) * chances
        totals[k] = np.maximum(beliefs.sum(axis=1, keepdims=True), 1e-300)
        beliefs /= totals[k]
    return np.log(totals).sum(axis=0).ravel()
