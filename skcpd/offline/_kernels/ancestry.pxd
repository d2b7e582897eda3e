# The part of a segmentation that no later row can alter.
#
# However a series goes on, its optimum has a change at a start that is still alive, or at the end
# of the rows seen. From there it follows the recorded last segments back. Where all those chains
# have merged, the change is certain, and so are the changes before it.

from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from skcpd._native.support cimport resize


cdef inline Py_ssize_t last_certain_change(const int64_t* starts, const int64_t* stops,
                                           Py_ssize_t stride, Py_ssize_t count,
                                           Py_ssize_t oldest_alive) except -1 nogil:
    """The last change that all live starts share, or 0.

    Record i is the last segment before row stops[i], or i + 1 if `stops` is NULL.
    """
    cdef Py_ssize_t lowest = oldest_alive, i, stop
    cdef char* is_on_chain = <char*>resize(NULL, oldest_alive + 1, 1)
    memset(is_on_chain, 0, oldest_alive + 1)
    is_on_chain[oldest_alive] = True
    for i in range(count - 1, -1, -1):
        stop = stops[i * stride] if stops != NULL else i + 1
        if stop <= lowest or lowest == 0:
            break
        if (stop > oldest_alive or is_on_chain[stop]) and starts[i * stride] < oldest_alive:
            is_on_chain[starts[i * stride]] = True
            lowest = min(lowest, starts[i * stride])
    free(is_on_chain)
    return lowest
