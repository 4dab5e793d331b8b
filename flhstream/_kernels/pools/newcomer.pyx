# How a pool moves on to the next round: one expert retires, and one starts.
# Uses core/lanes, core/limits, core/weights, core/newton, pools/constants, pools/pool.

cdef struct Newcomer:
    const double* top  # how much each weight vector counts in the mixture that it starts at
    const double* shares  # of each weight vector
    bint starts_afresh  # instead: with no slopes, at this score
    double fresh_score
    bint checks_slopes  # it also starts afresh if the mixture's are absurd


cdef inline bint has_absurd_slope(const Pool* pool, Py_ssize_t size) noexcept nogil:
    """As one is that was learned while its feature barely moved. An expert that holds it can lose
    nearly all its weight, and still pass it on to the mixture."""
    cdef Py_ssize_t j
    for j in range(1, size):
        if fabs(pool.new_coefficients[j] * (pool.inputs[j] - pool.new_centres[j])) > ABSURD_LOGIT:
            return True
    return False


cdef inline void pool_hand_over(
    const Pool* pool, Py_ssize_t size, Table table, Handover handover, Newcomer newcomer
) noexcept nogil:
    """Normalise the weights, and start the next round's expert where the pool's mixture is."""
    cdef double scales[N_VECTORS]
    cdef double amounts[N_VECTORS]
    cdef vec retiring[N_VECTORS]
    cdef vec* block = block_of(table, handover.slot)
    cdef vec* weights
    cdef vec staying, blend, score = splat(0.0)
    cdef double* start = pool.new_coefficients
    cdef const double* top = newcomer.top
    cdef double intercept, top_total = (top[0] + top[1]) + (top[2] + top[3])
    cdef Py_ssize_t j, first_row = pool.row, scratch_row = pool.scratch
    cdef int k
    for k in range(N_VECTORS):
        retiring[k] = block[first_row + k] * block[handover.row]
    sum_each(retiring, N_VECTORS, amounts)
    for j in range(N_VECTORS // GROUP):
        k = j * GROUP
        staying = load_group(pool.staying + k)
        store_group(
            amounts + k, load_group(top + k) / ((staying + load_group(amounts + k)) * top_total)
        )
        store_group(scales + k, (1.0 - load_group(newcomer.shares + k)) / staying)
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
        cell(table, handover.slot, first_row + k)[0] = newcomer.shares[k]

    intercept = lane_sum(score)
    pool_slopes(pool, size, table, start)
    for j in range(1, size):
        intercept += start[j] * (pool.new_centres[j] - pool.inputs[j])
    if newcomer.starts_afresh or newcomer.checks_slopes and has_absurd_slope(pool, size):
        intercept = newcomer.fresh_score
        memset(start, 0, 8 * size)
    start[0] = clip(intercept + pool.origin, LARGEST_SCORE)
    set_start(pool, size, table, handover.slot)  # `pool_update` has cleared the rest


cdef inline void set_start(
    const Pool* pool, Py_ssize_t size, Table table, Py_ssize_t slot
) noexcept nogil:
    cdef double* numbers = cell(table, slot, part(pool, size, COEFFICIENTS))
    cdef Py_ssize_t j
    for j in range(size):
        numbers[j * WIDTH] = pool.new_coefficients[j]
        numbers[(CENTRES * size + j) * WIDTH] = pool.new_centres[j]
        numbers[(DIAGONAL * size + j) * WIDTH] = pool.new_variances[j]


cdef void pool_start_expert(
    const Pool* pool, Py_ssize_t size, Table table, Py_ssize_t slot
) noexcept nogil:
    cdef Py_ssize_t j
    set_start(pool, size, table, slot)
    for j in range(triangle(size) if pool.full_matrix else 0):
        cell(table, slot, part(pool, size, UPPER) + j)[0] = 0.0
