"""Models that do not fit exactly, judged by a coarsened likelihood (Miller and Dunson, 2019).

A change must then be large as well as significant. With u the share of a column's variance that a
model leaves, its score is

    m log(u + floor) + (number of parameters) log n.

The n rows count as only m, and nothing is gained by explaining less than the floor.
"""

import copy
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from skcpd._input import SeriesData
from skcpd._numerics.conventions import MOST_ROUNDS, NOTABLE_SHARE, OUTLIER
from skcpd._numerics.dependence import ar1_factor, lag1_correlation
from skcpd._numerics.despike import without_spikes
from skcpd._numerics.segments import segment_means, without_lines
from skcpd._numerics.standardize import standardize
from skcpd._typing import FloatArray, IntArray
from skcpd.base import BaseDetector, PenalizedDetector, Segmentation, fit_of
from skcpd.compose._choice.charges import n_path_parameters, per_segment
from skcpd.compose._choice.form import Form, as_setting, has_covariance, magnitudes
from skcpd.compose._choice.kinds import LEVELS, ROUGHNESS, SLOPES, SPREAD, Kind
from skcpd.compose._choice.roughness import log_share_left
from skcpd.compose._choice.trial import Trial
from skcpd.compose._spike_filter import SpikeFilter
from skcpd.costs import NormalCost, VarianceCost
from skcpd.offline import PELT, PiecewiseLinear


class Coarsening(NamedTuple):
    """The defaults were chosen on labelled real series: see benchmarks/tuning_auto.py."""

    rows_per_root: float = 6.0  # m over the root of n
    floor: float = 0.03
    most_doubt: float = 0.8  # the largest weight of this score beside BIC
    clean: float = 3.0  # a step that saves more times its automatic penalty pays the less
    pooling: float = 0.5  # several columns give their mean evidence at 0, and a joint test at 1


_BULK = (0.01, 0.99)  # a brief excursion must not raise the floor
# Parameters that these count as. Heavy tails feign changes of variance, and among several columns
# some nearly always drift.
_VARIANCE, _SHARED_SLOPE = 2, 3
_BLOCKS_FOR_LEVELS = 20  # for each of the m rows; lines get one


