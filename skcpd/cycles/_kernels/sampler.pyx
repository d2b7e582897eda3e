"""A Markov chain for the lognormal delay model.

Events are numbered along the runs. Link j joins events j and j + 1 and, if it is a cycle, has the
process time x_j = y_j - delay_{j+1} + delay_j. The target is the posterior density

    prior(means, variances) prod_j f(x_j; mean of its segment, process variance)
                            prod_j f(delay_j; mean delay, delay variance),

where f is the lognormal density with that mean and variance. The means have a lognormal prior and
the variances inverse gamma ones. One iteration has three parts:

1. The even events' delays are independent given the odd ones'. They are proposed from the Gaussian
   model's conditional distribution, all at once, and then the odd ones are.
2. The means and variances take random-walk steps given the delays, which needs only a few sums.
3. The variances are updated in a non-centred parametrisation: the Gaussian model maps the delays
   to independent normals, which stay fixed, so the delays follow the variances. This undoes the
   strong dependence between the two.

Over short runs, the means and the delays depend on each other as strongly. `move_means` then takes
a draw from the Gaussian model's marginal posterior of the means, and the delays follow likewise.

Every proposal passes a Metropolis-Hastings test, so the Gaussian model only affects the speed. The
caller keeps each call short, and answers Ctrl-C between them.

Hastings (1970), Monte Carlo sampling methods using Markov chains and their applications.
Biometrika 57(1).
Papaspiliopoulos, Roberts and Skold (2007), A general framework for the parametrization of
hierarchical models. Statistical Science 22(1).
"""

from libc.math cimport INFINITY, exp, log, log1p, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from skcpd._native.constants cimport MAX_LANES, PAD, TINY
from skcpd._native.random cimport bitgen_t, bits_of, uniform
from skcpd._native.shapes cimport check_bounds, check_size, require
from skcpd._native.simd cimport *

import numpy as np

cdef enum:
    STEPS_GIVEN_DELAYS = 6  # random-walk steps cost little beside a pass over the delays
    REJECTED_LOG = 1_000_000_000  # as a logarithm, so far in the tail that no test accepts it

cdef extern from *:
    # Random-walk steps, in standard deviations of the target. The first is the best for one normal
    # variable. The second is shorter, as the distribution of a delay may be skewed.
    const double PARAMETER_STEP "2.4"
    const double DELAY_STEP "1.5"

# Work arrays, each with an entry per event.
cdef enum:
    NOW_DELAY, NOW_LOG_DELAY, NOW_LOG_TIME
    TRIAL_DELAY, TRIAL_LOG_DELAY, TRIAL_LOG_TIME
    NORMALS
    RESIDUAL, LOG_MEAN, HALF_PRECISION, LOG_UNIFORM
    N_ARRAYS
    # The non-centred update shares memory with that of the delays, to stay in the cache.
    COUPLING = RESIDUAL
    CONDITIONAL_SD = LOG_MEAN
    SHIFT = HALF_PRECISION

cdef struct InverseGamma:
    double shape, scale

cdef struct Variances:
    double process, delay

cdef struct Sums:
    double total, squares

# The delays, and the logarithms that the density needs.
cdef struct State:
    double* delay
    double* log_delay  # over the mean delay
    double* log_time  # over the median of the link's segment; 0 where the link is no cycle
    Sums* sums  # of the logarithms: per segment, then of the delays


cdef inline double lognormal(double count, Sums sums, double mean_ratio,
                             double relative_variance) noexcept nogil:
    """The log density of `count` values, from the sums of their logarithms."""
    cdef double log_variance = log1p(relative_variance)
    cdef double centre = log(mean_ratio) - log_variance / 2
    cdef double squares = sums.squares - centre * (2 * sums.total - count * centre)
    return -sums.total - count / 2 * log(log_variance) - squares / (2 * log_variance)


cdef inline double inverse_gamma(double variance, InverseGamma prior) noexcept nogil:
    """The log density of the prior, over the logarithm of the variance."""
    return -prior.shape * log(variance) - prior.scale / variance


cdef inline double student(double a, double b) noexcept nogil:
    """The log density of two Student variables with 4 degrees of freedom, up to a constant."""
    return -3 * log1p((a * a + b * b) / 4)


