# A block of one row without its arrays, which cost several times what the kernel does. Flink hands
# over rows singly, and so does a join.


def play_single(bytes packed not None, kernel, columns, Py_ssize_t n_features, plan, double id):
    """The steps of a `Plan` on a self-tuning kernel, for a row with one target.

    Returns None, having done nothing, unless every feature is a number or missing.
    """
    cdef const unsigned char* start = packed
    cdef Py_ssize_t j, size = 24 + 8 * n_features
    if len(packed) < size or (len(packed) > size and start[size] != c"="):
        return None
    cdef bytes features = PyBytes_FromStringAndSize(NULL, 8 * n_features)
    cdef double* x = <double*> PyBytes_AS_STRING(features)
    cdef double weight = get(start + 8), label = get(start + 16)
    cdef Learned learned
    for j in range(n_features):
        x[j] = get(start + 24 + 8 * j)
        if x[j] == INFINITY:
            return None
    cdef int64_t time = time_in(packed)
    cdef const RowCalls* calls = <const RowCalls*> PyCapsule_GetPointer(kernel.row_calls, NULL)
    cdef Step step = single_step(NAN if time <= NO_TIME else time / 1e6, id)
    cdef double details[3]
    cdef Outcome out = Outcome(step.time, NAN, label, NAN, NAN, 0.0)
    if plan.predicts:
        step.keeps_note = plan.keeps_notes
        calls.predict(kernel, x, n_features, &step, &out.predicted, details)
        out.n_rows = details[2]
        if details[1] < INFINITY:
            out.lower, out.upper = details[0], details[1]
    if plan.learns and weight > 0 and not isnan(label):
        messages = calls.learn(kernel, x, n_features, &step, label, weight, &learned)
        columns.observe_row(features)
        for message in messages or ():
            warnings.warn(message)
    ids = [packed[size + 1:].decode()] if len(packed) > size else None
    return Predicted(PyBytes_FromStringAndSize(<char*> &out, sizeof(Outcome)), ids, None)


def is_plain_lesson(bytes packed not None, Py_ssize_t n_features):
    """Whether a row with one target has a label and a weight, and neither an id nor text."""
    cdef const unsigned char* start = packed
    return len(packed) == 24 + 8 * n_features and get(start + 8) > 0 and not isnan(get(start + 16))
