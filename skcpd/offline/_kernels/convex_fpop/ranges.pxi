# The convex function of one segment start, on the range of levels where it may still win.

from libc.math cimport sqrt
from libc.string cimport memmove

# Either Huber's loss, or with no reach one slope for samples above the level and one for below.
cdef struct Loss:
    double reach, slope_above, slope_below

# Passing it from left to right adds `weight` times the jump in curvature (Huber) or slope.
cdef struct Kink:
    double level, weight

# Just right of `level`, the function is value + slope u + curvature u^2.
cdef struct Point:
    double level, value, slope, curvature
    Py_ssize_t next_kink  # the first that is right of it

cdef struct Range:
    Point left, lowest, right
    int64_t start
    Kink* kinks  # in order; those from left.next_kink to right.next_kink are in use
    Py_ssize_t capacity


cdef inline double loss_of(const Loss* loss, double r) noexcept nogil:
    """Of a level that is r above the sample."""
    cdef double within = min(max(r, -loss.reach), loss.reach)
    if loss.reach > 0:
        return within * (r + r - within)
    return max(loss.slope_below * r, -loss.slope_above * r)


cdef inline double distance_with_loss(const Loss* loss, double value, double slope) noexcept nogil:
    if value < loss.reach * loss.reach:
        return sqrt(max(value, 0.0))
    return min((value + loss.reach * loss.reach) / slope, 1e200)


cdef inline void add_to_point(Point* p, const Loss* loss, double x) noexcept nogil:
    cdef double r = p.level - x
    p.value += loss_of(loss, r)
    if loss.reach > 0:
        p.slope += 2 * min(max(r, -loss.reach), loss.reach)
        p.curvature += <int>(x - loss.reach <= p.level) - <int>(x + loss.reach <= p.level)
    else:
        p.slope += <int>(r >= 0) * (loss.slope_below + loss.slope_above) - loss.slope_above


cdef int insert_kink(Range* r, double level, double weight) except -1 nogil:
    cdef Py_ssize_t first = r.left.next_kink, count = r.right.next_kink - first, i, half
    if r.right.next_kink == r.capacity:
        if 2 * count >= r.capacity:
            r.kinks = <Kink*>resize(r.kinks, 2 * count + 16, sizeof(Kink))
            r.capacity = 2 * count + 16
        memmove(r.kinks, r.kinks + first, count * sizeof(Kink))
        r.left.next_kink, r.right.next_kink = 0, count
        r.lowest.next_kink -= first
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
    r.lowest.next_kink += level <= r.lowest.level
    r.right.next_kink += 1
    return 0


cdef inline int add_sample(Range* r, const Loss* loss, double x) except -1 nogil:
    add_to_point(&r.left, loss, x)
    add_to_point(&r.lowest, loss, x)
    add_to_point(&r.right, loss, x)
    if (r.left.level < x - loss.reach) & (x - loss.reach <= r.right.level):
        insert_kink(r, x - loss.reach, 1)
    if loss.reach > 0 and (r.left.level < x + loss.reach) & (x + loss.reach <= r.right.level):
        insert_kink(r, x + loss.reach, -1)
    return 0


cdef inline int begin(Range* r, const Loss* loss, double left, double right, double x,
                      double value, int64_t start) except -1 nogil:
    """Make r the function value + loss(level - x) between two levels."""
    r.left, r.right = Point(left, value, 0, 0, 0), Point(right, value, 0, 0, 0)
    r.lowest, r.start = Point(min(max(x, left), right), value, 0, 0, 0), start
    return add_sample(r, loss, x)


cdef inline void pass_kink(Point* p, const Loss* loss, double weight) noexcept nogil:
    if loss.reach > 0:
        p.curvature += weight
    else:
        p.slope += weight * (loss.slope_above + loss.slope_below)


cdef inline void slide(Point* p, double level) noexcept nogil:
    cdef double u = level - p.level
    p.value += u * (p.slope + u * p.curvature)
    p.level, p.slope = level, p.slope + 2 * u * p.curvature


cdef inline double distance_down(const Point* p, double fall, double height) noexcept nogil:
    """How far p's own parabola falls until it reaches `height` or its vertex."""
    cdef double excess = p.value - height, rest = fall * fall - 4 * p.curvature * excess
    if height > -INFINITY and rest >= 0:
        return 2 * excess / (fall + sqrt(rest))
    return fall / (2 * p.curvature) if p.curvature > 0 else INFINITY


cdef inline void descend_right(Point* p, const Point* limit, const Kink* kinks, const Loss* loss,
                               double height) noexcept nogil:
    """Move p downhill until it is at `height`, at the minimum or at `limit`."""
    cdef double wall, level
    while p.level < limit.level and p.slope < -LEVEL_SLOPE and p.value > height:
        wall = kinks[p.next_kink].level if p.next_kink < limit.next_kink else limit.level
        level = p.level + distance_down(p, -p.slope, height)
        slide(p, min(level, wall))
        if level < wall:
            return
        if p.next_kink < limit.next_kink:
            pass_kink(p, loss, kinks[p.next_kink].weight)
            p.next_kink += 1


cdef inline void descend_left(Point* p, const Point* limit, const Kink* kinks, const Loss* loss,
                              double height) noexcept nogil:
    """The same leftwards. A point on a kink counts as right of it until it really moves."""
    cdef double wall, level
    cdef Point moved
    while p.level > limit.level and p.value > height:
        moved = p[0]
        if p.next_kink > limit.next_kink and kinks[p.next_kink - 1].level == p.level:
            moved.next_kink -= 1
            pass_kink(&moved, loss, -kinks[moved.next_kink].weight)
        if moved.slope <= LEVEL_SLOPE:
            return
        wall = (kinks[moved.next_kink - 1].level if moved.next_kink > limit.next_kink
                else limit.level)
        level = p.level - distance_down(&moved, moved.slope, height)
        if level == p.level:
            return
        slide(&moved, max(level, wall))
        p[0] = moved
        if level > wall:
            return


cdef inline void find_lowest(Range* r, const Loss* loss) noexcept nogil:
    if r.lowest.slope < 0:
        descend_right(&r.lowest, &r.right, r.kinks, loss, -INFINITY)
    else:
        descend_left(&r.lowest, &r.left, r.kinks, loss, -INFINITY)


cdef inline bint keep_under(Range* r, const Loss* loss, double shift, double cap) noexcept nogil:
    """Subtract `shift`, and shrink the range to where it is under `cap`. False if that is none."""
    r.left.value -= shift
    r.lowest.value -= shift
    r.right.value -= shift
    if r.lowest.value >= cap - TIE:
        return False
    # Ends go a little further than they must, or rounding would open slivers beside them.
    if r.left.value > cap - TIE / 2:
        descend_right(&r.left, &r.lowest, r.kinks, loss, cap - TIE)
    if r.right.value > cap - TIE / 2:
        descend_left(&r.right, &r.lowest, r.kinks, loss, cap - TIE)
    return True
