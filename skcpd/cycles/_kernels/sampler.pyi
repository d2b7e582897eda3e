from collections.abc import Sequence

import numpy as np

from skcpd._typing import FloatArray, IntArray

class Chain:
    delay_total: FloatArray
    delay_squares: FloatArray
    def __init__(
        self,
        y: FloatArray,
        is_cycle: FloatArray,
        first_link: IntArray,
        medians: FloatArray,
        mean_delay: float,
        priors: Sequence[float],
        means: FloatArray,
        process: float,
        delay: float,
        rng: np.random.Generator,
    ) -> None: ...
    def settle(self, sweeps: int) -> None: ...
    def move_means(self, proposal: FloatArray) -> None: ...
    def run(
        self,
        draws: FloatArray,
        centre: FloatArray,
        root: FloatArray,
        step: float,
        walk_share: float,
        keep: bool,
    ) -> tuple[float, float]: ...
