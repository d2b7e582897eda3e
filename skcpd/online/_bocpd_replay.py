"""What BOCPD knew at each past sample. It is too large to keep, so the stream is run again.

Each function takes a state with no sample yet, which it uses up, and the records to replay.
"""

import numpy as np
from scipy import sparse

from skcpd._typing import FloatArray
from skcpd.online._bocpd_prediction import central_intervals, next_sample_mixtures, reduce_mixture
from skcpd.online._bocpd_state import HAZARD, POSITION, VALUES, State, advance_by_record
from skcpd.online._kernels.run_length import layout

_SMALLEST_STORED = 1e-6  # keeps the posterior sparse
_N_COMPONENTS = 32  # per sample, as all samples' quantiles are bisected together


def run_length_posterior(
    state: State, records: FloatArray, n_samples: int, max_run_length: int
) -> sparse.csr_array:
    """A row per sample, and a column per run length."""
    lengths, weights = [], []
    sizes = np.zeros(n_samples + 1, dtype=np.int64)
    for record in records:
        advance_by_record(state, record)
        probabilities = layout.probabilities(state).sum(axis=0)
        kept = probabilities >= _SMALLEST_STORED
        lengths.append(np.minimum(layout.run_lengths(state)[kept], max_run_length).astype(np.int32))
        weights.append(probabilities[kept])
        sizes[int(record[POSITION]) + 1] = len(weights[-1])
    parts = np.concatenate(weights), np.concatenate(lengths), np.cumsum(sizes)
    matrix = sparse.csr_array(parts, shape=(n_samples, max_run_length + 1))
    matrix.sum_duplicates()
    return matrix


def predictive_intervals(
    state: State, records: FloatArray, n_samples: int, alpha: float
) -> FloatArray:
    """Replay the records for intervals shaped (2, n_samples, n_columns); NaN without a record."""
    mixtures = []
    for record in records:
        hazard = None if np.isnan(record[HAZARD]) else record[HAZARD]
        for mixture in next_sample_mixtures(state, record[POSITION], hazard):
            mixtures.append(reduce_mixture(mixture, _N_COMPONENTS))
        advance_by_record(state, record)
    ends = np.full((2, n_samples, records[:, VALUES:].shape[1]), np.nan)
    ends[:, records[:, POSITION].astype(np.int64)] = central_intervals(state, mixtures, alpha)
    return ends
