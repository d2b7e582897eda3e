"""The segment model: what a segment is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from skcpd._input import SeriesData
from skcpd._numerics.gaps import carry_forward
from skcpd._numerics.innovations import first_order_innovations
from skcpd._numerics.least_squares import Regression
from skcpd._numerics.local_scale import local_scales
from skcpd._numerics.quadratic_form import Spectrum
from skcpd._numerics.segments import segment_means
from skcpd._numerics.standardize import noise_scales, standardize
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._column_steps import ColumnSteps, significant
from skcpd.base._long_run import long_run_spectrum, long_run_variances
from skcpd.base._noise import NoiseModel
from skcpd.base._penalty.inflation import Inflation
from skcpd.base._segmentation import Segmentation
from skcpd.base._simulator import Simulator

_NOISE_DECIMALS = 9  # what a constant column leaves beyond them is rounding error


class Evidence(NamedTuple):
    """One change, with its neighbours held in place."""

    saving: float
    """How much the cost would rise without it."""
    first: int
    """The observed row at which the first entry of ``deviance`` puts the change."""
    deviance: FloatArray
    """Minus twice the log-likelihood of each position, up to a constant."""


class Unwrapped(NamedTuple):
    """The fit inside a wrapper."""

    model: "SegmentModel"
    """That of the wrapped detector."""
    data: SeriesData
    """What it was given."""
    result: Segmentation
    """What it found."""
    extra_deviance: float
    """For the wrapper's own parameters, and for any change of variables."""


