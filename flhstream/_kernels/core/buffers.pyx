# Memory of the kernel's own, and copying a caller's row into it.
# Uses no other part.

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.sequence cimport PySequence_Fast_GET_ITEM, PySequence_Fast_GET_SIZE
from libc.stdlib cimport calloc

from flhstream._kernels.numbers cimport plain_number

cdef object ndarray = np.ndarray

cdef enum:
    CACHE_LINE = 64


cdef void* allocate(size_t size) except NULL:
    """Zeroed memory, with room to start on a cache line."""
    cdef void* memory = calloc(size + CACHE_LINE, 1)
    if memory == NULL:
        raise MemoryError(f"no memory for {size:,} bytes of model state")
    return memory


cdef inline void* aligned(void* memory) noexcept nogil:
    return <char*> memory + (CACHE_LINE - <size_t> memory % CACHE_LINE) % CACHE_LINE


cdef bint copy_floats(object values, double* out, Py_ssize_t size) except -1:
    """Copy a list, tuple or array of `size` numbers, none infinite. False for anything else."""
    cdef Py_buffer view
    cdef Py_ssize_t j
    cdef bint usable
    if type(values) is list or type(values) is tuple:
        usable = PySequence_Fast_GET_SIZE(values) == size
        for j in range(size if usable else 0):
            out[j] = plain_number(<object> PySequence_Fast_GET_ITEM(values, j))
    elif type(values) is ndarray:
        try:
            PyObject_GetBuffer(values, &view, PyBUF_RECORDS_RO)
        except (ValueError, BufferError):
            return False
        usable = view.ndim == 1 and view.shape[0] == size and strcmp(view.format, b"d") == 0
        for j in range(size if usable else 0):
            memcpy(out + j, <char*> view.buf + j * view.strides[0], sizeof(double))
        PyBuffer_Release(&view)
    else:
        return False
    for j in range(size if usable else 0):
        if fabs(out[j]) == INFINITY:
            return False
    return usable
