"""Random generators."""

import numpy as np

from skcpd._typing import Seed


def make_rng(random_state: Seed) -> np.random.Generator:
    """A NumPy generator from anything scikit-learn or NumPy accepts as a seed."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    return np.random.default_rng(random_state)
