"""The BIC of a fit, on the same values for all candidates."""

import math
from dataclasses import replace

import numpy as np

from skcpd._input import as_matrix
from skcpd._numerics.conventions import FEWEST_ROWS, LONGEST_SPIKE
from skcpd._numerics.even_steps import evidence_for_even_steps
from skcpd._numerics.innovations import Noise
from skcpd._numerics.savings import saved_by_correlation, saved_by_shape, saved_by_spread
from skcpd._numerics.segments import segment_means
from skcpd._typing import FloatArray, IntArray
from skcpd.base import BaseDetector, Segmentation, fit_of
from skcpd.compose._choice.charges import n_path_parameters
from skcpd.compose._choice.form import Form, has_covariance, magnitudes
from skcpd.compose._choice.kinds import LEVELS, NO_CHANGE, SETTLING, Kind
from skcpd.compose._choice.trial import Column, Trial


class Judge:
    """Fits detectors to one form, and scores them all on the same values."""

    def __init__(self, form: Form, readings: IntArray | None) -> None:
        self.form, self._readings = form, readings
        self._centres, self._units = magnitudes(form.despiked)
        values = form.despiked if readings is None else form.despiked[readings]
        self._log_n = math.log(max(len(values), 2))
        counts = np.count_nonzero(~np.isnan(values), axis=0)
        # The change of variables, from standard deviations of this form to the data's units.
        self._offset = 2 * float(counts @ np.log(np.where(self._units > 0, self._units, 1)))
        if form.is_log:
            self._offset += 2 * float(np.nansum(values)) + 2 * self._log_n
        self._offset += form.n_season_parameters * self._log_n

    def no_change(self, detector: BaseDetector) -> Trial:
        result = Segmentation(np.empty(0, dtype=np.int64), self._centres[None])
        return self._judge(NO_CHANGE, detector, result)

    def fit(self, kind: Kind, detector: BaseDetector) -> Trial:
        detector.fit(as_matrix(self.form.data))
        result = fit_of(detector).result
        if kind.fits_distribution:  # its levels are medians, but the errors are squared
            bounds = result.bounds(len(self.form.data))
            result = replace(result, levels=segment_means(self.form.despiked, bounds))
        return self._judge(kind, detector, result)

    def with_even_steps(self, levels: Trial, no_change: Trial) -> Trial:
        """Credit steps that look like slow noise, if they are better told as all of one size."""
        if len(levels.columns) != 1 or not no_change.columns[0].noise.is_slow:
            return levels
        if levels.bic < no_change.bic or levels.n_changes < FEWEST_ROWS / 2:
            return levels
        evidence = evidence_for_even_steps(no_change.columns[0].residuals, levels.n_changes + 1)
        # Akaike's criterion charges 2 for their one further parameter.
        return replace(levels, bic=no_change.bic - evidence) if evidence > 2 else levels

    def _values(self, result: Segmentation) -> FloatArray:
        """The values without spikes, except where a segment as short as a spike fits them."""
        raw, despiked = self.form.data.values, self.form.despiked
        lengths = np.diff(result.bounds(len(raw)))
        if lengths.min() > LONGEST_SPIKE:
            return despiked
        fitted, is_short = result.fitted_values(len(raw)), lengths <= LONGEST_SPIKE
        is_nearer = np.abs(raw / 2 - fitted / 2) < np.abs(despiked / 2 - fitted / 2)
        return np.where(is_nearer & is_short.repeat(lengths)[:, None], raw, despiked)

    def _judge(self, kind: Kind, detector: BaseDetector, result: Segmentation) -> Trial:
        data, changes = self.form.data, result.change_points
        fitted = (
            result.jumps_alone(len(data)) if kind.fits_drift else result.fitted_values(len(data))
        )
        if kind.fits_roughness:
            fitted = np.broadcast_to(self._centres, fitted.shape)
        values, columns, score = self._values(result), [], self._offset
        for j in np.flatnonzero(self._units):
            residuals = (values[:, j] - fitted[:, j]) / self._units[j]
            rows = np.arange(len(data)) if self._readings is None else self._readings
            if data.has_missing_cells or self._readings is not None:
                residuals = residuals[rows := rows[~np.isnan(residuals[rows])]]
            if not len(rows):
                continue
            bounds = np.unique([0, *rows.searchsorted(changes), len(rows)])
            noise = Noise.of(residuals, may_walk=not kind.fits_slope)
            columns.append(Column(residuals, noise, bounds))
            score += noise.deviance + noise.n_parameters * self._log_n
            if kind.fits_spread:
                score -= saved_by_spread(noise.innovations, bounds)
            if kind.fits_distribution:
                score -= saved_by_shape(noise.innovations, bounds)
        if kind.fits_correlation and len(columns) > 1 and has_covariance(data):
            charge = len(changes) * math.comb(len(columns), 2) * self._log_n
            score -= max(
                saved_by_correlation(
                    [each.noise.innovations for each in columns], columns[0].bounds
                )
                - charge,
                0,
            )
        score += kind.charge(result, max(len(columns), 1), self._log_n)
        # Changes make the noise look less dependent than it is, and a walk is full of trends.
        if not kind.fits_drift and columns and all(each.noise.n_parameters for each in columns):
            score += len(changes) * self._log_n
        trial = Trial(kind, self.form, detector, columns, score, result)
        if kind.fits_drift and not any(column.noise.is_slow for column in columns):
            # DeCAFS places steps better under dependent noise.
            return replace(trial, kind=LEVELS, tried_as=kind)
        if kind is SETTLING and not n_path_parameters(result):
            return replace(trial, kind=LEVELS, tried_as=kind)
        return trial