cdef class Chain:
    cdef const double[::1] y, is_cycle, medians, counts
    cdef const int64_t[::1] first_link
    cdef double[::1] means, inverse_medians
    cdef double[:, ::1] arrays, sums
    cdef double mean_delay
    cdef double prior_log_mean, prior_log_sd  # of each segment's mean
    cdef InverseGamma process_prior, delay_prior
    cdef Py_ssize_t n, n_segments
    cdef Variances variances
    cdef State now, trial
    cdef object rng
    cdef bitgen_t* bits
    cdef readonly object delay_total, delay_squares

    def __init__(self, y, is_cycle, first_link, medians, double mean_delay, priors, means,
                 double process, double delay, rng):
        check_size("is_cycle", len(is_cycle), len(y))
        check_size("means", len(means), len(medians))
        check_bounds(first_link, len(medians), len(y))
        self.n, self.n_segments = len(y) + 1, len(medians)
        # One entry of padding in front lets the first event look at the link before it.
        self.y, self.is_cycle = np.pad(y, (1, PAD + 1))[1:], np.pad(is_cycle, (1, PAD + 1))[1:]
        self.first_link, self.medians, self.means = first_link, medians, np.array(means)
        self.counts = np.add.reduceat(is_cycle, first_link[:self.n_segments])
        self.inverse_medians = np.pad(np.repeat(1 / medians, np.diff(first_link)), (0, PAD + 1))
        self.mean_delay, self.variances = mean_delay, Variances(process, delay)
        (self.prior_log_mean, self.prior_log_sd, self.process_prior.shape, self.process_prior.scale,
         self.delay_prior.shape, self.delay_prior.scale) = priors
        self.rng, self.bits = rng, bits_of(rng)
        # Padded once in front and twice behind, as normals come in pairs of vectors.
        self.arrays = np.zeros((N_ARRAYS, self.n + 3 * PAD))
        self.arrays.base[[NOW_DELAY, TRIAL_DELAY]] = mean_delay
        self.sums = np.zeros((2, (self.n_segments + 1) * (sizeof(Sums) // sizeof(double))))
        self.now = State(self.array(NOW_DELAY), self.array(NOW_LOG_DELAY),
                         self.array(NOW_LOG_TIME), <Sums*>&self.sums[0, 0])
        self.trial = State(self.array(TRIAL_DELAY), self.array(TRIAL_LOG_DELAY),
                           self.array(TRIAL_LOG_TIME), <Sums*>&self.sums[1, 0])
        self.delay_total, self.delay_squares = np.zeros((2, self.n))
        self.take_logs(&self.now)
        self.form_sums(&self.now)

    cdef inline double* array(self, int name) noexcept nogil:
        return &self.arrays[name, PAD]

    cdef inline double normal(self) noexcept nogil:
        cdef double u = 1, v = 1
        while not 0 < u * u + v * v < 1:
            u, v = 2 * uniform(self.bits) - 1, 2 * uniform(self.bits) - 1
        return u * sqrt(-2 * log(u * u + v * v) / (u * u + v * v))

    cdef inline bint accept(self, double log_ratio) noexcept nogil:
        return log(1 - uniform(self.bits)) < log_ratio

    cdef void draw(self, double* normals, double* log_uniforms, Py_ssize_t count) noexcept nogil:
        """Marsaglia's polar method, with the logarithms taken a vector at a time.

        The count is rounded up for the widest vectors whichever are in use, so that a seed gives
        the same draws on every processor.
        """
        cdef Py_ssize_t pairs = (count + 2 * MAX_LANES - 1) // (2 * MAX_LANES) * MAX_LANES, k = 0
        cdef vec u, v, radius
        while k < pairs:
            normals[k], normals[pairs + k] = 2 * uniform(self.bits) - 1, 2 * uniform(self.bits) - 1
            k += TINY < normals[k] * normals[k] + normals[pairs + k] * normals[pairs + k] < 1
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
        """Returns whether all values are positive. One that is not gets REJECTED_LOG."""
        cdef Py_ssize_t j
        cdef vec delay, time, lowest = splat(1), tiny = splat(TINY), one = splat(1)
        cdef vec mean = splat(self.mean_delay), rejected = splat(REJECTED_LOG)
        for j from 0 <= j < self.n by LANES:
            delay = load(s.delay + j)
            time = (load(&self.y[j]) - load(s.delay + j + 1) + delay) * load(
                &self.inverse_medians[j])
            time = where_less(splat(0), load(&self.is_cycle[j]), time, one)
            lowest = vmin(lowest, vmin(delay, time))
            store(s.log_delay + j, where_less(tiny, delay, vlog(delay / mean), rejected))
            store(s.log_time + j, where_less(tiny, time, vlog(time), rejected))
        return min_lane(lowest) > TINY

    cdef void form_sums(self, State* s) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n_segments):
            s.sums[k] = sums_of(s.log_time + self.first_link[k],
                                self.first_link[k + 1] - self.first_link[k])
        s.sums[self.n_segments] = sums_of(s.log_delay, self.n)

    cdef inline double segment_log_density(self, const State* s, Py_ssize_t k, double mean,
                                           double process) noexcept nogil:
        return lognormal(self.counts[k], s.sums[k], mean / self.medians[k],
                         process / (mean * mean))

    cdef double process_log_density(self, const State* s, double process) noexcept nogil:
        cdef double total = inverse_gamma(process, self.process_prior)
        cdef Py_ssize_t k
        for k in range(self.n_segments):
            total += self.segment_log_density(s, k, self.means[k], process)
        return total

    cdef inline double delay_log_density(self, const State* s, double delay) noexcept nogil:
        return inverse_gamma(delay, self.delay_prior) + lognormal(
            self.n, s.sums[self.n_segments], 1, delay / (self.mean_delay * self.mean_delay))

    cdef double update_delays(self, bint random_walk) noexcept nogil:
        """Redraw the even events' delays, then the odd ones'. Returns the share accepted.

        A random walk on the logarithm reaches the long tail that the Gaussian proposal cannot.
        """
        cdef double* residual = self.array(RESIDUAL)  # each link's time less its segment's mean
        cdef double* log_mean = self.array(LOG_MEAN)  # the mean of its `log_time`
        cdef double* half_precision = self.array(HALF_PRECISION)  # of the same
        cdef double* normals = self.array(NORMALS)
        # Less the log ratio of the proposal densities, this is what the target's must exceed.
        cdef double* log_uniform = self.array(LOG_UNIFORM)
        cdef const double* cycle = &self.is_cycle[0]
        cdef State now = self.now, trial = self.trial
        cdef Py_ssize_t parity, k, j, accepted = 0, n = self.n
        cdef double m = self.mean_delay, log_variance, ratio, target, old, new, z
        cdef double time_precision = 1 / self.variances.process
        cdef double delay_precision = 1 / self.variances.delay
        cdef double delay_log_variance = log1p(self.variances.delay / (m * m))
        cdef double sd[3]  # of a delay given its neighbours, when it borders 0, 1 or 2 cycles
        cdef int links
        for links in range(3):
            sd[links] = 1 / sqrt(links * time_precision + delay_precision)
        for k in range(self.n_segments):
            log_variance = log1p(self.variances.process / (self.means[k] * self.means[k]))
            target = log(self.means[k] / self.medians[k]) - log_variance / 2
            for j in range(self.first_link[k], self.first_link[k + 1]):
                residual[j], log_mean[j] = self.y[j] - self.means[k], target
                half_precision[j] = cycle[j] * (0.5 / log_variance)
        residual[n - 1] = log_mean[n - 1] = half_precision[n - 1] = 0

        for parity in range(2):
            self.draw(normals, log_uniform, (n + 1) // 2)
            memcpy(trial.delay, now.delay, n * sizeof(double))
            for j from parity <= j < n by 2:
                links, z = <int>(cycle[j - 1] + cycle[j]), normals[j >> 1]
                if random_walk:
                    z *= DELAY_STEP * min(sqrt(delay_log_variance), sd[links] / m)
                    trial.delay[j] = now.delay[j] * exp(z)
                    log_uniform[j >> 1] -= z
                    continue
                target = sd[links] * sd[links] * (m * delay_precision + time_precision * (
                    cycle[j - 1] * (now.delay[j - 1] + residual[j - 1])
                    + cycle[j] * (now.delay[j + 1] - residual[j])))
                trial.delay[j] = target + sd[links] * z
                old = (now.delay[j] - target) / sd[links]
                log_uniform[j >> 1] -= (z * z - old * old) / 2
            self.take_logs(&trial)
            for j from parity <= j < n by 2:
                old, new = now.log_delay[j], trial.log_delay[j]
                ratio = (old - new) * (
                    1 + (old + new + delay_log_variance) * (0.5 / delay_log_variance))
                for k in range(j - 1, j + 1):
                    old, new = now.log_time[k], trial.log_time[k]
                    ratio += (old - new) * (1 + (old + new - 2 * log_mean[k]) * half_precision[k])
                if log_uniform[j >> 1] < ratio:
                    now.delay[j], now.log_delay[j] = trial.delay[j], trial.log_delay[j]
                    now.log_time[j - 1], now.log_time[j] = trial.log_time[j - 1], trial.log_time[j]
                    accepted += 1
        return <double>accepted / n

    cdef void update_given_delays(self) noexcept nogil:
        cdef Py_ssize_t k, _
        cdef double value, new, step, old_density, new_density
        cdef Variances* v = &self.variances
        for k in range(self.n_segments):
            # The step must not depend on the mean itself, or the proposal would not be symmetric.
            step = PARAMETER_STEP * min(sqrt(v.process / self.counts[k]) / self.medians[k],
                                        self.prior_log_sd)
            value, old_density = self.means[k], -INFINITY
            for _ in range(2 * STEPS_GIVEN_DELAYS):
                new = value * exp(step * self.normal()) if old_density > -INFINITY else value
                new_density = (self.segment_log_density(&self.now, k, new, v.process)
                               - ((log(new) - self.prior_log_mean) / self.prior_log_sd) ** 2 / 2)
                if self.accept(new_density - old_density):
                    value, old_density = new, new_density
            self.means[k] = value
        step = PARAMETER_STEP * sqrt(2.0 / self.n)  # the standard error of a log variance
        for _ in range(STEPS_GIVEN_DELAYS):
            new = v.process * exp(step * self.normal())
            if self.accept(self.process_log_density(&self.now, new)
                           - self.process_log_density(&self.now, v.process)):
                v.process = new
            new = v.delay * exp(step * self.normal())
            if self.accept(self.delay_log_density(&self.now, new)
                           - self.delay_log_density(&self.now, v.delay)):
                v.delay = new

    cdef double factorise(self, Variances v, double* coupling, double* sd,
                          double* shift) noexcept nogil:
        """The Gaussian model's delays, less their mean, given the data and the next event's:

            u_j = shift_j + coupling_j u_{j+1} + sd_j z_j.

        Returns the sum of log sd.
        """
        cdef const double* cycle = &self.is_cycle[0]
        cdef double time_precision = 1 / v.process, delay_precision = 1 / v.delay
        cdef double carried = 0, forward = 0  # earlier events' share of the pivot and the shift
        cdef double pivot, last_pivot = 0, inverse = 0, root = 0, log_root = 0, total = 0, excess
        cdef Py_ssize_t k, j
        for k in range(self.n_segments):
            for j in range(self.first_link[k], self.first_link[k + 1] + (k + 1 == self.n_segments)):
                pivot = delay_precision + carried + cycle[j] * time_precision
                if pivot != last_pivot:  # it settles within a few events of a run's start
                    last_pivot, inverse = pivot, 1 / pivot
                    root, log_root = sqrt(inverse), -log(pivot) / 2
                excess = cycle[j] * time_precision * (self.y[j] - self.means[k])
                coupling[j], sd[j] = cycle[j] * time_precision * inverse, root
                shift[j] = (forward - excess) * inverse
                forward = excess + coupling[j] * (forward - excess)
                carried = cycle[j] * time_precision * (1 - coupling[j])
                total += log_root
        return total

    cdef double take_normals(self) noexcept nogil:
        """Map the delays to the Gaussian model's normals z. Returns the sum of log sd."""
        cdef double* coupling = self.array(COUPLING)
        cdef double* sd = self.array(CONDITIONAL_SD)
        cdef double* shift = self.array(SHIFT)
        cdef double* z = self.array(NORMALS)
        cdef const double* delay = self.now.delay
        cdef double m = self.mean_delay
        cdef double total = self.factorise(self.variances, coupling, sd, shift)
        cdef Py_ssize_t j
        for j in range(self.n):
            z[j] = (delay[j] - m - shift[j] - coupling[j] * (delay[j + 1] - m)) / sd[j]
        return total

    cdef double try_delays(self, Variances v) noexcept nogil:
        """Map the normals back to trial delays, under those variances and the present means."""
        cdef double* coupling = self.array(COUPLING)
        cdef double* sd = self.array(CONDITIONAL_SD)
        cdef double* shift = self.array(SHIFT)
        cdef double* z = self.array(NORMALS)
        cdef double total = self.factorise(v, coupling, sd, shift), u = 0
        cdef Py_ssize_t j
        for j in range(self.n - 1, -1, -1):
            u = (shift[j] + sd[j] * z[j]) + coupling[j] * u
            self.trial.delay[j] = self.mean_delay + u
        return total

    cdef double log_weight(self, const State* s) noexcept nogil:
        """The target's log density of the means and the delays, less the Gaussian model's."""
        cdef Variances v = self.variances
        cdef double total = self.process_log_density(s, v.process)
        cdef double times = 0, delays = 0, log_mean
        cdef Py_ssize_t k, j
        for k in range(self.n_segments):
            log_mean = log(self.means[k])
            total -= log_mean + ((log_mean - self.prior_log_mean) / self.prior_log_sd) ** 2 / 2
            for j in range(self.first_link[k], self.first_link[k + 1]):
                times += self.is_cycle[j] * (
                    self.y[j] - s.delay[j + 1] + s.delay[j] - self.means[k]) ** 2
        for j in range(self.n):
            delays += (s.delay[j] - self.mean_delay) ** 2
        return (total + self.delay_log_density(s, v.delay)
                + times / (2 * v.process) + delays / (2 * v.delay))

    def move_means(self, const double[::1] proposal):
        """Try positive means that were drawn from the Gaussian model at the present variances."""
        check_size("proposal", proposal.shape[0], self.n_segments)
        cdef double[::1] old = self.means.copy()
        cdef double old_weight
        cdef bint is_accepted = False
        with nogil:
            old_weight = self.log_weight(&self.now)
            self.take_normals()
            self.means[:] = proposal
            self.try_delays(self.variances)
            if self.take_logs(&self.trial):
                self.form_sums(&self.trial)
                is_accepted = self.accept(self.log_weight(&self.trial) - old_weight)
            if is_accepted:
                self.now, self.trial = self.trial, self.now
            else:
                self.means[:] = old

    cdef bint update_noncentred(self, Variances to, double log_proposal_ratio) noexcept nogil:
        """Propose new variances, holding the Gaussian model's normals z fixed."""
        cdef double log_ratio = log_proposal_ratio - self.take_normals()
        log_ratio += self.try_delays(to)
        if not self.take_logs(&self.trial):
            return False
        self.form_sums(&self.trial)
        log_ratio += (self.process_log_density(&self.trial, to.process)
                      + self.delay_log_density(&self.trial, to.delay)
                      - self.process_log_density(&self.now, self.variances.process)
                      - self.delay_log_density(&self.now, self.variances.delay))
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
            self.form_sums(&self.now)

    def run(self, double[:, ::1] draws, const double[::1] centre, const double[:, ::1] root,
            double step, double walk_share, bint keep):
        """Fill each row of `draws` with the means and the two variances of one iteration.

        The variances' logarithms are taken as roughly normal around `centre`, with the lower
        Cholesky factor `root`. Returns the acceptance rates of the delays and the variances' walk.
        """
        check_size("a row of draws", draws.shape[1], self.n_segments + 2)
        require(centre.shape[0] == root.shape[0] == root.shape[1] == 2, "there are two variances")
        cdef double[::1] total = self.delay_total, squares = self.delay_squares
        cdef Py_ssize_t count = draws.shape[0], i, j
        cdef double delay_rate = 0, walk_rate = 0, a, b, old_a, old_b, u
        cdef Variances proposal
        cdef Variances* v = &self.variances
        with nogil:
            for i in range(count):
                delay_rate += self.update_delays(False)
                if uniform(self.bits) < walk_share:
                    self.update_delays(True)
                self.form_sums(&self.now)
                self.update_given_delays()

                a, b = step * self.normal(), step * self.normal()
                proposal = Variances(v.process * exp(root[0, 0] * a),
                                     v.delay * exp(root[1, 0] * a + root[1, 1] * b))
                walk_rate += self.update_noncentred(proposal, 0)

                # An independence proposal can cross the whole posterior at once. It has Student's
                # tails, as under normal ones a chain sticks wherever the posterior is heavier.
                u = -log((1 - uniform(self.bits)) * (1 - uniform(self.bits))) / 2  # chi2(4) / 4
                a, b = self.normal() / sqrt(u + TINY), self.normal() / sqrt(u + TINY)
                old_a = (log(v.process) - centre[0]) / root[0, 0]
                old_b = (log(v.delay) - centre[1] - root[1, 0] * old_a) / root[1, 1]
                proposal = Variances(exp(centre[0] + root[0, 0] * a),
                                     exp(centre[1] + root[1, 0] * a + root[1, 1] * b))
                self.update_noncentred(proposal, student(old_a, old_b) - student(a, b))

                memcpy(&draws[i, 0], &self.means[0], self.n_segments * sizeof(double))
                draws[i, self.n_segments], draws[i, self.n_segments + 1] = v.process, v.delay
                for j in range(self.n if keep else 0):
                    u = self.now.delay[j] - self.mean_delay
                    total[j] += u
                    squares[j] += u * u
        return delay_rate / count, walk_rate / count


cdef inline Sums sums_of(const double* x, Py_ssize_t count) noexcept nogil:
    cdef vec total = splat(0), squares = splat(0), v
    cdef Py_ssize_t j
    for j from 0 <= j < count by LANES:
        v = where_less(lane_numbers(), splat(count - j), load(x + j), splat(0))
        total, squares = total + v, squares + v * v
    return Sums(sum_lanes(total), sum_lanes(squares))
