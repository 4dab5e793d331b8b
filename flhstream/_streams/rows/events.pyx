# The events of a job that shares, as bytes. group/events.py says what they mean.
#
# An event is its time, its kind, its key's hash, its place among that key's events of that time,
# and the sizes of the next two; then the key's name, its own model's outcomes and the data; and
# last its stamp. So events sort into the order in which they are played.

cdef enum:
    KIND_AT = 8
    RANK_AT = 9  # the hash and the place, of 4 bytes each
    SIZES_AT = 17
    NAME_AT = 25
    STAMP_SIZE = 8

cdef int64_t NO_STAMP = <int64_t> TIME_OFFSET


@cython.final
@cython.auto_pickle(False)
cdef class Outbox:
    """The events of one key, as they happen."""

    cdef readonly list events
    cdef readonly object earliest  # of their stamps; None if none has one
    cdef readonly int64_t time  # of the last
    cdef bytes name
    cdef uint64_t rank, place

    def __cinit__(self, bytes name not None, uint64_t key_hash):
        self.events, self.name, self.rank, self.time = [], name, key_hash << 32, NO_TIME

    cdef int append(
        self, int64_t time, int kind, stamp, const char* outcomes, size_t size, bytes data
    ) except -1:
        cdef size_t name_size = len(self.name), data_at = NAME_AT + name_size + size
        cdef bytes event = PyBytes_FromStringAndSize(NULL, data_at + len(data) + STAMP_SIZE)
        cdef unsigned char* out = <unsigned char*> PyBytes_AS_STRING(event)
        self.place, self.time = (self.place + 1) * (time == self.time), time
        put_bits(out, <uint64_t> time + TIME_OFFSET)
        out[<int> KIND_AT] = kind
        put_bits(out + RANK_AT, self.rank + self.place)
        put_bits(out + SIZES_AT, <uint64_t> name_size << 32 | size)
        memcpy(out + NAME_AT, PyBytes_AS_STRING(self.name), name_size)
        memcpy(out + NAME_AT + name_size, outcomes, size)
        memcpy(out + data_at, PyBytes_AS_STRING(data), len(data))
        put_bits(out + data_at + len(data), NO_STAMP if stamp is None else <int64_t> stamp)
        if stamp is not None and (self.earliest is None or stamp < self.earliest):
            self.earliest = stamp
        self.events.append(event)
        return 0

    def add(self, int64_t time, int kind, stamp, bytes outcomes not None, bytes data not None):
        self.append(time, kind, stamp, outcomes, len(outcomes), data)

    def add_rows(self, int kind, Predicted predicted not None):
        """One for each row."""
        cdef Py_ssize_t i, count = len(predicted.rows)
        cdef size_t size = len(predicted.data) // max(count, 1)
        cdef const char* outcomes = predicted.data
        if predicted.stamps and len(predicted.stamps) != count:
            raise ValueError("the stamps are not one for each row")
        for i in range(count):
            row, stamp = predicted.rows[i], predicted.stamps[i] if predicted.stamps else None
            if row is None:
                raise TypeError("a row must be bytes")
            self.append(time_in(row), kind, stamp, outcomes + i * size, size, row)


cdef struct EventParts:
    # Where each begins. The name does at NAME_AT.
    Py_ssize_t outcomes
    Py_ssize_t data
    Py_ssize_t stamp


cdef EventParts parts_of(bytes event) except *:
    if event is None or len(event) < NAME_AT + STAMP_SIZE:
        raise ValueError("an event is cut short")
    cdef uint64_t sizes = get_bits(<const unsigned char*> event + SIZES_AT)
    cdef uint64_t outcomes = NAME_AT + (sizes >> 32), data = outcomes + (sizes & 0xffffffffULL)
    if data > <uint64_t> (len(event) - STAMP_SIZE):
        raise ValueError("an event is cut short")
    return EventParts(outcomes, data, len(event) - STAMP_SIZE)


def kind_of(bytes event not None):
    parts_of(event)
    return (<const unsigned char*> event)[<int> KIND_AT]


cpdef object stamp_of(bytes event):
    """The engine's timestamp for its outputs, or None."""
    cdef Py_ssize_t at = parts_of(event).stamp
    cdef int64_t stamp = <int64_t> get_bits(<const unsigned char*> event + at)
    return None if stamp == NO_STAMP else stamp


@cython.final
@cython.auto_pickle(False)
cdef class Event:
    cdef readonly int kind
    cdef readonly bytes name  # of the key
    cdef readonly bytes outcomes  # what the key's own model predicted, as in `Predicted.data`
    cdef readonly bytes data  # mostly a packed row
    cdef readonly object stamp

    def __cinit__(self, bytes event not None):
        cdef EventParts at = parts_of(event)
        self.kind, self.stamp = (<const unsigned char*> event)[<int> KIND_AT], stamp_of(event)
        self.name, self.outcomes = event[NAME_AT : at.outcomes], event[at.outcomes : at.data]
        self.data = event[at.data : at.stamp]


@cython.final
@cython.auto_pickle(False)
cdef class RowEvents:
    """The events of some rows, of any keys, as arrays."""

    cdef readonly Rows rows
    cdef readonly list names  # of the keys, each once
    cdef readonly object codes  # for each row, the position of its key's name
    cdef readonly object outcomes  # by row and target, the fields of an Outcome
    cdef list stamps
    cdef Py_ssize_t[::1] code_of
    cdef double[:, :, ::1] outcomes_of

    def __cinit__(self, list events not None, Py_ssize_t n_labels, Py_ssize_t n_features):
        cdef Py_ssize_t i, count = len(events), size = n_labels * sizeof(Outcome)
        cdef EventParts at
        cdef bytes event
        cdef dict positions = {}
        cdef list packed = []
        self.stamps = []
        self.code_of = self.codes = new_array(count, np.intp)
        self.outcomes_of = self.outcomes = new_array((count, n_labels, sizeof(Outcome) // 8))
        for i in range(count):
            event = events[i]
            at = parts_of(event)
            if at.data - at.outcomes != size:
                raise ValueError("an event has another number of targets")
            memcpy(&self.outcomes_of[i, 0, 0], PyBytes_AS_STRING(event) + at.outcomes, size)
            self.code_of[i] = positions.setdefault(event[NAME_AT : at.outcomes], len(positions))
            packed.append(event[at.data : at.stamp])
            self.stamps.append(stamp_of(event))
        self.names, self.rows = list(positions), Rows(packed, n_labels, n_features)

    def by_key(self):
        """For each name, a `Predicted` with the outcomes as they now are."""
        cdef Py_ssize_t i, j, size = self.outcomes_of.shape[1] * sizeof(Outcome)
        cdef list own, found = [], places = [[] for _ in self.names], ids = self.rows.ids
        cdef bytes data
        for i in range(len(self.stamps)):
            places.__getitem__(self.code_of[i]).append(i)  # unlike [], this checks its bounds
        for own in places:
            data = PyBytes_FromStringAndSize(NULL, len(own) * size)
            for j in range(len(own)):
                i = own[j]
                memcpy(PyBytes_AS_STRING(data) + j * size, &self.outcomes_of[i, 0, 0], size)
            stamps = [self.stamps[i] for i in own]
            found.append(
                Predicted(data, ids and [ids[i] for i in own], None if None in stamps else stamps)
            )
        return found
