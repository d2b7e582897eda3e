"""Changes in the shape of a waveform."""

from functools import partial

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike

from skcpd._typing import Canvas
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.progress import Progress, progress_reporter
from skcpd._utils.validation import N_JOBS, at_least, one_of
from skcpd._utils.warning import warn_user
from skcpd.base import (
    BaseDetector,
    Fit,
    Segmentation,
    SeriesData,
    fit_of,
)
from skcpd.offline._shapes.model import ShapeModel, ShapeSegmentation
from skcpd.offline._shapes.search import THRESHOLD, WINDOWS_PER_SEGMENT, ShapeSearch
from skcpd.offline._shapes.waveform import SHORTEST_WINDOW, Waveform
from skcpd.plotting import ProfileDisplay

_LEAST_RANGE, _WINDOWS_PER_RANGE = 10_000, 100
_FEWEST_WINDOWS = 30  # in a stretch; with fewer, hardly any split is significant
# A window that resembles the series holds about one cycle. A rhythm shows only in several.
_WINDOW_MULTIPLES = (1, 3)
_NOTABLE_LOSS = 0.2  # share of the observed rows
_UNEVEN_SEAMS = 0.15  # share of the windows, by which one side has more that span a gap


@with_shared_entries
class ClaSP(BaseDetector):
    """Changes in the shape of a waveform, such as a vibration, a gait or a machine's cycle.

    Each window of the series finds the three that correlate best with it. A split scores high if
    those lie on the window's own side (Ermshaus, Schäfer and Leser, 2023). The series is split
    again and again while the best split is significant. Level and amplitude do not count.

    A segment holds at least three windows. Time grows with the length of the series times
    ``search_range``, and memory with the length.

    Parameters
    ----------
    window : int or "auto", default="auto"
        The length of a window in rows: about one cycle. ``"auto"`` takes the shortest that
        resembles the whole series, or three times that if a change is plainer there.
    n_change_points : int, optional
        Find this many changes, significant or not.
    search_range : int or "auto", default="auto"
        The longest stretch in which windows are compared, in rows. A longer series is covered by
        overlapping stretches. ``"auto"`` is 10,000, or 100 windows if that is more.
    n_jobs : int, optional
        The number of threads. The result does not depend on it.
    verbose : bool, default=False
        Whether to report progress.

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    window_, search_range_ : int
        The values used.
    threshold_ : float
        What the ``saving`` of a change must pass.
    profile_ : ndarray of shape (n_samples,)
        The score of a change at each row, between the changes on either side: 0.5 by chance, and 1
        if every neighbour lies on its own side. NaN where no change can lie.

    See Also
    --------
    PELT : With ``cost="ar"``, changes in the autocorrelation of noise.
    skcpd.patterns.MotifFinder : Shapes that recur.

    References
    ----------
    Ermshaus, A., Schäfer, P. and Leser, U. (2023). ClaSP: parameter-free time series segmentation.
    *Data Mining and Knowledge Discovery* 37, 1262-1300.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import ClaSP
    >>> phase = np.arange(2000) / 4
    >>> x = np.where(phase < 300, np.sin(phase), np.sign(np.sin(phase)) * 0.7)
    >>> x += np.random.default_rng(0).normal(0, 0.1, 2000)
    >>> ClaSP().fit(x).change_points_.round(-2)
    array([1200])
    """

    _multivariate = True
    _parameter_constraints = {
        "window": [at_least(3), one_of("auto")],
        "n_change_points": [at_least(0), None],
        "search_range": [at_least(1), one_of("auto")],
        "n_jobs": N_JOBS,
        "verbose": ["verbose"],
    }

    def __init__(
        self,
        window: int | str = "auto",
        *,
        n_change_points: int | None = None,
        search_range: int | str = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.window = window
        self.n_change_points = n_change_points
        self.search_range = search_range
        self.n_jobs = n_jobs
        self.verbose = verbose

    def takes_missing_cells(self) -> bool:
        """Whether rows that lack some values are used. They are: short gaps are filled."""
        return True

    def _segment_model(self, data: SeriesData) -> ShapeModel:
        # Until the window is chosen, the model is asked only for its number of parameters.
        settings = vars(self).get("window_", SHORTEST_WINDOW), self.search_range, self.n_jobs
        return ShapeModel(data.n_columns, False, search_of=partial(_search_of_series, *settings))

    def _candidates(self, waveform: Waveform) -> list[int]:
        """The windows to try. Automatic ones leave room for the changes asked for."""
        if not isinstance(self.window, str):
            return [int(self.window)]
        n_segments = 2 if self.n_change_points is None else 2 * max(self.n_change_points, 1)
        longest = waveform.length // (n_segments * WINDOWS_PER_SEGMENT)
        if not isinstance(self.search_range, str):
            longest = min(longest, self.search_range // _FEWEST_WINDOWS)
        first = max(min(waveform.summary_window(), longest), SHORTEST_WINDOW)
        return [first * k for k in _WINDOW_MULTIPLES if k == 1 or first * k <= longest]

    def _tune_settings(self, data: SeriesData) -> Segmentation:
        waveform, progress = Waveform.of(data), progress_reporter("ClaSP", self.verbose)
        searches = [
            _search_of_waveform(window, self.search_range, self.n_jobs, waveform)
            for window in self._candidates(waveform)
        ]
        search = ShapeSearch.plainest(searches, progress)
        self.window_, self.search_range_ = search.window, search.search_range
        self.threshold_ = THRESHOLD
        result = self._run(data, search, progress)
        if len(result.change_points) < (self.n_change_points or 0):
            raise ValueError(
                f"{waveform.length} sample(s) have no room for n_change_points="
                f"{self.n_change_points}, as a segment holds {WINDOWS_PER_SEGMENT} windows of "
                f"{search.window} rows that vary. Ask for fewer, or give a shorter window."
            )
        if waveform.length < 2 * search.min_length and len(waveform.columns):
            warn_user(
                f"ClaSP can find no change in {waveform.length} rows: each side needs "
                f"{WINDOWS_PER_SEGMENT} windows of {search.window}."
            )
        return result

    def _search(self, data: SeriesData) -> Segmentation:
        search = self._segment_model(data).search_of(data)
        return self._run(data, search, progress_reporter("ClaSP", self.verbose))

    def _run(
        self, data: SeriesData, search: ShapeSearch, progress: Progress | None
    ) -> Segmentation:
        positions = search.waveform.positions
        if len(positions) < (1 - _NOTABLE_LOSS) * len(data):
            warn_user(
                f"ClaSP leaves out {1 - len(positions) / len(data):.0%} of the rows, where a "
                "column has a long gap. Leave that column out, or fill its gaps."
            )
        changes = search.run(self.n_change_points, progress)
        profile = np.full(data.n_samples, np.nan)
        profile[positions] = search.scores(changes)
        means = Segmentation.from_change_points(data, data.observed_changes(positions[changes]))
        if progress:
            progress(1)
        return ShapeSegmentation(means.change_points, means.levels, profile=profile)

    def _misfit_of(self, fit: Fit) -> str | None:
        data, result = fit.data, fit.result
        if not len(result.change_points) or (data.rows is None and not data.has_missing_cells):
            return None
        changes = data.positions(result.change_points)
        shares = Waveform.of(data).share_across_gaps(self.window_, changes)
        if not (is_uneven := np.abs(np.diff(shares)) > _UNEVEN_SEAMS).any():
            return None
        return (
            f"The change at row {changes[is_uneven][0]} may only be one in how often readings are "
            "missing, as a gap breaks the waveform. Fill the gaps, or fit the parts between them."
        )

    def plot(self, X: ArrayLike | None = None, ax: Canvas = None) -> ProfileDisplay:
        """Draw the data with its changes, above the score profile.

        Parameters
        ----------
        X : array-like, optional
            A series to segment with the learned settings. By default the one from ``fit``.
        ax : matplotlib Axes or sequence of Axes, optional
            Where to draw: one per column and, for the profile, one more.

        Returns
        -------
        ProfileDisplay
        """
        fit = fit_of(self, X)
        profile = fit.own_attributes()["profile_"]
        return ProfileDisplay(**fit.drawing(), profile=profile).plot(ax=ax)


def _search_of_series(
    window: int, search_range: int | str, n_jobs: int | None, data: SeriesData
) -> ShapeSearch:
    return _search_of_waveform(window, search_range, n_jobs, Waveform.of(data))


def _search_of_waveform(
    window: int, search_range: int | str, n_jobs: int | None, waveform: Waveform
) -> ShapeSearch:
    if isinstance(search_range, str):
        search_range = max(_LEAST_RANGE, _WINDOWS_PER_RANGE * window)
    elif search_range < _FEWEST_WINDOWS * window:
        raise ValueError(
            f"search_range={search_range} is too short for windows of {window} rows. It must "
            f"be at least {_FEWEST_WINDOWS * window}."
        )
    return ShapeSearch(waveform, window, int(search_range), effective_n_jobs(n_jobs))
