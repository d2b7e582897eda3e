"""Series like a given one, but without a change."""

from dataclasses import dataclass, replace

import numpy as np

from skcpd._input import SeriesData
from skcpd.base._noise import NoiseModel


@dataclass(frozen=True, eq=False)
class Simulator:
    """Draws series without a change, with the times, the gaps and the regressors of a given one.

    Attributes
    ----------
    data : SeriesData
        That series.
    noise : NoiseModel
        The noise of its first columns. Any others are regressors.
    sd_drift : float
        The standard deviation of the level's step from one row to the next.
    """

    data: SeriesData
    noise: NoiseModel
    sd_drift: float = 0.0

    def draw(
        self, rng: np.random.Generator, method: str = "auto", block_length: int | None = None
    ) -> SeriesData:
        """One series, by a ``method`` of :class:`~skcpd.penalties.CalibratedPenalty`."""
        data, rows = self.data, self.data.positions()
        if method == "bootstrap":
            noise = self.noise.resample(len(data), rng, block_length)
        else:
            noise = self.noise.simulate(rows, rng, white=method == "simulation")
        width = noise.shape[1]
        noise = noise * data.local(np.ones(width))
        if self.sd_drift:
            steps = rng.normal(0, self.sd_drift * np.sqrt(np.diff(rows, prepend=rows[0])))
            noise += steps.cumsum()[:, None]
        values = np.hstack([noise, data.values[:, width:]])
        if data.has_missing_cells:
            values[np.isnan(data.values)] = np.nan
        return replace(data, values=values, penalty=None, row_scale=None)
