"""The lognormal delay model, by Markov chain Monte Carlo."""

import threading
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcpd._typing import Canvas, FloatArray, Seed
from skcpd._utils.docstrings import with_shared_entries
from skcpd._utils.optional import require
from skcpd._utils.progress import progress_reporter
from skcpd._utils.random import make_rng
from skcpd._utils.validation import N_JOBS, POSITIVE, SEED, at_least, check_arguments, one_of
from skcpd._utils.warning import warn_user
from skcpd.cycles._chains import ChainProblem
from skcpd.cycles._convergence import effective_sample_size, r_hat, standard_deviation
from skcpd.cycles._delay_model import DelayModel, Part
from skcpd.cycles._gaussian import OUTLIER_THRESHOLD, Cycles, Estimate
from skcpd.cycles._rounding import has_sawtooth, without_sawtooth
from skcpd.cycles._scatter import Group
from skcpd.plotting import TraceDisplay

_MOST_VALUES = 100_000_000  # chains times draws times parameters


@with_shared_entries
class DelayModelMCMC(DelayModel):
    """The delay model with lognormal cycle times and delays, and its whole posterior.

    Unlike in :class:`DelayModelMLE`, no time can be negative and delays can be skewed. The sampler
    tunes itself during the warm-up.

    Parameters
    ----------
    {segmenter}
    n_chains : int, default=4
        The number of chains.
    n_draws, n_warmup : int, default=600 and 200
        The iterations kept and discarded in each chain.
    mean_delay : float or "auto", default="auto"
        The data cannot tell the mean delay, only how skewed delays are, so it is set here. The
        nearer it is to the delays' standard deviation, the more skewed they are. ``"auto"`` is 10
        times the scale of the residuals: nearly symmetric.
    random_state : int or Generator, optional
        The seed. Results do not depend on ``n_jobs``.
    n_jobs : int, optional
        The number of threads.
    verbose : bool, default=False
        Whether to print progress.
    threshold : float, default=4.5
        A cycle further than this many scales from its segment's median is an outlier. Raise it for
        strongly skewed delays, whose tail it would cut.
    means_prior : (float, float), optional
        The mean and standard deviation of the logarithm of each segment's mean. By default the
        logarithm of the typical cycle time, and 2.
    process_variance_prior, delay_variance_prior : (float, float), optional
        The shape and scale of an inverse gamma. By default 0.1, and 1e-4 of the residual variance.
    wear : bool, default=False
        Whether the mean has a slope within each segment. The slopes are estimated first, and then
        held fixed.

    Attributes
    ----------
    {change_points_} {results_} {segments_}
    posterior_ : dict of ndarray
        ``means``, ``process_variance``, ``delay_variance``, ``total_variance`` and
        ``lag1_autocorrelation``, each shaped (chain, draw, ...). The variances are averages over
        the cycles. The draws allow for rounded stamps, but not for a misfit, as the errors do.
    diagnostics_ : DataFrame
        For each of them its ``mean``, ``sd``, ``r_hat`` and effective sample size ``ess``. A
        warning is given if an R-hat is above 1.01 or a size is below 100 per chain.
    r_hat_, ess_ : dict
        The same two diagnostics, keyed like ``posterior_``.
    delays_se_ : ndarray of shape (n_samples,)
        The posterior standard deviation of each of ``delays_``.
    mean_delay_ : float
        The mean delay in force.
    means_, process_variance_, delay_variance_ : ndarray and floats
        Posterior means. Each has its standard deviation in an attribute that ends in ``_se_``.
    delays_, outliers_, imputed_ : ndarray of shape (n_samples,)
        The delay that ends each cycle, the cycles left out, and the data with those filled in.
    log_likelihood_ : float
        The Gaussian one, at the posterior mean of the variances.

    See Also
    --------
    DelayModelMLE : The normal model, far faster.
    skcpd.cycles.cycle_times : From an event log to cycle times.

    Examples
    --------
    >>> from skcpd import DelayModelMCMC
    >>> from skcpd.datasets import make_cycle_times
    >>> x = make_cycle_times(1000, change_points=[400], n_runs=1, random_state=0).data
    >>> model = DelayModelMCMC(change_points=[400], random_state=0).fit(x)
    >>> model.posterior_["means"].shape
    (4, 600, 2)
    """

    _parameter_constraints = {
        **DelayModel._parameter_constraints,
        "n_chains": [at_least(1)],
        "n_draws": [at_least(4)],
        "n_warmup": [at_least(0)],
        "mean_delay": [POSITIVE, one_of("auto")],
        "random_state": SEED,
        "n_jobs": N_JOBS,
        "verbose": ["verbose"],
        "means_prior": ["array-like", None],
        "process_variance_prior": ["array-like", None],
        "delay_variance_prior": ["array-like", None],
    }

    def __init__(
        self,
        detector: BaseEstimator | None = None,
        change_points: ArrayLike | None = None,
        n_chains: int = 4,
        n_draws: int = 600,
        n_warmup: int = 200,
        mean_delay: float | str = "auto",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        threshold: float = OUTLIER_THRESHOLD,
        means_prior: tuple[float, float] | None = None,
        process_variance_prior: tuple[float, float] | None = None,
        delay_variance_prior: tuple[float, float] | None = None,
        *,
        wear: bool = False,
    ) -> None:
        self.detector = detector
        self.change_points = change_points
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.mean_delay = mean_delay
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.threshold = threshold
        self.means_prior = means_prior
        self.process_variance_prior = process_variance_prior
        self.delay_variance_prior = delay_variance_prior
        self.wear = wear

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    def _priors(self, cycles: Cycles) -> list[float]:
        """The priors in units of the residual scale."""
        priors = [
            float(np.log(np.median(cycles.medians) / cycles.scale)),
            2.0,
            0.1,
            1e-4,
            0.1,
            1e-4,
        ]
        for k, name in enumerate(["means_prior", "process_variance_prior", "delay_variance_prior"]):
            if getattr(self, name) is None:
                continue
            pair = np.asarray(getattr(self, name), dtype=np.float64)
            if (
                pair.shape != (2,)
                or not np.isfinite(pair).all()
                or (pair[int(k == 0) :] <= 0).any()
            ):
                raise ValueError(f"{name} must be two finite numbers, positive unless a mean.")
            shift, divisor = (0, cycles.scale**2) if k else (np.log(cycles.scale), 1)
            priors[2 * k : 2 * k + 2] = pair[0] - shift, pair[1] / divisor
        return priors

    def _estimate(self, groups: list[Group], fits: list[tuple[Estimate, float]]) -> list[Part]:
        count, scale = sum(len(group.segments) for group in groups), self.scale_
        if self.n_chains * (self.n_draws + self.n_warmup) * (count + 4) > _MOST_VALUES:
            raise ValueError(f"The draws would be over {_MOST_VALUES:,} numbers. Ask for fewer.")
        self.mean_delay_ = (
            10 * scale if isinstance(self.mean_delay, str) else float(self.mean_delay)
        )
        rng, parts, n_samples = make_rng(self.random_state), [], groups[0].cycles.data.n_samples
        means = np.empty((self.n_chains, self.n_draws, count))
        pooled = np.zeros((self.n_chains, self.n_draws, 2))
        self.log_likelihood_, self.delays_se_ = 0.0, np.zeros(n_samples)
        for k, ((segments, _, cycles), (estimate, _)) in enumerate(zip(groups, fits)):
            problem = self._chain_problem(cycles, estimate)
            draws, totals, squares = map(np.array, zip(*self._run_chains(problem, rng)))
            if has_sawtooth(cycles, estimate):
                draws = _for_rounded_stamps(draws, cycles)
            means[..., segments], variances = cycles.scale * draws[..., :-2], draws[..., -2:]
            pooled += self._weights[k] * variances
            best = variances.mean(axis=(0, 1))
            self.log_likelihood_ += float(cycles.at(*best).log_likelihood)
            mean = totals.mean(axis=0) / self.n_draws
            spread = np.sqrt(np.maximum(squares.mean(axis=0) / self.n_draws - mean**2, 0))
            rows = cycles.data.positions() if k else slice(None)
            self.delays_se_[rows] = (
                cycles.scale * _per_row(problem, spread, np.sqrt(best[1]))[1][rows]
            )
            moments = (cycles.scale * f(draws[..., :-2], axis=(0, 1)) for f in (np.mean, np.std))
            delays = _per_row(problem, cycles.scale * mean, 0)
            parts.append(
                Part(next(moments), next(moments), best, variances.std(axis=(0, 1)), *delays)
            )

        process, delay = np.moveaxis(pooled, 2, 0)
        self.posterior_ = {
            "means": means,
            "process_variance": process * scale * scale,
            "delay_variance": delay * scale * scale,
            "total_variance": (process + 2 * delay) * scale * scale,
            "lag1_autocorrelation": -delay / (process + 2 * delay),
        }
        self._diagnose()
        return parts

    def _set_variances(self, process: float, delay: float) -> None:
        super()._set_variances(process, delay)
        if not self.resolution_:
            self.lag1_autocorrelation_ = float(self.posterior_["lag1_autocorrelation"].mean())

    def _chain_problem(self, cycles: Cycles, estimate: Estimate) -> ChainProblem:
        negative = np.flatnonzero((cycles.data.values[:, 0] < 0) & ~cycles.outliers)
        if len(negative):
            raise ValueError(
                f"Negative values in data: row {cycles.data.positions(negative)[0]} is no cycle "
                "time. DelayModelMLE takes any values."
            )
        # A timestamp's rounding can make a cycle time 0, which a lognormal never is.
        cycles.medians = np.maximum(cycles.medians, 1e-3 * cycles.scale)
        mean_delay = 10.0 if isinstance(self.mean_delay, str) else self.mean_delay / cycles.scale
        return ChainProblem(cycles, estimate, mean_delay, self._priors(cycles))

    def _run_chains(self, problem: ChainProblem, rng: np.random.Generator) -> list[Any]:
        progress = progress_reporter("DelayModelMCMC", self.verbose)
        stop, lock, done = threading.Event(), threading.Lock(), 0

        def advance(iterations: int) -> None:
            nonlocal done
            if stop.is_set():
                raise InterruptedError
            with lock:
                done += iterations
                if progress and iterations:
                    progress(done / (self.n_chains * (self.n_warmup + self.n_draws)))

        seeds = rng.integers(2**63, size=self.n_chains)
        try:
            return Parallel(n_jobs=self.n_jobs, require="sharedmem")(
                delayed(problem.sample)(
                    np.random.default_rng(seed), self.n_warmup, self.n_draws, advance
                )
                for seed in seeds
            )
        finally:
            stop.set()  # Ctrl-C reaches only this thread

    def _scalars(self) -> dict[str, FloatArray]:
        named = {
            f"means[{k}]": draws
            for k, draws in enumerate(np.moveaxis(self.posterior_["means"], 2, 0))
        }
        return {name: draws for name, draws in self.posterior_.items() if name != "means"} | named

    def _diagnose(self) -> None:
        rows = {
            name: (
                draws.mean(),
                standard_deviation(draws),
                r_hat(draws),
                effective_sample_size(draws),
            )
            for name, draws in self._scalars().items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "sd", "r_hat", "ess"])
        self.diagnostics_ = table
        self.r_hat_, self.ess_ = (
            {"means": table[column].to_numpy()[4:]} | table[column].iloc[:4].to_dict()
            for column in ["r_hat", "ess"]
        )
        if table["r_hat"].max() > 1.01 or table["ess"].min() < 100 * self.n_chains:
            warn_user(
                f"The chains have not settled: R-hat is {table['r_hat'].max():.3f} for "
                f"{table['r_hat'].idxmax()}, and the effective sample size is "
                f"{table['ess'].min():.0f} for {table['ess'].idxmin()}. Raise n_draws.",
                ConvergenceWarning,
            )

    def variance_intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals as in :class:`DelayModelMLE` or, under a given prior, from the posterior."""
        table = super().variance_intervals(alpha)
        if self.process_variance_prior is not None or self.delay_variance_prior is not None:
            for name in table.index:
                table.loc[name] = np.quantile(self.posterior_[name], [alpha / 2, 1 - alpha / 2])
        return table

    def probability_equal_means(self, tolerance: float) -> pd.DataFrame:
        """For each pair of segments, the probability that their means are within a tolerance.

        Parameters
        ----------
        tolerance : float
            The largest difference that counts as none, in the data's units.

        Returns
        -------
        DataFrame of shape (n_segments, n_segments)
        """
        check_is_fitted(self)
        check_arguments("probability_equal_means", tolerance=(tolerance, POSITIVE))
        draws = self.posterior_["means"].reshape(-1, len(self.means_))
        return pd.DataFrame(
            [(np.abs(draws - one[:, None]) < tolerance).mean(axis=0) for one in draws.T]
        )

    def to_arviz(self) -> Any:
        """The posterior as ArviZ's inference data. ArviZ must be installed."""
        check_is_fitted(self)
        arviz = require("arviz")
        if int(arviz.__version__.partition(".")[0]) >= 1:
            return arviz.from_dict({"posterior": self.posterior_}, dims={"means": ["segment"]})
        return arviz.from_dict(posterior=self.posterior_, dims={"means": ["segment"]})

    def plot_trace(self, names: list[str] | None = None, ax: Canvas = None) -> TraceDisplay:
        """Draw traces and densities.

        Parameters
        ----------
        names : list of str, optional
            Rows of ``diagnostics_``. By default the three with the highest R-hat, the worst first.
        ax : array of matplotlib Axes of shape (len(names), 2), optional
            Where to draw.

        Returns
        -------
        TraceDisplay
        """
        check_is_fitted(self)
        scalars = self._scalars()
        names = names or self.diagnostics_["r_hat"].sort_values(ascending=False).index[:3].tolist()
        if not set(names) <= set(scalars):
            raise ValueError(
                f"names must be rows of diagnostics_, such as 'means[0]'; got {names}."
            )
        return TraceDisplay(draws={name: scalars[name] for name in names}).plot(ax)


