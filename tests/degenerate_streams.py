"""Forms of a stream on which recursions tend to part from their definitions."""

import numpy as np
import pytest

FORMS = {
    "plain": lambda x: x,
    "ties": np.round,
    "zeros": np.zeros_like,
    "binary": lambda x: (x > np.median(x, axis=0)) * 1.0,
    "negated": np.negative,
    "palindrome": lambda x: np.concatenate([x[: len(x) // 2], x[: len(x) // 2][::-1]]),
}
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=list(FORMS))
