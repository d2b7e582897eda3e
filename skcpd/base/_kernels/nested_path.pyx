"""Nested segmentations, from a fine one to none, by merging neighbours under squared error.

Two neighbours with means m and weights w save, summed over the columns,

    (m_1 - m_2)^2 / (1 / w_1 + 1 / w_2).

Each stage sets a threshold a fixed ratio above the weakest saving, and merges until none is below
it. A change goes before any neighbour that saves more. One pass with a stack does that, so a stage
takes linear time.
"""

from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t

from skcpd._native.shapes cimport check_size, require

import numpy as np

cdef double TINY = 1e-300


cdef struct Segments:
    double* means
    double* weights
    Py_ssize_t width


cdef inline double saving(const Segments* s, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef double total = 0, step, first, second
    cdef Py_ssize_t j
    for j in range(s.width):
        first, second = s.weights[a * s.width + j], s.weights[b * s.width + j]
        if first and second:
            step = s.means[b * s.width + j] - s.means[a * s.width + j]
            total += step * step * (first * second / (first + second))
    return total


cdef inline double squared_step(const Segments* s, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef double total = TINY, step
    cdef Py_ssize_t j
    for j in range(s.width):
        if s.weights[a * s.width + j] and s.weights[b * s.width + j]:
            step = s.means[b * s.width + j] - s.means[a * s.width + j]
            total += step * step
    return total


cdef inline void merge(Segments* s, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef double weight
    cdef Py_ssize_t j, into, other
    for j in range(s.width):
        into, other = a * s.width + j, b * s.width + j
        weight = s.weights[into] + s.weights[other]
        if s.weights[other]:
            s.means[into] += (s.means[other] - s.means[into]) * (s.weights[other] / weight)
        s.weights[into] = weight


cdef void mark_penalties(double[:, ::1] table, const double* errors,
                         Py_ssize_t n_stages) noexcept nogil:
    """Fill in the penalties between which a stage has less error plus penalty than any other."""
    cdef Py_ssize_t i, j
    cdef double slope
    for i in range(n_stages):
        table[1, i], table[2, i] = 0, INFINITY
    for i in range(n_stages):
        for j in range(i + 1, n_stages):
            slope = (errors[j] - errors[i]) / (table[0, i] - table[0, j])
            table[1, j], table[2, i] = max(table[1, j], slope), min(table[2, i], slope)


def nested_path(const double[:, ::1] means, const double[:, ::1] weights, const int64_t[::1] bounds,
                double ratio, Py_ssize_t shortest, double least_step):
    """The stage at which each change goes, and the fields of `Path` with an entry for each stage.

    Stage 0 has all changes and the last has none. A weight of 0 stands for a column without values
    in that segment. A segment of under `shortest` rows is a shred. In the inequality, a step
    counts as at least `least_step` times the root mean square of all.
    """
    check_size("weights", weights.shape[0], means.shape[0])
    check_size("a row of weights", weights.shape[1], means.shape[1])
    check_size("bounds", bounds.shape[0], means.shape[0] + 1)
    require(means.shape[0] > 0 and means.shape[1] > 0, "there is a segment and a column")
    require(ratio > 1, "the ratio is above 1")
    cdef double[:, ::1] own_means = means.copy(), own_weights = weights.copy()
    cdef Segments s = Segments(&own_means[0, 0], &own_weights[0, 0], means.shape[1])
    cdef Py_ssize_t n_segments = means.shape[0], count = n_segments, stage = 0, top, k, n_shreds
    cdef int64_t[::1] stages = np.zeros(count, np.int64), kept = np.empty(count + 1, np.int64)
    cdef double[:, ::1] table = np.zeros((5, count))
    cdef double[::1] errors = np.zeros(count)
    cdef double weakest, threshold, saved, mean_square, share
    with nogil:
        for k in range(count):
            kept[k] = k
        while count > 1:
            kept[count], weakest, mean_square, n_shreds = n_segments, INFINITY, 0, 0
            for k in range(count):
                n_shreds += bounds[kept[k + 1]] - bounds[kept[k]] < shortest
                if k:
                    weakest = min(weakest, saving(&s, kept[k - 1], kept[k]))
                    mean_square += squared_step(&s, kept[k - 1], kept[k]) / (count - 1)
            for k in range(1, count):
                share = squared_step(&s, kept[k - 1], kept[k]) / mean_square
                table[3, stage] -= log(max(share, least_step * least_step))
            table[0, stage] = count - 1
            table[4, stage] = n_shreds / <double>count
            errors[stage + 1] = errors[stage]
            stage, threshold, top = stage + 1, ratio * weakest, 0
            for k in range(1, count + 1):
                while top:
                    saved = saving(&s, kept[top - 1], kept[top])
                    if saved > threshold or k < count and saved > saving(&s, kept[top], kept[k]):
                        break
                    merge(&s, kept[top - 1], kept[top])
                    errors[stage] += saved
                    stages[kept[top]], top = stage, top - 1
                if k < count:
                    top += 1
                    kept[top] = kept[k]
            count = top + 1
        mark_penalties(table, &errors[0], stage + 1)
    return stages.base[1:], table.base[:, : stage + 1]
