"""The base class of all detectors."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcpd._input import (
    LabelRuns,
    SeriesData,
    doubt_list_of_series,
    input_names,
    label_runs,
    marks_segments,
    warn_if_counting_up,
    with_weights,
)
from skcpd._typing import Canvas, FloatArray, IntArray
from skcpd._utils.lazy import on_first_use
from skcpd._utils.representation import unabridged
from skcpd._utils.sklearn_compat import keeps_series_index, parameter_names
from skcpd._utils.validation import PROBABILITY, Constraints, check_arguments, check_parameters
from skcpd._utils.warning import warn_user
from skcpd.base._diagnosis import diagnosis, residual_display
from skcpd.base._fit import Fit
from skcpd.base._fitter import Fitter, fit_of, shallow_copy, training_series
from skcpd.base._folds import join_fold
from skcpd.base._levels import LevelModel
from skcpd.base._migration import migrate
from skcpd.base._model import SegmentModel
from skcpd.base._penalty.choice import PenaltyChoice
from skcpd.base._problem import Problem
from skcpd.base._reading import read_input, refuses_weights
from skcpd.base._scaling import given_scale
from skcpd.base._score import score_of
from skcpd.base._segmentation import Segmentation, as_frame
from skcpd.base._summary import summary_table
from skcpd.base._traits import Traits
from skcpd.base._weights import Weighing, with_weights_like
from skcpd.plotting import SegmentationDisplay

# The format of pickled detectors. Raise it when what they hold changes, and extend `migrate`.
FORMAT_VERSION = 3

Detector = TypeVar("Detector", bound="BaseDetector")


class BaseDetector(TransformerMixin, BaseEstimator, metaclass=ABCMeta):
    """Base class of change-point detectors.

    A subclass adds its parameters and ``_search(data)``, which takes a :class:`SeriesData` and
    returns a :class:`Segmentation` without changing the estimator. Settings that ``fit`` should
    learn, such as a noise scale, are stored by ``_learn(data)``. Set ``_multivariate = True`` to
    accept several columns.

    Attributes
    ----------
    change_points_ : ndarray of int64
        The position of the first sample of each new segment, sorted. Never 0 or the length.
    change_times_ : pandas.Index or ndarray
        The entries of the input's index at those positions; the positions, if it had no index.
    labels_ : ndarray of shape (n_samples,)
        The segment number of each sample.
    signal_ : ndarray of shape (n_samples,) or (n_samples, n_columns)
        The fitted level of each sample.
    segments_ : DataFrame
        One row per segment: ``start``, ``end`` (exclusive), ``length``, ``level`` and the model's
        other parameters. With an index, also ``start_time`` and ``end_time``, the entries of the
        segment's first and last sample. Last come ``spread``, the standard deviation of its
        residuals without outliers, and ``n_observed``, the number of its rows that are not missing.
    """

    _multivariate = False
    _takes_weights = False
    _parameter_constraints: Constraints = {}

    # What a fit leaves beside the public attributes.
    _fit_record: Fit | None = None
    _penalty_choice: PenaltyChoice | None = None
    _weighing: Weighing | None = None
    _row_unit: FloatArray | None = None  # the scale that row scales multiply, if the noise varies
    # The labels of the training rows. A scorer needs them to see a change at the edge of its fold.
    _label_runs: LabelRuns | None = None
    # What `update` leaves: rows that are not yet joined to the record, and a watch on their noise.
    _pending: Any = None
    _noise_watch: Any = None

    def _learn(self, data: SeriesData) -> None:
        """Store the settings that later searches use."""

    def _tune_settings(self, data: SeriesData) -> Segmentation | None:
        """Store the settings that take a search to find, and return its result if that is final."""
        return None

    @abstractmethod
    def _search(self, data: SeriesData) -> Segmentation:
        """Segment ``data`` with the learned settings."""

    def _segment_model(self, data: SeriesData) -> SegmentModel:
        """What a segment is, with the learned settings."""
        return LevelModel(data.n_columns, uses_scale=getattr(self, "scale_", None) is not None)

    def _traits(self) -> Traits:
        """What the detector can take, with its current parameters."""
        takes = self.takes_several_columns(), self.takes_missing_cells()
        counts = getattr(self, "n_change_points", None) is not None
        return Traits(
            type(self).__name__,
            *takes,
            given_scale(self),
            counts_changes=counts,
            weights=self._takes_weights,
        )

    def _possible_parameters(self, names: list[str]) -> list[str]:
        """The columns that ``segments_`` has for some series with those names, but not for all."""
        return []

    def _carries_search(self) -> bool:
        """Whether ``update`` can go on with the search, instead of starting it anew."""
        return False

    def _make_fitter(self, data: SeriesData) -> Fitter:
        """The object that calls these hooks on that series."""
        return Fitter(self)

    def _fitted_attributes(self, fit: Fit) -> dict[str, Any]:
        """The fitted attributes that report a fit. None may share memory with it."""
        changes, index = fit.change_points(), fit.data.index
        times = changes.copy() if index is None else index[changes]
        attributes: dict[str, Any] = {"change_points_": changes, "change_times_": times}
        if fit.model.takes_row_scale:
            attributes["local_scale_"] = fit.local_scale()
        if (outliers := fit.outliers()) is not None:
            attributes["outliers_"] = outliers
        return attributes | fit.own_attributes()

    def _misfit_of(self, fit: Fit) -> str | None:
        """How the series contradicts the model, if that deserves a warning."""
        return None

    @refuses_weights
    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learn the settings and segment ``X``.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            The series, with time running down the rows. NaN marks a missing value.
        y : optional
            It has no effect on the result. In a search with labels, the scorer reads it.

        Returns
        -------
        self
        """
        with self._fresh_fit(y):
            data = self._read(X, reset=True)
            fitter = self._make_fitter(data)
            fit = fitter.fit(fitter.learn(data))
            fitter.keep(fit)
            if fit.result.levels.shape[1] > 1:
                warn_if_counting_up(fit.data, fits_slopes=fit.result.signal is not None)
            if (
                y is not None
                and fit.model.n_fitted_columns(data) < data.n_columns
                and not marks_segments(y)
            ):
                warn_user(
                    "y is ignored: this cost takes the first column of X as the response. To "
                    "regress y on X, use SegmentedRegressor."
                )
            fitter.warn_of_misfit(fit)
        return self

    @on_first_use
    def labels_(self) -> IntArray:
        """The segment number of each sample."""
        return self._fitted().labels()

    @on_first_use
    def signal_(self) -> FloatArray:
        """The fitted level of each sample."""
        return self._fitted().signal()

    @on_first_use
    def segments_(self) -> pd.DataFrame:
        """One row per segment."""
        fit = self._fitted()
        return as_frame(fit.result.segment_columns(fit.data))

    def fit_predict(self, X: ArrayLike, y: object = None, **fit_params: Any) -> IntArray:
        """Fit on ``X`` and return the segment number of each sample, with one search."""
        return self.fit(X, y, **fit_params).labels_.copy()

    @keeps_series_index
    def fit_transform(self, X: ArrayLike, y: object = None, **fit_params: Any) -> FloatArray:
        """Fit on ``X`` and return the fitted level of each sample, with one search."""
        self.fit(X, y, **fit_params)
        return self._fitted().signal_like_input()

    def predict(self, X: ArrayLike) -> IntArray:
        """Segment ``X`` with the learned settings, leaving the estimator unchanged.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            The series.

        Returns
        -------
        ndarray of shape (n_samples,)
            The segment number of each sample.
        """
        return self._apply(X).labels()

    def predict_change_points(
        self, X: ArrayLike, *, sample_weight: ArrayLike | None = None
    ) -> IntArray:
        """The result of :meth:`predict` as the position of each new segment's first sample.

        A detector that was fitted with :doc:`weights </weights>` takes them here too.
        """
        return self._apply(with_weights(X, sample_weight)).change_points()

    @keeps_series_index
    def transform(self, X: ArrayLike) -> FloatArray:
        """The result of :meth:`predict` as the fitted level of each sample, shaped like ``X``.

        A level has seen its whole segment. Before a regressor, that leaks the future: use
        :class:`~skcpd.preprocessing.PastChangeFeatures` there.
        """
        return self._apply(X).signal_like_input()

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """How well the learned settings segment ``X`` with the training rows. Higher is better.

        A test fold is put back among the training rows, as a change may lie at its edge. The
        segmentation of the whole is judged by BIC, allowing for outliers and AR(1) noise.
        Different penalties, costs and detectors compare, on the same rows.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            A test fold, or the training series. Another series is judged alone: one whose index
            overlaps that of the training series, or an array that does not continue it.
        y : ignored
            Labels get a warning. To score against them, use a scorer from :mod:`skcpd.metrics`.
        sample_weight : array-like of shape (n_samples,), optional
            The weights of those rows, if the detector was fitted with weights.

        Returns
        -------
        float
            Minus BIC per row, with each column in units of its noise.
        """
        check_is_fitted(self)
        if sample_weight is not None and self._weighted_training() is None:
            raise ValueError("score takes sample_weight only after a fit with sample_weight.")
        if y is not None and marks_segments(y):
            warn_user(
                "score does not compare with the labels in y. To tune on them, pass "
                'scoring=skcpd.metrics.make_scorer("f1") to the search.'
            )
        test = self._read(with_weights(X, sample_weight), reset=False)
        joined = join_fold(training_series(self), test, self._traits())
        fitter = self._make_fitter(test)
        return score_of(fitter.apply(fitter.rescale(test if joined is None else joined.data)))

    def summary(self, alpha: float = 0.05, *, X: ArrayLike | None = None) -> pd.DataFrame:
        """One row per change: how large it is, and :doc:`how sure </certainty>`.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the confidence level. The intervals take the change and its neighbours as
            real; ``pvalue`` says whether it is.
        X : array-like, optional
            A series to segment with the learned settings. By default the one from ``fit``.

        Returns
        -------
        DataFrame
            ``position``, ``time``, ``size`` (the step in level), ``saving`` (how much the cost
            would rise without this change) and the inclusive positions ``lower`` and ``upper``.
            Several columns each have a ``size_<name>``. Then ``columns`` lists those that moved,
            and ``steps`` their sizes. Last come ``pvalue``, which holds for all the changes at
            once, ``size_lower``, ``size_upper``, ``lower_time`` and ``upper_time``.
        """
        check_arguments("summary", alpha=(alpha, PROBABILITY))
        return summary_table(fit_of(self, X), alpha)

    def diagnose(self, *, plot: bool = False, ax: Canvas = None) -> pd.DataFrame:
        """Check the residuals of the fit against what the detector assumes.

        Parameters
        ----------
        plot : bool, default=False
            Whether to draw the residuals of the first column too, as a
            :class:`~skcpd.plotting.ResidualDisplay`.
        ax : sequence of three matplotlib Axes, optional
            Where to draw them.

        Returns
        -------
        DataFrame
            One row for each of ``"dependence"``, ``"unequal spread"``, ``"tails"``, ``"trend"``,
            ``"season"`` and ``"runs of outliers"``. Its ``verdict`` is ``"ok"``, ``"allowed for"``
            or ``"misfit"``. ``evidence`` says why, and ``try`` what to do about a misfit.

        Examples
        --------
        >>> from skcpd import RobustFPOP
        >>> from skcpd.datasets import load_nile
        >>> RobustFPOP().fit(load_nile()).diagnose()["verdict"].unique().tolist()
        ['ok']
        """
        fit = self._fitted()
        if plot or ax is not None:
            residual_display(fit).plot(ax)
        return diagnosis(fit)

    def plot(self, X: ArrayLike | None = None, ax: Canvas = None) -> SegmentationDisplay:
        """Draw the data with its levels, changes and outliers.

        Parameters
        ----------
        X : array-like, optional
            A series to segment with the learned settings. By default the one from ``fit``.
        ax : matplotlib Axes or sequence of Axes, optional
            Where to draw: one per column, or a single one for a heat map of several. By default,
            over 10 columns are drawn as a heat map above those that moved most.

        Returns
        -------
        SegmentationDisplay
        """
        return SegmentationDisplay(**fit_of(self, X).drawing()).plot(ax=ax)

    def prepare(self, X: ArrayLike | SeriesData, *, validate: bool = True) -> Problem:
        """Learn the settings for ``X`` on a copy of this detector, and stop before the search.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            The series.
        validate : bool, default=True
            Whether to check the parameters. A loop over many series need do that only once.

        Returns
        -------
        Problem
            Its ``segmentation()`` is that of ``fit``, without the attributes for each sample. A
            penalised detector gives a :class:`PenalizedProblem`, whose penalty is still open.
            ``penalty="auto"`` may raise the scale too: see :func:`automatic_penalty`. A wrapper and
            :class:`~skcpd.ClaSP` learn their settings by searching, and so do not stop before it.
        """
        if type(self).fit not in PLAIN_FITS:  # it learns in a `fit` of its own
            series = X.spread(X.values, np.nan) if isinstance(X, SeriesData) else X
            return clone(self).fit(series).get_problem(X)
        if validate:
            check_parameters(self)
        detector = shallow_copy(self)
        _forget(detector)
        data = detector._read(X, reset=True)  # noqa: SLF001
        return detector._make_fitter(data).prepare(data)  # noqa: SLF001

    def get_problem(self, X: ArrayLike | SeriesData | None = None) -> Problem:
        """A series with the settings that ``fit`` has learned.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns), optional
            By default the series from ``fit``.

        Returns
        -------
        Problem
            Its ``segmentation()`` is that of ``predict``, or by default the one that ``fit`` found.
        """
        if X is None:
            fit = self._fitted()
            return self._make_fitter(fit.data).copy().problem(fit.data, fit)
        check_is_fitted(self)
        data = self._read(X, reset=False)
        fitter = self._make_fitter(data).copy()
        return fitter.problem(fitter.rescale(data))

    def takes_several_columns(self) -> bool:
        """Whether the detector accepts more than one column, with its current parameters."""
        return self._multivariate

    def takes_missing_cells(self) -> bool:
        """Whether the detector uses the rows that lack some of their values."""
        return False

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """The names of the columns that :meth:`transform` returns."""
        check_is_fitted(self)
        names = input_names(self, input_features, self._column_names)
        return names[:-1] if self._traits().penalty_column else names

    @classmethod
    def _get_param_names(cls) -> list[str]:
        # Reading the signature each time would take a tenth of the fit of a short series.
        return list(parameter_names(cls, cls.__init__))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return unabridged(self, super().__repr__(N_CHAR_MAX))

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored by a later skcpd. Upgrade skcpd."
            )
        super().__setstate__(state)
        if version < FORMAT_VERSION:
            migrate(self, version)

    @contextmanager
    def _fresh_fit(self, y: object = None) -> Iterator[None]:
        """Forget the last fit, but put it back if this one fails or is interrupted."""
        check_parameters(self)
        before = dict(vars(self))
        _forget(self)
        if y is not None:
            self._label_runs = label_runs(y)
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _read(self, X: ArrayLike | SeriesData, reset: bool) -> SeriesData:
        if not reset and not isinstance(X, SeriesData) and (training := self._weighted_training()):
            return read_input(self, self._traits(), with_weights_like(training, X), reset)
        return read_input(self, self._traits(), X, reset)

    def _weighted_training(self) -> SeriesData | None:
        """The training series, if it had weights."""
        fit = self._fit_record
        return None if fit is None or fit.data.weights is None else fit.data

    def _fitted(self) -> Fit:
        """The record of the last fit."""
        if self._fit_record is None:
            check_is_fitted(self)
            raise NotFittedError(f"This {type(self).__name__} has settings, but no result yet.")
        return self._fit_record

    def _apply(self, X: ArrayLike | SeriesData) -> Fit:
        """The record of segmenting ``X`` with the learned settings."""
        check_is_fitted(self)
        data = self._read(X, reset=False)
        fitter = self._make_fitter(data)
        return fitter.apply(fitter.rescale(data))


