# A stream job's features while they are all numbers. They come in the job's order, with
# infinity for an absent key, and so need no names.


@cython.final
@cython.auto_pickle(False)
cdef class FixedColumns:
    cdef double[:, ::1] past
    cdef readonly double rows

    def __cinit__(self, Py_ssize_t count):
        self.past = np.zeros((count, N_STATISTICS))

    def fill(self, features, const double[:] weights not None, bint takes_missing):
        """A matrix with infinity for each absent key, as a model takes it.

        Each row goes by the past that it would have once the rows before it were learned.
        """
        cdef const double[:, ::1] given = features
        cdef Py_ssize_t i, j, n = weights.shape[0], width = self.past.shape[0]
        cdef double count = self.rows
        cdef bint has_absent = False
        self.require_shape(given, n)
        for i in range(n):
            for j in range(width):
                has_absent |= given[i, j] == INFINITY
        if not has_absent:
            return features
        filled = features.copy()
        cdef double[:, ::1] out = filled, past = np.array(self.past)
        with nogil:
            for i in range(n):
                count += weights[i] > 0
                for j in range(width):
                    if given[i, j] == INFINITY:
                        out[i, j] = 0.0 if past[j, ABSENT_IS_ZERO] or not takes_missing else NAN
                    elif weights[i] > 0:
                        observe(&past[j, 0], given[i, j], count)
        return filled

    def observe(self, const double[:, ::1] given not None, const double[:] weights not None):
        """Add the rows that have a weight to the columns' past."""
        cdef Py_ssize_t i, j
        self.require_shape(given, weights.shape[0])
        for i in range(weights.shape[0]):
            self.rows += weights[i] > 0
            for j in range(self.past.shape[0] if weights[i] > 0 else 0):
                if given[i, j] != INFINITY:
                    observe(&self.past[j, 0], given[i, j], self.rows)

    def observe_row(self, bytes doubles not None):
        """One row that was learned, in which no key is absent."""
        cdef const double* values = <const double*> <const char*> doubles
        cdef Py_ssize_t j
        self.rows += 1
        for j in range(min(len(doubles) // 8, self.past.shape[0])):
            observe(&self.past[j, 0], values[j], self.rows)

    cdef inline int require_shape(self, const double[:, ::1] given, Py_ssize_t n) except -1:
        if given is None or given.shape[0] != n or given.shape[1] != self.past.shape[0]:
            raise ValueError("the rows do not have the job's features")
        return 0

    def never_seen(self):
        return [j for j in range(self.past.shape[0]) if not self.past[j, PRESENT]]

    def dump(self):
        """Little-endian doubles: the rows observed, then each column's past of absence."""
        pasts = np.asarray(self.past)[:, :N_STATISTICS_OF_ABSENCE]
        return np.append(self.rows, pasts).astype("<f8").tobytes()

    def load(self, data):
        self.rows, pasts = read_pasts(data, self.past.shape[0])
        np.asarray(self.past)[:, : pasts.shape[1]] = pasts


def read_pasts(data, Py_ssize_t count):
    """The rows, and the table of `count` pasts, which may lack the later statistics."""
    numbers = np.frombuffer(data, "<f8")
    cdef Py_ssize_t width = (len(numbers) - 1) // max(count, 1)
    if len(numbers) != 1 + width * count or not 0 <= width <= N_STATISTICS:
        raise ValueError("the saved feature names do not match their statistics")
    return numbers[0], numbers[1:].reshape(count, width)


def pick(dict record not None, tuple names not None, frozenset categories not None, read_other):
    """These fields of a record. `read_other(value, name)` is for categories and other values."""
    cdef list features = []
    cdef PyObject* found
    cdef double number
    cdef bint has_categories = len(categories) > 0
    for name in names:
        found = PyDict_GetItemWithError(record, name)
        number = INFINITY if found == NULL else plain_number(<object> found)
        if found != NULL and (fabs(number) == INFINITY or has_categories and name in categories):
            features.append(read_other(<object> found, name))
        else:
            features.append(number)
    return features
