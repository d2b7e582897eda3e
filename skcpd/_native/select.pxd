# Order statistics in linear time.


cdef inline double select(double* x, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    """The k-th smallest, from 0, with all smaller ones moved before it."""
    cdef Py_ssize_t below, i
    cdef double pivot, value
    cdef size_t seed = 1
    while n > 1:
        seed = seed * 1664525 + 1013904223  # any order of the data is then an easy one
        pivot = x[(seed >> 8) % <size_t>n] if n > 64 else x[n >> 1]
        pivot = max(min(x[0], x[n - 1]), min(max(x[0], x[n - 1]), pivot))
        below = 0
        for i in range(n):
            value = x[i]
            x[i], x[below] = x[below], value
            below += value < pivot
        if below == 0:
            for i in range(n):
                value = x[i]
                x[i], x[below] = x[below], value
                below += value == pivot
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
