# The label as a linear function of the features, across keys. It predicts a key's first row.
#
# It is fitted to a sample of recent rows, by way of medians, so that no faulty or huge key can
# upset it. The same medians say which values of a feature are too far out to share.
# Uses core/lanes, core/limits, statistics/constants, statistics/quantiles, sharing/constants,
# sharing/ridge, sharing/summary.

cdef enum:
    # The sample is stored column by column: these, and then the features.
    SAMPLED_AT = 0  # a count of the distinct times so far; 0 in an empty place
    SAMPLED_SALT = 1  # of its key; of the rows of one time, the highest gets the place
    SAMPLED_WEIGHT = 2
    SAMPLED_LABEL = 3
    IS_LATER = 4  # than its key's first row; it is fitted like a feature
    N_SAMPLE_COLUMNS = 5
    MOST_LEVEL_INPUTS = MOST_SHARED_FEATURES + QUAD  # exact: with a constant and IS_LATER


cdef struct Location:
    double centre  # the median
    double spread  # the median distance from it, of the values that differ from it
    double reach  # a value further from the centre is left out


cdef struct Levels:
    double rows  # in the sample
    double intercept  # of a first row, with every feature at its centre
    double later_slope
    double explained  # the share of the labels' variance
    double error_size  # 0 until there are rows to spare
    ErrorShape errors  # over that
    double slopes[MOST_SHARED_FEATURES]
    Location features[MOST_SHARED_FEATURES]
    double origins[MOST_SHARED_FEATURES]  # the first centre of each that varies


cdef inline uint64_t mixed_bits(uint64_t bits) noexcept nogil:
    """The finaliser of SplitMix64."""
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9ULL  # exact: as published
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebULL  # exact: likewise
    return bits ^ bits >> 31  # exact: likewise


cdef inline bint is_sampled(const Summary* key) noexcept nogil:
    return key.rows < FIRST_SAMPLED_ROWS or <int64_t> key.rows % <int64_t> SAMPLING_PERIOD == 0


