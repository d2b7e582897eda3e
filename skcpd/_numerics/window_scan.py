"""Contrasts in windows of every width and place, and what the strongest gives by chance.

A window has ``degree + 2`` blocks of equal width. Its contrast is the highest difference of their
sums, which is 0 for a polynomial of that degree (Gavioli-Akilagun and Fryzlewicz, 2025).
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from skcpd._native import widest_build
from skcpd._typing import FloatArray, IntArray

if TYPE_CHECKING:
    from skcpd._numerics._kernels import windows as kernel
else:
    kernel = widest_build("skcpd._numerics._kernels.windows")

best_splits = kernel.best_splits

_WIDTH_RATIO = 2**0.5  # a change is then within 9% of its best contrast
_GRID = np.geomspace(1, 37, 200)  # of z, up to where its chance underflows
COEFFICIENTS = {0: np.array([-1.0, 1]), 1: np.array([1.0, -2, 1])}


def block_widths(n_rows: int, degree: int) -> IntArray:
    widest = n_rows // (degree + 2)
    count = int(np.log(max(widest, 1)) / np.log(_WIDTH_RATIO)) + 1
    return np.unique(np.rint(widest / _WIDTH_RATIO ** np.arange(count)).clip(1).astype(np.int64))


class Windows:
    """The cumulative sums of one series, which give any window's contrast.

    ``row_scale`` is given if the noise varies, and ``times`` if a line's are uneven.
    """

    def __init__(
        self, x: FloatArray, degree: int, row_scale: FloatArray | None, times: FloatArray | None
    ) -> None:
        self.n_rows, self.degree, self.widths = len(x), degree, block_widths(len(x), degree)
        variances = None if row_scale is None else kernel.cumulative(row_scale**2)
        clock = None if times is None else kernel.cumulative(times)
        self._totals = kernel.cumulative(x), variances, clock, degree
        self._peaks: FloatArray | None = None

    def contrasts(self, width: int, starts: IntArray) -> FloatArray:
        """The size of the contrast at those starts. In unit noise it has variance 1."""
        return kernel.contrasts_at(*self._totals, width, starts)

    def most_disjoint(self, cutoffs: FloatArray) -> IntArray:
        """The most windows above the cutoff of their width, of which no two can hold one change.

        Of equally many, the narrowest are taken. Each row of the result has a window's first row,
        and the row after its last.
        """
        if self._peaks is None:
            self._peaks = kernel.chunk_peaks(*self._totals, self.widths)
        return kernel.most_disjoint(*self._totals, self.widths, cutoffs, self._peaks)


def expected_exceedances(
    z: FloatArray,
    widths: IntArray | int,
    n_rows: int,
    degree: int,
    n_tested: IntArray | int = 1,
    kept: FloatArray | float = 1.0,
) -> FloatArray:
    """The mean number of clumps of windows that are as rare as z is at its width, in normal noise.

    z is the length of ``n_tested`` contrasts. Regressors leave a share ``kept`` of their variance.
    Each width counts by Siegmund's (1985) formula for a scan in discrete time, and has an equal
    share of the chance. Clumps that show at two widths count twice, so this errs on the high side.
    """
    weights, squares = COEFFICIENTS[degree], np.maximum(z * z, n_tested)
    # A shift by one row lowers the correlation of two contrasts by this much.
    decay = (np.diff(weights, prepend=0, append=0) ** 2).sum() / (2 * weights @ weights)
    decay = decay / (widths * kept)
    half = np.sqrt(squares * decay / 2)
    below = special.ndtr(half)
    overshoot = (below - 0.5) / half / (half * below + _density(half))
    # This is the chi-square density, times its argument.
    height = np.exp(
        n_tested / 2 * np.log(squares / 2) - squares / 2 - special.gammaln(n_tested / 2)
    )
    n_shifts = n_rows - (degree + 2) * widths
    of_width = 2 * n_shifts * decay * height * overshoot + special.chdtrc(n_tested, squares)
    return len(block_widths(n_rows, degree)) * of_width


def scan_thresholds(alpha: float, n_rows: int, degree: int) -> FloatArray:
    """The z for each width, such that any window exceeds its own with chance alpha."""
    widths = block_widths(n_rows, degree)
    expected = expected_exceedances(_GRID, widths[:, None], n_rows, degree)
    rarity = -np.log(-np.log1p(-alpha))
    return np.array([np.interp(rarity, -np.log(each), _GRID) for each in expected])


def _density(z: FloatArray) -> FloatArray:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
