"""Rank-normalised R-hat and effective sample size (Vehtari et al., 2021).

ArviZ has both, but it is too heavy to require for a warning that every fit must be able to give.
"""

import numpy as np
from scipy import fft, special, stats

from skcpd._typing import FloatArray


def _split_scores(draws: FloatArray) -> FloatArray:
    """Each chain's halves as chains of their own, with values replaced by normal scores."""
    half = draws.shape[1] // 2
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    return special.ndtri(
        (stats.rankdata(halves).reshape(halves.shape) - 3 / 8) / (halves.size + 1 / 4)
    )


def _variances(chains: FloatArray) -> tuple[float, float]:
    """The variance within the chains, and that over all of them."""
    length, within = chains.shape[1], float(chains.var(axis=1, ddof=1).mean())
    return within, within * (length - 1) / length + float(chains.mean(axis=1).var(ddof=1))


def r_hat(draws: FloatArray) -> float:
    """The larger of the values for the centre and the spread, for draws shaped (chain, draw)."""
    pairs = [_variances(_split_scores(x)) for x in (draws, np.abs(draws - np.median(draws)))]
    return max(np.sqrt(overall / within) if within else np.inf for within, overall in pairs)


def effective_sample_size(draws: FloatArray) -> float:
    """The bulk effective size, by Geyer's rule: sum pairs of autocorrelations while they fall."""
    chains = _split_scores(draws)
    length, (within, overall) = chains.shape[1], _variances(chains)
    if not within:
        return 1.0
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    covariances = fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / overall)
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(chains.size / max(time, 1 / np.log10(chains.size)))


def standard_deviation(draws: FloatArray) -> float:
    """Scaled first, as draws of a variance can be too large or too small to square."""
    size = float(np.abs(draws).max())
    return size * float((draws / size).std()) if size else 0.0
