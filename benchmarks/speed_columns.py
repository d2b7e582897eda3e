"""A default PELT on many columns: F1 and time beside skchange's ESAC, and on long series."""

from common import MILLION, race, report  # isort: skip

import numpy as np
from accuracy_columns import with_steps
from skchange.detectors import SeededBinarySegmentation
from skchange.interval_scorers import ESACScore

from skcpd import PELT, SeededBinSeg
from skcpd.metrics import f1_score

N_SERIES = 30


def contest(n_moving, norm):
    """1,000 rows of 100 columns, with four changes whose steps have this Euclidean norm."""
    scores, times = [], []
    for rng in map(np.random.default_rng, range(N_SERIES)):
        X, truth = with_steps(
            rng, rng.normal(size=(1000, 100)), n_moving, norm / n_moving**0.5, 200
        )
        seconds, found = race(
            lambda X=X: PELT().fit(X).change_points_,
            lambda X=X: SeededBinarySegmentation(ESACScore()).fit(X).predict(X),
            lambda X=X: SeededBinSeg("esac").fit(X).change_points_,
            repeats=1,
        )
        times.append(seconds)
        scores.append([f1_score(truth, each, margin=5) for each in found])
    (ours, theirs, esac), (own_time, peer_time, esac_time) = np.mean(scores, 0), np.mean(times, 0)
    note = f"F1 {ours:.3f}, peer {theirs:.3f}; our ESAC {esac:.3f} in {esac_time:.3f} s"
    report(f"{n_moving} of 100 move, norm {norm}", own_time, peer_time, note)


if __name__ == "__main__":
    for n_moving in (1, 3, 10, 100):
        for norm in (1, 1.5, 2, 10):
            contest(n_moving, norm)
    for n, d in [(MILLION // 10, 10), (MILLION, 10), (MILLION // 100, 100), (MILLION // 10, 100)]:
        X = np.random.default_rng(0).normal(size=(n, d))
        report(
            f"{n:,} rows of {d} columns, no change",
            race(lambda X=X: PELT().fit(X), repeats=2)[0][0],
        )
