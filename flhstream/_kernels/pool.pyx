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
    double staying[N_VECTORS]  # after `pool_reweigh`, the weight of the experts that do not retire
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
    double variance  # what a squared error is measured against
    double outlier_rate  # an error e counts 1 / (1 + outlier_rate * e^2)


cdef struct Newcomer:
    const double* top  # how much each weight vector counts in the mixture that it starts at
    const double* shares  # of each weight vector
    bint starts_afresh  # instead: with no slopes, at this score
    double fresh_score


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
    cdef vec* rows = table.data + pool.row
    cdef vec* coefficients
    cdef vec totals[N_VECTORS]
    cdef vec score, guess
    cdef const double* inputs = pool.inputs
    cdef double origin = pool.origin
    cdef Py_ssize_t j, scratch = pool.scratch - pool.row
    cdef int k
    for k in range(N_VECTORS):
        totals[k] = splat(0.0)
    for _ in range(table.blocks):
        coefficients = rows + N_VECTORS
        score = coefficients[0] - origin
        for j in range(1, size):
            score += coefficients[j] * (inputs[j] - coefficients[size + j])
        if size > 1:
            score = lane_clip(score, 4.0 * LARGEST_VALUE)
        guess = sigmoid(lane_clip(score, LARGEST_LOGIT)) if logistic else score
        for k in range(N_VECTORS):
            totals[k] += rows[k] * guess
        rows[scratch + SCORE], rows[scratch + GUESS] = score, guess
        rows += table.stride
    sum_each(totals, N_VECTORS, members)


cdef inline void pool_reweigh(Pool* pool, Table table, Turn turn, Lesson lesson) noexcept nogil:
    """Under the squared loss, every other weight vector takes a quarter of the learning rate."""
    cdef vec* block = table.data
    cdef vec* weights
    cdef vec staying[N_VECTORS]
    cdef vec guess, slow, fast, start, stays, weight
    cdef Py_ssize_t first_row = pool.row, guess_row = pool.scratch + GUESS
    cdef int k
    for k in range(N_VECTORS):
        staying[k] = splat(0.0)
    for _ in range(table.blocks):
        weights, guess = block + first_row, block[guess_row]
        start, stays = block[START_ROW], 1.0 - block[turn.row]
        if lesson.logistic:
            slow = fast = lane_power(label_probability(guess, lesson.target), lesson.learning_rate)
        else:
            guess -= lesson.target
            slow = heavy_tailed(guess * guess * lesson.learning_rate, lesson.variance)
            fast = fourth_power(slow)
        for k in range(N_VECTORS):
            weight = weights[k] = reweighed(weights[k], fast if k & 1 else slow, start)
            staying[k] += weight * stays
        block += table.stride
    sum_each(staying, N_VECTORS, pool.staying)


cdef inline void pool_learn(
    const Pool* pool, Py_ssize_t size, Table table, Lesson lesson, vec* work
) noexcept nogil:
    """Move each expert by one Newton step."""
    cdef vec* block = table.data
    cdef vec guess, error, noise, magnitude = splat(0.0)
    cdef Py_ssize_t first = part(pool, size, COEFFICIENTS), scratch = pool.scratch
    for _ in range(table.blocks):
        guess = block[scratch + GUESS]
        error = lesson.target - guess
        if lesson.logistic:
            noise = reciprocal(lane_max(guess * (1.0 - guess), splat(LEAST_CURVATURE)))
            error *= noise
        else:
            noise = 1.0 + lane_min(error * error * lesson.outlier_rate, splat(LARGEST_VALUE))
        noise *= lesson.inverse_weight
        magnitude += pool_step(pool, size, block + first, block + scratch, error, noise, work)
        block += table.stride
    if size > 1 and not lane_sum(magnitude) < 1e290:
        pool_clear_overflow(pool, table)


cdef inline vec pool_step(
    const Pool* pool, Py_ssize_t size, vec* coefficients, vec* scratch, vec error, vec noise,
    vec* work,
) noexcept nogil:
    """One block's Newton step. Returns a sum of squares that is huge or NaN after an overflow."""
    cdef vec registers[2 * COLUMNS_AT_ONCE]
    cdef vec* z = &registers[0] if size <= COLUMNS_AT_ONCE else work
    cdef vec* gain = z + size
    cdef vec* diagonal = coefficients + DIAGONAL * size
    cdef const double* inputs = pool.inputs
    cdef vec inverse, moved, magnitude
    cdef Py_ssize_t j
    z[0] = splat(1.0)
    for j in range(1, size):
        z[j] = inputs[j] - coefficients[size + j]
    if size == 1 or pool.full_matrix:
        inverse = newton_absorb(diagonal, diagonal + size, z, gain, size, noise)
    else:
        inverse = diagonal_absorb(diagonal, z, gain, size, noise)
    scratch[SCORE] += error * (1.0 - noise * inverse)
    error *= inverse
    magnitude = where_less(splat(1e-280), inverse, splat(0.0), splat(INFINITY))
    for j in range(size):
        moved = coefficients[j] = coefficients[j] + gain[j] * error
        magnitude += moved * moved
    return magnitude


