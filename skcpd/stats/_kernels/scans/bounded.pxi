# Squared distances from the median, each capped.

cdef class BoundedScan(RankScan):
    """Rows leave a sorted linked list one by one, which moves its median by at most one link."""

    cdef double threshold
    cdef double[::1] value  # sorted, between two infinite ends
    cdef int64_t[::1] lower, higher

    def __init__(self, x, double threshold):
        super().__init__(x)
        self.threshold, self.value = threshold, np.empty(len(x) + 2)
        self.lower, self.higher = np.empty((2, len(x) + 2), dtype=np.int64)

    cdef int score(self, Py_ssize_t start, Py_ssize_t n, double* scores) except -1 nogil:
        cdef const int64_t* rows = self.sort(start, n)
        cdef Py_ssize_t i
        self.value[0], self.value[n + 1] = -INFINITY, INFINITY
        for i in range(n):
            self.value[i + 1], scores[rows[i] - start] = self.x[rows[i]], i + 1
        return 0

    cdef int walk(self, const double* scores, Py_ssize_t n, double* gain) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(n - 1):
            gain[k] = 0
        self.add_savings(scores, gain, n, 1, 0)
        return self.add_savings(scores + n - 1, gain + n - 2, n, -1, 1)

    cdef int add_savings(self, const double* node, double* gain, Py_ssize_t n, Py_ssize_t step,
                         bint with_whole) except -1 nogil:
        """Remove node[0], node[step], ... and take the cost of what is left from each gain."""
        cdef double* value = &self.value[0]
        cdef int64_t* lower = &self.lower[0]
        cdef int64_t* higher = &self.higher[0]
        # The nodes strictly between `left` and `right` are within reach of the median.
        cdef Py_ssize_t middle = (n + 1) // 2, left = 0, right = 0, count, i, r
        cdef double reach = self.threshold, anchor = INFINITY, median, cost, whole = 0, d
        cdef double inside = 0, total = 0, squares = 0, before
        cdef Pulse pulse = Pulse(0, NULL)
        for i in range(n + 2):
            lower[i], higher[i] = i - 1, i + 1
        for count in range(n, 0, -1):
            median = value[middle] if count % 2 else (value[middle] + value[higher[middle]]) / 2
            if fabs(median - anchor) > reach / 2:
                anchor, left, right = median, middle, higher[middle]
                inside = total = squares = 0
            before = inside
            while value[right] - median <= reach:
                d, right = value[right] - anchor, higher[right]
                inside, total, squares = inside + 1, total + d, squares + d * d
            while median - value[left] <= reach:
                d, left = value[left] - anchor, lower[left]
                inside, total, squares = inside + 1, total + d, squares + d * d
            tick(&pulse, 50 + 5 * <Py_ssize_t>(inside - before), 0)
            while inside and median - value[higher[left]] > reach:
                left = higher[left]
                d = value[left] - anchor
                inside, total, squares = inside - 1, total - d, squares - d * d
            while inside and value[lower[right]] - median > reach:
                right = lower[right]
                d = value[right] - anchor
                inside, total, squares = inside - 1, total - d, squares - d * d
            d = median - anchor
            cost = squares - d * (2 * total - inside * d) + (count - inside) * reach * reach
            if count == n:
                whole = cost if with_whole else 0
            else:
                gain[(n - count - 1) * step] += whole - cost

            r = <Py_ssize_t>node[(n - count) * step]
            if left < r < right:
                d = value[r] - anchor
                inside, total, squares = inside - 1, total - d, squares - d * d
            left = lower[r] if r == left else left
            right = higher[r] if r == right else right
            if count % 2 and r >= middle:
                middle = lower[middle]
            elif count % 2 == 0 and r <= middle:
                middle = higher[middle]
            higher[lower[r]], lower[higher[r]] = higher[r], lower[r]
        return 0
