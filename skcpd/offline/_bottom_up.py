"""Merging neighbouring segments, from single samples up."""

from typing import Any

import numpy as np
from scipy import special

from skcpd._native.scanner import CostKernel
from skcpd._utils.progress import Progress
from skcpd.offline._cost_detector import COST
from skcpd.offline._greedy import GreedySearch, Splits, StoppingRule
from skcpd.offline._kernels.merging import Boundaries


class BottomUp(GreedySearch):
    """Starts with a change at every sample and removes the weakest, until all that remain stand.

    Changes next to a segment that is too short are removed first.

    Parameters
    ----------
    cost : str or cost object, default="l2"
        As in :class:`PELT`.
    penalty, alpha, n_change_points, min_segment_length, scale, verbose
        As in :class:`BinSeg`. ``alpha`` is shared among the positions, which is conservative.

    Attributes
    ----------
    splits_ : DataFrame
        As in :class:`BinSeg`, strongest first, each measured between its final neighbours.
    """

    _auto_factor = 1.75
    _parameter_constraints = {**GreedySearch._parameter_constraints, "cost": COST}

    def __init__(
        self,
        cost: Any = "l2",
        penalty: Any = "auto",
        alpha: float | None = None,
        n_change_points: int | None = None,
        min_segment_length: int | None = None,
        scale: Any = "auto",
        verbose: bool = False,
    ) -> None:
        self.cost = cost
        self.penalty = penalty
        self.alpha = alpha
        self.n_change_points = n_change_points
        self.min_segment_length = min_segment_length
        self.scale = scale
        self.verbose = verbose

    def _find(self, scanner: CostKernel, rule: StoppingRule, progress: Progress | None) -> Splits:
        n = scanner.n_rows
        rule.n_tests, rule.single_split = max(n - 1, 1), True
        enough = 1e-9 + (rule.penalty[0] if len(rule.penalty) == 1 else 0)
        critical = -np.inf
        if rule.alpha is not None:
            critical = special.chdtri(self.cost_.n_parameters_, rule.alpha / rule.n_tests)
        at_most = n if rule.at_most is None else rule.at_most
        boundaries = Boundaries(scanner, rule.min_length, rule.penalty)
        return Splits(
            *boundaries.merge(-np.inf if rule.only_counts else enough, critical, at_most, progress)
        )
