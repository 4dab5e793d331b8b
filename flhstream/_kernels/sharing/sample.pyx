# A sample of a group's recent rows, and the medians that say which values are too far out to share.
# Uses core/lanes, core/limits, sharing/constants, sharing/summary.

cdef enum:
    # The sample is stored column by column: these, and then the features.
    SAMPLED_AT = 0  # a count of the distinct times so far; 0 in an empty place
    SAMPLED_SALT = 1  # of its key; of the rows of one time, the highest gets the place
    SAMPLED_WEIGHT = 2
    SAMPLED_LABEL = 3
    IS_LATER = 4  # than its key's first row; it is fitted like a feature
    SAMPLED_INDEX = 5  # where the group's index was expected; likewise
    N_SAMPLE_COLUMNS = 6


cdef struct Location:
    double centre  # the median
    double spread  # a quantile of the distances from it, of the values that differ from it
    double reach  # a value further from the centre is left out


cdef inline uint64_t mixed_bits(uint64_t bits) noexcept nogil:
    """The finaliser of SplitMix64."""
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9ULL  # exact: as published
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebULL  # exact: likewise
    return bits ^ bits >> 31  # exact: likewise


cdef inline bint is_sampled(const Summary* key) noexcept nogil:
    """Keys of one age take turns."""
    cdef int64_t turn = <int64_t> (key.rows + key.salt) % <int64_t> SAMPLING_PERIOD
    return key.rows < FIRST_SAMPLED_ROWS or turn == 0


cdef void sample_add(
    double* sample, const Summary* key, double now, double index, const double* x,
    Py_ssize_t n_features, double y, double weight,
) noexcept nogil:
    """A row's place follows from its key and its count, and not from the order within a time."""
    cdef uint64_t bits = mixed_bits(mixed_bits(<uint64_t> key.salt + 1) + <uint64_t> key.rows)
    cdef double* place = sample + bits % SAMPLE_ROWS
    cdef Py_ssize_t j
    if place[SAMPLED_AT * SAMPLE_ROWS] == now and place[SAMPLED_SALT * SAMPLE_ROWS] > key.salt:
        return
    place[SAMPLED_AT * SAMPLE_ROWS], place[SAMPLED_SALT * SAMPLE_ROWS] = now, key.salt
    place[SAMPLED_WEIGHT * SAMPLE_ROWS], place[SAMPLED_LABEL * SAMPLE_ROWS] = weight, y
    place[IS_LATER * SAMPLE_ROWS] = key.rows > 0
    place[SAMPLED_INDEX * SAMPLE_ROWS] = index
    for j in range(n_features):
        place[(N_SAMPLE_COLUMNS + j) * SAMPLE_ROWS] = x[j]


cdef double median(double* values, Py_ssize_t count) noexcept nogil:
    """The upper one, by Hoare's selection. It reorders the values."""
    cdef Py_ssize_t low = 0, high = count - 1, middle = count // 2, i, j
    cdef double pivot
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < middle:
            low = i
        if i > middle:
            high = j
    return values[middle]


cdef double upper_quartile(double* values, Py_ssize_t count) noexcept nogil:
    median(values, count)
    return median(values + count // 2, count - count // 2)


cdef Location locate(const double* sample, Py_ssize_t column) noexcept nogil:
    """Labels get the wider spread, since a few days of each week can lie far from the rest."""
    cdef double values[MEDIAN_ROWS]
    cdef const double* given = sample + column * SAMPLE_ROWS
    cdef Py_ssize_t i, count = 0, n_apart = 0
    for i in range(SAMPLE_ROWS):
        if sample[i] and given[i] != UNSEEN and count < MEDIAN_ROWS:
            values[count] = given[i]
            count += 1
    cdef double centre = median(values, count) if count else 0.0, spread = 0.0
    for i in range(count):
        if fabs(values[i] - centre) > 1.0 / LARGEST_VALUE:
            values[n_apart] = fabs(values[i] - centre)
            n_apart += 1
    if n_apart:
        spread = (upper_quartile if column == SAMPLED_LABEL else median)(values, n_apart)
    return Location(centre, spread, FAR_SPREADS * spread * (count >= LEAST_SPREAD_ROWS))


cdef inline bint is_within_reach(const Location* location, double x) noexcept nogil:
    return x != UNSEEN and not 0 < location.reach < fabs(x - location.centre)


cdef inline double standardised(const Location* location, double x) noexcept nogil:
    if not (location.spread and is_within_reach(location, x)):
        return 0.0
    return clip((x - location.centre) / location.spread, FAR_SPREADS)
