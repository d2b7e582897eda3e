# Cython sees `vec` as a double, so every `vec` variable must be declared, never inferred.
# It also casts a divisor to the type of the dividend: divide by `splat(x)`, not by x.
cdef extern from "simd.h" nogil:
    ctypedef double vec
    enum: LANES

    vec splat(double x)
    vec load(const double* source)
    void store(double* target, vec v)
    vec lane_numbers()

    vec where_less(vec a, vec b, vec yes, vec no)
    unsigned lanes_less(vec a, vec b)
    int lowest_bit(unsigned bits)
    int count_bits(unsigned bits)

    vec vmin(vec a, vec b)
    vec vmax(vec a, vec b)
    vec vabs(vec v)
    vec vsqrt(vec v)
    vec vlog(vec v)
    vec vlog_below(vec v)
    vec vexp(vec v)

    double sum_lanes(vec v)
    double min_lane(vec v)
    double max_lane(vec v)
