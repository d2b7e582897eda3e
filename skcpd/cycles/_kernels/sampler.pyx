"""A Markov chain for the lognormal delay model.

Events are numbered along the runs. Link j joins events j and j + 1 and, if it is a cycle, has the
process time x_j = y_j - delay_{j+1} + delay_j. Process times and delays are lognormal.

One iteration has three parts. Every other delay is redrawn, all at once, from the Gaussian model's
conditional law, and then the others. The means and variances follow given the delays, which takes
only a few sums. Last, the variances jump and take the delays along: the Gaussian model maps the
delays to independent normals, which stay fixed. That move undoes the strong dependence between the
variances and the delays. Each move is corrected by Metropolis and Hastings's rule, so the Gaussian
model only affects the speed.
"""

from libc.math cimport INFINITY, exp, log, log1p, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from skcpd._native.constants cimport PAD
from skcpd._native.random cimport bitgen_t, bits_of, uniform
from skcpd._native.simd cimport *

import numpy as np

cdef enum:
    STEPS_GIVEN_DELAYS = 6

cdef struct Variances:
    double process, delay

# The delays, and the logarithms that the density needs.
cdef struct State:
    double* delay
    double* log_delay  # over the mean delay
    double* log_time  # over the median of the link's segment; 0 where the link is no cycle
    double* sums  # of the logarithms and their squares: per segment, then of the delays


cdef inline double lognormal(double count, const double* sums, double mean_ratio,
                             double relative_variance) noexcept nogil:
    """The log density of `count` values, from the sums of their logarithms."""
    cdef double spread = log1p(relative_variance), centre = log(mean_ratio) - spread / 2
    cdef double squares = sums[1] - centre * (2 * sums[0] - count * centre)
    return -sums[0] - count / 2 * log(spread) - squares / (2 * spread)


cdef inline double inverse_gamma(double variance, const double* prior) noexcept nogil:
    """As a density of the logarithm of the variance."""
    return -prior[0] * log(variance) - prior[1] / variance


