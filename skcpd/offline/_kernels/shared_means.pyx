"""Optimal partitioning under squared error, for changes that many columns share.

Each value has a weight, which is 0 if it is missing. Around any reference level, let S_j, W_j and Q
be the running sums of column j's weighted values, of its weights, and of all weighted squares. Then

    best[t] - Q(t) = min over s <= t - min_length of opening[s] - Q(s) - gain(s, t),
    gain(s, t) = sum over j of (S_j(t) - S_j(s))^2 / (W_j(t) - W_j(s)),

where opening[0] = 0 and opening[s] = best[s] + penalty[s].

Why not `partition`. Its bound gives away one split, which saves about 1 in each column. That is
most of a good penalty for many columns, so it would try every pair of s and t.

The bound. Positions are taken in tiles of 8, and the tiles of starts are the leaves of a binary
tree. A node holds its least opening[s] - Q(s), and the range of each S_j. The ranges bound the
gain of all its starts against the current tile of ends, so a node is opened only if it could
improve on `best`. The ranges are narrow while the reference is near the segment's mean. It is
therefore moved there, and the tree is rebuilt, whenever that is cheap beside the work done since.

Pruning is PELT's (Killick, Fearnhead and Eckley, 2012), on the oldest tile.
"""

from libc.math cimport INFINITY, isnan
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from skcpd._native.constants cimport MAX_LANES, TIE, TINY
from skcpd._native.shapes cimport check_bounds, check_per_row, check_size, require
from skcpd._native.simd cimport *
from skcpd._native.support cimport Pulse, resize, start_pulse, tick
from skcpd.offline._kernels.ancestry cimport last_certain_change

import numpy as np

cdef enum:
    TILE = MAX_LANES
    # Work is counted in bounds. A rebuild takes about a tenth of the work that it waits for.
    PAIR_WORK = 8
    WORK_PER_REBUILT_TILE = 256
    GROWTH_PER_REBUILD = 4  # so many times the rows stored give a far better reference
    PAIR_EFFORT = 20  # nanoseconds for each column

# The rows of a tile, each of TILE entries. S_j follows for all columns, then W_j for the weighted.
cdef enum:
    SQUARES, NET_OPENING, SUMS


