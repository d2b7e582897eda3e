"""The picture of a penalty path."""

from typing import Self

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcpd._typing import Canvas
from skcpd.plotting._axes import ALERT, FIT, make_axes


class ScreeDisplay:
    """The cost of the best segmentation against its number of changes.

    Real changes lower the cost steeply; beyond the elbow, changes only fit noise.

    Parameters
    ----------
    path : DataFrame
        From :func:`~skcpd.model_selection.crops_path`.
    chosen : int, optional
        The row to mark.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_ : matplotlib Axes
        The axes.
    """

    def __init__(self, *, path: pd.DataFrame, chosen: int | None = None) -> None:
        self.path = path
        self.chosen = chosen

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator, *, ax: Canvas = None) -> Self:
        """Draw the path of a fitted :class:`~skcpd.CROPSSearchCV`, with its choice."""
        check_is_fitted(estimator)
        return cls(path=estimator.path_, chosen=estimator.best_index_).plot(ax=ax)

    @classmethod
    def from_predictions(cls, path: pd.DataFrame, *, ax: Canvas = None) -> Self:
        """Draw a path from :func:`~skcpd.model_selection.crops_path`."""
        return cls(path=path).plot(ax=ax)

    def plot(self, ax: Canvas = None) -> Self:
        """Draw on the given axes, or on a new figure."""
        (self.ax_,) = make_axes(ax, figsize=(6, 4))
        self.figure_ = self.ax_.figure
        self.ax_.plot(
            self.path["n_change_points"], self.path["cost"], "o-", color=FIT, markersize=4
        )
        if self.chosen is not None:
            row = self.path.iloc[self.chosen]
            label = f"chosen: penalties {row['penalty_min']:.3g} to {row['penalty_max']:.3g}"
            marker = {"color": ALERT, "markersize": 12, "fillstyle": "none", "label": label}
            self.ax_.plot(row["n_change_points"], row["cost"], "o", **marker)
            self.ax_.legend(frameon=False)
        self.ax_.set(xlabel="number of changes", ylabel="cost")
        self.ax_.xaxis.get_major_locator().set_params(integer=True)
        return self
