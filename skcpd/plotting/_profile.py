"""Pictures of a segmentation with the score or the probability of a change at each row."""

from typing import Any, Self

import numpy as np

from skcpd._typing import Axes, Canvas, FloatArray
from skcpd.plotting._axes import DATA, FIT, TimeAxis, envelope, make_axes, mark_changes
from skcpd.plotting._segmentation import SegmentationDisplay

_MOST_PANELS = 10


class _WithLowerPanel(SegmentationDisplay):
    def _draw_panel(self, ax: Axes, time: TimeAxis) -> None:
        raise NotImplementedError

    def plot(self, ax: Canvas = None) -> Self:
        """Draw on a new figure, or on the given axes. The lower panel needs one of its own."""
        width = self.data.shape[1]
        count = width + 1 if width <= _MOST_PANELS else 2
        count = count if ax is None else np.size(np.asarray(ax, dtype=object))
        axes = make_axes(ax, count, 2.2)
        if count in (1, width) and ax is not None:
            return super().plot(axes)
        super().plot(axes[:-1])
        axes[-2].set_xlabel("")
        self.axes_, time = axes, TimeAxis(self.index, ax)
        self._draw_panel(axes[-1], time)
        time.decorate(axes[-1])
        return self


class ProfileDisplay(_WithLowerPanel):
    """The data with its changes, above the score profile. Make one with :meth:`skcpd.ClaSP.plot`.

    Parameters
    ----------
    profile : ndarray of shape (n_samples,)
        The score of a change at each row.
    **parts
        As in :class:`SegmentationDisplay`.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        Those of :class:`SegmentationDisplay`, and then the profile's.
    """

    def __init__(self, *, profile: FloatArray, **parts: Any) -> None:
        super().__init__(**parts)
        self.profile = profile

    def _draw_panel(self, ax: Axes, time: TimeAxis) -> None:
        rows = envelope(self.profile)
        ax.axhline(1 / 2, color=DATA, linewidth=0.8)
        ax.plot(time(rows), self.profile[rows], color=FIT)
        if len(self.change_points):
            mark_changes(ax, time, self.change_points, len(self.data))
        ax.set(ylabel="score", ylim=(0.4, 1.02))


class PosteriorDisplay(_WithLowerPanel):
    """The data with its posterior mean and credible band, above the probability of a change.

    Make one with :meth:`skcpd.ChangePosterior.plot`.

    Parameters
    ----------
    probability : ndarray of shape (n_samples,)
        The probability of a change at each row.
    band : ndarray of shape (2, n_samples, n_columns)
        The lower and the upper end for each level.
    **parts
        As in :class:`SegmentationDisplay`.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        Those of :class:`SegmentationDisplay`, and then the probability's.
    """

    def __init__(self, *, probability: FloatArray, band: FloatArray, **parts: Any) -> None:
        super().__init__(**parts)
        self.probability = probability
        self.band = band

    def _draw_column(self, ax: Axes, time: TimeAxis, column: int) -> None:
        super()._draw_column(ax, time, column)
        lower, upper = self.band[..., column]
        rows = np.union1d(envelope(lower), envelope(upper))
        ax.fill_between(
            time(rows),
            lower[rows],
            upper[rows],
            color=FIT,
            alpha=0.3,
            linewidth=0,
            label="credible band",
        )

    def _draw_panel(self, ax: Axes, time: TimeAxis) -> None:
        rows = envelope(self.probability)
        ax.fill_between(time(rows), self.probability[rows], color=FIT, step="mid")
        ax.set(ylabel="probability of a change", ylim=(0, 1.02))
