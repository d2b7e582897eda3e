"""One call for a series whose model is not known."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from html import escape
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcpd._input import SeriesData, as_matrix, warn_if_unsorted_numbers
from skcpd._numerics.conventions import TELLING_ROWS
from skcpd._numerics.gaps import is_constant
from skcpd._numerics.segments import named_columns
from skcpd._numerics.ties import with_ties_restored
from skcpd._typing import Canvas, IntArray
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.progress import progress_reporter
from skcpd._utils.validation import POSITIVE, PROBABILITY, check_arguments
from skcpd._utils.warning import held_warnings
from skcpd.base import (
    BaseDetector,
    Fit,
    Step,
    Traits,
    fit_of,
    read_input,
    table_with_finality,
    traits_of,
    update,
    warn_if_stuck,
)
from skcpd.compose._choice.changes import kinds_of_change
from skcpd.compose._choice.constant_columns import (
    only_columns,
    without_gaps_in_constants,
)
from skcpd.compose._choice.drawing import draw_readings
from skcpd.compose._choice.explanation import Story, explanation
from skcpd.compose._choice.form import MOST_COLUMNS_FOR_COVARIANCE
from skcpd.compose._choice.kinds import KINDS, LEVELS, NO_CHANGE, kinds_named
from skcpd.compose._choice.reading import Reading
from skcpd.compose._choice.steady_columns import ignored_columns, steady_columns
from skcpd.compose._column_filter import with_gaps_filled
from skcpd.compose._seasons.period_choice import remembering_seasons
from skcpd.compose._wrapped import PlainStep
from skcpd.compose._wrapper import Wrapper
from skcpd.offline import RobustFPOP
from skcpd.plotting import SegmentationDisplay


@with_shared_entries
class AutoDetector(Wrapper):
    """The changes that a person would mark, and the model behind them.

    It weighs no change, levels, steps that settle, slopes, drift, spread, roughness, distribution
    and shape, with or without a season, on the raw or a logarithmic scale. If the most likely model
    leaves no pattern, all its significant changes are reported. The more it leaves, the more a
    change must also be large beside the whole series, or else clean. The result is deterministic
    and free of units, and a column that is constant or holds only noise does not affect it.

    Parameters
    ----------
    sensitivity : float, default=1.0
        Above 1 for more changes, and below for fewer. The model is chosen first, and its penalty
        is then divided by this.
    kind : str or list of str, default="auto"
        The models to choose from, by the names under ``model_``. A season and a logarithm are
        still allowed for, and any model may find no change.
    verbose : bool, default=False
        Whether to print progress.

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    model_ : str
        ``"no change"``, ``"levels"``, ``"settling"``, ``"slopes"``, ``"drift"``, ``"spread"``,
        ``"roughness"``, ``"distribution"`` or ``"shape"``, perhaps followed by
        ``" under a season"`` and ``" on a log scale"``.
    detector_ : detector
        The fitted detector that gives the result. Paste its ``repr`` to pin the choice. Its
        attributes, such as ``penalty_`` and ``periods_``, can be read here too.
    candidates_ : DataFrame
        The models tried, with the chosen one first: ``model``, ``score`` (its distance from the
        best, in deviance), ``n_changes``, ``unexplained`` (a share of the variance) and
        ``detector``. ``misfit`` says what the most likely model leaves. ``judged_by`` is
        ``"likelihood"`` if that is nothing, and else ``"coarsened"``.

    See Also
    --------
    RobustFPOP : If the changes are known to be steps in level. It is many times faster.

    References
    ----------
    Miller, J. W. and Dunson, D. B. (2019). Robust Bayesian inference via coarsening. *Journal of
    the American Statistical Association* 114, 1113-1125.

    Examples
    --------
    >>> from skcpd import AutoDetector
    >>> from skcpd.datasets import load_nile
    >>> model = AutoDetector().fit(load_nile())
    >>> model.model_, model.change_times_.tolist(), model.detector_
    ('levels', [1899], RobustFPOP())
    """

    detector_: BaseDetector
    _parameter_constraints = {
        "sensitivity": [POSITIVE],
        "kind": [str, "array-like"],
        "verbose": ["verbose"],
    }
    # Earlier formats stored neither of these.
    _story = Story()
    _is_ignored = np.zeros(0, dtype=bool)

    def __init__(
        self, sensitivity: float = 1.0, *, kind: str | Sequence[str] = "auto", verbose: bool = False
    ) -> None:
        self.sensitivity = sensitivity
        self.kind = kind
        self.verbose = verbose

    def _template(self) -> BaseDetector:
        """A stand-in until the model is chosen, which takes the same input as the candidates."""
        return RobustFPOP()

    def _traits(self) -> Traits:
        is_periodic = "detector_" in vars(self) and traits_of(self.detector_).periodic
        return replace(super()._traits(), periodic=is_periodic, weights=False)

    def _read(self, X: ArrayLike | SeriesData, reset: bool) -> SeriesData:
        data = read_input(self, self._traits(), X, reset)
        data = without_gaps_in_constants(replace(data, values=with_ties_restored(data.values)))
        if reset:
            with np.errstate(over="ignore"):
                self._is_ignored = ignored_columns(data)
        if self._is_ignored.any():
            data = with_gaps_filled(data, self._is_ignored | is_constant(data.values))
        if reset or not data.has_missing_cells or self.detector_.takes_missing_cells():
            return data
        # The chosen detector needs whole rows, and says which are lost.
        return read_input(self, traits_of(self.detector_), as_matrix(data), reset=False)

    def _possible_parameters(self, names: list[str]) -> list[str]:
        kinds, empty = (
            ("intercept", "slope", "variance", "iqr", "roughness"),
            np.empty((0, len(names))),
        )
        pairs = combinations(names if len(names) <= MOST_COLUMNS_FOR_COVARIANCE else (), 2)
        own = [column for kind in kinds for column in named_columns(kind, empty, names)]
        return own + [f"covariance_{a}_{b}" for a, b in pairs]

    def _misfit_of(self, fit: Fit) -> None:
        return None  # the choice allows for a model that does not fit, and `explain` says so

    def _fit_inside(self, data: SeriesData) -> Step:
        warn_if_unsorted_numbers(data.index)
        progress = progress_reporter("AutoDetector", self.verbose)
        # Most candidates do not fit, and the choice allows for that. A variance may be infinite.
        with held_warnings(), np.errstate(over="ignore"), remembering_seasons():
            reading = Reading(data, self._is_ignored, kinds_named(self.kind), progress)
            *usual, self.detector_ = reading.detectors(list(dict.fromkeys([1, self.sensitivity])))
        warn_if_stuck(data, data.observed_changes(self.detector_.change_points_))
        best, chosen = reading.best, (usual or [self.detector_])[0]
        kind = LEVELS if best.kind is NO_CHANGE else best.kind
        self._kind = (kind if len(self.detector_.change_points_) else NO_CHANGE).name
        has_season = len(getattr(self.detector_, "periods_", ())) > 0
        self.model_ = best.form.name(self._kind, has_season)
        self.candidates_ = reading.table()
        # The season's own changes are added only now.
        count = len(chosen.change_points_)
        name = best.form.name((kind if count else NO_CHANGE).name, has_season)
        self.candidates_.loc[0, ["model", "n_changes", "detector"]] = [name, count, repr(chosen)]
        self._story = Story.of(reading)._replace(quiet_kind=kind.name)
        self._alternatives: list[AutoDetector] = []
        if progress:
            progress(1)
        return PlainStep()

    def _has_woken(self, data: SeriesData) -> bool:
        """Whether a column that was ignored as noise is more than that in this series."""
        is_telling = self._is_ignored.any() and len(data) >= TELLING_ROWS
        return bool(is_telling and not steady_columns(only_columns(data, self._is_ignored)).all())

    def _final_of(self, fit: Fit, inner: IntArray) -> IntArray:
        return inner[:0] if self._is_ignored.any() else inner  # the model may be chosen again

    def _apply_inside(self, data: SeriesData) -> tuple[Step, Fit]:
        """A column that was ignored as noise gets its say back once it is more than that."""
        if self._has_woken(data):
            kind = "auto" if self._kind == NO_CHANGE.name else [self._kind, LEVELS.name]
            fresh = AutoDetector(self.sensitivity, kind=kind).fit(as_matrix(data))
            return PlainStep(), fit_of(fresh.detector_)
        return super()._apply_inside(data)

    def update(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Append rows, and segment the whole with the chosen model and its settings.

        The model is chosen again only if a column that was ignored turns out to be more than noise.
        The arguments are those of :meth:`RobustFPOP.update`.
        """
        updated = update(copy.copy(self), X, y, sample_weight)
        if updated._has_woken(data := updated._fitted().data):  # noqa: SLF001
            updated.fit(as_matrix(data))
        self.__dict__ = updated.__dict__
        if self._kind == NO_CHANGE.name and len(self.change_points_):
            self._kind = self._story.quiet_kind
            self.model_ = self.model_.replace(NO_CHANGE.name, self._kind)
        self._alternatives = []
        return self

    @property
    def alternatives_(self) -> list["AutoDetector"]:
        """Up to three other readings whose changes really differ, from the most plausible down.

        Each is an ``AutoDetector`` of one ``kind``, fitted to the same series when first asked for.
        Its ``explain`` tells that reading.
        """
        data, kinds = self._fitted().data, self._story.other_kinds
        if kinds and not self._alternatives:
            with held_warnings():
                others = (AutoDetector(self.sensitivity, kind=kind) for kind, _ in kinds)
                self._alternatives += [each.fit(as_matrix(data)) for each in others]
        return list(self._alternatives) if kinds else []

    def plot_alternatives(self, ax: Canvas = None) -> list[SegmentationDisplay]:
        """Draw the chosen reading and its alternatives, one above the other.

        Parameters
        ----------
        ax : sequence of matplotlib Axes, optional
            Where to draw: one for each reading. Of several columns, each shows the one that
            changes most often.

        Returns
        -------
        list of SegmentationDisplay
        """
        return draw_readings([self, *self.alternatives_], ax)

    def summary(self, alpha: float = 0.05, *, X: ArrayLike | None = None) -> pd.DataFrame:
        """One row per change, with its kind and strength.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the confidence level of the intervals.
        X : array-like, optional
            A series to segment with the learned settings. By default the one from ``fit``.

        Returns
        -------
        DataFrame
            That of the chosen detector. ``kind`` is ``"level"``, ``"slope"``, ``"spread"``,
            ``"roughness"``, ``"distribution"``, ``"shape"`` or ``"season"``. Steps that settle
            have a ``duration`` in rows. ``strength`` is the ``saving`` over what a change
            must save. ``size`` is the step in the fitted level, a median under
            ``"distribution"``. With a time index, slopes are per second.
        """
        check_arguments("summary", alpha=(alpha, PROBABILITY))
        table = table_with_finality(self, fit := fit_of(self, X), alpha)
        kinds = kinds_of_change(KINDS[self._kind], table, fit)
        table = table.drop(columns="kind", errors="ignore")
        table.insert(2, "kind", kinds)
        choice = fit.core.choice
        threshold = self.threshold_ if choice is None else np.mean(choice.penalty)
        table.insert(3, "strength", table["saving"] / threshold)
        return table

    def explain(self) -> str:
        """A few sentences on what changed and why that model was chosen, in the data's units."""
        fit = self._fitted()
        return explanation(self, KINDS[self._kind], fit, self._story)

    def plot(self, X: ArrayLike | None = None, ax: Canvas = None) -> SegmentationDisplay:
        """Draw the chosen detector's plot, under the name of its model.

        Parameters
        ----------
        X : array-like, optional
            A series to segment with the learned settings. By default the one from ``fit``.
        ax : matplotlib Axes or sequence of Axes, optional
            Where to draw: one per column. The plot then has no panel for the season or the profile.

        Returns
        -------
        SegmentationDisplay
        """
        check_is_fitted(self)
        if ax is None:
            display = self.detector_.plot(
                None if X is None else as_matrix(self._read(X, reset=False))
            )
        else:
            display = super().plot(X, ax)
        display.ax_.set_title(self.model_.capitalize(), loc="left")
        return display

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_is_line" in state:  # format 2
            story = Story(is_line=state["_is_line"], wanders=state["_wanders"])
            state = {name: state[name] for name in state.keys() - {"_is_line", "_wanders"}}
            state["_story"] = story
        super().__setstate__({"kind": "auto"} | state)

    @property
    def _repr_html_(self) -> Callable[[], str]:
        diagram = super()._repr_html_  # which raises if diagrams are switched off
        return lambda: diagram() + self._findings_html()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        if "text/html" in bundle:
            bundle["text/html"] += self._findings_html()
        return bundle

    def _findings_html(self) -> str:
        if "model_" not in vars(self):
            return ""
        table = self.candidates_.drop(columns="detector").to_html(float_format="{:.3g}".format)
        return (
            f"<p><b>{escape(self.model_.capitalize())}.</b> {escape(self.explain())}</p>"
            f"<pre>{escape(repr(self.detector_))}</pre>"
            f"<details><summary>Candidates</summary>{table}</details>"
        )


def changes_by_sensitivity(
    X: ArrayLike, sensitivities: Sequence[float], kind: str | Sequence[str] = "auto"
) -> list[IntArray]:
    """The changes that AutoDetector finds at each sensitivity, from one choice of the model."""
    data = (detector := AutoDetector())._read(X, reset=True)  # noqa: SLF001
    is_ignored = detector._is_ignored  # noqa: SLF001
    falling, found = sorted(sensitivities, reverse=True), dict[float, IntArray]()
    with held_warnings(), np.errstate(over="ignore"):
        detectors = Reading(data, is_ignored, kinds_named(kind)).detectors(falling)
        for sensitivity, fitted in zip(falling, detectors):
            found[sensitivity] = fitted.change_points_
            if not len(found[sensitivity]):  # nor will a lower sensitivity find any
                break
    return [found.get(each, np.empty(0, dtype=np.int64)) for each in sensitivities]


def kinds_offered(X: ArrayLike) -> set[str]:
    """The kinds of model in which AutoDetector finds changes, as it weighs them for a series."""
    with held_warnings():
        table = AutoDetector().fit(X).candidates_
    return {each.split()[0] for each in table["model"][table["n_changes"] > 0]}
