"""The picture of a search on labelled series."""

from typing import Any, Self

import numpy as np

from skcpd._typing import Canvas
from skcpd.plotting._axes import ALERT, CHANGE, DATA, FIT, legend_above, make_axes, plain

_MOST_NAMES, _MOST_COLOURS, _LONGEST_NAME = 30, 8, 40


class TuningDisplay:
    """The score of each labelled series, and their mean, against the setting.

    Parameters
    ----------
    results : dict
        The ``cv_results_`` of a :class:`~skcpd.model_selection.LabelSearchCV`.
    chosen, default : int
        The rows to mark.
    names : list, optional
        Those of the series. Up to eight are told apart in the legend.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    ax_ : matplotlib Axes
        The axes.
    """

    def __init__(
        self, *, results: dict[str, Any], chosen: int, default: int, names: list[Any] | None = None
    ) -> None:
        self.results = results
        self.chosen = chosen
        self.default = default
        self.names = names

    def plot(self, ax: Canvas = None) -> Self:
        """Draw on the given axes, or on a new figure."""
        (self.ax_,) = (ax,) = make_axes(ax, figsize=(7, 4))
        self.figure_, results = ax.figure, self.results
        knob = next((name for name in ("factor", "sensitivity") if name in results), None)
        mean = results["mean_test_score"]
        x = np.arange(len(mean)) if knob is None else results[knob]
        each = np.transpose([results[name] for name in results if name.startswith("split")])
        # Where several kinds were tried along the knob, the series are drawn for the chosen one.
        kinds = np.array(results.get("param_kind", [""] * len(x)) if knob else [""] * len(x))
        own = kinds == kinds[self.chosen]
        lines = ax.plot(
            x[own], each[own], "-" if knob else ".", color=DATA, linewidth=0.7, alpha=0.7
        )
        lines[0].set_label("each series")
        if self.names is not None and len(self.names) <= _MOST_COLOURS:
            for k, (line, name) in enumerate(zip(lines, self.names)):
                # matplotlib leaves a label out of the legend if it starts with an underscore.
                line.set(color=f"C{k + 1}", label=f" {plain(name)[:_LONGEST_NAME]}")
        ax.plot(x[own], mean[own], "-" if knob else "o", color=FIT, linewidth=2, label="mean")
        if not own[self.default]:
            usual = kinds == kinds[self.default]
            ax.plot(x[usual], mean[usual], color=CHANGE, label=kinds[self.default])
        ax.axvline(x[self.default], color=CHANGE, linestyle="--", linewidth=0.8, label="default")
        ring = {"color": ALERT, "markersize": 12, "fillstyle": "none", "label": "chosen"}
        ax.plot(x[self.chosen], mean[self.chosen], "o", **ring)
        if knob is not None:
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:g}")
        elif len(x) <= _MOST_NAMES:
            names = [
                ", ".join(map(str, each.values()))[:_LONGEST_NAME] for each in results["params"]
            ]
            ax.set_xticks(x, list(map(plain, names)), rotation=30, ha="right")
        parameters = ", ".join(name[6:] for name in results if name.startswith("param_"))
        of_kind = f', with kind="{kinds[self.chosen]}"' if kinds[self.chosen] else ""
        ax.set(xlabel=plain(knob or parameters) + of_kind, ylabel="score")
        legend_above(ax, n_columns=4)
        return self
