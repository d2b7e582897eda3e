"""The criterion that chooses among candidate segmentations, each with the noise that it leaves.

It is Schwarz's: the deviance of the noise, plus a charge for each parameter and each change. Real
noise that wanders also jumps, which its normal likelihood takes for changes. So where the noise is
dependent, a change pays more if it is small beside the others, or close to them beside the noise's
memory. `benchmarks/ablation.py` measures what each constant is worth.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skcpd._typing import BoolArray, FloatArray
from skcpd.base._noise_fit import SLOW_PARAMETERS, NoiseFit

_SMALLNESS = 15.0  # the charge for each factor of e by which a squared step is under the mean
_PLAIN = 12.0  # that charge fades where the weakest change saves so many times its threshold
_CLOSENESS = 100.0  # the charge for a segment between two changes that is far within the memory
_NEARLY_WHITE = 0.2  # noise counts as white up to this value of NoiseFit.share
_TINY = 1e-300


class Stance(NamedTuple):
    """Which reading wins where many weak steps and slow noise fit about equally well."""

    slow_charge: float  # in units of log n
    charges_levels: bool  # whether each column pays for its steps, beyond the charge for a change


# In a single column, a close call goes to the steps, and `fit` warns of it.
FOR_STEPS = Stance(7.0, False)
# Among several columns it goes to the noise, or a drifting one would cause shared changes.
FOR_NOISE = Stance(SLOW_PARAMETERS, True)


class Path(NamedTuple):
    """Candidates from fine to none. Each field has an entry for each."""

    counts: FloatArray  # of changes
    lowest: FloatArray  # the least penalty that selects it
    highest: FloatArray
    inequality: FloatArray  # the sum of log(mean squared step / squared step)
    shredded: FloatArray  # the share of segments too short to show any dependence


class Verdict(NamedTuple):
    """The candidate that wins, and the rival that it beats."""

    path: Path
    criteria: FloatArray
    winner: int  # its place on the path
    noise: NoiseFit  # with an entry for each column
    rival: int  # no change or, if that wins, the runner-up
    rival_noise: NoiseFit

    @property
    def n_changes(self) -> int:
        return int(self.path.counts[self.winner])

    def wanders(self, n_rows: int, charge: float) -> BoolArray:
        """Whether each column's noise is so dependent that a step of its own size is lost."""
        length = n_rows / (self.n_changes + 1)
        return charge * self.noise.long_run > 2 * length * self.noise.variance

    def n_certain(self, charge: float) -> int:
        """The number of changes that would still win if each were charged so much more."""
        return int(self.path.counts[(self.criteria + charge * self.path.counts).argmin()])


def surcharges(
    path: Path, noise: NoiseFit, variances: FloatArray, n_rows: int, charge: float
) -> FloatArray:
    """What each candidate pays for small and close changes. ``score`` charges the same.

    ``variances`` are the units of the path. A column counts by their inverse, as in the search.
    """
    counts, weights = path.counts, 1 / variances / (1 / variances).sum()
    doubt = np.maximum((noise.share > 0) @ weights, path.shredded)
    plain = _PLAIN * charge * (noise.long_run @ (1 / variances)) + _TINY
    doubt *= plain / np.maximum(path.highest, plain)
    lengths = n_rows / (counts[:, None] + 1)
    remembered = (noise.share / (1 + (1 - noise.persistence) * lengths)) @ weights
    return _SMALLNESS * doubt * path.inequality + _CLOSENESS * (counts - 1).clip(0) * remembered


def criteria(
    path: Path, noise: NoiseFit, variances: FloatArray, n_rows: int, charge: float, stance: Stance
) -> FloatArray:
    """The criterion of each candidate."""
    counts = path.counts
    deviance = noise.deviance + noise.level_charge if stance.charges_levels else noise.deviance
    share = noise.share @ (1 / variances) / (1 / variances).sum()
    total = deviance.sum(axis=1) + charge * counts
    total[path.lowest > path.highest] = np.inf  # no penalty selects it
    if counts[0] < 2:  # all that follows is zero for a lone change
        return total
    total += surcharges(path, noise, variances, n_rows, charge)

    # One of K changes has only n / K places to choose from. That is too lenient to choose among
    # white candidates, which overfit (Birgé and Massart, 2007), so only the best of them gains it.
    is_white = np.maximum(share, path.shredded) < _NEARLY_WHITE
    if is_white[best := np.where(is_white, total, np.inf).argmin()]:
        total[best] -= special.xlogy(counts[best], counts[best])
    return total


def compare(
    path: Path, noise: NoiseFit, variances: FloatArray, n_rows: int, charge: float, stance: Stance
) -> Verdict:
    """Choose the candidate with the least criterion."""
    last = len(path.counts) - 1
    total = criteria(path, noise, variances, n_rows, charge, stance) if last else np.zeros(1)
    best = int(total.argmin())
    rival = last if best < last or not last else int(total[:last].argmin())
    return Verdict(path, total, best, noise.at(best), rival, noise.at(rival))
