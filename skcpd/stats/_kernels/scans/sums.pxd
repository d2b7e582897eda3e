# Statistics that follow from cumulative sums of the scores s_1, ..., s_n.
#
# Each function writes the gain of the split after k scores to gain[k - 1], for k < n. The CUSUM
# there is C_k = sum of (s_i - mean) over i <= k. It has variance k (n - k) / n for independent
# scores of variance 1.

from skcpd._native.simd cimport LANES, lane_numbers, load, splat, store, vec, vlog, vmax, vmin

cdef extern from *:
    # The rounding error of 1 - r^2, which bounds the t of a perfect fit.
    const double LEAST_UNEXPLAINED "1e-16"
    # A variance that has cancelled to this share of its terms is zero.
    const double CANCELLED "1e-12"


cdef inline double average(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += x[i]
    return total / n


cdef inline double scatter(const double* x, Py_ssize_t n) noexcept nogil:
    """The sum of squares around the mean."""
    cdef double mean = average(x, n), total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += (x[i] - mean) * (x[i] - mean)
    return total


cdef inline void squared_cusum(const double* scores, Py_ssize_t n, double precision, bint adjusted,
                               double* gain) noexcept nogil:
    """precision C_k^2 over the variance of C_k if `adjusted`, else over that of C_{n/2}."""
    cdef double total = 0, length = n
    cdef Py_ssize_t k
    cdef vec left = lane_numbers() + 1.0, excess, variance = splat(length / 4)
    store(gain + (n - 1) // LANES * LANES, splat(0))
    for k in range(n):
        total += scores[k]
        gain[k] = total
    for k from 0 <= k < n - 1 by LANES:
        excess = load(gain + k) - left * (total / length)
        if adjusted:
            variance = left * (length - left) * (1 / length)
        store(gain + k, precision * excess * excess / variance)
        left = left + <double>LANES


cdef inline void student_gains(const double* scores, Py_ssize_t n, double* gain) noexcept nogil:
    """The pooled t with df degrees of freedom, as the chi-square (df - 1/2) log(1 + t^2 / df).

    Wallace (1959), Bounds on normal approximations to Student's and the chi-square distributions.
    Annals of Mathematical Statistics 30(4).
    """
    cdef double total = scatter(scores, n), degrees_of_freedom = n - 2
    cdef double weight = max(degrees_of_freedom - 0.5, 0.0)
    cdef Py_ssize_t k
    cdef vec explained, rest, least = splat(LEAST_UNEXPLAINED)
    squared_cusum(scores, n, 1 / total if total > 0 else 0, True, gain)
    for k from 0 <= k < n - 1 by LANES:
        explained = load(gain + k)
        rest = vmin(vmax(1.0 - explained, least), splat(1))
        # 1 - explained rounds; the first term puts back what that lost.
        store(gain + k, weight * (vmin(explained - (1.0 - rest), least) - vlog(rest)))


cdef inline void trend_gains(const double* scores, Py_ssize_t n, double* gain) noexcept nogil:
    """(n - 1) r^2 at every split, where r is the correlation of the scores with time."""
    cdef double moment = 0, squares = scatter(scores, n), size = n
    cdef Py_ssize_t k
    for k in range(n):
        moment += (k - (size - 1) / 2) * scores[k]
    for k in range(n - 1):
        gain[k] = 12 * moment * moment / (size * (size + 1) * squares) if squares > 0 else 0


cdef inline void variance_ratio_gains(const double* scores, Py_ssize_t n,
                                      double* gain) noexcept nogil:
    """n log v - k log v_left - (n - k) log v_right, where each v is a mean of positive scores."""
    cdef double left[LANES]
    cdef double total = 0, running = 0
    cdef Py_ssize_t k, i
    cdef vec count = lane_numbers() + 1.0, rest
    store(gain + (n - 1) // LANES * LANES, splat(1))
    # The right side has sums of its own, as the total less the left side's could cancel.
    for k in range(n - 1, 0, -1):
        total += scores[k]
        gain[k - 1] = total
    total = (total + scores[0]) / n
    for k from 0 <= k < n - 1 by LANES:
        for i in range(LANES):
            running += scores[min(k + i, n - 1)]
            left[i] = running
        rest = vmax(<double>n - count, splat(1))
        store(gain + k, -count * vlog(load(left) / (count * total))
              - rest * vlog(load(gain + k) / (rest * total)))
        count = count + <double>LANES


cdef inline void sample_variance_gains(const double* scores, Py_ssize_t n,
                                       double* gain) noexcept nogil:
    """The squared z of the variance of the first k centred scores, drawn without replacement."""
    cdef double second = 0, fourth = 0, total = 0, squares = 0, size = n, k, excess, variance
    cdef Py_ssize_t i
    for i in range(n):
        second += scores[i] * scores[i]
        fourth += (scores[i] * scores[i]) * (scores[i] * scores[i])
    second, fourth = second / size, fourth / size
    for i in range(n - 1):
        k, total, squares = i + 1, total + scores[i], squares + scores[i] * scores[i]
        gain[i] = 0
        if i == 0 or n < 4:  # the formulas divide by k - 1 and by n - 3
            continue
        excess = (squares - total * total / k) / (k - 1) - second * size / (size - 1)
        variance = size * (size - k) / (k * (k - 1) * (size - 1) * (size - 2) * (size - 3)) * (
            (size * k - size - k - 1) * fourth
            - ((size * size - 3) * k - 3 * (size - 1) * (size - 1))
            / (size - 1) * second * second)
        if variance > CANCELLED * fourth * (size - k) / (size * k * k):
            gain[i] = excess * excess / variance
