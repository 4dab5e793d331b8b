# Packed rows as the arrays that a model takes, and the predictions for them.

# A NamedTuple's own constructor costs as much as a prediction.
cdef object new_tuple = tuple.__new__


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
    cdef double[::1] weight_of, seconds_of
    cdef double[:, ::1] labels_of

    def __cinit__(self, list packed not None, Py_ssize_t n_labels, Py_ssize_t n_features):
        cdef Py_ssize_t i, j, count = len(packed), size = 8 * (2 + n_labels + n_features)
        cdef const unsigned char* start
        cdef bytes data
        cdef int64_t time
        cdef bint has_label
        self.packed, self.texts = packed, []
        self.seconds_of = self.seconds = new_array(count)
        self.features = new_array((count, n_features))
        self.weight_of = self.weights = new_array(count)
        self.labels_of = self.labels = new_array((count, n_labels))
        cdef double[:, ::1] features = self.features
        for i in range(count):
            start = data = packed[i]
            if len(data) < size:
                raise ValueError("a packed row is cut short")
            time, has_label = time_in(data), False
            self.seconds_of[i] = NAN if time <= NO_TIME else time / 1e6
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


cdef struct Outcome:
    # For one target of one row. NaN is a value that it lacks.
    double time  # in seconds
    double predicted
    double actual
    double lower
    double upper
    double n_rows


def predicted_for(
    Rows rows not None,
    const double[:, :] values not None,
    const double[:, :, ::1] details not None,
):
    """`values` and `details` are those of a `Played`. One series' details may stand for all."""
    cdef Py_ssize_t i, k, count = len(rows.packed), n_targets = rows.labels_of.shape[1]
    cdef const double* own
    if not (
        values.shape[0] == details.shape[1] == count and values.shape[1] == n_targets
        and details.shape[0] and details.shape[2] == 3
    ):
        raise ValueError("the predictions do not have the rows' shape")
    cdef bytes data = PyBytes_FromStringAndSize(NULL, count * n_targets * sizeof(Outcome))
    cdef Outcome* out = <Outcome*> PyBytes_AS_STRING(data)
    for i in range(count):
        for k in range(n_targets):
            own = &details[k % details.shape[0], i, 0]
            out[0] = Outcome(
                rows.seconds_of[i], values[i, k], rows.labels_of[i, k], own[0], own[1], own[2]
            )
            if own[1] == INFINITY:
                out.lower = out.upper = NAN
            out += 1
    return Predicted(data, rows.ids, None)


cdef inline object or_none(double number):
    return None if isnan(number) else number


@cython.final
@cython.auto_pickle(False)
cdef class Predicted:
    """The predictions for some rows: one for each target of each, in that order."""

    cdef readonly bytes data  # an Outcome for each
    cdef readonly list ids  # of the rows; None if none has one
    cdef public list stamps  # the engine's timestamp for each row; None to leave it to the engine
    cdef public list rows  # packed; only a job that shares needs them

    def __cinit__(self, bytes data not None, list ids, list stamps):
        self.data, self.ids, self.stamps = data, ids, stamps

    def __len__(self):
        return len(self.data) // sizeof(Outcome)

    def each(self, kind, tuple targets not None):
        """As named tuples of this kind, a `Prediction` or a `CountedPrediction`, or plain ones."""
        cdef const Outcome* own = <const Outcome*> PyBytes_AS_STRING(self.data)
        cdef Py_ssize_t i, count = len(self) // max(len(targets), 1)
        cdef bint is_counted = kind is tuple or len(kind._fields) > 7
        cdef list outputs = []
        if self.ids is not None and len(self.ids) != count:
            raise ValueError("the ids are not one for each row")
        for i in range(count):
            time, row_id = or_none(own.time), None if self.ids is None else self.ids[i]
            for target in targets:
                actual, lower, upper = or_none(own.actual), or_none(own.lower), or_none(own.upper)
                if is_counted:
                    n_rows = <int64_t> own.n_rows
                    fields = target, time, own.predicted, actual, lower, upper, row_id, n_rows
                else:
                    fields = target, time, own.predicted, actual, lower, upper, row_id
                outputs.append(fields if kind is tuple else new_tuple(kind, fields))
                own += 1
        return outputs