def _for_rounded_stamps(draws: FloatArray, cycles: Cycles) -> FloatArray:
    """The draws without the sawtooth in the variances, and with the means' errors to match."""
    means, variances = draws[..., :-2], draws[..., -2:]
    corrected = without_sawtooth(variances, cycles)
    old, new = (cycles.at(*v.mean(axis=(0, 1))).offset_variances for v in (variances, corrected))
    centres = means.mean(axis=(0, 1))
    return np.concatenate([centres + np.sqrt(new / old) * (means - centres), corrected], axis=-1)


def _per_row(
    problem: ChainProblem, per_event: FloatArray, unseen: float
) -> tuple[FloatArray, FloatArray]:
    """The values of the events around each row. A missing row shares its neighbours'."""
    cycles = problem.cycles
    starts, ends = np.full((2, len(cycles.same_run)), unseen, dtype=np.float64)
    starts[cycles.rows], ends[cycles.rows] = (
        per_event[problem.start_events],
        per_event[problem.start_events + 1],
    )
    left_out = np.ones(len(starts), dtype=bool)
    left_out[cycles.rows] = False
    shared = np.flatnonzero(cycles.same_run)
    before, after = shared[left_out[shared - 1]], shared[left_out[shared]]
    ends[before - 1], starts[after] = starts[before], ends[after - 1]
    return starts, ends
