# Order statistics in linear time.


cdef inline double any_of(const double* x, Py_ssize_t n, unsigned long long* seed) noexcept nogil:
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
