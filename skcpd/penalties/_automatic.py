"""A multiple of the automatic penalty."""

from sklearn.base import clone

from skcpd._input import SeriesData
from skcpd._utils.validation import POSITIVE
from skcpd.base import MultipleOfAuto, PenalizedDetector, automatic_penalty, penalty_at_scale
from skcpd.offline import PELT, RobustFPOP
from skcpd.penalties._base import BasePenalty


class AutoPenalty(MultipleOfAuto, BasePenalty):
    """A multiple of the automatic penalty, so that one setting suits series with different noise.

    Inside a detector, it is ``penalty="auto"`` with the result multiplied. As a pipeline step it
    can hand on only one number, where ``"auto"`` may also raise the scale of each column. So nest
    it for several columns, or to get exactly the result of ``"auto"`` at a factor of 1.

    Parameters
    ----------
    factor : float, default=1.0
        Above 1 for fewer changes, and below for more.
    detector : detector, optional
        As a pipeline step, the detector that the penalty is for. By default ``RobustFPOP()``, or
        ``PELT()`` for several columns.

    Attributes
    ----------
    penalty_ : float
        The penalty for one change.

    Examples
    --------
    >>> from skcpd import RobustFPOP
    >>> from skcpd.datasets import load_nile
    >>> from skcpd.penalties import AutoPenalty
    >>> default = RobustFPOP().fit(load_nile())
    >>> RobustFPOP(penalty=AutoPenalty(4)).fit(load_nile()).penalty_ / default.penalty_
    4.0
    """

    _parameter_constraints = {"factor": [POSITIVE], "detector": [PenalizedDetector, None]}

    def __init__(self, factor: float = 1.0, *, detector: PenalizedDetector | None = None) -> None:
        self.factor = factor
        self.detector = detector

    def _compute(self, data: SeriesData) -> float:
        detector = RobustFPOP() if data.n_columns == 1 else PELT()
        if self.detector is not None:
            detector = clone(self.detector).set_params(penalty="auto")
        problem = detector.prepare(data)
        return self.factor * penalty_at_scale(automatic_penalty(problem), problem.scale)