# A detector that takes weights has this as its `fit`, as scikit-learn goes by the signature.
def weighted_fit(
    self: Detector, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
) -> Detector:
    """Learn the settings and segment ``X``.

    Parameters
    ----------
    X : array-like of shape (n_samples,) or (n_samples, n_columns)
        The series, with time running down the rows. NaN marks a missing value.
    y : optional
        It has no effect on the result. In a search with labels, the scorer reads it.
    sample_weight : array-like of shape (n_samples,), optional
        The :doc:`weight </weights>` of each row: the trials behind a share, the exposure behind
        a rate, or the precision of a reading. Rows of weight 0 are missing.

    Returns
    -------
    self
    """
    if sample_weight is None:
        return BaseDetector.fit(self, X, y)
    doubt_list_of_series(X)
    return BaseDetector.fit(self, with_weights(X, sample_weight), y)


weighted_fit.__name__ = "fit"  # a bound method is pickled by its name

# The versions of `fit` that learn through the hooks alone, so that `prepare` can stand for them.
PLAIN_FITS = (BaseDetector.fit, weighted_fit)


def _forget(detector: BaseDetector) -> None:
    """Remove all that a fit has left."""
    state = detector.__dict__
    fitted = [name for name in state if name.endswith("_") and not name.startswith("_")]
    for name in [
        *fitted,
        "_fit_record",
        "_penalty_choice",
        "_row_unit",
        "_weighing",
        "_label_runs",
        "_pending",
        "_noise_watch",
    ]:
        state.pop(name, None)
