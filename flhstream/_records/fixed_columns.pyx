# A stream job's features while they are all numbers. They come as a list in the job's order, with
# infinity for an absent key, and so need no names.

cdef object MISSING_NUMBER = NAN
cdef object ZERO_NUMBER = 0.0


@cython.final
@cython.auto_pickle(False)
cdef class FixedColumns:
    cdef double[:, ::1] past
    cdef readonly double rows

    def __cinit__(self, Py_ssize_t count):
        self.past = np.zeros((count, N_STATISTICS))

    def fill(self, list features not None, bint takes_missing):
        """The model's row, in which text is missing."""
        cdef Py_ssize_t j
        cdef list row = features
        for j in range(min(len(features), self.past.shape[0])):
            is_text = type(features[j]) is str
            if is_text or <double> features[j] == INFINITY:
                if row is features:
                    row = features.copy()
                is_zero = not is_text and (self.past[j, ABSENT_IS_ZERO] or not takes_missing)
                row[j] = ZERO_NUMBER if is_zero else MISSING_NUMBER
        return row

    def observe(self, list features not None):
        """Add a row that was learned to the columns' past."""
        cdef Py_ssize_t j
        self.rows += 1
        for j in range(min(len(features), self.past.shape[0])):
            if <double> features[j] != INFINITY:
                observe(&self.past[j, 0], features[j], self.rows)

    def never_seen(self):
        return [j for j in range(self.past.shape[0]) if not self.past[j, PRESENT]]

    def dump(self):
        """Little-endian doubles: the rows observed, then each column's past."""
        return np.append(self.rows, self.past).astype("<f8").tobytes()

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


def has_text(list features not None):
    for value in features:
        if type(value) is str:
            return True
    return False


def has_key(list features not None):
    """Whether any is not absent."""
    for value in features:
        if type(value) is str or <double> value != INFINITY:
            return True
    return False
