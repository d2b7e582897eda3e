# A weighted least-squares line through some points, in a form that cancels nothing.
#
# Two lines merge through three estimates of the slope: each one's own, and that between their
# centres. The pooled slope is their weighted mean, and what they differ by adds to the residuals.

from libc.math cimport INFINITY

cdef struct Line:
    double weight, time, value  # the total weight, and the centre
    double scatter, slope  # of the times around the centre; both are 0 for one point
    double residuals  # their sum of squares

# The least cost of some rows, given the fit's value v at one time: cost + (v - value)^2 / variance.
cdef struct Parabola:
    double cost, value, variance


cdef inline Line point(double time, double value, double weight) noexcept nogil:
    return Line(weight, time, value, 0, 0, 0)


cdef inline Line merge(Line a, Line b) noexcept nogil:
    if a.weight == 0:
        return b
    cdef double share = b.weight / (a.weight + b.weight), between = a.weight * share
    cdef double span = b.time - a.time, rise = b.value - a.value
    cdef double scatter = a.scatter + b.scatter + between * span * span, slope = 0
    if scatter > 0:
        slope = (a.scatter * a.slope + b.scatter * b.slope + between * span * rise) / scatter
    return Line(
        a.weight + b.weight, a.time + share * span, a.value + share * rise, scatter, slope,
        a.residuals + b.residuals + a.scatter * (a.slope - slope) * (a.slope - slope)
        + b.scatter * (b.slope - slope) * (b.slope - slope)
        + between * (rise - slope * span) * (rise - slope * span))


cdef inline Parabola predict(Line line, double time) noexcept nogil:
    """One point says nothing of any other time, and no point of any."""
    cdef double distance = time - line.time
    if line.scatter > 0:
        return Parabola(line.residuals, line.value + line.slope * distance,
                        1 / line.weight + distance * distance / line.scatter)
    return Parabola(line.residuals, line.value,
                    1 / line.weight if line.weight > 0 and distance == 0 else INFINITY)


cdef inline Line as_line(Parabola known, double time) noexcept nogil:
    """What is known of the value at a knot counts as one more point."""
    return point(time, known.value, 1 / known.variance)
