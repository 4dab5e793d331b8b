# A pool: linear experts that share their inputs, and several weight vectors over them.
#
# An expert's rows are its weights, then its coefficients, its centres and the factors of its
# inverse curvature. Input 0 is the constant 1. Each expert centres the other inputs where they
# were when it started, so that a large offset costs it no precision.
#
# Functions that take `size` are inlined, and unroll where the caller's size is a constant.

cdef enum:
    # A pool's scratch rows.
    SCORE = 0  # less the pool's origin; `pool_learn` leaves the score after the step
    GUESS = 1  # the same, or the probability that it stands for
    BLEND = 2  # some mixture of the weight vectors
    N_SCRATCH = 3


cdef struct Pool:
    Py_ssize_t size  # of the inputs
    Py_ssize_t row  # the first in the table
    Py_ssize_t scratch
    bint full_matrix
    double origin  # predictions are mixed as distances from here, which keeps their small digits
    double* inputs
    double* new_centres  # what the next newcomer starts with
    double* new_variances
    double* new_coefficients


cdef struct Lesson:
    # One row, as the experts of a pool learn it.
    bint logistic
    double target  # the label, less the pool's origin
    double inverse_weight
    double learning_rate  # includes the row's weight
    double outlier_rate  # an error e counts 1 / (1 + outlier_rate * e^2)


cdef enum Part:
    COEFFICIENTS
    CENTRES
    DIAGONAL
    UPPER


cdef inline Py_ssize_t part(const Pool* pool, Py_ssize_t size, int which) noexcept nogil:
    """The row at which a part of the experts begins."""
    return pool.row + N_VECTORS + which * size


cdef inline Py_ssize_t pool_end(const Pool* pool, Py_ssize_t size) noexcept nogil:
    return part(pool, size, UPPER) + (triangle(size) if pool.full_matrix else 0)


cdef inline void pool_guess(
    const Pool* pool, Py_ssize_t size, Table table, bint logistic, double* members
) noexcept nogil:
    """Set each expert's guess, and each weight vector's in `members`."""
    cdef vec* rows = table.data
    cdef vec* coefficients
    cdef vec score
    cdef Py_ssize_t j
    for _ in range(table.blocks):
        coefficients = rows + part(pool, size, COEFFICIENTS)
        score = coefficients[0] - pool.origin
        for j in range(1, size):
            score += coefficients[j] * (pool.inputs[j] - coefficients[size + j])
        score = lane_clip(score, 4.0 * LARGEST_VALUE)
        rows[pool.scratch + SCORE] = score
        rows[pool.scratch + GUESS] = sigmoid(lane_clip(score, LARGEST_LOGIT)) if logistic else score
        rows += table.stride
    weights_mix(table, pool.row, N_VECTORS, pool.scratch + GUESS, members)


cdef inline void pool_learn(
    const Pool* pool, Py_ssize_t size, Table table, Lesson lesson, vec* work
) noexcept nogil:
    """Reweigh the experts by their guesses, and move each by one Newton step."""
    cdef Py_ssize_t block, j
    cdef vec* rows
    cdef vec* coefficients
    cdef vec* z = work
    cdef vec* gain = work + size
    cdef vec guess, error, factor, noise, inverse, magnitude
    cdef int k
    for block in range(table.blocks):
        rows = table.data + block * table.stride
        guess = rows[pool.scratch + GUESS]
        error = lesson.target - guess
        if lesson.logistic:
            factor = lane_power(label_probability(guess, lesson.target), lesson.learning_rate)
            noise = reciprocal(lane_max(guess * (1.0 - guess), splat(LEAST_CURVATURE)))
            error *= noise
        else:
            factor = likelihood(error * error * lesson.learning_rate)
            noise = 1.0 + lane_min(error * error * lesson.outlier_rate, splat(LARGEST_VALUE))
        noise *= lesson.inverse_weight
        for k in range(N_VECTORS):
            rows[pool.row + k] = reweighed(rows[pool.row + k], factor)

        coefficients = rows + part(pool, size, COEFFICIENTS)
        z[0] = splat(1.0)
        for j in range(1, size):
            z[j] = pool.inputs[j] - coefficients[size + j]
        if pool.full_matrix:
            inverse = newton_absorb(
                coefficients + DIAGONAL * size, coefficients + UPPER * size, z, gain, size, noise
            )
        else:
            inverse = diagonal_absorb(coefficients + DIAGONAL * size, z, gain, size, noise)
        rows[pool.scratch + SCORE] += error * (1.0 - noise * inverse)
        error *= inverse
        magnitude = where_less(splat(1e-280), inverse, splat(0.0), splat(INFINITY))
        for j in range(size):
            coefficients[j] += gain[j] * error
            magnitude += coefficients[j] * coefficients[j]
        if not lane_sum(magnitude) < 1e290:
            pool_clear_overflow(pool, table, block, magnitude)


