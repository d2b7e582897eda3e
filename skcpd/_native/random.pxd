# NumPy's bit generators, for drawing without the GIL.
from cpython.pycapsule cimport PyCapsule_GetPointer


cdef extern from "numpy/random/bitgen.h" nogil:
    ctypedef struct bitgen_t:
        void* state
        double (*next_double)(void* state) noexcept nogil


cdef inline bitgen_t* bits_of(object generator) except NULL:
    """Valid while `generator` lives, and for one thread at a time."""
    return <bitgen_t*>PyCapsule_GetPointer(generator.bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t* bits) noexcept nogil:
    return bits.next_double(bits.state)
