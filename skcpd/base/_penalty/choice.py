"""The penalty that a fit comes to."""

from typing import NamedTuple

import numpy as np

from skcpd._input import SeriesData
from skcpd._typing import FloatArray
from skcpd.base._segmentation import Segmentation


class PenaltyChoice(NamedTuple):
    """What :func:`automatic_penalty` returns."""

    penalty: float
    """The penalty for a change."""
    scale: FloatArray
    """The scale that goes with it."""
    reason: str
    """How it was arrived at."""
    phi: float | FloatArray = 0.0
    """The autocorrelation that it allows for, in all columns or in each."""
    segmentation: Segmentation | None = None
    """The result of the search with these settings, if that was found on the way."""
    is_limited: bool = False
    """Whether the noise is too dependent for the penalty to allow for it in full."""


def multiplied(choice: PenaltyChoice, factor: float) -> PenaltyChoice:
    """The same choice with a multiple of the penalty, whose result is not yet known."""
    if factor == 1:
        return choice
    reason = f"{choice.reason} AutoPenalty multiplies that by {factor:g}."
    return choice._replace(penalty=factor * choice.penalty, reason=reason, segmentation=None)


def penalty_at_scale(choice: PenaltyChoice, scale: FloatArray) -> float:
    """The penalty that is as strict as the choice in every column, for a search at that scale."""
    return choice.penalty * float(np.max(choice.scale / scale)) ** 2


def row_penalties(data: SeriesData, learned: float | FloatArray) -> FloatArray:
    """The penalty as a search takes it: one entry for all rows, or one for each observed row.

    A penalty column in the series takes the place of the learned penalty.
    """
    if data.penalty is None:
        return np.array([learned], dtype=np.float64)
    return data.penalty[:1] if (data.penalty == data.penalty[0]).all() else data.penalty
