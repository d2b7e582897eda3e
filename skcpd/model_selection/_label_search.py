"""Tuning a detector on series whose changes are marked."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import ParameterGrid
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcpd._adapters import fit_one_of_many, fitted_changes
from skcpd._input import Collection, is_collection, naming_series, read_collection
from skcpd._typing import Canvas, FloatArray
from skcpd._utils.composition import ManySeriesMixin, decompose
from skcpd._utils.progress import with_progress
from skcpd._utils.validation import N_JOBS, Constraints, check_parameters, has_methods, one_of
from skcpd._utils.warning import WarnsAtCaller, held_warnings
from skcpd.compose import AutoDetector, kinds_named, kinds_offered
from skcpd.metrics import (
    DEFAULT_SCORER,
    Scorer,
    change_points_to_labels,
    f1_score,
    get_scorer_names,
    make_scorer,
    read_truths,
)
from skcpd.model_selection._example import Example, Setting, configured, multiples_to_compare
from skcpd.model_selection._knob import natural_knob
from skcpd.model_selection._shrinkage import Grid, choose, left_out_scores
from skcpd.plotting import TuningDisplay


class LabelSearchCV(ManySeriesMixin, BaseEstimator):
    """Tunes a detector so that it marks changes as they are marked in a few series.

    It leaves the detector's own setting only as far as the labels justify. The mean gain over the
    series must exceed its standard error, plus 0.03 for each doubling of the knob, divided by the
    number of series. Another ``kind`` counts as eight doublings. So ``best_index_`` need not have
    the highest mean score.

    Parameters
    ----------
    detector : detector or pipeline, optional
        By default ``AutoDetector()``.
    param_grid : dict or list of dict, optional
        As for ``GridSearchCV``. The detector as it is given competes too, and the others count as
        one doubling away from it. By default the knob is the ``sensitivity`` of an
        :class:`~skcpd.AutoDetector`, or else a factor on the penalty, from 32 times as lenient to
        1,000 times as strict. An ``AutoDetector()`` is also tried with each ``kind`` that has
        changes among its ``candidates_`` for any of the series.
    scoring : str or callable, optional
        A name or a scorer from :func:`skcpd.metrics.make_scorer`, or any
        ``scorer(fitted, series, labels)`` with a range of about 0 to 1. By default the covering, or
        F1 for regions.
    n_jobs : int, optional
        The number of threads, which share out the series.
    verbose : bool, default=False
        Whether to print progress.

    Attributes
    ----------
    best_estimator_ : estimator
        The detector with the chosen setting, fitted to the first series. Paste its ``repr``, and
        ``fit`` that to each new series, so that it learns the noise of that one.
    best_params_ : dict
        The chosen setting.
    best_index_ : int
        Its row in ``cv_results_``.
    best_score_, default_score_ : float
        The mean score over the series, of that setting and of the detector as it was given.
    left_out_score_ : float
        The mean score of each series under the setting that the other series choose. This is the
        one to expect on new series. It is NaN for a single series.
    cv_results_ : dict
        For each setting: ``params``, ``param_<name>``, ``split<k>_test_score`` for the k-th series,
        ``mean_test_score``, ``std_test_score`` and ``rank_test_score``. Without a grid, ``factor``
        or ``sensitivity`` has the multiple of the detector's own value.

    See Also
    --------
    skcpd.panel.EachSeries : For scikit-learn's own searches over several series.
    skcpd.CROPSSearchCV : Chooses a penalty for one series, also without labels.

    Notes
    -----
    An exact search, such as ``RobustFPOP`` or ``PELT``, is followed along its whole penalty path,
    which is thinned where one doubling holds over 30 segmentations. Other detectors are fitted at
    two settings in each doubling.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import PELT
    >>> from skcpd.model_selection import LabelSearchCV
    >>> rng = np.random.default_rng(0)
    >>> series = [rng.normal(np.repeat([0, 2, 12, 10], 100)) * size for size in (1, 5, 20)]
    >>> search = LabelSearchCV(PELT()).fit(series, [[200]] * 3)  # only the large step is marked
    >>> search.best_estimator_
    PELT(penalty=AutoPenalty(factor=...))
    >>> round(search.default_score_, 1), search.left_out_score_
    (0.5, 1.0)
    """

    _parameter_constraints: Constraints = {
        "detector": [has_methods("fit"), None],
        "param_grid": [dict, list, None],
        "scoring": [one_of(*get_scorer_names()), callable, None],
        "n_jobs": N_JOBS,
        "verbose": ["verbose"],
    }

    def __init__(
        self,
        detector: BaseEstimator | None = None,
        *,
        param_grid: dict[str, Any] | list[dict[str, Any]] | None = None,
        scoring: str | Callable[..., float] | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.detector = detector
        self.param_grid = param_grid
        self.scoring = scoring
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Score each setting on each series, and choose.

        Parameters
        ----------
        X : list or mapping of series, or one series
            They may differ in length. A frame is one series of several columns, unless ``y``
            is a mapping with an entry for each column.
        y : list or mapping
            The labels of each series, in any of the :ref:`forms <label-forms>`. For one series,
            its labels.

        Returns
        -------
        self
        """
        check_parameters(self)
        if y is None:
            raise ValueError(
                "LabelSearchCV needs labels for each series that it is fitted to. For unlabelled "
                "series, use the best_estimator_ of a fitted search."
            )
        detector, scorer = self._detector(), self._scorer()
        collection, labels = _labelled_series(X, y)
        truths: list[Any] = [None] * len(labels)
        if isinstance(scorer, Scorer):
            truths = read_truths(collection, labels)
        examples = list(map(Example, collection.series, labels, truths, [scorer] * len(labels)))
        for_each = partial(self._for_each, collection=collection, examples=examples)
        if self.param_grid is None:
            settings, scores, grid, along = _along_knob(detector, for_each)
        else:
            settings, default = _with_default(detector, self.param_grid)
            task = partial(Example.scores, detector=detector, settings=settings, default=default)
            scores, grid, along = np.array(for_each(task)), Grid(default), {}

        best, default, mean = choose(scores, grid), grid.default, scores.mean(axis=0)
        chosen = configured(detector, settings[best])
        with held_warnings():
            self.best_estimator_ = fit_one_of_many(chosen, collection.series[0])
        self.best_index_, self.best_params_, self._default_index = best, settings[best], default
        self.best_score_, self.default_score_ = float(mean[best]), float(mean[default])
        self.left_out_score_ = float(left_out_scores(scores, grid).mean())
        self._keys = collection.keys
        self.cv_results_ = along | _results_table(settings, scores)
        return self

    def predict(self, X: Any) -> Any:
        """The segment number of each row, from a fit of its own to each series in ``X``."""
        return self._from_each(X, lambda changes, one: change_points_to_labels(changes, len(one)))

    def predict_change_points(self, X: Any) -> Any:
        """The result of :meth:`predict` as the position of each new segment's first row."""
        return self._from_each(X, lambda changes, _: changes)

    def score(self, X: Any, y: Any) -> float:
        """The mean score of the chosen setting on other labelled series, given as to ``fit``."""
        check_is_fitted(self)
        collection, labels = _labelled_series(X, y)
        scorer = self._scorer()
        if isinstance(scorer, Scorer):
            truths, found = (
                read_truths(collection, labels),
                self.predict_change_points(collection.series),
            )
            return float(np.mean(list(map(scorer.agreement, truths, found))))
        fitted = (fit_one_of_many(self.best_estimator_, each) for each in collection.series)
        return float(np.mean(list(map(scorer, fitted, collection.series, labels))))

    def plot(self, ax: Canvas = None) -> TuningDisplay:
        """Draw the score of each series against the knob, with the default and the choice.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        TuningDisplay
        """
        check_is_fitted(self)
        marks = {"chosen": self.best_index_, "default": self._default_index}
        return TuningDisplay(results=self.cv_results_, names=self._keys, **marks).plot(ax)

    def takes_several_columns(self) -> bool:
        """Whether the detector accepts more than one column."""
        return decompose(self._detector()).detector.takes_several_columns()

    def _detector(self) -> BaseEstimator:
        return AutoDetector() if self.detector is None else clone(self.detector)

    def _scorer(self) -> Callable[..., float]:
        if isinstance(self.scoring, str):
            return make_scorer(self.scoring)
        if getattr(self.scoring, "__module__", None) == f1_score.__module__:
            raise TypeError('scoring takes a scorer, not a metric: write make_scorer("f1") or so.')
        return DEFAULT_SCORER if self.scoring is None else self.scoring

    def _for_each(
        self, task: Callable[[Example], Any], collection: Collection, examples: list[Example]
    ) -> list[Any]:
        run = delayed(WarnsAtCaller(_run_named))
        results = Parallel(n_jobs=self.n_jobs, prefer="threads", return_as="generator")(
            run(task, *each) for each in zip(collection.keys, examples)
        )
        return list(with_progress(results, len(examples), "LabelSearchCV", self.verbose))

    def _from_each(self, X: Any, report: Callable[[Any, Any], Any]) -> Any:
        check_is_fitted(self)
        collection, results = read_collection(X if is_collection(X) else [X]), []
        for key, each in zip(collection.keys, collection.series):
            with naming_series(key):
                fitted = fit_one_of_many(self.best_estimator_, each)
            results.append(report(fitted_changes(fitted, each), each))
        return collection.shaped(results) if is_collection(X) else results[0]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = True
        return tags


