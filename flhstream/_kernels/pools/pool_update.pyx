# How a pool learns a row: new weights, and a Newton step for each expert.
# Uses core/lanes, core/limits, core/cover, core/weights, core/losses, core/newton, core/diagonal,
# pools/constants, pools/pool.

cdef struct Observation:
    # One row, as the experts of a pool learn it.
    bint logistic
    double target  # the label, less the pool's origin
    double inverse_weight
    double learning_rate  # includes the row's weight
    double variance  # what a squared error is measured against
    double outlier_rate  # an error e counts 1 / (1 + outlier_rate * e^2)
    # 1 or 0: whether the least curvature also holds for rows that an expert got right. It then
    # stays less sure of itself, which suits a sequence but leaves it short of the batch fit.
    double cautious


cdef inline void pool_reweigh(
    Pool* pool, Table table, Handover handover, Observation row
) noexcept nogil:
    """Every other weight vector takes a quarter of the learning rate."""
    cdef vec* block = table.data
    cdef vec* weights
    cdef vec staying[N_VECTORS]
    cdef vec guess, slow, fast, start, stays, weight
    cdef Py_ssize_t first_row = pool.row, prediction_row = pool.scratch + PREDICTION
    cdef int k
    for k in range(N_VECTORS):
        staying[k] = splat(0.0)
    for _ in range(table.blocks):
        weights, guess = block + first_row, block[prediction_row]
        start, stays = block[START_ROW], 1.0 - block[handover.row]
        if row.logistic:
            fast = lane_power(label_probability(guess, row.target), row.learning_rate)
            slow = lane_power(fast, SLOW_LEARNING_RATE)
        else:
            guess -= row.target
            slow = heavy_tailed(guess * guess * row.learning_rate, row.variance)
            fast = fourth_power(slow)
        for k in range(N_VECTORS):
            weight = weights[k] = reweighed(weights[k], fast if k & 1 else slow, start)
            staying[k] += weight * stays
        block += table.stride
    sum_each(staying, N_VECTORS, pool.staying)


cdef inline void pool_update(
    const Pool* pool, Py_ssize_t size, Table table, Handover handover, Observation row, vec* work
) noexcept nogil:
    """Move each expert by one Newton step. The one that retires is left without its matrix's U."""
    cdef vec* block = table.data
    cdef vec guess, error, noise, least, magnitude = splat(0.0)
    cdef Py_ssize_t first = part(pool, size, COEFFICIENTS), scratch = pool.scratch
    for _ in range(table.blocks):
        guess = block[scratch + PREDICTION]
        error = row.target - guess
        if row.logistic:
            least = LEAST_CURVATURE * lane_max(error * error, splat(row.cautious))
            noise = reciprocal(lane_max(guess * (1.0 - guess), least))
            error *= noise
        else:
            noise = 1.0 + lane_min(error * error * row.outlier_rate, splat(LARGEST_VALUE))
        noise *= row.inverse_weight
        magnitude += pool_step(
            pool, size, block + first, block + scratch, error, noise, block[handover.row], work
        )
        block += table.stride
    if size > 1 and not lane_sum(magnitude) < square(OVERFLOWING):
        pool_clear_overflow(pool, table)


cdef inline vec pool_step(
    const Pool* pool, Py_ssize_t size, vec* coefficients, vec* scratch, vec error, vec noise,
    vec retires, vec* work,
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
        inverse = newton_absorb(diagonal, diagonal + size, z, gain, size, noise, retires)
    else:
        inverse = diagonal_absorb(diagonal, z, gain, size, noise)
    scratch[SCORE] += error * (1.0 - noise * inverse)
    error *= inverse
    magnitude = where_less(splat(1.0 / square(OVERFLOWING)), inverse, splat(0.0), splat(INFINITY))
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
                OVERFLOWING if row < first + pool.size else INFINITY
            )
        if not is_sound or not fabs(cell(table, slot, pool.scratch + SCORE)[0]) < OVERFLOWING:
            cell(table, slot, pool.scratch + SCORE)[0] = 0.0
            for row in range(first, pool_end(pool, pool.size)):
                cell(table, slot, row)[0] = 0.0
