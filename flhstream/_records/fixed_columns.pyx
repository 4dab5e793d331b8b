# A stream job's features while they are all numbers. They come as a list in the job's order, with
# infinity for an absent key, and so need no names.


@cython.final
@cython.auto_pickle(False)
cdef class FixedColumns:
    cdef double[:, ::1] past
    cdef readonly double rows

    def __cinit__(self, Py_ssize_t count):
        self.past = np.zeros((count, N_STATISTICS))

    def matrix(self, list rows not None, bint takes_missing):
        """The features of these `Row`s as a model takes them. Text is missing.

        Each row goes by the past that it would have once the rows before it were learned.
        """
        cdef double[:, ::1] past = np.array(self.past) if len(rows) > 1 else self.past
        cdef Py_ssize_t i, j, width = past.shape[0]
        cdef double count = self.rows, value
        cdef list features
        matrix = np.empty((len(rows), width))
        cdef double[:, ::1] out = matrix
        for i in range(len(rows)):
            features = rows[i].features
            if len(features) != width:
                raise ValueError("the row does not have the job's features")
            for j in range(width):
                value = NAN if type(features[j]) is str else features[j]
                if value == INFINITY:
                    value = 0.0 if past[j, ABSENT_IS_ZERO] or not takes_missing else NAN
                out[i, j] = value
            if i + 1 < len(rows) and teaches(rows[i]):
                count += 1
                observe_features(past, features, count)
        return matrix

    def observe(self, list rows not None):
        """Add those of these `Row`s that were learned to the columns' past."""
        for row in rows:
            if teaches(row):
                self.rows += 1
                observe_features(self.past, row.features, self.rows)

    def never_seen(self):
        return [j for j in range(self.past.shape[0]) if not self.past[j, PRESENT]]

    def dump(self):
        """Little-endian doubles: the rows observed, then each column's past."""
        return np.append(self.rows, self.past).astype("<f8").tobytes()

    def load(self, data):
        self.rows, pasts = read_pasts(data, self.past.shape[0])
        np.asarray(self.past)[:, : pasts.shape[1]] = pasts


cdef inline bint teaches(row) except -1:
    return row.has_label and row.weight > 0


cdef int observe_features(double[:, ::1] past, list features, double rows) except -1:
    cdef Py_ssize_t j
    for j in range(min(len(features), past.shape[0])):
        if type(features[j]) is not str and <double> features[j] != INFINITY:
            observe(&past[j, 0], features[j], rows)
    return 0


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
