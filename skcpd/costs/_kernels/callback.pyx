"""The bridge to costs written in Python."""

from libc.math cimport INFINITY, isfinite

from skcpd._native.scanner cimport CostKernel, Summary, next_row

cdef enum:
    EFFORT_PER_CALL = 10_000  # nanoseconds for a few NumPy operations


cdef class PythonKernel(CostKernel):
    """Calls `evaluate(rows)` for each cost."""

    cdef object evaluate, values

    def __init__(self, evaluate, values, Py_ssize_t shortest, bint superadditive):
        self.evaluate, self.values, self.n_rows = evaluate, values, len(values)
        self.shortest, self.superadditive, self.effort = shortest, superadditive, EFFORT_PER_CALL

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(count):
            next_row(segment, backward)
            if cost == NULL:
                continue
            cost[k] = INFINITY
            if segment.stop - segment.start >= min(self.shortest, self.n_rows):
                with gil:
                    cost[k] = self.evaluate(self.values[segment.start:segment.stop])
                    if not isfinite(cost[k]):
                        raise ValueError(
                            f"The cost of the observed rows {segment.start} to {segment.stop} is "
                            f"{cost[k]}. A cost must be finite: add a floor, or raise min_length.")
        return 0
