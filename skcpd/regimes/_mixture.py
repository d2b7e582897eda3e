"""Regimes as a mixture of segments, in which a regime's features vary from visit to visit.

A feature of segment i, in regime k, is the regime's centre, plus the visit's own deviation, plus
the error of its estimate:

    f_i ~ N(centre_k, tau^2 u_i + v_i),    centre_k ~ N(0, S^2),

where u_i is the variance of one row of the segment. The centres integrate out in closed form, and
tau and S on grids. The prior of tau says that visits differ little beside the noise of one row, but
its tail is heavy enough for the data to overrule it. The regimes are the partition with the highest
posterior. Since that is one partition, not a sum over all, regimes have to be apart: a skewed or
flat cloud of visits stays one.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special
from scipy.cluster import hierarchy

from skcpd._numerics.conventions import MOST_ROUNDS, RARE
from skcpd._typing import BoolArray, FloatArray, IntArray

# The prior of tau is a half Student law, in units of one row's noise. Its scale and degrees of
# freedom come from `benchmarks/accuracy_regimes.py --priors`.
VISIT_SCALE, VISIT_FREEDOM = 0.15, 3
MOST_REGIMES = 40
UNKNOWN = 1e9  # the variance of a feature of which a segment says nothing
_N_TAUS = 48
_BREADTHS = np.array([0.1, 1, 3])  # of the feature's spread; under the first, regimes share it
_MOST_COMPONENTS = 8
_MOST_SEEDS = 1000  # segments from which the search starts


class Features(NamedTuple):
    """What is compared of each segment (rows), in units of the usual noise of one row."""

    values: FloatArray
    variances: FloatArray
    row_variances: FloatArray

    def projected(self, origin: FloatArray, axes: FloatArray) -> "Features":
        """The features along other axes (columns)."""
        return Features((self.values - origin) @ axes, *(each @ axes**2 for each in self[1:]))

    def is_incomplete(self) -> BoolArray:
        """Whether each segment lacks a feature, and so has no place along other axes."""
        return self.variances.max(axis=1) >= UNKNOWN


def log_evidence(features: Features, labels: IntArray) -> float:
    """The log probability of a partition and of the features under it."""
    counts = np.bincount(labels)
    n_regimes, order = len(counts), labels.argsort(kind="stable")
    # Each further regime halves the prior, and the regimes' shares are uniform.
    total = special.gammaln([n_regimes, n_regimes + 1, *(counts + 1)]).sum()
    total -= special.gammaln(len(labels) + n_regimes) + n_regimes * np.log(2)
    for values, errors, rows in zip(*(table[order].T for table in features)):
        total += _feature_evidence(values - values.mean(), errors, rows, counts.cumsum() - counts)
    return float(total)


def _feature_evidence(
    values: FloatArray, variances: FloatArray, row_variances: FloatArray, firsts: IntArray
) -> float:
    spread = np.hypot(values.std(), np.sqrt(np.median(variances)))
    least = _BREADTHS[0] * min(VISIT_SCALE, np.sqrt(np.median(variances / row_variances)))
    most = _BREADTHS[-1] * max(spread / np.sqrt(row_variances.min()), VISIT_SCALE)
    taus = np.geomspace(least, most, _N_TAUS)
    edges = np.concatenate([[0], np.sqrt(taus[1:] * taus[:-1]), [np.inf]])
    prior = np.log(-2 * np.diff(special.stdtr(VISIT_FREEDOM, -edges / VISIT_SCALE)))

    weights = 1 / (taus[:, None] ** 2 * row_variances + variances)
    logs, weight, total = (
        np.add.reduceat(each, firsts, axis=1)
        for each in (np.log(weights / (2 * np.pi)), weights, weights * values)
    )
    centres = total / weight
    deviations = values - centres.repeat(np.diff(firsts, append=len(values)), axis=1)
    within = logs - np.add.reduceat(weights * deviations**2, firsts, axis=1)
    ratio = 1 + weight * (spread * _BREADTHS[:, None, None]) ** 2
    each = (within - np.log(ratio) - weight * centres**2 / ratio) / 2  # by S, tau and regime
    # Either all regimes have one tau, or each has its own.
    shared = special.logsumexp(each.sum(axis=2) + prior, axis=1)
    own = special.logsumexp(each + prior[:, None], axis=1).sum(axis=1)
    return float(special.logsumexp([shared, own]) - np.log(2 * len(_BREADTHS)))


class Centres(NamedTuple):
    """Each regime's features (rows), and the variance of a further visit around them."""

    values: FloatArray
    variances: FloatArray
    counts: IntArray
    row_variances: FloatArray

    @classmethod
    def of(cls, features: Features, labels: IntArray) -> Self:
        counts, values = np.bincount(labels), features.values
        weights = 1 / (VISIT_SCALE**2 * features.row_variances + features.variances)
        weight = sum_by(labels, weights)
        unit = sum_by(labels, weights * features.row_variances) / weight
        centres = sum_by(labels, weights * values) / weight
        excess = (values - centres[labels]) ** 2 - features.variances
        squares = (sum_by(labels, weights * excess) / weight).clip(0) * counts[:, None] / unit
        # The prior and the other regimes each count as a few visits.
        pooled = squares.sum(axis=0) + VISIT_FREEDOM * VISIT_SCALE**2
        pooled /= len(labels) - len(counts) + VISIT_FREEDOM
        visit = unit * (squares + VISIT_FREEDOM * pooled) / (counts[:, None] - 1 + VISIT_FREEDOM)
        error = sum_by(labels, weights**2 * (visit[labels] + features.variances)) / weight**2
        return cls(centres, visit + error, counts, unit)

    def nearest(self, features: Features) -> IntArray:
        """The most probable regime of each segment."""
        costs = np.empty((len(self.counts), len(features.values)))
        for k, (centre, visit, count, _) in enumerate(zip(*self)):
            variances = visit + features.variances
            deviance = (features.values - centre) ** 2 / variances + np.log(variances)
            costs[k] = deviance.sum(axis=1) - 2 * np.log(count)
        return costs.argmin(axis=0)

    def admits(self, features: Features, labels: IntArray) -> BoolArray:
        """Whether each segment could be a further visit to that regime."""
        variances = (
            np.maximum(self.variances, VISIT_SCALE**2 * self.row_variances)[labels]
            + features.variances
        )
        worst = (np.abs(features.values - self.values[labels]) / np.sqrt(variances)).max(axis=1)
        freedom = self.counts.sum() - len(self.counts) + 2 * VISIT_FREEDOM
        return 2 * features.values.shape[1] * special.stdtr(freedom, -worst) > RARE


