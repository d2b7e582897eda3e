"""Choosing among the segmentations of a penalty path."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin, clone
from sklearn.model_selection import BaseCrossValidator, check_cv
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from skcpd._numerics.criteria import CRITERIA
from skcpd._numerics.repeats import repeated_readings
from skcpd._numerics.standardize import noise_scales
from skcpd._typing import Canvas, FloatArray, IntArray
from skcpd._utils.composition import decompose
from skcpd._utils.sklearn_compat import keeps_series_index, output_container
from skcpd._utils.validation import (
    N_JOBS,
    Constraints,
    at_least,
    check_parameters,
    has_methods,
    one_of,
)
from skcpd._utils.warning import WarnsAtCaller, warn_user
from skcpd.base import (
    BaseDetector,
    NoiseModel,
    PenalizedProblem,
    Segmentation,
    automatic_penalty,
    penalty_at_scale,
)
from skcpd.metrics import get_scorer_names, make_scorer
from skcpd.model_selection._path import CLEAR_RATIO, trace_path
from skcpd.model_selection._prepared import PreparedEstimator
from skcpd.model_selection._split import Fold, are_blocks, interleaved_folds, observed_folds
from skcpd.plotting import SegmentationDisplay

# Each end of the default range is the larger of these multiples of BIC and of "auto".
_BIC_RANGE, _AUTOMATIC_RANGE = (0.5, 25), (0.1, 5)
# Where the level wanders "auto" lies near the top of the path, and some 30 changes so far below.
_WANDERING_RANGE = (1e-3, 5)
_SCORE_DECIMALS = 10  # scores that agree so far tie, and the wider interval wins
_N_FOLDS = 3
# The path grows with the series, so all of it takes quadratic time. The default range is traced in
# full while the fits take so many rows, or are so few, and its candidates are each cross-validated
# up to the third number of rows.
_ROWS_OF_PATH, _FITS_OF_PATH, _ROWS_OF_CANDIDATES = 2e6, 20, 5e5


class CROPSSearchCV(MetaEstimatorMixin, TransformerMixin, BaseEstimator):
    """Finds every optimal segmentation in a range of penalties, and chooses one.

    Once fitted it has the attributes of the chosen detector, and its methods that predict and
    report. For ``get_problem``, use ``best_estimator_``.

    Parameters
    ----------
    estimator : RobustFPOP, PELT, DeCAFS, or a Pipeline that ends in one
        Its own penalty is ignored, and a penalty step in a pipeline is left out.
    penalty_range : (float, float), optional
        By default from half of BIC to 25 times BIC, moved up if the noise is dependent. On a
        long series that path is thinned, to bound the number of fits: see the notes. A given
        range is always traced in full.
    criterion : {"cv", "bic", "mbic", "elbow"} or callable, default="cv"
        ``"cv"`` segments the training rows of each fold and measures a robust loss on the others.
        ``"mbic"`` includes the term in the segments' lengths. ``"elbow"`` takes the segmentation
        that stays optimal over the widest ratio of penalties. A callable is given a fitted
        estimator and ``X``, and returns a score for which higher is better.
    cv : int or splitter, optional
        By default three interleaved folds. For a number of folds, the gap between training and
        test rows follows the autocorrelation of the noise. Block folds cannot judge changes, and
        are replaced with a warning.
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

    See Also
    --------
    skcpd.model_selection.crops_path : The path alone.
    skcpd.plotting.ScreeDisplay : Draws the path.

    Notes
    -----
    Once the default range has taken 20 fits and two million rows in all, optima are sought only
    between penalties that differ by half or more. Each row of ``path_`` is still an exact optimum,
    but its interval may hide others, and ``path_.attrs["is_complete"]`` is False. Where rows times
    candidates exceed 500,000, candidates whose penalties are that near share their scores.

    References
    ----------
    Haynes, K., Eckley, I. A. and Fearnhead, P. (2017). Computationally efficient changepoint
    detection for a range of penalties. *Journal of Computational and Graphical Statistics* 26,
    134-143.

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
        "scoring": [one_of(*get_scorer_names()), callable, None],
        "min_segment_length": [at_least(1), None],
        "n_jobs": N_JOBS,
    }

    def __init__(
        self,
        estimator: BaseEstimator,
        penalty_range: tuple[float, float] | None = None,
        criterion: str | Callable[[BaseEstimator, ArrayLike], float] = "cv",
        cv: int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] | None = None,
        scoring: str | Callable[..., float] | None = None,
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

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **params: Any) -> Self:
        """Trace the path on ``X`` and choose.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            The series.
        y : labels, optional
            For ``scoring``, in any of the :ref:`forms <label-forms>`.
        **params
            For the estimator's ``fit``, such as ``sample_weight``. Under metadata routing,
            ``groups`` may be for the splitter.

        Returns
        -------
        self
        """
        check_parameters(self)
        if self.scoring is not None and y is None:
            raise ValueError("scoring compares with labels: pass them as y.")
        estimator, for_splitter = self.estimator, {"groups": params.get("groups")}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            params, for_splitter = routed.estimator.fit, routed.splitter.split
        else:
            params.pop("groups", None)
        if container := output_container(self):
            estimator = clone(estimator).set_output(transform=container)
        prepared = PreparedEstimator(estimator, X, y, **params)
        problem = prepared.problem
        default, phi = _default_range(problem)
        n, is_default = len(problem.data), self.penalty_range is None
        most_fits = max(_ROWS_OF_PATH / n, _FITS_OF_PATH) if is_default else np.inf
        penalty_range = default if self.penalty_range is None else self.penalty_range
        path, results, penalties, widths = trace_path(
            problem, penalty_range, self.n_jobs, most_fits
        )

        kept = self._long_enough(results, n)
        candidates = [(float(penalties[k]), results[k]) for k in kept]
        if self.scoring is None and self.criterion == "elbow":
            measured = widths[kept, None]
        else:
            is_cv = self.scoring is None and self.criterion == "cv"
            folds = self._folds(problem, phi, for_splitter) if is_cv else []
            deputies = np.arange(len(kept))
            if folds and is_default and n * len(kept) > _ROWS_OF_CANDIDATES:
                deputies = _deputies(penalties[kept], widths[kept])
            tried, shared = np.unique(deputies, return_inverse=True)
            measured = self._measure(prepared, [candidates[k] for k in tried], folds, X, y)[shared]
        scores = np.full((len(path), measured.shape[1]), np.nan)
        scores[kept] = measured
        mean = scores.mean(axis=1)
        if np.isnan(mean).all():
            raise ValueError("The criterion gave NaN for every segmentation.")

        settings = [prepared.params_at(float(penalty)) for penalty in penalties]
        ranked = np.nan_to_num(mean, nan=-np.inf)
        best = int(np.lexsort((widths, ranked.round(_SCORE_DECIMALS)))[-1])
        self.best_estimator_ = prepared.fitted_at(float(penalties[best]), results[best])
        self.path_, self.best_index_, self.best_params_ = path, best, settings[best]
        self.best_penalty_, self.best_score_ = float(penalties[best]), float(mean[best])
        self.cv_results_ = {
            "param_penalty": penalties,
            "params": settings,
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
                f"Every segmentation of the {n} rows has a segment shorter than "
                f"{self.min_segment_length}. Raise the upper end of penalty_range, or lower "
                "min_segment_length."
            )
        return kept

    def _measure(
        self,
        prepared: PreparedEstimator,
        candidates: list[tuple[float, Segmentation]],
        folds: list[Fold],
        X: ArrayLike,
        y: ArrayLike | None,
    ) -> FloatArray:
        """The scores of the candidates, in one column per fold."""
        problem = prepared.problem
        n = len(problem.data)
        # The gaps between the folds allow for dependence, so the loss need not.
        noise = NoiseModel(noise_scales(problem.data.values), np.zeros(problem.data.n_columns))

        def score(penalty: float, result: Segmentation) -> list[float]:
            if self.scoring is not None and y is not None:
                scorer = (
                    make_scorer(self.scoring) if isinstance(self.scoring, str) else self.scoring
                )
                return [scorer(prepared.fitted_at(penalty, result), X, y)]
            if callable(self.criterion):
                return [self.criterion(prepared.fitted_at(penalty, result), X)]
            if folds:
                return [_held_out_score(problem, noise, penalty, *fold) for fold in folds]
            name = "mbic" if self.criterion == "mbic" else "bic"
            charge = CRITERIA[name](n, problem.model.n_parameters) * result.n_charged
            lengths = np.log(np.diff(result.bounds(n)) / n).sum() if name == "mbic" else 0
            assert result.cost is not None
            return [-(result.cost + charge + lengths)]

        parallel = Parallel(n_jobs=self.n_jobs, prefer="threads")
        task = delayed(WarnsAtCaller(score))
        return np.array(parallel(task(*pair) for pair in candidates), dtype=np.float64)

    def _folds(self, problem: PenalizedProblem, phi: float, metadata: dict[str, Any]) -> list[Fold]:
        if self.cv is None or isinstance(self.cv, Integral):
            return interleaved_folds(
                problem.data, _N_FOLDS if self.cv is None else int(self.cv), phi
            )
        folds = observed_folds(problem.data, check_cv(self.cv), metadata)
        if not are_blocks(folds):
            return folds
        warn_user(
            "cv holds out whole blocks, and no training row shows the changes inside them. "
            "InterleavedKFold is used instead; leave cv out to get that without this warning."
        )
        return interleaved_folds(problem.data, _N_FOLDS, phi)

    def get_metadata_routing(self) -> MetadataRouter:
        """Metadata goes to the estimator's ``fit``, and to the splitter."""
        return (
            MetadataRouter(owner=type(self).__name__)
            .add(
                estimator=self.estimator,
                method_mapping=MethodMapping()
                .add(caller="fit", callee="fit")
                .add(caller="score", callee="score"),
            )
            .add(splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split"))
        )

    def __getattr__(self, name: str) -> Any:
        if name.endswith("_") and not name.startswith("_") and "best_estimator_" in vars(self):
            if name in ("n_features_in_", "feature_names_in_"):  # the first step that is left knows
                steps = decompose(self.best_estimator_).transformers.values()
                return getattr(next(iter(steps), self._detector()), name)
            return getattr(self._detector(), name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _detector(self) -> BaseDetector:
        check_is_fitted(self)
        return decompose(self.best_estimator_).detector

    def _reaching_detector(self, X: ArrayLike) -> ArrayLike:
        return decompose(self.best_estimator_).detector_input(X)

    def fit_predict(self, X: ArrayLike, y: ArrayLike | None = None, **params: Any) -> IntArray:
        """Fit on ``X`` and return the segment number of each sample."""
        return self.fit(X, y, **params).labels_.copy()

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

    def score(
        self, X: ArrayLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """The chosen detector's ``score``."""
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return self._detector().score(self._reaching_detector(X), **weights)

    def summary(self, alpha: float = 0.05, *, X: ArrayLike | None = None) -> pd.DataFrame:
        """The chosen detector's ``summary``."""
        later = {} if X is None else {"X": self._reaching_detector(X)}  # a subclass may lack it
        return self._detector().summary(alpha, **later)

    def diagnose(self, *, plot: bool = False, ax: Canvas = None) -> pd.DataFrame:
        """The chosen detector's ``diagnose``."""
        return self._detector().diagnose(plot=plot, ax=ax)

    def plot(self, X: ArrayLike | None = None, ax: Canvas = None) -> SegmentationDisplay:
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


def _default_range(problem: PenalizedProblem) -> tuple[tuple[float, float], float]:
    """The range of penalties, and the autocorrelation that ``penalty="auto"`` finds."""
    choice = automatic_penalty(problem)
    automatic = penalty_at_scale(choice, problem.scale)
    bic = CRITERIA["bic"](max(len(problem.data), 2), problem.model.n_parameters)
    if problem.model.n_fitted_columns(problem.data) > 1:  # BIC is far too large for many columns
        bic = min(bic, automatic)
    of_automatic = _WANDERING_RANGE if choice.is_limited else _AUTOMATIC_RANGE
    low, high = np.maximum(bic * np.array(_BIC_RANGE), automatic * np.array(of_automatic))
    phi = float(np.max(choice.phi))
    if runs := repeated_readings(problem.data.values):  # a test row must not repeat a training row
        phi = max(phi, 1 - 1 / runs.length)
    return (float(low), float(high)), phi


def _deputies(penalties: FloatArray, widths: FloatArray) -> IntArray:
    """For each candidate, the widest one whose penalty is so near that it scores for both."""
    deputies = np.full(len(penalties), -1)
    for k in np.argsort(-widths, kind="stable"):
        if deputies[k] < 0:
            is_near = np.abs(np.log(penalties / penalties[k])) < np.log(CLEAR_RATIO)
            deputies[is_near & (deputies < 0)] = k
    return deputies


def _held_out_score(
    problem: PenalizedProblem, noise: NoiseModel, penalty: float, train: IntArray, test: IntArray
) -> float:
    # What a real change saves shrinks with the data, so the penalty must too.
    result = problem.solve(penalty * len(train) / len(problem.data), train)
    loss = problem.model.held_out_loss(problem.data, train, test, result, problem.scale, noise)
    return -loss / len(test)
