"""The slope and the spread of the residuals within each segment, without outliers."""

from libc.float cimport DBL_MIN
from libc.math cimport NAN, fabs, isnan, sqrt
from libc.stdint cimport int64_t

from skcpd._native.constants cimport TIE
from skcpd._native.select cimport select
from skcpd._native.shapes cimport check_bounds, check_size

import numpy as np

cdef enum:
    SAMPLE = 64  # to twice as many evenly spaced rows give the median that tells outliers

cdef double OUTLIER_MEDIANS = 6  # 4 standard deviations of normal noise
cdef double UPPER_SHARE = 0.9  # where most residuals are 0, this quantile stands in for the median


def clipped_rises(const double[:] x, const double[:] levels, const int64_t[::1] bounds,
                  double scale, double reach, const double[:] row_scale=None):
    """How much a line through each segment's clipped residuals rises over it, in scales.

    For n residuals r_t that is 12 sum (t - mean t) r_t / n^2, up to terms of order 1 / n^2.
    """
    check_bounds(bounds, levels.shape[0], x.shape[0])
    if row_scale is not None:
        check_size("row_scale", row_scale.shape[0], x.shape[0])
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


def spreads(const double[:, :] values, const double[:, :] centres, const int64_t[::1] bounds):
    """The root mean square distance from the centre, per segment and column, without outliers.

    Missing values are skipped. It is NaN where there is no other.
    """
    check_bounds(bounds, centres.shape[0], values.shape[0])
    check_size("a row of centres", centres.shape[1], values.shape[1])
    cdef double[:, ::1] found = np.zeros((centres.shape[0], centres.shape[1]))
    cdef double sample[2 * SAMPLE]
    cdef double typical, upper, unit, total, count, r
    cdef Py_ssize_t j, k, t, size, stride
    with nogil:
        for j in range(centres.shape[1]):
            for k in range(centres.shape[0]):
                size, stride = 0, max((bounds[k + 1] - bounds[k]) // SAMPLE, 1)
                t = bounds[k]
                while t < bounds[k + 1]:
                    if isnan(values[t, j]):
                        t += 1
                    else:
                        sample[size], size = fabs(values[t, j] - centres[k, j]), size + 1
                        t += stride
                if not size:
                    found[k, j] = NAN
                    continue
                typical = select(sample, size, size // 2)
                # Among ties, the rounding of the centre must not decide what is an outlier.
                upper = select(sample, size, <Py_ssize_t>(UPPER_SHARE * (size - 1)))
                typical = (typical if typical > TIE * upper else upper) * (1 + TIE)
                if typical < DBL_MIN:
                    continue
                unit, total, count = 1 / typical, 0, 0
                for t in range(bounds[k], bounds[k + 1]):
                    r = fabs(values[t, j] - centres[k, j]) * unit
                    total += r * r if r <= OUTLIER_MEDIANS else 0
                    count += r <= OUTLIER_MEDIANS
                found[k, j] = typical * sqrt(total / count)
    return found.base
