# Limits that the searches by functional pruning share.

cdef extern from *:
    # Four times TIE. Pruning keeps what lies more than TIE under the penalty, so with a smaller
    # one it could drop the minimum itself.
    const double MIN_PENALTY "4e-9"
