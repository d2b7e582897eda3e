"""The recursion of Adams and MacKay.

A cell is one hypothesis on where the current segment started. Cells are the columns of a table,
oldest first, from `head` to `tail`. Its rows are the start, the number of samples since, and for
each model a probability and that model's posterior. Vector loops start on a cache line, so they
also run over a few cells before `head`, which have no probability.
"""

from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t
from libc.string cimport memmove

from skcpd._native.constants cimport PAD
from skcpd._native.simd cimport *
from skcpd._native.support cimport Pulse, tick

import numpy as np

cdef enum:
    START, COUNT, FIRST_MODEL

cdef enum:
    HEAD, TAIL, N_SEEN, LOG_EVIDENCE, LAST_ALARM, SINCE_CHANGE

cdef enum:
    MOST_PROBABLE, FIXED_DELAY, TAIL_MASS

cdef enum:
    MOST_MODELS = 8
    PRUNE_EVERY = 16
    TOO_YOUNG_TO_PRUNE = 32  # a cell starts as improbable as the hazard, and needs time

include "skcpd/online/_kernels/run_length/models.pxi"

cdef struct Table:
    double* cells
    Py_ssize_t n_rows, capacity, head, tail, n_models
    Py_ssize_t probability_row[MOST_MODELS]
    double top  # the largest probability of the first model; 0 if not known


cdef inline double* row_of(const Table* table, Py_ssize_t row) noexcept nogil:
    return table.cells + row * table.capacity


cdef inline Py_ssize_t first_lane(const Table* table) noexcept nogil:
    return table.head & -LANES


cdef inline double probability(const Table* table, Py_ssize_t i) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t m
    for m in range(table.n_models):
        total += row_of(table, table.probability_row[m])[i]
    return total


cdef inline void copy_cell(Table* table, Py_ssize_t to, Py_ssize_t source) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(table.n_rows):
        row_of(table, row)[to] = row_of(table, row)[source]


cdef double open_cell(Table* table, const double* fresh, double position, double hazard,
                      const double* by_length, Py_ssize_t n_lengths) noexcept nogil:
    """Move probability from the running segments to one that starts here.

    Returns a factor that all probabilities still lack; applying it here would take another pass.
    """
    cdef Py_ssize_t row, m, i, size = table.tail - table.head
    cdef double* p
    cdef double* count = row_of(table, COUNT)
    cdef double ending = hazard if size else 1, factor = 1, mass
    if table.tail + 2 * PAD > table.capacity:
        for row in range(table.n_rows):
            memmove(row_of(table, row), row_of(table, row) + table.head, size * sizeof(double))
        table.head, table.tail = 0, size
    if n_lengths and size:
        ending = 0
    elif ending < 1:
        ending, factor = hazard / (1 - hazard), 1 - hazard
    for m in range(table.n_models):
        p = row_of(table, table.probability_row[m])
        for i in range(table.head, table.tail if n_lengths else 0):
            mass = p[i] * by_length[min(<Py_ssize_t>count[i], n_lengths) - 1]
            p[i], ending = p[i] - mass, ending + mass
        for i in range(table.head, table.tail if hazard == 1 and not n_lengths else 0):
            p[i] = 0
    # The lanes past the tail hold the prior too, with no probability.
    for row in range(table.n_rows):
        store(row_of(table, row) + table.tail, splat(fresh[row]))
    row_of(table, START)[table.tail] = position
    for m in range(table.n_models):
        row_of(table, table.probability_row[m])[table.tail] = ending / table.n_models
    table.tail += 1
    return factor


cdef void merge_oldest(Table* table) noexcept nogil:
    """The two oldest cells become the likelier one. A long segment so keeps its probability."""
    cdef double total[MOST_MODELS]
    cdef Py_ssize_t m, i = table.head
    for m in range(table.n_models):
        total[m] = (row_of(table, table.probability_row[m])[i]
                    + row_of(table, table.probability_row[m])[i + 1])
    if probability(table, i) >= probability(table, i + 1):
        copy_cell(table, i + 1, i)
    for m in range(table.n_models):
        row_of(table, table.probability_row[m])[i + 1] = total[m]
        row_of(table, table.probability_row[m])[i] = 0
    row_of(table, COUNT)[i] = 0
    table.head, table.top = table.head + 1, 0


