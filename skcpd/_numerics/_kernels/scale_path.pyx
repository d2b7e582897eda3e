"""The most likely path of a noise scale that changes now and then.

Each row is reduced to a symbol: the half-octave of its distance to its nearest neighbour in time.
With e(symbol, k) the cost of a symbol in state k, and a penalty for each change of state,

    V_t(k) = min(V_{t-1}(k), min V_{t-1} + penalty) + e(symbol_t, k).

Costs are small integers, which every processor adds eight at a time. They are also exact, so the
path can be traced back from the minima alone.

Viterbi (1967), Error bounds for convolutional codes and an asymptotically optimum decoding
algorithm. IEEE Transactions on Information Theory 13(2).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport INT16_MAX, INT64_MAX, int16_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from skcpd._native.shapes cimport check_size, require

import numpy as np

cpdef enum:
    N_SYMBOLS = 128  # the middle one starts at the unit
    STATE_GROUP = 16  # states come in whole groups, which take no longer than one

cdef enum:
    ROUNDING_ULPS = 8
    MANTISSA_BITS = 52
    EXPONENT_BIAS = 1023
    BLOCK = 8  # rows; no shorter stretch can show a scale of its own

cdef double SECOND_NEIGHBOUR = 3  # the weight on the distance to the second neighbour


cdef inline int symbol_of(double distance) noexcept nogil:
    """The binary exponent of the square counts half-octaves."""
    cdef double square = distance * distance
    cdef uint64_t bits
    memcpy(&bits, &square, sizeof(bits))
    return min(max(<int>(bits >> MANTISSA_BITS) - EXPONENT_BIAS + N_SYMBOLS // 2, 0), N_SYMBOLS - 1)


def symbols_of(const double[:] x, double unit):
    """The symbol of each row that differs from the one before, and whether each row does.

    Then the count of each symbol, and the lowest and the highest mean symbol of a block.
    """
    require(x.shape[0] > 0, "x has a value")
    cdef Py_ssize_t n = x.shape[0], count = 0, t, i
    cdef uint8_t[::1] symbols = np.empty(n, dtype=np.uint8), differs = np.zeros(n, dtype=np.uint8)
    cdef int64_t[::1] counts = np.zeros(N_SYMBOLS, dtype=np.int64)
    cdef uint8_t* symbol = &symbols[0]
    cdef uint8_t* is_new = &differs[0]
    cdef int total, lowest = BLOCK * N_SYMBOLS, highest = 0
    # The last two rows that were kept, and their least distances so far.
    cdef double last = x[0], earlier = INFINITY, of_last = INFINITY, of_earlier = INFINITY
    cdef double inverse = 1 / unit, value, near, far, rounding
    with nogil:
        differs[0] = True
        for t in range(1, n):
            value = x[t]
            near, rounding = fabs(value - last), ROUNDING_ULPS * DBL_EPSILON * fabs(value)
            if near <= rounding:
                continue
            # A row between two outliers is near the rows beyond them. A tie says nothing.
            far = SECOND_NEIGHBOUR * fabs(value - earlier)
            far = far if far > SECOND_NEIGHBOUR * rounding else INFINITY
            if count:
                symbol[count - 1] = symbol_of(min(of_earlier, far) * inverse)
            earlier, of_earlier = last, min(of_last, near)
            last, of_last = value, min(near, far)
            is_new[t], count = True, count + 1
        # The last rows fill no block. They are left out, and share the state before them.
        count = max(count - 1, 0) // BLOCK * BLOCK
        for t in range(count // BLOCK):
            total = 0
            for i in range(BLOCK):
                total += symbols[t * BLOCK + i]
                counts[symbols[t * BLOCK + i]] += 1
            lowest, highest = min(lowest, total), max(highest, total)
    return (symbols.base[:count], differs.base.view(np.bool_), counts.base, lowest // BLOCK,
            highest // BLOCK)


def mixture_costs(const int64_t[::1] counts, const double[:, :] probabilities, Py_ssize_t n_phases,
                  double histogram_share, double units):
    """The deviance of each symbol in each state, mixed with the symbols' own histogram.

    `probabilities` has `n_phases` columns for each state, and the phase with the best column is
    taken. Also returns the total cost in the best single state.
    """
    check_size("counts", counts.shape[0], N_SYMBOLS)
    check_size("probabilities", probabilities.shape[0], N_SYMBOLS)
    require(0 < n_phases <= probabilities.shape[1], "every phase has a column")
    cdef Py_ssize_t n_columns = probabilities.shape[1], best = 0, symbol, j, k
    cdef double[:, ::1] deviances = np.zeros((N_SYMBOLS + 1, n_columns))  # the last row sums them
    cdef int16_t[:, ::1] costs = np.zeros((N_SYMBOLS, n_columns // n_phases), dtype=np.int16)
    cdef int64_t n = 0, least = INT64_MAX, total
    for symbol in range(N_SYMBOLS):
        n += counts[symbol]
    for symbol in range(N_SYMBOLS):
        for j in range(n_columns if counts[symbol] else 0):
            deviances[symbol, j] = -2 * units * log((1 - histogram_share) * probabilities[symbol, j]
                                                    + histogram_share * counts[symbol] / n)
            deviances[N_SYMBOLS, j] += counts[symbol] * deviances[symbol, j]
    for j in range(n_columns):
        best = j if deviances[N_SYMBOLS, j] < deviances[N_SYMBOLS, best] else best
    for k in range(costs.shape[1]):
        total = 0
        for symbol in range(N_SYMBOLS):
            costs[symbol, k] = <int16_t>deviances[symbol, k * n_phases + best % n_phases]
            total += counts[symbol] * costs[symbol, k]
        least = min(least, total)
    return costs.base, least


cdef inline int16_t step(int16_t* values, const int16_t* cost, Py_ssize_t n_states,
                         int16_t shift, int16_t penalty) noexcept nogil:
    """One step of the recurrence, less the last minimum. Returns the new one."""
    cdef int16_t least = INT16_MAX, value
    cdef Py_ssize_t k
    for k in range(n_states):
        value = values[k] - shift
        value = min(value, penalty) + cost[k]
        values[k], least = value, min(least, value)
    return least


cdef inline int64_t screen(const uint8_t* symbols, Py_ssize_t n_blocks, const int16_t* costs,
                           Py_ssize_t n_states, int16_t penalty) noexcept nogil:
    """The cost of the best path that changes only between blocks."""
    cdef int16_t values[N_SYMBOLS]
    cdef int16_t of_block[N_SYMBOLS]
    cdef int16_t least = 0
    cdef int64_t total = 0
    cdef Py_ssize_t b, i, k
    memset(values, 0, sizeof(values))
    for b in range(n_blocks):
        for k in range(n_states):
            of_block[k] = 0
            for i in range(BLOCK):
                of_block[k] += costs[symbols[b * BLOCK + i] * n_states + k]
        least = step(values, of_block, n_states, least, penalty)
        total += least
    return total


def may_change_state(const uint8_t[::1] symbols, const int16_t[:, ::1] costs, int16_t penalty,
                     int64_t without_change):
    """Whether a change between blocks pays. That is several times quicker to tell.

    `without_change` is the cost of the best single state. Symbols come in whole blocks.
    """
    check_size("costs", costs.shape[0], N_SYMBOLS)
    require(costs.shape[1] <= N_SYMBOLS, "there are no more states than symbols")
    cdef Py_ssize_t n_blocks = symbols.shape[0] // BLOCK, n_states = costs.shape[1]
    cdef int64_t total
    with nogil:  # a constant count lets the compiler use whole vectors
        if n_states == STATE_GROUP:
            total = screen(&symbols[0], n_blocks, &costs[0, 0], STATE_GROUP, penalty)
        elif n_states == 2 * STATE_GROUP:
            total = screen(&symbols[0], n_blocks, &costs[0, 0], 2 * STATE_GROUP, penalty)
        else:
            total = screen(&symbols[0], n_blocks, &costs[0, 0], n_states, penalty)
    return total < without_change


def changes_of_state(const uint8_t[::1] symbols, const int16_t[:, ::1] costs, int16_t penalty):
    """Return the rows at which the best path changes state. `costs` has a row per symbol."""
    check_size("costs", costs.shape[0], N_SYMBOLS)
    require(costs.shape[1] <= N_SYMBOLS, "there are no more states than symbols")
    cdef Py_ssize_t n = symbols.shape[0], n_states = costs.shape[1], t, k
    cdef int16_t[::1] rises = np.empty(n, dtype=np.int16)  # of the minimum, at each row
    cdef int16_t values[N_SYMBOLS]
    cdef const int16_t* cost
    cdef int16_t least = 0
    cdef int64_t excess[N_SYMBOLS]
    cdef int64_t best
    memset(values, 0, sizeof(values))
    with nogil:
        for t in range(n):
            least = rises[t] = step(values, &costs[symbols[t], 0], n_states, least, penalty)
    changes = []
    # Backwards, a segment starts where its cost in some state, plus the penalty, is all the rise.
    memset(excess, 0, sizeof(excess))
    for t in range(n - 1, 0, -1):
        cost, best = &costs[symbols[t], 0], 0
        for k in range(n_states):
            excess[k] += cost[k] - rises[t]
            best = min(best, excess[k])
        if best == -penalty:
            changes.append(t)
            memset(excess, 0, sizeof(excess))
    return np.array(changes[::-1], dtype=np.int64)
