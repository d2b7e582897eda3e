"""Types used in annotations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = object  # matplotlib is optional

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
Seed = int | np.random.Generator | np.random.RandomState | None
Penalty: TypeAlias = float | str | BaseEstimator
Scale: TypeAlias = float | str | Sequence[float] | FloatArray
Canvas: TypeAlias = Axes | Sequence[Axes] | NDArray[np.object_] | None  # where a plot is drawn
