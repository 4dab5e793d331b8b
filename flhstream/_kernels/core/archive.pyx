# A kernel's saved form: a list of named parts, each a table of numbers.
#
# A kernel lists its parts once, and that list measures, writes and reads them. A part that the
# data lacks stays as it is in a new kernel, and so do columns missing from the end of its rows. So
# a release can add a part, or a field at the end of a struct, and still read all earlier data.
# Uses core/lanes.

from libc.stdint cimport uint32_t

import sys

cdef bint BIG_ENDIAN_HOST = sys.byteorder == "big"

cdef enum Direction:
    MEASURING
    WRITING
    READING


cdef struct PartHead:
    char name[23]
    unsigned char item_size  # 8 for doubles, 4 for floats and 2 for integers
    uint32_t rows
    uint32_t columns


cdef struct Archive:
    Direction direction
    char* data
    Py_ssize_t size  # of the data when reading; otherwise of the parts so far
    Py_ssize_t unread  # parts


cdef inline void copy_little_endian(
    void* to, const void* source, size_t count, size_t item_size
) noexcept nogil:
    cdef size_t i
    if not BIG_ENDIAN_HOST:
        memcpy(to, source, count * item_size)
        return
    for i in range(count * item_size):
        (<char*> to)[i] = (<const char*> source)[i ^ (item_size - 1)]


cdef inline Py_ssize_t read_head(const char* data, PartHead* head) noexcept nogil:
    """Returns the size of the whole part, or -1 if no part can have this head."""
    memcpy(head, data, 24)
    copy_little_endian(&head.rows, data + 24, 2, 4)
    if head.name[22] or head.item_size not in (2, 4, 8) or <double> head.rows * head.columns > 1e9:
        return -1
    return sizeof(PartHead) + <Py_ssize_t> head.rows * head.columns * head.item_size


cdef Archive archive_open(const char* data, Py_ssize_t size) except *:
    cdef Archive archive = Archive(READING, <char*> data, size, 0)
    cdef PartHead head
    cdef Py_ssize_t at = 0, length
    while at < size:
        length = read_head(data + at, &head) if size - at >= <Py_ssize_t> sizeof(PartHead) else -1
        if not 0 < length <= size - at:
            raise ValueError("its numbers are cut short")
        at += length
        archive.unread += 1
    return archive


cdef char* archive_find(const Archive* archive, const char* name, PartHead* head) noexcept nogil:
    """Where the numbers of a part begin, or NULL if the data lacks it."""
    cdef Py_ssize_t at = 0, length
    while at < archive.size:
        length = read_head(archive.data + at, head)
        if strcmp(head.name, name) == 0:
            return archive.data + at + sizeof(PartHead)
        at += length
    return NULL


cdef int archive_part(Archive* archive, const char* name, PartHead* head, char** data) except -1:
    """Set `data` to where a part's numbers go or lie, or to NULL if there is nothing to copy.

    `head` has the shape wanted, and after reading the shape found.
    """
    cdef PartHead wanted = head[0]
    data[0] = NULL
    if archive.direction == READING:
        data[0] = archive_find(archive, name, head)
        if data[0] == NULL:
            return 0
        if (
            head.rows != wanted.rows
            or head.columns > wanted.columns
            or head.item_size != wanted.item_size
        ):
            raise ValueError(f"its size does not match its settings, in the part {name.decode()}")
        archive.unread -= 1
    elif head.rows and head.columns:
        if archive.direction == WRITING:
            data[0] = archive.data + archive.size + sizeof(PartHead)
            strncpy(head.name, name, 23)
            memcpy(data[0] - sizeof(PartHead), head, 24)
            copy_little_endian(data[0] - 8, &head.rows, 2, 4)
        archive.size += sizeof(PartHead) + <Py_ssize_t> head.rows * head.columns * head.item_size
    return 0


cdef int archive_items(
    Archive* archive, const char* name, void* items, Py_ssize_t rows, Py_ssize_t columns,
    int item_size,
) except -1:
    """A part that lies row by row in memory. All its numbers must be finite."""
    cdef PartHead head
    cdef char* data
    cdef char* row
    cdef Py_ssize_t i, j
    cdef bint finite = True
    head.rows, head.columns, head.item_size = rows, columns, item_size
    archive_part(archive, name, &head, &data)
    if data == NULL:
        return 0
    if archive.direction == WRITING:
        copy_little_endian(data, items, rows * columns, item_size)
        return 0
    for i in range(rows):
        row = <char*> items + i * columns * item_size
        copy_little_endian(row, data + i * head.columns * item_size, head.columns, item_size)
        if item_size == 8:
            finite &= all_finite(<double*> row, head.columns)
        for j in range(head.columns if item_size == 4 else 0):
            finite &= fabs((<float*> row)[j]) < INFINITY
    if not finite:
        raise ValueError("it holds numbers that no model can")
    return 0


cdef int archive_structs(
    Archive* archive, const char* name, void* structs, Py_ssize_t count, size_t size
) except -1:
    """Structs of `size` bytes that hold only doubles."""
    return archive_items(archive, name, structs, count, size // 8, 8)


cdef int archive_experts(
    Archive* archive, const char* name, Table table, Py_ssize_t n_experts, Py_ssize_t first_row,
    Py_ssize_t n_rows,
) except -1:
    """Some rows of the table, saved expert by expert so that the vector width has no effect."""
    cdef PartHead head
    cdef char* data
    cdef double* numbers
    cdef Py_ssize_t slot, row
    head.rows, head.columns, head.item_size = n_experts, n_rows, 8
    archive_part(archive, name, &head, &data)
    if data == NULL:
        return 0
    if head.columns != n_rows:
        raise ValueError(f"its size does not match its settings, in the part {name.decode()}")
    for slot in range(n_experts):
        numbers = cell(table, slot, first_row)
        if archive.direction == WRITING:
            for row in range(n_rows):
                copy_little_endian(data + 8 * row, numbers + row * WIDTH, 1, 8)
        else:
            for row in range(n_rows):
                copy_little_endian(numbers + row * WIDTH, data + 8 * row, 1, 8)
        data += 8 * n_rows
    return 0
