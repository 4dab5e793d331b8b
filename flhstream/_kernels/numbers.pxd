# The quick way from a Python value to a float. Whatever it declines goes to _input/numbers.py.

from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.long cimport PyLong_AsLongLongAndOverflow
from libc.math cimport INFINITY


cdef inline double plain_number(object value) noexcept:
    """A float, int or bool as a double. Infinite for anything else, as for an infinity."""
    cdef long long whole
    cdef int overflow = 0
    if isinstance(value, float):
        return PyFloat_AS_DOUBLE(value)
    if type(value) is int or type(value) is bool:
        whole = PyLong_AsLongLongAndOverflow(value, &overflow)
        return INFINITY if overflow else <double> whole
    return INFINITY
