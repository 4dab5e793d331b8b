# Memory of the kernel's own, and copying a caller's row into it.
# Uses core/lanes.

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.sequence cimport PySequence_Fast_GET_ITEM, PySequence_Fast_GET_SIZE
from libc.stdlib cimport calloc, free

import array

from flhstream._kernels.numbers cimport plain_number

cdef object ndarray = np.ndarray
cdef object plain_array = array.array

cdef enum:
    CACHE_LINE = 64


cdef struct Buffer:
    # Zeroed memory that starts on a cache line.
    void* data
    size_t size
    void* memory


cdef bint buffer_grow(Buffer* buffer, size_t size) noexcept nogil:
    """Make room for `size` bytes and keep the contents. Without the memory, nothing changes."""
    if size <= buffer.size:
        return True
    cdef char* memory = <char*> calloc(size + CACHE_LINE, 1)
    if memory == NULL:
        return False
    cdef char* data = memory + (CACHE_LINE - <size_t> memory % CACHE_LINE) % CACHE_LINE
    mark_unused(memory, data - memory)
    mark_unused(data + size, CACHE_LINE - (data - memory))
    if buffer.size:
        memcpy(data, buffer.data, buffer.size)
    free(buffer.memory)
    buffer[0] = Buffer(data, size, memory)
    return True


cdef int buffer_require(Buffer* buffer, size_t size) except -1:
    if not buffer_grow(buffer, size):
        raise MemoryError(f"no memory for {size:,} bytes of model state")
    return 0


cdef void buffer_free(Buffer* buffer) noexcept nogil:
    free(buffer.memory)
    buffer[0] = Buffer(NULL, 0, NULL)


cdef inline Py_ssize_t table_capacity(Table table, const Buffer* buffer) noexcept nogil:
    """In blocks."""
    return buffer.size // (table.stride * sizeof(vec))


cdef bint table_widen(Table* table, Buffer* buffer, Py_ssize_t stride) noexcept nogil:
    """Give each expert at least `stride` rows. Without the memory, nothing changes."""
    cdef Buffer wide = Buffer(NULL, 0, NULL)
    if stride <= table.stride:
        return True
    if not buffer_grow(&wide, table_capacity(table[0], buffer) * stride * sizeof(vec)):
        return False
    copy_rows(Table(<vec*> wide.data, stride, table.blocks), 0, table[0], 0, table.stride)
    buffer_free(buffer)
    buffer[0], table.data, table.stride = wide, <vec*> wide.data, stride
    return True


cdef bint copy_floats(object values, double* out, Py_ssize_t size) noexcept:
    """Copy a list, tuple or array of `size` numbers, none infinite. False for anything else."""
    cdef Py_buffer view
    cdef Py_ssize_t j
    cdef bint usable
    if type(values) is list or type(values) is tuple:
        usable = PySequence_Fast_GET_SIZE(values) == size
        for j in range(size if usable else 0):
            out[j] = plain_number(<object> PySequence_Fast_GET_ITEM(values, j))
    elif type(values) is plain_array or type(values) is ndarray:
        try:
            PyObject_GetBuffer(values, &view, PyBUF_RECORDS_RO)
        except Exception:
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
