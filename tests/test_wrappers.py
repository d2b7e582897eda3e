"""Wrappers compose: each pair of them behaves around any detector as it would alone."""

import numpy as np
from sklearn.pipeline import make_pipeline

from skcpd import PELT, ChangeFilter, SpikeFilter
from skcpd.penalties import BICPenalty


def test_a_penalty_column_reaches_the_detector_through_two_wrappers(rng):
    X = rng.normal(np.repeat([50, 70], 100))[:, None]
    inner = ChangeFilter(SpikeFilter(PELT(penalty="precomputed")))
    assert make_pipeline(BICPenalty(), inner).fit(X).predict(X).max() == 1
