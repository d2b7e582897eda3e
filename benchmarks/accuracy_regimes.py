"""RegimeClustering on simulated states, without their number, beside hmmlearn, which is told it.

With --priors, the prior of a visit's deviation is varied.
"""

import common  # noqa: F401  # isort: skip

import argparse
import logging
import warnings

import numpy as np
from hmmlearn.hmm import GaussianHMM
from scipy import signal
from sklearn.metrics import adjusted_rand_score

from skcpd import PELT, AutoDetector, ClaSP, RobustFPOP, Roughness
from skcpd.metrics import f1_score, labels_to_change_points
from skcpd.regimes import RegimeClustering, _mixture


def visits(rng, n_states, count=12, length=200):
    """The state and the visit of each row. Every state occurs, and none follows itself."""
    states = list(rng.permutation(n_states))
    while len(states) < count:
        states.append((states[-1] + rng.integers(1, max(n_states, 2))) % n_states)
    lengths = rng.integers(length // 2, 3 * length // 2, count)
    return np.repeat(states, lengths), np.repeat(np.arange(count), lengths)


def levels(rng, centres, deviation, phi=0.0, freedom=np.inf, count=12):
    centres = np.array(centres, dtype=float).reshape(len(centres), -1)
    states, visit = visits(rng, len(centres), count)
    shape = len(states), centres.shape[1]
    noise = rng.normal(size=shape) if np.isinf(freedom) else rng.standard_t(freedom, shape)
    noise = signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise, axis=0)
    return centres[states] + rng.normal(0, deviation, (count, shape[1]))[visit] + noise, states


def slow_noise(rng):
    """It has the autocorrelation of the weak steps."""
    x, states = levels(rng, [0], 0, phi=0.96, count=5)
    return x / 2 + rng.normal(size=x.shape), states


def spreads(rng, sizes, deviation):
    states, visit = visits(rng, len(sizes))
    return rng.normal(0, np.take(sizes, states) * rng.lognormal(0, deviation, 12)[visit]), states


def correlations(rng):
    states, _ = visits(rng, 3)
    rho, (a, b) = np.take([-0.7, 0, 0.7], states), rng.normal(size=(2, len(states)))
    return np.column_stack([a, rho * a + np.sqrt(1 - rho**2) * b]), states


def walks(rng):
    moves, states = spreads(rng, [1, 4], 0.1)
    return moves.cumsum(), states


def shapes(rng, n_states):
    states, visit = visits(rng, n_states, 8, 1000)
    phase = np.cumsum(2 * np.pi / 40 * rng.lognormal(0, 0.02, 8)[visit])
    waves = np.array([np.sin(phase), signal.sawtooth(phase), signal.square(phase)])
    return waves[states, np.arange(len(states))] + rng.normal(0, 0.1, len(states)), states


