# The segment models: each hypothesis's predictive distribution, and its conjugate update.
#
# An `observe_*` function takes a sample into the hypotheses from `head` to `tail`. It writes the
# sample's log predictive density to the first row of `work`, and its predicted mean to the next.
# The updates are those of Gelman et al., Bayesian Data Analysis, chapters 2, 3 and 14.

from libc.math cimport M_PI, lgamma, log, log1p, sqrt

from skcpd._native.simd cimport (LANES, load, min_lane, splat, store, vec, vexp, vlog, vmax, vsqrt,
                                 where_less)
from skcpd.online._kernels.run_length cimport layout

cdef extern from *:
    # From here on, the asymptotic series is more accurate than a difference of log gammas.
    const double LARGE_SHAPE "200.0"
    const double LONG_RUN "32.0"  # from here on, four terms of that series are good to 3e-14
    const double MIN_LOG_DENSITY "(-600.0)"  # within the domain of vexp
    const double MIN_OUTLIER_DENSITY "1e-290"  # so that no weight is 0 / 0
    const double MIN_INLIER_WEIGHT "1e-12"  # less is 0, or a huge error would still inflate beta
    const double MAX_DETERMINANT_RATIO "1e300"  # the product over many columns can overflow

cdef struct Model:
    int kind
    double* posterior  # its rows of the table
    Py_ssize_t capacity, width  # the length of a row, and the columns of the data
    const double* constants
    const double* lags  # the previous samples, latest first
    const double* start
    const double* run_length


cdef inline double* posterior_row(const Model* model, Py_ssize_t row) noexcept nogil:
    return model.posterior + row * model.capacity


cdef inline double log_gamma_ratio(double a) noexcept nogil:
    """log Gamma(a + 1/2) - log Gamma(a), without cancellation for large a."""
    if a < LARGE_SHAPE:
        return lgamma(a + 0.5) - lgamma(a)
    return log(a) / 2 - (1 - 1 / (24 * a * a)) / (8 * a)


cdef inline double normal_log_normalizer(double kappa, double alpha) noexcept nogil:
    """The terms of the Student t log density that are free of the data."""
    return log_gamma_ratio(alpha) + log(kappa / (2 * M_PI * (kappa + 1))) / 2


cdef inline vec long_run_log_normalizer(vec gain, vec alpha) noexcept nogil:
    """The same by Stirling's series, given the gain 1 / (kappa + 1)."""
    cdef vec r = splat(1) / alpha, r2 = r * r
    return (0.5 * vlog(alpha * (1.0 - gain) * (1 / (2 * M_PI)))
            - r * (1 / 8.0 - r2 * (1 / 192.0 - r2 * (1 / 640.0 - r2 * (17 / 14336.0)))))


cdef inline void observe_normal(Model* model, Py_ssize_t head, Py_ssize_t tail, double x,
                                double* work) noexcept nogil:
    """Normal-inverse-gamma. With the gain g = 1 / (kappa + 1) and the error e = x - mean:

        mean' = mean + g e,   beta' = beta + (1 - g) e^2 / 2,
        log density = normalizer + alpha log beta - (alpha + 1/2) log beta'.

    kappa and alpha are the prior's, plus the run length and half of it.
    """
    cdef double* means = posterior_row(model, layout.NORMAL_MEAN)
    cdef double* betas = posterior_row(model, layout.NORMAL_BETA)
    cdef double* log_betas = posterior_row(model, layout.NORMAL_LOG_BETA)
    cdef double* predicted = work + model.capacity
    cdef const double* length = model.run_length
    # These point at run length 0; longer runs come before it.
    cdef const double* normalizer_at = (model.constants + layout.NORMAL_LOG_NORMALIZERS
                                        + layout.N_TABULATED - 1)
    cdef const double* gain_at = model.constants + layout.NORMAL_GAINS + layout.N_TABULATED - 1
    cdef double kappa = model.constants[<int>layout.NORMAL_KAPPA]
    cdef double alpha = model.constants[<int>layout.NORMAL_ALPHA], n
    cdef double normalizers[LANES]
    cdef double gains[LANES]
    cdef Py_ssize_t i, k, last
    cdef vec normalizer, gain, mean, error, log_beta
    for i from head <= i < tail by LANES:
        last = min(i + LANES, tail) - 1
        if length[i] < layout.N_TABULATED and length[i] - length[last] == last - i:
            k = <Py_ssize_t>length[i]  # consecutive run lengths: one load serves all lanes
            normalizer, gain = load(normalizer_at - k), load(gain_at - k)
        elif min_lane(load(length + i)) >= LONG_RUN:
            gain = splat(1) / (kappa + 1.0 + load(length + i))
            normalizer = long_run_log_normalizer(gain, alpha + 0.5 * load(length + i))
        else:
            for k in range(LANES):
                n = length[min(i + k, last)]
                if n < layout.N_TABULATED:
                    normalizers[k] = normalizer_at[-<Py_ssize_t>n]
                    gains[k] = gain_at[-<Py_ssize_t>n]
                else:
                    normalizers[k] = normal_log_normalizer(kappa + n, alpha + n / 2)
                    gains[k] = 1 / (kappa + n + 1)
            normalizer, gain = load(normalizers), load(gains)
        mean = load(means + i)
        error = x - mean
        store(work + i, normalizer)
        store(predicted + i, mean)
        store(means + i, mean + gain * error)
        store(betas + i, load(betas + i) + (0.5 - 0.5 * gain) * (error * error))
    for i from head <= i < tail by LANES:  # in a loop of their own, the logarithms overlap
        log_beta = vlog(load(betas + i))
        store(work + i, load(work + i) - 0.5 * log_beta
              + (alpha + 0.5 * load(length + i)) * (load(log_betas + i) - log_beta))
        store(log_betas + i, log_beta)


