"""The nearest neighbours of each window of a series, by correlation.

Two windows are as similar as the sum over the columns of their Pearson correlations. Along a
diagonal of the matrix of pairs, each covariance follows from the one before it in two products
(Zimmerman et al., 2019). Diagonals are independent, so a band of them advances as vectors, and
each pair is offered to both of its windows. Time is quadratic and memory linear.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from skcpd._native.shapes cimport require
from skcpd._native.simd cimport (
    LANES, lanes_less, load, lowest_bit, splat, store, vec, vmin,
)
from skcpd._native.support cimport Pulse, start_pulse, tick

cdef enum:
    BAND = 128  # diagonals; the same on every instruction set, so that all round alike
    # Rounding errors add up along a diagonal, so it starts anew after this many windows' lengths.
    LENGTHS_BETWEEN_RESTARTS = 256

# It also starts anew where the norm has fallen so far, since a spike leaves errors of its own size.
cdef double LARGEST_FALL = 1e4


cdef struct Lists:
    # For each window, its neighbours from the nearest on, and the similarity of the last.
    Py_ssize_t n_neighbours
    int64_t* index
    double* similarity
    double* least


cdef inline void offer(
    Lists* lists, Py_ssize_t window, Py_ssize_t other, double similarity
) noexcept nogil:
    cdef Py_ssize_t last = lists.n_neighbours - 1, rank = last
    cdef int64_t* index = lists.index + window * lists.n_neighbours
    cdef double* known = lists.similarity + window * lists.n_neighbours
    if similarity <= known[last]:
        return
    while rank and similarity > known[rank - 1]:
        index[rank], known[rank] = index[rank - 1], known[rank - 1]
        rank -= 1
    index[rank], known[rank] = other, similarity
    lists.least[window] = known[last]


cdef class Windows:
    """All windows of a series, given with time along its rows. Threads may share it."""

    cdef readonly Py_ssize_t n_windows
    cdef Py_ssize_t length, n_columns
    # Each row is padded, as a band reads beyond the last window.
    cdef double[:, ::1] values, means, inverse_norms
    cdef double[:, ::1] half_differences, deviations  # of the value that enters and that leaves
    cdef int64_t[::1] next_restart

    def __init__(self, const double[:, :] columns, Py_ssize_t length):
        require(0 < length <= columns.shape[1], "the columns hold a window")
        self.length, self.n_columns = length, columns.shape[0]
        self.n_windows = columns.shape[1] - length + 1
        self.values = np.ascontiguousarray(np.pad(columns, [(0, 0), (0, BAND)]))
        self.means, self.inverse_norms, self.half_differences, self.deviations = np.zeros(
            (4, self.n_columns, self.n_windows + BAND)
        )
        self.next_restart = np.full(self.n_windows + BAND, self.n_windows + BAND, np.int64)
        cdef Pulse pulse = start_pulse(None)
        cdef Py_ssize_t column, i
        with nogil:
            for column in range(self.n_columns):
                self.describe(column, &pulse)
            for i in reversed(range(self.n_windows)):
                self.next_restart[i] = min(self.next_restart[i], self.next_restart[i + 1])

    cdef int describe(self, Py_ssize_t column, Pulse* pulse) except -1 nogil:
        cdef double* x = &self.values[column, 0]
        cdef double* means = &self.means[column, 0]
        cdef Py_ssize_t length = self.length, part, i, t
        cdef double norm, largest = 0
        cdef vec total, mean, deviation
        for part in range((self.n_windows + LANES - 1) // LANES):
            i, total = part * LANES, splat(0)
            for t in range(length):
                total = total + load(x + i + t)
            mean, total = total / splat(length), splat(0)
            for t in range(length):
                deviation = load(x + i + t) - mean
                total = total + deviation * deviation
            store(means + i, mean)
            store(&self.inverse_norms[column, i], total)
            tick(pulse, 2 * length, 0)
        for i in range(self.n_windows):
            norm = sqrt(self.inverse_norms[column, i])
            self.inverse_norms[column, i] = 1 / norm if norm > 0 else 0
            if norm * LARGEST_FALL < largest:
                self.next_restart[i], largest = i, 0
            largest = max(largest, norm)
            if i:
                self.half_differences[column, i] = (x[i + length - 1] - x[i - 1]) / 2
                self.deviations[column, i] = (
                    (x[i + length - 1] - means[i]) + (x[i - 1] - means[i - 1])
                )
        return 0

    def search(
        self, Py_ssize_t least_lag, Py_ssize_t n_neighbours, Py_ssize_t part=0, Py_ssize_t n_parts=1
    ):
        """The neighbours of each window, from the nearest on, and their similarities.

        Only every `n_parts`-th band is searched. A neighbour that is lacking is -1.
        """
        cdef Py_ssize_t n = self.n_windows, lag = least_lag + part * BAND
        cdef int64_t[:, ::1] index = np.full((n, n_neighbours), -1, np.int64)
        cdef double[:, ::1] similarity = np.full((n, n_neighbours), -INFINITY)
        cdef double[::1] least = np.full(n + BAND, -INFINITY)
        cdef double[:, ::1] covariances = np.empty((self.n_columns, BAND))
        cdef Lists lists = Lists(n_neighbours, &index[0, 0], &similarity[0, 0], &least[0])
        cdef Pulse pulse = start_pulse(None)
        with nogil:
            while lag < n:
                self.scan(lag, &covariances[0, 0], &lists, &pulse)
                lag += n_parts * BAND
        return np.asarray(index), np.asarray(similarity)

    cdef void restart(self, Py_ssize_t i, Py_ssize_t j, double* covariances) noexcept nogil:
        """The covariances of window i with the band of windows from j on, from the values."""
        cdef Py_ssize_t column, part, lane, t
        cdef double* x
        cdef vec total, means
        for column in range(self.n_columns):
            x = &self.values[column, 0]
            for part in range(BAND // LANES):
                lane = part * LANES
                total, means = splat(0), load(&self.means[column, j + lane])
                for t in range(self.length):
                    total = total + splat(x[i + t] - self.means[column, i]) * (
                        load(x + j + lane + t) - means
                    )
                store(covariances + column * BAND + lane, total)

    cdef int scan(
        self, Py_ssize_t lag, double* covariances, Lists* lists, Pulse* pulse
    ) except -1 nogil:
        """Offer the pairs of the band of diagonals from `lag` on."""
        cdef Py_ssize_t n = self.n_windows, i, j, column, part, lane, restart = 0
        cdef double similarities[BAND]
        cdef unsigned closer[BAND]
        cdef bint is_fresh, is_any_closer = False
        for i in range(n - lag):
            j, is_fresh = i + lag, i == restart
            if is_fresh:
                self.restart(i, j, covariances)
                restart = min(
                    i + LENGTHS_BETWEEN_RESTARTS * self.length,
                    self.next_restart[i + 1],
                    max(self.next_restart[j + 1] - lag - (BAND - 1), i + 1),
                )
                tick(pulse, self.n_columns * BAND * (self.length + min(restart, n) - i), 0)
            for column in range(self.n_columns):
                is_any_closer = advance(
                    &self.half_differences[column, i],
                    &self.deviations[column, i],
                    &self.inverse_norms[column, i],
                    lists.least + i,
                    lag,
                    not is_fresh,
                    column > 0,
                    covariances + column * BAND,
                    similarities,
                    closer,
                )
            if is_any_closer:
                for part in range(BAND // LANES):
                    while closer[part]:
                        lane = part * LANES + lowest_bit(closer[part])
                        closer[part] &= closer[part] - 1
                        if j + lane < n:
                            offer(lists, i, j + lane, similarities[lane])
                            offer(lists, j + lane, i, similarities[lane])
        return 0


cdef inline bint advance(
    const double* half_differences,
    const double* deviations,
    const double* inverse_norms,
    const double* least,
    Py_ssize_t lag,
    bint moves,
    bint adds,
    double* covariances,
    double* similarities,
    unsigned* closer,
) noexcept nogil:
    """Move one column's band to the window that the first four arrays start at.

    `closer` gets a bit for each pair that beats a known neighbour. Returns whether any does.
    """
    cdef vec half_difference = splat(half_differences[0] if moves else 0)
    cdef vec deviation = splat(deviations[0] if moves else 0)
    cdef vec inverse_norm = splat(inverse_norms[0]), own_least = splat(least[0])
    cdef vec covariance, similarity
    cdef Py_ssize_t part, lane, j
    cdef unsigned any_closer = 0
    for part in range(BAND // LANES):
        lane = part * LANES
        j = lag + lane
        covariance = load(covariances + lane) + (
            half_difference * load(deviations + j) + deviation * load(half_differences + j)
        )
        similarity = covariance * (inverse_norm * load(inverse_norms + j))
        if adds:
            similarity = similarity + load(similarities + lane)
        store(covariances + lane, covariance)
        store(similarities + lane, similarity)
        closer[part] = lanes_less(vmin(own_least, load(least + j)), similarity)
        any_closer |= closer[part]
    return any_closer != 0
