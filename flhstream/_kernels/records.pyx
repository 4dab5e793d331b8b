# Turning a record's named values into a vector, for the River and Beam adapters.
#
# An absent key means 0 after a sparse encoder and "unknown" when a sensor drops out. A column's
# own past says which: see `absent_is_zero`.

cimport cython
from cpython.dict cimport PyDict_GetItemWithError
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN, fabs, isnan

import numpy as np

from flhstream import _values

# No feature can be infinite, so this marks an absent key until `fill` decides what it means.
cdef object ABSENT = INFINITY
cdef object MISSING = NAN
cdef object ZERO = 0.0

cdef enum:
    # A column's past.
    PRESENT = 0  # rows that held a number
    FIRST_ROW = 1
    LOW = 2
    HIGH = 3
    WRITES_ZERO = 4
    ABSENT_IS_ZERO = 5
    N_STATISTICS = 6


cdef inline object as_feature(object value, object name):
    if type(value) is float and fabs(PyFloat_AS_DOUBLE(value)) != INFINITY:
        return value
    if type(value) is bool or (type(value) is int and -10**18 < value < 10**18):
        return float(value)
    return _values.feature(value, name)


cdef inline bint absent_is_zero(const double* past, double rows) noexcept nogil:
    """An indicator, or a count or score that is usually absent and comes close to 0."""
    if past[WRITES_ZERO]:
        return False
    if past[LOW] == past[HIGH] == 1:
        return True
    if past[PRESENT] < 4:
        return past[ABSENT_IS_ZERO] != 0
    return 2 * past[PRESENT] < rows - past[FIRST_ROW] and (
        past[LOW] == past[HIGH] or min(fabs(past[LOW]), fabs(past[HIGH])) <= past[HIGH] - past[LOW]
    )


def pick(record, tuple names not None):
    """The named features of a mapping, with the absent ones marked for `Columns.fill`."""
    cdef list values = []
    for name in names:
        value = record.get(name, ABSENT)
        values.append(value if value is ABSENT else as_feature(value, name))
    return values


@cython.final
@cython.auto_pickle(False)
cdef class Columns:
    """Feature names in column order, and what an absent one means. Not thread-safe."""

    cdef readonly list names
    cdef dict index
    cdef double[:, ::1] past
    cdef double rows

    def __cinit__(self):
        self.names, self.index, self.past = [], {}, np.zeros((0, N_STATISTICS))

    def add(self, name, bint absent_is_zero):
        cdef Py_ssize_t j = len(self.names)
        if j == self.past.shape[0]:
            self.past = np.concatenate([self.past, np.zeros((j + 1, N_STATISTICS))])
        self.past[j, ABSENT_IS_ZERO] = absent_is_zero
        self.index[name] = j
        self.names.append(name)

    def read(self, dict record not None, list unknown):
        """A record's values by column. Its other numbers are appended to `unknown`, with names."""
        cdef Py_ssize_t size = len(self.names), j = 0
        cdef list values = [ABSENT] * size
        cdef PyObject* found
        for name, value in record.items():
            value = as_feature(value, name)
            # Records mostly repeat the column order, which spares the look-up.
            if j >= size or self.names[j] is not name:
                found = PyDict_GetItemWithError(self.index, name)
                if found == NULL:
                    if unknown is not None and not isnan(PyFloat_AS_DOUBLE(value)):
                        unknown.append((name, value))
                    continue
                j = <object> found
            if j < size:
                values[j] = value
            j += 1
        return values

    def fill(self, list values not None, Py_ssize_t width, bint takes_missing):
        """The vector for a model with `width` features, of which the last may be spare."""
        cdef Py_ssize_t j, size = len(values)
        cdef list row = values
        for j in range(min(size, self.past.shape[0])):
            if <double> values[j] == INFINITY:
                if row is values:
                    row = values.copy()
                row[j] = MISSING if takes_missing and not self.past[j, ABSENT_IS_ZERO] else ZERO
        return row + [MISSING if takes_missing else ZERO] * (width - size) if size < width else row

    def observe(self, list values not None):
        """Add a row that was learned to the columns' past."""
        cdef Py_ssize_t j
        cdef double value
        cdef double* past
        self.rows += 1
        for j in range(min(len(values), self.past.shape[0])):
            value = values[j]
            if not fabs(value) < INFINITY:
                continue
            past = &self.past[j, 0]
            if past[PRESENT] == 0:
                past[FIRST_ROW], past[LOW], past[HIGH] = self.rows - 1, value, value
            past[PRESENT] += 1
            past[LOW], past[HIGH] = min(past[LOW], value), max(past[HIGH], value)
            past[WRITES_ZERO] = past[WRITES_ZERO] or value == 0
            past[ABSENT_IS_ZERO] = absent_is_zero(past, self.rows)

    def dump(self):
        """Little-endian doubles: the rows observed, then each column's past."""
        past = np.asarray(self.past)[: len(self.names)]
        return np.append(self.rows, past).astype("<f8").tobytes()

    def load(self, names, data):
        numbers = np.frombuffer(data, "<f8").astype(float)
        if len(numbers) != 1 + N_STATISTICS * len(names) or len(set(names)) != len(names):
            raise ValueError("the saved feature names do not match their statistics")
        self.rows, self.past = numbers[0], numbers[1:].reshape(-1, N_STATISTICS)
        self.names = list(names)
        self.index = {name: j for j, name in enumerate(names)}
