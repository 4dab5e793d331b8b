# Turning a record's named values into a vector, for the River and Beam adapters.
#
# An absent key means 0 after a sparse encoder and "unknown" when a sensor drops out. A column's
# own past says which: see `absent_is_zero`.

cimport cython
from cpython.dict cimport PyDict_GetItemWithError
from cpython.float cimport PyFloat_AS_DOUBLE
from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN, fabs, isnan

from flhstream._kernels.numbers cimport plain_number

import threading
from collections.abc import Mapping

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
    cdef double number = plain_number(value)
    if fabs(number) == INFINITY:
        return _values.feature(value, name)
    return value if type(value) is float else number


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

    cdef list read(self, dict record, list unknown):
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

    cpdef list fill(self, list values, Py_ssize_t width, bint takes_missing):
        """The vector for a model with `width` features, of which the last may be spare."""
        cdef Py_ssize_t j, size = len(values)
        cdef list row = values
        for j in range(min(size, self.past.shape[0])):
            if <double> values[j] == INFINITY:
                if row is values:
                    row = values.copy()
                row[j] = MISSING if takes_missing and not self.past[j, ABSENT_IS_ZERO] else ZERO
        return row + [MISSING if takes_missing else ZERO] * (width - size) if size < width else row

    cpdef observe(self, list values):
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


cdef dict as_dict(object x):
    if type(x) is dict:
        return <dict> x
    if isinstance(x, Mapping) or hasattr(x, "to_dict"):
        return dict(x)
    raise ValueError(f"expected a dict of features by name, not {_values.show(x)}.")


@cython.auto_pickle(False)
cdef class ByName:
    """The path of every record to a model. A subclass sees to records with new names."""

    cdef readonly object model, lock
    cdef public Columns columns
    cdef object acquire, release, predict_row, update_row
    cdef Py_ssize_t width
    cdef bint takes_missing, is_classifier

    def __cinit__(self):
        self.columns, self.lock = Columns(), threading.RLock()
        self.acquire, self.release = self.lock.acquire, self.lock.release

    def use(self, model, verbs):
        """`verbs` has the model's predict and update. It may be its kernel, which is quicker."""
        self.model, self.predict_row, self.update_row = model, verbs.predict, verbs.update
        self.width, self.takes_missing = model._n_features, model._takes_missing
        self.is_classifier = model._is_classifier

    cpdef list row(self, x):
        """The record as the model's vector. Names that it has not learned are left out."""
        return self.vector(self.columns.read(as_dict(x), None))

    cdef list vector(self, list values):
        return self.columns.fill(values, self.width, self.takes_missing)

    def predict(self, x):
        self.acquire()
        try:
            return self.predict_row(self.row(x))
        finally:
            self.release()

    def update(self, x, y, weight):
        cdef dict record = as_dict(x)
        cdef list values, unknown = []
        cdef double label = plain_number(y), amount = plain_number(weight)
        if not 0 <= amount < INFINITY:
            amount = _values.weight(weight)
        self.acquire()
        try:
            values = self.columns.read(record, unknown)
            if unknown and amount:
                self._update_with_new(values, unknown, len(record), y, weight)
            elif self.is_classifier and label != 0 and label != 1:
                self.model.update(self.vector(values), y, weight)  # it checks the class
            else:
                self.update_row(self.vector(values), y, weight)
            if amount:
                self.columns.observe(values)
        finally:
            self.release()
