"""Setting up, tuning and running one chain of the lognormal delay model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from skcpd._native import widest_build
from skcpd._typing import FloatArray, IntArray
from skcpd.cycles._gaussian import Cycles, Estimate
from skcpd.cycles._kernels.likelihood import profile

if TYPE_CHECKING:
    from skcpd.cycles._kernels.sampler import Chain
else:
    Chain = widest_build("skcpd.cycles._kernels.sampler").Chain

_EVENTS_BETWEEN_REPORTS = 500_000  # about 50 ms
_EVENTS_PER_SEGMENT = 50  # updating a segment's mean takes as long as this many delays

# Floors, in units of the residual scale, that keep logarithms finite on degenerate data.
_SHORTEST_CYCLE = 1e-3
_SMALLEST_VARIANCE = 1e-6
_SMALLEST_RELATIVE_ERROR = 1e-9

# Chains start this many standard errors apart, so that R-hat can tell whether they have met.
_OVERDISPERSION = 2
_LARGEST_START_ERROR = 0.5  # the standard error of a log variance
_SETTLING_SWEEPS = 10

# The proposal for the log variances is tuned at the end of each of these shares of the warm-up.
_WARMUP_STAGES = np.array([0, 0.1, 0.25, 0.5, 1])
_OLD_COVARIANCE_WEIGHT = 10  # in draws; it keeps the covariance of a short stage regular
_FIRST_STEP = 1.5
_TARGET_ACCEPTANCE = 0.35  # the best for a random walk in two dimensions
_ADAPTATION_RATE = 3
# Where the Gaussian proposals are accepted this often, the delays rarely need a random walk too.
_NEARLY_GAUSSIAN_ACCEPTANCE = 0.95
_RARE_WALK_SHARE = 0.1
# A mean with r times its variance given the delays needs about 2 r steps for one independent draw.
_TIED = 1.5


@dataclass
class ChainProblem:
    """The data and the priors, in units of the residual scale."""

    cycles: Cycles
    estimate: Estimate
    mean_delay: float
    priors: list[float]

    def __post_init__(self) -> None:
        cycles = self.cycles
        self.medians = cycles.medians / cycles.scale
        # The event at which each cycle starts. Each new stretch has one more event than cycles.
        self.start_events: IntArray = np.arange(len(cycles.y)) + np.cumsum(cycles.linked == 0) - 1
        self.y, self.is_cycle = np.zeros((2, self.start_events[-1] + 1))
        self.y[self.start_events] = np.maximum(
            cycles.y + np.repeat(self.medians, np.diff(cycles.bounds)), _SHORTEST_CYCLE
        )
        self.is_cycle[self.start_events] = 1
        self.first_link = np.append(self.start_events[cycles.bounds[:-1]], len(self.y))

        total = max(self.estimate.process + 2 * self.estimate.delay, _SMALLEST_VARIANCE)
        covariance = cycles.covariance(self.estimate)
        if not np.isfinite(covariance).all():
            covariance = np.eye(2) * total**2
        errors = np.maximum(np.sqrt(np.diag(covariance)), _SMALLEST_RELATIVE_ERROR * total)
        variances = np.maximum(
            [self.estimate.process, self.estimate.delay], np.minimum(errors, total)
        )
        self.centre, self.covariance = (
            np.log(variances),
            np.diag(np.minimum(errors / variances, 1) ** 2),
        )

    @cached_property
    def _means_are_tied(self) -> bool:
        """Whether some mean is known far better given the delays than without them."""
        process, delay = np.exp(self.centre)
        given_delays = process / np.diff(self.cycles.bounds)
        return bool((self.cycles.at(process, delay).offset_variances > _TIED * given_delays).any())

    def _gaussian_means(self, rng: np.random.Generator, process: float, delay: float) -> FloatArray:
        """A draw from their posterior: least squares on the data plus simulated noise."""
        cycles, events = self.cycles, self.start_events
        late = rng.normal(0, np.sqrt(delay), len(self.y) + 1)
        y = rng.normal(self.y[events] + late[events + 1] - late[events], np.sqrt(process))
        y -= np.repeat(self.medians, np.diff(cycles.bounds))
        return self.medians + profile(y, cycles.linked, cycles.bounds, process, delay)[2]

    def sample(
        self, rng: np.random.Generator, n_warmup: int, n_draws: int, advance: Callable[[int], None]
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The draws, and each delay's sum and sum of squares. ``advance`` hears of each batch."""
        centre, covariance, step, walk_share = self.centre, self.covariance, _FIRST_STEP, 1.0
        errors = np.sqrt(np.diag(covariance)).clip(max=_LARGEST_START_ERROR)
        process, delay = np.exp(rng.normal(centre, _OVERDISPERSION * errors))
        means = rng.normal(
            self.medians + self.estimate.offsets,
            _OVERDISPERSION * np.sqrt(self.estimate.offset_variances),
        )
        chain = Chain(
            self.y,
            self.is_cycle,
            self.first_link,
            self.medians,
            self.mean_delay,
            self.priors,
            np.maximum(means, self.medians / 2),
            process,
            delay,
            rng,
        )
        for _ in range(_SETTLING_SWEEPS):
            chain.settle(1)
            advance(0)

        def run(count: int, keep: bool) -> tuple[FloatArray, FloatArray]:
            draws, rates = np.empty((count, len(self.medians) + 2)), np.zeros(2)
            root = np.linalg.cholesky(covariance)
            work = len(self.y) + _EVENTS_PER_SEGMENT * len(self.medians)
            batch = 1 if self._means_are_tied else max(_EVENTS_BETWEEN_REPORTS // work, 1)
            for first in range(0, count, batch):
                part = draws[first : first + batch]
                if self._means_are_tied:  # so are the variances, which then take two iterations
                    chain.run(part, centre, root, step, walk_share, False)
                rates += np.multiply(
                    chain.run(part, centre, root, step, walk_share, keep), len(part)
                )
                if self._means_are_tied:
                    proposal = self._gaussian_means(rng, *part[-1, -2:])
                    if proposal.min() > 0:
                        chain.move_means(proposal)
                advance(len(part))
            return draws, rates / count

        for count in np.diff((_WARMUP_STAGES * n_warmup).astype(int)):
            if count:
                draws, (delay_rate, walk_rate) = run(count, keep=False)
                logs = np.log(draws[:, -2:])
                centre = logs.mean(axis=0)
                scatter = (logs - centre).T @ (logs - centre)
                covariance = (scatter + _OLD_COVARIANCE_WEIGHT * covariance) / (
                    count + _OLD_COVARIANCE_WEIGHT
                )
                step *= float(np.exp(_ADAPTATION_RATE * (walk_rate - _TARGET_ACCEPTANCE)))
                walk_share = _RARE_WALK_SHARE if delay_rate > _NEARLY_GAUSSIAN_ACCEPTANCE else 1.0
        return run(n_draws, keep=True)[0], chain.delay_total, chain.delay_squares
