# The convex function of one segment start, on the range of levels where it may still win.

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memmove

from skcpd._native.constants cimport TIE
from skcpd._native.support cimport resize

cdef enum:
    MIN_KINKS = 16  # the first allocation, which serves most ranges until they are pruned

cdef extern from *:
    const double ZERO_SLOPE "1e-12"  # a slope this small is what rounding left of zero
    const double CANCELLED "1e-13"  # and so is this share of a curvature
    const double MAX_DISTANCE "1e200"  # beyond any sample, yet safe to add and subtract

# Either Huber's loss, or with no reach one slope for samples above the level and one for below.
cdef struct Loss:
    double reach, slope_above, slope_below

# Its loss is that of weight (level - x), and is quadratic for levels from `low` to `high`.
cdef struct Sample:
    double x, weight, low, high

# Passing it from left to right adds `weight` times the jump in curvature (Huber) or slope.
cdef struct Kink:
    double level, weight

# Just right of `level`, the function is value + slope u + curvature u^2.
cdef struct Point:
    double level, value, slope, curvature
    Py_ssize_t next_kink  # the first that is right of it

cdef struct Range:
    Point left, minimum, right
    int64_t start
    Kink* kinks  # in order; those from left.next_kink to right.next_kink are in use
    Py_ssize_t capacity


cdef inline double loss_of(const Loss* loss, double r) noexcept nogil:
    """The loss of a level that is r above the sample."""
    cdef double within = min(max(r, -loss.reach), loss.reach)
    if loss.reach > 0:
        return within * (r + r - within)
    return max(loss.slope_below * r, -loss.slope_above * r)


cdef inline double inverse_loss(const Loss* loss, double value, double slope) noexcept nogil:
    """The distance at which the loss reaches `value`, on the side that has this slope."""
    if value < loss.reach * loss.reach:
        return sqrt(max(value, 0.0))
    return min((value + loss.reach * loss.reach) / slope, MAX_DISTANCE)


cdef inline void add_to_point(Point* p, const Loss* loss, const Sample* s) noexcept nogil:
    cdef double r = s.weight * (p.level - s.x)
    p.value += loss_of(loss, r)
    if loss.reach > 0:
        p.slope += 2 * s.weight * min(max(r, -loss.reach), loss.reach)
        p.curvature += s.weight * s.weight * (<int>(s.low <= p.level) - <int>(s.high <= p.level))
    else:
        p.slope += s.weight * (<int>(r >= 0) * (loss.slope_below + loss.slope_above)
                               - loss.slope_above)


cdef inline int insert_kink(Range* r, double level, double weight) except -1 nogil:
    cdef Py_ssize_t first = r.left.next_kink, count = r.right.next_kink - first, i, half
    if r.right.next_kink == r.capacity:
        if 2 * count >= r.capacity:
            r.kinks = <Kink*>resize(r.kinks, 2 * count + MIN_KINKS, sizeof(Kink))
            r.capacity = 2 * count + MIN_KINKS
        memmove(r.kinks, r.kinks + first, count * sizeof(Kink))
        r.left.next_kink, r.right.next_kink = 0, count
        r.minimum.next_kink -= first
    i = r.left.next_kink
    while count:
        half = (count + 1) >> 1
        i += half if r.kinks[i + half - 1].level < level else 0
        count -= half
    if i < r.right.next_kink and r.kinks[i].level == level:
        r.kinks[i].weight += weight
        return 0
    if i < r.right.next_kink:
        memmove(r.kinks + i + 1, r.kinks + i, (r.right.next_kink - i) * sizeof(Kink))
    r.kinks[i] = Kink(level, weight)
    r.minimum.next_kink += level <= r.minimum.level
    r.right.next_kink += 1
    return 0


cdef inline int add_sample(Range* r, const Loss* loss, const Sample* s) except -1 nogil:
    cdef double jump = s.weight * s.weight if loss.reach > 0 else s.weight
    add_to_point(&r.left, loss, s)
    add_to_point(&r.minimum, loss, s)
    add_to_point(&r.right, loss, s)
    if (r.left.level < s.low) & (s.low <= r.right.level):
        insert_kink(r, s.low, jump)
    if loss.reach > 0 and (r.left.level < s.high) & (s.high <= r.right.level):
        insert_kink(r, s.high, -jump)
    return 0


