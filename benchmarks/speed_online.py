"""BOCPD against two compiled peers, the cost of one sample, and memory on a long stream."""

from common import peak_bytes, race, report, steps  # isort: skip

import cpd
import fast_bocpd
import numpy as np

from skcpd import BOCPD, ChangePointChart, CUSUMChart

PRIOR = {"mean": 0.0, "kappa": 1.0, "alpha": 1.0, "beta": 1.0}


def fast_bocpd_detector():
    return fast_bocpd.BOCPD(
        fast_bocpd.GaussianNIG(0, 1, 1, 1), fast_bocpd.ConstantHazard(1000), 1000
    )


def stream(n_samples):
    model = BOCPD(keep_history=False)
    for seed in range(n_samples // 100_000):
        model.partial_fit(steps(100_000, seed=seed))


if __name__ == "__main__":
    x, unpruned = steps(100_000), BOCPD(prune_below=0, prior=PRIOR)
    # Below the cap the posteriors must agree. The peer's also has the hazard, at run length 0.
    peer = fast_bocpd_detector()
    peer.batch_update(x[600:1200])
    ours = unpruned.fit(x[600:1200]).run_length_posterior_[[-1]].toarray()[0]
    assert ours.argmax() - peer.get_posterior().argmax() in (0, 1)
    np.testing.assert_allclose(ours.max(), peer.get_posterior().max(), rtol=0.05)

    times, _ = race(
        lambda: unpruned.fit(x),
        lambda: BOCPD().fit(x),
        lambda: cpd.Bocpd(hazard=0.001, max_run_length=1000).update_many(x),
        lambda: fast_bocpd_detector().batch_update(x),
        repeats=2,
    )
    report("BOCPD unpruned, changepoint-doctor", times[0], times[2])
    report("BOCPD unpruned, fast-bocpd", times[0], times[3])
    report("BOCPD, defaults", times[1], min(times[2:]))
    for model in [BOCPD(), CUSUMChart(), ChangePointChart("both")]:
        model.fit(x[:900])
        seconds = race(lambda m=model: [m.partial_fit(value) for value in x[900:3900]], repeats=3)[
            0
        ][0]
        print(f"one sample, {model!r}: {seconds / 3000 * 1e6:.0f} microseconds")
    for n_samples in [10**6, 10**7]:
        print(
            f"peak memory over {n_samples:,} samples: {peak_bytes(stream, n_samples) / 1e6:.1f} MB"
        )