cdef class Chain:
    cdef const double[::1] y, is_cycle, medians, counts
    cdef const int64_t[::1] first_link
    cdef double[::1] means, inverse_medians
    cdef double[:, ::1] buffers, sums
    cdef double mean_delay
    cdef double priors[6]  # mean and sd of the log means; shape and scale for each variance
    cdef Py_ssize_t n, n_segments
    cdef Variances variances
    cdef State now, trial
    cdef object rng
    cdef bitgen_t* bits
    cdef readonly object delay_total, delay_squares

    def __init__(self, y, is_cycle, first_link, medians, double mean_delay, priors, means,
                 double process, double delay, rng):
        self.n, self.n_segments = len(y) + 1, len(medians)
        # One entry of padding in front lets the first event look at the link before it.
        self.y, self.is_cycle = np.pad(y, (1, PAD + 1))[1:], np.pad(is_cycle, (1, PAD + 1))[1:]
        self.first_link, self.medians, self.means = first_link, medians, np.array(means)
        self.counts = np.add.reduceat(is_cycle, first_link[:self.n_segments])
        self.inverse_medians = np.pad(np.repeat(1 / medians, np.diff(first_link)), (0, PAD + 1))
        self.mean_delay, self.priors, self.variances = mean_delay, priors, Variances(process, delay)
        self.rng, self.bits = rng, bits_of(rng)
        self.buffers = np.zeros((11, self.n + 3 * PAD))
        self.buffers.base[[0, 3]] = mean_delay
        self.sums = np.zeros((2, 2 * self.n_segments + 2))
        self.now = State(self.buffer(0), self.buffer(1), self.buffer(2), &self.sums[0, 0])
        self.trial = State(self.buffer(3), self.buffer(4), self.buffer(5), &self.sums[1, 0])
        self.delay_total, self.delay_squares = np.zeros((2, self.n))
        self.take_logs(&self.now)
        self.add_up(&self.now)

    cdef inline double* buffer(self, int k) noexcept nogil:
        return &self.buffers[k, PAD]

    cdef inline double normal(self) noexcept nogil:
        cdef double u = 1, v = 1
        while not 0 < u * u + v * v < 1:
            u, v = 2 * uniform(self.bits) - 1, 2 * uniform(self.bits) - 1
        return u * sqrt(-2 * log(u * u + v * v) / (u * u + v * v))

    cdef inline bint accept(self, double log_ratio) noexcept nogil:
        return log(1 - uniform(self.bits)) < log_ratio

    cdef void draw(self, double* normals, double* log_uniforms, Py_ssize_t count) noexcept nogil:
        """Marsaglia's polar method, with the logarithms taken a vector at a time."""
        cdef Py_ssize_t pairs = (count + 2 * LANES - 1) // (2 * LANES) * LANES, k = 0
        cdef vec u, v, radius
        while k < pairs:
            normals[k], normals[pairs + k] = 2 * uniform(self.bits) - 1, 2 * uniform(self.bits) - 1
            k += 1e-300 < normals[k] * normals[k] + normals[pairs + k] * normals[pairs + k] < 1
        for k from 0 <= k < pairs by LANES:
            u, v = load(normals + k), load(normals + pairs + k)
            radius = u * u + v * v
            radius = vsqrt(-2.0 * vlog(radius) / radius)
            store(normals + k, u * radius)
            store(normals + pairs + k, v * radius)
        for k in range(2 * pairs):
            log_uniforms[k] = 1 - uniform(self.bits)
        for k from 0 <= k < count by LANES:
            store(log_uniforms + k, vlog(load(log_uniforms + k)))

    cdef bint take_logs(self, State* s) noexcept nogil:
        """Returns whether all values are positive. One that is not gets a hopeless logarithm."""
        cdef Py_ssize_t j
        cdef vec delay, time, lowest = splat(1), tiny = splat(1e-300), one = splat(1)
        cdef vec mean = splat(self.mean_delay)
        for j from 0 <= j < self.n by LANES:
            delay = load(s.delay + j)
            time = (load(&self.y[j]) - load(s.delay + j + 1) + delay) * load(
                &self.inverse_medians[j])
            time = where_less(splat(0), load(&self.is_cycle[j]), time, one)
            lowest = vmin(lowest, vmin(delay, time))
            store(s.log_delay + j, where_less(tiny, delay, vlog(delay / mean), splat(1e9)))
            store(s.log_time + j, where_less(tiny, time, vlog(time), splat(1e9)))
        return min_lane(lowest) > 1e-300

    cdef void add_up(self, State* s) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n_segments):
            sum_and_squares(s.log_time + self.first_link[k],
                            self.first_link[k + 1] - self.first_link[k], s.sums + 2 * k)
        sum_and_squares(s.log_delay, self.n, s.sums + 2 * self.n_segments)

    cdef inline double of_segment(self, const State* s, Py_ssize_t k, double mean,
                                  double process) noexcept nogil:
        return lognormal(self.counts[k], s.sums + 2 * k, mean / self.medians[k],
                         process / (mean * mean))

    cdef double of_process(self, const State* s, double process) noexcept nogil:
        cdef double total = inverse_gamma(process, &self.priors[2])
        cdef Py_ssize_t k
        for k in range(self.n_segments):
            total += self.of_segment(s, k, self.means[k], process)
        return total

    cdef inline double of_delays(self, const State* s, double delay) noexcept nogil:
        return inverse_gamma(delay, &self.priors[4]) + lognormal(
            self.n, s.sums + 2 * self.n_segments, 1, delay / (self.mean_delay * self.mean_delay))

    cdef double update_delays(self, bint random_walk) noexcept nogil:
        """Redraw the even events' delays, then the odd ones'. Returns the share accepted.

        A random walk on the logarithm reaches the long tail that the Gaussian proposal cannot.
        """
        cdef double* expected = self.buffer(6)  # each link's time less its segment's mean
        cdef double* centre = self.buffer(7)
        cdef double* weight = self.buffer(8)
        cdef double* normals = self.buffer(9)
        cdef double* log_ratio = self.buffer(10)
        cdef const double* cycle = &self.is_cycle[0]
        cdef State now = self.now, trial = self.trial
        cdef Py_ssize_t parity, k, j, accepted = 0, n = self.n
        cdef double m = self.mean_delay, spread, ratio, target, old, new, z
        cdef double on_time = 1 / self.variances.process, on_delay = 1 / self.variances.delay
        cdef double delay_spread = log1p(self.variances.delay / (m * m))
        cdef double sd[3]
        cdef int links
        for links in range(3):
            sd[links] = 1 / sqrt(links * on_time + on_delay)
        for k in range(self.n_segments):
            spread = log1p(self.variances.process / (self.means[k] * self.means[k]))
            target = log(self.means[k] / self.medians[k]) - spread / 2
            for j in range(self.first_link[k], self.first_link[k + 1]):
                expected[j], centre[j] = self.y[j] - self.means[k], target
                weight[j] = cycle[j] * (0.5 / spread)
        expected[n - 1] = centre[n - 1] = weight[n - 1] = 0

        for parity in range(2):
            self.draw(normals, log_ratio, (n + 1) // 2)
            memcpy(trial.delay, now.delay, n * sizeof(double))
            for j from parity <= j < n by 2:
                links, z = <int>(cycle[j - 1] + cycle[j]), normals[j >> 1]
                if random_walk:
                    z *= 1.5 * min(sqrt(delay_spread), sd[links] / m)
                    trial.delay[j] = now.delay[j] * exp(z)
                    log_ratio[j >> 1] -= z
                    continue
                target = sd[links] * sd[links] * (m * on_delay + on_time * (
                    cycle[j - 1] * (now.delay[j - 1] + expected[j - 1])
                    + cycle[j] * (now.delay[j + 1] - expected[j])))
                trial.delay[j] = target + sd[links] * z
                old = (now.delay[j] - target) / sd[links]
                log_ratio[j >> 1] -= (z * z - old * old) / 2
            self.take_logs(&trial)
            for j from parity <= j < n by 2:
                old, new = now.log_delay[j], trial.log_delay[j]
                ratio = (old - new) * (1 + (old + new + delay_spread) * (0.5 / delay_spread))
                for k in range(j - 1, j + 1):
                    old, new = now.log_time[k], trial.log_time[k]
                    ratio += (old - new) * (1 + (old + new - 2 * centre[k]) * weight[k])
                if log_ratio[j >> 1] < ratio:
                    now.delay[j], now.log_delay[j] = trial.delay[j], trial.log_delay[j]
                    now.log_time[j - 1], now.log_time[j] = trial.log_time[j - 1], trial.log_time[j]
                    accepted += 1
        return <double>accepted / n

    cdef void update_given_delays(self) noexcept nogil:
        cdef Py_ssize_t k, _
        cdef double value, new, step, old_density, new_density
        cdef Variances* v = &self.variances
        for k in range(self.n_segments):
            # The step must not depend on the mean itself, or the move would not be symmetric.
            step = 2.4 * min(sqrt(v.process / self.counts[k]) / self.medians[k], self.priors[1])
            value, old_density = self.means[k], -INFINITY
            for _ in range(2 * STEPS_GIVEN_DELAYS):
                new = value * exp(step * self.normal()) if old_density > -INFINITY else value
                new_density = (self.of_segment(&self.now, k, new, v.process)
                               - ((log(new) - self.priors[0]) / self.priors[1]) ** 2 / 2)
                if self.accept(new_density - old_density):
                    value, old_density = new, new_density
            self.means[k] = value
        step = 2.4 * sqrt(2.0 / self.n)
        for _ in range(STEPS_GIVEN_DELAYS):
            new = v.process * exp(step * self.normal())
            if self.accept(self.of_process(&self.now, new) - self.of_process(&self.now, v.process)):
                v.process = new
            new = v.delay * exp(step * self.normal())
            if self.accept(self.of_delays(&self.now, new) - self.of_delays(&self.now, v.delay)):
                v.delay = new

    cdef double factorise(self, Variances v, double* coupling, double* sd,
                          double* shift) noexcept nogil:
        """The Gaussian model's delays, less their mean, given the data and the next event's:

            u_j = shift_j + coupling_j u_{j+1} + sd_j z_j.

        Returns the sum of log sd.
        """
        cdef const double* cycle = &self.is_cycle[0]
        cdef double on_time = 1 / v.process, on_delay = 1 / v.delay, carried = 0, pull = 0
        cdef double pivot, last_pivot = 0, inverse = 0, root = 0, log_root = 0, total = 0, excess
        cdef Py_ssize_t k, j
        for k in range(self.n_segments):
            for j in range(self.first_link[k], self.first_link[k + 1] + (k + 1 == self.n_segments)):
                pivot = on_delay + carried + cycle[j] * on_time
                if pivot != last_pivot:  # it settles within a few events of a run's start
                    last_pivot, inverse = pivot, 1 / pivot
                    root, log_root = sqrt(inverse), -log(pivot) / 2
                excess = cycle[j] * on_time * (self.y[j] - self.means[k])
                coupling[j], sd[j] = cycle[j] * on_time * inverse, root
                shift[j] = (pull - excess) * inverse
                pull = excess + coupling[j] * (pull - excess)
                carried = cycle[j] * on_time * (1 - coupling[j])
                total += log_root
        return total

    cdef bint jump(self, Variances to, double log_proposal_ratio) noexcept nogil:
        """Move the variances, holding the Gaussian model's normals z fixed."""
        cdef double* coupling = self.buffer(6)
        cdef double* sd = self.buffer(7)
        cdef double* shift = self.buffer(8)
        cdef double* z = self.buffer(9)
        cdef const double* delay = self.now.delay
        cdef double m = self.mean_delay, u = 0
        cdef double log_ratio = log_proposal_ratio
        cdef Py_ssize_t j
        log_ratio -= self.factorise(self.variances, coupling, sd, shift)
        for j in range(self.n):
            z[j] = (delay[j] - m - shift[j] - coupling[j] * (delay[j + 1] - m)) / sd[j]
        log_ratio += self.factorise(to, coupling, sd, shift)
        for j in range(self.n - 1, -1, -1):
            u = (shift[j] + sd[j] * z[j]) + coupling[j] * u
            self.trial.delay[j] = m + u
        if not self.take_logs(&self.trial):
            return False
        self.add_up(&self.trial)
        log_ratio += (self.of_process(&self.trial, to.process)
                      + self.of_delays(&self.trial, to.delay)
                      - self.of_process(&self.now, self.variances.process)
                      - self.of_delays(&self.now, self.variances.delay))
        if not self.accept(log_ratio):
            return False
        self.now, self.trial, self.variances = self.trial, self.now, to
        return True

    def settle(self, int sweeps):
        """Draw delays that suit the starting variances."""
        with nogil:
            for _ in range(sweeps):
                self.update_delays(False)
                self.update_delays(True)
            self.add_up(&self.now)

    def run(self, double[:, ::1] draws, const double[::1] centre, const double[:, ::1] root,
            double step, double walk_share, bint keep):
        """Fill each row of `draws` with the means and the two variances of one iteration.

        The variances' logarithms are taken as roughly normal around `centre`, with the lower
        Cholesky factor `root`. Returns the acceptance rates of the delays and the variances' walk.
        """
        cdef double[::1] total = self.delay_total, squares = self.delay_squares
        cdef Py_ssize_t count = draws.shape[0], i, j
        cdef double of_delays = 0, of_walk = 0, a, b, old_a, old_b, u
        cdef Variances* v = &self.variances
        with nogil:
            for i in range(count):
                of_delays += self.update_delays(False)
                if uniform(self.bits) < walk_share:
                    self.update_delays(True)
                self.add_up(&self.now)
                self.update_given_delays()

                a, b = step * self.normal(), step * self.normal()
                of_walk += self.jump(Variances(v.process * exp(root[0, 0] * a),
                                               v.delay * exp(root[1, 0] * a + root[1, 1] * b)), 0)
                a, b = self.normal(), self.normal()
                old_a = (log(v.process) - centre[0]) / root[0, 0]
                old_b = (log(v.delay) - centre[1] - root[1, 0] * old_a) / root[1, 1]
                self.jump(Variances(exp(centre[0] + root[0, 0] * a),
                                    exp(centre[1] + root[1, 0] * a + root[1, 1] * b)),
                          (a * a + b * b - old_a * old_a - old_b * old_b) / 2)

                memcpy(&draws[i, 0], &self.means[0], self.n_segments * sizeof(double))
                draws[i, self.n_segments], draws[i, self.n_segments + 1] = v.process, v.delay
                for j in range(self.n if keep else 0):
                    u = self.now.delay[j] - self.mean_delay
                    total[j] += u
                    squares[j] += u * u
        return of_delays / count, of_walk / count


cdef inline void sum_and_squares(const double* x, Py_ssize_t count, double* out) noexcept nogil:
    cdef vec total = splat(0), squares = splat(0), v
    cdef Py_ssize_t j
    for j from 0 <= j < count by LANES:
        v = where_less(lane_numbers(), splat(count - j), load(x + j), splat(0))
        total, squares = total + v, squares + v * v
    out[0], out[1] = sum_lanes(total), sum_lanes(squares)
