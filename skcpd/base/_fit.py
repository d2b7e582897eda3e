"""The record of one fit or prediction."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skcpd._input import SeriesData
from skcpd._typing import BoolArray, FloatArray, IntArray
from skcpd.base._model import SegmentModel
from skcpd.base._noise import NoiseModel
from skcpd.base._penalty.choice import PenaltyChoice
from skcpd.base._problem import assumed_noise
from skcpd.base._segmentation import Segmentation


@dataclass(frozen=True, eq=False)
class Fit:
    """A series, its segmentation and the settings behind that.

    Tables, scores and plots are functions of this record, and do not read the detector.

    Attributes
    ----------
    data : SeriesData
        The series, with the scale of each row if that varies.
    result : Segmentation
        What the search found.
    model : SegmentModel
        What a segment is.
    scale : ndarray of shape (n_columns,)
        The scale that the search was given; ones if the detector has none.
    scale_is_given : bool
        Whether the user has set that scale.
    choice : PenaltyChoice or None
        The penalty, if the detector itself charges one.
    parts : tuple of Fit
        The fit of each column, if they are segmented on their own.
    inner : Fit or None
        For a wrapper, the fit of the detector inside it.
    step : Step or None
        For a wrapper, what leads from ``data`` to ``inner.data``, and back from its result.
    n_open : int
        The last observed rows, which a wrapper around the detector may revise when more arrive.
    """

    data: SeriesData
    result: Segmentation
    model: SegmentModel
    scale: FloatArray
    scale_is_given: bool = False
    choice: PenaltyChoice | None = None
    parts: tuple["Fit", ...] = ()
    inner: "Fit | None" = None
    step: "Step | None" = None
    n_open: int = 0

    @property
    def core(self) -> "Fit":
        """The fit inside all wrappers."""
        return self if self.inner is None else self.inner.core

    @property
    def phi(self) -> float | FloatArray:
        """The autocorrelation that the penalty allows for."""
        choice = self.core.choice
        return 0.0 if choice is None else choice.phi

    @property
    def is_limited(self) -> bool | BoolArray:
        """Whether the noise is too dependent for the penalty to allow for it in full."""
        choice = self.core.choice
        return choice is not None and choice.is_limited

    @property
    def noise(self) -> NoiseModel:
        """The noise as the detector sees it."""
        return assumed_noise(self.data, self.model, self.scale, self.scale_is_given, self.phi)

    def with_result(self, result: Segmentation) -> Self:
        """The same series and settings with another segmentation."""
        parts = tuple(
            part.with_result(result.column(self.data, j)) for j, part in enumerate(self.parts)
        )
        return replace(self, result=result, parts=parts)

    def change_points(self) -> IntArray:
        """The changes as positions in the input."""
        return self.result.row_bounds(self.data)[1:-1]

    def labels(self) -> IntArray:
        """The segment number of each row of the input."""
        return self.result.row_labels(self.data)

    def signal(self) -> FloatArray:
        """The fitted value of each row of the input, flat if one column has a level."""
        signal = self.result.row_signal(self.data)
        return signal[:, 0] if signal.shape[1] == 1 else signal

    def signal_like_input(self) -> FloatArray:
        """The fitted values in the shape of the input. Regressors pass through unchanged."""
        data, signal = self.data, self.result.row_signal(self.data)
        if signal.shape[1] < data.n_columns:
            regressors = data.spread(data.values, np.nan)[:, signal.shape[1] :]
            signal = np.column_stack([signal, regressors])
        return signal[:, 0] if data.is_flat else signal

    def outliers(self) -> BoolArray | None:
        """The mask of the outliers among the rows of the input, if the model has the notion."""
        mask = self.model.outliers(self.data, self.result, self.scale)
        return None if mask is None else self.data.spread(mask, False)

    def local_scale(self) -> FloatArray | None:
        """The noise scale of each row of the input, if it varies."""
        data = self.data
        if data.row_scale is None:
            return None
        local = np.where(np.isnan(data.values), np.nan, data.local(self.scale))
        return data.spread(local[:, 0] if data.n_columns == 1 else local, np.nan)

    def moved_columns(self) -> BoolArray | None:
        """Which columns move at each change, or None if only one column has a level."""
        if self.result.levels.shape[1] == 1:
            return None
        if not len(self.result.change_points):
            return np.zeros((0, self.data.n_columns), dtype=bool)
        return self.model.moved_columns(self.data, self.result, self.scale)

    def values_before_changes(self) -> FloatArray:
        """The level that each change leaves, without any season."""
        return self.result._values_before_changes(len(self.data))  # noqa: SLF001

    def savings(self) -> FloatArray:
        """How much the cost would rise without each change."""
        evidence = self.model.evidence(self.data, self.result, self.scale)
        return np.array([each.saving for each in evidence], dtype=np.float64)

    def own_attributes(self) -> dict[str, Any]:
        """The fitted attributes that belong to this kind of result, such as ``splits_``."""
        return self.result._own_attributes(self.data)  # noqa: SLF001

    def drawing(self) -> dict[str, Any]:
        """The arguments of a :class:`~skcpd.plotting.SegmentationDisplay`."""
        return {
            "data": self.data.spread(self.data.values, np.nan).copy(),
            "change_points": self.change_points(),
            "signal": self.signal_like_input().reshape(self.data.n_samples, -1),
            "outliers": self.outliers(),
            "index": self.data.index,
            "names": self.data.names,
            "moved": self.moved_columns(),
        }


class Step(ABC):
    """What a wrapper does to one series before its detector sees it, and to the result after."""

    n_parameters = 0  # the parameters fitted to the series, which `score` charges for

    def forward(self, data: SeriesData) -> SeriesData:
        """The series that the wrapped detector is given."""
        return data

    @abstractmethod
    def backward(self, inner: Fit) -> Segmentation:
        """The wrapper's result, from the fit of the wrapped detector."""

    def steps_backward(
        self, levels: FloatArray, steps: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Convert levels, and the steps that leave them, to the units of the wrapper."""
        return levels, steps
