"""Choosing among the segmentations of a penalty path."""

import copy
import math
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin
from sklearn.model_selection import check_cv
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcpd._typing import FloatArray, IntArray
from skcpd._utils.sklearn_compat import keeps_series_index
from skcpd._utils.validation import (
    N_JOBS,
    Constraints,
    at_least,
    check_parameters,
    has_methods,
    one_of,
)
from skcpd.base import Segmentation
from skcpd.metrics import make_scorer
from skcpd.metrics._scorer import SCORERS
from skcpd.model_selection._path import PathProblem, final_step, transform_up_to_final_step
from skcpd.model_selection._split import InterleavedKFold
from skcpd.penalties._criteria import CRITERIA
from skcpd.plotting import SegmentationDisplay


class CROPSSearchCV(MetaEstimatorMixin, TransformerMixin, BaseEstimator):
    """Finds every optimal segmentation in a range of penalties, and chooses one.

    Once fitted it has the methods and the attributes of the chosen detector.

    Parameters
    ----------
    estimator : RobustFPOP, PELT, DeCAFS, or a Pipeline that ends in one
        Its own penalty is ignored, and a penalty step in a pipeline is left out.
    penalty_range : (float, float), optional
        By default from half of BIC to 25 times BIC, moved up if the noise is dependent.
    criterion : {"cv", "bic", "mbic", "elbow"} or callable, default="cv"
        ``"cv"`` segments the training rows of each fold and measures a robust loss on the others.
        ``"mbic"`` includes the term in the segments' lengths. ``"elbow"`` takes the segmentation
        that stays optimal over the widest ratio of penalties. A callable is given a fitted
        estimator and ``X``, and returns a score for which higher is better.
    cv : int or splitter, optional
        By default three interleaved folds. For a number of folds, the gap between training and
        test rows follows the autocorrelation of the noise.
    scoring : str or callable, optional
        Chooses by agreement with labels ``y`` instead of by ``criterion``: a name or a scorer
        from :func:`skcpd.metrics.make_scorer`.
    min_segment_length : int, optional
        Discards segmentations in which a segment has fewer observed rows.
    n_jobs : int, optional
        The number of threads.

    Attributes
    ----------
    path_ : DataFrame
        As from :func:`~skcpd.model_selection.crops_path`.
    cv_results_ : dict of ndarray
        For each row of the path: ``param_penalty``, ``params``, ``n_change_points``,
        ``mean_test_score`` (NaN if discarded), ``rank_test_score`` and, under cross-validation,
        ``std_test_score`` and the score of each split.
    best_index_ : int
        The chosen row.
    best_penalty_, best_score_ : float
        A penalty in the middle of that row's interval, and its score.
    best_params_ : dict
        The parameters that make ``estimator`` give that segmentation.
    best_estimator_ : estimator
        The estimator, fitted with them.

    Examples
    --------
    >>> from skcpd import CROPSSearchCV, RobustFPOP
    >>> from skcpd.datasets import load_nile
    >>> CROPSSearchCV(RobustFPOP()).fit(load_nile()).change_times_.tolist()
    [1899]
    """

    _parameter_constraints: Constraints = {
        "estimator": [has_methods("fit")],
        "penalty_range": ["array-like", None],
        "criterion": [one_of("cv", "bic", "mbic", "elbow"), callable],
        "cv": ["cv_object"],
        "scoring": [one_of(*SCORERS), callable, None],
        "min_segment_length": [at_least(1), None],
        "n_jobs": N_JOBS,
    }

    def __init__(
        self,
        estimator: Any,
        penalty_range: tuple[float, float] | None = None,
        criterion: Any = "cv",
        cv: Any = None,
        scoring: Any = None,
        min_segment_length: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.penalty_range = penalty_range
        self.criterion = criterion
        self.cv = cv
        self.scoring = scoring
        self.min_segment_length = min_segment_length
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Trace the path on ``X`` and choose.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            The series.
        y : array-like of shape (n_samples,) or (n_samples, n_annotators), optional
            A segment label per sample, for ``scoring``.

        Returns
        -------
        self
        """
        check_parameters(self)
        if self.scoring is not None and y is None:
            raise ValueError("scoring compares with labels: pass a segment label per sample as y.")
        problem = PathProblem(self.estimator, X, y)
        automatic, phi = _automatic_penalty(problem)
        default = (max(problem.bic / 2, automatic / 10), max(25 * problem.bic, 5 * automatic))
        penalty_range = default if self.penalty_range is None else self.penalty_range
        path, results = problem.trace(penalty_range, self.n_jobs)

        low, high = path["penalty_min"].to_numpy(), path["penalty_max"].to_numpy()
        low = np.where(low > 0, low, high / 4)
        penalties = np.sqrt(low * high)
        widths = np.log(np.maximum(high, 1e-300) / np.maximum(low, 1e-300))
        kept = self._long_enough(results, len(problem.data))
        candidates = [(float(penalties[k]), results[k]) for k in kept]
        if self.scoring is None and self.criterion == "elbow":
            measured = widths[kept, None]
        else:
            measured = self._measure(problem, candidates, phi, X, y)
        scores = np.full((len(path), measured.shape[1]), np.nan)
        scores[kept] = measured
        mean = scores.mean(axis=1)
        if np.isnan(mean).all():
            raise ValueError("The criterion gave NaN for every segmentation.")

        params = [problem.replaced | {f"{problem.prefix}penalty": float(p)} for p in penalties]
        ranked = np.nan_to_num(mean, nan=-np.inf)
        best = int(np.lexsort((widths, ranked.round(10)))[-1])
        self.best_estimator_ = problem.fitted_at(float(penalties[best]), results[best])
        self.path_, self.best_index_, self.best_params_ = path, best, params[best]
        self.best_penalty_, self.best_score_ = float(penalties[best]), float(mean[best])
        self.cv_results_ = {
            "param_penalty": penalties,
            "params": params,
            "n_change_points": path["n_change_points"].to_numpy(),
            "mean_test_score": mean,
            "rank_test_score": pd.Series(-ranked).rank(method="min").to_numpy(dtype=np.int64),
        }
        if scores.shape[1] > 1:
            self.cv_results_["std_test_score"] = scores.std(axis=1)
            self.cv_results_ |= {f"split{k}_test_score": fold for k, fold in enumerate(scores.T)}
        return self

    def _long_enough(self, results: list[Segmentation], n: int) -> list[int]:
        needed = min(self.min_segment_length or 1, n)
        kept = [k for k, result in enumerate(results) if np.diff(result.bounds(n)).min() >= needed]
        if not kept:
            raise ValueError(
                f"Every segmentation on the path has a segment shorter than {needed}. Raise the "
                "upper end of penalty_range, or lower min_segment_length."
            )
        return kept

    def _measure(
        self, problem: PathProblem, candidates: list[Any], phi: float, X: ArrayLike, y: Any
    ) -> FloatArray:
        """The scores of the candidates, in one column per fold."""
        n = len(problem.data)
        folds = self._folds(problem, phi) if self.scoring is None and self.criterion == "cv" else []

        def score(penalty: float, result: Any) -> list[float]:
            if self.scoring is not None:
                scorer = (
                    make_scorer(self.scoring) if isinstance(self.scoring, str) else self.scoring
                )
                return [scorer(problem.fitted_at(penalty, result), X, y)]
            if callable(self.criterion):
                return [self.criterion(problem.fitted_at(penalty, result), X)]
            if folds:
                return [_held_out_score(problem, penalty, *fold) for fold in folds]
            name = "mbic" if self.criterion == "mbic" else "bic"
            charge = CRITERIA[name](n, problem.n_parameters) * len(result.change_points)
            lengths = np.log(np.diff(result.bounds(n)) / n).sum() if name == "mbic" else 0
            return [-(result.cost + charge + lengths)]

        parallel = Parallel(n_jobs=self.n_jobs, prefer="threads")
        return np.array(parallel(delayed(score)(*pair) for pair in candidates), dtype=np.float64)

    def _folds(self, problem: PathProblem, phi: float) -> list[tuple[IntArray, IntArray]]:
        """Training and test rows, counted among the observed ones. None if the series is tiny."""
        data = problem.data
        if self.cv is None or isinstance(self.cv, Integral):
            count = 3 if self.cv is None else int(self.cv)
            gap = int(math.log(0.1) / math.log(min(phi, 1 - 1e-9))) if phi > 0 else 0
            splitter = InterleavedKFold(count, min(gap, len(data) // (15 * count)))
            return list(splitter.split(data.values)) if len(data) >= 2 * count else []
        folds = [
            tuple(np.flatnonzero(np.isin(data.positions(), rows)) for rows in fold)
            for fold in check_cv(self.cv).split(np.empty((data.n_samples, 0)))
        ]
        if not all(len(train) and len(test) for train, test in folds):
            raise ValueError("cv gives a fold without an observed training or test row.")
        return [(train, test) for train, test in folds]

    def __getattr__(self, name: str) -> Any:
        if name.endswith("_") and not name.startswith("_") and "best_estimator_" in vars(self):
            describes_input = name in ("n_features_in_", "feature_names_in_")
            return getattr(self.best_estimator_ if describes_input else self._detector(), name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _detector(self) -> Any:
        check_is_fitted(self)
        return final_step(self.best_estimator_)

    def _reaching_detector(self, X: ArrayLike) -> Any:
        return transform_up_to_final_step(self.best_estimator_, X)

    def fit_predict(self, X: ArrayLike, y: Any = None) -> IntArray:
        """Fit on ``X`` and return the segment number of each sample."""
        return self.fit(X, y).labels_.copy()

    def predict(self, X: ArrayLike) -> IntArray:
        """The chosen detector's ``predict``."""
        return self._detector().predict(self._reaching_detector(X))

    def predict_change_points(self, X: ArrayLike) -> IntArray:
        """The chosen detector's ``predict_change_points``."""
        return self._detector().predict_change_points(self._reaching_detector(X))

    @keeps_series_index
    def transform(self, X: ArrayLike) -> FloatArray:
        """The chosen detector's ``transform``."""
        return self._detector().transform(self._reaching_detector(X))

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """The chosen detector's ``score``."""
        return self._detector().score(self._reaching_detector(X))

    def summary(self, alpha: float = 0.05) -> pd.DataFrame:
        """The chosen detector's ``summary``."""
        return self._detector().summary(alpha)

    def plot(self, X: ArrayLike | None = None, ax: Any = None) -> SegmentationDisplay:
        """The chosen detector's ``plot``. :class:`~skcpd.plotting.ScreeDisplay` draws the path."""
        return self._detector().plot(None if X is None else self._reaching_detector(X), ax)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """The names of the columns that :meth:`transform` returns."""
        check_is_fitted(self)
        return self.best_estimator_.get_feature_names_out(input_features)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _automatic_penalty(problem: PathProblem) -> tuple[float, float]:
    """What ``penalty="auto"`` comes to at the problem's scale, and the autocorrelation it finds."""
    pilot = copy.copy(problem.detector).set_params(penalty="auto")
    pilot._fit_automatically(problem.data)
    widening = np.max(np.divide(pilot.scale_, problem.detector.scale_)) ** 2
    return float(pilot.penalty_ * widening), pilot._phi


def _held_out_score(problem: PathProblem, penalty: float, train: IntArray, test: IntArray) -> float:
    # What a real change saves shrinks with the data, so the penalty must too.
    result = problem.solve(penalty * len(train) / len(problem.data), problem.data.take(train))
    return -problem.detector._held_out_loss(problem.data, train, test, result) / len(test)
