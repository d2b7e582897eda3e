"""Setting up, tuning and running one chain of the lognormal delay model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from skcpd._native import widest_build
from skcpd._typing import FloatArray, IntArray
from skcpd.cycles._gaussian import Cycles, Estimate

if TYPE_CHECKING:
    from skcpd.cycles._kernels.sampler import Chain
else:
    Chain = widest_build("skcpd.cycles._kernels.sampler").Chain

_EVENTS_BETWEEN_REPORTS = 500_000  # about 50 ms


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
            cycles.y + np.repeat(self.medians, np.diff(cycles.bounds)), 1e-3
        )
        self.is_cycle[self.start_events] = 1
        self.first_link = np.append(self.start_events[cycles.bounds[:-1]], len(self.y))

        total = max(self.estimate.process + 2 * self.estimate.delay, 1e-6)
        covariance = cycles.covariance(self.estimate)
        if not np.isfinite(covariance).all():
            covariance = np.eye(2) * total**2
        errors = np.maximum(np.sqrt(np.diag(covariance)), 1e-9 * total)
        variances = np.maximum(
            [self.estimate.process, self.estimate.delay], np.minimum(errors, total)
        )
        self.centre, self.spread = (
            np.log(variances),
            np.diag(np.minimum(errors / variances, 1) ** 2),
        )

    def sample(
        self, rng: np.random.Generator, n_warmup: int, n_draws: int, advance: Callable[[int], None]
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The draws, and each delay's sum and sum of squares. ``advance`` hears of each batch."""
        centre, covariance, step, walk_share = self.centre, self.spread, 1.5, 1.0
        process, delay = np.exp(rng.normal(centre, 2 * np.sqrt(np.diag(covariance)).clip(max=0.5)))
        means = rng.normal(
            self.medians + self.estimate.offsets, 2 * np.sqrt(self.estimate.offset_variances)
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
        for _ in range(10):
            chain.settle(1)
            advance(0)

        def run(count: int, keep: bool) -> tuple[FloatArray, FloatArray]:
            draws, rates = np.empty((count, len(self.medians) + 2)), np.zeros(2)
            root = 1.15 * np.linalg.cholesky(covariance)
            batch = max(_EVENTS_BETWEEN_REPORTS // (len(self.y) + 50 * len(self.medians)), 1)
            for first in range(0, count, batch):
                part = draws[first : first + batch]
                rates += np.multiply(
                    chain.run(part, centre, root, step, walk_share, keep), len(part)
                )
                advance(len(part))
            return draws, rates / count

        for count in np.diff((np.array([0, 0.1, 0.25, 0.5, 1]) * n_warmup).astype(int)):
            if count:
                draws, (of_delays, of_walk) = run(count, keep=False)
                logs = np.log(draws[:, -2:])
                centre = logs.mean(axis=0)
                scatter = (logs - centre).T @ (logs - centre)
                covariance = (scatter + 10 * covariance) / (count + 10)
                step *= float(np.exp(3 * (of_walk - 0.35)))
                walk_share = 0.1 if of_delays > 0.95 else 1.0
        return run(n_draws, keep=True)[0], chain.delay_total, chain.delay_squares
