# For each cell: the log density of the next sample, its predicted mean, and the posterior after it.

from libc.math cimport M_PI, lgamma, log1p, sqrt

cdef enum:
    NORMAL, ROBUST, POISSON, BERNOULLI, TREND, AUTOREGRESSION, MULTIVARIATE

cdef enum:
    CACHED = 2048  # run lengths with a table entry
    WIDEST = 64  # columns or regressors

cdef struct Model:
    int kind
    double* posterior  # its rows of the table
    Py_ssize_t capacity, width
    const double* constants
    const double* lags  # the previous samples, latest first
    const double* start
    const double* count


cdef inline double log_gamma_step(double a) noexcept nogil:
    """log Gamma(a + 1/2) - log Gamma(a), without cancellation for large a."""
    if a < 200:
        return lgamma(a + 0.5) - lgamma(a)
    return log(a) / 2 - (1 - 1 / (24 * a * a)) / (8 * a)


cdef inline double normal_constant(double kappa, double alpha) noexcept nogil:
    return log_gamma_step(alpha) + log(kappa / (2 * M_PI * (kappa + 1))) / 2


def normal_constants(double kappa, double alpha):
    """The prior, then the terms that depend on the run length alone, longest first like cells."""
    lengths = range(CACHED - 1, -PAD - 1, -1)
    return ([kappa, alpha] + [normal_constant(kappa + max(n, 0), alpha + max(n, 0) / 2.0)
                              for n in lengths] + [1 / (kappa + max(n, 0) + 1) for n in lengths])


cdef void observe_normal(Model* model, Py_ssize_t head, Py_ssize_t tail, double x,
                         double* density) noexcept nogil:
    cdef double* means = model.posterior
    cdef double* betas = means + model.capacity
    cdef double* log_betas = betas + model.capacity
    cdef double* predicted = density + model.capacity
    cdef const double* count = model.count
    cdef const double* constant_at = model.constants + 2 + CACHED - 1
    cdef const double* gain_at = constant_at + CACHED + PAD
    cdef double kappa = model.constants[0], alpha = model.constants[1], n
    cdef double constants[LANES]
    cdef double gains[LANES]
    cdef Py_ssize_t i, k, last
    cdef vec constant, gain, mean, error, beta, log_beta, before
    for i from head <= i < tail by LANES:
        last = min(i + LANES, tail) - 1
        if count[i] < CACHED and count[i] - count[last] == last - i:
            k = <Py_ssize_t>count[i]
            constant, gain = load(constant_at - k), load(gain_at - k)
        else:
            for k in range(LANES):
                n = count[min(i + k, last)]
                if n < CACHED:
                    constants[k], gains[k] = constant_at[-<Py_ssize_t>n], gain_at[-<Py_ssize_t>n]
                else:
                    constants[k] = normal_constant(kappa + n, alpha + n / 2)
                    gains[k] = 1 / (kappa + n + 1)
            constant, gain = load(constants), load(gains)
        mean, before = load(means + i), load(log_betas + i)
        error = x - mean
        beta = load(betas + i) + (0.5 - 0.5 * gain) * (error * error)
        log_beta = vlog(beta)
        store(density + i, constant - 0.5 * log_beta
              + (alpha + 0.5 * load(count + i)) * (before - log_beta))
        store(predicted + i, mean)
        store(means + i, mean + gain * error)
        store(betas + i, beta)
        store(log_betas + i, log_beta)


cdef inline vec student_density(vec error, vec kappa, vec alpha, vec beta) noexcept nogil:
    """As alpha is no longer on a grid, Gamma(a + 1/2)^2 / Gamma(a)^2 is a fraction."""
    cdef vec precision = kappa / ((kappa + 1.0) * (beta + beta))
    cdef vec ratio = alpha * alpha / (alpha + 0.25 + splat(1) / (32.0 * alpha + 8.0))
    return vsqrt(ratio * precision * (1 / M_PI)) * vexp(
        vmax(-(alpha + 0.5) * vlog(1.0 + precision * error * error), splat(-600)))


cdef void observe_robustly(Model* model, Py_ssize_t head, Py_ssize_t tail, double x,
                           double* density) noexcept nogil:
    """An outlier is a draw from the prior. A sample counts as far as it is likely to be none."""
    cdef const double* prior = model.constants  # mean, kappa, alpha, beta, share of outliers
    cdef double* field
    cdef Py_ssize_t i, size = model.capacity
    cdef vec mean, kappa, alpha, beta, error, inlier, weight
    cdef vec outlier = prior[4] * student_density(splat(x - prior[0]), splat(prior[1]),
                                                  splat(prior[2]), splat(prior[3])) + 1e-290
    for i from head <= i < tail by LANES:
        field = model.posterior + i
        mean, kappa = load(field), load(field + size)
        alpha, beta = load(field + 2 * size), load(field + 3 * size)
        error = x - mean
        inlier = (1 - prior[4]) * student_density(error, kappa, alpha, beta)
        weight = inlier / (inlier + outlier)
        weight = where_less(weight, splat(1e-12), splat(0), weight)
        store(density + i, vlog(inlier + outlier))
        store(density + size + i, mean)
        store(field, mean + weight * error / (kappa + weight))
        store(field + size, kappa + weight)
        store(field + 2 * size, alpha + 0.5 * weight)
        store(field + 3 * size, beta + 0.5 * kappa * weight * error * error / (kappa + weight))