cdef class SharedMeans:
    """One run of the recurrence. A value's weight is one over its squared scale; NaN is missing.

    `order` lists the columns, starting with the `n_plain` that have no gap and no row scale.
    `centre` is the first reference.
    """

    cdef const double[:, ::1] values
    cdef const double[:, :] row_scale
    cdef const double[::1] units  # one over each column's scale
    cdef const int64_t[::1] order
    cdef bint has_row_scale
    cdef const double[::1] penalty
    cdef double[::1] best, opening
    cdef double[::1] reference  # in the data's units, as the columns come
    cdef double[::1] first_weights  # W_j at the first of the current ends
    cdef int64_t[::1] last_start
    cdef Py_ssize_t n, n_columns, n_plain, min_length
    cdef Py_ssize_t padded  # the columns, in whole vectors
    cdef Py_ssize_t tile_size, node_size, capacity
    cdef double* tiles
    cdef double* nodes
    cdef Py_ssize_t base, oldest, current  # tiles: the first stored, the first alive, and the ends
    cdef Py_ssize_t favourite  # the tile of the start that was best so far
    cdef Py_ssize_t pruned, pruned_from  # `oldest` may move to this tile from that position on
    cdef Py_ssize_t work, n_rebuilt  # since the last rebuild, and the tiles that it stored
    cdef double highest_net  # of best[t] - Q(t) among the ends
    cdef double gains[TILE * TILE]  # of each start in a tile, and each end
    cdef Pulse pulse
    cdef object progress

    def __init__(self, values, centre, scale, row_scale, order, Py_ssize_t n_plain,
                 Py_ssize_t min_length, penalty, progress):
        check_size("centre", len(centre), values.shape[1])
        check_size("scale", len(scale), values.shape[1])
        check_size("order", len(order), values.shape[1])
        check_per_row("penalty", len(penalty), len(values))
        require(row_scale is None or row_scale.shape == values.shape, "every value has a scale")
        self.values, self.units, self.row_scale, self.order = values, 1 / scale, row_scale, order
        self.n, self.n_columns = values.shape
        self.n_plain, self.min_length, self.penalty = n_plain, min_length, penalty
        self.has_row_scale = row_scale is not None
        self.padded = (self.n_columns + TILE - 1) // TILE * TILE
        self.tile_size = TILE * (SUMS + 2 * self.n_columns - n_plain)
        self.node_size = 3 * self.padded + 1
        self.best, self.opening = np.full((2, self.n + TILE), np.inf)
        self.opening[0] = 0
        self.last_start = np.zeros(self.n + TILE, dtype=np.int64)
        self.reference, self.first_weights = centre.copy(), np.zeros(self.padded)
        self.progress = progress
        self.pulse = start_pulse(progress)

    def __dealloc__(self):
        free(self.tiles)
        free(self.nodes)

    def solve(self):
        """For each t, the start of the last segment."""
        cdef Py_ssize_t k, n_stored
        with nogil:
            for k in range(self.n // TILE + 1):
                self.current, n_stored = k, k - self.base
                if k * TILE >= self.pruned_from:
                    self.oldest = self.pruned
                if (2 * (k - self.oldest) < n_stored
                        or n_stored > GROWTH_PER_REBUILD * self.n_rebuilt
                        or self.work > WORK_PER_REBUILT_TILE * n_stored):
                    self.rebuild()
                self.add_tile(k)
                self.try_earlier_tiles()
                self.try_own_tile()
                self.close_tile(k)
                self.prune()
        return self.last_start.base[:self.n + 1]

    def last_certain_change(self):
        """The last change that no later row can alter, once solved."""
        return last_certain_change(&self.last_start[1], NULL, 1, self.n, self.oldest * TILE)

    def cost(self, const int64_t[::1] bounds, const double[:, ::1] means):
        """The total of the segments between the bounds, from their means."""
        check_bounds(bounds, means.shape[0], self.n)
        check_size("a row of means", means.shape[1], self.n_columns)
        cdef double total = 0, distance
        cdef Py_ssize_t k, row, column
        with nogil:
            for k in range(means.shape[0]):
                for row in range(bounds[k], bounds[k + 1]):
                    for column in range(self.n_columns):
                        distance = self.values[row, column] - means[k, column]
                        distance *= self.units[column]
                        if not isnan(distance):
                            total += self.weight(row, column) * distance * distance
        return total

    cdef inline double* tile(self, Py_ssize_t k) noexcept nogil:
        return self.tiles + (k - self.base) * self.tile_size

    cdef inline double* node(self, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
        """The node of `size` tiles: the least and most S_j, last W_j and least net opening."""
        return self.nodes + (2 * (first - self.base) + size - 1) * self.node_size

    cdef inline double weight(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        if isnan(self.values[row, column]):
            return 0
        if self.has_row_scale:
            return 1 / (self.row_scale[row, column] * self.row_scale[row, column])
        return 1

    cdef inline double running_weight(self, Py_ssize_t k, Py_ssize_t lane,
                                      Py_ssize_t j) noexcept nogil:
        if j < self.n_plain:
            return k * TILE + lane
        return self.tile(k)[(SUMS + self.n_columns + j - self.n_plain) * TILE + lane]

    cdef inline void read_column(self, Py_ssize_t first, Py_ssize_t j, double* distances,
                                 double* weights) noexcept nogil:
        """A tile's rows from `first` on, in scales from the reference."""
        cdef Py_ssize_t column = self.order[j], lane
        cdef double reference = self.reference[column], unit = self.units[column]
        if j < self.n_plain and 0 <= first <= self.n - TILE:
            for lane in range(TILE):
                distances[lane] = (self.values[first + lane, column] - reference) * unit
                weights[lane] = 1
            return
        for lane in range(TILE):
            weights[lane] = self.weight(first + lane, column) if 0 <= first + lane < self.n else 0
            distances[lane] = 0
            if weights[lane]:
                distances[lane] = (self.values[first + lane, column] - reference) * unit

    cdef int add_tile(self, Py_ssize_t k) except -1 nogil:
        """Extend the running sums, and note their ranges."""
        if k - self.base == self.capacity:
            self.capacity += self.capacity // 2 + TILE
            self.tiles = <double*>resize(self.tiles, self.capacity * self.tile_size, sizeof(double))
            self.nodes = <double*>resize(self.nodes, 2 * self.capacity * self.node_size,
                                         sizeof(double))
        cdef double* tile = self.tile(k)
        cdef double* leaf = self.node(k, 1)
        cdef double* sums
        cdef double* counts
        cdef double distances[TILE]
        cdef double weights[TILE]
        cdef double squares[TILE]
        cdef double total, count, lowest, highest
        cdef Py_ssize_t j, lane
        cdef bint is_first = k == self.base
        memset(squares, 0, sizeof(squares))
        memset(leaf, 0, self.node_size * sizeof(double))
        for j in range(self.n_columns):
            self.read_column(k * TILE - 1, j, distances, weights)
            sums, lowest, highest = tile + (SUMS + j) * TILE, INFINITY, -INFINITY
            total = 0 if is_first else sums[TILE - 1 - self.tile_size]
            for lane in range(TILE):
                total += weights[lane] * distances[lane]
                squares[lane] += weights[lane] * distances[lane] * distances[lane]
                sums[lane], lowest, highest = total, min(lowest, total), max(highest, total)
            if j >= self.n_plain:
                counts = sums + (self.n_columns - self.n_plain) * TILE
                count = 0 if is_first else counts[TILE - 1 - self.tile_size]
                for lane in range(TILE):
                    count += weights[lane]
                    counts[lane] = count
            leaf[j], leaf[self.padded + j] = lowest, highest
            leaf[2 * self.padded + j] = self.running_weight(k, TILE - 1, j)
            self.first_weights[j] = self.running_weight(k, 0, j)
        total = 0 if is_first else tile[SQUARES * TILE + TILE - 1 - self.tile_size]
        for lane in range(TILE):
            total += squares[lane]
            tile[SQUARES * TILE + lane] = total
        return tick(&self.pulse, PAIR_EFFORT * self.n_columns, <double>self.current * TILE / self.n)

    cdef void close_tile(self, Py_ssize_t k) noexcept nogil:
        """Make the nodes that tile k completes, now that its openings are known."""
        cdef double* tile = self.tile(k)
        cdef Py_ssize_t least = self.node_size - 1, size = 1, lane, j
        cdef double* node = self.node(k, 1)
        cdef double* earlier
        cdef double* later
        node[least] = INFINITY
        for lane in range(TILE):
            tile[NET_OPENING * TILE + lane] = (self.opening[k * TILE + lane]
                                               - tile[SQUARES * TILE + lane])
            node[least] = min(node[least], tile[NET_OPENING * TILE + lane])
        while (k + 1 - self.base) % (2 * size) == 0:
            earlier, later = self.node(k + 1 - 2 * size, size), node
            size *= 2
            node = self.node(k + 1 - size, size)
            for j in range(self.padded):
                node[j] = min(earlier[j], later[j])
                node[self.padded + j] = max(earlier[self.padded + j], later[self.padded + j])
                node[2 * self.padded + j] = later[2 * self.padded + j]
            node[least] = min(earlier[least], later[least])

    cdef int rebuild(self) except -1 nogil:
        """Recentre the sums on the mean of the last segment, and drop the pruned tiles."""
        cdef Py_ssize_t t = self.current * TILE - 1, j, k
        cdef Py_ssize_t s = max(self.last_start[t], self.oldest * TILE)
        cdef double total, weight, offset = self.best[t] if self.best[t] < INFINITY else 0
        for j in range(self.n_columns):
            weight = (self.running_weight(t // TILE, TILE - 1, j)
                      - self.running_weight(s // TILE, s % TILE, j))
            total = (self.tile(t // TILE)[(SUMS + j) * TILE + TILE - 1]
                     - self.tile(s // TILE)[(SUMS + j) * TILE + s % TILE])
            if weight > 0:
                self.reference[self.order[j]] += total / weight / self.units[self.order[j]]
        self.base, self.work, self.n_rebuilt = self.oldest, 0, self.current - self.oldest
        for s in range(self.base * TILE, t + 1):
            self.opening[s] -= offset  # a small objective keeps its precision
        for k in range(self.base, self.current):
            self.add_tile(k)
            self.close_tile(k)
        return 0

    cdef int measure_gains(self, Py_ssize_t k) except -1 nogil:
        """Compute the gains of the starts in tile k. One at or past its end means nothing."""
        cdef const double* starts = self.tile(k) + SUMS * TILE
        cdef const double* ends = self.tile(self.current) + SUMS * TILE
        cdef Py_ssize_t to_weights = (self.n_columns - self.n_plain) * TILE, lane, j, s
        cdef vec totals[TILE]
        cdef vec end, end_weight, difference, length
        for lane from 0 <= lane < TILE by LANES:
            for s in range(TILE):
                totals[s] = splat(0)
            for j from 0 <= j < self.n_plain * TILE by TILE:
                end = load(ends + j + lane)
                for s in range(TILE):
                    difference = end - starts[j + s]
                    totals[s] = totals[s] + difference * difference
            for s in range(TILE):
                length = lane_numbers() + <double>((self.current - k) * TILE + lane - s)
                totals[s] = totals[s] / vmax(length, splat(1))
            for j from self.n_plain * TILE <= j < self.n_columns * TILE by TILE:
                end, end_weight = load(ends + j + lane), load(ends + to_weights + j + lane)
                for s in range(TILE):
                    difference = end - starts[j + s]
                    length = vmax(end_weight - starts[to_weights + j + s], splat(TINY))
                    totals[s] = totals[s] + difference * difference / length
            for s in range(TILE):
                store(&self.gains[s * TILE + lane], totals[s])
        self.work += PAIR_WORK
        return tick(&self.pulse, PAIR_EFFORT * self.n_columns, <double>self.current * TILE / self.n)

    cdef inline void try_start(self, Py_ssize_t s, double net_opening) noexcept nogil:
        """Try start s for each end. In a tie the earlier start wins, whatever the order."""
        cdef const double* squares = self.tile(self.current) + SQUARES * TILE
        cdef const double* gains = &self.gains[s % TILE * TILE]
        cdef Py_ssize_t first = self.current * TILE, lane, t
        cdef unsigned near = 0
        cdef double objective
        for lane from 0 <= lane < TILE by LANES:
            near |= lanes_less(net_opening + load(squares + lane) - load(gains + lane),
                               load(&self.best[first + lane]) + TIE)
        if near:
            for t in range(max(first, s + self.min_length), min(first + TILE, self.n + 1)):
                objective = net_opening + squares[t - first] - gains[t - first]
                if objective < self.best[t] + TIE and (objective < self.best[t] - TIE
                                                       or s < self.last_start[t]):
                    self.best[t], self.last_start[t] = objective, s

    cdef int try_tile(self, Py_ssize_t k) except -1 nogil:
        cdef const double* squares = self.tile(self.current) + SQUARES * TILE
        cdef Py_ssize_t first = self.current * TILE, lane
        self.measure_gains(k)
        for lane in range(TILE):
            self.try_start(k * TILE + lane, self.tile(k)[NET_OPENING * TILE + lane])
        self.highest_net = -INFINITY
        for lane in range(min(<Py_ssize_t>TILE, self.n + 1 - first)):
            self.highest_net = max(self.highest_net, self.best[first + lane] - squares[lane])
        return 0

    cdef inline double largest_gain(self, const double* node) noexcept nogil:
        """A bound on that of any start in the node and any of the ends."""
        cdef const double* ends = self.node(self.current, 1)
        cdef Py_ssize_t highest = self.padded, j
        cdef vec total = splat(0), distance, weight
        for j from 0 <= j < self.n_columns by LANES:
            distance = vmax(load(ends + highest + j) - load(node + j),
                            load(node + highest + j) - load(ends + j))
            weight = load(&self.first_weights[j]) - load(node + 2 * self.padded + j)
            total = total + distance * distance / vmax(weight, splat(TINY))
        return sum_lanes(total)

    cdef int try_node(self, Py_ssize_t first, Py_ssize_t size) except -1 nogil:
        cdef const double* node = self.node(first, size)
        self.work += 1
        if (first + size <= self.oldest or node[self.node_size - 1] == INFINITY
                or first * TILE + self.min_length >= (self.current + 1) * TILE
                or node[self.node_size - 1] - self.largest_gain(node) > self.highest_net + TIE):
            return 0
        if size == 1:
            return 0 if first == self.favourite else self.try_tile(first)
        self.try_node(first + size // 2, size // 2)
        return self.try_node(first, size // 2)

    cdef int try_earlier_tiles(self) except -1 nogil:
        """The favourite comes first, as it makes the bounds bite."""
        cdef Py_ssize_t stop = self.current, size
        self.highest_net = INFINITY
        self.favourite = self.last_start[stop * TILE - 1] // TILE if stop else -1
        if self.favourite >= self.oldest:
            self.try_tile(self.favourite)
        while stop > self.oldest:
            size = (stop - self.base) & (self.base - stop)  # the largest node that ends here
            stop -= size
            self.try_node(stop, size)
        return 0

    cdef int try_own_tile(self) except -1 nogil:
        """Try the current tile's own starts, in order, as each opening needs the earlier ones."""
        cdef Py_ssize_t first = self.current * TILE, s
        self.measure_gains(self.current)
        for s in range(first, min(first + TILE, self.n)):
            if s:
                self.opening[s] = self.best[s] + self.penalty[s if self.penalty.shape[0] > 1 else 0]
            self.try_start(s, self.opening[s] - self.tile(self.current)[SQUARES * TILE + s - first])
        return 0

    cdef int prune(self) except -1 nogil:
        """A start that does no better than the opening of an end is dead, once that is valid."""
        cdef const double* ends = self.tile(self.current) + NET_OPENING * TILE
        cdef Py_ssize_t s, t
        cdef bint is_dead
        if self.pruned > self.oldest:
            return 0
        while self.pruned < self.current:
            self.measure_gains(self.pruned)
            for s in range(TILE):
                is_dead = False
                for t in range(TILE):
                    is_dead |= (self.tile(self.pruned)[NET_OPENING * TILE + s]
                                - self.gains[s * TILE + t] >= ends[t])
                if not is_dead:
                    return 0
            self.pruned += 1
            self.pruned_from = (self.current + 1) * TILE - 1 + self.min_length
        return 0
