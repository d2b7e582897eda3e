# A sort that answers Ctrl-C, which one call of qsort on millions of samples would not.

from libc.stdlib cimport qsort
from libc.string cimport memcpy

from skcpd._native.support cimport Pulse, tick

cdef enum:
    RUN = 4096  # samples for one call of qsort: well under a millisecond
    QSORT_WORK = 100  # nanoseconds for one sample of a run
    MERGE_WORK = 5  # and for one sample of a merge


cdef inline int compare_doubles(const void* a, const void* b) noexcept nogil:
    return ((<double*>a)[0] > (<double*>b)[0]) - ((<double*>a)[0] < (<double*>b)[0])


cdef inline int merge_runs(double* x, Py_ssize_t middle, Py_ssize_t stop, double* work,
                           Pulse* pulse) except -1 nogil:
    """Merge the sorted x[:middle] and x[middle:stop]."""
    cdef Py_ssize_t i = 0, j = middle
    cdef bint from_right
    memcpy(work, x, middle * sizeof(double))
    while i < middle and j < stop:
        from_right = x[j] < work[i]
        x[i + j - middle] = x[j] if from_right else work[i]
        i, j = i + 1 - from_right, j + from_right
        tick(pulse, MERGE_WORK, 0)
    memcpy(x + i + j - middle, work + i, (middle - i) * sizeof(double))
    return 0


cdef inline int sort(double* x, Py_ssize_t count, double* work, Pulse* pulse) except -1 nogil:
    """Merge sort, with `work` as long as x."""
    cdef Py_ssize_t middle = count // 2
    if count <= RUN:
        qsort(x, count, sizeof(double), compare_doubles)
        return tick(pulse, QSORT_WORK * count, 0)
    sort(x, middle, work, pulse)
    sort(x + middle, count - middle, work, pulse)
    return merge_runs(x, middle, count, work, pulse)
