# Packing the records that hold only plain numbers. job/reading.py reads the others.


@cython.final
@cython.auto_pickle(False)
cdef class PlainRecords:
    cdef tuple fields  # the targets, and then the features
    cdef Py_ssize_t n_labels
    cdef object timestamp, row_id, read_time
    cdef bint guesses_unit, is_binary

    def __cinit__(self, job, read_time):
        """`read_time` gives the microseconds of any value in the time field."""
        self.fields, self.n_labels = job.targets + job.features, len(job.targets)
        self.timestamp, self.row_id, self.read_time = job.timestamp, job.row_id, read_time
        self.guesses_unit, self.is_binary = not job.time_unit, job.kind.is_classifier

    cpdef bytes pack(self, record, int64_t stamp):
        """None unless it is a dict with a number for each feature, and nothing is in doubt."""
        cdef Py_ssize_t j, count = len(self.fields)
        cdef PyObject* found
        cdef double number
        if type(record) is not dict:
            return None
        cdef bytes data = PyBytes_FromStringAndSize(NULL, 16 + 8 * count)
        cdef unsigned char* out = <unsigned char*> PyBytes_AS_STRING(data)
        for j in range(count):
            found = PyDict_GetItemWithError(record, self.fields[j])
            if found == NULL or <object> found is None:
                number = NAN if j < self.n_labels else INFINITY
            else:
                number = plain_number(<object> found)
            if fabs(number) == INFINITY or (
                self.is_binary and j < self.n_labels and number != 0 and number != 1
            ):
                return None
            put(out + 16 + 8 * j, NAN if isnan(number) else number)
        if self.timestamp is not None:
            value = (<dict> record).get(self.timestamp)
            number = plain_number(value)
            # The usual numbers, as _input/times.py reads them: seconds, and whole milliseconds.
            if self.guesses_unit and 21e6 < number < 9e9:
                stamp = <int64_t> rint(number * 1e6)
            elif self.guesses_unit and type(value) is int and 1e12 < number < 9e12:
                stamp = 1000 * <int64_t> number
            else:
                stamp = self.read_time(value)
        elif not NO_TIME < stamp < END:
            return None
        put_bits(out, <uint64_t> stamp + TIME_OFFSET)
        put(out + 8, 1.0)
        if self.row_id is None:
            return data
        value = (<dict> record).get(self.row_id)
        if type(value) is not str and type(value) is not int:
            return None
        return data + b"=" + str(value).encode(errors="replace")


def pack_columns(const int64_t[:] times not None, const double[:, :] numbers not None, list ids):
    """A packed row for each. `numbers` has the weight, the labels and the features."""
    cdef Py_ssize_t i, j, width = numbers.shape[1]
    cdef unsigned char* out
    cdef list packed = []
    if times.shape[0] != numbers.shape[0] or (ids is not None and len(ids) != times.shape[0]):
        raise ValueError("the columns differ in length")
    for i in range(times.shape[0]):
        data = PyBytes_FromStringAndSize(NULL, 8 + 8 * width)
        out = <unsigned char*> PyBytes_AS_STRING(data)
        put_bits(out, <uint64_t> times[i] + TIME_OFFSET)
        for j in range(width):
            put(out + 8 + 8 * j, NAN if isnan(numbers[i, j]) else numbers[i, j])
        if ids is not None and ids[i] is not None:
            data += b"=" + ids[i].encode(errors="replace")
        packed.append(data)
    return packed
