# The truncated square loss around the median: C = sum of min((x - median)^2, threshold^2).
#
# The gain of a split is C(all) - C(left) - C(right). Rows leave a sorted linked list one by one,
# which shifts its median by at most one link. The inliers, those within the threshold of the
# median, are a stretch of the list. With their number m, sum S and sum of squares Q,
#
#     C = Q - 2 median S + m median^2 + (count - m) threshold^2.
#
# Fearnhead and Rigaill (2019), Changepoint detection in the presence of outliers. Journal of the
# American Statistical Association 114(525), has this loss, with the best level for the median.

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from skcpd._native.support cimport Pulse, tick

cdef enum:
    # Nanoseconds to remove a row, and to follow one link.
    EFFORT_PER_REMOVAL = 50
    EFFORT_PER_LINK = 5

# Nodes 1 to n hold the sorted values. Nodes 0 and n + 1 hold the two infinities.
cdef struct SortedList:
    double* value
    int64_t* lower
    int64_t* higher

# Sums of x - anchor. The anchor stays near the median, so that they do not cancel.
cdef struct Inliers:
    double anchor, count, total, squares


cdef inline void add_inlier(Inliers* inliers, double x) noexcept nogil:
    x -= inliers.anchor
    inliers.count += 1
    inliers.total += x
    inliers.squares += x * x


cdef inline void remove_inlier(Inliers* inliers, double x) noexcept nogil:
    x -= inliers.anchor
    inliers.count -= 1
    inliers.total -= x
    inliers.squares -= x * x


cdef inline int subtract_costs(SortedList nodes, const double* removed, Py_ssize_t n,
                               Py_ssize_t step, double threshold, bint add_whole, double* gain,
                               Pulse* pulse) except -1 nogil:
    """Remove the nodes removed[0], removed[step], ... and take C of the rest from each gain."""
    cdef double* value = nodes.value
    cdef int64_t* lower = nodes.lower
    cdef int64_t* higher = nodes.higher
    # The inliers are the nodes strictly between `left` and `right`.
    cdef Py_ssize_t middle = (n + 1) // 2, left = 0, right = 0, count, node
    cdef Inliers inliers = Inliers(INFINITY, 0, 0, 0)
    cdef double median, cost, whole = 0, offset, count_before
    for node in range(n + 2):
        lower[node], higher[node] = node - 1, node + 1
    for count in range(n, 0, -1):
        median = value[middle] if count % 2 else (value[middle] + value[higher[middle]]) / 2
        if fabs(median - inliers.anchor) > threshold / 2:
            inliers, left, right = Inliers(median, 0, 0, 0), middle, higher[middle]
        count_before = inliers.count
        while value[right] - median <= threshold:
            add_inlier(&inliers, value[right])
            right = higher[right]
        while median - value[left] <= threshold:
            add_inlier(&inliers, value[left])
            left = lower[left]
        tick(pulse, EFFORT_PER_REMOVAL
             + EFFORT_PER_LINK * <Py_ssize_t>(inliers.count - count_before), 0)
        while inliers.count and median - value[higher[left]] > threshold:
            left = higher[left]
            remove_inlier(&inliers, value[left])
        while inliers.count and value[lower[right]] - median > threshold:
            right = lower[right]
            remove_inlier(&inliers, value[right])
        offset = median - inliers.anchor
        cost = (inliers.squares - offset * (2 * inliers.total - inliers.count * offset)
                + (count - inliers.count) * threshold * threshold)
        if count == n:
            whole = cost if add_whole else 0
        else:
            gain[(n - count - 1) * step] += whole - cost

        node = <Py_ssize_t>removed[(n - count) * step]
        if left < node < right:
            remove_inlier(&inliers, value[node])
        left = lower[node] if node == left else left
        right = higher[node] if node == right else right
        if count % 2 and node >= middle:
            middle = lower[middle]
        elif count % 2 == 0 and node <= middle:
            middle = higher[middle]
        higher[lower[node]], lower[higher[node]] = higher[node], lower[node]
    return 0


cdef inline int bounded_gains(const double* scores, Py_ssize_t n, SortedList nodes,
                              double threshold, double* gain, Pulse* pulse) except -1 nogil:
    """A row's score is the number of its node."""
    cdef Py_ssize_t k
    for k in range(n - 1):
        gain[k] = 0
    subtract_costs(nodes, scores, n, 1, threshold, False, gain, pulse)
    return subtract_costs(nodes, scores + n - 1, n, -1, threshold, True, gain + n - 2, pulse)
