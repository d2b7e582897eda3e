"""The level, spread, correlation and roughness of segments, and of the regimes that they form."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from skcpd._numerics.conventions import OUTLIER
from skcpd._numerics.dependence import ar1_factor
from skcpd._numerics.segments import segment_medians, segment_spreads
from skcpd._typing import FloatArray, IntArray
from skcpd.regimes._mixture import UNKNOWN, Features, log_evidence, sum_by

MOST_CORRELATED_COLUMNS = 20
_LEAST_SPREAD = 1e-9  # a share of the column's range; less is rounding error
_LEAST_SHARE = 1e-2  # of the usual spread, which a constant segment is taken to have
_MOST_CORRELATION = 0.99
_PRIOR_ROWS = 4  # the usual variance loses its say in a segment's own at this rate


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over each segment (rows) of each column. Outliers are clipped, and NaN is skipped."""

    kinds: tuple[str, ...]
    counts: FloatArray
    means: FloatArray
    residuals: FloatArray  # 0 where a value is missing
    bounds: IntArray
    usual: FloatArray | None = None  # each column's variance, if an earlier series has shown it

    @classmethod
    def of(cls, values: FloatArray, bounds: IntArray, kinds: tuple[str, ...]) -> Self:
        """``values`` are of the order of 1."""
        lengths, medians = np.diff(bounds), segment_medians(values, bounds)
        reach = OUTLIER * segment_spreads(values, medians, bounds)
        reach = np.where(reach > 0, reach, np.inf).repeat(lengths, axis=0)
        residuals = np.clip(values - medians.repeat(lengths, axis=0), -reach, reach)
        is_missing = np.isnan(residuals)
        counts = np.broadcast_to(lengths[:, None], medians.shape).astype(np.float64)
        if is_missing.any():
            residuals[is_missing] = 0
            counts -= np.add.reduceat(is_missing, bounds[:-1], axis=0, dtype=np.float64)
        offsets = np.add.reduceat(residuals, bounds[:-1], axis=0) / counts.clip(1)
        residuals -= offsets.repeat(lengths, axis=0)
        residuals[is_missing] = 0
        return cls(kinds, counts, medians + offsets, residuals, bounds)

    def _sums(self, per_row: FloatArray) -> FloatArray:
        return np.add.reduceat(per_row, self.bounds[:-1], axis=0)

    @cached_property
    def squares(self) -> FloatArray:
        """The sums of squared residuals, above a floor."""
        squares = self._sums(self.residuals**2)
        usual = squares.sum(axis=0) / self.counts.sum(axis=0).clip(1)
        return np.maximum(
            squares, self.counts.clip(1) * (_LEAST_SHARE**2 * usual + _LEAST_SPREAD**2)
        )

    @cached_property
    def variances(self) -> FloatArray:
        """The variance of each segment, drawn toward the usual one where it has few rows."""
        freedom = (self.counts - 1).clip(0)
        usual = (
            self.squares.sum(axis=0) / freedom.sum(axis=0).clip(1)
            if self.usual is None
            else self.usual
        )
        share = np.exp(-freedom / _PRIOR_ROWS)
        return share * usual + (1 - share) * self.squares / freedom.clip(1)

    @cached_property
    def lagged(self) -> FloatArray:
        """Each segment's autocorrelation, times its count."""
        products = np.zeros_like(self.residuals)
        np.multiply(self.residuals[1:], self.residuals[:-1], out=products[1:])
        products[self.bounds[:-1]] = 0
        return self._sums(products) / self.squares * self.counts

    @cached_property
    def products(self) -> FloatArray:
        """Each segment's correlation matrix, times its length, if the columns are few enough."""
        lengths, width = np.diff(self.bounds), self.means.shape[1]
        matrices = np.tile(np.eye(width), (len(lengths), 1, 1))
        for i, j in zip(*np.triu_indices(width, 1)):
            sums = self._sums(self.residuals[:, i] * self.residuals[:, j])
            matrices[:, i, j] = matrices[:, j, i] = (
                _MOST_CORRELATION * sums / np.sqrt(self.squares[:, i] * self.squares[:, j])
            )
        return matrices * lengths[:, None, None]

    def phi(self, groups: IntArray) -> FloatArray:
        """The autocorrelation in each group of segments."""
        phi = sum_by(groups, self.lagged) / sum_by(groups, self.counts).clip(1)
        return phi.clip(-_MOST_CORRELATION, _MOST_CORRELATION)

    def correlations(self, groups: IntArray) -> FloatArray | None:
        """The correlation matrix in each group of segments; None for one column, or too many."""
        if not 1 < (width := self.means.shape[1]) <= MOST_CORRELATED_COLUMNS:
            return None
        lengths = np.bincount(groups, np.diff(self.bounds))[:, None, None]
        return (sum_by(groups, self.products) + width * np.eye(width)) / (lengths + width)

    def groups_for(self, kind: str, own: IntArray) -> IntArray:
        """The given groups if segments are compared by that kind; else they all share it."""
        return own if kind in self.kinds else np.zeros_like(own)

    def noise(self) -> FloatArray:
        """The usual standard deviation of each column."""
        return np.exp(np.average(np.log(self.variances), 0, np.diff(self.bounds)) / 2)

    def features(self, noise: FloatArray) -> Features:
        """What is compared, scaled so that one normal row gives each feature an error of 1."""
        each, parts = np.arange(len(self.counts)), []
        phi = self.phi(self.groups_for("roughness", each))
        # A segment of one row says nothing of a second moment.
        of_squares = ar1_factor(phi**2) / (self.counts - 1).clip(1 / UNKNOWN)
        log_variances = np.log(self.squares / (self.counts - 1).clip(1))
        if "level" in self.kinds:
            means = np.where(self.counts > 0, self.means, np.nan_to_num(self.means).mean(axis=0))
            errors = self.variances / noise**2 * ar1_factor(phi.clip(0)) / self.counts.clip(1)
            parts.append((means / noise, np.where(self.counts > 0, errors, UNKNOWN)))
        if "spread" in self.kinds:
            parts.append((log_variances / np.sqrt(2), self._tail_factor() * of_squares))
        if {"spread", "roughness"} <= set(self.kinds):  # what the spread leaves of it is phi
            parts.append((np.arctanh(phi), of_squares / (1 + phi**2)))
        elif "roughness" in self.kinds:  # the moves have 2 (1 - phi) times the rows' variance
            errors = (self._tail_factor() + 1 / 2) / (self.counts - 1).clip(1 / UNKNOWN)
            parts.append(((log_variances + np.log1p(-phi)) / np.sqrt(2), errors))
        if "correlation" in self.kinds and self.correlations(each) is not None:
            i, j = np.triu_indices(self.means.shape[1], 1)
            scores = np.arctanh(self.products[:, i, j] / np.diff(self.bounds)[:, None])
            parts.append((scores, np.maximum(of_squares[:, i], of_squares[:, j])))
        values, errors = (np.hstack(tables) for tables in zip(*parts))
        of_a_row = np.ones_like(values)
        if "level" in self.kinds:
            of_a_row[:, : len(noise)] = self.variances / noise**2
        return Features(values, errors, of_a_row)

    def _tail_factor(self) -> FloatArray:
        """How much more a squared residual varies than a normal one does."""
        fourth = self._sums(np.square(self.residuals**2)) * (self.counts / self.squares) ** 2
        return (fourth.sum(axis=0) / self.counts.sum(axis=0).clip(1) - 1).clip(2) / 2

    def log_evidence(self, labels: IntArray, noise: FloatArray) -> float:
        """The log probability of the rows, given these segments and their regimes.

        By Laplace's method, it is the likelihood at each segment's own features, times the chance
        of those features under the mixture over that at their peak.
        """
        each = np.arange(len(labels))
        has_own_spread = not {"spread", "roughness"}.isdisjoint(self.kinds)
        groups = each if has_own_spread else labels
        counts = sum_by(groups, self.counts)
        variances = sum_by(groups, self.variances * (self.counts - 1).clip(0)) / counts.clip(1)
        variances = np.maximum(variances, sum_by(groups, self.squares) / counts.clip(1))
        if has_own_spread:
            variances = np.where(counts > _PRIOR_ROWS, variances, self.variances)
        deviance = (counts * np.log(variances)).sum()
        if not has_own_spread:
            deviance += np.log(counts.clip(1)).sum()
        groups = self.groups_for("roughness", each)
        deviance += (sum_by(groups, self.counts) * np.log1p(-(self.phi(groups) ** 2))).sum()
        groups = self.groups_for("correlation", each)
        if (matrices := self.correlations(groups)) is not None:
            deviance += np.bincount(groups, np.diff(self.bounds)) @ np.linalg.slogdet(matrices)[1]
        features = self.features(noise)
        deviance -= np.log(2 * np.pi * features.variances).sum()
        return log_evidence(features, labels) - deviance / 2


