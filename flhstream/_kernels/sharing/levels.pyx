# The label as a linear function of the features, across keys. It predicts a key's first row.
#
# It is fitted to the sample without its far values and odd keys, so no faulty key can upset it.
# Uses core/lanes, core/limits, core/ridge, statistics/constants, statistics/quantiles,
# sharing/constants, sharing/sample.

cdef enum:
    FIRST_LEVEL_FEATURE = 3  # among the inputs, after a constant, IS_LATER and the index
    MOST_LEVEL_INPUTS = MOST_SHARED_FEATURES + QUAD  # exact: whole quads


cdef struct Levels:
    double rows  # in the sample
    double intercept  # of a first row, with every feature at its centre
    double later_slope
    double index_slope
    double floor  # of a prediction: 0 if no label is negative
    double since  # the rows sampled before this no longer fit
    double index_centre
    double explained  # the share of the labels' variance
    double error_size  # 0 until there are rows to spare
    ErrorShape errors  # over that
    double slopes[MOST_SHARED_FEATURES]
    Location features[MOST_SHARED_FEATURES]
    double origins[MOST_SHARED_FEATURES]  # the first centre of each that varies


cdef inline void set_level_inputs(
    const Levels* levels, const double* place, double spread, Py_ssize_t n_features,
    double* inputs,
) noexcept nogil:
    """The index is in the labels' `spread`, as they are, so that its slope is about 1 or 0."""
    cdef Py_ssize_t j
    inputs[0], inputs[1] = 1.0, place[IS_LATER * SAMPLE_ROWS]
    inputs[2] = clip(
        (place[SAMPLED_INDEX * SAMPLE_ROWS] - levels.index_centre) / (spread or INFINITY), FAR
    )
    for j in range(n_features):
        inputs[FIRST_LEVEL_FEATURE + j] = standardised(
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
    levels.index_centre, levels.floor = locate(sample, SAMPLED_INDEX).centre, LARGEST_VALUE
    for i in range(SAMPLE_ROWS):
        weights[i] = sample[SAMPLED_WEIGHT * SAMPLE_ROWS + i] * (sample[i] >= levels.since)
        levels.floor = min(levels.floor, labels[i]) if sample[i] else levels.floor
        weights[i] *= is_within_reach(&label, labels[i])
    levels.floor = 0.0 if levels.floor >= 0 else -LARGEST_VALUE
    for _ in range(LEVEL_FITS):
        fitted = fit_rows(levels, sample, weights, label, n_features, factor, gram, errors)
        if not drop_odd_key(sample, errors, weights):
            break
    measure_errors(levels, sample, errors, label, fitted)
    try_newest_rows(levels, sample, weights, label, n_features, factor, gram, errors, fitted)


cdef void try_newest_rows(
    Levels* levels, const double* sample, double* weights, Location label, Py_ssize_t n_features,
    Cholesky factor, double* gram, double* errors, double fitted,
) noexcept nogil:
    """They take over for good if they are fitted much better alone, as after a change."""
    cdef Levels newest = levels[0]
    cdef double misses = 0.0, rows = 0.0
    cdef Py_ssize_t i
    newest.since = start_of_newest(sample, weights)
    for i in range(SAMPLE_ROWS):
        weights[i] *= sample[i] >= newest.since
        if weights[i]:
            misses, rows = misses + fabs(errors[i]), rows + 1.0
    if not 2.0 * fitted + LEAST_SPREAD_ROWS < rows < levels.rows:
        return
    fitted = fit_rows(&newest, sample, weights, label, n_features, factor, gram, errors)
    measure_errors(&newest, sample, errors, label, fitted)
    if 0 < newest.error_size < NEWEST_ERROR * misses / rows:
        levels[0] = newest


cdef double start_of_newest(const double* sample, const double* weights) noexcept nogil:
    """When the newest quarter of the rows began."""
    cdef double times[SAMPLE_ROWS]
    cdef Py_ssize_t i, count = 0
    for i in range(SAMPLE_ROWS):
        times[count] = sample[i]
        count += weights[i] > 0
    return upper_quartile(times, count) if count else 0.0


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
    cdef Py_ssize_t i, size = (n_features + FIRST_LEVEL_FEATURE - 1) // QUAD * QUAD + QUAD
    cdef double squares = 0.0, rows = 0.0, y, fitted
    memset(inputs, 0, sizeof(inputs))
    memset(products, 0, sizeof(products))
    memset(slopes, 0, sizeof(slopes))
    memset(gram, 0, 8 * gram_row(size))
    for i in range(SAMPLE_ROWS):
        if weights[i]:
            set_level_inputs(levels, sample + i, label.spread, n_features, inputs)
            y = standardised(&label, labels[i])
            gram_add(gram, inputs, size, weights[i])
            add_scaled(products, inputs, size, weights[i] * y)
            squares, rows = squares + weights[i] * y * y, rows + 1.0
    fitted = solve_levels(levels, factor, gram, size, products, squares, rows, slopes)
    levels.rows, levels.intercept = rows, label.centre + label.spread * slopes[0]
    levels.later_slope = label.spread * slopes[1]
    levels.index_slope = slopes[2]
    for i in range(n_features):
        levels.slopes[i] = label.spread * slopes[FIRST_LEVEL_FEATURE + i]
        levels.slopes[i] /= levels.features[i].spread or INFINITY
    for i in range(SAMPLE_ROWS):
        if sample[i]:
            set_level_inputs(levels, sample + i, label.spread, n_features, inputs)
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
    cdef double penalties[MOST_LEVEL_INPUTS]
    cdef Py_ssize_t j
    for j in range(1, size):
        count += gram_at(gram, j, j) > LEAST_VARIANCE
    for _ in range(PENALTY_ROUNDS):
        penalty = count * (1.0 - explained) / (explained + LEAST_EXPLAINED) / rows
        factor.count = 0
        for j in range(size):
            penalties[j] = (j > 0) * penalty * gram_at(gram, j, j)
            penalties[j] += (j == 2) * INDEX_PENALTY * total / rows
            cholesky_add(&factor, gram, j, penalties[j])
        cholesky_solve(&factor, products, slopes)
        rest = squares - dot(slopes, products, size)
        for j in range(1, size):
            rest -= penalties[j] * square(slopes[j])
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
        if sample[i] and sample[i] >= levels.since:
            size += min(fabs(errors[i]), FAR_SPREADS * label.spread) / levels.rows
    size += ROUNDING_SHARE * fabs(label.centre) + 1.0 / LARGEST_VALUE
    shape_start(&levels.errors)
    for i in range(SAMPLE_ROWS):
        if sample[i] and sample[i] >= levels.since:
            levels.errors.counts[shape_bin(errors[i], size)] += 1.0
    levels.error_size = size * (levels.rows + fitted) / (levels.rows - fitted)  # out of sample