cdef void pool_clear_overflow(
    const Pool* pool, Table table, Py_ssize_t block, vec magnitude
) noexcept nogil:
    """Blank the experts that inputs of absurd range have driven to overflow."""
    cdef Py_ssize_t lane, row
    for lane in range(WIDTH):
        if not (<double*> &magnitude)[lane] < 1e289:
            cell(table, block * WIDTH + lane, pool.scratch + SCORE)[0] = 0.0
            for row in range(part(pool, pool.size, COEFFICIENTS), pool_end(pool, pool.size)):
                cell(table, block * WIDTH + lane, row)[0] = 0.0


cdef inline void pool_blend(const Pool* pool, Table table, const double* amounts) noexcept nogil:
    """Set the row BLEND to the sum of the weight vectors in these amounts."""
    cdef vec* rows = table.data
    cdef vec mixed
    cdef int k
    for _ in range(table.blocks):
        mixed = amounts[0] * rows[pool.row]
        for k in range(1, N_VECTORS):
            mixed += amounts[k] * rows[pool.row + k]
        rows[pool.scratch + BLEND] = mixed
        rows += table.stride


cdef inline void pool_average(
    const Pool* pool, Py_ssize_t size, Table table, double* out
) noexcept nogil:
    """Sum the experts by the row BLEND: their scores into out[0], their slopes after it."""
    cdef Py_ssize_t j = 1, blend = pool.scratch + BLEND, first = part(pool, size, COEFFICIENTS)
    out[0] = weighted_sum(table, blend, pool.scratch + SCORE)
    while j + MOST_VECTORS <= size:
        weights_mix(table, first + j, MOST_VECTORS, blend, out + j)
        j += MOST_VECTORS
    while j < size:
        out[j] = weighted_sum(table, blend, first + j)
        j += 1


cdef inline void pool_turn(
    const Pool* pool, Py_ssize_t size, Table table, Turn turn, const double* top,
    const double* shares,
) noexcept nogil:
    """Normalise the weights, and start the next round's expert where the pool's mixture is."""
    cdef double others[N_VECTORS]
    cdef double amounts[N_VECTORS]
    cdef double* retiring = cell(table, turn.slot, pool.row)
    cdef double* start = pool.new_coefficients
    cdef double top_total = 0.0, intercept
    cdef Py_ssize_t j
    cdef int k
    weights_staying(table, pool.row, N_VECTORS, turn, others)
    for k in range(N_VECTORS):
        top_total += top[k]
    for k in range(N_VECTORS):
        amounts[k] = top[k] / top_total / (others[k] + retiring[k * WIDTH])
        others[k] = (1.0 - shares[k]) / others[k]
    pool_blend(pool, table, amounts)
    weights_admit(table, pool.row, N_VECTORS, turn, others, shares)

    pool_average(pool, size, table, start)
    intercept = start[0]
    for j in range(1, size):
        intercept += start[j] * (pool.new_centres[j] - pool.inputs[j])
    start[0] = clip(intercept + pool.origin, 4.0 * LARGEST_VALUE)
    pool_start_expert(pool, size, table, turn.slot)


cdef inline void pool_start_expert(
    const Pool* pool, Py_ssize_t size, Table table, Py_ssize_t slot
) noexcept nogil:
    cdef double* numbers = cell(table, slot, part(pool, size, COEFFICIENTS))
    cdef Py_ssize_t j
    for j in range(size):
        numbers[j * WIDTH] = pool.new_coefficients[j]
        numbers[(CENTRES * size + j) * WIDTH] = pool.new_centres[j]
        numbers[(DIAGONAL * size + j) * WIDTH] = pool.new_variances[j]
    if pool.full_matrix:
        for j in range(triangle(size)):
            numbers[(UPPER * size + j) * WIDTH] = 0.0


cdef void pool_copy(const Pool* wide, Table to, const Pool* pool, Table table) noexcept nogil:
    """Copy the experts into a pool that has the same inputs and then more."""
    cdef int which
    cdef Py_ssize_t count
    copy_rows(to, wide.row, table, pool.row, N_VECTORS)
    for which in range(UPPER + wide.full_matrix):
        count = triangle(pool.size) if which == UPPER else pool.size
        copy_rows(to, part(wide, wide.size, which), table, part(pool, pool.size, which), count)
