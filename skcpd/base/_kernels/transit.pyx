"""The rows of a column that lie at no level: spikes, and the middle of a step that takes time.

Such a row is far from the rows a span h before and after it. "Far" is a multiple of the robust
standard deviation of all differences over that span, so a wandering level has no such rows. At a
span of 1 the two differences may have either sign. At longer spans they must agree, or a brief
excursion would count too.
"""

from libc.math cimport INFINITY, M_SQRT2, fabs
from libc.stdint cimport int64_t, uint8_t

from skcpd._native.select cimport median_of
from skcpd._native.shapes cimport check_size, require
from skcpd._native.simd cimport LANES, lanes_less, load, splat, vabs, vec, vmin

import numpy as np

cdef enum:
    SAMPLE = 2048  # differences, whose median is then within about 3%
    FEWEST_SPANS = 16  # a series of fewer does not show what is usual over a span above 1

cdef double NORMAL_QUARTILE = 0.6744897501960817


cdef double usual_difference(const double[::1] x, const double[:] row_scale, Py_ssize_t span,
                             double* work) noexcept nogil:
    cdef Py_ssize_t stride = (x.shape[0] - span - 1) // SAMPLE + 1, count = 0, t = span
    while t < x.shape[0]:
        # Halved, so that the difference cannot overflow.
        work[count] = fabs(x[t] / 2 - x[t - span] / 2)
        if row_scale is not None:
            work[count] /= row_scale[t]
        count += work[count] == work[count]
        t += stride
    return 2 * median_of(work, count) / NORMAL_QUARTILE if count else INFINITY


cdef inline bint any_may_be_far(const double* x, Py_ssize_t span, double far) noexcept nogil:
    """Screen a vector of rows, nearly all of which are near."""
    cdef vec here = load(x)
    return lanes_less(splat(far), vmin(vabs(here - load(x - span)), vabs(load(x + span) - here)))


def rows_in_transit(const double[::1] x, const double[:] row_scale, double scale,
                    const int64_t[::1] spans, double distance):
    """Mark the rows. No difference counts as less usual than those of white noise of that scale.

    `row_scale` multiplies the distance, unless it is None. NaN is near everything.
    """
    cdef Py_ssize_t n = x.shape[0], i, t, span
    cdef bint is_weighted = row_scale is not None
    if is_weighted:
        check_size("row_scale", row_scale.shape[0], n)
    for i in range(spans.shape[0]):
        require(spans[i] > 0, "a span holds a row")
    cdef uint8_t[::1] marks = np.zeros(n, np.uint8)
    cdef double[SAMPLE + 1] work
    cdef double far, before, after
    with nogil:
        for i in range(spans.shape[0]):
            span = t = spans[i]
            if n <= 2 * span or span > 1 and n < FEWEST_SPANS * span:
                continue
            far = distance * max(usual_difference(x, row_scale, span, work), M_SQRT2 * scale)
            while t < n - span:
                if not (is_weighted or t + LANES > n - span or any_may_be_far(&x[t], span, far)):
                    t += LANES
                    continue
                before, after = x[t] - x[t - span], x[t + span] - x[t]
                if (fabs(before) > (far * row_scale[t] if is_weighted else far)
                        and fabs(after) > (far * row_scale[t + span] if is_weighted else far)):
                    marks[t] |= span == 1 or (before > 0) == (after > 0)
                t += 1
    return marks.base
