"""A cycle's harmonics and the level under it, by regression and by loops."""

import numpy as np


def paying_harmonics(bins, x, n_bins, charge):
    """The orders whose sine and cosine lower the squared error by more than their charge."""
    orders = []
    for order in range(1, (n_bins + 1) // 2):
        angles = 2 * np.pi * order * bins / n_bins
        design = np.column_stack([np.ones(len(x)), np.sin(angles), np.cos(angles)])
        errors = x - design @ np.linalg.lstsq(design, x, rcond=None)[0]
        if len(x) * x.var() - errors @ errors > 2 * charge + np.log(order):
            orders.append(order)
    return orders


def moving_average(x, rows, window):
    """The mean of the rows in a centred window, which stays inside the series."""
    span = rows[-1] + 1
    starts = [min(max(row - window // 2, 0), span - window) for row in rows]
    return np.array([x[(rows >= start) & (rows < start + window)].mean() for start in starts])