cdef inline int start_range(Range* r, const Loss* loss, double left, double right, const Sample* s,
                            double value, int64_t start) except -1 nogil:
    """Make r the function value + the loss of s, between two levels."""
    r.left, r.right = Point(left, value, 0, 0, 0), Point(right, value, 0, 0, 0)
    r.minimum, r.start = Point(min(max(s.x, left), right), value, 0, 0, 0), start
    return add_sample(r, loss, s)


cdef inline void pass_kink(Point* p, const Loss* loss, double weight) noexcept nogil:
    if loss.reach > 0:
        # Unequal weights leave rounding error where they should cancel.
        p.curvature += weight
        p.curvature = p.curvature if p.curvature > CANCELLED * fabs(weight) else 0
    else:
        p.slope += weight * (loss.slope_above + loss.slope_below)


cdef inline void move_to(Point* p, double level) noexcept nogil:
    cdef double u = level - p.level
    p.value += u * (p.slope + u * p.curvature)
    p.level, p.slope = level, p.slope + 2 * u * p.curvature


cdef inline double distance_down(const Point* p, double descent, double height) noexcept nogil:
    """How far downhill p's parabola reaches `height` or its vertex. `descent` is |slope|."""
    cdef double excess = p.value - height
    cdef double discriminant = descent * descent - 4 * p.curvature * excess
    if height > -INFINITY and discriminant >= 0:
        return 2 * excess / (descent + sqrt(discriminant))
    return descent / (2 * p.curvature) if p.curvature > 0 else INFINITY


cdef inline void descend_right(Point* p, const Point* limit, const Kink* kinks, const Loss* loss,
                               double height) noexcept nogil:
    """Move p downhill until it is at `height`, at the minimum or at `limit`."""
    cdef double boundary, level
    while p.level < limit.level and p.slope < -ZERO_SLOPE and p.value > height:
        boundary = kinks[p.next_kink].level if p.next_kink < limit.next_kink else limit.level
        level = p.level + distance_down(p, -p.slope, height)
        move_to(p, min(level, boundary))
        if level < boundary:
            return
        if p.next_kink < limit.next_kink:
            pass_kink(p, loss, kinks[p.next_kink].weight)
            p.next_kink += 1


cdef inline void descend_left(Point* p, const Point* limit, const Kink* kinks, const Loss* loss,
                              double height) noexcept nogil:
    """The same leftwards. A point on a kink counts as right of it until it really moves."""
    cdef double boundary, level
    cdef Point moved
    while p.level > limit.level and p.value > height:
        moved = p[0]
        if p.next_kink > limit.next_kink and kinks[p.next_kink - 1].level == p.level:
            moved.next_kink -= 1
            pass_kink(&moved, loss, -kinks[moved.next_kink].weight)
        if moved.slope <= ZERO_SLOPE:
            return
        boundary = (kinks[moved.next_kink - 1].level if moved.next_kink > limit.next_kink
                    else limit.level)
        level = p.level - distance_down(&moved, moved.slope, height)
        if level == p.level:
            return
        move_to(&moved, max(level, boundary))
        p[0] = moved
        if level > boundary:
            return


cdef inline void find_minimum(Range* r, const Loss* loss) noexcept nogil:
    if r.minimum.slope < 0:
        descend_right(&r.minimum, &r.right, r.kinks, loss, -INFINITY)
    else:
        descend_left(&r.minimum, &r.left, r.kinks, loss, -INFINITY)


cdef inline bint shrink_to_cap(Range* r, const Loss* loss, double shift,
                               double cap) noexcept nogil:
    """Subtract `shift`, and shrink the range to where it is under `cap`. False if that is none."""
    r.left.value -= shift
    r.minimum.value -= shift
    r.right.value -= shift
    if r.minimum.value >= cap - TIE:
        return False
    # Ends go a little further than they must, or rounding would open slivers beside them.
    if r.left.value > cap - TIE / 2:
        descend_right(&r.left, &r.minimum, r.kinks, loss, cap - TIE)
    if r.right.value > cap - TIE / 2:
        descend_left(&r.right, &r.minimum, r.kinks, loss, cap - TIE)
    return True
