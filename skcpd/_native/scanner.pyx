"""Base classes of compiled costs and statistics.

A scanner gives the gain of each split t of an interval [a, b). For a cost C it is

    gain(t) = C(a, b) - C(a, t) - C(t, b).

A cost only has to extend a segment row by row, at either end (`grow`). One sweep forwards from a
and one backwards from b then give every gain.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memset

from skcpd._native.constants cimport PAD
from skcpd._native.shapes cimport check_interval, check_intervals, check_per_row, require
from skcpd._native.support cimport Pulse, resize, start_pulse, tick

import numpy as np

cdef enum:
    N_MAXIMA = 4  # running maxima kept side by side, as each must wait for its last value


cdef class SplitScanner:
    """Measures the evidence for a change at each split of an interval.

    It holds work space, so each search makes its own.
    """

    def __dealloc__(self):
        free(self.buffer)

    cdef int scan(self, Py_ssize_t start, Py_ssize_t stop, double* gain,
                  double* work) except -1 nogil:
        with gil:
            raise NotImplementedError

    def gains(self, Py_ssize_t start, Py_ssize_t stop):
        """The evidence for a change at start + 1, ..., stop - 1."""
        check_interval(start, stop, self.n_rows)
        cdef double[:, ::1] buffers = np.empty((2, stop - start + PAD))
        with nogil:
            self.scan(start, stop, &buffers[0, 0], &buffers[1, 0])
        return buffers.base[0, :stop - start - 1]

    def report_long_scans(self, progress):
        """If one scan takes quadratic time, call this with the share of the series it has taken."""

    cdef double* work_space(self, Py_ssize_t length) except NULL nogil:
        if self.buffer_length < length + PAD:
            self.buffer = <double*>resize(self.buffer, 2 * (length + PAD), sizeof(double))
            self.buffer_length = length + PAD
        return self.buffer

    cdef Py_ssize_t find_split(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t min_length,
                               const double* penalty, double* best_gain) except -1 nogil:
        cdef Py_ssize_t length = stop - start, count = length - 2 * min_length + 1, k = 0, i
        cdef double tops[N_MAXIMA]
        best_gain[0] = -INFINITY
        if count < 1:
            return start
        cdef double* gain = self.work_space(length)
        cdef double* net = gain + min_length - 1
        self.scan(start, stop, gain, gain + length + PAD)
        if penalty != NULL:
            net = gain + length + PAD
            for i in range(count):
                net[i] = gain[min_length - 1 + i] - penalty[start + min_length + i]
        for i in range(N_MAXIMA):
            tops[i] = -INFINITY
        while k + N_MAXIMA <= count:
            for i in range(N_MAXIMA):
                tops[i] = max(tops[i], net[k + i])
            k += N_MAXIMA
        for i in range(k, count):
            tops[0] = max(tops[0], net[i])
        cdef double top = tops[0]
        for i in range(1, N_MAXIMA):
            top = max(top, tops[i])
        if top == -INFINITY:
            return start
        top, k = lowest_tied_gain(top), 0
        while not net[k] >= top:
            k += 1
        best_gain[0] = gain[min_length - 1 + k]
        return start + min_length + k

    def best_split(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t min_length,
                   const double[::1] penalty):
        """The split whose gain most exceeds its row's penalty, and that gain.

        The gain is minus infinity if no split is allowed.
        """
        check_interval(start, stop, self.n_rows)
        check_per_row("penalty", penalty.shape[0], self.n_rows)
        cdef const double* per_row = &penalty[0] if penalty.shape[0] > 1 else NULL
        cdef Py_ssize_t split
        cdef double gain
        with nogil:
            split = self.find_split(start, stop, min_length, per_row, &gain)
        return split, gain

    def best_splits(self, const int64_t[::1] starts, const int64_t[::1] stops,
                    Py_ssize_t min_length, const double[::1] penalty, progress=None):
        """`best_split` for each of many intervals."""
        check_intervals(starts, stops, self.n_rows)
        check_per_row("penalty", penalty.shape[0], self.n_rows)
        cdef const double* per_row = &penalty[0] if penalty.shape[0] > 1 else NULL
        cdef Py_ssize_t count = starts.shape[0], i
        cdef int64_t[::1] splits = np.empty(count, dtype=np.int64)
        cdef double[::1] gains = np.empty(count)
        cdef Pulse pulse = start_pulse(progress)
        with nogil:
            for i in range(count):
                splits[i] = self.find_split(starts[i], stops[i], min_length, per_row, &gains[i])
                tick(&pulse, 2 * self.effort * (stops[i] - starts[i]), <double>i / count)
        return splits.base, gains.base

    def window_gains(self, Py_ssize_t width, progress=None):
        """The evidence for a change at rows 1, 2, ..., from `width` rows on each side."""
        require(width > 0, "a window holds a row")
        cdef double[::1] gains = np.empty(self.n_rows - 1)
        cdef double[:, ::1] buffers = np.empty((2, min(2 * width, self.n_rows) + PAD))
        cdef Py_ssize_t row, start
        cdef Pulse pulse = start_pulse(progress)
        with nogil:
            for row in range(1, self.n_rows):
                start = max(row - width, 0)
                self.scan(start, min(row + width, self.n_rows), &buffers[0, 0], &buffers[1, 0])
                gains[row - 1] = buffers[0, row - start - 1]
                tick(&pulse, 4 * self.effort * width, <double>row / self.n_rows)
        return gains.base


cdef class CostKernel(SplitScanner):
    """A cost bound to one series."""

    def __cinit__(self):
        self.shortest, self.effort, self.superadditive = 1, 3, True

    def __dealloc__(self):
        free(self.scratch.state)

    cdef int grow(self, Summary* segment, Py_ssize_t count, bint backward,
                  double* cost) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef uint64_t hopeful_starts(self, Py_ssize_t origin, Py_ssize_t count, Py_ssize_t min_length,
                                 const double* opening, const double* best) noexcept nogil:
        return ~<uint64_t>0

    cdef int reserve(self, Summary* segment, Py_ssize_t size) except -1 nogil:
        """Make room for `size` numbers of state, zeroed if the segment is empty."""
        if segment.capacity < size:
            segment.state = <double*>resize(segment.state, size + size // 2, sizeof(double))
            segment.capacity = size + size // 2
        if segment.start == segment.stop:
            memset(segment.state, 0, size * sizeof(double))
        return 0

    cdef void release(self, Summary* segment) noexcept nogil:
        free(segment.state)

    cdef int sweep(self, Py_ssize_t origin, Py_ssize_t count, bint backward,
                   double* cost) except -1 nogil:
        """The costs of the segments of 1 to `count` rows that start, or end, at `origin`."""
        self.scratch.start = self.scratch.stop = origin
        return self.grow(&self.scratch, count, backward, cost)

    cdef int measure(self, Py_ssize_t start, Py_ssize_t stop, double* cost) except -1 nogil:
        cdef double last[1 + PAD]
        self.sweep(start, stop - start - 1, False, NULL)
        self.grow(&self.scratch, 1, False, last)
        cost[0] = last[0]
        return 0

    cdef int scan(self, Py_ssize_t start, Py_ssize_t stop, double* gain,
                  double* work) except -1 nogil:
        cdef Py_ssize_t length = stop - start, k
        self.sweep(start, length, False, gain)
        self.sweep(stop, length - 1, True, work)
        cdef double whole = gain[length - 1]
        for k in range(length - 1):
            gain[k] = whole - gain[k] - work[length - 2 - k]
        return 0

    def costs(self, const int64_t[::1] starts, const int64_t[::1] stops, progress=None):
        """The cost of each segment."""
        check_intervals(starts, stops, self.n_rows)
        cdef double[::1] costs = np.empty(starts.shape[0])
        cdef Py_ssize_t i, count = starts.shape[0]
        cdef Pulse pulse = start_pulse(progress)
        with nogil:
            for i in range(count):
                self.measure(starts[i], stops[i], &costs[i])
                tick(&pulse, self.effort * (stops[i] - starts[i]), <double>i / count)
        return costs.base

    def window_costs(self, Py_ssize_t width, progress=None):
        """The cost of every run of `width` rows."""
        starts = np.arange(self.n_rows - width + 1, dtype=np.int64)
        return self.costs(starts, starts + width, progress)

    def clipped_window_costs(self, Py_ssize_t width, progress=None):
        """The cost of the rows from t - width to t that exist, for t = 1, ..., n + width - 1."""
        require(width > 0, "a window holds a row")
        cdef Py_ssize_t n = self.n_rows, short = min(width, n)
        cdef double[:, ::1] ends = np.empty((2, short + PAD))
        cdef Pulse pulse = start_pulse(None)
        with nogil:
            self.sweep(0, short, False, &ends[0, 0])
            tick(&pulse, self.effort * short, 0)
            self.sweep(n, short, True, &ends[1, 0])
        if width < n:
            middle = self.window_costs(width, progress)
        else:
            middle = np.full(width - n + 1, ends[0, n - 1])
        return np.concatenate([ends.base[0, :short - 1], middle, ends.base[1, :short - 1][::-1]])

    def window_gains(self, Py_ssize_t width, progress=None):
        cdef Py_ssize_t n = self.n_rows
        width = min(width, n)
        half = self.clipped_window_costs(width)
        whole = self.clipped_window_costs(2 * width, progress)
        return whole[width:width + n - 1] - half[:n - 1] - half[width:width + n - 1]
