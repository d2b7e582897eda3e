"""Whole series as the samples of a scikit-learn search."""

from collections.abc import Hashable
from typing import Any, Self

from joblib import Parallel, delayed
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcpd._adapters import fit_one_of_many, fitted_changes
from skcpd._input import Collection, naming_series, read_collection
from skcpd._typing import IntArray
from skcpd._utils.composition import ManySeriesMixin, decompose
from skcpd._utils.validation import N_JOBS, Constraints, check_parameters, has_methods
from skcpd._utils.warning import WarnsAtCaller
from skcpd.base import fit_of, score_of
from skcpd.metrics import DEFAULT_SCORER, change_points_to_labels


class EachSeries(ManySeriesMixin, BaseEstimator):
    """Makes whole series the samples, so that scikit-learn's searches split between series.

    Every series gets a fit of its own, also in ``predict`` and ``score``. Only the parameters carry
    over from one to the next, unless the detector is frozen.

    Parameters
    ----------
    detector : detector, pipeline or search
        A grid names its parameters as ``detector__penalty`` and so on.
    n_jobs : int, optional
        The number of threads.

    Attributes
    ----------
    detectors_ : list or dict
        The fitted clone for each series.
    change_points_ : list or dict
        The positions of the changes in each series.

    See Also
    --------
    skcpd.model_selection.LabelSearchCV : Is quicker, and stays near the default on few labels.
    detect_many : Gives the segments of many series in one table.

    Notes
    -----
    scikit-learn cannot split a ``dict``. Give its searches ``pandas.Series(mapping)``, for the
    series and for their labels, or two lists.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skcpd import RobustFPOP
    >>> from skcpd.datasets import make_piecewise
    >>> from skcpd.panel import EachSeries
    >>> drawn = [make_piecewise(n, 2, random_state=n) for n in (300, 400, 500)]
    >>> series, labels = [each.data for each in drawn], [each.change_points for each in drawn]
    >>> search = GridSearchCV(EachSeries(RobustFPOP()), {"detector__penalty": [1, 30, 3000]}, cv=3)
    >>> search.fit(series, labels).best_params_
    {'detector__penalty': 30}
    """

    _parameter_constraints: Constraints = {"detector": [has_methods("fit")], "n_jobs": N_JOBS}

    def __init__(self, detector: BaseEstimator, *, n_jobs: int | None = None) -> None:
        self.detector = detector
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a clone of the detector to each series.

        Parameters
        ----------
        X : list or mapping
            The series, of any lengths. Each is anything that the detector takes.
        y : list or mapping, optional
            The labels of each series. Only a scorer reads them.

        Returns
        -------
        self
        """
        check_parameters(self)
        collection = read_collection(X)
        if y is not None:
            collection.paired(y)
        fitted = self._fit_each(collection)
        self.change_points_ = collection.shaped(
            list(map(fitted_changes, fitted, collection.series))
        )
        self.detectors_ = collection.shaped(fitted)
        return self

    def predict_change_points(self, X: Any) -> Any:
        """The positions of the changes in each series, as a dict if ``X`` is a mapping."""
        return read_collection(X).shaped(self._changes_in_each(X))

    def predict(self, X: Any) -> Any:
        """The segment number of each row of each series, as a dict if ``X`` is a mapping."""
        collection = read_collection(X)
        lengths = map(len, collection.series)
        return collection.shaped(
            list(map(change_points_to_labels, self._changes_in_each(X), lengths))
        )

    def score(self, X: Any, y: Any = None) -> float:
        """The mean over the series of the covering of ``y``, or of F1 where it holds regions.

        Without ``y``, it is the mean of the detector's own ``score``.
        """
        if y is not None:
            return DEFAULT_SCORER(self, X, y)
        check_is_fitted(self)
        fitted = self._fit_each(read_collection(X))
        return sum(score_of(fit_of(decompose(each).detector)) for each in fitted) / len(fitted)

    def _changes_in_each(self, X: Any) -> list[IntArray]:
        check_is_fitted(self)
        collection = read_collection(X)
        return list(map(fitted_changes, self._fit_each(collection), collection.series))

    def _fit_each(self, collection: Collection) -> list[BaseEstimator]:
        fit = delayed(WarnsAtCaller(_fit_named))
        tasks = (fit(self.detector, *each) for each in zip(collection.keys, collection.series))
        return Parallel(n_jobs=self.n_jobs, prefer="threads")(tasks)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.allow_nan = False, True
        return tags


def _fit_named(detector: BaseEstimator, key: Hashable, series: Any) -> BaseEstimator:
    with naming_series(key):
        return fit_one_of_many(detector, series)
