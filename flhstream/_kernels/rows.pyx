# A stream job's row, and its packed form: its time, weight, labels and features, then its id and
# its text.
#
# All are big-endian and the time is offset, so that packed rows sort by time, and rows of one time
# by their content and not by their arrival.

import json

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

cdef uint64_t TIME_OFFSET = <uint64_t> 1 << 63


@cython.final
@cython.auto_pickle(False)
cdef class Row:
    cdef readonly int64_t time  # in microseconds
    cdef readonly double weight
    cdef readonly list labels  # NaN where one is missing
    # Each is a number, infinity if its key is absent, or the text of a category or a date.
    cdef readonly list features
    cdef readonly str id  # or None
    cdef readonly bint has_label

    def __cinit__(self, int64_t time, double weight, list labels, list features, str id):
        self.time, self.weight, self.id = time, weight, id
        self.labels, self.features = labels, features
        for label in labels:
            self.has_label |= not isnan(label)

    def with_labels(self, list labels not None, double weight):
        return Row(self.time, weight, labels, self.features, self.id)

    @property
    def has_text(self):
        for value in self.features:
            if type(value) is str:
                return True
        return False

    @property
    def has_key(self):
        """Whether any feature's key was in the record, with a value or without."""
        for value in self.features:
            if type(value) is str or <double> value != INFINITY:
                return True
        return False

    @property
    def has_value(self):
        """Whether any feature has a value."""
        for value in self.features:
            if type(value) is str or <double> value < INFINITY:
                return True
        return False


cdef inline void put_bits(unsigned char* out, uint64_t bits) noexcept nogil:
    cdef int i
    for i in range(8):
        out[i] = (bits >> (56 - 8 * i)) & 255


cdef inline uint64_t get_bits(const unsigned char* data) noexcept nogil:
    cdef uint64_t bits = 0
    cdef int i
    for i in range(8):
        bits = bits << 8 | data[i]
    return bits


cdef inline void put(unsigned char* out, double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    put_bits(out, bits)


cdef inline double get(const unsigned char* data) noexcept nogil:
    cdef uint64_t bits = get_bits(data)
    cdef double value
    memcpy(&value, &bits, 8)
    return value


def pack(Row row not None):
    cdef list numbers = [row.weight, *row.labels, *row.features]
    cdef bytes data = PyBytes_FromStringAndSize(NULL, 8 + 8 * len(numbers))
    cdef unsigned char* out = <unsigned char*> PyBytes_AS_STRING(data)
    cdef Py_ssize_t j, first = len(numbers) - len(row.features)
    cdef list texts = []
    put_bits(out, <uint64_t> row.time + TIME_OFFSET)
    for j in range(len(numbers)):
        if type(numbers[j]) is str:
            texts.append((j - first, numbers[j]))
            put(out + 8 + 8 * j, NAN)
        else:
            put(out + 8 + 8 * j, numbers[j])
    if texts:
        return data + b"+" + json.dumps([row.id, texts], separators=(",", ":")).encode()
    return data if row.id is None else data + b"=" + row.id.encode(errors="replace")


def unpack(bytes data not None, size_t n_labels, size_t n_features):
    cdef const unsigned char* start = data
    cdef size_t j, size = 8 * (2 + n_labels + n_features), length = len(data)
    if length < size:
        raise ValueError("a packed row is cut short")
    features, row_id = [get(start + 8 * j) for j in range(2 + n_labels, size // 8)], None
    if length > size and start[size] == c"+":
        row_id, texts = json.loads(data[size + 1:])
        for position, text in texts:
            features.__setitem__(position, text)  # unlike [], this checks its bounds
    elif length > size:
        row_id = data[size + 1:].decode()
    return Row(
        <int64_t> (get_bits(start) - TIME_OFFSET),
        get(start + 8),
        [get(start + 8 * j) for j in range(2, 2 + n_labels)],
        features,
        row_id,
    )
