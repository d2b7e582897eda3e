"""The statistic of one split, from SciPy where it has the test."""

from math import perm

import numpy as np
from scipy import optimize, stats


def mann_whitney(a, b):
    return stats.norm.isf(
        stats.mannwhitneyu(a, b, use_continuity=False, method="asymptotic").pvalue / 2
    )


def ansari_bradley(a, b):
    ranks = stats.rankdata(np.r_[a, b])
    scores, n = np.minimum(ranks, len(ranks) + 1 - ranks), len(ranks)
    excess = stats.ansari(a, b).statistic - len(a) * scores.mean()
    return abs(excess) / np.sqrt(len(a) * len(b) / (n - 1) * scores.var())


def mood_unequal_means(a, b):
    k, n = len(a), len(a) + len(b)
    variance = n * (n - k) * (n + 1) * (3 * (n + 1) * (k + 1) - n * k) / (360 * k * (k - 1))
    return abs(stats.rankdata(np.r_[a, b])[:k].var(ddof=1) - n * (n + 1) / 12) / np.sqrt(variance)


def mood_unequal_means_with_ties(a, b):
    """The sample variance is a U-statistic, whose moments are sums over pairs of pairs."""
    ranks, k, n = stats.rankdata(np.r_[a, b]), len(a), len(a) + len(b)
    h = np.subtract.outer(ranks, ranks) ** 2 / 2
    same = (h**2).sum()
    overlapping = (h.sum(axis=1) ** 2).sum() - same
    disjoint = h.sum() ** 2 - 4 * overlapping - 2 * same
    terms = [(2 * same, 2), (4 * overlapping, 3), (disjoint, 4)]
    square = sum(total * perm(k, m) / perm(n, m) for total, m in terms) / perm(k, 2) ** 2
    return abs(ranks[:k].var(ddof=1) - ranks.var(ddof=1)) / np.sqrt(square - ranks.var(ddof=1) ** 2)


def cramer_von_mises_with_ties(a, b):
    both = np.r_[a, b]
    gaps = (a[:, None] <= both).mean(axis=0) - (b[:, None] <= both).mean(axis=0)
    return len(a) * len(b) / len(both) ** 2 * (gaps**2).sum()


def saving(cost):
    return lambda a, b: cost(np.r_[a, b]) - cost(a) - cost(b)


def variance(a, b, floor=0):
    mean = np.r_[a, b].mean()
    return saving(lambda x: len(x) * np.log(np.mean((x - mean) ** 2) + floor))(a, b)


def gamma_shape(a, b):
    scale = stats.gamma.fit(np.r_[a, b], floc=0)[2]

    def deviance(x):
        return optimize.minimize_scalar(
            lambda s: -2 * stats.gamma.logpdf(x, s, 0, scale).sum(), bounds=(0.01, 500)
        ).fun

    return saving(deviance)(a, b)


STATISTICS = {
    "mean": lambda a, b: abs(stats.ttest_ind(a, b).statistic),
    "bounded_mean": saving(lambda x: np.minimum((x - np.median(x)) ** 2, 4).sum()),
    "variance": variance,
    "sic": lambda a, b: variance(a, b) - np.log(len(a) + len(b)),
    "gamma_shape": gamma_shape,
    "mann_whitney": mann_whitney,
    "mood": lambda a, b: abs(stats.mood(a, b).statistic),
    "mood_unequal_means": mood_unequal_means,
    "ansari_bradley": ansari_bradley,
    "kolmogorov_smirnov": lambda a, b: (
        stats.ks_2samp(a, b).statistic / np.sqrt(1 / len(a) + 1 / len(b))
    ),
    "cramer_von_mises": lambda a, b: stats.cramervonmises_2samp(a, b, "asymptotic").statistic,
}
WITH_TIES = {
    "mood_unequal_means": mood_unequal_means_with_ties,
    "cramer_von_mises": cramer_von_mises_with_ties,
}
