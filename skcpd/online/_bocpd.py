"""Bayesian online change-point detection."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from skcpd._typing import FloatArray, IntArray
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.validation import PROBABILITY, at_least, between, check_arguments, one_of
from skcpd.base import refuses_weights
from skcpd.online._bocpd_prediction import central_intervals, mixture_means, next_sample_mixtures
from skcpd.online._bocpd_priors import Prior, check_domain, learn_prior, model_names, read_prior
from skcpd.online._bocpd_replay import predictive_intervals, run_length_posterior
from skcpd.online._bocpd_state import (
    POSITION,
    VALUES,
    Hazard,
    State,
    advance,
    advance_by_record,
    check_hazards,
    collect_warmup,
    is_warmed_up,
    start_recursion,
)
from skcpd.online._kernels.run_length import layout
from skcpd.online._stream import OnlineDetector, Stream
from skcpd.plotting import RunLengthDisplay

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_THRESHOLDS = {"map": 0.99, "delay": 0.5, "tail": 0.1}


@with_shared_entries
class BOCPD(OnlineDetector):
    """Follows the posterior of the current segment's length (Adams and MacKay, 2007).

    Parameters
    ----------
    model : str or list of str, default="normal"
        What holds within a segment. ``"normal"``: an unknown mean and variance or, for several
        columns, covariance (also called ``"multivariate"``). ``"robust"``: the same for one column,
        with 2% of outliers. ``"trend"``: a straight line. ``"ar"``: an autoregression.
        ``"poisson"`` and ``"bernoulli"``: counts and events. A list from ``"normal"``,
        ``"robust"``, ``"trend"`` and ``"ar"`` averages over them, with posterior probabilities of
        their own in each segment (Knoblauch and Damoulas, 2018).
    hazard : float, callable or array-like, default=0.001
        The chance that a sample starts a new segment: a constant, a function of the length of the
        segment so far, or one value per sample. The last can also be given with each chunk.
    max_run_length : int, default=1000
        The most hypotheses kept, which bounds time and memory per sample. The oldest two are
        merged, so longer segments are followed too.
    prune_below : float, default=1e-6
        Drops hypotheses less probable than this. 0 turns it off.
    decision : {"map", "delay", "tail"}, default="map"
        When to raise an alarm. ``"map"``: the most probable start lies after the last alarm,
        and all such starts together are more probable than ``threshold``.
        ``"delay"``: a start exactly ``delay`` samples back is more probable than ``threshold``.
        ``"tail"``: the most probable start lies after the last alarm, and the longest
        ``tail_share`` of the possible lengths together are less probable than ``threshold``.
    delay : int, default=5
        The samples that a new segment must have before any rule reports it.
    threshold : float, optional
        By default 0.99 for ``"map"``, 0.5 for ``"delay"`` and 0.1 for ``"tail"``.
    tail_share : float, default=0.2
        For ``"tail"``.
    prior : dict, optional
        For the normal models, ``mean``, ``kappa`` (0.001), ``alpha`` (1.5) and ``beta`` of a
        normal-inverse-gamma distribution. For counts, the shape ``alpha`` (0.5) and rate ``beta``
        of a gamma distribution. For events, ``alpha`` and ``beta`` (0.5) of a beta distribution.
        Those without a default are learned from the warm-up.
    n_warmup : int, default=20
        The observed samples to learn from, more if they are all equal. A change among them is
        reported when the warm-up ends. If they are coarsely rounded, all samples get uniform noise
        of that width, or a run of equal ones would pass for a segment.
    order : int, default=1
        The number of lags for ``"ar"``.
    keep_history : bool, default=True
        Whether to keep the samples and the outputs for each.

    Attributes
    ----------
    {alarms_}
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
        The prior in force; None during the warm-up.

    See Also
    --------
    AutoMonitor : Alarms at a stated rate, on real noise.
    FOCuS : A likelihood ratio, without a prior.

    References
    ----------
    Adams, R. P. and MacKay, D. J. C. (2007). Bayesian online changepoint detection.
    arXiv:0710.3742.

    Knoblauch, J. and Damoulas, T. (2018). Spatio-temporal Bayesian on-line changepoint detection
    with model selection. *International Conference on Machine Learning*, 2718-2727.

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
        "model": [one_of(*layout.MODEL_CODES), list, tuple],
        "hazard": [PROBABILITY, callable, "array-like"],
        "max_run_length": [at_least(2)],
        "prune_below": [between(0, 1, "left")],
        "decision": [one_of(*layout.DECISION_CODES)],
        "delay": [at_least(1)],
        "threshold": [PROBABILITY, None],
        "tail_share": [PROBABILITY],
        "prior": [Mapping, None],
        "n_warmup": [at_least(2)],
        "order": [at_least(1, at_most=layout.MAX_DIMENSION - 1)],  # and the constant
        "keep_history": ["boolean"],
    }

    def __init__(
        self,
        model: str | Sequence[str] = "normal",
        hazard: Hazard = 0.001,
        max_run_length: int = 1000,
        prune_below: float = 1e-6,
        decision: str = "map",
        delay: int = 5,
        threshold: float | None = None,
        tail_share: float = 0.2,
        prior: Mapping[str, ArrayLike] | None = None,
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

    @refuses_weights
    def fit(self, X: ArrayLike, y: object = None, hazard: ArrayLike | None = None) -> Self:
        """Start a new stream with ``X``. ``hazard`` gives one value for each of its samples."""
        return self._start(X, hazard, whole=True, y=y)

    def partial_fit(self, X: ArrayLike, y: object = None, hazard: ArrayLike | None = None) -> Self:
        """Go on with the stream. ``hazard`` gives one value for each sample of ``X``."""
        return self._continue(X, hazard)

    def takes_several_columns(self) -> bool:
        return self.model in ("normal", "multivariate")

    def _assumptions(self) -> set[str]:
        names = set(np.ravel(self.model))
        needs = {"independence": {"ar", "trend"}, "light tails": {"robust", "poisson", "bernoulli"}}
        return {assumption for assumption, cures in needs.items() if not names & cures}

    def _new_state(self, learned: dict[str, Any]) -> State:
        _, _, width = self._layout
        names = model_names(self.model, width)
        if self.delay >= self.max_run_length:
            raise ValueError("delay must be less than max_run_length.")
        prior = read_prior(names[0], self.prior, width)
        state = State(names=names, prior=prior, waiting=np.empty((0, VALUES + width)))
        if is_warmed_up(learned):
            self._start_recursion(state, learned["prior"])
        elif all(value is not None for value in prior.values()):
            self._start_recursion(state, learn_prior(names[0], prior, np.empty((0, width))))
        return state

    def _start_recursion(self, state: State, prior: Prior) -> None:
        settings = layout.new_settings(
            max_run_length=self.max_run_length,
            prune_below=self.prune_below,
            decision=self.decision,
            delay=self.delay,
            threshold=self.threshold or _DEFAULT_THRESHOLDS[self.decision],
            tail_share=self.tail_share,
        )
        start_recursion(
            state,
            prior,
            order=self.order,
            hazard=self.hazard,
            max_run_length=self.max_run_length,
            settings=settings,
        )

    def _consume(
        self, stream: Stream[State], values: FloatArray, rows: IntArray, hazard: FloatArray | None
    ) -> None:
        state = stream.state
        check_domain(state["names"][0], values, rows)
        if hazard is None and not isinstance(self.hazard, float):
            hazard = self._hazards_at(rows)
        outputs = np.empty((len(rows), layout.PREDICTIVE_MEAN + values.shape[1]))
        outputs.fill(np.nan)
        if hazard is not None:
            outputs[:, layout.HAZARD] = check_hazards(hazard)
        done = 0
        if not is_warmed_up(state):
            done = self._warm_up(stream, np.column_stack([rows, outputs[:, layout.HAZARD], values]))
        if done < len(rows):
            later = None if hazard is None else hazard[done:]
            for alarm, change in advance(state, values[done:], rows[done:], later, outputs[done:]):
                stream.alarms.append(alarm)
                stream.change_points.append(change)
        stream.record(rows, values, outputs)

    def _hazards_at(self, rows: IntArray) -> FloatArray | None:
        """The parameter's values for these samples, if it has one per sample."""
        hazards = np.asarray(self.hazard)
        if not hazards.ndim:
            return None
        if rows[-1] >= len(hazards):
            raise ValueError(f"hazard has {len(hazards)} values, but the stream is longer.")
        return hazards[rows].astype(np.float64)

    def _warm_up(self, stream: Stream[State], records: FloatArray) -> int:
        """Start the recursion if the warm-up ends here. Returns how many records were used."""
        state = stream.state
        warmup, n_used = collect_warmup(state, records, self.n_warmup)
        if warmup is not None:
            prior = learn_prior(state["names"][0], state["prior"], warmup[:, VALUES:])
            self._start_recursion(state, prior)
            state["first_row"] = warmup[0, POSITION]
            for record in warmup:
                for _, change in advance_by_record(state, record):
                    stream.alarms.append(int(warmup[-1, POSITION]))
                    stream.change_points.append(change)
        return n_used

    def _ready_state(self) -> State:
        state = self._running().state
        if not is_warmed_up(state):
            raise AttributeError(f"The warm-up of {self.n_warmup} samples that vary is not over.")
        return state

    def _records(self) -> FloatArray:
        """The samples that the recursion has taken in."""
        rows, values, outputs = self._history()
        records = np.column_stack([rows, outputs[:, layout.HAZARD], values])
        return records[rows >= self._ready_state().get("first_row", 0)]

    @property
    def prior_(self) -> Prior | None:
        state = self._running().state
        if not is_warmed_up(state):
            return None
        return {
            name: value
            for name, value in state["prior"].items()
            if name not in ("scale", "resolution")
        }

    @property
    def log_evidence_(self) -> float:
        state = self._ready_state()
        n_seen, standardized = layout.evidence(state)
        return float(standardized - n_seen * np.log(state["prior"].get("scale", 1)).sum())

    @property
    def model_probabilities_(self) -> dict[str, float]:
        state = self._ready_state()
        return dict(zip(state["names"], layout.probabilities(state).sum(axis=1).tolist()))

    @property
    def change_probability_(self) -> FloatArray:
        return self._outputs(layout.CHANGE_PROBABILITY)

    @property
    def predictive_mean_(self) -> FloatArray:
        _, _, width = self._layout
        return self._outputs(layout.PREDICTIVE_MEAN, width)

    @property
    def run_length_posterior_(self) -> sparse.csr_array:
        records = self._records()
        return run_length_posterior(
            self._spawn().state, records, self.n_samples_seen_, self.max_run_length
        )

    def predict_next(
        self, alpha: float = 0.05
    ) -> tuple[float, float, float] | tuple[FloatArray, FloatArray, FloatArray]:
        """The predictive distribution of the next sample. It needs no history.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the level of the interval.

        Returns
        -------
        mean, lower, upper : float, or ndarray of shape (n_columns,)
            The mean, and the central interval of each column.
        """
        state = self._ready_state()
        check_arguments("an interval", alpha=(alpha, PROBABILITY))
        mixtures = next_sample_mixtures(state, self.n_samples_seen_)
        mean = mixture_means(state, mixtures)
        lower, upper = central_intervals(state, mixtures, alpha)[:, 0]
        return (mean[0], lower[0], upper[0]) if len(mean) == 1 else (mean, lower, upper)

    def predictive_interval(self, alpha: float = 0.05) -> tuple[FloatArray, FloatArray]:
        """The interval that was predicted for each sample, just before it.

        It replays the stream at about a millisecond a sample, with each mixture reduced to 32
        components.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the level of the interval.

        Returns
        -------
        lower, upper : ndarray, shaped like ``predictive_mean_``
        """
        records = self._records()
        check_arguments("an interval", alpha=(alpha, PROBABILITY))
        ends = predictive_intervals(self._spawn().state, records, self.n_samples_seen_, alpha)
        mean = self.predictive_mean_
        lower, upper = np.where(np.isnan(mean), np.nan, ends.reshape(2, *mean.shape))
        return lower, upper

    def plot_run_length(self, ax: "Axes | None" = None) -> RunLengthDisplay:
        """Draw the run-length posterior as a heat map, on the given axes or a new figure."""
        return RunLengthDisplay.from_estimator(self, ax=ax)
