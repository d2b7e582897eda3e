from collections.abc import Sequence
from typing import TypeAlias

from skcpd._typing import FloatArray
from skcpd.online._bocpd_state import Settings, State

_Model: TypeAlias = tuple[FloatArray, FloatArray]

MODEL_CODES: dict[str, int]
DECISION_CODES: dict[str, int]
MAX_DIMENSION: int
HAZARD: int
CHANGE_PROBABILITY: int
PREDICTIVE_MEAN: int
LOCATION: int
SCALE: int

def normal_model(kappa: float, alpha: float) -> _Model: ...
def robust_model(kappa: float, alpha: float, outlier_share: float) -> _Model: ...
def poisson_model(shape: float, rate: float) -> _Model: ...
def bernoulli_model(ones: float, zeros: float) -> _Model: ...
def regression_model(alpha: float, precisions: Sequence[float]) -> _Model: ...
def multivariate_model(kappa: float, alpha: float, width: int) -> _Model: ...
def new_table(
    models: dict[str, _Model],
    max_run_length: int,
    location: FloatArray,
    scale: FloatArray,
    n_lags: int,
) -> State: ...
def new_settings(
    *,
    max_run_length: int,
    prune_below: float,
    decision: str,
    delay: int,
    threshold: float,
    tail_share: float,
) -> Settings: ...
def evidence(state: State) -> tuple[float, float]: ...
def run_lengths(state: State) -> FloatArray: ...
def probabilities(state: State) -> FloatArray: ...
def posteriors(state: State, position: float) -> list[dict[str, FloatArray]]: ...
def read_columns(
    kind: int, constants: FloatArray, table: FloatArray, width: int
) -> dict[str, FloatArray]: ...