cdef void sample_add(
    double* sample, const Summary* key, double now, const double* x, Py_ssize_t n_features,
    double y, double weight,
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


cdef Location locate(const double* sample, Py_ssize_t column) noexcept nogil:
    cdef double values[MEDIAN_ROWS]
    cdef const double* given = sample + column * SAMPLE_ROWS
    cdef Py_ssize_t i, count = 0, n_apart = 0
    for i in range(SAMPLE_ROWS):
        if sample[i] and given[i] != UNSEEN and count < MEDIAN_ROWS:
            values[count] = given[i]
            count += 1
    cdef double centre = median(values, count) if count else 0.0, spread
    for i in range(count):
        if fabs(values[i] - centre) > 1.0 / LARGEST_VALUE:
            values[n_apart] = fabs(values[i] - centre)
            n_apart += 1
    spread = median(values, n_apart) if n_apart else 0.0
    return Location(centre, spread, FAR_SPREADS * spread * (count >= LEAST_SPREAD_ROWS))


cdef inline bint is_within_reach(const Location* location, double x) noexcept nogil:
    return x != UNSEEN and not 0 < location.reach < fabs(x - location.centre)


cdef inline double standardised(const Location* location, double x) noexcept nogil:
    if not (location.spread and is_within_reach(location, x)):
        return 0.0
    return clip((x - location.centre) / location.spread, FAR_SPREADS)


cdef inline void set_level_inputs(
    const Levels* levels, const double* place, Py_ssize_t n_features, double* inputs
) noexcept nogil:
    cdef Py_ssize_t j
    inputs[0], inputs[1] = 1.0, place[IS_LATER * SAMPLE_ROWS]
    for j in range(n_features):
        inputs[2 + j] = standardised(
            levels.features + j, place[(N_SAMPLE_COLUMNS + j) * SAMPLE_ROWS]
        )


cdef void locate_features(
    Levels* levels, const double* sample, Py_ssize_t n_features
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n_features):
        levels.features[j] = locate(sample, N_SAMPLE_COLUMNS + j)
        if not levels.origins[j] and levels.features[j].spread:
            levels.origins[j] = levels.features[j].centre or 1.0 / LARGEST_VALUE


cdef void fit_levels(
    Levels* levels, const double* sample, Py_ssize_t n_features, Cholesky factor, double* gram
) noexcept nogil:
    """The features have been located. `factor` and `gram` are room to work in."""
    cdef double weights[SAMPLE_ROWS]
    cdef double errors[SAMPLE_ROWS]
    cdef Location label = locate(sample, SAMPLED_LABEL)
    cdef const double* labels = sample + SAMPLED_LABEL * SAMPLE_ROWS
    cdef double fitted = 0.0
    cdef Py_ssize_t i
    for i in range(SAMPLE_ROWS):
        weights[i] = sample[SAMPLED_WEIGHT * SAMPLE_ROWS + i] * is_within_reach(&label, labels[i])
    for _ in range(LEVEL_FITS):
        fitted = fit_rows(levels, sample, weights, label, n_features, factor, gram, errors)
        if not drop_odd_key(sample, errors, weights):
            break
    measure_errors(levels, sample, errors, label, fitted)


cdef double fit_rows(
    Levels* levels, const double* sample, const double* weights, Location label,
    Py_ssize_t n_features, Cholesky factor, double* gram,
    double* errors,  # out
) noexcept nogil:
    """Returns how many numbers were fitted, in effect."""
    cdef double inputs[MOST_LEVEL_INPUTS]
    cdef double products[MOST_LEVEL_INPUTS]
    cdef double slopes[MOST_LEVEL_INPUTS]
    cdef const double* labels = sample + SAMPLED_LABEL * SAMPLE_ROWS
    cdef Py_ssize_t i, size = (n_features + 1) // QUAD * QUAD + QUAD
    cdef double squares = 0.0, rows = 0.0, y, fitted
    memset(inputs, 0, sizeof(inputs))
    memset(products, 0, sizeof(products))
    memset(slopes, 0, sizeof(slopes))
    memset(gram, 0, 8 * gram_row(size))
    for i in range(SAMPLE_ROWS):
        if weights[i]:
            set_level_inputs(levels, sample + i, n_features, inputs)
            y = standardised(&label, labels[i])
            gram_add(gram, inputs, size, weights[i])
            add_scaled(products, inputs, size, weights[i] * y)
            squares, rows = squares + weights[i] * y * y, rows + 1.0
    fitted = solve_levels(levels, factor, gram, size, products, squares, rows, slopes)
    levels.rows, levels.intercept = rows, label.centre + label.spread * slopes[0]
    levels.later_slope = label.spread * slopes[1]
    for i in range(n_features):
        levels.slopes[i] = label.spread * slopes[2 + i] / (levels.features[i].spread or INFINITY)
    for i in range(SAMPLE_ROWS):
        if sample[i]:
            set_level_inputs(levels, sample + i, n_features, inputs)
            errors[i] = labels[i] - label.centre - label.spread * dot(slopes, inputs, size)
    return fitted


cdef bint drop_odd_key(const double* sample, const double* errors, double* weights) noexcept nogil:
    """Take the weights from a key whose errors would decide the fit, if there is one.

    Keys are told apart only by a hash. Where that puts many together, none can decide the fit.
    """
    cdef double squares[KEY_BUCKETS]
    cdef double rows[KEY_BUCKETS]
    cdef int buckets[SAMPLE_ROWS]
    cdef double all_squares = 0.0, all_rows = 0.0
    cdef int i, worst = 0
    memset(squares, 0, sizeof(squares))
    memset(rows, 0, sizeof(rows))
    for i in range(SAMPLE_ROWS):
        buckets[i] = mixed_bits(<uint64_t> sample[SAMPLED_SALT * SAMPLE_ROWS + i]) % KEY_BUCKETS
        if weights[i]:
            squares[buckets[i]] += square(errors[i])
            rows[buckets[i]] += 1.0
    for i in range(KEY_BUCKETS):
        all_squares, all_rows = all_squares + squares[i], all_rows + rows[i]
        worst = i if squares[i] > squares[worst] else worst
    if not (
        squares[worst] > ODD_SHARE * all_squares and 2.0 * rows[worst] < all_rows - 2.0
        and squares[worst] / rows[worst]
        > ODD_RATIO * (all_squares - squares[worst]) / (all_rows - rows[worst])
    ):
        return False
    for i in range(SAMPLE_ROWS):
        weights[i] *= buckets[i] != worst
    return True


cdef double solve_levels(
    Levels* levels, Cholesky factor, const double* gram, Py_ssize_t size, const double* products,
    double squares, double rows, double* slopes,
) noexcept nogil:
    """The penalty is that of a prior under which the features explain what they turn out to.

    Returns how many numbers were fitted, in effect.
    """
    cdef double total = squares - square(products[0]) / gram[0], fitted = 1.0, count = 0.0
    cdef double explained = 0.5, penalty, rest
    cdef Py_ssize_t j
    for j in range(1, size):
        count += gram_at(gram, j, j) > LEAST_VARIANCE
    for _ in range(PENALTY_ROUNDS):
        penalty = count * (1.0 - explained) / (explained + LEAST_EXPLAINED) / rows
        factor.count = 0
        for j in range(size):
            cholesky_add(&factor, gram, j, (j > 0) * penalty * gram_at(gram, j, j))
        cholesky_solve(&factor, products, slopes)
        rest = squares - dot(slopes, products, size)
        for j in range(1, size):
            rest -= penalty * gram_at(gram, j, j) * square(slopes[j])
        fitted, explained = 1.0 + count / (1.0 + penalty), 0.0
        if rows > fitted + 1.0 and total > LEAST_PIVOT * squares:
            explained = min(max(1.0 - rest / (rows - fitted) / total * (rows - 1.0), 0.0), 1.0)
    levels.explained = explained
    return fitted


cdef void measure_errors(
    Levels* levels, const double* sample, const double* errors, Location label, double fitted
) noexcept nogil:
    """Those of the labels that were left out of the fit count too."""
    cdef double size = 0.0
    cdef Py_ssize_t i
    levels.error_size = 0.0
    if levels.rows < fitted + ERROR_SCALE_WAIT:
        return
    for i in range(SAMPLE_ROWS):
        if sample[i]:
            size += min(fabs(errors[i]), FAR_SPREADS * label.spread) / levels.rows
    size += ROUNDING_SHARE * fabs(label.centre) + 1.0 / LARGEST_VALUE
    shape_start(&levels.errors)
    for i in range(SAMPLE_ROWS):
        if sample[i]:
            levels.errors.counts[shape_bin(errors[i], size)] += 1.0
    levels.error_size = size * (levels.rows + fitted) / (levels.rows - fitted)  # out of sample
