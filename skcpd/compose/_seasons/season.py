"""What is learned of the season of one column, and the changes in it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skcpd._seasons import Cycle
from skcpd._typing import FloatArray
from skcpd.compose._seasons.gain import UNIT_GAIN, Gain


@dataclass(frozen=True, eq=False)
class Season:
    """The season as it is at the end of a series. There is none if there are no ``cycles``."""

    cycles: tuple[Cycle, ...] = ()
    gain: Gain = UNIT_GAIN
    n_parameters: int = 0
    # The noise variance in each bin of the first cycle, or None if it does not follow the phase.
    variances: FloatArray | None = None


class SeasonChange(NamedTuple):
    """A row of the input from which a column's season has another size or timing."""

    position: int
    column: int
    sizes: tuple[float, float]  # before and after
    delay: float  # in usual steps
    pvalue: float
    saving: float
    first: int  # the position at which the first entry of `deviance` puts the change
    deviance: FloatArray

    @property
    def ratio(self) -> float:
        return self.sizes[1] / self.sizes[0] if self.sizes[0] else np.inf

    @property
    def what(self) -> str:
        if self.delay and 1 / 2 < self.ratio < 2:
            return "moves"
        if min(self.sizes) == 0:
            return "starts" if self.sizes[1] else "stops"
        return "grows" if self.ratio > 1 else "shrinks"