cdef void prune(Table* table, double smallest) noexcept nogil:
    cdef Py_ssize_t i, kept = 0, best = most_probable(table), m
    cdef double total = 0
    for i in range(table.head, table.tail):
        if (probability(table, i) >= smallest or row_of(table, COUNT)[i] < TOO_YOUNG_TO_PRUNE
                or i == best):
            total += probability(table, i)
            if kept < i:
                copy_cell(table, kept, i)
            kept += 1
    table.head, table.tail = 0, kept
    for m in range(table.n_models):
        for i in range(table.head, table.tail):
            row_of(table, table.probability_row[m])[i] /= total


cdef inline vec probabilities(const Table* table, Py_ssize_t i) noexcept nogil:
    cdef vec total = load(row_of(table, table.probability_row[0]) + i)
    cdef Py_ssize_t m
    for m in range(1, table.n_models):
        total = total + load(row_of(table, table.probability_row[m]) + i)
    return where_less(lane_numbers(), splat(table.tail - i), total, splat(0))


cdef Py_ssize_t most_probable(const Table* table) noexcept nogil:
    cdef Py_ssize_t i, best = table.head, k
    cdef double top = 0
    cdef const double* p = row_of(table, table.probability_row[0])
    cdef vec nearly_top = splat(table.top * (1 - 1e-15))
    if table.n_models == 1 and table.top > 0:
        for i from table.head <= i < table.tail by LANES:
            if lanes_less(nearly_top, load(p + i)):
                return i + lowest_bit(lanes_less(nearly_top, load(p + i)))
    for i from table.head <= i < table.tail by LANES:
        if lanes_less(splat(top), probabilities(table, i)):
            for k in range(i, min(i + LANES, table.tail)):
                if probability(table, k) > top:
                    best, top = k, probability(table, k)
            if top > 0.5:
                break
    return best


cdef double weigh(Table* table, const double* work, Py_ssize_t width, double factor,
                  double* mean) noexcept nogil:
    """Count the sample in by Bayes's rule. Returns its log density; gives its predicted mean.

    `work` has, for each model, a row of log densities and one of predictions per column.
    """
    cdef Py_ssize_t m, i, column, size = table.capacity
    cdef const double* of_model
    cdef double* p
    cdef vec top = splat(-INFINITY), total, weight, zero = splat(0)
    for column in range(width):
        total = zero
        for m in range(table.n_models):
            p, of_model = row_of(table, table.probability_row[m]), work + m * (1 + width) * size
            store(p + table.tail, zero)
            for i from first_lane(table) <= i < table.tail by LANES:
                weight = load(p + i)
                total = total + weight * load(of_model + (1 + column) * size + i)
                top = vmax(top, where_less(zero, weight, load(of_model + i), top))
        mean[column] = factor * sum_lanes(total)
    cdef double peak = max_lane(top)
    total = zero
    for m in range(table.n_models):
        p, of_model = row_of(table, table.probability_row[m]), work + m * (1 + width) * size
        for i from first_lane(table) <= i < table.tail by LANES:
            weight = load(p + i) * vexp(vmin(vmax(load(of_model + i) - peak, splat(-400)), zero))
            store(p + i, weight)
            total = total + weight
    cdef double evidence = sum_lanes(total)
    cdef double* count = row_of(table, COUNT)
    top = zero
    for m in range(table.n_models):
        p = row_of(table, table.probability_row[m])
        for i from first_lane(table) <= i < table.tail by LANES:
            # The floor keeps products clear of subnormal numbers, which are very slow.
            weight = load(p + i) * (1 / evidence)
            store(p + i, where_less(zero, weight, vmax(weight, splat(1e-120)), zero))
            top = vmax(top, weight)
            if m == 0:
                store(count + i, load(count + i) + 1.0)
    table.top = max_lane(top)
    return peak + log(factor * evidence)


cdef Py_ssize_t decide(const Table* table, int rule, double delay, double threshold,
                       double longest) noexcept nogil:
    """The cell at which the rule sees a change, or -1."""
    cdef const double* count = row_of(table, COUNT)
    cdef Py_ssize_t i = table.tail - 1
    cdef double mass = 0
    if rule == FIXED_DELAY:
        while i > table.head and count[i] < delay:
            i -= 1
        return i if count[i] == delay and probability(table, i) > threshold else -1
    if rule == TAIL_MASS:
        i = table.head
        while i < table.tail and count[i] >= longest and mass < threshold:
            mass, i = mass + probability(table, i), i + 1
        if mass >= threshold:
            return -1
    i = most_probable(table)
    return i if count[i] >= delay else -1


