"""The metrics in the form that scikit-learn's searches take as ``scoring``."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skcpd._input import (
    Collection,
    index_of,
    is_collection,
    naming_series,
    read_collection,
    refuse_labelled_series,
)
from skcpd._typing import IntArray
from skcpd._utils.composition import ManySeriesMixin, decompose
from skcpd._utils.validation import check_choice
from skcpd.metrics._axis import read_margin
from skcpd.metrics._fold import truth_and_changes
from skcpd.metrics._positions import labels_to_change_points
from skcpd.metrics._truth import Truth

_MATCHING = ("f1", "precision", "recall")
_SCORERS = (*_MATCHING, "covering", "rand_index", "neg_hausdorff")


@dataclass(frozen=True)
class _Scorer:
    metric: str | None  # None is covering, or F1 for regions
    options: dict[str, Any] = field(default_factory=dict)

    def __call__(self, estimator: BaseEstimator, X: Any, y: Any = None) -> float:
        if y is None:
            raise ValueError("This scorer compares with labels: pass them as y.")
        if not isinstance(estimator, ManySeriesMixin):
            is_many = isinstance(decompose(estimator).detector, ManySeriesMixin)
        else:
            is_many = is_collection(X)
        if is_many:
            truths, predicted = read_truths(read_collection(X), y), estimator.predict(X)
            labels = predicted.values() if isinstance(predicted, dict) else predicted
            found = map(labels_to_change_points, labels)
            return float(
                np.mean([self.agreement(*each) for each in zip(truths, found, strict=True)])
            )
        refuse_labelled_series(X, y)
        return self.agreement(*truth_and_changes(estimator, X, y))

    def agreement(self, truth: Truth, found: IntArray) -> float:
        """The score of change points that are known already."""
        metric = self.metric or ("f1" if truth.has_regions else "covering")
        if metric == "f1":
            return truth.f1(found, **self.options)
        if metric in _MATCHING:
            return truth.precision_recall(found, **self.options)[metric == "recall"]
        if metric == "neg_hausdorff":
            return -truth.hausdorff(found)
        return truth.covering(found) if metric == "covering" else truth.rand_index(found)

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"make_scorer({self.metric!r}{options})"


Scorer = _Scorer  # stored scorers name the class `_Scorer`, so it keeps that name
DEFAULT_SCORER = Scorer(None)


def read_truths(collection: Collection, labels: Any) -> list[Truth]:
    """The labels of each of several series."""
    truths = []
    for key, each, own in zip(collection.keys, collection.series, collection.paired(labels)):
        with naming_series(key):
            truths.append(Truth.read(own, len(each), index_of(each), "labels").checked())
    return truths


def get_scorer_names() -> list[str]:
    """The metrics that :func:`make_scorer` takes."""
    return list(_SCORERS)


def make_scorer(metric: str = "f1", **options: Any) -> _Scorer:
    """A scorer that compares a detector's segmentation with labels ``y``.

    Parameters
    ----------
    metric : {"f1", "precision", "recall", "covering", "rand_index", "neg_hausdorff"}
        The metric. Higher is better for all.
    **options
        For the first three: ``margin``, in rows of the whole series or as a duration, and
        ``include_start``.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, where ``y`` has any of the :ref:`forms of labels
        <label-forms>`. A search over folds of one series needs a label for each row. The scorer
        then segments the whole series, and counts the changes in the fold. Around
        :class:`~skcpd.panel.EachSeries` it gives the mean over the series.

    Examples
    --------
    >>> from skcpd import RobustFPOP
    >>> from skcpd.datasets import make_piecewise
    >>> from skcpd.metrics import make_scorer
    >>> truth = make_piecewise(random_state=0)
    >>> make_scorer("f1", margin=5)(RobustFPOP().fit(truth.data), truth.data, truth.labels)
    1.0
    """
    check_choice("metric", metric, _SCORERS)
    if unknown := set(options) - ({"margin", "include_start"} if metric in _MATCHING else set()):
        raise TypeError(f"The metric {metric!r} takes no {', '.join(sorted(unknown))}.")
    read_margin(options.get("margin", 0))
    return _Scorer(metric, options)