def _along_knob(
    detector: BaseEstimator, for_each: Callable[..., list[Any]]
) -> tuple[list[Setting], FloatArray, Grid, dict[str, FloatArray]]:
    """The settings along the knob, their scores, their places, and the knob's multiples."""
    knob, kinds = natural_knob(detector), list[Setting]([{}])
    if type(detector) is AutoDetector and kinds_named(detector.kind) is None:
        offered = for_each(lambda example: kinds_offered(example.series))
        kinds = [{"kind": each} for each in ["auto", *sorted(set().union(*offered))]]
    settings, scores, runs = [], [], []
    for kind in kinds:
        curves = for_each(partial(Example.curve, detector=configured(detector, kind), knob=knob))
        runs.append(multiples := multiples_to_compare(knob, curves))
        settings += [kind | knob.setting_at(detector, each) for each in multiples.tolist()]
        scores.append([each.at(multiples) for each in curves])
    multiples = np.concatenate(runs)
    numbers = np.repeat(np.arange(len(runs)), list(map(len, runs)))
    grid = Grid(int(runs[0].searchsorted(1)), np.log2(multiples), numbers)
    return settings, np.hstack(scores), grid, {knob.name: multiples}


def _run_named(task: Callable[[Example], Any], key: Hashable, example: Example) -> Any:
    with naming_series(key):
        return task(example)


