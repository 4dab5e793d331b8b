# A stream job's row, and its packed form: its time, weight, labels and features, then its id and
# its text.
#
# All are big-endian and the time is offset, so that packed rows sort by time.

cdef uint64_t TIME_OFFSET = <uint64_t> 1 << 63


@cython.final
@cython.auto_pickle(False)
cdef class Row:
    cdef readonly int64_t time  # in microseconds
    cdef readonly double weight
    cdef readonly list labels  # NaN where one is missing
    # Each is a number, infinity if its key is absent, or the text of a category or a date.
    cdef readonly list features
    cdef readonly str id  # or None
    cdef readonly bint has_label

    def __cinit__(self, int64_t time, double weight, list labels, list features, str id):
        self.time, self.weight, self.id = time, weight, id
        self.labels, self.features = labels, features
        for label in labels:
            self.has_label |= not isnan(label)

    def with_labels(self, list labels not None, double weight):
        return Row(self.time, weight, labels, self.features, self.id)

    @property
    def has_text(self):
        for value in self.features:
            if type(value) is str:
                return True
        return False

    @property
    def has_key(self):
        """Whether any feature's key was in the record, with a value or without."""
        for value in self.features:
            if type(value) is str or <double> value != INFINITY:
                return True
        return False

    @property
    def has_value(self):
        """Whether any feature has a value."""
        for value in self.features:
            if type(value) is str or <double> value < INFINITY:
                return True
        return False


cdef inline void put_bits(unsigned char* out, uint64_t bits) noexcept nogil:
    cdef int i
    for i in range(8):
        out[i] = (bits >> (56 - 8 * i)) & 255


cdef inline uint64_t get_bits(const unsigned char* data) noexcept nogil:
    cdef uint64_t bits = 0
    cdef int i
    for i in range(8):
        bits = bits << 8 | data[i]
    return bits


cdef inline int64_t time_in(bytes packed) except? -1:
    if len(packed) < 8:
        raise ValueError("a packed row is cut short")
    return <int64_t> (get_bits(packed) - TIME_OFFSET)


cdef inline void put(unsigned char* out, double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    put_bits(out, bits)


cdef inline double get(const unsigned char* data) noexcept nogil:
    cdef uint64_t bits = get_bits(data)
    cdef double value
    memcpy(&value, &bits, 8)
    return value


def pack(Row row not None):
    cdef list numbers = [row.weight, *row.labels, *row.features]
    cdef bytes data = PyBytes_FromStringAndSize(NULL, 8 + 8 * len(numbers))
    cdef unsigned char* out = <unsigned char*> PyBytes_AS_STRING(data)
    cdef Py_ssize_t j, first = len(numbers) - len(row.features)
    cdef list texts = []
    put_bits(out, <uint64_t> row.time + TIME_OFFSET)
    for j in range(len(numbers)):
        if type(numbers[j]) is str:
            texts.append((j - first, numbers[j]))
            put(out + 8 + 8 * j, NAN)
        else:
            put(out + 8 + 8 * j, numbers[j])
    if texts:
        return data + b"+" + json.dumps([row.id, texts], separators=(",", ":")).encode()
    return data if row.id is None else data + b"=" + row.id.encode(errors="replace")


def unpack(bytes data not None, size_t n_labels, size_t n_features):
    cdef const unsigned char* start = data
    cdef size_t j, size = 8 * (2 + n_labels + n_features), length = len(data)
    if length < size:
        raise ValueError("a packed row is cut short")
    features, row_id = [get(start + 8 * j) for j in range(2 + n_labels, size // 8)], None
    if length > size and start[size] == c"+":
        row_id, texts = json.loads(data[size + 1:])
        for position, text in texts:
            features.__setitem__(position, text)  # unlike [], this checks its bounds
    elif length > size:
        row_id = data[size + 1:].decode()
    return Row(
        time_in(data),
        get(start + 8),
        [get(start + 8 * j) for j in range(2, 2 + n_labels)],
        features,
        row_id,
    )


def time_of(bytes packed not None):
    return time_in(packed)


def times_of(list packed not None):
    return [time_in(data) for data in packed]


def bundled(list items not None):
    """Several byte strings as one. Each follows its length, of 8 bytes and big-endian."""
    cdef bytes item
    cdef bytes data = PyBytes_FromStringAndSize(NULL, sum([8 + len(item) for item in items]))
    cdef unsigned char* out = <unsigned char*> PyBytes_AS_STRING(data)
    for item in items:
        put_bits(out, len(item))
        memcpy(out + 8, PyBytes_AS_STRING(item), len(item))
        out += 8 + len(item)
    return data


def unbundled(bytes data not None, size_t start=0):
    cdef const unsigned char* at = data
    cdef size_t size, end = len(data)
    cdef list items = []
    while start < end:
        if end - start < 8 or (size := get_bits(at + start)) > end - start - 8:
            raise ValueError("a bundle of rows is cut short")
        items.append(data[start + 8 : start + 8 + size])
        start += 8 + size
    return items


cdef uint64_t scrambled(uint64_t bits) noexcept nogil:
    """The finaliser of SplitMix64, in which each bit of the input moves every bit of the output."""
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9ULL
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebULL
    return bits ^ bits >> 31


cdef uint64_t hash_of(bytes data, uint64_t salt) noexcept:
    cdef const unsigned char* start = data
    cdef Py_ssize_t i
    cdef uint64_t bits = scrambled(salt + 1)
    for i in range(0, len(data) - 7, 8):
        bits = scrambled(bits ^ get_bits(start + i))
    for i in range(len(data) // 8 * 8, len(data)):
        bits = scrambled(bits ^ start[i])
    return bits


def sort_by_time(list packed not None):
    """In place. Rows of one time go by a hash, which neither their values nor their arrival sway.

    Equal rows, such as clicks without features, are told apart by their count, or they would come
    in runs.
    """
    cdef Py_ssize_t start = 0, end, i, repeats = 0, count = len(packed)
    cdef list keyed
    packed.sort()
    while start < count:
        end = start + 1
        while end < count and time_in(packed[end]) == time_in(packed[start]):
            end += 1
        if end > start + 1:
            keyed = []
            for i in range(start, end):
                repeats = repeats + 1 if i > start and packed[i] == packed[i - 1] else 0
                keyed.append((hash_of(packed[i], repeats), packed[i]))
            keyed.sort()
            packed[start:end] = [data for _, data in keyed]
        start = end
