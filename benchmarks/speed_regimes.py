"""What RegimeClustering adds to its detector on a million rows of five states."""

from common import MILLION, race, report  # isort: skip

import numpy as np
from sklearn.metrics import adjusted_rand_score

from skcpd import RobustFPOP
from skcpd.regimes import RegimeClustering

if __name__ == "__main__":
    for length in (10_000, 1000, 200):
        rng, count = np.random.default_rng(0), MILLION // length
        states = rng.integers(1, 5, count).cumsum() % 5
        x = rng.normal(np.repeat(2 * states + rng.normal(0, 0.1, count), length))
        fits = RobustFPOP(), RegimeClustering(RobustFPOP())
        (plain, whole), (_, model) = race(*(lambda each=each, x=x: each.fit(x) for each in fits))
        agreement = adjusted_rand_score(states.repeat(length), model.labels_)
        note = f"{whole / plain - 1:.1f} fits beyond the detector's, ARI {agreement:.3f}"
        report(f"visits of {length} rows", whole, note=note)