@dataclass(frozen=True, eq=False)
class SegmentModel(ABC):
    """What a segment is: a level, a curve, a likelihood or a drift.

    It judges segmentations, whichever search found them. In its methods, ``scale`` is the one that
    the search was given.

    Attributes
    ----------
    n_parameters : int
        The number of parameters that a segment adds.
    uses_scale : bool
        Whether the cost is a loss of the residuals over the scale.
    takes_row_scale : bool
        Whether each row may have its own.
    bic_share : float
        The share of BIC that suits the cost. It is 1 for twice a negative log-likelihood.
    adds_over_columns : bool
        Whether the cost is known to be a sum over columns.
    """

    n_parameters: int
    uses_scale: bool
    takes_row_scale: bool = False
    bic_share: float = 1.0
    adds_over_columns: bool = False

    n_refits: ClassVar[int] = 0
    """Positive if the automatic penalty compares several fits. 0 if residuals do not show them."""
    held_out_charge: ClassVar[float] = 2.0
    """Akaike's charge per parameter. It outweighs what a false change gains now and then."""
    fits_distribution: ClassVar[bool] = False
    """Whether a segment has more of its own than a mean, such as a spread."""
    shares_changes: ClassVar[bool] = True
    """Whether a change belongs to all columns."""

    @abstractmethod
    def evidence(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> Iterator[Evidence]:
        """For each change, what it saves and how other positions would fare."""

    def held_out_loss(
        self,
        data: SeriesData,
        train: IntArray,
        test: IntArray,
        result: Segmentation,
        scale: FloatArray,
        noise: NoiseModel,
    ) -> float:
        """The loss on the rows ``test`` of a segmentation of the rows ``train``.

        Only a model whose search has a penalty path needs it.
        """
        raise NotImplementedError(f"{type(self).__name__} cannot be cross-validated.")

    @property
    def phi(self) -> float:
        """The autocorrelation of the noise, if the model itself allows for any."""
        return 0.0

    @property
    def resists_outliers(self) -> bool:
        """Whether heavy tails are allowed for."""
        return False

    @property
    def sees_spread(self) -> bool:
        """Whether a change of spread alone is a change."""
        return self.fits_distribution

    @property
    def largest_factor(self) -> float:
        """The most that dependence raises the penalty. Beyond it the scale is raised instead."""
        return np.inf

    def column(self, j: int) -> "SegmentModel":
        """The model that judges the residuals of one column."""
        return self

    def n_fitted_columns(self, data: SeriesData) -> int:
        """The number of columns that have a level. Any others are regressors."""
        return data.n_columns

    def joint_threshold(self, noise: Spectrum, single: float, n_columns: int) -> float:
        """The penalty for columns with that noise, given the threshold for one of them."""
        # Only squared error saves a chi-square on short segments too, and many columns add up any
        # excess. So each parameter counts twice, which also lets the general search prune.
        each = self.n_parameters / n_columns
        return self.bic_share * max(noise.repeated(2 * each).threshold(single, each), single)

    def moved_columns(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> BoolArray:
        """For each change, the columns whose mean or spread differs beyond their noise."""
        bounds = result.bounds(len(data))
        means = ColumnSteps(data.values, bounds, segment_means(data.values, bounds))
        sizes = np.abs(means.residuals).round(_NOISE_DECIMALS)
        spreads = ColumnSteps(sizes, bounds, segment_means(sizes, bounds))
        return significant(2 * np.minimum(means.pvalues, spreads.pvalues))

    def describe_changes(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, alpha: float
    ) -> dict[str, Any]:
        """Further columns for ``summary``."""
        return {}

    def tested_kinds(self, result: Segmentation) -> tuple[str, ...]:
        """What the p-values test: ``"level"``, that and ``"spread"``, ``"slope"``, or nothing."""
        return ()

    def _change_name(self) -> str:
        """What changes, if ``tested_kinds`` does not say."""
        return "distribution" if self.fits_distribution else "level"

    def _fixes_noise_size(self) -> bool:
        """Whether the search takes the size of the noise as known."""
        return self.uses_scale

    def _unit_variances(self, data: SeriesData) -> FloatArray | None:
        """Each column's variance at a weight of 1, if the model is of rates that take weights."""
        return None

    def _regression(self, data: SeriesData) -> Regression | None:
        """The regression whose coefficients the p-values test, if the model is one."""
        return None

    def significant_gains(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, gains: FloatArray
    ) -> BoolArray:
        """Whether each change (rows) saves more in each column than that column's noise does."""
        noise = long_run_variances(self.residuals(data, result, scale), result.bounds(len(data)))
        assumed = 1 if self.uses_scale else np.where(noise.variance > 0, noise.variance, 1)
        inflation = np.maximum(noise.total / assumed, 1)
        return significant(special.chdtrc(self.n_parameters / data.n_columns, gains / inflation))

    def redundancy(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> float:
        """How many columns vary as one: 1 if they are independent, their number if all alike."""
        z = self.residuals(data, result, scale)
        noise = long_run_variances(z, result.bounds(len(data)))
        spectrum = long_run_spectrum(z, noise, np.ones(z.shape[1]))
        return spectrum.second / spectrum.first

    def estimate_scale(self, data: SeriesData) -> FloatArray:
        """What ``scale="auto"`` starts from."""
        return noise_scales(data.values)

    def local_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray | None:
        """The scale of each row and column, if the model can follow it and it clearly varies."""
        return local_scales(data.values, scale) if self.takes_row_scale else None

    def noise_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray:
        """The standard deviation of the noise, which ``scale`` is only for some models."""
        return scale if self.uses_scale else noise_scales(data.values)

    def pilot_scale(self, data: SeriesData, scale: FloatArray) -> FloatArray:
        """The scale for the automatic penalty's first fit."""
        return scale

    def own_penalty(self) -> tuple[float, str, float | FloatArray] | None:
        """The automatic penalty, its reason and its phi, if the model has a rule of its own."""
        return None

    def least_penalty(self, data: SeriesData, scale: FloatArray) -> float:
        """What the rows call for by themselves, before any fit."""
        return 0.0

    def inflation(
        self, data: SeriesData, result: Segmentation, scale: FloatArray, bic: float, penalty: float
    ) -> Inflation:
        """How far the noise around ``result`` calls for more than ``bic``.

        The automatic penalty asks this of the candidate that wins, whose pilot had ``penalty``.
        """
        return Inflation(1.0)

    def scored_fit(self, data: SeriesData, result: Segmentation) -> FloatArray:
        """For one column, the fitted values whose errors ``score`` judges."""
        if not self.fits_distribution:
            return result.fitted_values(len(data))
        bounds = result.bounds(len(data))
        return np.repeat(segment_means(data.values, bounds), np.diff(bounds), axis=0)

    def innovations(self, errors: FloatArray, bounds: IntArray) -> tuple[FloatArray, int]:
        """What the past of those errors does not predict, and how many parameters that takes."""
        return first_order_innovations(errors)

    def unwrapped(self, result: Segmentation) -> "Unwrapped | None":
        """What to judge in its place, if the model only wraps another."""
        return None

    def outliers(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> BoolArray | None:
        """The mask of outliers among the observed rows, if the model has the notion."""
        return None

    def residuals(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> FloatArray:
        """What the segmentation leaves of each column that it fits, in units of the noise."""
        fitted = result.fitted_values(len(data))
        width = fitted.shape[1]
        unit = data.local(self.noise_scale(data, scale)[:width])
        return standardize(data.values[:, :width], fitted, unit, clip=True)

    def _checked_residuals(
        self, data: SeriesData, result: Segmentation, scale: FloatArray
    ) -> FloatArray:
        """What ``diagnose`` checks. They are independent if the model holds."""
        return self.residuals(data, result, scale)

    def simulator(self, data: SeriesData, result: Segmentation, scale: FloatArray) -> Simulator:
        """Draws series like this one without its changes. Regressors stay as they are."""
        if not self.uses_scale:  # only the longest segment is known to be in the model's domain
            bounds = result.bounds(len(data))
            longest = int(np.diff(bounds).argmax())
            sample = data.values[bounds[longest] : bounds[longest + 1]]
            if data.has_missing_cells:  # it may lack a column altogether
                lacking = np.isnan(sample).all(axis=0)
                sample = np.where(lacking, carry_forward(data.values)[-len(sample) :], sample)
            return Simulator(data, NoiseModel.from_sample(sample, scale, keeps_values=True))
        residuals = self.residuals(data, result, scale)
        unit = scale[: residuals.shape[1]]
        return Simulator(data, NoiseModel.from_sample(residuals * unit, unit))
