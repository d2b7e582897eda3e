# All that a search knows about what it measures.

from libc.float cimport DBL_MAX
from libc.math cimport fabs
from libc.stdint cimport uint64_t

cdef extern from *:
    # Gains this close are a tie, which the earliest split wins in any units.
    const double RELATIVE_GAIN_TIE "1e-11"

# What a cost remembers of the rows start <= i < stop. The search owns it, and must `release` it.
cdef struct Summary:
    Py_ssize_t start, stop
    double* state
    Py_ssize_t capacity


cdef class SplitScanner:
    cdef readonly Py_ssize_t n_rows
    cdef readonly Py_ssize_t shortest  # the fewest rows that it can measure
    cdef readonly Py_ssize_t effort  # roughly the nanoseconds that one row takes
    cdef double* buffer
    cdef Py_ssize_t buffer_length

    cdef double* work_space(self, Py_ssize_t length) except NULL nogil
    cdef Py_ssize_t find_split(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t min_length,
                               const double* penalty, double* best_gain) except -1 nogil

    # gain[k] is the evidence for a change at start + k + 1. `work` has room for the interval too.
    cdef int scan(self, Py_ssize_t start, Py_ssize_t stop, double* gain,
                  double* work) except -1 nogil


cdef class CostKernel(SplitScanner):
    cdef readonly bint superadditive  # splitting a segment never raises the total cost
    cdef readonly bint pairwise  # adding a row takes time in proportion to the segment's length
    cdef Summary scratch

    # Add `count` rows to one end of a segment. cost[k], unless NULL, is its cost after k + 1.
    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil
    cdef int sweep(self, Py_ssize_t origin, Py_ssize_t count, bint backward,
                   double* cost) except -1 nogil
    cdef int measure(self, Py_ssize_t start, Py_ssize_t stop, double* cost) except -1 nogil
    # Return a bit mask of the starts that may improve `best`. Bit i is clear only if
    # opening[i] + cost(origin + i, origin + j) > best[j] for all i + min_length <= j <= count.
    # `count` must be under 64, and both arrays must be padded for whole vectors.
    cdef uint64_t hopeful_starts(self, Py_ssize_t origin, Py_ssize_t count, Py_ssize_t min_length,
                                 const double* opening, const double* best) noexcept nogil
    cdef int reserve(self, Summary* segment, Py_ssize_t size) except -1 nogil
    cdef void release(self, Summary* segment) noexcept nogil


cdef inline double lowest_tied_gain(double gain) noexcept nogil:
    """The lowest gain that ties with this one, which may be infinite."""
    return gain - RELATIVE_GAIN_TIE * (1 + min(fabs(gain), DBL_MAX))


cdef inline Py_ssize_t next_row(Summary* segment, bint backward) noexcept nogil:
    """Extend the segment by one row, and return that row."""
    segment.start -= backward
    segment.stop += not backward
    return segment.start if backward else segment.stop - 1