cdef inline vec student_density(vec error, vec kappa, vec alpha, vec beta) noexcept nogil:
    """The predictive density of a normal-inverse-gamma posterior, for any alpha.

    Gamma(alpha + 1/2)^2 / Gamma(alpha)^2 is a truncated continued fraction. The density is too low
    by 2e-4 of itself at the default alpha of 1.5, and the error falls as alpha^-4.
    """
    cdef vec precision = kappa / ((kappa + 1.0) * (beta + beta))
    cdef vec ratio = alpha * alpha / (alpha + 0.25 + splat(1) / (32.0 * alpha + 8.0))
    return vsqrt(ratio * precision * (1 / M_PI)) * vexp(
        vmax(-(alpha + 0.5) * vlog(1.0 + precision * error * error), splat(MIN_LOG_DENSITY)))


cdef inline void observe_robust(Model* model, Py_ssize_t head, Py_ssize_t tail, double x,
                                double* work) noexcept nogil:
    """The normal model, mixed with outliers from the prior predictive distribution.

    The update weights a sample by the probability that it is no outlier.
    """
    cdef const double* prior = model.constants
    cdef double* means = posterior_row(model, layout.ROBUST_MEAN)
    cdef double* kappas = posterior_row(model, layout.ROBUST_KAPPA)
    cdef double* alphas = posterior_row(model, layout.ROBUST_ALPHA)
    cdef double* betas = posterior_row(model, layout.ROBUST_BETA)
    cdef double* predicted = work + model.capacity
    cdef double share = prior[<int>layout.ROBUST_OUTLIER_SHARE]
    cdef Py_ssize_t i
    cdef vec mean, kappa, alpha, beta, error, inlier, weight
    cdef vec outlier = MIN_OUTLIER_DENSITY + share * student_density(
        splat(x - prior[<int>layout.ROBUST_MEAN]), splat(prior[<int>layout.ROBUST_KAPPA]),
        splat(prior[<int>layout.ROBUST_ALPHA]), splat(prior[<int>layout.ROBUST_BETA]))
    for i from head <= i < tail by LANES:
        mean, kappa = load(means + i), load(kappas + i)
        alpha, beta = load(alphas + i), load(betas + i)
        error = x - mean
        inlier = (1 - share) * student_density(error, kappa, alpha, beta)
        weight = inlier / (inlier + outlier)
        weight = where_less(weight, splat(MIN_INLIER_WEIGHT), splat(0), weight)
        store(work + i, vlog(inlier + outlier))
        store(predicted + i, mean)
        store(means + i, mean + weight * error / (kappa + weight))
        store(kappas + i, kappa + weight)
        store(alphas + i, alpha + 0.5 * weight)
        store(betas + i, beta + 0.5 * kappa * weight * error * error / (kappa + weight))


cdef inline void observe_poisson(Model* model, Py_ssize_t head, Py_ssize_t tail, double x,
                                 double* work) noexcept nogil:
    """Gamma-Poisson: shape' = shape + x and rate' = rate + 1. It predicts a negative binomial."""
    cdef double* shapes = posterior_row(model, layout.POISSON_SHAPE)
    cdef double* log_gammas = posterior_row(model, layout.POISSON_LOG_GAMMA_OF_SHAPE)
    cdef double rate, old_log_gamma, log_factorial = lgamma(x + 1)
    cdef Py_ssize_t i
    for i in range(head, tail):
        rate = model.constants[<int>layout.POISSON_RATE] + model.run_length[i]
        old_log_gamma = log_gammas[i]
        log_gammas[i] = lgamma(shapes[i] + x) if x else old_log_gamma
        work[i] = (log_gammas[i] - old_log_gamma - log_factorial - shapes[i] * log1p(1 / rate)
                   - x * log1p(rate))
        work[model.capacity + i] = shapes[i] / rate
        shapes[i] += x


