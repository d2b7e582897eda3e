from collections.abc import Sequence

from skcpd._typing import FloatArray, IntArray
from skcpd.online._change_point_chart import State

T_STATISTIC: int
BARTLETT_STATISTIC: int
T_LIMIT: int
BARTLETT_LIMIT: int
N_OUTPUTS: int

def new_state(window: int, with_mean: bool, with_variance: bool, limits: FloatArray) -> State: ...
def pack_limits(
    first_t: float,
    t_formula: Sequence[float],
    first_bartlett: Sequence[float],
    bartlett_formula: Sequence[float],
) -> FloatArray: ...
def advance(
    state: State, x: FloatArray, positions: IntArray, outputs: FloatArray
) -> list[tuple[int, int]]: ...
