# Checked allocation, Ctrl-C and progress for loops that run without the GIL.
from cpython.exc cimport PyErr_CheckSignals
from cpython.object cimport PyObject
from libc.stdint cimport SIZE_MAX
from libc.stdlib cimport realloc

cdef enum:
    # Some 30 ms: prompt for Ctrl-C, and long beside a wait for the GIL, which takes up to 5 ms.
    WORK_BETWEEN_CHECKS = 30_000_000

cdef extern from *:
    # Only the caller knows that the job is finished, so a kernel never reports all of it.
    const double MOST_PROGRESS "0.99"


cdef inline void* resize(void* block, Py_ssize_t count, size_t item_size) except NULL nogil:
    """Like realloc, but raises MemoryError and then leaves `block` to its owner."""
    cdef void* resized = NULL
    if <size_t>max(count, 1) <= SIZE_MAX // item_size:
        resized = realloc(block, max(count, 1) * item_size)
    if resized == NULL:
        with gil:
            raise MemoryError(f"Cannot allocate {count} items of {item_size} bytes.")
    return resized


cdef struct Pulse:
    Py_ssize_t work  # since the last check, in steps of roughly a nanosecond
    PyObject* progress  # borrowed: a callable, None or NULL


cdef inline Pulse start_pulse(object progress) noexcept:
    return Pulse(0, <PyObject*>progress)


cdef inline int check_in(Pulse* pulse, double done) except -1 with gil:
    pulse.work = 0
    PyErr_CheckSignals()
    if pulse.progress != NULL and <object>pulse.progress is not None:
        (<object>pulse.progress)(min(done, MOST_PROGRESS))
    return 0


cdef inline int tick(Pulse* pulse, Py_ssize_t work, double done) except -1 nogil:
    """Count work, and take the GIL only rarely: other threads may be holding it."""
    pulse.work += work
    if pulse.work > WORK_BETWEEN_CHECKS:
        check_in(pulse, done)
    return 0
