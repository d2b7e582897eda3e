"""Bayesian online change-point detection."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from skcpd._typing import FloatArray, IntArray
from skcpd._utils.validation import (
    PROBABILITY,
    at_least,
    between,
    check_arguments,
    check_choice,
    one_of,
)
from skcpd.online import _posterior
from skcpd.online._segment_models import KINDS, WIDEST, kernel, lay_out, learn_prior, read_prior
from skcpd.online._stream import OnlineDetector, Stream
from skcpd.plotting import RunLengthDisplay

_DECISIONS = {"map": 0.0, "delay": 0.5, "tail": 0.1}  # with their default thresholds
_WEIGHABLE = ("normal", "robust", "trend", "ar")
_LARGEST_TABLE = 250_000_000
_SMALLEST_STORED = 1e-6


class BOCPD(OnlineDetector):
    """Follows the posterior of the current segment's length (Adams and MacKay, 2007).

    Parameters
    ----------
    model : str or list of str, default="normal"
        What holds within a segment. ``"normal"``: an unknown mean and variance or, for several
        columns, covariance (also called ``"multivariate"``). ``"robust"``: the same for one column,
        with 2% of outliers. ``"trend"``: a straight line. ``"ar"``: an autoregression.
        ``"poisson"`` and ``"bernoulli"``: counts and events. A list from ``"normal"``,
        ``"robust"``, ``"trend"`` and ``"ar"`` weighs them anew in each segment (Knoblauch and
        Damoulas, 2018).
    hazard : float, callable or array-like, default=0.001
        The chance that a sample starts a new segment: a constant, a function of the length of the
        segment so far, or one value per sample. The last can also be given with each chunk.
    max_run_length : int, default=1000
        The most hypotheses kept, which bounds time and memory per sample. The oldest two are
        merged, so longer segments are followed too.
    prune_below : float, default=1e-6
        Drops hypotheses less probable than this. 0 turns it off.
    decision : {"map", "delay", "tail"}, default="map"
        When to raise an alarm. ``"map"``: the most probable start has moved past the last alarm.
        ``"delay"``: a start exactly ``delay`` samples back is more probable than ``threshold``.
        ``"tail"``: as ``"map"``, once the longest ``tail_share`` of the possible lengths together
        are less probable than ``threshold``.
    delay : int, default=5
        The samples that a new segment must have before any rule reports it.
    threshold : float, optional
        By default 0.5 for ``"delay"`` and 0.1 for ``"tail"``.
    tail_share : float, default=0.2
        For ``"tail"``.
    prior : dict, optional
        For the normal models, ``mean``, ``kappa`` (0.001), ``alpha`` (1.5) and ``beta`` of a
        normal-inverse-gamma law. For counts, the shape ``alpha`` (0.5) and rate ``beta`` of a gamma
        law. For events, ``alpha`` and ``beta`` (0.5) of a beta law. Those without a default are
        learned from the warm-up.
    n_warmup : int, default=20
        The observed samples to learn from, more if they are all equal. A change among them is
        reported when the warm-up ends.
    order : int, default=1
        The number of lags for ``"ar"``.
    keep_history : bool, default=True
        Whether to keep the samples and the outputs for each.

    Attributes
    ----------
    change_probability_ : ndarray of shape (n_samples,)
        At each sample, the probability that a segment started within the last ``delay``.
    predictive_mean_ : ndarray of shape (n_samples,) or (n_samples, n_columns)
        What was expected of each sample, just before it. Both are NaN during the warm-up.
    run_length_posterior_ : scipy.sparse.csr_array of shape (n_samples, max_run_length + 1)
        Row t, column r: the probability after sample t that its segment has r samples so far (in
        the last column, or more). Entries under 1e-6 are left out. Each access replays the stream.
    log_evidence_ : float
        The log density of the stream so far.
    model_probabilities_ : dict
        The probability of each model for the current segment.
    prior_ : dict or None
        The prior in force; None during the warm-up. The other attributes are those of
        :class:`~skcpd.online.OnlineDetector`.

    Examples
    --------
    >>> from skcpd import BOCPD
    >>> from skcpd.datasets import make_piecewise
    >>> x = make_piecewise(400, change_points=[150], step=5, random_state=0).data
    >>> model = BOCPD().partial_fit(x[:100]).partial_fit(x[100:])
    >>> model.change_points_, model.alarms_
    (array([150]), array([154]))
    """

    _multivariate = True
    _parameter_constraints = {
        "model": [one_of(*KINDS), list, tuple],
        "hazard": [PROBABILITY, callable, "array-like"],
        "max_run_length": [at_least(2)],
        "prune_below": [between(0, 1, "left")],
        "decision": [one_of(*_DECISIONS)],
        "delay": [at_least(1)],
        "threshold": [PROBABILITY, None],
        "tail_share": [PROBABILITY],
        "prior": [Mapping, None],
        "n_warmup": [at_least(2)],
        "order": [at_least(1, at_most=WIDEST - 1)],
        "keep_history": ["boolean"],
    }

    def __init__(
        self,
        model: Any = "normal",
        hazard: Any = 0.001,
        max_run_length: int = 1000,
        prune_below: float = 1e-6,
        decision: str = "map",
        delay: int = 5,
        threshold: float | None = None,
        tail_share: float = 0.2,
        prior: Mapping[str, Any] | None = None,
        n_warmup: int = 20,
        order: int = 1,
        keep_history: bool = True,
    ) -> None:
        self.model = model
        self.hazard = hazard
        self.max_run_length = max_run_length
        self.prune_below = prune_below
        self.decision = decision
        self.delay = delay
        self.threshold = threshold
        self.tail_share = tail_share
        self.prior = prior
        self.n_warmup = n_warmup
        self.order = order
        self.keep_history = keep_history

    def fit(self, X: ArrayLike, y: Any = None, hazard: ArrayLike | None = None) -> Self:
        """Start a new stream with ``X``. ``hazard`` gives one value for each of its samples."""
        return self._start(X, hazard, whole=True)

    def partial_fit(self, X: ArrayLike, y: Any = None, hazard: ArrayLike | None = None) -> Self:
        """Go on with the stream. ``hazard`` gives one value for each sample of ``X``."""
        return self._continue(X, hazard)

    def takes_several_columns(self) -> bool:
        return self.model in ("normal", "multivariate")

    def _model_names(self, width: int) -> list[str]:
        names = [self.model] if isinstance(self.model, str) else list(self.model)
        if not isinstance(self.model, str):
            for name in names or [None]:
                check_choice("Each model in a list", name, _WEIGHABLE)
        if width > 1 and names == ["normal"]:
            names = ["multivariate"]
        if width > (WIDEST if names == ["multivariate"] else 1):
            raise ValueError(
                f'model={self.model!r} cannot take {width} columns. Only "normal" takes several, '
                f"up to {WIDEST}."
            )
        return list(dict.fromkeys(names))

    def _new_state(self, learned: dict[str, Any]) -> dict[str, Any]:
        width = self._layout[2]
        names = self._model_names(width)
        if self.delay >= self.max_run_length:
            raise ValueError("delay must be less than max_run_length.")
        state: dict[str, Any] = {"names": names, "prior": read_prior(names[0], self.prior, width)}
        state["waiting"] = np.empty((0, 2 + width))
        if "cells" in learned:
            self._begin(state, learned["prior"])
        elif all(value is not None for value in state["prior"].values()):
            self._begin(state, learn_prior(names[0], state["prior"], state["waiting"]))
        return state

    def _begin(self, state: dict[str, Any], prior: dict[str, Any]) -> None:
        """Lay out the kernel's table, once the prior is known."""
        width, fresh, models = self._layout[2], [0.0] * _posterior.FIRST_MODEL, []
        for name in state["names"]:
            posterior, constants = lay_out(name, prior, width, self.order)
            models.append((KINDS.index(name), len(fresh), np.array(constants, dtype=np.float64)))
            fresh += [0.0, *posterior]
        capacity = 8 * (self.max_run_length * 5 // 32 + 9)  # whole cache lines, with room to move
        if capacity * (len(fresh) + 2 * len(models)) > _LARGEST_TABLE:
            raise ValueError(f"max_run_length={self.max_run_length:,} needs over 2 GB. Lower it.")
        if callable(self.hazard):
            hazard = [self.hazard(length) for length in range(1, self.max_run_length + 1)]
        else:
            hazard = [np.mean(self.hazard)]
        threshold = self.threshold or _DECISIONS[self.decision]
        rule = list(_DECISIONS).index(self.decision)
        state |= {
            "prior": prior,
            "models": models,
            "fresh": np.array(fresh),
            "cells": np.repeat(np.array(fresh)[:, None], capacity, axis=1),
            "work": np.zeros(((1 + width) * len(models), capacity)),
            "registers": np.zeros(_posterior.N_REGISTERS),
            "units": np.array(
                [
                    np.resize(prior.get("mean", 0.0), width),
                    np.resize(prior.get("scale", 1.0), width),
                ]
            ),
            "lags": np.zeros(self.order),
            "hazard": _checked_hazards(np.array(hazard, dtype=np.float64)),
            "settings": (
                self.max_run_length,
                self.prune_below,
                rule,
                self.delay,
                threshold,
                self.tail_share,
            ),
        }

    def _consume(self, stream: Stream, values: FloatArray, rows: IntArray, hazard: Any) -> None:
        state = stream.state
        _check_domain(state["names"][0], values, rows)
        if hazard is None and not isinstance(self.hazard, float) and np.ndim(self.hazard):
            if rows[-1] >= len(self.hazard):
                raise ValueError(f"hazard has {len(self.hazard)} values, but the stream is longer.")
            hazard = np.asarray(self.hazard, dtype=np.float64)[rows]
        hazard = None if hazard is None else _checked_hazards(hazard)
        outputs = np.empty((len(rows), 2 + values.shape[1]))
        outputs.fill(np.nan)
        if hazard is not None:
            outputs[:, 0] = hazard
        done = (
            0
            if "cells" in state
            else self._warm_up(stream, np.column_stack([rows, outputs[:, 0], values]))
        )
        if done < len(rows):
            later = None if hazard is None else hazard[done:]
            for alarm, change in kernel.advance(
                state, values[done:], rows[done:], later, outputs[done:]
            ):
                stream.alarms.append(alarm)
                stream.change_points.append(change)
        stream.record(rows, values, outputs)

    def _warm_up(self, stream: Stream, table: FloatArray) -> int:
        """Hold samples back until they give a prior. Returns how many of these that took."""
        state, held = stream.state, len(stream.state["waiting"])
        table = np.vstack([state["waiting"], table])
        stop = self.n_warmup
        if state["names"][0] != "poisson" and state["prior"]["beta"] is None:
            varies = np.flatnonzero((table[:, 2:] != table[0, 2:]).any(axis=1))
            stop = max(stop, varies[0] + 1 if len(varies) else len(table) + 1)
        if stop > len(table):
            state["waiting"] = table[-self.n_warmup :]
            return len(table) - held
        warmup, state["waiting"] = table[stop - self.n_warmup : stop], table[:0]
        self._begin(state, learn_prior(state["names"][0], state["prior"], warmup[:, 2:]))
        state["first_row"] = warmup[0, 0]
        for row in warmup:
            for _, change in _replay_row(state, row):
                stream.alarms.append(int(warmup[-1, 0]))
                stream.change_points.append(change)
        return stop - held

    def _ready_state(self) -> dict[str, Any]:
        state = self._running().state
        if "cells" not in state:
            raise AttributeError(f"The warm-up of {self.n_warmup} samples that vary is not over.")
        return state

    def _replay(self) -> Iterator[tuple[dict[str, Any], FloatArray]]:
        """The state before each recorded row (its position, hazard and values), and that row."""
        history, width, first = (
            self._history(),
            self._layout[2],
            self._ready_state().get("first_row", 0),
        )
        state = self._spawn().state
        for row in history[history[:, 0] >= first][:, [0, 1 + width, *range(1, 1 + width)]]:
            yield state, row

    @property
    def prior_(self) -> dict[str, Any] | None:
        state = self._running().state
        return (
            {k: v for k, v in state["prior"].items() if k != "scale"} if "cells" in state else None
        )

    @property
    def log_evidence_(self) -> float:
        state = self._ready_state()
        seen, total = state["registers"][[_posterior.N_SEEN, _posterior.LOG_EVIDENCE]]
        return float(total - seen * np.log(state["prior"].get("scale", 1)).sum())

    @property
    def model_probabilities_(self) -> dict[str, float]:
        state = self._ready_state()
        return dict(zip(state["names"], _posterior.cell_probabilities(state).sum(axis=1).tolist()))

    @property
    def change_probability_(self) -> FloatArray:
        return self._outputs(1)

    @property
    def predictive_mean_(self) -> FloatArray:
        return self._outputs(2, self._layout[2])

    @property
    def run_length_posterior_(self) -> sparse.csr_array:
        lengths, weights = [], []
        sizes = np.zeros(self.n_samples_seen_ + 1, dtype=np.int64)
        for state, row in self._replay():
            _replay_row(state, row)
            total = _posterior.cell_probabilities(state).sum(axis=0)
            kept = total >= _SMALLEST_STORED
            counts = _posterior.live_cells(state)[_posterior.COUNT, kept]
            lengths.append(np.minimum(counts, self.max_run_length).astype(np.int32))
            weights.append(total[kept])
            sizes[int(row[0]) + 1] = len(counts)
        parts = np.concatenate(weights), np.concatenate(lengths), np.cumsum(sizes)
        matrix = sparse.csr_array(parts, shape=(len(sizes) - 1, self.max_run_length + 1))
        matrix.sum_duplicates()
        return matrix

    def predict_next(self, alpha: float = 0.05) -> tuple[Any, Any, Any]:
        """The predictive law of the next sample. It needs no history.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the level of the interval.

        Returns
        -------
        mean, lower, upper : float, or ndarray of shape (n_columns,)
            The mean, and the central interval of each column.
        """
        state, width = self._ready_state(), self._layout[2]
        laws = [
            _posterior.next_sample_mixture(state, self.n_samples_seen_, None, j, width)
            for j in range(width)
        ]
        mixtures = np.stack([mixture for _, mixture in laws], axis=1)
        mean = _in_data_units(state, (mixtures[0] * mixtures[1]).sum(axis=1))
        lower, upper = self._interval(laws[0][0], mixtures, alpha)[:, 0]
        return (mean[0], lower[0], upper[0]) if width == 1 else (mean, lower, upper)

    def predictive_interval(self, alpha: float = 0.05) -> tuple[FloatArray, FloatArray]:
        """The interval that was predicted for each sample, just before it.

        It replays the stream at about a millisecond a sample, with each mixture reduced to 32 laws.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the level of the interval.

        Returns
        -------
        lower, upper : ndarray, shaped like ``predictive_mean_``
        """
        width, rows, mixtures = self._layout[2], [], []
        for state, row in self._replay():
            hazard = None if np.isnan(row[1]) else row[1]
            for column in range(width):
                cdf, mixture = _posterior.next_sample_mixture(state, row[0], hazard, column, width)
                mixtures.append(_posterior.thin(mixture, 32))
            rows.append(int(row[0]))
            _replay_row(state, row)
        ends = np.full((2, self.n_samples_seen_, width), np.nan)
        ends[:, rows] = self._interval(cdf, np.stack(mixtures, axis=1), alpha)
        mean = self.predictive_mean_
        lower, upper = np.where(np.isnan(mean), np.nan, ends.reshape(2, *mean.shape))
        return lower, upper

    def _interval(self, cdf: Any, mixtures: FloatArray, alpha: float) -> FloatArray:
        check_arguments("an interval", alpha=(alpha, PROBABILITY))
        state = self._ready_state()
        ends = np.array(
            [_posterior.mixture_quantile(cdf, mixtures, q) for q in (alpha / 2, 1 - alpha / 2)]
        )
        ends = ends.reshape(2, -1, self._layout[2])
        return _in_data_units(state, ends) if "scale" in state["prior"] else np.floor(ends + 1e-6)

    def plot_run_length(self, ax: Any = None) -> RunLengthDisplay:
        """Draw the run-length posterior as a heat map, on the given axes or a new figure."""
        return RunLengthDisplay.from_estimator(self, ax=ax)


def _checked_hazards(hazards: FloatArray) -> FloatArray:
    if hazards.ndim != 1 or not ((hazards >= 0) & (hazards <= 1)).all():
        raise ValueError("Each hazard must be a probability, from 0 to 1.")
    return hazards


def _check_domain(model: str, values: FloatArray, rows: IntArray) -> None:
    if model in ("poisson", "bernoulli"):
        outside = (
            (values < 0) | (values % 1 != 0) | (values > (1 if model == "bernoulli" else 2**53))
        )
        if outside.any():
            row, domain = outside.argmax(), "zeros and ones" if model == "bernoulli" else "counts"
            raise ValueError(
                f"model={model!r} needs {domain}; got {values[row, 0]:g} at row {rows[row]}."
            )


def _in_data_units(state: dict[str, Any], z: FloatArray) -> FloatArray:
    return state["units"][0] + state["units"][1] * z


def _replay_row(state: dict[str, Any], row: FloatArray) -> list[tuple[int, int]]:
    """Take in one row of position, hazard (NaN for the usual one) and values."""
    hazard = None if np.isnan(row[1]) else row[1:2].copy()
    outputs = np.empty((1, len(row)))
    return kernel.advance(state, row[None, 2:].copy(), row[:1].astype(np.int64), hazard, outputs)
