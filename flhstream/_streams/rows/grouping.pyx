# Sorting a bundle's rows by key, on their way to the shuffle.


@cython.final
@cython.auto_pickle(False)
cdef class Group:
    """One key's rows, as they came."""

    cdef readonly object key
    cdef readonly list packed
    cdef readonly list records  # of the rows that came with one
    cdef readonly int64_t first_stamp  # the earliest of their elements' timestamps
    cdef readonly list stamps  # each row's; None while all are the same

    def __cinit__(self, key, int64_t stamp):
        self.key, self.packed, self.records, self.first_stamp = key, [], [], stamp

    cdef inline int add(self, bytes packed, int64_t stamp) except -1:
        if self.stamps is None and stamp != self.first_stamp:
            self.stamps = [self.first_stamp] * len(self.packed)
        if self.stamps is not None:
            self.stamps.append(stamp)
            self.first_stamp = min(self.first_stamp, stamp)
        self.packed.append(packed)
        return 0


@cython.final
@cython.auto_pickle(False)
cdef class Groups:
    cdef dict by_key
    cdef PlainRecords plain
    cdef bint keeps_records
    cdef readonly Py_ssize_t n_rows

    def __cinit__(self, PlainRecords plain, bint keeps_records):
        self.by_key, self.plain, self.keeps_records = {}, plain, keeps_records

    cdef Group group_of(self, key, int64_t stamp):
        # Keys of different types can be equal in Python and not in an engine, as True and 1 are.
        name = key if type(key) is str else (type(key), key)
        cdef Group group = self.by_key.get(name)
        if group is None:
            group = self.by_key[name] = Group(key, stamp)
        return group

    cpdef add(self, key, bytes packed, int64_t stamp, record):
        cdef Group group = self.group_of(key, stamp)
        group.add(packed, stamp)
        if self.keeps_records:
            group.records.append(record)
        self.n_rows += 1

    def add_plain(self, element, int64_t stamp):
        """Whether it was a pair of text and a plain record, and so has been added."""
        if self.plain is None or type(element) is not tuple or len(<tuple> element) != 2:
            return False
        key, record = <tuple> element
        try:
            packed = self.plain.pack(record, stamp) if type(key) is str else None
        except ValueError:
            return False
        if packed is not None:
            self.add(key, packed, stamp, record)
        return packed is not None

    def add_rows(self, key, list packed not None, int64_t stamp):
        """Rows without their records."""
        cdef Group group = self.group_of(key, stamp)
        for data in packed:
            group.add(data, stamp)
        self.n_rows += len(packed)

    def take(self):
        groups, self.by_key, self.n_rows = list(self.by_key.values()), {}, 0
        return groups


def grouped(list keys not None, list packed not None):
    """The packed rows of each distinct key."""
    cdef dict groups = {}
    cdef list rows
    for key, data in zip(keys, packed, strict=True):
        rows = groups.get(key)
        if rows is None:
            rows = groups[key] = []
        rows.append(data)
    return groups
