"""A cost or a statistic summed over columns, each of which has a scanner of its own.

Column j's scanner knows only the rows where that column has a value. With c_j(t) their number
before row t, the segment [a, b) is [c_j(a), c_j(b)) to it. An empty segment costs nothing, and a
split with no value on one side gains nothing.
"""

cimport cython
from cpython.object cimport PyObject
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from skcpd._native.constants cimport PAD
from skcpd._native.scanner cimport CostKernel, SplitScanner, Summary
from skcpd._native.shapes cimport check_size, require
from skcpd._native.support cimport resize

import numpy as np

cdef enum:
    CHUNK = 256  # rows whose costs stay in the fastest cache

# The state of a segment is one of these per column.
cdef struct Part:
    Summary summary
    double cost


@cython.no_gc_clear
cdef class Columns:
    """`is_observed` has a row for each row of the series, and a column for each scanner."""

    cdef list owned
    cdef PyObject** scanners
    cdef int64_t[:, ::1] counts
    cdef Py_ssize_t size, effort

    def __init__(self, scanners, is_observed):
        check_size("scanners", len(scanners), is_observed.shape[1])
        for scanner, n_values in zip(scanners, is_observed.sum(axis=0)):
            require(n_values <= (<SplitScanner?>scanner).n_rows, "a scanner holds its column")
        self.owned, self.size = list(scanners), len(scanners)
        self.scanners = <PyObject**>resize(NULL, self.size, sizeof(PyObject*))
        self.counts = np.zeros((self.size, len(is_observed) + 1), dtype=np.int64)
        np.cumsum(is_observed.T, axis=1, out=self.counts.base[:, 1:])
        for j, scanner in enumerate(self.owned):
            self.scanners[j] = <PyObject*>scanner
            self.effort += (<SplitScanner?>scanner).effort

    def __dealloc__(self):
        free(self.scanners)


cdef class ColumnSumScanner(SplitScanner):
    """The sum of the columns' gains."""

    cdef Columns columns
    cdef double[::1] column_gain

    def __init__(self, scanners, is_observed):
        self.columns = Columns(scanners, is_observed)
        self.n_rows, self.effort = len(is_observed), self.columns.effort
        self.shortest = max([scanner.shortest for scanner in scanners])
        self.column_gain = np.empty(self.n_rows + PAD)

    cdef int scan(self, Py_ssize_t start, Py_ssize_t stop, double* gain,
                  double* work) except -1 nogil:
        cdef Py_ssize_t j, k
        cdef const double* of_column
        memset(gain, 0, (stop - start) * sizeof(double))
        for j in range(self.columns.size):
            of_column = self.scan_column(j, start, stop, work)
            for k in range(stop - start - 1):
                gain[k] += of_column[k]
        return 0

    cdef const double* scan_column(self, Py_ssize_t j, Py_ssize_t start, Py_ssize_t stop,
                                   double* work) except NULL nogil:
        """The gains of one column at every split, in a buffer or in `work`."""
        cdef const int64_t* count = &self.columns.counts[j, 0]
        cdef Py_ssize_t first = count[start], last = count[stop], t
        cdef double* own = &self.column_gain[0]
        if last - first > 1:
            (<SplitScanner>self.columns.scanners[j]).scan(first, last, own, work)
        if last - first == stop - start:
            return own
        for t in range(start + 1, stop):
            work[t - start - 1] = own[count[t] - first - 1] if first < count[t] < last else 0
        return work


cdef class ThresholdedSumScanner(ColumnSumScanner):
    """The largest, over levels l, of offsets[l] plus the sum of gain - means[l] in the columns
    whose gain exceeds thresholds[l]. Level 0 is the plain sum; level 1 has the lowest."""

    cdef const double[::1] thresholds, means, offsets
    cdef double[:, ::1] totals

    def __init__(self, scanners, is_observed, thresholds, means, offsets):
        check_size("thresholds", len(thresholds), len(offsets))
        check_size("means", len(means), len(offsets))
        super().__init__(scanners, is_observed)
        self.thresholds, self.means, self.offsets = thresholds, means, offsets
        self.totals = np.empty((len(offsets), self.n_rows))

    cdef int scan(self, Py_ssize_t start, Py_ssize_t stop, double* gain,
                  double* work) except -1 nogil:
        cdef Py_ssize_t n_levels = self.offsets.shape[0], n_splits = stop - start - 1, level, j, k
        cdef const double* of_column
        cdef double* plain = &self.totals[0, 0]
        cdef double lowest = self.thresholds[1] if n_levels > 1 else INFINITY
        for level in range(n_levels):
            memset(&self.totals[level, 0], 0, n_splits * sizeof(double))
        for j in range(self.columns.size):
            of_column = self.scan_column(j, start, stop, work)
            for k in range(n_splits):
                plain[k] += of_column[k]
                if of_column[k] > lowest:
                    for level in range(1, n_levels):
                        if of_column[k] > self.thresholds[level]:
                            self.totals[level, k] += of_column[k] - self.means[level]
        for k in range(n_splits):
            gain[k] = -INFINITY
            for level in range(n_levels):
                gain[k] = max(gain[k], self.totals[level, k] + self.offsets[level])
        return 0


cdef class ColumnSumKernel(CostKernel):
    """The sum of the columns' costs. Each kernel must be able to measure a single row."""

    cdef Columns columns
    cdef Py_ssize_t n_columns

    def __init__(self, kernels, is_observed):
        self.columns, self.n_columns = Columns(kernels, is_observed), len(kernels)
        self.n_rows, self.effort = len(is_observed), 2 * self.columns.effort
        self.superadditive = all([(<CostKernel?>kernel).superadditive for kernel in kernels])

    def __dealloc__(self):
        ColumnSumKernel.release(self, &self.scratch)

    cdef void release(self, Summary* segment) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n_columns if segment.state != NULL else 0):
            free((<Part*>segment.state)[j].summary.state)
        free(segment.state)
        segment.state = NULL

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        cdef double costs[1 + CHUNK + PAD]  # of one column, after 0, 1, ... more values
        cdef Py_ssize_t step = -1 if backward else 1, j, k, size, edge, added
        cdef const int64_t* counts
        cdef Part* part
        if segment.state == NULL:
            segment.state = <double*>resize(NULL, self.n_columns, sizeof(Part))
            memset(segment.state, 0, self.n_columns * sizeof(Part))
        while count > 0:
            size = min(count, <Py_ssize_t>CHUNK)
            edge = segment.start if backward else segment.stop
            if cost != NULL:
                memset(cost, 0, size * sizeof(double))
            for j in range(self.n_columns):
                part, counts = <Part*>segment.state + j, &self.columns.counts[j, edge]
                if segment.start == segment.stop:
                    part.summary.start = part.summary.stop = counts[0]
                    part.cost = 0
                costs[0], added = part.cost, step * (counts[step * size] - counts[0])
                if added:
                    (<CostKernel>self.columns.scanners[j]).grow(
                        &part.summary, added, backward, costs + 1)
                part.cost = costs[added]
                if cost != NULL:
                    for k in range(size):
                        cost[k] += costs[step * (counts[step * (k + 1)] - counts[0])]
            segment.start -= size if backward else 0
            segment.stop += 0 if backward else size
            count -= size
            if cost != NULL:
                cost += size
        return 0
