# Scans of ranks within the interval.

from libc.math cimport M_PI, fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort


cdef int compare_integers(const void* a, const void* b) noexcept nogil:
    return ((<int64_t*>a)[0] > (<int64_t*>b)[0]) - ((<int64_t*>a)[0] < (<int64_t*>b)[0])


cdef class RankScan(Scan):
    """Mann and Whitney's statistic: the score is the mid-rank."""

    cdef int64_t[::1] order, place, rows
    cdef bint has_places

    def __init__(self, x):
        super().__init__(x)
        self.order = np.argsort(x).astype(np.int64, copy=False)
        self.effort = 100

    cdef const int64_t* sort(self, Py_ssize_t start, Py_ssize_t n) except NULL nogil:
        """The rows of the interval, from the smallest value to the largest."""
        cdef Py_ssize_t i
        if n == self.n_rows:
            return &self.order[0]
        if not self.has_places:
            self.has_places = True
            with gil:
                self.place, self.rows = np.empty((2, self.n_rows), dtype=np.int64)
            for i in range(self.n_rows):
                self.place[self.order[i]] = i
        for i in range(n):
            self.rows[i] = self.place[start + i]
        qsort(&self.rows[0], n, sizeof(int64_t), compare_integers)
        for i in range(n):
            self.rows[i] = self.order[self.rows[i]]
        return &self.rows[0]

    cdef double tied_score(self, Py_ssize_t below, Py_ssize_t ties, Py_ssize_t n) noexcept nogil:
        """The score of `ties` equal values that have `below` smaller ones."""
        return below + (ties - n) / 2.0

    cdef int score(self, Py_ssize_t start, Py_ssize_t n, double* scores) except -1 nogil:
        cdef const int64_t* rows = self.sort(start, n)
        cdef Py_ssize_t first = 0, stop, i
        cdef double score
        while first < n:
            stop = first + 1
            while stop < n and self.x[rows[stop]] == self.x[rows[first]]:
                stop += 1
            score = self.tied_score(first, stop - first, n)
            for i in range(first, stop):
                scores[rows[i] - start] = score
            first = stop
        return 0


cdef class MoodScan(RankScan):
    cdef double tied_score(self, Py_ssize_t below, Py_ssize_t ties, Py_ssize_t n) noexcept nogil:
        """The mean squared distance of the tied ranks from the middle one, less a constant."""
        cdef double centred = below + (ties - n) / 2.0
        return centred * centred + (<double>ties * ties - <double>n * n) / 12


cdef class AnsariBradleyScan(RankScan):
    cdef double tied_score(self, Py_ssize_t below, Py_ssize_t ties, Py_ssize_t n) noexcept nogil:
        return fabs(below + (ties - n) / 2.0)


cdef class RankVarianceScan(RankScan):
    """The variance of the ranks before the split, against its law in sampling without return."""

    def __init__(self, x):
        super().__init__(x)
        self.shortest = 2

    cdef int walk(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        cdef double second = 0, fourth = 0, total = 0, squares = 0, size = n, k, excess, variance
        cdef Py_ssize_t i
        for i in range(n):
            second += scores[i] * scores[i]
            fourth += (scores[i] * scores[i]) * (scores[i] * scores[i])
        second, fourth = second / size, fourth / size
        for i in range(n - 1):
            k, total, squares = i + 1, total + scores[i], squares + scores[i] * scores[i]
            gain[i] = 0
            if i == 0 or n < 4:
                continue
            excess = (squares - total * total / k) / (k - 1) - second * size / (size - 1)
            variance = size * (size - k) / (k * (k - 1) * (size - 1) * (size - 2) * (size - 3)) * (
                (size * k - size - k - 1) * fourth
                - ((size * size - 3) * k - 3 * (size - 1) * (size - 1))
                / (size - 1) * second * second)
            if variance > 1e-12 * fourth * (size - k) / (size * k * k):
                gain[i] = excess * excess / variance
        return 0


cdef class DistributionScan(RankScan):
    """Kolmogorov-Smirnov as 4 K^2, or Cramer-von Mises as pi^2 T.

    `gap[j]` is the number of rows before the split that are at most the j-th distinct value, less
    the number expected. Each row updates it in one vector pass.
    """

    cdef double[:, ::1] table  # per distinct value: its share, the share up to it, and `gap`
    cdef Py_ssize_t n_distinct
    cdef bint supremum

    def __init__(self, x, bint supremum):
        super().__init__(x)
        self.supremum, self.table = supremum, np.zeros((3, len(x) + PAD))

    cdef int score(self, Py_ssize_t start, Py_ssize_t n, double* scores) except -1 nogil:
        self.n_distinct = 0
        RankScan.score(self, start, n, scores)
        store(&self.table[0, self.n_distinct], splat(0))
        store(&self.table[1, self.n_distinct], splat(1))
        return 0

    cdef double tied_score(self, Py_ssize_t below, Py_ssize_t ties, Py_ssize_t n) noexcept nogil:
        self.table[0, self.n_distinct] = <double>ties / n
        self.table[1, self.n_distinct] = <double>(below + ties) / n
        self.n_distinct += 1
        return self.n_distinct - 1.5

    cdef int walk(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        cdef const double* share = &self.table[0, 0]
        cdef const double* up_to = &self.table[1, 0]
        cdef double* gaps = &self.table[2, 0]
        cdef Py_ssize_t k, j, count = self.n_distinct
        cdef vec gap, total, place
        cdef Pulse pulse = Pulse(0, NULL)
        for j from 0 <= j < count by LANES:
            store(gaps + j, splat(0))
        for k in range(n - 1):
            total, place = splat(0), lane_numbers()
            for j from 0 <= j < count by LANES:
                gap = load(gaps + j) + (where_less(splat(scores[k]), place, splat(1), splat(0))
                                        - load(up_to + j))
                store(gaps + j, gap)
                if self.supremum:
                    total = vmax(total, gap * gap)
                else:
                    total = total + load(share + j) * gap * gap
                place = place + <double>LANES
            gain[k] = 4 * max_lane(total) if self.supremum else M_PI * M_PI * sum_lanes(total)
            gain[k] *= n / ((k + 1.0) * (n - k - 1.0))
            tick(&pulse, count, 0)
        self.effort = 100 + count
        return 0
