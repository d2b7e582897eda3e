# Kernels index without bounds checks, so each one checks the shapes of its arguments on entry.
from libc.stdint cimport int64_t


cdef inline int require(bint holds, const char* requirement) except -1:
    if not holds:
        raise ValueError(f"The shapes do not agree: {requirement.decode()}.")
    return 0


cdef inline int check_size(const char* name, Py_ssize_t size, Py_ssize_t expected) except -1:
    if size != expected:
        raise ValueError(
            f"The shapes do not agree: {name.decode()} has the size {size}, not {expected}.")
    return 0


cdef inline int check_per_row(const char* name, Py_ssize_t size, Py_ssize_t n_rows) except -1:
    """Check an array that has one entry for all rows, or one for each."""
    return check_size(name, size, 1 if size == 1 else n_rows)


cdef inline int check_interval(Py_ssize_t start, Py_ssize_t stop, Py_ssize_t n_rows) except -1:
    if not 0 <= start <= stop <= n_rows:
        raise ValueError(
            f"The shapes do not agree: rows {start} to {stop} are not among {n_rows} rows.")
    return 0


cdef inline int check_intervals(const int64_t[::1] starts, const int64_t[::1] stops,
                                Py_ssize_t n_rows) except -1:
    cdef Py_ssize_t k
    check_size("stops", stops.shape[0], starts.shape[0])
    for k in range(starts.shape[0]):
        check_interval(starts[k], stops[k], n_rows)
    return 0


cdef inline int check_bounds(const int64_t[::1] bounds, Py_ssize_t n_segments,
                             Py_ssize_t n_rows) except -1:
    """Check that `bounds` delimits that many consecutive segments within the rows."""
    cdef Py_ssize_t k
    check_size("bounds", bounds.shape[0], max(n_segments, 0) + 1)
    for k in range(n_segments):
        check_interval(bounds[k], bounds[k + 1], n_rows)
    return 0
