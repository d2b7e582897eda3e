# Order statistics in expected linear time.
#
# `select` is quickselect: partition around a pivot, and go on in the part that holds the rank.
# `middle_of` first brackets the median between two order statistics of a sample.
#
# Hoare (1961), Algorithm 65: Find. Communications of the ACM 4(7).
# Floyd and Rivest (1975), Expected time bounds for selection. Communications of the ACM 18(3).

from libc.math cimport fabs, sqrt

cdef enum:
    FEWEST_TO_BRACKET = 256  # with fewer values, sampling takes more time than it saves

cdef extern from *:
    # In a sample of m, the median's rank has a standard deviation of sqrt(m) / 2. A bracket of
    # this many sqrt(m) to either side holds it 98 times in 100.
    const double BRACKET_HALF_WIDTH "1.2"

cdef struct Middle:
    double upper, median  # of an even number of values, `upper` is the larger middle one


cdef inline double any_of(const double* x, Py_ssize_t n, unsigned long long* seed) noexcept nogil:
    """A random element, by Knuth's 64-bit linear congruential generator."""
    seed[0] = seed[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return x[((seed[0] >> 32) * <unsigned long long>n) >> 32]


cdef inline double select(double* x, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    """The k-th smallest, from 0, with all smaller ones moved before it."""
    cdef Py_ssize_t below, i
    cdef double a, b, pivot, value
    cdef unsigned long long seed = 1
    while n > 1:
        # Any fixed places would be a quadratic choice for some order of the data, such as sorted.
        a, b, pivot = any_of(x, n, &seed), any_of(x, n, &seed), any_of(x, n, &seed)
        pivot = max(min(a, b), min(max(a, b), pivot))
        below = 0
        for i in range(n):
            value = x[i]
            x[i], x[below] = x[below], value
            below += value < pivot
        if below == 0:
            for i in range(n):
                value = x[i]
                x[i], x[below] = x[below], value
                below += not value > pivot  # not ==, which a NaN would never end
            if k < below:
                return pivot
        if k < below:
            n = below
        else:
            x, n, k = x + below, n - below, k - below
    return x[0]


cdef inline double largest(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double top = x[0]
    cdef Py_ssize_t i
    for i in range(n):
        top = max(top, x[i])
    return top


cdef inline double median_of(double* x, Py_ssize_t n) noexcept nogil:
    """Reorders x."""
    cdef double upper = select(x, n, n // 2)
    return upper if n % 2 else largest(x, n // 2) / 2 + upper / 2


cdef inline double distance(double x, double centre, bint absolute) noexcept nogil:
    return fabs(x - centre) if absolute else x


cdef inline Middle middle_of(const double* x, Py_ssize_t n, double centre, bint absolute,
                             double* work) noexcept nogil:
    """Find the middle of x or |x - centre|. A sample brackets it, so most are only counted."""
    cdef Py_ssize_t size = <Py_ssize_t>(2 * sqrt(n))
    cdef Py_ssize_t margin = <Py_ssize_t>(BRACKET_HALF_WIDTH * sqrt(size))
    cdef Py_ssize_t below = 0, within = 0, i
    cdef double low, high, value
    if n >= FEWEST_TO_BRACKET:
        for i in range(size):
            work[i] = distance(x[i * n // size], centre, absolute)
        high = select(work, size, size // 2 + margin)
        low = select(work, size // 2 + margin, size // 2 - margin)
        for i in range(n):
            value = work[within] = distance(x[i], centre, absolute)
            below += value < low
            within += (low <= value) & (value <= high)
    if not below < n // 2 < below + within:  # no bracket, or it missed
        below, within = 0, n
        for i in range(n):
            work[i] = distance(x[i], centre, absolute)
    high = select(work, within, n // 2 - below)
    return Middle(high, high if n % 2 else largest(work, n // 2 - below) / 2 + high / 2)
