"""The tables that describe regimes."""

import numpy as np
import pandas as pd

from skcpd._typing import FloatArray, IntArray
from skcpd.regimes._by_moments import Scaling
from skcpd.regimes._moments import Moments


def robust_levels(values: FloatArray, bounds: IntArray) -> FloatArray:
    """The mean of each segment and column, with outliers clipped."""
    scaling = Scaling.of(values, bounds)
    return 2 * (Moments.of(scaling(values), bounds, ()).means * scaling.half_range + scaling.centre)


def regime_table(segments: pd.DataFrame) -> pd.DataFrame:
    """One row per regime. Levels and spreads are averages over its rows."""
    regimes, lengths = segments["regime"], segments["length"]
    by_regime = lengths.groupby(regimes)
    measures = segments.filter(regex="^(level|spread|parts)")
    weights = measures.notna().mul(lengths / lengths.sum(), axis=0)
    counts = {
        "n_segments": by_regime.size(),
        "share": by_regime.sum() / lengths.sum(),
        "median_duration": by_regime.median(),
    }
    averages = (measures * weights).groupby(regimes).sum() / weights.groupby(regimes).sum()
    return pd.concat([pd.DataFrame(counts), averages], axis=1)


def transition_matrix(regimes: IntArray) -> FloatArray:
    """The shares of what followed each regime. One that was never left follows itself."""
    counts = np.zeros((regimes.max() + 1,) * 2)
    np.add.at(counts, (regimes[:-1], regimes[1:]), 1)
    counts += np.diag(counts.sum(axis=1) == 0)
    return counts / counts.sum(axis=1, keepdims=True)
