"""Bayesian online change-point detection: the posterior of the current segment's start.

Let p_t(s, m) be the probability, given the samples up to t, that the segment of sample t started at
s and follows model m, one of M. With the hazard H of a run length, and the predictive density f_m,

    p_t(s, m)  ~  p_{t-1}(s, m) (1 - H(t - s)) f_m(x_t | x_s, ..., x_{t-1})       for s < t,
    p_t(t, m)  ~  f_m(x_t) / M  *  sum over s and k of p_{t-1}(s, k) H(t - s).

The sum of the right-hand sides is the predictive density of x_t, and their normalizer.

Each start is a hypothesis: a column of the table in layout.pxd, oldest first, from `head` to
`tail`. Vector loops begin at a multiple of LANES, so they also run over a few columns before
`head`, which have no probability. Pruning, and merging the oldest two, bound the work per sample.

Adams and MacKay (2007), Bayesian online changepoint detection, arXiv:0710.3742.
Knoblauch and Damoulas (2018), Spatio-temporal Bayesian on-line changepoint detection with model
selection, ICML.
"""

from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t
from libc.string cimport memmove

from skcpd._native.shapes cimport check_size, require
from skcpd._native.simd cimport (LANES, lane_numbers, lanes_less, load, lowest_bit, max_lane, splat,
                                 store, sum_lanes, vec, vexp, vmax, vmin, where_less)
from skcpd._native.support cimport Pulse, tick
from skcpd.online._kernels.run_length.layout cimport (
    CACHE_LINE, CHANGE_PROBABILITY, FIXED_DELAY, LOCATION, MAX_DIMENSION, MAX_MODELS,
    PREDICTIVE_MEAN, RUN_LENGTH, SCALE, SPARE_COLUMNS, START, TAIL_MASS, Registers)
from skcpd.online._kernels.run_length.models cimport Model, is_vectorized, observe

import numpy as np

cdef enum:
    PRUNE_EVERY = 16  # samples; pruning costs about as much as an update
    MIN_LENGTH_TO_PRUNE = 32  # a hypothesis starts as improbable as the hazard, and needs time
    WORK_PER_SAMPLE = 200  # nanoseconds, however small the table
    WORK_PER_SCALAR_ENTRY = 8  # nanoseconds per entry of the table; about 1 in a vector loop

cdef extern from *:
    const double MAX_STANDARDIZED "1e100"  # so that sums of squares stay finite
    # These two floors keep products clear of subnormal numbers, which are very slow.
    const double MIN_PROBABILITY "1e-120"
    const double MIN_LOG_RATIO "(-400.0)"  # of a density to the highest
    const double ROUNDING "1e-15"  # probabilities this close, relatively, are tied

cdef struct Table:
    double* cells
    Py_ssize_t n_rows, capacity, head, tail, n_models
    Py_ssize_t probability_row[MAX_MODELS]
    double largest  # the largest entry of the probability rows; 0 if not known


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


cdef inline void copy_hypothesis(Table* table, Py_ssize_t to, Py_ssize_t source) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(table.n_rows):
        row_of(table, row)[to] = row_of(table, row)[source]


cdef double start_segment(Table* table, const double* fresh, double position, double hazard,
                          const double* by_length, Py_ssize_t n_lengths) noexcept nogil:
    """Move probability from the running segments to one that starts here.

    The hazard is `by_length` or, if `n_lengths` is 0, the same for all run lengths.
    Returns a factor that all probabilities still lack; applying it here would take another pass.
    """
    cdef Py_ssize_t row, m, i, size = table.tail - table.head
    cdef double* p
    cdef double* length = row_of(table, RUN_LENGTH)
    cdef double ending = hazard if size else 1, factor = 1, mass
    if table.tail + SPARE_COLUMNS > table.capacity:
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
            mass = p[i] * by_length[min(<Py_ssize_t>length[i], n_lengths) - 1]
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
    """The likelier of the oldest two takes the probability of both, so a long segment lives on."""
    cdef double total[MAX_MODELS]
    cdef Py_ssize_t m, i = table.head
    for m in range(table.n_models):
        total[m] = (row_of(table, table.probability_row[m])[i]
                    + row_of(table, table.probability_row[m])[i + 1])
    if probability(table, i) >= probability(table, i + 1):
        copy_hypothesis(table, i + 1, i)
    for m in range(table.n_models):
        row_of(table, table.probability_row[m])[i + 1] = total[m]
        row_of(table, table.probability_row[m])[i] = 0
    row_of(table, RUN_LENGTH)[i] = 0
    table.head, table.largest = table.head + 1, 0