class Criterion:
    """The score, for the series as it is or, after ``of``, for another form of it."""

    def __init__(self, raw: Form, n_independent: float, constants: Coarsening) -> None:
        self.form, self.n = raw, len(raw.data)
        self.m = min(constants.rows_per_root * math.sqrt(self.n), n_independent)
        self._clean = constants.clean
        self.log_n = math.log(max(self.n, 2))
        # An excursion that is shorter than one of the m rows is a spike.
        self._longest_spike = max(int(math.sqrt(self.n) / constants.rows_per_root), 2)
        values = self._despiked(raw)
        self._centres, units = magnitudes(values)
        self.varies, self.units = units > 0, np.where(units > 0, units, 1)
        self.z = self._standardized(values)
        bulk = np.nanvar(self.z.clip(*np.nanquantile(self.z, _BULK, axis=0)), axis=0)
        self.floors = constants.floor * np.where(bulk > np.finfo(np.float32).eps, bulk, 1)
        self.weights = self._column_weights(constants.pooling)

    def of(self, form: Form) -> Self:
        """The criterion for another form. Its units, floors and weights stay, so scores compare."""
        other = copy.copy(self)
        if form is not self.form:
            other.form, other.z = form, self._standardized(self._despiked(form))
        return other

    def _despiked(self, form: Form) -> FloatArray:
        values = form.data.values
        return without_spikes(values, OUTLIER, self._longest_spike, magnitudes(values)[1])[0]

    def _standardized(self, values: FloatArray) -> FloatArray:
        return standardize(values, self._centres, self.units, clip=True)

    def penalty(self, n_parameters: float) -> float:
        """The penalty for so many parameters in a search over all n rows."""
        return float(f"{n_parameters * self.log_n * self.n / self.m:.3g}")

    def _column_weights(self, pooling: float) -> FloatArray:
        """A column counts by its independent rows, so that a slow drift does not rule the rest."""
        if len(self.units) == 1 or not self.varies.any():
            return np.ones(len(self.units))
        scale = np.sqrt((np.nanvar(self.z, axis=0) + self.floors) * self.varies.sum() / 3)
        pilot = PELT(penalty=self.penalty(2), scale=scale).prepare(self._series(self.z))
        left = np.nan_to_num(self.z - pilot.segmentation().fitted_values(self.n))
        phi = np.clip([lag1_correlation(column) for column in left.T], 0, 1 - 1 / self.n)
        counts = np.count_nonzero(~np.isnan(self.z), axis=0)
        weights = np.minimum(counts / ar1_factor(phi), self.m) * self.varies
        weights /= weights.max()
        # The standard deviation of a weighted sum of chi-squares (Satterthwaite, 1946).
        z = np.nan_to_num(self.z - np.nanmean(self.z, axis=0))
        z /= np.maximum(np.linalg.norm(z, axis=0), 1e-150)
        deviation = math.sqrt(max(weights @ (z.T @ z) ** 2 @ weights, 1))
        return weights / (deviation**pooling * weights.sum() ** (1 - pooling))

    def score(self, log_variances: FloatArray, n_parameters: float) -> float:
        n_parameters += self.form.n_season_parameters
        return float(self.m * self.weights @ log_variances + n_parameters * self.log_n)

    def _series(self, values: FloatArray) -> SeriesData:
        return SeriesData(values, len(values), has_missing_cells=bool(np.isnan(values).any()))

    def _scale(self, left: FloatArray) -> FloatArray:
        """The scale at which squared error is tangent to the score (a majorise-minimise step)."""
        return np.sqrt((left + self.floors) / np.where(self.varies, self.weights, 1))

    def _filtered(self, detector: BaseDetector, left: FloatArray) -> BaseDetector:
        spikes = self._standardized(self.form.data.values) - self.z
        has_spikes = np.nanmean(spikes**2, axis=0) > NOTABLE_SHARE * (left + self.floors)
        return (
            SpikeFilter(detector, max_length=self._longest_spike) if has_spikes.any() else detector
        )

    def _settled(
        self, kind: Kind, make: Callable[..., PenalizedDetector], charge: float, n_blocks: float
    ) -> tuple[float, FloatArray]:
        """The best score on the means of blocks, and the variances whose scale reaches it.

        The score is concave in the variances, so a search at their scale cannot make it worse.
        That is repeated, from the fewest changes and from the most.
        """
        size = max(int(self.n / n_blocks), 1)
        blocks = np.append(np.arange(0, self.n - size + 1, size), self.n)
        means = segment_means(self.z, blocks)
        within = np.nanmean((self.z - np.repeat(means, np.diff(blocks), axis=0)) ** 2, axis=0)
        problem = make(penalty=1, scale=1).prepare(self._series(means), validate=False)
        best, seen = (np.inf, within), set()
        for assumed in (np.nanvar(self.z, axis=0), within):
            for _ in range(MOST_ROUNDS):
                result = replace(problem, scale=self._scale(assumed)).solve(
                    self.penalty(charge) / size
                )
                if (key := result.change_points.tobytes()) in seen:
                    break
                seen.add(key)
                left = within + np.nanmean((means - result.fitted_values(len(means))) ** 2, axis=0)
                score = self.score(np.log(left + self.floors), _n_parameters(kind, result))
                best, assumed = min(best, (score, left), key=lambda each: each[0]), left
        return best

    def _at_best_scale(
        self, kind: Kind, make: Callable[..., PenalizedDetector], charge: float, n_blocks: float
    ) -> tuple[float, BaseDetector]:
        score, left = self._settled(kind, make, charge, n_blocks)
        scale = as_setting(self._scale(left) * self.units)
        return score, self._filtered(make(penalty=self.penalty(charge), scale=scale), left)

    def detectors(
        self, tried: Collection[Kind], wants: Callable[[Kind], bool]
    ) -> Iterator[tuple[Kind, BaseDetector]]:
        """The detectors that aim at the best score, and any other that has yet to be tried."""
        to_beat, levels = self._at_best_scale(LEVELS, PELT, 2, _BLOCKS_FOR_LEVELS * self.m)
        yield LEVELS, levels
        if wants(SLOPES):
            is_wide = len(self.units) > 1
            make = partial(PELT, "linear") if is_wide else partial(PiecewiseLinear, jumps=True)
            score, lines = self._at_best_scale(SLOPES, make, 2 + is_wide * _SHARED_SLOPE, self.m)
            if score < to_beat + 2 * self.log_n or not wants(LEVELS):
                yield SLOPES, lines
        with np.errstate(over="ignore"):
            least = self.floors * self.units**2
        if wants(SPREAD) and (np.isfinite(least) & (least > 0)).all():
            cost = NormalCost if has_covariance(self.form.data) else VarianceCost
            penalty = self.penalty(self._spread_charge * self.varies.sum())
            spread = PELT(cost(min_variance=as_setting(least)), penalty)
            yield SPREAD, self._filtered(spread, np.zeros(len(least)))
        if wants(ROUGHNESS) and ROUGHNESS not in tried:
            yield from ((ROUGHNESS, each) for each in ROUGHNESS.detectors(self.form))

    @property
    def _spread_charge(self) -> int:
        return 1 + has_covariance(self.form.data) + _VARIANCE

    def judged(self, trial: Trial) -> tuple[float, float]:
        """The score of any candidate, and the share of the variance that it leaves."""
        kind, result, bounds = trial.kind, trial.result, trial.result.bounds(self.n)
        if kind.fits_roughness:
            # Rough and calm rows differ at a glance, so each row counts, even in a short regime.
            left, width = np.nanvar(self.z, axis=0), len(self.units)
            charges = per_segment(1, result, width, self.log_n) / width * self.m / self.n
            saved = self.m * log_share_left(self.form.roughness, bounds)
            return self.score(np.log(left + self.floors), 0) + saved + charges, left.mean()
        if trial.form is self.form and trial.n_changes and trial.draws_the_series:
            errors = self.z - self._standardized(result.fitted_values(self.n))
        elif kind.fits_slope:
            errors = without_lines(self.z, bounds)
        else:
            errors = self.z - np.repeat(segment_means(self.z, bounds), np.diff(bounds), axis=0)
        left = np.nanmean(errors**2, axis=0)
        if not kind.fits_spread:
            count = _n_parameters(kind, result) - 2 * self._n_clean(trial)
            return self.score(np.log(left + self.floors), count), left.mean()
        variances = segment_means(errors**2, bounds)
        variances = np.where(np.isnan(variances), left, variances) + self.floors
        logs = np.diff(bounds) @ np.log(variances) / self.n
        if has_covariance(self.form.data) and len(left) > 1:
            whole = self._log_correlation(bounds[[0, -1]])
            logs += (self._log_correlation(bounds) - whole) / len(left)
        return self.score(logs, self._spread_charge * trial.n_changes), left.mean()

    def _n_clean(self, trial: Trial) -> float:
        """How many steps go free, as they stand far out of the noise and form no waveform."""
        are_steps = trial.n_changes and trial.draws_the_series and not trial.kind.fits_slope
        if trial.is_coarse or not are_steps or trial.repeats():
            return 0.0
        fit = fit_of(trial.detector)
        assert fit.core.choice is not None
        strengths = fit.savings() / np.mean(fit.core.choice.penalty)
        return float(np.sum(1 - self._clean / np.maximum(strengths, self._clean)))

    def _log_correlation(self, bounds: IntArray) -> float:
        """The mean over the rows of the log determinant of their segment's correlations."""
        total = 0.0
        for part in np.split(self.z, bounds[1:-1]):
            covariance = np.cov(part.T, bias=True) + np.diag(self.floors)
            log_variances = np.log(covariance.diagonal()).sum()
            total += len(part) * (np.linalg.slogdet(covariance)[1] - log_variances)
        return total / self.n


def _n_parameters(kind: Kind, result: Segmentation) -> int:
    count = len(result.change_points)
    if not kind.fits_slope:
        return 2 * count + n_path_parameters(result)
    if result.levels.shape[1] > 1:
        return 2 * count + _SHARED_SLOPE * (count + 1)
    return 1 + 2 * count + int(np.count_nonzero(result.steps()))
