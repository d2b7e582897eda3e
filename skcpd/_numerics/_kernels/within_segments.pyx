"""The slope and the spread of the residuals within each segment, without outliers."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from skcpd._native.select cimport middle_of, select

import numpy as np

cdef double OUTLIER_MEDIANS = 6  # 4 standard deviations of normal noise
cdef double UPPER_SHARE = 0.9  # where most residuals are 0, this quantile stands in for the median


def clipped_rises(const double[:] x, const double[:] levels, const int64_t[::1] bounds,
                  double scale, double reach, const double[:] row_scale=None):
    """How much a line through each segment's clipped residuals rises over it, in scales.

    For n residuals r_t that is 12 sum (t - mean t) r_t / n^2, up to terms of order 1 / n^2.
    """
    cdef double[::1] rises = np.empty(levels.shape[0])
    cdef double middle, length, total, unit = 1 / scale, r
    cdef bint is_weighted = row_scale is not None
    cdef Py_ssize_t k, t
    with nogil:
        for k in range(levels.shape[0]):
            length, total = bounds[k + 1] - bounds[k], 0
            middle = bounds[k] + (length - 1) / 2
            for t in range(bounds[k], bounds[k + 1]):
                r = (x[t] - levels[k]) * (unit / row_scale[t] if is_weighted else unit)
                total += (t - middle) * min(max(r, -reach), reach)
            rises[k] = 12 * total / (length * length)
    return rises.base


def spreads(const double[::1] x, const double[:] centres, const int64_t[::1] bounds):
    """The root mean square of each segment's distances from its centre, but for outliers."""
    cdef double[::1] found = np.zeros(centres.shape[0])
    cdef double[::1] work = np.empty(x.shape[0])  # only the longest segment's share is touched
    cdef double limit, total, count, r
    cdef Py_ssize_t k, t, n
    with nogil:
        for k in range(centres.shape[0]):
            n = bounds[k + 1] - bounds[k]
            limit = middle_of(&x[bounds[k]], n, centres[k], True, &work[0]).upper
            if limit == 0:
                for t in range(n):
                    work[t] = fabs(x[bounds[k] + t] - centres[k])
                limit = select(&work[0], n, <Py_ssize_t>(UPPER_SHARE * (n - 1)))
            if limit == 0:
                continue
            total = count = 0
            for t in range(bounds[k], bounds[k + 1]):
                r = fabs(x[t] - centres[k]) / limit
                total += r * r if r <= OUTLIER_MEDIANS else 0
                count += r <= OUTLIER_MEDIANS
            found[k] = limit * sqrt(total / count)
    return found.base
