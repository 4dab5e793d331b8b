# Packed rows as the arrays that a model takes, and the predictions for them.

cdef object new_tuple = tuple.__new__  # a NamedTuple's own constructor costs as much as a prediction


@cython.final
@cython.auto_pickle(False)
cdef class Rows:
    """Some rows of one key."""

    cdef readonly list packed
    cdef readonly object seconds  # NaN for a row without a time
    cdef readonly object weights  # 0 for a row without a label
    cdef readonly object labels
    cdef readonly object features  # infinity for an absent key, and NaN for text
    cdef readonly list ids  # None if no row has one
    cdef readonly list texts  # (row, feature, text) for each category or date
    cdef readonly Py_ssize_t n_taught  # rows that teach something
    cdef readonly bint lacks_a_weight, teaches_text
    cdef readonly int64_t earliest, latest
    cdef double[::1] weight_of
    cdef double[:, ::1] labels_of

    def __cinit__(self, list packed not None, Py_ssize_t n_labels, Py_ssize_t n_features):
        cdef Py_ssize_t i, j, count = len(packed), size = 8 * (2 + n_labels + n_features)
        cdef const unsigned char* start
        cdef bytes data
        cdef int64_t time
        cdef bint has_label
        self.packed, self.texts, self.earliest, self.latest = packed, [], END, NO_TIME
        self.seconds, self.features = new_array(count), new_array((count, n_features))
        self.weight_of = self.weights = new_array(count)
        self.labels_of = self.labels = new_array((count, n_labels))
        cdef double[::1] seconds = self.seconds
        cdef double[:, ::1] features = self.features
        for i in range(count):
            start = data = packed[i]
            if len(data) < size:
                raise ValueError("a packed row is cut short")
            time, has_label = time_in(data), False
            self.earliest, self.latest = min(self.earliest, time), max(self.latest, time)
            seconds[i] = NAN if time <= NO_TIME else time / 1e6
            for j in range(n_labels):
                self.labels_of[i, j] = get(start + 16 + 8 * j)
                has_label |= not isnan(self.labels_of[i, j])
            for j in range(n_features):
                features[i, j] = get(start + 16 + 8 * (n_labels + j))
            self.weight_of[i] = get(start + 8) if has_label else 0.0
            self.n_taught += self.weight_of[i] > 0
            self.lacks_a_weight |= isnan(self.weight_of[i])
            if len(data) > size:
                self.read_rest(i, data[size:])

    cdef int read_rest(self, Py_ssize_t i, bytes rest) except -1:
        if rest[:1] == b"+":
            row_id, texts = json.loads(rest[1:])
            self.texts += [(i, j, text) for j, text in texts]
            self.teaches_text |= self.weight_of[i] > 0
        else:
            row_id = rest[1:].decode()
        if row_id is not None:
            self.ids = self.ids or [None] * len(self.packed)
            self.ids[i] = row_id
        return 0

    def __len__(self):
        return len(self.packed)

    def taught(self):
        """The packed rows that teach something."""
        cdef Py_ssize_t i
        if self.n_taught == len(self.packed):
            return self.packed
        return [self.packed[i] for i in range(len(self.packed)) if self.weight_of[i] > 0]

    def records(self, tuple names not None):
        """The features by name, for a model that takes records."""
        cdef list records = []
        for row in self.features.tolist():
            records.append({name: x for name, x in zip(names, row) if <double> x != INFINITY})
        for i, j, text in self.texts:
            records.__getitem__(i)[names.__getitem__(j)] = text  # unlike [], these check bounds
        return records


@cython.final
@cython.auto_pickle(False)
cdef class Predicted:
    """The predictions for some rows: one for each target of each, in that order."""

    cdef readonly Rows rows
    cdef readonly object values  # by row and target
    cdef readonly object details  # by target, or one for all; by row; as in `Played`
    cdef public list stamps  # the engine's timestamp for each row; None to leave it to the engine

    def __cinit__(self, Rows rows not None, values, details):
        self.rows, self.values, self.details = rows, values, details

    def each(self, kind, tuple targets not None):
        """As named tuples of this kind: a `Prediction` or a `CountedPrediction`, or plain ones."""
        cdef const double[:, :] values = self.values
        cdef const double[:, :, ::1] details = self.details
        cdef Py_ssize_t i, k, count = len(self.rows.packed)
        cdef const double* own
        cdef bint is_counted = kind is tuple or len(kind._fields) > 7
        cdef int64_t micros
        cdef list outputs = []
        if not (
            values.shape[0] == details.shape[1] == count and details.shape[0] and details.shape[2] == 3
            and values.shape[1] == self.rows.labels_of.shape[1] == len(targets)
        ):
            raise ValueError("the predictions do not have the rows' shape")
        for i in range(count):
            micros = time_in(self.rows.packed[i])
            time = None if micros <= NO_TIME else micros / 1e6
            row_id = None if self.rows.ids is None else self.rows.ids[i]
            for k in range(len(targets)):
                own = &details[k % details.shape[0], i, 0]
                actual = None if isnan(self.rows.labels_of[i, k]) else self.rows.labels_of[i, k]
                low, high = (None, None) if own[1] == INFINITY else (own[0], own[1])
                if is_counted:
                    fields = targets[k], time, values[i, k], actual, low, high, row_id, <int64_t> own[2]
                else:
                    fields = targets[k], time, values[i, k], actual, low, high, row_id
                outputs.append(fields if kind is tuple else new_tuple(kind, fields))
        return outputs
