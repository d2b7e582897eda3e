"""Regimes that differ in their moments, and the changes refined with them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from skcpd._numerics.conventions import MOST_ROUNDS, NOTABLE_SHARE
from skcpd._typing import FloatArray, IntArray
from skcpd.regimes._hidden_levels import alternates, telling_blocks
from skcpd.regimes._kernels.viterbi import cheapest_states
from skcpd.regimes._mixture import Centres, Features, Mixture, partition, principal_axes, renumbered
from skcpd.regimes._moments import Moments, RowModel

_FARTHEST = 1e50  # ranges of the training series; the squares of squares stay finite
# For a step of d sd, the likelihoods of all positions add up to about 1 + 2.7 / d^2 times the best.
_PLAUSIBLE_ROWS = 2.7


class Scaling(NamedTuple):
    """Takes each column of the training series to the order of 1."""

    centre: FloatArray
    half_range: FloatArray

    @classmethod
    def of(cls, values: FloatArray, bounds: IntArray) -> Self:
        """The range is that of the segments' first rows and of a sample, without its outliers."""
        sample = np.vstack([values[:: len(values) // 1000 + 1], values[bounds[:-1]]]) / 2
        sample = np.where(np.isnan(sample).all(axis=0), 0, sample)
        low, centre, high = np.nanquantile(sample, [NOTABLE_SHARE, 0.5, 1 - NOTABLE_SHARE], axis=0)
        whole = np.nanmax(sample, axis=0) - np.nanmin(sample, axis=0)
        return cls(centre, np.where(high > low, high - low, np.where(whole > 0, whole, 1)))

    def __call__(self, values: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return ((values / 2 - self.centre) / self.half_range).clip(-_FARTHEST, _FARTHEST)


def group(features: Features, n_regimes: int | None) -> IntArray:
    """The regime of each segment."""
    labels = partition(features.projected(*principal_axes(features)), n_regimes)
    if features.values.shape[1] == 1 or not (is_incomplete := features.is_incomplete()).any():
        return labels
    if len(np.unique(labels[~is_incomplete])) < (n_regimes or 1):
        return labels
    complete = Features(*(table[~is_incomplete] for table in features))
    known = renumbered(labels[~is_incomplete])
    labels = Centres.of(complete, known).nearest(features)
    labels[~is_incomplete] = known
    return labels


def runs_of(states: IntArray) -> tuple[IntArray, IntArray]:
    """The bounds of the runs of equal states, and the state of each."""
    bounds = np.concatenate([[0], np.flatnonzero(states[1:] != states[:-1]) + 1, [len(states)]])
    return bounds, states[bounds[:-1]]


def jump_cost(bounds: IntArray, labels: IntArray) -> float:
    """Minus the log odds of a jump to a given other regime, at the rate seen so far."""
    n_jumps = np.count_nonzero(np.diff(labels)) + 1
    return float(np.log1p(max(labels.max(), 1) * bounds[-1] / n_jumps))


def _log_posterior(moments: Moments, labels: IntArray, noise: FloatArray) -> float:
    """The log probability of the rows, the changes and the regimes.

    Changes come at a steady rate, with Jeffreys' prior. A weak one could lie at several rows, whose
    probabilities add up.
    """
    lengths, features = np.diff(moments.bounds), moments.features(noise)
    total = special.betaln(len(lengths) - 0.5, lengths.sum() - len(lengths) + 0.5)
    of_a_row = features.variances * lengths[:, None]
    steps = (2 * np.diff(features.values, axis=0) ** 2 / (of_a_row[1:] + of_a_row[:-1])).sum(axis=1)
    room = np.minimum(lengths[1:], lengths[:-1])
    total += np.log1p(_PLAUSIBLE_ROWS / (steps + _PLAUSIBLE_ROWS / room)).sum()
    return moments.log_evidence(labels, noise) + float(total)


@dataclass(frozen=True, eq=False)
class MomentRegimes:
    """What has been learned of the regimes. ``rows`` is set if the changes were refined."""

    kinds: tuple[str, ...]
    scaling: Scaling
    noise: FloatArray
    mixture: Mixture
    rows: RowModel | None = None
    jump: float = np.inf

    def assign(self, values: FloatArray, bounds: IntArray) -> IntArray:
        """The regime of each row, or -1, given the detector's segments."""
        values = self.scaling(values)
        if self.rows is not None:
            states = cheapest_states(self.rows.costs(values), self.jump)
            bounds = np.union1d(bounds, runs_of(states)[0])
        features = replace(Moments.of(values, bounds, self.kinds), usual=self.noise**2).features(
            self.noise
        )
        labels = self.mixture.assign(features).repeat(np.diff(bounds))
        return labels if self.rows is None else np.where(labels < 0, -1, states)


@dataclass(frozen=True, eq=False)
class Grouping:
    """Segments of a scaled series, and their regimes."""

    moments: Moments
    labels: IntArray
    is_refined: bool = False

    def refined(self, values: FloatArray, noise: FloatArray, n_regimes: int | None) -> Self:
        """Alternate between the regimes' parameters and the cheapest states under them."""
        moments, labels = self.moments, self.labels
        if len(labels) == 1:
            return self
        if labels.max() == 0:  # two regimes may show only once the changes are right
            labels = group(moments.features(noise), 2)
        for _ in range(MOST_ROUNDS):
            costs = RowModel.of(moments, labels).costs(values)
            states = cheapest_states(costs, jump_cost(moments.bounds, labels))
            n_moved = np.count_nonzero(states != labels.repeat(np.diff(moments.bounds)))
            bounds, states = runs_of(states)
            if len(np.unique(states)) < (n_regimes or 2):
                return self
            moments = Moments.of(values, bounds, moments.kinds)
            labels = group(moments.features(noise), n_regimes)
            if labels.max() >= len(np.unique(states)) - 1:  # no regime has become another's
                labels = renumbered(states)
                if n_moved <= len(labels):  # each change is within a row or so of settling
                    break
            elif labels.max() == 0:
                return self
        return replace(self, moments=moments, labels=labels, is_refined=True)

    def with_two_levels(self, values: FloatArray, noise: FloatArray) -> "Grouping":
        """For one column of one regime, refine from the segments and from equal blocks.

        Slow noise can be cut into two levels too, so they must also be likelier than that.
        """
        moments, starts = self.moments, [self]
        levels = np.nan_to_num(moments.means).repeat(np.diff(moments.bounds), axis=0)
        clipped = (levels + moments.residuals)[:, 0]
        if (bounds := telling_blocks(clipped)) is not None:
            is_high = np.add.reduceat(clipped - clipped.mean(), bounds[:-1]) > 0
            bounds, labels = runs_of(is_high.repeat(np.diff(bounds)).astype(np.int64))
            starts.append(Grouping(Moments.of(values, bounds, moments.kinds), renumbered(labels)))
        for start in starts:
            found = start.refined(values, noise, None)
            is_better = found.is_refined and found.is_better_than(self, noise)
            if is_better and alternates(
                clipped, found.labels.repeat(np.diff(found.moments.bounds))
            ):
                return found
        return self

    def is_better_than(self, other: "Grouping", noise: FloatArray) -> bool:
        """Whether the rows make these segments and regimes the more probable."""
        own, theirs = (_log_posterior(g.moments, g.labels, noise) for g in (self, other))
        return own > theirs

    def learned(self, scaling: Scaling, noise: FloatArray) -> MomentRegimes:
        """The regimes, for use on further rows."""
        moments, labels = self.moments, self.labels
        rows = RowModel.of(moments, labels) if self.is_refined else None
        mixture, jump = (
            Mixture.of(moments.features(noise), labels),
            jump_cost(moments.bounds, labels),
        )
        return MomentRegimes(moments.kinds, scaling, noise, mixture, rows, jump)


class MomentFit(NamedTuple):
    """The segments of a series, their groups and features, and the regimes learned from them."""

    bounds: IntArray
    groups: IntArray
    features: FloatArray
    known: MomentRegimes


def fit_moments(
    values: FloatArray,
    bounds: IntArray,
    kinds: tuple[str, ...],
    n_regimes: int | None,
    refine: str | bool,
) -> MomentFit:
    """Group the segments. With ``refine="auto"``, refined ones are kept if more probable."""
    scaling = Scaling.of(values, bounds)
    moments = Moments.of(values := scaling(values), bounds, kinds)
    noise = moments.noise()
    best = Grouping(moments, group(moments.features(noise), n_regimes))
    is_one_level = best.labels.max() == 0 and kinds == ("level",) and values.shape[1] == 1
    if refine and is_one_level and n_regimes is None:
        best = best.with_two_levels(values, noise)
    elif refine and n_regimes != 1:
        refined = best.refined(values, noise, n_regimes)
        if refined.is_refined and (refine != "auto" or refined.is_better_than(best, noise)):
            best = refined
    features = best.moments.features(noise).values
    return MomentFit(best.moments.bounds, best.labels, features, best.learned(scaling, noise))
