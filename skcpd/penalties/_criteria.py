"""Penalties from information criteria."""

from skcpd._input import SeriesData
from skcpd._numerics.criteria import CRITERIA
from skcpd._utils.validation import NON_NEGATIVE, at_least
from skcpd.penalties._base import BasePenalty

_SECTIONS = """

    Parameters
    ----------
    factor : float, default=1
        Multiplies the penalty. This is the number to tune.
    n_parameters : int, optional
        The number p of parameters that a segment adds. Inside a detector it is that of the
        detector's cost; as a pipeline step, one per column.

    Attributes
    ----------
    penalty_ : float
        The penalty for one change.
    """


class _CriterionPenalty(BasePenalty):
    _criterion: str
    _parameter_constraints = {"factor": [NON_NEGATIVE], "n_parameters": [at_least(1), None]}

    def __init__(self, factor: float = 1.0, n_parameters: int | None = None) -> None:
        self.factor = factor
        self.n_parameters = n_parameters

    def _compute(self, data: SeriesData) -> float:
        criterion = CRITERIA[self._criterion]
        return self.factor * criterion(len(data), self.n_parameters or data.n_columns)


class BICPenalty(_CriterionPenalty):
    __doc__ = "Schwarz's criterion: ``(p + 1) log n`` for each change." + _SECTIONS
    _criterion = "bic"


class MBICPenalty(_CriterionPenalty):
    __doc__ = (
        """Zhang and Siegmund's modified BIC: ``(p + 2) log n`` for each change.

    This is the criterion's constant part. Its term in the segments' lengths is left out, because
    a penalty here depends only on the row of the change."""
        + _SECTIONS
    )
    _criterion = "mbic"


class AICPenalty(_CriterionPenalty):
    __doc__ = "Akaike's criterion: ``2 (p + 1)`` for each change. It finds too many." + _SECTIONS
    _criterion = "aic"


class HannanQuinnPenalty(_CriterionPenalty):
    __doc__ = "Hannan and Quinn's criterion: ``2 (p + 1) log log n`` for each change." + _SECTIONS
    _criterion = "hq"
