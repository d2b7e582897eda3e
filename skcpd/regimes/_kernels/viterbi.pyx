"""The cheapest sequence of states, when each row has a cost in each state and each jump a price.

With V(t, k) the least cost of the rows up to t that ends in state k,

    V(t, k) = cost(t, k) + min(V(t - 1, k), min_j V(t - 1, j) + jump).

All jumps cost the same, so a row takes time in the number of states, not its square. A row costs at
most one jump more than in its best state: an outlier alone then never pays for a visit.

Bemporad, Breschi, Piga and Boyd (2018), Fitting jump models. Automatica 96.
"""

from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t, int64_t, uint8_t

from skcpd._native.shapes cimport require
from skcpd._native.support cimport Pulse, start_pulse, tick

import numpy as np

cdef enum:
    EFFORT_PER_CELL = 3  # nanoseconds
    EFFORT_PER_LOG = 15


def cheapest_states(const double[:, ::1] costs, double jump):
    """The state of each row, from the costs of each state (rows) at each time (columns)."""
    cdef Py_ssize_t n_states = costs.shape[0], n = costs.shape[1], t, k, best = 0
    require(n_states > 0 and n > 0, "there is a state and a row")
    cdef double[::1] totals = np.zeros(n_states)  # V, less the minimum at the row before
    cdef uint8_t[:, ::1] has_jumped = np.empty((n, n_states), dtype=np.uint8)
    cdef int32_t[::1] best_before = np.empty(n, dtype=np.int32)
    cdef int64_t[::1] states = np.empty(n, dtype=np.int64)
    cdef double least = 0, cap, before
    cdef Pulse pulse = start_pulse(None)
    with nogil:
        for t in range(n):
            cap, best_before[t] = INFINITY, best
            for k in range(n_states):
                cap = min(cap, costs[k, t] + jump)
            before, least = least, INFINITY
            for k in range(n_states):
                has_jumped[t, k] = totals[k] - before > jump
                totals[k] = min(costs[k, t], cap) + min(totals[k] - before, jump)
                if totals[k] < least:
                    least, best = totals[k], k
            tick(&pulse, EFFORT_PER_CELL * n_states, 0)
        for t in range(n - 1, -1, -1):
            states[t] = best
            if has_jumped[t, best]:
                best = best_before[t]
    return states.base


def two_state_likelihood(const double[::1] ratios, double hazard):
    """The log-likelihood of a chain of two states, summed over all paths by the forward recursion.

    `ratios` has the likelihood of each row in the second state over that in the first, and the
    result is relative to staying in the first throughout.
    """
    cdef double total = 0, second = 0.5, evidence
    cdef Py_ssize_t t
    cdef Pulse pulse = start_pulse(None)
    with nogil:
        for t in range(ratios.shape[0]):
            evidence = 1 - second + second * ratios[t]
            second = hazard + (1 - 2 * hazard) * second * ratios[t] / evidence
            total += log(evidence)
            tick(&pulse, EFFORT_PER_LOG, 0)
    return total