cdef void pool_clear_overflow(const Pool* pool, Table table) noexcept nogil:
    """Blank the experts that inputs of absurd range have driven to overflow."""
    cdef Py_ssize_t slot, row, first = part(pool, pool.size, COEFFICIENTS)
    cdef bint is_sound
    for slot in range(table.blocks * WIDTH):
        is_sound = True
        for row in range(first, pool_end(pool, pool.size)):
            is_sound &= fabs(cell(table, slot, row)[0]) < (
                1e140 if row < first + pool.size else INFINITY
            )
        if not is_sound or not fabs(cell(table, slot, pool.scratch + SCORE)[0]) < 1e140:
            cell(table, slot, pool.scratch + SCORE)[0] = 0.0
            for row in range(first, pool_end(pool, pool.size)):
                cell(table, slot, row)[0] = 0.0


cdef inline vec blended(const vec* weights, const double* amounts) noexcept nogil:
    return (amounts[0] * weights[0] + amounts[1] * weights[1]) + (
        amounts[2] * weights[2] + amounts[3] * weights[3]
    )


cdef void pool_blend(const Pool* pool, Table table, const double* amounts) noexcept nogil:
    """Set the row BLEND to the sum of the weight vectors in these amounts."""
    cdef vec* block = table.data
    for _ in range(table.blocks):
        block[pool.scratch + BLEND] = blended(block + pool.row, amounts)
        block += table.stride


cdef inline void pool_slopes(
    const Pool* pool, Py_ssize_t size, Table table, double* out
) noexcept nogil:
    """Sum the experts' slopes by the row BLEND, into out[1:]."""
    cdef Py_ssize_t blend = pool.scratch + BLEND, first = part(pool, size, COEFFICIENTS)
    cdef Py_ssize_t j = 1 + <size_t> (size - 1) % MOST_VECTORS
    if j == 2:
        weights_mix(table, first + 1, 1, blend, out + 1)
    elif j == 3:
        weights_mix(table, first + 1, 2, blend, out + 1)
    elif j == 4:
        weights_mix(table, first + 1, 3, blend, out + 1)
    while j < size:
        weights_mix(table, first + j, MOST_VECTORS, blend, out + j)
        j += MOST_VECTORS


cdef inline void pool_turn(
    const Pool* pool, Py_ssize_t size, Table table, Turn turn, Newcomer newcomer
) noexcept nogil:
    """Normalise the weights, and start the next round's expert where the pool's mixture is."""
    cdef double scales[N_VECTORS]
    cdef double amounts[N_VECTORS]
    cdef vec retiring[N_VECTORS]
    cdef vec* block = block_of(table, turn.slot)
    cdef vec* weights
    cdef vec staying, blend, score = splat(0.0)
    cdef double* start = pool.new_coefficients
    cdef const double* top = newcomer.top
    cdef double intercept, top_total = (top[0] + top[1]) + (top[2] + top[3])
    cdef Py_ssize_t j, first_row = pool.row, scratch_row = pool.scratch
    cdef int k
    for k in range(N_VECTORS):
        retiring[k] = block[first_row + k] * block[turn.row]
    sum_each(retiring, N_VECTORS, amounts)
    for k in range(N_VECTORS // WIDTH):
        staying = (<const vec*> pool.staying)[k]
        (<vec*> amounts)[k] = (<const vec*> top)[k] / ((staying + (<vec*> amounts)[k]) * top_total)
        (<vec*> scales)[k] = (1.0 - (<const vec*> newcomer.shares)[k]) / staying
    block = table.data
    for _ in range(table.blocks):
        weights = block + first_row
        blend = blended(weights, amounts)
        score += blend * block[scratch_row + SCORE]
        block[scratch_row + BLEND] = blend
        for k in range(N_VECTORS):
            weights[k] *= scales[k]
        block += table.stride
    for k in range(N_VECTORS):
        cell(table, turn.slot, first_row + k)[0] = newcomer.shares[k]

    if newcomer.starts_afresh:
        intercept = newcomer.fresh_score
        memset(start, 0, 8 * size)
    else:
        intercept = lane_sum(score)
        pool_slopes(pool, size, table, start)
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
