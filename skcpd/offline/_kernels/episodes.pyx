"""The exact search for episodes and outliers (Fisch, Eckley and Fearnhead, 2022).

With F(t) the most that the rows before t can save against the baseline,

    F(t) = max(F(t - 1) + outlier(t - 1), max over s of F(s) - penalty(s, t) + saving(s, t)).

The usual pruning removes no start s while the series stays at its baseline. Here the starts form a
tree instead. A stretch saves no more than its two parts do, so a block of starts that ends at b is
bounded by max over s of (F(s) - penalty + saving(s, b)), which is stored, plus saving(b, t). Each
part pays half of the columns' charges. Only blocks whose bound could win are opened.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from skcpd._native.constants cimport MAX_LANES, TIE
from skcpd._native.shapes cimport check_per_row, check_size
from skcpd._native.simd cimport (
    LANES, lanes_less, load, lowest_bit, splat, store, vec, vlog, vmax, vmin,
)
from skcpd._native.support cimport Pulse, start_pulse, tick

cdef enum:
    FAN = MAX_LANES  # blocks in a block
    FAN_BITS = 3
    MAX_LEVELS = 22
    WORK_PER_COLUMN = 30

cdef enum:
    COUNT, SUM, SQUARES, N_MOMENTS


@cython.final
cdef class Search:
    """The blocks of all levels lie in one row of nodes; those of level 0 are the starts."""

    cdef Py_ssize_t n_columns, min_length, max_length
    cdef Py_ssize_t offsets[MAX_LEVELS]
    cdef double[:, :, ::1] moments  # by column, of the rows before each node's last start
    cdef double[::1] values  # F(s) - penalty at a start, and the stored part of a block's bound
    cdef const double[::1] mean_charges, spread_charges, surcharges, least_variances, precisions
    cdef double best  # for the current end
    cdef Py_ssize_t best_start
    cdef Pulse pulse

    cdef inline unsigned totals(
        self, Py_ssize_t node, Py_ssize_t end, double share, double* totals
    ) noexcept nogil:
        """For FAN nodes, the value plus the saving up to `end`, with a share of the charges.

        Returns a bit for each that is above the best.
        """
        cdef unsigned above = 0
        cdef Py_ssize_t part, lane, j
        cdef vec total, count, inverse, sums, squares, shift, scatter, variance, misfit, spread
        for part in range(FAN // LANES):
            lane = node + part * LANES
            total = load(&self.values[lane])
            for j in range(self.n_columns):
                count = splat(self.moments[j, COUNT, end]) - load(&self.moments[j, COUNT, lane])
                sums = splat(self.moments[j, SUM, end]) - load(&self.moments[j, SUM, lane])
                squares = (
                    splat(self.moments[j, SQUARES, end]) - load(&self.moments[j, SQUARES, lane])
                )
                inverse = splat(1) / vmax(count, splat(1))
                shift = sums * sums * inverse
                scatter = squares - shift
                variance = vmax(scatter * inverse, splat(self.least_variances[j]))
                misfit = vmin(count, scatter * splat(self.precisions[j]))  # scatter / variance
                spread = squares - misfit - count * vlog(variance)
                total = total + vmax(
                    vmax(shift - splat(share * self.mean_charges[j]), splat(0)),
                    spread - splat(share * self.spread_charges[j]),
                )
            store(totals + lane - node, total)
            above |= lanes_less(splat(self.best), total) << (lane - node)
        self.pulse.work += WORK_PER_COLUMN * self.n_columns
        return above

    cdef void explore(
        self, int level, Py_ssize_t first, Py_ssize_t count, Py_ssize_t end
    ) noexcept nogil:
        """Try the starts in `count` blocks of a level, from block `first` on."""
        cdef double totals[FAN]
        cdef Py_ssize_t k, length
        cdef unsigned above = self.totals(
            self.offsets[level] + first, end, 0.5 if level else 1, totals
        ) & ((1 << count) - 1)
        while above:
            k = lowest_bit(above)
            above &= above - 1
            length = end - last_start(level, first + k)
            if totals[k] <= self.best or length > self.max_length:
                continue
            if level:
                self.explore(level - 1, (first + k) * FAN, FAN, end)
            elif length >= self.min_length:
                if length < self.surcharges.shape[0]:
                    totals[k] -= self.surcharges[length]
                if totals[k] > self.best + TIE:
                    self.best, self.best_start = totals[k], first + k

    cdef void close_blocks(self, Py_ssize_t start) noexcept nogil:
        """Store the bounds of the blocks that end with this start."""
        cdef double totals[FAN]
        cdef double bound = -INFINITY
        cdef Py_ssize_t size = FAN, first = start + 1, k
        cdef int level = 1
        while (start + 1) % size == 0:
            while first > start + 1 - size:
                first -= FAN
                self.totals(first, start, 0.5, totals)
                for k in range(FAN):
                    bound = max(bound, totals[k])
            self.values[self.offsets[level] + start // size] = bound
            level, size = level + 1, size * FAN

    cdef void extend(self, Py_ssize_t end, Py_ssize_t hint) noexcept nogil:
        """Raise `best` to that of the best episode which ends here."""
        cdef Py_ssize_t count = end - self.min_length + 1  # of the admissible blocks of a level
        cdef int level = 0
        if hint >= 0:  # an episode under way sets a bar that closes most blocks
            self.explore(0, hint, 1, end)
        while count > 0 and end - last_start(level, count - 1) <= self.max_length:
            if count % FAN:
                self.explore(level, count - count % FAN, count % FAN, end)
            level, count = level + 1, count // FAN


cdef inline Py_ssize_t last_start(int level, Py_ssize_t block) noexcept nogil:
    return ((block + 1) << (FAN_BITS * level)) - 1


def find_episodes(
    const double[:, ::1] z,
    const double[::1] outlier_savings,
    const double[::1] penalties,
    const double[::1] surcharges,
    const double[::1] mean_charges,
    const double[::1] spread_charges,
    const double[::1] least_variances,
    Py_ssize_t min_length,
    Py_ssize_t max_length,
):
    """The start and the end of each episode, and the total saving.

    `z` is in units of the baseline, with NaN for a missing value. An episode pays the penalty of
    its first row, or the only one, and the surcharge for its length if that is listed.
    """
    check_size("outlier_savings", outlier_savings.shape[0], z.shape[0])
    check_per_row("penalties", penalties.shape[0], z.shape[0])
    check_size("mean_charges", mean_charges.shape[0], z.shape[1])
    check_size("spread_charges", spread_charges.shape[0], z.shape[1])
    check_size("least_variances", least_variances.shape[0], z.shape[1])
    cdef Py_ssize_t n = z.shape[0], t, j, level, block, n_nodes = 0, n_episodes = 0
    cdef Search search = Search()
    for level in range(MAX_LEVELS):
        search.offsets[level] = n_nodes
        n_nodes += ((n + 1) >> (FAN_BITS * level)) + FAN
    search.n_columns, search.min_length, search.max_length = z.shape[1], min_length, max_length
    search.mean_charges, search.spread_charges = mean_charges, spread_charges
    search.surcharges, search.least_variances = surcharges, least_variances
    search.precisions = np.reciprocal(least_variances)
    search.values, search.pulse = np.full(n_nodes, -INFINITY), start_pulse(None)
    search.moments = np.zeros((z.shape[1], N_MOMENTS, n_nodes))
    cdef double[:, :, ::1] moments = search.moments
    cdef int64_t[::1] starts = np.full(n + 1, -1, np.int64)  # of the episode that ends at each row
    cdef int64_t[:, ::1] episodes = np.empty((n // min_length + 1, 2), np.int64)
    cdef Py_ssize_t hint = -1, moment
    cdef double x
    with nogil:
        for t in range(n):
            for j in range(z.shape[1]):
                x = z[t, j] if z[t, j] == z[t, j] else 0
                moments[j, COUNT, t + 1] = moments[j, COUNT, t] + (z[t, j] == z[t, j])
                moments[j, SUM, t + 1] = moments[j, SUM, t] + x
                moments[j, SQUARES, t + 1] = moments[j, SQUARES, t] + x * x
        for j in range(z.shape[1]):
            for moment in range(N_MOMENTS):
                for level in range(1, MAX_LEVELS):
                    for block in range((n + 1) >> (FAN_BITS * level)):
                        moments[j, moment, search.offsets[level] + block] = moments[
                            j, moment, last_start(level, block)
                        ]

        search.best = 0
        for t in range(n):
            search.values[t] = search.best - penalties[t if penalties.shape[0] > 1 else 0]
            search.close_blocks(t)
            search.best, search.best_start = search.best + outlier_savings[t], -1
            search.extend(t + 1, hint)
            hint = starts[t + 1] = search.best_start
            tick(&search.pulse, 1, 0)

        t = n
        while t > 0:
            if starts[t] < 0:
                t -= 1
            else:
                episodes[n_episodes, 0], episodes[n_episodes, 1] = starts[t], t
                n_episodes, t = n_episodes + 1, starts[t]
    return np.asarray(episodes)[:n_episodes][::-1].copy(), search.best