cdef void prune(Table* table, double prune_below) noexcept nogil:
    cdef Py_ssize_t i, kept = 0, best = most_probable(table), m
    cdef double total = 0
    for i in range(table.head, table.tail):
        if (probability(table, i) >= prune_below
                or row_of(table, RUN_LENGTH)[i] < MIN_LENGTH_TO_PRUNE or i == best):
            total += probability(table, i)
            if kept < i:
                copy_hypothesis(table, kept, i)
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
    """The column of the posterior's mode; the oldest in a tie."""
    cdef Py_ssize_t i, best = table.head, k
    cdef double top = 0
    cdef const double* p = row_of(table, table.probability_row[0])
    cdef vec nearly_largest = splat(table.largest * (1 - ROUNDING))
    if table.n_models == 1 and table.largest > 0:
        for i from table.head <= i < table.tail by LANES:
            if lanes_less(nearly_largest, load(p + i)):
                return i + lowest_bit(lanes_less(nearly_largest, load(p + i)))
    for i from table.head <= i < table.tail by LANES:
        if lanes_less(splat(top), probabilities(table, i)):
            for k in range(i, min(i + LANES, table.tail)):
                if probability(table, k) > top:
                    best, top = k, probability(table, k)
            if top > 0.5:  # the rest together have less
                break
    return best


cdef double apply_bayes_rule(Table* table, const double* work, Py_ssize_t width, double factor,
                             double* mean) noexcept nogil:
    """Condition on the sample. Returns its log density, and writes its predicted `mean`.

    `work` has, for each model, a row of log densities and one of predictions per column.
    """
    cdef Py_ssize_t m, i, column, size = table.capacity
    cdef const double* of_model
    cdef double* p
    cdef vec top = splat(-INFINITY), total, weight, log_ratio, zero = splat(0)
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
            log_ratio = vmin(vmax(load(of_model + i) - peak, splat(MIN_LOG_RATIO)), zero)
            weight = load(p + i) * vexp(log_ratio)
            store(p + i, weight)
            total = total + weight
    cdef double evidence = sum_lanes(total)
    cdef double* length = row_of(table, RUN_LENGTH)
    top = zero
    for m in range(table.n_models):
        p = row_of(table, table.probability_row[m])
        for i from first_lane(table) <= i < table.tail by LANES:
            weight = load(p + i) * (1 / evidence)
            store(p + i, where_less(zero, weight, vmax(weight, splat(MIN_PROBABILITY)), zero))
            top = vmax(top, weight)
            if m == 0:
                store(length + i, load(length + i) + 1.0)
    table.largest = max_lane(top)
    return peak + log(factor * evidence)


cdef Py_ssize_t decide(const Table* table, int rule, double delay, double threshold,
                       double tail_length) noexcept nogil:
    """The column whose start the rule takes for a change, or -1."""
    cdef const double* length = row_of(table, RUN_LENGTH)
    cdef Py_ssize_t i = table.tail - 1
    cdef double mass = 0
    if rule == FIXED_DELAY:
        while i > table.head and length[i] < delay:
            i -= 1
        return i if length[i] == delay and probability(table, i) > threshold else -1
    if rule == TAIL_MASS:
        i = table.head
        while i < table.tail and length[i] >= tail_length and mass < threshold:
            mass, i = mass + probability(table, i), i + 1
        if mass >= threshold:
            return -1
    i = most_probable(table)
    return i if length[i] >= delay else -1


cdef double mass_after(const Table* table, double position) noexcept nogil:
    """The probability that the current segment started after that."""
    cdef Py_ssize_t i = table.tail - 1
    cdef double mass = 0
    while i >= table.head and row_of(table, START)[i] > position:
        mass, i = mass + probability(table, i), i - 1
    return mass


