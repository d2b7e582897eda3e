# From the recorded last segments to the optimal segmentation.

from libc.math cimport fabs
from libc.stdint cimport int64_t

from skcpd._native.support cimport tick
from skcpd.offline._kernels.ancestry cimport last_certain_change
from skcpd.offline._kernels.fpop.losses cimport loss_of
from skcpd.offline._kernels.fpop.steps cimport LastSegment, Search, penalty_at, weight_at


cdef inline Py_ssize_t last_certain_start(const Search* s, Py_ssize_t oldest_alive) except -1 nogil:
    return last_certain_change(&s.last_segments[0].start, &s.last_segments[0].stop,
                               sizeof(LastSegment) // sizeof(int64_t), s.n_last_segments,
                               oldest_alive)


cdef inline Py_ssize_t trace_back(Search* s) noexcept nogil:
    """Pack the optimal segments at the end of `last_segments`. Returns their number."""
    cdef Py_ssize_t first = s.n_last_segments, stop = s.n, i
    for i in range(s.n_last_segments - 1, -1, -1):
        if s.last_segments[i].stop == stop:
            first, stop = first - 1, s.last_segments[i].start
            s.last_segments[first] = s.last_segments[i]
    return s.n_last_segments - first


cdef inline Py_ssize_t earliest_tied_start(const Search* s, const LastSegment* earlier,
                                           const LastSegment* later) noexcept nogil:
    """Outliers between two segments cost the same in both. They join the later one."""
    cdef Py_ssize_t start = later.start
    while (s.flat_tails and start - 1 > earlier.start
           and penalty_at(s, start - 1) <= penalty_at(s, start)
           and min(fabs(s.x[start - 1] - earlier.level), fabs(s.x[start - 1] - later.level))
           > s.loss.reach / weight_at(s, start - 1)):
        start -= 1
    return start


cdef inline double cost_of(const Search* s, const LastSegment* segment) noexcept nogil:
    cdef double even = 0, odd = 0, r  # two sums, as each must wait for its last value
    cdef Py_ssize_t i = segment.start
    while s.flat_tails and s.weights == NULL and i + 1 < segment.stop:
        r = s.x[i] - segment.level
        even += min(r * r, s.loss.reach * s.loss.reach)
        r = s.x[i + 1] - segment.level
        odd += min(r * r, s.loss.reach * s.loss.reach)
        i += 2
    for i in range(i, segment.stop):
        even += loss_of(&s.loss, weight_at(s, i) * (s.x[i] - segment.level))
    return even + odd


cdef inline int describe_segments(Search* s, Py_ssize_t count, int64_t* start, double* level,
                                  double* cost) except -1 nogil:
    """Write the start, level and cost of the `count` segments that `trace_back` has packed."""
    cdef LastSegment* segments = s.last_segments + s.n_last_segments - count
    cdef Py_ssize_t k
    for k in range(1, count):
        segments[k].start = earliest_tied_start(s, &segments[k - 1], &segments[k])
        segments[k - 1].stop = segments[k].start
    for k in range(count):
        start[k], level[k], cost[k] = segments[k].start, segments[k].level, cost_of(s, &segments[k])
        tick(&s.pulse, segments[k].stop - segments[k].start, 0)
    return 0
