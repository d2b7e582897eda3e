"""What a user should know of the columns before several are segmented."""

import numpy as np

from skcpd._input._series import SeriesData
from skcpd._typing import FloatArray
from skcpd._utils.warning import warn_user

_MOST_LOST_SHARE, _MOST_LOST_ROWS = 0.05, 4
# Noise rises this often in a row once in 40 million. Fewer rises must be whole units, as of years.
_FEWEST_RISES, _FEWEST_UNIT_RISES = 10, 3
_SCREENED_ROWS = 32


def refuse_empty_columns(data: SeriesData) -> None:
    """Nothing can be learned of a column without a value."""
    if data.has_missing_cells and (is_empty := np.isnan(data.values).all(axis=0)).any():
        j = int(is_empty.argmax())
        raise ValueError(
            f"Column {data.names[j] if data.names else j!r} is all missing. Leave it out."
        )


def warn_if_rows_are_lost(values: FloatArray, data: SeriesData) -> None:
    """``data`` holds the complete rows of ``values``."""
    if data.rows is None or data.n_columns == 1 or data.has_missing_cells:
        return
    is_missing = np.isnan(values[:, : data.n_columns])
    has_values = ~is_missing.all(axis=1)
    n_lost = int(has_values.sum()) - len(data)
    if n_lost > max(_MOST_LOST_SHARE * has_values.sum(), _MOST_LOST_ROWS):
        counts = is_missing[has_values].sum(axis=0)
        warn_user(
            f"{n_lost} of {data.n_samples} rows are left out, as this method needs whole rows and "
            f"they have missing values; {data.column_names[counts.argmax()]!r} lacks "
            f"{counts.max()}. Drop or fill such columns, or use PELT(), which uses every value."
        )


def warn_if_counting_up(data: SeriesData, fits_slopes: bool) -> None:
    """Warn of a column that never falls. If slopes are fitted, only if it also rises evenly."""
    sample = data.values[:: max(len(data) // _SCREENED_ROWS, 1)]
    for j in np.flatnonzero(~(sample[1:] < sample[:-1]).any(axis=0)).tolist():
        steps = np.diff(data.column(j).values[:, 0] / 2)
        rises = steps[steps != 0]
        if len(rises) < _FEWEST_UNIT_RISES or rises.min() < 0:
            continue
        is_even = np.allclose(rises, rises[0], atol=0)
        if (rises == 1 / 2).all() or (len(rises) >= _FEWEST_RISES and (is_even or not fits_slopes)):
            name = data.column_names[j]
            warn_user(
                f"Column {name!r} only counts up. If it is a time or a row number, move it to the "
                f"index with X.set_index({name!r}). If it is a running total, take its diff()."
            )
            return
