"""The last column of X, which may be a penalty, and the signs that it is mistaken."""

from typing import Any

import numpy as np

from skcpd._typing import FloatArray
from skcpd._utils.warning import warn_user

PENALTY_COLUMN = "penalty"
_FEWEST_ROWS = 10
_TURNING_SHARE = 0.25  # noise turns at two rows in three, and a random walk at one in two


def notice_penalty_column(values: FloatArray, names: tuple[Any, ...] | None, refuse: bool) -> None:
    """Speak up if it is taken for data, but looks like a penalty."""
    advice = 'Set penalty="precomputed" to use it as the penalty'
    if names is not None and isinstance(names[-1], str):
        if names[-1] == PENALTY_COLUMN:
            raise ValueError(f"The last column of X is named 'penalty'. {advice}, or rename it.")
    elif len(values) > 2 and values[0, -1] > 1 and (values[:, -1] == values[0, -1]).all():
        message = f"The last column of X is constant, as a penalty transformer makes it. {advice}."
        if refuse:
            raise ValueError(f"{message} Otherwise pass only one column.")
        warn_user(f"{message} If it is a measurement, ignore this warning.")


def doubt_penalty_column(column: FloatArray, names: tuple[Any, ...] | None) -> None:
    """Warn if it is taken for the penalty, but looks scaled or like a measurement."""
    finite = column[np.isfinite(column)]
    if len(finite) < _FEWEST_ROWS:
        return
    name = names[-1] if names is not None and isinstance(names[-1], str) else None
    is_named = name is not None and "pen" in name.lower()
    signs = np.sign(np.diff(finite))
    if any(np.allclose(finite, value, rtol=0, atol=1e-6) for value in (0, 1)):
        warn_user(
            f"The penalty column is {abs(finite[0]):.0f} throughout, as a scaler leaves it, so "
            "almost every row will be a change. Put the penalty step right before the detector."
        )
    elif not is_named and np.mean(signs[1:] * signs[:-1] < 0) > _TURNING_SHARE:
        warn_user(
            f'penalty="precomputed" takes the last column{f" ({name!r})" if name else ""} as the '
            "penalty, but it varies like a measurement. Put a penalty step right before the "
            "detector, or name the column 'penalty' if it is one."
        )