def _labelled_series(series: Any, labels: Any) -> tuple[Collection, list[Any]]:
    is_by_column = isinstance(series, pd.DataFrame) and isinstance(labels, (Mapping, pd.Series))
    if is_by_column and len(labels) <= series.shape[1] and series.columns.isin(labels.keys()).any():
        series = dict(series.items())
    if isinstance(series, np.ndarray) and series.ndim == 2 and len(series) < series.shape[1]:
        raise ValueError(
            f"An array is one series, and this one has {len(series)} rows of {series.shape[1]} "
            "columns. Pass list(X) if each row is a series, or [X] with [labels] if not."
        )
    if not is_collection(series):
        series, labels = [series], [labels]
    collection = read_collection(series)
    return collection, collection.paired(labels)


def _with_default(detector: BaseEstimator, grid: Any) -> tuple[list[dict[str, Any]], int]:
    """The settings of a grid, and the place of the detector's own, which is added if need be."""
    settings, own = list(ParameterGrid(grid)), detector.get_params()
    for each in settings:
        configured(detector, each)  # a wrong name is refused before any fit
    for k, each in enumerate(settings):
        if all(name in own and repr(own[name]) == repr(value) for name, value in each.items()):
            return settings, k
    names = dict.fromkeys(name for each in settings for name in each if name in own)
    return [*settings, {name: own[name] for name in names}], len(settings)


def _results_table(settings: list[dict[str, Any]], scores: FloatArray) -> dict[str, Any]:
    names, mean = dict.fromkeys(name for each in settings for name in each), scores.mean(axis=0)
    return {
        **{f"param_{name}": [each.get(name) for each in settings] for name in names},
        "params": settings,
        **{f"split{k}_test_score": each for k, each in enumerate(scores)},
        "mean_test_score": mean,
        "std_test_score": scores.std(axis=0),
        "rank_test_score": pd.Series(-mean).rank(method="min").to_numpy(dtype=np.int64),
    }