STATES = {
    "3 levels, 3 sd apart": (RobustFPOP(), lambda r: levels(r, [0, 3, 6], 0.3)),
    "5 levels, 2 sd apart": (RobustFPOP(), lambda r: levels(r, range(0, 10, 2), 0.2, count=20)),
    "3 levels, AR(0.6)": (RobustFPOP(), lambda r: levels(r, [0, 4, 8], 0.3, phi=0.6)),
    "3 levels, t(3)": (RobustFPOP(), lambda r: levels(r, [0, 4, 8], 0.3, freedom=3)),
    "visits vary by 5 sd": (RobustFPOP(), lambda r: levels(r, [0, 100, 200], 5, count=20)),
    "4 levels in 10 columns": (PELT(), lambda r: levels(r, 2 * np.eye(4, 10), 0.2)),
    "3 spreads": (PELT("normal"), lambda r: spreads(r, [1, 2.5, 6], 0.1)),
    "3 spreads, AutoDetector": (AutoDetector(), lambda r: spreads(r, [1, 2.5, 6], 0.1)),
    "3 correlations": (PELT("normal"), correlations),
    "2 roughnesses": (Roughness(PELT()), walks),
    "3 shapes": (ClaSP(), lambda r: shapes(r, 3)),
}
ONE_STATE = {
    "white noise": (RobustFPOP(), lambda r: levels(r, [0], 0)),
    "visits vary by 0.3 sd": (RobustFPOP(), lambda r: levels(r, [0], 0.3)),
    "40 visits vary by 0.3 sd": (RobustFPOP(), lambda r: levels(r, [0], 0.3, count=40)),
    "visits vary by 0.5 sd": (RobustFPOP(), lambda r: levels(r, [0], 0.5)),
    "visits vary by 1 sd": (RobustFPOP(), lambda r: levels(r, [0], 1)),
    "AR(0.9)": (RobustFPOP(), lambda r: levels(r, [0], 0, phi=0.9)),
    "slow noise under white": (RobustFPOP(), slow_noise),
    "5 columns vary by 0.3 sd": (PELT(), lambda r: levels(r, np.zeros((1, 5)), 0.3)),
    "spread varies by 20%": (PELT("normal"), lambda r: spreads(r, [1], 0.2)),
    "one shape": (ClaSP(), lambda r: shapes(r, 1)),
}


def weak(rng):
    states = np.arange(1000) // 50 % 2
    return states + rng.normal(size=1000), states


def peer(x, n_states):
    """It starts from k-means and from long visits; its default start does far worse."""
    model = GaussianHMM(n_states, "full", n_iter=50, init_params="mc", random_state=0)
    model.startprob_ = np.full(n_states, 1 / n_states)
    model.transmat_ = 0.98 * np.eye(n_states) + 0.02 / n_states
    return model.fit(x.reshape(len(x), -1))


def scores(detector, draw, seed, with_peer):
    rng = np.random.default_rng(seed)
    (x, states), (later, truth) = draw(rng), draw(rng)
    model = RegimeClustering(detector).fit(x)
    found = model.predict(later)
    row = [adjusted_rand_score(states, model.labels_), adjusted_rand_score(truth, found)]
    row += [model.n_clusters_ == states.max() + 1, np.mean(found < 0)]
    if with_peer:
        theirs = peer(x, states.max() + 1).predict(later.reshape(len(later), -1))
        row.append(adjusted_rand_score(truth, theirs))
    return row


def study(seeds, with_peer):
    print(f"{'':28}ARI   later  count  no regime  hmmlearn, later")
    for name, case in STATES.items():
        means = np.mean([scores(*case, seed, with_peer) for seed in seeds], axis=0)
        print(f"{name:28}" + "   ".join(f"{mean:.2f}" for mean in means), flush=True)
    for name, (detector, draw) in ONE_STATE.items():
        fits = (RegimeClustering(detector).fit(draw(np.random.default_rng(s))[0]) for s in seeds)
        print(f"{name:28}one regime in {np.mean([fit.n_clusters_ == 1 for fit in fits]):.0%}")
    rows = []
    for seed in seeds:
        x, states = weak(np.random.default_rng(seed))
        found = [RobustFPOP().fit_predict(x), RegimeClustering(RobustFPOP()).fit_predict(x)]
        found += [peer(x, 2).predict(x[:, None])] if with_peer else []
        true = labels_to_change_points(states)
        rows.append([f1_score(true, labels_to_change_points(each), margin=5) for each in found])
    print("F1 on 19 steps of 1 sd (detector, regimes, hmmlearn):", np.mean(rows, axis=0).round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--priors", action="store_true")
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    seeds = range(options.first_seed, options.first_seed + options.series)
    for prior in [(0.1, 3), (0.3, 3), (0.15, 2), (0.15, 5)] if options.priors else ():
        print("\nscale and degrees of freedom:", prior)
        _mixture.VISIT_SCALE, _mixture.VISIT_FREEDOM = prior
        study(seeds, with_peer=False)
    if not options.priors:
        study(seeds, not options.no_peer)
