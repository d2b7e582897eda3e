# Checked allocation, Ctrl-C and progress for loops that run without the GIL.
from cpython.exc cimport PyErr_CheckSignals
from cpython.object cimport PyObject
from libc.stdlib cimport realloc


cdef inline void* resize(void* block, Py_ssize_t count, size_t item_size) except NULL nogil:
    """Like realloc, but raises MemoryError and then leaves `block` to its owner."""
    cdef void* resized = realloc(block, max(count, 1) * item_size)
    if resized == NULL:
        with gil:
            raise MemoryError(f"Cannot allocate {count * item_size} bytes.")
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
        (<object>pulse.progress)(min(done, 0.99))
    return 0


cdef inline int tick(Pulse* pulse, Py_ssize_t work, double done) except -1 nogil:
    """Count work, and take the GIL only rarely: other threads may be holding it."""
    pulse.work += work
    if pulse.work > 30_000_000:
        check_in(pulse, done)
    return 0
