"""Grouping segments into regimes."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from skcpd._input import (
    SeriesData,
    as_float_matrix,
    check_columns,
    is_cycle_table,
    read_cycle_table,
    read_positions,
    read_series,
    remember_columns,
)
from skcpd._numerics.conventions import OUTLIER, RARE
from skcpd._typing import Canvas, FloatArray, IntArray
from skcpd._utils.validation import (
    NON_NEGATIVE,
    Constraints,
    at_least,
    check_parameters,
    has_methods,
    one_of,
)
from skcpd._utils.warning import held_warnings, warn_user
from skcpd.base import Segmentation
from skcpd.cycles import DelayModelMLE, find_stops
from skcpd.exceptions import MisfitWarning
from skcpd.offline import ClaSP
from skcpd.plotting import DendrogramDisplay, RegimeDisplay
from skcpd.regimes import _by_shape, _by_tree
from skcpd.regimes._by_delays import (
    DelayRegimes,
    delay_features,
    delay_fit,
    mould_changes,
    process_scale,
)
from skcpd.regimes._by_moments import fit_moments, group
from skcpd.regimes._detection import (
    DELAY_MODELS,
    KINDS,
    core_of,
    default_detector,
    detect,
    fit_detector,
    kinds_of,
)
from skcpd.regimes._mixture import cut
from skcpd.regimes._moments import MOST_CORRELATED_COLUMNS
from skcpd.regimes._tables import regime_table, robust_levels, transition_matrix

_MOST_SEGMENTS = 100_000


class _Found(NamedTuple):
    """Segments of the observed rows, their groups, and what assigns further segments to those."""

    bounds: IntArray
    groups: IntArray
    known: Any
    points: FloatArray | list[FloatArray]  # the leaves of the tree
    order: FloatArray | None = None  # what numbers the regimes, if not the level


class RegimeClustering(BaseEstimator):
    """Finds which segments of a series are the same state, and names that state in new rows.

    Segments are compared by what their detector models. A regime may vary a little from visit to
    visit. See :doc:`/regimes`.

    Parameters
    ----------
    detector : detector, optional
        Finds the segments. By default one for ``compare``; without that,
        :class:`~skcpd.DelayModelMLE` for one column and :class:`~skcpd.AutoDetector` for several.
    change_points : array-like of int, optional
        Known changes, instead of a detector.
    n_clusters : int, optional
        The number of regimes. By default the most probable one, up to 40. If levels of one column
        are compared, a given number cuts their tree.
    distance_threshold : float, optional
        Cuts the tree of one column at this distance, in the data's units.
    metric : {"level", "dtw"}, default="level"
        ``"dtw"`` compares whole segments of one column by dynamic time warping, each reduced to at
        most 100 medians (up to 2,000 segments). By default its tree is cut where the distances jump
        by the largest ratio, if that is at least 2.
    linkage : {"complete", "average", "single"}, default="complete"
        The distance between two clusters of the tree.
    compare : "auto", str or list of str, default="auto"
        Any of ``"level"``, ``"spread"``, ``"correlation"`` (of up to 20 columns) and
        ``"roughness"``, or ``"shape"`` alone. ``"auto"`` follows the detector.
    refine : "auto" or bool, default="auto"
        Whether to move, add and drop changes so that the segments fit the regimes. Shared levels
        make weak changes visible. ``"auto"`` does so if that makes the rows more probable, and
        leaves given changes, cycle times and the cut of a tree alone. Shapes are not refined.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The regime of each sample. Regimes are numbered by the level, or by what else parts them.
    n_clusters_ : int
        The number of regimes.
    regimes_ : DataFrame
        For each regime ``n_segments``, its ``share`` of the rows, the ``median_duration`` of its
        segments in rows, and its ``level`` and ``spread``.
    transition_matrix_ : ndarray of shape (n_regimes, n_regimes)
        The share of each regime's segments (rows) that each regime followed, itself included.
    segments_ : DataFrame
        As for a detector, with the ``regime`` of each segment. Levels resist outliers. A table with
        ``parts`` adds their mean, and a change of the parts per cycle starts a segment.
    compared_ : tuple of str
        What was compared, of the values that the detector inside any wrappers saw.
    detector_ : detector
        The fitted detector, unless the changes were given.
    linkage_matrix_ : ndarray of shape (n_segments - 1, 4)
        The tree of up to 10,000 segments, in SciPy's form.

    Examples
    --------
    >>> import numpy as np
    >>> from skcpd import PELT
    >>> from skcpd.regimes import RegimeClustering
    >>> rng = np.random.default_rng(0)
    >>> model = RegimeClustering(PELT("normal")).fit(rng.normal(0, np.repeat([1, 4] * 4, 200)))
    >>> model.segments_["regime"].tolist()
    [0, 1, 0, 1, 0, 1, 0, 1]
    >>> model.predict(rng.normal(0, np.repeat([4, 1, 30], 200)))[100::200].tolist()
    [1, 0, -1]
    """

    _parameter_constraints: Constraints = {
        "detector": [has_methods("fit_predict"), has_methods("fit", "predict"), None],
        "change_points": ["array-like", None],
        "n_clusters": [at_least(1), None],
        "distance_threshold": [NON_NEGATIVE, None],
        "metric": [one_of(*_by_tree.MOST_SEGMENTS)],
        "linkage": [one_of("complete", "average", "single")],
        "compare": [one_of("auto", *KINDS), list, tuple],
        "refine": [one_of("auto"), "boolean"],
    }
    # These defaults serve a model stored before format 3.
    compare: Any = "auto"
    refine: str | bool = "auto"
    _known: Any = None

    def __init__(
        self,
        detector: BaseEstimator | None = None,
        change_points: ArrayLike | None = None,
        n_clusters: int | None = None,
        distance_threshold: float | None = None,
        metric: str = "level",
        linkage: str = "complete",
        *,
        compare: str | list[str] = "auto",
        refine: str | bool = "auto",
    ) -> None:
        self.detector = detector
        self.change_points = change_points
        self.n_clusters = n_clusters
        self.distance_threshold = distance_threshold
        self.metric = metric
        self.linkage = linkage
        self.compare = compare
        self.refine = refine

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Segment ``X``, a series or a table from ``cycle_times``, and group the segments."""
        given = self._checked_kinds()
        table: Any = X if is_cycle_table(X) else {}
        X, runs = read_cycle_table(X)
        one_column = self.metric == "dtw" or self.distance_threshold is not None
        name = "The tree of RegimeClustering" if one_column else None
        data = read_series(X, one_column_for=name, keep_cells=True)
        if self.change_points is None:
            template = (
                default_detector(given, data.n_columns) if self.detector is None else self.detector
            )
            detector, (positions, values) = fit_detector(template, X, runs, data)
        else:
            positions = read_positions(self.change_points, data.n_samples, "change_points")
            detector, values = None, data.values
        if "parts_per_cycle" in table:
            positions = np.union1d(positions, mould_changes(table["parts_per_cycle"].to_numpy()))
        bounds = np.concatenate([[0], data.observed_changes(positions), [len(data)]])
        kinds = given or (("level",) if detector is None or one_column else kinds_of(detector))
        if given or one_column or (kinds == ("level",) and self.n_clusters and data.n_columns == 1):
            values = data.values
        if "correlation" in kinds and not 1 < values.shape[1] <= MOST_CORRELATED_COLUMNS:
            if given:
                raise ValueError(f"Correlations take 2 to {MOST_CORRELATED_COLUMNS} columns.")
            kinds = tuple(kind for kind in kinds if kind != "correlation")

        is_level = kinds == ("level",) and data.n_columns == 1 and values is data.values
        cuts_tree = one_column or (
            is_level and self.n_clusters is not None and self.refine is not True
        )
        self._check_count(len(bounds) - 1, kinds, cuts_tree)
        may_be_cycles = len(table) or detector is None or isinstance(detector, DELAY_MODELS)
        delays = (
            delay_fit(data, bounds, runs) if cuts_tree or (is_level and may_be_cycles) else None
        )
        if delays is not None and cuts_tree:
            found = self._cut_tree(data, bounds, delays)
        elif delays is not None and self.refine is not True and _has_delays(delays, table):
            groups = group(delay_features(delays, process_scale(delays)), None)
            found = _Found(bounds, groups, DelayRegimes.of(delays, groups), _levels_of(delays))
        elif kinds == ("shape",):
            found = self._group_shapes(values, bounds, detector)
        else:
            found = self._group_moments(values, bounds, kinds)
        is_same = delays is not None and np.array_equal(bounds, found.bounds)
        levels = _levels_of(delays) if is_same else robust_levels(data.values, found.bounds)

        for stale in ("detector_", "linkage_matrix_"):
            self.__dict__.pop(stale, None)
        if is_level and self.metric == "level":  # that tree is in the units of the data
            found = found._replace(points=levels)
        if detector is not None:
            self.detector_ = detector
        self.compared_, self._values_are_inner = kinds, values is not data.values
        remember_columns(self, as_float_matrix(X))
        self._keep(data, found, levels, table)
        return self

    def _checked_kinds(self) -> tuple[str, ...]:
        """Check the parameters, and return what the user has asked to compare."""
        check_parameters(self)
        for pair in [("detector", "change_points"), ("n_clusters", "distance_threshold")]:
            if all(getattr(self, name) is not None for name in pair):
                raise ValueError(f"Give either {pair[0]} or {pair[1]}, not both.")
        asked = [self.compare] if isinstance(self.compare, str) else list(self.compare)
        kinds = tuple(kind for kind in KINDS if kind in asked)
        if asked != ["auto"] and (not kinds or len(kinds) < len(set(asked))):
            raise ValueError(f'compare must be "auto" or among {KINDS}; got {self.compare!r}.')
        if "shape" in kinds and len(kinds) > 1:
            raise ValueError('compare="shape" does not combine with other kinds.')
        is_tree = self.metric == "dtw" or self.distance_threshold is not None
        if is_tree and (set(kinds) - {"level"} or self.refine is True):
            raise ValueError('metric="dtw" and distance_threshold take neither compare nor refine.')
        return kinds

    def _check_count(self, count: int, kinds: tuple[str, ...], cuts_tree: bool) -> None:
        most = _by_shape.MOST_SEGMENTS if kinds == ("shape",) else _MOST_SEGMENTS
        most = _by_tree.MOST_SEGMENTS[self.metric] if cuts_tree else most
        if not (self.n_clusters or 1) <= count <= most:
            raise ValueError(
                f"There are {count} segments, but these settings need from "
                f"{self.n_clusters or 1} to {most}. Change the penalty."
            )

    def _cut_tree(self, data: SeriesData, bounds: IntArray, delays: DelayModelMLE) -> _Found:
        is_warped = self.metric == "dtw"
        points = _by_tree.outlines(data.values, bounds) if is_warped else _levels_of(delays)
        tree, count = _by_tree.tree_of(points, self.linkage), self.n_clusters
        if self.distance_threshold is not None:
            count = 1 + int(np.count_nonzero(tree[:, 2] > self.distance_threshold))
        count = count or _by_tree.count_at_largest_jump(tree[:, 2], process_scale(delays))
        groups = cut(tree, count) if len(tree) else np.zeros(1, dtype=np.int64)
        if not isinstance(points, list):
            return _Found(bounds, groups, DelayRegimes.of(delays, groups), points)
        # A further visit may be as far from its regime as the cut, or as noise makes it.
        heights = np.concatenate([[0], tree[:, 2]])[-count:][:2]
        reach = self.distance_threshold or max(heights.mean(), 2 * delays.scale_)
        return _Found(bounds, groups, _by_tree.WarpedRegimes(points, groups, reach), points)

    def _group_shapes(self, values: FloatArray, bounds: IntArray, detector: Any) -> _Found:
        if self.refine is True:
            raise ValueError("Regimes of shape cannot be refined. Leave refine out.")
        core = None if detector is None else core_of(detector)
        with held_warnings():
            width = (core if isinstance(core, ClaSP) else ClaSP().fit(values)).window_
        known = _by_shape.ShapeRegimes.of(values, bounds, width, self.n_clusters)
        return _Found(bounds, known.labels, known, known.confusion, np.arange(len(bounds) - 1.0))

    def _group_moments(
        self, values: FloatArray, bounds: IntArray, kinds: tuple[str, ...]
    ) -> _Found:
        refine = self.refine if self.refine != "auto" or self.change_points is None else False
        bounds, groups, features, known = fit_moments(
            values, bounds, kinds, self.n_clusters, refine
        )
        if (
            self.n_clusters is None
            and not groups.any()
            and (
                known.mixture.centres.variances > OUTLIER**2 * known.mixture.centres.row_variances
            ).any()
        ):
            warn_user(
                "The segments differ by far more than their noise, but form no groups, so all are "
                "one regime. They may drift, or have very many states. Set n_clusters to cut them.",
                MisfitWarning,
            )
        # The first feature that parts the regimes about as well as any other numbers them.
        ranges = np.ptp(known.mixture.centres.values, axis=0)
        order = features[:, np.argmax(ranges >= ranges.max() / 2)]
        return _Found(bounds, groups, known, features, order)

    def _keep(self, data: SeriesData, found: _Found, levels: FloatArray, table: Any) -> None:
        order = levels[:, 0] if found.order is None else found.order
        typical = np.bincount(found.groups, order) / np.bincount(found.groups)
        self._numbers = np.argsort(np.argsort(typical))
        self._known, self._points, self._data = found.known, found.points, data
        result, regimes = Segmentation(found.bounds[1:-1], levels), self._numbers[found.groups]
        self.n_clusters_, segment_of_row = len(typical), result.row_labels(data)
        self.segments_ = pd.DataFrame(result.segment_columns(data) | {"regime": regimes})
        if "parts" in table:
            self.segments_["parts"] = table["parts"].groupby(segment_of_row).mean().to_numpy()
        self.labels_ = regimes[segment_of_row]
        self._describe()

    def _describe(self) -> None:
        self.regimes_ = regime_table(self.segments_)
        self.transition_matrix_ = transition_matrix(self.segments_["regime"].to_numpy())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "segments_" in state and "regimes_" not in state:  # stored before format 3
            self.compared_ = ("level",)
            self._describe()

    def __getattr__(self, name: str) -> Any:
        """The tree takes quadratic time, so it is made on first use."""
        if name != "linkage_matrix_" or "_points" not in vars(self):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        if len(self._points) > (most := _by_tree.MOST_SEGMENTS["level"]):
            raise ValueError(f"The tree takes {most} segments, but there are {len(self._points)}.")
        return self.__dict__.setdefault(name, _by_tree.tree_of(self._points, self.linkage))

    def fit_predict(self, X: ArrayLike, y: object = None) -> IntArray:
        """Fit on ``X`` and return the regime of each sample."""
        return self.fit(X).labels_

    def predict(self, X: ArrayLike) -> IntArray:
        """Segment ``X`` with the learned settings, and name the regime of each segment.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, n_columns)
            Further rows, or a table from ``cycle_times``.

        Returns
        -------
        ndarray of shape (n_samples,)
            The regime of each sample, or -1 where its segment fits none.
        """
        return self._predict(X)[1]

    def _predict(self, X: ArrayLike) -> tuple[SeriesData, IntArray]:
        self._check_knows_regimes()
        X, runs = read_cycle_table(X)
        check_columns(self, as_float_matrix(X))
        data = read_series(X, keep_cells=True, is_later=True)
        if hasattr(self, "detector_") and not isinstance(self.detector_, DELAY_MODELS):
            positions, values = detect(self.detector_, X, data)
        else:  # a delay model takes the runs only in `fit`
            usual = default_detector(self.compared_, data.n_columns)
            positions, values = fit_detector(getattr(self, "detector_", usual), X, runs, data)[1]
        bounds = np.concatenate([[0], data.observed_changes(positions), [len(data)]])
        if isinstance(self._known, DelayRegimes):
            groups = self._known.assign(data, bounds, runs)
        else:
            groups = self._known.assign(values if self._values_are_inner else data.values, bounds)
        # A missing row belongs to the observed one before it.
        observed = data.positions().searchsorted(np.arange(data.n_samples), "right") - 1
        return data, np.append(self._numbers, -1)[groups[observed.clip(0)]]

    def _check_knows_regimes(self) -> None:
        check_is_fitted(self)
        if self._known is None:
            raise NotFittedError(
                "This RegimeClustering was stored by a release that kept only the segments and "
                "their tree. Fit it again to predict or to draw the regimes."
            )

    def plot(self, ax: Canvas = None) -> DendrogramDisplay:
        """Draw the dendrogram."""
        check_is_fitted(self)
        return DendrogramDisplay(
            linkage_matrix=self.linkage_matrix_, n_clusters=self.n_clusters_
        ).plot(ax)

    def plot_regimes(self, X: ArrayLike | None = None, ax: Canvas = None) -> RegimeDisplay:
        """Draw the series, coloured by regime.

        Parameters
        ----------
        X : array-like, optional
            Further rows, whose regimes are predicted. By default the series from ``fit``.
        ax : matplotlib Axes or sequence of Axes, optional
            Where to draw: one for each of the first 10 columns.

        Returns
        -------
        RegimeDisplay
        """
        self._check_knows_regimes()
        data, labels = (self._data, self.labels_) if X is None else self._predict(X)
        values, stops = data.spread(data.values, np.nan), find_stops(data)
        return RegimeDisplay(
            data=values, labels=labels, index=data.index, names=data.names, stops=stops
        ).plot(ax)


def _levels_of(delays: Any) -> FloatArray:
    return delays.segments_[["level"]].to_numpy()


def _has_delays(model: DelayModelMLE, table: Any) -> bool:
    """Without delays, the model is one of white noise, as that of the moments is."""
    return bool(len(table) or model.delay_pvalue_ < RARE)