cdef aligned(dict state, str key):
    """The table state[key], moved onto a cache line if need be, as it is after unpickling."""
    cdef double[:, ::1] table = state[key]
    cdef double[::1] block
    cdef Py_ssize_t skip
    if <size_t>&table[0, 0] % 64:
        block = np.empty(state[key].size + 8)
        skip = (64 - <size_t>&block[0] % 64) // 8
        moved = block.base[skip:skip + state[key].size].reshape(state[key].shape)
        moved[:] = state[key]
        state[key] = moved
    return state[key]


def advance(dict state, const double[:, ::1] x, const int64_t[::1] positions,
            const double[::1] hazard, double[:, ::1] outputs):
    """Take in samples. Returns the (alarm, change point) pairs.

    `hazard` has a value for each sample, or is None for the state's own. Each row of `outputs`
    receives, from its second entry, the probability of a recent change and the predicted mean.
    """
    cdef double[:, ::1] cells = aligned(state, "cells"), work = aligned(state, "work")
    cdef const double[:, ::1] units = state["units"]
    cdef double z[WIDEST]
    cdef double[::1] registers = state["registers"], lags = state["lags"]
    cdef const double[::1] fresh = state["fresh"], by_length = state["hazard"]
    cdef Py_ssize_t cap, width = x.shape[1], t, m, i, n_lengths = 0
    cdef int rule
    cdef double delay, threshold, tail_share, smallest, recent, hazard_now, factor
    cap, smallest, rule, delay, threshold, tail_share = state["settings"]
    cdef Model models[MOST_MODELS]
    cdef Table table
    cdef const double[::1] constants
    cdef Pulse pulse = Pulse(0, NULL)
    table.cells, table.n_rows, table.capacity = &cells[0, 0], cells.shape[0], cells.shape[1]
    table.head, table.tail = <Py_ssize_t>registers[<int>HEAD], <Py_ssize_t>registers[<int>TAIL]
    table.n_models = len(state["models"])
    for m, (kind, row, constants) in enumerate(state["models"]):
        table.probability_row[m] = row
        models[m] = Model(kind, row_of(&table, table.probability_row[m] + 1), table.capacity, width,
                          &constants[0], &lags[0], row_of(&table, START), row_of(&table, COUNT))
    cdef double* number = &registers[0]
    cdef double* count = row_of(&table, COUNT)
    cdef const double* per_sample = NULL
    if hazard is not None:
        per_sample = &hazard[0]
    elif by_length.shape[0] > 1:
        n_lengths = by_length.shape[0]
    found = []
    with nogil:
        for t in range(x.shape[0]):
            for i in range(width):
                z[i] = min(max((x[t, i] - units[0, i]) / units[1, i], -1e100), 1e100)
            hazard_now = per_sample[t] if per_sample else by_length[0]
            factor = open_cell(&table, &fresh[0], positions[t], hazard_now, &by_length[0],
                               n_lengths)
            for m in range(table.n_models):
                observe(&models[m], first_lane(&table), table.tail, z, positions[t],
                        &work[m * (1 + width), 0])
            memmove(&lags[0] + 1, &lags[0], (lags.shape[0] - 1) * sizeof(double))
            lags[0] = z[0]
            number[<int>LOG_EVIDENCE] += weigh(&table, &work[0, 0], width, factor, &outputs[t, 2])
            for i in range(width):
                outputs[t, 2 + i] = units[0, i] + units[1, i] * outputs[t, 2 + i]
            number[<int>N_SEEN] += 1
            number[<int>SINCE_CHANGE] += 1
            if number[<int>N_SEEN] == 1:
                number[<int>LAST_ALARM] = positions[t]

            recent, i = 0, table.tail - 1
            while i >= table.head and count[i] <= delay and count[i] < number[<int>N_SEEN]:
                recent, i = recent + probability(&table, i), i - 1
            outputs[t, 1] = recent
            i = decide(&table, rule, delay, threshold,
                       (1 - tail_share) * min(number[<int>SINCE_CHANGE], <double>cap))
            # A start before the last alarm only refines the change that it reported.
            if i >= 0 and row_of(&table, START)[i] > number[<int>LAST_ALARM]:
                number[<int>LAST_ALARM], number[<int>SINCE_CHANGE] = positions[t], count[i]
                with gil:
                    found.append((positions[t], <int64_t>row_of(&table, START)[i]))

            if table.tail - table.head > cap:
                merge_oldest(&table)
            if smallest > 0 and <int64_t>number[<int>N_SEEN] % PRUNE_EVERY == 0:
                prune(&table, smallest)
            tick(&pulse, (table.tail - table.head) * table.n_rows * table.n_models, 0)
    number[<int>HEAD], number[<int>TAIL] = table.head, table.tail
    return found