cdef void observe_count(Model* model, Py_ssize_t head, Py_ssize_t tail, double x,
                        double* density) noexcept nogil:
    cdef double* shapes = model.posterior
    cdef double* log_gammas = shapes + model.capacity
    cdef double rate, before, log_factorial = lgamma(x + 1)
    cdef Py_ssize_t i
    for i in range(head, tail):
        rate, before = model.constants[0] + model.count[i], log_gammas[i]
        log_gammas[i] = lgamma(shapes[i] + x) if x else before
        density[i] = (log_gammas[i] - before - log_factorial - shapes[i] * log1p(1 / rate)
                      - x * log1p(rate))
        density[model.capacity + i] = shapes[i] / rate
        shapes[i] += x


cdef void observe_event(Model* model, Py_ssize_t head, Py_ssize_t tail, double x,
                        double* density) noexcept nogil:
    cdef double* matching = model.posterior + (0 if x else model.capacity)
    cdef Py_ssize_t i
    cdef vec total
    for i from head <= i < tail by LANES:
        total = load(model.posterior + i) + load(model.posterior + model.capacity + i)
        store(density + i, vlog(load(matching + i) / total))
        store(density + model.capacity + i, load(model.posterior + i) / total)
        store(matching + i, load(matching + i) + 1.0)


cdef inline double rotate_into(double* root, Py_ssize_t stride, Py_ssize_t size, Py_ssize_t width,
                               double* row) noexcept nogil:
    """Add a row to the first `size` rows of a triangular root. Returns the determinant's ratio."""
    cdef double ratio = 1, pivot, cosine, sine, entry
    cdef Py_ssize_t j, k
    for j in range(size):
        entry = root[(j * width + j) * stride]
        pivot = sqrt(entry * entry + row[j] * row[j])
        cosine, sine, ratio = entry / pivot, row[j] / pivot, ratio * (pivot / entry)
        for k in range(j, width):
            entry = root[(j * width + k) * stride]
            root[(j * width + k) * stride] = cosine * entry + sine * row[k]
            row[k] = cosine * row[k] - sine * entry
    return ratio


cdef void observe_regression(Model* model, Py_ssize_t head, Py_ssize_t tail, double x,
                             double position, double* density) noexcept nogil:
    """The posterior is beta, then a triangular root of the precision with the targets beside it."""
    cdef Py_ssize_t p = <Py_ssize_t>model.constants[1], size = model.capacity, i, j
    cdef double row[WIDEST + 1]
    cdef double alpha, beta, ratio
    for i in range(head, tail):
        row[0], row[1], row[p] = 1, position - model.start[i], x
        for j in range(1, p if model.kind == AUTOREGRESSION else 0):
            row[j] = model.lags[j - 1]
        ratio = rotate_into(model.posterior + size + i, size, p, p + 1, row)
        alpha, beta = model.constants[0] + model.count[i] / 2, model.posterior[i]
        model.posterior[i] += row[p] * row[p] / 2
        density[i] = (log_gamma_step(alpha) - log(ratio * sqrt(2 * M_PI * beta))
                      - (alpha + 0.5) * log1p(row[p] * row[p] / (2 * beta)))
        density[size + i] = x - row[p] * ratio


cdef void observe_vector(Model* model, Py_ssize_t head, Py_ssize_t tail, const double* x,
                         double* density) noexcept nogil:
    """The posterior is the mean, half the scatter's log determinant, and its triangular root."""
    cdef Py_ssize_t d = model.width, size = model.capacity, i, j
    cdef double row[WIDEST]
    cdef double* mean
    cdef double kappa, freedom, growth
    for i in range(head, tail):
        kappa, freedom = model.constants[0] + model.count[i], model.constants[1] + model.count[i]
        mean = model.posterior + i
        for j in range(d):
            density[(1 + j) * size + i] = mean[j * size]
            row[j] = (x[j] - mean[j * size]) * sqrt(kappa / (kappa + 1))
            mean[j * size] += (x[j] - mean[j * size]) / (kappa + 1)
        growth = log(min(rotate_into(mean + (d + 1) * size, size, d, d, row), 1e300))
        density[i] = (lgamma((freedom + 1) / 2) - lgamma((freedom + 1 - d) / 2) - mean[d * size]
                      + d / 2.0 * log(kappa / (M_PI * (kappa + 1))) - (freedom + 1) * growth)
        mean[d * size] += growth


cdef inline void observe(Model* model, Py_ssize_t head, Py_ssize_t tail, const double* x,
                         double position, double* density) noexcept nogil:
    if model.kind == NORMAL:
        observe_normal(model, head, tail, x[0], density)
    elif model.kind == ROBUST:
        observe_robustly(model, head, tail, x[0], density)
    elif model.kind == POISSON:
        observe_count(model, head, tail, x[0], density)
    elif model.kind == BERNOULLI:
        observe_event(model, head, tail, x[0], density)
    elif model.kind == MULTIVARIATE:
        observe_vector(model, head, tail, x, density)
    else:
        observe_regression(model, head, tail, x[0], position, density)
