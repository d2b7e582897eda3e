"""The scans of change_test: against a sort, and against calling SciPy at each split."""

from common import MILLION, race, report  # isort: skip

import numpy as np
from scipy import stats

from skcpd.stats import STATISTICS, change_test

PEERS = {
    "kolmogorov_smirnov": lambda a, b: (
        stats.ks_2samp(a, b, method="asymp").statistic * (1 / len(a) + 1 / len(b)) ** -0.5
    ),
    "cramer_von_mises": lambda a, b: stats.cramervonmises_2samp(a, b, "asymptotic").statistic,
}

if __name__ == "__main__":
    x = np.random.default_rng(0).gamma(2, size=MILLION)
    for name in STATISTICS:
        if name not in PEERS:
            times, _ = race(lambda s=name: change_test(x, s), lambda: np.argsort(x), repeats=3)
            report(name, times[0], note=f"{times[0] / times[1]:.1f} argsorts")
    x = x[:2000]
    for name, peer in PEERS.items():
        times, (ours, theirs) = race(
            lambda s=name: change_test(x, s).statistics[2:-1],
            lambda f=peer: [f(x[:k], x[k:]) for k in range(2, 1999)],
            repeats=3,
        )
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
        report(f"{name}, 2,000 samples", *times)