@dataclass(frozen=True, eq=False)
class RowModel:
    """Each regime (rows) as normal AR(1) noise in each column, whose innovations may correlate."""

    means: FloatArray
    spreads: FloatArray
    phi: FloatArray
    correlations: FloatArray | None

    @classmethod
    def of(cls, moments: Moments, labels: IntArray) -> Self:
        shared, own = moments.groups_for("level", labels), np.nan_to_num(moments.means)
        counts = sum_by(shared, moments.counts).clip(1)
        means = (sum_by(shared, own * moments.counts) / counts)[shared]
        # The variance includes that between visits.
        squares = moments.counts * (moments.variances + (own - means) ** 2)
        variances = sum_by(labels, squares) / sum_by(labels, moments.counts).clip(1)
        firsts = np.unique(labels, return_index=True)[1]
        groups = moments.groups_for("roughness", labels)
        phi = moments.phi(groups)[groups[firsts]]
        groups = moments.groups_for("correlation", labels)
        matrices = moments.correlations(groups)
        matrices = None if matrices is None else matrices[groups[firsts]]
        return cls(means[firsts], np.sqrt(variances).clip(_LEAST_SPREAD), phi, matrices)

    def costs(self, values: FloatArray) -> FloatArray:
        """Minus the log-likelihood of each row (columns) in each regime (rows)."""
        costs, is_missing = np.empty((len(self.means), len(values))), np.isnan(values)
        has_gaps = is_missing.any()
        for k, (mean, spread, phi) in enumerate(zip(self.means, self.spreads, self.phi)):
            errors, unit = values - mean, spread * np.sqrt(1 - phi**2)
            if has_gaps:
                errors[is_missing] = 0
            errors[1:] -= phi * errors[:-1]
            errors /= unit * np.sqrt(2)
            constant = np.log(unit).sum()
            if has_gaps:
                errors[is_missing] = 0
                constant = ~is_missing @ np.log(unit)
            if self.correlations is not None:
                root = np.linalg.cholesky(self.correlations[k])
                errors, constant = (
                    errors @ np.linalg.inv(root).T,
                    constant + np.log(root.diagonal()).sum(),
                )
            np.einsum("ij,ij->i", errors, errors, out=costs[k])
            costs[k] += constant
        return costs