cdef aligned(dict state, str key):
    """The table state[key], moved onto a cache line if need be, as it is after unpickling."""
    cdef double[:, ::1] table = state[key]
    cdef double[::1] block
    cdef Py_ssize_t skip
    if <size_t>&table[0, 0] % CACHE_LINE:
        block = np.empty(state[key].size + CACHE_LINE // sizeof(double))
        skip = (CACHE_LINE - <size_t>&block[0] % CACHE_LINE) // sizeof(double)
        moved = block.base[skip:skip + state[key].size].reshape(state[key].shape)
        moved[:] = state[key]
        state[key] = moved
    return state[key]


def advance(dict state, const double[:, ::1] x, const int64_t[::1] positions,
            const double[::1] hazard, double[:, ::1] outputs):
    """Take in samples. Returns the (alarm, change point) pairs.

    `hazard` has a value for each sample, or is None for the state's own. Each row of `outputs`
    receives the probability of a recent change and the predicted mean.
    """
    check_size("positions", positions.shape[0], x.shape[0])
    check_size("outputs", outputs.shape[0], x.shape[0])
    require(outputs.shape[1] >= <Py_ssize_t>PREDICTIVE_MEAN + x.shape[1],
            "every output has a column")
    check_size("a row of x", x.shape[1], state["units"].shape[1])
    if hazard is not None:
        check_size("hazard", hazard.shape[0], x.shape[0])
    cdef double[:, ::1] cells = aligned(state, "cells"), work = aligned(state, "work")
    cdef const double[:, ::1] units = state["units"]
    cdef const double* location = &units[<int>LOCATION, 0]
    cdef const double* scale = &units[<int>SCALE, 0]
    cdef double z[MAX_DIMENSION]
    cdef double[::1] stored_registers = state["registers"], lags = state["lags"]
    cdef Registers* registers = <Registers*>&stored_registers[0]
    cdef const double[::1] fresh = state["fresh"], by_length = state["hazard"]
    cdef Py_ssize_t max_run_length, width = x.shape[1], t, m, i, n_lengths = 0, work_per_column = 0
    cdef int rule
    cdef double delay, threshold, tail_share, prune_below, recent, hazard_now, factor
    max_run_length, prune_below, rule, delay, threshold, tail_share = state["settings"]
    cdef Model models[MAX_MODELS]
    cdef Table table
    cdef const double[::1] constants
    cdef Pulse pulse = Pulse(0, NULL)
    table.cells, table.n_rows, table.capacity = &cells[0, 0], cells.shape[0], cells.shape[1]
    table.head, table.tail = <Py_ssize_t>registers.head, <Py_ssize_t>registers.tail
    table.n_models = len(state["models"])
    for m, (kind, row, constants) in enumerate(state["models"]):
        table.probability_row[m] = row
        models[m] = Model(kind, row_of(&table, table.probability_row[m] + 1), table.capacity, width,
                          &constants[0], &lags[0], row_of(&table, START),
                          row_of(&table, RUN_LENGTH))
        work_per_column += table.n_rows * (1 if is_vectorized(models[m].kind)
                                           else WORK_PER_SCALAR_ENTRY)
    cdef double* length = row_of(&table, RUN_LENGTH)
    cdef double* mean
    cdef const double* per_sample = NULL
    if hazard is not None:
        per_sample = &hazard[0]
    elif by_length.shape[0] > 1:
        n_lengths = by_length.shape[0]
    found = []
    with nogil:
        for t in range(x.shape[0]):
            for i in range(width):
                z[i] = min(max((x[t, i] - location[i]) / scale[i], -MAX_STANDARDIZED),
                           MAX_STANDARDIZED)
            hazard_now = per_sample[t] if per_sample else by_length[0]
            factor = start_segment(&table, &fresh[0], positions[t], hazard_now, &by_length[0],
                                   n_lengths)
            for m in range(table.n_models):
                observe(&models[m], first_lane(&table), table.tail, z, positions[t],
                        &work[m * (1 + width), 0])
            memmove(&lags[0] + 1, &lags[0], (lags.shape[0] - 1) * sizeof(double))
            lags[0] = z[0]
            mean = &outputs[t, <int>PREDICTIVE_MEAN]
            registers.log_evidence += apply_bayes_rule(&table, &work[0, 0], width, factor, mean)
            for i in range(width):
                mean[i] = location[i] + scale[i] * mean[i]
            registers.n_seen += 1
            registers.since_change += 1
            if registers.n_seen == 1:
                registers.last_alarm = positions[t]

            recent, i = 0, table.tail - 1
            while i >= table.head and length[i] <= delay and length[i] < registers.n_seen:
                recent, i = recent + probability(&table, i), i - 1
            outputs[t, <int>CHANGE_PROBABILITY] = recent
            i = decide(&table, rule, delay, threshold,
                       (1 - tail_share) * min(registers.since_change, <double>max_run_length))
            # A start before the last alarm only refines the change that it reported.
            if i >= 0 and row_of(&table, START)[i] > registers.last_alarm and (
                    rule == FIXED_DELAY or rule == TAIL_MASS
                    or mass_after(&table, registers.last_alarm) > threshold):
                registers.last_alarm, registers.since_change = positions[t], length[i]
                with gil:
                    found.append((positions[t], <int64_t>row_of(&table, START)[i]))

            if table.tail - table.head > max_run_length:
                merge_oldest(&table)
            if prune_below > 0 and <int64_t>registers.n_seen % PRUNE_EVERY == 0:
                prune(&table, prune_below)
            tick(&pulse, WORK_PER_SAMPLE + (table.tail - table.head) * work_per_column, 0)
    registers.head, registers.tail = table.head, table.tail
    return found