cdef inline void observe_bernoulli(Model* model, Py_ssize_t head, Py_ssize_t tail, double x,
                                   double* work) noexcept nogil:
    """Beta-Bernoulli: the posterior counts the ones and the zeros, the prior's included."""
    cdef double* ones = posterior_row(model, layout.BERNOULLI_ONES)
    cdef double* zeros = posterior_row(model, layout.BERNOULLI_ZEROS)
    cdef double* matching = ones if x else zeros
    cdef double* predicted = work + model.capacity
    cdef Py_ssize_t i
    cdef vec total
    for i from head <= i < tail by LANES:
        total = load(ones + i) + load(zeros + i)
        store(work + i, vlog(load(matching + i) / total))
        store(predicted + i, load(ones + i) / total)
        store(matching + i, load(matching + i) + 1.0)


cdef inline double givens_update(double* root, Py_ssize_t stride, Py_ssize_t size,
                                 Py_ssize_t width, double* row) noexcept nogil:
    """Rotate `row` into a triangular `root` of size by width entries, `stride` apart.

    Returns the new determinant over the old. What is not absorbed stays in row[size:].
    """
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


cdef inline void observe_regression(Model* model, Py_ssize_t head, Py_ssize_t tail, double x,
                                    double position, double* work) noexcept nogil:
    """Bayesian linear regression on a constant, and the time since the start or the lags.

    The rotation leaves the recursive residual r in row[p], and beta' = beta + r^2 / 2.
    """
    cdef Py_ssize_t p = <Py_ssize_t>model.constants[<int>layout.REGRESSION_N_REGRESSORS], i, j
    cdef double* betas = posterior_row(model, layout.REGRESSION_BETA)
    cdef double* roots = posterior_row(model, layout.REGRESSION_ROOT)
    cdef double row[layout.MAX_DIMENSION + 1]
    cdef double prior_alpha = model.constants[<int>layout.REGRESSION_ALPHA], alpha, beta, ratio
    cdef Py_ssize_t stride = model.capacity
    cdef Py_ssize_t n_lags = p - 1 if model.kind == layout.AUTOREGRESSION else 0
    for i in range(head, tail):
        row[0], row[1], row[p] = 1, position - model.start[i], x
        for j in range(n_lags):
            row[1 + j] = model.lags[j]
        ratio = givens_update(roots + i, stride, p, p + 1, row)
        alpha, beta = prior_alpha + model.run_length[i] / 2, betas[i]
        betas[i] += row[p] * row[p] / 2
        work[i] = (log_gamma_ratio(alpha) - log(ratio * sqrt(2 * M_PI * beta))
                   - (alpha + 0.5) * log1p(row[p] * row[p] / (2 * beta)))
        work[stride + i] = x - row[p] * ratio


cdef inline void observe_multivariate(Model* model, Py_ssize_t head, Py_ssize_t tail,
                                      const double* x, double* work) noexcept nogil:
    """Normal-inverse-Wishart, with the scatter matrix as its Cholesky factor.

    The multivariate t density follows from how much the sample raises that factor's determinant.
    """
    cdef Py_ssize_t d = model.width, stride = model.capacity, i, j
    cdef double* log_dets = posterior_row(model, d + layout.MULTIVARIATE_LOG_DET_ROOT)
    cdef double* roots = posterior_row(model, d + layout.MULTIVARIATE_ROOT)
    cdef double row[layout.MAX_DIMENSION]
    cdef double* mean
    cdef double kappa, dof, log_ratio
    for i in range(head, tail):
        kappa = model.constants[<int>layout.MULTIVARIATE_KAPPA] + model.run_length[i]
        dof = model.constants[<int>layout.MULTIVARIATE_DEGREES_OF_FREEDOM] + model.run_length[i]
        mean = model.posterior + i
        for j in range(d):
            work[(1 + j) * stride + i] = mean[j * stride]
            row[j] = (x[j] - mean[j * stride]) * sqrt(kappa / (kappa + 1))
            mean[j * stride] += (x[j] - mean[j * stride]) / (kappa + 1)
        log_ratio = log(min(givens_update(roots + i, stride, d, d, row), MAX_DETERMINANT_RATIO))
        work[i] = (lgamma((dof + 1) / 2) - lgamma((dof + 1 - d) / 2) - log_dets[i]
                   + d / 2.0 * log(kappa / (M_PI * (kappa + 1))) - (dof + 1) * log_ratio)
        log_dets[i] += log_ratio


cdef inline bint is_vectorized(int kind) noexcept nogil:
    return kind == layout.NORMAL or kind == layout.ROBUST or kind == layout.BERNOULLI


cdef inline void observe(Model* model, Py_ssize_t head, Py_ssize_t tail, const double* x,
                         double position, double* work) noexcept nogil:
    if model.kind == layout.NORMAL:
        observe_normal(model, head, tail, x[0], work)
    elif model.kind == layout.ROBUST:
        observe_robust(model, head, tail, x[0], work)
    elif model.kind == layout.POISSON:
        observe_poisson(model, head, tail, x[0], work)
    elif model.kind == layout.BERNOULLI:
        observe_bernoulli(model, head, tail, x[0], work)
    elif model.kind == layout.MULTIVARIATE:
        observe_multivariate(model, head, tail, x, work)
    else:
        observe_regression(model, head, tail, x[0], position, work)