def sum_by(labels: IntArray, table: FloatArray) -> FloatArray:
    """The sums of the rows that share a label."""
    sums = np.zeros((labels.max() + 1, *table.shape[1:]))
    np.add.at(sums, labels, table)
    return sums


def renumbered(labels: IntArray) -> IntArray:
    """The same groups, numbered without a gap."""
    return np.unique(labels, return_inverse=True)[1]


def principal_axes(features: Features) -> tuple[FloatArray, FloatArray]:
    """The origin and the axes along which the segments differ most.

    Visits move related features together, and along these axes they are independent.
    """
    weights = 1 / (VISIT_SCALE**2 + features.variances.mean(axis=1))
    origin = np.average(features.values, axis=0, weights=weights)
    weighted = np.sqrt(weights)[:, None] * (features.values - origin)
    _, lengths, axes = np.linalg.svd(weighted, full_matrices=False)
    # Errors of estimation alone give an axis at most this length (Marchenko and Pastur, 1967).
    errors = np.sqrt(weights[:, None] * features.variances.clip(max=1 / weights[:, None]))
    edge = np.linalg.norm(errors, axis=0).max() + np.linalg.norm(errors, axis=1).max()
    return origin, axes[: np.clip(np.count_nonzero(lengths > edge), 1, _MOST_COMPONENTS)].T


def partition(features: Features, n_regimes: int | None = None) -> IntArray:
    """The best partition that merging finds, or the one with that many regimes."""
    labels = _seeds(features, max(MOST_REGIMES, n_regimes or 1))
    best, most = labels, -np.inf
    while True:
        count = labels.max() + 1
        for _ in range(MOST_ROUNDS):
            moved = renumbered(Centres.of(features, labels).nearest(features))
            # Regimes go by merging alone, so that every number of them is judged.
            if moved.max() + 1 < count or np.array_equal(moved, labels):
                break
            labels = moved
        if count == n_regimes:
            return labels
        if n_regimes is None and (evidence := log_evidence(features, labels)) > most:
            best, most = labels, evidence
        if count == 1:
            return best
        labels = _merge_closest(features, labels)


def _seeds(features: Features, count: int) -> IntArray:
    """Ward's clusters, of the segments or of an even sample to which the others are assigned."""
    n_segments = len(features.values)
    if n_segments <= count:
        return np.arange(n_segments)
    size = min(n_segments, max(_MOST_SEEDS, count))
    sample = np.argsort(features.values[:, 0])[np.linspace(0, n_segments - 1, size).astype(int)]
    seeds = cut(hierarchy.ward(features.values[sample]), count)
    centres = sum_by(seeds, features.values[sample]) / np.bincount(seeds)[:, None]
    labels = np.argmin([((features.values - each) ** 2).sum(axis=1) for each in centres], axis=0)
    labels[sample] = seeds
    return labels


def cut(tree: FloatArray, count: int) -> IntArray:
    """Exactly that many clusters of a tree in SciPy's form, even if heights are tied."""
    order = np.column_stack([tree[:, :2], np.arange(len(tree)), tree[:, 3]])
    return hierarchy.fcluster(order, count, "maxclust").astype(np.int64) - 1


def _merge_closest(features: Features, labels: IntArray) -> IntArray:
    """Join the two regimes whose centres differ least beside their errors."""
    centres = Centres.of(features, labels)
    visit = np.average(centres.variances / centres.row_variances, axis=0, weights=centres.counts)
    errors = 1 / sum_by(labels, 1 / (visit * features.row_variances + features.variances))
    distances = ((centres.values[:, None] - centres.values) ** 2 / (errors[:, None] + errors)).sum(
        2
    )
    np.fill_diagonal(distances, np.inf)
    kept, lost = np.unravel_index(distances.argmin(), distances.shape)
    return renumbered(np.where(labels == lost, kept, labels))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Known regimes, to which further segments are assigned."""

    origin: FloatArray
    axes: FloatArray
    along_axes: Centres
    centres: Centres

    @classmethod
    def of(cls, features: Features, labels: IntArray) -> Self:
        origin, axes = principal_axes(features)
        along_axes = Centres.of(features.projected(origin, axes), labels)
        return cls(origin, axes, along_axes, Centres.of(features, labels))

    def assign(self, features: Features) -> IntArray:
        """The regime of each segment, or -1 if it fits none."""
        labels = self.along_axes.nearest(features.projected(self.origin, self.axes))
        labels = np.where(features.is_incomplete(), self.centres.nearest(features), labels)
        return np.where(self.centres.admits(features, labels), labels, -1)
